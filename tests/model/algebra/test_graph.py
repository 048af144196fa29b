import math
import random

import episweep as es
import numpy as np
import pytest
from episweep.model.algebra.calculus import derivative, diagonal, gradient, sparse_jacobian
from episweep.model.algebra.elimination import factorised
from episweep.model.algebra.graph import STATE, Formulas, Graph
from episweep.model.algebra.matrices import MatrixFormula
from episweep.model.algebra.small_values import wide_exp, widened, without_cancellation
from episweep.model.derived.system import System
from truth import model

from scripts.checks.translation import Scope


def random_expression(draw, depth):
    if depth == 0:
        return draw.choice(["x", "y", "a", "x", "y", "1", "0", "2.5", "-1"])
    a, b, c = (random_expression(draw, draw.randrange(depth)) for _ in range(3))
    forms = [f"({a} + {b})", f"({a} - {b})", f"{a}*{b}", f"(-{a})", f"{a}/(2 + ({b})^2)", f"({a})^3", f"sin({a})"]
    forms += [
        f"cos({a})",
        f"tanh({a})",
        f"exp(-({a})^2)",
        f"log(1 + ({a})^2)",
        f"sqrt(1 + ({a})^2)",
        f"(1 + x)^sin({a})",
    ]
    return draw.choice([*forms, f"abs({a} - 0.3)", f"min({a}, {b} + 0.1)", f"ifelse({a} < {b} - 0.1, {c}, {a})"])


@pytest.mark.parametrize("seed", range(40))
def test_simplified_graph_keeps_values_and_derivatives(seed):
    text = random_expression(random.Random(seed), 6)
    subject = model({"x": 1, "y": 1}, {"x": text, "y": 0}, {"a": 1})
    system, point = System(subject), {"x": 0.731, "y": 0.277, "a": 1.913}
    rate = system.rates[0]
    ours = Formulas([rate, *gradient(rate, system.states), derivative(rate, system.states[0])])(point)

    def plain(**change):
        return Scope(subject, np, point | change).rates()[0]

    slopes = [(plain(**{name: point[name] + 1e-6}) - plain(**{name: point[name] - 1e-6})) / 2e-6 for name in "xyx"]
    assert ours[0] == pytest.approx(plain(), rel=1e-12, abs=1e-13)
    assert ours[1:] == pytest.approx(slopes, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        "log10(x)*tan(y) + atan(x*y) + sinh(x)/cosh(y)",
        "erf(x - y)*lambertw(x*y) + mod(5*x, y) + floor(9*y)*x",
        "x*(x > y and y != 2) + sum(i, z[i]*x/sum(z)) + sign(y)*heaviside(x)*y",
    ],
)
def test_every_way_of_differentiating_matches_finite_differences(text):
    subject = model({"x": 1, "y": 1, "z[i]": 1}, {"x": text, "y": "x*y", "z[i]": text}, indices={"i": 40})
    system = System(subject)
    rates, states = system.rates, system.states
    point = dict(zip(subject.states, np.r_[0.731, 0.277, np.linspace(1, 2, 40)], strict=True))

    def moved(name, step):
        return np.array(Formulas(rates)(point | {name: point[name] + step}))

    slopes = np.column_stack([(moved(name, 1e-6) - moved(name, -1e-6)) / 2e-6 for name in point])
    ours = MatrixFormula(sparse_jacobian(rates, states), len(states))(point, 1)[0]
    np.testing.assert_allclose(ours, slopes, atol=1e-7)
    np.testing.assert_allclose(Formulas(diagonal(rates, states))(point), np.diag(slopes), atol=1e-7)
    np.testing.assert_allclose(Formulas(gradient(rates[0], states))(point), slopes[0], atol=1e-7)


def test_a_branch_not_taken_does_not_spoil_the_gradient():
    system = System(model({"x": 1}, {"x": "ifelse(x > 0, sqrt(x), 2*x)"}))
    assert Formulas(gradient(system.rates[0], system.states))({"x": np.float64(-1)}) == [2]


def test_deeply_chained_definitions_stay_small():
    chain = {f"d{i + 1}": f"sin(d{i})*cos(d{i})" for i in range(2000)}
    subject = model({"x": 1}, {"x": "d2000"}, definitions={"d0": "x", **chain})
    expected = 1.0
    for _ in range(2000):
        expected = math.sin(expected) * math.cos(expected)
    assert Formulas(System(subject).rates)({"x": 1.0})[0] == pytest.approx(expected)
    assert "too large" in es.show(subject)


@pytest.mark.parametrize("seed", range(40))
def test_wide_arithmetic_agrees_with_plain(seed):
    text = random_expression(random.Random(seed), 6)
    subject = model({"x": 1, "y": 1}, {"x": text, "y": 0}, {"a": 1})
    system, point = System(subject), {"x": 7.31, "y": 0.0277, "a": 1.913}
    given = {state: wide_exp(system.graph.leaf(("log", state.label), STATE)) for state in system.states}
    ours = Formulas(widened(system.rates[:1], given))(point | {("log", name): np.log(point[name]) for name in "xy"})
    assert ours[0] == pytest.approx(Scope(subject, np, point).rates()[0], rel=1e-10, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(a*x + 0*y + ifelse(y > 2, 1, 0))/x", 3),
        ("(1 - exp(-a*x))/x + (exp(x) - 1)/x", 4),
        ("log(1 + a*x)/x - log(1 - x)/sin(x)", 4),
        ("x^0.5*sqrt(x)/min(x, y) + max(0, tanh(x))/x", 2),
        ("log(x)", -5000),
    ],
)
def test_formulas_keep_their_value_far_below_the_range_of_doubles(text, expected):
    system = System(model({"x": 1, "y": 1}, {"x": text, "y": 0}, {"a": 3}))
    given = {system.states[0]: wide_exp(system.graph.leaf("logarithm", STATE))}
    ours = Formulas(widened(without_cancellation(system.rates[:1]), given))({"logarithm": -5000.0, "y": 1.0, "a": 3.0})
    assert ours[0] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("seed", range(10))
def test_sparse_elimination_solves_as_lapack_does(seed):
    draw, graph = np.random.default_rng(seed), Graph()
    matrix = draw.normal(size=(12, 12)) * (draw.uniform(size=(12, 12)) < 0.25) + 8 * np.eye(12)
    nodes = [{j: graph.leaf((i, j)) for j in range(12) if matrix[i, j]} for i in range(12)]
    solution = factorised(nodes, 10_000).solve([graph.number(i) for i in range(12)])
    ours = Formulas(solution)(dict(np.ndenumerate(matrix)))
    np.testing.assert_allclose(ours, np.linalg.solve(matrix, np.arange(12)), atol=1e-13)


def test_a_state_coupled_to_all_others_fills_nothing_in():
    graph = Graph()
    arrow = [{j: graph.leaf((i, j)) for j in range(50) if i == j or not i * j} for i in range(50)]
    assert factorised(arrow, 100)
    assert not factorised(arrow, 50)


def test_a_logistic_is_level_wherever_it_overflows_but_keeps_a_slope_that_is_truly_infinite():
    graph = Graph()
    x, points = graph.leaf("x", STATE), np.arange(7, 7.2, 0.001)
    steep, rooted = (graph.one / (graph.apply("exp", inner) + 1) for inner in (x * 100, x**0.5))
    [backward] = gradient(steep, [x])
    slopes = Formulas([derivative(steep, x), backward, derivative(backward, x)]).matrix({"x": points}, len(points))
    np.testing.assert_allclose(slopes, 0, atol=1e-290)
    assert Formulas([derivative(rooted, x)])({"x": 0.0}) == [-np.inf]
