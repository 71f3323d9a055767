"""Rows moved in time by whole cycles, so that only hour, weekday and season count.

The outlier detector fits rows that are each moved to a random day, week or year of the
table's span. No trend is then left to learn. It scores a row as if it lay in the middle
one.
"""

from dataclasses import dataclass

import numpy as np

from .._io.domain import Domain
from .._io.hashing import hash_rows, mix, to_unit
from .._io.saving import saved_as
from .._io.zones import WEEK, Zone
from .._learn.rows.training_set import visible_periods
from .._model.marginals.recording import Recording
from .._runtime.arrays import Floats, Ints
from .._utils.weights import weighted_quantile
from .trimming import TRIMMED_SHARE

#: A time that precedes the median by this many spans is an error, such as 1970-01-01,
#: and stays where it is. Even of exponentially growing rows, one in 10,000 is so early.
_MAX_SPANS_EARLY = 3


@saved_as("time shift")
@dataclass(frozen=True, eq=False)
class TimeShift:
    """Moves all the datetimes of a row together, which keeps the durations between
    them. The first one that a row has gives the row's offset from the median."""

    columns: Ints
    medians: Floats
    zones: tuple[Zone | None, ...]  # on whose wall clock each column moves
    span: float  # of the first column, without its outliers
    period: float  # its longest cycle, or 0
    domain: Domain

    @classmethod
    def fit(
        cls, X: Floats, weights: Floats, zones: tuple[str | None, ...], domain: Domain
    ) -> "TimeShift | None":
        """The shift of the columns that have `zones` and do not wrap, or None."""
        is_datetime = np.array([zone is not None for zone in zones])
        columns = np.flatnonzero(is_datetime & ~domain.periodic)
        if not len(columns):
            return None
        levels = np.array([TRIMMED_SHARE, 0.5, 1 - TRIMMED_SHARE])
        quantiles = []
        grids = []
        for j in columns:
            seen = ~np.isnan(X[:, j])
            t = X[seen, j]
            quantiles.append(weighted_quantile(t, weights[seen], levels + 1e-9))
            grids.append(Recording.of(np.unique(t), -np.inf, np.inf, zones[j]).grid)
        span = np.ptp(quantiles[0]) / np.ptp(levels)
        period = max(visible_periods(span, grids[0].spacing), default=0.0)
        medians = np.array([median for _, median, _ in quantiles])
        wall_clocks = tuple(grid.zone for grid in grids)
        return cls(columns, medians, wall_clocks, span, period, domain)

    def centred(self, X: Floats) -> Floats:
        """The rows in the middle cycle; or at the median, if there is no cycle."""
        return self._moved(X, np.zeros(len(X)))

    def shuffled(self, X: Floats) -> Floats:
        """Each row in a cycle that its values pick at random. There are at least three,
        so that the middle one lies clear of the ends."""
        reach = max(round(self.span / self.period / 2), 1) if self.period else 0
        places = np.floor(to_unit(mix(hash_rows(X))) * (2 * reach + 1)) - reach
        return self._moved(X, places)

    def blocks(self, X: Floats) -> Floats | None:
        """The index of each row's week, or of its day in a short table. Rows that are
        close in time are alike, and so should be held out together."""
        if not self.period:
            return None
        return np.floor(self._offsets(X) / min(self.period, WEEK))

    def _offsets(self, X: Floats) -> Floats:
        """The seconds from the median to each row's first datetime; 0 with none."""
        offsets = X[:, self.columns] - self.medians
        first_seen = np.isnan(offsets).argmin(axis=1)
        return np.nan_to_num(offsets[np.arange(len(X)), first_seen])

    def _moved(self, X: Floats, cycles: Floats) -> Floats:
        """The rows in these cycles, where the middle one is 0.

        The shift is (cycle − round(offset / period)) · period, with years rounded to
        whole weeks. A row stays if it is outside the bounds, or would leave them.
        """
        offsets = self._offsets(X)
        moved = X.copy()
        if self.period:
            unit = min(self.period, WEEK)
            seconds = (cycles - np.rint(offsets / self.period)) * self.period
            seconds = np.rint(seconds / unit) * unit
            for j, zone in zip(self.columns, self.zones, strict=True):
                moved[:, j] += seconds
                if zone is not None:
                    wall_clock = zone.local(X[:, j]) + seconds
                    moved[:, j] = zone.instants(wall_clock, near=moved[:, j])
        else:
            times = X[:, self.columns] - self.medians - offsets[:, None]
            moved[:, self.columns] = times + self.medians
        moves = offsets >= -_MAX_SPANS_EARLY * self.span
        moves &= self.domain.contains(X) & self.domain.contains(moved)
        return np.where(moves[:, None], moved, X)
