"""What to compute for each row, checked once and small enough to send to a worker."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from episweep import limits
from episweep.errors import quoted, suggestion
from episweep.model.definition import Model
from episweep.model.syntax import composed
from episweep.model.system import HORIZON, System, initial_label
from episweep.places import Place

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

    @property
    def result_columns(self) -> list[str]:
        return [name for name, _ in self.outputs] + list(EVIDENCE if self.optimal else ())

    @property
    def path_columns(self) -> list[str]:
        states = list(self.model.states)
        return states + ([*self.model.controls, *(f"adjoint_{name}" for name in states)] if self.optimal else [])


def make_task(
    model: Model, inputs: Iterable[str], values: Any, outputs: Any, settings: Mapping[str, Any], place: Place
) -> Task:
    """`inputs` are the names that vary by row and have passed `check_names`; `settings` has keys of SETTINGS."""
    inputs = tuple(inputs)
    settings = {key: value for key, value in settings.items() if value is not None}
    constant = (place / "constant").flag(settings.get("constant", False))
    optimal = (place / "optimal").flag(settings.get("optimal", False)) or constant
    if "starts" in settings and not optimal:
        raise (place / "starts").error("is for optimal control. Set optimal to true, or leave it out.")
    tolerance = (place / "tolerance").number(
        settings.get("tolerance", CONTROL_TOLERANCE if optimal else FORWARD_TOLERANCE)
    )
    if not limits.TIGHTEST_TOLERANCE <= tolerance < 1:
        raise (place / "tolerance").error(
            f"of {tolerance:g} cannot be reached in double precision, or means nothing. "
            f"Give a relative error from {limits.TIGHTEST_TOLERANCE:g} to below 1."
        )
    most_steps = limits.CONTROL_STEPS if optimal else limits.STEPS
    fixed = checked_values(model, values, place / "values", inputs)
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
        times=tuple(checked_times(settings.get("trajectories", ()), place / "trajectories").tolist()),
        place=place,
    )
    tables = [["sample", *inputs, *(EVIDENCE if optimal else ()), "status"]]
    for columns in tables + ([["sample", "t", *task.path_columns]] if task.times else []):
        if clash := next((name for name in columns if columns.count(name) > 1), None):
            raise place.error(f"would have two columns named {quoted(clash)}. Rename it in the model.")
    return task


def check_names(model: Model, names: Iterable[Any], place: Place) -> None:
    known = [*model.parameters, *model.states, *model.controls, HORIZON]
    for name in names:
        if name in model.definitions:
            raise place.error(
                f"has {quoted(name)}, which is a definition. Set what it is made of, or move it to [parameters]."
            )
        if name not in known:
            raise place.error(
                f"has {quoted(name)}, which is not a parameter, state or control of {model.name}. "
                + suggestion(name, known)
            )


def checked_values(model: Model, values: Any, place: Place, varied: Iterable[str] = ()) -> dict[str, float]:
    """Single values, checked so that a mistake is an error that names it rather than a status."""
    if hasattr(values, "to_dict"):
        values = values.to_dict()
    given = {composed(name): value for name, value in place.table({} if values is None else values).items()}
    check_names(model, given, place)
    given = {name: (place / name).number(value) for name, value in given.items()}
    if twice := [name for name in varied if name in given]:
        raise (place / twice[0]).error("is also varied. Either fix it or vary it.")
    if given.get(HORIZON, 1) <= 0:
        raise (place / HORIZON).error("must be positive, since time starts at 0.")
    if not given:
        return given
    resolved = System(model).resolve(given | dict.fromkeys(varied, np.nan))
    for name in model.controls:
        low, high = resolved["low", name], resolved["high", name]
        if low > high:
            raise place.error(f"reverse the bounds of {quoted(name)}, to [{low:g}, {high:g}]. Change them.")
        if name in given and (given[name] < low or given[name] > high):
            raise (place / name).error(f"is outside the control's bounds. Give a value from {low:g} to {high:g}.")
    for name in () if varied else (*model.parameters, *model.states):
        if not np.isfinite(value := resolved[initial_label(name) if name in model.states else name]):
            raise place.error(f"make {quoted(name)} come to {value}. Change them.")
    return given


def checked_times(times: Any, place: Place) -> np.ndarray:
    try:
        array = np.atleast_1d(np.asarray(times, float))
    except (TypeError, ValueError):
        raise place.error("must be a list of numbers.") from None
    if array.ndim != 1 or len(array) > limits.TIMES or not np.all(np.isfinite(array) & (array >= 0)):
        raise place.error(f"must be a flat list of up to {limits.TIMES:,} finite times, none below 0.")
    return array
