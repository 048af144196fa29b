"""The passes of the forward-backward method, on each lane's own mesh and by either Runge-Kutta scheme.

A scheme's backward step goes through its forward step's own stages. That makes it the exact gradient of the
discrete objective (Hager 2000, Numerische Mathematik 87, 247-282), so a descent step can be checked against
the objective on any mesh, however coarse.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from episweep.kernels.compilation.calls import program
from episweep.kernels.control.jobs import STAGES, Estimates, Passes
from episweep.kernels.jobs import Constants, Vectors
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Vector, either, filled, finite, height, maximum, minimum, total, where
from episweep.kernels.vectors.memory import load


class Slopes(NamedTuple):
    """The Hamiltonian's derivatives, and its value."""

    state: Vector
    control: Vector
    time: Vector
    value: Vector


problem = program("problem")  # -> initial state, lower bounds, upper bounds
dynamics = program("dynamics")  # (t, x, u) -> rates, running cost
decay_rates = program("decay_rates")  # (t, x, u) -> the diagonal of the Jacobian
terminal = program("terminal")  # (t, x) -> terminal cost, its gradient
hamiltonian = program("hamiltonian", Slopes)  # (t, x, u, adjoint)
curvatures = program("curvatures")  # (t, x, u, adjoint) -> d2H/du2 here, and its least between the bounds
# A step that ends on an event has next to no length, so its first state stands in for that just before the event.
after_events = program("after_events")  # (t, h, x) -> the state after those on the step's end
before_events = program("before_events")  # (t, h, x, adjoint) -> the adjoint before them

# Stages at the ends of a step sit this fraction inside it, so a switch on a node is seen from one side.
INSIDE = 1e-9
# Controls are distant if one of them differs by this share of its range.
_DISTANT = 0.1


class Span(NamedTuple):
    """A step: its start and length, and the controls at its ends."""

    t: Vector
    h: Vector
    u0: Vector
    u1: Vector


class Back(NamedTuple):
    """The objective's derivatives by a step's first state, controls, start and length."""

    adjoint: Vector
    u0: Vector
    u1: Vector
    t: Vector
    h: Vector
    curvature: Vector
    least_curvature: Vector
    stage_adjoints: Any


@helper
def span_of(job: Passes, i: int, u: Vector) -> Span:
    return Span(job.mesh[i], job.mesh[i + 1] - job.mesh[i], load(job.controls, i, u), load(job.controls, i + 1, u))


@helper
def stages_of(job: Passes, i: int, x: Vector) -> Vectors:
    return job.stages + STAGES * i * height(x)


@helper
def room_downhill(value: Vector, slope: Vector, low: Vector, high: Vector) -> Vector:
    return where(slope > 0.0, value - low, high - value)


@helper
def possible_gain(slope: Vector, curvature: Vector, room: Vector) -> Vector:
    """How far a parabola can fall within `room` of where it is."""
    move = minimum(abs(slope / curvature), room)  # the curvature may be -0
    return move * (abs(slope) - 0.5 * curvature * move)


@helper
def gain_at(model: Constants, t: Vector, x: Vector, u: Vector, adjoint: Vector) -> Vector:
    """How far the Hamiltonian can fall by a nearby change of the controls."""
    _, low, high = problem(model)
    slope, least = hamiltonian(model, t, x, u, adjoint).control, curvatures(model, t, x, u, adjoint)[1]
    return total(possible_gain(slope, least, room_downhill(u, slope, low, high)))


@helper
def finish_run(job: Passes, x: Vector, cost: Vector, stiffness: Vector) -> None:
    job.stages[STAGES * job.steps] = x
    job.objective[0] = cost + terminal(job.model, job.mesh[job.steps], x)[0]
    job.stiffness[0] = stiffness


def forward_pass(step: Any) -> Callable[..., None]:
    """`step` keeps its stages, and gives the new state, its cost and its stiffness."""

    def forward(pointer: Sequence[Passes]) -> None:
        job = pointer[0]
        x, low, high = problem(job.model)
        job.low[0] = low
        job.high[0] = high
        cost = stiffness = filled(job.mesh[0], 0.0)
        for i in range(job.steps):
            span = span_of(job, i, low)
            x, step_cost, step_stiffness = step(job.model, span, x, stages_of(job, i, x))
            x = after_events(job.model, span.t, span.h, x)
            cost += step_cost
            stiffness = maximum(step_stiffness, stiffness)
        finish_run(job, x, cost, stiffness)

    return forward


def backward_pass(step_back: Any) -> Callable[..., None]:
    def backward(pointer: Sequence[Passes]) -> None:
        job = pointer[0]
        x, u, _ = problem(job.model)
        adjoint = terminal(job.model, job.mesh[job.steps], load(job.stages, STAGES * job.steps, x))[1]
        # What the step after a node adds to that node's derivatives.
        gradient = curvature = least = filled(u, 0.0)
        by_time = filled(job.mesh[0], 0.0)
        for i in range(job.steps - 1, -1, -1):
            job.adjoints[i + 1] = adjoint
            span = span_of(job, i, u)
            adjoint = before_events(job.model, span.t, span.h, load(job.stages, STAGES * i, x), adjoint)
            back = step_back(job.model, span, stages_of(job, i, x), adjoint)
            bend, least_bend = 0.5 * span.h * back.curvature, 0.5 * span.h * back.least_curvature
            job.gradient[i + 1] = gradient + back.u1
            job.mesh_gradient[i + 1] = by_time + back.h
            job.curvature[i + 1] = curvature + bend
            job.least_curvature[i + 1] = least + least_bend
            adjoint, gradient, by_time, curvature, least = back.adjoint, back.u0, back.t - back.h, bend, least_bend
        job.adjoints[0] = adjoint
        job.gradient[0] = gradient
        job.curvature[0] = curvature
        job.least_curvature[0] = least

    return backward


def estimate_pass(step: Any, control_error: Any) -> Callable[..., None]:
    """`control_error` is what a control free to follow the control law between the nodes would gain."""

    def estimate(pointer: Sequence[Estimates]) -> None:
        job = pointer[0]
        passes, model = job.passes, job.passes.model
        x, u, _ = problem(model)
        for i in range(passes.steps):
            span, start, end = span_of(passes, i, u), stages_of(passes, i, x), stages_of(passes, i + 1, x)
            adjoint0, adjoint1 = load(passes.adjoints, i, x), load(passes.adjoints, i + 1, x)
            _, whole_cost, job.step_stiffness[i] = step(model, span, load(start, 0, x), job.spare_stages)

            # Two half steps less the whole one, with states valued at their adjoints.
            x, cost, middle = load(start, 0, x), -whole_cost, 0.5 * (span.u0 + span.u1)
            half = Span(span.t, 0.5 * span.h, span.u0, middle)
            for k in range(2):
                x, half_cost, _ = step(model, half, x, job.spare_stages + STAGES * k * height(x))
                cost += half_cost
                half = Span(span.t + half.h, half.h, middle, span.u1)
            x = after_events(model, span.t, span.h, x)
            job.integration_errors[i] = cost + total(adjoint1 * (x - load(end, 0, x)))
            job.control_errors[i] = control_error(model, span, start, job.spare_stages, adjoint0, adjoint1)

    return estimate


def leap(pointer: Sequence[Estimates]) -> None:
    """Seeks the distant controls with the least Hamiltonian, in the middle of each step."""
    job = pointer[0]
    passes, model = job.passes, job.passes.model
    x, low, high = problem(model)
    for i in range(passes.steps):
        span = span_of(passes, i, low)
        t, u = span.t + 0.5 * span.h, 0.5 * (span.u0 + span.u1)
        x = 0.5 * (load(passes.stages, STAGES * i, x) + load(passes.stages, STAGES * (i + 1), x))
        adjoint = 0.5 * (load(passes.adjoints, i, x) + load(passes.adjoints, i + 1, x))
        nearby = hamiltonian(model, t, x, u, adjoint).value - gain_at(model, t, x, u, adjoint)
        least, best = filled(t, math.inf), u
        for trial in range(job.trial_count):
            share = load(job.trials, trial, u)
            distant = where(finite(share), (1.0 - share) * low + share * high, u)
            value = hamiltonian(model, t, x, distant, adjoint).value
            better = (value < least) & either(abs(distant - u) > _DISTANT * (high - low))
            least, best = where(better, value, least), where(better, distant, best)
        job.leaps[i] = where(least < nearby, span.h * (nearby - least), 0.0)
        job.distant_controls[i] = best
