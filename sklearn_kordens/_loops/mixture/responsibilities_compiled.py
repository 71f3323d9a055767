"""The responsibilities of a block of rows, skipping what cannot matter. Needs Numba.

A *group* is `WIDTH` rows, one in each lane of a SIMD vector. `screen` finds each
group's terms log π_k p_k(y), and `normalize` turns them into responsibilities. The
probability of a cell costs twenty times as much as an upper bound on it. So with cells
`screen` leaves most terms as upper bounds, and `settle` computes those that matter, row
by row.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import WIDTH, Floats, Ints, Words
from ..jit import inlined, subroutine
from ..simd.functions import exp, log
from ..simd.memory import aligned, gather, item, load, store
from ..simd.vectors import (
    broadcast,
    if_negative,
    lanes_above,
    largest,
    maximum,
    trailing_zeros,
)
from .components import Components
from .screen_compiled import at_rows, over_box
from .terms_compiled import are_cells, correction, log_dilution

#: Components are scored in tiers, by how many nats they lie below the best at the rows'
#: centre; these are the edges between tiers. Each tier raises the rows' best terms,
#: against which the next is screened.
_TIER_EDGES = (-np.inf, 4.0, 12.0, np.inf)
#: Bounds within this many nats of a row's best bound are made exact first. The row's
#: best term is then known well enough to rule out most of the others.
_LEADING_NATS = 2.0


class Workspace(NamedTuple):
    """A block of at most 64 groups of rows, and the buffers for its E-step."""

    lines: Floats  # their lower ends, upper ends and features, stacked
    resp: Floats  # (n_groups, n_components, WIDTH), where `alive`
    alive: Words  # for each component, a bit for each group in which it counts
    box: Floats  # the centres, and then the half-widths, of a group's lines
    bounds: Floats  # see `over_box`
    queue: Ints  # of components for a group, and then of rows for a component
    labels: Floats  # a group's label terms for each padded component, and a spare row
    best_labels: Floats  # each component's greatest of them; empty with no labels
    tops: Floats  # each row's best exact term so far
    top_bounds: Floats  # and its best bound
    pending: NDArray  # (n_components, n_groups): a bit for each row with only a bound


@subroutine
def new_workspace(
    c: Components, n_rows: int, n_label_terms: int, has_cells: bool
) -> Workspace:
    """The buffers for blocks of `n_rows` rows. `n_label_terms` is the padded number of
    components, or 0 with no labels."""
    n_columns, n_components, n_features = c.slopes.shape
    n_padded = len(c.log_peaks)
    # A power of two between the lines of a block would make them share cache sets.
    lines = aligned(2 * n_columns + n_features, n_rows + WIDTH // 2)
    lines[:] = 0
    return Workspace(
        lines=lines,
        resp=aligned(n_components, n_rows),
        alive=np.empty(n_components, np.uint64),
        box=np.empty(2 * (n_columns + n_features)),
        bounds=np.empty((2, n_padded)),
        queue=np.empty(max(n_padded + 2, n_rows), np.int64),
        labels=aligned(n_label_terms + 1, WIDTH),
        best_labels=np.empty(n_label_terms),
        tops=np.empty(n_rows),
        top_bounds=np.empty(n_rows),
        pending=np.zeros((n_components * has_cells, n_rows // WIDTH), np.uint16),
    )


@inlined
def sum_labels(entries: Ints, place: int, table: Floats, block: Workspace) -> None:
    """Add up the table's entries for one group of rows, into the block's `labels`."""
    n_groups, n_entries, _ = table.shape
    sums = block.labels
    spare = len(sums) - 1
    for group in range(n_groups):
        first = group * n_entries
        best = broadcast(-np.inf)
        for lane in range(WIDTH):
            levels = broadcast(0.0)
            contexts = broadcast(0.0)
            row = np.uint64(place + lane)
            for i in range(0, entries.shape[1], 2):
                level = entries[row, np.uint64(i)]
                context = entries[row, np.uint64(i + 1)]
                levels += load(table, (first + level) * WIDTH)
                contexts += load(table, (first + context) * WIDTH)
            # Transpose: the table has a component in each lane, and `sums` a row.
            best = maximum(best, levels + contexts)
            store(sums, spare * WIDTH, levels + contexts)
            for k in range(WIDTH):
                at = np.uint64(group * WIDTH + k), np.uint64(lane)
                sums[at] = item(sums, spare * WIDTH + k)
        store(block.best_labels, group * WIDTH, best)


@inlined
def _enqueue(block: Workspace, high: float, low: float, lowest: float) -> int:
    """Queue the components of one tier, and return their number.

    Their log density lies between `low` and `high` at the rows' centre, and may exceed
    `lowest` in some row.
    """
    bounds = block.bounds
    queue = block.queue
    size = 0
    central = bounds.shape[1]
    for start in range(0, central, WIDTH):
        middle = load(bounds, central + start)
        margin = load(bounds, start) - lowest
        margin = if_negative(high - middle, 0.0, margin)
        chosen = lanes_above(if_negative(low - middle, margin, 0.0), 0.0)
        while chosen:
            queue[np.uint64(size)] = start + trailing_zeros(chosen)
            size += 1
            chosen &= chosen - 1
    queue[size] = queue[size + 1] = queue[max(size - 1, 0)]
    return size


@inlined
def _bound_components(block: Workspace, row: int, c: Components) -> float:
    """Set the `bounds` of the group at `row`, labels included. Returns the greatest log
    density of a component at the rows' centre."""
    bounds = block.bounds
    central = bounds.shape[1]
    over_box(block.lines, row, c, block.box, bounds)
    for k in range(0, len(block.best_labels), WIDTH):
        labels = load(block.best_labels, k)
        store(bounds, k, load(bounds, k) + labels)
        store(bounds, central + k, load(bounds, central + k) + labels)
    best = broadcast(-np.inf)
    for k in range(0, len(block.alive), WIDTH):
        best = maximum(best, load(bounds, central + k))
    return largest(best)


@inlined
def _threshold(top: Any, c: Components, k: int) -> Any:
    """Below this, component k's term from the nearest preimages cannot count beside
    the rows' `top` terms."""
    return top - (c.negligible + item(c.log_preimages, k))


@inlined
def _score_queue(block: Workspace, row: int, c: Components, size: int, top: Any) -> int:
    """Store the terms of `size` queued components, from their nearest preimages. Keep
    those in the queue that may count in some row, and return their number."""
    queue = block.queue
    first = row * len(block.alive)
    kept = 0
    # This loop has no branch that depends on the rows, so that its steps overlap.
    for i in range(0, size, 3):
        chosen = queue[i], queue[i + 1], queue[i + 2]
        exponents = at_rows(block.lines, row, c, *chosen)
        for slot in range(3):
            k = chosen[slot]
            exponent = exponents[slot]
            if len(block.best_labels):
                exponent += load(block.labels, k * WIDTH)
            store(block.resp, first + k * WIDTH, exponent)
            may_count = lanes_above(exponent, _threshold(top, c, k)) != 0
            queue[np.uint64(kept)] = k
            kept += may_count & (i + slot < size)
    return kept


@inlined
def screen(block: Workspace, row: int, c: Components, before: Any) -> None:
    """Compute the terms of the group at `row`, whose log densities so far are `before`.

    The results go to the block's `resp`, `alive`, `tops`, `top_bounds` and `pending`.
    """
    group = row // WIDTH
    first = row * len(block.alive)
    best = _bound_components(block, row, c)
    has_cells = False
    for j in range(len(c.counts)):
        has_cells |= are_cells(block.lines, row, c, j)

    top = top_bound = before
    for tier in range(len(_TIER_EDGES) - 1):
        lowest = -largest(0.0 - top) - c.negligible
        high = best - _TIER_EDGES[tier]
        low = best - _TIER_EDGES[tier + 1]
        n_queued = _enqueue(block, high, low, lowest)
        for i in range(_score_queue(block, row, c, n_queued, top)):
            k = block.queue[np.uint64(i)]
            exponent = load(block.resp, first + k * WIDTH)
            if has_cells:
                exponent = exponent - log_dilution(block.lines, row, c, k)
            lanes = lanes_above(exponent, _threshold(top, c, k))
            if lanes == 0:
                continue
            if has_cells and tier > 0:
                block.pending[k, group] = lanes
                top_bound = maximum(top_bound, exponent)
            else:
                if has_cells or item(c.log_preimages, k) > 0:
                    exponent += correction(block.lines, row, c, k, has_cells)
                top = maximum(top, exponent)
            store(block.resp, first + k * WIDTH, exponent)
            block.alive[np.uint64(k)] |= np.uint64(1) << np.uint64(group)
    store(block.tops, row, top)
    store(block.top_bounds, row, top_bound)


@inlined
def gather_lines(block: Workspace, count: int, needed: Ints, gathered: Floats) -> None:
    """Copy the `needed` lines of the first `count` rows of the queue to `gathered`.
    Row 0 fills up the last group."""
    size = count + -count % WIDTH
    stride = gathered.shape[1]
    for i in range(count, size):
        block.queue[i] = 0
    for line in needed:
        for i in range(0, size, WIDTH):
            values = gather(block.lines, line * stride, block.queue, i)
            store(gathered, line * stride + i, values)


@inlined
def _queue_pending(block: Workspace, c: Components, k: int, leading: bool) -> int:
    """Queue the rows in which component k's bound must become exact, and count them.

    If `leading`, those are only the bounds near a row's best one, and the others stay
    pending.
    """
    n_components, n_groups = block.pending.shape
    count = 0
    for group in range(n_groups):
        waiting = np.int64(block.pending[k, group])
        if not waiting:
            continue
        row = group * WIDTH
        threshold = _threshold(load(block.tops, row), c, k)
        if leading:
            threshold = maximum(threshold, load(block.top_bounds, row) - _LEADING_NATS)
        bound = load(block.resp, row * n_components + k * WIDTH)
        chosen = lanes_above(bound, threshold) & waiting
        block.pending[k, group] = waiting ^ chosen if leading else 0
        while chosen:
            block.queue[np.uint64(count)] = row + trailing_zeros(chosen)
            count += 1
            chosen &= chosen - 1
    return count


@subroutine
def settle(block: Workspace, c: Components) -> None:
    """Make exact each `pending` bound that may count beside its row's best term.

    Each component gathers its own rows, so that no lane is wasted.
    """
    n_components = len(block.pending)
    gathered = aligned(len(block.lines), block.lines.shape[1])
    corrections = np.empty(WIDTH)
    needed = np.arange(len(block.lines))
    for leading in (True, False):
        for k in range(n_components):
            count = _queue_pending(block, c, k, leading)
            gather_lines(block, count, needed, gathered)
            for start in range(0, count, WIDTH):
                store(corrections, 0, correction(gathered, start, c, k, True))
                for i in range(start, min(start + WIDTH, count)):
                    row = block.queue[i]
                    group, lane = divmod(row, WIDTH)
                    at = np.uint64((group * n_components + k) * WIDTH + lane)
                    term = item(block.resp, at) + corrections[i - start]
                    block.resp.flat[at] = term
                    block.tops[row] = max(block.tops[row], term)


@inlined
def normalize(
    block: Workspace, row: int, c: Components, shares: Floats, place: int, logs: Floats
) -> None:
    """Turn the terms of one group into responsibilities, and update its `logs`.

    The group starts at `row` of the block, and at `place` of all rows. The results go
    to `block.resp`, and to `shares` unless that is empty.
    """
    resp = block.resp
    alive = block.alive
    queue = block.queue
    n_rows = shares.shape[1]
    first = row * len(alive)
    bit = np.uint64(1) << np.uint64(row // WIDTH)
    # The sum runs in the components' own order, so the other rows do not affect it.
    top = load(block.tops, row)
    density = exp(load(logs, place) - top)
    size = 0
    for k in range(len(alive)):
        queue[np.uint64(size)] = k
        size += alive[k] & bit != 0  # with no branch to mispredict
    for k in queue[:size]:
        log_ratio = load(resp, first + k * WIDTH) - top
        term = if_negative(-c.negligible - log_ratio, exp(log_ratio), 0.0)
        store(resp, first + k * WIDTH, term)
        density += term
    store(logs, place, top + log(density))
    inverse = 1.0 / density
    for k in queue[:size]:
        responsibility = load(resp, first + k * WIDTH) * inverse
        store(resp, first + k * WIDTH, responsibility)
        if n_rows:
            store(shares, k * n_rows + place, responsibility)
