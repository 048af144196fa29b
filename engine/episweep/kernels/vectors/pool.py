"""Memory for tall stacks, which are worked on in loops so that a kernel's code does not grow with its model.

A tall stack is the address of a block that never changes once it is made. Numba says when a reference to one is
made or dropped, as it would for an array, and a block that has lost its last goes back to the pool. The pool's
own record lies just before a model's constants; `jobs.constants_table` lays it out.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from episweep.kernels.jobs import RECORD_BYTES
from episweep.kernels.vectors.building import INTEGER, POINTER

# The words of the pool's record, and of the one before each block.
_FREE, _UNUSED, _STRIDE, _END = range(4)
_REFERENCES, _NEXT_FREE, _POOL = range(3)


def _word(builder: ir.IRBuilder, after_record: ir.Value, word: int) -> ir.Value:
    return builder.inttoptr(builder.add(after_record, INTEGER(8 * word - RECORD_BYTES)), POINTER)


def _read(builder: ir.IRBuilder, after_record: ir.Value, word: int) -> ir.Value:
    return builder.load(_word(builder, after_record, word), typ=INTEGER)


def pool_of(builder: ir.IRBuilder, block: ir.Value) -> ir.Value:
    return _read(builder, block, _POOL)


def _function(module: ir.Module, name: str, result: ir.Type) -> tuple[ir.Function, ir.IRBuilder | None]:
    """With a builder, if it has yet to be written."""
    function = cgutils.get_or_insert_function(module, ir.FunctionType(result, [INTEGER]), f"episweep_{name}")
    if not function.is_declaration:
        return function, None
    function.linkage = "linkonce_odr"
    function.attributes.add("noinline")
    return function, ir.IRBuilder(function.append_basic_block())


def new_block(caller: ir.IRBuilder, pool: ir.Value) -> ir.Value:
    function, builder = _function(caller.module, "new_block", INTEGER)
    if builder:
        [own] = function.args
        free, unused = _read(builder, own, _FREE), _read(builder, own, _UNUSED)
        is_fresh = builder.icmp_unsigned("==", free, INTEGER(0))
        block = builder.select(is_fresh, unused, free)
        with builder.if_then(builder.icmp_unsigned(">=", block, _read(builder, own, _END)), likely=False):
            builder.call(
                cgutils.get_or_insert_function(caller.module, ir.FunctionType(ir.VoidType(), []), "llvm.trap"), []
            )
        builder.store(
            builder.select(is_fresh, INTEGER(0), _read(builder, block, _NEXT_FREE)), _word(builder, own, _FREE)
        )
        after = builder.add(unused, _read(builder, own, _STRIDE))
        builder.store(builder.select(is_fresh, after, unused), _word(builder, own, _UNUSED))
        builder.store(INTEGER(1), _word(builder, block, _REFERENCES))
        builder.store(own, _word(builder, block, _POOL))
        builder.ret(block)
    return caller.call(function, [pool])


def _count(caller: ir.IRBuilder, block: ir.Value, change: int) -> None:
    function, builder = _function(caller.module, "refer" if change > 0 else "release", ir.VoidType())
    if builder:
        [own] = function.args
        # A variable that has not been given a value holds 0.
        with builder.if_then(builder.icmp_unsigned("!=", own, INTEGER(0))):
            references = builder.add(_read(builder, own, _REFERENCES), INTEGER(change))
            builder.store(references, _word(builder, own, _REFERENCES))
            with builder.if_then(builder.icmp_unsigned("==", references, INTEGER(0))):
                pool = pool_of(builder, own)
                builder.store(_read(builder, pool, _FREE), _word(builder, own, _NEXT_FREE))
                builder.store(own, _word(builder, pool, _FREE))
        builder.ret_void()
    caller.call(function, [block])


def _holds_tall(kind: Any) -> bool:
    return any(map(_holds_tall, kind)) if isinstance(kind, types.BaseTuple) else getattr(kind, "is_tall", False)


class References:
    """Stands in for Numba's runtime."""

    def incref(self, builder: ir.IRBuilder, kind: Any, value: ir.Value, change: int = 1) -> None:
        if isinstance(kind, types.BaseTuple):
            for position in (position for position, member in enumerate(kind) if _holds_tall(member)):
                self.incref(builder, kind[position], builder.extract_value(value, position), change)
        elif _holds_tall(kind):
            _count(builder, value, change)

    def decref(self, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> None:
        self.incref(builder, kind, value, -1)
