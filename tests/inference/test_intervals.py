"""Highest density intervals, against known densities and a dense grid of the fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn import neighbors
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_kordens import KernelDensity, KorobovDensity
from sklearn_kordens.inference import highest_density_intervals


def shortest_interval(law, mass):
    def length(start):
        return law.ppf(start + mass) - law.ppf(start)

    start = optimize.minimize_scalar(length, bounds=(0, 1 - mass)).x
    return [[law.ppf(start), law.ppf(start + mass)]]


def on_a_grid(pdf, grid, mass):
    """The ends of the runs of the highest grid points, which together hold the mass."""
    values = pdf(grid[:, None])
    ranked = np.sort(values)[::-1]
    level = ranked[np.searchsorted(np.cumsum(ranked) * (grid[1] - grid[0]), mass)]
    inside = np.pad(values >= level, 1)
    return grid[np.minimum(np.flatnonzero(np.diff(inside)), len(grid) - 1)].reshape(
        -1, 2
    )


@pytest.mark.parametrize("mass", [0.1, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("kde", [KernelDensity, neighbors.KernelDensity])
def test_one_kernel_gives_the_normal_interval(kde, mass):
    density = kde(bandwidth=2).fit([[1e6]])
    found = highest_density_intervals(density, mass)
    assert_allclose(
        stats.norm.cdf(found, 1e6, 2), [[0.5 - mass / 2, 0.5 + mass / 2]], atol=1e-3
    )


@pytest.mark.parametrize("mass", [0.3, 0.8, 0.99])
def test_several_modes_agree_with_a_dense_grid(mass, rng):
    x = rng.normal(rng.choice([-4, 0, 5], 3000), rng.choice([0.4, 1], 3000))
    density = KorobovDensity().fit(x[:, None])
    expected = on_a_grid(density.pdf, np.linspace(-15, 15, 300_001), mass)
    assert_allclose(highest_density_intervals(density, mass), expected, atol=0.01)


@pytest.mark.slow_without_numba
def test_a_skewed_marginal_is_near_the_truth(rng):
    """The 95% quantile of 20,000 rows has a standard error of 0.05."""
    x = rng.gamma(3, size=20_000)
    density = KorobovDensity().fit(np.column_stack([x + rng.normal(size=len(x)), x]))
    ((low, high),) = highest_density_intervals(density, 0.9, feature=1)
    assert_allclose([[low, high]], shortest_interval(stats.gamma(3), 0.9), atol=0.2)
    assert density.integrate_box({1: low}, {1: high}) == pytest.approx(0.9, abs=0.005)


def test_an_interval_starts_at_a_bound(rng):
    density = KorobovDensity(bounds=(0, np.inf)).fit(rng.exponential(size=(5000, 1)))
    ((low, high),) = highest_density_intervals(density, 0.9)
    assert low == 0 and high == pytest.approx(density.quantile(0.9), abs=0.02)


def test_an_interval_crosses_the_end_of_a_period(rng):
    angles = rng.normal(rng.choice([355, 180], (4000, 1), p=[0.7, 0.3]), 15) % 360
    density = KorobovDensity(periodic=True, bounds=(0, 360)).fit(angles)
    south, north = highest_density_intervals(density, 0.9)
    assert south[0] < 180 < south[1] and north[1] < 40 < 310 < north[0]
    assert density.integrate_box(*south) + density.integrate_box(
        *north
    ) == pytest.approx(0.9, abs=0.002)


def test_a_flat_density_gets_its_central_interval():
    density = neighbors.KernelDensity(kernel="tophat").fit([[5.0]])
    assert_allclose(highest_density_intervals(density, 0.5), [[4.5, 5.5]], atol=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pipeline_answers_in_the_units_that_go_in(sign, rng):
    """A normal fit to logarithms is a log-normal density, whose interval is not the
    exponential of the normal one."""
    X = rng.lognormal(0, 0.5, (500, 1))
    logs = FunctionTransformer(lambda x: sign * np.log(x), lambda z: np.exp(sign * z))
    pipeline = make_pipeline(logs, StandardScaler(), GaussianMixture()).fit(X)
    law = stats.lognorm(np.log(X).std(), scale=np.exp(np.log(X).mean()))
    found = highest_density_intervals(pipeline, 0.9)
    assert_allclose(found, shortest_interval(law, 0.9), atol=2e-3)


def test_a_search_over_a_pipeline_takes_a_name(rng):
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(rng.normal([0, 50], [1, 10], (300, 2)), columns=["a", "b"])
    pipeline = make_pipeline(StandardScaler(), KernelDensity())
    search = GridSearchCV(pipeline, {"kerneldensity__bandwidth": [0.4]}).fit(table)
    alone = KernelDensity(bandwidth=0.4 * table.b.std(ddof=0)).fit(table[["b"]])
    expected = highest_density_intervals(alone, 0.8)
    assert_allclose(highest_density_intervals(search, 0.8, "b"), expected, atol=0.02)


def test_a_number_beside_a_label_has_intervals_and_the_label_has_none(rng):
    pandas = pytest.importorskip("pandas")
    kinds = rng.choice(["low", "high"], 600)
    size = rng.normal(10 * (kinds == "high"))
    table = pandas.DataFrame({"kind": kinds, "size": size, "n": rng.poisson(2, 600)})
    density = KorobovDensity(discrete=["n"]).fit(table)
    found = highest_density_intervals(density, 0.9, "size")
    assert_allclose(found, [[-1.64, 1.64], [8.36, 11.64]], atol=0.5)
    with pytest.raises(ValueError, match="'kind' holds labels"):
        highest_density_intervals(density, 0.9, "kind")
    with pytest.raises(ValueError, match="'n' is discrete"):
        highest_density_intervals(density, 0.9, "n")


def test_bad_questions_name_their_cause(rng):
    X = rng.normal(size=(100, 2)) @ [[1, 1], [0, 1]]
    density = KernelDensity().fit(X)
    with pytest.raises(ValueError, match="feature must name one column"):
        highest_density_intervals(density, 0.9)
    with pytest.raises(ValueError, match="mass must be above 0"):
        highest_density_intervals(density, 90, 0)
    with pytest.raises(ValueError, match="not fitted"):
        highest_density_intervals(KernelDensity(), 0.9)
    with pytest.raises(TypeError, match="GaussianMixture has no marginal_pdf"):
        highest_density_intervals(GaussianMixture().fit(X), 0.9, 0)
    with pytest.raises(ValueError, match="The steps mix"):
        highest_density_intervals(make_pipeline(PCA(), KernelDensity()).fit(X), 0.9, 0)
    with pytest.raises(TypeError, match="score_samples and sample"):
        highest_density_intervals(StandardScaler().fit(X), 0.9, 0)


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
@pytest.mark.slow_without_numba
def test_a_kde_has_a_threshold_for_each_mass(kernel, rng):
    density = KernelDensity(kernel=kernel).fit(rng.normal(size=(200, 2)))
    scores = density.score_samples(density.sample(40_000, rng))
    thresholds = density.score_threshold([0.5, 0.95])
    assert_allclose(
        (scores[:, None] > thresholds).mean(axis=0), [0.5, 0.95], atol=0.015
    )
    assert density.score_threshold(1) == -np.inf
    with pytest.raises(ValueError, match="does not have mass 1"):
        KernelDensity(metric="manhattan").fit([[0, 0]]).score_threshold(0.5)


def test_the_threshold_of_one_gaussian_kernel_is_exact():
    """In two columns the mass above the level t is 1 − 2πt."""
    threshold = KernelDensity().fit([[0, 0]]).score_threshold(0.9)
    assert 1 - 2 * np.pi * np.exp(threshold) == pytest.approx(0.9, abs=0.007)
