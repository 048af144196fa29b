"""The vector type that kernels are written in.

A `Lanes` value holds one number for each sample of a batch, or a stack of such vectors (a state, say).
Operators work elementwise and broadcast from numbers to vectors to stacks, as in NumPy. Comparisons give
masks for `where`, `any_of`, `&`, `|` and `~`.
"""

import contextlib
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from episweep.kernels.vectors.building import BIT, DOUBLE, INTEGER, POINTER, counting, splat
from episweep.kernels.vectors.elementary import Value
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.pool import new_block, pool_of
from episweep.kernels.vectors.stacks import ELEMENTWISE, REDUCTIONS, TALL_MARKS, call_for

# In annotations of kernel code: a vector, stack or mask.
Vector = Any


class Lanes(types.Type):
    """A stack has the `mark` of its height. A short one is an array, and a tall one the address of a block."""

    def __init__(self, width: int, mark: int | None = None, mask: bool = False) -> None:
        self.width, self.mark, self.mask = width, mark, mask
        self.is_tall = mark is not None and mark >= TALL_MARKS
        super().__init__(f"{'mask' if mask else 'lanes'}{width}x{mark}")

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(BIT if self.mask else DOUBLE, self.width)

    @property
    def representation(self) -> ir.Type:
        if self.is_tall:
            return INTEGER
        return self.vector if self.mark is None else ir.ArrayType(self.vector, self.mark)

    def height(self, builder: ir.IRBuilder) -> ir.Value:
        return INTEGER(1) if self.mark is None else call_for(builder, "height", self.mark, INTEGER, [])

    def item(self, builder: ir.IRBuilder, raw: ir.Value, position: ir.Value) -> Value:
        """Of a tall stack. A single vector stands at every position."""
        if not self.is_tall:
            return Value(builder, raw)
        value = builder.load(self._address(builder, raw, position), typ=self._stored)
        return Value(builder, builder.icmp_signed("<", value, self._stored(None)) if self.mask else value)

    @contextlib.contextmanager
    def positions(self, builder: ir.IRBuilder, first: int = 0) -> Iterator[ir.Value]:
        with counting(builder, INTEGER(first), self.height(builder)) as position:
            yield position

    def made(self, builder: ir.IRBuilder, item: Callable[[ir.Value], Value], like: ir.Value) -> ir.Value:
        """A tall stack from its items, in the pool of `like`."""
        block = new_block(builder, pool_of(builder, like))
        with self.positions(builder) as position:
            value = builder.sext(item(position).raw, self._stored) if self.mask else item(position).raw
            builder.store(value, self._address(builder, block, position))
        return block

    def folded(self, builder: ir.IRBuilder, raw: ir.Value, reduction: str) -> ir.Value:
        if not self.is_tall:
            return raw if self.mark is None else call_for(builder, reduction, self.mark, self.vector, [raw])
        so_far = cgutils.alloca_once_value(builder, self.item(builder, raw, INTEGER(0)).raw)
        with self.positions(builder, 1) as position:
            before = Value(builder, builder.load(so_far, typ=self.vector))
            builder.store(REDUCTIONS[reduction][0](self.item(builder, raw, position), before).raw, so_far)
        return builder.load(so_far, typ=self.vector)

    @property
    def _stored(self) -> ir.VectorType:
        return ir.VectorType(INTEGER if self.mask else DOUBLE, self.width)

    def _address(self, builder: ir.IRBuilder, block: ir.Value, position: ir.Value) -> ir.Value:
        return builder.gep(builder.inttoptr(block, POINTER), [position], source_etype=self._stored)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.representation)


def primitive(
    name: Any, typer: Callable[..., Any], emit: Callable[[Any, ir.IRBuilder, Any, Any], Any], *pattern: Any
) -> Any:
    """Teach Numba a function, given by name if it is new. `typer` returns the result's type or None."""

    def stub(*arguments: Any) -> None:
        raise TypeError(f"{name} works only inside a kernel")

    stub.__name__ = stub.__qualname__ = str(name)
    function = stub if isinstance(name, str) else name

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            result = typer(*arguments)
            return None if result is None else result(*arguments)

    infer_global(function, types.Function(Template))
    for kinds in pattern or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *kinds)(emit)
    return function


def _mapped(builder: ir.IRBuilder, result: Lanes, name: str, operands: Sequence[tuple[Lanes, ir.Value]]) -> ir.Value:
    def item(position: ir.Value) -> Value:
        return ELEMENTWISE[name](*(kind.item(builder, raw, position) for kind, raw in operands))

    if result.mark is None:
        return item(None).raw
    if result.is_tall:
        return result.made(builder, item, next(raw for kind, raw in operands if kind.is_tall))
    return call_for(builder, name, result.mark, result.representation, [raw for _, raw in operands])


def _elementwise(name: str, arity: int | None, mask: bool = False, symbol: Any = None) -> Any:
    """A new function, or else a meaning for the operator `symbol`."""

    def typer(*kinds: Any) -> Lanes | None:
        vectors = [kind for kind in kinds if isinstance(kind, Lanes)]
        marks = {kind.mark for kind in vectors} - {None}
        if not vectors or arity not in (None, len(kinds)) or len(marks) > 1:
            return None
        return Lanes(vectors[0].width, next(iter(marks), None), mask)

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
        width = signature.return_type.width
        operands = [
            (kind, raw)
            if isinstance(kind, Lanes)
            else (Lanes(width), splat(builder, context.cast(builder, raw, kind, types.float64), width))
            for kind, raw in zip(signature.args, raws, strict=True)
        ]
        return _mapped(builder, signature.return_type, name, operands)

    operands = [(Lanes,)] if arity == 1 else [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]
    return primitive(symbol or name, typer, emit, *(operands if symbol else []))


for _name in ("add", "sub", "mul", "truediv"):
    _elementwise(_name, 2, symbol=getattr(operator, _name))
    _elementwise(_name, 2, symbol=getattr(operator, f"i{_name}"))
for _name in ("lt", "le", "gt", "ge", "eq", "and_", "or_"):
    _elementwise(_name, 2, mask=True, symbol=getattr(operator, _name))
_elementwise("invert", 1, mask=True, symbol=operator.invert)
_elementwise("neg", 1, symbol=operator.neg)
_elementwise("abs", 1, symbol=abs)

where, minimum, maximum = _elementwise("where", 3), _elementwise("minimum", 2), _elementwise("maximum", 2)
sqrt, exp, log, rough_log2, rough_exp2 = (
    _elementwise(name, 1) for name in ("sqrt", "exp", "log", "rough_log2", "rough_exp2")
)
finite = _elementwise("finite", 1, mask=True)
# plus(x, a, y, b, z, ...): x + a*y + b*z + ..., in one pass over tall stacks.
plus = _elementwise("plus", None)
# filled(like, value): `value` in every lane of something shaped as `like`.
filled = _elementwise("filled", 2)
# never(like): a mask that holds nowhere.
never = _elementwise("never", 1, mask=True)
# clip(x, low, high): `low` if x is NaN.
clip = _elementwise("clip", 3)
_bit_ratio, _ratio_log2 = _elementwise("bit_ratio", 2), _elementwise("ratio_log2", 1)


def _reduction(name: str) -> Any:
    """From a stack to one vector."""
    return primitive(
        name,
        lambda stack: Lanes(stack.width, None, stack.mask),
        lambda context, builder, signature, raws: signature.args[0].folded(builder, raws[0], name),
    )


either, total, smallest, largest, largest_size = map(
    _reduction, ("either", "total", "smallest", "largest", "largest_size")
)


def _emit_where_each(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
    record, condition = signature.return_type, (signature.args[0], raws[0])
    fields = [
        _mapped(builder, kind, "where", [condition, (kind, then), (kind, otherwise)])
        for kind, then, otherwise in zip(record, *(cgutils.unpack_tuple(builder, raw) for raw in raws[1:]), strict=True)
    ]
    return context.make_tuple(builder, record, fields)


# where_each(mask, then, otherwise): `where` for each field of a record.
where_each = primitive("where_each", lambda mask, then, otherwise: then, _emit_where_each)


def _emit_any(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
    bits = ir.IntType(signature.args[0].width)
    mask = signature.args[0].folded(builder, raws[0], "either")
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


any_of = primitive("any_of", lambda mask: types.boolean, _emit_any)
# holds(mask, lane)
holds = primitive(
    "holds", lambda mask, lane: types.boolean, lambda context, builder, _, raws: builder.extract_element(*raws)
)
height = primitive(
    "height",
    lambda stack: types.int64,
    lambda context, builder, signature, _: signature.args[0].height(builder),
)


@helper
def log2_of_worst(errors: Vector, scales: Vector) -> Vector:
    """Roughly log2 of the largest |error| / scale in a stack."""
    return _ratio_log2(largest_size(_bit_ratio(errors, scales)))
