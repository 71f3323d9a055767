"""Time zones as plain data, so that a saved model needs no database of them."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.caller import warn_caller
from .frames.times import tzinfo_of, usable_zone
from .saving import saved_as

#: The seconds of a day.
DAY = 86_400.0
#: The seconds of a week.
WEEK = 7 * DAY
#: The seconds of a mean Gregorian year.
YEAR = 365.2425 * DAY
#: A zone's changes are listed this far before and after the rows. Further out, where
#: the rows say little, the last offset holds.
_MARGIN = 30 * YEAR
#: Changes are sought within this span of 1970. No zone had daylight saving before it.
_REACH = 200 * YEAR
#: Instants are added to this, since on Windows `fromtimestamp` refuses negative ones.
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


@saved_as("time zone")
@dataclass(frozen=True, eq=False)
class Zone:
    """A zone's offsets from UTC, and the instants when they change, all in seconds."""

    changes: Floats  # (n,), rising
    offsets: Floats  # (n + 1,)

    @classmethod
    def around(cls, name: str, first: float, last: float) -> "Zone":
        """Tabulate the zone of this `zone_name`, around the times `first` to `last`."""
        if usable_zone(name) != name:
            warn_caller(
                f"The time zone {name!r} cannot be looked up, so days and weeks are "
                "taken in UTC. Convert the column to one IANA zone, such as "
                "'Europe/Paris'. If it has one, install tzdata or the extra 'frames'."
            )
        zone = tzinfo_of(name)
        fixed = zone.utcoffset(None)
        if fixed is not None:
            return cls(np.empty(0), np.array([fixed.total_seconds()]))
        start, stop = np.clip([first - _MARGIN, last + _MARGIN], -_REACH, _REACH)
        changes = []
        offsets = [_offset_at(zone, int(start))]
        for instant in range(int(start), int(stop), int(WEEK)):
            if _offset_at(zone, instant) != offsets[-1]:
                change = _change_in_week_before(zone, instant, offsets[-1])
                changes.append(change)
                offsets.append(_offset_at(zone, change))
        return cls(np.array(changes, float), np.array(offsets))

    def offset(self, instants: Floats) -> Floats:
        """What the wall clock is ahead of UTC at these instants."""
        return self.offsets[self.changes.searchsorted(instants, "right")]

    def local(self, instants: Floats) -> Floats:
        """What the wall clock shows at these instants."""
        return instants + self.offset(instants)

    def instants(self, local: Floats, near: Floats) -> Floats:
        """Invert `local`. In an hour that comes twice, the instants `near` decide which
        is meant. A skipped hour is read as if the wall clock had not jumped yet."""
        guess = local - self.offset(local - self.offset(near))
        return np.maximum(guess, local - self.offset(guess))


def _offset_at(zone: tzinfo, instant: int) -> float:
    """The seconds by which the zone's wall clock is ahead of UTC at an instant."""
    ahead = (_EPOCH + timedelta(seconds=instant)).astimezone(zone).utcoffset()
    return ahead.total_seconds() if ahead else 0.0


def _change_in_week_before(zone: tzinfo, after: int, old_offset: float) -> int:
    """The second at which the zone left `old_offset`, in the week up to `after`. It is
    found by bisection."""
    before = after - int(WEEK)
    while after - before > 1:
        middle = (before + after) // 2
        if _offset_at(zone, middle) == old_offset:
            before = middle
        else:
            after = middle
    return after
