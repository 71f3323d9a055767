"""The first use in a new environment: new processes, each with an empty cache.

    python benchmarks/first_use.py [--only PART ...] [--beside CHECKOUT] [--quick]

Run it with nothing else running. A time is that of the whole process, imports included.
"""

import os
import pickle
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import data
import numpy as np
from loop_costs import costs, twins
from report import heading, row
from timing import dependent_rows
from warm_jobs import warm

from sklearn_kordens import KorobovDensity

ROOT = Path(__file__).parents[1]
PRELUDE = """
import pickle
import numpy as np
from timing import dependent_rows as rows, with_gaps
from sklearn_kordens import *
load = lambda: pickle.load(open('model', 'rb'))
"""
#: With endless work foreseen, each loop is compiled at its first call.
AT_ONCE = """
from sklearn_kordens._loops import choice
choice.foreseen_repeats = lambda: np.inf
"""
SMALL_JOBS = {
    "Load a model and score a row": "load().score(rows(1, 4))",
    "Fit 3,000 × 3, and query": (
        "density = KorobovDensity().fit(rows(3000, 3))\n"
        "density.score(rows(1000, 3)), density.sample(100)\n"
        "density.marginal_pdf(rows(100, 1), [1])"
    ),
    "Fit 4,000 × 4": "KorobovDensity().fit(rows(4000, 4))",
    "Eight fits of 300 × 3": (
        "for seed in range(8): KorobovDensity().fit(rows(300, 3, seed))"
    ),
    "Impute 1,200 × 4": "DensityImputer().fit_transform(with_gaps(rows(1200, 4)))",
    "A KDE of 4,000 × 4": "KernelDensity().fit(rows(4000, 4)).score(rows(4000, 4, 1))",
}
#: Each job for n rows, and the n to try. They crowd where compiling begins to pay.
SIZED_JOBS = {
    "Fit n × 1": ("KorobovDensity().fit(rows({n}, 1))", [10**4, 10**6]),
    "Fit n × 4": (
        "KorobovDensity().fit(rows({n}, 4))",
        [100, 10**4, 30_000, 10**6],
    ),
    "Score n rows": (
        "load().score(rows({n}, 4))",
        [10**4, 10**6],
    ),
    "Impute n rows": (
        "load().impute(with_gaps(rows({n}, 4)))",
        [100, 30_000, 60_000],
    ),
    "The paper's setting, n × 6": (
        "KorobovDensity(lam=0.01, alpha=4, gamma=1, n_lattice=101, periodic=True,"
        " bounds=(0, 1), warp=False).fit(rows({n}, 6) % 1)",
        [10**5, 10**6],
    ),
    "A KDE of n × 2, at 10,000 rows": (
        "KernelDensity(bandwidth=0.3).fit(rows({n}, 2)).score(rows(10**4, 2, 1))",
        [100, 30_000, 10**6],
    ),
}
#: It reaches every loop that `precompile` has. Before version 0.5, it compiled them.
EVERY_LOOP = """
X = rows(1500, 3)
KorobovDensity(lam=1, alpha=2).fit(X).score(with_gaps(X[:20]))
for alpha in 4, 2.5:
    KorobovDensity(lam=1, alpha=alpha, max_components=1).fit(X)
for columns in X, X[:, :1]:
    KernelDensity().fit(columns).score(columns)
"""


def process_seconds(script, folder, timeout=None, checkout=ROOT, **variables):
    """The seconds that a new process takes for a script, or infinity past `timeout`."""
    with tempfile.TemporaryDirectory() as cache:
        paths = os.pathsep.join(map(str, [checkout.resolve(), ROOT / "benchmarks"]))
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": paths}
        start = time.perf_counter()
        try:
            subprocess.run(
                [sys.executable, "-W", "ignore", "-c", script],
                cwd=folder,
                env=environment | {"MPLBACKEND": "agg"} | variables,
                stdout=subprocess.DEVNULL,
                timeout=timeout,
                check=True,
            )
        except subprocess.TimeoutExpired:
            return np.inf
        return time.perf_counter() - start


def save_model(folder):
    density = KorobovDensity().fit(dependent_rows(4000, 4))
    Path(folder, "model").write_bytes(pickle.dumps(density))


def readme_jobs():
    """Each example of the README, after the lines of earlier ones that it needs."""
    text = (ROOT / "README.md").read_text("utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)
    setup = re.findall(r"^(?:from |X = ).*\n", blocks[0], re.M)
    jobs = {
        f"README example {i}": "".join(setup) + block
        for i, block in enumerate(blocks, 1)
    }
    quickstart = (ROOT / "docs/examples/quickstart.py").read_text("utf-8")
    return jobs | {"quickstart.py": quickstart}


def small_jobs(options):
    heading("Small jobs, s", "Job", "With Numba", "Numba off", "Ratio")
    jobs = {name: PRELUDE + job for name, job in SMALL_JOBS.items()} | readme_jobs()
    with tempfile.TemporaryDirectory() as folder:
        save_model(folder)
        for name, script in list(jobs.items())[: 1 if options.quick else None]:
            ours = process_seconds(script, folder)
            plain = process_seconds(script, folder, NUMBA_DISABLE_JIT="1")
            row(name, f"{ours:.1f}", f"{plain:.1f}", f"{ours / plain:.2f}")


def any_size(options):
    """NumPy alone is stopped once it has taken as long as compiling at once did."""
    heading(
        "Jobs of any size, s",
        *("Job", "n", "By the rule", "NumPy alone", "Compiling at once", "Ratio"),
    )
    with tempfile.TemporaryDirectory() as folder:
        save_model(folder)
        for name, (job, sizes) in SIZED_JOBS.items():
            if options.quick and "KDE" not in name:
                continue
            for n in sizes[: 1 if options.quick else None]:
                script = job.format(n=n)
                ours = process_seconds(PRELUDE + script, folder)
                at_once = process_seconds(PRELUDE + AT_ONCE + script, folder)
                plain = process_seconds(
                    PRELUDE + script, folder, timeout=at_once, NUMBA_DISABLE_JIT="1"
                )
                shown = "longer" if plain == np.inf else f"{plain:.1f}"
                ratio = f"{ours / min(plain, at_once):.2f}"
                row(name, f"{n:,}", f"{ours:.1f}", shown, f"{at_once:.1f}", ratio)


def compiling_seconds(script, checkout):
    """What a first run takes beyond a second, which finds the code on disk."""
    with tempfile.TemporaryDirectory() as cache:
        first, second = (
            process_seconds(script, cache, checkout=checkout, NUMBA_CACHE_DIR=cache)
            for _ in range(2)
        )
    return first - second


def compiling(options):
    """The checkouts take turns, so that the machine's drift meets both alike."""
    scripts = {ROOT: f"{PRELUDE}precompile(){EVERY_LOOP}"}
    if options.beside:
        scripts[options.beside] = PRELUDE + EVERY_LOOP
    heading("Compiling every loop, s", "Run", *(checkout.name for checkout in scripts))
    for run in range(1 if options.quick else 3):
        times = [compiling_seconds(script, path) for path, script in scripts.items()]
        row(run + 1, *(f"{seconds:.1f}" for seconds in times))


if __name__ == "__main__":
    data.run(__doc__, [small_jobs, any_size, compiling, warm, twins, costs])
