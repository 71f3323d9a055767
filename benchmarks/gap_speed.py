"""What gaps cost: scores, imputation, fits and marginals of real tables."""

import warnings

import data
import numpy as np
from checkout import in_checkout
from report import heading, row
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from timing import seconds, timed, warm_up

MIN_ROWS, MOST_ROWS = 5000, 6000
GAPPED_ROWS, MARGINAL_VALUES = 500, 50


def _holed(X):
    return np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)


def _measure(task):
    """The three ratios of `gaps`, the seconds of `impute` and of the slowest value of
    `marginal_pdf`, and the error of the filled values."""
    warnings.simplefilter("ignore")
    X, holed, density = task.train, _holed(task.train), data.estimator(task)
    warm_up()
    fit = timed(density.fit, holed)[1]
    filled, impute = timed(density.impute, holed)
    error = (np.abs(filled - X) / X.std(axis=0))[np.isnan(holed)].mean()

    gapped = holed[np.isnan(holed).any(axis=1)][:GAPPED_ROWS]
    complete = seconds(lambda: density.score_samples(X)) / len(X)
    with_gaps = timed(density.score_samples, gapped)[1] / len(gapped)
    marginal = max(
        timed(density.marginal_pdf, X[:MARGINAL_VALUES, [j]], j)[1]
        for j in range(X.shape[1])
    )
    refit = timed(density.fit, filled)[1]
    ratios = with_gaps / complete, impute / refit, fit / refit
    return *ratios, impute, marginal / MARGINAL_VALUES, error


def gaps(options):
    heading(
        f"Up to {MOST_ROWS:,} rows with a tenth of their values hidden. Brackets hold "
        "the figures of the checkout of --beside",
        *("Table", "A row with gaps / a complete one", "`impute` / a fit"),
        *("A fit / one to the filled table", "`impute` / `IterativeImputer`"),
        *("The slowest value of `marginal_pdf`, ms", "Error, in standard deviations"),
    )
    formats = "{:.0f}", "{:.2f}", "{:.2f}", "{:.1f}", "{:.2f}", "{:.4f}"
    for name, task in data.continuous(options.folder, options.quick):
        if len(task.train) < MIN_ROWS and not options.quick:
            continue
        task = data.Task(task.train[:MOST_ROWS], task.test, task.bounds, task.periodic)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peer = seconds(lambda: IterativeImputer().fit_transform(_holed(task.train)))
        found = [_measure(task)]
        if options.beside:
            found.append(in_checkout(options.beside, _measure, task))
        found = np.array(found) / [1, 1, 1, peer, 1e-3, 1]
        cells = (
            form.format(ours) + "".join(f" ({form.format(t)})" for t in theirs)
            for form, (ours, *theirs) in zip(formats, found.T, strict=True)
        )
        row(name, *cells)
