"""The forward suite: final states against heyoka, diffrax and CVODE, each in its best form, at one achieved error."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import episweep as es
import numpy as np

from scripts.benchmarks.suites import forward_peers as peers
from scripts.benchmarks.suites.forward_peers import Form, Solver
from scripts.benchmarks.suites.forward_problems import Problem, problems, two_dose
from scripts.benchmarks.timing import best_times, duration, one_core, seconds, table, times

ERROR, CHECKED_ROWS = 1e-6, 256
# A solver is timed on as many rows as take about this long. A few rows show most tolerances to be too loose.
_SECONDS, _FEW = 0.3, 32
_LANES = (8, 16, 32)
_PEERS = ("heyoka", "diffrax", "CVODE")


class Setting(NamedTuple):
    seconds: float  # a row, roughly
    solver: Solver
    tolerance: float


def error_of(problem: Problem, solver: Solver, truth: np.ndarray) -> float:
    found = np.asarray(solver(len(truth)))[: len(truth)]
    return float((np.abs(found - truth) / (np.abs(truth) + problem.floor)).max())


def reference(problem: Problem) -> np.ndarray:
    solver = peers.cvode(problem, True, "dense")(1e-13) if problem.kind == "stiff" else peers.heyoka(problem, 8, 1e-20)
    return solver(CHECKED_ROWS)


class Tuning:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._truth = problem, reference(problem)

    def loosest(self, form: Form, exponents: Iterable[float]) -> list[Setting]:
        """The first tolerance at which no state of any row is more than ERROR off, if there is one."""
        for tolerance in (10.0**-exponent for exponent in exponents):
            solver = form(tolerance)
            if all(error_of(self._problem, solver, self._truth[:rows]) <= ERROR for rows in (_FEW, CHECKED_ROWS)):
                return [Setting(seconds(partial(solver, CHECKED_ROWS)) / CHECKED_ROWS, solver, tolerance)]
        return []

    def episweep(self) -> list[Setting]:
        return self.loosest(partial(peers.episweep, self._problem), np.arange(2, 8, 0.25))

    def heyoka(self) -> list[Setting]:
        """Its order, and with that its compiled code, changes with each 0.87 of a decade."""
        first, *others = (partial(peers.heyoka, self._problem, lanes) for lanes in _LANES)
        if self._problem.kind == "stiff" or not (found := self.loosest(first, np.arange(4, 19, 0.87))):
            return []
        return found + [one for form in others for one in self.loosest(form, [-np.log10(found[0].tolerance)])]

    def diffrax(self) -> list[Setting]:
        methods = ("Kvaerno5",) if self._problem.kind == "stiff" else ("Tsit5", "Dopri8")
        batch = CHECKED_ROWS // (8 if self._problem.kind == "large" else 1)
        forms = (peers.diffrax(self._problem, method, batch) for method in methods)
        return [one for form in forms for one in self.loosest(form, np.arange(4, 13, 0.5))]

    def cvode(self) -> list[Setting]:
        choices = [(True, "dense"), (True, "klu")] if self._problem.kind == "stiff" else [(False, "dense")]
        choices += [(True, "dense")] * (self._problem.kind == "switched")
        forms = (peers.cvode(self._problem, *choice) for choice in choices)
        return [one for form in forms for one in self.loosest(form, np.arange(6, 13, 0.5))]


def per_row(problem: Problem, sides: list[list[Setting]]) -> list[float]:
    """The best of each side's settings; infinite if it has none."""
    settings = [(side, setting) for side, some in enumerate(sides) for setting in some]
    most = len(problem.design) // CHECKED_ROWS
    rows = [CHECKED_ROWS * int(np.clip(_SECONDS / (one.seconds * CHECKED_ROWS), 1, most)) for _, one in settings]
    taken = best_times([partial(one.solver, count) for (_, one), count in zip(settings, rows, strict=True)], 3)
    best = np.full(len(sides), np.inf)
    np.minimum.at(best, [side for side, _ in settings], np.divide(taken, rows))
    return list(best)


def lines(names: list[str]) -> Iterator[list[str]]:
    ratios = []
    for problem in (problem for problem in problems() if not names or problem.name in names):
        tuning = Tuning(problem)
        sides = [tuning.episweep(), tuning.heyoka(), tuning.diffrax(), tuning.cvode()]
        assert sides[0], f"no tolerance reached the error on {problem.name}"
        own, *theirs = per_row(problem, sides)
        ratios.append(min(theirs) / own)
        cells = (duration(time) if time < np.inf else "" for time in (own, *theirs))
        described = problem.name, problem.kind, len(problem.model.states), f"{sides[0][0].tolerance:.0e}"
        yield [*described, *cells, times(ratios[-1])]
    yield ["geometric mean", *[""] * 7, times(geometric_mean(ratios))]


def at_nominal_tolerances() -> Iterator[list[str]]:
    problem = two_dose()
    truth, ours = reference(problem), peers.episweep(problem, None)
    batches = [Setting(1e-9, peers.heyoka(problem, lanes, 1e-6), 1e-6) for lanes in _LANES]
    own, theirs = per_row(problem, [[Setting(1e-9, ours, 1e-6)], batches])
    yield ["episweep", f"{error_of(problem, ours, truth):.1e}", duration(own), ""]
    yield ["heyoka", f"{error_of(problem, batches[0].solver, truth):.1e}", duration(theirs), times(theirs / own)]


if __name__ == "__main__":
    one_core()
    warnings.simplefilter("ignore", es.EpisweepWarning)
    header = ["problem", "kind", "states", "tolerance", "episweep", *_PEERS, "ratio to the best"]
    table("The forward suite", header, lines(sys.argv[1:]))
    header = ["solver", "error", "time a row", "episweep is faster"]
    table("`measles-two-dose` with both tolerances at 1e-6", header, at_nominal_tolerances())
