"""Warm default fits of small and middling real tables, beside another checkout's."""

import pickle
import warnings

import data
import numpy as np
import pandas as pd
from checkout import in_checkout
from report import heading, row
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from timing import dependent_rows, seconds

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
    """The training rows, and the complete ones of a fifth of the rows."""
    table = table.sample(frac=1, random_state=0)
    is_sparse = table.isna().mean() > 0.3
    train, test = table[len(table) // 5 :], table[: len(table) // 5]
    return train, test[test.loc[:, ~is_sparse].notna().all(axis=1)]


def _measure(train, test):
    """The seconds of a fit, the test log density, and the saved megabytes."""
    warnings.simplefilter("ignore")
    for _ in range(2):  # the second fit compiles
        KorobovDensity().fit([*dependent_rows(100, 2), [0, np.nan]])
    density = KorobovDensity()
    fit = seconds(lambda: density.fit(train), 2 if len(train) < 2000 else 1)
    return fit, density.score(test) / len(test), len(pickle.dumps(density)) / 1e6


def _report(tables, options):
    heading(
        "A warm default fit. The last two columns compare it with that of --beside",
        *("Table", "Rows × columns", "Fit, s", "Test log density", "Saved, MB"),
        *("Times as fast", "Nats ahead"),
    )
    found = []
    for name, table in tables:
        train, test = split(table[:150] if options.quick else table)
        fit, score, size = ours = _measure(train, test)
        theirs = ours
        if options.beside:
            theirs = in_checkout(options.beside, _measure, train, test)
        found.append((theirs[0] / fit, score - theirs[1]))
        cells = f"{fit:.2f}", f"{score:.3f}", f"{size:.1f}"
        shape = "{:,} × {}".format(*train.shape)
        row(name, shape, *cells, "{:.1f}".format(*found[-1]), f"{found[-1][1]:+.3f}")
        if options.quick:
            break
    speed, gain = np.median(found, axis=0)
    row("Median", *[""] * 4, f"{speed:.1f}", f"{gain:+.3f}")


def small(options):
    _report(small_tables(), options)


def middling(options):
    _report(middling_tables(), options)
