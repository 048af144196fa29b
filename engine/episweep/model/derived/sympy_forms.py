"""Syntax trees and graph nodes in SymPy. They are built with its constructors; no text reaches its parser."""

import math
from collections.abc import Callable
from typing import Any

import sympy

from episweep.model.algebra.graph import Node, ancestry
from episweep.model.files.functions import MEASURES
from episweep.model.files.syntax import CONDITIONS, Term

Formula = Any
# Formulas with more parts than this are of no use to a reader, and slow to make.
MOST_PARTS = 3_000


# SymPy orders the factors of a product by class name first: adjoints, parameters, then plain symbols.
class Adjoint(sympy.Symbol):
    """Named as its state."""


class Parameter(sympy.Symbol):
    pass


class Multiplier(sympy.Symbol):
    pass


class Measure(sympy.Symbol):
    """An output function, which is opaque to SymPy."""

    function: str
    arguments: list[Formula]

    @staticmethod
    def of(function: str, arguments: list[Formula]) -> "Measure":
        measure = Measure(f"{function} {sympy.srepr(arguments)}", real=True)
        measure.function, measure.arguments = function, arguments
        return measure


class Stairs(sympy.Function):
    """Level but for jumps, where SymPy would put impulses or leave the derivative undone."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> Formula:
        return sympy.S.Zero


_STAIRS: dict[str, Any] = {name: type(name, (Stairs,), {}) for name in ("floor", "ceil", "sign", "heaviside")}


class mod(sympy.Function):
    is_real = True

    def fdiff(self, argindex: int = 1) -> Formula:
        return sympy.S.One if argindex == 1 else -_STAIRS["floor"](self.args[0] / self.args[1])


class log10(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Formula:
        return 1 / (self.args[0] * sympy.log(10))


def _choice(condition: Formula, then: Formula, otherwise: Formula) -> Formula:
    return sympy.Piecewise((then, condition), (otherwise, True))


def product(factors: Any) -> Formula:
    """SymPy would multiply out a number times a bracket."""
    if len(factors) == 2 and any(f.is_Integer for f in factors) and any(f.is_Add for f in factors):
        return sympy.Mul(*factors, evaluate=False)
    return sympy.Mul(*factors)


_BUILDERS: dict[str, Callable[..., Formula]] = {
    "sum": sympy.Add,
    "add": sympy.Add,
    "subtract": lambda a, b: a - b,
    "product": lambda *factors: product(factors),
    "multiply": sympy.Mul,
    "divide": lambda a, b: a / b,
    "negative": lambda a: product([sympy.S.NegativeOne, a]),
    "reciprocal": lambda a: 1 / a,
    "power": sympy.Pow,
    "abs": sympy.Abs,
    "min": lambda *parts: sympy.Min(*parts, evaluate=False),
    "max": lambda *parts: sympy.Max(*parts, evaluate=False),
    "ifelse": _choice,
    "if_less": lambda a, b, then, otherwise: _choice(a < b, then, otherwise),
    "if_zero": lambda test, then, otherwise: _choice(sympy.Eq(test, 0), then, otherwise),
    "or_else": lambda a, b: a,
    "quotient": lambda a, b: _STAIRS["floor"](a / b),
    "expm1": lambda a: sympy.exp(a) - 1,
    "lambertw": sympy.LambertW,
    "mod": mod,
    "log10": log10,
    **_STAIRS,
    **{"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge, "==": sympy.Eq, "!=": sympy.Ne},
    **{"and": sympy.And, "or": sympy.Or, "not": sympy.Not},
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "atan", "erf")},
    **{name: getattr(sympy, name) for name in ("sinh", "cosh", "tanh")},
}


def symbol(name: str, constant: bool = False) -> Formula:
    return (Parameter if constant else sympy.Symbol)(name, real=True)


def number(value: float) -> Formula:
    if math.isinf(value):
        return sympy.oo if value > 0 else -sympy.oo
    return sympy.Integer(int(value)) if value.is_integer() and abs(value) < 1e9 else sympy.Float(repr(value), 15)


def from_tree(term: Term, leaf: Callable[[Term], Formula], as_condition: bool = False) -> Formula:
    """`leaf` gives names, elements, totals and outputs."""
    if term.kind == "number":
        return number(float(term.text))
    if term.kind in ("name", "element", "total", *MEASURES):
        return leaf(term)
    tests = len(term.parts) if term.kind in ("and", "or", "not") else int(term.kind == "ifelse")
    formula = _BUILDERS[term.kind](*(from_tree(part, leaf, k < tests) for k, part in enumerate(term.parts)))
    return _choice(formula, 1, 0) if term.kind in CONDITIONS and not as_condition else formula


def from_graph(root: Node) -> Formula | None:
    """None if the formula, written out, would be too long, or looks a series up."""
    formulas: dict[Node, Formula] = {}
    sizes: dict[Node, int] = {}
    for node in ancestry([root]):
        sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
        if sizes[node] > MOST_PARTS or len(sizes) > MOST_PARTS / 5 or node.op == "table":
            return None
        if node.args:
            formulas[node] = _BUILDERS[node.op](*(formulas[arg] for arg in node.args))
        elif node.op == "number":
            formulas[node] = number(node.label)
        else:
            kind, name = node.label if isinstance(node.label, tuple) else ("", node.label)
            formulas[node] = symbol(f"{name}_0" if kind == "initial" else name.strip("<>"), not (kind or node.varies))
    return formulas[root]
