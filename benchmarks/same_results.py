"""Whether another checkout gives the same results to the bit, as after a refactoring.

python benchmarks/same_results.py CHECKOUT [--tables NAME ...]

Each estimator is fitted to the ablation's tables and queried, in both checkouts. Run it
again with NUMBA_DISABLE_JIT=1 for the NumPy twins of the hot loops.
"""

import argparse
import hashlib
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from ablation_tables import NAMES, split
from checkout import in_checkout
from timing import warm_up

from sklearn_kordens import (
    DensityOutlierDetector,
    DensityRegressor,
    KernelDensity,
    KorobovDensity,
    RKHSDensity,
)

#: The test rows of the queries that integrate, which are slow.
N_INTEGRATED = 12


def default_results(train, test, declared):
    """The answers of the default fit, which takes any table."""
    density = KorobovDensity(**declared).fit(train)
    yield "scores", density.score_samples(test)
    yield "draws", density.sample(50, random_state=0)
    few = test[:N_INTEGRATED]
    with_gaps = few.mask(np.random.default_rng(0).random(few.shape) < 0.25)
    yield "scores with gaps", density.score_samples(with_gaps)
    yield "filled gaps", density.impute(with_gaps)


def other_results(train, test):
    """The answers of the other settings and estimators, on a few complete columns."""
    both = np.vstack([train, test])
    bounds = list(zip(both.min(axis=0), both.max(axis=0) + 1e-6, strict=True))
    densities = {
        'warp="marginal"': KorobovDensity(warp="marginal"),
        "max_components=1": KorobovDensity(max_components=1),
        "warp=False": KorobovDensity(warp=False, bounds=bounds, alpha=2.5),
        "periodic": KorobovDensity(periodic=True, bounds=bounds),
        "bounded": KorobovDensity(bounds=bounds),
        "bandwidth": KorobovDensity(bandwidth="scott", lam=np.inf),
        "KernelDensity": KernelDensity(bandwidth="scott"),
        "RKHSDensity": RKHSDensity(centers=32, bounds=bounds),
    }
    for name, density in densities.items():
        yield name, density.fit(train).score_samples(test)
    yield "L2 risk", densities["max_components=1"].l2_risk(test)
    stream = KorobovDensity()
    for batch in np.array_split(train, 8):
        stream.partial_fit(batch)
    yield "stream", stream.score_samples(test)
    regressor = DensityRegressor().fit(train[:, 1:], train[:, 0])
    yield "regressor", regressor.predict(test[:N_INTEGRATED, 1:])
    yield "detector", DensityOutlierDetector().fit(train).decision_function(test)


def results(name):
    train, test, declared = split(name, 0)
    yield from default_results(train, test, declared)
    is_numeric = train.select_dtypes("number").shape == train.shape
    if is_numeric and 100 < len(train) < 400:
        train, test = (t.dropna().to_numpy(float)[:, :3] for t in (train, test))
        yield from other_results(train, test)


def digest(result):
    hashes = pd.util.hash_pandas_object(pd.DataFrame(np.atleast_1d(result)))
    return hashlib.sha256(hashes.to_numpy().tobytes()).hexdigest()


def digests(names):
    """A hash of every result, by its table and its name."""
    warnings.simplefilter("ignore")
    warm_up()
    return {
        (table, name): digest(result)
        for table in names
        for name, result in results(table)
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--tables", nargs="+", default=[*NAMES, "ais with gaps"])
    options = parser.parse_args()
    with ThreadPoolExecutor(2) as pool:
        ours, theirs = pool.map(
            lambda checkout: in_checkout(checkout, digests, options.tables),
            [Path(__file__).parents[1], options.checkout],
        )
    differing = [key for key in ours if ours[key] != theirs[key]]
    for table, name in differing:
        print(f"{table}: {name} differs")
    print(f"{len(ours) - len(differing)} of {len(ours)} results are the same.")
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
