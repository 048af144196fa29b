"""The calls from kernel source into a model's programs.

A kernel's `model` is the pointer to its constants. The type of that pointer carries the shapes of the programs, to
which Numba specialises the one generic kernel source. It sees only calls; the functions are linked in afterwards.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import register_model

from episweep.kernels.compilation.emission import declaration
from episweep.kernels.compilation.programs import Programs
from episweep.kernels.vectors.building import INTEGER, POINTER
from episweep.kernels.vectors.lanes import Lanes, primitive
from episweep.kernels.vectors.memory import Buffer, BufferModel
from episweep.kernels.vectors.pool import new_block


class ModelType(Buffer):
    def __init__(self, width: int, programs: Programs) -> None:
        self.shapes = programs.marked_shapes
        super().__init__(width, f"model_{programs.shape_digest[:24]}_")


register_model(ModelType)(BufferModel)


def program(name: str, record: Any = None, stored: bool = False, inlined: bool = False) -> Any:
    """The function f(model, *arguments) that runs the model's program `name`.

    An argument may be a record, which counts as its fields, or a buffer, which counts as a stack. Several
    results come as a tuple, or as a `record`. If `stored`, the last goes to a buffer given as the last argument.
    If `inlined`, it is copied into the kernel however long it is.
    """

    def kinds(model: ModelType) -> list[Lanes]:
        return [Lanes(model.width, mark) for mark in model.shapes[name].heights[: -1 if stored else None]]

    def typer(model: ModelType, *arguments: Any) -> Any:
        return kinds(model)[0] if len(kinds(model)) == 1 else types.BaseTuple.from_types(kinds(model), record)

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
        model = signature.args[0]
        function = declaration(builder.module, name, model.shapes[name])
        pool = builder.ptrtoint(raws[0], INTEGER)
        blocks = [new_block(builder, pool) if kind.is_tall else None for kind in kinds(model)]
        places = [
            builder.inttoptr(block, POINTER) if block else cgutils.alloca_once(builder, kind.representation)
            for kind, block in zip(kinds(model), blocks, strict=True)
        ]
        given = list(_addresses(builder, signature.args, raws))
        addresses = [*given[:-1], *places, given[-1]] if stored else given + places
        builder.call(function, addresses, attrs=("alwaysinline",) if inlined else ())
        results = [
            block or builder.load(place, typ=place.allocated_type) for block, place in zip(blocks, places, strict=True)
        ]
        return results[0] if len(results) == 1 else context.make_tuple(builder, signature.return_type, results)

    return primitive(name, typer, emit)


def _addresses(builder: ir.IRBuilder, kinds: Any, raws: Any) -> Iterator[ir.Value]:
    for kind, raw in zip(kinds, raws, strict=True):
        if isinstance(kind, types.BaseTuple):
            yield from _addresses(builder, kind, cgutils.unpack_tuple(builder, raw))
        elif isinstance(kind, Lanes) and kind.is_tall:
            yield builder.inttoptr(raw, POINTER)
        else:
            yield raw if isinstance(kind, Buffer) else cgutils.alloca_once_value(builder, raw)
