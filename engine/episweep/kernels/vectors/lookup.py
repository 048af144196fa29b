"""Looking up in a table of constants, each lane in its own."""

from collections.abc import Callable
from functools import partial

from llvmlite import ir

from episweep.kernels.vectors.building import DOUBLE, INTEGER
from episweep.kernels.vectors.elementary import Value, floor, where


def pick(constants: ir.Value, table: Value, position: Value) -> Value:
    builder, width = table.builder, table.width
    slots = builder.fptosi((table + position).raw, ir.VectorType(ir.IntType(32), width))
    result = ir.Constant(table.raw.type, ir.Undefined)
    for lane in range(width):
        slot = builder.sext(builder.extract_element(slots, INTEGER(lane)), INTEGER)
        offset = builder.add(builder.mul(slot, INTEGER(width)), INTEGER(lane))
        entry = builder.load(builder.gep(constants, [offset], source_etype=DOUBLE), typ=DOUBLE)
        result = builder.insert_element(result, entry, INTEGER(lane))
    return Value(builder, result)


def piece(constants: ir.Value, knots: Value, count: Value, time: Value) -> Value:
    """How many of the knots `time` has reached, by bisection. The answer is from `low` to `low` + `left`."""
    builder = knots.builder
    before, halving, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(halving)
    builder.position_at_end(halving)
    low, left = (Value(builder, builder.phi(knots.raw.type)) for _ in range(2))
    half = floor(left * 0.5)
    higher, fewer = where(pick(constants, knots, low + half) <= time, low + (left - half), low), half
    for phi, first, later in ((low, knots.peer(0.0), higher), (left, count, fewer)):
        phi.raw.add_incoming(first.raw, before)
        phi.raw.add_incoming(later.raw, halving)
    builder.cbranch(builder.extract_element((fewer > 0.0).raw, INTEGER(0)), halving, after)
    builder.position_at_end(after)
    return higher


def lookups(constants: ir.Value) -> dict[str, Callable[..., Value]]:
    return {"pick": partial(pick, constants), "piece": partial(piece, constants)}
