import math
import random

import episweep as es
import numpy as np
import pytest
from episweep.model.calculus import derivative, gradient
from episweep.model.graph import Formulas
from episweep.model.system import System
from truth import model

from scripts.checks.translation import Scope


def value(text, **parameters):
    subject = model({"x": 0}, {"x": 0}, {**parameters, "result": text})
    return System(subject).resolve({})["result"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3*4", 14),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**3", 8),
        ("8/4/2", 1),
        ("8/4*2", 4),
        ("1 - 2 - 3", -4),
        ("1.5e-1 + .5", 0.65),
        ("min(3, 1, 2) + max(1, 5)", 6),
        ("ifelse(1 < 1, 3, 4) + ifelse(1 <= 1, 30, 40)", 34),
        ("ifelse(1 > 1, 3, 4) + ifelse(1 >= 1, 30, 40) + ifelse(2 > 1, 300, 400)", 334),
        ("cos(pi)", -1),
        ("6 − 2×2", 2),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["S", "E", "I", "N", "beta", "gamma", "lambda", "pi", "β", "t", "exp", "import"])
def test_a_declared_name_means_what_the_file_says(name):
    assert value(f"2*{name}", **{name: 21}) == 42


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2S", r'write "2\*S"'),
        ("2 (a + 1)", r'write "2\*\("'),
        ("S²", "unexpected"),
        ("__import__('os').system('ls')", "not a function"),
        ("a.real", "not Python"),
        ("[a for a in a]", "not Python"),
        ("a if a else 1", "operator is missing"),
        ("ln(a)", 'Did you mean "log"'),
        ("exp(a, a)", "Give it 1"),
        ("(a", "ends too early"),
        ("", "is empty"),
        ("0,5", "with a point"),
        ("ifelse(a, 1, 2)", "needs <"),
        ("a < 1", "Compare once"),
        ("9^9^9", "limit"),
        ("((a^100)^100)^100", "limit"),
        ("1e999", "comes to inf"),
        ("sqrt(-1)", "comes to nan"),
        ("a/0", "divides by zero"),
        ("(" * 5000 + "a" + ")" * 5000, "nested deeper"),
        ("-" * 5000 + "a", "nested deeper"),
        ("a+" * 20000 + "a", "longer than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(es.InputError, match=rf"parameters\.result .*{message}"):
        value(text, a=1)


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
