"""What episweep raises and warns of."""

import difflib
import inspect
import unicodedata
import warnings
from collections.abc import Iterable

RESUME = "Finished parts are kept: run the same command again, without --overwrite, to resume."


class InputError(ValueError):
    """A file, value or argument that cannot be used. The message says where it is and what to do."""


class SolveError(RuntimeError):
    """A single solve failed. `status` is what a row of a batch would have been given."""

    def __init__(self, message: str, status: str = "") -> None:
        super().__init__(message)
        self.status = status


class RunError(RuntimeError):
    """The surroundings failed a run: a full disk, a lost cluster."""


class EpisweepWarning(UserWarning):
    """The result stands, but may not mean what the user takes it to mean."""


def warn(message: str) -> None:
    """The warning points at the user's own call."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("episweep", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EpisweepWarning, stacklevel=level)


def quoted(text: object, longest: int = 80) -> str:
    """Users' text for a message: short, and free of characters that would drive a terminal."""
    if not (shown := str(text)[: longest + 1]).isprintable():
        shown = "".join(c if c.isprintable() else " " for c in shown)
    return f'"{shown}"' if len(shown) <= longest else f'"{shown[:longest]}..."'


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest of `known`, or lists them."""

    def folded(text: object) -> str:
        return unicodedata.normalize("NFKC", str(text)[:100]).casefold()

    choices = [str(choice) for choice in known]
    by_folded = {folded(choice): choice for choice in reversed(choices)}
    if nearest := difflib.get_close_matches(folded(name), by_folded, n=1):
        return f"Did you mean {quoted(by_folded[nearest[0]])}?"
    if not choices:
        return "Remove it."
    return f"Choose from: {', '.join(choices[:25])}{', ...' if len(choices) > 25 else ''}."
