"""Small tables, wide tables and later rows, beside the textbook models.

python benchmarks/small.py [--only PART ...] [--quick]
"""

import warnings

import data
import numpy as np
import pandas as pd
import small_tables
from joblib import Parallel, delayed
from report import heading, row
from scipy import stats
from sklearn.covariance import EmpiricalCovariance, LedoitWolf
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV
from sklearn.metrics import log_loss, r2_score, root_mean_squared_error
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_kordens import DensityClassifier, DensityRegressor, KorobovDensity

TEST_ROWS = 4000
FOLDS = KFold(5, shuffle=True, random_state=0)


def _mean_over_seeds(measure, n_seeds, *arguments):
    calls = (delayed(measure)(*arguments, seed) for seed in range(n_seeds))
    return np.mean(Parallel(2)(calls), axis=0)


def _divergences(covariance, n_rows, d, seed):
    """Ours, Ledoit and Wolf's, and the empirical covariance's."""
    rng = np.random.default_rng([n_rows, d, seed])
    truth = stats.multivariate_normal(cov=covariance(d, rng))
    train, test = truth.rvs(n_rows, rng), truth.rvs(TEST_ROWS, rng)
    scores = [
        KorobovDensity().fit(train).score(test) / TEST_ROWS,
        LedoitWolf().fit(train).score(test),
        EmpiricalCovariance().fit(train).score(test) if n_rows > d else -np.inf,
    ]
    return truth.logpdf(test).mean() - np.array(scores)


def normal(options):
    heading(
        "Normal rows: Kullback-Leibler divergence in nats a column, as ours / the "
        "better of `LedoitWolf` and `EmpiricalCovariance`",
        *("Rows × columns", *small_tables.COVARIANCES, "Worst loss"),
    )
    for n_rows, d in small_tables.NORMAL_SHAPES[: 1 if options.quick else None]:
        # Enough samples for a standard error of about 0.003 nats a column.
        n_seeds = 1 if options.quick else max(12_000 // (n_rows * d), 2)
        pairs = []
        for covariance in small_tables.COVARIANCES.values():
            ours, *peers = _mean_over_seeds(
                _divergences, n_seeds, covariance, n_rows, d
            )
            pairs.append((ours / d, min(peers) / d))
        row(
            f"{n_rows:,} × {d}",
            *("{:.3f} / {:.3f}".format(*pair) for pair in pairs),
            f"{max(ours - peer for ours, peer in pairs):+.3f}",
        )


def _standardized(model):
    return make_pipeline(StandardScaler(), model)


def regression(options):
    heading(
        "Real tables: R² over five folds",
        *("Table", "Rows × columns", "`RidgeCV`", "Ours", "Ours − `RidgeCV`"),
    )
    models = _standardized(RidgeCV(np.logspace(-4, 4, 17))), DensityRegressor()
    leads = []
    for name in list(small_tables.REGRESSIONS)[: 1 if options.quick else None]:
        X, y = small_tables.real(name)
        ridge, ours = (
            r2_score(y, cross_val_predict(model, X, y, cv=FOLDS, n_jobs=2))
            for model in models
        )
        leads.append(ours - ridge)
        shape = "{:,} × {}".format(*X.shape)
        row(name, shape, f"{ridge:.3f}", f"{ours:.3f}", f"{leads[-1]:+.3f}")
    row("Median", "", "", "", f"{np.median(leads):+.3f}")


def _log_losses(X, y, train, test):
    """Logistic regression's, and ours."""
    return [
        log_loss(y[test], model.fit(X[train], y[train]).predict_proba(X[test]))
        for model in (_standardized(LogisticRegression()), DensityClassifier())
    ]


def _shifted_classes(covariance, n_shifted, n_rows, d, seed):
    """Some columns differ between two classes, by 3.8 standard deviations in all."""
    rng = np.random.default_rng([n_rows, d, seed])
    X = rng.multivariate_normal(np.zeros(d), covariance(d, rng), n_rows + TEST_ROWS)
    y, shifted = np.arange(len(X)) % 2, rng.permutation(d)[:n_shifted]
    X[:, shifted] += np.outer(y, X[:, shifted].std(axis=0)) * 3.8 / n_shifted**0.5
    return _log_losses(X, y, slice(n_rows), slice(n_rows, None))


def classes(options):
    heading(
        "Wide tables: log loss",
        *("Table", "Rows × columns", "`LogisticRegression`", "Ours", "Ours − logistic"),
    )

    def report(name, shape, logistic, ours):
        cells = f"{logistic:.3f}", f"{ours:.3f}", f"{ours - logistic:+.3f}"
        row(name, "{:,} × {}".format(*shape), *cells)

    shapes = (40, 50), (100, 50), (300, 100), (200, 200)
    for n_rows, d in shapes[: 1 if options.quick else None]:
        n_seeds = 1 if options.quick else max(20_000 // (n_rows * d), 2)
        for name, n_shifted in (
            ("independent", 10),
            ("independent", d),
            ("low rank", 10),
        ):
            arguments = small_tables.COVARIANCES[name], n_shifted, n_rows, d
            losses = _mean_over_seeds(_shifted_classes, n_seeds, *arguments)
            report(f"{name}, {n_shifted} shifted", (n_rows, d), *losses)
    for name in () if options.quick else small_tables.CLASSIFICATIONS:
        X, y = small_tables.real(name)
        calls = (delayed(_log_losses)(X, y, *rows) for rows in FOLDS.split(X))
        report(name, X.shape, *np.mean(Parallel(2)(calls), axis=0))


def _error_ratio(columns, n_rows, seed):
    """The error of our mean over that of least squares, for a sum of five columns."""
    rng = np.random.default_rng([n_rows, seed])
    X, test = np.split(columns(rng, (n_rows + 1000, 5)), [n_rows])
    y = X.sum(axis=1) + rng.normal(0, 0.3, n_rows)
    ours, theirs = (
        root_mean_squared_error(test.sum(axis=1), model.fit(X, y).predict(test))
        for model in (DensityRegressor(), LinearRegression())
    )
    return ours / theirs


def _excess_log_loss(columns, n_rows, seed):
    """Our log loss less logistic regression's, for log odds that are such a sum."""
    rng = np.random.default_rng([n_rows, seed])
    X = columns(rng, (n_rows + TEST_ROWS, 5))
    y = rng.random(len(X)) < stats.logistic.cdf(4 * stats.zscore(X.sum(axis=1)))
    logistic, ours = _log_losses(X, y, slice(n_rows), slice(n_rows, None))
    return ours - logistic


def _goes_on(columns, n_rows, seed):
    """Whether a line is within two noise deviations, a quarter of a range past both
    ends of its column. The noise is from a twentieth of the spread to most of it."""
    rng = np.random.default_rng([n_rows, seed])
    x = columns(rng, (n_rows, 1))
    noise = x.std() * (0.05, 0.3, 0.8)[seed % 3]
    model = DensityRegressor().fit(x, x[:, 0] + rng.normal(0, noise, n_rows))
    beyond = np.array([x.min(), x.max()]) + np.ptp(x) * np.array([-0.25, 0.25])
    return np.abs(model.predict(beyond[:, None]) - beyond).max() < 2 * noise


def linear(options):
    """A linear truth, on columns that are skewed, bounded, clustered or whole."""
    seeds_by_size = {100: 1} if options.quick else {100: 12, 1000: 6, 10_000: 3}
    kinds = list(small_tables.COLUMNS.items())[: 1 if options.quick else None]
    for title, measure, style in (
        ("The error of the mean, over least squares'", _error_ratio, ".2f"),
        ("Log loss less `LogisticRegression`'s", _excess_log_loss, "+.3f"),
        ("Fits that go on past the data", _goes_on, ".0%"),
    ):
        heading(title, "Columns", *(f"{n_rows:,} rows" for n_rows in seeds_by_size))
        for name, columns in kinds:
            means = (
                _mean_over_seeds(measure, n_seeds, columns, n_rows)
                for n_rows, n_seeds in seeds_by_size.items()
            )
            row(name, *(format(mean, style) for mean in means))


def forecast(options):
    """Half-hourly demand for electricity in England and Wales (Taylor 2003)."""
    heading(
        "RMSE in the four weeks after eight",
        *("Week", "Boosting on hour and weekday", "Ours", "Ratio"),
    )
    y = data.r_table("forecast", "taylor").iloc[:, -1].to_numpy(float)
    times = pd.date_range("2000-06-05", periods=len(y), freq="30min")
    weeks = np.arange(len(y)) // (7 * 48) - 7
    calendar = np.column_stack([times.hour + times.minute / 60, times.day_of_week])
    predictions = [
        model.fit(X[weeks < 1], y[weeks < 1]).predict(X)
        for model, X in (
            (HistGradientBoostingRegressor(random_state=0), calendar),
            (DensityRegressor(), pd.DataFrame({"when": times})),
        )
    ]
    for week in range(1, 5):
        rows = weeks == week
        trees, ours = (root_mean_squared_error(y[rows], p[rows]) for p in predictions)
        row(week, f"{trees:,.0f}", f"{ours:,.0f}", f"{ours / trees:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data.run(__doc__, [normal, regression, classes, linear, forecast])
