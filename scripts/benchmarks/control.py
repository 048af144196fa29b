"""The control suite: each sweep against the best form of it in CasADi, with the objective good to 1e-4."""

import itertools
import math
import sys
from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import episweep as es
import numpy as np
import pandas as pd

from scripts.benchmarks.suites.control_peers import Form, Stage, Sweep
from scripts.benchmarks.suites.control_problems import Problem, problems
from scripts.benchmarks.timing import duration, one_core, seconds, table, timed_rows, times
from scripts.checks.workloads import OBJECTIVE

ERROR, PEER_ROWS = 1e-4, 20
_INTERVALS = (5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320)
_SUBSTEPS, _TOLERANCES = (1, 3), (1e-4, 1e-5, 1e-6, 1e-7)
# The first rows show most forms to be too coarse.
_FEW = 4
# episweep is timed on at least so many rows, and on more if they take less than this.
_FEWEST_ROWS, _SECONDS = 256, 1.0


class Outcome(NamedTuple):
    seconds: float
    failed: int
    off: int
    form: Form


def neighbours(design: np.ndarray) -> list[int]:
    """The start of a tour of the rows that always goes on to the nearest, which is what a warm start wants."""
    points = np.log(design) / np.ptp(np.log(design), axis=0)
    tour = [0]
    while len(tour) <= PEER_ROWS:
        distances = np.linalg.norm(points - points[tour[-1]], axis=1)
        distances[tour] = np.inf
        tour.append(int(distances.argmin()))
    return tour


class Trials:
    """A form passes if nine in ten of the rows that it solves are within the error, and it solves most.

    The mesh must suit rows from all over the design. Time is taken along the tour, without its first row and failures.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, design = problem, problem.design.to_numpy()
        chosen = [*range(PEER_ROWS), *neighbours(design)]
        exact = es.evaluate(
            problem.model, problem.design.iloc[chosen], OBJECTIVE, optimal=True, tolerance=1e-6, starts=40
        )
        self._rows, self.truth = design[chosen], exact["cost"].to_numpy()

    def _tried(self, form: Form, part: slice) -> Outcome | None:
        sweep, rows, truth = Sweep(form), self._rows[part], self.truth[part]
        if np.sum(~(np.abs(timed_rows(sweep, rows[:_FEW])[0] / truth[:_FEW] - 1) <= ERROR)) > _FEW / 2:
            return None
        objectives, taken = timed_rows(sweep, rows)
        solved = np.isfinite(objectives)
        off = np.abs(objectives / truth - 1)[solved] > ERROR
        if solved.mean() <= 0.5 or off.mean() > 0.1:
            return None
        return Outcome(taken[1:][solved[1:]].mean(), (~solved).sum(), off.sum(), form)

    def spread(self, form: Form) -> Outcome | None:
        return self._tried(form, slice(PEER_ROWS))

    def toured(self, form: Form) -> Outcome | None:
        return self._tried(form, slice(PEER_ROWS, None))

    def meshes(self) -> Iterator[Form]:
        """The coarsest that passes, for each kind of interval."""
        for linear in (True, False):
            most = max(_INTERVALS)
            for substeps in _SUBSTEPS:
                stage = Stage(self._problem, linear, substeps)
                forms = (Form(stage, n, power) for n in _INTERVALS if n <= most for power in self._problem.gradings)
                if form := next(filter(self.spread, forms), None):
                    most = form.intervals - 1
                    yield form

    def best(self) -> Outcome | None:
        outcomes = []
        for mesh, solver, warm in itertools.product(self.meshes(), ("fatrop", "ipopt"), (True, False)):
            forms = (mesh._replace(solver=solver, warm=warm, tolerance=tolerance) for tolerance in _TOLERANCES)
            outcomes += itertools.islice(filter(None, map(self.toured, forms)), 1)
        for outcome in sorted(outcomes, key=lambda outcome: outcome.seconds):
            if checked := self.spread(outcome.form):
                return checked._replace(form=outcome.form._replace(whole=True))
        return None


def compare(problem: Problem) -> tuple[list[str], np.ndarray]:
    def ours(rows: int, starts: int | None = None) -> pd.Series:
        options = {"optimal": True, "threads": 1, "starts": starts}
        return es.evaluate(problem.model, problem.design[:rows], OBJECTIVE, **options)["cost"]

    trials = Trials(problem)
    assert np.all(np.abs(ours(PEER_ROWS) / trials.truth[:PEER_ROWS] - 1) <= ERROR), problem.name
    peer = trials.best()
    assert peer, f"no form reached the error on {problem.name}"
    rows = min(_FEWEST_ROWS * math.ceil(_SECONDS / seconds(partial(ours, _FEWEST_ROWS))), len(problem.design))
    misses = np.sum(~(np.abs(ours(rows, 1) / ours(rows) - 1) <= 2 * ERROR))
    rounds = [
        [
            *(seconds(partial(ours, rows, starts)) / rows for starts in (None, 1)),
            (trials.toured(peer.form) or peer).seconds,
        ]
        for _ in range(3)
    ]
    *own, theirs = np.min(rounds, axis=0)
    ratios = np.divide(theirs, own)
    cells = [str(peer.form), f"{peer.failed} and {peer.off}", duration(theirs), duration(own[0]), *map(times, ratios)]
    return [problem.name, *cells, f"{misses} of {rows:,}"], ratios


def lines(names: list[str]) -> Iterator[list[str]]:
    ratios = []
    for problem in problems():
        if not names or problem.name.strip("`") in names:
            line, ratio = compare(problem)
            ratios.append(ratio)
            yield line
    yield ["geometric mean", "", "", "", "", *(times(geometric_mean(column)) for column in np.transpose(ratios)), ""]


if __name__ == "__main__":
    one_core()
    header = ["problem", "CasADi's best form", f"failed and off, of {PEER_ROWS}", "its row", "episweep's", "ratio"]
    header += ["with `starts=1`", "which then misses"]
    table("The control suite", header, lines(sys.argv[1:]))
