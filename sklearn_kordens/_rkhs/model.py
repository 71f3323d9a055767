"""A fitted density: the linear estimate, made positive, times the reference density."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._cube.positivity import PositivePart, mass_tolerance
from .._runtime.arrays import Floats
from .._runtime.saving import saved_as
from .._runtime.threads import map_rows
from .basis import Basis
from .measures import Measure


@saved_as("rkhs model")
@dataclass(frozen=True, eq=False)
class RKHSModel:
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
        return mass_tolerance(self.basis.centers.shape[1])

    def ratio(self, X: Floats, n_jobs: int | None) -> Floats:
        """The linear estimate relative to the probability measure μ / total."""
        basis, coef = self.basis, self.measure.total * self.coef
        return map_rows(lambda rows: basis.evaluate(rows, coef), X, n_jobs)

    def log_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        def inside(X: Floats) -> Floats:
            return self.measure.log_density(X) + self._log_ratio(X, n_jobs)

        return self._on_domain(inside, X, -np.inf)

    def raw_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        def inside(X: Floats) -> Floats:
            return np.exp(self.measure.log_density(X)) * self.ratio(X, n_jobs)

        return self._on_domain(inside, X, 0.0)

    def log_squared_norm(self, raw: bool, n_jobs: int | None = None) -> float:
        """log ∫f², under the measure that f is a density for."""
        measure = self.measure

        def log_integrand(X: Floats) -> Floats:
            if not raw:
                return measure.log_density(X) + 2 * self._log_ratio(X, n_jobs)
            return measure.log_density(X) + np.log(self.ratio(X, n_jobs) ** 2)

        with np.errstate(divide="ignore"):
            if raw and measure.is_flat:
                (level,) = measure.log_density(self.basis.centers[:1])
                return float(level + np.log(self.raw_mean_square))
            if raw not in self._log_norms:
                self._log_norms[raw] = measure.log_mean(
                    log_integrand, self.tolerance, 0
                )
        return self._log_norms[raw]

    def _log_ratio(self, X: Floats, n_jobs: int | None) -> Floats:
        return np.log(self.positive(self.ratio(X, n_jobs)) / self.mass)

    def _on_domain(
        self, function: Callable[[Floats], Floats], X: Floats, outside: float
    ) -> Floats:
        """The kernel is not asked about rows outside, where it may be undefined."""
        inside = self.measure.domain.contains(X)
        if inside.all():
            return function(X)
        values = np.full(len(X), outside)
        values[inside] = function(X[inside])
        return values
