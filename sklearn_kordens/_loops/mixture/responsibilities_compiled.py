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
from ..jit import compiled, inlined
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
    box: Floats  # the centres and half-widths of a group's lines
    bounds: Floats  # see `over_box`
    queue: Ints  # of components for a group, and then of rows for a component
    labels: Floats  # a group's label terms for each padded component, and a spare row
    best_labels: Floats  # each component's greatest of them; empty with no labels
    tops: Floats  # (2, n_rows): each row's best exact term, and its best bound, so far
    pending: NDArray  # (n_components, n_groups): a bit for each row with only a bound


@inlined
def sum_labels(entries: Ints, place: int, table: Floats, block: Workspace) -> None:
    """Add up the table's entries for one group of rows, into the block's `labels`."""
    (n_groups, n_entries, _), sums = table.shape, block.labels
    spare = len(sums) - 1
    for group in range(n_groups):
        first, best = group * n_entries, broadcast(-np.inf)
        for lane in range(WIDTH):
            levels, contexts = broadcast(0.0), broadcast(0.0)
            row = np.uint64(place + lane)
            for i in range(0, entries.shape[1], 2):
                levels += load(table, (first + entries[row, np.uint64(i)]) * WIDTH)
                contexts += load(
                    table, (first + entries[row, np.uint64(i + 1)]) * WIDTH
                )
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
    bounds, queue, size = block.bounds, block.queue, 0
    central = bounds.shape[1]
    for start in range(0, central, WIDTH):
        middle, margin = load(bounds, central + start), load(bounds, start) - lowest
        margin = if_negative(high - middle, 0.0, margin)
        chosen = lanes_above(if_negative(low - middle, margin, 0.0), 0.0)
        while chosen:
            queue[np.uint64(size)], size = start + trailing_zeros(chosen), size + 1
            chosen &= chosen - 1
    queue[size] = queue[size + 1] = queue[max(size - 1, 0)]
    return size


@inlined
def screen(block: Workspace, row: int, c: Components, before: Any) -> None:
    """Compute the terms of the group at `row`, whose log densities so far are `before`.

    The results go to the block's `resp`, `alive`, `tops` and `pending`.
    """
    lines, resp, alive, box, bounds, queue, labels, best_labels, tops, pending = block
    n_components, group = len(alive), row // WIDTH
    first, bit = row * n_components, np.uint64(1) << np.uint64(group)
    over_box(lines, row, c, box, bounds)
    for k in range(0, len(best_labels), WIDTH):
        for at in (k, bounds.shape[1] + k):
            store(bounds, at, load(bounds, at) + load(best_labels, k))
    best, has_cells = broadcast(-np.inf), False
    for j in range(len(c.counts)):
        has_cells |= are_cells(lines, row, c, j)
    for k in range(0, n_components, WIDTH):
        best = maximum(best, load(bounds, bounds.shape[1] + k))

    top = top_bound = before
    for tier in range(len(_TIER_EDGES) - 1):
        lowest = -largest(0.0 - top) - c.negligible
        high, low = (
            largest(best) - _TIER_EDGES[tier],
            largest(best) - _TIER_EDGES[tier + 1],
        )
        size, kept = _enqueue(block, high, low, lowest), 0
        # This loop has no branch that depends on the rows, so that its steps overlap.
        for i in range(0, size, 3):
            chosen = queue[i], queue[i + 1], queue[i + 2]
            exponents = at_rows(lines, row, c, *chosen)
            for slot in range(3):
                k, exponent = chosen[slot], exponents[slot]
                if len(best_labels):
                    exponent += load(labels, k * WIDTH)
                store(resp, first + k * WIDTH, exponent)
                threshold = top - (c.negligible + item(c.log_preimages, k))
                queue[np.uint64(kept)] = k
                kept += (lanes_above(exponent, threshold) != 0) & (i + slot < size)
        for k in queue[:kept]:
            exponent = load(resp, first + k * WIDTH)
            if has_cells:
                exponent = exponent - log_dilution(lines, row, c, k)
            lanes = lanes_above(
                exponent, top - (c.negligible + item(c.log_preimages, k))
            )
            if lanes == 0:
                continue
            if has_cells and tier > 0:
                pending[k, group], top_bound = lanes, maximum(top_bound, exponent)
            else:
                if has_cells or item(c.log_preimages, k) > 0:
                    exponent += correction(lines, row, c, k, has_cells)
                top = maximum(top, exponent)
            store(resp, first + k * WIDTH, exponent)
            alive[np.uint64(k)] |= bit
    store(tops, row, top)
    store(tops, tops.shape[1] + row, top_bound)


@inlined
def gather_lines(block: Workspace, count: int, needed: Ints, gathered: Floats) -> None:
    """Copy the `needed` lines of the first `count` rows of the queue to `gathered`.
    Row 0 fills up the last group."""
    size, stride = count + -count % WIDTH, gathered.shape[1]
    for i in range(count, size):
        block.queue[i] = 0
    for line in needed:
        for i in range(0, size, WIDTH):
            values = gather(block.lines, line * stride, block.queue, i)
            store(gathered, line * stride + i, values)


@compiled
def settle(block: Workspace, c: Components) -> None:
    """Make exact each `pending` bound that may count beside its row's best term.

    Each component gathers its own rows, so that no lane is wasted.
    """
    lines, resp, _, _, _, queue, _, _, tops, pending = block
    n_components, n_groups = pending.shape
    gathered, corrections = aligned(len(lines), lines.shape[1]), np.empty(WIDTH)
    needed = np.arange(len(lines))
    for leading in (True, False):
        for k in range(n_components):
            count, slack = 0, c.negligible + item(c.log_preimages, k)
            for group in range(n_groups):
                if not pending[k, group]:
                    continue
                row = group * WIDTH
                threshold = load(tops, row) - slack
                if leading:
                    top_bound = load(tops, tops.shape[1] + row)
                    threshold = maximum(threshold, top_bound - _LEADING_NATS)
                bound = load(resp, row * n_components + k * WIDTH)
                chosen = lanes_above(bound, threshold) & np.int64(pending[k, group])
                pending[k, group] = pending[k, group] ^ chosen if leading else 0
                while chosen:
                    queue[np.uint64(count)] = row + trailing_zeros(chosen)
                    count, chosen = count + 1, chosen & (chosen - 1)
            gather_lines(block, count, needed, gathered)
            for start in range(0, count, WIDTH):
                store(corrections, 0, correction(gathered, start, c, k, True))
                for i in range(start, min(start + WIDTH, count)):
                    group, lane = divmod(queue[i], WIDTH)
                    at = np.uint64((group * n_components + k) * WIDTH + lane)
                    term = item(resp, at) + corrections[i - start]
                    resp.flat[at], tops[0, queue[i]] = (
                        term,
                        max(tops[0, queue[i]], term),
                    )


@inlined
def normalize(
    block: Workspace, row: int, c: Components, shares: Floats, place: int, logs: Floats
) -> None:
    """Turn the terms of one group into responsibilities, and update its `logs`.

    The group starts at `row` of the block, and at `place` of all rows. The results go
    to `block.resp`, and to `shares` unless that is empty.
    """
    resp, alive, queue, n_rows = block.resp, block.alive, block.queue, shares.shape[1]
    first, bit = row * len(alive), np.uint64(1) << np.uint64(row // WIDTH)
    # The sum runs in the components' own order, so the other rows do not affect it.
    top = load(block.tops, row)
    density, size = exp(load(logs, place) - top), 0
    for k in range(len(alive)):
        queue[np.uint64(size)], size = k, size + (alive[k] & bit != 0)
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
