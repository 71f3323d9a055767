"""Speed and memory, as ratios beside the peers in one run.

    python benchmarks/speed.py [FOLDER] [--only PART ...] [--quick]

Run it with nothing else running. Times are warm; `first_use.py` has the cold ones.
"""

import data
import numpy as np
from gap_speed import gaps
from hot_sums import hot_sums
from large import cluster, memory
from mixed_speed import label, limited, mixed, rows, trade
from real_speed import real, search
from report import heading, row
from scipy.stats import gaussian_kde
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KernelDensity
from small_speed import middling, small
from timing import dependent_rows, seconds

from sklearn_kordens import KorobovDensity


def queries(options):
    n_rows = 2000 if options.quick else 100_000
    heading(
        f"`score_samples` after a fit of {n_rows:,} rows: each peer's time over ours",
        *(
            "d",
            "Ours, µs a row",
            "KernelDensity",
            "with rtol=1e-3",
            "gaussian_kde",
        ),
        "Our fit, s",
    )
    for d in 1, 2, 6:
        X, rows = dependent_rows(n_rows, d), dependent_rows(n_rows, d, seed=1)
        density = KorobovDensity(n_jobs=2)
        fit = seconds(lambda: density.fit(X), 1)

        def each(call, count, repeats=2):
            return seconds(lambda: call(rows[:count]), repeats) / count

        ours = each(density.score_samples, n_rows, 7)
        exact, rough = (
            KernelDensity(bandwidth="scott", rtol=r).fit(X) for r in (0, 1e-3)
        )
        scipy = gaussian_kde(X.T)
        peers = [exact.score_samples, rough.score_samples, lambda q: scipy.logpdf(q.T)]
        cells = [f"{each(peer, 500) / ours:,.0f}" for peer in peers]
        row(d, f"{ours * 1e6:.2f}", *cells, f"{fit:.1f}")


def one_row(options):
    heading(
        "Scoring one row, µs",
        "d",
        "Ours, fitted on",
        "Ours",
        "KernelDensity on 1,000 rows",
        "Ratio",
    )
    for d in 1, 2, 6:
        for n_rows in [1000] if options.quick else [1000, 100_000]:
            X = dependent_rows(n_rows, d)
            fits = (
                KorobovDensity(n_jobs=2).fit(X),
                KernelDensity(bandwidth="scott").fit(X[:1000]),
            )
            rows = dependent_rows(200, d, seed=1)[:, None]
            ours, theirs = (
                seconds(lambda: list(map(f.score_samples, rows)), 7) / 200 for f in fits
            )
            row(
                d,
                f"{n_rows:,}",
                f"{ours * 1e6:.0f}",
                f"{theirs * 1e6:.0f}",
                f"{ours / theirs:.2f}",
            )


def default_fit(options):
    X = dependent_rows(1000 if options.quick else 10_000, 4)
    heading(
        f"A default fit of {len(X):,} × 4, s",
        "Ours",
        "GridSearchCV, ten bandwidths",
        "Ratio",
    )
    ours = seconds(lambda: KorobovDensity(n_jobs=2).fit(X))
    search = GridSearchCV(
        KernelDensity(), {"bandwidth": np.geomspace(0.05, 2, 10)}, n_jobs=2
    )
    theirs = seconds(lambda: search.fit(X), 2)
    row(f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.1f}")


if __name__ == "__main__":
    parts = [real, small, middling, search, queries, one_row, default_fit]
    parts += [hot_sums, gaps, mixed, label, limited, trade, rows, memory, cluster]
    data.run(__doc__, parts)
