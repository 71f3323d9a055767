"""Speed on real tables: fits, queries, draws, risks and a search."""

import tempfile
import warnings

import data
import numpy as np
from report import heading, row
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits
from timing import seconds, timed

from sklearn_kordens import neg_l2_risk


def real(options):
    heading(
        "A default fit of a real table",
        *(
            "Table",
            "Test log density",
            "Components",
            "Fit, s",
            "A query, µs",
            "10,000 draws / fit",
        ),
        *("l2_risk / fit", "Warnings"),
    )
    for name, task in data.continuous(options.folder, options.quick):
        density, fit = timed(data.estimator(task).fit, task.train)
        rows = density.sample(20_000, random_state=1)
        query = seconds(lambda: density.score_samples(rows)) / len(rows)
        draws = seconds(lambda: density.sample(10_000, random_state=0))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            risk = timed(density.l2_risk, task.test)[1]
        row(
            *(name, f"{density.score_samples(task.test).mean():.3f}"),
            *(f"{density.n_components_:,}", f"{fit:.1f}", f"{query * 1e6:.1f}"),
            *(f"{draws / fit:.3f}", f"{risk / fit:.2f}"),
            len(caught),
        )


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
