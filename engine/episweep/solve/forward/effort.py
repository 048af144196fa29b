"""Rows that take about as many steps share a batch, so that few lanes wait. No result depends on the order."""

from typing import Any

import numpy as np

from episweep.solve.rows import Rows, is_column

# Rows are sorted within windows whose values stay in the processor's cache.
_FEWEST_SORTED, _WINDOW = 16, 1024
# A forecast pays for itself in blocks of this many rows, and is fitted to about so many of them.
_FEWEST_ROWS, _SAMPLE, _MOST_COLUMNS = 4096, 256, 24


def by_effort(steps: np.ndarray) -> np.ndarray | None:
    if len(steps) <= _FEWEST_SORTED:
        return None
    keys = np.minimum(steps, 65535).astype(np.uint16)
    return np.concatenate([i + np.argsort(keys[i : i + _WINDOW], kind="stable") for i in range(0, len(keys), _WINDOW)])


class Forecast:
    """Orders a block's first run, by a linear fit of the steps that an earlier block took to its values."""

    def __init__(self) -> None:
        self._slopes: dict[Any, float] = {}

    def order(self, rows: Rows) -> np.ndarray | None:
        if not self._slopes or rows.count < _FEWEST_ROWS:
            return None
        with np.errstate(all="ignore"):
            effort = sum((slope * rows.values[label] for label, slope in self._slopes.items()), np.zeros(rows.count))
            return by_effort((effort - effort.min()) * (255 / np.ptp(effort)))

    def learn(self, rows: Rows, steps: np.ndarray) -> None:
        if self._slopes or rows.count < _FEWEST_ROWS:
            return
        labels = [label for label, value in rows.values.items() if is_column(value)][:_MOST_COLUMNS]
        some = slice(None, None, rows.count // _SAMPLE)
        columns = np.column_stack([np.ones_like(steps[some]), *(rows.values[label][some] for label in labels)])
        sizes = np.abs(columns).max(axis=0) + 1e-300
        if np.isfinite(sizes).all():
            slopes = np.linalg.lstsq(columns / sizes, np.log1p(steps[some]), rcond=1e-9)[0] / sizes
            self._slopes = dict(zip(labels, slopes[1:], strict=True))
