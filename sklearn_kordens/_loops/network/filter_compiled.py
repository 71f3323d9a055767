"""The filter of `approximation`, with a component in each lane. Needs Numba."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..axis import UNIFORM_SCALE
from ..jit import inlined
from ..mixture.terms_compiled import MAX_FACTORS_PER_LOG
from ..simd.functions import log
from ..simd.memory import item, load, store
from ..simd.vectors import broadcast, maximum, minimum, multiply_add, square_root
from .conditioning import MIN_VARIANCE, STEP
from .sampling_compiled import (
    Lanes,
    Row,
    draw_labels,
    draw_numbers,
    log_likelihood,
    observe,
    parameter,
)
from .structure import Structure


class Filter(NamedTuple):
    """Working arrays. Those of floats have a SIMD vector of lanes for each entry."""

    hidden: Ints  # the numeric column of each entry of ε
    slopes: Floats  # b, for each numeric column and entry of ε
    moments: Floats  # for each numeric column: its mean at ε = 0, μ and s²
    vector: Floats  # with an entry for each of ε
    chances: Floats  # not in lanes: see `_set_chances`
    picked: Ints  # (2, WIDTH): each draw's component, and whether it takes the prior


class Span(NamedTuple):
    """Which numeric columns matter in the present row."""

    start: int  # the first that is free, or whose mean depends on a free value
    last: int  # one past the last that is given
    stop: int  # one past the last that is needed
    n_hidden: int


@inlined
def root_entry(n_numeric: int, n_hidden: int, a: int, b: int) -> int:
    """The entry of Σ, and later of its factor L, in row a and column b ≤ a.

    A component's results are each numeric column's fixed mean, the fixed part of its
    log weight, log |L|, m, and then these.
    """
    return n_numeric + 2 + n_hidden + a * (a + 1) // 2 + b


@inlined
def find_span(s: Structure, row: Row, f: Filter, with_values: bool) -> Span:
    """Find the columns that matter, and list the hidden ones."""
    first, n_numeric = len(row.label_moves), len(s.counts)
    start, last, n_hidden = n_numeric, 0, 0
    for j in range(n_numeric):
        if not np.isnan(row.lower[first + j]):
            last = j + 1
        if np.isnan(row.lower[first + j]) or row.n_moving[j]:
            start = min(start, j)
    for j in range(last):
        # In the independent model all counts are 1, and so no column is hidden.
        if np.isnan(row.lower[first + j]) and s.counts[j] < s.counts[last - 1]:
            f.hidden[n_hidden], n_hidden = j, n_hidden + 1
    return Span(start, last, n_numeric if with_values else last, n_hidden)


@inlined
def filter_group(
    s: Structure, row: Row, lanes: Lanes, f: Filter, span: Span, is_linear: bool
) -> Any:
    """Store the results of one group of components, and return their log weights."""
    n_numeric, size, results = len(s.counts), span.n_hidden, lanes.results
    at, first = lanes.places[1, 0], len(row.label_moves)
    for j in range(span.stop):
        mean = broadcast(0.0)
        for i in range(s.counts[j]):
            slope = parameter(lanes, s.slope_starts[j] + i, True)
            mean = multiply_add(slope, item(row.fixed, i), mean)
        store(results, at + j * WIDTH, mean)
        store(lanes.means, j * WIDTH, mean)
    fixed = parameter(lanes, 0, True)
    fixed += draw_labels(s, row, lanes, False, False, True)
    fixed += log_likelihood(s, row, lanes, 0, span.start, True)
    store(results, at + n_numeric * WIDTH, fixed)
    logs = fixed + draw_labels(s, row, lanes, True, False, True)
    _linearize(s, row, lanes, f, span, is_linear)

    m, factor, n_before = at + (n_numeric + 2) * WIDTH, broadcast(1.0), 0
    for a in range(size):
        store(results, m + a * WIDTH, broadcast(0.0))
        for b in range(a + 1):
            entry = root_entry(n_numeric, size, a, b)
            store(results, at + entry * WIDTH, broadcast(1.0 * (a == b)))
    for j in range(span.start, span.last):
        n_before += n_before < size and f.hidden[n_before] < j
        if (j - span.start) % MAX_FACTORS_PER_LOG == MAX_FACTORS_PER_LOG - 1:
            logs, factor = logs + log(factor), broadcast(1.0)
        if np.isnan(row.lower[first + j]):
            continue
        centre, spread = load(f.moments, (3 * j + 1) * WIDTH), broadcast(0.0)
        for a in range(n_before):
            gain = broadcast(0.0)
            for b in range(n_before):
                entry = root_entry(n_numeric, size, max(a, b), min(a, b))
                slope = load(f.slopes, (j * size + b) * WIDTH)
                gain = multiply_add(load(results, at + entry * WIDTH), slope, gain)
            store(f.vector, a * WIDTH, gain)
            slope = load(f.slopes, (j * size + a) * WIDTH)
            centre = multiply_add(slope, load(results, m + a * WIDTH), centre)
            spread = multiply_add(slope, gain, spread)
        variance = load(f.moments, (3 * j + 2) * WIDTH) + maximum(spread, 0.0)
        scale = minimum(square_root(variance), UNIFORM_SCALE * s.axes[j, 0])
        exponent, factor_j, residual, residual_var = observe(s, row, j, centre, scale)
        logs, factor, precision = logs + exponent, factor * factor_j, 1.0 / variance
        reduction = (1.0 - residual_var / (scale * scale)) * precision
        for a in range(n_before):
            gain, place = load(f.vector, a * WIDTH), m + a * WIDTH
            store(results, place, load(results, place) + gain * residual * precision)
            for b in range(a + 1):
                place = at + root_entry(n_numeric, size, a, b) * WIDTH
                change = reduction * gain * load(f.vector, b * WIDTH)
                store(results, place, load(results, place) - change)
    _factorize(results, at, n_numeric, size)
    return logs + log(factor)


@inlined
def _linearize(
    s: Structure, row: Row, lanes: Lanes, f: Filter, span: Span, is_linear: bool
) -> None:
    """Set the `slopes` and `moments`. The steps go from the last entry of ε to the
    first, so that each finds the columns before it as they are at ε = 0."""
    size, first = span.n_hidden, len(row.label_moves)
    for step in range(2 * size + 1):
        a, is_down = size - (step + 1) // 2, step % 2 == 0
        start = f.hidden[a] if step else span.start
        if step:
            store(
                lanes.noise,
                (first + start) * WIDTH,
                broadcast(STEP * (1 - 2 * is_down)),
            )
        if not (step and is_down and is_linear):
            draw_numbers(s, row, lanes, start, span.last, True, False)
        for j in range(start, span.last):
            mean, at = load(lanes.means, j * WIDTH), 3 * j * WIDTH
            if not step:
                scale = parameter(lanes, 1 + j, True)
                store(f.moments, at, mean)
                store(f.moments, at + WIDTH, mean)
                store(f.moments, at + 2 * WIDTH, scale * scale)
                continue
            change, place = mean - load(f.moments, at), (j * size + a) * WIDTH
            if not is_down:
                store(f.slopes, place, change * (1 / STEP))
            elif not is_linear:
                up = load(f.slopes, place) * STEP
                store(f.slopes, place, (up - change) * (0.5 / STEP))
                half = (up + change) * (0.5 / STEP**2)  # of the curvature
                store(f.moments, at + WIDTH, load(f.moments, at + WIDTH) + half)
                widened = load(f.moments, at + 2 * WIDTH) + half * half * 2.0
                store(f.moments, at + 2 * WIDTH, widened)
        if step:
            store(lanes.noise, (first + start) * WIDTH, broadcast(0.0))


@inlined
def _factorize(results: Floats, at: int, n_numeric: int, size: int) -> None:
    """Replace Σ by its Cholesky factor L, and store log |L|."""
    logs, product = broadcast(0.0), broadcast(1.0)
    for a in range(size):
        row_a = at + root_entry(n_numeric, size, a, 0) * WIDTH
        for b in range(a + 1):
            row_b = at + root_entry(n_numeric, size, b, 0) * WIDTH
            entry = load(results, row_a + b * WIDTH)
            for c in range(0, b * WIDTH, WIDTH):
                entry -= load(results, row_a + c) * load(results, row_b + c)
            if b < a:
                entry /= load(results, row_b + b * WIDTH)
            else:
                entry = square_root(maximum(entry, MIN_VARIANCE))
                product *= entry
            store(results, row_a + b * WIDTH, entry)
        if a % MAX_FACTORS_PER_LOG == MAX_FACTORS_PER_LOG - 1 or a + 1 == size:
            logs, product = logs + log(product), broadcast(1.0)
    store(results, at + (n_numeric + 1) * WIDTH, logs)
