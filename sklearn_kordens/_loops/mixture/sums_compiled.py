"""The sufficient statistics of a block of rows, from their responsibilities. Needs
Numba."""

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..jit import inlined, subroutine
from ..simd.memory import aligned, item, load, store
from ..simd.vectors import broadcast, lanes_above, multiply_add, total, trailing_zeros
from .components import Components, Sums
from .normal_compiled import axis_of
from .responsibilities_compiled import Workspace, gather_lines
from .terms_compiled import column_likelihood, column_mean


@inlined
def _add_products(
    left: Floats, lines: Floats, n_lines: int, size: int, out: Floats
) -> None:
    """Add ``lines[:n_lines, :size] @ left[:size]`` to `out`.

    Three lines at a time share each load of `left`, and hide each other's latency.
    """
    stride = lines.shape[1]
    last = n_lines - 1
    for a in range(0, n_lines, 3):
        b = min(a + 1, last)
        c = min(a + 2, last)
        first = second = third = broadcast(0.0)
        for i in range(0, size, WIDTH):
            factor = load(left, i)
            first = multiply_add(factor, load(lines, a * stride + i), first)
            second = multiply_add(factor, load(lines, b * stride + i), second)
            third = multiply_add(factor, load(lines, c * stride + i), third)
        out[np.uint64(a)] += total(first)
        out[np.uint64(b)] += total(second) * (b > a)
        out[np.uint64(c)] += total(third) * (c > b)


@inlined
def _list_rows(
    block: Workspace, weights: Floats, c: Components, k: int, resp: Floats
) -> int:
    """Queue the rows whose responsibility for component k exceeds the cutoff.

    Writes each one's weight times its excess to `resp`, and returns their number.
    """
    count = 0
    groups = block.alive[k]
    start = 0
    while groups:
        at = start * c.scales.shape[1] + k * WIDTH
        chosen = 0
        if groups & np.uint64(1):
            chosen = lanes_above(load(block.resp, at), c.cutoff)
        while chosen:
            lane = trailing_zeros(chosen)
            excess = item(block.resp, at + lane) - c.cutoff
            block.queue[np.uint64(count)] = start + lane
            resp[np.uint64(count)] = excess * item(weights, start + lane)
            count += 1
            chosen &= chosen - 1
        groups >>= np.uint64(1)
        start += WIDTH
    return count


@inlined
def _list_needed_lines(c: Components, needed: Ints) -> int:
    """List the lines of a block that the sums read, and return their number.

    Columns in the Gram matrix need no lower ends, upper ends differ from lower ones
    only with cells, and the first feature is always 1.
    """
    n_columns, _, n_features = c.slopes.shape
    count = 0
    for j in range(n_columns):
        if not c.in_grams[j]:
            needed[count] = j
            count += 1
        if axis_of(c.axes, j).censored:
            needed[count] = n_columns + j
            count += 1
    for a in range(1, n_features):
        needed[count] = 2 * n_columns + a
        count += 1
    return count


@inlined
def _add_column(
    gathered: Floats,
    size: int,
    resp: Floats,
    c: Components,
    j: int,
    k: int,
    weighted: Floats,
    sums: Sums,
) -> None:
    """Add the `crosses` and `squares` of column j in component k, for `size` gathered
    rows. `weighted` is scratch space."""
    square = broadcast(0.0)
    for i in range(0, size, WIDTH):
        mean = column_mean(gathered, i, c, j, k)
        _, _, first, second = column_likelihood(gathered, i, c, j, k, mean)
        store(weighted, i, load(resp, i) * (mean + first))
        second = multiply_add(mean, mean + 2 * first, second)
        square = multiply_add(load(resp, i), second, square)
    sums.squares[j, k] += total(square)
    features = gathered[2 * len(c.counts) :]
    _add_products(weighted, features, c.counts[j], size, sums.crosses[j, k])


@subroutine
def accumulate(
    block: Workspace, weights: Floats, entries: Ints, c: Components, sums: Sums
) -> None:
    """Add a block's rows to the `sums`, but for what `complete_sums` fills in.

    Each component gathers its own rows first.
    """
    n_columns, n_components, n_features = c.slopes.shape
    n_lines, stride = block.lines.shape
    gathered = aligned(n_lines, stride)
    gathered[:] = 1
    features = gathered[2 * n_columns :]
    resp, weighted = aligned(2, stride)
    needed = np.empty(n_lines, np.int64)
    needed = needed[: _list_needed_lines(c, needed)]
    for k in range(n_components):
        count = _list_rows(block, weights, c, k, resp)
        size = count + -count % WIDTH
        if size == 0:
            continue
        tallies = sums.tallies[k]
        for i in range(count if entries.shape[1] else 0):
            member = np.uint64(block.queue[i])
            for place in range(entries.shape[1]):
                tallies[np.uint64(entries[member, place])] += resp[i]
        for i in range(count, size):
            resp[i] = 0
        gather_lines(block, count, needed, gathered)

        for a in range(n_features):
            for i in range(0, size, WIDTH):
                store(weighted, i, load(resp, i) * load(features, a * stride + i))
            _add_products(weighted, features, a + 1, size, sums.grams[k, a])
        for j in range(n_columns):
            if not c.in_grams[j]:
                _add_column(gathered, size, resp, c, j, k, weighted, sums)


@inlined
def complete_sums(c: Components, sums: Sums) -> None:
    """Fill in what the lower halves of the Gram matrices already hold: their upper
    halves, and the sums of the columns in `c.in_grams`."""
    grams = sums.grams
    crosses = sums.crosses
    squares = sums.squares
    for k in range(len(grams)):
        for a in range(grams.shape[1]):
            for b in range(a):
                grams[k, b, a] = grams[k, a, b]
        for j in range(len(c.counts)):
            if c.in_grams[j]:
                feature = c.counts[j]
                squares[j, k] = grams[k, feature, feature]
                for a in range(feature):
                    crosses[j, k, a] = grams[k, feature, a]
