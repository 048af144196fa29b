"""Taylor coefficients of a trajectory, as graph nodes.

The recurrences are the standard ones of automatic differentiation (Griewank and Walther, Evaluating
Derivatives, 2nd ed., chapter 13). Coefficient k of a quantity is its k-th time derivative over k!.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from episweep.model.algebra.graph import TIME, Node, ancestry, rewrite, substitute

_LINEAR = ("add", "subtract", "negative")
# Each function's derivative, from its argument and its value.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "sin": lambda x, value: x.graph.apply("cos", x),
    "cos": lambda x, value: -x.graph.apply("sin", x),
    "exp": lambda x, value: value,
    "expm1": lambda x, value: x.graph.apply("exp", x),
    "log": lambda x, value: x.graph.one / x,
    "log10": lambda x, value: x.graph.number(1 / math.log(10)) / x,
    "log1p": lambda x, value: x.graph.one / (x + 1),
    "sqrt": lambda x, value: x.graph.number(0.5) / value,
    "power": lambda x, value: value.args[1] * value / x,
    "tanh": lambda x, value: x.graph.one - value * value,
    "atan": lambda x, value: x.graph.one / (x * x + 1),
    "erf": lambda x, value: x.graph.apply("exp", -(x * x)) * (2 / math.sqrt(math.pi)),
}
# Their series hold wherever the rates have a value, and show whatever lies ahead.
_TAME = ("leaf", *_LINEAR, "multiply", "divide", "sin", "cos")
# These lie flat far from 0, where no series sees their rise coming.
_FLAT = ("exp", "expm1", "tanh", "erf")
_LEVEL = ("piece", "pick", "quotient")


def is_tame(rates: Sequence[Node]) -> bool:
    return all(node.op in _TAME for node in ancestry(rates) if node.varies)


def within_leg(rates: Sequence[Node], time: Node, inside: Node) -> list[Node] | None:
    """`rates` with each switch in time held as it is at the time `inside`; None if they have no series even so."""
    graph, possible = time.graph, True

    def held(nodes: Sequence[Node]) -> list[Node]:
        nonlocal possible
        possible &= all(node.varies in (0, TIME) for node in nodes)
        return substitute(nodes, {time: inside})

    def rule(node: Node, args: list[Node]) -> Node:
        nonlocal possible
        a, b = args[0], args[-1]
        if node.op == "or_else":
            return a  # where that has no value the step fails, and another method takes over
        if node.op in _LEVEL:
            return graph.apply(node.op, *held(args))
        if node.op in ("if_less", "if_zero"):
            return graph.apply(node.op, *held(args[:-2]), *args[-2:])
        if node.op in ("min", "max", "abs"):
            test, sides = {"min": ((a, b), (a, b)), "max": ((a, b), (b, a)), "abs": ((a, graph.zero), (-a, a))}[node.op]
            return graph.apply("if_less", *held(test), *sides)
        possible &= node.op in (*_TAME, *_SLOPES) and not (node.op == "power" and b.varies)
        return graph.apply(node.op, *args)

    result = rewrite(rates, rule)
    return result if possible else None


def series_size(rates: Sequence[Node], order: int) -> int:
    """About how many operations the coefficients take."""
    moving = [node for node in ancestry(rates) if node.varies and node.args]
    convolved = sum(node.op not in _LINEAR and all(arg.varies for arg in node.args) for node in moving)
    return order * (len(moving) + len(rates)) + order**2 * convolved


class Series:
    """Of `states` under `rates`. `given` has the series of other moving leaves; `slopes` stand for the rates now."""

    def __init__(
        self,
        states: Sequence[Node],
        rates: Sequence[Node],
        given: Mapping[Node, Sequence[Node]],
        slopes: Sequence[Node],
        order: int,
    ) -> None:
        self._graph, self._slopes = states[0].graph, dict[Node, Node]()
        nodes = self._with_slopes(rates)
        self._terms = {node: [node] for node in (*states, *nodes)} | {leaf: list(some) for leaf, some in given.items()}
        for k in range(order):
            for node in nodes if k else ():
                self._terms[node].append(self._next(node, k))
            for state, rate, slope in zip(states, rates, slopes, strict=True):
                self._terms[state].append(self.term(rate, k) / (k + 1) if k else slope)
        self.flat_arguments = list(dict.fromkeys(n.args[0] for n in ancestry(rates) if n.varies and n.op in _FLAT))

    def term(self, node: Node, k: int) -> Node:
        known = self._terms.get(node, [node])
        return known[k] if k < len(known) else self._graph.zero

    def _with_slopes(self, rates: Sequence[Node]) -> list[Node]:
        """The operations that move, and those in the derivatives of their functions."""
        while True:
            roots = [*rates, *self._slopes.values()]
            nodes = [node for node in ancestry(roots, _moves) if _moves(node)]
            if not (new := [node for node in nodes if node.op in _SLOPES and node not in self._slopes]):
                return nodes
            self._slopes |= {node: _SLOPES[node.op](node.args[0], node) for node in new}

    def _next(self, node: Node, k: int) -> Node:
        a, b = node.args[0], node.args[-1]
        if node.op == "multiply":
            return self._convolution(a, b, k, 0)
        if node.op == "divide":
            return (self.term(a, k) - self._convolution(b, node, k, 1)) * (self._graph.one / b)
        if node.op in _SLOPES:
            return self._convolution(a, self._slopes[node], k, 1, weighted=True) / k
        tests = () if node.op in _LINEAR else node.args[:-2]
        return self._graph.apply(node.op, *tests, *(self.term(arg, k) for arg in node.args[len(tests) :]))

    def _convolution(self, a: Node, b: Node, k: int, first: int, weighted: bool = False) -> Node:
        if not (a.varies and b.varies) and not first:
            return self.term(a, k) * b if a.varies else a * self.term(b, k)
        # The terms with the newest coefficients come last, so that the rest need not wait for them.
        indices = sorted(range(first, k + 1), key=lambda j: max(j, k - j))
        if a is b and not first:
            twice = self._graph.fold("add", (self.term(a, j) * self.term(a, k - j) for j in indices if 2 * j < k)) * 2
            return twice if k % 2 else self.term(a, k // 2) * self.term(a, k // 2) + twice
        products = ((self.term(a, j) * j if weighted else self.term(a, j)) * self.term(b, k - j) for j in indices)
        return self._graph.fold("add", products)


def _moves(node: Node) -> bool:
    return bool(node.varies and node.args) and node.op not in _LEVEL
