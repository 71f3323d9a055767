"""The estimate improves with the rows, whatever their order, weights and dependence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from sklearn_kordens import KorobovDensity
from sklearn_kordens._learn import fitting
from sklearn_kordens._learn.kernel import linear
from tests.tables import FIXED, ring, table


def chain(n_rows, n_columns, rng):
    """Each column is a sine of the one before, plus noise. Rows, and log densities."""
    X = rng.normal(size=(n_rows, n_columns))
    logs = stats.norm.logpdf(X).sum(axis=1) - (n_columns - 1) * np.log(0.5)
    for j in range(1, n_columns):
        X[:, j] = X[:, j] / 2 + 2 * np.sin(1.7 * X[:, j - 1])
    return X, logs


def divergence(density, X, logs):
    return np.mean(logs - density.score_samples(X))


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]])
@pytest.mark.slow_without_numba
def test_curves_are_found_in_any_order_of_columns(order, rng):
    (train, _), (test, logs) = chain(3000, 4, rng), chain(5000, 4, rng)
    # Three curves of about 12 parameters, at half a nat each, cost 0.006. Linear pieces
    # alone lose 0.2.
    assert (
        divergence(KorobovDensity().fit(train[:, order]), test[:, order], logs) < 0.03
    )


@pytest.mark.slow_without_numba
def test_a_product_of_columns_is_found(rng):
    X = rng.normal(size=(8000, 3))
    logs = stats.norm.logpdf(X).sum(axis=1) - np.log(0.3)
    X[:, 0] = 0.3 * X[:, 0] + X[:, 1] * X[:, 2]
    assert divergence(KorobovDensity().fit(X[:4000]), X[4000:], logs[4000:]) < 0.03


@pytest.mark.slow_without_numba
def test_more_rows_give_a_better_fit(rng):
    test = ring(20_000, rng)
    fits = [KorobovDensity().fit(ring(n, rng)[0]) for n in (500, 10_000)]
    assert divergence(fits[1], *test) < divergence(fits[0], *test) / 4


@pytest.mark.slow_without_numba
def test_the_far_rows_of_a_heavy_tail_keep_their_density(rng):
    """The parts' total needs linear transforms, and their tails reach 50 deviations."""
    parts = rng.standard_t(1.5, (4000, 2))
    X = np.column_stack([parts, rng.normal(parts.sum(axis=1), 0.1)])
    X[0] = np.abs(parts).max() * np.array([10, 0, 10])
    far = X[:1] * [[0.8], [1.2]]
    truth = stats.t(1.5).logpdf(far[:, :2]).sum(axis=1) + stats.norm(0, 0.1).logpdf(0)
    assert (KorobovDensity().fit(X).score_samples(far) > truth - 20).all()


def four_clusters():
    """A function that draws rows, some test rows, and their true log densities."""
    rng = np.random.default_rng(2)
    roots, means = rng.normal(size=(4, 2, 4)) / 2, 2.5 * rng.normal(size=(4, 2))
    laws = list(map(stats.multivariate_normal, means, roots @ roots.swapaxes(1, 2)))

    def draw(n_rows, rng):
        sizes = zip(laws, rng.multinomial(n_rows, [0.25] * 4), strict=True)
        return rng.permutation(np.vstack([law.rvs(n, rng) for law, n in sizes]))

    test = draw(5000, rng)
    logs = np.log(np.mean([law.pdf(test) for law in laws], axis=0))
    return draw, test, logs


@pytest.mark.slow_without_numba
def test_four_clusters_are_found_in_every_sample():
    draw, test, logs = four_clusters()
    for seed in range(8):
        density = KorobovDensity().fit(draw(1000, np.random.default_rng([1000, seed])))
        # The 23 parameters cost 0.012 nats on average.
        assert divergence(density, test, logs) < 0.05


@pytest.mark.slow_without_numba
def test_concentric_rings_are_found_though_the_first_splits_gain_little(rng):
    """A fit that stops at two components is about 0.7 nats from the truth."""

    def draw(n_rows):
        radii = rng.choice([1, 2.5], n_rows) * rng.normal(1, 0.1, n_rows)
        angles = rng.uniform(0, 2 * np.pi, n_rows)
        X = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        of_radius = np.mean([stats.norm(r, r / 10).pdf(radii) for r in (1, 2.5)], 0)
        return X, np.log(of_radius / (2 * np.pi * radii))

    test = draw(5000)
    errors = [divergence(KorobovDensity().fit(draw(1000)[0]), *test) for _ in range(12)]
    assert np.mean(errors) < 0.25


@pytest.mark.usefixtures("mixture_wins")
@pytest.mark.slow_without_numba
def test_rows_beyond_the_sample_teach_the_mixture(rng, monkeypatch):
    """The sample alone would do no better than as many rows. The passes divide a single
    fit's error by 2 to 12, since few held-out rows set the stack's weights."""
    monkeypatch.setattr(fitting, "_MAX_MIXTURE_ROWS", 4200)
    test, errors = ring(20_000, rng), []
    for _ in range(3):
        X = ring(60_000, rng)[0]
        X = X[np.argsort(X[:, 0])]
        fits = (KorobovDensity(lam=1e30).fit(rows) for rows in (X[::14], X))
        errors.append([divergence(fit, *test) for fit in fits])
    few, many = np.mean(errors, axis=0)
    assert many < few / 2


@pytest.mark.slow_without_numba
def test_incomplete_rows_beyond_the_sample_teach_too(rng, monkeypatch):
    """With several sizes, the noise of their stacking weights would rule the error: the
    sample's few held-out rows set those, however many rows there are."""
    monkeypatch.setattr(fitting, "_MAX_MIXTURE_ROWS", 2000)
    truth = stats.multivariate_normal(cov=0.5 + 0.5 * np.eye(6))
    test, errors = truth.rvs(100_000, rng), []
    for _ in range(3):  # a single fit's error varies by a factor of two or more
        X = truth.rvs(40_000, rng)
        X[rng.random(X.shape) < 0.1] = np.nan
        density = KorobovDensity(lam=np.inf, max_components=1)
        fits = (density.fit(rows) for rows in (X[:2000], X))
        errors.append([divergence(fit, test, truth.logpdf(test)) for fit in fits])
    few, many = np.mean(errors, axis=0)
    assert many < few / 2


@pytest.mark.slow_without_numba
def test_rows_that_the_kernels_choices_skip_are_in_its_sums(rng, monkeypatch):
    X, density = ring(3000, rng)[0], KorobovDensity(**FIXED)
    expected = density.fit(X).raw_pdf(X)
    monkeypatch.setattr(linear, "_MAX_KERNEL_ROWS", 1000)
    assert_allclose(density.fit(X).raw_pdf(X), expected, rtol=1e-9)


@pytest.mark.slow_without_numba
def test_one_row_less_changes_little():
    X, columns_are = table(["angle", "wait", "level"], 1500)
    queries = table(["angle", "wait", "level"], 500, seed=1)[0]
    scores = [
        KorobovDensity(**columns_are).fit(rows).score_samples(queries)
        for rows in (X, X[1:], X[:-1])
    ]
    assert np.abs(scores[1:] - scores[0]).mean() < 0.02


def test_a_far_origin_moves_nothing():
    X, _ = table(["level", "wait", "level"], 1000)
    expected = KorobovDensity().fit(X).score_samples(X) - np.log(8.5)
    X = X * [1, 8.5, 1] + [1e6, 0, -3e5]
    assert_allclose(KorobovDensity().fit(X).score_samples(X), expected, atol=1e-5)


def test_groups_keep_a_chain_from_being_learnt_by_heart(rng):
    noise = rng.normal(size=(6000, 5)) * np.sqrt(1 - 0.98**2)
    X = signal.lfilter([1], [1, -0.98], noise, axis=0)[1000:]
    density = KorobovDensity().fit(X, groups=np.arange(5000) // 250)
    inside = density.score_samples(
        rng.normal(size=(5000, 5))
    ) > density.score_threshold(0.95)
    assert inside.mean() > 0.85


def test_groups_may_have_any_labels_and_are_checked(rng):
    X, groups = rng.normal(size=(300, 2)), np.arange(300) // 10
    for same in groups.astype(float), list(groups):
        fits = [KorobovDensity().fit(X, groups=g) for g in (groups, same)]
        assert fits[0].score(X) == fits[1].score(X)
    assert np.isfinite(KorobovDensity().fit(X, groups=groups.astype(str)).score(X))
    with pytest.raises(ValueError, match="one group for each row"):
        KorobovDensity().fit(X, groups=groups[1:])
    with pytest.raises(ValueError, match="groups has missing values"):
        KorobovDensity().fit(X, groups=np.where(groups, groups, np.nan))
    with pytest.warns(UserWarning, match="one group"):
        KorobovDensity().fit(X, groups=groups * 0)


@pytest.mark.slow_without_numba
def test_noise_columns_cost_little_beside_many_clusters(rng):
    centres = rng.uniform(-15, 15, (30, 2))
    X = rng.normal(size=(9000, 128))
    X[:, :2] = X[:, :2] / 2 + centres[rng.integers(30, size=len(X))]
    train, test = np.split(X, [6000])
    clean = KorobovDensity().fit(train[:, :2]).score_samples(test[:, :2])
    logs = clean + stats.norm.logpdf(test[:, 2:]).sum(axis=1)
    assert divergence(KorobovDensity().fit(train), test, logs) < 0.1


@pytest.mark.parametrize("n_columns", [1, 2])
@pytest.mark.slow_without_numba
def test_a_few_effective_rows_do_as_well_as_scipys_kde(n_columns, rng):
    """Importance weights from a wide proposal, whose effective size is 7 to 10. A
    sample that happens to be narrow costs a nat, so the mean lead is too noisy to test
    against 0. The median of 200 has a standard error of 0.007."""
    test, leads = rng.normal(size=(2000, n_columns)), []
    spread = {1: 50, 2: 8}[n_columns]
    while len(leads) < 200:
        X = rng.normal(size=(300, n_columns)) * spread
        weights = np.exp((X**2).sum(axis=1) * (1 / spread**2 - 1) / 2) + 1e-300
        if 7 <= weights.sum() ** 2 / (weights @ weights) <= 10:
            ours = KorobovDensity().fit(X, sample_weight=weights).score_samples(test)
            leads.append(
                np.mean(ours - stats.gaussian_kde(X.T, weights=weights).logpdf(test.T))
            )
    assert np.median(leads) > 0 and np.mean(leads) > -0.1
