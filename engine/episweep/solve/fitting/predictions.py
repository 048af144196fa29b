"""What a model says that the data should be, for many values of its unknowns at once, and the derivatives of that."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from episweep.model.derived.system import CLOCK, DURATION, START, UNTIL
from episweep.solve.fitting.data import Readings
from episweep.solve.fitting.formulary import formulary_for
from episweep.solve.fitting.problem import Problem
from episweep.solve.forward.error_control import is_within_run
from episweep.solve.forward.integrator import Integrator, Stepping
from episweep.solve.forward.itinerary import Course, merged
from episweep.solve.forward.run import Run
from episweep.solve.rows import Rows, screened
from episweep.solve.status import Status
from episweep.stats.inference.coordinates import Coordinates
from episweep.stats.inference.differences import central_differences

# A trial that needs more steps than this is hopeless, and would hold up the search.
_MOST_QUICK_STEPS = 100_000
DIFFERENCE_STEP, _FOR_DIFFERENCES = 1e-4, 1e-11
_BLOCK_NUMBERS = 2**21
# An interval's count is the difference of two integrals, so it is not known below this share of them.
_ROUNDING = 1e-15


class Accuracy(NamedTuple):
    tolerance: float  # for one step
    careful: bool = False  # with deep troughs in logarithms, and so without tangents


class Predictor:
    """Of some readings. A row that fails is NaN, and so if it `is_strict` is one that starts after a level is read."""

    def __init__(
        self, problem: Problem, coordinates: Coordinates, readings: Readings, accuracy: Accuracy, is_strict: bool = True
    ) -> None:
        self._names, self._coordinates, self._accuracy = list(problem.ranges), coordinates, accuracy
        self.formulary = formulary_for(problem.model, problem.observables, tuple(self._names), tuple(problem.fixed))
        self._fixed = {**problem.fixed, UNTIL: readings.ends.max()}
        self._moved = np.array([self._names.index(name) for name in self.formulary.moved])
        is_rate = np.array([one.is_rate for one in problem.observables])
        self._levels, self._series = np.flatnonzero(~is_rate), readings.series
        self._rates = np.flatnonzero(is_rate[readings.series])
        self._counted = np.flatnonzero(is_rate[readings.series] & np.isfinite(readings.begins))
        self._times, stops = np.unique(np.r_[readings.ends, readings.begins[self._counted]], return_inverse=True)
        self._ends, self._begins = np.split(stops, [len(readings.ends)])
        self._first_level = readings.ends[~is_rate[readings.series] & is_strict].min(initial=readings.ends.max())
        self._block = max(_BLOCK_NUMBERS // (len(self._times) * (len(self.formulary.labels) + len(is_rate))), 64)

    def given(self, points: np.ndarray) -> dict[str, Any]:
        return self._fixed | dict(zip(self._names, self._coordinates.values(points).T.copy(), strict=True))

    def means(self, points: np.ndarray) -> np.ndarray:
        """Points by readings."""
        return self._means(points, self._accuracy.tolerance)

    def statuses(self, points: np.ndarray) -> np.ndarray:
        return self._run(self.given(points), len(points), self._accuracy.tolerance, False)[1]

    def _means(self, points: np.ndarray, tolerance: float) -> np.ndarray:
        blocks = (points[first : first + self._block] for first in range(0, len(points), self._block))
        return np.vstack([self._run(self.given(block), len(block), tolerance, False)[0][0] for block in blocks])

    def with_slopes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And their derivatives by the coordinates, along a last axis."""
        if self._accuracy.careful or not self.formulary.tangents:
            return self._by_differences(points)
        if len(points) > (block := max(self._block // (2 * len(self._moved)), 1)):
            parts = [self.with_slopes(points[first : first + block]) for first in range(0, len(points), block)]
            return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])
        count, lanes = len(points), len(self._moved)
        seeds = self._coordinates.stretches(points)[:, self._moved].T[:, :, None] * np.eye(lanes)[:, None, :]
        given = self.given(np.repeat(points, lanes, axis=0))
        given |= {("seed", name): seed.ravel() for name, seed in zip(self.formulary.moved, seeds, strict=True)}
        (means, paces), status = self._run(given, count * lanes, self._accuracy.tolerance, True)
        means, slopes = means[::lanes], np.zeros((count, len(self._series), points.shape[1]))
        slopes[:, :, self._moved] = paces.reshape(count, lanes, -1).swapaxes(1, 2)
        # Tangents can fail where the run does not, as at the root of 0.
        if status.any() and (failed := (status.reshape(count, lanes) == Status.undefined).any(axis=1)).any():
            means[failed], slopes[failed] = self._by_differences(points[failed])
        return means, slopes

    def _by_differences(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        box, tolerance = self._coordinates.box, min(self._accuracy.tolerance, _FOR_DIFFERENCES)
        return central_differences(lambda around: self._means(around, tolerance), points, box, DIFFERENCE_STEP)

    def _run(
        self, given: Mapping[str, Any], count: int, tolerance: float, with_tangents: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The readings and, if asked, their tangents, each as rows by readings; and the rows' statuses."""
        formulary = self.formulary
        rows, status = screened(formulary.system, given, count)
        has_started = is_within_run(self._first_level - rows.values[START], rows.values)
        status[~np.broadcast_to(has_started, count)] = Status.invalid_input
        found = np.full((1 + with_tangents, count, len(self._series)), np.nan)
        if not len(valid := np.flatnonzero(status == Status.ok)):
            return found, status
        rows, integrator = rows.take(valid), formulary.tangent if with_tangents else formulary.plain
        start, duration = (np.reshape(rows.values[label], (-1, 1)) for label in (START, DURATION))
        clocks = np.clip(self._times - start, 0, duration)
        course, stops = _course(integrator, rows, clocks)
        run = self._integrated(integrator, rows, course, tolerance, with_tangents)
        readings = self._read(run, stops, rows, clocks.T, with_tangents)
        fates = np.where(np.isnan(course.stops[:, -1]), Status.stiff, run.status)
        status[valid] = np.where(
            (fates == Status.ok) & ~np.isfinite(readings.sum(axis=(0, 1))), Status.undefined, fates
        )
        found[:, valid] = readings.swapaxes(1, 2)
        found[:, status != Status.ok] = np.nan
        return found, status

    def _integrated(
        self, integrator: Integrator, rows: Rows, course: Course, tolerance: float, only_plainly: bool
    ) -> Run:
        if self._accuracy.careful:
            stepping = Stepping(tolerance=tolerance, pieces=2, quiet_chatter=tolerance**0.5)
            return integrator.adaptive(rows, course, True, stepping, integrator.first_kernels(rows))
        stepping = Stepping(tolerance=tolerance, quiet_chatter=tolerance**0.5, most_steps=_MOST_QUICK_STEPS)
        run = integrator.plain(rows, course, stepping)[0]
        # A state that runs out, as under a power below 1, needs the wide kernel.
        if not only_plainly and len(failed := np.flatnonzero(run.status == Status.undefined)):
            again = rows.take(failed)
            again_run = integrator.adaptive(again, course.take(failed), True, stepping, integrator.first_kernels(again))
            run.states[..., failed], run.observed[..., failed] = again_run.states, again_run.observed
            run.fate[failed] = again_run.fate
        return run

    @np.errstate(all="ignore")
    def _read(self, run: Run, stops: np.ndarray, rows: Rows, clocks: np.ndarray, with_tangents: bool) -> np.ndarray:
        """Values and perhaps tangents, by readings and rows."""
        formulary = self.formulary
        states, observed = (
            part[stops[0]] if len(stops) == 1 else np.take_along_axis(part, stops.T[:, None, :], axis=0)
            for part in (run.states, run.observed)
        )
        labels = formulary.labels + [x.label for x in (formulary.tangents.states if formulary.tangents else ())]
        point = {**rows.values, CLOCK: clocks, **dict(zip(labels, states.swapaxes(0, 1), strict=False))}
        formulas = formulary.read_with_slopes if with_tangents else formulary.read
        read = formulas.matrix(point, shape := (len(clocks), rows.count)).reshape(1 + with_tangents, -1, *shape)
        if (observed := observed.swapaxes(0, 1)).size:
            # In a trough or along a switch, only the kernel has a formula's value.
            read[0, self._levels] = np.where(np.isnan(observed), read[0, self._levels], observed)
        readings = read[:, self._series, self._ends]
        readings[:, self._rates] *= clocks[self._ends[self._rates]] > 0
        if len(counted := self._counted):
            # An interval that reaches back before the start begins there, wherever that is.
            earlier = read[:, self._series[counted], self._begins] * (clocks[self._begins] > 0)
            readings[:, counted] -= earlier
            readings[0, counted] += _ROUNDING * np.abs(earlier[0])
        return readings


def _course(integrator: Integrator, rows: Rows, clocks: np.ndarray) -> tuple[Course, np.ndarray]:
    """And which of its kept stops the clocks are. `clocks`, and that, have one row if it serves for all."""
    switches = integrator.equations.switches.times(rows.values, rows.count)
    count = 1 if len(clocks) == 1 and (switches == switches[0]).all() else rows.count
    ends = Course(rows.column(DURATION)[:count, None] * [0.0, 1.0], np.empty((count, 2, 0)))
    course, places = merged(ends, np.hstack([np.broadcast_to(clocks, (count, clocks.shape[1])), switches[:count]]))
    stops = np.broadcast_to(course.stops, (rows.count, course.stops.shape[1]))
    places = places[:, : clocks.shape[1]] - 1
    return Course(stops, np.empty((*stops.shape, 0))), places[:1] if (places == places[0]).all() else places
