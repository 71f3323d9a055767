"""The fitted model, and its answers for rows that may lack some values.

NaN is a missing value, and `UNSEEN` the code of a label that the fit has not met.
"""

from dataclasses import dataclass, field

import numpy as np

from .._io.cache import Cache
from .._io.frames.column import UNSEEN
from .._io.saving import saved_as
from .._korobov.design import KernelStatistics
from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.blas import one_blas_thread
from .density import Density
from .marginals.discrete import unseen_probability
from .mixture.sampling import Evidence
from .preparation import Preparation
from .queries import boxes, draws, gradient, integrals, quantiles
from .queries.squared_norm import log_squared_norm


@saved_as("model")
@dataclass(frozen=True, eq=False)
class Model(Density):
    """A fitted density, with its queries and the state that `partial_fit` needs."""

    # What `partial_fit` carries on from.
    preparation: Preparation
    bandwidth: Floats | None
    kernel_statistics: KernelStatistics
    n_rows: int
    total_weight: float
    _log_norms: dict[bool, float] = field(default_factory=dict, init=False)

    def log_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """Compute log f at each row, with missing values integrated out.

        An unseen label is integrated out too, and multiplies the density by
        `unseen_probability`.
        """
        n_unseen = self._unseen(X).sum(axis=1)
        partial = np.isnan(X).any(axis=1) | (n_unseen > 0)
        if not partial.any():
            return self.log_complete(X, n_jobs)
        logs = np.full(len(X), -np.inf)
        if not partial.all():
            logs[~partial] = self.log_complete(X[~partial], n_jobs)
        rows = partial & self.domain.contains(X)
        with one_blas_thread():
            logs[rows] = integrals.log_integrals(self, self.evidence(X[rows]), n_jobs)
        return logs + n_unseen * np.log(unseen_probability(self.n_rows))

    def raw_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """Compute the density with the raw v, which may be negative.

        Unless v is constant, the rows must be complete.
        """
        if self.estimate.is_constant:
            return np.exp(self.log_pdf(X, n_jobs))
        if np.isnan(X).any() or self._unseen(X).any():
            raise ValueError(
                "X contains NaN or an unseen label, where the linear estimate has no "
                "value. Use pdf, which integrates them out."
            )
        return self.raw_complete(X, n_jobs)

    def log_gradient(self, X: Floats, n_jobs: int | None) -> Floats:
        """Compute ∇ log f at complete rows inside the bounds, shaped like X."""
        return gradient.log_gradient(self, X, n_jobs)

    def score_threshold(self, masses: Floats, n_jobs: int | None) -> Floats:
        """Compute the log density above which each of these probabilities lies."""
        return quantiles.score_threshold(self, masses, n_jobs)

    def log_marginal(self, X: Floats, features: Ints, n_jobs: int | None) -> Floats:
        """Compute the log density of the columns `features`, whose values X holds."""
        rows = np.full((len(X), len(self.domain.low)), np.nan)
        rows[:, features] = X
        return self.log_pdf(rows, n_jobs)

    @one_blas_thread()
    def box_probabilities(
        self, low: Floats, high: Floats, n_jobs: int | None
    ) -> Floats:
        """Compute the probability of each box, given corners (n_boxes, n_columns)."""
        return boxes.box_probabilities(self, low, high, n_jobs)

    def sample(
        self, n_samples: int, rng: np.random.Generator, n_jobs: int | None
    ) -> Floats:
        """Draw independent rows, of shape (n_samples, n_columns)."""
        return draws.sample(self, n_samples, rng, n_jobs)

    def as_recorded(self, X: Floats) -> Floats:
        """Round each value to one that its column could have recorded."""
        return self.domain.wrap(self.preparation.as_recorded(X))

    def log_squared_norm(
        self, raw: bool, n_jobs: int | None = None, cache: Cache | None = None
    ) -> float:
        """Compute log ∫f², with the raw v if `raw`, and remember the result."""
        if raw not in self._log_norms:
            cache = cache or Cache()
            log_norm = log_squared_norm(self, raw, self.n_rows, n_jobs, cache)
            self._log_norms[raw] = log_norm
        return self._log_norms[raw]

    def evidence(self, X: Floats) -> Evidence:
        """Convert rows to evidence, with missing values and unseen labels free."""
        wrapped = self.warp.domain.wrap(self.domain.wrap(X))
        X = np.where(self._unseen(X), np.nan, wrapped)
        return Evidence(X.T, X.T)

    def _unseen(self, X: Floats) -> Bools:
        """Return a mask, shaped like X, of the labels that the fit has not met."""
        return (X == UNSEEN) & self.warp.is_label
