"""Adaptive steps along the trajectory's own Taylor series, for models that are smooth between their stops.

A step costs about as much as a Runge-Kutta step and goes three or four times as far.
"""

from functools import partial

from episweep.kernels.compilation.calls import program
from episweep.kernels.forward.adaptive import integrator
from episweep.kernels.forward.field import Leg, Step, Trial, instant, rates
from episweep.kernels.jobs import Constants, Vectors
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import finite, log2_of_worst, maximum, rough_log2, total

# (t, that within the leg, x, rate, scale, log tolerance, shortest, longest) -> the step's end; the series' slope there,
# if it is to be checked; the step's length; and the length that the tolerance allows
stride = program("stride", inlined=True)

# The slope's error at the end is about the order times the step's, so 2 to this power leaves room for that.
_MOST_DEFECT_LOG2 = 6.0


@helper
def _tame(model: Constants, work: Vectors, leg: Leg, trial: Trial) -> Step:
    t, x, rate, regime, scale, log_tolerance, shortest, longest, _ = trial
    y, _, h, reach = stride(model, t, instant(leg, t).t, x, rate, scale, log_tolerance, shortest, longest)
    sound = finite(total(y))
    return Step(y, rates(model, instant(leg, t + h), y, regime), h, sound, sound & (reach >= shortest), reach)


@helper
def _checked(model: Constants, work: Vectors, leg: Leg, trial: Trial) -> Step:
    """A series can run on smoothly where the equations do not, as through the 0 of a root. Its slope then differs."""
    t, x, rate, regime, scale, log_tolerance, shortest, longest, _ = trial
    y, slope, h, reach = stride(model, t, instant(leg, t).t, x, rate, scale, log_tolerance, shortest, longest)
    rate = rates(model, instant(leg, t + h), y, regime)
    defect = log2_of_worst(rate - slope, maximum(abs(y), scale)) + rough_log2(h) - log_tolerance
    # Below the shortest step a row is better off with another method, which an unsound step hands it to.
    sound = finite(total(y + rate)) & (defect <= _MOST_DEFECT_LOG2) & (reach >= shortest)
    return Step(y, rate, h, sound, sound, reach)


integrate, integrate_checked = partial(integrator, _tame), partial(integrator, _checked)
