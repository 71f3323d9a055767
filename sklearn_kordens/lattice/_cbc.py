"""The fast component-by-component search for a generating vector."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._runtime.arrays import Ints
from .._utils.validation import check_alpha, check_count
from ..kernels._omega import omega_on_grid
from ..kernels._weights import Weights, as_weights
from ._points import check_n_lattice
from ._primes import cyclic_residues, is_prime, next_prime
from ._searches import column_order, start_search

#: Scores are tied if they differ by less than this fraction of their Cauchy-Schwarz
#: bound, for each column chosen so far. It is some 30 times their rounding error.
_TIE_TOLERANCE = 2.0**-47
#: Ties are broken at no more than this α, where the criterion S stays far above
#: rounding.
_MAX_TIE_ALPHA = 2.0
#: Ties are broken with γ raised to no more than this power, which lifts tiny weights.
_MAX_TIE_POWER = 0.5


def cbc(
    n_lattice: int, n_features: int, *, alpha: float, gamma: ArrayLike | Weights
) -> Ints:
    """Find a generating vector for approximation, one component at a time.

    Parameters
    ----------
    n_lattice : int
        The number of points N, a prime.
    n_features : int
        The number of columns d.
    alpha : float
        The smoothness α > 1.
    gamma : float, array-like of shape (n_features,) or weights object
        The weights, as for `KorobovKernel`.

    Returns
    -------
    ndarray of int, of shape (n_features,)
        The vector z, with entries from 1 to N/2.

    Notes
    -----
    Columns are taken heaviest first; under `SubsetWeights` a column weighs the sum
    of its subsets. The first gets 1, as does any of weight 0. Each other gets the
    value that minimises `approximation_criterion`, with the earlier columns fixed
    and the later ones integrated exactly. For product weights that is the same as
    leaving the later ones out.

    Candidates that double precision cannot separate are compared again with
    smoothness min(α, 2) and weights γ^min(2/α, 1/2). The smallest of those that
    still tie is taken.

    Product weights cost O(dN log N), and q orders add O(dq²N). Results are cached.
    The search by FFT is the fast CBC construction of [1]_, with the criterion of [2]_
    and its form for POD weights in [3]_.

    References
    ----------
    .. [1] D. Nuyens and R. Cools, "Fast algorithms for component-by-component
       construction of rank-1 lattice rules in shift-invariant reproducing kernel
       Hilbert spaces", Mathematics of Computation 75, 903-920, 2006.
    .. [2] R. Cools, F. Y. Kuo, D. Nuyens and I. H. Sloan, "Lattice algorithms for
       multivariate approximation in periodic spaces with general weight parameters",
       arXiv:1910.06604, 2019.
    .. [3] R. Cools, F. Y. Kuo, D. Nuyens and I. H. Sloan, "Fast component-by-component
       construction of lattice algorithms for multivariate approximation with POD and
       SPOD weights", arXiv:1910.06606, 2019.

    Examples
    --------
    >>> from sklearn_kordens.lattice import cbc
    >>> cbc(11, 6, alpha=2, gamma=[j**-2 for j in range(1, 7)])
    array([1, 4, 3, 4, 5, 3])
    """
    n = check_n_lattice(n_lattice)
    n_features = check_count(n_features, "n_features")
    if not is_prime(n):
        raise ValueError(
            f"n_lattice must be prime for cbc; got {n}. The next is {next_prime(n)}."
        )
    return _cbc(n, n_features, check_alpha(alpha), as_weights(gamma, n_features)).copy()


@lru_cache(maxsize=512)
def _cbc(n: int, n_features: int, alpha: float, weights: Weights) -> Ints:
    """Run the search of `cbc` on checked arguments. Do not change the cached z."""
    z = np.ones(n_features, dtype=np.int64)
    columns = column_order(weights, n_features)
    if n <= 3 or len(columns) < 2:
        return z
    residues = cyclic_residues(n)
    exact = _FastCriterion(n, residues, alpha, weights, columns)
    tie_breaker = None
    shifts = [0]
    for column in columns[1:]:
        best = exact.best(shifts, np.arange(len(residues)))
        if len(best) > 1:
            if tie_breaker is None:
                lifted = weights.power(min(_MAX_TIE_ALPHA / alpha, _MAX_TIE_POWER))
                tie_alpha = min(alpha, _MAX_TIE_ALPHA)
                tie_breaker = _FastCriterion(n, residues, tie_alpha, lifted, columns)
            best = tie_breaker.best(shifts, best)
        shifts.append(int(best[residues[best].argmin()]))
        z[column] = residues[shifts[-1]]
    return z


class _FastCriterion:
    """Scores all candidates at once, under one smoothness and one set of weights.

    With k and z both in the cyclic order of `residues`, ω(kz/N) is a shift of
    ω(k/N), so a sum over k is a correlation. k = 0 is the same for every z, and
    −k repeats k.
    """

    def __init__(
        self, n: int, residues: Ints, alpha: float, weights: Weights, columns: list[int]
    ) -> None:
        self.omega = omega_on_grid(n, alpha)[residues]
        powers = np.array([self.omega, self.omega**2])
        self.transforms = fft.rfft(powers)
        self.norms = np.linalg.norm(powers, axis=1)
        self.search = start_search(weights, columns, alpha, len(residues))
        self.n_accepted = 0

    def best(self, shifts: list[int], candidates: Ints) -> Ints:
        """Return the candidates that tie for the least S, given the earlier components.

        `shifts` holds the components chosen so far. Like `candidates` and the result,
        it holds them as positions in `residues`.
        """
        step = len(shifts)
        for earlier in range(self.n_accepted, step):
            self.search.accept(earlier, np.roll(self.omega, -shifts[earlier]))
        self.n_accepted = step
        factors = np.array(self.search.factors(step))
        factors /= np.abs(factors).max() or 1.0
        transform = (fft.rfft(factors).conj() * self.transforms).sum(axis=0)
        scores = fft.irfft(transform, len(self.omega))[candidates]
        cauchy_schwarz = np.linalg.norm(factors, axis=1) @ self.norms
        tolerance = _TIE_TOLERANCE * step * cauchy_schwarz
        return candidates[scores <= scores.min() + tolerance]
