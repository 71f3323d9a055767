"""The reference measure μ, as its total mass and the probability measure μ / total."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from .._cube.quadrature import log_means, sobol_points
from .._data.domain import Domain, constant_width
from .._runtime.arrays import Bools, Floats
from .._runtime.saving import saved_as

LogFunction = Callable[[Floats], Floats]

# An integral takes at most this many points: about a second with 256 centres.
_FEWEST_POINTS, _MOST_POINTS = 2**12, 2**19
# The user is told of a standard error this many times the one that was asked for.
_SLACK = 5
# Rows further out than this many scales score alike, so that no square overflows.
_FARTHEST = 1e100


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
        """The measure whose normal columns have the mean and spread of the rows."""
        location, scale = _moments(X, weights / weights.sum())
        span = domain.high - domain.low
        boxed = np.isfinite(span)
        location[boxed] = domain.low[boxed] + span[boxed] / 2
        scale[boxed] = span[boxed] / np.sqrt(12)
        return cls(domain, location, scale)

    @property
    def is_normal(self) -> Bools:
        return np.isinf(self.domain.high - self.domain.low)

    @property
    def is_flat(self) -> bool:
        return not self.is_normal.any()

    def standardize(self, X: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.clip((X - self.location) / self.scale, -_FARTHEST, _FARTHEST)

    def log_density(self, X: Floats) -> Floats:
        """The log density of the probability measure, relative to Lebesgue measure."""
        low, high = self._levels()
        widths = np.where(self.is_normal, np.sqrt(2 * np.pi) * (high - low), 12**0.5)
        squares = sum(self.standardize(X).T[self.is_normal] ** 2, np.zeros(len(X)))
        return -squares / 2 - np.log(widths * self.scale).sum()

    def design_points(self, count: int) -> Floats:
        return self._quantiles(sobol_points(len(self.scale), count))

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """About so many nodes, and weights that sum to 1."""
        return self.design_points(count), np.full(count, 1 / count)

    def log_mean(self, log_function: LogFunction, rtol: float, atol: float) -> float:
        """The log of a function's mean, to either standard error."""
        (log_mean,), (error,) = log_means(
            lambda _, levels: log_function(self._quantiles(levels)),
            1,
            len(self.scale),
            fewest=_FEWEST_POINTS,
            most=_MOST_POINTS,
            rtol=rtol,
            atol=atol,
        )
        if error > _SLACK * rtol and (
            not atol or error * np.exp(log_mean) > _SLACK * atol
        ):
            warnings.warn(
                f"The estimate is too peaked to integrate: its mass or norm is known "
                f"to {error:.1%} only. Widen the kernel, raise lam, or give nodes.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return float(log_mean)

    def _levels(self) -> tuple[Floats, Floats]:
        """The normal CDF at each column's two bounds."""
        low, high = self.domain.low, self.domain.high
        return special.ndtr(self.standardize(low)), special.ndtr(self.standardize(high))

    def _quantiles(self, levels: Floats) -> Floats:
        low, high = self._levels()
        normal = self.is_normal
        standard = (levels - 0.5) * np.sqrt(12)
        standard[:, normal] = special.ndtri((low + levels * (high - low))[:, normal])
        return self.domain.clip(self.location + self.scale * standard)


@saved_as("node measure")
@dataclass(frozen=True, eq=False)
class NodeMeasure:
    """A measure known only by a quadrature rule. The methods are `ProductMeasure`'s."""

    domain: Domain
    nodes: Floats
    shares: Floats
    total: float

    is_flat = True

    @property
    def scale(self) -> Floats:
        return _moments(self.nodes, self.shares)[1]

    def log_density(self, X: Floats) -> Floats:
        """The log density of the probability measure, relative to μ itself."""
        return np.full(len(X), -np.log(self.total))

    def design_points(self, count: int) -> Floats:
        """Distinct nodes, the heavy ones first, or all if there are too few."""
        waits = np.random.default_rng(0).exponential(size=len(self.nodes))
        return self.nodes[np.argsort(np.log(waits) - np.log(self.shares))[:count]]

    def rule(self, count: int) -> tuple[Floats, Floats]:
        return self.nodes, self.shares

    def log_mean(self, log_function: LogFunction, rtol: float, atol: float) -> float:
        return float(special.logsumexp(log_function(self.nodes) + np.log(self.shares)))


Measure = ProductMeasure | NodeMeasure


def _moments(X: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation; a constant one gets a small width."""
    mean, reach = shares @ X, np.ptp(X, axis=0)
    scale = np.array([constant_width(value, np.inf) for value in X[0]])
    for j in np.flatnonzero(reach):
        # Dividing first keeps the squares in range, whatever the units.
        scale[j] = reach[j] * np.sqrt(shares @ ((X[:, j] - mean[j]) / reach[j]) ** 2)
    return mean, scale
