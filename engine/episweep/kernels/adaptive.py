"""Integration with a step size for each lane, by the 5(4) pair of Tsitouras (2011).

Tsitouras, "Runge-Kutta pairs of order 5(4) satisfying only the first column simplifying assumption",
Computers & Mathematics with Applications 62, 770-775.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from episweep.kernels.emission import program
from episweep.kernels.jobs import BLEW_UP, FINE, TOO_MANY_STEPS, UNDEFINED, Constants, Integration
from episweep.kernels.lanes import (
    Vector,
    any_of,
    clip,
    filled,
    finite,
    height,
    helper,
    largest_size,
    maximum,
    minimum,
    rough_inverse_16th_root,
    smallest,
    where,
)
from episweep.kernels.memory import load, read, read_constants, row_in, width, write
from episweep.kernels.peaks import crest, higher

initial = program("initial")
rates = program("rates")
watch = program("watch")

C = (0.161, 0.327, 0.9, 0.9800255409045097)
A3 = (-0.008480655492356989, 0.335480655492357)
A4 = (2.8971530571054935, -6.359448489975075, 4.3622954328695815)
A5 = (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525)
A6 = (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383)
B = (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774)
E = (
    -0.00178001105222577714,
    -0.0008164344596567469,
    0.007880878010261995,
    -0.1447110071732629,
    0.5823571654525552,
    -0.45808210592918697,
    1 / 66,
)


class Leg(NamedTuple):
    """The stretch between two stops, over which the controls are linear."""

    start: Vector
    earliest: Vector
    latest: Vector
    control: Vector
    control_slope: Vector


@helper
def _clock(leg: Leg, t: Vector) -> tuple[Vector, Vector]:
    """The time, kept just inside the leg so that a switch on a stop is seen from this side; the controls."""
    return clip(t, leg.earliest, leg.latest), leg.control + (t - leg.start) * leg.control_slope


@helper
def _step(model: Constants, leg: Leg, t: Vector, x: Vector, k1: Vector, h: Vector) -> tuple[Vector, ...]:
    """The new state, its rate of change, and the error estimate."""
    s, u = _clock(leg, t + C[0] * h)
    k2 = rates(model, s, x + h * C[0] * k1, u)
    s, u = _clock(leg, t + C[1] * h)
    k3 = rates(model, s, x + h * A3[0] * k1 + h * A3[1] * k2, u)
    s, u = _clock(leg, t + C[2] * h)
    k4 = rates(model, s, x + h * A4[0] * k1 + h * A4[1] * k2 + h * A4[2] * k3, u)
    s, u = _clock(leg, t + C[3] * h)
    k5 = rates(model, s, x + h * A5[0] * k1 + h * A5[1] * k2 + h * A5[2] * k3 + h * A5[3] * k4, u)
    s, u = _clock(leg, t + h)
    y = x + h * A6[0] * k1 + h * A6[1] * k2 + h * A6[2] * k3 + h * A6[3] * k4 + h * A6[4] * k5
    k6 = rates(model, s, y, u)
    y = x + h * B[0] * k1 + h * B[1] * k2 + h * B[2] * k3 + h * B[3] * k4 + h * B[4] * k5 + h * B[5] * k6
    k7 = rates(model, s, y, u)
    return y, k7, E[0] * k1 + E[1] * k2 + E[2] * k3 + E[3] * k4 + E[4] * k5 + E[5] * k6 + E[6] * k7


@helper
def _begin_leg(job: Integration, first: int, index: int, u: Vector, margin: Vector) -> tuple[Leg, Vector]:
    """The leg that ends on stop `index`, and that stop."""
    ends = read(job.batch, first, job.stops, index - 1, 2)
    start, stop = ends[0], ends[1]
    ends = read(job.batch, first, job.controls, (index - 1) * height(u), 2 * height(u))
    control = load(ends, 0, u)
    slope = where(stop > start, (load(ends, 1, u) - control) / (stop - start), 0.0)
    return Leg(start, start + margin, stop - margin, control, slope), stop


def integrate(pointer: Sequence[Integration]) -> None:
    job = pointer[0]
    model, batch = job.model, job.batch
    for first in range(0, batch.count, width(model)):
        for lane in range(width(model)):
            read_constants(batch, row_in(batch, first + lane), lane)
        x, u = initial(model)
        horizon = read(batch, first, job.stops, job.stop_count - 1, 1)[0]
        t = steps = h = filled(horizon, 0.0)
        fate = filled(horizon, FINE)
        # A state that is exactly 0 has no scale of its own to measure its first step by.
        scale_of_zero = 1e-9 * largest_size(abs(x)) + job.negligible
        value, slope = watch(model, t, x, u, x, u)
        peak, peak_time = filled(value, -math.inf), filled(value, 0.0)
        for index in range(1, job.stop_count):
            leg, stop = _begin_leg(job, first, index, u, 1e-13 * horizon)
            s, u = _clock(leg, t)
            rate = rates(model, s, x, u)
            value, slope = watch(model, s, x, u, rate, leg.control_slope)
            peak, peak_time = higher(peak, peak_time, value, t, t < stop)
            if index == 1:
                pace = largest_size(where(x == 0.0, 0.0, abs(rate / x))) + 1.0 / horizon
                root = rough_inverse_16th_root(filled(t, job.tolerance))
                h = maximum(1.0 / (pace * root * root * root), 1e-9 * horizon)
            longest = minimum(stop - t, 0.25 * horizon) / job.pieces
            to_crest = filled(t, math.inf)
            running = (t < stop) & (fate == FINE)
            while any_of(running):
                shortest = 1e-14 * t + 1e-20 * horizon
                size = maximum(minimum(minimum(h, longest), to_crest), shortest)
                arrives = size * 1.000001 >= stop - t
                size = where(arrives, stop - t, size)
                y, new_rate, error = _step(model, leg, t, x, rate, size)
                scale = maximum(abs(y), where(x == 0.0, scale_of_zero, abs(x))) + job.negligible
                excess = largest_size(abs(error / scale)) * (size / job.tolerance)
                sound = finite(excess)
                # The shortest step is taken whatever its error, or a jump in a rate could never be passed.
                accurate = running & sound & ((excess <= 1.0) | (size <= shortest))
                root = rough_inverse_16th_root(excess)
                proposal = size * where(sound, clip(0.9 * root * root * root, 0.2, 5.0), 0.2)
                h = where(running, where(accurate & (size < h), maximum(h, proposal), proposal), h)

                # A step across a peak is taken again, shorter, until the peak lies at its end.
                s, u = _clock(leg, t + size)
                new_value, new_slope = watch(model, s, y, u, new_rate, leg.control_slope)
                at, top = crest(value, size * slope, new_value, size * new_slope)
                unplaced = (
                    (minimum(at, 1.0 - at) * size > job.tolerance * t + shortest)
                    & (top >= peak - 0.01 * abs(peak))
                    & ((abs(slope) + abs(new_slope)) * size > 1e-12 * abs(top))
                )
                to_crest = where(accurate, smallest(where(unplaced, at * size, math.inf)), math.inf)
                taken = accurate & (to_crest == math.inf)
                peak, peak_time = higher(peak, peak_time, top, t + at * size, taken)

                x, rate = where(taken, y, x), where(taken, new_rate, rate)
                value, slope = where(taken, new_value, value), where(taken, new_slope, slope)
                t = where(taken, where(arrives, stop, t + size), t)
                steps = where(running, steps + 1.0, steps)
                fate = where(running & (steps >= job.steps), TOO_MANY_STEPS, fate)
                stuck = running & ~sound & (size <= shortest)
                if any_of(stuck):
                    exploding = largest_size(abs(rate)) * horizon > 1e20 * scale_of_zero
                    fate = where(stuck, where(exploding, BLEW_UP, UNDEFINED), fate)
                running = (t < stop) & (fate == FINE)
            if index >= job.first_kept:
                batch.spare[0] = x
                write(batch, first, job.states, (index - job.first_kept) * height(x), height(x))
                batch.spare[0] = steps
                write(batch, first, job.step_counts, index - job.first_kept, 1)
        # On a plateau that lasts to the horizon, only noise would choose an earlier time.
        level = (peak - value <= 10.0 * job.tolerance * abs(peak)) & (peak_time > 0.0)
        batch.spare[0] = peak
        batch.spare[1] = where(level & (peak_time < 0.99 * horizon), horizon, peak_time)
        write(batch, first, job.peaks, 0, 2 * height(peak))
        batch.spare[0] = fate
        write(batch, first, job.fates, 0, 1)
