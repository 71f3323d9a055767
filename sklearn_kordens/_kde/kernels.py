"""The six radial kernels: their profiles k(r), with k(0) = 1, and their masses."""

import math

import numpy as np

from .._loops.kde.kd_tree import KERNELS
from .._runtime.arrays import Floats

#: The kernels of compact support, which are zero from r = 1 on.
COMPACT = KERNELS[2:]
#: The terms kept of the series for the cosine kernel's moments. The last is below 1e-17
#: of the first.
_COSINE_TERMS = 12


def compact_profile(kernel: str, r: Floats) -> Floats:
    """Return k(r) for r < 1, written in 1 − r so that it is accurate at the edge."""
    if kernel == "tophat":
        return np.ones_like(r)
    if kernel == "epanechnikov":
        return (1 - r) * (1 + r)
    return 1 - r if kernel == "linear" else np.sin(np.pi / 2 * (1 - r))


def log_profile(kernel: str, r: Floats) -> Floats:
    """Return log k(r), at distances r in bandwidths."""
    if kernel not in COMPACT:
        return -0.5 * r * r if kernel == "gaussian" else -r
    logs = np.full(r.shape, -np.inf)
    inside = r < 1
    logs[inside] = np.log(compact_profile(kernel, r[inside]))
    return logs


def log_slope(kernel: str, r: Floats) -> Floats | float:
    """Return k′(r) / (r k(r)). It is 0 out of reach, and at a pointed peak."""
    if kernel == "gaussian":
        return -1.0
    slopes = np.zeros(r.shape)
    inside = (r > 0) & (r < (1 if kernel in COMPACT else np.inf))
    r = r[inside]
    if kernel == "epanechnikov":
        slopes[inside] = -2 / ((1 - r) * (1 + r))
    elif kernel == "cosine":
        slopes[inside] = -np.pi / 2 * np.tan(np.pi / 2 * r) / r
    elif kernel == "linear":
        slopes[inside] = -1 / ((1 - r) * r)
    elif kernel == "exponential":
        slopes[inside] = -1 / r
    return slopes


def reach(kernel: str, r: Floats, fraction: Floats | float) -> Floats:
    """Return a distance, in bandwidths, beyond which k is at most fraction · k(r)."""
    if kernel in COMPACT:
        return np.ones_like(r)
    drop = -np.log(fraction)
    return np.sqrt(r * r + 2 * drop) if kernel == "gaussian" else r + drop


def _log_moment(kernel: str, d: int) -> float:
    """Return log ∫ k(r) r^(d−1) dr, over r > 0."""
    if kernel == "gaussian":
        return (d / 2 - 1) * math.log(2) + math.lgamma(d / 2)
    if kernel == "exponential":
        return math.lgamma(d)
    if kernel == "cosine":
        # The series of sin(π(1 − r)/2), term by term, is
        # Σ (−1)^j (π/2)^(2j+1) / (d (d+1) … (d+2j+1)).
        terms = np.cumprod(np.pi / 2 / (d + np.arange(1, 2 * _COSINE_TERMS)))[::2]
        return math.log((terms[::2].sum() - terms[1::2].sum()) / d)
    divisors = {"tophat": d, "epanechnikov": d * (d + 2) / 2, "linear": d * (d + 1)}
    return -math.log(divisors[kernel])


def log_mass(kernel: str, d: int) -> float:
    """Return log ∫ k(‖z‖) dz in d dimensions.

    The integral is ∫ k(r) r^(d−1) dr times the unit sphere's area, 2π^(d/2) / Γ(d/2).
    """
    log_sphere = math.log(2) + d / 2 * math.log(math.pi) - math.lgamma(d / 2)
    return log_sphere + _log_moment(kernel, d)


def column_variance(kernel: str, d: int) -> float:
    """Return the variance of one coordinate of a draw from the kernel, E‖z‖² / d."""
    return math.exp(_log_moment(kernel, d + 2) - _log_moment(kernel, d)) / d
