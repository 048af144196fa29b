"""Which of a row's plans are the same optimum."""

from dataclasses import replace

import numpy as np

from episweep.solve.control.candidates import Candidates, Problems, Some
from episweep.solve.control.improvement import Improver
from episweep.solve.control.plans import distances
from episweep.solve.control.starts import modest_reach

# Two plans are the same if they differ by this share of what they do, which is at least the second of a modest effort.
_SAME, _NO_EFFORT = 0.03, 1e-3
# Shares of the way from an optimum to a better one at which a ridge is looked for.
_ON_THE_WAY = np.array([0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8])


def ranked(candidates: Some) -> Some:
    """By row, and within it from the surest to be good. Those of unknown cost come last."""
    if candidates.are_alone:
        return candidates
    return candidates.take(np.lexsort((candidates.start, candidates.at_worst, candidates.row)))


def leaders(row: np.ndarray) -> np.ndarray:
    """For each item of sorted rows, the position of its row's first."""
    heads = np.arange(len(row))
    heads[1:] *= row[1:] != row[:-1]
    return np.maximum.accumulate(heads)


def without_repeats(problems: Problems, candidates: Some) -> Some:
    """Ranked. A plan that is close to a better one is dropped, and that one inherits its history."""
    candidates = ranked(candidates)
    if candidates.are_alone:
        return candidates
    kept, start, concave = np.ones(len(candidates), bool), candidates.start.copy(), candidates.concave.copy()
    left = np.flatnonzero(np.isfinite(candidates.objective))
    while len(left):
        leader = left[leaders(candidates.row[left])]
        leader, left = leader[leader != left], left[leader != left]
        same = _are_close(problems, candidates, leader, left) if len(left) else np.zeros(0, bool)
        kept[left[same]] = False
        np.minimum.at(start, leader[same], start[left[same]])
        concave[leader[same & concave[left]]] = True
        left = left[~same]
    return replace(candidates, start=start, concave=concave).take(kept)


def _are_close(problems: Problems, candidates: Candidates, these: np.ndarray, those: np.ndarray) -> np.ndarray:
    row = candidates.row[these]
    widths, off = problems.high[row] - problems.low[row], problems.off[row]
    weights = np.divide(1, widths, out=np.zeros(widths.shape), where=widths > 0)
    distance, effort = distances(candidates.plans[these], candidates.plans[those], off, weights)
    return distance <= _SAME * (effort + _NO_EFFORT * (weights * np.minimum(widths, modest_reach(off))).sum(axis=1))


def behind_ridges(improver: Improver, problems: Problems, ranked: Candidates, asked: np.ndarray) -> np.ndarray:
    """Whether each of the plans `asked` about costs more somewhere on the straight way to each better one.

    One that does not lies in the same valley, though its floor be too flat for the descents to have met.
    """
    leader = leaders(ranked.row)
    rank, distinct = (np.arange(len(ranked)) - leader) * asked, np.ones(len(ranked), bool)
    if rank.any():
        worse = np.arange(len(ranked)).repeat(rank)
        better = leader[worse] + np.arange(len(worse)) - (np.cumsum(rank) - rank)[worse]
        work = improver.work(problems, ranked.take(worse))
        costs = improver.method.traverse(work, ranked.plans[better], _ON_THE_WAY)
        distinct[worse[(costs <= (costs[:, 0] + improver.ridge * ranked.size[worse])[:, None]).all(axis=1)]] = False
    return distinct
