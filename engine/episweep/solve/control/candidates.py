"""What an optimal-control solve aims for, the rows that it is for, and their controls on the way there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from episweep.kernels.control.jobs import CONVERGED, UNSTABLE
from episweep.solve.control.plans import Jumps, Plans
from episweep.solve.rows import Rows, everywhere

# A plan is given up only if it would stay behind after gaining this many times what its estimates allow.
_CAUTION = 3
_POLISHED_GAP = 0.01
# Past this effort, some tenths of a second, a row gets no further starts, and only its few best plans go on.
BUDGET, FEW = 3e6, 3


@dataclass(frozen=True, kw_only=True)
class Aim:
    tolerance: float
    steps: int | None
    constant: bool
    starts: int | None
    polish: bool  # finer meshes and more iterations than the tolerance needs, for smooth plots
    reported: bool  # a single solve, whose rivals and prices are given too
    census: bool  # every local optimum is followed to the end, and not only those that may be the best

    @property
    def gap(self) -> float:
        """The tolerance of a descent."""
        return self.tolerance * (_POLISHED_GAP if self.polish else 1)


@dataclass(frozen=True, kw_only=True)
class Problems:
    """The rows being solved."""

    rows: Rows
    low: np.ndarray  # these three have a column for each control
    high: np.ndarray
    off: np.ndarray
    pins: np.ndarray  # times that every mesh must have as nodes
    baseline: np.ndarray  # the objective at the first start
    negligible: np.ndarray  # the size below which an objective is as good as 0
    kink_ranges: np.ndarray
    effort: np.ndarray  # so far, in explicit steps forward and back. Time would make results differ from run to run

    def take(self, chosen: np.ndarray) -> "Problems":
        parts = {name: part[chosen] for name, part in vars(self).items() if name != "rows"}
        return Problems(rows=self.rows.take(chosen), **parts)

    def jumps(self, row: np.ndarray) -> Jumps:
        """On the pins, and wherever plans for these rows have switches already."""
        low, high = self.low[row], self.high[row]
        return Jumps(
            pins=self.pins[row],
            low=low,
            high=high,
            abrupt=0 * low,
            hopping=0 * row,
            least_leaps=np.full(len(row), np.inf),
        )


@dataclass(frozen=True, kw_only=True)
class Candidates:
    """Plans, any number for a row, and how far each has come. Objectives are minimised; errors are relative."""

    row: np.ndarray
    plans: Plans
    start: np.ndarray  # the number of the first start that led here
    followed: np.ndarray  # whether it has left the mesh that it was laid on
    leapt: np.ndarray  # whether a copy of it has tried its distant controls
    # How it is being solved.
    implicit: np.ndarray
    hard: np.ndarray  # by Newton's method
    blur: np.ndarray  # the share of its range over which each kink is rounded off
    stalls: np.ndarray  # descents that did not converge
    setbacks: np.ndarray  # meshes running that were too coarse
    # The last descent.
    outcome: np.ndarray
    concave: np.ndarray
    iterations: np.ndarray
    residual: np.ndarray
    # What is known of it.
    objective: np.ndarray
    size: np.ndarray  # that errors are relative to
    previous: np.ndarray  # the objective on an earlier mesh
    change: np.ndarray  # from that
    integration_error: np.ndarray
    mesh_error: np.ndarray  # with that of the controls between the nodes
    leap: np.ndarray  # what distant controls would gain
    abrupt: np.ndarray  # for each control, whether the Hamiltonian is not convex in it
    error: np.ndarray
    shortfall: np.ndarray  # 0, unless its constraints cannot be met
    firmness: np.ndarray  # that their penalty came to
    prices: np.ndarray  # for each constraint, once it has been assessed

    @staticmethod
    def fresh(row: np.ndarray, plans: Plans, start: np.ndarray, implicit: np.ndarray) -> "Candidates":
        unknown, none, no = np.full(len(row), np.nan), np.zeros(len(row)), np.zeros(len(row), bool)
        return Candidates(
            row=row,
            plans=plans,
            start=start,
            followed=no,
            leapt=no,
            implicit=implicit,
            hard=no,
            blur=none,
            stalls=none,
            setbacks=none,
            outcome=np.full(len(row), UNSTABLE),
            concave=no,
            iterations=none,
            residual=unknown,
            objective=unknown,
            size=unknown,
            previous=unknown,
            change=unknown,
            integration_error=none,
            mesh_error=none,
            leap=none,
            abrupt=np.zeros((len(row), plans.control_count), bool),
            error=none,
            shortfall=none,
            firmness=none,
            prices=np.zeros((len(row), 0)),
        )

    def __len__(self) -> int:
        return len(self.row)

    @property
    def are_alone(self) -> bool:
        """Whether they are in the order of their rows, and each is its row's only one, as is usual."""
        return everywhere(self.row[1:] > self.row[:-1])

    @property
    def converged(self) -> np.ndarray:
        return self.outcome == CONVERGED

    @property
    @np.errstate(all="ignore")
    def at_best(self) -> np.ndarray:
        """The least objective that each may yet come to."""
        return np.nan_to_num(self.objective - _CAUTION * (self.residual + self.error) * self.size, nan=-np.inf)

    @property
    @np.errstate(all="ignore")
    def at_worst(self) -> np.ndarray:
        return np.nan_to_num(self.objective + self.error * self.size, nan=np.inf, posinf=np.inf)

    def may_be_best(self, margin: np.ndarray | float = 0.0) -> np.ndarray:
        """Of its row, by at least `margin`."""
        return self.at_best + margin <= self.least_in_row(self.at_worst)

    def take(self, chosen: np.ndarray) -> Self:
        if chosen.dtype == bool:
            if chosen.all():
                return self
            chosen = np.flatnonzero(chosen)
        return type(self)(**{name: part[chosen] for name, part in vars(self).items()})

    def where(self, chosen: np.ndarray, other: Self) -> Self:
        """With the findings of `other`, which has the same plans, in place of those of the `chosen`."""
        parts = {name: part for name, part in vars(self).items() if name != "plans"}
        return replace(self, **{name: np.where(chosen, vars(other)[name].T, part.T).T for name, part in parts.items()})

    def joined(self, *others: Self) -> Self:
        parts: Sequence[Self] = [part for part in (self, *others) if len(part)] or [self]
        if len(parts) == 1:
            return parts[0]
        columns = {name: [getattr(part, name) for part in parts] for name in vars(self)}
        plans = Plans.joined(columns.pop("plans"))
        return type(self)(plans=plans, **{name: np.concatenate(column) for name, column in columns.items()})

    def least_in_row(self, values: np.ndarray) -> np.ndarray:
        """For each candidate, the least of `values` among those of its row."""
        if self.are_alone:
            return values.astype(float)
        least = np.full(self.row.max(initial=0) + 1, np.inf)
        np.minimum.at(least, self.row, values.astype(float))
        return least[self.row]

    def rank_in_row(self, values: np.ndarray) -> np.ndarray:
        """From 0 for the least of `values` in each row; NaN comes last."""
        if self.are_alone:
            return np.zeros(len(self), int)
        order, rank = np.lexsort((values, self.row)), np.empty(len(self), int)
        rank[order] = np.arange(len(self)) - np.searchsorted(self.row[order], self.row[order])
        return rank

    def count_in_row(self, mask: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(self.row, mask)[self.row]


Some = TypeVar("Some", bound=Candidates)
