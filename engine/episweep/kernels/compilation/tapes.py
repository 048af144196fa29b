"""A long program as tables that a few loops work through, since LLVM's time grows faster than a program's length.

Instructions that do not wait for one another are sorted by formula, so that each run of them is one tight loop.
Operands are slots in the table of constants, which has room after those for what is being computed.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# Enough for three terms of a sum of products. More gain nothing, and make more kinds of loop.
MOST_OPERANDS = 7
# Each formula's loop takes some 10 ms to compile, so a program that would have many gets only the simplest.
_MOST_FORMULAS, _OPERANDS_IF_IRREGULAR = 100, 3
# A formula is an operation and the formulas of its arguments, or this alone for the instruction's next operand.
OPERAND = "operand"
Formula = tuple[Any, ...]
_ARITHMETIC = ("add", "subtract", "multiply")
_SOURCES = ("number", "constant", "argument")


class Tape(NamedTuple):
    arguments: dict[int, tuple[int, int]]  # by position: the slot that it is copied to, and how many vectors
    numbers: tuple[int, list[float]]  # the slot of the first
    operations: list[tuple[Formula, int]]  # with their counts of operands
    runs: np.ndarray  # for each: its operation, and the instruction that it ends before
    instructions: np.ndarray  # for each: its own slot, then its operands'
    results: list[list[int]]
    slots: int


def taped(instructions: Sequence[tuple[Any, ...]], results: list[list[int]], constants: int) -> Tape:
    kept = {position for result in results for position in result}
    steps = _fused(instructions, kept, MOST_OPERANDS)
    if len({formula for formula, *_ in steps.values()}) > _MOST_FORMULAS:
        steps = _fused(instructions, kept, _OPERANDS_IF_IRREGULAR)
    slots, arguments, numbers, count = _source_slots(instructions, constants)
    levels = dict.fromkeys(slots, 0)
    for position, (_, *operands) in steps.items():
        levels[position] = 1 + max(levels[operand] for operand in operands)
    order = sorted(steps, key=lambda position: (levels[position], steps[position][0]))

    readers, free = Counter(operand for step in steps.values() for operand in step[1:]), list[int]()
    table = []
    for position in order:
        _, *operands = steps[position]
        for operand in operands:
            readers[operand] -= 1
            if not readers[operand] and operand in steps and operand not in kept:
                free.append(slots[operand])
        slots[position], count = (free.pop(), count) if free else (count, count + 1)
        table.append([slots[position], *map(slots.get, operands), *[0] * (MOST_OPERANDS - len(operands))])

    operations = sorted({(step[0], len(step) - 1) for step in steps.values()})
    codes = {name: code for code, (name, _) in enumerate(operations)}
    runs = [(codes[name], len(list(run))) for name, run in itertools.groupby(steps[position][0] for position in order)]
    return Tape(
        arguments=arguments,
        numbers=numbers,
        operations=operations,
        runs=np.column_stack([[code for code, _ in runs], np.cumsum([length for _, length in runs])]),
        instructions=np.array(table),
        results=[[slots[position] for position in result] for result in results],
        slots=count,
    )


def _fused(instructions: Sequence[tuple[Any, ...]], kept: set[int], most_operands: int) -> dict[int, tuple[Any, ...]]:
    """Arithmetic that has one reader becomes part of it, and so never goes through memory."""
    readers = Counter(operand for step in instructions if step[0] not in _SOURCES for operand in step[1:])
    steps: dict[int, tuple[Any, ...]] = {}
    for position, (name, *given) in enumerate(instructions):
        if name in _SOURCES:
            continue
        parts, room = [((OPERAND,), operand) for operand in given], most_operands - len(given)
        for side, operand in reversed(list(enumerate(given))) if name in _ARITHMETIC else ():
            is_private = instructions[operand][0] in _ARITHMETIC and readers[operand] == 1 and operand not in kept
            if is_private and (more := len(steps[operand]) - 2) <= room:
                parts[side], room = steps.pop(operand), room - more
        formula = (name, *(part[0] for part in parts))
        steps[position] = (formula, *(operand for part in parts for operand in part[1:]))
    return steps


def _source_slots(
    instructions: Sequence[tuple[Any, ...]], count: int
) -> tuple[dict[int, int], dict[int, tuple[int, int]], tuple[int, list[float]], int]:
    heights: dict[int, int] = {}
    for _, argument, index in (step for step in instructions if step[0] == "argument"):
        heights[argument] = max(heights.get(argument, 0), (index or 0) + 1)
    arguments = {}
    for argument, height in heights.items():
        arguments[argument], count = (count, height), count + height
    slots, numbers = {}, list[float]()
    for position, (kind, *details) in enumerate(instructions):
        if kind == "constant":
            slots[position] = details[0]
        elif kind == "argument":
            slots[position] = arguments[details[0]][0] + (details[1] or 0)
        elif kind == "number":
            slots[position] = count + len(numbers)
            numbers.append(details[0])
    return slots, arguments, (count, numbers), count + len(numbers)
