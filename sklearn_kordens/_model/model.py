"""A fitted density in the data's units: a warp, and an estimate on its cube."""

from dataclasses import dataclass, field

import numpy as np

from .._cube.design import Totals
from .._cube.estimate import Estimate
from .._cube.quadrature import FEW_COLUMNS, log_means, warn_if_rough
from .._runtime.arrays import Floats, Ints
from .._runtime.saving import saved_as
from .._runtime.threads import map_rows
from .._utils.domain import Domain
from .._warp.warp import UniformWarp, Warp
from .preparation import Preparation

# ∫f² is taken to this relative standard error, with at most this many points.
_NORM_FEW, _NORM_MANY = (2e-4, 2**19), (5e-3, 2**15)
# The user is told of a standard error this many times the aim.
_TOLERATED = 5
# Inverting a warp takes about this many evaluations of it.
INVERSE_COST = 10


@saved_as("model")
@dataclass(frozen=True, eq=False)
class Model:
    domain: Domain  # as the user gave it; the warp's may have its seams elsewhere
    warp: Warp
    estimate: Estimate
    # What `partial_fit` carries on from.
    preparation: Preparation
    totals: Totals
    n_batches: int
    _log_norms: dict[bool, float] = field(default_factory=dict, init=False)

    @property
    def seconds_per_row(self) -> float:
        return (
            self.warp.seconds_per_row + self.estimate.design.kernel_sums.seconds_per_row
        )

    def log_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        def block(X: Floats) -> Floats:
            cube, log_reference = self.to_cube(X)
            return log_reference + np.log(self.estimate.pdf(cube))

        return map_rows(block, X, self.seconds_per_row, n_jobs)

    def raw_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        def block(X: Floats) -> Floats:
            cube, log_reference = self.to_cube(X)
            return np.exp(log_reference) * self.estimate.raw(cube)

        return map_rows(block, X, self.seconds_per_row, n_jobs)

    def to_cube(self, X: Floats) -> tuple[Floats, Floats]:
        """The warp, with a reference density of zero outside the domain."""
        X = self.domain.wrap(X)
        inside = self.domain.contains(X)
        if inside.all():
            return self.warp.to_cube(X)
        cube, log_reference = self.warp.to_cube(self.domain.clip(X))
        return cube, np.where(inside, log_reference, -np.inf)

    def sample(
        self, n_samples: int, rng: np.random.Generator, n_jobs: int | None
    ) -> Floats:
        cube = self.estimate.sample(n_samples, rng, n_jobs)
        seconds = INVERSE_COST * self.warp.seconds_per_row
        X = map_rows(lambda u: self.warp.from_cube(u)[0], cube, seconds, n_jobs)
        return self.domain.wrap(X)

    def log_marginal(self, X: Floats, features: Ints, n_jobs: int | None) -> Floats:
        from .integrals import log_marginal

        return log_marginal(self, X, features, n_jobs)

    def box_probabilities(
        self, low: Floats, high: Floats, n_jobs: int | None
    ) -> Floats:
        from .integrals import box_probabilities

        return box_probabilities(self, low, high, n_jobs)

    def log_squared_norm(self, raw: bool, n_jobs: int | None = None) -> float:
        """log ∫f², which is the mean over the cube of f²/reference."""
        if raw not in self._log_norms:
            self._log_norms[raw] = self._log_squared_norm(raw, n_jobs)
        return self._log_norms[raw]

    def _log_squared_norm(self, raw: bool, n_jobs: int | None) -> float:
        estimate, warp = self.estimate, self.warp
        n_columns = len(self.domain.low)
        rtol, most = _NORM_FEW if n_columns <= FEW_COLUMNS else _NORM_MANY
        if isinstance(warp, UniformWarp) and self.domain.periodic.all():
            norm = (
                estimate.raw_squared_norm
                if raw
                else estimate.squared_norm(rtol, most, n_jobs)
            )
            return warp.log_density + np.log(norm)

        def block(cube: Floats) -> Floats:
            values = estimate.raw(cube) if raw else estimate.pdf(cube)
            with np.errstate(divide="ignore"):
                return warp.from_cube(cube)[1] + 2 * np.log(np.abs(values))

        def integrand(_: Ints, points: Floats) -> Floats:
            return map_rows(block, points, INVERSE_COST * self.seconds_per_row, n_jobs)

        logs, errors = log_means(
            integrand, 1, n_columns, fewest=2**12, most=most, rtol=rtol
        )
        warn_if_rough(errors, _TOLERATED * rtol)
        return float(logs[0])
