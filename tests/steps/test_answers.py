"""What the steps predict, against the truth and against plain quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

from sklearn_kordens import (
    DensityClassifier,
    DensityImputer,
    DensityOutlierDetector,
    DensityRegressor,
    KorobovDensity,
)
from tests.tables import FIXED, ripple, table

LEVELS = np.array([0.001, 0.05, 0.5, 0.9])


def check_against_a_grid(model, X, edges):
    """Hold the mean, quantiles and density against the midpoint rule on these edges."""
    y, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    means, found = model.predict(X), model.predict_quantiles(X, LEVELS)
    logs = model.predict_log_density(X, found[:, 2])
    is_angle = model.density_.feature_kinds_[-1] == "periodic"
    for i, row in enumerate(X):
        masses = widths * model.density_.pdf(
            np.column_stack([np.tile(row, (len(y), 1)), y])
        )
        total, masses = masses.sum(), masses / masses.sum()
        levels = np.interp(found[i], edges, np.append(0, masses.cumsum()))
        if is_angle:  # they count from the quantile 0, which lies opposite the mean
            start = model.predict_quantiles([row], 0)[0, 0]
            levels = (levels - np.interp(start, edges[1:], masses.cumsum())) % 1
            resultant = masses @ np.exp(2j * np.pi * (y - start) / edges[-1])
            assert resultant.real < 2e-3 and abs(resultant.imag) < 2e-3
        assert_allclose(levels, LEVELS, atol=2e-3)
        joint = model.density_.score_samples([[*row, found[i, 2]]])[0]
        assert logs[i] == pytest.approx(joint - np.log(total), abs=2e-3)
        if not is_angle:
            assert means[i] == pytest.approx(masses @ y, abs=5e-3 * np.ptp(found[i]))


@pytest.mark.parametrize("parameters", [{}, FIXED], ids=["mixture", "with v"])
@pytest.mark.parametrize("kind", ["level", "wait", "angle"])
def test_the_regressor_agrees_with_a_plain_grid(kind, parameters):
    X, columns_are = table(["level", "share", kind], 600)
    density = KorobovDensity(**columns_are, **parameters, max_components=32)
    model = DensityRegressor(density).fit(X[:, :2], X[:, 2])
    ends = {"level": (-150, 350), "wait": (0, 40), "angle": (0, 360)}[kind]
    check_against_a_grid(model, X[:4, :2], np.linspace(*ends, 5001))


def test_the_regressor_follows_a_fast_wave_with_no_warp(rng):
    X = ripple(np.array([3, 23]), 3000, rng)[0]
    model = DensityRegressor(KorobovDensity(warp=False, bounds=(0, 1), periodic=True))
    check_against_a_grid(
        model.fit(X[:, :1], X[:, 1]), X[:10, :1], np.linspace(0, 1, 5001)
    )


def test_the_regressor_finds_a_thin_ridge(rng):
    X = rng.normal(size=(500, 2))
    y = X @ [2, -1] + 1e-3 * rng.normal(size=500)
    model = DensityRegressor().fit(X[:400], y[:400])
    inside = np.abs(X[400:]).max(axis=1) < 2
    found = model.predict_quantiles(X[400:][inside], [0.16, 0.84])
    assert_allclose(
        found - (X[400:][inside] @ [2, -1])[:, None],
        [[-1e-3, 1e-3]] * inside.sum(),
        atol=5e-4,
    )


@pytest.mark.parametrize("zeros", [False, True], ids=["counts", "point mass"])
def test_a_discrete_target_agrees_with_its_probabilities(rng, zeros):
    x = rng.normal(size=(800, 1))
    y = (
        np.maximum(x[:, 0] + rng.normal(size=800), 0)
        if zeros
        else rng.poisson(np.exp(1 + x[:, 0]))
    )
    model = DensityRegressor(KorobovDensity(discrete={-1: [0]} if zeros else [-1])).fit(
        x, y
    )
    values = np.append(0, np.arange(0.001, 12, 0.002)) if zeros else np.arange(300.0)
    widths = np.where(values > 0, 0.002, 1) if zeros else 1

    def masses_given(row):
        rows = np.column_stack([np.full(len(values), row), values])
        masses = widths * model.density_.pdf(rows)
        return masses / masses.sum()

    errors = []
    for row in np.linspace(-1.5, 1.5, 25)[:, None]:
        masses = masses_given(row)
        mean = masses @ values
        deviation = np.sqrt(masses @ (values - mean) ** 2)
        errors.append((model.predict([row])[0] - mean) / deviation)
    # A mean's standard error is stated to be a hundredth of the standard deviation.
    assert np.sqrt(np.mean(np.square(errors))) < 0.01

    for row in [-1.0], [0.5]:
        masses = masses_given(row)
        assert np.exp(model.predict_log_density([row], [0]))[0] == pytest.approx(
            masses[0], rel=2e-3
        )
        expected = values[masses.cumsum().searchsorted([0.2, 0.7])]
        assert_allclose(
            model.predict_quantiles([row], [0.2, 0.7])[0], expected, atol=0.01
        )


@pytest.mark.slow_without_numba
def test_intervals_cover_with_and_without_gaps(rng):
    X = rng.normal(size=(2500, 2))
    y = (
        np.sin(2 * X[:, 0])
        + X[:, 1]
        + (0.2 + expit(2 * X[:, 0])) * rng.normal(size=2500)
    )
    model = DensityRegressor().fit(X[:1500], y[:1500])
    for test in X[1500:], X[1500:] * [1, np.nan]:
        low, high = model.predict_quantiles(test, [0.05, 0.95]).T
        # Three standard errors of a share of 1,000 rows.
        assert np.mean((low < y[1500:]) & (y[1500:] < high)) == pytest.approx(
            0.9, abs=0.03
        )
    assert model.predict_quantiles(X[:1], [0, 1]).tolist() == [[-np.inf, np.inf]]
    with pytest.raises(ValueError, match="quantiles must hold probabilities"):
        model.predict_quantiles(X[:1], [5, 95])


@pytest.mark.slow_without_numba
def test_a_trace_of_mass_far_out_does_not_rule_the_mean(rng):
    X = rng.standard_t(2, size=(700, 5))
    y = np.minimum(np.tanh(X).sum(axis=1) + rng.normal(size=700) / 3, 2.5)
    predicted = DensityRegressor().fit(X[:300], y[:300]).predict(X[300:])
    assert np.abs(predicted - y[300:]).max() < 2 * np.ptp(y)
    assert np.std(predicted - y[300:]) < y.std()


def test_lists_for_the_columns_of_x_need_no_entry_for_y():
    X, columns_are = table(["angle", "share"], 200)
    model = DensityRegressor(KorobovDensity(**columns_are)).fit(X, X[:, 1] - 5)
    assert list(model.density_.feature_kinds_) == [
        "periodic",
        "continuous",
        "continuous",
    ]
    with pytest.raises(ValueError, match="outside the bounds"):
        model.predict([[10, 1.5]])


def test_class_probabilities_follow_bayes_rule_with_and_without_gaps(rng):
    y = rng.random(3000) < 0.3
    X = rng.normal(size=(3000, 2)) + y[:, None]
    model = DensityClassifier().fit(X, np.where(y, "yes", "no"))
    test = rng.normal(0.5, 0.8, (50, 2))
    test[25:, 0] = np.nan
    truth = expit(np.nansum(test - 0.5, axis=1) + np.log(0.3 / 0.7))
    # Six parameters from 3,000 rows give the probabilities to about 0.015.
    assert np.abs(model.predict_proba(test)[:, 1] - truth).mean() < 0.02
    joint = np.column_stack([test, np.ones(50)])
    assert_allclose(
        model.predict_proba(test)[:, 1],
        model.density_.conditional_pdf(joint, [0, 1]),
        atol=0.01,
    )
    assert list(model.predict([[-3, -3], [4, 4]])) == ["no", "yes"]


def test_a_class_of_no_weight_is_never_predicted(rng):
    y = np.arange(90) % 3
    model = DensityClassifier().fit(rng.normal(y, 0.2)[:, None], y, 1.0 * (y != 1))
    assert_allclose(model.predict_proba([[0], [2]]), [[1, 0, 0], [0, 0, 1]], atol=0.02)


@pytest.mark.slow_without_numba
def test_posterior_draws_are_joint_and_differ_between_calls(rng):
    covariance = np.array([[1, 0.6, 0.6], [0.6, 1, 0.9], [0.6, 0.9, 1]])
    X = rng.multivariate_normal(np.zeros(3), covariance, 3000)
    imputer = DensityImputer(sample_posterior=True, random_state=0).fit(X)
    gaps = np.tile([1.0, np.nan, np.nan], (3000, 1))
    filled = imputer.transform(gaps)
    assert (filled[:, 0] == 1).all()
    assert_allclose(filled[:, 1:].mean(axis=0), 0.6, atol=0.07)
    assert_allclose(np.cov(filled[:, 1:].T), covariance[1:, 1:] - 0.36, atol=0.07)
    assert stats.kstest(stats.zscore(filled[:, 1]), "norm").pvalue > 1e-3
    assert (imputer.transform(gaps[:9]) != filled[:9])[:, 1:].all()
    assert_array_equal(imputer.fit(X).transform(gaps[:9]), filled[:9])


def test_the_imputer_gives_the_medians_of_its_density(rng):
    X = table(["level", "wait"], 300)[0]
    X[::5, 1] = np.nan
    imputer = DensityImputer().fit(X)
    filled = imputer.transform(X)
    assert_array_equal(filled, imputer.density_.impute(X))
    median = imputer.density_.quantile(0.5, 1, given={0: X[0, 0]})
    assert filled[0, 1] == pytest.approx(median, abs=0.02)


@pytest.fixture(scope="module")
def detector():
    X = table(["level", "wait", "debt"], 4000)[0]
    return X, DensityOutlierDetector(
        KorobovDensity(max_components=32), contamination=0.05
    ).fit(X)


@pytest.mark.parametrize("share_of_gaps", [0, 0.4])
@pytest.mark.slow_without_numba
def test_fresh_rows_are_flagged_at_the_contamination(detector, rng, share_of_gaps):
    X, model = detector
    assert (model.predict(X) == -1).sum() == 200
    fresh = table(["level", "wait", "debt"], 3000, seed=1)[0]
    fresh[rng.random(fresh.shape) < share_of_gaps] = np.nan
    # The 200 and 150 flagged rows give the share a relative standard error of 11%.
    assert np.mean(model.predict(fresh) == -1) == pytest.approx(0.05, rel=1 / 3)
    assert_array_equal(model.predict(fresh[:20]), model.predict(fresh)[:20])


def test_a_gap_does_not_spare_an_outlier(detector):
    assert list(detector[1].predict([[300, np.nan, np.nan], [np.nan, 60, -1]])) == [
        -1,
        -1,
    ]


def test_training_outliers_cannot_hide(rng):
    X = rng.multivariate_normal([0, 0, 0], 0.1 * np.eye(3) + 1, 1000)
    X[:10] = 8 * stats.ortho_group.rvs(10, random_state=0)[:, :3] + [4, -4, 0]
    # An ordinary row may by chance be rarer than the mildest of them.
    model = DensityOutlierDetector(contamination=0.015)
    assert (model.fit_predict(X)[:10] == -1).all()
    assert (
        model.score_samples(X[:10]).mean() < model.density_.score_samples(X[:10]).mean()
    )


def test_common_rows_of_labels_are_ordinary_and_a_lone_one_is_not(rng):
    X = np.array([["a", "x"]] * 60 + [["b", "y"]] * 39 + [["a", "y"]])
    assert list(np.flatnonzero(DensityOutlierDetector().fit_predict(X) == -1)) == [99]


@pytest.mark.parametrize("contamination", [0, 0.6, np.nan])
def test_contamination_is_checked(contamination):
    with pytest.raises(ValueError, match="contamination must be above 0"):
        DensityOutlierDetector(contamination=contamination).fit([[0.0], [1.0]])
