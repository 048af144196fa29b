"""Computes a task for any rows. `evaluate`, single solves and dask workers all come through here."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from episweep.model.graph import Formulas
from episweep.model.outputs import OPTIMUM, R0, Outputs
from episweep.model.system import HORIZON, System
from episweep.solve.control import ControlSolver
from episweep.solve.measuring import Measurer
from episweep.solve.refinement import Aim, Group
from episweep.solve.reproduction import Reproduction
from episweep.solve.rows import Rows, screened
from episweep.solve.status import Status
from episweep.solve.tasks import EVIDENCE, Task

# Rows at a time: enough to hide Python's overhead, few enough to stay in cache.
_FORMULA_BLOCK, _FORWARD_BLOCK, _CONTROL_BLOCK = 32_768, 16_384, 8_192
_BLOCK_NUMBERS = 2**21


@dataclass(frozen=True)
class Results:
    values: np.ndarray  # the task's result columns, rows
    paths: np.ndarray  # times, the task's path columns, rows
    status: np.ndarray


class Evaluator:
    """Making one checks the whole task against its model, and compiles nothing."""

    def __init__(self, task: Task, polish: bool = False) -> None:
        self.task, self.system = task, System(task.model)
        model, given = task.model, [*task.inputs, *dict(task.values)]
        held = [name for name in model.controls if name in given]
        aim = Aim(task.tolerance, task.steps, task.constant, task.starts, polish)
        self.solver = ControlSolver(self.system, held, aim) if task.optimal else None
        taken = ["sample", "status", *task.inputs, *(EVIDENCE if task.optimal else ())]
        self._outputs = Outputs(self.system, dict(task.outputs), task.place / "outputs", taken, task.optimal)
        self._formulas = Formulas(self._outputs.formulas.values())
        runs = self._outputs.needs_run or bool(task.times)
        if (runs or task.optimal) and not model.horizon and HORIZON not in given:
            raise model.place.error("has no end time. Add horizon = ... above the first table.")
        self._measurer = Measurer(self._outputs, task.optimal, np.array(task.times)) if runs else None
        if self._measurer:
            self._check_moments()
        self._reproduction = Reproduction(self.system) if self._outputs.needs_r0 else None
        if self._reproduction:
            self._reproduction.require_unambiguous(dict(task.values), task.inputs)

    def _check_moments(self) -> None:
        values = self.system.resolve(dict(self.task.values) | dict.fromkeys(self.task.inputs, np.nan))
        horizon = values[HORIZON]
        for key, times in (("outputs", Formulas(self._outputs.moments)(values)), ("trajectories", self.task.times)):
            for time in times:
                if time < 0 or time > horizon * (1 + 1e-12):
                    raise (self.task.place / key).error(
                        f"ask for the time {time:g}, outside the run. Use a time from 0 to the horizon, or raise that."
                    )

    def __call__(self, columns: Mapping[str, np.ndarray], count: int, threads: int = 1) -> Results:
        task = self.task
        results = Results(
            np.empty((len(task.result_columns), count)),
            np.empty((len(task.times), len(task.path_columns), count)),
            np.empty(count, np.int8),
        )
        block = _CONTROL_BLOCK if task.optimal else _FORWARD_BLOCK if self._measurer else _FORMULA_BLOCK
        per_row = (len(self._outputs.moments) + len(task.times)) * len(task.path_columns)
        # Equal blocks, the same number for each thread.
        rounds = max(math.ceil(count / (threads * max(min(block, _BLOCK_NUMBERS // per_row), 1))), 1)
        block = max(math.ceil(count / (threads * rounds)), 16 if rounds == 1 else 1)

        def fill(start: int) -> None:
            part = slice(start, min(start + block, count))
            given = {name: np.ascontiguousarray(column[part]) for name, column in columns.items()}
            self._fill(given, Results(results.values[:, part], results.paths[..., part], results.status[part]))

        starts = range(0, count, block)
        if threads == 1 or len(starts) < 2:
            for start in starts:
                fill(start)
        else:
            pool = ThreadPoolExecutor(threads)
            try:
                list(pool.map(fill, starts))
            finally:
                # After Ctrl-C, the blocks under way are not waited for.
                pool.shutdown(wait=False, cancel_futures=True)
        return results

    def _fill(self, columns: Mapping[str, np.ndarray], out: Results) -> None:
        task, output_count = self.task, len(self.task.outputs)
        rows, out.status[:] = screened(self.system, {**dict(task.values), **columns}, len(out.status))
        if self._measurer:
            out.status[(out.status == Status.ok) & self._measurer.misplaced(rows)] = Status.invalid_input
        out.values[output_count:] = np.nan
        positions, rows = _fit(np.arange(rows.count), rows, out.status)
        if self._reproduction and rows.count:
            r0, status = self._reproduction(rows)
            out.status[_span(positions, out)] = status
            positions, rows = _fit(positions, Rows({**rows.values, R0: r0}, rows.count), status)
        if rows.count and self.solver:
            for group in self.solver.solve(rows):
                out.values[output_count:, positions[group.positions]] = group.sweeps, group.residual, group.error
                out.status[positions[group.positions]] = group.status
                for solved in group.where(group.status == Status.ok):
                    self._measure(rows.take(solved.positions), positions[solved.positions], out, solved)
        elif rows.count:
            self._measure(rows, positions, out, None)
        if out.status.any():
            out.values[:output_count, out.status != Status.ok] = np.nan
            out.paths[..., out.status != Status.ok] = np.nan

    def _measure(self, rows: Rows, positions: np.ndarray, out: Results, solved: Group | None) -> None:
        task, measurer, where = self.task, self._measurer, _span(positions, out)
        if solved and self.solver:
            rows = Rows({**rows.values, OPTIMUM: self.solver.hamiltonian.sign * solved.objective}, rows.count)
        if not measurer:
            values = out.values[: len(task.outputs), where] = self._formulas.matrix(rows.values, rows.count)
            out.status[where] = ~np.isfinite(values).all(axis=0) * np.int8(Status.undefined)
            return
        if task.steps and not solved:
            measured = measurer.on_grid(rows, task.steps)
        else:
            itinerary = measurer.itinerary(rows, solved.course if solved else None)
            measured = measurer.to_tolerance(rows, itinerary, task.tolerance)
        out.values[: len(task.outputs), where], out.status[where] = measured.values, measured.status
        if task.times:
            paths = measured.paths
            if self.solver and solved:
                paths = np.concatenate([paths, self.solver.steering(rows, itinerary, solved)], axis=1)
            beyond = measurer.times[:, None, None] > rows.column(HORIZON) * (1 + 1e-12)
            out.paths[..., where] = np.where(beyond, np.nan, paths)


evaluator_for = lru_cache(maxsize=32)(Evaluator)


def _fit(positions: np.ndarray, rows: Rows, status: np.ndarray) -> tuple[np.ndarray, Rows]:
    if not status.any():
        return positions, rows
    chosen = np.flatnonzero(status == Status.ok)
    return positions[chosen], rows.take(chosen)


def _span(positions: np.ndarray, out: Results) -> slice | np.ndarray:
    """A slice where that will do, since it is copied much faster."""
    return slice(None) if len(positions) == len(out.status) else positions
