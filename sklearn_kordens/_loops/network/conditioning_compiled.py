"""The compiled twin of `approximation`, which explains the method. Needs Numba.

Each row is filtered in all its components, and then gets its draws, one in each lane.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..jit import inlined
from ..signatures import Floats3
from ..simd.memory import item, load, store, strided
from ..simd.vectors import broadcast
from .conditioning import Cases, Draws, Known, Points, Tasks
from .filter_compiled import (
    Filter,
    Span,
    filter_group,
    find_span,
    new_filter,
    root_entry,
)
from .importance_compiled import draw_and_weigh
from .picking_compiled import (
    APPROXIMATE,
    PRIOR,
    Picker,
    new_picker,
    point_at,
    seek_option,
    set_chances,
)
from .sampling_compiled import (
    Lanes,
    Row,
    drawn_value,
    new_lanes,
    new_row,
    parameter,
    set_row,
)
from .structure import Structure


class _Task(NamedTuple):
    """One entry of `Tasks`, with its row's entries of `Cases`."""

    target: int  # the row of the points, and of the draws
    low: float
    high: float
    dims: Ints
    defensive: float
    chosen: int  # the component that the row is known to come from, or −1
    n_components: int  # that it may come from


def condition(
    s: Structure,
    parameters: Floats3,
    n_components: int,
    max_hidden: int,
    known: Known,
    cases: Cases,
    tasks: Tasks,
    points: Points,
    out: Draws,
) -> Floats:
    """Do what `approximation.run` does, for rows with no intervals. No row's ε has more
    than `max_hidden` entries."""
    n_numeric = len(s.counts)
    n_places = known.features.shape[1]
    n_results = root_entry(n_numeric, max_hidden, max_hidden, 0)
    row = new_row(s, n_places)
    lanes = new_lanes(s, parameters, n_places, n_results)
    f = new_filter(n_numeric, max_hidden)
    picker = new_picker(len(parameters) * WIDTH)

    log_marginals = np.empty(len(tasks.cases))
    for t in range(len(log_marginals)):
        case = tasks.cases[t]
        i = cases.owners[case]
        chosen = cases.components[i]
        task = _Task(
            target=tasks.rows[t],
            low=tasks.low[t],
            high=tasks.high[t],
            dims=cases.dims[i],
            defensive=cases.defensive[i],
            chosen=chosen,
            n_components=n_components if chosen < 0 else 1,
        )
        set_row(s, known, i, cases.labels[case], row, lanes)
        span = find_span(s, row, f, with_values=out.latent.shape[1] > 0)
        log_marginals[t] = _filter_components(s, row, lanes, f, picker, span, task)
        _draw_points(s, row, lanes, f, picker, span, task, points, out)
    return log_marginals


@inlined
def _filter_components(
    s: Structure,
    row: Row,
    lanes: Lanes,
    f: Filter,
    picker: Picker,
    span: Span,
    task: _Task,
) -> float:
    """Filter the row in each component, and set the options' chances. Returns the
    approximate log density of its evidence."""
    chances = picker.chances
    width = chances.shape[1]
    for line in range(len(lanes.noise)):
        store(lanes.noise, line * WIDTH, broadcast(0.0))
    for first in range(0, task.n_components, WIDTH):
        point_at(lanes, 0, first, task.chosen // WIDTH * WIDTH)
        logs = filter_group(s, row, lanes, f, span, is_linear=task.defensive == 0)
        store(chances, APPROXIMATE * width + first, logs)
        store(chances, PRIOR * width + first, parameter(lanes, 0, True))
    if task.chosen >= 0:  # its whole group was filtered
        chances[APPROXIMATE, 0] = chances[APPROXIMATE, task.chosen % WIDTH]
    return set_chances(chances, task.n_components, task.defensive)


@inlined
def _draw_points(
    s: Structure,
    row: Row,
    lanes: Lanes,
    f: Filter,
    picker: Picker,
    span: Span,
    task: _Task,
    points: Points,
    out: Draws,
) -> None:
    """Draw at each point whose pick lies in the task's interval, `WIDTH` at a time."""
    source = task.target % len(points.picks)
    picks = points.picks[source]
    noise = points.noise[source]
    log_weights = out.log_weights[task.target]
    with_values = out.latent.shape[1] > 0
    share = task.high - task.low
    count = task.n_components

    option = 0
    end = picker.chances[APPROXIMATE, 0]
    stop = _count_below(picks, task.high)
    for point in range(_count_below(picks, task.low), stop, WIDTH):
        n_lanes = min(stop - point, WIDTH)  # further lanes repeat the last
        for lane in range(WIDTH):
            pick = (item(picks, point + min(lane, n_lanes - 1)) - task.low) * (
                1 / share
            )
            option, end = seek_option(picker.chances, count, pick, option, end)
            takes_prior = option >= count
            k = option - count * takes_prior
            picker.components[lane] = k
            picker.from_prior[lane] = -1.0 * takes_prior
            point_at(lanes, lane, k, task.chosen)
        for j in range(len(row.label_moves) + span.stop):
            if task.dims[j] >= 0:
                store(
                    lanes.noise, j * WIDTH, _part(noise[task.dims[j]], point, n_lanes)
                )

        logs = draw_and_weigh(s, row, lanes, f, picker, span, with_values)
        logs += _part(log_weights, point, n_lanes) - np.log(share)
        _put(log_weights, point, n_lanes, logs, lanes.scratch)
        if with_values:
            _put_values(
                s, row, lanes, task.dims, out.latent[task.target], point, n_lanes
            )


@inlined
def _put_values(
    s: Structure, row: Row, lanes: Lanes, dims: Ints, out: Floats, point: int, size: int
) -> None:
    """Store the free values of the first `size` lanes in `out`, from `point` on."""
    n_labels = len(row.label_moves)
    for j in range(len(dims)):
        if dims[j] < 0:
            continue
        if j < n_labels:
            for lane in range(size):
                out[dims[j], point + lane] = lanes.codes[j, lane]
        else:
            y = drawn_value(s, row, lanes, j - n_labels)
            _put(out[dims[j]], point, size, y, lanes.scratch)


@inlined
def _count_below(picks: Floats, limit: float) -> int:
    """How many of the rising picks lie below the limit. NumPy's `searchsorted` would
    take Numba longer to compile than this bisection."""
    low, high = 0, len(picks)
    while low < high:
        middle = (low + high) // 2
        if item(picks, middle) < limit:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _part(values: Floats, start: int, size: int) -> Any:
    """Load `size` values, and copies of the last one in any further lanes."""
    if size == WIDTH:
        return load(values, start)
    return strided(values, start, 1, start + size - 1)


@inlined
def _put(values: Floats, start: int, size: int, lanes: Any, scratch: Floats) -> None:
    """Store the first `size` lanes."""
    if size == WIDTH:
        store(values, start, lanes)
    else:
        store(scratch, 0, lanes)
        for lane in range(size):
            values[start + lane] = item(scratch, lane)
