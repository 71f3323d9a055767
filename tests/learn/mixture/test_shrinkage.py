"""The regressions of a single component, against direct formulas and other
libraries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats
from sklearn.covariance import EmpiricalCovariance, LedoitWolf
from sklearn.linear_model import LinearRegression, Ridge

from sklearn_kordens import KorobovDensity
from sklearn_kordens._learn.mixture import shrinkage

N_ROWS = 40


@pytest.fixture
def table(rng):
    """Centred columns, and the sums that regress each on those before it."""
    X = rng.normal(size=(N_ROWS, 6)) @ rng.normal(size=(6, 6))
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    gram, allowed = X.T @ X, np.tri(6, 5, -1, dtype=bool)
    crosses = gram[:, :5] * allowed
    return X, shrinkage._Sums(gram[:5, :5], crosses, np.diag(gram), allowed, N_ROWS)


def one_by_one(models):
    return [models._make(fields) for fields in zip(*models, strict=True)]


def test_one_factor_gives_every_columns_ridge_regression_and_evidence(table):
    X, sums = table
    models = one_by_one(shrinkage._ridges(sums, np.zeros(5, bool)))
    contrasts = linalg.null_space(np.ones((1, N_ROWS)))  # integrates the mean out
    for penalty, model in zip(N_ROWS * shrinkage._PENALTIES[:6], models, strict=False):
        for j in 1, 3, 5:
            ridge = Ridge(penalty).fit(X[:, :j], X[:, j])
            assert_allclose(model.slopes[j], np.pad(ridge.coef_, (0, 5 - j)), atol=1e-9)
            errors = ridge.predict(X[:, :j]) - X[:, j]
            assert model.residual[j] == pytest.approx(errors @ errors)
            squares = linalg.svdvals(X[:, :j]) ** 2
            assert model.edf[j] == pytest.approx(np.sum(squares / (squares + penalty)))

            # With σ integrated out, the column is Student's t of no degrees of freedom.
            features, y = contrasts.T @ X[:, :j], contrasts.T @ X[:, j]
            null = np.eye(N_ROWS - 1)
            logs = [
                stats.multivariate_t(shape=shape, df=1e-9).logpdf(y)
                for shape in (null + features @ features.T / penalty, null)
            ]
            assert model.log_marginal[j] == pytest.approx(logs[0] - logs[1], abs=1e-5)


def test_forward_selection_adds_the_best_feature_and_takes_the_best_g(table):
    X, sums = table
    y, chosen, g = X[:, 5], [], np.append(0, np.geomspace(1e-3, 1e12, 20_000))
    for k, model in enumerate(one_by_one(shrinkage._subsets(sums))[1:], 1):
        subsets = [[*chosen, a] for a in range(5) if a not in chosen]
        fits = [LinearRegression().fit(X[:, own], y) for own in subsets]
        shares = [
            fit.score(X[:, own], y) for fit, own in zip(fits, subsets, strict=True)
        ]
        best = np.argmax(shares)
        chosen = subsets[best]
        logs = (N_ROWS - 1 - k) * np.log1p(g)
        logs -= (N_ROWS - 1) * np.log1p(g * (1 - shares[best]))
        expected = logs.max() / 2 - np.log(special.comb(5, k))
        assert model.log_marginal[5] == pytest.approx(expected, abs=1e-4)
        factor = g[logs.argmax()] / (1 + g[logs.argmax()])
        assert_allclose(model.slopes[5, chosen], factor * fits[best].coef_, atol=2e-3)
        assert np.count_nonzero(model.slopes[5]) <= k


def leads(covariance, n_rows, rng):
    """Our lead on the better textbook covariance, in nats a column: a mean of three."""
    d, found = len(covariance), []
    for _ in range(3):
        X = rng.multivariate_normal(np.zeros(d), covariance, n_rows + 2000)
        train, test = np.split(X, [n_rows])
        peers = [LedoitWolf(), EmpiricalCovariance()][: 1 + (n_rows > d)]
        theirs = max(peer.fit(train).score(test) for peer in peers)
        found.append(KorobovDensity().fit(train).score(test) / len(test) - theirs)
    return np.mean(found) / d


@pytest.mark.parametrize(("n_rows", "d"), [(100, 10), (100, 50)])
@pytest.mark.slow_without_numba
def test_many_weak_relations_are_fitted_as_by_a_shrunk_covariance(n_rows, d, rng):
    root = rng.normal(size=(d, 2 * d))
    assert leads(root @ root.T / (2 * d), n_rows, rng) > -0.02


@pytest.mark.slow_without_numba
def test_a_few_strong_relations_are_fitted_better(rng):
    assert leads(linalg.toeplitz(0.7 ** np.arange(50)), 100, rng) > 0.03


def test_more_columns_than_rows_do_not_make_a_fit_too_sure(rng):
    """Least squares would fit the last column, a noisy sum of the rest, exactly."""
    X = rng.normal(size=(2040, 50))
    logs = stats.norm.logpdf(X[40:]).sum(axis=1)
    X[:, -1] += X[:, :-1].sum(axis=1)
    # To know nothing of the sum costs ½ log 50 = 2.0, and 100 parameters cost 1.3.
    assert np.mean(logs - KorobovDensity().fit(X[:40]).score_samples(X[40:])) < 5


@pytest.mark.slow_without_numba
def test_the_linear_estimate_does_not_learn_the_residuals_of_many_slopes(rng):
    """They are narrower on the training rows than on any others."""
    X = rng.normal(size=(1080, 50)) @ rng.normal(size=(50, 50))
    default, copula = (KorobovDensity(lam=lam).fit(X[:80]) for lam in ("auto", np.inf))
    assert np.mean(copula.score_samples(X[80:]) - default.score_samples(X[80:])) < 0.05
