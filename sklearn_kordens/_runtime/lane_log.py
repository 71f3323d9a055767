"""The logarithm, on `lanes`. Needs Numba."""

import math
from typing import Any

from llvmlite import ir
from numba import types

from .jit import inlined
from .lane_math import polynomial
from .lanes import (
    DOUBLES,
    MANTISSA_BITS,
    WIDTH,
    WORDS,
    _emitter,
    _unary,
    intrinsic,
    power_of_two,
    words,
)

# log m = 2 artanh s = 2 Σ s^(2i+1)/(2i+1) at s = (m − 1)/(m + 1). For m within a factor
# of √2 from 1, eight terms come within 1e-14.
_SERIES = tuple(2 / (2 * i + 1) for i in reversed(range(8)))


def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, WORDS), words(MANTISSA_BITS))
    large = builder.or_(biased, words((1023 + MANTISSA_BITS) << MANTISSA_BITS))
    bias = DOUBLES([2.0**MANTISSA_BITS + 1023] * WIDTH)
    return builder.fsub(builder.bitcast(large, DOUBLES), bias)


_floor_of_log2 = _unary(_exponent)


@inlined
def log(x: Any) -> Any:
    """log x, for a normal number x > 0."""
    whole = _floor_of_log2(x * math.sqrt(2))
    mantissa = x * power_of_two(0.0 - whole)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return whole * math.log(2) + s * polynomial(_SERIES, s * s)


@intrinsic
def any_above(_: Any, a: Any, b: Any) -> Any:
    """Whether a > b in some lane."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        bits = builder.bitcast(
            builder.fcmp_ordered(">", left, right), ir.IntType(WIDTH)
        )
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), _emitter(emit)
