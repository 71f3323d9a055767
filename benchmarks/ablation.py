"""What each mechanism of the fit is worth: switch it off, and fit real tables again.

python benchmarks/ablation.py [--only NAME ...] [--splits N] [--quick]

A row gives the change in the test log density, in nats a row, so a useful mechanism has
negative entries. Each table's change is the mean over splits that both fits share, with
its standard error. Time is that of the processor, on one thread.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from unittest import mock

import numpy as np
from ablation_tables import TABLES, split
from mechanisms import MECHANISMS
from report import heading, row

from sklearn_kordens import KorobovDensity
from sklearn_kordens._fit import fitting, streaming

#: Passes and streams only matter beyond the sample. To see them on these tables, the
#: sample is cut to this share of the rows, in tables of at least this many rows.
SAMPLE_SHARE = 1 / 6
LARGE = 1800


def fit_whole(density, train):
    density.fit(train)


def fit_beyond_the_sample(density, train):
    size = int(SAMPLE_SHARE * len(train))
    with mock.patch.object(fitting, "sample_size", lambda _: size):
        density.fit(train)


def fit_as_stream(density, train):
    size = int(SAMPLE_SHARE * len(train))
    with mock.patch.object(streaming, "kept_rows", lambda _: size):
        for rows in np.array_split(np.arange(len(train)), 20):
            density.partial_fit(train.iloc[rows])
        density.score(train[:1])


def fit_as_sorted_stream(density, train):
    fit_as_stream(density, train.sort_values(train.select_dtypes("number").columns[0]))


REGIMES = {
    "fit": fit_whole,
    "passes": fit_beyond_the_sample,
    "stream": fit_as_stream,
    "sorted stream": fit_as_sorted_stream,
}


@cache
def compile_loops():
    train = split("ncbirths", 0)[0][:200]
    KorobovDensity(discrete="auto", lam=1).fit(train).score(train)


def measure(name, seed, regime, mechanism):
    """The mean test log density, and the seconds of the fit."""
    train, test = split(name, seed)
    density = KorobovDensity(discrete=TABLES[name].discrete)
    with ExitStack() as patches, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        compile_loops()
        for patch in MECHANISMS[mechanism].patches if mechanism else ():
            patches.enter_context(mock.patch.object(*patch))
        start = time.process_time()
        REGIMES[regime](density, train)
        seconds = time.process_time() - start
    return density.score_samples(test.dropna()).mean(), seconds


def tables_for(mechanism, names):
    """Those of the tables on which the mechanism can act."""
    return tuple(
        name
        for name in names
        if mechanism.acts_on(split(name, 0)[0], TABLES[name].discrete)
        and (mechanism.regime == "fit" or sum(map(len, split(name, 0))) >= LARGE)
    )


def main(pool):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=MECHANISMS, default=MECHANISMS)
    parser.add_argument("--splits", type=int, default=4)
    parser.add_argument("--quick", action="store_true", help="just test the script")
    options = parser.parse_args()
    seeds, results = range(options.splits), {}

    def results_of(names, regime, mechanism):
        """Scores and seconds, each of shape (n_tables, n_splits)."""
        jobs = [(name, seed, regime, mechanism) for name in names for seed in seeds]
        new = [job for job in jobs if job not in results]
        found = [pool.submit(measure, *job) for job in new]
        results.update(zip(new, (each.result() for each in found), strict=True))
        return np.reshape(
            [results[job] for job in jobs], (len(names), -1, 2)
        ).transpose(2, 0, 1)

    heading(
        "The change without each mechanism",
        *("Name", "Instead", "Tables", "Median", "Worst table", "Best table", "Time"),
    )
    for key in options.only:
        mechanism = MECHANISMS[key]
        names = tables_for(mechanism, ["airquality"] if options.quick else TABLES)
        if not names:
            continue
        base, other = (results_of(names, mechanism.regime, k) for k in (None, key))
        changes = other[0] - base[0]
        means = changes.mean(axis=1)
        errors = changes.std(axis=1) / np.sqrt(max(len(seeds) - 1, 1))
        extremes = (
            f"{means[i]:+.2f} ± {errors[i]:.2f} ({names[i]})"
            for i in (means.argmin(), means.argmax())
        )
        ratio = np.exp(np.log(other[1] / base[1]).mean())
        summary = len(names), f"{np.median(means):+.3f}", *extremes, f"{ratio:.2f}"
        row(f"`{key}`", mechanism.instead, *summary)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as workers:
        main(workers)
