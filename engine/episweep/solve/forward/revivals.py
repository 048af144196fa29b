"""Waves that come back from less than one individual, which a real population could not give."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from episweep.errors import quoted, warn
from episweep.solve.rows import anywhere


class Revival(NamedTuple):
    lineage: str
    rows: int
    depth: float


def revivals(lineages: Sequence[str], troughs: np.ndarray) -> list[Revival]:
    """What passes below 0 is no count."""
    if not anywhere(troughs < 1):
        return []
    deep = (trough[(trough >= 0) & (trough < 1)] for trough in troughs)
    return [Revival(name, len(some), float(some.min())) for name, some in zip(lineages, deep, strict=True) if len(some)]


def warn_of_revivals(found: Iterable[Revival], rows: int) -> None:
    """`found` may have an entry for each part of the rows."""
    totals: dict[str, tuple[int, float]] = {}
    for lineage, count, depth in found:
        before = totals.get(lineage, (0, math.inf))
        totals[lineage] = before[0] + count, min(before[1], depth)
    for lineage, (count, depth) in totals.items():
        which = f"In {count:,} of {rows:,} rows, " if rows > 1 else ""
        low = (f"{depth:.1g}" if depth else "below 1e-300") + (" at worst" if count > 1 else "")
        warn(
            f"{which}{quoted(lineage)} falls to {low} and then grows again. If the states are counts, what follows "
            "rests on less than one individual. Add imported cases, or end the run before that."
        )
