"""The counts of a column's values, and those that stand out among them."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import pdtrc

from ..._runtime.arrays import Floats

#: A point mass has at least this many times the count of the values around it, so that
#: the mode of a rounded density does not pass for one.
MIN_MASS_RATIO = 3
#: A point mass has at least this fraction of the rows. A smaller one matters little.
_MIN_MASS_FRACTION = 0.005
#: The chance that a column shows a false point mass, under Poisson counts. It is small
#: because a false one puts a spike in the density.
_FALSE_ALARM_RATE = 1e-3


class Tally(NamedTuple):
    """A column's distinct values, and how many separate observations have each."""

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, column: Floats, counts: Floats) -> "Tally":
        """Add up the rows' `counts` for each distinct value of a column, leaving out
        NaN."""
        seen = ~np.isnan(column)
        values, which = np.unique(column[seen], return_inverse=True)
        return cls(values, np.bincount(which, counts[seen]).astype(np.float64))

    @property
    def spread(self) -> float:
        """The interquartile range."""
        ends = np.cumsum(self.counts)
        return np.ptp(self.values[ends.searchsorted(ends[-1] * np.array([0.25, 0.75]))])


def point_masses(tally: Tally) -> Floats:
    """The values whose count stands out from those of the three on either side.

    The expected count is the largest of 1, the median count on each side, and the
    lesser of the two adjacent counts. Each count is tested against a Poisson
    distribution with that mean, with Bonferroni's correction.
    """
    values, counts = tally
    if len(values) < 2:
        return values[:0]
    sides = np.median(sliding_window_view(np.pad(counts, 3), 3), axis=1)
    flanks = np.minimum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
    expected = np.max([sides[:-4], sides[4:], np.maximum(flanks, 1)], axis=0)
    stands_out = counts >= MIN_MASS_RATIO * expected
    matters = counts >= _MIN_MASS_FRACTION * counts.sum()
    is_significant = pdtrc(counts - 1, expected) < _FALSE_ALARM_RATE / len(values)
    return values[stands_out & matters & is_significant]
