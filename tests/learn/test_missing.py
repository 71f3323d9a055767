"""Missing values: in a fit, in a query, and filled in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens import KorobovDensity
from tests.tables import FIXED, fitted, table

LAW = stats.multivariate_normal(cov=0.8 + 0.2 * np.eye(4))


@pytest.mark.parametrize(
    "pattern", ["anywhere", "where the first is high", "in every row"]
)
@pytest.mark.slow_without_numba
def test_a_fit_uses_incomplete_rows(pattern, rng):
    X, test = LAW.rvs(3000, rng), LAW.rvs(5000, rng)
    if pattern == "anywhere":
        X[rng.random(X.shape) < 0.25] = np.nan
    elif pattern == "in every row":
        X[np.arange(3000), rng.integers(4, size=3000)] = np.nan
    else:  # the complete rows alone would put the second column's mean at −0.3
        X[(X[:, 0] > 0) & (rng.random(3000) < 0.7), 1] = np.nan
    density = KorobovDensity().fit(X)
    assert np.mean(LAW.logpdf(test) - density.score_samples(test)) < 0.02
    assert density.quantile(0.5, 1) == pytest.approx(0, abs=0.07)


@pytest.mark.slow_without_numba
def test_holes_in_clusters_cost_little(rng):
    X, columns_are = table(["angle", "wait", "level"], 4000)
    train, test = np.split(X, 2)
    holed = np.where(rng.random(train.shape) < 0.1, np.nan, train)
    scores = [
        KorobovDensity(**columns_are).fit(rows).score(test) for rows in (train, holed)
    ]
    assert (scores[0] - scores[1]) / len(test) < 0.03


def test_holes_in_skewed_columns_cost_little(rng):
    """A normal guess at a gap is often negative here, which no good model can explain.
    Scored on such guesses, every mixture would lose to independent columns."""
    train, test = np.exp(LAW.rvs(500, rng)), LAW.rvs(5000, rng)
    train[rng.random(train.shape) < 0.15] = np.nan
    scores = KorobovDensity().fit(train).score_samples(np.exp(test))
    # The dependence is worth 1.8 nats, and a fit to complete rows loses about 0.06.
    assert np.mean(LAW.logpdf(test) - test.sum(axis=1) - scores) < 0.3


@pytest.mark.parametrize("parameters", [{}, FIXED], ids=str)
@pytest.mark.slow_without_numba
def test_a_query_with_nan_is_the_marginal(parameters):
    kinds = ("angle", "share", "level")
    density, X = fitted(*kinds, **parameters), table(kinds, 6, seed=1)[0]
    holed = X.copy()
    holed[:2, 0] = holed[2:4, 1:] = holed[4] = np.nan
    expected = [
        *density.marginal_pdf(X[:2, 1:], [1, 2]),
        *density.marginal_pdf(X[2:4, :1], 0),
        1,
        *density.pdf(X[5:]),
    ]
    assert_allclose(density.pdf(holed), expected, rtol=1e-9)
    assert density.score_samples([[np.nan, 2, 100]])[0] == -np.inf
    assert density.cdf([[np.nan, 0.5, np.nan]]) == density.integrate_box(
        -np.inf, {1: 0.5}
    )


@pytest.mark.slow_without_numba
def test_impute_gives_conditional_medians(rng):
    density = KorobovDensity().fit(np.exp(LAW.rvs(5000, rng)))
    X = np.exp(LAW.rvs(50, rng) / 2)
    holed = X.copy()
    holed[:40, 1] = np.nan
    filled = density.impute(holed)
    # Given the other three, the log's mean is 0.8 / 2.6 of their sum.
    assert_allclose(
        np.log(filled[:40, 1]),
        np.log(X[:40, [0, 2, 3]]).sum(axis=1) * 0.8 / 2.6,
        atol=0.08,
    )
    assert_array_equal(filled[~np.isnan(holed)], X[~np.isnan(holed)])
    assert np.isnan(holed[0, 1]) and density.impute(holed.astype("f4")).dtype == "f4"
    assert_allclose(density.impute(holed[7:8]), filled[7:8])


def test_an_angle_is_imputed_across_the_cut_point(rng):
    X = np.column_stack([rng.normal(0, 20, 1000) % 360, rng.normal(size=1000)])
    density = KorobovDensity(periodic=[0], bounds={0: (0, 360)}).fit(X)
    angle = density.impute([[np.nan, 0]])[0, 0]
    assert 0 <= angle < 360 and min(angle, 360 - angle) < 3


def test_what_cannot_be_missing_is_named(rng):
    X = rng.random((50, 3))
    X[:, 1] = np.nan
    with pytest.raises(ValueError, match="Column 1 is empty"):
        KorobovDensity().fit(X)
    X[0, 1] = 0.5
    for parameters in {"warp": False, "bounds": (0, 1)}, {"bandwidth": 1}:
        with pytest.raises(
            ValueError, match=r"contains NaN.*warp=True and no bandwidth"
        ):
            KorobovDensity(**parameters).fit(X)
    density = KorobovDensity(bounds=(0, 1), **FIXED).fit(X)
    with pytest.raises(ValueError, match="outside the bounds"):
        density.impute([[2, np.nan, 0]])
    with pytest.raises(ValueError, match="linear estimate has no value"):
        density.raw_pdf(X)
