"""Each compiled loop by itself: what it gains, and whether its `Costs` foresee that.

A job is timed with all the loops compiled, and then with one of them left to NumPy.
"""

from functools import cache, partial
from unittest import mock

import data
import numpy as np
from report import heading, row
from timing import dependent_rows, seconds, with_gaps

from sklearn_kordens import KernelDensity, KorobovDensity
from sklearn_kordens._loops.catalog import usual_loops
from sklearn_kordens._loops.choice import CompiledLoop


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


def loops_of(job):
    """The compiled loops that a job runs."""
    run = CompiledLoop.__call__
    with mock.patch.object(
        CompiledLoop, "__call__", autospec=True, side_effect=run
    ) as spy:
        job()
    return {call.args[0] for call in spy.call_args_list}


def time_with_and_without(loop, job):
    """The job's seconds with the loop and without it, and the seconds that the loop's
    `Costs` count as lost. The two take turns, for about three seconds."""
    never = loop.costs._replace(compiling=np.inf)
    warm = []
    without = []
    while len(warm) < 5 and sum(warm + without) < 3:
        warm.append(seconds(job, 1))
        with mock.patch.multiple(loop, is_at_hand=lambda: False, costs=never):
            loop.lost_seconds = 0.0
            without.append(seconds(job, 1))
    return min(warm), min(without), loop.lost_seconds


@cache
def measure(quick):
    """For each loop, the name and the times of each job that uses it."""
    found = {loop.label: [] for loop in usual_loops()}
    for name, job in jobs():
        for loop in loops_of(job):
            found[loop.label].append((name, *time_with_and_without(loop, job)))
        if quick:
            break
    return found


def twins(options):
    heading(
        "How many times as long a job takes without a loop, at the most",
        *("Loop", "A whole fit", "A whole query"),
    )
    for label, results in measure(options.quick).items():
        cells = []
        for is_fit in True, False:
            gains = [
                (without / warm, name)
                for name, warm, without, _ in results
                if name.startswith("fit") == is_fit
            ]
            cells.append("{:.2f} ({})".format(*max(gains)) if gains else "")
        row(label, *cells)


def costs(options):
    heading(
        "The seconds that NumPy is counted to lose, over those that it does lose",
        *("Loop", "Each job that takes at least a fifth longer"),
    )
    for label, results in measure(options.quick).items():
        ratios = [
            f"{counted / (without - warm):.2f} ({name})"
            for name, warm, without, counted in results
            if without > 1.2 * warm
        ]
        row(label, ", ".join(ratios))
