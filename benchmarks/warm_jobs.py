"""Short fits and queries that reach every compiled loop, in any recent checkout."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import data
import numpy as np
from report import heading, row
from timing import dependent_rows, seconds, warm_up, with_gaps

from sklearn_kordens import KernelDensity, KorobovDensity


def jobs():
    """Whole fits and whole queries, by name."""
    X = dependent_rows(4000, 4)
    angles = dependent_rows(2000, 3) % 4
    credit = data.r_table("modeldata", "credit_data")[:300]
    torus = {"periodic": True, "bounds": (0, 1), "warp": False}
    fits = {
        "150 × 4": (KorobovDensity(), dependent_rows(150, 4)),
        "4,000 × 4": (KorobovDensity(), X),
        "500 × 20": (KorobovDensity(), dependent_rows(500, 20)),
        "2,000 × 3 angles": (KorobovDensity(periodic=True, bounds=(0, 4)), angles),
        "1,000 × 4 with gaps": (KorobovDensity(), with_gaps(X[:1000])),
        "credit_data": (KorobovDensity(discrete="auto"), credit),
        "2,000 × 4, lam=1": (KorobovDensity(lam=1), X[:2000]),
        "a copula": (KorobovDensity(max_components=1), X[:2000]),
        "a torus": (KorobovDensity(alpha=2.5, n_lattice=101, **torus), X % 1),
    }
    for name, (density, table) in fits.items():
        yield f"fit {name}", partial(density.fit, table)

    rows = dependent_rows(50_000, 4, seed=1)
    mixture = KorobovDensity().fit(X)
    corrected = KorobovDensity(lam=1, n_lattice=31).fit(X)
    one_column = KorobovDensity().fit(np.exp(X[:, :1]))
    curved = KorobovDensity().fit(dependent_rows(20_000, 2))
    yield "score curves", partial(curved.score, rows[:, :2])
    yield "score curves by row", lambda: [curved.score(x) for x in rows[:500, None, :2]]
    yield "score 4 columns", partial(mixture.score, rows)
    yield "score with lam=1", partial(corrected.score, rows[:20_000])
    yield "score 1 column", partial(one_column.score, np.exp(rows[:, :1]))
    yield "impute", partial(mixture.impute, with_gaps(rows[:500]))
    yield "KDE of 4 columns", partial(KernelDensity().fit(X).score, rows[:4000])
    yield "KDE of 1", partial(KernelDensity().fit(rows[:, :1]).score, rows[:10_000, :1])


def _start_timer(checkout):
    """A process that times each job that is named to it, with a checkout's package."""
    return subprocess.Popen(
        [sys.executable, "-W", "ignore", __file__],
        env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _seconds_in(timer, name):
    print(name, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def warm(options):
    """The checkouts take turns at each job, since the machine's speed drifts by far
    more than they differ. The ratio is the median over the turns."""
    if not options.beside:
        return
    heading("Warm jobs, ms", "Job", "This checkout", options.beside.name, "Ratio")
    here = Path(__file__).parents[1]
    with _start_timer(here) as ours, _start_timer(options.beside) as theirs:
        for name, _ in jobs():
            n_turns = 7 if name.startswith("fit") else 31
            times = np.array(
                [[_seconds_in(t, name) for t in (ours, theirs)] for _ in range(n_turns)]
            )
            ratio = np.median(times[:, 0] / times[:, 1])
            row(name, *(f"{1e3 * t:.1f}" for t in times.min(axis=0)), f"{ratio:.2f}")


if __name__ == "__main__":
    warm_up()
    by_name = dict(jobs())
    for line in sys.stdin:
        print(seconds(by_name[line.strip()], 1), flush=True)
