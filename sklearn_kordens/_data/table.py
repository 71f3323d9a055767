"""Training rows in memory, or in a memory map, read a block at a time."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._runtime.arrays import Bools, Floats, Ints, Words
from .._runtime.saving import saved_as
from .._runtime.threads import blocks

Sums = TypeVar("Sums")

# Values read at once: 2 MB, so that the copies along the way stay in cache.
_BLOCK_VALUES = 2**18


class Block(NamedTuple):
    X: Floats
    weights: Floats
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
        return cls(*block, block.weights / (1 - rng.random(len(block.X))), len(block.X))

    @property
    def is_everything(self) -> bool:
        return len(self.X) == self.n_all_rows

    @property
    def block(self) -> Block:
        """The rows, with weights under which sums over them are unbiased."""
        return Block(self.X, np.maximum(self.weights, self.threshold), self.groups)

    @property
    def total_weight(self) -> float:
        """Of all the rows; an estimate if some were left out."""
        factor = 1 if self.threshold else self.n_all_rows / len(self.X)
        return float(self.block.weights.sum() * factor)

    def trimmed(self, size: int) -> "Sample":
        if len(self.X) <= size:
            return self
        threshold = max(
            self.threshold, np.partition(self.priorities, -size - 1)[-size - 1]
        )
        keep = self.priorities > threshold
        rows = take(Block(self.X, self.weights, self.groups), keep)
        return Sample(*rows, self.priorities[keep], self.n_all_rows, threshold)

    def merged(self, other: "Sample", size: int) -> "Sample":
        """If only one of the two has groups, each row of the other is a group."""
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
    return ValueError(f"Column {name!r} is empty: all its values are missing. Drop it.")


def take(block: Block, rows: Ints | Bools) -> Block:
    groups = None if block.groups is None else block.groups[rows]
    return Block(block.X[rows], block.weights[rows], groups)


class Source(Protocol):
    """Training rows, wherever they are."""

    def sample(self, size: int) -> Sample: ...

    def mergeable_sample(self, size: int) -> Sample: ...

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
        return blocks(len(self), _BLOCK_VALUES // self._X.shape[1])

    def read(self, which: slice | NDArray) -> Block:
        if self._kept is not None:
            which = self._kept[which]
        X = np.ascontiguousarray(self._X[which], dtype=np.float64)
        weights = np.ones(len(X)) if self._weights is None else self._weights[which]
        return Block(X, weights, None if self._groups is None else self._groups[which])

    def sample(self, size: int) -> Sample:
        weights = self._weights
        if weights is not None and len(self):
            lightest = weights.min(where=weights > 0, initial=np.inf)
            if lightest < weights.max():
                return self.mergeable_sample(size)
        # With equal weights, one row from each stretch does, and reads no other rows.
        size = min(size, len(self))
        starts = np.arange(size + 1) * len(self) // max(size, 1)
        block = self.read(np.random.default_rng(0).integers(starts[:-1], starts[1:]))
        return Sample(*block, block.weights, len(self))

    def mergeable_sample(self, size: int) -> Sample:
        """Only the priorities are read, and then the rows that are kept."""
        rng = np.random.default_rng([0, *self.key])
        kept = np.empty(0, int)
        priorities = np.empty(0)
        threshold = 0.0
        for some in blocks(len(self), max(size, _BLOCK_VALUES)):
            rows = np.arange(some.start, some.stop)
            index = rows if self._kept is None else self._kept[rows]
            weights = 1 if self._weights is None else self._weights[index]
            kept = np.append(kept, rows)
            priorities = np.append(priorities, weights / (1 - rng.random(len(rows))))
            if len(kept) > size:
                threshold = max(
                    threshold, np.partition(priorities, -size - 1)[-size - 1]
                )
                kept, priorities = (
                    a[priorities > threshold] for a in (kept, priorities)
                )
        return Sample(*self.read(kept), priorities, len(self), threshold)

    def add_up(self, function: Callable[["Table"], Sums]) -> Sums:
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
