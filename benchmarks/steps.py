"""The pipeline steps beside their peers: regression, classes, gaps and outliers.

python benchmarks/steps.py [FOLDER] [--only PART ...] [--quick]
"""

import warnings

import data
import numpy as np
from report import heading, row
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    IsolationForest,
)
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.metrics import log_loss, roc_auc_score, root_mean_squared_error
from sklearn.model_selection import train_test_split
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler, scale
from timing import timed

from sklearn_kordens import (
    DensityClassifier,
    DensityImputer,
    DensityOutlierDetector,
    DensityRegressor,
    KorobovDensity,
)

CONTAMINATION = 0.05


def _ngboost(X, y, X_test, y_test):
    """NGBoost's test negative log likelihood. A fifth of the rows stop its boosting."""
    try:
        from ngboost import NGBRegressor
    except ImportError:
        return np.nan
    model = NGBRegressor(
        n_estimators=1000, learning_rate=0.03, verbose=False, random_state=0
    )
    X, X_stop, y, y_stop = train_test_split(X, y, test_size=0.2, random_state=0)
    model.fit(X, y, X_stop, y_stop, early_stopping_rounds=20)
    return -model.pred_dist(X_test, model.best_val_loss_itr + 1).logpdf(y_test).mean()


def _regression(X, y, X_test, y_test):
    model, fit = timed(DensityRegressor(KorobovDensity(n_jobs=2)).fit, X, y)
    logs, first = timed(model.predict_log_density, X_test, y_test)
    ends, second = timed(model.predict_quantiles, X_test, [0.05, 0.95])
    trees = HistGradientBoostingRegressor(random_state=0).fit(X, y)
    errors = [
        root_mean_squared_error(y_test, m.predict(X_test)) for m in (model, trees)
    ]
    covered = np.mean((ends[:, 0] <= y_test) & (y_test <= ends[:, 1]))
    return -logs.mean(), covered, errors[0] / errors[1], (first + second) / fit


def regression(options):
    heading(
        "Regression, as the mean over the splits",
        *("Table", "Rows × columns", "Negative log likelihood", "NGBoost's"),
        *(
            "90% intervals cover",
            "RMSE / boosted trees'",
            "Densities and quantiles / fit",
        ),
    )
    for name, splits in data.regressions(options.folder, options.quick):
        loss, covered, error, share = np.mean([_regression(*s) for s in splits], axis=0)
        # A folder's published splits have published figures for NGBoost.
        peer = np.nan if options.folder else np.mean([_ngboost(*s) for s in splits])
        row(
            *(name, "{:,} × {}".format(*splits[0][0].shape), f"{loss:.2f}"),
            "" if np.isnan(peer) else f"{peer:.2f}",
            *(f"{covered:.1%}", f"{error:.2f}", f"{share:.2f}"),
        )


def classes(options):
    heading(
        "Classification: the log loss on a quarter of the rows",
        *(
            "Table",
            "Rows × columns",
            "Ours",
            "Boosted trees",
            "Trees, stopped early",
            "Ours / trees",
        ),
    )
    ratios = []
    for name, X, y in data.classifications(options.quick):
        X, X_test, y, y_test = train_test_split(X, y, stratify=y, random_state=0)
        models = (
            DensityClassifier().set_params(density__n_jobs=2),
            HistGradientBoostingClassifier(random_state=0),
            HistGradientBoostingClassifier(random_state=0, early_stopping=True),
        )
        losses = [log_loss(y_test, m.fit(X, y).predict_proba(X_test)) for m in models]
        ratios.append(losses[0] / np.array(losses[1:]))
        cells = (
            *(f"{loss:.3f}" for loss in losses),
            "{:.2f}, {:.2f}".format(*ratios[-1]),
        )
        row(name, "{:,} × {}".format(*X.shape), *cells)
    row("Median", *[""] * 4, "{:.2f}, {:.2f}".format(*np.median(ratios, axis=0)))


def gaps(options):
    heading(
        "Filling 15% of the values: mean absolute error, in standard deviations",
        *("Table", "IterativeImputer", "KNNImputer", "Ours", "transform / fit"),
    )
    for name, task in data.continuous(options.folder, options.quick):
        if any(task.periodic) or (task.train.shape[1] < 4 and not options.quick):
            continue
        X = scale(task.train[:6000])
        holes = np.random.default_rng(0).random(X.shape) < 0.15
        holed = np.where(holes, np.nan, X)
        imputer, fit = timed(DensityImputer(KorobovDensity(n_jobs=2)).fit, holed)
        ours, seconds = timed(imputer.transform, holed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peers = [p.fit_transform(holed) for p in (IterativeImputer(), KNNImputer())]
        errors = (np.abs(filled - X)[holes].mean() for filled in (*peers, ours))
        row(name, *(f"{error:.3f}" for error in errors), f"{seconds / fit:.2f}")


def outliers(options):
    heading(
        "Outliers, after a fit to half of the ordinary rows: AUROC in percent",
        *("Table", "IsolationForest", "Fifth neighbour", "Ours"),
        f"Fresh ordinary rows flagged, at contamination={CONTAMINATION}",
    )
    found = []
    for name, train, test, odd in data.anomalies(options.folder, options.quick):
        standard = StandardScaler().fit(train).transform
        neighbors = NearestNeighbors(n_neighbors=5).fit(standard(train))
        detector = DensityOutlierDetector(contamination=CONTAMINATION)
        scores = [
            IsolationForest(random_state=0).fit(train).score_samples(test),
            -neighbors.kneighbors(standard(test))[0][:, -1],
            detector.set_params(density__n_jobs=2).fit(train).decision_function(test),
        ]
        aucs = [100 * roc_auc_score(~odd, score) for score in scores]
        found.append([*aucs, np.mean(scores[-1][~odd] < 0)])
        row(name, *(f"{auc:.1f}" for auc in aucs), f"{found[-1][-1]:.1%}")
    *aucs, flagged = np.mean(found, axis=0)
    row("Mean", *(f"{auc:.2f}" for auc in aucs), f"{flagged:.1%}")


if __name__ == "__main__":
    data.run(__doc__, [regression, classes, gaps, outliers])
