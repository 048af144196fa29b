"""Every few steps, a look at whether a row can go on, and whether it would be better off in another kernel."""

from typing import NamedTuple

from episweep.kernels.compilation.calls import program
from episweep.kernels.forward.field import Leg, Step, Trial, instant, is_state
from episweep.kernels.forward.jobs import FINE, IS_STIFF, IS_TINY, TOO_MANY_STEPS, UNDEFINED, Integration
from episweep.kernels.forward.troughs import runs_out
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Vector, either, filled, largest, maximum, minimum, where

# (instant, x, regime) -> the rates; their terms' sizes; the Jacobian's diagonal, whose sum is its eigenvalues'
inspect = program("inspect")

# In this many steps no state falls from TINY to where errors stop being relative.
_STEPS_BETWEEN = 16.0
# A row is stiff if some state relaxes this many times faster than any state changes, and fast enough to be what
# limits the step, at so many inspections in a row.
_SEPARATION, _LIMITING, _STRIKES = 30.0, 0.1, 3.0
# Below this step tolerance implicit steps shorten as its fifth root, while those limited by stability do not.
_SEPARATION_TOLERANCE = 1e-8
# From this separation on, a fast state's slope is much less accurate than its value.
_SLAVED = 5.0
# The shortest step is taken whatever its error, or a root of t could never be left. So many in a row mean a pole.
_MOST_FORCED = 1000.0
# A state this much smaller than what flows through it in a step is a difference, known only to its terms' rounding.
_CANCELLING, _ROUNDING = 1e3, 1e-15


class Health(NamedTuple):
    fate: Vector
    next_step: Vector  # to be inspected
    time: Vector  # of the last inspection
    strikes: Vector
    forced: Vector
    climb: Vector
    ripples: Vector  # inspections at which a step outlasted a fast state's memory
    floors: Vector  # for each state, the size below which its error is not relative


@helper
def healthy(job: Integration, x: Vector, zero: Vector) -> Health:
    return Health(
        filled(zero, FINE), filled(zero, _STEPS_BETWEEN), zero, zero, zero, zero, zero, filled(x, job.negligible)
    )


@helper
def ended(health: Health, lanes: Vector, fate: float) -> Health:
    _, next_step, time, strikes, forced, climb, ripples, floors = health
    return Health(where(lanes, fate, health.fate), next_step, time, strikes, forced, climb, ripples, floors)


@helper
def inspected(
    job: Integration, leg: Leg, health: Health, trial: Trial, step: Step, horizon: Vector, steps: Vector, stuck: Vector
) -> Health:
    """`stuck` is where even the shortest step is not accurate."""
    t, x, h, state = trial.t, trial.x, step.suggested, is_state(job.model) > 0.0
    rate, gross, diagonal = inspect(job.model, instant(leg, t), x, trial.regime)
    pace = where(state & ~(x == 0.0), where(x > 0.0, rate, -rate) / trial.scale, 0.0)
    decay, fastest = largest(-diagonal), largest(abs(pace))
    separation = _SEPARATION * max(1.0, (_SEPARATION_TOLERANCE / job.tolerance) ** 0.2)
    stiff = (decay > separation * fastest) & (decay * h > _LIMITING) & (horizon - t > job.stiff_steps * h)
    strikes, forced = where(stiff, health.strikes + 1.0, 0.0), where(stuck, health.forced + 1.0, 0.0)
    fades = (x > 0.0) & (x < job.tiny) & (pace < 0.0)
    ends = stuck & runs_out(pace, trial.shortest) & (filled(t, job.tiny) > 0.0)

    fate = where(steps >= job.steps, TOO_MANY_STEPS, where(strikes >= _STRIKES, IS_STIFF, FINE))
    fate = where(stuck & (~step.sound | (forced > _MOST_FORCED)), UNDEFINED, fate)
    fate = where(either(fades | ends), IS_TINY, fate)
    climb = health.climb + maximum(largest(pace), 0.0) * (t - health.time)
    ripples = where((decay * h > 1.0) & (decay > _SLAVED * fastest), health.ripples + 1.0, health.ripples)
    turnover = gross * minimum(1.0 / abs(diagonal), minimum(h, leg.stop - leg.start))
    floors = maximum(
        where(turnover > _CANCELLING * abs(x), turnover * (_ROUNDING / job.tolerance), 0.0), job.negligible
    )
    return Health(fate, steps + _STEPS_BETWEEN, t, strikes, forced, climb, ripples, floors)
