"""Warm default fits of small and middling real tables, beside another checkout's."""

import pickle
import warnings

import data
import numpy as np
import pandas as pd
from checkout import in_checkout
from report import heading, row
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from timing import seconds, warm_up

from sklearn_kordens import KorobovDensity

_SMALL = {
    "palmerpenguins": "penguins",
    "ISLR": "Hitters College Carseats",
    "MASS": "Boston",
    "modeldata": "concrete",
    "AER": "CreditCard",
}
_MIDDLING = {
    "dplyr": "storms",
    "ggplot2": "diamonds txhousing",
    "Ecdat": "Computers",
    "modeldata": "mlc_churn",
}


def small_tables():
    """Names and frames of 150 to 2,000 rows."""
    for load in load_wine, load_breast_cancer, load_digits:
        yield load.__name__[5:], pd.DataFrame(load().data).add_prefix("x")
    yield from _from_r(_SMALL)


def middling_tables():
    """Names and mixed frames of 5,000 to 7,500 rows."""
    yield from _from_r(_MIDDLING)


def _from_r(names):
    for package, own in names.items():
        for name in own.split():
            table = data.r_table(package, name)
            yield name, table.sample(min(len(table), 7500), random_state=0)


def split(table):
    """The training rows, and the complete ones of a fifth of the rows: as they were
    recorded, and spread over their rounding step, where a spike gains nothing."""
    table = table.sample(frac=1, random_state=0)
    is_test = np.arange(len(table)) < len(table) // 5
    is_complete = table.loc[:, table.isna().mean() <= 0.3].notna().all(axis=1)
    tests = [
        rows[is_test & is_complete] for rows in (table, data.spread_rounded(table))
    ]
    return table[~is_test], tests


def _measure(train, tests):
    """The seconds of a fit, the saved megabytes, and the log density of each test."""
    warnings.simplefilter("ignore")
    warm_up()
    density = KorobovDensity()
    fit = seconds(lambda: density.fit(train), 2 if len(train) < 2000 else 1)
    scores = np.array([density.score(test) / len(test) for test in tests])
    return fit, len(pickle.dumps(density)) / 1e6, scores


def _report(tables, options):
    heading(
        "A warm default fit. The last three columns compare it with that of --beside",
        *("Table", "Rows × columns", "Fit, s", "Test log density", "Saved, MB"),
        *("Times as fast", "Nats ahead", "Nats ahead on spread values"),
    )
    ratios, leads = [], []
    for name, table in tables:
        train, tests = split(table[:150] if options.quick else table)
        fit, size, scores = theirs = _measure(train, tests)
        if options.beside:
            theirs = in_checkout(options.beside, _measure, train, tests)
        ratios.append(theirs[0] / fit)
        leads.append(scores - theirs[2])
        row(
            *(name, "{:,} × {}".format(*train.shape), f"{fit:.2f}", f"{scores[0]:.3f}"),
            *(f"{size:.1f}", f"{ratios[-1]:.1f}", *map("{:+.3f}".format, leads[-1])),
        )
        if options.quick:
            break
    medians = map("{:+.3f}".format, np.median(leads, axis=0))
    row("Median", *[""] * 4, f"{np.median(ratios):.1f}", *medians)


def small(options):
    _report(small_tables(), options)


def middling(options):
    _report(middling_tables(), options)
