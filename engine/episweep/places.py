"""Where a value came from, and the checks that blame that place when the value is wrong."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from episweep.errors import InputError, quoted, suggestion

KeyPath = tuple[str, ...]


@dataclass(frozen=True)
class Place:
    """A key of a file, or an argument of a function when `file` is empty."""

    file: str = ""
    path: KeyPath = ()
    lines: Mapping[KeyPath, int] = field(default_factory=dict, compare=False, repr=False)
    # Where arithmetic may stand for a number, this works it out.
    calculator: Callable[[str, "Place"], float] | None = field(default=None, compare=False, repr=False)

    def __truediv__(self, key: object) -> "Place":
        return Place(self.file, (*self.path, quoted(key)[1:-1]), self.lines, self.calculator)

    def __str__(self) -> str:
        prefixes = (self.path[:length] for length in range(len(self.path), 0, -1))
        line = next((f":{self.lines[prefix]}" for prefix in prefixes if prefix in self.lines), "")
        origin = f"{self.file}{line}:" if self.file else ""
        return f"{origin} {'.'.join(self.path)}".strip()

    def error(self, complaint: str) -> InputError:
        return InputError(f"{self} {complaint}".strip())

    def table(self, value: Any, keys: Collection[str] | None = None, required: Iterable[str] = ()) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise self.error(f"must be a table of names and values, not {_described(value)}.")
        for key in value:
            if not isinstance(key, str):
                raise self.error(f"has the key {quoted(key)}, which is not text. Use names as keys.")
            if keys is not None and key not in keys:
                raise (self / key).error(f"is not a known key. {suggestion(key, keys)}")
        for key in required:
            if key not in value:
                raise self.error(f'lacks "{key}". Add it.')
        return dict(value)

    def items(self, value: Any) -> list[Any]:
        if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
            raise self.error(f"must be a list in square brackets, not {_described(value)}.")
        return list(value)

    def text(self, value: Any) -> str:
        if not isinstance(value, str):
            raise self.error(f"must be text in quotes, not {_described(value)}.")
        return value

    def choice(self, value: Any, choices: Collection[str]) -> str:
        if self.text(value) not in choices:
            raise self.error(f"cannot be {quoted(value)}. {suggestion(value, choices)}")
        return str(value)

    def choices(self, value: Any, choices: Collection[str]) -> list[str]:
        """One of `choices`, or a list of them."""
        listed = [value] if isinstance(value, str) else self.items(value)
        return list(dict.fromkeys(self.choice(item, choices) for item in listed))

    def flag(self, value: Any) -> bool:
        if not _is_flag(value):
            raise self.error(f"must be true or false, not {_described(value)}.")
        return bool(value)

    def _calculated(self, value: Any) -> Any:
        return self.calculator(value, self) if self.calculator and isinstance(value, str) else value

    def number(self, value: Any) -> float:
        value = self._calculated(value)
        if _is_flag(value) or not isinstance(value, Real):
            raise self.error(f"must be a number, not {_described(value)}.")
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if not math.isfinite(number):
            raise self.error(f"must be a finite number, not {number}.")
        return number

    def integer(self, value: Any, low: int, high: int) -> int:
        value = self._calculated(value)
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if _is_flag(value) or not whole or not low <= value <= high:
            raise self.error(f"must be a whole number from {low:,} to {high:,}, not {_described(value)}.")
        return int(value)

    def interval(self, value: Any) -> tuple[float, float]:
        ends = self.items(value)
        if len(ends) != 2:
            raise self.error(f"must be [low, high], but has {len(ends)} entries.")
        low, high = map(self.number, ends)
        if low > high:
            raise self.error(f"has its bounds reversed. Write [{high:g}, {low:g}].")
        return low, high


def argument(name: str) -> Place:
    return Place(path=(name,))


def _is_flag(value: Any) -> bool:
    return type(value).__name__ == "bool"  # NumPy's too, without importing it


def _described(value: Any) -> str:
    if isinstance(value, str):
        return f"the text {quoted(value)}"
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, list | tuple):
        return "a list"
    if isinstance(value, int) and abs(value) > 1e30:
        return "a number of over 30 digits"
    return str(value) if value is None or isinstance(value, Real) else f"a {type(value).__name__}"
