"""Arithmetic as a graph in which equal sub-expressions are one node.

Kernels and batch evaluation work from this form. Its size is linear in the model's text however
definitions nest, which no expanded formula guarantees.
"""

import itertools
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from episweep.model.algebra.operations import OPERATIONS

# What a node varies with during one run, as bits. A node with none is a constant of its row.
TIME, STATE, CONTROL, ADJOINT = 1, 2, 4, 8
_COMMUTING, _SIMPLIFYING = ("add", "multiply"), ("number", "negative")


class Node:
    """`op` is "number" or "leaf" (with a `label`), or one of OPERATIONS on `args`."""

    __slots__ = ("args", "depth", "graph", "index", "label", "op", "varies")

    def __init__(self, graph: "Graph", op: str, args: tuple["Node", ...], label: Any, varies: int) -> None:
        self.graph, self.op, self.args, self.label, self.varies = graph, op, args, label, varies
        self.index = next(graph.counter)
        # The longest chain of operations that a kernel must wait for.
        self.depth: int = max([arg.depth for arg in args]) + 1 if args and varies else 0

    def equals(self, number: float) -> bool:
        return self.op == "number" and self.label == number

    def __add__(self, other: "Node | float") -> "Node":
        return self.graph.apply("add", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return self.graph.apply("subtract", self, other)

    def __mul__(self, other: "Node | float") -> "Node":
        return self.graph.apply("multiply", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return self.graph.apply("divide", self, other)

    def __pow__(self, other: "Node | float") -> "Node":
        return self.graph.apply("power", self, other)

    def __neg__(self) -> "Node":
        return self.graph.apply("negative", self)

    def __abs__(self) -> "Node":
        return self.graph.apply("abs", self)


class Graph:
    def __init__(self) -> None:
        self.counter = itertools.count()
        self._nodes: dict[Hashable, Node] = {}
        self.zero = self.number(0.0)
        self.one = self.number(1.0)

    def number(self, value: float) -> Node:
        return self._unique("number", (), float(value), 0)

    def leaf(self, label: Hashable, varies: int = 0) -> Node:
        return self._unique("leaf", (), label, varies)

    def apply(self, op: str, *operands: Node | float) -> Node:
        args = tuple([arg if isinstance(arg, Node) else self.number(arg) for arg in operands])
        a, b = args[0], args[-1]
        if a.op == "number" and op != "table" and all(arg.op == "number" for arg in args):
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[op](*(arg.label for arg in args)))
        is_plain = op in _COMMUTING and a.op not in _SIMPLIFYING and b.op not in _SIMPLIFYING
        if not is_plain and (simpler := self._simplified(op, args)):
            return simpler
        if op in _COMMUTING and a.index > b.index:
            args = (b, a)
        varies = 0
        for arg in args:
            varies |= arg.varies
        return self._unique(op, args, None, varies)

    def fold(self, op: str, nodes: Iterable[Node]) -> Node:
        """`op` over all of `nodes`; zero if there are none."""
        result = None
        for node in nodes:
            result = self.apply(op, result, node) if result else node
        return result or self.zero

    def dot(self, left: Sequence[Node], right: Sequence[Node]) -> Node:
        return self.fold("add", (a * b for a, b in zip(left, right, strict=True)))

    def adopted(self, roots: Sequence[Node]) -> list[Node]:
        """Nodes of another graph, as nodes of this one."""
        new: dict[Node, Node] = {}
        for node in ancestry(roots):
            args = [new[arg] for arg in node.args]
            new[node] = self.apply(node.op, *args) if args else self._unique(node.op, (), node.label, node.varies)
        return [new[root] for root in roots]

    def _unique(self, op: str, args: tuple[Node, ...], label: Any, varies: int) -> Node:
        key = (op, args, label)
        return self._nodes.get(key) or self._nodes.setdefault(key, Node(self, op, args, label, varies))

    def _simplified(self, op: str, args: tuple[Node, ...]) -> Node | None:
        a, b = args[0], args[-1]
        if op == "multiply" and (a is self.one or b is self.one):
            return b if a is self.one else a
        if op == "negative" and a.op == "negative":
            return a.args[0]
        if op == "if_less" and args[2] is b is self.zero:
            return b
        if op == "if_less" and a.op == args[1].op == "number":
            return args[2] if a.label < args[1].label else b
        if op in ("mix", "or_else", "if_zero") and args[-2] is b:
            return b
        if op == "mix" and (a is self.zero or a is self.one):
            return args[1] if a is self.one else b
        if op == "if_zero" and a.op == "number":
            return args[1] if a is self.zero else b
        if op in ("times_two_to", "shrunk") and (a is self.zero or b is self.zero):
            return a
        if op == "power" and b.op == "number":
            return self._small_power(a, b.label)
        if op == "subtract":
            if a is b:
                return self.zero
            if a is self.zero or b is self.zero or b.op == "negative":
                return a + -b
        if op == "divide":
            if a is self.zero or b is self.one:
                return a
            if a.varies and not b.varies:
                return a * (self.one / b)
            if a.op == "negative":
                return -(a.args[0] / b)
        for first, second in ((a, b), (b, a)):
            if op == "add" and second is self.zero:
                return first
            if op == "multiply" and first is self.zero:
                return first
        for first, second in ((a, b), (b, a)):
            if op == "add" and second.op == "negative":
                return -(first.args[0] + second.args[0]) if first.op == "negative" else first - second.args[0]
            if op == "multiply" and second.equals(-1):
                return -first
            if op == "multiply" and second.op == "negative":
                return -(first * second.args[0])
        return None

    def _small_power(self, base: Node, exponent: float) -> Node | None:
        if exponent == 0.5:
            return self.apply("sqrt", base)
        if not exponent.is_integer() or abs(exponent) > 64:
            return None
        if exponent <= 0:
            return self.one / base**-exponent if exponent else self.one
        half = base ** (exponent // 2)
        return half * half * base if exponent % 2 else half * half


def ancestry(roots: Iterable[Node], descend: Callable[[Node], bool] = lambda node: True) -> list[Node]:
    """`roots` and all they are computed from, each node after its arguments."""
    seen = set(roots)
    pending = list(seen)
    while pending:
        if descend(node := pending.pop()):
            for arg in node.args:
                if arg not in seen:
                    seen.add(arg)
                    pending.append(arg)
    return sorted(seen, key=operator.attrgetter("index"))


def reaching(nodes: Iterable[Node]) -> Callable[[Node], bool]:
    """A quick test that is false only for what cannot be computed from any of `nodes`."""
    kinds = {node.varies for node in nodes}
    mask = reduce(operator.or_, kinds, 0)
    return (lambda node: True) if 0 in kinds else lambda node: node.varies & mask != 0


def leaves(roots: Iterable[Node]) -> set[Node]:
    return {node for node in ancestry(roots) if node.op == "leaf"}


def can_fail(roots: Iterable[Node]) -> bool:
    """Whether finite values of what varies can leave `roots` without one, overflow aside."""
    partial = ("divide", "quotient", "power", "log", "log10", "log1p", "sqrt", "lambertw")
    return any(node.varies and node.op in partial for node in ancestry(roots))


def can_jump(roots: Iterable[Node]) -> bool:
    """Whether a state can make `roots` jump."""
    tests = (node.args[:2] for node in ancestry(roots) if node.op in ("if_less", "quotient"))
    return any((a.varies | b.varies) & STATE for a, b in tests)


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    new, is_reached = dict[Node, Node](), reaching(replacements)
    for node in ancestry(roots, lambda node: node not in replacements and is_reached(node)):
        if node in replacements:
            new[node] = replacements[node]
        else:
            args = tuple(new.get(arg, arg) for arg in node.args)
            new[node] = node if args == node.args else node.graph.apply(node.op, *args)
    return [new[root] for root in roots]


def rewrite(roots: Sequence[Node], rule: Callable[[Node, list[Node]], Node]) -> list[Node]:
    """`rule` is given each operation that varies and its rewritten arguments, from the leaves up."""
    new: dict[Node, Node] = {}
    for node in ancestry(roots, lambda node: node.varies != 0):
        new[node] = rule(node, [new[arg] for arg in node.args]) if node.args and node.varies else node
    return [new[root] for root in roots]


def magnitudes(roots: Sequence[Node], given: Mapping[Node, Node]) -> list[Node]:
    """How large each root would be if nothing in it cancelled: the scale of its rounding error."""
    size = dict(given)
    for node in ancestry(roots, lambda node: node not in given):
        if node in size:
            continue
        if node.op in ("add", "subtract"):
            size[node] = size[node.args[0]] + size[node.args[1]]
        elif node.op == "multiply":
            size[node] = size[node.args[0]] * size[node.args[1]]
        elif node.op in ("mix", "if_zero"):
            size[node] = node.graph.apply(node.op, node.args[0], size[node.args[1]], size[node.args[2]])
        elif node.op == "if_less":
            size[node] = node.graph.apply(node.op, *node.args[:2], size[node.args[2]], size[node.args[3]])
        elif node.op in ("min", "max"):
            first, second = (size[arg] for arg in node.args[:: 1 if node.op == "min" else -1])
            size[node] = node.graph.apply("if_less", *node.args, first, second)
        elif node.op == "divide":
            size[node] = size[node.args[0]] / abs(node.args[1])
        else:
            size[node] = size[node.args[0]] if node.op in ("negative", "abs") else abs(node)
    return [size[root] for root in roots]


class Formulas:
    """Nodes in an order that NumPy can evaluate, for one row or a column of them."""

    def __init__(self, roots: Iterable[Node]) -> None:
        self.roots = list(roots)
        order = ancestry(self.roots)
        self._numbers = {node: np.float64(node.label) for node in order if node.op == "number"}
        self._leaves = [node for node in order if node.op == "leaf"]
        # Freeing each value after its last use keeps the working set in cache.
        needed = set(self.roots)
        self._steps = []
        for node in reversed(order):
            if node.args:
                self._steps.append((node, OPERATIONS[node.op], tuple(set(node.args) - needed)))
                needed.update(node.args)
        self._steps.reverse()

    def __call__(self, given: Mapping[Any, Any]) -> list[Any]:
        """The roots' values, with `given` holding a number or an array for each leaf's label."""
        values = self._numbers | {leaf: given[leaf.label] for leaf in self._leaves}
        if self._steps:
            self._work_out(values)
        return [values[root] for root in self.roots]

    @np.errstate(all="ignore")
    def _work_out(self, values: dict[Node, Any]) -> None:
        for node, operation, spent in self._steps:
            values[node] = operation(*map(values.__getitem__, node.args))
            for arg in spent:
                del values[arg]

    def matrix(self, given: Mapping[Any, Any], shape: int | tuple[int, ...]) -> np.ndarray:
        """The roots' values along the first axis of one array."""
        result = np.empty((len(self.roots), *shape) if isinstance(shape, tuple) else (len(self.roots), shape))
        for row, value in enumerate(self(given) if self.roots else ()):
            result[row] = value
        return result
