"""Runs the forward-backward sweep's kernels on a block of rows whose meshes have one length."""

from dataclasses import dataclass

import numpy as np

from episweep.kernels.cache import kernel
from episweep.kernels.host import lane_width
from episweep.kernels.jobs import Assessment, Descent, Passes, Remeshing, table, vectors
from episweep.kernels.programs import Programs
from episweep.model.hamiltonian import Hamiltonian
from episweep.solve.integration import Course
from episweep.solve.rows import Rows

# Moves remembered by the quasi-Newton update.
_DEPTH = 5
_SPARE = 7


@dataclass(frozen=True)
class Descended:
    objective: np.ndarray
    residual: np.ndarray
    sweeps: np.ndarray
    outcome: np.ndarray


@dataclass(frozen=True)
class Assessed:
    adjoints: np.ndarray  # rows, nodes, kept states
    integration_errors: np.ndarray  # rows, steps
    control_errors: np.ndarray
    stiffness: np.ndarray


class Sweeper:
    def __init__(self, hamiltonian: Hamiltonian) -> None:
        system = hamiltonian.system
        t, x, u, adjoints = system.time, hamiltonian.states, system.controls, hamiltonian.adjoints
        self._state_count, self._control_count = len(x), len(u)
        terminal = system.held([hamiltonian.terminal, *hamiltonian.transversality])
        self.programs = Programs(
            {
                "problem": ([], [[system.initial[i] for i in hamiltonian.kept], hamiltonian.low, hamiltonian.high]),
                "dynamics": ([t, x, u], [hamiltonian.rates, hamiltonian.running]),
                "decay_rates": ([t, x, u], [hamiltonian.decay_rates]),
                "terminal": ([t, x], [terminal[0], terminal[1:]]),
                "hamiltonian_slopes": ([t, x, u, adjoints], [hamiltonian.state_slopes, hamiltonian.control_slopes]),
                "curvatures": ([t, x, u, adjoints], [hamiltonian.curvatures(), hamiltonian.least_curvatures()]),
            }
        )

    def bytes_per_step(self) -> int:
        """Of the working space of one call to `descend`."""
        return 8 * lane_width() * (5 * self._state_count + (8 + 2 * _DEPTH) * self._control_count + 4)

    def descend(
        self, rows: Rows, course: Course, baselines: np.ndarray, tolerance: float, most_sweeps: int, constant: bool
    ) -> Descended:
        """Improves `course.controls` in place."""
        batch = rows.batch(self.programs, _SPARE)
        points = course.controls[0].size
        results = np.empty((4, rows.count))
        job = Descent(
            passes=self._passes(batch.constants, course),
            forward=self._routine("forward"),
            backward=self._routine("backward"),
            batch=batch,
            control_count=self._control_count,
            meshes=table(course.stops),
            controls=table(course.controls.reshape(rows.count, points)),
            baselines=table(baselines),
            tolerance=tolerance,
            most_sweeps=most_sweeps,
            constant=int(constant),
            depth=_DEPTH,
            results=table(results.T),
            lane_rows=np.full(lane_width(), -1, np.int64),
            accepted=vectors(points),
            accepted_gradient=vectors(points),
            direction=vectors(points),
            metric=vectors(points),
            moves=vectors(_DEPTH * points),
            gradient_changes=vectors(_DEPTH * points),
            pairs=vectors(2 * _DEPTH),
        )
        kernel("descent.descend")(job)
        return Descended(*results)

    def assess(self, rows: Rows, course: Course, with_adjoints: bool) -> Assessed:
        batch = rows.batch(self.programs, 0)
        nodes, kept = course.stops.shape[1], self._state_count * with_adjoints
        adjoints, indicators = np.empty((rows.count, nodes * kept)), np.empty((rows.count, 3 * (nodes - 1)))
        job = Assessment(
            passes=self._passes(batch.constants, course),
            forward=self._routine("forward"),
            backward=self._routine("backward"),
            estimate=self._routine("estimate"),
            batch=batch,
            state_count=kept,
            control_count=self._control_count,
            meshes=table(course.stops),
            controls=table(course.controls.reshape(rows.count, -1)),
            adjoints=table(adjoints),
            indicators=table(indicators),
        )
        kernel("meshes.assess")(job)
        return Assessed(adjoints.reshape(rows.count, nodes, kept), *np.split(indicators, 3, axis=1))

    def _routine(self, name: str) -> int:
        return kernel(f"passes.{name}", self.programs).address

    def _passes(self, constants: np.ndarray, course: Course) -> Passes:
        nodes, points = course.stops.shape[1], course.controls[0].size
        return Passes(
            model=constants,
            steps=nodes - 1,
            mesh=vectors(nodes),
            controls=vectors(points),
            stages=vectors(4 * nodes * self._state_count),
            adjoints=vectors(nodes * self._state_count),
            gradient=vectors(points),
            curvature=vectors(points),
            least_curvature=vectors(points),
            bounds=vectors(2 * self._control_count),
            summary=vectors(2),
            indicators=vectors(3 * nodes),
        )


def remeshed(course: Course, pieces: np.ndarray, pins: np.ndarray, steps: int) -> Course:
    """`course` on meshes of `steps` steps, spread in proportion to `pieces` and with a node on each pin."""
    rows, nodes, control_count = course.controls.shape
    new = Course(np.empty((rows, steps + 1)), np.empty((rows, steps + 1, control_count)))
    meshes, controls, pieces, pins = map(np.ascontiguousarray, (course.stops, course.controls, pieces, pins))
    kernel("meshes.remesh")(
        Remeshing(
            rows,
            control_count,
            nodes - 1,
            steps,
            pins.shape[1],
            meshes,
            controls,
            pieces,
            pins,
            new.stops,
            new.controls,
        )
    )
    return new
