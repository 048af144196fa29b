"""The forward-backward sweep, accelerated and safeguarded for each lane.

The textbook sweep moves each control to where the Hamiltonian is least: a gradient step scaled by the
Hamiltonian's curvature. Here that step is the first guess of a limited-memory BFGS update over the
controls not held by a bound (Nocedal and Wright, Numerical Optimization, 2nd ed., section 7.2), and is
shortened until the objective falls. A lane that finds no fall forgets its history and takes the plain
projected step, which is sure to descend.

Nothing here depends on the model; the passes are called through pointers. A lane takes the next row as
soon as its own is done, and no lane's arithmetic depends on another's.
"""

from collections.abc import Sequence

from episweep.kernels.jobs import CONVERGED, STABLE_STEP, STALLED, UNSTABLE, Descent
from episweep.kernels.lanes import Vector, any_of, clip, filled, finite, helper, holds, maximum, minimum, where
from episweep.kernels.memory import call, read_constants, read_lane, scalars, width, write_lane
from episweep.kernels.passes import possible_gain

_MOST_TRIALS = 25
# Stands in for the curvature of a control that the Hamiltonian is linear in, in units of what control is worth.
_ADDED_CURVATURE = 0.003
# A remembered move is used only if this share of its curvature lies among the controls that are now free.
_FREE_SHARE = 0.05
# Where the batch's spare vectors keep what the lanes exchange with their rows.
_BASELINES, _ROW, _RESULTS = 0, 2, 3


@helper
def _points(job: Descent) -> int:
    return (job.passes.steps + 1) * job.control_count


@helper
def _exchange(job: Descent, done: Vector, following: int) -> int:
    """Hand in the rows of the lanes that are done and give them new ones; returns the next to give."""
    batch, passes = job.batch, job.passes
    for lane in range(width(passes.mesh)):
        if not holds(done, lane):
            continue
        if job.lane_rows[lane] >= 0:
            write_lane(job.controls, job.lane_rows[lane], 0, _points(job), job.accepted, lane)
            write_lane(job.results, job.lane_rows[lane], 0, 4, batch.spare + _RESULTS, lane)
        row = job.lane_rows[lane] = batch.order[following] if following < batch.rows else -1
        if row >= 0:
            following += 1
            read_constants(batch, row, lane)
            read_lane(job.meshes, row, 0, passes.steps + 1, passes.mesh, lane)
            read_lane(job.controls, row, 0, _points(job), job.accepted, lane)
            read_lane(job.baselines, row, 0, 2, batch.spare + _BASELINES, lane)
        scalars(batch.spare + _ROW)[lane] = row
    return following


@helper
def _propose(job: Descent, length: Vector) -> Vector:
    """Set the trial controls `length` along the direction; returns the change that the gradient predicts."""
    passes, count = job.passes, job.control_count
    predicted = filled(length, 0.0)
    for node in range(passes.steps + 1):
        for control in range(count):
            i = node * count + control
            moved = job.accepted[i] + length * job.direction[i]
            moved = clip(moved, passes.bounds[control], passes.bounds[count + control])
            passes.controls[i] = where(length > 0.0, moved, job.accepted[i])
            predicted += job.accepted_gradient[i] * (moved - job.accepted[i])
    return predicted


@helper
def _search(pointer: Sequence[Descent], objective: Vector, searching: Vector) -> tuple[Vector, Vector]:
    """Shorten the step until the objective falls enough (Armijo's rule).

    Returns its length, 0 for a lane that found none, and whether the mesh was too coarse for a trial.
    """
    job = pointer[0]
    length = where(searching, filled(objective, 1.0), 0.0)
    limited = length < 0.0
    for trial in range(_MOST_TRIALS + 1):
        predicted = _propose(job, length)
        call(job.forward, pointer)
        change = job.passes.summary[0] - objective
        stable = job.passes.summary[1] <= STABLE_STEP
        enough = finite(change) & (predicted < 0.0) & (change <= 1e-4 * predicted + 1e-15 * abs(objective))
        refused = (length > 0.0) & ~(enough & stable)
        if not any_of(refused):
            break
        limited = limited | (refused & enough)
        shrink = where(predicted < 0.0, clip(0.5 * predicted / (predicted - change), 0.1, 0.5), 0.3)
        length = where(refused, length * shrink if trial < _MOST_TRIALS - 1 else filled(length, 0.0), length)
    return length, limited


@helper
def _tie_nodes(job: Descent, values: Vector) -> None:
    """For constant controls: share each control's total equally among the nodes."""
    for control in range(job.control_count):
        whole = values[control]
        for node in range(1, job.passes.steps + 1):
            whole += values[node * job.control_count + control]
        for node in range(job.passes.steps + 1):
            values[node * job.control_count + control] = whole / (job.passes.steps + 1)


@helper
def _accept(job: Descent, slot: int, moved: Vector) -> Vector:
    """Make the trial the current point and remember the move; returns the Hamiltonian gap."""
    passes, count = job.passes, job.control_count
    moves, changes = job.moves + slot * _points(job), job.gradient_changes + slot * _points(job)
    gap = filled(passes.mesh[0], 0.0)
    for node in range(passes.steps + 1):
        for control in range(count):
            i = node * count + control
            u, slope = passes.controls[i], passes.gradient[i]
            # The history outlives its row, so it must stay finite for zero times it to be zero.
            change = slope - job.accepted_gradient[i]
            moves[i] = where(moved, u - job.accepted[i], 0.0)
            changes[i] = where(moved & finite(change), change, 0.0)
            job.accepted[i] = u
            job.accepted_gradient[i] = slope
            room = where(slope > 0.0, u - passes.bounds[control], passes.bounds[count + control] - u)
            gap += possible_gain(slope, passes.least_curvature[i], room)
    return gap


@helper
def _sweep_step(job: Descent, damping: Vector, worth: Vector) -> None:
    """Set the metric of the plain step, 0 where that step would reach a bound."""
    passes, count, steps = job.passes, job.control_count, job.passes.steps
    for control in range(count):
        low, high = passes.bounds[control], passes.bounds[count + control]
        added = _ADDED_CURVATURE * worth / ((high - low) * (high - low) * passes.mesh[steps])
        for node in range(steps + 1):
            i = node * count + control
            span = 0.5 * (passes.mesh[min(node + 1, steps)] - passes.mesh[max(node - 1, 0)])
            if job.constant:
                span = passes.mesh[steps] / (steps + 1)
            metric = 1.0 / (passes.curvature[i] + span * added)
            slope = job.accepted_gradient[i]
            room = where(slope > 0.0, job.accepted[i] - low, high - job.accepted[i])
            free = damping * metric * abs(slope) < room
            job.metric[i] = where(free, metric, 0.0)
            job.direction[i] = where(free, -slope, 0.0)


@helper
def _accelerate(job: Descent, newest: int, remembered: Vector, damping: Vector) -> Vector:
    """Turn the plain step into the quasi-Newton one by the two-loop recursion; returns the new damping."""
    passes, points, count, direction = job.passes, _points(job), job.control_count, job.direction
    zero = filled(damping, 0.0)
    ages = 0
    while ages < job.depth and any_of(remembered > ages):
        ages += 1
    for age in range(ages):
        slot = (newest - age) % job.depth
        move, change = job.moves + slot * points, job.gradient_changes + slot * points
        along = bend = whole_bend = spread = zero
        for i in range(points):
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
        job.pairs[2 * age] = inverse
        job.pairs[2 * age + 1] = weight
        for i in range(points):
            direction[i] -= weight * change[i]
    for i in range(points):
        direction[i] *= damping * job.metric[i]
    for age in range(ages - 1, -1, -1):
        slot = (newest - age) % job.depth
        move, change = job.moves + slot * points, job.gradient_changes + slot * points
        along = zero
        for i in range(points):
            along += change[i] * direction[i]
        weight = where(job.pairs[2 * age] > 0.0, job.pairs[2 * age + 1] - along * job.pairs[2 * age], 0.0)
        for i in range(points):
            direction[i] += where(job.metric[i] > 0.0, weight * move[i], 0.0)
    for node in range(passes.steps + 1):
        for control in range(count):
            i = node * count + control
            slope = job.accepted_gradient[i]
            bound = where(slope > 0.0, passes.bounds[control], passes.bounds[count + control])
            direction[i] = where(job.metric[i] > 0.0, direction[i], bound - job.accepted[i])
    return damping


def descend(pointer: Sequence[Descent]) -> None:
    job = pointer[0]
    passes, spare = job.passes, job.batch.spare
    zero = filled(spare[0], 0.0)
    objective = sweeps = remembered = setbacks = damping = zero
    fresh = zero == 0.0
    following = slot = 0
    while True:
        following = _exchange(job, fresh, following)
        baseline, negligible, occupied = spare[_BASELINES], spare[_BASELINES + 1], spare[_ROW] >= 0.0
        if not any_of(occupied):
            break
        length, limited = _search(pointer, objective, occupied & ~fresh)
        call(job.backward, pointer)
        if job.constant:
            for values in (passes.gradient, passes.curvature, passes.least_curvature):
                _tie_nodes(job, values)
        moved = length > 0.0
        slot = slot + 1 if slot + 1 < job.depth else 0
        gap = _accept(job, slot, moved)
        objective = passes.summary[0]
        sweeps = where(fresh, 1.0, sweeps + 1.0)
        setbacks = where(fresh, 0.0, where(limited, setbacks + 1.0, setbacks))
        stalled = ~fresh & ~moved & (remembered == 0.0)
        remembered = where(moved, remembered + 1.0, 0.0)

        # Where control changes the objective by little, the gap is measured against that little.
        size = maximum(abs(objective), negligible)
        worth = clip(abs(baseline - objective) + gap, 1e-3 * size, size)
        # A gap that closes quickly is closed further, for the sake of the controls themselves.
        allowed = minimum(0.01 * worth * maximum(sweeps * sweeps * 0.01, 1.0), 0.3 * size)
        converged = gap <= job.tolerance * allowed
        unstable = ~finite(objective) | ~(passes.summary[1] <= STABLE_STEP) | (setbacks >= 4.0)
        fresh = occupied & (converged | unstable | stalled | ~finite(gap) | (sweeps >= job.most_sweeps))
        spare[_RESULTS] = objective
        spare[_RESULTS + 1] = where(gap == 0.0, 0.0, gap / size)
        spare[_RESULTS + 2] = sweeps
        spare[_RESULTS + 3] = where(unstable, UNSTABLE, where(converged, CONVERGED, filled(zero, STALLED)))

        damping = where(moved, damping, 1.0)
        if any_of(occupied & ~fresh):
            _sweep_step(job, damping, worth)
            damping = _accelerate(job, slot, remembered, damping)
