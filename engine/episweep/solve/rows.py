"""The values of a block of rows, and how they are handed to a kernel."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from episweep.kernels.compilation.programs import Programs
from episweep.kernels.jobs import Batch, Table, constants_table
from episweep.model.derived.system import DURATION, System
from episweep.solve.status import Status


@dataclass(frozen=True)
class Rows:
    """`values` holds, by leaf label, a column or else one number that all rows share."""

    values: Mapping[Any, Any]
    count: int
    _constants: dict[Programs, tuple[np.ndarray, ...]] = field(default_factory=dict, init=False, repr=False)

    def take(self, chosen: np.ndarray) -> "Rows":
        """The rows at these increasing positions."""
        return self if len(chosen) == self.count else self.at(chosen)

    def at(self, chosen: np.ndarray) -> "Rows":
        """The rows at these positions, in any order and with repeats."""
        return Rows({key: v[chosen] if is_column(v) else v for key, v in self.values.items()}, len(chosen))

    def given(self, values: Mapping[Any, Any]) -> "Rows":
        """With these values too."""
        return Rows({**self.values, **values}, self.count) if values else self

    def column(self, label: Any) -> np.ndarray:
        """Not to be written to."""
        value = self.values[label]
        return value if is_column(value) else np.full(self.count, value)

    def batch(self, programs: Programs, spare: int, order: np.ndarray | None = None) -> Batch:
        if programs not in self._constants:
            self._constants[programs] = self._split(programs.constants(self.values))
        shared, slots, varied = self._constants[programs]
        constants, room = constants_table(programs.slots, programs.tallest, spare)
        constants[: len(shared)] = shared
        order = np.arange(self.count) if order is None else order
        return Batch(
            rows=len(order),
            order=order,
            constants=constants,
            varied=Table(varied, row_stride=1, item_stride=self.count),
            varied_count=len(slots),
            varied_slots=slots,
            spare=room,
        )

    @staticmethod
    def _split(values: list[Any]) -> tuple[np.ndarray, ...]:
        """The values that all rows share, with 0 for the others; where those others are; and their columns."""
        columns = {slot: value for slot, value in enumerate(values) if is_column(value)}
        shared = np.array([0.0 if slot in columns else value for slot, value in enumerate(values)])
        return shared[:, None], np.array(list(columns), np.int64), np.array(list(columns.values()), float)


def is_column(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0


def anywhere(mask: Any) -> bool:
    """For a few rows this takes a quarter of the time of `any`."""
    return bool(np.count_nonzero(mask))


def everywhere(mask: Any) -> bool:
    return np.count_nonzero(mask) == mask.size if is_column(mask) else bool(mask)


def screened(system: System, given: Mapping[str, Any], count: int) -> tuple[Rows, np.ndarray]:
    """The rows with all that follows from `given`, and a status that is ok for those fit to solve."""
    values = system.resolve(given)
    known, valid = _all_finite(given.values()), values.get(DURATION, 1.0) > 0
    for fails in system.unmet(values):
        valid = valid & ~fails
    valid = valid & _all_finite(value for label, value in values.items() if is_column(value) and label not in given)
    for name in system.bounds:
        valid = valid & (values["low", name] <= values["held", name]) & (values["held", name] <= values["high", name])
    status = np.zeros(count, np.int8)
    if not everywhere(known & valid):
        status[:] = np.where(known, np.where(valid, Status.ok, Status.invalid_input), Status.nan_input)
    return Rows(values, count), status


def _all_finite(values: Iterable[Any]) -> Any:
    finite: Any = True
    for value in values:
        finite = finite & (np.isfinite(value) if is_column(value) else math.isfinite(value))
    return finite
