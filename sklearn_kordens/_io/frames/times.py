"""Times and durations: as NumPy's, as float seconds and as objects, and their zones."""

import datetime
import re
from contextlib import suppress
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import Floats
from ..._runtime.extras import require

#: The types of times and durations. pandas' Timestamp and Timedelta are subclasses.
TIME_TYPES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
#: The types that `to_objects` can make. Any other subclass comes back as its base.
TYPE_NAMES = {"datetime", "Timestamp", "Timedelta", *(t.__name__ for t in TIME_TYPES)}
#: Microseconds and milliseconds, as ticks in a second. A float holds a present-day time
#: to 0.2 µs only, so one that is within rounding of such a tick is taken to mean it.
_ROUND_TICKS = (10**6, 10**3)
#: The most ticks of a decoded time. It is below 2**63 by more than a float's rounding.
_MAX_TICKS = 2.0**63 - 2.0**13
#: The first and last instants that Python's dates can hold.
_PYTHON_RANGE = np.array([datetime.datetime.min, datetime.datetime.max], "M8[us]")
#: A fixed offset from UTC, in the spellings of Arrow and of `datetime.timezone`.
_OFFSET = re.compile(r"(?:UTC)?([+-]\d\d):?(\d\d)?")
#: A date and a time of day, and then "Z" or an offset.
_ZONED_TEXT = re.compile(r"(.+[T ][\d:.]+) ?(Z|[+-]\d\d:?(?:\d\d)?)")


def is_period(value: Any) -> bool:
    """Whether a value is a pandas Period, told without importing pandas."""
    return type(value).__name__ == "Period" and hasattr(value, "start_time")


def is_time(value: Any) -> bool:
    """Whether a value is a date, a time, a period or a duration, of any library."""
    return isinstance(value, TIME_TYPES) or is_period(value)


def numpy_time(time: Any) -> Any:
    """A time or a duration of any type as NumPy's, in UTC. A period gives its start."""
    if is_period(time):
        time = time.start_time
    if hasattr(time, "to_numpy"):  # pandas' times, which it converts to UTC
        return time.to_numpy()
    if isinstance(time, datetime.timedelta | np.timedelta64):
        return np.timedelta64(time)
    if getattr(time, "tzinfo", None):
        time = time.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return np.datetime64(time)


def parse_instant(text: str) -> np.datetime64 | None:
    """Read an ISO 8601 time that ends in "Z" or an offset, as a time in UTC. Return
    None for any other text."""
    match = _ZONED_TEXT.fullmatch(text.strip())
    if match is None:
        return None
    wall_clock, zone = match.groups()
    ahead = tzinfo_of(_parse_zone(zone)).utcoffset(None)
    return np.datetime64(wall_clock) - np.timedelta64(ahead)


def nanoseconds(time: Any) -> int:
    """A duration, or the time since 1970 in UTC, exactly."""
    time = numpy_time(time)
    seconds = time.astype(f"{time.dtype.kind}8[s]")
    fraction = (time - seconds).astype("m8[ns]")
    return int(seconds.astype(np.int64)) * 10**9 + int(fraction.astype(np.int64))


def to_seconds(times: NDArray) -> Floats:
    """Convert NumPy times to seconds.

    Whole seconds and fractions are converted apart, so that every unit gives the same
    float.
    """
    whole = times.astype(f"{times.dtype.kind}8[s]")
    return whole.view(np.int64) + (times - whole) / np.timedelta64(1, "s")


def from_seconds(seconds: Floats, dtype: np.dtype) -> NDArray:
    """Convert seconds to the nearest NumPy times that `dtype` can hold.

    Whole seconds, milliseconds and microseconds come out exactly in any finer unit.
    """
    unit, _ = np.datetime_data(dtype)
    tick = np.ones((), f"m8[{unit}]") / np.timedelta64(1, "s")
    seconds = np.clip(seconds, -_MAX_TICKS * tick, _MAX_TICKS * tick)
    if tick >= 1:
        return np.rint(seconds / tick).astype(np.int64).view(dtype)
    per_second = round(1 / float(tick))
    fraction, whole = np.modf(seconds)
    ticks = np.rint(fraction * per_second)
    for coarse in _ROUND_TICKS:
        if coarse < per_second:
            count = np.rint(fraction * coarse)
            is_round = np.abs(count / coarse - fraction) <= np.spacing(np.abs(seconds))
            ticks = np.where(is_round, count * (per_second // coarse), ticks)
    return (whole.astype(np.int64) * per_second + ticks.astype(np.int64)).view(dtype)


def to_objects(times: NDArray, type_name: str, zone: str | None) -> list[Any]:
    """Convert NumPy times in UTC to objects of the named type, in the time zone."""
    if type_name.startswith("period"):
        series = require("pandas", extra="frames").Series(times).astype(type_name)
        starts = series.dt.start_time.to_numpy()
        ends = (series + 1).dt.start_time.to_numpy()
        next_is_nearer = ends - times < times - starts
        return list(series + next_is_nearer.astype(int))
    if type_name in ("Timestamp", "Timedelta"):
        pandas_type = getattr(require("pandas", extra="frames"), type_name)
        objects = [pandas_type(time) for time in times]
    elif type_name in ("date", "datetime"):
        dtype = "M8[D]" if type_name == "date" else "M8[us]"
        # A day's margin keeps a time within range in any zone.
        margin = np.array([1, -1] if zone else [0, 0], "m8[D]")
        earliest, latest = (_PYTHON_RANGE + margin).astype(dtype)
        objects = np.clip(times.astype(dtype), earliest, latest).tolist()
    else:
        objects = times.tolist() if type_name == "timedelta" else list(times)
    if zone is None:
        return objects
    utc = datetime.timezone.utc
    local = tzinfo_of(zone)
    return [time.replace(tzinfo=utc).astimezone(local) for time in objects]


def zone_name(zone: Any) -> str | None:
    """Name a tzinfo, or a library's text for one: an IANA key, "UTC" or "±HH:MM".

    None stays None. A zone that has neither a fixed offset nor a key that this machine
    can look up keeps its own text, such as "tzlocal()".
    """
    if zone is None:
        return None
    if isinstance(zone, datetime.tzinfo):
        key = getattr(zone, "key", None) or getattr(zone, "zone", None)
        offset = None if key else zone.utcoffset(None)
        zone = key or (zone if offset is None else datetime.timezone(offset))
    return _parse_zone(str(zone))


@cache
def usable_zone(name: str) -> str:
    """Return a name from `zone_name` if this machine knows that zone, or else "UTC"."""
    with suppress(KeyError, ValueError, OSError):
        if name != "localtime":  # which is another zone on another machine
            return name if _OFFSET.fullmatch(name) else ZoneInfo(name).key
    return "UTC"


def tzinfo_of(name: str) -> datetime.tzinfo:
    """Return the time zone that `zone_name` gave this name, or UTC if it is unknown."""
    if usable_zone(name) == "UTC":
        return datetime.timezone.utc
    if name[0] in "+-":
        return datetime.datetime.strptime(name, "%z").tzinfo  # type: ignore[return-value]
    return ZoneInfo(name)


@cache
def _parse_zone(text: str) -> str:
    """Find an offset or an IANA key in the text for a zone, or else return it."""
    if text.upper() in ("UTC", "Z", "TZUTC()"):
        return "UTC"
    if offset := _OFFSET.fullmatch(text):
        signed_hours, minutes = offset.groups(default="00")
        name = f"{signed_hours}:{minutes}"
        return "UTC" if name[1:] == "00:00" else name
    # dateutil names a zone by its file, whose path ends in the key.
    parts = text.removeprefix("tzfile('").removesuffix("')").split("/")
    for start in range(len(parts)):
        key = "/".join(parts[start:])
        if usable_zone(key) == key:
            return key
    return text
