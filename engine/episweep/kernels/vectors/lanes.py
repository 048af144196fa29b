"""The vector type that kernels are written in.

A `Lanes` value holds one number for each sample of a batch, or a stack of such vectors (a state, say).
Operators work elementwise and broadcast from numbers to vectors to stacks, as in NumPy. Comparisons give
masks for `where`, `any_of`, `&`, `|` and `~`.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from episweep.kernels.jobs import TALL
from episweep.kernels.vectors import elementary
from episweep.kernels.vectors.elementary import BIT, DOUBLE, INTEGER, ONE_BITS, POINTER, Value
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.pool import new_block, pool_of

# In annotations of kernel code: a vector, stack or mask.
Vector = Any
# In a stack: a number, or a loop's counter.
Position = Any


class Lanes(types.Type):
    def __init__(self, width: int, count: int | None = None, mask: bool = False) -> None:
        self.width, self.count, self.mask = width, count, mask
        self.is_tall = count is not None and count > TALL
        super().__init__(f"{'mask' if mask else 'lanes'}{width}x{count}")

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(BIT if self.mask else DOUBLE, self.width)

    @property
    def representation(self) -> ir.Type:
        if self.is_tall:
            return INTEGER
        return self.vector if self.count is None else ir.ArrayType(self.vector, self.count)

    def item(self, builder: ir.IRBuilder, raw: ir.Value, position: Position) -> Value:
        """A single vector stands at every position."""
        if not self.is_tall:
            return Value(builder, raw if self.count is None else builder.extract_value(raw, position))
        value = builder.load(self._address(builder, raw, position), typ=self._stored)
        return Value(builder, builder.icmp_signed("<", value, self._stored(None)) if self.mask else value)

    def positions(self, builder: ir.IRBuilder, first: int = 0) -> Iterator[Position]:
        """Each in turn, or just one inside a loop."""
        if self.is_tall:
            with cgutils.for_range(builder, INTEGER(self.count), INTEGER(first)) as loop:
                yield loop.index
        else:
            yield from range(first, 1 if self.count is None else self.count)

    def made(self, builder: ir.IRBuilder, item: Callable[[Position], Value], like: ir.Value | None) -> ir.Value:
        """From its items. A tall one shares the pool of `like`."""
        if self.count is None:
            return item(0).raw
        stack = new_block(builder, pool_of(builder, like)) if self.is_tall else self.representation(ir.Undefined)
        for position in self.positions(builder):
            if self.is_tall:
                value = builder.sext(item(position).raw, self._stored) if self.mask else item(position).raw
                builder.store(value, self._address(builder, stack, position))
            else:
                stack = builder.insert_value(stack, item(position).raw, position)
        return stack

    def folded(
        self, builder: ir.IRBuilder, raw: ir.Value, combine: Callable[[Value, Value], Value], empty: float
    ) -> Value:
        if self.is_tall:
            so_far = cgutils.alloca_once_value(builder, self.item(builder, raw, INTEGER(0)).raw)
            for position in self.positions(builder, 1):
                before = Value(builder, builder.load(so_far, typ=self.vector))
                builder.store(combine(self.item(builder, raw, position), before).raw, so_far)
            return Value(builder, builder.load(so_far, typ=self.vector))
        values = [self.item(builder, raw, position) for position in self.positions(builder)]
        while len(values) > 1:
            values = [reduce(combine, values[start : start + 2]) for start in range(0, len(values), 2)]
        return values[0] if values else Value(builder, ir.Constant(self.vector, [empty] * self.width))

    @property
    def _stored(self) -> ir.VectorType:
        return ir.VectorType(INTEGER if self.mask else DOUBLE, self.width)

    def _address(self, builder: ir.IRBuilder, block: ir.Value, position: Position) -> ir.Value:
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


def splat(builder: ir.IRBuilder, number: ir.Value, width: int) -> ir.Value:
    index, empty = ir.IntType(32), ir.Constant(ir.VectorType(DOUBLE, width), ir.Undefined)
    first = builder.insert_element(empty, number, index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, width), None))


def _mapped(
    builder: ir.IRBuilder, result: Lanes, operation: Callable[..., Value], operands: Sequence[tuple[Lanes, ir.Value]]
) -> ir.Value:
    like = next((raw for kind, raw in operands if kind.is_tall), None)
    return result.made(builder, lambda at: operation(*(kind.item(builder, raw, at) for kind, raw in operands)), like)


def _elementwise(name: Any, operation: Callable[..., Value], arity: int | None, mask: bool = False) -> Any:
    def typer(*kinds: Any) -> Lanes | None:
        vectors = [kind for kind in kinds if isinstance(kind, Lanes)]
        counts = {kind.count for kind in vectors} - {None}
        if not vectors or arity not in (None, len(kinds)) or len(counts) > 1:
            return None
        return Lanes(vectors[0].width, next(iter(counts), None), mask)

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
        width = signature.return_type.width
        operands = [
            (kind, raw)
            if isinstance(kind, Lanes)
            else (Lanes(width), splat(builder, context.cast(builder, raw, kind, types.float64), width))
            for kind, raw in zip(signature.args, raws, strict=True)
        ]
        return _mapped(builder, signature.return_type, operation, operands)

    operands = [(Lanes,)] if arity == 1 else [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]
    return primitive(name, typer, emit, *([] if isinstance(name, str) else operands))


for _name in ("add", "sub", "mul", "truediv"):
    _elementwise(getattr(operator, _name), getattr(operator, _name), 2)
    _elementwise(getattr(operator, f"i{_name}"), getattr(operator, _name), 2)
for _operator in (operator.lt, operator.le, operator.gt, operator.ge, operator.and_, operator.or_):
    _elementwise(_operator, _operator, 2, mask=True)
_elementwise(operator.eq, Value.equals, 2, mask=True)
_elementwise(operator.invert, operator.invert, 1, mask=True)
_elementwise(operator.neg, operator.neg, 1)
_elementwise(abs, abs, 1)

where = _elementwise("where", elementary.where, 3)
minimum = _elementwise("minimum", elementary.minimum, 2)
maximum = _elementwise("maximum", elementary.maximum, 2)
sqrt = _elementwise("sqrt", elementary.OPERATIONS["sqrt"], 1)
exp = _elementwise("exp", elementary.exp, 1)
log = _elementwise("log", elementary.log, 1)
finite = _elementwise("finite", lambda x: abs(x) < float("inf"), 1, mask=True)
# plus(x, a, y, b, z, ...): x + a*y + b*z + ..., in one pass over tall stacks.
plus = _elementwise("plus", lambda x, *pairs: reduce(operator.add, map(operator.mul, pairs[::2], pairs[1::2]), x), None)
# filled(like, value): `value` in every lane of something shaped as `like`.
filled = _elementwise("filled", lambda like, value: value, 2)
# never(like): a mask that holds nowhere.
never = _elementwise("never", lambda like: like < like, 1, mask=True)
# clip(x, low, high): `low` if x is NaN.
clip = _elementwise("clip", lambda x, low, high: elementary.minimum(elementary.maximum(x, low), high), 3)


rough_log2 = _elementwise("rough_log2", lambda x: elementary.rough_log2(x.reinterpreted() - ONE_BITS), 1)
rough_exp2 = _elementwise("rough_exp2", elementary.rough_exp2, 1)
_bit_ratio = _elementwise("_bit_ratio", elementary.bit_ratio, 2)
_ratio_log2 = _elementwise("_ratio_log2", elementary.OPERATIONS["ratio_log2"], 1)


def _reduction(name: str, combine: Callable[[Value, Value], Value], empty: float) -> Any:
    """From a stack to one vector."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
        return signature.args[0].folded(builder, raws[0], combine, empty).raw

    return primitive(name, lambda stack: Lanes(stack.width, None, stack.mask), emit)


either = _reduction("either", operator.or_, False)
total = _reduction("total", operator.add, 0.0)
smallest = _reduction("smallest", elementary.minimum, float("inf"))
largest_size = _reduction("largest_size", elementary.larger_bits, 0.0)
largest = _reduction("largest", elementary.maximum, -float("inf"))


def _emit_where_each(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
    record, condition = signature.return_type, (signature.args[0], raws[0])
    fields = [
        _mapped(builder, kind, elementary.where, [condition, (kind, then), (kind, otherwise)])
        for kind, then, otherwise in zip(record, *(cgutils.unpack_tuple(builder, raw) for raw in raws[1:]), strict=True)
    ]
    return context.make_tuple(builder, record, fields)


# where_each(mask, then, otherwise): `where` for each field of a record.
where_each = primitive("where_each", lambda mask, then, otherwise: then, _emit_where_each)


def _emit_any(context: Any, builder: ir.IRBuilder, signature: Any, raws: Any) -> ir.Value:
    bits = ir.IntType(signature.args[0].width)
    mask = signature.args[0].folded(builder, raws[0], operator.or_, False)
    return builder.icmp_unsigned("!=", builder.bitcast(mask.raw, bits), bits(0))


any_of = primitive("any_of", lambda mask: types.boolean, _emit_any)
# holds(mask, lane)
holds = primitive(
    "holds", lambda mask, lane: types.boolean, lambda context, builder, _, raws: builder.extract_element(*raws)
)
height = primitive(
    "height",
    lambda stack: types.int64,
    lambda context, builder, signature, _: context.get_constant(
        types.int64, 1 if signature.args[0].count is None else signature.args[0].count
    ),
)


@helper
def log2_of_worst(errors: Vector, scales: Vector) -> Vector:
    """Roughly log2 of the largest |error| / scale in a stack."""
    return _ratio_log2(largest_size(_bit_ratio(errors, scales)))
