"""The pipeline steps beside their peers: regression, classes, gaps and outliers.

python benchmarks/steps.py [FOLDER] [--only PART ...] [--quick]
"""

import warnings
from functools import partial
from unittest import mock

import data
import numpy as np
from checkout import in_checkout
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
from sklearn.neighbors import LocalOutlierFactor, NearestNeighbors
from sklearn.preprocessing import StandardScaler, scale
from timing import seconds, timed, warm_up

from sklearn_kordens import (
    DensityClassifier,
    DensityImputer,
    DensityOutlierDetector,
    DensityRegressor,
    KorobovDensity,
)
from sklearn_kordens._steps import trimming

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


def _regressor_seconds(folder, quick):
    """For each table, the time of `fit`, and of `predict` for one of 1,000 rows."""
    warm_up()
    times = {}
    for name, splits in data.regressions(folder, quick):
        X, y, X_test, _ = splits[0]
        model = DensityRegressor()
        fit = seconds(partial(model.fit, X, y))
        rows = np.resize(X_test, (1000, X.shape[1]))
        predict = seconds(partial(model.predict, rows))
        times[name] = fit, predict / len(rows)
    return times


def prediction(options):
    heading(
        "The regressor on one thread",
        "Table",
        *("`fit`, s", "Over the other checkout's"),
        *("`predict`, ms a row", "Over the other checkout's"),
    )
    arguments = options.folder, options.quick
    ours = _regressor_seconds(*arguments)
    other = ours
    if options.beside:
        other = in_checkout(options.beside, _regressor_seconds, *arguments)
    for name, (fit, predict) in ours.items():
        other_fit, other_predict = other[name]
        row(
            name,
            *(f"{fit:.2f}", f"{fit / other_fit:.2f}"),
            *(f"{1000 * predict:.2f}", f"{predict / other_predict:.2f}"),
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
        ours, imputing = timed(imputer.transform, holed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peers = [p.fit_transform(holed) for p in (IterativeImputer(), KNNImputer())]
        errors = (np.abs(filled - X)[holes].mean() for filled in (*peers, ours))
        row(name, *(f"{error:.3f}" for error in errors), f"{imputing / fit:.2f}")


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


def _unsupervised_scores(X):
    """The scores of the training rows under the two peers and ours, and our seconds."""
    detector = DensityOutlierDetector(contamination=CONTAMINATION)
    fit = timed(detector.set_params(density__n_jobs=2).fit, X)[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of equal rows
        local = LocalOutlierFactor().fit(scale(X)).negative_outlier_factor_
    forest = IsolationForest(random_state=0).fit(X).score_samples(X)
    return (local, forest, detector.score_samples(X)), fit


def contaminated(options):
    heading(
        "Outliers among the training rows: AUROC in percent",
        *("Table", "LocalOutlierFactor", "IsolationForest", "Ours"),
    )
    found = []
    for name, train, test, odd in data.anomalies(options.folder, options.quick):
        is_ordinary = np.append(np.ones(len(train), bool), ~odd)
        scores = _unsupervised_scores(np.vstack([train, test]))[0]
        found.append([100 * roc_auc_score(is_ordinary, own) for own in scores])
        row(name, *(f"{auc:.1f}" for auc in found[-1]))
    row("Mean", *(f"{auc:.2f}" for auc in np.mean(found, axis=0)))


def _with_errors(X, kind, rng):
    """X with errors in 3% of its rows, and those rows."""
    X, rows = X.copy(), rng.permutation(len(X))[: round(0.03 * len(X))]
    columns = np.flatnonzero([len(np.unique(x)) > 10 for x in X.T])
    if kind == "typos":
        for i in rows:
            X[i, rng.choice(columns[X[i, columns] != 0])] *= 10
    elif kind == "sentinels":
        X[rows, rng.choice(columns)] = -999
    else:
        X[rows] = np.where(rng.random(X.shape[1]) < 0.5, X.min(axis=0), X.max(axis=0))
    return X, rows


def planted(options):
    kinds = "typos", "sentinels", "stuck rows"
    heading(
        f"Planted errors among the lowest {CONTAMINATION:.0%} of the scores, for "
        "LocalOutlierFactor, IsolationForest and ours. A typo is ten times one value, "
        "a sentinel is −999 in one column, and stuck rows repeat a corner of the range",
        *("Table", *kinds, "The detector's fit / a density's"),
    )

    def report(name, recalls, cost):
        cells = (
            ", ".join(f"{r:.2f}" for r in own) for own in np.reshape(recalls, (3, 3))
        )
        row(name, *cells, f"{cost:.2f}")

    found = []
    for name, clean in data.numeric(options.quick):
        rng, recalls, costs = np.random.default_rng(0), [], []
        density = KorobovDensity(discrete="auto", n_jobs=2).fit(clean[:200])
        for kind in kinds:
            X, rows = _with_errors(clean, kind, rng)
            scores, fit = _unsupervised_scores(X)
            recalls += [
                np.mean(s[rows] <= np.quantile(s, CONTAMINATION)) for s in scores
            ]
            costs.append((fit, timed(density.fit, X)[1]))
        found.append([*recalls, np.divide(*np.sum(costs, axis=0))])
        report(name, recalls, found[-1][-1])
    for name, summary in ("Mean", np.mean), ("Median", np.median):
        *recalls, cost = summary(found, axis=0)
        report(name, recalls, cost)


def robustness(options):
    heading(
        "The mean recall of those errors, with a part of the detector left out",
        *("Detector", "typos", "sentinels", "stuck rows"),
    )
    scales, z_scores = trimming.RobustScales, trimming.RobustScales._z_scores
    variants = {
        "No trimming": (trimming, "_NORMAL_TAIL", 0.0),
        "No taper": (trimming, "_TAPERED_TAIL", 0.0),
        "Plain z-scores": (scales, "_z_scores", lambda *a: z_scores(*a)[:1] * 2),
    }
    for name, patch in variants.items():
        found = []
        for _, clean in data.numeric(options.quick):
            rng = np.random.default_rng(0)
            for kind in "typos", "sentinels", "stuck rows":
                X, rows = _with_errors(clean, kind, rng)
                with mock.patch.object(*patch):
                    s = _unsupervised_scores(X)[0][-1]
                found.append(np.mean(s[rows] <= np.quantile(s, CONTAMINATION)))
        row(name, *(f"{r:.2f}" for r in np.reshape(found, (-1, 3)).mean(axis=0)))


def later(options):
    heading(
        f"Rows of each of the next four weeks that are flagged, at {CONTAMINATION:.0%}",
        *("Table", "Training rows", "1", "2", "3", "4", "All"),
    )
    for name, table in data.logs(options.quick):
        weeks = (table.when - table.when.max()) / np.timedelta64(7, "D")
        weeks = np.ceil(weeks).to_numpy() + 4
        detector = DensityOutlierDetector(contamination=CONTAMINATION)
        detector.set_params(density__n_jobs=2).fit(table[weeks < 1])
        flagged, weeks_on = detector.predict(table[weeks >= 1]) < 0, weeks[weeks >= 1]
        shares = [flagged[weeks_on == week].mean() for week in (1, 2, 3, 4)]
        row(name, (weeks < 1).sum(), *(f"{s:.1%}" for s in [*shares, flagged.mean()]))


if __name__ == "__main__":
    parts = (
        regression,
        prediction,
        classes,
        gaps,
        outliers,
        contaminated,
        planted,
        robustness,
        later,
    )
    data.run(__doc__, parts)
