"""What a textbook model gets right: few rows, many columns, and rows past the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss, r2_score, roc_auc_score, root_mean_squared_error

from sklearn_kordens import DensityClassifier, DensityRegressor, KorobovDensity


def sum_of_ten(rng):
    """No single column is significant at 200 rows. The best R² is 10/11."""
    X = rng.normal(size=(2200, 10))
    return X, X.sum(axis=1) + rng.normal(size=len(X))


@pytest.mark.parametrize("with_flag", [False, True])
@pytest.mark.slow_without_numba
def test_a_sum_of_ten_columns_is_fitted_as_by_least_squares(with_flag, rng):
    X, y = sum_of_ten(rng)
    if with_flag:
        X = np.column_stack([X, rng.random(len(X)) < 0.5])
    ours, theirs = (
        model.fit(X[:200], y[:200]).score(X[200:], y[200:])
        for model in (DensityRegressor(), LinearRegression())
    )
    assert ours > theirs - 0.02


@pytest.mark.slow_without_numba
def test_that_sum_is_imputed_from_a_hundred_rows(rng):
    X, y = sum_of_ten(rng)
    density = KorobovDensity().fit(np.column_stack([X, y])[:100])
    filled = density.impute(np.column_stack([X, y * np.nan])[100:600])
    assert r2_score(y[100:600], filled[:, -1]) > 0.85


@pytest.mark.parametrize(
    ("n_rows", "n_columns", "n_shifted"), [(40, 50, 10), (100, 50, 10), (50, 50, 50)]
)
@pytest.mark.slow_without_numba
def test_classes_in_many_columns_are_told_as_by_logistic_regression(
    n_rows, n_columns, n_shifted, rng
):
    """The classes are 3.8 standard deviations apart, so at best 97% are right. The
    shifted columns come last, after more columns than the smaller table has rows."""
    y, found = np.arange(n_rows + 1000) % 2, []
    for _ in range(3):
        X = rng.normal(size=(len(y), n_columns))
        X[:, -n_shifted:] += y[:, None] * 3.8 / n_shifted**0.5
        ours, theirs = (
            model.fit(X[:n_rows], y[:n_rows]).predict_proba(X[n_rows:])
            for model in (DensityClassifier(), LogisticRegression())
        )
        excess = log_loss(y[n_rows:], ours) - log_loss(y[n_rows:], theirs)
        found.append([np.mean(ours.argmax(axis=1) == y[n_rows:]), excess])
    accuracy, excess = np.mean(found, axis=0)
    assert accuracy > 0.92 and excess < 0.05


@pytest.mark.slow_without_numba
def test_four_classes_that_shift_every_column_a_little(rng):
    y, excess = np.arange(1100) % 4, []
    for _ in range(3):
        X = rng.normal(size=(len(y), 80)) + rng.choice([-0.3, 0.3], (4, 80))[y]
        ours, theirs = (
            log_loss(y[100:], model.fit(X[:100], y[:100]).predict_proba(X[100:]))
            for model in (DensityClassifier(), LogisticRegression())
        )
        excess.append(ours - theirs)
    assert np.mean(excess) < 0.05


def test_a_score_that_is_nearly_linear_in_seven_events(rng):
    """As in a heptathlon: 25 athletes, whose points are a power of each result."""
    X = 10 + rng.normal(size=(525, 1)) + rng.normal(size=(525, 7))
    y = (X**1.3).sum(axis=1)
    assert DensityRegressor().fit(X[:25], y[:25]).score(X[25:], y[25:]) > 0.98


@pytest.mark.parametrize("n_rows", [200, 1000])
def test_a_line_goes_on_past_the_data_with_wider_intervals(n_rows, rng):
    x = rng.uniform(1, 10, (n_rows, 1))
    y, beyond = 2 * x[:, 0] + rng.normal(0, 0.1, n_rows), [[5], [11], [13], [20], [-3]]
    regressor = DensityRegressor().fit(x, y)
    assert_allclose(regressor.predict(beyond), [10, 22, 26, 40, -6], 0.05, 0.1)
    widths = np.diff(regressor.predict_quantiles(beyond, [0.05, 0.95]))[:, 0]
    assert widths[0] < widths[2] < widths[3] < 4
    filled = regressor.density_.impute([[11, np.nan], [np.nan, 22]])
    assert_allclose(filled, [[11, 22]] * 2, rtol=0.02)


#: Columns that are far from normal, each with a standard deviation near 1.
COLUMNS = {
    "uniform": lambda rng, shape: rng.uniform(0, 3.5, shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape),
    "clustered": lambda rng, shape: (
        rng.normal(0, 0.3, shape) + 2 * rng.integers(2, size=(shape[0], 1))
    ),
    "counts": lambda rng, shape: rng.poisson(1.5, shape).astype(float),
    "tenths": lambda rng, shape: rng.integers(40, size=shape) / 10,
    "zeros": lambda rng, shape: np.maximum(rng.normal(0, 2, shape), 0),
}
every_kind = pytest.mark.parametrize("kind", COLUMNS)


@every_kind
@pytest.mark.slow_without_numba
def test_a_sum_is_fitted_as_by_least_squares_whatever_its_columns(kind, rng):
    X = COLUMNS[kind](rng, (1500, 5))
    truth = X.sum(axis=1)
    y = truth[:1000] + rng.normal(0, 0.3, 1000)
    ours, theirs = (
        root_mean_squared_error(truth[1000:], model.fit(X[:1000], y).predict(X[1000:]))
        for model in (DensityRegressor(), LinearRegression())
    )
    assert ours < 2 * theirs


@every_kind
@pytest.mark.slow_without_numba
def test_classes_are_told_as_by_logistic_regression_whatever_the_columns(kind, rng):
    X = COLUMNS[kind](rng, (4000, 5))
    total = X.sum(axis=1)
    y = rng.random(len(X)) < expit(4 * (total - total.mean()) / total.std())
    ours, theirs = (
        log_loss(y[1000:], model.fit(X[:1000], y[:1000]).predict_proba(X[1000:]))
        for model in (DensityClassifier(), LogisticRegression())
    )
    assert ours < theirs + 0.03


@pytest.mark.slow_without_numba
def test_the_plain_classifier_is_a_logistic_regression_on_numbers_and_labels(rng):
    """With 5,000 rows the two priors differ by far less than the tolerance.

    A mixture must lead by a likelihood ratio of 20, so it wins by chance in about one
    sample of twenty. Another sample is then drawn.
    """
    for _ in range(3):
        numbers = rng.exponential(size=(5000, 2))
        label = rng.integers(3, size=5000)
        one_hot = np.column_stack([numbers, np.eye(3)[label]])
        log_odds = one_hot @ rng.normal(size=(5, 3))
        y = (log_odds + rng.gumbel(size=(5000, 3))).argmax(axis=1)
        X = np.column_stack([numbers, label])
        ours = DensityClassifier(KorobovDensity(categorical=[2])).fit(X, y)
        if ours.density_.n_components_ == 3:
            break
    theirs = LogisticRegression(tol=1e-8, max_iter=1000).fit(one_hot, y)
    assert ours.density_.n_components_ == 3
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(one_hot), atol=0.02)


def test_a_ring_of_one_class_is_no_job_for_the_plain_classifier(rng):
    X = rng.normal(size=(1500, 2))
    y = np.hypot(*X.T) > 1.2
    assert DensityClassifier().fit(X[:500], y[:500]).score(X[500:], y[500:]) > 0.92


def test_ten_rows_with_a_spread_of_their_own_are_found_among_thousands(rng):
    def table(n_rows, n_rare):
        y = np.arange(n_rows) < n_rare
        return rng.normal(size=(n_rows, 5)) * np.where(y, 0.1, 1)[:, None], y

    classifier = DensityClassifier().fit(*table(5000, 10))
    X, y = table(2000, 200)
    assert roc_auc_score(y, classifier.predict_proba(X)[:, 1]) > 0.95


@every_kind
@pytest.mark.parametrize("noise", [0.05, 0.8])
def test_a_line_goes_on_past_any_edge(kind, noise, rng):
    x = COLUMNS[kind](rng, (1500, 1))
    regressor = DensityRegressor().fit(x, x[:, 0] + rng.normal(0, noise, 1500))
    beyond = np.array([x.min(), x.max()]) + np.ptp(x) * np.array([-0.25, 0.25])
    assert_allclose(regressor.predict(beyond[:, None]), beyond, atol=2 * noise)


def test_a_trend_goes_on_past_the_last_year_with_a_wider_interval(rng):
    years = rng.integers(2000, 2010, (1000, 1))
    y = years[:, 0] - 2000 + rng.normal(0, 0.1, 1000)
    regressor = DensityRegressor().fit(years, y)
    assert_allclose(regressor.predict([[2005], [2012]]), [5, 12], atol=0.05)
    quantiles = regressor.predict_quantiles([[2005], [2012]], [0.05, 0.95])
    inside, past = np.diff(quantiles)[:, 0]
    assert inside == pytest.approx(0.329, rel=0.1) and past > inside


def test_it_goes_on_beside_a_column_that_needs_its_logarithm(rng):
    """The plain model loses here, and the years keep their atoms."""
    X = np.column_stack([rng.integers(2000, 2010, 2000), rng.lognormal(0, 1.5, 2000)])
    y = X[:, 0] - 2000 + np.log(X[:, 1]) + rng.normal(0, 0.1, 2000)
    found = DensityRegressor().fit(X, y).predict([[2005, 1], [2012, 1]])
    assert_allclose(found, [5, 12], atol=0.3)


def test_a_convex_curve_does_not_fall_back_past_a_skewed_column(rng):
    x = rng.exponential(size=(2000, 1))
    regressor = DensityRegressor().fit(x, x[:, 0] ** 2 + rng.normal(size=2000))
    at_edge, *beyond = regressor.predict(x.max() * np.array([[1], [1.1], [1.25]]))
    assert min(beyond) > 0.95 * at_edge


def test_a_predictor_whose_atoms_were_not_needed_is_reported_as_continuous(rng):
    x = rng.integers(5, size=(500, 1))
    y = x[:, 0] + rng.normal(size=500)
    found, declared = (
        DensityRegressor(KorobovDensity(discrete=discrete)).fit(x, y).density_
        for discrete in ("auto", [0])
    )
    assert found.feature_kinds_[0] == "continuous"
    assert declared.feature_kinds_[0] == "discrete"
    assert_allclose(declared.marginal_pdf([[0], [4]], [0]), 0.2, atol=0.07)


def test_a_class_that_x_decides_stays_sure_past_the_data(rng):
    x = rng.uniform(1, 10, (500, 1))
    classifier = DensityClassifier().fit(x, x[:, 0] > 5.5)
    chances = classifier.predict_proba([[11], [13], [20], [0], [-2], [-9]])[:, 1]
    assert chances[:3].min() > 0.85 and chances[3:].max() < 0.15


def test_a_trend_goes_on_with_an_interval_that_widens_and_holds_its_mean(rng):
    years = np.arange(1920.0, 2020)[:, None]
    y = 0.02 * (years[:, 0] - 1920) + rng.normal(0, 0.2, 100)
    regressor, later = DensityRegressor().fit(years, y), [[2019], [2035], [2050]]
    means = regressor.predict(later)
    low, high = regressor.predict_quantiles(later, [0.05, 0.95]).T
    assert (low < means).all() and (means < high).all()
    assert (np.diff(means) > 0).all() and high[2] - low[2] > high[0] - low[0]


def test_a_curve_goes_on_rising_past_the_data(rng):
    x = rng.uniform(1, 10, (600, 1))
    y = x[:, 0] ** 2 + 3 * np.sin(2 * x[:, 0]) + rng.normal(size=600)
    found = DensityRegressor().fit(x, y).predict([[11], [13], [16]])
    assert 90 < found[0] < found[1] < found[2] < 2 * 16**2


def test_daily_and_weekly_cycles_go_on_in_the_fourth_week_after(rng):
    hours = np.arange(12 * 168)
    times = (np.datetime64("2024-01-01T00") + hours).astype("M8[s]")[:, None]
    cycles = 10 * np.sin(2 * np.pi * hours / 24) - 8 * (hours // 24 % 7 > 4)
    load = 100 + cycles + 2 * np.sin(hours / 70) + rng.normal(size=len(hours))
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(times, columns=["when"])
    regressor = DensityRegressor().fit(table[: 8 * 168], load[: 8 * 168])
    errors = regressor.predict(table[-168:]) - load[-168:]
    # The cycles alone leave an error of 1.7, and the overall mean one of 8.1.
    assert np.sqrt(np.mean(errors**2)) < 1.5 * 1.7
