"""Optimal control for a block of rows: a first mesh, then sweeps and refinement until both tests pass."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from episweep.kernels.jobs import CONVERGED, STABLE_STEP, UNSTABLE
from episweep.model.graph import Formulas
from episweep.model.hamiltonian import Hamiltonian
from episweep.model.system import CLOCK, HORIZON, System
from episweep.solve.integration import Course, Integrator
from episweep.solve.rows import Rows
from episweep.solve.status import Status
from episweep.solve.sweeping import Assessed, Sweeper, remeshed

MOST_STEPS = 32_768
_FEWEST_STEPS = 16
_MOST_BYTES = 400e6
_NODES_AT_ONCE = 2**18
# The most sweeps on the first mesh, the second and so on; few where the mesh is likely to be too coarse.
_SWEEPS = (30, 100, 400)
_MOST_STALLS = 6
_SWEEPS_ON_FIXED_GRID = 3000
_PROBE = np.concatenate([[0], 4.0 ** np.arange(-6, -1), np.arange(2, 17) / 16])


@dataclass(frozen=True)
class Aim:
    tolerance: float
    steps: int | None = None
    constant: bool = False
    starts: int | None = None
    fewest_steps: int = _FEWEST_STEPS


@dataclass(frozen=True)
class Group:
    """Rows whose meshes have the same length, and how far each has come. Objectives are minimised."""

    positions: np.ndarray
    course: Course
    pins: np.ndarray
    baselines: np.ndarray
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


class ControlSolver:
    def __init__(self, system: System, held: list[str], aim: Aim) -> None:
        self.system, self.held, self.aim = system, held, aim
        self.hamiltonian = Hamiltonian(system)
        self.hamiltonian.require_solvable(held)
        self.sweeper = Sweeper(self.hamiltonian)
        self.integrator = Integrator(system, [system.running], [], steered=True)
        self._terminal = Formulas(system.held([system.terminal]))

    def solve(self, rows: Rows) -> Iterator[Group]:
        """Every row at least once. A row that comes again has a better result, which replaces the last."""
        rows = self._bounded(rows)
        best = np.full(rows.count, np.inf)
        # Controls that multiply or enter nonlinearly make several optima common.
        starts = self.aim.starts or (1 if self.hamiltonian.separable else 3)
        for attempt in range(max(starts, 3)):
            wanted = np.arange(rows.count) if attempt < starts else np.flatnonzero(best == np.inf)
            if not len(wanted):
                return
            for group in self._from_start(rows, wanted, attempt):
                # Within the tolerance two optima are one, and the earlier stands.
                margin = self.aim.tolerance * np.abs(group.objective)
                better = (group.status == Status.ok) & (group.objective + 0.1 * margin < best[group.positions])
                best[group.positions[better]] = group.objective[better]
                yield from group.where(better | (attempt == 0))

    def adjoints(self, rows: Rows, course: Course) -> np.ndarray:
        """At each stop, what a unit more of each state would add to the objective."""
        adjoints = np.zeros((*course.stops.shape, len(self.system.states)))
        kept = self.sweeper.assess(self._bounded(rows), course).adjoints
        adjoints[..., self.hamiltonian.kept] = self.hamiltonian.sign * kept + 0.0
        return adjoints

    def _bounded(self, rows: Rows) -> Rows:
        values = dict(rows.values)
        for name, singular in zip(self.system.model.controls, self.hamiltonian.beyond_quadratic, strict=True):
            low, high = values["low", name], values["high", name]
            if name in self.held:
                low = high = values["held", name]
            # sqrt(u) and u*log(u) have no derivative on the bound itself.
            inset = 1e-14 * (high - low) if singular else 0.0
            values["low", name], values["high", name] = low + inset, high - inset
        return Rows(values, rows.count)

    def _start(self, rows: Rows, attempt: int) -> np.ndarray:
        """Constant controls to start from: a few set patterns, then points spread over the box."""
        names = self.system.model.controls
        low, high = (np.column_stack([rows.column((end, name)) for name in names]) for end in ("low", "high"))
        off = np.clip(0.0, low, high)
        far = np.where(high - off >= off - low, high, low) - off
        # Very wide bounds stand for none, and a start far out in them would only make the run stiff.
        near = np.sign(far) * np.minimum(np.abs(far), np.maximum(1, np.abs(off)))
        odd = np.arange(len(names)) % 2
        # Where controls multiply, "off" is often a saddle, and rival optima favour different controls.
        patterns = [0 * far, 0.5 * near, 0.95 * far]
        if not self.hamiltonian.separable:
            patterns = [0.4 * near, 0.9 * near * (1 - odd), 0.9 * near * odd]
        if attempt < len(patterns):
            return off + patterns[attempt]
        return low + np.random.default_rng(attempt).uniform(size=len(names)) * (high - low)

    def _from_start(self, everyone: Rows, positions: np.ndarray, attempt: int) -> Iterator[Group]:
        """A rough adaptive run under the starting controls shows where the first mesh needs its steps."""
        rows = everyone.take(positions)
        pins = self.integrator.switches.times(rows.values, rows.count)
        stops = rows.column(HORIZON)[:, None] * _PROBE
        start = self._start(rows, attempt)[:, None, :]
        course = Course(stops, np.repeat(start, len(_PROBE), axis=1))
        run = self.integrator.adaptive(rows, course, True, 1e-3, most_steps=MOST_STEPS)
        objective = self._objective(rows, run.states[-1])
        status = np.where(np.isnan(pins).any(axis=1), Status.stiff, run.status).astype(np.int8)
        status[(status == Status.ok) & ~np.isfinite(objective)] = Status.undefined_objective
        self._blame_objective(rows, start[:, 0], status)
        baselines = np.column_stack([objective, 1e-6 * np.minimum(np.abs(objective), 1.0)])
        unknown, none = np.full(rows.count, np.nan), np.zeros(rows.count)
        group = Group(positions, course, pins, baselines, unknown, none, unknown, unknown, none, status)
        yield from group.where(status != Status.ok)

        taken = np.diff(np.ascontiguousarray(run.step_counts.T), prepend=0)
        pieces = np.maximum(self.aim.fewest_steps * np.diff(_PROBE), 1.2 * (taken - 1))
        steps = _round_up(0.9 * pieces.sum(axis=1) + 2 * (pins < stops[:, -1:]).sum(axis=1))
        for count in np.unique(steps[status == Status.ok]):
            chosen = np.flatnonzero((steps == count) & (status == Status.ok))
            stage = self._on_fixed_grid if self.aim.steps else self._refine
            yield from stage(everyone, group.take(chosen), pieces[chosen], int(count))

    def _on_fixed_grid(self, everyone: Rows, probed: Group, pieces: np.ndarray, first_steps: int) -> Iterator[Group]:
        aim = self.aim
        assert aim.steps
        for chosen in _parts(len(pieces), aim.steps):
            group = probed.take(chosen)
            rows, course = everyone.take(group.positions), group.course
            if 3 * first_steps <= aim.steps:
                # Most of the way is covered more cheaply on the coarse first mesh.
                course = remeshed(course, pieces[chosen], group.pins, first_steps)
                self.sweeper.descend(rows, course, group.baselines, aim.tolerance, _SWEEPS[0], aim.constant)
            course = remeshed(course, np.diff(course.stops), group.pins[:, :0], aim.steps)
            group, _, outcome = self._sweep(rows, replace(group, course=course), _SWEEPS_ON_FIXED_GRID)
            status = np.select(
                [outcome == CONVERGED, outcome == UNSTABLE], [Status.ok, Status.coarse_grid], Status.not_converged
            )
            yield replace(group, status=status.astype(np.int8))

    def _blame_objective(self, rows: Rows, start: np.ndarray, status: np.ndarray) -> None:
        """Tell a NaN in the running cost from one in the dynamics."""
        failed = np.flatnonzero(status == Status.undefined)
        if len(failed):
            rows = rows.take(failed)
            held = {("held", name): start[failed, j] for j, name in enumerate(self.system.model.controls)}
            course = Course(rows.column(HORIZON)[:, None] * [0.0, 1.0], np.empty((rows.count, 2, 0)))
            plain = Integrator(self.system, [], [], steered=False)
            run = plain.adaptive(Rows({**rows.values, **held}, rows.count), course, False, 1e-3)
            status[failed[run.status == Status.ok]] = Status.undefined_objective

    def _refine(self, everyone: Rows, coarse: Group, pieces: np.ndarray, steps: int, level: int = 0) -> Iterator[Group]:
        aim = self.aim
        for chosen in _parts(len(pieces), steps):
            group = coarse.take(chosen)
            group = replace(group, course=remeshed(group.course, pieces[chosen], group.pins, steps))
            group, assessed, outcome = self._sweep(
                everyone.take(group.positions), group, _SWEEPS[min(level, len(_SWEEPS) - 1)]
            )
            passed = (outcome == CONVERGED) & (group.error <= aim.tolerance)
            status = np.where(outcome == CONVERGED, Status.inaccurate, Status.not_converged)
            status[outcome == UNSTABLE] = Status.stiff
            group = replace(group, status=np.where(passed, Status.ok, status).astype(np.int8))
            finest = 2 * steps > min(MOST_STEPS, _MOST_BYTES / self.sweeper.bytes_per_step())
            done = passed | finest | (group.stalls >= _MOST_STALLS)
            yield from group.where(done)
            for rest in group.where(~done):
                yield from self._refine(everyone, rest, _pieces(assessed, ~done, aim.constant), 2 * steps, level + 1)

    def _sweep(self, rows: Rows, group: Group, most_sweeps: int) -> tuple[Group, Assessed, np.ndarray]:
        aim, course = self.aim, group.course
        descended = self.sweeper.descend(rows, course, group.baselines, aim.tolerance, most_sweeps, aim.constant)
        assessed = self.sweeper.assess(rows, course)
        objective, converged = descended.objective.copy(), descended.outcome == CONVERGED
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(objective), group.baselines[:, 1]) + 1e-300
            control_error = 0.0 if aim.constant else assessed.control_errors.sum(axis=1)
            error = (np.abs(assessed.integration_errors.sum(axis=1)) + control_error) / size
            if not aim.steps:
                # Halving the steps cuts the error at least fourfold, so a third of the change remains.
                error = np.maximum(error, np.abs(objective - group.objective) / 3 / size)
                # The objective reported is the true cost of the controls, by a second method.
                if len(hopeful := np.flatnonzero(converged & (error <= aim.tolerance))):
                    exact = self._exact_objective(rows.take(hopeful), course.take(hopeful))
                    error[hopeful] = np.maximum(error[hopeful], np.abs(exact - objective[hopeful]) / size[hopeful])
                    objective[hopeful] = exact
        group = replace(
            group,
            objective=np.where(descended.outcome == UNSTABLE, np.nan, objective),
            sweeps=descended.sweeps,
            residual=descended.residual,
            error=error,
            stalls=group.stalls + (~converged & (descended.outcome != UNSTABLE)),
        )
        return group, assessed, descended.outcome

    def _exact_objective(self, rows: Rows, course: Course) -> np.ndarray:
        run = self.integrator.adaptive(rows, course, False, max(self.aim.tolerance / 30, 1e-15))
        return np.where(run.status == Status.ok, self._objective(rows, run.states[-1]), np.nan)

    def _objective(self, rows: Rows, final: np.ndarray) -> np.ndarray:
        end = {**rows.values, **dict(zip(self.system.model.states, final, strict=False)), CLOCK: rows.values[HORIZON]}
        with np.errstate(all="ignore"):
            return self.hamiltonian.sign * (final[len(self.system.states)] + self._terminal(end)[0])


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
