"""The integrals of K(x_j, ·) K(x_k, ·) and of K(x_j, ·) under the measure μ / total."""

import itertools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from .._runtime.arrays import Floats
from ..kernels import KorobovKernel
from .basis import Basis
from .measures import Measure, ProductMeasure

#: The Sobol' nodes for a kernel with no closed form: a second's work with 256 centres.
_N_NODES = 2**16
#: The user is warned if the two halves of the nodes disagree on the diagonal by this
#: fraction of the trace. The nodes then do not resolve the kernel.
_MAX_DISAGREEMENT = 0.02


class Gram(NamedTuple):
    """The integrals of K(x_j, ·) K(x_k, ·), shape (N, N), and of K(x_j, ·), (N,)."""

    matrix: Floats
    means: Floats | None  # None unless they are known in closed form


class _Gaussian(NamedTuple):
    """The kernel height · exp(−Σ_j precision_j (u_j − v_j)² / 2), in standard units."""

    height: float
    precision: Floats


def gram(basis: Basis, measure: Measure) -> Gram:
    """Return the basis's integrals, in closed form if possible, or by quadrature.

    Closed forms need a product measure. They cover the Korobov kernel on whole periods,
    and sums and products of RBF and constant kernels.
    """
    kernel = basis.kernel
    centers = basis.centers
    if isinstance(measure, ProductMeasure):
        if type(kernel) is KorobovKernel and measure.is_flat:
            sides = measure.domain.high - measure.domain.low
            if np.all(sides % 1 == 0):  # whole periods
                return Gram(kernel.l2_gram()(centers), np.ones(len(centers)))
        terms = _as_gaussians(kernel, measure.scale)
        if terms is not None:
            return _gaussian_gram(terms, measure.standardize(centers), measure)
    return Gram(_by_quadrature(basis, measure), None)


def _by_quadrature(basis: Basis, measure: Measure) -> Floats:
    """Return Σ_i w_i K(x_j, t_i) K(x_k, t_i), over the measure's nodes t_i.

    Warns if the two halves of the Sobol' nodes disagree.
    """
    nodes, weights = measure.rule(_N_NODES)
    first, second = np.zeros((2, len(basis.centers), len(basis.centers)))
    middle = len(nodes) // 2
    for matrix, half in (first, slice(middle)), (second, slice(middle, None)):
        for block, values in basis.in_blocks(nodes[half]):
            weighted = values * np.sqrt(weights[half][block, None])
            matrix += weighted.T @ weighted
    disagreement = np.abs(np.diag(first) - np.diag(second)).sum()
    size = np.trace(first + second)
    if isinstance(measure, ProductMeasure) and disagreement >= _MAX_DISAGREEMENT * size:
        warnings.warn(
            f"kernel is too narrow for its Gram matrix to be integrated on {_N_NODES} "
            "points. Widen it, tighten bounds, or give nodes that resolve it.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return first + second


def _as_gaussians(kernel: Any, scale: Floats) -> list[_Gaussian] | None:
    """Write a sum or product of RBF and constant kernels as a sum of Gaussians.

    Any other kernel gives None. `scale` is each column's standard unit.
    """
    from sklearn.gaussian_process import kernels

    kind = type(kernel)  # not isinstance: Matern is a subclass of RBF
    if kind is kernels.RBF:
        return [_Gaussian(1.0, (scale / np.ravel(kernel.length_scale)) ** 2)]
    if kind is kernels.ConstantKernel:
        return [_Gaussian(float(kernel.constant_value), 0 * scale)]
    if kind not in (kernels.Sum, kernels.Product):
        return None
    left, right = _as_gaussians(kernel.k1, scale), _as_gaussians(kernel.k2, scale)
    if left is None or right is None:
        return None
    if kind is kernels.Sum:
        return left + right
    return [
        _Gaussian(a.height * b.height, a.precision + b.precision)
        for a, b in itertools.product(left, right)
    ]


def _gaussian_gram(terms: list[_Gaussian], centers: Floats, mu: ProductMeasure) -> Gram:
    """Return the integrals for a sum of Gaussians, at centres in standard units.

    The terms and the measure both factor over the columns, so each integral is a sum of
    products of `_integral`.
    """
    matrix = np.zeros((len(centers), len(centers)))
    means = np.zeros(len(centers))
    for term in terms:
        means += _mean_of_product([(term, centers)], mu)
        for other in terms:
            matrix += _mean_of_product([(term, centers[:, None]), (other, centers)], mu)
    return Gram(matrix, means)


def _mean_of_product(
    factors: list[tuple[_Gaussian, Floats]], mu: ProductMeasure
) -> Floats:
    """Return the mean under μ of a product of Gaussians, each with its centres.

    The centres have their columns on the last axis, and broadcast on the others.
    """
    lows, highs = mu.standardize(mu.domain.low), mu.standardize(mu.domain.high)
    mean = np.array(math.prod(term.height for term, _ in factors))
    for j, (low, high) in enumerate(zip(lows, highs, strict=True)):
        # μ is one more factor, centred at 0. A uniform column has the precision 0.
        reference = (1.0 if mu.is_normal[j] else 0.0, np.zeros(()))
        column = [(term.precision[j], centers[..., j]) for term, centers in factors]
        integral = _integral([reference, *column], low, high)
        mean = mean * integral / _integral([reference], low, high)
    return mean


def _integral(factors: list[tuple[float, Floats]], low: float, high: float) -> Floats:
    """Return ∫ Π exp(−p (u − a)² / 2) du from low to high, over the factors (p, a).

    The product is itself Gaussian: its precision is Σp, at the weighted mean of the a.
    """
    precision = sum(p for p, _ in factors)
    if not precision:
        return np.array(high - low)
    middle = sum(p * a for p, a in factors) / precision
    height = np.exp(-sum(p * (a - middle) ** 2 for p, a in factors) / 2)
    root = np.sqrt(precision / 2)
    inside = special.erf(root * (high - middle)) - special.erf(root * (low - middle))
    return height * inside * np.sqrt(np.pi) / (2 * root)
