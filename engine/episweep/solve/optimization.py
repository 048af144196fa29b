"""`optimize`: one optimal-control problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from episweep.model.loading import ModelLike, load_model
from episweep.model.outputs import Outputs
from episweep.model.system import HORIZON
from episweep.places import Place
from episweep.solve.evaluator import Evaluator
from episweep.solve.measuring import Measurer
from episweep.solve.rows import screened
from episweep.solve.simulation import DEFAULT_POINTS
from episweep.solve.status import Status, raise_unless_ok
from episweep.solve.tasks import CONTROL_TOLERANCE, FORWARD_TOLERANCE, make_task


@dataclass(frozen=True)
class Solution:
    """A local optimum, with the evidence for it."""

    objective: float
    status: str
    sweeps: int  # on the final mesh
    residual: float  # the Hamiltonian gap, relative to the objective
    error: float  # of the objective, relative, estimated
    table: pd.DataFrame = field(repr=False)  # t, states, controls, adjoint_<state>


def optimize(
    model: ModelLike,
    values: Mapping[str, float] | None = None,
    *,
    tolerance: float = CONTROL_TOLERANCE,
    steps: int | None = None,
    constant: bool = False,
    starts: int | None = None,
) -> Solution:
    """The optimal controls, or with `constant` the best constant ones; the best found from `starts` guesses."""
    loaded = load_model(model)
    settings = {"optimal": True, "tolerance": tolerance, "steps": steps, "constant": constant, "starts": starts}
    task = make_task(loaded, (), values, {"objective": "objective()"}, {**settings, "trajectories": [0]}, Place())
    evaluator, subject = Evaluator(task, polish=True), f"The optimal control of {loaded.name}"
    system, solver = evaluator.system, evaluator.solver
    assert solver
    rows, status = screened(system, dict(task.values), 1)
    raise_unless_ok(status[0], subject)
    *_, best = solver.solve(rows)
    raise_unless_ok(best.status[0], subject)

    times, horizon = best.course.stops[0], rows.values[HORIZON]
    if not task.steps:
        even = np.linspace(0, horizon, DEFAULT_POINTS)
        apart = np.abs(times - even[np.rint(times / even[1]).astype(int)]) > 1e-12 * horizon
        times = np.union1d(even, times[apart])
    measurer = Measurer(Outputs(system, {"objective": "objective()"}, Place(), (), optimal=False), True, times)
    itinerary = measurer.itinerary(rows, best.course)
    measured = measurer.to_tolerance(rows, itinerary, max(min(task.tolerance, FORWARD_TOLERANCE), 1e-10))
    raise_unless_ok(measured.status[0], subject)
    columns = np.column_stack([times, measured.paths[..., 0], solver.steering(rows, itinerary, best)[..., 0]])
    return Solution(
        objective=float(solver.hamiltonian.sign * best.objective[0]),
        status=Status.ok.name,
        sweeps=int(best.sweeps[0]),
        residual=float(best.residual[0]),
        error=float(best.error[0]),
        table=pd.DataFrame(columns, columns=["t", *task.path_columns]),
    )
