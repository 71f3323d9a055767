"""Whole tables: synthetic copies, filling gaps, and flagging anomalies.

python benchmarks/frames.py [FOLDER] [--only PART ...] [--quick]
"""

import warnings

import data
import numpy as np
import pandas as pd
from report import heading, row
from sklearn.ensemble import HistGradientBoostingClassifier, IsolationForest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler, scale
from timing import timed

from sklearn_kordens import KorobovDensity


def detection_auc(train, test, draws):
    """How well boosted trees tell draws from fresh rows, on the nearly complete
    columns. Numbers snap to the nearest training value, so that rounding is no clue."""
    names = [name for name in train if train[name].count() > 0.95 * len(train)]
    sides = [table[names].dropna() for table in (test, draws)]
    size = min(map(len, sides))
    rows = pd.concat([side[:size] for side in sides], ignore_index=True)
    for name in train[names].select_dtypes("number"):
        seen = pd.Index(train[name].dropna().unique(), dtype=float).sort_values()
        rows[name] = seen[seen.get_indexer(rows[name].astype(float), "nearest")]
    rows = rows.astype(dict.fromkeys(rows.select_dtypes(exclude="number"), "category"))
    return cross_val_score(
        HistGradientBoostingClassifier(max_iter=60, random_state=0),
        rows,
        np.arange(2 * size) >= size,
        scoring="roc_auc",
        cv=StratifiedKFold(3, shuffle=True, random_state=0),
    ).mean()


def draws(options):
    heading(
        "Telling draws from fresh rows: AUC, where 0.5 is best",
        *("Table", "Rows × columns", "Columns shuffled apart", "Ours"),
        *("Draws that copy a row", "Fit, s"),
    )
    for name, train, test in data.mixed(options.folder, options.quick):
        density, seconds = timed(KorobovDensity(discrete="auto", n_jobs=2).fit, train)
        rng, ours = np.random.default_rng(0), density.sample(len(test), random_state=0)
        shuffled = pd.DataFrame({c: rng.permutation(train[c]) for c in train})
        aucs = (detection_auc(train, test, table) for table in (shuffled, ours))
        copies = len(ours.merge(train.drop_duplicates())) / len(ours)
        shape = "{:,} × {}".format(*train.shape)
        row(name, shape, *(f"{a:.2f}" for a in aucs), f"{copies:.1%}", f"{seconds:.0f}")


def gaps(options):
    heading(
        "Filling 15% of the values: mean absolute error, in standard deviations",
        *("Table", "IterativeImputer", "KNNImputer", "Ours", "impute / fit"),
    )
    for name, task in data.continuous(options.folder, options.quick):
        if any(task.periodic) or (task.train.shape[1] < 4 and not options.quick):
            continue
        X = scale(task.train[:6000])
        holes = np.random.default_rng(0).random(X.shape) < 0.15
        holed = np.where(holes, np.nan, X)
        density, fit = timed(KorobovDensity(n_jobs=2).fit, holed)
        ours, seconds = timed(density.impute, holed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peers = [p.fit_transform(holed) for p in (IterativeImputer(), KNNImputer())]
        errors = (np.abs(filled - X)[holes].mean() for filled in (*peers, ours))
        row(name, *(f"{error:.3f}" for error in errors), f"{seconds / fit:.2f}")


def anomalies(options):
    heading(
        "Anomalies, after a fit to ordinary rows: AUROC in percent",
        *("Table", "IsolationForest", "Fifth neighbour", "Ours", 'discrete="auto"'),
    )
    found = []
    for name, train, test, odd in data.anomalies(options.folder, options.quick):
        standard = StandardScaler().fit(train).transform
        neighbors = NearestNeighbors(n_neighbors=5).fit(standard(train))
        scores = [
            IsolationForest(random_state=0).fit(train).score_samples(test),
            -neighbors.kneighbors(standard(test))[0][:, -1],
        ]
        for discrete in None, "auto":
            density = KorobovDensity(discrete=discrete, n_jobs=2).fit(train)
            scores.append(density.score_samples(test))
        found.append([100 * roc_auc_score(~odd, score) for score in scores])
        row(name, *(f"{auc:.1f}" for auc in found[-1]))
    row("Mean", *(f"{auc:.1f}" for auc in np.mean(found, axis=0)))


if __name__ == "__main__":
    data.run(__doc__, [draws, gaps, anomalies])
