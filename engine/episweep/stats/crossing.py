"""A design as the cross of its factors, so that a huge grid never exists whole."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Factor:
    """Columns that move together: one axis of a grid, or a whole hypercube."""

    columns: Columns
    length: int


@dataclass(frozen=True)
class Design:
    """Every combination of the factors' rows, the last factor changing fastest."""

    factors: tuple[Factor, ...]

    @property
    def names(self) -> list[str]:
        return [name for factor in self.factors for name in factor.columns]

    @property
    def length(self) -> int:
        return math.prod(factor.length for factor in self.factors)

    @property
    def stored_numbers(self) -> int:
        return sum(factor.length * len(factor.columns) for factor in self.factors)

    def rows(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        columns: dict[str, np.ndarray] = {}
        for factor in reversed(self.factors):
            positions, own = np.divmod(positions, max(factor.length, 1))
            columns |= {name: column[own] for name, column in factor.columns.items()}
        return {name: columns[name] for name in self.names}

    def digest(self) -> str:
        digest = hashlib.sha256(repr([(list(factor.columns), factor.length) for factor in self.factors]).encode())
        for factor in self.factors:
            for column in factor.columns.values():
                digest.update(np.ascontiguousarray(column).data)
        return digest.hexdigest()
