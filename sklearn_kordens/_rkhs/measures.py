"""The reference measure μ, as its total mass and the probability measure μ / total."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from .._io.domain import Domain, constant_width
from .._io.saving import saved_as
from .._runtime.arrays import Bools, Floats
from .._utils.quadrature import log_means, sobol_points

LogFunction = Callable[[Floats], Floats]

#: An integral takes at least this many points, so that their spread can be trusted as
#: an error estimate.
_MIN_POINTS = 2**12
#: An integral takes at most this many points: about a second with 256 centres.
_MAX_POINTS = 2**19
#: The user is warned of a standard error this many times the one that was asked for. A
#: smaller excess gives no warning.
_WARNING_FACTOR = 5
#: Standardised values are clipped to this size, so that no square overflows.
_MAX_STANDARD_VALUE = 1e100


@saved_as("product measure")
@dataclass(frozen=True, eq=False)
class ProductMeasure:
    """Independent columns: uniform between finite bounds, and otherwise normal.

    In the units u = (x − location) / scale, a column's density is proportional to 1
    or to exp(−u²/2), between its bounds.
    """

    domain: Domain
    location: Floats
    scale: Floats  # the standard deviation, before any bound cuts the normal

    total = 1.0

    @classmethod
    def around(cls, domain: Domain, X: Floats, weights: Floats) -> "ProductMeasure":
        """Return the measure whose normal columns have the rows' mean and spread."""
        location, scale = _moments(X, weights / weights.sum())
        span = domain.high - domain.low
        bounded = np.isfinite(span)
        location[bounded] = domain.low[bounded] + span[bounded] / 2
        scale[bounded] = span[bounded] / np.sqrt(12)
        return cls(domain, location, scale)

    @property
    def is_normal(self) -> Bools:
        """Whether each column is normal, which it is if it lacks a finite bound."""
        return np.isinf(self.domain.high - self.domain.low)

    @property
    def is_flat(self) -> bool:
        """Whether the density is constant, as every column is uniform."""
        return not self.is_normal.any()

    def standardize(self, X: Floats) -> Floats:
        """Return u = (x − location) / scale, clipped so that its square is finite."""
        with np.errstate(over="ignore"):
            standard = (X - self.location) / self.scale
        return np.clip(standard, -_MAX_STANDARD_VALUE, _MAX_STANDARD_VALUE)

    def log_density(self, X: Floats) -> Floats:
        """Return the measure's log density at each row, against Lebesgue measure."""
        low, high = self._cdf_at_bounds()
        widths = np.where(self.is_normal, np.sqrt(2 * np.pi) * (high - low), 12**0.5)
        squares = sum(self.standardize(X).T[self.is_normal] ** 2, np.zeros(len(X)))
        return -squares / 2 - np.log(widths * self.scale).sum()

    def design_points(self, count: int) -> Floats:
        """Return `count` Sobol' points, mapped so that they follow the measure."""
        return self._quantiles(sobol_points(len(self.scale), count))

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """Return `count` quadrature nodes, and equal weights that sum to 1."""
        return self.design_points(count), np.full(count, 1 / count)

    def log_mean(self, log_function: LogFunction, rtol: float, atol: float) -> float:
        """Return log E exp(log_function(x)) under the measure, by Sobol' points.

        Points are added until the mean's standard error is within `rtol` or `atol`.
        Warns if it stays far above both.
        """
        (log_mean,), (error,) = log_means(
            lambda _, uniforms: log_function(self._quantiles(uniforms)),
            n_integrals=1,
            n_columns=len(self.scale),
            min_points=_MIN_POINTS,
            max_points=_MAX_POINTS,
            rtol=rtol,
            atol=atol,
        )
        if error > _WARNING_FACTOR * rtol and (
            not atol or error * np.exp(log_mean) > _WARNING_FACTOR * atol
        ):
            warnings.warn(
                f"The estimate is too peaked to integrate: its mass or norm is known "
                f"to {error:.1%} only. Widen the kernel, raise lam, or give nodes.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return float(log_mean)

    def _cdf_at_bounds(self) -> tuple[Floats, Floats]:
        """Return the normal CDF at each column's lower and upper bound."""
        low, high = self.domain.low, self.domain.high
        return special.ndtr(self.standardize(low)), special.ndtr(self.standardize(high))

    def _quantiles(self, uniforms: Floats) -> Floats:
        """Map points of the unit cube through each column's quantile function."""
        low, high = self._cdf_at_bounds()
        normal = self.is_normal
        standard = (uniforms - 0.5) * np.sqrt(12)
        standard[:, normal] = special.ndtri((low + uniforms * (high - low))[:, normal])
        return self.domain.clip(self.location + self.scale * standard)


@saved_as("node measure")
@dataclass(frozen=True, eq=False)
class NodeMeasure:
    """A measure known only by a quadrature rule, with `ProductMeasure`'s methods.

    `shares` holds the nodes' weights, normalised to sum to 1, and `total` is their sum
    before that.
    """

    domain: Domain
    nodes: Floats
    shares: Floats
    total: float

    is_flat = True

    @property
    def scale(self) -> Floats:
        """The weighted standard deviation of the nodes in each column."""
        _, scale = _moments(self.nodes, self.shares)
        return scale

    def log_density(self, X: Floats) -> Floats:
        """Return −log total at each row: the log density of μ / total against μ."""
        return np.full(len(X), -np.log(self.total))

    def design_points(self, count: int) -> Floats:
        """Draw up to `count` distinct nodes by weight, from a fixed seed."""
        # For E ~ Exp(1), the smallest E / weight make a sample without replacement.
        waits = np.random.default_rng(0).exponential(size=len(self.nodes))
        return self.nodes[np.argsort(np.log(waits) - np.log(self.shares))[:count]]

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """Return all the nodes and their normalised weights, whatever the `count`."""
        return self.nodes, self.shares

    def log_mean(self, log_function: LogFunction, rtol: float, atol: float) -> float:
        """Return log E exp(log_function(x)), summed exactly over the nodes."""
        return float(special.logsumexp(log_function(self.nodes) + np.log(self.shares)))


Measure = ProductMeasure | NodeMeasure


def _moments(X: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return each column's mean and standard deviation, for weights that sum to 1.

    A constant column gets a small width in place of 0.
    """
    mean = weights @ X
    ranges = np.ptp(X, axis=0)
    scale = np.array([constant_width(value, np.inf) for value in X[0]])
    for j in np.flatnonzero(ranges):
        # Dividing first keeps the squares in range, whatever the units.
        scale[j] = ranges[j] * np.sqrt(weights @ ((X[:, j] - mean[j]) / ranges[j]) ** 2)
    return mean, scale
