"""Flags, counts and point masses, declared or not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens import KorobovDensity
from tests.tables import rule


@pytest.mark.parametrize("n_rows", [200, 2000, 3000])
@pytest.mark.parametrize("share", [0.003, 0.05])
@pytest.mark.parametrize("n_others", [0, 1])
def test_a_flag_keeps_its_share(n_rows, share, n_others, rng):
    ones = max(round(share * n_rows), 1)
    X = np.column_stack([np.arange(n_rows) < ones, rng.normal(size=(n_rows, n_others))])
    density = KorobovDensity(bounds={0: (0, 1)}).fit(X.astype(float))
    # The tail components keep a row's worth of weight, which a lone 1 can double.
    assert (
        0.9 * ones < n_rows * density.integrate_box({0: 0.5}, np.inf) < 1.1 * ones + 1
    )
    zero, one = density.marginal_pdf([[0], [1]], 0)
    assert zero > 1 > one


@pytest.mark.parametrize("mean", [0.5, 3])
def test_each_count_keeps_to_its_cell(mean, rng):
    X = rng.poisson(mean, (3000, 1))
    density = KorobovDensity(bounds=(0, np.inf)).fit(X)
    cells = [density.integrate_box(k - 0.5, k + 0.5) for k in range(6)]
    assert_allclose(cells, np.bincount(X[:, 0], minlength=6)[:6] / 3000, atol=0.004)
    assert density.feature_kinds_[0] == "continuous"
    assert np.isfinite(density.score_samples([[0.3], [77.7], [1e200]])).all()


@pytest.mark.parametrize("flag", [0, 1])
def test_a_rare_flag_shifts_its_neighbour(flag, rng):
    X = rng.normal(size=(3000, 2))
    X[:, flag] = np.arange(3000) < 30
    X[:, 1 - flag] += 10 * X[:, flag]
    density = KorobovDensity(bounds={flag: (0, 1)}).fit(X)
    for value in 0, 1:
        draws = density.sample(2000, 0, given={flag: value})[:, 1 - flag]
        assert draws.mean() == pytest.approx(10 * value, abs=0.6)  # 3 errors of 30 rows


@pytest.mark.parametrize("discrete", [None, "auto", {0: [0]}], ids=str)
@pytest.mark.parametrize("bounds", [None, (0, np.inf)], ids=str)
def test_zeros_leave_the_positive_part_alone(discrete, bounds, rng):
    X, test = rng.gamma(2, size=(2, 3000, 1))
    X[:900] = 0
    density = KorobovDensity(bounds=bounds, discrete=discrete).fit(X)
    alone = KorobovDensity(bounds=bounds).fit(X[900:]).score(test) / 3000
    assert density.score(test) / 3000 - np.log(0.7) == pytest.approx(alone, abs=0.01)
    # A mixture fits the share anew. It may move by half its standard error of 0.008.
    assert density.integrate_box(-0.01, 0.01) == pytest.approx(0.3, abs=4e-3)
    if discrete:
        assert density.pdf([[0]])[0] == pytest.approx(0.3, abs=4e-3)
        assert np.mean(density.sample(4000, 0) == 0) == pytest.approx(0.3, abs=0.025)
        assert_array_equal(density.quantile([0.01, 0.29]), 0)
        assert density.feature_kinds_[0] == "mixed"


def test_the_density_of_undeclared_counts_is_flat_across_a_cell(rng):
    for _ in range(4):
        x = rng.normal(size=1500)
        density = KorobovDensity().fit(np.column_stack([rng.poisson(np.exp(x / 2)), x]))
        values = density.marginal_pdf(np.linspace(-0.499, 0.499, 999)[:, None], 0)
        assert values.max() < 1.01 * values.min()


def test_a_cap_and_its_neighbour(rng):
    z = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 8000)
    X = np.column_stack([z[:, 0], np.minimum(z[:, 1], 1)])
    density = KorobovDensity(discrete="auto").fit(X[:4000])
    given = stats.norm(0.8 * z[:, 0], 0.6)
    logs = stats.norm.logpdf(z[:, 0]) + np.where(
        z[:, 1] < 1, given.logpdf(z[:, 1]), given.logsf(1)
    )
    assert np.mean((logs - density.score_samples(X))[4000:]) == pytest.approx(
        0, abs=0.01
    )


@pytest.mark.parametrize("n_columns", [1, 2])
def test_whole_weights_are_repeated_rows(n_columns, rng):
    X = rng.normal(size=(2000, n_columns)) + 7 * rng.integers(2, size=(2000, 1))
    values, counts = np.unique(np.round(X * 2) / 2, axis=0, return_counts=True)
    weighted = KorobovDensity().fit(values, sample_weight=counts)
    repeated = KorobovDensity().fit(rng.permutation(np.repeat(values, counts, axis=0)))
    assert_allclose(weighted.score_samples(X), repeated.score_samples(X), atol=1e-9)
    first, between, second = weighted.pdf(np.outer([0, 3.5, 7], np.ones(n_columns)))
    assert between < min(first, second) / 10


@pytest.mark.parametrize("discrete", [[0], "auto"], ids=str)
@pytest.mark.parametrize(("mean", "step"), [(0.5, 1), (4, 0.1), (400, 1)])
def test_declared_counts_have_probabilities(discrete, mean, step, rng):
    X, grid = rng.poisson(mean, (2000, 1)), np.arange(-5, 3 * mean + 30)[:, None]
    density = KorobovDensity(discrete=discrete).fit(X * step)
    probabilities, truth = density.pdf(grid * step), stats.poisson.pmf(grid[:, 0], mean)
    assert probabilities.sum() == pytest.approx(1, abs=1e-3)
    assert np.abs(probabilities - truth).sum() / 2 < 0.04
    draws = density.sample(5000, 0)[:, 0] / step
    assert_allclose(draws, np.abs(np.rint(draws)), atol=1e-9)
    k = round(mean)
    assert density.integrate_box(k * step, k * step) == pytest.approx(
        probabilities[k + 5], rel=1e-6
    )
    assert density.cdf([[k * step]])[0] == pytest.approx(
        probabilities[: k + 6].sum(), abs=1e-4
    )
    assert density.score_samples([[(k + 0.5) * step]])[0] < np.log(
        probabilities[k + 5] / 2000
    )


@pytest.mark.parametrize("lowest", [0, -5])
def test_only_values_that_may_be_negative_reach_below_their_least(lowest):
    X = lowest + np.array([[0, 0, 1, 1, 1, 2, 2, 3, 5, 8]]).T
    below = KorobovDensity(discrete=True).fit(X).cdf([[lowest - 1]])[0]
    assert below > 0.005 if lowest else below < 1e-12


def test_irregular_values_are_drawn_exactly(rng):
    values = np.array([0.07, 0.3, 1 / 3, 10, 2500.5])
    X = np.column_stack([rng.choice(values, 500), rng.normal(size=500)])
    density = KorobovDensity(discrete=[True, False]).fit(X)
    assert_array_equal(np.unique(density.sample(3000, 0)[:, 0]), values)
    assert -np.inf < density.score_samples([[5, 0]])[0] < density.score_samples(X).min()


@pytest.mark.parametrize("discrete", [None, "auto"])
def test_the_mass_of_counts_beside_a_number(discrete, rng):
    level = rng.normal(100, 20, 1500)
    X = np.column_stack([rng.poisson(np.exp((level - 100) / 40)), level])
    density = KorobovDensity(discrete=discrete).fit(X)
    (nodes, weights) = rule("level", 400)
    step = 1 if discrete else 1 / 8
    counts = np.arange(-3, 25, step) + (1 - bool(discrete)) * step / 2
    values = density.pdf(
        np.column_stack([np.repeat(counts, 400), np.tile(nodes, len(counts))])
    )
    masses = values.reshape(-1, 400) * weights * step
    assert masses.sum() == pytest.approx(1, abs=2e-3)
    assert_allclose(
        density.marginal_pdf(nodes[100:300:20, None], 1),
        (masses.sum(0) / weights)[100:300:20],
        rtol=0.01,
    )
    expected = masses[(counts > 0.7) & (counts < 2.25)][:, nodes < 100].sum()
    assert density.integrate_box([0.75, -np.inf], [2.25, 100]) == pytest.approx(
        expected, rel=0.01
    )
    norm = density.l2_risk(X) + 2 * density.pdf(X).mean()
    assert norm == pytest.approx(values @ masses.ravel(), rel=0.005)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"discrete": [0], "warp": False}, "warp=False needs continuous columns"),
        ({"categorical": [0], "warp": False}, "warp=False.*column 0 is categorical"),
        ({"discrete": "auto", "bandwidth": 1}, "bandwidth needs continuous"),
        ({"discrete": {0: []}}, "lists of finite values"),
        ({"discrete": {0: [50]}}, "outside its bounds"),
        ({"discrete": "all"}, "discrete names the column 'all'"),
        ({"categorical": [3]}, "categorical has the entry 3"),
    ],
    ids=str,
)
def test_bad_declarations_are_named(parameters, message, rng):
    with pytest.raises(ValueError, match=message):
        KorobovDensity(bounds=(0, 9), **parameters).fit(rng.integers(3, size=(50, 2)))


@pytest.mark.parametrize("discrete", [{0: [360]}, "auto"], ids=str)
def test_a_point_mass_on_a_circle(discrete, rng):
    X = rng.normal(100, 30, (300, 1)) % 360 * (np.arange(300) >= 60)[:, None]
    density = KorobovDensity(periodic=True, bounds=(0, 360), discrete=discrete).fit(X)
    assert_allclose(density.pdf([[0], [360], [-720]]), 0.2, atol=0.002)
    assert np.mean(density.sample(4000, 0) == 0) == pytest.approx(0.2, abs=0.02)
    assert density.integrate_box(350, 10) == pytest.approx(0.2, abs=0.005)


def test_discrete_hours_wrap(rng):
    X = np.rint(rng.normal(23, 3, (400, 1))) % 24
    density = KorobovDensity(periodic=True, bounds=(0, 24), discrete=[0]).fit(X)
    probabilities = density.pdf(np.arange(24)[:, None])
    assert probabilities.sum() == pytest.approx(1, abs=1e-3)
    assert density.integrate_box(22, 1) == pytest.approx(
        probabilities[[22, 23, 0, 1]].sum()
    )
    assert np.isin(density.sample(2000, 0), range(24)).all()
