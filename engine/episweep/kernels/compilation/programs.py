"""The model-dependent part of a kernel: straight-line programs that hold no name and no parameter value."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from episweep.kernels.compilation.tapes import Tape, taped
from episweep.kernels.vectors.stacks import marks_for
from episweep.model.algebra.graph import Formulas, Node, ancestry
from episweep.model.algebra.lookup import Table
from episweep.model.algebra.operations import TABLES

# A single vector, or a stack of them.
Group = Node | Sequence[Node]
Signature = tuple[Sequence[Group], Sequence[Group]]
# A program that is longer than this is put on a tape: if it is run seldom, and otherwise.
_LONGEST_SELDOM, _LONGEST = 1_000, 4_000


class Program(NamedTuple):
    """Instructions are (operation, operands...); an operand is the position of an earlier instruction.

    The sources are ("number", value), ("constant", slot) and ("argument", position, index or None). A table of
    constants is the number of its first slot.
    """

    arguments: int
    instructions: tuple[tuple[Any, ...], ...]
    results: tuple[int | tuple[int, ...], ...]

    @property
    def shape(self) -> "Shape":
        return Shape(self.arguments, tuple(len(part) if isinstance(part, tuple) else None for part in self.results))


class Shape(NamedTuple):
    """All that a kernel's source sees of a program, with marks in place of the heights."""

    arguments: int
    heights: tuple[int | None, ...]  # of its results; None for a single vector

    @property
    def tallest(self) -> int:
        return max(height or 1 for height in self.heights)


class Programs:
    """Named programs over one table of constants, which holds what is fixed within a row.

    A program that is run `seldom` works its own constants out, which costs less than loading them for every row.
    One that is `unrolled` is never put on a tape.
    """

    def __init__(
        self, signatures: Mapping[str, Signature], seldom: Collection[str] = (), unrolled: Collection[str] = ()
    ) -> None:
        self._slots: dict[Node, int] = {}
        self._slot_count = 0
        names = sorted(signatures, key=seldom.__contains__)
        self.by_name = {name: self._program(*signatures[name], name in seldom) for name in names}
        self._constants = Formulas(self._slots)
        shapes = {name: program.shape for name, program in self.by_name.items()}
        self.tallest = max(shape.tallest for shape in shapes.values())
        self.marks = marks_for(height for shape in shapes.values() for height in shape.heights if height is not None)
        self.marked_shapes = {
            name: Shape(arguments, tuple(None if height is None else self.marks[height] for height in heights))
            for name, (arguments, heights) in shapes.items()
        }
        self.tapes: dict[str, Tape] = {}
        for name, program in self.by_name.items():
            results = [list(part) if isinstance(part, tuple) else [part] for part in program.results]
            length = len(program.instructions) + sum(map(len, results))
            if length > (_LONGEST_SELDOM if name in seldom else _LONGEST) and name not in unrolled:
                self.tapes[name] = taped(program.instructions, results, self._slot_count)
        self.slots = max([self._slot_count, *(tape.slots for tape in self.tapes.values())])
        self.digest, self.shape_digest = (
            hashlib.sha256(repr(part).encode()).hexdigest()
            for part in ((self.by_name, self._slot_count, list(self.tapes)), self.marked_shapes)
        )

    def __getstate__(self) -> dict[str, Any]:
        """Another process gets what compiling needs, and not the graph."""
        return {name: part for name, part in vars(self).items() if name not in ("_slots", "_constants")}

    def constants(self, given: Mapping[Any, Any]) -> list[Any]:
        """A number or a column for each slot."""
        values = self._constants(given)
        return [entry for value in values for entry in (value.entries if isinstance(value, Table) else (value,))]

    def _slot(self, node: Node) -> int:
        if node not in self._slots:
            self._slots[node] = self._slot_count
            self._slot_count += _length(node)
        return self._slots[node]

    def _program(self, arguments: Sequence[Group], results: Sequence[Group], seldom: bool) -> Program:
        sources: dict[Node, tuple[Any, ...]] = {}
        for position, group in enumerate(arguments):
            members = [(None, group)] if isinstance(group, Node) else enumerate(group)
            sources |= {node: ("argument", position, index) for index, node in members}
        roots = [node for group in results for node in ([group] if isinstance(group, Node) else group)]

        def is_computed(node: Node) -> bool:
            return node.varies != 0 or (
                seldom and bool(node.args) and node not in self._slots and node.op not in TABLES
            )

        order = ancestry(roots, is_computed)
        positions = {node: position for position, node in enumerate(order)}

        def instruction(node: Node) -> tuple[Any, ...]:
            if node.op == "number":
                return ("number", node.label)
            if not is_computed(node):
                return ("number", float(self._slot(node))) if node.op in TABLES else ("constant", self._slot(node))
            return (node.op, *(positions[arg] for arg in node.args)) if node.args else sources[node]

        return Program(
            len(arguments),
            tuple(map(instruction, order)),
            tuple(
                positions[group] if isinstance(group, Node) else tuple(positions[node] for node in group)
                for group in results
            ),
        )


def _length(node: Node) -> int:
    if node.op == "coefficients":
        return _length(node.args[0]) + 1
    return len(node.args) if node.op == "table" else 1
