"""Pseudo-random numbers that are a function of a row's values.

Folds and jitter come from them, and so do not depend on the order of the rows, on
chunks, or on the origin and units of a column; and dropping a row leaves the numbers of
the other rows as they are.
"""

from dataclasses import dataclass

import numpy as np

from .._runtime.arrays import Bools, Floats, Words
from .domain import Domain, constant_width
from .saving import saved_as

#: 2**64 over the golden ratio. Its multiples mod 2**64 spread evenly over the 64-bit
#: words (a Weyl sequence).
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
#: A column's range has about this many buckets for each row, so that few rows share a
#: bucket, and rounding moves few to another.
_BUCKETS_PER_ROW = 64
#: The range leaves out up to one distinct value in this many at each end, so that an
#: outlier does not set the width of the buckets.
_VALUES_PER_OUTLIER = 700
#: A factor on the buckets' width. It is irrational, so that the buckets do not line up
#: with a grid of rounded values.
_STRETCH = 2**-0.5
#: The fraction of a bucket by which the origin lies below the range. It is irrational,
#: so that no value on a grid lies at the edge of a bucket.
_SHIFT = 1 / np.pi


def mix(words: Words) -> Words:
    """Scramble each word, one to one, by xor-shifts and multiplications."""
    for _ in range(2):
        words = (words ^ (words >> np.uint64(32))) * GOLDEN
    return words ^ (words >> np.uint64(32))


def to_unit(words: Words) -> Floats:
    """Map each word to a number in [0, 1), by its top 53 bits."""
    return (words >> np.uint64(11)) * 2.0**-53


def hash_rows(X: Floats) -> Words:
    """A word for each row, which only rows with the very same values and gaps share."""
    words = np.zeros(len(X), np.uint64)
    for column in np.where(np.isnan(X), np.inf, X + 0.0).T:  # one NaN, and one zero
        words = mix(words + GOLDEN + np.ascontiguousarray(column).view(np.uint64))
    return words


@saved_as("row hash")
@dataclass(frozen=True, eq=False)
class RowHash:
    """A hash of the buckets, of these `widths`, in which a row's values lie."""

    origins: Floats
    widths: Floats  # infinite for a column of labels, whose codes are arbitrary

    @classmethod
    def fit(cls, X: Floats, n_rows: float, domain: Domain, numeric: Bools) -> "RowHash":
        """Choose the buckets for a table of `n_rows` rows, from its distinct rows X."""
        origins = np.zeros(X.shape[1])
        widths = np.full(X.shape[1], np.inf)
        for j in np.flatnonzero(numeric):
            values = np.unique(X[~np.isnan(X[:, j]), j])
            skipped = _power_of_two(len(values) / _VALUES_PER_OUTLIER) - 1
            low, high = values[skipped], values[-1 - skipped]
            with np.errstate(over="ignore"):
                span = high - low or constant_width(low, domain.high[j] - domain.low[j])
            if not 1e-290 < span < 1e290:
                raise ValueError(
                    f"Column {j} of X is too large or too small for double precision. "
                    "Rescale it."
                )
            rounded_n_rows = _power_of_two(n_rows * _STRETCH)
            widths[j] = span * _STRETCH / _BUCKETS_PER_ROW / rounded_n_rows
            origins[j] = low - _SHIFT * widths[j]
        return cls(origins, widths)

    @property
    def recorded_values(self) -> Floats:
        """One value that each numeric column took: the low end of its range."""
        return self.origins + _SHIFT * self.widths

    def __call__(self, X: Floats) -> Words:
        hashes = np.zeros(len(X), np.uint64)
        for j in np.flatnonzero(np.isfinite(self.widths)):
            with np.errstate(over="ignore"):  # a far outlier may go to any bucket
                buckets = np.floor((X[:, j] - self.origins[j]) / self.widths[j])
            buckets[np.isnan(buckets)] = 0.5
            hashes = (hashes ^ (hashes >> np.uint64(29))) * GOLDEN
            hashes += buckets.view(np.uint64)
        return mix(hashes + GOLDEN)


def _power_of_two(size: float) -> int:
    """The greatest power of two that is at most `size`, or 1. One more row seldom
    changes it."""
    return 2 ** int(np.log2(max(size, 1)))
