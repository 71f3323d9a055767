"""What the default fit chooses, judged against known densities."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from sklearn_kordens import KorobovDensity
from sklearn_kordens._learn.kernel import linear
from sklearn_kordens._learn.selection import columns
from sklearn_kordens.datasets import PaperDensity, VonMisesMixture
from tests.tables import FIXED, table

TORUS = {"periodic": True, "bounds": (0, 1)}


@pytest.mark.slow_without_numba
def test_beats_the_best_kde_on_a_curved_density(rng):
    x, noise = rng.normal(size=(2, 3000))
    train, test = np.split(np.column_stack([x, x**2 + noise / 2]), [1500])
    kdes = [
        stats.gaussian_kde(train.T, factor) for factor in np.geomspace(0.05, 0.6, 8)
    ]
    best = max(kde.logpdf(test.T).mean() for kde in kdes)
    assert KorobovDensity().fit(train).score_samples(test).mean() > best


@pytest.mark.parametrize("d", [6, 15])
@pytest.mark.slow_without_numba
def test_beats_hindsight_on_the_papers_density(d, rng):
    truth, points = PaperDensity(d), rng.random((4000, d))
    fits = (KorobovDensity(**TORUS).fit(truth.sample(10**5, seed)) for seed in range(2))
    assert np.mean([(fit.pdf(points) - truth.pdf(points)) ** 2 for fit in fits]) < 1e-4


@pytest.mark.parametrize("warp", [True, False])
@pytest.mark.slow_without_numba
def test_noise_columns_get_little_weight_and_cost_little(warp, rng):
    X = np.hstack([VonMisesMixture(2).sample(6000, rng), rng.random((6000, 4))])
    train, test = np.split(X, 2)
    density = KorobovDensity(warp=warp, **TORUS).fit(train)
    if density._model.warp.dependent.any():
        assert density.lam_ == np.inf  # the mixture leaves nothing to fit
    else:
        assert density.gamma_[2:].max() < density.gamma_[:2].min() / 10
    clean = KorobovDensity(warp=warp, **TORUS).fit(train[:, :2])
    assert (clean.score(test[:, :2]) - density.score(test)) / len(test) < 0.05


@pytest.mark.slow_without_numba
def test_the_lattice_grows_while_it_pays(rng):
    def size(X):
        return KorobovDensity(warp=False, **TORUS).fit(X).n_lattice_

    peaked = VonMisesMixture(2, concentration=30).sample(5000, rng)
    assert size(peaked[:100]) < size(peaked)
    assert size(rng.random((5000, 2))) < size(peaked)


@pytest.mark.parametrize("warp", [True, False])
def test_a_ripple_too_fine_for_the_first_lattice_is_found(warp, rng):
    x = rng.random(9000)
    X = x[2 * rng.random(9000) < 1 + np.cos(80 * np.pi * x), None]
    density = KorobovDensity(warp=warp, **TORUS).fit(X[:2000])
    # The truth scores 1 − log 2 = 0.31, and the uniform density 0.
    assert density.score_samples(X[2000:]).mean() > 0.2


@pytest.mark.parametrize(("lam", "searches"), [("auto", 0), (np.inf, 0), (1e-3, 1)])
def test_no_kernel_is_sought_that_would_be_dropped(lam, searches, rng):
    X = VonMisesMixture(2, concentration=30).sample(900, rng)
    with mock.patch.object(linear, "start_search", wraps=linear.start_search) as spy:
        density = KorobovDensity(lam=lam, **TORUS).fit(X)
    assert density.n_components_ > 1 and spy.call_count == searches
    assert np.isinf(density.lam_) == (not searches)


@pytest.mark.parametrize("name", FIXED)
@pytest.mark.filterwarnings("ignore:.* had no effect")
def test_any_setting_may_be_fixed(name):
    X, columns_are = table(["angle", "level"], 300)
    density = KorobovDensity(**columns_are, **{name: FIXED[name]}).fit(X)
    assert_array_equal(getattr(density, f"{name}_"), FIXED[name])


def test_sorted_rows_give_the_same_model():
    X, columns_are = table(["angle", "level"], 800)
    X = X.round()
    fits = [
        KorobovDensity(**columns_are).fit(rows) for rows in (X, X[X[:, 1].argsort()])
    ]
    assert_allclose(*(fit.score_samples(X) for fit in fits), atol=1e-9)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.slow_without_numba
def test_the_sample_of_large_sorted_data_is_fair(weighted, rng):
    X = np.sort(rng.normal(size=(300_000, 1)), axis=0)
    weights = np.exp(X[:, 0]) if weighted else None  # tilts the mean to 1
    density = KorobovDensity().fit(X, sample_weight=weights)
    grid = np.linspace(-1.5, 2, 8)
    assert_allclose(
        density.pdf(grid[:, None]), stats.norm.pdf(grid, weighted), rtol=0.05
    )


@pytest.mark.slow_without_numba
def test_a_hundred_columns(rng):
    X = rng.normal(size=(1500, 100))
    X[:, 1:10] += X[:, :1]
    train, test = np.split(X, [1000])
    truth = stats.norm.logpdf(
        test - np.isin(range(100), range(1, 10)) * test[:, :1]
    ).sum(1)
    density = KorobovDensity().fit(train)
    # About 210 parameters, at half a nat each, over 1,000 rows: 0.1 nats a row.
    assert np.mean(truth - density.score_samples(test)) < 0.3
    assert density.sample(3, random_state=0).shape == (3, 100)


def test_past_the_most_columns_the_dependent_ones_get_the_mixture(rng, monkeypatch):
    monkeypatch.setattr(columns, "MAX_COLUMNS", 4)
    X = rng.normal(size=(300, 12))
    X[:, 11] += X[:, 7]
    draws = KorobovDensity().fit(X).sample(2000, random_state=0)
    assert np.corrcoef(draws[:, [7, 11]].T)[0, 1] == pytest.approx(0.5**0.5, abs=0.12)


@pytest.mark.slow_without_numba
def test_a_single_component_is_a_copula_that_the_estimate_corrects(rng):
    """Two correlated columns, whose dependence no normal distribution has."""
    x, noise = rng.normal(size=(2, 6000))
    train, test = np.split(np.column_stack([x, x + noise * np.exp(x / 2) / 3]), [2000])
    corrected, alone, marginal = (
        KorobovDensity(**own).fit(train)
        for own in (
            {"max_components": 1},
            {"max_components": 1, "lam": np.inf},
            {"warp": "marginal"},
        )
    )
    assert corrected.n_components_ == 1 and np.isfinite(corrected.lam_)
    assert corrected.score(test) > alone.score(test) + 0.05 * len(test)
    assert corrected.score(test) > marginal.score(test)


def test_a_single_component_that_is_chosen_gets_the_estimate_too(rng):
    """A ripple, along a column on which another depends."""
    x = rng.random(16_000)
    heights = 1 + 0.9 * np.cos(2 * np.pi * 150 * x)
    x = x[rng.uniform(0, 1.9, len(x)) < heights]
    X = np.column_stack([x, np.sin(2 * np.pi * x) + rng.normal(size=len(x))])
    density = KorobovDensity(periodic=[0], bounds={0: (0, 1)})
    alone = clone(density).set_params(lam=np.inf).fit(X[:2000])
    assert density.fit(X[:2000]).n_components_ <= 5
    assert density.score(X[2000:]) > alone.score(X[2000:]) + 0.05 * len(X[2000:])


def test_a_single_component_finds_the_slope_of_a_column_with_one_bound(rng):
    """Its marginal is half-normal, which is a fixed point of EM."""
    x, noise = rng.normal(size=(2, 1000))
    y = stats.halfnorm.ppf(stats.norm.cdf(0.8 * x + 0.6 * noise))
    density = KorobovDensity(bounds={1: (0, np.inf)}, max_components=1, lam=np.inf)
    draws = density.fit(np.column_stack([x, y])).sample(2000, random_state=0)
    assert stats.spearmanr(draws)[0] > 0.6


@pytest.mark.slow_without_numba
def test_threads_do_not_change_the_fit():
    X, columns_are = table(["angle", "wait"], 8000)
    one, two = (KorobovDensity(n_jobs=n, **columns_are).fit(X) for n in (1, 2))
    assert_array_equal(one.score_samples(X), two.score_samples(X))


def test_verbose_shows_progress(capsys):
    X, _ = table(["level"], 200)
    KorobovDensity().fit(X)
    assert not capsys.readouterr().out
    KorobovDensity(verbose=1).fit(X)
    printed = capsys.readouterr().out
    assert all(step in printed for step in ("warp:", "kernel:", "done:"))
