"""Operations on stacks of vectors, written out only once their heights are known.

Numba takes seconds over a kernel, so it never sees a model's sizes. It sees a *mark* for each height, and makes each
operation on a stack a call of a function whose name says what is wanted. `with_heights` then puts a model's heights
in place of the marks, and supplies those functions.
"""

import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

from llvmlite import ir

from episweep.kernels.jobs import TALL
from episweep.kernels.vectors import elementary
from episweep.kernels.vectors.building import BIT, DOUBLE, INTEGER, declared
from episweep.kernels.vectors.elementary import ONE_BITS, Value

# Marks count up from these, for short and for tall stacks. No other array of vectors in a kernel is so long.
_SHORT_MARKS, TALL_MARKS = 7_000, 8_000
_MARKED_ARRAY = re.compile(r"\[(7\d\d\d) x <")
_PREFIX = "episweep_stack."
_WANTED = re.compile(rf"^declare .*@{re.escape(_PREFIX)}([\w.]+)\(", re.MULTILINE)

_OPERATORS = ("add", "sub", "mul", "truediv", "lt", "le", "gt", "ge", "and_", "or_", "invert", "neg", "abs")
ELEMENTWISE: dict[str, Callable[..., Value]] = {
    **{name: getattr(operator, name) for name in _OPERATORS},
    **{name: getattr(elementary, name) for name in ("where", "minimum", "maximum")},
    **{name: elementary.OPERATIONS[name] for name in ("sqrt", "exp", "log", "rough_exp2", "bit_ratio", "ratio_log2")},
    "eq": Value.equals,
    "finite": lambda x: abs(x) < math.inf,
    "plus": lambda x, *pairs: reduce(operator.add, map(operator.mul, pairs[::2], pairs[1::2]), x),
    "filled": lambda like, value: value,
    "never": lambda like: like < like,
    "clip": lambda x, low, high: elementary.minimum(elementary.maximum(x, low), high),
    "rough_log2": lambda x: elementary.rough_log2(x.reinterpreted() - ONE_BITS),
}
# How two items combine, and what none come to.
REDUCTIONS: dict[str, tuple[Callable[[Value, Value], Value], Any]] = {
    "either": (operator.or_, False),
    "total": (operator.add, 0.0),
    "smallest": (elementary.minimum, math.inf),
    "largest": (elementary.maximum, -math.inf),
    "largest_size": (elementary.larger_bits, 0.0),
}


def marks_for(heights: Iterable[int]) -> dict[int, int]:
    """Models whose heights are alike in the same places get the same marks."""
    return {one: (TALL_MARKS if one > TALL else _SHORT_MARKS) + i for i, one in enumerate(dict.fromkeys(heights))}


def call_for(builder: ir.IRBuilder, name: str, mark: int, result: ir.Type, operands: list[ir.Value]) -> ir.Value:
    """`name` is "height", or one of ELEMENTWISE or REDUCTIONS."""
    kinds = [operand.type for operand in operands]
    label = ".".join([name, str(mark), *map(_letter, (result, *kinds))])
    return builder.call(declared(builder.module, _PREFIX + label, result, kinds), operands)


def _letter(kind: ir.Type) -> str:
    """For numbers, a mask or an integer; a capital for a stack."""
    if isinstance(kind, ir.ArrayType):
        return _letter(kind.element).upper()
    return "i" if kind == INTEGER else "m" if kind.element == BIT else "n"


def with_heights(outline: str, marks: Mapping[int, int], width: int) -> tuple[str, ir.Module]:
    """The outline's text for these heights, and the functions that it calls for."""
    assert not re.search(r"(insert|extract)value \[7\d\d\d x <", outline), "an outline must not look inside a stack"
    heights, module = {mark: height for height, mark in marks.items()}, ir.Module()
    for label in _WANTED.findall(outline):
        name, mark, *letters = label.split(".")
        height = heights[int(mark)]
        kinds = {"i": INTEGER, "m": ir.VectorType(BIT, width), "n": ir.VectorType(DOUBLE, width)}
        kinds |= {letter.upper(): ir.ArrayType(kinds[letter], height) for letter in "mn"}
        function = declared(module, _PREFIX + label, kinds[letters[0]], [kinds[letter] for letter in letters[1:]])
        function.attributes.add("alwaysinline")
        builder = ir.IRBuilder(function.append_basic_block())
        builder.ret(INTEGER(height) if name == "height" else _written_out(builder, name, height))
    return _MARKED_ARRAY.sub(lambda found: f"[{heights[int(found[1])]} x <", outline), module


def _written_out(builder: ir.IRBuilder, name: str, height: int) -> ir.Value:
    def item(raw: ir.Value, position: int) -> Value:
        return Value(builder, builder.extract_value(raw, position) if isinstance(raw.type, ir.ArrayType) else raw)

    operands, result = builder.function.args, builder.function.return_value.type
    if name in ELEMENTWISE:
        stack = result(ir.Undefined)
        for position in range(height):
            value = ELEMENTWISE[name](*(item(operand, position) for operand in operands))
            stack = builder.insert_value(stack, value.raw, position)
        return stack
    (combine, empty), values = REDUCTIONS[name], [item(operands[0], position) for position in range(height)]
    while len(values) > 1:
        values = [reduce(combine, values[start : start + 2]) for start in range(0, len(values), 2)]
    return values[0].raw if values else result([empty] * result.count)
