"""One row with its trajectory: what `simulate`, `optimize` and the cases of a study are."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from episweep.errors import quoted, warn
from episweep.model.derived.system import DURATION, HORIZON, START, shared_system
from episweep.model.loading import Model
from episweep.solve.batch.driver import Results, driver_for
from episweep.solve.batch.frames import trajectory_frame
from episweep.solve.batch.task import Task, require_distinct
from episweep.solve.constrained.account import Account
from episweep.solve.forward.itinerary import Course
from episweep.solve.status import MEANINGS, NAMES, WITH_OUTPUTS, Status, raise_unless_ok

EVEN_TIMES = 201


@dataclass(frozen=True)
class Solved:
    row: dict[str, float]  # the task's result columns
    table: pd.DataFrame  # t, then the task's path columns
    status: str
    rivals: tuple["Solved", ...]
    account: Account | None

    def constraints(self, model: Model) -> pd.DataFrame:
        account, index = self.account, pd.Index(model.constraints if self.account else (), name="constraint", dtype=str)
        columns = np.column_stack([account.values, account.bounds, account.prices]) if account else np.empty((0, 3))
        return pd.DataFrame(columns, index, ["value", "bound", "price"])


def times_at(task: Task, shares: np.ndarray) -> np.ndarray:
    """These shares of the way through the run. If it has no end, the driver reports that."""
    values = shared_system(task.model).resolve(task.fixed)
    return np.where(shares == 1, values.get(HORIZON, 0.0), values[START] + shares * values.get(DURATION, 0.0))


def with_trajectory(task: Task, times: np.ndarray | None = None) -> Task:
    """`task` with its trajectory kept, by default at even times, and any optimum polished."""
    if task.optimal:
        require_distinct(["t", *task.path_columns], task.place)
    if times is None:
        values = shared_system(task.model).resolve(task.fixed)
        times = np.linspace(values[START], values.get(HORIZON, 0.0), EVEN_TIMES)
    return replace(task, times=tuple(times.tolist()), polish=task.optimal)


def solve_case(task: Task, subject: str, guess: Course | None = None) -> Solved:
    """`subject` begins the message of a failure."""
    driver = driver_for(task)
    driver.compile_ahead()
    results = driver.single(guess)
    if (status := Status(results.status[0])) in WITH_OUTPUTS[1:]:
        names = [
            quoted(name) for name, value in zip(task.output_names, results.values, strict=False) if np.isnan(value)
        ]
        lack = "There is no value for" if status == Status.never else "The optimum does not determine"
        warn(f"{lack} {', '.join(names)}: {MEANINGS[status]}.")
    else:
        raise_unless_ok(results.status[0], subject, "".join(results.advice or ()))
    driver.caution(driver.revivals(results), 1)
    return _solved(driver.task, results)


def _solved(task: Task, results: Results) -> Solved:
    return Solved(
        row=dict(zip(task.result_columns, results.values[:, 0].tolist(), strict=True)),
        table=trajectory_frame(task, results),
        status=NAMES[results.status[0]],
        rivals=tuple(_solved(task, rival) for rival in results.rivals),
        account=results.account,
    )
