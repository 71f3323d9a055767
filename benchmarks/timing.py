"""What the speed benchmarks share: a stopwatch, and their rows."""

import time

import numpy as np


def timed(call, *arguments):
    """The result of one run, and its seconds."""
    start = time.perf_counter()
    return call(*arguments), time.perf_counter() - start


def seconds(call, repeats=3):
    """The best of a few runs. The first run of several takes any compiling."""
    return min(timed(call)[1] for _ in range(repeats))


def dependent_rows(n_rows, d, seed=0):
    """Two unequal clusters, in which each column is a curved function of the last."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, d))
    X[:, 0] += 3 * (rng.random(n_rows) < 0.3)
    for j in range(1, d):
        X[:, j] = 0.6 * X[:, j] + 0.5 * X[:, j - 1] + np.sin(X[:, j - 1])
    return X
