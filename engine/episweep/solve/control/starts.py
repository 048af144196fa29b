"""Where a row's starts are laid: a mesh that suits them all, cells of time, and how far the controls reach."""

from dataclasses import dataclass, replace

import numpy as np

from episweep.kernels.compilation.cache import kernel
from episweep.kernels.control.jobs import Patterns, Starting
from episweep.model.derived.system import DURATION
from episweep.solve.control.candidates import Problems
from episweep.solve.control.objective import Rough, TrueObjective
from episweep.solve.control.patterns import CELLS
from episweep.solve.control.plans import Plans, remeshed
from episweep.solve.forward.itinerary import Course

# Where the first rough run is looked at, as shares of the horizon. The others stop this often in each cell.
_PROBE, _STOPS_PER_CELL = np.r_[0, 2.0 ** np.arange(-10, -5), np.arange(1, 33) / 32], 3
# Cells are even in a mixture of time and of how far the states have moved, so that more of them lie in an outbreak.
_MOTION_SHARE = 0.5
# A start's run may need more steps than any of the rough runs did.
_SPARE_PIECES = 0.6
# Starts stop short of a bound that would take this many times the steps of no control, and over the second number.
_DEAREST, _AFFORDABLE_STEPS = 3, 128
# A state that moves by less than this share of itself has only the errors of the run for waves.
_STILL, _ONE_WAVE = 0.01, 1.5
_RETREAT, _MOST_RETREATS = 3, 16


@dataclass(frozen=True)
class Ground:
    """An item for each of some rows."""

    row: np.ndarray
    meshes: Plans
    implicit: np.ndarray
    edges: np.ndarray
    off: np.ndarray
    upper: np.ndarray
    lower: np.ndarray
    waves: np.ndarray  # how often the states rise and fall

    def __getitem__(self, chosen: np.ndarray) -> "Ground":
        return Ground(**{name: part[chosen] for name, part in vars(self).items()})

    @property
    def patterns(self) -> Patterns:
        return Patterns(CELLS, self.edges, self.off, self.upper, self.lower)

    def laid(self, levels: np.ndarray, chosen: np.ndarray, best: Plans) -> Plans:
        """For each row its `chosen` pattern, over its `best` plan."""
        plans = Plans.joined([self.meshes])
        job = Starting(
            plan_count=len(self.row),
            plans=plans.job,
            sources=best.job,
            patterns=self.patterns,
            chosen=chosen.astype(np.int64),
            levels=np.ascontiguousarray(levels),
        )
        kernel("control.starts.lay")(job)
        return plans


def plain_ground(problems: Problems, meshes: Plans, implicit: np.ndarray) -> Ground:
    """On the first start's meshes, for constant patterns."""
    edges = problems.rows.column(DURATION)[:, None] * np.ones(CELLS)
    return Ground(
        np.arange(len(edges)),
        meshes,
        implicit,
        edges,
        problems.off,
        *ends(problems.low, problems.high, problems.off),
        np.ones(len(edges)),
    )


def surveyed(problems: Problems, plain: Ground, true_objective: TrueObjective, least_pieces: float) -> Ground:
    """By rough runs with the controls off, and at either end. A stretch between stops gets `least_pieces` steps, or a
    whole one where there are several waves.
    """
    problems, count = problems.take(plain.row), len(plain.row)
    everyone = np.arange(count)

    def run_at(level: np.ndarray, chosen: np.ndarray, stops: np.ndarray) -> Rough:
        course = Course(stops[chosen], np.repeat(level[:, None], stops.shape[1], axis=1))
        rough = true_objective.rough(problems.rows.take(chosen), course, plain.implicit[chosen])
        sound = np.isfinite(rough.objective)
        return replace(rough, pieces=np.where(sound[:, None], rough.pieces, 0), states=np.where(sound, rough.states, 0))

    stops = problems.rows.column(DURATION)[:, None] * _PROBE
    stops = _evenly_paced(stops, run_at(problems.off, everyone, stops).states, _STOPS_PER_CELL * CELLS)
    resting = run_at(problems.off, everyone, stops)
    pieces, waves = resting.pieces, _waves(resting.states)
    most, ends = (
        np.maximum(_DEAREST * (pieces + _SPARE_PIECES).sum(axis=1), _AFFORDABLE_STEPS),
        [plain.upper.copy(), plain.lower.copy()],
    )
    for end, other in zip(ends, (np.nan, plain.upper), strict=True):
        left = np.flatnonzero((end != other).any(axis=1))
        for _ in range(_MOST_RETREATS):
            if not len(left):
                break
            run = run_at(end[left], left, stops)
            sound = np.isfinite(run.objective) & (run.pieces.sum(axis=1) <= most[left])
            pieces[left[sound]] = np.maximum(pieces[left[sound]], run.pieces[sound])
            waves[left[sound]] = np.maximum(waves[left[sound]], _waves(run.states)[sound])
            left = left[~sound]
            end[left] = problems.off[left] + (end[left] - problems.off[left]) / _RETREAT
    least = np.where(waves < _ONE_WAVE, least_pieces, 1)[:, None]
    pieces = np.maximum(pieces + _SPARE_PIECES * least, least)
    course = Course(stops, np.repeat(problems.off[:, None], stops.shape[1], axis=1))
    probed = Plans.following(course, pieces, plain.meshes.nodes.shape[1])
    return replace(
        plain,
        meshes=remeshed(probed, pieces.sum(axis=1), problems.jumps(everyone), least_pieces=0),
        edges=np.ascontiguousarray(_evenly_paced(stops, resting.states, CELLS)[:, 1:]),
        upper=ends[0],
        lower=np.where(plain.lower == plain.upper, ends[0], ends[1]),
        waves=waves,
    )


def ends(low: np.ndarray, high: np.ndarray, off: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The farther bound and the nearer. If a control rests on the nearer, both are the farther."""
    rises = high - off >= off - low
    far, near = np.where(rises, high, low), np.where(rises, low, high)
    return far, np.where(np.abs(near - off) > 1e-6 * np.abs(far - off), near, far)


def modest_way(low: np.ndarray, high: np.ndarray, off: np.ndarray) -> np.ndarray:
    """From `off` towards the farther bound, by no more than a modest reach."""
    return np.clip(ends(low, high, off)[0] - off, -modest_reach(off), modest_reach(off))


def modest_reach(off: np.ndarray) -> np.ndarray:
    """Very wide bounds may stand for none, and then this is a large change."""
    return np.maximum(1, np.abs(off))


def _moves(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From an array of stops, states, rows: each state's move to each stop, with the stops last; and their sum."""
    moves = np.abs(np.diff(np.ascontiguousarray(states.transpose(1, 2, 0)), prepend=states[0, ..., None]))
    return moves, moves.sum(axis=2) + 1e-300


def _waves(states: np.ndarray) -> np.ndarray:
    """In square roots, so that the small later waves of an epidemic count too."""
    heights = np.sqrt(states - states.min(axis=0))
    moving = np.ptp(states, axis=0) > _STILL * np.abs(states).max(axis=0)
    return np.where(moving, _moves(heights)[1] / (2 * heights.max(axis=0) + 1e-300), 0).max(axis=0, initial=0)


def _evenly_paced(stops: np.ndarray, states: np.ndarray, count: int) -> np.ndarray:
    """The ends of `count` stretches that are even in a mixture of time and of the states' motion."""
    moves, whole = _moves(states)
    lengths = np.diff(stops)
    pace = lengths / stops[:, -1:] + sum(moves / whole[..., None], 0 * lengths) / max(len(moves), 1)
    pace /= pace.sum(axis=1, keepdims=True)
    shares, before = np.arange(count + 1) / count, np.cumsum(pace, axis=1) - pace
    # Each stretch is counted from the first share that it does not start after.
    cells = np.searchsorted(shares, before) + (count + 2) * np.arange(len(stops))[:, None]
    step = (
        np.bincount(cells.ravel(), minlength=len(stops) * (count + 2)).reshape(-1, count + 2).cumsum(axis=1)[:, :-1] - 1
    )
    start, length, before, pace = (np.take_along_axis(part, step, axis=1) for part in (stops, lengths, before, pace))
    times = start + length * (shares - before) / pace
    times[:, -1] = stops[:, -1]
    return times
