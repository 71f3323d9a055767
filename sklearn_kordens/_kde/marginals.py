"""A kernel with m of its coordinates integrated out, which is radial again:

    g(s) ∝ ∫ k(√(s² + t²)) t^(m−1) dt over t > 0, scaled to g(0) = 1.

The Gaussian kernel is its own marginal, and is not treated here.
"""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import k0e, k1e, roots_legendre

from .._runtime.arrays import Floats
from .kernels import compact_profile, log_profile

#: The knots of the spline for a compact kernel's marginal, which is then within 1e-8.
_N_KNOTS = 512
#: The Gauss-Legendre nodes of the integral at each knot, which keep to that 1e-8.
_N_NODES = 256


def log_marginal_profile(kernel: str, m: int, s: Floats) -> Floats:
    """Return log g(s) with m coordinates integrated out, at s in bandwidths."""
    if kernel == "exponential":
        return _log_matern((m + 1) / 2, s)
    logs = log_profile(kernel, s)
    inside = s < 1
    s = s[inside]
    ratio = _ratio(kernel, m)
    logs[inside] += m / 2 * np.log((1 - s) * (1 + s)) + np.log(ratio(s) / ratio(0))
    return logs


@cache
def _ratio(kernel: str, m: int) -> CubicSpline:
    """Return a spline proportional to g(s) / (k(s) a^m), with a = √(1 − s²).

    That ratio is smooth and positive up to s = 1. Putting t = a·u makes it

        ∫ k(√(s² + a²u²)) u^(m−1) du / k(s), over 0 < u < 1.
    """
    s = (1 + np.polynomial.chebyshev.chebpts1(_N_KNOTS))[:, None] / 2
    nodes, weights = roots_legendre(_N_NODES)
    u = (1 + nodes) / 2
    values = compact_profile(kernel, np.sqrt(s * s + (1 - s * s) * u * u))
    ratios = values / compact_profile(kernel, s) @ (weights * u ** (m - 1))
    return CubicSpline(s[:, 0], ratios)


def _log_matern(order: float, s: Floats) -> Floats:
    """Return log M_ν(s) for the Matérn function of order ν = 1, 3/2, 2, ….

    M_ν(s) ∝ s^ν K_ν(s), with M_ν(0) = 1. The Bessel function K_ν overflows at high
    orders, so its recurrence is run in the ratios q_ν = M_(ν+1) / M_ν:

        q_ν = 1 + s² / (4ν(ν − 1) q_(ν−1)).
    """
    s = np.clip(s, 1e-150, 1e150)  # its square stays in range
    if order % 1:
        lowest = 0.5
        logs = -s
        ratio = 1 + s
    else:
        bessel = k1e(s)
        lowest = 1.0
        logs = np.log(s * bessel) - s
        ratio = 1 + s * k0e(s) / (2 * bessel)
    for nu in np.arange(lowest, order) + 1:
        logs += np.log(ratio)
        ratio = 1 + s * s / (4 * nu * (nu - 1) * ratio)
    return logs
