"""ω, the kernel's factor in one column: a polynomial for even α, else a table."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .._loops.kernel_sums import FRACTION_BITS
from .._runtime.arrays import Floats
from .._utils.validation import check_alpha
from ._series import horner, omega_series

#: Where ω is this close to ω(0), the table holds the constant ω(0). That is well within
#: the error of the cubics.
_FLAT_TOLERANCE = 1e-12
#: From this α on, ω is 2 cos 2πt to the last bit, as the next term has the factor 2^−α.
_COSINE_ALPHA = 64.0
#: ω is evaluated at this many values at once, so that the temporaries stay in cache.
_BLOCK_VALUES = 8192
#: π to 36 digits: a double's error would grow α-fold in (2π)^α.
_PI = Fraction("3.14159265358979323846264338327950288")
#: Doubles below this are subnormal. They share one exponent, so the table, which is
#: indexed by octave, cannot resolve them.
_SMALLEST_NORMAL = float(np.finfo(np.float64).tiny)


def omega(t: ArrayLike, alpha: float) -> Floats:
    """Evaluate ω_α(t) = Σ_{h≠0} exp(2πiht) / abs(h)^α.

    Parameters
    ----------
    t : array-like
        Finite real numbers. ω is even and has period 1.
    alpha : float
        The smoothness α > 1.

    Returns
    -------
    ndarray of the shape of `t`
        Exact to rounding for even α, and within 1e-10 for any other.

    Examples
    --------
    >>> from sklearn_kordens.kernels import omega
    >>> omega([0.1, 0.5], alpha=3).round(6)
    array([ 1.627394, -1.803085])
    """
    alpha = check_alpha(alpha)
    if np.iscomplexobj(t):
        raise TypeError("t must hold real numbers, not complex ones.")
    t = np.asarray(t, dtype=np.float64)
    if not np.isfinite(t).all():
        raise ValueError("t must be finite; remove its NaN and infinite values.")
    coefficients = even_coefficients(alpha)
    flat = t.ravel()
    values = np.empty(t.size)
    for start in range(0, t.size, _BLOCK_VALUES):
        block = slice(start, start + _BLOCK_VALUES)
        folded = np.abs(flat[block] - np.rint(flat[block]))
        if coefficients is None:
            values[block] = _look_up(folded, alpha)
        else:
            values[block] = horner(coefficients, folded * (1 - folded))
    return values.reshape(t.shape)[()]


def omega_on_grid(n: int, alpha: float) -> Floats:
    """Return ω_α(k/n) for k = 0..n−1, exact to rounding for every α."""
    t = np.arange(n // 2 + 1) / n
    half = omega(t, alpha) if alpha % 2 == 0 else omega_series(t, alpha)
    return np.concatenate([half, half[(n - 1) // 2 : 0 : -1]])


@lru_cache(maxsize=128)
def even_coefficients(alpha: float) -> Floats | None:
    """Return ω as a polynomial in w = t(1−t), lowest power first, if α is even or huge.

    ω is a multiple of q_α = B_α/α!, for the Bernoulli polynomial B_α. q_α has mean 0
    and second derivative q_(α−2). On polynomials in w, d²/dt² is
    (1−4w) d²/dw² − 2 d/dw.
    """
    alpha = min(alpha, _COSINE_ALPHA)
    if alpha % 2:
        return None
    degree = int(alpha) // 2
    means = [Fraction(1, (2 * k + 1) * math.comb(2 * k, k)) for k in range(degree + 1)]
    q = [Fraction(1)]
    for n in range(1, degree + 1):
        curvature = q
        q = [Fraction(0)] * (n + 2)
        for k in reversed(range(n)):
            q[k + 1] = ((k + 2) * q[k + 2] - curvature[k] / (k + 1)) / (4 * k + 2)
        q.pop()
        q[0] -= sum(c * mean for c, mean in zip(q, means, strict=False))
    scale = (-1) ** (degree + 1) * (2 * _PI) ** (2 * degree)
    coefficients = np.array([float(scale * c) for c in q])
    coefficients.flags.writeable = False
    return coefficients


@lru_cache(maxsize=16)
def cubic_table(alpha: float) -> tuple[Floats, int]:
    """Return (table, first): ω on [0, 1/2] as 128 cubics for each octave of t.

    With `bits` the 64 bits of t, row max((bits >> 45) − first, 0) holds a cubic,
    lowest power first, in the fraction (bits mod 2^45) / 2^45. The rows' intervals
    shrink toward the cusp at 0. The first is the constant ω(0), which also serves every
    subnormal t, and the last is the constant ω(1/2).
    """
    at_zero, at_half = omega_series(np.array([0.0, 0.5]), alpha)
    octaves = np.ldexp(1.0, -np.arange(1, 1023))
    flat = at_zero - omega_series(octaves, alpha) < _FLAT_TOLERANCE
    lowest = octaves[flat.argmax() if flat.any() else -1]
    start, stop = np.array([lowest, 0.5]).view(np.int64) >> FRACTION_BITS
    edges = (np.arange(start, stop + 1, dtype=np.int64) << FRACTION_BITS).view(
        np.float64
    )

    nodes: Floats = (1 + np.polynomial.chebyshev.chebpts1(4)) / 2
    values = omega_series(edges[:-1, None] + np.diff(edges)[:, None] * nodes, alpha)
    # Interpolating differences keeps the rounding of a large ω out of the slopes.
    level = values[:, :1]
    table = np.zeros((len(edges) + 1, 4))
    table[1:-1] = (values - level) @ np.linalg.inv(np.vander(nodes, increasing=True)).T
    table[1:-1, :1] += level
    table[0, 0] = at_zero
    table[-1, 0] = at_half
    table.flags.writeable = False
    return table, int(start) - 1


def _look_up(t: Floats, alpha: float) -> Floats:
    """Read ω from its table, for a vector of t in [0, 1/2]."""
    table, first = cubic_table(alpha)
    bits = t.view(np.int64)
    cubics = table.take((bits >> FRACTION_BITS) - first, axis=0, mode="clip")
    fraction = (bits & (2**FRACTION_BITS - 1)) * 2.0**-FRACTION_BITS
    values = horner(cubics.T, fraction)
    if first < 2 ** (52 - FRACTION_BITS):
        # For α next to 1, ω still climbs among the subnormal numbers.
        subnormal = (t > 0) & (t < _SMALLEST_NORMAL)
        if subnormal.any():
            values[subnormal] = omega_series(t[subnormal], alpha)
    return values
