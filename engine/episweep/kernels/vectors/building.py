"""The few ways of building LLVM's language that are needed where Numba, which has its own, is not imported."""

import contextlib
from collections.abc import Iterator

from llvmlite import ir

DOUBLE, INTEGER, BIT, POINTER = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.PointerType()


def declared(module: ir.Module, name: str, result: ir.Type, arguments: list[ir.Type]) -> ir.Function:
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(result, arguments), name)


def splat(builder: ir.IRBuilder, number: ir.Value, width: int) -> ir.Value:
    index, empty = ir.IntType(32), ir.Constant(ir.VectorType(DOUBLE, width), ir.Undefined)
    first = builder.insert_element(empty, number, index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, width), None))


@contextlib.contextmanager
def counting(builder: ir.IRBuilder, first: ir.Value, end: ir.Value) -> Iterator[ir.Value]:
    """What is built meanwhile is a loop's body; gives its counter."""
    before, (test, body, after) = builder.block, (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    counter = builder.phi(INTEGER)
    counter.add_incoming(first, before)
    builder.cbranch(builder.icmp_signed("<", counter, end), body, after)
    builder.position_at_end(body)
    yield counter
    counter.add_incoming(builder.add(counter, INTEGER(1), flags=["nsw"]), builder.block)
    builder.branch(test)
    builder.position_at_end(after)
