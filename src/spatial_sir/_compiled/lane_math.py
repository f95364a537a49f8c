"""log, exp and sqrt in arithmetic that runs on vectors, for floats and for `Lanes` alike."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spatial_sir._compiled.lanes import WIDTH, Lanes, at_least, at_most, step_kernel

TINY = 1e-30  # a floor for a divisor that may be 0
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2)
_ROUNDING = 1.5 * 2.0**52  # adding this leaves a whole number in the low bits
_LARGEST_EXPONENT = 700.0


def _integers(kind: Any, bits: int = 64) -> Any:
    return ir.VectorType(ir.IntType(bits), WIDTH) if isinstance(kind, Lanes) else ir.IntType(bits)


def _whole(kind: Any, value: int) -> Any:
    return _integers(kind)([value] * WIDTH if isinstance(kind, Lanes) else value)


def _split_bits(_: Any, x: Any) -> Any:
    """(mantissa, power) with x = mantissa 2^power, and the mantissa in [sqrt(1/2), sqrt(2))."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, shift = builder.bitcast(args[0], _integers(x)), _whole(x, _MANTISSA_BITS)
        power = builder.ashr(builder.sub(bits, _whole(x, _ROOT_HALF)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), args[0].type)
        power = builder.sitofp(builder.trunc(power, _integers(x, 32)), args[0].type)
        return context.make_tuple(builder, signature.return_type, [mantissa, power])

    return types.UniTuple(x, 2)(x), generate


def _two_to_the(_: Any, x: Any) -> Any:
    """2^k, for x = k + _ROUNDING."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        biased = builder.add(builder.bitcast(args[0], _integers(x)), _whole(x, _EXPONENT_BIAS))
        return builder.bitcast(builder.shl(biased, _whole(x, _MANTISSA_BITS)), args[0].type)

    return x(x), generate


def _sqrt(_: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        name = f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return (x(x), generate) if isinstance(x, Lanes) else None


_split: Any = intrinsic(_split_bits)
_power_of_two: Any = intrinsic(_two_to_the)
sqrt: Any = intrinsic(_sqrt)


@step_kernel
def log(x: float) -> float:
    """log(x) for a positive normal x; NaN if x is not finite."""
    mantissa, power = _split(x)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    series = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * series))))
    return power * math.log(2) + 2 * s * series + 0.0 * x


@step_kernel
def exp(x: float) -> float:
    """exp(x) for Lanes, to 1e-14, as 2^k exp(r) with r within log(2) / 2 of 0."""
    x = at_most(at_least(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    shifted = x * (1 / math.log(2)) + _ROUNDING
    r = x - (shifted - _ROUNDING) * math.log(2)
    series = 1.0 + r * (1 / 12)
    for k in range(11, 0, -1):
        series = 1.0 + r * (1 / k) * series
    return series * _power_of_two(shifted)
