"""Time zones that are unknown, old, or written in a string."""

import datetime
import sys
import time
import warnings
import zoneinfo

import numpy as np
import pytest

from sklearn_kordens import KorobovDensity
from sklearn_kordens._io import zones
from sklearn_kordens._io.frames import times
from sklearn_kordens._io.frames.column import Column
from sklearn_kordens._io.frames.schema import Schema

UTC = datetime.timezone.utc


def log(rng, zone, year=2019):
    """Rows of a time, over one year, and of a number that rises with it."""
    start, days = datetime.datetime(year, 1, 1, tzinfo=UTC), rng.uniform(0, 365, 60)
    when = [(start + datetime.timedelta(day)).astimezone(zone) for day in days]
    return list(zip(when, days + rng.normal(size=60), strict=True))


def quick():
    return KorobovDensity(max_components=1)


@pytest.fixture
def in_new_york(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("the local zone cannot be set")
    monkeypatch.setenv("TZ", "America/New_York")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.usefixtures("in_new_york")
@pytest.mark.parametrize("name", ["tzlocal", "tzstr"])
@pytest.mark.parametrize("holder", ["objects", "pandas"])
def test_a_zone_with_no_key_warns_and_keeps_the_instants(name, holder, rng):
    tz, pandas = pytest.importorskip("dateutil.tz"), pytest.importorskip("pandas")
    X = log(rng, tz.tzlocal() if name == "tzlocal" else tz.tzstr("EST5EDT"))
    in_utc = [(when.astimezone(UTC), x) for when, x in X]
    if holder == "pandas" and name == "tzlocal":  # pandas has no dtype for the other
        X, in_utc = pandas.DataFrame(X), pandas.DataFrame(in_utc)
    with pytest.warns(UserWarning, match=f"{name}.*cannot be looked up"):
        density = quick().fit(X)
    expected = quick().fit(in_utc)
    assert density.score(X) == expected.score(in_utc)
    drawn, same = (own.sample(3, 0, as_frame=True) for own in (density, expected))
    assert drawn.equals(same)


def test_times_in_several_zones_warn(rng):
    ahead = datetime.timezone(datetime.timedelta(hours=1))
    with pytest.warns(UserWarning, match="'mixed' cannot be looked up"):
        quick().fit(log(rng, UTC) + log(rng, ahead))


def test_a_machine_with_no_database_of_zones(rng, monkeypatch):
    def forget():
        zoneinfo.ZoneInfo.clear_cache(only_keys=["Pacific/Chatham"])
        times.usable_zone.cache_clear()
        times._parse_zone.cache_clear()

    X, path = log(rng, zoneinfo.ZoneInfo("Pacific/Chatham")), zoneinfo.TZPATH
    for module in "tzdata", "tzdata.zoneinfo", "tzdata.zoneinfo.Pacific":
        monkeypatch.setitem(sys.modules, module, None)
    zoneinfo.reset_tzpath([])
    forget()
    try:
        with pytest.warns(UserWarning, match="'Pacific/Chatham'.*install tzdata"):
            density = quick().fit(X)
        assert density.sample(1, 0)[0, 0].tzinfo == UTC
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            quick().fit(log(rng, UTC))
    finally:
        zoneinfo.reset_tzpath(path)
        forget()


def test_a_zone_before_1970_where_fromtimestamp_refuses_that(monkeypatch):
    class OnWindows(datetime.datetime):
        @classmethod
        def fromtimestamp(cls, seconds, tz=None):
            if seconds < 0:
                raise OSError(22, "Invalid argument")
            return super().fromtimestamp(seconds, tz)

    monkeypatch.setattr(zones, "datetime", OnWindows)
    winter, summer = np.array(["1965-01-15", "1965-07-15"], "M8[s]").astype(float)
    zone = zones.Zone.around("America/New_York", winter, summer)
    assert (zone.offset(np.array([winter, summer])) / 3600).tolist() == [-5, -4]


@pytest.mark.parametrize(
    "text",
    [
        "2019-03-01T00:00+01:00",
        "2019-03-01 00:00:00+0100",
        "2019-03-01T00+01",
        "2019-02-28T23:00Z",
        "2019-02-28T19:30:00.000-03:30",
    ],
)
def test_text_with_an_offset_is_that_instant(text):
    schema = Schema((Column("datetime", unit="s", time_zone="Europe/Paris"),))
    expected = datetime.datetime(2019, 2, 28, 23, tzinfo=UTC)
    assert schema.encode_value(0, text) == expected.timestamp()


def test_text_as_a_given_value(rng):
    density = quick().fit(log(rng, zoneinfo.ZoneInfo("Europe/Paris")))
    instant = datetime.datetime(2019, 2, 28, 23, tzinfo=UTC)
    median = density.quantile(0.5, 1, given={0: "2019-03-01T00:00+01:00"})
    assert median == density.quantile(0.5, 1, given={0: instant})
    assert median == pytest.approx(59, abs=3)
    for no_zone in "2019-03-01", "2019-03-01T00:00":
        with pytest.raises(ValueError, match="fitted with a time zone"):
            density.quantile(0.5, 1, given={0: no_zone})
