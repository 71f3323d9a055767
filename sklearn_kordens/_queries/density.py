"""A density in the data's units, at complete rows: reference(x) · v(T(x))."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._cube.estimate import Estimate
from .._data.domain import Domain
from .._reference.warp import Warp
from .._runtime.arrays import Floats
from .._runtime.threads import map_rows

#: The mixture's density is faster for rows that lie close together, so a block has at
#: least this many rows to sort.
_MIN_SORTED_ROWS = 2**11


@dataclass(frozen=True, eq=False)
class Density:
    domain: Domain  # as the user gave it; the warp's may have its seams elsewhere
    warp: Warp
    estimate: Estimate

    def map_rows(
        self, function: Callable[[Floats], Floats], rows: Floats, n_jobs: int | None
    ) -> Floats:
        """A function that costs about as much as a score, in blocks and threads."""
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
        def block(X: Floats) -> Floats:
            inside, log_support = self._inside(X)
            return sum(self.log_terms(inside), log_support)

        return self.map_rows(block, X, n_jobs)

    def log_ratio(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """log v(T(x)), which weighs draws from the reference to stand for f."""
        if self.estimate.is_constant:
            return np.zeros(len(X))
        return self.map_rows(lambda X: self.log_terms(X)[1], X, n_jobs)

    def raw_complete(self, X: Floats, n_jobs: int | None = None) -> Floats:
        def block(X: Floats) -> Floats:
            cube, log_reference = self.to_cube(X)
            return np.exp(log_reference) * self.estimate.raw(cube)

        if self.estimate.is_constant:
            return np.exp(self.log_complete(X, n_jobs))
        return map_rows(block, X, n_jobs)

    def to_cube(self, X: Floats) -> tuple[Floats, Floats]:
        """The warp, with a reference density of zero outside the domain."""
        inside, log_support = self._inside(X)
        cube, log_reference = self.warp.to_cube(inside, self.estimate.design.columns)
        return cube, log_reference + log_support

    def _inside(self, X: Floats) -> tuple[Floats, Floats]:
        """The rows moved into the domain; and 0, or −∞ for those that were outside."""
        X = self.domain.wrap(X)
        inside = self.domain.contains(X)
        if inside.all():
            return X, np.zeros(len(X))
        return self.domain.clip(X), np.where(inside, 0, -np.inf)
