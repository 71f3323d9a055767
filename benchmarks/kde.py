"""`KernelDensity` beside scikit-learn's: speed, error and memory.

    python benchmarks/kde.py [--quick] [--only sizes kernels ...]

A time is that of a fit plus as many queries as rows, warm, and on one thread unless a
column says otherwise. scikit-learn answers each query alone, so where it would take
long it is timed on some of the queries, and that time is scaled up.
"""

import argparse
import importlib.util
import tracemalloc
from functools import partial
from unittest import mock

import numpy as np
from joblib import cpu_count
from report import heading, row
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from sklearn import neighbors
from threadpoolctl import threadpool_limits
from timing import dependent_rows, seconds

from sklearn_kordens import KernelDensity
from sklearn_kordens._loops import choice

KERNELS = "gaussian", "exponential", "tophat", "epanechnikov", "linear", "cosine"
# scikit-learn is timed on about this many pairs of a row and a query.
PEER_PAIRS = 4_000_000


def without_numba():
    return mock.patch.object(choice, "has_numba", lambda: False)


def best(call):
    """The best of more runs, the shorter they are."""
    call()
    first = seconds(call, 1)
    return min(first, seconds(call, int(np.clip(0.1 / first, 1, 30))))


def ours(X, queries, **parameters):
    kde = KernelDensity(**parameters)
    return best(lambda: kde.fit(X).score_samples(queries))


def scaled(cls, X, queries, **parameters):
    kde, some = cls(**parameters), queries[: max(PEER_PAIRS // len(X), 50)]
    fit, whole = best(lambda: kde.fit(X)), best(lambda: kde.fit(X).score_samples(some))
    return fit + (whole - fit) * len(queries) / len(some)


theirs = partial(scaled, neighbors.KernelDensity)


def times(ratio):
    return f"{ratio:,.{0 if ratio >= 10 else 1 if ratio >= 2 else 2}f}"


def tables(n_rows, d):
    return dependent_rows(n_rows, d), dependent_rows(n_rows, d, seed=1)


def both_ratios(X, queries, **parameters):
    """How many times faster than scikit-learn, with Numba and without."""
    peer, fast = theirs(X, queries, **parameters), ours(X, queries, **parameters)
    with without_numba():
        bare = ours(X, queries, **parameters)
    return f"{times(peer / fast)} / {times(peer / bare)}"


def exact_log_density(X, queries, h):
    sums = logsumexp(cdist(queries, X, "sqeuclidean") / (-2 * h * h), axis=1)
    return sums - np.log(len(X)) - X.shape[1] * np.log(h * np.sqrt(2 * np.pi))


def sizes(shrink):
    heading(
        "The Gaussian kernel with Scott's bandwidth",
        *("Rows × columns", "scikit-learn, s", "Ours, ms", "Ratio", "On all threads"),
        *("Our worst log error", "scikit-learn's"),
    )
    shapes = (100, 1), (10**4, 1), (10**5, 1), (10**5, 2), (10**5, 3), (10**4, 6)
    for n_rows, d in *shapes, (2000, 15):
        X, queries = tables(max(n_rows // shrink, 100), d)
        peer, mine = (time(X, queries, bandwidth="scott") for time in (theirs, ours))
        with threadpool_limits(cpu_count()):
            threaded = ours(X, queries, bandwidth="scott")
        queries[:50] *= 3  # into the tails
        kde, other = (
            cls(bandwidth="scott").fit(X)
            for cls in (KernelDensity, neighbors.KernelDensity)
        )
        exact = exact_log_density(X, queries[:100], kde.bandwidth_)
        scores = kde.score_samples(queries)[:100], other.score_samples(queries[:100])
        row(
            *(f"{len(X):,} × {d}", f"{peer:.3g}", f"{1e3 * mine:.3g}"),
            *(times(peer / mine), times(peer / threaded)),
            *(f"{np.abs(each - exact).max():.0e}" for each in scores),
        )


def kernels(shrink):
    cases = {
        "100 × 1": (100, 1, {"bandwidth": "scott"}),
        "3,000 × 1, h = 0.002": (3000, 1, {"bandwidth": 0.002}),
        "3,000 × 1, h = 3": (3000, 1, {"bandwidth": 3}),
        "3,000 × 2": (3000, 2, {"bandwidth": "scott"}),
        "3,000 × 2, rtol = 0.01": (3000, 2, {"bandwidth": "scott", "rtol": 0.01}),
        "2,000 × 6": (2000, 6, {"bandwidth": "scott"}),
    }
    heading("Kernels: times faster, with / without Numba", "Rows × columns", *KERNELS)
    for name, (n_rows, d, parameters) in cases.items():
        X, queries = tables(max(n_rows // shrink, 100), d)
        row(name, *(both_ratios(X, queries, kernel=k, **parameters) for k in KERNELS))


def metrics(shrink):
    shown = "gaussian", "tophat", "linear"
    heading("Metrics: times faster, on 1,500 rows / on 100", "Metric", *shown)
    plane = [X / 5 + 0.5 for X in tables(1500 // shrink, 2)]
    flags = [1.0 * (X.mean(1)[:, None] < X) for X in tables(1500 // shrink, 20)]
    cases = [
        *((name, {}, plane) for name in ("manhattan", "chebyshev", "haversine")),
        *((name, {}, plane) for name in ("canberra", "braycurtis")),
        ("minkowski", {"p": 3}, plane),
        ("seuclidean", {"V": np.ones(2)}, plane),
        ("mahalanobis", {"V": np.eye(2)}, plane),
        *((name, {}, flags) for name in ("hamming", "jaccard", "dice")),
    ]
    for name, arguments, data in cases:
        shared = {"metric": name, "metric_params": arguments, "bandwidth": 0.06}
        ratios = (
            " / ".join(
                times(theirs(*xy, kernel=k, **shared) / ours(*xy, kernel=k, **shared))
                for xy in (data, [X[:100] for X in data])
            )
            for k in shown
        )
        row(name, *ratios)


def tolerances(shrink):
    choices = {}, {"rtol": 1e-4}, {"rtol": 1e-2}, {"atol": 1e-4}
    names = ("Default", "rtol = 1e-4", "rtol = 0.01", "atol = 1e-4")
    heading("Tolerances, with Scott's bandwidth: our ms", "Case", *names)
    for kernel, n_rows, d in ("gaussian", 30_000, 3), ("exponential", 20_000, 2):
        X, queries = tables(n_rows // shrink, d)
        each = (
            ours(X, queries, kernel=kernel, bandwidth="scott", **c) for c in choices
        )
        row(f"{kernel}, {len(X):,} × {d}", *(f"{1e3 * t:.0f}" for t in each))


def memory(shrink):
    heading("Peak memory in two columns, MB", "Rows", "Plain", "With a row at 1e9")
    for n_rows in 10**4, 10**5, 10**6:
        X, peaks = dependent_rows(n_rows // shrink, 2), []
        for first in X[0, 0], 1e9:
            X[0, 0] = first
            KernelDensity().fit(X[:2000]).score(np.vstack([X[:2000], [99, 99]]))  # warm
            tracemalloc.start()
            KernelDensity(bandwidth="scott").fit(X).score(X)
            peaks.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f}")
            tracemalloc.stop()
        row(f"{len(X):,}", *peaks)


def fourier_sums(X, queries, h):
    """The Gaussian sums as a Fourier series, with no care for tails or outliers."""
    import finufft

    # Sums down to 1e-5 need an absolute error of 1e-12, and exp(−7.5²/2) is below it.
    reach, options = 7.5, {"eps": 1e-12, "nthreads": 1}
    sources, targets = (np.ascontiguousarray(points.T) / h for points in (X, queries))
    periods = np.ptp(np.hstack([sources, targets]), axis=1) + reach
    steps = 2 * np.pi / periods
    halves = np.ceil(reach / steps).astype(int)
    forward, back = (getattr(finufft, f"nufft{X.shape[1]}d{kind}") for kind in (1, 2))
    ones, shape = np.ones(len(X), complex), tuple(2 * halves + 1)
    series = forward(*sources * steps[:, None], ones, shape, **options)
    for axis, step in zip(
        np.ix_(*(range(-k, k + 1) for k in halves)), steps, strict=True
    ):
        series *= np.exp(-((axis * step) ** 2) / 2) * step / np.sqrt(2 * np.pi)
    return back(*targets * steps[:, None], series, **options).real / len(X)


def fourier(shrink):
    if importlib.util.find_spec("finufft") is None:
        return
    heading("The grid against finufft, ms", "Rows × columns", "Ours, whole", "finufft")
    for d in 1, 2, 3:
        X = dependent_rows(10**5 // shrink, d)
        kde = KernelDensity(bandwidth="scott").fit(X)
        h = kde.bandwidth_
        found = fourier_sums(X, X, h) / (h * np.sqrt(2 * np.pi)) ** d
        np.testing.assert_allclose(found, kde.pdf(X), rtol=1e-6)
        each = ours(X, X, bandwidth=h), best(lambda: fourier_sums(X, X, h))
        row(f"{len(X):,} × {d}", *(f"{1e3 * t:.0f}" for t in each))


PARTS = {f.__name__: f for f in (sizes, kernels, metrics, tolerances, memory, fourier)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="with a tenth of the rows")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    with threadpool_limits(1):
        for part in options.only:
            PARTS[part](10 if options.quick else 1)
