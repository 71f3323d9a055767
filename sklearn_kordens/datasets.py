"""Densities on the unit torus that can be both evaluated and sampled.

They are the known truth in studies of an estimator's error.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils import check_array

from ._runtime.arrays import Floats, Ints
from ._runtime.seeds import Seed, as_generator
from ._utils.validation import check_count, check_draws, check_positive, check_weights
from .kernels._korobov import KorobovKernel
from .kernels._weights import reciprocal

__all__ = ["PaperDensity", "VonMisesMixture"]

#: Rows handled at once: enough to hide Python's overhead, few enough for the cache.
_BLOCK_ROWS = 2**16
#: α is capped here, where h^α already makes any Fourier coefficient at h > 1 overflow
#: the norm.
_MAX_ALPHA = 4096.0


class _TorusDensity:
    """The checks and the blocking that both densities share."""

    bounds = (0.0, 1.0)

    def __init__(self, n_features: int) -> None:
        self.n_features = check_count(n_features, "n_features")

    def pdf(self, X: ArrayLike) -> Floats:
        """Evaluate the density, which has period 1 in every column.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        rows = check_array(X, dtype=np.float64, input_name="X")
        if rows.shape[1] != self.n_features:
            raise ValueError(
                f"X must have {self.n_features} columns; got {rows.shape[1]}."
            )
        blocks = (rows[i : i + _BLOCK_ROWS] for i in range(0, len(rows), _BLOCK_ROWS))
        return np.concatenate([self._pdf(block - np.floor(block)) for block in blocks])

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Floats:
        """Draw independent rows.

        Parameters
        ----------
        n_samples : int, default=1
        random_state : int, RandomState, Generator or None, default=None

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Values in [0, 1).
        """
        X = np.empty((check_draws(n_samples, self.n_features), self.n_features))
        rng = as_generator(random_state)
        for start in range(0, len(X), _BLOCK_ROWS):
            self._fill(X[start : start + _BLOCK_ROWS], rng)
        return X

    def korobov_norm(self, kernel: KorobovKernel) -> float:
        """Return the norm (Σ_h r(h) abs(f̂(h))²)^½ in the kernel's Hilbert space.

        Parameters
        ----------
        kernel : KorobovKernel

        Returns
        -------
        float
            Infinite if the density is too rough for the kernel. Every subset of
            the columns interacts, so it is also infinite if any has weight 0.
        """
        if not isinstance(kernel, KorobovKernel):
            raise TypeError(f"kernel must be a KorobovKernel; got {kernel!r}.")
        inverse = reciprocal(kernel.weights(self.n_features), self.n_features)
        if inverse is None:
            return math.inf
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            coefficients, terms = self._norm_terms(kernel.alpha)
            square = 1 + np.sum(coefficients * inverse.combine(terms))
        return math.sqrt(square) if np.isfinite(square) else math.inf

    def _pdf(self, X: Floats) -> Floats:
        """Return the density at checked rows of the unit cube."""
        raise NotImplementedError

    def _fill(self, X: Floats, rng: np.random.Generator) -> None:
        """Overwrite the rows of X with independent draws."""
        raise NotImplementedError

    def _norm_terms(self, alpha: float) -> tuple[Floats, Floats]:
        """Return the coefficients and the terms from which the Korobov norm is built.

        Write abs(f̂(h))² = Σ_c a_c Π_j q_cj(h_j), with q_cj(0) = 1. The results are a,
        and terms[j, c] = Σ_{h≠0} abs(h)^α q_cj(h). The index c may have any shape.
        """
        raise NotImplementedError


class PaperDensity(_TorusDensity):
    """The test density of Kazashi and Nobile, Π_j (1 + B₄(x_j) / j⁴) for j = 1..d.

    B₄(x) = x²(1−x)² − 1/30 is the Bernoulli polynomial. The density is within 4% of
    uniform, and its Korobov norm is finite for α < 7. Draws come by rejection
    sampling, column by column.

    Parameters
    ----------
    n_features : int
        The dimension d.

    Attributes
    ----------
    n_features : int
    bounds : tuple of float
        (0.0, 1.0), the period of every column.

    Examples
    --------
    >>> from sklearn_kordens.datasets import PaperDensity
    >>> density = PaperDensity(6)
    >>> density.sample(1000, random_state=0).shape
    (1000, 6)
    >>> density.pdf([[0.5] * 6]).round(4)
    array([1.0316])
    """

    def __repr__(self) -> str:
        return f"PaperDensity(n_features={self.n_features})"

    @property
    def _amplitudes(self) -> Floats:
        """The factor 1/j⁴ of B₄ in each column j."""
        return np.arange(1.0, self.n_features + 1) ** -4

    def _pdf(self, X: Floats) -> Floats:
        """Return Π_j (1 + B₄(x_j) / j⁴) at each row."""
        return np.prod(1 + self._amplitudes * ((X * (1 - X)) ** 2 - 1 / 30), axis=1)

    def _fill(self, X: Floats, rng: np.random.Generator) -> None:
        """Overwrite X with draws, by rejection sampling in each column."""
        # A column's density 1 + a·B₄(x) lies in a band of height a/16 above 1 − a/30.
        # A uniform proposal whose height falls below the band is accepted whatever its
        # x, so heights are drawn only for the few that fall inside it.
        rng.random(out=X)
        for column, a in zip(X.T, self._amplitudes, strict=True):
            in_band = (a / 16) / (1 - a / 30 + a / 16)
            rows = _thin(len(column), in_band, rng)
            while rows.size:
                x = column[rows]
                rejected = rows[rng.random(rows.size) / 16 > (x * (1 - x)) ** 2]
                column[rejected] = rng.random(rejected.size)
                rows = rejected[rng.random(rejected.size) < in_band]

    def _norm_terms(self, alpha: float) -> tuple[Floats, Floats]:
        """Return the coefficient 1, and 2ζ(8 − α) (24 / (2πj)⁴)² for each column j."""
        # B₄ has the Fourier coefficients −24 / (2πh)⁴.
        series = 2 * special.zeta(8 - alpha) if alpha < 7 else math.inf
        return np.ones(()), (24 * self._amplitudes / (2 * np.pi) ** 4) ** 2 * series


class VonMisesMixture(_TorusDensity):
    """A mixture of von Mises bumps, whose columns depend on each other.

    Component c has the density Π_j exp(κ cos 2π(x_j − means[c, j])) / I₀(κ).

    Parameters
    ----------
    n_features : int
        The dimension d.
    means : array-like of shape (n_components, n_features), default=None
        The centres. None gives three that lie a third of a turn apart in every
        column, so that every pair of columns is dependent.
    concentration : float, default=4.0
        κ > 0. A bump's width is about 1 / (2π√κ).
    weights : array-like of shape (n_components,), default=None
        The components' shares, in any unit. None makes them equal.

    Attributes
    ----------
    n_features : int
    bounds : tuple of float
        (0.0, 1.0), the period of every column.
    means, concentration, weights
        The values in use; the weights sum to 1.

    Examples
    --------
    >>> from sklearn_kordens.datasets import VonMisesMixture
    >>> density = VonMisesMixture(2, means=[[0.2, 0.2], [0.7, 0.7]], concentration=2)
    >>> density.pdf([[0.2, 0.2], [0.2, 0.7]]).round(3)
    array([5.255, 0.192])
    """

    def __init__(
        self,
        n_features: int,
        *,
        means: ArrayLike | None = None,
        concentration: float = 4.0,
        weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(n_features)
        if means is None:
            directions = (-1) ** np.arange(self.n_features)
            means = 0.5 + np.outer([-1, 0, 1], directions) / 3
        self.means = check_array(means, dtype=np.float64, input_name="means") % 1
        if self.means.shape[1] != self.n_features:
            raise ValueError(
                f"means must have {n_features} columns; got {self.means.shape[1]}."
            )
        self.concentration = check_positive(concentration, "concentration")
        equal = np.ones(len(self.means))
        if weights is None:
            raw_weights = equal
        else:
            raw_weights = check_weights(weights, "weights", ndim=1)
        if len(raw_weights) != len(equal) or not raw_weights.any():
            raise ValueError(
                f"weights must hold {len(equal)} numbers, one for each row of means, "
                f"not all 0; got {weights!r}."
            )
        self.weights = raw_weights / raw_weights.sum()

    def __repr__(self) -> str:
        return (
            f"VonMisesMixture(n_features={self.n_features}, "
            f"means={self.means.tolist()}, concentration={self.concentration}, "
            f"weights={self.weights.tolist()})"
        )

    def _pdf(self, X: Floats) -> Floats:
        """Return the weighted sum of the components' densities at each row."""
        x = 2 * np.pi * X
        mu = 2 * np.pi * self.means.T
        kappa = self.concentration
        cosines = np.cos(x) @ np.cos(mu) + np.sin(x) @ np.sin(mu)
        log_scale = self.n_features * (kappa + np.log(special.i0e(kappa)))
        return np.exp(kappa * cosines - log_scale) @ self.weights

    def _fill(self, X: Floats, rng: np.random.Generator) -> None:
        """Overwrite X with draws: a random component's mean plus von Mises noise."""
        centres = self.means[rng.choice(len(self.means), len(X), p=self.weights)]
        turns = rng.vonmises(0, self.concentration, X.shape) / (2 * np.pi)
        # Adding 1 first keeps a tiny negative value from wrapping to exactly 1.
        X[:] = (1 + centres + turns) % 1

    def _norm_terms(self, alpha: float) -> tuple[Floats, Floats]:
        """Return the norm's coefficients and terms, for each pair of components.

        The pair (a, b) has the coefficient weights[a] weights[b], and in column j the
        term

            2 Σ_{h>0} h^α (I_h(κ)/I₀(κ))² cos 2πh(means[a, j] − means[b, j]).
        """
        # The coefficients I_h(κ)/I₀(κ) fall like exp(−h²/2κ), and faster past h = κ.
        # The range of h ends many widths beyond the largest term of the sum.
        kappa = self.concentration
        alpha = min(alpha, _MAX_ALPHA)
        h = np.arange(1.0, 40 + alpha + 10 * math.sqrt(kappa * alpha))
        # By logs, since h^α may overflow where its coefficient makes up for it.
        log_coefficients = np.log(special.ive(h, kappa) / special.i0e(kappa))
        sizes = 2 * np.exp(alpha * np.log(h) + 2 * log_coefficients)
        differences = self.means.T[:, :, None] - self.means.T[:, None, :]
        terms = np.cos(2 * np.pi * differences[..., None] * h) @ sizes
        return np.outer(self.weights, self.weights), terms


def _thin(n: int, probability: float, rng: np.random.Generator) -> Ints:
    """Keep each of 0..n−1 with `probability`, by drawing how many and then which."""
    count = rng.binomial(n, probability)
    return rng.choice(n, count, replace=False) if count else np.empty(0, np.int64)
