"""Exact derivatives of graph nodes by the chain rule."""

import math
import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce

from episweep.model.algebra.graph import Node, ancestry, reaching, substitute
from episweep.model.algebra.operations import STAIRS

_ARITHMETIC = ("leaf", "add", "subtract", "negative", "multiply", "divide")
_BRANCHING = ("if_less", "min", "max")
_CHOOSING = (*_BRANCHING, "if_zero", "or_else", "mix")
# Enough for (1 + a*b*exp(x))^2, and no search of a long sum.
_DIVISOR_DEPTH = 4


def _holds_exp(node: Node, depth: int) -> bool:
    return node.op == "exp" or (depth > 0 and any(_holds_exp(arg, depth - 1) for arg in node.args[:2]))


def _chained(node: Node, position: int, change: Node) -> Node:
    """`change` times the derivative of a smooth `node` by its argument at `position`."""
    graph, a, b = node.graph, node.args[0], node.args[-1]
    match node.op, position:
        case "multiply", _:
            return change * node.args[1 - position]
        case ("add", _) | ("subtract", 0):
            return change
        case ("negative", _) | ("subtract", 1):
            return -change
        case "divide", 0:
            return change * (graph.one / b)
        case "divide", 1:
            fall = change * (inverse := graph.one / b) * node
            if _holds_exp(b, _DIVISOR_DEPTH):
                # A steep logistic is level, and this square 0, long before its divisor's slope overflows.
                fall = graph.apply("or_else", fall, graph.apply("if_zero", inverse * inverse, 0, fall))
            return -fall
        case "power", 0:
            return change * (b * a ** (b - 1))
        case "power", 1:
            return change * graph.apply("if_less", 0, a, node * graph.apply("log", a), 0)
        case "exp", _:
            # Whatever has a value although an exp in it has overflowed is level there.
            return change * graph.apply("or_else", node, 0)
        case "log", _:
            return change / a
        case "expm1", _:
            return change * graph.apply("exp", a)
        case "log1p", _:
            return change / (a + 1)
        case "sqrt", _:
            return change * 0.5 / node
        case "sin", _:
            return change * graph.apply("cos", a)
        case "cos", _:
            return -(change * graph.apply("sin", a))
        case "tanh", _:
            return change * (graph.one - node * node)
        case "log10", _:
            return change / a * (1 / math.log(10))
        case "atan", _:
            return change / (a * a + 1)
        case "erf", _:
            return change * (2 / math.sqrt(math.pi)) * graph.apply("exp", -(a * a))
        case "lambertw", _:
            return change / (a + graph.apply("exp", node))
        case op, _ if op in STAIRS:
            return graph.zero
        case "abs", _:
            return graph.apply("if_less", a, 0, -change, change)
    raise AssertionError(f"no derivative for {node.op}")


def _rate(node: Node, rates: Sequence[Node | None]) -> Node:
    """Of `node`, from those of its arguments; None for one that is still."""
    graph = node.graph
    if node.op == "table":
        return graph.apply("table", *(rate or graph.zero for rate in rates))
    # A series is linear in its values. Its knots must be still.
    if node.op == "coefficients":
        return graph.apply("coefficients", node.args[0], rates[1] or graph.zero, *node.args[2:])
    if node.op == "pick" and rates[0]:
        return graph.apply("pick", rates[0], node.args[1])
    if node.op not in _CHOOSING:
        return graph.fold("add", [_chained(node, at, rate) for at, rate in enumerate(rates) if rate])
    known = [rate or graph.zero for rate in rates]
    if node.op in _BRANCHING:
        sides = {"if_less": known[2:], "min": known, "max": known[::-1]}[node.op]
        return graph.apply("if_less", *node.args[:2], *sides)
    if node.op == "if_zero":
        return graph.apply("if_zero", node.args[0], *known[1:])
    if node.op == "or_else":
        return graph.apply("or_else", *known)
    (weight, a, b), (shift, *changes) = node.args, known
    # A side that has no weight may have no value either.
    return graph.apply("mix", weight, *changes) + graph.apply("if_zero", shift, 0, shift * (a - b))


def directional(roots: Sequence[Node], direction: Mapping[Node, Node]) -> list[Node]:
    """How fast each root changes as the nodes in `direction` change at the rates given there."""
    rates, is_reached = dict(direction), reaching(direction)
    for node in ancestry(roots, lambda node: node not in direction and is_reached(node)):
        if node not in rates and any(given := [rates.get(arg) for arg in node.args]):
            rates[node] = _rate(node, given)
    return [rates.get(root, root.graph.zero) for root in roots]


def derivative(root: Node, variable: Node) -> Node:
    return directional([root], {variable: root.graph.one})[0]


def linear_root(node: Node, variable: Node) -> Node | None:
    """Where `node` is 0, if it is plain arithmetic and linear in `variable`."""
    moving = (part for part in ancestry([node]) if part.varies & variable.varies)
    if (
        any(part.op not in _ARITHMETIC for part in moving)
        or (slope := derivative(node, variable)).varies & variable.varies
    ):
        return None
    return -substitute([node], {variable: node.graph.zero})[0] / slope


def sparse_jacobian(roots: Sequence[Node], variables: Sequence[Node]) -> list[dict[int, Node]]:
    """For each root its derivatives by the variables' positions, without those that are plainly 0."""
    slopes = {variable: {j: variable.graph.one} for j, variable in enumerate(variables)}
    order = ancestry(roots, reaching(variables))
    readers = Counter([*roots, *(arg for node in order for arg in node.args)])
    for node in order:
        if node in slopes or not any(given := [slopes.get(arg, {}) for arg in node.args]):
            continue
        if node.op == "add":
            # A long sum hands its slopes on, at no cost for those that a term leaves alone.
            more = int(len(given[1]) > len(given[0]))
            own = given[more] if readers[node.args[more]] == 1 else dict(given[more])
            own |= {j: own[j] + slope if j in own else slope for j, slope in given[1 - more].items()}
        else:
            own = {j: _rate(node, [some.get(j) for some in given]) for j in sorted(set().union(*given))}
        slopes[node] = own
    return [{j: slope for j, slope in sorted(slopes.get(root, {}).items()) if not slope.equals(0)} for root in roots]


def jacobian(roots: Sequence[Node], variables: Sequence[Node]) -> list[list[Node]]:
    rows = zip(roots, sparse_jacobian(roots, variables), strict=True)
    return [[row.get(j, root.graph.zero) for j in range(len(variables))] for root, row in rows]


def diagonal(roots: Sequence[Node], variables: Sequence[Node]) -> list[Node]:
    """Each root's derivative by its own variable, through only the nodes between the two."""
    uses = {variable: 1 << j for j, variable in enumerate(variables)}  # the variables under a node, as bits
    for node in ancestry(roots, reaching(variables)):
        uses.setdefault(node, reduce(operator.or_, (uses.get(arg, 0) for arg in node.args), 0))
    slopes = []
    for j, (root, variable) in enumerate(zip(roots, variables, strict=True)):
        rates = {variable: root.graph.one}
        for node in ancestry([root], lambda node, j=j: bool(uses[node] >> j & 1)):  # type: ignore[misc]
            if node.args and uses[node] >> j & 1:
                rates[node] = _rate(node, [rates.get(arg) for arg in node.args])
        slopes.append(rates.get(root, root.graph.zero))
    return slopes


def gradient(root: Node, variables: Sequence[Node]) -> list[Node]:
    """All derivatives of `root` by leaves, in one reverse pass that costs about as much as `root` does."""
    graph = root.graph
    order = ancestry([root])
    affected = set(variables)
    for node in order:
        if not affected.isdisjoint(node.args):
            affected.add(node)
    weights = {root: graph.one}

    def add(target: Node, weight: Node) -> None:
        weights[target] = weights.get(target, graph.zero) + weight

    for node in reversed(order):
        if node not in weights or node not in affected or not node.args:
            continue
        if node.op in _CHOOSING:
            # Forward mode here: a zero weight would not silence a NaN in the branch that is not taken.
            for j, slope in sparse_jacobian([node], variables)[0].items():
                add(variables[j], weights[node] * slope)
            continue
        for position, arg in enumerate(node.args):
            if arg in affected:
                add(arg, _chained(node, position, weights[node]))
    return [weights.get(variable, graph.zero) for variable in variables]
