"""Polynomials, the exponential and the logarithm, on `simd` vectors. Needs Numba."""

import math
from typing import Any

import numpy as np

from ..jit import inlined
from .vectors import (
    broadcast,
    floor_of_log2,
    maximum,
    multiply_add,
    nearest,
    power_of_two,
)

#: `exp` raises smaller arguments to this. Its result, 1e-200, can then be multiplied by
#: other small factors without becoming subnormal, which is slow.
LOWEST_EXPONENT = -460.0


def interpolant(function: Any, degree: int, reach: float) -> tuple[float, ...]:
    """Return the coefficients, highest power first, of a Chebyshev interpolant.

    It approximates `function` from −reach to reach.
    """
    series = np.polynomial.Chebyshev.interpolate(function, degree, (-reach, reach))
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


#: A polynomial within 1e-13 of exp on ±log(2)/2, which is the range that is left after
#: taking out a power of two.
_EXP_COEFFICIENTS = interpolant(np.exp, 9, math.log(2) / 2)
#: The series log m = 2 artanh s = 2 Σ s^(2i+1)/(2i+1), at s = (m − 1)/(m + 1). For m
#: within a factor of √2 from 1, eight terms come within 1e-14.
_LOG_COEFFICIENTS = tuple(2 / (2 * i + 1) for i in reversed(range(8)))


@inlined
def polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    """Evaluate a polynomial of odd degree, given highest power first.

    Horner's rule runs on the odd and the even powers as two chains, side by side.
    """
    square = x * x
    odd = broadcast(coefficients[0])
    even = broadcast(coefficients[1])
    for i in range(2, len(coefficients), 2):
        odd = multiply_add(odd, square, coefficients[i])
        even = multiply_add(even, square, coefficients[i + 1])
    return multiply_add(odd, x, even)


@inlined
def exp(x: Any) -> Any:
    """Return exp(x) for x up to 709. NaN and -inf count as `LOWEST_EXPONENT`."""
    x = maximum(x, LOWEST_EXPONENT)
    whole = nearest(x * (1 / math.log(2)))
    return polynomial(
        _EXP_COEFFICIENTS, multiply_add(whole, -math.log(2), x)
    ) * power_of_two(whole)


@inlined
def log(x: Any) -> Any:
    """Return log x, for x > 0 that is finite and not subnormal."""
    whole = floor_of_log2(x * math.sqrt(2))
    mantissa = x * power_of_two(0.0 - whole)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return whole * math.log(2) + s * polynomial(_LOG_COEFFICIENTS, s * s)
