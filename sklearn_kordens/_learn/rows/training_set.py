"""The rows that a reference is fitted to, with what is known of their columns."""

from dataclasses import dataclass, replace

import numpy as np

from ..._io.domain import Domain
from ..._io.rows import Rows
from ..._io.zones import DAY, WEEK, YEAR
from ..._model.marginals.recording import Recording
from ..._runtime.arrays import Ints

#: The rows must span this many periods of a cycle. With fewer, most of it has been seen
#: once, and cannot be told from a trend.
_MIN_PERIODS = 1.5


@dataclass(frozen=True, eq=False)
class TrainingSet(Rows):
    """Prepared rows in random order, whose weights add to Kish's effective number."""

    has_user_groups: bool  # or else each row is a group of its own
    domain: Domain
    n_levels: Ints  # for each column: its number of labels, or 0
    recordings: tuple[Recording, ...]
    target: int | None = None  # as in `Settings`

    def periods(self, j: int) -> tuple[float, ...]:
        """The cycles that column j can show. Only datetimes that do not wrap have
        any."""
        recording = self.recordings[j]
        if self.domain.periodic[j] or recording.zone is None:
            return ()
        return visible_periods(np.ptp(recording.extremes), recording.resolution)

    @property
    def straight_ranges(self) -> int:
        """For how many times its rows' range a linear transform goes on past them.

        One keeps draws near the rows. A prediction needs more, since a new value of a
        skewed predictor often lies further out.
        """
        return 1 if self.target is None else 3

    def head(self, n_rows: int) -> "TrainingSet":
        """The first rows; or all, if those would leave a column empty."""
        if n_rows >= len(self) or np.isnan(self.X[:n_rows]).all(axis=0).any():
            return self
        return self[:n_rows]

    def select(self, columns: Ints) -> "TrainingSet":
        """The same rows in some of the columns."""
        return replace(
            self,
            X=self.X[:, columns],
            domain=self.domain.select(columns),
            n_levels=self.n_levels[columns],
            recordings=tuple(self.recordings[j] for j in columns),
            target=None,
        )


def visible_periods(span: float, resolution: float) -> tuple[float, ...]:
    """The cycles that this `span` of time can show, and rounding does not hide."""
    periods = DAY, WEEK, YEAR
    return tuple(p for p in periods if 2 * resolution <= p <= span / _MIN_PERIODS)
