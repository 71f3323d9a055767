"""What the calendar says of a datetime, for other columns to depend on.

Each cycle gives two *readings* of the wall clock: an angle, whose waves make a smooth
effect, and a label, such as the weekday. They are functions of the datetime, so as
regressors they leave the mass at 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._io.saving import saved_as
from ..._io.zones import DAY, WEEK, YEAR
from ..._runtime.arrays import Floats
from .kinds import Categorical, Circle, Kind

#: Cycles start on Monday, 5 January 1970, in seconds on the wall clock.
FIRST_MONDAY = 4 * DAY
#: The levels of each cycle's label: hours, weekdays and months.
N_LEVELS = {DAY: 24, WEEK: 7, YEAR: 12}
#: Times are held within this many seconds of 1970, where NumPy can name their month.
_MAX_SECONDS = 1e16


class Timeline(Protocol):
    """The latent axis of a column of datetimes."""

    def local_time(self, y: Floats) -> Floats:
        """The seconds since 1970 that the wall clock shows at these latent values."""


def phase(local: Floats, period: float) -> Floats:
    """The fraction of its cycle that has passed at each wall-clock time."""
    return (local - FIRST_MONDAY) % period / period


@saved_as("calendar")
@dataclass(frozen=True, eq=False)
class Calendar:
    """The cycles of the datetimes in column `parent` of a network."""

    parent: int
    timeline: Timeline
    periods: tuple[float, ...]

    @cached_property
    def kinds(self) -> list[Kind | Categorical]:
        """The kinds of the readings: each cycle's label, and then each one's angle."""
        sizes = [N_LEVELS[period] for period in self.periods]
        labels = [Categorical(np.full(size, 1 / size)) for size in sizes]
        angles = [Circle(0.0, 2 * np.pi) for _ in self.periods]
        return [*labels, *angles]

    def readings(self, y: Floats) -> list[Floats]:
        """The readings at latent values y, in the order of `kinds`."""
        local = np.clip(self.timeline.local_time(y), -_MAX_SECONDS, _MAX_SECONDS)
        labels = [_label(local, period) for period in self.periods]
        angles = [2 * np.pi * phase(local, period) for period in self.periods]
        return [*labels, *angles]


def _label(local: Floats, period: float) -> Floats:
    """The hour, the weekday or the month of each wall-clock time, counted from 0."""
    count = N_LEVELS[period]
    if period == YEAR:  # months differ in length
        seconds = local.astype(np.int64).astype("M8[s]")
        return (seconds.astype("M8[M]").astype(np.int64) % count).astype(float)
    return (local - FIRST_MONDAY) // (period / count) % count
