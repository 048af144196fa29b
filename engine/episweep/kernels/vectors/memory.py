"""How kernels reach memory: buffers of vectors, and copies between their lanes and a table's rows."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from episweep.kernels.jobs import Batch, Table, Vectors
from episweep.kernels.vectors.building import POINTER
from episweep.kernels.vectors.elementary import Value
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.lanes import Lanes, Vector, primitive

# llvmlite can call only through a typed pointer, so the compiler supplies this function as text.
INDIRECT_CALL = "episweep_call"


class Buffer(types.Type):
    """`buffer[i]` is the i-th vector, and `buffer + i` the buffer that starts there."""

    def __init__(self, width: int, name: str = "buffer") -> None:
        self.width = width
        super().__init__(f"{name}{width}")


class BufferModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Buffer) -> None:
        # Numba cannot yet return an opaque pointer, so the form is left to it. Every access names its own type.
        super().__init__(manager, kind, manager.lookup(types.CPointer(Lanes(kind.width))).get_value_type())


register_model(Buffer)(BufferModel)


def _address(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any, item: Lanes) -> ir.Value:
    """Of item number raws[1] in the buffer raws[0]."""
    index = context.cast(builder, raws[1], signature.args[1], types.int64)
    return builder.gep(raws[0], [builder.mul(index, item.height(builder))], source_etype=item.vector)


def _emit_load(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
    item = signature.return_type
    first = _address(context, builder, signature, raws, item)

    def loaded(position: ir.Value) -> Value:
        return Value(builder, builder.load(builder.gep(first, [position], source_etype=item.vector), typ=item.vector))

    return item.made(builder, loaded, raws[-1]) if item.is_tall else builder.load(first, typ=item.representation)


def _emit_store(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
    item = signature.args[2]
    first = _address(context, builder, signature, raws, item)
    if item.is_tall:
        with item.positions(builder) as position:
            address = builder.gep(first, [position], source_etype=item.vector)
            builder.store(item.item(builder, raws[2], position).raw, address)
    else:
        builder.store(raws[2], builder.bitcast(first, item.representation.as_pointer()))
    return context.get_dummy_value()


def _on_buffers(result: Any) -> Any:
    return lambda buffer, *rest: result(buffer) if isinstance(buffer, Buffer) else None


_INDEXED = (Buffer, types.Integer)
primitive(operator.getitem, _on_buffers(lambda buffer: Lanes(buffer.width)), _emit_load, _INDEXED)
# Assigning a stack counts the index in stacks of that height, as load() does.
primitive(operator.setitem, _on_buffers(lambda buffer: types.none), _emit_store, (*_INDEXED, Lanes))
primitive(
    operator.add,
    _on_buffers(lambda buffer: buffer),
    lambda context, builder, signature, raws: _address(
        context, builder, signature, raws, Lanes(signature.args[0].width)
    ),
    _INDEXED,
)
# load(buffer, i, like): the i-th stack of the height of `like`.
load = primitive("load", lambda buffer, index, like: like, _emit_load)
scalars = primitive(
    "scalars",
    lambda buffer: types.CPointer(types.float64),
    lambda context, builder, signature, raws: builder.bitcast(raws[0], context.get_value_type(signature.return_type)),
)
width = primitive(
    "width",
    lambda buffer: types.int64,
    lambda context, builder, signature, _: context.get_constant(types.int64, signature.args[0].width),
)


def _emit_settled(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
    value = builder.load(builder.gep(raws[0], [context.cast(builder, raws[1], signature.args[1], types.int64)]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


# settled(array, i): array[i], which the kernel never writes to. LLVM can then read it once for a whole loop.
settled = primitive("settled", lambda array, index: array.dtype, _emit_settled)


def _emit_call(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
    kind = ir.FunctionType(ir.VoidType(), [POINTER, POINTER])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, INDIRECT_CALL), raws)
    return context.get_dummy_value()


# call(routine, pointer): run another kernel on the job at `pointer`.
call = primitive("call", lambda routine, pointer: types.none, _emit_call)


@helper
def read_lane(table: Table, row: int, start: int, count: int, buffer: Vectors, lane: int) -> None:
    for item in range(count):
        source = row * table.row_stride + (start + item) * table.item_stride
        scalars(buffer)[item * width(buffer) + lane] = table.data[source]


@helper
def write_lane(table: Table, row: int, start: int, count: int, buffer: Vectors, lane: int) -> None:
    for item in range(count):
        target = row * table.row_stride + (start + item) * table.item_stride
        table.data[target] = scalars(buffer)[item * width(buffer) + lane]


@helper
def read_constants(batch: Batch, row: int, lane: int) -> None:
    for column in range(batch.varied_count):
        value = batch.varied.data[row * batch.varied.row_stride + column * batch.varied.item_stride]
        scalars(batch.constants)[batch.varied_slots[column] * width(batch.constants) + lane] = value


@helper
def row_in(batch: Batch, position: int) -> int:
    """Lanes past the last row repeat it."""
    return batch.order[position if position < batch.rows else batch.rows - 1]


@helper
def read(batch: Batch, first: int, table: Table, start: int, count: int) -> Vector:
    """Items of the rows from position `first` on, in the batch's spare buffer."""
    for lane in range(width(batch.spare)):
        read_lane(table, row_in(batch, first + lane), start, count, batch.spare, lane)
    return batch.spare


@helper
def write(batch: Batch, first: int, table: Table, start: int, count: int) -> None:
    """The reverse of `read`."""
    for lane in range(width(batch.spare)):
        write_lane(table, row_in(batch, first + lane), start, count, batch.spare, lane)
