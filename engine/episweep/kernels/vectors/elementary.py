"""Arithmetic and elementary functions on LLVM vectors.

LLVM would call the C library once for each lane, so exp, log, sin, cos and the others are written out
as range reduction and a series. Running this module's functions emits the instructions.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from episweep.kernels.vectors.building import DOUBLE, INTEGER, declared

ONE_BITS = 1023 << 52
# Adding this rounds to a whole number, which is then found in the low bits.
_ROUNDER = 1.5 * 2.0**52
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_LOG_SERIES = [2 / k for k in range(1, 23, 2)]
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)


def _arithmetic(real: str, whole: str) -> Callable[["Value", Any], "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        if self.is_real:
            # Fused multiply-add only: any other fast-math flag would break the checks for NaN.
            return self.emit(real, self.raw, self.peer(other).raw, flags=("contract",))
        return self.emit(whole, self.raw, self.peer(other).raw)

    return method


def _comparison(sign: str) -> Callable[["Value", Any], "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        return self.emit("fcmp_ordered" if self.is_real else "icmp_signed", sign, self.raw, self.peer(other).raw)

    return method


class Value:
    """A vector of doubles, integers or truth values, whose operators emit instructions."""

    def __init__(self, builder: ir.IRBuilder, raw: ir.Value) -> None:
        self.builder, self.raw = builder, raw
        self.width: int = raw.type.count
        self.is_real: bool = raw.type.element == DOUBLE

    def emit(self, instruction: str, *operands: Any, **options: Any) -> "Value":
        return Value(self.builder, getattr(self.builder, instruction)(*operands, **options))

    def peer(self, other: Any) -> "Value":
        if isinstance(other, Value):
            return other
        return Value(self.builder, ir.Constant(self.raw.type, [other] * self.width))

    def intrinsic(self, name: str, *others: Any) -> "Value":
        operands = [self.raw, *(self.peer(other).raw for other in others)]
        kind = self.raw.type
        function = declared(self.builder.module, f"llvm.{name}.v{self.width}f64", kind, [kind] * len(operands))
        return self.emit("call", function, operands)

    def reinterpreted(self) -> "Value":
        """The bits of doubles as integers, or the reverse."""
        return self.emit("bitcast", self.raw, ir.VectorType(INTEGER if self.is_real else DOUBLE, self.width))

    __add__ = _arithmetic("fadd", "add")
    __sub__ = _arithmetic("fsub", "sub")
    __mul__ = _arithmetic("fmul", "mul")
    __truediv__ = _arithmetic("fdiv", "sdiv")
    __and__ = _arithmetic("", "and_")
    __or__ = _arithmetic("", "or_")
    __lshift__ = _arithmetic("", "shl")
    __rshift__ = _arithmetic("", "ashr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    equals = _comparison("==")

    def __neg__(self) -> "Value":
        return self.emit("fneg", self.raw)

    def __invert__(self) -> "Value":
        return self.emit("xor", self.raw, self.peer(1).raw)

    def __abs__(self) -> "Value":
        return self.intrinsic("fabs")


def where(condition: Value, then: Any, otherwise: Any) -> Value:
    like = then if isinstance(then, Value) else otherwise
    return condition.emit("select", condition.raw, like.peer(then).raw, like.peer(otherwise).raw)


def minimum(a: Value, b: Any) -> Value:
    """One instruction; gives `b` if either is NaN."""
    return where(a < b, a, b)


def maximum(a: Value, b: Any) -> Value:
    """One instruction; gives `b` if either is NaN."""
    return where(a > b, a, b)


def if_less(a: Value, b: Value, then: Value, otherwise: Value) -> Value:
    return where(a < b, then, where(a >= b, otherwise, math.nan))


def _series(x: Value, coefficients: Sequence[float]) -> Value:
    """Even and odd terms go separately, which halves the chain of dependent instructions."""
    square = x * x
    halves = []
    for part in (coefficients[0::2], coefficients[1::2]):
        total = x.peer(part[-1])
        for coefficient in reversed(part[:-1]):
            total = total * square + coefficient
        halves.append(total)
    return halves[1] * x + halves[0]


def _reduced(x: Value, period: Sequence[float]) -> tuple[Value, Value]:
    """Integers n and remainders r with x = n * period + r; `period` is given as a sum for precision."""
    shifted = x * (1 / period[0]) + _ROUNDER
    whole = shifted - _ROUNDER
    for part in period:
        x = whole.intrinsic("fma", -part, x)
    return shifted.reinterpreted() - x.peer(_ROUNDER).reinterpreted(), x


def _two_to(n: Value) -> Value:
    return ((n << 52) + ONE_BITS).reinterpreted()


def _exp_minus_one(remainder: Value) -> Value:
    return remainder * _series(remainder, [1 / math.factorial(k) for k in range(1, 14)])


def exp(x: Value) -> Value:
    n, remainder = _reduced(minimum(x.peer(710.0), maximum(x.peer(-746.0), x)), _LN2)
    # In two factors, since 2^n alone can leave the range of doubles when the result does not.
    return (_exp_minus_one(remainder) + 1.0) * _two_to(n >> 1) * _two_to(n - (n >> 1))


def expm1(x: Value) -> Value:
    return where(abs(x) < 0.5 * _LN2[0], _exp_minus_one(x), exp(x) - 1.0)


def _two_to_whole(n: Value) -> Value:
    """For doubles that hold whole numbers up to 1023; 0 from -1023 down."""
    return _two_to((maximum(n, -1023.0) + _ROUNDER).reinterpreted())


def times_two_to(x: Value, n: Value) -> Value:
    n = minimum(n, 2046.0)
    half = (n * 0.5 + _ROUNDER) - _ROUNDER
    return x * _two_to_whole(half) * _two_to_whole(n - half)


def tanh(x: Value) -> Value:
    n, remainder = _reduced(minimum(x.peer(20.0), abs(x)) * 2.0, _LN2)
    growth = _exp_minus_one(remainder) * _two_to(n) + (_two_to(n) - 1.0)
    return (growth / (growth + 2.0)).intrinsic("copysign", x)


def log(x: Value) -> Value:
    exponent = (x.reinterpreted() - x.peer(math.sqrt(0.5)).reinterpreted()) >> 52
    mantissa = (x.reinterpreted() - (exponent << 52)).reinterpreted()
    whole = (exponent + x.peer(_ROUNDER).reinterpreted()).reinterpreted() - _ROUNDER
    s = (mantissa - 1.0) / (mantissa + 1.0)
    result = whole * _LN2[0] + s * _series(s * s, _LOG_SERIES)
    result = where(x < math.inf, result, x)
    return where(x > 0.0, result, where(x.equals(0.0), x.peer(-math.inf), math.nan))


def log1p(x: Value) -> Value:
    s = x / (x + 2.0)
    return where(abs(x) < 0.25, s * _series(s * s, _LOG_SERIES), log(x + 1.0))


def rough_log2(bits: Value) -> Value:
    """Of a ratio given as a difference of bits, to 0.09: a double's bits are nearly linear in its logarithm."""
    rounder = Value(bits.builder, ir.Constant(ir.VectorType(DOUBLE, bits.width), [_ROUNDER] * bits.width))
    return (((bits >> 32) + rounder.reinterpreted()).reinterpreted() - _ROUNDER) * 2.0**-20


def bit_ratio(a: Value, b: Value) -> Value:
    """The ratio of two sizes as the difference of their bits, which needs no division."""
    return (abs(a).reinterpreted() - b.reinterpreted()).reinterpreted()


def larger_bits(a: Value, b: Value) -> Value:
    """Compared as integers, positive NaN is the largest of all, so it is never lost."""
    return maximum(a.reinterpreted(), b.reinterpreted()).reinterpreted()


def rough_exp2(x: Value) -> Value:
    """To 6%, for x from -1022 to 1023."""
    return (((x * 2.0**20 + _ROUNDER).reinterpreted() << 32) + ONE_BITS).reinterpreted()


def _sine(x: Value, quarter_turns: int) -> Value:
    n, r = _reduced(x, _HALF_PI)
    n = n + quarter_turns
    odd = r * _series(r * r, [(-1) ** k / math.factorial(2 * k + 1) for k in range(9)])
    even = _series(r * r, [(-1) ** k / math.factorial(2 * k) for k in range(9)])
    result = where((n & 1).equals(0), odd, even)
    return where(abs(x) < 1e14, where((n & 2).equals(0), result, -result), math.nan)


def power(x: Value, y: Value) -> Value:
    size = exp(y * log(abs(x)))
    shifted = y + _ROUNDER
    signed = where((shifted.reinterpreted() & 1).equals(0), size, -size)
    of_negative = where((shifted - _ROUNDER).equals(y), signed, math.nan)
    return where(y.equals(0.0), 1.0, where(x < 0.0, of_negative, size))


def atan(x: Value) -> Value:
    """Of the angle from the nearest multiple of 45 degrees."""
    size, limit = abs(x), math.tan(math.pi / 8)
    near, far = size <= limit, size > 1 / limit
    r = where(near, size, where(far, -1.0, size - 1.0)) / where(near, 1.0, where(far, size, size + 1.0))
    base = where(near, 0.0, where(far, x.peer(math.pi / 2), math.pi / 4))
    return (base + r * _series(r * r, [(-1) ** k / (2 * k + 1) for k in range(22)])).intrinsic("copysign", x)


def erf(x: Value) -> Value:
    """From 1 to 6 by way of exp(x^2) erfc(x), which is nearly linear in 1/(x + 2); beyond, it is 1."""
    taylor = [2 / math.sqrt(math.pi) * (-1) ** k / (math.factorial(k) * (2 * k + 1)) for k in range(19)]
    middle, half = (1 / 3 + 1 / 8) / 2, (1 / 3 - 1 / 8) / 2

    def scaled(shares: np.ndarray) -> np.ndarray:
        return np.array([math.exp(at * at) * math.erfc(at) for at in 1 / (middle + half * shares) - 2])

    tail: Any = np.polynomial.Chebyshev.interpolate(scaled, 17).convert(kind=np.polynomial.Polynomial).coef.tolist()
    size = minimum(x.peer(6.0), abs(x))
    rest = exp(-(size * size)) * _series((x.peer(1.0) / (size + 2.0) - middle) * (1 / half), tail)
    return where(size < 1.0, x * _series(x * x, taylor), (-rest + 1.0).intrinsic("copysign", x))


def lambertw(x: Value) -> Value:
    """Halley's method, from the series at the branch point (Corless and others 1996) or from log(1 + x)."""
    root = (maximum(x.peer(0.0), x * math.e + 1.0) * 2.0).intrinsic("sqrt")
    near = _series(root, [-1, 1, -1 / 3, 11 / 72, -43 / 540, 769 / 17280])
    logarithm = log1p(x)
    w = where(x < -0.25, near, logarithm * (-(log1p(logarithm) / (logarithm + 2.0)) + 1.0))
    for _ in range(3):
        miss = w - x * exp(-w)
        w = w - miss / ((w + 1.0) - (w + 2.0) * miss / ((w + 1.0) * 2.0))
    return where(x < -1 / math.e, math.nan, where(root < 5e-3, near, w))


def floor(x: Value) -> Value:
    """LLVM's own needs a library on the oldest processors."""
    nearest = ((abs(x) + 2.0**52) - 2.0**52).intrinsic("copysign", x)
    return where(abs(x) < 2.0**52, where(nearest > x, nearest - 1.0, nearest), x)


OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "power": power,
    "exp": exp,
    "log": log,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "sin": lambda x: _sine(x, 0),
    "cos": lambda x: _sine(x, 1),
    "tanh": tanh,
    "log10": lambda x: log(x) / math.log(10),
    "atan": atan,
    "erf": erf,
    "lambertw": lambertw,
    "quotient": lambda a, b: floor(a / b),
    "abs": abs,
    "min": lambda a, b: if_less(a, b, a, b),
    "max": lambda a, b: if_less(a, b, b, a),
    "if_less": if_less,
    "expm1": expm1,
    "log1p": log1p,
    "mix": lambda weight, a, b: where(weight.equals(1.0), a, where(weight.equals(0.0), b, b + weight * (a - b))),
    "or_else": lambda a, b: where(abs(a) < math.inf, a, b),
    "if_zero": lambda test, then, otherwise: where(test.equals(0.0), then, otherwise),
    "nearest": lambda x: (x + _ROUNDER) - _ROUNDER,
    "times_two_to": times_two_to,
    "shrunk": lambda x, n: x * _two_to_whole(n),
    # For choosing a step.
    "lesser": minimum,
    "greater": maximum,
    "bit_ratio": bit_ratio,
    "larger_bits": larger_bits,
    "ratio_log2": lambda ratio: rough_log2(ratio.reinterpreted()),
    "rough_exp2": rough_exp2,
}
