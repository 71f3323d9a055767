"""warp="marginal", which makes the paper's estimator a copula; and lam=inf."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from sklearn_kordens import KorobovDensity, neg_l2_risk
from tests.tables import FIXED, fitted, product_rule, rule, table, whole_rule

KINDS = [("level", "level"), ("angle", "wait"), ("share", "debt")]


def log_normal(n_rows, rng):
    """Two correlated log-normal columns, and their log density."""
    normal = stats.multivariate_normal(cov=[[1, 0.7], [0.7, 1]])
    Z = normal.rvs(n_rows, rng)
    return np.exp(Z), normal.logpdf(Z) - Z.sum(axis=1)


@pytest.mark.slow_without_numba
def test_learns_the_dependence_of_unbounded_columns(rng):
    (train, _), (test, logs) = log_normal(3000, rng), log_normal(5000, rng)
    density = KorobovDensity(warp="marginal").fit(train)
    assert density.n_components_ == 1
    # The columns' mutual information is 0.34 nats.
    assert np.mean(logs - density.score_samples(test)) < 0.05


def test_an_infinite_lam_gives_the_product_of_the_marginals(rng):
    X = log_normal(1000, rng)[0]
    density = KorobovDensity(warp="marginal", lam=np.inf)
    parts = [clone(density).fit(x[:, None]).score_samples(x[:, None]) for x in X.T]
    assert_allclose(density.fit(X).score_samples(X), sum(parts), atol=1e-9)
    assert density.lam_ == np.inf and not density.coef_.any()


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("warp", [True, False, "marginal"])
def test_an_infinite_lam_is_the_limit_of_large_ones(warp, fit_intercept):
    X, columns_are = table(["angle", "share"], 500)
    given = FIXED | columns_are | {"warp": warp, "fit_intercept": fit_intercept}
    large, infinite = (
        KorobovDensity(**given | {"lam": lam}).fit(X) for lam in (1e30, np.inf)
    )
    assert_allclose(infinite.pdf(X), large.pdf(X), rtol=1e-9)
    assert_allclose(infinite.raw_pdf(X), large.raw_pdf(X), atol=1e-12)


@pytest.mark.parametrize("kinds", KINDS, ids=str)
def test_queries_agree_with_quadrature(kinds):
    density, X = fitted(*kinds, warp="marginal"), table(kinds, 300, seed=1)[0]
    assert np.isfinite(density.lam_)
    nodes, weights = whole_rule(kinds)
    values = density.pdf(nodes)
    # The tolerances are those that the manual states, at three standard errors.
    assert weights @ values == pytest.approx(1, abs=1e-3)
    norm = density.l2_risk(X) + 2 * density.pdf(X).mean()
    assert norm == pytest.approx(weights @ values**2, rel=2e-3)

    line, lengths = rule(kinds[1], 2000)
    marginal = lengths @ density.pdf(np.column_stack([0 * line + X[0, 0], line]))
    assert density.marginal_pdf(X[:1, :1], features=0) == pytest.approx(marginal, 6e-3)
    conditional = density.conditional_pdf(X[:1], given=0)
    assert conditional == pytest.approx(density.pdf(X[:1]) / marginal, 6e-3)

    median = density.quantile(0.5, 1)
    half, weights = product_rule(
        [rule(kinds[0], 300), rule(kinds[1], 300, high=median)]
    )
    assert weights @ density.pdf(half) == pytest.approx(0.5, abs=6e-3)
    assert density.integrate_box({}, {1: median}) == pytest.approx(0.5, abs=6e-3)
    draws = density.sample(10_000, random_state=0)
    assert np.mean(draws[:, 1] < median) == pytest.approx(0.5, abs=0.02)


@pytest.mark.slow_without_numba
def test_gaps_in_a_query_are_filled_from_the_copula(rng):
    X = log_normal(3000, rng)[0]
    density = KorobovDensity(warp="marginal").fit(X)
    rows = np.array([[np.e, np.nan], [1 / np.e, np.nan]])
    assert_allclose(np.log(density.impute(rows)[:, 1]), [0.7, -0.7], atol=0.15)
    assert_allclose(density.pdf(rows), density.marginal_pdf(rows[:, :1], features=0))
    draws = density.sample(2000, random_state=0, given={0: np.e})
    assert np.median(np.log(draws[:, 1])) == pytest.approx(0.7, abs=0.15)


@pytest.mark.slow_without_numba
def test_rounded_and_tied_columns_keep_their_dependence(rng):
    Z = rng.normal(size=(4000, 1)) + rng.normal(size=(4000, 2)) / 2
    X = np.column_stack([Z[:, 0].round(), np.maximum(Z[:, 1], 0)])
    fits = [
        KorobovDensity(warp="marginal", lam=v).fit(X[:2000]) for v in ("auto", np.inf)
    ]
    assert (fits[0].score(X[2000:]) - fits[1].score(X[2000:])) / 2000 > 0.2


@pytest.mark.slow_without_numba
def test_a_search_matters_and_shares_its_reference(rng, tmp_path):
    (train, _), (test, _) = log_normal(900, rng), log_normal(5000, rng)
    grid = {"lam": [0.01, np.inf], "alpha": [2, 4], "n_lattice": [3, 127]}
    density = KorobovDensity(warp="marginal")
    KorobovDensity(memory=tmp_path).fit(train)  # another reference for the same rows
    shared, plain = (
        GridSearchCV(d, grid, scoring=neg_l2_risk, cv=3).fit(train)
        for d in (clone(density).set_params(memory=tmp_path), density)
    )
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (shared, plain)))
    assert_allclose(shared.score_samples(test), plain.score_samples(test))
    worst = density.set_params(lam=np.inf).fit(train)
    assert np.mean(plain.score_samples(test) - worst.score_samples(test)) > 0.2


@pytest.mark.slow_without_numba
def test_a_stream_is_saved_and_carries_on(rng):
    X = log_normal(1500, rng)[0]
    stream = KorobovDensity(warp="marginal").partial_fit(X[:10]).partial_fit(X[10:700])
    stream = pickle.loads(pickle.dumps(stream)).partial_fit(X[700:])
    assert_array_equal(stream.pdf(X), KorobovDensity(warp="marginal").fit(X).pdf(X))


@pytest.mark.slow_without_numba
def test_dask_rows_give_the_same_fit(rng):
    da = pytest.importorskip("dask.array")
    X = log_normal(3000, rng)[0]
    rows = da.from_array(X, chunks=(700, 2))
    fits = [KorobovDensity(warp="marginal").fit(given) for given in (X, rows)]
    assert_allclose(fits[1].score_samples(rows).compute(), fits[0].score_samples(X))


@pytest.mark.parametrize(
    ("parameters", "gap", "message"),
    [
        ({}, np.nan, "NaN.*warp=True"),
        ({"categorical": [0]}, 0, "warp='marginal' needs continuous columns"),
        ({"discrete": [0]}, 0, "warp='marginal' needs continuous columns"),
        ({"bandwidth": 1}, 0, "Give only one"),
        ({"warp": "copula"}, 0, "or 'marginal'"),
        ({"lam": -np.inf}, 0, "lam must be"),
    ],
)
def test_what_it_cannot_take_is_named(parameters, gap, message, rng):
    X = rng.integers(3, size=(50, 2)).astype(float)
    X[0, 1] = gap
    with pytest.raises(ValueError, match=message):
        KorobovDensity(**{"warp": "marginal"} | parameters).fit(X)
