"""The classical Runge-Kutta method on a fixed, uniform grid."""

from collections.abc import Sequence

from episweep.kernels.compilation.calls import program
from episweep.kernels.forward.field import begin_batch, keep
from episweep.kernels.forward.jobs import BLEW_UP, FATE, FINE, Integration
from episweep.kernels.forward.peaks import crest
from episweep.kernels.jobs import Constants
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Vector, any_of, filled, finite, total, where
from episweep.kernels.vectors.memory import read, width

initial = program("initial")
rates = program("rates")  # (t, x)
watch = program("watch")  # (t, x, dx/dt) -> the watched quantities, and their slopes


@helper
def _step(model: Constants, t: Vector, x: Vector, k1: Vector, h: Vector) -> Vector:
    half = 0.5 * h
    k2 = rates(model, t + half, x + half * k1)
    slope = k1 + 2.0 * k2
    k3 = rates(model, t + half, x + half * k2)
    slope += 2.0 * k3
    return x + h * (1 / 6) * (slope + rates(model, t + h, x + h * k3))


def integrate(pointer: Sequence[Integration]) -> None:
    job = pointer[0]
    model, batch = job.model, job.batch
    for first in range(0, batch.rows, width(model)):
        h = begin_batch(job, first) / job.steps
        x = initial(model)
        taken = t = filled(h, 0.0)
        rate = rates(model, t, x)
        value, slope = watch(model, t, x, rate)
        peak, peak_time = value, filled(value, 0.0)
        for stop_index in range(job.first_kept, job.stop_count):
            stop = read(batch, first, job.stops, stop_index, 1)[0]
            last_whole_step = stop / h - (1.0 - 1e-7)
            while any_of(taken <= last_whole_step):
                # A lane that has reached its stop waits by taking steps of length 0.
                moving = taken <= last_whole_step
                size = where(moving, h, 0.0)
                x = _step(model, t, x, rate, size)
                start, taken = t, where(moving, taken + 1.0, taken)
                t = taken * h
                rate = rates(model, t, x)
                old_value, old_slope = value, slope
                value, slope = watch(model, t, x, rate)
                at, top = crest(old_value, size * old_slope, value, size * slope)
                # A NaN stays on record.
                beaten = moving & ~(top <= peak) & (peak == peak)
                peak, peak_time = where(beaten, top, peak), where(beaten, start + at * size, peak_time)
            # A stop between grid points is reached by a side step, which leaves the grid as it is.
            keep(job, first, job.places.states, stop_index - job.first_kept, _step(model, t, x, rate, stop - t))
        keep(job, first, job.places.peaks, 0, peak)
        keep(job, first, job.places.peak_times, 0, peak_time)
        keep(job, first, FATE, 0, where(finite(total(x)), FINE, BLEW_UP))
