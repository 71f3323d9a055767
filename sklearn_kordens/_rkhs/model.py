"""A fitted density: the linear estimate, made positive, times the reference density."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._io.saving import saved_as
from .._korobov.positivity import PositivePart, mass_tolerance
from .._runtime.arrays import Floats
from .._runtime.threads import map_rows
from .basis import Basis
from .measures import Measure


@saved_as("rkhs model")
@dataclass(frozen=True, eq=False)
class RKHSModel:
    """The density f = reference density · positive(ratio) / mass.

    The reference is the probability measure μ / total, and `ratio` is the linear
    estimate relative to it.
    """

    basis: Basis
    measure: Measure
    lam: float
    coef: Floats  # of the density relative to μ
    raw_mean_square: float  # of `ratio`, under the measure μ / total
    positive: PositivePart = field(default_factory=PositivePart)
    mass: float = 1.0  # of the positive part, before it is normalised
    _log_norms: dict[bool, float] = field(default_factory=dict, init=False)

    @property
    def tolerance(self) -> float:
        """The relative standard error aimed for in the mass and in ∫f²."""
        return mass_tolerance(self.basis.centers.shape[1])

    def ratio(self, X: Floats, n_jobs: int | None) -> Floats:
        """Return total · Σ c_n K(x_n, y) at each row y: the estimate over μ / total."""
        basis = self.basis
        coef = self.measure.total * self.coef
        return map_rows(lambda rows: basis.evaluate(rows, coef), X, n_jobs)

    def log_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """Return log f at each row, which is −∞ outside the domain."""

        def inside(X: Floats) -> Floats:
            return self.measure.log_density(X) + self._log_ratio(X, n_jobs)

        return self._on_domain(inside, X, outside=-np.inf)

    def raw_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """Return the linear estimate, which may be negative, or 0 off the domain."""

        def inside(X: Floats) -> Floats:
            return np.exp(self.measure.log_density(X)) * self.ratio(X, n_jobs)

        return self._on_domain(inside, X, outside=0.0)

    def log_squared_norm(self, raw: bool, n_jobs: int | None = None) -> float:
        """Return log ∫f², under the measure that f is a density for.

        If `raw`, f is the linear estimate.
        """
        measure = self.measure

        def log_integrand(X: Floats) -> Floats:
            if not raw:
                return measure.log_density(X) + 2 * self._log_ratio(X, n_jobs)
            return measure.log_density(X) + np.log(self.ratio(X, n_jobs) ** 2)

        with np.errstate(divide="ignore"):
            if raw and measure.is_flat:
                (log_density,) = measure.log_density(self.basis.centers[:1])
                return float(log_density + np.log(self.raw_mean_square))
            if raw not in self._log_norms:
                self._log_norms[raw] = measure.log_mean(
                    log_integrand, rtol=self.tolerance, atol=0
                )
        return self._log_norms[raw]

    def _log_ratio(self, X: Floats, n_jobs: int | None) -> Floats:
        """Return log(positive(ratio) / mass), the log of f over the reference."""
        return np.log(self.positive(self.ratio(X, n_jobs)) / self.mass)

    def _on_domain(
        self, function: Callable[[Floats], Floats], X: Floats, outside: float
    ) -> Floats:
        """Return `function` at the rows in the domain, and `outside` at the others.

        The kernel is not evaluated outside the domain, where it may be undefined.
        """
        inside = self.measure.domain.contains(X)
        if inside.all():
            return function(X)
        values = np.full(len(X), outside)
        values[inside] = function(X[inside])
        return values
