"""From one starting guess to an optimum: a first mesh, then sweeps and refinement until both tests pass."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from episweep.kernels.jobs import CONVERGED, STABLE_STEP, UNSTABLE
from episweep.model.graph import Formulas
from episweep.model.hamiltonian import Hamiltonian
from episweep.model.system import CLOCK, HORIZON
from episweep.solve.costing import Costing
from episweep.solve.integration import Course, Run
from episweep.solve.rows import Rows
from episweep.solve.status import Status
from episweep.solve.sweeping import Assessed, Sweeper, remeshed

_FEWEST_STEPS, _MOST_STEPS = 16, 32_768
_MOST_BYTES = 400e6
_NODES_AT_ONCE = 2**18
# The most sweeps on the first mesh, the second and so on; few where the mesh is likely to be too coarse.
_SWEEPS, _SWEEPS_WITH_KINKS = (30, 100, 400), (300, 1000, 3000)
_SWEEPS_ON_FIXED_GRID = 3000
_MOST_STALLS = 6
# A kink is rounded off over this share of its range at first, and over a fifth as much on each finer mesh.
_FIRST_BLUR, _SHARPENING = 0.05, 5
_PROBE = np.concatenate([[0], 4.0 ** np.arange(-6, -1), np.arange(2, 17) / 16])


@dataclass(frozen=True)
class Aim:
    """With `polish`, meshes are finer and sweeps go on longer than the tolerance needs, for smooth plots."""

    tolerance: float
    steps: int | None = None
    constant: bool = False
    starts: int | None = None
    polish: bool = False


@dataclass(frozen=True)
class Group:
    """Rows whose meshes have the same length, and how far each has come. Objectives are minimised."""

    positions: np.ndarray
    course: Course
    pins: np.ndarray
    baselines: np.ndarray
    blurs: np.ndarray
    objective: np.ndarray
    sweeps: np.ndarray
    residual: np.ndarray
    error: np.ndarray
    stalls: np.ndarray
    status: np.ndarray

    def take(self, chosen: np.ndarray) -> "Group":
        parts = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "course"}
        return Group(course=self.course.take(chosen), **{name: part[chosen] for name, part in parts.items()})

    def where(self, mask: np.ndarray) -> Iterator["Group"]:
        if mask.any():
            yield self if mask.all() else self.take(np.flatnonzero(mask))


class Refiner:
    def __init__(self, hamiltonian: Hamiltonian, costing: Costing, aim: Aim) -> None:
        self.hamiltonian, self._costing, self._aim = hamiltonian, costing, aim
        self._sweeper = Sweeper(hamiltonian)

    def solve(self, everyone: Rows, positions: np.ndarray, start: np.ndarray) -> Iterator[Group]:
        """A rough adaptive run under the controls `start` shows where the first mesh needs its steps."""
        rows, aim = everyone.take(positions), self._aim
        pins = self._costing.switch_times(rows)
        stops = rows.column(HORIZON)[:, None] * _PROBE
        course = Course(stops, np.repeat(start[:, None, :], len(_PROBE), axis=1))
        objective, run = self._costing.rough(rows, course)
        status = np.where(
            np.isnan(pins).any(axis=1), Status.stiff, self._costing.diagnosis(rows, start, objective, run)
        )
        baselines = np.column_stack([objective, 1e-6 * np.minimum(np.abs(objective), 1.0)])
        unknown, none = np.full(rows.count, np.nan), np.zeros(rows.count)
        blurs = _FIRST_BLUR * self._kink_ranges(rows, course, run)
        group = Group(positions, course, pins, baselines, blurs, unknown, none, unknown, unknown, none, status)
        yield from group.where(status != Status.ok)

        taken = np.diff(np.ascontiguousarray(run.step_counts.T), prepend=0)
        pieces = np.maximum(_FEWEST_STEPS * (4 if aim.polish else 1) * np.diff(_PROBE), 1.2 * (taken - 1))
        steps = _round_up(0.9 * pieces.sum(axis=1) + 2 * (pins < stops[:, -1:]).sum(axis=1))
        for count in np.unique(steps[status == Status.ok]):
            chosen = np.flatnonzero((steps == count) & (status == Status.ok))
            stage = self._on_fixed_grid if aim.steps else self._refine
            yield from stage(everyone, group.take(chosen), pieces[chosen], int(count))

    def adjoints(self, rows: Rows, course: Course, blurs: np.ndarray) -> np.ndarray:
        return self._sweeper.assess(_blurred(rows, blurs), course, with_adjoints=True).adjoints

    def _kink_ranges(self, rows: Rows, course: Course, run: Run) -> np.ndarray:
        """How far from each kink the rough run gets, with the controls at either bound."""
        kinks, model = Formulas(self.hamiltonian.kinks), self.hamiltonian.system.model
        ranges = np.zeros((len(kinks.roots), rows.count))
        for end in ("low", "high") if kinks.roots else ():
            along = dict(zip(model.states, run.states.swapaxes(0, 1), strict=False)) | {CLOCK: course.stops.T[1:]}
            along |= {name: rows.values[end, name] for name in model.controls}
            ranges = np.fmax(ranges, np.abs(kinks.matrix({**rows.values, **along}, run.step_counts.shape)).max(axis=1))
        return ranges.T

    def _on_fixed_grid(self, everyone: Rows, probed: Group, pieces: np.ndarray, first_steps: int) -> Iterator[Group]:
        aim = self._aim
        assert aim.steps
        for chosen in _parts(len(pieces), aim.steps):
            group = probed.take(chosen)
            rows, course = everyone.take(group.positions), group.course
            if 3 * first_steps <= aim.steps:
                # Most of the way is covered more cheaply on the coarse first mesh.
                course = remeshed(course, pieces[chosen], group.pins, first_steps)
                self._sweeper.descend(rows, course, group.baselines, aim.tolerance, _SWEEPS[0], aim.constant)
            course = remeshed(course, np.diff(course.stops), group.pins[:, :0], aim.steps)
            group = self._sweep(rows, replace(group, course=course), _SWEEPS_ON_FIXED_GRID)[0]
            yield replace(group, status=np.where(group.status == Status.stiff, Status.coarse_grid, group.status))

    def _refine(self, everyone: Rows, coarse: Group, pieces: np.ndarray, steps: int, level: int = 0) -> Iterator[Group]:
        allowances = _SWEEPS_WITH_KINKS if self.hamiltonian.kinks else _SWEEPS
        finest = 2 * steps > min(_MOST_STEPS, _MOST_BYTES / self._sweeper.bytes_per_step())
        for chosen in _parts(len(pieces), steps):
            group = coarse.take(chosen)
            group = replace(group, course=remeshed(group.course, pieces[chosen], group.pins, steps))
            group, assessed = self._sweep(everyone.take(group.positions), group, allowances[: level + 1][-1])
            done = (group.status == Status.ok) | finest | (group.stalls >= _MOST_STALLS)
            yield from group.where(done)
            for rest in group.where(~done):
                rest = replace(rest, blurs=rest.blurs / _SHARPENING)
                yield from self._refine(
                    everyone, rest, _pieces(assessed, ~done, self._aim.constant), 2 * steps, level + 1
                )

    def _sweep(self, rows: Rows, group: Group, most_sweeps: int) -> tuple[Group, Assessed]:
        aim, course = self._aim, group.course
        target = aim.tolerance * (0.01 if aim.polish else 1)
        descended = self._sweeper.descend(
            _blurred(rows, group.blurs), course, group.baselines, target, most_sweeps, aim.constant
        )
        assessed = self._sweeper.assess(_blurred(rows, group.blurs), course, with_adjoints=False)
        stable = descended.outcome != UNSTABLE
        objective = np.where(stable, descended.objective, np.nan)
        converged = stable & ((descended.outcome == CONVERGED) | (descended.residual <= 0.3 * aim.tolerance))
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(objective), group.baselines[:, 1]) + 1e-300
            control_error = 0.0 if aim.constant else assessed.control_errors.sum(axis=1)
            error = (np.abs(assessed.integration_errors.sum(axis=1)) + control_error) / size
            if not aim.steps:
                # Halving the steps cuts the error at least fourfold, so a third of the change remains.
                error = np.maximum(error, np.abs(objective - group.objective) / 3 / size)
                # The objective reported is the true cost of the controls, by a second method.
                if len(hopeful := np.flatnonzero(converged & (error <= aim.tolerance))):
                    exact = self._costing.exact(rows.take(hopeful), course.take(hopeful), aim.tolerance)
                    error[hopeful] = np.maximum(error[hopeful], np.abs(exact - objective[hopeful]) / size[hopeful])
                    objective[hopeful] = exact
        accurate = (error <= aim.tolerance) | bool(aim.steps)
        status = np.select([~stable, ~converged, ~accurate], [Status.stiff, Status.not_converged, Status.inaccurate])
        evidence = {"sweeps": descended.sweeps, "residual": descended.residual, "error": error, "status": status}
        return replace(
            group, course=course, objective=objective, stalls=group.stalls + (stable & ~converged), **evidence
        ), assessed


def _blurred(rows: Rows, blurs: np.ndarray) -> Rows:
    return Rows({**rows.values, **{("blur", k): column for k, column in enumerate(blurs.T)}}, rows.count)


def _parts(rows: int, steps: int) -> list[np.ndarray]:
    """Few enough rows at a time that their meshes take little memory."""
    return np.array_split(np.arange(rows), -(-rows // max(_NODES_AT_ONCE // steps, 8)))


def _round_up(steps: np.ndarray) -> np.ndarray:
    """To 16, 24, 32, 48, 64, ..., so that rows share mesh lengths and fill lanes together."""
    power = 2 ** np.ceil(np.log2(np.maximum(steps, _FEWEST_STEPS)))
    return np.where((steps <= 0.75 * power) & (power > _FEWEST_STEPS), 0.75 * power, power).astype(int)


def _pieces(assessed: Assessed, chosen: np.ndarray, constant: bool) -> np.ndarray:
    """How to share out twice the steps: no step grows or is near instability, and errors are evened out."""
    with np.errstate(all="ignore"):
        error = np.abs(assessed.integration_errors[chosen]) + (0 if constant else assessed.control_errors[chosen])
        need = np.sqrt(np.sqrt(np.abs(error))) + 1e-300
        least = np.clip(assessed.stiffness[chosen] * (2 / STABLE_STEP), 1, 8)
        pieces, doubled = need, 2 * need.shape[1]
        for _ in range(4):
            need = need * (doubled / pieces.sum(axis=1, keepdims=True))
            pieces = np.maximum(need, least)
    return np.where(np.isfinite(pieces).all(axis=1, keepdims=True), pieces, 2.0)
