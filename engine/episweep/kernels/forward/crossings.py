"""Ends steps where a state trips a switch, and decides whether it crosses or slides."""

import math
from typing import NamedTuple

from episweep.kernels.compilation.calls import program
from episweep.kernels.forward.field import Leg, Regime, Step, Trial, instant
from episweep.kernels.forward.jobs import Integration
from episweep.kernels.forward.peaks import crest
from episweep.kernels.jobs import Constants
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import (
    Vector,
    any_of,
    clip,
    either,
    filled,
    largest,
    maximum,
    minimum,
    never,
    smallest,
    sqrt,
    where,
    where_each,
)

# A gap within this share of its terms is rounding, so a state that rests on a kink does not cross it.
_ROUNDING = 1e-13
# Between two looks at one instant, a gap or weight that has changed by more than this has really changed.
_CHANGED = 1e-9
_BISECTIONS = 12
# A switch within this share of a step, times the root of the tolerance, is reached along the tangent.
_TANGENT_REACH = 0.1
# What is left of a state that a switch has stopped at 0, relative to its size over the step.
RESIDUE = 1e-13
# A switch this many of the shortest steps after a stop is on it, so that all runs agree that it has been passed.
_ON_STOP = 10.0
# Switching that makes no headway is given ever longer steps to get clear, up to this many times the shortest.
_PATIENCE_GROWTH, _MOST_PATIENCE = 2.0, 1e5


class Gauges(NamedTuple):
    """A guard's margin is positive on its present side; while it slides, as long as the weight is within 0 to 1."""

    margin: Vector
    slope: Vector
    gap: Vector
    gap_size: Vector
    weights: Vector
    grip: Vector  # how much the two sides' pushes differ, relative to their terms


class Switching(NamedTuple):
    gauges: Gauges  # at the lane's present time
    crossed: Vector  # the guards that the last step ended on, until they have been looked at from the other side
    count: Vector
    slack: Vector
    patience: Vector  # the shortest step that is cut no further, in shortest steps


class Landing(NamedTuple):
    """What a step shows of the guards."""

    end: Gauges
    cut: Vector  # the share of the step to take instead, or infinity
    fired: Vector  # the guards that it has reached
    landed: Vector  # on any of them
    shift: Vector  # the time from its end to where it does
    x: Vector  # there


gauge = program("gauge", Gauges)  # (instant, x, regime, dx/dt)
slide_orders = program("slide_orders")  # -> for each guard 1 or 2, or 0 if nothing can slide along it


@helper
def _first_zero(start: Vector, start_rise: Vector, end: Vector, end_rise: Vector, high: Vector) -> Vector:
    """Of the cubic Hermite interpolant, which is negative at `high`."""
    square = 3.0 * (end - start) - 2.0 * start_rise - end_rise
    cube = start_rise + end_rise - 2.0 * (end - start)
    low = filled(high, 0.0)
    for _ in range(_BISECTIONS):
        at = 0.5 * (low + high)
        inside = start + at * (start_rise + at * (square + at * cube)) > 0.0
        low, high = where(inside, at, low), where(inside, high, at)
    at = low
    for _ in range(2):
        value = start + at * (start_rise + at * (square + at * cube))
        at = clip(at - value / (start_rise + at * (2.0 * square + 3.0 * at * cube)), low, high)
    return at


@helper
def begin_switching(weights: Vector, zero: Vector) -> Switching:
    return Switching(
        Gauges(weights, weights, filled(weights, math.nan), weights, weights, weights),
        never(weights),
        zero,
        zero,
        zero + 1.0,
    )


@helper
def settled(
    model: Constants, switching: Switching, regime: Regime, seen: Gauges, looking: Vector
) -> tuple[Switching, Regime, Vector]:
    """The regime that fits what is `seen` on a fresh look, and the lanes in which that is another."""
    crossed, gap = switching.crossed, seen.gap
    jumped = ~(abs(gap - switching.gauges.gap) <= _CHANGED * seen.gap_size) & (gap == gap) & ~crossed
    released = (regime.sliding > 0.0) & ~(seen.margin >= -_ROUNDING)
    caught = crossed & (seen.slope < 0.0) & (slide_orders(model) == 1.0)
    weights = where(caught, 0.5, where(released, where(seen.weights > 0.5, 1.0, 0.0), seen.weights))
    weights = where(jumped, where(gap < 0.0, 1.0, 0.0), weights)
    sliding = where(jumped | released, 0.0, where(caught, 1.0, regime.sliding))
    changed = looking & either((abs(weights - regime.weights) > _CHANGED) | ~(sliding == regime.sliding))
    switching = Switching(
        where_each(looking, seen, switching.gauges),
        crossed & ~looking,
        switching.count,
        switching.slack,
        switching.patience,
    )
    return switching, where_each(looking, Regime(weights, sliding, regime.forms), regime), changed


@helper
def landing(job: Integration, leg: Leg, switching: Switching, trial: Trial, step: Step, aimed: Vector) -> Landing:
    """`aimed` is where the step was cut to end on something."""
    start, size, least = switching.gauges, step.size, 2.0 * switching.patience * trial.shortest
    end = gauge(job.model, instant(leg, trial.t + size), step.x, trial.regime, step.rate)
    # A gap that has just been crossed or slid along may start a hair on the wrong side.
    offset = minimum(start.margin, 0.0)
    a, b, a_rise, b_rise = start.margin - offset, end.margin - offset, size * start.slope, size * end.slope
    at, depth = crest(-a, -a_rise, -b, -b_rise)
    band = _ROUNDING * where(trial.regime.sliding > 0.0, 1.0, maximum(start.gap_size, end.gap_size))
    crosses, dips = depth > band, at < 1.0

    # No step can be aimed more finely than the time is rounded.
    reach = maximum(_TANGENT_REACH * sqrt(filled(size, job.tolerance)) * size, trial.shortest)
    room, wait = clip(leg.stop - trial.t - size + _ON_STOP * trial.shortest, 0.0, reach), -end.margin / end.slope
    close = ((wait >= -reach) & (wait <= room)) | (aimed & (abs(end.margin) <= band))
    close = close & (end.slope < 0.0) & ~(crosses & dips)
    passed = (size <= least) & crosses & (b < 0.0)
    wait = where(close, clip(wait, -reach, room), where(passed, clip(wait, -size, 0.0), math.inf))
    landed = smallest(wait) < math.inf
    shift = where(landed, smallest(wait), 0.0)
    x = step.x + shift * step.rate
    x = where(landed & (abs(x) <= RESIDUE * (abs(trial.x) + abs(step.x))), 0.0, where(landed, x, step.x))

    # The cubic is too rough to rule on a near miss, so the step is ended at the closest approach.
    cuts = where(dips & (2.0 * depth + minimum(a, b) > band), at, math.inf)
    if any_of(crosses & ~close):
        cuts = where(crosses, _first_zero(a, a_rise, b, b_rise, at), cuts)
    cut = where(size <= least, math.inf, smallest(where(close, math.inf, cuts)))
    return Landing(end, cut, landed & (wait <= shift + least), landed, shift, x)


@helper
def switched_on(
    switching: Switching, trial: Trial, size: Vector, seen: Landing, taken: Vector
) -> tuple[Switching, Regime, Vector]:
    """With the guards that a step has reached switched; also the lanes that need a fresh look."""
    regime, end, fired = trial.regime, seen.end, seen.fired & taken
    slid, weights = regime.sliding > 0.0, where(taken, end.weights, regime.weights)
    weights = where(fired, where(slid, where(weights > 0.5, 1.0, 0.0), 1.0 - weights), weights)
    # A gap that has only now come to have a value has no side yet.
    new = (end.gap == end.gap) & ~(switching.gauges.gap == switching.gauges.gap)
    end = Gauges(end.margin, end.slope, where(new, math.nan, end.gap), end.gap_size, end.weights, end.grip)
    stalled = size <= 2.0 * switching.patience * trial.shortest
    patience = where(stalled, minimum(_PATIENCE_GROWTH * switching.patience, _MOST_PATIENCE), 1.0)
    switching = Switching(
        where_each(taken, end, switching.gauges),
        switching.crossed | (fired & ~slid),
        where(taken & seen.landed, switching.count + 1.0, switching.count),
        maximum(largest(where(fired & slid, 1.0 / abs(end.grip), 0.0)), switching.slack),
        where(taken, patience, switching.patience),
    )
    return (
        switching,
        Regime(weights, where(fired, 0.0, regime.sliding), regime.forms),
        taken & (seen.landed | either(new)),
    )
