"""Training rows in memory, or in a memory map, read a block at a time."""

import copy
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._runtime.arrays import Bools, Floats, Ints, Words
from .._runtime.saving import saved_as
from .._runtime.threads import blocks
from .hashing import GOLDEN, mix, to_unit

Sums = TypeVar("Sums")

#: Values read at once: 2 MB, so that the copies along the way stay in the cache.
_BLOCK_VALUES = 2**18
#: The most rows that are sorted before they are sampled. Sorting takes 16 bytes a row,
#: which up to here is less than the rest of a fit needs.
_MAX_SORTED_ROWS = 2**23
#: A column that a sample would leave empty brings up to this many of its rows along.
#: That is enough for its marginal, and too few to tilt the other columns.
_SPARSE_COLUMN_ROWS = 100


class Block(NamedTuple):
    """Some rows, with their weights and groups."""

    X: Floats  # (n_rows, n_columns)
    weights: Floats  # (n_rows,)
    groups: Words | None  # a hash of each row's group


@saved_as("sample")
@dataclass(frozen=True, eq=False)
class Sample:
    """Rows drawn by priority sampling (Duffield, Lund and Thorup 2007), which merges.

    A row's priority is its weight over a uniform draw, and the highest are kept.
    """

    X: Floats
    weights: Floats
    groups: Words | None
    priorities: Floats
    n_all_rows: int
    threshold: float = 0.0  # the highest priority that was left out

    @classmethod
    def of(cls, block: Block, rng: np.random.Generator) -> "Sample":
        """The sample that holds all of these rows."""
        return cls(*block, block.weights / (1 - rng.random(len(block.X))), len(block.X))

    @property
    def is_everything(self) -> bool:
        """Whether no row was left out."""
        return len(self.X) == self.n_all_rows

    @property
    def block(self) -> Block:
        """The rows, with weights under which sums over them are unbiased."""
        return Block(self.X, np.maximum(self.weights, self.threshold), self.groups)

    @property
    def total_weight(self) -> float:
        """The weight of all the rows; an estimate if some were left out."""
        return float(self.block.weights.sum())

    def trimmed(self, size: int) -> "Sample":
        """The `size` rows of highest priority, and some for any column they lack."""
        if len(self.X) <= size:
            return self
        threshold = max(
            self.threshold, np.partition(self.priorities, -size - 1)[-size - 1]
        )
        keep, has_value = self.priorities > threshold, ~np.isnan(self.X)
        for column in has_value.T[~has_value[keep].any(axis=0)]:
            keep[np.flatnonzero(column)[:_SPARSE_COLUMN_ROWS]] = True
        rows = take(Block(self.X, self.weights, self.groups), keep)
        return Sample(*rows, self.priorities[keep], self.n_all_rows, threshold)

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


def empty_column(name: object) -> ValueError:
    """The error for a column that has no values."""
    return ValueError(f"Column {name!r} is empty: all its values are missing. Drop it.")


def take(block: Block, rows: Ints | Bools) -> Block:
    """Some rows of a block, by position or by mask."""
    groups = None if block.groups is None else block.groups[rows]
    return Block(block.X[rows], block.weights[rows], groups)


class Source(Protocol):
    """Training rows, wherever they are."""

    def sample(self, size: int, orderless: bool = False) -> Sample:
        """About `size` rows from across all of them. An `orderless` sample does not
        depend on the order of the rows, where that is affordable."""

    def add_up(self, function: Callable[["Table"], Sums]) -> Sums:
        """The sum of `function` over tables that hold all the rows between them."""


class Table:
    """The rows of X that have weight. `key` is its batch and chunk, as a seed."""

    def __init__(
        self,
        X: NDArray,
        weights: Floats | None,
        groups: Words | None = None,
        key: tuple[int, int] = (0, 0),
    ) -> None:
        self._X, self._weights, self._groups, self.key = X, weights, groups, key
        all_count = weights is None or weights.all()
        self._kept = None if all_count else np.flatnonzero(np.asarray(weights))

    def __len__(self) -> int:
        return len(self._X if self._kept is None else self._kept)

    def blocks(self) -> list[slice]:
        """Slices that cover the rows, each small enough to `read`."""
        return blocks(len(self), _BLOCK_VALUES // self._X.shape[1])

    def read(self, which: slice | NDArray) -> Block:
        """Some rows, in double precision."""
        if self._kept is not None:
            which = self._kept[which]
        X = np.ascontiguousarray(self._X[which], dtype=np.float64)
        weights = np.ones(len(X)) if self._weights is None else self._weights[which]
        return Block(X, weights, None if self._groups is None else self._groups[which])

    def sample(self, size: int, orderless: bool = False) -> Sample:
        """A priority sample. Only the weights are read, and then the rows kept; but for
        an `orderless` one, the rows are first sorted by their values.

        The uniform draws step on by the golden ratio, so that every stretch of the rows
        gets its share of the sample.
        """
        if orderless and size < len(self) <= _MAX_SORTED_ROWS:
            order, in_order = np.argsort(self._sort_keys()), copy.copy(self)
            in_order._kept = order if self._kept is None else self._kept[order]
            return in_order.sample(size)
        start = np.random.default_rng([0, *self.key]).integers(2**64, dtype=np.uint64)
        kept = np.empty(0, int)
        priorities = np.empty(0)
        threshold = 0.0
        for some in blocks(len(self), max(size, _BLOCK_VALUES)):
            rows = np.arange(some.start, some.stop)
            index = rows if self._kept is None else self._kept[rows]
            weights = 1 if self._weights is None else self._weights[index]
            kept = np.append(kept, rows)
            uniforms = to_unit(start + rows.astype(np.uint64) * GOLDEN)
            priorities = np.append(priorities, weights / (1 - uniforms))
            if len(kept) > size:
                threshold = max(
                    threshold, np.partition(priorities, -size - 1)[-size - 1]
                )
                kept, priorities = (
                    a[priorities > threshold] for a in (kept, priorities)
                )
        sample = Sample(*self.read(kept), priorities, len(self), threshold)
        return self._with_every_column(sample)

    def add_up(self, function: Callable[["Table"], Sums]) -> Sums:
        """`function` of this table, which holds all the rows."""
        return function(self)

    def digest(self) -> int:
        """A hash of the rows, weights and groups. Those of a source's tables add."""
        found = hashlib.sha256(
            repr((self.key, len(self), self._groups is None)).encode()
        )
        for some in self.blocks():
            for part in self.read(some):
                found.update(b"" if part is None else part.tobytes())
        return int(found.hexdigest(), 16)

    def _sort_keys(self) -> Floats:
        """A number for each row, which only equal rows share. It is a random projection
        of the values, the weight and the group, each scaled to its range. So it does
        not depend on a column's origin and units."""

        def fields(some: slice) -> Floats:
            X, weights, groups = self.read(some)
            extra = [weights] if groups is None else [weights, to_unit(mix(groups))]
            return np.vstack([X.T, *extra]) / 2  # halved, so that no range overflows

        parts, keys = self.blocks(), np.zeros(len(self))
        ends = [
            (np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1))
            for values in map(fields, parts)
        ]
        low, high = np.fmin.reduce(ends)[0], np.fmax.reduce(ends)[1]
        spans = np.where(high > low, high - low, 1)
        direction = np.random.default_rng(0).uniform(1, 2, len(low))
        for some in parts:
            scaled = np.nan_to_num((fields(some).T - low) / spans, nan=-1)
            for factor, column in zip(direction, scaled.T, strict=True):
                keys[some] += factor * column
        return keys

    def _with_every_column(self, sample: Sample) -> Sample:
        """The sample, with some rows for each column in which it has no value."""
        for j in np.flatnonzero(np.isnan(sample.X).all(axis=0)):
            if sample.is_everything or not np.isnan(sample.X[:, j]).all():
                continue
            found = [
                some.start + np.flatnonzero(~np.isnan(self.read(some).X[:, j]))
                for some in self.blocks()
            ]
            block = self.read(np.concatenate(found)[:_SPARSE_COLUMN_ROWS])
            extra = Sample(*block, np.full(len(block.X), sample.threshold), 0)
            sample = sample.merged(extra, len(self))
        return sample
