"""Speed on real tables: fits, queries, draws, integrals and a search."""

import tempfile
import warnings
from unittest import mock

import data
import numpy as np
from report import heading, row
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits
from timing import seconds, timed

from sklearn_kordens import neg_l2_risk
from sklearn_kordens._reference.mixture.path import ModelPath

FOLDS = 6, 4, 2, 1


def real(options):
    heading(
        "A default fit of a real table. The last two are for 8 columns or more",
        *(
            "Table",
            "Test log density",
            "Components",
            "Fit, s",
            "A query, µs",
            "10,000 draws / fit",
        ),
        *("l2_risk / fit", "A marginal value / a query", "Warnings"),
        *("GaussianMixture(128) / ours: fit", "Query"),
    )
    for name, task in data.continuous(options.folder, options.quick):
        data.estimator(task, lam=1).fit(task.train[:300])  # compiles
        density, fit = timed(data.estimator(task).fit, task.train)
        d, rows = task.train.shape[1], density.sample(20_000, random_state=1)
        query = seconds(lambda: density.score_samples(rows)) / len(rows)
        draws = seconds(lambda: density.sample(10_000, random_state=0))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            risk = timed(density.l2_risk, task.test)[1]
            values = task.test[:25]
            marginal = max(
                timed(density.marginal_pdf, values[:, [j]], j)[1] / len(values)
                for j in range(d)
            )
        peers = ["", ""]
        if d >= 8:
            their_fit, their_query = _gaussian_mixture(task, rows)
            peers = f"{their_fit / fit:.2f}", f"{their_query / len(rows) / query:.2f}"
        row(
            *(name, f"{density.score_samples(task.test).mean():.3f}"),
            *(f"{density.n_components_:,}", f"{fit:.1f}", f"{query * 1e6:.1f}"),
            *(f"{draws / fit:.3f}", f"{risk / fit:.2f}", f"{marginal / query:,.0f}"),
            *(len(caught), *peers),
        )


def folds(options):
    heading(
        "The price of averaging, by the number of folds: the change in the test log "
        "density, then GaussianMixture(128)'s time over ours, to fit and to query",
        *("Table", *(f"{count} of 6" for count in FOLDS)),
    )
    for name, task in data.continuous(options.folder, options.quick):
        if task.train.shape[1] < 8:
            continue
        data.estimator(task, lam=1).fit(task.train[:300])  # compiles
        found, rows = [], None
        for count in FOLDS:
            with mock.patch.object(ModelPath, "folds_for", return_value=count):
                density, fit = timed(data.estimator(task).fit, task.train)
            rows = density.sample(20_000, random_state=1) if rows is None else rows
            query = seconds(lambda: density.score_samples(rows))
            found.append((density.score_samples(task.test).mean(), fit, query))
        their_fit, their_query = _gaussian_mixture(task, rows)
        cells = (
            f"{score - found[0][0]:+.2f} / {their_fit / fit:.1f} / "
            f"{their_query / query:.1f}"
            for score, fit, query in found
        )
        row(name, *cells)


def _gaussian_mixture(task, rows):
    """The seconds for a fit of standardised columns, and for scoring the rows."""
    mixture, scaler = GaussianMixture(128, random_state=0), StandardScaler()
    train, rows = scaler.fit_transform(task.train), scaler.transform(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = timed(mixture.fit, train)[1]
    return fit, seconds(lambda: mixture.score_samples(rows))


def search(options):
    heading(
        "GridSearchCV on L2 risk, 12 candidates × 3 folds of 6,000 rows, one thread",
        *("Table", "A default fit, s", "The search with memory=, s", "In fits"),
    )
    grid = {"lam": [1e-3, 0.1, 10], "alpha": [2, 4], "n_lattice": [257, 1021]}
    for name, task in data.continuous(options.folder, options.quick):
        if not options.quick and (len(task.train) < 6000 or task.train.shape[1] != 4):
            continue
        X, density = task.train[:6000], data.estimator(task, n_jobs=1)
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            fit = seconds(lambda: density.fit(X), 2)
            density.set_params(memory=folder)
            tuner = GridSearchCV(density, grid, scoring=neg_l2_risk, cv=3)
            whole = timed(tuner.fit, X)[1]
        assert np.isfinite(tuner.cv_results_["mean_test_score"]).all()
        row(name, f"{fit:.1f}", f"{whole:.1f}", f"{whole / fit:.1f}")
