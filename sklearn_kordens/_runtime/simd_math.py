"""Polynomials, the exponential and the logarithm, on `simd` vectors. Needs Numba."""

import math
from typing import Any

import numpy as np

from .jit import inlined
from .simd import broadcast, floor_of_log2, maximum, multiply_add, nearest, power_of_two

#: `exp` raises smaller arguments to this. Its result, 1e-200, can then be multiplied
#: by other small factors without becoming subnormal, which is slow.
LOWEST_EXPONENT = -460.0


def interpolant(function: Any, degree: int, reach: float) -> tuple[float, ...]:
    """The polynomial through Chebyshev's points on ± reach, highest power first."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, (-reach, reach))
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


# Within 1e-13 of exp, on what is left after taking out a power of two.
_EXP = interpolant(np.exp, 9, math.log(2) / 2)
# log m = 2 artanh s = 2 Σ s^(2i+1)/(2i+1) at s = (m − 1)/(m + 1). For m within a factor
# of √2 from 1, eight terms come within 1e-14.
_LOG = tuple(2 / (2 * i + 1) for i in reversed(range(8)))


@inlined
def polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    """Horner's rule for an odd degree, as two chains that can run side by side."""
    square, odd, even = x * x, broadcast(coefficients[0]), broadcast(coefficients[1])
    for i in range(2, len(coefficients), 2):
        odd = multiply_add(odd, square, coefficients[i])
        even = multiply_add(even, square, coefficients[i + 1])
    return multiply_add(odd, x, even)


@inlined
def exp(x: Any) -> Any:
    """exp(x) for x up to 709. NaN and -inf count as `LOWEST_EXPONENT`."""
    x = maximum(x, LOWEST_EXPONENT)
    whole = nearest(x * (1 / math.log(2)))
    return polynomial(_EXP, multiply_add(whole, -math.log(2), x)) * power_of_two(whole)


@inlined
def log(x: Any) -> Any:
    """log x, for a normal number x > 0."""
    whole = floor_of_log2(x * math.sqrt(2))
    mantissa = x * power_of_two(0.0 - whole)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return whole * math.log(2) + s * polynomial(_LOG, s * s)
