"""Times as float seconds, and the names of time zones."""

import datetime
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_kordens._io.frames.column import Column
from sklearn_kordens._io.frames.in_numpy import from_numpy
from sklearn_kordens._io.frames.schema import Schema, read
from sklearn_kordens._io.frames.times import usable_zone
from sklearn_kordens._io.saving import pack, unpack

NOON = datetime.datetime(2021, 7, 1, 12)


def offset(minutes, *name):
    return datetime.timezone(datetime.timedelta(minutes=minutes), *name)


@pytest.mark.parametrize(("meaning", "kind"), [("datetime", "M"), ("timedelta", "m")])
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_whole_seconds_and_milliseconds_decode_exactly(meaning, kind, unit, rng):
    column = Column(meaning, unit=unit)
    # From moments to 290 years, on both sides of 1970.
    counts = (rng.uniform(-9.2, 9.2, 5000) * 10 ** rng.uniform(0, 12, 5000)).astype(int)
    for milliseconds in [counts // 1000 * 1000] + [counts] * (unit != "s"):
        expected = milliseconds.view(f"{kind}8[ms]").astype(f"{kind}8[{unit}]")
        for seconds in milliseconds / 1000, column.encode(from_numpy(expected), 0):
            decoded = column.decode(seconds)
            assert decoded.dtype == expected.dtype
            assert_array_equal(decoded, expected)


def test_finer_times_are_kept_and_far_ones_stop_at_the_end_of_the_unit():
    column = Column("datetime", unit="ns")
    decoded = column.decode(np.array([1e-9, 1.5e9 + 1e-6, -1e30, 1e30]))
    assert decoded[:2].view(np.int64).tolist() == [1, 1_500_000_000_000_001_000]
    assert decoded[2:].astype(str).astype("U4").tolist() == ["1677", "2262"]
    days = Column("datetime", "object[date]", "D").restore(np.array([-1e13, 1e13]))
    assert days.tolist() == [datetime.date.min, datetime.date.max]


ZONES = {
    "zoneinfo": (lambda: ZoneInfo("Europe/Paris"), "Europe/Paris"),
    "utc": (lambda: datetime.timezone.utc, "UTC"),
    "offset": (lambda: offset(-210), "-03:30"),
    "named offset": (lambda: offset(60, "CET"), "+01:00"),
    "pytz": (lambda: pytest.importorskip("pytz").timezone("Asia/Tokyo"), "Asia/Tokyo"),
    "pytz offset": (lambda: pytest.importorskip("pytz").FixedOffset(90), "+01:30"),
    "dateutil": (lambda: dateutil().gettz("America/New_York"), "America/New_York"),
    "dateutil utc": (lambda: dateutil().tzutc(), "UTC"),
    "dateutil offset": (lambda: dateutil().tzoffset(None, 19800), "+05:30"),
}


def dateutil():
    return pytest.importorskip("dateutil.tz")


@pytest.mark.parametrize("name", ZONES)
@pytest.mark.parametrize("holder", ["objects", "pandas"])
def test_a_zone_has_a_standard_name(name, holder):
    make, expected = ZONES[name]
    X = [[NOON.replace(tzinfo=datetime.timezone.utc).astimezone(make())], [None]]
    if holder == "pandas":
        X = pytest.importorskip("pandas").DataFrame(X)
    (found,) = read(X)
    assert found.column.time_zone == expected
    assert found.values[0] == np.datetime64(NOON)
    if holder == "pandas":
        drawn = Schema((found.column,)).decode(np.zeros((1, 1)), "pandas")
        assert drawn[0].dtype == X[0].dtype


def test_zones_of_polars_and_arrow():
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    for zone, expected in [
        (None, None),
        ("Asia/Tokyo", "Asia/Tokyo"),
        ("+0530", "+05:30"),
        ("-03:00", "-03:00"),
        ("+00:00", "UTC"),
    ]:
        table = pa.table({"t": pa.array([0], pa.timestamp("s", zone))})
        assert read(table)[0].column.time_zone == expected
    frame = pl.DataFrame({"t": pl.Series([0], dtype=pl.Datetime("ms", "Asia/Tokyo"))})
    assert read(frame)[0].column.time_zone == "Asia/Tokyo"


def test_objects_in_no_zone_or_in_several():
    assert read([[NOON]])[0].column.time_zone is None
    several = [[NOON.replace(tzinfo=offset(minutes))] for minutes in (60, 120)]
    assert read(several)[0].column.time_zone == "mixed"


@pytest.mark.parametrize(
    ("saved", "expected"),
    [
        ("UTC+01:00", "+01:00"),
        ("tzfile('/usr/share/zoneinfo/Europe/Paris')", "Europe/Paris"),
        ("tzfile('/etc/localtime')", "UTC"),
        ("tzlocal()", "UTC"),
        ("Nowhere/Land", "UTC"),
    ],
)
def test_a_zone_that_an_earlier_release_saved_gets_its_standard_name(saved, expected):
    state = pack(Column("datetime", unit="ns")) | {"time_zone": saved}
    assert usable_zone(unpack(pickle.loads(pickle.dumps(state))).time_zone) == expected
