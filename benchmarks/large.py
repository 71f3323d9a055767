"""Fits of many rows: the cost of a further row, memory, and a Dask cluster."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from report import heading, row
from timing import dependent_rows, seconds

from sklearn_kordens import KorobovDensity


def further_rows(quick):
    from KDEpy import FFTKDE

    few, many = (10**4, 10**5) if quick else (10**6, 10**7)
    heading(
        f"Each further row of a fit, from {few:,} to {many:,} rows",
        "d",
        "Ours, ns",
        "FFTKDE, ns",
        "Ours / FFTKDE",
        "Whole fit, s",
        "FFTKDE's, s",
    )
    for d in 1, 2:
        X = dependent_rows(many, d)
        fits = (
            lambda rows: KorobovDensity(n_jobs=2).fit(rows),
            lambda rows: FFTKDE(bw=0.1).fit(rows).evaluate(),
        )
        times = np.array(
            [
                [seconds(lambda: fit(X[:n]), 1 if quick else 7) for n in (few, many)]
                for fit in fits
            ]
        )
        ours, theirs = (times[:, 1] - times[:, 0]) / (many - few) * 1e9
        row(
            d,
            f"{ours:.1f}",
            f"{theirs:.1f}",
            f"{ours / theirs:.2f}",
            *(f"{t:.2f}" for t in times[:, 1]),
        )


def memory(quick):
    heading(
        "A default fit of six columns",
        "Rows",
        "Input",
        "Seconds",
        "Peak MB beyond the input",
    )
    sizes = [5000] if quick else [2_500_000, 5_000_000, 10_000_000]
    X = dependent_rows(sizes[-1], 6)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "rows.npy"), X)
        mapped = np.load(Path(folder, "rows.npy"), mmap_mode="r")
        KorobovDensity().fit(X[:1000])
        for name, rows in [*(("array", X[:n]) for n in sizes), ("memory map", mapped)]:
            taken = seconds(lambda: KorobovDensity(n_jobs=2).fit(rows), 1)
            tracemalloc.start()  # NumPy's and Numba's arrays are both traced
            KorobovDensity(n_jobs=2).fit(rows)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            row(f"{len(rows):,}", name, f"{taken:.1f}", f"{peak / 1e6:.0f}")


def peak_megabytes():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def cluster(quick):
    import dask.array as da
    from distributed import Client, LocalCluster

    heading(
        "A default fit on two Dask workers, each capped at 1 GB",
        "Rows",
        "d",
        "GB of rows",
        "Seconds",
        "Workers' peak MB",
        "Test log density",
    )
    d = 2
    chunk, n_chunks = (10_000, 2) if quick else (1_000_000, 100)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 1,
    }
    with (
        LocalCluster(n_workers=2, memory_limit="1GB", **options) as local,
        Client(local) as client,
    ):
        X = da.map_blocks(
            lambda block_id=None: dependent_rows(chunk, d, block_id[0]),
            chunks=((chunk,) * n_chunks, (d,)),
            meta=np.empty((0, 0)),
        )
        start = time.perf_counter()
        density = KorobovDensity().fit(X)
        taken, peak = (
            time.perf_counter() - start,
            max(client.run(peak_megabytes).values()),
        )
        score = density.score_samples(dependent_rows(10**5, d, n_chunks)).mean()
        row(
            f"{len(X):,}",
            d,
            f"{X.nbytes / 1e9:.1f}",
            f"{taken:.0f}",
            f"{peak:.0f}",
            f"{score:.4f}",
        )
