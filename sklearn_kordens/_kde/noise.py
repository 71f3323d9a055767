"""The kernel as a distribution, at bandwidth 1. A row plus noise is a draw."""

import math
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import betaincinv, gammainc, gammaincinv, ndtr
from scipy.stats.sampling import NumericalInversePolynomial

from .._runtime.arrays import Floats
from .kernels import compact_profile


def from_normals(kernel: str, normals: Floats) -> Floats:
    """Turn rows of standard normals into noise, by keeping each one's direction.

    A row z has ‖z‖² ~ χ² with d degrees of freedom. With F that CDF, and Q the quantile
    function of the kernel's radius, the noise is Q(F(‖z‖²)) · z / ‖z‖.
    """
    if kernel == "gaussian":
        return normals
    d = normals.shape[1]
    squares = np.einsum("ij,ij->i", normals, normals)
    radii = _radius_quantiles(kernel, d, gammainc(d / 2, squares / 2))
    return normals * (radii / np.sqrt(squares))[:, None]


def _radius_quantiles(kernel: str, d: int, uniforms: Floats) -> Floats:
    """Return quantiles of the noise's radius, whose density is ∝ k(r) r^(d−1)."""
    if kernel == "tophat":
        return uniforms ** (1 / d)
    if kernel == "epanechnikov":
        return np.sqrt(betaincinv(d / 2, 2, uniforms))
    if kernel == "linear":
        return betaincinv(d, 2, uniforms)
    if kernel == "exponential":
        return gammaincinv(d, np.minimum(uniforms, np.nextafter(1, 0)))
    return _cosine_volume(d).ppf(uniforms) ** (1 / d)


@cache
def _cosine_volume(d: int) -> Any:
    """Return the distribution of r^d under the cosine kernel, with density ∝ k(r)."""
    shape = SimpleNamespace(pdf=lambda v: compact_profile("cosine", v ** (1 / d)))
    return NumericalInversePolynomial(shape, domain=(0, 1), center=0.25)


def upper_tail(kernel: str, t: Floats) -> Floats:
    """Return P(z > t) for the kernel's noise z in one dimension, at t ≥ 0."""
    if kernel == "gaussian":
        return ndtr(-t)
    if kernel == "exponential":
        return np.exp(-t) / 2
    u = np.maximum(1 - t, 0)
    if kernel == "cosine":
        return np.sin(math.pi / 4 * u) ** 2
    if kernel == "epanechnikov":
        return u * u * (3 - u) / 4
    return u / 2 if kernel == "tophat" else u * u / 2
