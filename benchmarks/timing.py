"""What the speed benchmarks share: a stopwatch, and their rows."""

import time
from importlib.util import find_spec

import numpy as np

import sklearn_kordens


def warm_up():
    """Compile or load the loops, in this checkout or in an older one."""
    if hasattr(sklearn_kordens, "precompile") and find_spec("numba"):
        sklearn_kordens.precompile()
    for _ in range(2):  # up to version 0.4, it is the second fit that compiles
        sklearn_kordens.KorobovDensity(lam=1).fit(
            [*dependent_rows(100, 2), [0, np.nan]]
        )


def timed(call, *arguments):
    """The result of one run, and its seconds."""
    start = time.perf_counter()
    return call(*arguments), time.perf_counter() - start


def seconds(call, repeats=3):
    """The best of a few runs."""
    return min(timed(call)[1] for _ in range(repeats))


def dependent_rows(n_rows, d, seed=0):
    """Two unequal clusters, in which each column is a curved function of the last."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, d))
    X[:, 0] += 3 * (rng.random(n_rows) < 0.3)
    for j in range(1, d):
        X[:, j] = 0.6 * X[:, j] + 0.5 * X[:, j - 1] + np.sin(X[:, j - 1])
    return X


def with_gaps(X):
    """The rows with a tenth of their values hidden."""
    return np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
