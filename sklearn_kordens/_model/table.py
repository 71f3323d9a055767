"""Training rows in memory, or in a memory map, read a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .._cube.design import Totals
from .._runtime.arrays import Floats
from .._runtime.threads import blocks

# Values read at once: 2 MB, so that the copies along the way stay in cache.
_BLOCK_VALUES = 2**18


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows drawn by priority sampling (Duffield, Lund and Thorup), which can be merged.

    A row's priority is its weight over a uniform draw, and the highest are kept.
    """

    X: Floats
    weights: Floats
    priorities: Floats
    n_all_rows: int
    threshold: float = 0.0  # the highest priority that was left out

    @property
    def is_everything(self) -> bool:
        return len(self.X) == self.n_all_rows

    @property
    def fair_weights(self) -> Floats:
        """Weights under which sums over the sample are unbiased."""
        return np.maximum(self.weights, self.threshold)

    def trimmed(self, size: int) -> "Sample":
        if len(self.X) <= size:
            return self
        threshold = max(
            self.threshold, np.partition(self.priorities, -size - 1)[-size - 1]
        )
        keep = self.priorities > threshold
        kept = self.X[keep], self.weights[keep], self.priorities[keep]
        return Sample(*kept, self.n_all_rows, threshold)

    def without_copies(self) -> "Sample":
        """All the rows, with equal ones joined and their weights added."""
        X, which = np.unique(self.X, axis=0, return_inverse=True)
        weights = np.bincount(which.ravel(), self.weights).astype(np.float64)
        return Sample(X, weights, weights, len(X))

    def merged(self, other: "Sample", size: int) -> "Sample":
        return Sample(
            np.vstack([self.X, other.X]),
            np.append(self.weights, other.weights),
            np.append(self.priorities, other.priorities),
            self.n_all_rows + other.n_all_rows,
            max(self.threshold, other.threshold),
        ).trimmed(size)


class Source(Protocol):
    """Training rows, wherever they are."""

    @property
    def n_given(self) -> int:
        """The number of rows, with those of weight 0."""

    def sample(self, size: int) -> Sample: ...

    def add_up(self, function: Callable[["Table"], Totals]) -> Totals:
        """The sum of `function` over tables that hold all the rows between them."""


class Table:
    """The rows of X that have weight. `key` is its batch and chunk, as a seed."""

    def __init__(
        self, X: NDArray, weights: Floats | None, key: tuple[int, int]
    ) -> None:
        self._X, self._weights, self.key = X, weights, key
        all_count = weights is None or weights.all()
        self._kept = None if all_count else np.flatnonzero(np.asarray(weights))

    @property
    def n_given(self) -> int:
        return len(self._X)

    def __len__(self) -> int:
        return len(self._X if self._kept is None else self._kept)

    def blocks(self) -> list[slice]:
        return blocks(len(self), _BLOCK_VALUES // self._X.shape[1])

    def read(self, which: slice | NDArray) -> tuple[Floats, Floats]:
        if self._kept is not None:
            which = self._kept[which]
        X = np.ascontiguousarray(self._X[which], dtype=np.float64)
        return X, np.ones(len(X)) if self._weights is None else self._weights[which]

    def sample(self, size: int) -> Sample:
        weights = self._weights
        if weights is not None and len(self):
            lightest = weights.min(where=weights > 0, initial=np.inf)
            if lightest < weights.max():
                return self.mergeable_sample(size)
        # With equal weights, one row from each stretch does, and reads no other rows.
        size = min(size, len(self))
        starts = np.arange(size + 1) * len(self) // max(size, 1)
        X, weights = self.read(
            np.random.default_rng(0).integers(starts[:-1], starts[1:])
        )
        return Sample(X, weights, weights, len(self))

    def mergeable_sample(self, size: int) -> Sample:
        rng = np.random.default_rng([0, *self.key])

        def draw(which: slice) -> Sample:
            X, weights = self.read(which)
            return Sample(X, weights, weights / (1 - rng.random(len(X))), len(X))

        parts = map(draw, self.blocks())
        return reduce(lambda a, b: a.merged(b, size), parts, draw(slice(0)))

    def add_up(self, function: Callable[["Table"], Totals]) -> Totals:
        return function(self)
