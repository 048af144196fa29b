"""The search for a row's local optima, on coarse meshes.

A row whose objective looks convex, and whose first three starts agree, needs no more. For any other, a few hundred
patterns are costed, and the most promising and most unlike become starts. Rounds of those go on for as long as they
lead to new optima. Nothing here depends on the tolerance, so every solve of a row finds the same ones.
"""

import itertools
from dataclasses import replace

import numpy as np

from episweep import limits
from episweep.kernels.control.jobs import STALLED, UNSTABLE
from episweep.solve.control import patterns
from episweep.solve.control.candidates import BUDGET, FEW, Aim, Candidates, Problems
from episweep.solve.control.forward_backward import Pace
from episweep.solve.control.improvement import Improver
from episweep.solve.control.objective import TrueObjective
from episweep.solve.control.plans import remeshed
from episweep.solve.control.rivals import behind_ridges, leaders, ranked, without_repeats
from episweep.solve.control.starts import Ground, plain_ground, surveyed

# The first start is followed closely, since its objective is compared with the next mesh's.
_TOLERANCE, _CLOSE_LOOK, _FIRST_LOOK = 1e-4, 5e-4, 1e-2
_FIRST_STARTS, _FIRST_PACE = 3, Pace(most=20)
# Short strides keep a start in its basin. Several controls must also give way in the right order, so they all
# take them, and shorter still from full effort; a single control needs them only from there.
_STRIDE, _SHORTER_STRIDE = 0.07, 0.02
# A round has more starts for each further control and each further wave, since any wave can be met or let pass.
_ROUND, _PER_CONTROL, _PER_WAVE, _LARGEST_ROUND = 6, 5, 20, 40
# Where rounds are this large, there are at least two.
_LARGE_ROUND = 9
# After the first round, this share of the starts are changes to the best plan.
_CHANGED_SHARE = 1 / 3
# The list of dips gets one turn for this many of the others'.
_DIPS_EVERY = 2
# A row is stiff if less than this share of the patterns can be run explicitly.
_FEWEST_STABLE = 0.25
# The times at which the patterns' states are compared.
_GLIMPSES = 6
# A start is followed over this many meshes, by descents that take about as long as this many of Newton's iterations.
_MOST_MESHES, _NEWTON_ITERATIONS = 5, 5
# Steps may grow by a third from mesh to mesh, and distant controls are tried on the first meshes only.
_LEAST_PIECES, _MOST_LEAPS = 0.75, 3
# A plan is known well enough at this error, or at the second if it cannot be the best.
_KNOWN, _KNOWN_IF_WORSE = 1e-3, 1e-2
# It is let go for lying in a better one's valley only if its gap is this small: at first, and after a second descent.
# The first start, which was not chosen for its promise, is let go more readily.
_NEAR_THE_FLOOR = (1e-2, 0.3)
# A start that needs a mesh this many times as fine as the one it was laid on is out of reach.
_FINEST = 8
# An optimum is new only if its objective differs by this share from those that are known.
_NEW = 1e-4
# A cost may lie above the chord of its neighbours by this share of its rise, through the error of the mesh alone.
_SCAN_NOISE = 1e-3
# A round has many starts for each row, so it is for rows whose meshes have about so many steps in all.
_STEPS_AT_ONCE = 2**16


class Search:
    def __init__(self, improver: Improver, true_objective: TrueObjective, aim: Aim) -> None:
        self._improver, self._true_objective, self._aim = improver, true_objective, aim
        self._pace = Pace(most=_NEWTON_ITERATIONS * improver.method.newton_cost)

    def optima(
        self, problems: Problems, first: Candidates, guessed: Candidates | None, convex: np.ndarray
    ) -> Candidates:
        """At least one for each row, ranked. `first` has each row's first start; a `convex` row needs no other."""
        fewest = self._aim.starts or 0
        if guessed:
            guessed = self._looked_at(problems, guessed, replace(_FIRST_PACE, first_stride=_STRIDE))
            if fewest == 1 or convex.all():
                return guessed
        if fewest == 1 or convex.all():
            return self._looked_at(problems, first, _FIRST_PACE)
        ground = plain_ground(problems, first.plans, first.implicit)
        scans = self._screened(problems, ground, patterns.scans(first.plans.control_count))[0]
        concave = np.any(
            _is_concave(patterns.SCAN, scans.reshape(-1, len(patterns.SCAN))).reshape(len(scans), -1), axis=1
        )
        doubtful = concave | ~np.isfinite(scans).all(axis=1) | (fewest > _FIRST_STARTS)
        rivals = patterns.first_rivals(first.plans.control_count)
        each = ground[np.flatnonzero(~convex & ~doubtful).repeat(len(rivals))]
        chosen = np.arange(len(each.row)) % len(rivals)
        others = Candidates.fresh(each.row, each.laid(rivals, chosen, each.meshes), 1 + chosen, each.implicit)
        found = self._looked_at(problems, first.joined(others), _FIRST_PACE)
        if guessed:
            found = without_repeats(problems, found.joined(guessed))
        doubtful[found.row[found.concave | (found.leap > _TOLERANCE) | (found.count_in_row() > 1)]] = True
        if not (doubtful := doubtful & ~convex).any():
            return found
        ground = surveyed(
            problems, ground[np.flatnonzero(doubtful)], self._true_objective, self._improver.search_pieces
        )
        part = np.cumsum(ground.meshes.steps) // _STEPS_AT_ONCE
        searched = [
            self._rounds(problems, found.take(np.isin(found.row, some.row)), some, concave[some.row])
            for some in (ground[part == number] for number in np.unique(part))
        ]
        return ranked(found.take(~doubtful[found.row]).joined(*searched))

    def _screened(
        self, problems: Problems, ground: Ground, levels: np.ndarray, glimpses: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        work = self._improver.work(problems, Candidates.fresh(ground.row, ground.meshes, ground.row, ground.implicit))
        return self._improver.method.screen(work, ground.patterns, levels, glimpses)

    def _rounds(self, problems: Problems, found: Candidates, ground: Ground, concave: np.ndarray) -> Candidates:
        count, finest = ground.meshes.control_count, np.zeros(problems.rows.count)
        strides = (_SHORTER_STRIDE, _STRIDE) if count > 1 else (_STRIDE, Pace.first_stride)
        finest[ground.row] = _FINEST * ground.meshes.steps
        for number in itertools.count():
            screen = patterns.screen(number, count, self._aim.constant)
            costs, isolations = self._screened(problems, ground, screen.levels, _GLIMPSES)
            if number == 0:
                stiff = ~ground.implicit & (np.isfinite(costs).mean(axis=1) < _FEWEST_STABLE)
                if stiff.any() and self._improver.method.scheme(True):
                    ground = replace(ground, implicit=ground.implicit | stiff)
                    costs[stiff], isolations[stiff] = self._screened(problems, ground[stiff], screen.levels, _GLIMPSES)
                concave = concave | _is_concave(patterns.STEADY, costs[:, 1 : len(patterns.STEADY) + 1])
                further = (
                    _PER_WAVE * np.maximum(ground.waves - 1, 0)
                    + _PER_CONTROL * (self._improver.policy_count - 1) * concave
                )
                sizes = np.minimum(_ROUND + further, _LARGEST_ROUND).astype(int)
            order = _most_promising(screen, costs, isolations, number)
            fresh = self._starts(problems, found, ground, screen.levels, order, sizes, number)
            from_full = (leaders(fresh.row) == np.arange(len(fresh))) & (number == 0)
            pace = replace(_FIRST_PACE, first_stride=np.where(from_full, *strides))
            fresh = self._looked_at(problems, fresh, pace)
            found = self._followed(problems, without_repeats(problems, found.joined(fresh)), finest, ground.row)

            tried = _FIRST_STARTS + (number + 1) * sizes
            going = np.isin(ground.row, found.row[_is_new(found, _FIRST_STARTS + number if number else 1)])
            going |= (sizes >= _LARGE_ROUND) & (number == 0)
            going = going & (tried < limits.STARTS) & (problems.effort[ground.row] < BUDGET) | (
                tried < (self._aim.starts or 0)
            )
            if not going.any():
                break
            ground, sizes = ground[going], sizes[going]
        return found

    def _starts(
        self,
        problems: Problems,
        found: Candidates,
        ground: Ground,
        levels: np.ndarray,
        order: np.ndarray,
        sizes: np.ndarray,
        number: int,
    ) -> Candidates:
        """Each row's first `sizes` patterns in `order`, of which the last give way to changes of the best plan."""
        from_end, chosen = sizes[:, None] - 1 - np.arange(_LARGEST_ROUND), order[:, :_LARGEST_ROUND]
        if number and not self._aim.constant:
            chosen = np.where(from_end < _CHANGED_SHARE * sizes[:, None], len(levels) + from_end, chosen)
            levels = np.concatenate([levels, patterns.changes(number, levels.shape[2], _LARGEST_ROUND)])
        each = ground[np.arange(len(sizes)).repeat(sizes)]
        best = found.take(np.searchsorted(found.row, each.row))
        plans = each.laid(levels, chosen[from_end >= 0], best.plans)
        plans = remeshed(plans, plans.steps, replace(problems.jumps(each.row), abrupt=best.abrupt), least_pieces=1)
        return Candidates.fresh(each.row, plans, np.full(len(each.row), _FIRST_STARTS + number), each.implicit)

    def _looked_at(self, problems: Problems, fresh: Candidates, pace: Pace) -> Candidates:
        """After a first descent, without those that have met."""
        improver, tolerance = self._improver, np.where(fresh.start == 0, _TOLERANCE, _FIRST_LOOK)
        fresh = without_repeats(problems, improver.begun(problems, fresh, tolerance, pace))
        return ranked(improver.assessed(fresh, improver.work(problems, fresh)))

    def _followed(self, problems: Problems, found: Candidates, finest: np.ndarray, changed: np.ndarray) -> Candidates:
        """Until each is known to be an optimum or has met another. Only the `changed` rows have new plans."""
        improver = self._improver
        for level in range(_MOST_MESHES):
            asked = (found.residual <= _NEAR_THE_FLOOR[level > 0]) | (found.start == 0) & (found.outcome == STALLED)
            asked &= np.isin(found.row, changed)
            found = found.take(behind_ridges(improver, problems, found, asked))
            thrifty = (problems.effort[found.row] > BUDGET) & (found.rank_in_row(found.objective) >= FEW)
            found = found.take(~(thrifty & _is_unsettled(found)))
            # A leap may land anywhere, so it is made by a copy.
            leaping = (found.leap > _TOLERANCE) & (found.leap > found.residual) & ~found.leapt & (level < _MOST_LEAPS)
            moving = _is_unsettled(found) & (found.plans.steps < finest[found.row])
            if not (moving | leaping).any():
                break
            found = replace(found, leapt=found.leapt | leaping)
            old = found.take(np.r_[np.flatnonzero(moving), np.flatnonzero(leaping)])
            leaping = np.arange(len(old)) >= moving.sum()
            coarse = ~(old.mesh_error <= _KNOWN) & (old.outcome != STALLED) | (old.outcome >= UNSTABLE)
            new = improver.remeshed(
                problems,
                old,
                old.plans.steps * np.where(coarse, np.where(old.outcome == UNSTABLE, 2, 4 / 3), 1),
                _LEAST_PIECES,
                leaping,
            )
            previous = np.where(old.converged & ~leaping, old.objective, np.nan)
            new = replace(new, previous=previous, followed=np.ones(len(old), bool), leapt=old.leapt & ~leaping)
            work, tolerance = improver.work(problems, new), np.where(new.hard, _KNOWN, _CLOSE_LOOK)
            new = improver.assessed(improver.descended(problems, new, work, tolerance, self._pace), work)
            found = without_repeats(problems, found.take(~moving).joined(new))
            changed = new.row
        # A start that could not be run says nothing, unless the row has no other.
        return found.take(np.isfinite(found.objective) | (leaders(found.row) == np.arange(len(found))))


def _is_concave(efforts: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Anywhere along each row's constant efforts. Suppressing an epidemic and damping it are then often two optima."""
    shares = (efforts[1:-1] - efforts[:-2]) / (efforts[2:] - efforts[:-2])
    with np.errstate(invalid="ignore"):
        rises = costs[:, 2:] - costs[:, :-2]
        above = costs[:, 1:-1] > costs[:, :-2] + shares * rises + _SCAN_NOISE * np.abs(rises)
    return np.any(above & np.isfinite(costs[:, 1:-1]), axis=1)


def _most_promising(screen: patterns.Screen, costs: np.ndarray, isolations: np.ndarray, number: int) -> np.ndarray:
    """Each row's patterns in order, taken by turns from three lists.

    These are the patterns whose runs are farthest from any cheaper one's; the cheapest of those that are cheaper
    than all that look like them; and, since both choices have blind spots, patterns as they come. The first round
    takes only one of those, which is full effort.
    """
    in_a_dip = (costs <= np.ascontiguousarray(costs.T)[screen.neighbours.T].min(axis=0).T) & np.isfinite(costs)
    turns = _places(np.argsort(-isolations, kind="stable"))
    turns = np.minimum(turns, _DIPS_EVERY * _places(np.lexsort((costs, ~in_a_dip))))
    if number:
        turns = np.where(np.isfinite(costs), np.minimum(turns, np.arange(costs.shape[1])), costs.shape[1])
    turns[:, 0] = costs.shape[1] if number else -1
    return np.argsort(turns.astype(np.int16), kind="stable")


def _places(order: np.ndarray) -> np.ndarray:
    places = np.empty_like(order)
    places[np.arange(len(order))[:, None], order] = np.arange(order.shape[1])
    return places


def _is_unsettled(found: Candidates) -> np.ndarray:
    known = (
        found.converged
        & (found.followed | ~found.abrupt.any(axis=1) | (found.plans.switches() > 0))
        & (found.error - found.leap <= np.where(found.may_be_best(), _KNOWN, _KNOWN_IF_WORSE))
    )
    return ~known & (found.count_in_row() > 1)


def _is_new(found: Candidates, since: int) -> np.ndarray:
    """Among ranked plans, the optima of starts from number `since` on that are neither alone nor as good as another.

    One that breaks the constraints counts only while all do.
    """
    apart = (np.abs(np.diff(found.objective)) > _NEW * found.size[1:]) | (np.diff(found.row) > 0)
    return (
        (found.start >= since)
        & ~(found.leap > _KNOWN)
        & ((found.shortfall == 0) | (found.least_in_row(found.shortfall) > 0))
        & np.r_[True, apart]
        & np.r_[apart, True]
        & (found.count_in_row() > 1)
    )
