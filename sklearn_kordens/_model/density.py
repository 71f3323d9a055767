"""A density in the data's units, at complete rows: reference(x) · v(T(x))."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._io.domain import Domain
from .._korobov.estimate import Estimate
from .._runtime.arrays import Floats
from .._runtime.threads import map_rows
from .warp import Warp

#: The mixture's density is faster for rows that lie close together, so a block has at
#: least this many rows to sort.
_MIN_SORTED_ROWS = 2**11


@dataclass(frozen=True, eq=False)
class Density:
    """The density f(x) = reference(x) · v(T(x)), at rows with no missing values.

    The `warp` holds the reference and its map T onto the unit cube, and the `estimate`
    holds v. Rows have shape (n_rows, n_columns).
    """

    domain: Domain  # as the user gave it; the warp's may have its cut points elsewhere
    warp: Warp
    estimate: Estimate

    def map_rows(
        self, function: Callable[[Floats], Floats], rows: Floats, n_jobs: int | None
    ) -> Floats:
        """Apply `function` in threads, to blocks of rows sized for scoring."""
        if self.estimate.is_constant:
            return map_rows(function, rows, n_jobs, min_rows=_MIN_SORTED_ROWS)
        return map_rows(function, rows, n_jobs)

    def log_terms(self, X: Floats) -> tuple[Floats, Floats]:
        """log reference(x) and log v(T(x)), for a block of rows inside the domain."""
        if self.estimate.is_constant:
            return self.warp.log_density(X), np.zeros(len(X))
        cube, log_reference = self.warp.to_cube(X, self.estimate.design.columns)
        return log_reference, np.log(self.estimate.pdf(cube))

    def log_complete(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """Compute log f at complete rows, with −∞ outside the domain."""

        def block(X: Floats) -> Floats:
            inside, log_support = self._inside(X)
            log_reference, log_v = self.log_terms(inside)
            return log_support + log_reference + log_v

        return self.map_rows(block, X, n_jobs)

    def log_ratio(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """Compute log v(T(x)), the log importance weight of a reference draw."""

        def block(X: Floats) -> Floats:
            _, log_v = self.log_terms(X)
            return log_v

        if self.estimate.is_constant:
            return np.zeros(len(X))
        return self.map_rows(block, X, n_jobs)

    def raw_complete(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """Compute f at complete rows with the raw v, which may be negative."""

        def block(X: Floats) -> Floats:
            cube, log_reference = self.to_cube(X)
            return np.exp(log_reference) * self.estimate.raw(cube)

        if self.estimate.is_constant:
            return np.exp(self.log_complete(X, n_jobs))
        return map_rows(block, X, n_jobs)

    def to_cube(self, X: Floats) -> tuple[Floats, Floats]:
        """Return T(x) and log reference(x), which is −∞ outside the domain."""
        inside, log_support = self._inside(X)
        cube, log_reference = self.warp.to_cube(inside, self.estimate.design.columns)
        return cube, log_reference + log_support

    def _inside(self, X: Floats) -> tuple[Floats, Floats]:
        """Move the rows into the domain.

        Also returns the log of the domain's indicator: 0 for a row that was inside, and
        else −∞.
        """
        X = self.domain.wrap(X)
        inside = self.domain.contains(X)
        if inside.all():
            return X, np.zeros(len(X))
        return self.domain.clip(X), np.where(inside, 0, -np.inf)
