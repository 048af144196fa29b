"""The forward-backward method, accelerated and safeguarded for each lane.

The textbook method moves each control to where the Hamiltonian is least: a gradient step scaled by the
Hamiltonian's curvature. Here that step is the first guess of a limited-memory BFGS update over the
controls not held by a bound (Nocedal and Wright, Numerical Optimization, 2nd ed., section 7.2), and is
shortened until the objective falls. A lane that finds no fall forgets its history and takes the plain
projected step, which is sure to descend.

The times of a plan's switches are variables too. They go first, while the controls on their bounds are held.

Nothing here depends on the model; the passes are called through pointers. A lane takes the next plan as
soon as its own is done, and no lane's arithmetic depends on another's.
"""

from collections.abc import Sequence

from episweep.kernels.control.jobs import (
    CONTROLS,
    CONVERGED,
    GAP_SHARE,
    HELD_BACK,
    STABLE_STEP,
    STALLED,
    TIME,
    UNSTABLE,
    Descended,
    Descent,
)
from episweep.kernels.control.occupancy import report, seat
from episweep.kernels.control.passes import possible_gain, room_downhill
from episweep.kernels.control.plans import read_plan, write_fields
from episweep.kernels.control.switch_times import find_switches, first_slot, gather_slopes, move_nodes
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Vector, any_of, clip, filled, finite, holds, maximum, minimum, never, where
from episweep.kernels.vectors.memory import call, width

# Armijo's rule: a step must achieve this share of the fall that the gradient predicts, rounding aside.
_SUFFICIENT_FALL, _ROUNDING = 1e-4, 1e-14
# A refused step shrinks to the least of the parabola through what is known, within the usual safeguards
# (Nocedal and Wright, section 3.5), or by a fixed factor if the bounds have turned it uphill.
_HARDEST_SHRINK, _GENTLEST_SHRINK, _BLIND_SHRINK = 0.1, 0.5, 0.3
# Even the gentlest shrinking has cut a step by 1e7 after this many trials.
_MOST_TRIALS = 25
# Stands in for the curvature of a control that the Hamiltonian is linear in, in units of what control is worth.
_ADDED_CURVATURE = 0.003
# A remembered move is used only if this share of its curvature lies among the controls that are now free.
_FREE_SHARE = 0.05
# Control is taken to be worth at least this share of the objective, or one that does nothing could never converge.
_LEAST_WORTH = 1e-3
# A gap that closes within this many iterations is closed to this share of the tolerance, for the sake of the
# controls themselves. After that the demand eases with the square of the count.
_QUICK_ITERATIONS, _QUICK_SHARE = 10, 0.01
# A mesh that has held back this many good steps, by being unstable under them, is too coarse.
_MOST_SETBACKS = 4
# A long step can land in another basin, so a start may be given a short stride, which grows at this rate.
# Meanwhile a step must achieve more of its predicted fall, which one that crosses a ridge does not.
_WIDENING, _LONG_STRIDE, _NO_LIMIT, _CAUTIOUS_FALL = 1.1, 0.4, 1e30, 0.7
# The objective is concave along a step if its slope steepened by this share. The next step is then made longer.
_STEEPENING, _LENGTHENING, _MOST_DAMPING = 0.01, 3.0, 1e6


@helper
def _points(job: Descent) -> int:
    return first_slot(job) + job.switches.slots


@helper
def _exchange(job: Descent, done: Vector, following: int) -> int:
    """Hand in the plans of the lanes that are done and give them new ones; returns the next to give."""
    batch, passes, plans, occupants = job.batch, job.passes, job.plans, job.occupants
    for lane in range(width(passes.mesh)):
        if not holds(done, lane):
            continue
        if occupants.plan[lane] >= 0:
            write_fields(plans, occupants.plan[lane], CONTROLS, plans.control_count, job.accepted, lane)
            write_fields(plans, occupants.plan[lane], TIME, 1, passes.mesh, lane)
        plan = seat(batch, job.goals, occupants, lane, following)
        if plan >= 0:
            following += 1
            read_plan(batch, plans, plan, passes, job.accepted, lane)
            find_switches(job, plan, lane)
    return following


@helper
def _try(job: Descent, i: int, length: Vector, stride: Vector, low: Vector, high: Vector) -> Vector:
    moved = clip(
        job.accepted[i] + length * clip(job.direction[i], stride * (low - high), stride * (high - low)), low, high
    )
    job.passes.controls[i] = where(length > 0.0, moved, job.accepted[i])
    return job.accepted_gradient[i] * (moved - job.accepted[i])


@helper
def _propose(job: Descent, length: Vector, stride: Vector) -> Vector:
    """Set the trial `length` along the direction; returns the change that the gradient predicts."""
    passes, count = job.passes, job.plans.control_count
    predicted = filled(length, 0.0)
    for node in range(passes.steps + 1):
        for control in range(count):
            predicted += _try(job, node * count + control, length, stride, passes.low[control], passes.high[control])
    for slot in range(job.switches.slots):
        predicted += _try(job, first_slot(job) + slot, length, stride, job.switches.low[slot], job.switches.high[slot])
    return predicted


@helper
def _search(pointer: Sequence[Descent], objective: Vector, stride: Vector, searching: Vector) -> tuple[Vector, Vector]:
    """Shorten the step until the objective falls enough (Armijo's rule).

    Returns its length, 0 for a lane that found none, and whether the mesh was too coarse for a trial.
    """
    job = pointer[0]
    length = where(searching, filled(objective, 1.0), 0.0)
    limited, sufficient = length < 0.0, where(stride < _LONG_STRIDE, _CAUTIOUS_FALL, filled(length, _SUFFICIENT_FALL))
    refused = searching
    for trial in range(_MOST_TRIALS + 1):
        predicted = _propose(job, length, stride)
        if job.switches.slots:
            move_nodes(job, refused)
        call(job.forward, pointer)
        change = job.passes.objective[0] - objective
        stable = job.passes.stiffness[0] <= STABLE_STEP
        enough = finite(change) & (predicted < 0.0) & (change <= sufficient * predicted + _ROUNDING * abs(objective))
        refused = (length > 0.0) & ~(enough & stable)
        if not any_of(refused):
            break
        limited = limited | (refused & enough)
        to_least = clip(0.5 * predicted / (predicted - change), _HARDEST_SHRINK, _GENTLEST_SHRINK)
        shrink = where(predicted < 0.0, to_least, _BLIND_SHRINK)
        length = where(refused, length * shrink if trial < _MOST_TRIALS - 1 else filled(length, 0.0), length)
    return length, limited


@helper
def _tie_nodes(job: Descent, values: Vector) -> None:
    """For constant controls: share each control's total equally among the nodes."""
    for control in range(job.plans.control_count):
        whole = values[control]
        for node in range(1, job.passes.steps + 1):
            whole += values[node * job.plans.control_count + control]
        for node in range(job.passes.steps + 1):
            values[node * job.plans.control_count + control] = whole / (job.passes.steps + 1)


@helper
def _is_held(holding: Vector, value: Vector, low: Vector, high: Vector) -> Vector:
    return holding & ((value <= low) | (value >= high))


@helper
def _accept(job: Descent, slot: int, moved: Vector) -> Vector:
    """Make the trial the current point and remember the move; returns where the objective was concave along it."""
    passes = job.passes
    moves, changes = job.moves + slot * _points(job), job.gradient_changes + slot * _points(job)
    bend = fall = filled(passes.mesh[0], 0.0)
    for i in range(_points(job)):
        # The history outlives its plan, so it must stay finite for zero times it to be zero.
        change = passes.gradient[i] - job.accepted_gradient[i]
        moves[i] = where(moved, passes.controls[i] - job.accepted[i], 0.0)
        changes[i] = where(moved & finite(change), change, 0.0)
        bend += moves[i] * changes[i]
        fall += moves[i] * job.accepted_gradient[i]
        job.accepted[i] = passes.controls[i]
        job.accepted_gradient[i] = passes.gradient[i]
    return moved & (bend < _STEEPENING * fall)


@helper
def _gaps(job: Descent, holding: Vector) -> tuple[Vector, Vector]:
    """The Hamiltonian gap, and its part outside the controls that are held."""
    passes, switches, count = job.passes, job.switches, job.plans.control_count
    gap = loose_gap = filled(passes.mesh[0], 0.0)
    for node in range(passes.steps + 1):
        for control in range(count):
            i, low, high = node * count + control, passes.low[control], passes.high[control]
            u, slope = job.accepted[i], job.accepted_gradient[i]
            gain = possible_gain(slope, passes.least_curvature[i], room_downhill(u, slope, low, high))
            gap += gain
            loose_gap += where(_is_held(holding, u, low, high), 0.0, gain)
    for slot in range(switches.slots):
        i = first_slot(job) + slot
        slope = job.accepted_gradient[i]
        room = room_downhill(job.accepted[i], slope, switches.low[slot], switches.high[slot])
        gain = possible_gain(slope, passes.curvature[i], room)
        gap += gain
        loose_gap += gain
    return gap, loose_gap


@helper
def _plain_step(job: Descent, damping: Vector, added_curvature: Vector, holding: Vector) -> None:
    """Set the metric of the plain step, 0 where that step would reach a bound."""
    passes, count, steps = job.passes, job.plans.control_count, job.passes.steps
    for control in range(count):
        low, high = passes.low[control], passes.high[control]
        added = added_curvature / ((high - low) * (high - low) * passes.mesh[steps])
        for node in range(steps + 1):
            i = node * count + control
            span = 0.5 * (passes.mesh[min(node + 1, steps)] - passes.mesh[max(node - 1, 0)])
            if job.constant:
                span = passes.mesh[steps] / (steps + 1)
            metric = 1.0 / (passes.curvature[i] + span * added)
            u, slope = job.accepted[i], job.accepted_gradient[i]
            free = (damping * metric * abs(slope) < room_downhill(u, slope, low, high)) & ~_is_held(
                holding, u, low, high
            )
            job.metric[i] = where(free, metric, 0.0)
            job.direction[i] = where(free, -slope, 0.0)
    for slot in range(job.switches.slots):
        i, low, high = first_slot(job) + slot, job.switches.low[slot], job.switches.high[slot]
        slope = job.accepted_gradient[i]
        least = (2.0 * abs(slope) + added_curvature / passes.mesh[steps]) / (high - low)
        free = room_downhill(job.accepted[i], slope, low, high) > 0.0
        job.metric[i] = where(free, 1.0 / maximum(passes.curvature[i], least), 0.0)
        job.direction[i] = where(free, -slope, 0.0)


@helper
def _accelerate(job: Descent, newest: int, remembered: Vector, damping: Vector, holding: Vector) -> Vector:
    """Turn the plain step into the quasi-Newton one by the two-loop recursion; returns the new damping."""
    passes, points, count, direction = job.passes, _points(job), job.plans.control_count, job.direction
    zero = filled(damping, 0.0)
    ages = 0
    while ages < job.depth and any_of(remembered > ages):
        ages += 1
    # Each pass over the points first finishes the update of the pass before, by `weight` times `last`.
    weight, last = zero, job.moves
    for age in range(ages):
        slot = (newest - age) % job.depth
        move, change = job.moves + slot * points, job.gradient_changes + slot * points
        along = bend = whole_bend = spread = zero
        for i in range(points):
            direction[i] -= weight * last[i]
            free_move = where(job.metric[i] > 0.0, move[i], 0.0)
            along += free_move * direction[i]
            bend += free_move * change[i]
            whole_bend += move[i] * change[i]
            spread += job.metric[i] * change[i] * change[i]
        usable = (remembered > age) & (bend > _FREE_SHARE * abs(whole_bend)) & (spread > 0.0)
        inverse = where(usable, 1.0 / bend, 0.0)
        weight = where(usable, along * inverse, 0.0)
        if age == 0:
            damping = where(usable, bend / spread, damping)
        job.inverse_bends[age] = inverse
        job.weights[age], last = weight, change
    along = zero
    for i in range(points):
        direction[i] = (direction[i] - weight * last[i]) * (damping * job.metric[i])
        along += last[i] * direction[i]
    for age in range(ages - 1, -1, -1):
        move = job.moves + (newest - age) % job.depth * points
        change = job.gradient_changes + (newest - age + 1) % job.depth * points
        weight = where(job.inverse_bends[age] > 0.0, job.weights[age] - along * job.inverse_bends[age], 0.0)
        along = zero
        for i in range(points):
            direction[i] += where(job.metric[i] > 0.0, weight * move[i], 0.0)
            along += change[i] * direction[i]
    for node in range(passes.steps + 1):
        for control in range(count):
            i, low, high = node * count + control, passes.low[control], passes.high[control]
            u, slope = job.accepted[i], job.accepted_gradient[i]
            to_bound = where(_is_held(holding, u, low, high), 0.0, where(slope > 0.0, low, high) - u)
            direction[i] = where(job.metric[i] > 0.0, direction[i], to_bound)
    return damping


def descend(pointer: Sequence[Descent]) -> None:
    job = pointer[0]
    passes, occupants = job.passes, job.occupants
    zero = filled(occupants.present[0], 0.0)
    objective = iterations = remembered = setbacks = damping = stride = zero
    fresh = zero == 0.0
    holding = ever_concave = never(zero)
    following = slot = 0
    while True:
        following = _exchange(job, fresh, following)
        baseline, negligible, occupied = occupants.baseline[0], occupants.negligible[0], occupants.present[0] > 0.0
        if not any_of(occupied):
            break
        length, limited = _search(pointer, objective, stride, occupied & ~fresh)
        call(job.backward, pointer)
        if job.constant:
            for values in (passes.gradient, passes.curvature, passes.least_curvature):
                _tie_nodes(job, values)
        if job.switches.slots:
            gather_slopes(job)
        moved = length > 0.0
        slot = slot + 1 if slot + 1 < job.depth else 0
        concave = _accept(job, slot, moved)
        ever_concave = concave | (ever_concave & ~fresh)
        holding = (fresh & (job.switches.counts[0] > 0.0)) | (holding & ~fresh)
        gap, loose_gap = _gaps(job, holding)
        objective = passes.objective[0]
        iterations = where(fresh, 1.0, iterations + 1.0)
        stride = where(fresh, occupants.first_stride[0], minimum(_WIDENING * stride, _NO_LIMIT))
        setbacks = where(fresh, 0.0, where(limited, setbacks + 1.0, setbacks))
        stalled = ~fresh & ~moved & (remembered == 0.0)
        remembered = where(moved, remembered + 1.0, 0.0)

        # Where control changes the objective by little, the gap is measured against that little.
        size = maximum(abs(objective), negligible)
        worth = clip(abs(baseline - objective) + gap, _LEAST_WORTH * size, size)
        easing = maximum(iterations * iterations * (1 / _QUICK_ITERATIONS**2), 1.0)
        allowed = occupants.tolerance[0] * minimum(_QUICK_SHARE * worth * easing, GAP_SHARE * size)
        converged = gap <= allowed
        released = holding & (stalled | (loose_gap <= 0.5 * allowed))
        holding, stalled = holding & ~released, stalled & ~released
        unstable = ~finite(objective) | ~(passes.stiffness[0] <= STABLE_STEP)
        held_back = setbacks >= _MOST_SETBACKS
        finished = converged & ((iterations >= job.fewest_iterations) | (gap == 0.0))
        out_of_time = (iterations >= job.most_iterations) & (stride >= _LONG_STRIDE)
        fresh = occupied & (finished | unstable | held_back | stalled | ~finite(gap) | out_of_time)
        if any_of(fresh):
            outcome = where(
                unstable, UNSTABLE, where(converged, CONVERGED, where(held_back, HELD_BACK, zero + STALLED))
            )
            residual, bent = where(gap == 0.0, 0.0, gap / size), where(ever_concave, 1.0, zero)
            reached = Descended(objective, residual, iterations, outcome, bent, zero, zero)
            report(job.batch, occupants, fresh, job.results, reached)

        damping = where(concave, minimum(_LENGTHENING * damping, _MOST_DAMPING), where(moved, damping, 1.0))
        if any_of(occupied & ~fresh):
            # Within a short stride the controls move in proportion to their slopes, so the dearest go first.
            _plain_step(
                job,
                damping,
                maximum(_ADDED_CURVATURE * worth, where(stride < _LONG_STRIDE, loose_gap / stride, 0.0)),
                holding,
            )
            damping = _accelerate(job, slot, remembered, damping, holding)
