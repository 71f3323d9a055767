"""Datetimes carry the day, the week and the year, in their own time zone."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy import stats

from sklearn_kordens import DensityDisplay, KorobovDensity
from sklearn_kordens._io.zones import Zone

pd = pytest.importorskip("pandas")

ZONE = "Europe/Berlin"
START = pd.Timestamp("2023-02-27", tz=ZONE)  # a month before daylight saving starts


def seconds(times):
    return ((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta("1s")).to_numpy()


def instants(numbers):
    return pd.to_datetime(numbers, unit="s", utc=True).tz_convert(ZONE)


@cache
def office():
    """Events from 09:00 to 17:00 on working days, across a change of the clocks."""
    rng, days = np.random.default_rng(0), pd.bdate_range("2023-02-27", periods=45)
    local = days[rng.integers(0, 45, 900)] + pd.to_timedelta(
        rng.integers(9 * 3600, 17 * 3600, 900), "s"
    )
    table = pd.DataFrame({"t": local.tz_localize(ZONE)})
    return table, KorobovDensity().fit(table)


def true_load(t):
    return (
        50
        + 10 * np.sin((t.hour + t.minute / 60) * np.pi / 12)
        - 5 * (t.day_of_week > 4)
    )


def plant_rows(n_rows, rng, days=(0, 60)):
    minutes = rng.integers(days[0] * 1440, days[1] * 1440, n_rows)
    t = START + pd.to_timedelta(minutes, "min")
    is_night = (t.hour < 6) ^ (rng.random(n_rows) < 0.05)
    load = true_load(t) + rng.normal(size=n_rows)
    return pd.DataFrame(
        {"load": load, "t": t, "crew": np.where(is_night, "night", "day")}
    )


@cache
def plant(*names, **parameters):
    """A load and a label that follow the hour, at times that are themselves uniform."""
    table = plant_rows(1500, np.random.default_rng(0))[list(names)]
    return KorobovDensity(**parameters).fit(table)


@pytest.mark.parametrize(
    "name", [ZONE, "Australia/Lord_Howe", "Asia/Kolkata", "-03:30"]
)
def test_a_zone_has_the_offsets_of_pandas(name):
    times = pd.date_range("2022-01-01", "2024-01-01", freq="15min", tz="UTC")
    t = seconds(times)
    local = seconds(times.tz_convert(name).tz_localize(None).tz_localize("UTC"))
    zone = Zone.around(name, t[100], t[200])
    np.testing.assert_array_equal(zone.local(t), local)
    np.testing.assert_array_equal(zone.instants(local, t), t)


def test_draws_keep_office_hours_on_both_sides_of_daylight_saving():
    drawn = office()[1].sample(10_000, random_state=0).t
    at_work = drawn.dt.hour.between(9, 16) & (drawn.dt.day_of_week < 5)
    is_summer = drawn > pd.Timestamp("2023-03-27", tz=ZONE)
    assert at_work[is_summer].mean() > 0.97
    assert at_work[~is_summer].mean() > 0.97


def test_a_sunday_night_is_unusual():
    table, density = office()
    odd = pd.DataFrame({"t": [pd.Timestamp("2023-03-19 03:00", tz=ZONE)]})
    assert density.score_samples(odd)[0] < density.score_threshold(0.999)
    assert density.score_samples(odd)[0] < density.score_samples(table).min() - 5


def test_mass_cdf_boxes_and_quantiles_agree_with_quadrature():
    density = office()[1]
    edges = seconds(pd.DatetimeIndex([START]))[0] + 60 * np.arange(-200_000, 300_000)
    cumulative = np.cumsum(60 * density.pdf(pd.DataFrame({"t": instants(edges + 30)})))
    assert cumulative[-1] == pytest.approx(1, abs=1e-4)
    # Each hour from the Friday before the clocks change to the Tuesday after.
    places = 200_000 + 60 * np.arange(25 * 24, 29 * 24)
    times, expected = instants(edges[places]), cumulative[places - 1]
    np.testing.assert_allclose(
        density.cdf(pd.DataFrame({"t": times})), expected, atol=1e-4
    )
    box = density.integrate_box({"t": times[3]}, {"t": times[-9]})
    assert box == pytest.approx(expected[-9] - expected[3], abs=1e-4)
    levels = np.array([0.1, 0.4, 0.8])
    found = density.quantile(levels).astype("M8[s]").astype(float)
    np.testing.assert_allclose(
        np.interp(found, edges + 60, cumulative), levels, atol=1e-3
    )


@pytest.mark.slow_without_numba
def test_the_error_of_a_smooth_daily_cycle_falls_with_the_rows(rng):
    def times(n):
        hours = np.where(rng.random(n) < 0.7, *rng.normal([12, 20], [2.5, 1], (n, 2)).T)
        seconds = 3600 * (24 * rng.integers(730, size=n) + hours % 24)
        return np.datetime64("2022-01-01", "ms") + (1000 * seconds).astype("m8[ms]")

    test, errors = times(200_000), []
    hours = (test - test.astype("M8[D]")) / np.timedelta64(1, "h") + np.c_[[0, 24]]
    rates = 0.7 * stats.norm.pdf(hours, 12, 2.5) + 0.3 * stats.norm.pdf(hours, 20, 1)
    truth = np.log(rates.sum(axis=0) / 730 / 3600)
    for n_rows in 10_000, 100_000:
        density = KorobovDensity().fit(times(n_rows)[:, None])
        errors.append(np.mean(truth - density.score_samples(test[:, None])))
    assert errors[1] < errors[0] / 2 < 0.005


def test_times_with_no_cycle_get_none(rng):
    t = rng.normal(1.7e9, 3e7, 1000).round()
    as_times = KorobovDensity().fit(pd.DataFrame({"t": instants(t)}))
    as_numbers = KorobovDensity().fit(t[:, None])
    scores = as_times.score_samples(pd.DataFrame({"t": instants(t)}))
    np.testing.assert_allclose(scores, as_numbers.score_samples(t[:, None]), atol=1e-3)


def test_dates_keep_their_weekdays_and_their_season(rng):
    days = pd.bdate_range("2018-01-01", "2022-12-31")
    rate = np.exp(2 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 200) / 365))
    table = pd.DataFrame({"day": rng.choice(days, 800, p=rate / rate.sum())})
    drawn = KorobovDensity().fit(table).sample(10_000, random_state=0).day
    assert (drawn.dt.day_of_week > 4).mean() < 0.01
    in_summer = [x.dt.month.between(6, 8).mean() for x in (drawn, table.day)]
    assert in_summer[0] == pytest.approx(in_summer[1], abs=0.04)


def test_arrivals_stay_in_the_daytime_beside_their_departures(rng):
    hours = 24 * rng.integers(0, 365, 2000) + rng.normal(13, 2.6, 2000)
    arrival = pd.Timestamp("2023") + pd.to_timedelta(np.rint(hours * 3600), "s")
    stay = pd.to_timedelta(np.rint(rng.gamma(4, 3600, 2000)), "s")
    table = pd.DataFrame({"arrival": arrival, "departure": arrival + stay})
    drawn = KorobovDensity().fit(table).sample(20_000, random_state=0)
    assert (drawn.arrival.dt.hour < 5).mean() < 0.004  # the truth is 0.001
    stays = (drawn.departure - drawn.arrival).median(), stay.median()
    assert abs(stays[0] - stays[1]) < pd.Timedelta("20min")


@pytest.mark.parametrize("days", [(0, 60), (60, 67)], ids=["within", "next week"])
def test_a_load_and_a_label_are_predicted_from_the_time_alone(rng, days):
    test = plant_rows(300, rng, days)
    density = pickle.loads(pickle.dumps(plant("load", "t", "crew")))
    filled = density.impute(test.assign(load=np.nan, crew=None))
    assert np.sqrt(np.mean((filled.load - test.load) ** 2)) < 1.2  # the noise is 1
    assert (filled.crew == test.crew).mean() > 0.92  # and 0.95 is the best


def test_given_a_time_and_given_the_others():
    density, noon = (
        plant("load", "t", "crew"),
        pd.Timestamp("2023-03-28 12:00", tz=ZONE),
    )
    assert density.quantile(0.5, "load", given={"t": noon}) == pytest.approx(
        50, abs=0.5
    )
    night = density.sample(2000, 0, given={"crew": "night"})
    seen = plant_rows(1500, np.random.default_rng(0)).query("crew == 'night'")
    expected = (seen.t.dt.hour < 6).mean()
    assert (night.t.dt.hour < 6).mean() == pytest.approx(expected, abs=0.04)
    peak = density.sample(500, 0, given={"load": 60})
    assert peak.t.dt.hour.between(3, 8).mean() > 0.95


@pytest.mark.parametrize("lam", ["auto", 0.01])
def test_labels_that_follow_the_hour_keep_the_mass_and_their_marginal(lam):
    density = plant("t", "crew", lam=lam)
    t = instants(
        seconds(pd.DatetimeIndex([START]))[0] + 600 * np.arange(-15_000, 25_000) + 300
    )
    masses = [
        600 * density.pdf(pd.DataFrame({"t": t, "crew": c})).sum()
        for c in ("day", "night")
    ]
    assert sum(masses) == pytest.approx(1, abs=1e-3)
    no_time = pd.DataFrame({"t": t[:2].where([False] * 2), "crew": ["day", "night"]})
    np.testing.assert_allclose(density.pdf(no_time), masses, rtol=0.03)


@pytest.mark.slow_without_numba
def test_a_missing_time_is_integrated_out_and_fitted_with(rng):
    table = plant_rows(1500, rng)[["t", "load"]]
    density = KorobovDensity().fit(table.mask(rng.random(table.shape) < 0.1))
    t = instants(
        seconds(pd.DatetimeIndex([START]))[0] + 300 * np.arange(-30_000, 50_000)
    )
    loads = [42.0, 50.0, 58.0]
    sums = [300 * density.pdf(pd.DataFrame({"t": t, "load": y})).sum() for y in loads]
    found = density.marginal_pdf(pd.DataFrame({"load": loads}), "load")
    np.testing.assert_allclose(found, sums, rtol=0.06)
    filled = density.impute(table.assign(load=np.nan))
    assert np.sqrt(np.mean((filled.load - table.load) ** 2)) < 1.3


@pytest.mark.parametrize("resolution", [41, 3001], ids=["coarse", "fine"])
def test_a_curve_over_many_days_has_area_1(scratch_folder, resolution):
    display = DensityDisplay.from_estimator(office()[1], grid_resolution=resolution)
    heights, (t,) = display.densities[0,], display.grid_values
    step = (
        (t[1] - t[0]) / np.timedelta64(1, "s") if t.dtype.kind == "M" else t[1] - t[0]
    )
    assert heights.sum() * step == pytest.approx(1, abs=0.03)
    # Office hours are a quarter of the week. Only the fine grid can show the rest
    # empty.
    assert (np.mean(heights < 0.01 * heights.max()) > 0.7) == (resolution == 3001)
