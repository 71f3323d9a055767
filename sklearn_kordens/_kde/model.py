"""A fitted kernel density estimate: f(y) = Σ wᵢ k(distance(y, xᵢ) / h) / (c h^d).

The weights w add up to 1, and c is the mass of k(‖z‖) in d dimensions.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .._io.domain import Domain
from .._io.saving import saved_as
from .._runtime.arrays import Floats, Ints
from .._utils.differences import central_differences
from .dense import dense_log_sums
from .gradient import euclidean_log_gradient
from .integrals import box_probabilities, log_mean_sum
from .kernels import log_mass
from .marginals import log_marginal_profile
from .metric import Metric
from .noise import from_normals
from .sums import KernelSum
from .tolerance import Tolerance

#: The largest size of a value, in units of about a bandwidth. The difference of two
#: such values is still finite.
_MAX_SCALED_VALUE = np.finfo(float).max / 4
#: The step of a difference under another metric, in bandwidths. The error of 1e-7 in a
#: score then adds 1e-4 to the gradient, and the step's own length less.
_RELATIVE_STEP = 1e-3
#: The draws behind a threshold. The probability above it is then right to about 0.003.
_DRAWS_PER_THRESHOLD = 2**15


@saved_as("kde")
@dataclass(frozen=True, eq=False)
class KDE:
    """A fitted kernel density estimate: its rows, their weights, and its settings."""

    rows: Floats
    weights: Floats | None  # as the user gave them
    kernel: str
    bandwidth: float
    metric: Metric
    atol: float
    rtol: float

    def check(self) -> None:
        """Raise now for a metric or for rows that would fail at the first query."""
        if self.metric.p is None:
            _ = self._sums.neighbors.tree
        elif max(self.rows.max(), -self.rows.min()) / _MAX_SCALED_VALUE >= self._unit:
            raise ValueError(
                f"X has values above 1e307 times the bandwidth, {self.bandwidth}. "
                "Use a wider bandwidth, or drop such rows."
            )

    @cached_property
    def domain(self) -> Domain:
        """The whole space: no column is bounded or periodic."""
        far = np.full(self.rows.shape[1], np.inf)
        return Domain(-far, far, np.zeros(len(far), bool))

    @property
    def is_euclidean(self) -> bool:
        """Whether the metric gives Euclidean distances, so that f has mass 1."""
        return self._sums.metric.p == 2

    @cached_property
    def tree(self) -> Any:
        """The tree that scikit-learn would have built."""
        return self.metric.tree(self.rows, self.weights)

    def log_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """Return log f at each row of X, within the tolerances `atol` and `rtol`."""
        tolerance = Tolerance.of_density(self.atol, self.rtol, self._log_divisor)
        logs = self._sums.log_sums(self._scaled(X), tolerance, n_jobs)
        if np.isnan(logs).any():
            raise ValueError(
                f"The metric {self.metric.name!r} is NaN between row "
                f"{np.isnan(logs).argmax()} of X and a fitted row. Check its "
                "metric_params, or drop the rows for which it is not defined."
            )
        return logs - self._log_divisor

    def raw_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """Return f at each row of X. It is never negative, so it is the density."""
        return np.exp(self.log_pdf(X, n_jobs))

    def sample(
        self,
        n_samples: int,
        rng: np.random.Generator | np.random.RandomState,
        n_jobs: int | None,
    ) -> Floats:
        """Draw rows: each is a fitted row, chosen by weight, plus the kernel's noise.

        Random numbers are used in scikit-learn's order, which reproduces its draws.
        """
        uniforms = rng.uniform(size=n_samples)
        if self.weights is None:
            chosen = (uniforms * len(self.rows)).astype(np.int64)
        else:
            cumulative = np.cumsum(self.weights)
            chosen = np.searchsorted(cumulative, uniforms * cumulative[-1])
        normals = rng.standard_normal((n_samples, self.rows.shape[1]))
        return self.rows[chosen] + self.bandwidth * from_normals(self.kernel, normals)

    def log_gradient(self, X: Floats, n_jobs: int | None) -> Floats:
        """Return ∇ log f at each row of X. It is not finite where f is 0."""
        if self.is_euclidean:
            queries = self._scaled(X) - self._sums.rows[0]
            return (
                euclidean_log_gradient(self._sums, self._offsets, queries) / self._unit
            )
        exact = partial(replace(self, atol=0.0, rtol=0.0).log_pdf, n_jobs=n_jobs)
        step = np.array(_RELATIVE_STEP * self.bandwidth)
        with np.errstate(invalid="ignore"):
            return central_differences(
                exact, X, step, self.domain.low, self.domain.high
            )

    def score_threshold(self, masses: Floats, n_jobs: int | None) -> Floats:
        """Return the (1 − mass) quantiles of log f(X) under f (Hyndman 1996)."""
        self._euclidean_sums()  # or else the draws would not follow f
        draws = self.sample(_DRAWS_PER_THRESHOLD, np.random.default_rng(0), n_jobs)
        thresholds = np.quantile(
            self.log_pdf(draws, n_jobs), 1 - masses, method="lower"
        )
        return np.where(masses == 1, -np.inf, thresholds)

    def log_marginal(self, X: Floats, features: Ints, n_jobs: int | None) -> Floats:
        """Return the log marginal density of the columns `features`, which X holds."""
        sums = self._euclidean_sums()
        d = self.rows.shape[1]
        if self.kernel == "gaussian" or len(features) == d:
            fewer = replace(self, rows=self.rows[:, features], atol=0.0)
            return fewer.log_pdf(X, n_jobs)
        rows = sums.rows[:, features]
        m = d - len(features)
        logs = dense_log_sums(
            lambda y: log_marginal_profile(self.kernel, m, cdist(y, rows) / sums.h),
            self._scaled(X),
            sums.weights,
        )
        # At its centre, the marginal is the kernel's mass in the m other columns.
        log_centre = log_mass(self.kernel, m) + m * math.log(self.bandwidth)
        return logs + log_centre - self._log_divisor

    def box_probabilities(
        self, low: Floats, high: Floats, n_jobs: int | None
    ) -> Floats:
        """Return the probability of each box, from corners of shape (n_boxes, d)."""
        with np.errstate(over="ignore"):
            low, high = low / self._unit, high / self._unit
            return box_probabilities(self._euclidean_sums(), low, high)

    def log_squared_norm(self, raw: bool, n_jobs: int | None = None) -> float:
        """Return log ∫f². `raw` changes nothing, since f is never negative."""
        return log_mean_sum(self._euclidean_sums(), n_jobs) - self._log_divisor

    @cached_property
    def _log_divisor(self) -> float:
        """The log of c h^d, which divides the kernel sum to make it a density."""
        d = self.rows.shape[1]
        return log_mass(self.kernel, d) + d * math.log(self.bandwidth)

    @cached_property
    def _unit(self) -> float:
        """A power of two near h: dividing by it is exact, and keeps squares in range.

        Other metrics than norms may not scale with the rows, and are left alone.
        """
        return 2.0 ** (math.frexp(self.bandwidth)[1] - 1) if self.metric.p else 1.0

    def _scaled(self, X: Floats) -> Floats:
        """Return X in units of `_unit`, clipped so that differences stay finite."""
        with np.errstate(over="ignore"):
            return np.clip(X / self._unit, -_MAX_SCALED_VALUE, _MAX_SCALED_VALUE)

    @cached_property
    def _sums(self) -> KernelSum:
        """The kernel sum over the rows of positive weight, in units of `_unit`."""
        rows = self.rows
        metric = self.metric
        if self.weights is None:
            weights = np.full(len(rows), 1 / len(rows))
        else:
            weights = self.weights / self.weights.sum()
            rows = rows[weights > 0]
            weights = weights[weights > 0]
        if metric.p and rows.shape[1] == 1:  # in one column, all p-norms are equal
            metric = replace(metric, name="euclidean", parameters={})
        h = self.bandwidth / self._unit
        return KernelSum(rows / self._unit, weights, self.kernel, h, metric)

    @cached_property
    def _offsets(self) -> Floats:
        """The rows of the kernel sum, measured from the first."""
        return self._sums.rows - self._sums.rows[0]

    def _euclidean_sums(self) -> KernelSum:
        """Return the kernel sum, or raise a ValueError unless it is Euclidean."""
        if not self.is_euclidean:
            raise ValueError(
                f"With metric={self.metric.name!r} the estimate does not have mass 1, "
                "so it has no marginals, probabilities or l2_risk. Use "
                "metric='euclidean', after rescaling the columns if need be."
            )
        return self._sums
