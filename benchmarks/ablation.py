"""What each mechanism of the fit is worth: switch it off, and fit the tables again.

python benchmarks/ablation.py [FOLDER] [--only NAME ...] [--without NAME ...]
    [--tables NAME ...] [--beside CHECKOUT] [--quick]

A row gives the change in the test log density, in nats a row, so a useful mechanism has
negative entries. A table's change is the mean over splits that both fits share, with
its standard error. Time is the median ratio of the processor's seconds, on one thread.

The mechanisms of `--without` are off together with each row's, which then gives
their joint cost. That is one step of backward elimination.
With `--beside`, the one row compares the default fit with that of another checkout.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from ablation_tables import NAMES, default_fits, held_out_score, split
from checkout import in_checkout
from mechanisms import MECHANISMS
from report import heading, row
from timing import warm_up

from sklearn_kordens import KorobovDensity
from sklearn_kordens._learn import fitting, streaming

#: Passes and streams only matter beyond the sample. To see them on these tables, the
#: sample is cut to this fraction of the rows.
SAMPLED = 1 / 6


def fit_whole(density, train, test):
    density.fit(train)


def fit_copula(density, train, test):
    density.set_params(warp="marginal").fit(train)


def fit_and_take_the_risk(density, train, test):
    """Each column's range is taken for its period."""
    bounds = list(zip(train.min(), train.max(), strict=True))
    density.set_params(warp=False, periodic=True, bounds=bounds, n_lattice=509)
    density.fit(train).l2_risk(test)


def fit_beyond_the_sample(density, train, test):
    with mock.patch.object(fitting, "sample_size", lambda _: int(SAMPLED * len(train))):
        density.fit(train)


def fit_as_stream(density, train, test):
    with mock.patch.object(streaming, "kept_rows", lambda _: int(SAMPLED * len(train))):
        for rows in np.array_split(np.arange(len(train)), 20):
            density.partial_fit(train.iloc[rows])
        density.score(test[:1])  # brings on a fit that is due


def fit_as_sorted_stream(density, train, test):
    fit_as_stream(density, train.sort_values(train.columns[0]), test)


#: For each setting, the work that is timed, which leaves the density fitted.
SETTINGS = {
    "default": fit_whole,
    'warp="marginal"': fit_copula,
    "warp=False": fit_and_take_the_risk,
    "passes": fit_beyond_the_sample,
    "stream": fit_as_stream,
    "sorted stream": fit_as_sorted_stream,
}


def measure(folder, name, seed, setting, mechanisms):
    """The test score without some mechanisms, and the seconds of the work."""
    train, test, declared = split(name, seed, folder)
    density = KorobovDensity(**declared)
    with ExitStack() as patches, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for key in mechanisms:
            for patch in MECHANISMS[key].patches:
                patches.enter_context(mock.patch.object(*patch))
        start = time.process_time()
        SETTINGS[setting](density, train, test)
        seconds = time.process_time() - start
    return held_out_score(density, test), seconds


def report(key, instead, setting, names, results):
    """One row, from `results` of shape (before and after, n_tables, n_splits, 2)."""
    changes = results[1, ..., 0] - results[0, ..., 0]
    means = changes.mean(axis=1)
    errors = changes.std(axis=1) / np.sqrt(max(changes.shape[1] - 1, 1))
    extremes = (
        f"{means[i]:+.2f} ± {errors[i]:.2f}"
        + f" {names[i]}" * int(abs(means[i]) >= 0.005)
        for i in (means.argmin(), means.argmax())
    )
    ratio = np.median(results[1, ..., 1] / results[0, ..., 1])
    mean = f"{means.mean():+.3f} ± {np.linalg.norm(errors) / len(names):.3f}"
    median = f"{np.median(means):+.3f}"
    row(key, instead, setting, len(names), mean, median, *extremes, f"{ratio:.2f}")


def start_table():
    columns = "Mechanism Instead Setting Tables Mean Median Worst Best Time"
    heading("The change without each mechanism", *columns.split())


def compare(checkout, names, seeds):
    """The one row of `--beside`."""
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(
            lambda folder: in_checkout(folder, default_fits, names, seeds),
            [checkout, Path(__file__).parents[1]],
        )
    start_table()
    report(checkout.name, "This checkout", "default", names, np.array(list(results)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="see data.py")
    parser.add_argument("--tables", nargs="+", help="use just these, for any mechanism")
    parser.add_argument("--only", nargs="+", choices=MECHANISMS, default=MECHANISMS)
    parser.add_argument("--without", nargs="+", choices=MECHANISMS, default=[])
    parser.add_argument("--beside", type=Path, help="another checkout")
    parser.add_argument("--splits", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="just test the script")
    options = parser.parse_args()
    seeds = range(1 if options.quick else options.splits)
    if options.beside:
        compare(options.beside, options.tables or NAMES, seeds)
        return
    tables = {}
    for key in options.only:
        acts_on = MECHANISMS[key].acts_on
        names = [name for name in NAMES if acts_on(*split(name, 0)[::2])]
        smallest = min(names, key=lambda name: split(name, 0)[0].size)
        tables[key] = options.tables or ([smallest] if options.quick else names)

    # The fits of one split run one after another, so that their times are comparable.
    jobs = dict.fromkeys(
        (name, seed, MECHANISMS[key].setting, off)
        for seed in seeds
        for name in options.tables or NAMES
        for key in tables
        if name in tables[key]
        for off in ((), (key, *options.without))
    )
    with ProcessPoolExecutor(2, initializer=warm_up) as pool:
        found = dict(
            zip(
                jobs,
                pool.map(partial(measure, options.folder), *zip(*jobs, strict=True)),
                strict=True,
            )
        )

    start_table()
    for key, names in tables.items():
        setting = MECHANISMS[key].setting
        results = [
            [[found[name, seed, setting, off] for seed in seeds] for name in names]
            for off in ((), (key, *options.without))
        ]
        report(key, MECHANISMS[key].instead, setting, names, np.array(results))


if __name__ == "__main__":
    main()
