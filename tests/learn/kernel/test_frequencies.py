"""Learned frequencies, and the choice between the linear estimate and the mixture."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens import KorobovDensity
from sklearn_kordens.mise import mise, mise_path
from tests.tables import ripple

TORUS = {"periodic": True, "bounds": (0, 1)}
FREQUENCIES = [
    (7, 7),
    (23, -9),
    (365,),
    (3, 2),
    (1, 1, 1, 0, 0, 0),
    (2, -1, 3, 0, 0, 0),
    (1, -1, 1, -1, 0, 0, 0, 0),
]


def divergence(density, X, logs):
    return np.mean(logs - density.score_samples(X))


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("frequency", FREQUENCIES, ids=str)
@pytest.mark.slow_without_numba
def test_one_wave_is_found(frequency, periodic, rng):
    density = KorobovDensity(periodic=periodic, bounds=(0, 1))
    density.fit(ripple(frequency, 2000, rng)[0])
    # A bounded column counts half cycles.
    assert_array_equal(density.frequencies_[0], np.multiply(frequency, 2 - periodic))
    assert divergence(density, *ripple(frequency, 10_000, rng)) < 0.02


@pytest.mark.parametrize("warp", [False, "marginal"])
def test_waves_are_found_under_any_warp_but_only_for_automatic_weights(warp, rng):
    X, density = ripple((23, -9), 2000, rng)[0], KorobovDensity(warp=warp, **TORUS)
    assert density.fit(X).frequencies_.tolist() == [[23, -9]]
    assert density.set_params(lam=np.inf).fit(X).frequencies_.shape == (0, 2)
    assert density.set_params(lam=1, gamma=1).fit(X).frequencies_.shape == (0, 2)


def test_a_product_of_cosines_keeps_its_mirrored_axes(rng):
    X = rng.random((12_000, 2))
    logs = np.log1p(0.9 * np.cos(np.pi * X * [31, 5]).prod(axis=1))
    kept = rng.uniform(0, 1.9, len(X)) < np.exp(logs)
    density = KorobovDensity(bounds=(0, 1)).fit(X[kept][:2000])
    assert density.frequencies_.tolist() == [[31, 5]]
    assert divergence(density, X[kept][2000:], logs[kept][2000:]) < 0.01


@pytest.mark.slow_without_numba
def test_sums_of_waves_are_found_and_kept_in_modes_of_their_own(rng):
    parts = [ripple(h, 15_000, rng) for h in ((1, 2, 1), (3, -1, 1))]
    X, logs = np.hstack([part[0] for part in parts]), parts[0][1] + parts[1][1]
    density = KorobovDensity(**TORUS).fit(X[:5000])
    found = density.frequencies_
    assert {(1, 2, 1, 3, -1, 1), (1, 2, 1, -3, 1, -1)} <= set(map(tuple, found))
    modes = np.vstack([found, -found]) @ density.generating_vector_ % density.n_lattice_
    assert len({0, *modes}) == 2 * len(found) + 1
    assert divergence(density, X[5000:], logs[5000:]) < 0.02


def test_a_wave_on_a_slope_is_not_bent_by_the_marginal(rng):
    x = rng.vonmises(0, 1, 30_000) / (2 * np.pi) % 1
    heights = 1 + 0.9 * np.cos(2 * np.pi * 200 * x)
    logs = np.log(2 * np.pi * heights) + stats.vonmises.logpdf(2 * np.pi * x, 1)
    kept = rng.uniform(0, 1.9, len(x)) < heights
    X, logs = x[kept, None], logs[kept]
    density = KorobovDensity(**TORUS).fit(X[:3000])
    assert divergence(density, X[3000:], logs[3000:]) < 0.02


@pytest.mark.parametrize("with_label", [False, True])
@pytest.mark.parametrize("frequency", [(23, -9), (2, 1), (1, 1, 1)], ids=str)
@pytest.mark.slow_without_numba
def test_a_wave_is_found_beside_a_mixture(frequency, with_label, rng):
    (waves, logs), others = ripple(frequency, 7000, rng), rng.normal(size=(7000, 2))
    others[:, 1] = others[:, 0] ** 2 + others[:, 1] / 4
    if with_label:
        others = np.column_stack([others[:, 0] > rng.normal(size=7000), others])
    labels, own = [0] * with_label, others.shape[1] + np.arange(len(frequency))
    alone = KorobovDensity(categorical=labels).fit(others[:2000])
    X, bounds = np.hstack([others, waves]), dict.fromkeys(own.tolist(), (0, 1))
    density = KorobovDensity(categorical=labels, periodic=own, bounds=bounds)
    density.fit(X[:2000])
    assert density.n_components_ > 1
    assert_array_equal(density.frequencies_[0, own], frequency)
    # The two mixtures have other folds, which moves their scores by about 0.01.
    expected = logs[2000:] + alone.score_samples(others[2000:])
    assert divergence(density, X[2000:], expected) < 0.04


@pytest.mark.parametrize("periodic", [True, False])
def test_noise_has_no_frequencies(periodic, rng):
    density = KorobovDensity(periodic=periodic, bounds=(0, 1), warp=False, n_lattice=31)
    fits = (density.fit(rng.random((300, d))) for d in [1, 2, 3, 5, 8] * 4)
    assert sum(len(fit.frequencies_) > 0 for fit in fits) <= 1


@pytest.mark.parametrize(
    ("n_rows", "n_columns", "n_values"), [(60, 1, 360), (2000, 1, 10**4), (5000, 2, 3)]
)
def test_rounding_is_no_wave(n_rows, n_columns, n_values, rng):
    """Neither where it goes unnoticed, nor where it is spread out again."""
    X = rng.integers(n_values, size=(n_rows, n_columns)) + 0.5
    density = KorobovDensity(periodic=True, bounds=(0, n_values), warp=False).fit(X)
    assert not len(density.frequencies_)


@pytest.mark.slow_without_numba
def test_a_narrow_cluster_is_no_wave(rng):
    X = rng.random((2000, 2))
    X[:70] = rng.normal(0.3, 1e-4, (70, 2))
    assert len(KorobovDensity(warp=False, **TORUS).fit(X).frequencies_) <= 1


def test_the_rows_of_a_group_do_not_make_a_wave(rng):
    groups = np.arange(3000) // 30
    X = (rng.random((100, 2))[groups] + rng.normal(0, 0.03, (3000, 2))) % 1
    density = KorobovDensity(warp=False, **TORUS)
    assert len(density.fit(X).frequencies_) > 0
    assert len(density.fit(X, groups=groups).frequencies_) == 0


@pytest.mark.parametrize("frequency", [(1, 1, 1, 0), (3, 2)], ids=str)
@pytest.mark.slow_without_numba
def test_a_wave_beats_a_mixture_that_can_follow_it(frequency, rng):
    density = KorobovDensity(**TORUS).fit(ripple(frequency, 20_000, rng)[0])
    assert density.n_components_ == 0


@pytest.mark.slow_without_numba
def test_a_thin_ridge_in_three_columns_gets_a_mixture(rng):
    """No pair of them shows any dependence, and the waves are too many."""
    b, c, e, a, z = rng.normal(size=(5, 5000))
    X = np.column_stack([b, c, np.sign(b * c) * np.abs(e), a, a + z])
    draws = KorobovDensity().fit(X).sample(5000, random_state=0)
    assert np.mean(draws[:, :3].prod(axis=1) > 0) > 0.88


@pytest.mark.parametrize("periodic", [True, False])
def test_queries_follow_the_waves(periodic, rng):
    X = ripple((7, 3), 3000, rng)[0]
    density = KorobovDensity(periodic=periodic, bounds=(0, 1)).fit(X)
    grid = np.dstack(np.meshgrid(*[(np.arange(200) + 0.5) / 200] * 2)).reshape(-1, 2)
    values = density.pdf(grid)
    assert values.mean() == pytest.approx(1, abs=1e-3)
    assert density.l2_risk(X) == pytest.approx(
        np.mean(values**2) - 2 * density.pdf(X).mean(), abs=2e-3
    )
    assert_array_equal(density.pdf(grid[:1]), values[:1])
    wave = np.cos(2 * np.pi * np.vstack([density.sample(20_000, 0), grid]) @ [7, 3])
    # The mean of 20,000 such cosines has a standard error of 0.004.
    expected = np.mean(wave[20_000:] * values)
    assert wave[:20_000].mean() == pytest.approx(expected, abs=0.016)


def test_a_stream_adds_its_rows_to_the_waves(rng):
    X, logs = ripple((23, -9), 7300, rng)
    density = KorobovDensity(**TORUS).partial_fit(X[:2000])
    before = density.coef_
    density.partial_fit(X[2000:2300])
    assert not np.allclose(density.coef_, before)
    assert divergence(density, X[2300:], logs[2300:]) < 0.02


class Ripple:
    n_features, bounds = 2, (0, 1)

    def pdf(self, X):
        return 1 + 0.9 * np.cos(2 * np.pi * X @ [7, 3])

    def sample(self, n_samples, random_state=None):
        return ripple((7, 3), n_samples, np.random.default_rng(random_state))[0]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_mise_sees_the_waves():
    density = KorobovDensity(warp=False, n_lattice=61, **TORUS)
    result = mise(density, Ripple(), 2000, max_replications=4, random_state=0)
    assert result.mise < 0.02  # that of the uniform density is 0.405


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_path_of_lams_needs_no_finite_lam_to_start_from():
    results = mise_path(
        KorobovDensity(lam=np.inf, **TORUS),
        Ripple(),
        2000,
        lams=[1, 1e9],
        max_replications=4,
        random_state=0,
    )
    assert_allclose([result.mise for result in results], [0, 0.405], atol=0.03)
