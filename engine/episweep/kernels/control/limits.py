"""The passes that a constrained problem adds to those of Newton's method, and its own look at a mesh."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from episweep.kernels.compilation.calls import program
from episweep.kernels.control.jobs import (
    BY_CONTROLS,
    INTEGRATION_ERROR,
    LIMIT_ERROR,
    OVERSHOOT,
    STAGES,
    STEP_STIFFNESS,
    Feedback,
    Findings,
    Passes,
)
from episweep.kernels.control.passes import (
    INSIDE,
    Span,
    after_events,
    before_events,
    problem,
    span_of,
    stages_of,
    terminal,
)
from episweep.kernels.jobs import Vectors
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Vector, filled, height, maximum, total
from episweep.kernels.vectors.memory import load

# A point is a node's time, the lengths of the steps before and after it, its state and its controls.
path_excesses, end_excesses = program("path_excesses"), program("end_excesses")  # (point)
path_slopes, end_slopes = program("path_slopes"), program("end_slopes")  # (point, multipliers) -> by x, by u
# (point, multipliers, curvatures, dx, du) -> the changes of those slopes
path_changes, end_changes = program("path_changes"), program("end_changes")
watched = program("watched")  # (point) -> what has a peak, with the levels' first
outcome = program("outcome")  # (t, x, peaks) -> the terminal cost with the charge, x with its levels, the excesses
# (a step's first point, last point, middle state, both ends' multipliers) -> the error from limits, the overshoot
between = program("between")


@helper
def _point(job: Passes, node: int, x: Vector, u: Vector) -> Any:
    t = job.mesh[node]
    before, after = t - job.mesh[max(node - 1, 0)], job.mesh[min(node + 1, job.steps)] - t
    return t + INSIDE * (after - before), before, after, load(job.stages, STAGES * node, x), load(job.controls, node, u)


@helper
def _highest(job: Passes, x: Vector, u: Vector) -> Vector:
    highest = filled(watched(job.model, _point(job, 0, x, u)), -math.inf)
    for node in range(job.steps + 1):
        highest = maximum(watched(job.model, _point(job, node, x, u)), highest)
    return highest


@helper
def _first(job: Feedback) -> int:
    limits = job.limits
    return limits.group[0] * ((job.passes.steps + 1) * limits.path_count + limits.end_count)


def measure(pointer: Sequence[Feedback]) -> None:
    job = pointer[0]
    passes, limits, excesses = job.passes, job.limits, job.limits.excesses + _first(job)
    x, u, _ = problem(passes.model)
    for node in range(passes.steps + 1 if limits.path_count else 0):
        excesses[node] = path_excesses(passes.model, _point(passes, node, x, u))
    at_end = excesses + (passes.steps + 1) * limits.path_count
    at_end[0] = end_excesses(passes.model, _point(passes, passes.steps, x, u))
    if limits.level_count:
        (limits.highest + limits.group[0] * limits.level_count)[0] = _highest(passes, x, u)


def _adder(slopes: Any, changes: Any) -> Any:
    @helper
    def add(job: Feedback, point: Any, first: int, terms: Vectors) -> None:
        model, x, u, unit = job.passes.model, point[3], point[4], job.work
        multipliers, curvatures = job.limits.multipliers + first, job.limits.curvatures + first
        n, known = height(x), height(x) + height(u)
        for j in range(known + 1):
            if j < known:
                unit[j] = filled(point[0], 1.0)
                by_x, by_u = changes(model, point, multipliers, curvatures, unit, unit + n)
                unit[j] = filled(point[0], 0.0)
            else:
                by_x, by_u = slopes(model, point, multipliers)
            row = terms + j * known
            row[0] = load(row, 0, x) + by_x
            (row + n)[0] = load(row + n, 0, u) + by_u

    return add


_add_path, _add_end = _adder(path_slopes, path_changes), _adder(end_slopes, end_changes)


def expand(pointer: Sequence[Feedback]) -> None:
    job = pointer[0]
    passes, limits, first = job.passes, job.limits, _first(job)
    x, u, _ = problem(passes.model)
    known, zero = height(x) + height(u), filled(passes.mesh[0], 0.0)
    for j in range(known):
        job.work[j] = zero
    for node in range(0 if limits.path_count else passes.steps, passes.steps + 1):
        point, terms = _point(passes, node, x, u), limits.terms + node * known * (known + 1)
        for j in range(known * (known + 1)):
            terms[j] = zero
        _add_path(job, point, first + node * limits.path_count, terms)
        if node == passes.steps:
            _add_end(job, point, first + (node + 1) * limits.path_count, terms)


def merit_pass(step: Any) -> Callable[..., None]:
    """A forward pass whose objective has the run's own peaks, and a charge for each constraint that is broken."""

    def merit(pointer: Sequence[Passes]) -> None:
        job = pointer[0]
        x, u, _ = problem(job.model)
        cost = stiffness = filled(job.mesh[0], 0.0)
        for i in range(job.steps):
            span = span_of(job, i, u)
            x, step_cost, step_stiffness = step(job.model, span, x, stages_of(job, i, x))
            x = after_events(job.model, span.t, span.h, x)
            cost += step_cost
            stiffness = maximum(step_stiffness, stiffness)
        job.stages[STAGES * job.steps] = x
        job.objective[0] = cost + outcome(job.model, job.mesh[job.steps], x, _highest(job, x, u))[0]
        job.stiffness[0] = stiffness

    return merit


def inspect_pass(step: Any, step_back: Any) -> Callable[..., None]:
    """After `merit`. The adjoint is that of the objective with the limits at their multipliers."""

    def inspect(pointer: Sequence[Findings]) -> None:
        job = pointer[0]
        passes, model, last = job.passes, job.passes.model, job.passes.steps
        x, u, _ = problem(model)
        n, m, end = height(x), height(u), _point(passes, last, x, u)
        count, fields = height(path_excesses(model, end)), BY_CONTROLS + 2 * m + n
        _, x, job.excesses[0] = outcome(model, passes.mesh[last], end[3], _highest(passes, x, u))
        adjoint = terminal(model, passes.mesh[last], x)[1]
        adjoint += end_slopes(model, (end[0], end[1], end[2], x, end[4]), job.multipliers + (last + 1) * count)[0]
        (job.steps + ((last + 1) * fields - n))[0] = adjoint
        for i in range(last - 1, -1, -1):
            span, found, multipliers = span_of(passes, i, u), job.steps + i * fields, job.multipliers + i * count
            start, end, stages = _point(passes, i, x, u), _point(passes, i + 1, x, u), job.spare_stages
            adjoint += path_slopes(model, end, multipliers + count)[0]
            middle, h = 0.5 * (span.u0 + span.u1), 0.5 * span.h
            # The whole step and then its halves, in a loop so that the step is compiled once.
            cost, x = filled(h, 0.0), start[3]
            for part in range(3):
                piece = (
                    span
                    if part == 0
                    else Span(
                        span.t + (part - 1) * h, h, middle if part == 2 else span.u0, span.u1 if part == 2 else middle
                    )
                )
                after, part_cost, stiffness = step(model, piece, x, stages + STAGES * n * (part // 2))
                if part == 0:
                    cost, found[STEP_STIFFNESS] = -part_cost, stiffness
                else:
                    cost, x = cost + part_cost, after
            found[INTEGRATION_ERROR] = cost + total(adjoint * (after_events(model, span.t, span.h, x) - end[3]))
            halfway = load(stages, STAGES, x)
            found[LIMIT_ERROR], found[OVERSHOOT] = between(model, start, end, halfway, multipliers, multipliers + count)
            adjoint, slope = before_events(model, span.t, span.h, start[3], adjoint), filled(u, 0.0)
            for part in range(1, -1, -1):
                piece = Span(span.t + part * h, h, middle if part else span.u0, span.u1 if part else middle)
                back = step_back(model, piece, stages + STAGES * n * part, adjoint)
                adjoint, slope = back.adjoint, slope + (back.u0 if part else back.u1)
                (found + BY_CONTROLS)[1] = back.curvature
            (found + BY_CONTROLS)[0] = slope
            (found + (fields - n))[0] = adjoint

    return inspect
