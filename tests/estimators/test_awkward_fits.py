"""Tables and streams that tempt a fit into a wrong shortcut."""

from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kordens import KorobovDensity
from sklearn_kordens._io.checks import hash_groups
from sklearn_kordens._learn import fitting, streaming
from tests.tables import FIXED, table

SUMS_ONLY = {"warp": False, "bounds": (0, 1), "alpha": 2, "gamma": 1.0, "n_lattice": 61}


@pytest.mark.parametrize("seed", range(4))
def test_a_small_labelled_group_keeps_its_own_spread(seed):
    labels = np.repeat([0, 1, 2], [1000, 1000, 40])
    x = np.random.default_rng(seed).normal(
        np.array([0, 10, 5])[labels], np.array([2, 2, 0.5])[labels]
    )
    density = KorobovDensity(categorical=[0]).fit(np.column_stack([labels, x]))
    # Such a quantile of 40 rows has a standard error of 0.13.
    assert_allclose(
        density.quantile([0.05, 0.95], 1, given={0: 2}), [4.2, 5.8], atol=0.5
    )


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.slow_without_numba
def test_a_label_that_fixes_another_gives_no_impossible_pairs(order, rng):
    cities = rng.integers(200, size=3000)
    X = np.column_stack([cities, cities % 20])[:, order]
    density = KorobovDensity(categorical=[True, True]).fit(X)
    city, country = density.sample(20_000, random_state=0)[:, order].T
    assert np.mean(city % 20 != country) < 0.005


@pytest.mark.parametrize("n_batches", [1, 1000])
@pytest.mark.slow_without_numba
def test_a_first_batch_does_not_fix_the_rounding(n_batches, rng):
    X, test = rng.normal(0.5, 0.03, (2, 3000, 1))
    first = np.array([[0.2], [0.2], [0.7]])
    stream = KorobovDensity(**SUMS_ONLY).partial_fit(first)
    for batch in np.split(X, n_batches):
        stream.partial_fit(batch)
    whole = KorobovDensity(**SUMS_ONLY).fit(np.vstack([first, X]))
    assert (whole.score(test) - stream.score(test)) / 3000 < 0.05


def test_rounding_that_a_first_batch_hides_is_undone_later(rng):
    X = rng.integers(10, size=(3000, 1)) / 10 + 0.05
    stream = KorobovDensity(**SUMS_ONLY).partial_fit(np.array([[0.15], [0.85]]))
    for batch in np.split(X, 30):
        stream.partial_fit(batch)
    assert_allclose(stream.pdf(rng.random((100, 1))), 1, atol=0.15)


@pytest.mark.parametrize("weighted", [False, True])
def test_rows_beyond_the_sample_may_come_in_any_order(weighted, rng, monkeypatch):
    monkeypatch.setattr(fitting, "sample_size", lambda _: 1500)
    X, columns_are = table(["wait", "level"], 6000)
    weights, order = 1 + weighted * rng.random(6000), rng.permutation(6000)
    fits = [
        KorobovDensity(**columns_are).fit(X[rows] * unit, sample_weight=weights[rows])
        for rows, unit in ((slice(None), 1), (order, 1), (order, 8))
    ]
    assert_allclose(fits[1].score_samples(X), fits[0].score_samples(X), atol=1e-6)
    assert_allclose(fits[2].pdf(8 * X) * 64, fits[0].pdf(X), rtol=1e-5)


@pytest.mark.parametrize("how", ["fit", "weights", "stream", "dask"])
@pytest.mark.slow_without_numba
def test_a_column_whose_few_values_miss_the_sample_is_fitted(how, rng, monkeypatch):
    monkeypatch.setattr(fitting, "sample_size", lambda _: 100)
    monkeypatch.setattr(streaming, "kept_rows", lambda _: 100)
    X, density = rng.normal(size=(40_000, 2)), KorobovDensity()
    X[:, 1], X[1000:1005, 1] = np.nan, 50 + np.arange(5) ** 0.5
    if how == "stream":
        for batch in np.split(X, 4):
            density.partial_fit(batch + (batch[0, 0] != X[0, 0]) * np.array([9, 0]))
    elif how == "dask":
        density.fit(pytest.importorskip("dask.array").from_array(X, (10_000, 2)))
    else:
        density.fit(X, sample_weight=1 + rng.random(len(X)) * (how == "weights"))
    assert 50 < density.quantile(0.5, 1) < 52


@pytest.mark.parametrize(
    "batches",
    [
        [[1, 2], [1.0, 2.0], [1.0, 2.5], [True, False], [Decimal(1), Decimal("2.5")]],
        [[2.5, 1], np.float32([2.5, 1]), np.array([Decimal("2.5"), "a"], object)],
        [
            *(np.array(["2024-03-01", "2025"], f"M8[{u}]") for u in ("D", "us", "ns")),
            [date(2024, 3, 1), date.max],
            [datetime(2024, 3, 1, 1, tzinfo=timezone(timedelta(hours=1))), "a"],
        ],
        [
            np.array([2, 3], "m8[s]"),
            np.array([2 * 10**9, 1], "m8[ns]"),
            [timedelta(0, 2), 0],
        ],
    ],
    ids=["whole numbers", "fractions", "dates", "durations"],
)
def test_a_group_is_known_by_its_value_in_any_batch(batches):
    words = np.array([hash_groups(batch, 2) for batch in batches])
    assert_array_equal(words[:, 0], words[0, 0])
    assert words[0, 0] not in words[:, 1]


def test_times_from_pandas_name_the_same_groups():
    pandas = pytest.importorskip("pandas")
    times = np.array(["2024-03-01", "2024-03-01T00:00:00.000000001"], "M8[ns]")
    zoned = pandas.Series(times).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    assert_array_equal(hash_groups(zoned, 2), hash_groups(times, 2))
    assert len(set(hash_groups(times, 2))) == 2


@pytest.mark.parametrize("parameters", [{}, FIXED], ids=["constant", "fixed"])
def test_the_raw_risk_takes_the_complete_rows(parameters):
    X = table(["level", "level"], 300)[0]
    density, holed = KorobovDensity(**parameters).fit(X), X.copy()
    holed[:100, 0] = np.nan
    assert density.l2_risk(holed, raw=True) == density.l2_risk(X[100:], raw=True)
