"""Weighted rows in the data's units, and a bounded sample of them."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._runtime.arrays import Bools, Floats, Ints, Words
from .hashing import to_unit
from .saving import saved_as

SomeRows = TypeVar("SomeRows", bound="Rows")

#: A column that a sample would leave empty brings up to this many of its rows along.
#: That is enough for its marginal, and too few to bias the other columns.
SPARSE_COLUMN_ROWS = 100


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows with their weights. Those of one group are held out together."""

    X: Floats  # (n_rows, n_columns)
    weights: Floats  # (n_rows,)
    groups: Words | None  # a hash of each row's group; prepared rows always have one

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self: SomeRows, which: slice | Ints | Bools) -> SomeRows:
        groups = None if self.groups is None else self.groups[which]
        return replace(
            self, X=self.X[which], weights=self.weights[which], groups=groups
        )

    def folds(self, n_folds: int) -> Ints:
        """Each prepared row's fold, from 0 to `n_folds` − 1."""
        assert self.groups is not None
        return (to_unit(self.groups) * n_folds).astype(np.int64)


@saved_as("sample")
@dataclass(frozen=True, eq=False)
class Sample:
    """Rows drawn by priority sampling (Duffield, Lund and Thorup 2007).

    A row's priority is its weight over a uniform draw, and the highest are kept. So two
    samples can be merged into a sample of all their rows.
    """

    X: Floats
    weights: Floats
    groups: Words | None
    priorities: Floats
    n_all_rows: int
    threshold: float = 0.0  # the highest priority that was left out

    @classmethod
    def of(cls, rows: Rows, rng: np.random.Generator) -> "Sample":
        """The sample that holds all of these rows."""
        priorities = rows.weights / (1 - rng.random(len(rows)))
        return cls(rows.X, rows.weights, rows.groups, priorities, len(rows))

    @property
    def is_everything(self) -> bool:
        """Whether no row was left out."""
        return len(self.X) == self.n_all_rows

    @property
    def rows(self) -> Rows:
        """The rows, with the weights max(weight, threshold), which make sums over them
        unbiased for the sums over all rows."""
        return Rows(self.X, np.maximum(self.weights, self.threshold), self.groups)

    @property
    def total_weight(self) -> float:
        """The weight of all the rows; an estimate if some were left out."""
        return float(self.rows.weights.sum())

    def trimmed(self, size: int) -> "Sample":
        """The `size` rows of highest priority, and some for any column they lack."""
        if len(self.X) <= size:
            return self
        threshold = max(self.threshold, highest_left_out(self.priorities, size))
        keep = self.priorities > threshold
        has_value = ~np.isnan(self.X)
        for column in has_value.T[~has_value[keep].any(axis=0)]:
            keep[np.flatnonzero(column)[:SPARSE_COLUMN_ROWS]] = True
        return Sample(
            X=self.X[keep],
            weights=self.weights[keep],
            groups=None if self.groups is None else self.groups[keep],
            priorities=self.priorities[keep],
            n_all_rows=self.n_all_rows,
            threshold=threshold,
        )

    def merged(self, other: "Sample", size: int) -> "Sample":
        """A sample of both samples' rows. If only one of the two has groups, each row
        of the other is a group."""
        groups = None
        if self.groups is not None or other.groups is not None:
            parts = [
                s.priorities.view(np.uint64) if s.groups is None else s.groups
                for s in (self, other)
            ]
            groups = np.concatenate(parts)
        return Sample(
            np.vstack([self.X, other.X]),
            np.append(self.weights, other.weights),
            groups,
            np.append(self.priorities, other.priorities),
            self.n_all_rows + other.n_all_rows,
            max(self.threshold, other.threshold),
        ).trimmed(size)


def highest_left_out(priorities: Floats, size: int) -> float:
    """The highest priority that is not among the top `size`."""
    return np.partition(priorities, -size - 1)[-size - 1]
