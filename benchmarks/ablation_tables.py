"""The tables of the ablation: real ones from R packages, and a few synthetic ones.

A table with many gaps, and the larger ones of `data.py`, `small_speed.py` or a folder,
are used only if they are named.
"""

import time
import warnings
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from data import continuous, r_table, syntheses
from rounding import spread_over_own_steps
from small_speed import middling_tables
from small_tables import COVARIANCES
from timing import warm_up

from sklearn_kordens import KorobovDensity


class Entry(NamedTuple):
    package: str
    columns: str | None  # None for every numeric one
    discrete: str | None = None  # as `KorobovDensity` takes it


TABLES = {
    "ais": Entry("DAAG", "rcc wcc hc hg ferr bmi ssf pcBfat lbm ht wt"),
    "CASchools": Entry(
        "AER", "students teachers calworks lunch income english read math"
    ),
    "Auto": Entry("ISLR", "mpg cylinders displacement horsepower weight acceleration"),
    "Boston": Entry("MASS", "crim zn indus nox rm age dis lstat medv"),
    "College": Entry("ISLR", "Apps Accept Enroll Top10perc Outstate PhD Expend"),
    "BudgetUK": Entry("Ecdat", "wfood wfuel wcloth walc wtrans totexp income"),
    "meap01": Entry("wooldridge", "math4 read4 lunch enroll exppp"),
    "CRSPday": Entry("Ecdat", "ge ibm mobil crsp"),
    "EuStockMarkets": Entry("datasets", "DAX SMI CAC FTSE"),
    "k401ksubs": Entry("wooldridge", "inc age nettfa"),
    "BudgetFood": Entry("Ecdat", "wfood totexp age"),
    "airquality": Entry("datasets", "Ozone Solar.R Wind Temp Month"),
    "crabs": Entry("MASS", "sp sex FL RW CL CW BD"),
    "Sacramento": Entry("modeldata", "type beds sqft price latitude longitude"),
    "ncbirths": Entry(
        "openintro", "fage mage weeks gained weight marital habit", "auto"
    ),
    "HMDA": Entry("AER", "deny pirat hirat lvrat chist phist insurance single", "auto"),
    "Wage": Entry("ISLR", "age maritl race education jobclass wage", "auto"),
    "SLID": Entry("carData", "wages education age sex language"),
    "CPS1988": Entry("AER", "wage education experience parttime"),
    "Carseats": Entry(
        "ISLR", "Sales CompPrice Income Advertising Population Price ShelveLoc Age"
    ),
    "Arrests": Entry("carData", "released colour sex employed citizen checks"),
    "diamonds": Entry("ggplot2", "carat cut clarity depth price x z"),
    # Small or wide.
    "state.x77": Entry("datasets", None),
    "USArrests": Entry("datasets", None),
    "road": Entry("MASS", None),
    "urine": Entry("boot", "gravity ph osmo cond urea calc"),
    "bdims": Entry("openintro", None),
    "volcano": Entry("datasets", None),
    "brca": Entry("dslabs", None),
}
#: A longer table is cut to this many rows.
_MAX_ROWS = 12_000
#: A synthetic table is tested on this many rows.
_TEST_ROWS = 1000


def _normal(covariance, n_rows, d, rng):
    matrix = COVARIANCES[covariance](d, rng)
    return rng.multivariate_normal(np.zeros(d), matrix, n_rows + _TEST_ROWS)


def _total(rng):
    """Three log-normal parts, and their sum with a little noise."""
    parts = rng.lognormal(size=(200 + _TEST_ROWS, 3))
    return np.column_stack([parts, rng.normal(parts.sum(axis=1), 0.05)])


def _student(rng):
    """Student's t with two degrees of freedom, in three columns."""
    normal = _normal("dense", 1000, 3, rng)
    return normal / np.sqrt(rng.chisquare(2, (len(normal), 1)) / 2)


def _wave(rng):
    """The density 1 + 0.9 cos 2π(23x − 9y), beside two dependent columns."""
    X = rng.random((8000, 2))
    X = X[2 * rng.random(len(X)) < 1 + 0.9 * np.cos(2 * np.pi * X @ [23, -9])]
    pair = rng.normal(size=(len(X), 2)) @ [[1, 0.8], [0, 0.6]]
    return np.hstack([X, pair])[: 1000 + _TEST_ROWS]


def _later(rng):
    """Four weeks of Taylor's half-hourly demand for electricity, and the next three."""
    demand = r_table("forecast", "taylor").iloc[:, -1].to_numpy(float)
    when = pd.date_range("2000-06-05", periods=len(demand), freq="30min")
    first = rng.integers(len(demand) - 1344 - _TEST_ROWS)
    return pd.DataFrame({"when": when, "demand": demand})[first:][: 1344 + _TEST_ROWS]


#: For each table, what makes it from a generator. Its last rows are for the test.
MADE = {
    "independent, 30 × 5": partial(_normal, "independent", 30, 5),
    "dense, 100 × 10": partial(_normal, "dense", 100, 10),
    "dense, 100 × 50": partial(_normal, "dense", 100, 50),
    "sparse, 100 × 50": partial(_normal, "sparse", 100, 50),
    "a total": _total,
    "heavy tails": _student,
    "a wave": _wave,
    "later weeks": _later,
}
NAMES = [*TABLES, *MADE]


@cache
def _table(name):
    """The table, and a copy whose rounded columns are spread over their step."""
    entry = TABLES[name]
    table = r_table(entry.package, name, entry.columns)
    table = table.sample(_MAX_ROWS, random_state=0) if len(table) > _MAX_ROWS else table
    table = table if entry.columns else table.select_dtypes("number")
    return table, table if entry.discrete else spread_over_own_steps(table)


@cache
def _larger(folder):
    """Each larger table, and the parameters that describe its columns."""
    tables = {}
    for name, table in syntheses(folder) if folder else middling_tables():
        tables[name] = table, {"discrete": "auto"}
    for name, task in continuous(folder):
        table = pd.DataFrame(np.vstack([task.train, task.test]))
        tables[name] = table, {"periodic": task.periodic, "bounds": task.bounds}
    return tables


def split(name, seed, folder=None):
    """Training rows as recorded, a quarter of the rows to test, and the parameters that
    describe the columns.

    Rounded test values are spread over their own step, so that a spike on a recorded
    value gains nothing. Columns that are declared discrete are scored as probabilities.
    """
    if name in MADE:
        table = pd.DataFrame(MADE[name](np.random.default_rng(seed)))
        declared = {"bounds": {0: (0, 1), 1: (0, 1)}} if name == "a wave" else {}
        return table[:-_TEST_ROWS], table[-_TEST_ROWS:], declared
    if name == "ais with gaps":
        train, test, declared = split("ais", seed)
        hidden = np.random.default_rng(seed).random(train.shape) < 0.2
        return train.mask(hidden), test, declared
    if name in TABLES:
        (table, spread), declared = _table(name), {"discrete": TABLES[name].discrete}
    else:
        table, declared = _larger(folder)[name]
        spread = table
    order = np.random.default_rng(seed).permutation(len(table))
    test, train = np.split(order, [len(table) // 4])
    return table.iloc[train], spread.iloc[test], declared


def held_out_score(density, test):
    """The mean log density of the complete test rows, given their datetimes. Later
    times would else decide the score by being later."""
    test = test.dropna()
    scores = density.score_samples(test)
    times = test.select_dtypes("datetime")
    if not times.empty:
        scores -= density.score_samples(times.reindex(columns=test.columns))
    return scores.mean()


def default_fits(names, seeds):
    """The default fit's score and seconds on each table and split. This uses only
    public names, so that it runs in any checkout."""
    warnings.simplefilter("ignore")
    warm_up()

    def measure(train, test, declared):
        start = time.process_time()
        density = KorobovDensity(**declared).fit(train)
        seconds = time.process_time() - start
        return held_out_score(density, test), seconds

    return [[measure(*split(name, seed)) for seed in seeds] for name in names]
