"""What is derived for a task: its outputs' formulas and the solvers that they need. Tasks that differ only in their
values or times share it, so a loop over single solves derives nothing twice.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from episweep.model.algebra.graph import Formulas
from episweep.model.derived.hamiltonian import require_control_problem
from episweep.model.derived.outputs import Outputs, parsed_outputs
from episweep.model.derived.system import HORIZON, UNTIL, System
from episweep.solve.batch.task import EVIDENCE, FORWARD_TOLERANCE, Task
from episweep.solve.constrained.ensemble import Ensemble, checked_ensemble
from episweep.solve.constrained.optimiser import ConstrainedOptimiser
from episweep.solve.control.candidates import Aim
from episweep.solve.control.optimiser import Optimiser
from episweep.solve.curves import Curves
from episweep.solve.forward.error_control import Measurer
from episweep.solve.thresholds.endemic import Endemic
from episweep.solve.thresholds.periodic import r0_solver_for


class Solvers:
    """Making them checks the task against its model, and compiles nothing."""

    def __init__(self, task: Task) -> None:
        model, given = task.model, [*task.inputs, *task.fixed]
        self.system = system = System(model)
        self.ensemble = _ensemble(system, task)
        if task.optimal:
            require_control_problem(system)
        taken = ["sample", "status", *task.inputs, *(EVIDENCE if task.optimal else ())]
        expressions = parsed_outputs(system, dict(task.outputs), task.place / "outputs", taken)
        self.outputs = outputs = Outputs(system, expressions, task.optimal)
        if task.scenarios and (outputs.needs_r0 or outputs.endemic):
            raise (task.place / "outputs").error("ask for r0() or endemic(), which are not for scenarios. Use a sweep.")
        self.formulas, self.moments = Formulas(outputs.formulas.values()), Formulas(outputs.moments)
        held = [name for name in model.controls if name in given]
        self.optimiser = self._optimiser(task, held) if task.optimal else None
        runs = outputs.needs_run or bool(task.times)
        if (runs or task.optimal) and not model.horizon and HORIZON not in given and UNTIL not in given:
            raise model.place.error("has no end time. Add horizon = ... above the first table.")
        if task.steps and (runs or task.optimal) and (model.events or (outputs.awaited and not task.optimal)):
            culprit = "the model's events" if model.events else "first_time()"
            raise (task.place / "steps").error(f"gives an even grid, which would step over {culprit}. Leave it out.")
        self.measurer = (
            Measurer(outputs, task.optimal, Curves(model, task.curves, task.place / "plot")) if runs else None
        )
        self.r0_solver = r0_solver_for(model) if outputs.needs_r0 else None
        self.endemic = Endemic(system, outputs.endemic) if outputs.endemic else None

    def _optimiser(self, task: Task, held: list[str]) -> Optimiser:
        aim = Aim(
            tolerance=task.tolerance,
            steps=task.steps,
            constant=task.constant,
            starts=task.starts,
            polish=task.polish and not task.scenarios,
            reported=task.polish,
            census=task.polish or self.outputs.needs_census,
        )
        if not (task.model.is_constrained or task.scenarios):
            return Optimiser(self.system, held, aim)
        if aim.steps:
            raise (task.place / "steps").error(
                "gives an even grid, which constraints, schedules, scenarios, an objective's output and a free "
                "horizon do not work on. Leave it out."
            )
        return ConstrainedOptimiser(self.system, held, aim, self.ensemble)


def _ensemble(system: System, task: Task) -> Ensemble:
    if not (columns := {name: np.array(column) for name, column in task.scenarios}):
        return Ensemble()
    return checked_ensemble(system, task.fixed | columns, len(task.scenarios[0][1]), task.place / "scenarios")


_shared = lru_cache(maxsize=32)(Solvers)


def solvers_for(task: Task) -> Solvers:
    """An ensemble holds its values, so scenarios keep theirs."""
    values = task.values if task.scenarios else tuple((name, 0.0) for name, _ in task.values)
    tolerance = task.tolerance if task.optimal else FORWARD_TOLERANCE
    return _shared(replace(task, values=values, tolerance=tolerance, times=(0.0,) if task.times else ()))
