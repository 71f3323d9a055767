"""Sources of training rows, and the one for an array or a memory map."""

import copy
import hashlib
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import Floats, Words
from ..._runtime.threads import blocks
from ..hashing import GOLDEN, mix, to_unit
from ..rows import SPARSE_COLUMN_ROWS, Rows, Sample, highest_left_out

Sums = TypeVar("Sums")

#: Values read at once: 2 MB, so that the copies along the way stay in the cache.
_BLOCK_VALUES = 2**18
#: The most rows that are sorted before they are sampled. Sorting takes 16 bytes a row,
#: which up to here is less than the rest of a fit needs.
_MAX_SORTED_ROWS = 2**23


def empty_column(name: object) -> ValueError:
    """The error for a column that has no values."""
    return ValueError(f"Column {name!r} is empty: all its values are missing. Drop it.")


class Source(Protocol):
    """Training rows, wherever they are."""

    def sample(self, size: int, orderless: bool = False) -> Sample:
        """About `size` rows from across all of them. An `orderless` sample does not
        depend on the order of the rows, where that is affordable."""

    def add_up(self, function: Callable[["ArraySource"], Sums]) -> Sums:
        """The sum of `function` over arrays that hold all the rows between them."""


class ArraySource:
    """The rows of X that have weight, read a block at a time and never copied whole.
    `key` is the array's batch and chunk, as a seed."""

    def __init__(
        self,
        X: NDArray,
        weights: Floats | None,
        groups: Words | None = None,
        key: tuple[int, int] = (0, 0),
    ) -> None:
        self._X = X
        self._weights = weights
        self._groups = groups
        self.key = key
        all_count = weights is None or weights.all()
        self._kept = None if all_count else np.flatnonzero(np.asarray(weights))

    @classmethod
    def of(cls, rows: Rows) -> "ArraySource":
        """The source of rows that have been read already."""
        return cls(rows.X, rows.weights, rows.groups)

    def __len__(self) -> int:
        return len(self._X if self._kept is None else self._kept)

    def blocks(self) -> list[slice]:
        """Slices that cover the rows, each small enough to `read`."""
        return blocks(len(self), _BLOCK_VALUES // self._X.shape[1])

    def read(self, which: slice | NDArray = slice(None)) -> Rows:
        """Some rows or all, in double precision."""
        if self._kept is not None:
            which = self._kept[which]
        X = np.ascontiguousarray(self._X[which], dtype=np.float64)
        weights = np.ones(len(X)) if self._weights is None else self._weights[which]
        return Rows(X, weights, None if self._groups is None else self._groups[which])

    def sample(self, size: int, orderless: bool = False) -> Sample:
        """A priority sample. Only the weights are read, and then the rows kept; but for
        an `orderless` one, the rows are first sorted by their values.

        Row i has the priority weight / (1 − u_i), with u_i = (u_0 + i/φ) mod 1 and φ
        the golden ratio. So every stretch of the rows gets its share of the sample.
        """
        if orderless and size < len(self) <= _MAX_SORTED_ROWS:
            order = np.argsort(self._sort_keys())
            in_order = copy.copy(self)
            in_order._kept = order if self._kept is None else self._kept[order]
            return in_order.sample(size)
        start = np.random.default_rng([0, *self.key]).integers(2**64, dtype=np.uint64)
        kept = np.empty(0, int)
        priorities = np.empty(0)
        threshold = 0.0
        for block in blocks(len(self), max(size, _BLOCK_VALUES)):
            rows = np.arange(block.start, block.stop)
            index = rows if self._kept is None else self._kept[rows]
            weights = 1 if self._weights is None else self._weights[index]
            kept = np.append(kept, rows)
            uniforms = to_unit(start + rows.astype(np.uint64) * GOLDEN)
            priorities = np.append(priorities, weights / (1 - uniforms))
            if len(kept) > size:
                threshold = max(threshold, highest_left_out(priorities, size))
                stays = priorities > threshold
                kept = kept[stays]
                priorities = priorities[stays]
        kept_rows = self.read(kept)
        sample = Sample(
            kept_rows.X,
            kept_rows.weights,
            kept_rows.groups,
            priorities,
            len(self),
            threshold,
        )
        return self._with_every_column(sample)

    def add_up(self, function: Callable[["ArraySource"], Sums]) -> Sums:
        """`function` of this array, which holds all the rows."""
        return function(self)

    def digest(self) -> int:
        """A hash of the rows, weights and groups. A source of several arrays is hashed
        by the sum of their digests."""
        description = repr((self.key, len(self), self._groups is None))
        hasher = hashlib.sha256(description.encode())
        for block in self.blocks():
            rows = self.read(block)
            for part in rows.X, rows.weights, rows.groups:
                hasher.update(b"" if part is None else part.tobytes())
        return int(hasher.hexdigest(), 16)

    def _sort_keys(self) -> Floats:
        """A number for each row, which only equal rows share. It is a random projection
        of the values, the weight and the group, each scaled to its range. So it does
        not depend on a column's origin and units."""
        parts = self.blocks()
        lows = []
        highs = []
        for block in parts:
            fields = self._sort_fields(block)
            lows.append(np.fmin.reduce(fields, axis=1))
            highs.append(np.fmax.reduce(fields, axis=1))
        low, high = np.fmin.reduce(lows), np.fmax.reduce(highs)
        spans = np.where(high > low, high - low, 1)
        direction = np.random.default_rng(0).uniform(1, 2, len(low))
        keys = np.zeros(len(self))
        for block in parts:
            scaled = np.nan_to_num((self._sort_fields(block).T - low) / spans, nan=-1)
            for factor, column in zip(direction, scaled.T, strict=True):
                keys[block] += factor * column
        return keys

    def _sort_fields(self, block: slice) -> Floats:
        """A block's values, weights and any groups, of shape (n_fields, n_rows)."""
        rows = self.read(block)
        fields = [rows.X.T, rows.weights]
        if rows.groups is not None:
            fields.append(to_unit(mix(rows.groups)))
        # Halved, so that no range overflows.
        return np.vstack(fields) / 2

    def _with_every_column(self, sample: Sample) -> Sample:
        """The sample, with some rows for each column in which it has no value."""
        for j in np.flatnonzero(np.isnan(sample.X).all(axis=0)):
            if sample.is_everything or not np.isnan(sample.X[:, j]).all():
                continue
            with_value = [
                block.start + np.flatnonzero(~np.isnan(self.read(block).X[:, j]))
                for block in self.blocks()
            ]
            rows = self.read(np.concatenate(with_value)[:SPARSE_COLUMN_ROWS])
            priorities = np.full(len(rows), sample.threshold)
            extra = Sample(rows.X, rows.weights, rows.groups, priorities, n_all_rows=0)
            sample = sample.merged(extra, len(self))
        return sample
