"""Newton's step for the controls at all nodes, at a cost linear in their number, by either scheme.

This is differential dynamic programming (Jacobson and Mayne 1970). Going backward, the cost to go is kept as a
quadratic in a node's states and controls. Each step adds its exact second derivatives, and the controls at its
end are eliminated, which leaves a feedback law. Going forward, that law is followed through the true equations,
so the run stays close to a steep penalty or an unstable course.

A step's variables are its first state, and the controls at its start and at its end, in that order. The last
states may be levels, whose first values are eliminated last.
"""

from collections.abc import Callable, Sequence
from typing import Any

from episweep.kernels.compilation.calls import program
from episweep.kernels.control.jobs import STAGES, TIED, Feedback
from episweep.kernels.control.passes import (
    after_events,
    before_events,
    finish_run,
    problem,
    room_downhill,
    span_of,
    stages_of,
    terminal,
)
from episweep.kernels.jobs import Vectors
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Vector, any_of, clip, filled, finite, height, maximum, minimum, never, where
from episweep.kernels.vectors.memory import load

rate_changes = program("rate_changes")  # (t, x, u, dx, du)
slope_changes = program("slope_changes")  # (t, x, u, adjoint, dx, du, d adjoint) -> those of dH/dx and dH/du
terminal_changes = program("terminal_changes")  # (t, x, dx) -> that of the terminal cost's gradient
event_changes = program("event_changes")  # (t, h, x, dx) -> that of the state after a step's events
event_slope_changes = program("event_slope_changes")  # (t, h, x, adjoint, dx, d adjoint) -> that of the one before


@helper
def _tie(quadratic: Vectors, size: int, p: int, q: int, tied: Vector, slope: Vector, curvature: Vector) -> None:
    """Make the variable `p`, with this slope and curvature, the same as the earlier `q`."""
    row = quadratic + p * size
    for r in range(p):
        quadratic[max(q, r) * size + min(q, r)] += where(tied, row[r], 0.0)
    quadratic[q * size + q] += where(tied, row[q] + curvature, 0.0)
    quadratic[size * size + q] += where(tied, slope, 0.0)


@helper
def _reduce(
    quadratic: Vectors, gradient: Vectors, size: int, p: int, inverse: Vector, move: Vector, gains: Vectors
) -> None:
    row = quadratic + p * size
    for r in range(p):
        gains[r] = gain = inverse * row[r]
        gradient[r] += row[r] * move
        for s in range(r + 1):
            quadratic[r * size + s] += gain * row[s]


@helper
def _inverse(job: Feedback, pivot: Vector, slope: Vector, tied: Vector) -> Vector:
    """-1 over the pivot. What the move would gain is counted."""
    job.least_pivot[0] = minimum(
        where(finite(pivot) & finite(slope), where(tied, 1.0, pivot), -1.0), job.least_pivot[0]
    )
    inverse = where((pivot > 0.0) & ~tied, -1.0 / pivot, 0.0)
    job.expected[0] -= 0.5 * inverse * slope * slope
    return inverse


@helper
def _eliminate(job: Feedback, quadratic: Vectors, size: int, last: int, node: int, count: int) -> None:
    """Minimise over the `count` controls of `node`, which are the variables just before `last`."""
    gradient = quadratic + size * size
    for control in range(count - 1, -1, -1):
        i, p = node * count + control, last - count + control
        row, gains = quadratic + p * size, job.gains + i * (size + 1)
        slope, u, tied = gradient[p] + job.added_slopes[i], job.accepted[i], job.links[i] == TIED
        if any_of(tied):
            _tie(quadratic, size, p, p - count, tied, slope, row[p] + job.added_curvatures[i])
        if job.shared:
            for r in range(p):
                gains[r] = row[r]
            gains[p], gains[size] = row[p] + job.added_curvatures[i], slope
            continue
        # However stale the duals, a control is not sent past the bound that it is heading for (Coleman and Li 1996).
        room = room_downhill(u, gradient[p], job.passes.low[control], job.passes.high[control])
        alone = job.links[min(node + 1, job.passes.steps) * count + control] < TIED
        least = abs(gradient[p]) / room - where(alone, 0.0, maximum(row[p], 0.0))
        pivot = row[p] + maximum(where(room > 0.0, least, 0.0), job.added_curvatures[i])
        inverse = _inverse(job, pivot, slope, tied)
        gains[size] = inverse * slope
        _reduce(quadratic, gradient, size, p, inverse, gains[size], gains)
    for r in range(last - count):
        for s in range(r):
            quadratic[s * size + r] = quadratic[r * size + s]


@helper
def _eliminate_levels(job: Feedback, quadratic: Vectors, size: int, states: int) -> None:
    count = job.limits.level_count
    block = quadratic + (states - count) * (size + 1)
    for level in range(count - 1, -1, -1):
        gains = job.limits.level_gains + (job.limits.group[0] * count + level) * (count + 1)
        row, gradient = block + level * size, quadratic + (size * size + states - count)
        gains[level] = inverse = _inverse(job, row[level], gradient[level], never(row[level]))
        gains[count] = inverse * gradient[level]
        _reduce(block, gradient, size, level, inverse, gains[count], gains)


@helper
def _add_limits(job: Feedback, quadratic: Vectors, size: int, node: int, known: int) -> None:
    if job.limits.path_count or (job.limits.end_count and node == job.passes.steps):
        terms = job.limits.terms + node * known * (known + 1)
        for r in range(known):
            quadratic[size * size + r] += terms[known * known + r]
            for s in range(known):
                quadratic[r * size + s] += terms[r * known + s]


def riccati_pass(step_back: Any, push: Any, pull: Any) -> Callable[..., None]:
    """`push` carries a change through a step, and `pull` carries that of the adjoint back."""

    def riccati(pointer: Sequence[Feedback]) -> None:
        job = pointer[0]
        passes, model = job.passes, job.passes.model
        x, u, _ = problem(model)
        n, m = height(x), height(u)
        size, zero = n + 2 * m, filled(passes.mesh[0], 0.0)
        unit, change = job.work, job.work + size
        ahead, here = job.work + 2 * size, job.work + size * (size + 3)
        job.expected[0], job.least_pivot[0] = zero, zero + 1.0
        for i in range(size * (size + 3)):
            job.work[i] = zero
        horizon, x = passes.mesh[passes.steps], load(passes.stages, STAGES * passes.steps, x)
        (ahead + size * size)[0] = terminal(model, horizon, x)[1]
        for j in range(n):
            unit[j] = zero + 1.0
            (ahead + j * size)[0] = terminal_changes(model, horizon, x, load(unit, 0, x))
            unit[j] = zero

        for i in range(passes.steps - 1, -1, -1):
            _add_limits(job, ahead, size, i + 1, n + m)
            span, stages, slopes = span_of(passes, i, u), stages_of(passes, i, x), ahead + size * size
            jump, adjoint = (span.t, span.h, load(stages, 0, x)), load(slopes, 0, x)
            back = step_back(model, span, stages, before_events(model, jump, adjoint))
            for j in range(size):
                unit[j] = zero + 1.0
                dx, du0, du1 = load(unit, 0, x), load(unit + n, 0, u), load(unit + n, 1, u)
                unit[j] = zero
                dx, stage_changes = push(model, span, stages, dx, du0, du1)
                change[0] = event_changes(model, jump, dx)
                (change + n)[0] = du1
                if job.shared:
                    job.transitions[i * size + j] = load(change, 0, x)
                by_state, by_control = filled(x, 0.0), filled(u, 0.0)
                for r in range(n + m):
                    by_state += change[r] * load(ahead + r * size, 0, x)
                    by_control += change[r] * load(ahead + r * size + n, 0, u)
                by_state = event_slope_changes(model, jump, adjoint, dx, by_state)
                by_x, by_u0, by_u1 = pull(model, span, stages, back.stage_adjoints, stage_changes, du0, du1, by_state)
                _set_row(here + j * size, by_x, by_u0, by_u1 + by_control)
            pull_back = load(job.couplings, i, u) * (span.u1 - span.u0)
            _set_row(
                here + size * size, back.adjoint, back.u0 - pull_back, back.u1 + pull_back + load(slopes + n, 0, u)
            )
            for j in range(n, n + m):
                coupling = job.couplings[i * m + j - n]
                here[j * size + j] += coupling
                here[(j + m) * size + j + m] += coupling
                here[(j + m) * size + j] -= coupling
            _eliminate(job, here, size, size, i + 1, m)
            ahead, here = here, ahead
        _add_limits(job, ahead, size, 0, n + m)
        _eliminate(job, ahead, size, n + m, 0, m)
        _eliminate_levels(job, ahead, size, n)

    return riccati


@helper
def _set_row(row: Vectors, by_x: Vector, by_u0: Vector, by_u1: Vector) -> None:
    row[0] = by_x
    (row + height(by_x))[0] = by_u0
    (row + height(by_x))[1] = by_u1


@helper
def _steer(job: Feedback, size: int, known: int, node: int, count: int) -> None:
    """Set the controls of `node`, given how far the `known` variables before them have strayed."""
    passes, strayed, length, kept = job.passes, job.work, job.length[0], job.kept[0]
    for control in range(count):
        i = node * count + control
        gains, old, low, high = job.gains + i * (size + 1), job.accepted[i], passes.low[control], passes.high[control]
        move = length * gains[size]
        for r in range(known + control):
            move += gains[r] * strayed[r]
        moved = clip(old + move, low + kept * (old - low), high - kept * (high - old))
        moved = where(job.links[i] == TIED, passes.controls[max(i - count, 0)], moved)
        passes.controls[i] = where(length > 0.0, moved, old)
        strayed[known + control] = passes.controls[i] - old


@helper
def _start(job: Feedback, x: Vector) -> Vector:
    """The first state, with any levels moved; `work` is left with how far that is from the accepted one."""
    limits, count, length = job.limits, job.limits.level_count, job.length[0]
    first, moves = limits.group[0] * count, job.work + (height(x) - count)
    job.work[0] = filled(x, 0.0)
    job.passes.stages[0] = x
    for level in range(count):
        gains = limits.level_gains + (first + level) * (count + 1)
        move = length * gains[count]
        for r in range(level):
            move += gains[r] * moves[r]
        moves[level] = where(length > 0.0, move, 0.0)
        limits.levels[first + level] = limits.accepted_levels[first + level] + moves[level]
        job.passes.stages[height(x) - count + level] = limits.levels[first + level]
    return load(job.passes.stages, 0, x)


def following_pass(step: Any) -> Callable[..., None]:
    def follow(pointer: Sequence[Feedback]) -> None:
        job = pointer[0]
        passes, strayed = job.passes, job.work
        x, low, high = problem(passes.model)
        passes.low[0] = low
        passes.high[0] = high
        n, m = height(x), height(low)
        cost = stiffness = filled(passes.mesh[0], 0.0)
        x = _start(job, x)
        _steer(job, n + 2 * m, n, 0, m)
        for i in range(passes.steps):
            strayed[0] = x - load(job.accepted_states, i, x)
            _steer(job, n + 2 * m, n + m, i + 1, m)
            (strayed + n)[0] = load(strayed + n, 1, low)
            span = span_of(passes, i, low)
            x, step_cost, step_stiffness = step(passes.model, span, x, stages_of(passes, i, x))
            x = after_events(passes.model, span.t, span.h, x)
            cost += step_cost
            stiffness = maximum(step_stiffness, stiffness)
        finish_run(passes, x, cost, stiffness)

    return follow
