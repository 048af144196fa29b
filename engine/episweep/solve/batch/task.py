"""What to compute for each row, checked once and small enough to send to a worker."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from episweep import limits
from episweep.errors import quoted
from episweep.model.loading import Model
from episweep.places import Place
from episweep.solve.values import checked_times, checked_values

FORWARD_TOLERANCE, CONTROL_TOLERANCE = 1e-6, 1e-4
EVIDENCE = ("sweeps", "residual", "error")
SETTINGS = ("optimal", "tolerance", "steps", "constant", "starts", "trajectories")


@dataclass(frozen=True)
class Task:
    model: Model
    inputs: tuple[str, ...]
    values: tuple[tuple[str, float], ...]
    outputs: tuple[tuple[str, str], ...]
    optimal: bool
    tolerance: float
    steps: int | None
    constant: bool
    starts: int | None
    times: tuple[float, ...]
    place: Place = field(compare=False)
    polish: bool = False  # solve an optimum further than the tolerance needs, for smooth plots
    scenarios: tuple[tuple[str, tuple[float, ...]], ...] = ()  # columns. One plan is for all, and results are means
    curves: tuple[str, ...] = ()  # expressions to keep along a trajectory, after its other columns
    nominal: tuple[tuple[str, float], ...] = ()  # what the scenarios' names would be without them, if not the model's

    @cached_property
    def output_names(self) -> list[str]:
        """A key of `outputs` that has an index gives one for each member."""
        return list(self.model.arrays.by_element(dict(self.outputs), self.place / "outputs"))

    @property
    def fixed(self) -> dict[str, float]:
        """With the first of any scenarios, which stands for them in what they must share."""
        return dict(self.values) | {name: column[0] for name, column in self.scenarios}

    @property
    def result_columns(self) -> list[str]:
        return self.output_names + list(EVIDENCE if self.optimal else ())

    @property
    def path_columns(self) -> list[str]:
        states = list(self.model.states)
        steering = [*self.model.controls, *(f"adjoint_{name}" for name in states)] if self.optimal else []
        return [*states, *steering, *self.curves]


def make_task(
    model: Model, inputs: Iterable[str], values: Any, outputs: Any, settings: Mapping[str, Any], place: Place
) -> Task:
    """`inputs` are the names that vary by row and have passed `check_names`; `settings` has keys of SETTINGS."""
    inputs = tuple(inputs)
    settings = {key: value for key, value in settings.items() if value is not None}
    constant, optimal = (
        settings.get(key, False) is not False and (place / key).flag(settings[key]) for key in ("constant", "optimal")
    )
    optimal = optimal or constant
    if "starts" in settings and not optimal:
        raise (place / "starts").error("is for optimal control. Set optimal to true, or leave it out.")
    tolerance = CONTROL_TOLERANCE if optimal else FORWARD_TOLERANCE
    if "tolerance" in settings:
        tolerance = (place / "tolerance").number(settings["tolerance"])
    if not limits.TIGHTEST_TOLERANCE <= tolerance < 1:
        raise (place / "tolerance").error(
            f"of {tolerance:g} cannot be reached in double precision, or means nothing. "
            f"Give a relative error from {limits.TIGHTEST_TOLERANCE:g} to below 1."
        )
    most_steps = limits.CONTROL_STEPS if optimal else limits.STEPS
    fixed = {} if values is None else checked_values(model, values, place / "values", inputs)
    times = (
        checked_times(settings["trajectories"], place / "trajectories").tolist() if "trajectories" in settings else ()
    )
    at = place / "outputs"
    task = Task(
        model=model,
        inputs=inputs,
        values=tuple(fixed.items()),
        outputs=tuple((name, (at / name).text(text)) for name, text in at.table(outputs).items()),
        optimal=optimal,
        tolerance=tolerance,
        steps=(place / "steps").integer(settings["steps"], 1, most_steps) if "steps" in settings else None,
        constant=constant,
        starts=(place / "starts").integer(settings["starts"], 1, limits.STARTS) if "starts" in settings else None,
        times=tuple(times),
        place=place,
    )
    require_distinct(["sample", *inputs, *(EVIDENCE if optimal else ()), "status"], place)
    if task.times:
        require_distinct(["sample", "t", *task.path_columns], place)
    return task


def require_distinct(columns: list[str], place: Place) -> None:
    if len(set(columns)) < len(columns):
        clash = next(name for name, count in Counter(columns).items() if count > 1)
        raise place.error(f"would have two columns named {quoted(clash)}. Rename it in the model.")
