"""Queries at bounds, point masses, cut points and ties, where routes could disagree."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens import DensityRegressor, KorobovDensity


@pytest.fixture
def x(rng):
    return rng.normal(size=1000)


@pytest.mark.parametrize("discrete", [None, "auto"])
def test_high_quantiles_of_a_clipped_target(discrete, x, rng):
    y = np.clip(0.3 + 0.1 * x + 0.15 * rng.normal(size=1000), 0, 1)
    density = KorobovDensity(bounds={1: (0, 1)}, discrete=discrete)
    regressor = DensityRegressor(density).fit(x[:, None], y)
    found = regressor.predict_quantiles([[1]], [0.99])[0, 0]
    assert found == pytest.approx(0.4 + 0.15 * stats.norm.ppf(0.99), abs=0.06)
    draws = regressor.density_.sample(20_000, 0, given={0: 1})[:, 1]
    assert np.mean(draws <= found) == pytest.approx(0.99, abs=0.003)


def test_bounded_counts_given_a_number_sum_to_one(x, rng):
    X = np.column_stack([rng.poisson(np.exp(1 + x / 2)), x])
    density = KorobovDensity(discrete=[0], bounds={0: (0, 100)}).fit(X)
    for given in -1, 0.5, 2:
        rows = np.column_stack([np.arange(101), np.full(101, given)])
        assert density.conditional_pdf(rows, 1).sum() == pytest.approx(1, abs=0.003)


@pytest.mark.slow_without_numba
def test_quantiles_of_a_discrete_angle_rise_from_its_low_bound(x, rng):
    y = np.round(0.5 * x + rng.normal(size=1000)) % 7
    density = KorobovDensity(periodic=[1], bounds={1: (0, 7)}, discrete=[1])
    regressor = DensityRegressor(density).fit(x[:, None], y)
    levels, rows = [1e-4, 0.1, 0.5, 0.65, 0.9, 1 - 1e-4], np.c_[np.zeros(7), 0:7]
    ends = regressor.density_.conditional_pdf(rows, 0).cumsum()
    found = regressor.predict_quantiles([[0]], levels)[0].astype(int)
    assert (ends[found] > np.subtract(levels, 0.003)).all()
    assert (np.append(0, ends)[found] < np.add(levels, 0.003)).all()


@pytest.mark.slow_without_numba
def test_a_copula_warns_of_ties_and_its_conditional_has_mass_one(x, rng):
    pandas = pytest.importorskip("pandas")
    times = pandas.to_datetime(rng.uniform(0, 3e6, 1000), unit="s")
    table = pandas.DataFrame({"when": times, "rain": np.maximum(x, 0)})
    with pytest.warns(UserWarning, match="Column 'rain' has the value 0 in [45].% of"):
        density = KorobovDensity(warp="marginal", n_lattice=127).fit(table)
    near = np.geomspace(1e-14, 30, 20_000)
    nodes = np.r_[-near[::-1], near]
    rows = pandas.DataFrame({"when": times[0], "rain": nodes})
    values = density.conditional_pdf(rows, "when")
    mass = np.diff(nodes) @ (values[1:] + values[:-1]) / 2
    assert mass == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("n_others", [0, 1])
@pytest.mark.slow_without_numba
def test_a_box_takes_a_point_mass_at_its_end_whole(sign, n_others, x, rng):
    rain = sign * np.where(x < 0, 0, rng.gamma(2, size=1000))
    X = np.column_stack([rain, x + rng.normal(size=1000)])[:, : 1 + n_others]
    density = KorobovDensity(discrete={0: [0]}).fit(X)
    at_zero = density.integrate_box({0: 0}, {0: 0})
    assert at_zero == pytest.approx(density.marginal_pdf([[0]], 0)[0], rel=0.005)
    assert at_zero == pytest.approx(np.mean(x < 0), abs=0.02)
    sides = (
        density.integrate_box(-np.inf, {0: 0}),
        density.integrate_box({0: 0}, np.inf),
    )
    assert_allclose(sides[::sign], [at_zero, 1], atol=0.005)


@pytest.mark.slow_without_numba
def test_the_marginals_of_shares_that_add_to_one(rng):
    density = KorobovDensity(bounds=(0, 1)).fit(rng.dirichlet([2, 3, 4], 1000))
    draws, edges = density.sample(200_000, 0), np.linspace(0.15, 0.5, 8)
    for j in range(3):
        expected = np.histogram(draws[:, j], edges)[0] / 200_000 / 0.05
        nodes = edges[:-1, None] + np.linspace(0.005, 0.045, 5)
        found = density.marginal_pdf(nodes.reshape(-1, 1), j).reshape(-1, 5)
        assert_allclose(found.mean(axis=1), expected, rtol=0.03, atol=0.015)


@pytest.mark.slow_without_numba
def test_a_copula_of_two_columns_ignores_their_units(rng):
    for _ in range(4):
        X = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1000)
        own, scaled = (
            KorobovDensity(warp="marginal").fit(X * unit).score_samples(X * unit)
            for unit in (1, 10)
        )
        assert_allclose(own, scaled + np.log(100), atol=1e-6)


@pytest.mark.slow_without_numba
def test_a_rule_of_thumb_counts_weights_as_copies_in_any_order(rng):
    X = rng.normal(size=(200, 2))
    weighted, *others = (
        KorobovDensity(bandwidth="scott").fit(rows, None, weights).score_samples(X)
        for rows, weights in [
            (X, np.full(200, 10)),
            (X[::-1], np.full(200, 10)),
            (np.tile(X, (10, 1)), None),
        ]
    )
    assert_allclose(others, [weighted] * 2, atol=1e-6)


@pytest.mark.slow_without_numba
def test_an_unseen_label_scores_the_same_after_weights_and_after_copies(x):
    X = np.column_stack([x > 0, x])[:300]
    scores = [
        KorobovDensity(categorical=[0]).fit(rows, None, weights).score_samples([[5, 0]])
        for rows, weights in ((X, np.full(300, 8)), (np.repeat(X, 8, axis=0), None))
    ]
    assert_allclose(*scores)


@pytest.mark.slow_without_numba
def test_a_row_without_its_datetime_moves_no_other_score(x, rng):
    pandas = pytest.importorskip("pandas")
    hours = rng.uniform(0, 24 * 30, 1000)
    load = np.sin(hours * np.pi / 12) + x / 4
    table = pandas.DataFrame(
        {"when": pandas.to_datetime(hours, unit="h"), "load": load}
    )
    table["cost"] = load**2 + rng.normal(size=1000) / 4
    density, rows = KorobovDensity().fit(table), table[:6].assign(load=np.nan)
    alone = density.score_samples(rows[1:])
    rows.loc[0, "when"] = pandas.NaT
    assert_array_equal(density.score_samples(rows)[1:], alone)


@pytest.mark.parametrize("unit", ["M8[s]", "m8[ns]"])
def test_a_time_with_no_bounds_has_none_to_give(unit, x):
    found = KorobovDensity().fit((1e6 * x[:, None]).astype(unit)).quantile([0, 0.5, 1])
    assert_array_equal(np.isnat(found), [True, False, True])
