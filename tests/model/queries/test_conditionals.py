"""Marginals, conditionals, quantiles and regions: a normal law, and quadrature."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens import KorobovDensity
from tests.tables import fitted, product_rule, rule, table

MEAN = np.arange(8.0) * 3
COVARIANCE = (-0.8) ** np.abs(np.subtract.outer(range(8), range(8))) * np.outer(
    *[1 + np.arange(8) / 4] * 2
)
ROUGH = {"lam": 3e-4, "alpha": 4, "gamma": 1, "n_lattice": 101}
each_fit = pytest.mark.parametrize(
    ("kinds", "parameters"),
    [
        (("angle", "share", "level"), {}),
        (("wait", "angle", "debt"), {}),
        (("level", "angle"), ROUGH),
        (("share", "angle"), {"warp": False}),
    ],
    ids=str,
)


@cache
def normal():
    """A fit to 40,000 rows, whose moments are within about 1% of a deviation."""
    return KorobovDensity().fit(
        np.random.default_rng(0).multivariate_normal(MEAN, COVARIANCE, 40_000)
    )


def conditional(given):
    known, rest = list(given), [j for j in range(8) if j not in given]
    gain = np.linalg.solve(
        COVARIANCE[np.ix_(known, known)], COVARIANCE[np.ix_(known, rest)]
    ).T
    mean = MEAN[rest] + gain @ (list(given.values()) - MEAN[known])
    return (
        rest,
        mean,
        COVARIANCE[np.ix_(rest, rest)] - gain @ COVARIANCE[np.ix_(known, rest)],
    )


@pytest.mark.parametrize("features", [[7], [0], [5, 2], [6, 0, 7, 3]], ids=str)
@pytest.mark.slow_without_numba
def test_marginals_and_conditionals_of_a_normal(features, rng):
    X = MEAN + (rng.multivariate_normal(MEAN, COVARIANCE, 20) - MEAN) / 2
    law = stats.multivariate_normal(
        MEAN[features], COVARIANCE[np.ix_(features, features)]
    )
    assert_allclose(
        normal().marginal_pdf(X[:, features], features),
        law.pdf(X[:, features]),
        rtol=0.04,
    )
    expected = stats.multivariate_normal(MEAN, COVARIANCE).pdf(X) / law.pdf(
        X[:, features]
    )
    assert_allclose(normal().conditional_pdf(X, features), expected, rtol=0.06)


@pytest.mark.parametrize("given", [{7: 24.0}, {6: 16.0, 1: 4.0, 3: 9.5}], ids=str)
@pytest.mark.slow_without_numba
def test_conditional_draws_and_quantiles_of_a_normal(given):
    rest, mean, covariance = conditional(given)
    draws = normal().sample(20_000, 0, given=given)
    assert_array_equal(draws[:, list(given)], [list(given.values())] * 20_000)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws[:, rest] - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.04)
    assert_allclose(np.cov(white), np.eye(len(rest)), atol=0.05)
    levels = np.array([0.001, 0.1, 0.5, 0.975])
    found = normal().quantile(levels, rest[-2], given=given)
    assert_allclose(
        (found - mean[-2]) / np.sqrt(covariance[-2, -2]),
        stats.norm.ppf(levels),
        atol=0.05,
    )


@pytest.mark.slow_without_numba
def test_boxes_of_a_normal():
    scale = np.sqrt(COVARIANCE[7, 7])
    assert normal().integrate_box({7: 21 + 2.5 * scale}, np.inf) == pytest.approx(
        stats.norm.sf(2.5), rel=0.08
    )
    # Sheppard's formula for a quadrant.
    quadrant = normal().integrate_box(-np.inf, {6: 18, 7: 21})
    assert quadrant == pytest.approx(0.25 + np.arcsin(-0.8) / (2 * np.pi), rel=0.04)


@each_fit
@pytest.mark.slow_without_numba
def test_conditional_quantiles_and_draws_against_quadrature(kinds, parameters):
    density, x = fitted(*kinds, **parameters), table(kinds, 1, seed=2)[0][0]
    last = len(kinds) - 1
    for given, j in ({last: x[last]}, 0), ({0: x[0]}, last), ({}, 1):
        rules = [
            ([given[i]], [1]) if i in given else rule(kind, 600 if i == j else 40)
            for i, kind in enumerate(kinds)
        ]
        nodes, weights = product_rule(rules)
        axis, which = np.unique(nodes[:, j], return_inverse=True)
        masses = np.bincount(which, density.pdf(nodes) * weights)
        ends = (np.cumsum(masses) - masses / 2) / masses.sum()

        def cdf(values, axis=axis, ends=ends):
            return np.interp(values, axis, ends)

        levels = [0.01, 0.3, 0.5, 0.9]
        assert_allclose(
            cdf(density.quantile(levels, j, given=given)), levels, atol=0.003
        )
        assert (
            stats.kstest(density.sample(4000, 0, given=given)[:, j], cdf).pvalue > 1e-3
        )


@pytest.mark.parametrize("bounds", [None, (-100, 200), (-100, np.inf)], ids=str)
@pytest.mark.slow_without_numba
def test_a_column_that_is_a_function_of_another(bounds, rng):
    celsius = rng.normal(0, 10, 3000)
    density = KorobovDensity(bounds=bounds).fit(
        np.column_stack([celsius, 1.8 * celsius + 32])
    )
    assert density.marginal_pdf([[32]], 1)[0] == pytest.approx(
        stats.norm.pdf(0, 0, 18), rel=0.05
    )
    assert_allclose(
        np.quantile(density.sample(500, 0, given={1: 50})[:, 0], [0.01, 0.99]),
        10,
        atol=0.02,
    )
    assert density.integrate_box({1: 50}, np.inf) == pytest.approx(
        stats.norm.sf(1), rel=0.06
    )


@pytest.mark.slow_without_numba
def test_draws_given_either_end_of_a_parabola(rng):
    x = rng.uniform(-2, 2, 16_000)  # which fixes a local mean to about 0.012
    density = KorobovDensity().fit(
        np.column_stack([x, x**2 + rng.normal(0, 0.3, len(x))])
    )
    y = density.sample(4000, 0, given={0: 1.5})[:, 1]
    assert_allclose([y.mean(), y.std()], [2.25, 0.3], atol=0.04)
    x = density.sample(4000, 0, given={1: 2.25})[:, 0]
    assert_allclose([np.mean(x > 0), np.median(np.abs(x))], [0.5, 1.5], atol=0.05)


def test_quantiles_of_a_gamma(rng):
    density = KorobovDensity().fit(rng.gamma(2, size=(30_000, 1)))
    assert density.quantile(0.99) == pytest.approx(6.64, abs=0.3)  # its error is 0.07
    levels = np.array([[1e-7, 1e-3], [0.5, 1 - 1e-6]])
    found = density.cdf(density.quantile(levels).reshape(4, 1)).reshape(2, 2)
    assert_allclose(
        np.minimum(found, 1 - found), np.minimum(levels, 1 - levels), rtol=0.01
    )
    assert_array_equal(density.quantile([0, 1]), [-np.inf, np.inf])


@pytest.mark.slow_without_numba
def test_regions_of_a_narrow_ridge_hold_their_shares(rng):
    x = rng.normal(size=24_000)
    train, test = np.split(
        np.column_stack([x, x**2 + rng.normal(0, 0.05, len(x))]), [4000]
    )
    density = KorobovDensity().fit(train)
    inside = density.score_samples(test)[:, None] > density.score_threshold(
        [0.68, 0.95]
    )
    assert_allclose(inside.mean(axis=0), [0.68, 0.95], atol=0.02)


@each_fit
@pytest.mark.slow_without_numba
def test_thresholds_against_quadrature(kinds, parameters):
    density = fitted(*kinds, **parameters)
    nodes, weights = product_rule(
        [rule(kind, 400 if len(kinds) == 2 else 60) for kind in kinds]
    )
    scores = density.score_samples(nodes)
    inside = scores > density.score_threshold([0.1, 0.5, 0.95, 1])[:, None]
    assert_allclose(
        inside @ (np.exp(scores) * weights), [0.1, 0.5, 0.95, 1], atol=0.006
    )


@pytest.mark.slow_without_numba
def test_bad_arguments_are_named():
    density = fitted("angle", "wait", "level")
    for call, message in [
        (lambda: density.sample(given={1: -1}), "outside the bounds"),
        (lambda: density.sample(given={5: 1}), "given has the entry 5"),
        (lambda: density.sample(given={2: np.inf}), "one finite value"),
        (lambda: density.sample(given={2: [1, 2]}), "one finite value"),
        (lambda: density.sample(given=[1]), "given must be a dict"),
        (lambda: density.sample(as_frame="yes"), "as_frame must be"),
        (lambda: density.sample(10**12), "above the limit"),
        (lambda: density.quantile(0.5), "feature must name one column"),
        (lambda: density.quantile(0.5, 1, given={1: 2}), "not given"),
        (lambda: density.quantile(99, 1), "q must hold probabilities"),
        (lambda: density.score_threshold(np.nan), "mass must hold probabilities"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_unbounded_columns_have_exact_marginals(rng):
    X = rng.normal(size=(1500, 2)) @ [[1, 0.8], [0, 0.6]] + rng.choice(
        [0, 4], (1500, 1)
    )
    density, (nodes, weights) = KorobovDensity().fit(X), rule("level", 40_000)
    rows = np.column_stack([(nodes - 100) / 10, np.ones(len(nodes))])
    expected = density.pdf(rows) @ weights / 10
    assert density.marginal_pdf([[1]], 1)[0] == pytest.approx(expected, rel=1e-6)
