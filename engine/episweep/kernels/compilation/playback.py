"""The LLVM function that works through a tape."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir

from episweep.kernels.compilation.tapes import MOST_OPERANDS, OPERAND, Formula, Tape
from episweep.kernels.vectors.building import DOUBLE, INTEGER, counting, splat
from episweep.kernels.vectors.elementary import OPERATIONS, Value
from episweep.kernels.vectors.lookup import lookups

_SLOT = ir.IntType(32)


def write_playback(function: ir.Function, tape: Tape, width: int) -> None:
    """`function` takes the addresses of the constants, of each argument and of each result."""
    builder, vector, slots = ir.IRBuilder(function.append_basic_block()), ir.VectorType(DOUBLE, width), function.args[0]

    def stored(values: Any, kind: type) -> ir.Value:
        data = bytearray(np.asarray(values, kind).tobytes())
        table = ir.GlobalVariable(
            function.module, ir.ArrayType(ir.IntType(8), len(data)), function.module.get_unique_name("tape")
        )
        table.initializer, table.global_constant, table.linkage, table.align = (
            table.value_type(data),
            True,
            "private",
            8,
        )
        return table

    def entry(table: ir.Value, row: ir.Value, columns: int = 1, column: int = 0) -> ir.Value:
        position = builder.add(builder.mul(row, INTEGER(columns)), INTEGER(column))
        return builder.zext(builder.load(builder.gep(table, [position], source_etype=_SLOT), typ=_SLOT), INTEGER)

    def at(buffer: ir.Value, position: ir.Value, first: int = 0) -> ir.Value:
        return builder.gep(buffer, [builder.add(position, INTEGER(first))], source_etype=vector)

    def operand(row: ir.Value, column: int) -> ir.Value:
        return builder.gep(slots, [entry(offsets, row, 1 + MOST_OPERANDS, column)], source_etype=ir.IntType(8))

    offsets = stored(tape.instructions * (8 * width), np.uint32)
    for position, (first, count) in tape.arguments.items():
        with counting(builder, INTEGER(0), INTEGER(count)) as i:
            given = builder.load(at(function.args[1 + position], i), typ=vector)
            builder.store(given, at(slots, i, first))
    numbers = stored(tape.numbers[1], np.float64)
    with counting(builder, INTEGER(0), INTEGER(len(tape.numbers[1]))) as i:
        number = builder.load(builder.gep(numbers, [i], source_etype=DOUBLE), typ=DOUBLE)
        builder.store(splat(builder, number, width), at(slots, i, tape.numbers[0]))

    operations = OPERATIONS | lookups(slots)

    def computed(formula: Formula, operands: Iterator[Value]) -> Value:
        name, *parts = formula
        return next(operands) if name == OPERAND else operations[name](*(computed(part, operands) for part in parts))

    runs = stored([(0, 0), *tape.runs], np.int32)
    with counting(builder, INTEGER(0), INTEGER(len(tape.runs))) as run:
        first, end, done = entry(runs, run, 2, 1), entry(runs, run, 2, 3), builder.append_basic_block()
        switch = builder.switch(entry(runs, run, 2, 2), done)
        for code, (formula, count) in enumerate(tape.operations):
            switch.add_case(INTEGER(code), block := builder.append_basic_block())
            builder.position_at_end(block)
            with counting(builder, first, end) as i:
                own, *others = (operand(i, k) for k in range(1 + count))
                operands = [Value(builder, builder.load(address, typ=vector)) for address in others]
                builder.store(computed(formula, iter(operands)).raw, own)
            builder.branch(done)
        builder.position_at_end(done)

    for address, result in zip(function.args[-len(tape.results) :], tape.results, strict=True):
        sources = stored(result, np.int32)
        with counting(builder, INTEGER(0), INTEGER(len(result))) as i:
            builder.store(builder.load(at(slots, entry(sources, i)), typ=vector), at(address, i))
    builder.ret_void()
