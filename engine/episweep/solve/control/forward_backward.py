"""Hands plans to the kernels: the forward-backward method, Newton's method, and the assessment of meshes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from episweep.kernels.compilation.cache import Request, kernel
from episweep.kernels.control.jobs import (
    CONTROLS,
    FREE,
    STAGES,
    Assessed,
    Assessment,
    Descended,
    Descent,
    Estimates,
    Gait,
    Goals,
    Newton,
    Occupants,
    Passes,
    Patterns,
    Screening,
    Switches,
    Traverse,
)
from episweep.kernels.host import lane_width
from episweep.kernels.jobs import Batch, buffers, vectors
from episweep.model.derived.hamiltonian import Hamiltonian
from episweep.solve.control.newton_space import Sizes, working_space
from episweep.solve.control.plans import Plans
from episweep.solve.control.schemes import Scheme, scheme_for
from episweep.solve.rows import Rows

# Moves remembered by the quasi-Newton update.
_DEPTH = 5
# Newton's method gets only the plans that are hard.
_GAIT = Gait(most_trials=3, shortening=0.3, first_damping=3.0, easing=3.0, early_centring=1.0)


@dataclass(frozen=True)
class Work:
    """Plans, with a row of values for each."""

    rows: Rows
    plans: Plans
    implicit: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Pace:
    """Of a descent: its iterations, and the share of their ranges by which the controls may move in the first."""

    fewest: int = 1
    most: int
    first_stride: np.ndarray | float = 1e30


class ForwardBackward:
    _COSTING = "forward"  # the pass that gives a plan's cost

    def __init__(self, hamiltonian: Hamiltonian, constant: bool) -> None:
        self._model, self._mixed, self._constant = hamiltonian.system.model, hamiltonian.mixed, constant
        self.state_count, self.control_count = len(hamiltonian.states), len(hamiltonian.controls)
        self.sizes, self._extended = Sizes(self.state_count, self.control_count), bool(hamiltonian.extension)
        variables = self.state_count + 2 * self.control_count
        # Roughly how many forward-backward iterations take as long as one of Newton's.
        self.newton_cost = variables + variables**2 // 25
        self.trials = hamiltonian.distant_trials()[: 0 if constant else None]
        self._gait, self._linear = _GAIT, np.array(hamiltonian.linear, float)
        self.fields = CONTROLS + self.control_count * (2 if len(self.trials) else 1)

    def scheme(self, implicit: bool) -> Scheme | None:
        return scheme_for(self._model, implicit, self._mixed, self._extended)

    def usual_kernels(self, searching: bool) -> list[Request]:
        """Those that any row is likely to need."""
        scheme = self.scheme(False)
        assert scheme
        shared = ["descent.descend", "remeshing.remesh", "assessment.assess", "plans.copy"]
        shared += ["starts.screen", "starts.lay", "rivals.compare", "rivals.traverse"] * searching
        own = ["rk4.forward", "rk4.backward", "rk4.estimate", *(["passes.leap"] if len(self.trials) else [])]
        return [Request(f"control.{name}", scheme.programs if name in own else None) for name in (*shared, *own)]

    def most_steps(self, memory: float) -> float:
        """For the working space of one call to take so many bytes."""
        n, m = self.state_count, self.control_count
        return memory / (8 * lane_width() * (6 * n + (9 + max(2 * _DEPTH, n + 2 * m)) * m + 4))

    def descend(self, work: Work, chosen: np.ndarray, goals: Goals, pace: Pace, results: Descended) -> None:
        """Improves the `chosen` plans in place."""
        switches = work.plans.switches()
        for scheme, steps, order in self._groups(work, chosen):
            batch, slots = work.rows.batch(scheme.programs, 1, order), int(switches[order].max())
            points = (steps + 1) * self.control_count + slots
            job = Descent(
                passes=self.passes(batch.constants, steps, slots),
                forward=scheme.routine("forward"),
                backward=scheme.routine("backward"),
                batch=batch,
                plans=work.plans.job,
                goals=goals,
                fewest_iterations=pace.fewest,
                most_iterations=pace.most,
                constant=int(self._constant),
                depth=_DEPTH,
                results=results,
                occupants=_vacant(),
                switches=Switches(
                    slots=slots,
                    linear=self._linear,
                    counts=vectors(1),
                    anchors=np.empty(lane_width() * steps, np.int64),
                    **buffers(low=slots, high=slots),
                ),
                **buffers(
                    accepted=points,
                    accepted_gradient=points,
                    direction=points,
                    metric=points,
                    moves=_DEPTH * points,
                    gradient_changes=_DEPTH * points,
                    inverse_bends=_DEPTH,
                    weights=_DEPTH,
                ),
            )
            kernel("control.descent.descend")(job)

    def newton(
        self,
        work: Work,
        chosen: np.ndarray,
        goals: Goals,
        doubts: np.ndarray,
        scales: np.ndarray,
        most_iterations: int,
        results: Descended,
    ) -> None:
        links = self.links(work)
        for scheme, steps, order in self._groups(work, chosen):
            batch = self._newton_batch(work, scheme, order)
            job = Newton(
                batch=batch,
                plans=work.plans.job,
                links=links,
                gait=self._gait,
                state_count=self.state_count,
                goals=goals,
                doubts=doubts,
                scales=scales,
                most_iterations=most_iterations,
                results=results,
                occupants=_vacant(),
                **working_space(self.sizes, scheme, self.passes(batch.constants, steps)),
            )
            kernel("control.newton.solve")(job)

    def links(self, work: Work) -> np.ndarray:
        return np.full((len(work.plans.nodes), self.control_count), FREE)

    def _newton_batch(self, work: Work, scheme: Scheme, order: np.ndarray) -> Batch:
        return work.rows.batch(scheme.second_order, 1, order)

    def screen(
        self, work: Work, patterns: Patterns, levels: np.ndarray, glimpses: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each plan's row and each pattern of `levels`, the objective; and with `glimpses`, the isolation."""
        lanes, groups = lane_width(), -(-len(levels) // lane_width())
        table, costs = vectors(groups * levels[0].size), np.empty((work.rows.count, groups * lanes))
        isolations = np.empty(costs.shape)
        padded = np.resize(levels, (groups, lanes, levels[0].size))
        table[:] = padded.swapaxes(1, 2).reshape(-1, lanes)
        for scheme, steps, order in self._groups(work, np.ones(work.rows.count, bool)):
            batch = work.rows.batch(scheme.programs, 1, order)._replace(spare=vectors(2))
            job = Screening(
                passes=self.passes(batch.constants, steps),
                forward=scheme.routine(self._COSTING),
                batch=batch,
                plans=work.plans.job,
                patterns=patterns,
                groups=groups,
                levels=table,
                state_count=self.state_count,
                glimpses=glimpses,
                **buffers(**dict.fromkeys(("features", "ranked"), groups * (glimpses * self.state_count + 1))),
                ranks=np.empty(groups * lanes, np.int64),
                costs=costs,
                isolations=isolations,
            )
            kernel("control.starts.screen")(job)
        return costs[:, : len(levels)], isolations[:, : len(levels)]

    def traverse(self, work: Work, goals: Plans, shares: np.ndarray) -> np.ndarray:
        """The objective of each plan when it is moved these shares of the way to its goal."""
        lanes, groups = lane_width(), -(-len(shares) // lane_width())
        table, costs = vectors(groups), np.empty((work.rows.count, groups * lanes))
        table[:] = np.resize(shares, table.shape)
        for scheme, steps, order in self._groups(work, np.ones(work.rows.count, bool)):
            batch = work.rows.batch(scheme.programs, 1, order)
            job = Traverse(
                passes=self.passes(batch.constants, steps),
                forward=scheme.routine(self._COSTING),
                batch=batch,
                plans=work.plans.job,
                goals=goals.job,
                groups=groups,
                shares=table,
                ways=np.empty((steps + 1) * self.control_count),
                costs=costs,
            )
            kernel("control.rivals.traverse")(job)
        return costs[:, : len(shares)]

    def assess(self, work: Work, adjoints: np.ndarray | None = None) -> Assessed:
        """Marks the plans' nodes for remeshing. `adjoints` is given a row for each node, as `Assessment` describes."""
        count, m = work.rows.count, self.control_count
        results = Assessed._make(np.empty((count, m) if name == "bends" else count) for name in Assessed._fields)
        trials = vectors(self.trials.size)
        trials[:] = self.trials.reshape(-1, 1)
        for scheme, steps, order in self._groups(work, np.ones(count, bool)):
            batch = work.rows.batch(scheme.programs, 1, order)
            estimates = Estimates(
                passes=self.passes(batch.constants, steps),
                **buffers(integration_errors=steps + 1, control_errors=steps + 1, step_stiffness=steps + 1),
                trial_count=len(self.trials),
                trials=trials,
                **buffers(
                    leaps=steps + 1, distant_controls=(steps + 1) * m, spare_stages=2 * STAGES * self.state_count
                ),
            )
            job = Assessment(
                estimates=estimates,
                forward=scheme.routine("forward"),
                backward=scheme.routine("backward"),
                estimate=scheme.routine("estimate"),
                leap=kernel("control.passes.leap", scheme.programs).address if len(self.trials) else 0,
                batch=batch,
                plans=work.plans.job,
                constant=int(self._constant),
                results=results,
                state_count=0 if adjoints is None else self.state_count,
                adjoints=0 if adjoints is None else adjoints,
            )
            kernel("control.assessment.assess")(job)
        return results

    def passes(self, constants: np.ndarray, steps: int, slots: int = 0) -> Passes:
        nodes = steps + 1
        points = nodes * self.control_count + slots
        return Passes(
            model=constants,
            steps=steps,
            **buffers(
                mesh=nodes,
                controls=points,
                low=self.control_count,
                high=self.control_count,
                stages=STAGES * nodes * self.state_count,
                objective=1,
                stiffness=1,
                adjoints=nodes * self.state_count,
                gradient=points,
                mesh_gradient=nodes,
                curvature=points,
                least_curvature=points,
            ),
        )

    def _groups(self, work: Work, chosen: np.ndarray) -> Iterator[tuple[Scheme, int, np.ndarray]]:
        """The plans that can share lanes."""
        kinds = np.where(chosen, 2 * work.plans.steps + work.implicit, -1)
        for kind in np.flatnonzero(np.bincount(kinds[chosen])).tolist():
            scheme = self.scheme(bool(kind % 2))
            assert scheme
            yield scheme, kind // 2, np.flatnonzero(kinds == kind)


def _vacant() -> Occupants:
    return Occupants(np.full(lane_width(), -1, np.int64), **buffers(**dict.fromkeys(Occupants._fields[1:], 1)))
