"""Each compiled loop by itself: what it gains, and whether its `Costs` foresee that.

A job is timed with all the loops compiled, and then with one of them left to NumPy.
"""

from functools import cache
from unittest import mock

import numpy as np
from report import heading, row
from timing import seconds
from warm_jobs import jobs

from sklearn_kordens._loops.catalog import usual_loops
from sklearn_kordens._loops.choice import CompiledLoop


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
