"""The figure of merit of a lattice for approximation."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._utils.validation import check_alpha
from ..kernels._korobov import LazyTerms, combine_finite
from ..kernels._omega import omega_on_grid
from ..kernels._weights import Weights, as_weights
from ._points import check_lattice

#: The criterion S is a difference. Below this fraction of its terms about two digits of
#: it are left, and the user is warned.
_MIN_RELATIVE_S = 1e-13


def approximation_criterion(
    n_lattice: int,
    generating_vector: ArrayLike,
    *,
    alpha: float,
    gamma: ArrayLike | Weights,
) -> float:
    """Return S = mean_k K(x_k, 0)² − ∫ K(x, 0)² dx, which `cbc` makes small.

    S sums 1/(r(h) r(h')) over all pairs of different frequencies that the lattice
    cannot tell apart. It is the criterion of Cools, Kuo, Nuyens and Sloan, whom `cbc`
    cites.

    Parameters
    ----------
    n_lattice : int
        The number of points N, prime or not.
    generating_vector : array-like of int, of shape (n_features,)
        The vector z.
    alpha : float
        The smoothness α > 1.
    gamma : float, array-like of shape (n_features,) or weights object
        The weights, as for `KorobovKernel`.

    Returns
    -------
    float

    Warns
    -----
    UserWarning
        If S is so small that it is mostly rounding error.

    Examples
    --------
    >>> from sklearn_kordens.lattice import approximation_criterion
    >>> good = approximation_criterion(89, [1, 34], alpha=2, gamma=1.0)
    >>> good < approximation_criterion(89, [1, 2], alpha=2, gamma=1.0)
    True
    """
    n, z = check_lattice(n_lattice, generating_vector)
    alpha = check_alpha(alpha)
    weights = as_weights(gamma, len(z))
    grid = omega_on_grid(n, alpha)
    k = np.arange(n, dtype=np.int64)
    # Both terms of S leave out their 1, which would swamp small weights.
    excess = combine_finite(weights, LazyTerms(len(z), lambda j: grid[k * z[j] % n]))
    at_zero = np.repeat(omega_on_grid(1, 2 * alpha), len(z))
    integral = combine_finite(weights.power(2), at_zero)
    with np.errstate(over="ignore"):
        squares = excess * (2 + excess)
        size = np.abs(squares).mean()
    if not np.isfinite(size):
        raise ValueError("gamma is too large: S overflows. Use smaller weights.")
    value = max(float(squares.mean() - integral), 0.0)
    if value < _MIN_RELATIVE_S * size:
        warnings.warn(
            f"S is below {_MIN_RELATIVE_S * size:.1e} and lost in rounding. Compare "
            "such lattices at a smaller alpha.",
            stacklevel=2,
        )
    return value
