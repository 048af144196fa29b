"""The implicit step for stiff rows, and its first and second derivatives: Radau IIA with two stages, of order 3.

It damps any fast decay, and its weights are positive, so the optimiser cannot profit from a negative one
(Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5). The second stage is the new state.
"""

from typing import Any

from episweep.kernels.compilation.calls import program
from episweep.kernels.control.jobs import RADAU, RADAU_BACK, STABLE_STEP, STAGES
from episweep.kernels.control.limits import inspect_pass, merit_pass
from episweep.kernels.control.passes import (
    INSIDE,
    Back,
    Span,
    backward_pass,
    curvatures,
    decay_rates,
    dynamics,
    estimate_pass,
    forward_pass,
    gain_at,
    hamiltonian,
)
from episweep.kernels.control.riccati import following_pass, rate_changes, riccati_pass, slope_changes
from episweep.kernels.jobs import Constants, Vectors
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import (
    Vector,
    any_of,
    either,
    filled,
    finite,
    height,
    largest,
    maximum,
    minimum,
    where,
)
from episweep.kernels.vectors.memory import load

# (h, each stage's t, x and u, two right-hand sides) -> the solutions of the stages' linearised equations
solve_stages = program("solve_stages")
solve_adjoints = program("solve_adjoints")
divisors = program("divisors")  # (t, x, u) -> those that depend on the states

# Newton's method converges quadratically, so a correction of this relative size leaves only rounding.
_SETTLED, _MOST_CORRECTIONS = 1e-8, 30
# The first corrections leave a state this share of itself, lest it pass a pole just below 0, as Monod's rate has.
_CAUTIOUS_CORRECTIONS, _KEPT = 8, 0.1
# The step would damp fast growth too, so that is held to half the limit that decay has under RK4.
_GROWTH_WEIGHT = 2.0


@helper
def _points(span: Span, x1: Vector, x2: Vector) -> tuple[Any, Any]:
    """Each stage's time, state and controls."""
    first = span.t + span.h * (1 / 3), x1, span.u0 + (span.u1 - span.u0) * (1 / 3)
    return first, (span.t + (1 - INSIDE) * span.h, x2, span.u1)


@helper
def _combined(table: Any, h: Vector, base: Vector, k1: Vector, k2: Vector) -> tuple[Vector, Vector]:
    return base + h * (table[0][0] * k1 + table[0][1] * k2), base + h * (table[1][0] * k1 + table[1][1] * k2)


@helper
def _cautious(x: Vector, change: Vector) -> Vector:
    return where(x > 0.0, maximum(change, (_KEPT - 1.0) * x), change)


@helper
def _step(model: Constants, span: Span, x: Vector, stages: Vectors) -> tuple[Vector, Vector, Vector]:
    x1 = x2 = x
    going = span.h >= 0.0
    for correction in range(_MOST_CORRECTIONS):
        first, second = _points(span, x1, x2)
        y1, y2 = _combined(RADAU, span.h, x, dynamics(model, first)[0], dynamics(model, second)[0])
        d1, d2 = solve_stages(model, span.h, first, second, y1 - x1, y2 - x2)
        size = abs(x) + abs(x1) + abs(x2)
        large = either(abs(d1) + abs(d2) > _SETTLED * (size + _SETTLED * largest(size)))
        if correction < _CAUTIOUS_CORRECTIONS:
            safe1, safe2 = _cautious(x1, d1), _cautious(x2, d2)
            d1, d2 = where(large, safe1, d1), where(large, safe2, d2)
        x1, x2 = where(going, x1 + d1, x1), where(going, x2 + d2, x2)
        going = going & large
        if not any_of(going):
            break
    stages[0] = x
    stages[1] = x1
    stages[2] = x2
    first, second = _points(span, x1, x2)
    growth = _GROWTH_WEIGHT * span.h * maximum(largest(decay_rates(model, first)), 0.0)
    cost = span.h * (0.75 * dynamics(model, first)[1] + 0.25 * dynamics(model, second)[1])
    # Beyond a pole the stages' equations have solutions that the model has not.
    before = divisors(model, span.t + INSIDE * span.h, x, span.u0)
    beyond = either(minimum(before * divisors(model, first), before * divisors(model, second)) < 0.0)
    return x2, cost, where(going | beyond | ~finite(growth), 2 * STABLE_STEP, growth)


@helper
def _stage_adjoints(model: Constants, span: Span, first: Any, second: Any, adjoint: Vector) -> tuple[Vector, Vector]:
    none = filled(adjoint, 0.0)
    costs = hamiltonian(model, first, none).state, hamiltonian(model, second, none).state
    return solve_adjoints(model, span.h, first, second, _combined(RADAU_BACK, span.h, adjoint, costs[0], costs[1]))


@helper
def _step_back(model: Constants, span: Span, stages: Vectors, adjoint: Vector) -> Back:
    first, second = _points(span, load(stages, 1, adjoint), load(stages, 2, adjoint))
    p1, p2 = _stage_adjoints(model, span, first, second, adjoint)
    s1, s2, h = hamiltonian(model, first, p1), hamiltonian(model, second, p2), span.h
    curvature, least = curvatures(model, first, p1)
    return Back(
        # The stages' straight line, which is what their slopes add up to, without the cancelling of fast terms.
        1.5 * p1 - 0.5 * p2,
        0.5 * h * s1.control,
        0.25 * h * (s1.control + s2.control),
        h * (0.75 * s1.time + 0.25 * s2.time),
        0.75 * s1.value + 0.25 * s2.value + 0.25 * h * (s1.time + s2.time),
        curvature,
        least,
        (p1, p2),
    )


@helper
def _push(model: Constants, span: Span, stages: Vectors, dx: Vector, du0: Vector, du1: Vector) -> tuple[Vector, Any]:
    first, second = _points(span, load(stages, 1, dx), load(stages, 2, dx))
    none, du = filled(dx, 0.0), du0 + (du1 - du0) * (1 / 3)
    sides = _combined(RADAU, span.h, dx, rate_changes(model, first, none, du), rate_changes(model, second, none, du1))
    changes = solve_stages(model, span.h, first, second, sides)
    return changes[1], changes


@helper
def _pull(
    model: Constants, span: Span, stages: Vectors, p: Any, dx: Any, du0: Vector, du1: Vector, dp: Vector
) -> tuple[Vector, Vector, Vector]:
    first, second = _points(span, load(stages, 1, dp), load(stages, 2, dp))
    none, du = filled(dp, 0.0), du0 + (du1 - du0) * (1 / 3)
    a1 = slope_changes(model, first, p[0], dx[0], du, none)[0]
    a2 = slope_changes(model, second, p[1], dx[1], du1, none)[0]
    dp1, dp2 = solve_adjoints(model, span.h, first, second, _combined(RADAU_BACK, span.h, dp, a1, a2))
    b1 = slope_changes(model, first, p[0], dx[0], du, dp1)[1]
    b2 = slope_changes(model, second, p[1], dx[1], du1, dp2)[1]
    return 1.5 * dp1 - 0.5 * dp2, 0.5 * span.h * b1, 0.25 * span.h * (b1 + b2)


@helper
def _control_error(model: Constants, span: Span, stages: Vectors, halves: Vectors, p0: Vector, p1: Vector) -> Vector:
    """At the stages of two half steps, since only there are a fast state and its adjoint in balance."""
    middle, gain = 0.5 * (span.u0 + span.u1), filled(span.h, 0.0)
    half = Span(span.t + 0.5 * span.h, 0.5 * span.h, middle, span.u1)
    for k in range(1, -1, -1):
        kept = halves + STAGES * k * height(p1)
        first, second = _points(half, load(kept, 1, p1), load(kept, 2, p1))
        q1, q2 = _stage_adjoints(model, half, first, second, p1)
        gain += 0.75 * gain_at(model, first[0], first[1], first[2], q1)
        gain += 0.25 * gain_at(model, second[0], second[1], second[2], q2)
        half, p1 = Span(span.t, half.h, span.u0, middle), 1.5 * q1 - 0.5 * q2
    return half.h * gain


forward, backward = forward_pass(_step), backward_pass(_step_back)
estimate = estimate_pass(_step, _control_error)
riccati, follow = riccati_pass(_step_back, _push, _pull), following_pass(_step)
merit, inspect = merit_pass(_step), inspect_pass(_step, _step_back)
