"""Fits of many rows: time, memory, and a Dask cluster."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from report import heading, row
from timing import dependent_rows, seconds

from sklearn_kordens import KorobovDensity


def memory(options):
    heading(
        "A default fit of six columns",
        "Rows",
        "Input",
        "Seconds",
        "Peak MB beyond the input",
    )
    sizes = [3000, 5000] if options.quick else [2_500_000, 10_000_000]
    X = dependent_rows(sizes[-1], 6)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "rows.npy"), X)
        mapped = np.load(Path(folder, "rows.npy"), mmap_mode="r")
        KorobovDensity().fit(X[:1000])
        for name, rows in [
            *(("array", X[:n]) for n in sizes[:-1]),
            ("memory map", mapped),
        ]:
            tracemalloc.start()  # NumPy's and Numba's arrays are both traced
            taken = seconds(lambda: KorobovDensity(n_jobs=2).fit(rows), 1)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            row(f"{len(rows):,}", name, f"{taken:.1f}", f"{peak / 1e6:.0f}")


def peak_megabytes(dask_worker):
    """Of Dask's own samples. The system's peak would include that of the parent."""
    return max(dask_worker.monitor.quantities["memory"]) / 1e6


def cluster(options):
    import dask.array as da
    from distributed import Client, LocalCluster

    heading(
        "A default fit on two Dask workers, each capped at 1 GB",
        "Rows",
        "d",
        "Seconds",
        "Workers' peak MB",
        "The driver's share of the processors' time",
        "Test log density",
        "That of a fit in memory",
    )
    d = 2
    chunk, n_chunks = (10_000, 2) if options.quick else (500_000, 6)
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

        def busy():
            """The processor's seconds so far, of the driver and of the workers."""
            workers = sum(client.run(time.process_time).values())
            return np.array([time.process_time(), workers])

        KorobovDensity().fit(X[::500])  # so that the imports are not counted
        start, before = time.perf_counter(), busy()
        density = KorobovDensity().fit(X)
        taken, work = time.perf_counter() - start, busy() - before
        peak = max(client.run(peak_megabytes).values())
        test = dependent_rows(10**6, d, n_chunks)
        fits = density, KorobovDensity(n_jobs=2).fit(X.compute())
        row(
            f"{len(X):,}",
            d,
            f"{taken:.0f}",
            f"{peak:.0f}",
            f"{work[0] / work.sum():.0%}",
            *(f"{fit.score_samples(test).mean():.5f}" for fit in fits),
        )
