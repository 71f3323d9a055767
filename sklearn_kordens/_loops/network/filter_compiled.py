"""The filter of `approximation`, with a component in each lane. Needs Numba."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..axis import UNIFORM_SCALE
from ..jit import inlined, subroutine
from ..mixture.normal_compiled import axis_of
from ..mixture.terms_compiled import MAX_FACTORS_PER_LOG
from ..simd.functions import log
from ..simd.memory import aligned, item, load, store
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
    at_zero: Floats  # each numeric column's mean at ε = 0
    centres: Floats  # its μ
    variances: Floats  # its s²
    vector: Floats  # with an entry for each of ε


@subroutine
def new_filter(n_numeric: int, max_hidden: int) -> Filter:
    """An empty `Filter`, for an ε of up to `max_hidden` entries."""
    return Filter(
        hidden=np.empty(n_numeric, np.int64),
        slopes=aligned(n_numeric * max_hidden, WIDTH),
        at_zero=aligned(n_numeric, WIDTH),
        centres=aligned(n_numeric, WIDTH),
        variances=aligned(n_numeric, WIDTH),
        vector=aligned(max_hidden, WIDTH),
    )


class Span(NamedTuple):
    """Which numeric columns matter in the present row."""

    start: int  # the first that is free, or whose mean depends on a free value
    last: int  # one past the last that is given
    stop: int  # one past the last that is needed
    n_hidden: int


# A component's results start with each numeric column's fixed mean. These follow:
FIXED_LOG_WEIGHT = 0  # the part of its log weight that does not move
LOG_DETERMINANT = 1  # log |L|
MEAN = 2  # m, and after it the entries of `root_entry`


@inlined
def root_entry(n_numeric: int, n_hidden: int, a: int, b: int) -> int:
    """The result that holds row a and column b ≤ a of Σ, and later of its factor L."""
    return n_numeric + MEAN + n_hidden + a * (a + 1) // 2 + b


@inlined
def find_span(s: Structure, row: Row, f: Filter, with_values: bool) -> Span:
    """Find the columns that matter, and list the hidden ones."""
    first = len(row.label_moves)
    n_numeric = len(s.counts)
    start = n_numeric
    last = 0
    n_hidden = 0
    for j in range(n_numeric):
        if not np.isnan(row.lower[first + j]):
            last = j + 1
        if np.isnan(row.lower[first + j]) or row.n_moving[j]:
            start = min(start, j)
    for j in range(last):
        # In the independent model all counts are 1, and so no column is hidden.
        if np.isnan(row.lower[first + j]) and s.counts[j] < s.counts[last - 1]:
            f.hidden[n_hidden] = j
            n_hidden += 1
    return Span(start, last, n_numeric if with_values else last, n_hidden)


@inlined
def filter_group(
    s: Structure, row: Row, lanes: Lanes, f: Filter, span: Span, is_linear: bool
) -> Any:
    """Store the results of one group of components, and return their log weights."""
    n_numeric = len(s.counts)
    n_labels = len(row.label_moves)
    size = span.n_hidden
    results = lanes.results
    at = lanes.result_places[0]

    # What no free value changes.
    _set_fixed_means(s, row, lanes, span.stop)
    fixed = parameter(lanes, 0, True)
    fixed += draw_labels(s, row, lanes, moving=False, every=False, in_order=True)
    fixed += log_likelihood(s, row, lanes, 0, span.start, in_order=True)
    store(results, at + (n_numeric + FIXED_LOG_WEIGHT) * WIDTH, fixed)
    logs = fixed + draw_labels(s, row, lanes, moving=True, every=False, in_order=True)
    _linearize(s, row, lanes, f, span, is_linear)

    # ε starts as N(0, I), and each given column updates the entries before it.
    for a in range(size):
        store(results, at + (n_numeric + MEAN + a) * WIDTH, broadcast(0.0))
        for b in range(a + 1):
            entry = root_entry(n_numeric, size, a, b)
            store(results, at + entry * WIDTH, broadcast(1.0 if a == b else 0.0))
    factor = broadcast(1.0)
    n_before = 0
    for j in range(span.start, span.last):
        if n_before < size and f.hidden[n_before] < j:
            n_before += 1
        if (j - span.start) % MAX_FACTORS_PER_LOG == MAX_FACTORS_PER_LOG - 1:
            logs += log(factor)
            factor = broadcast(1.0)
        if not np.isnan(row.lower[n_labels + j]):
            exponent, factor_j = _update(s, row, lanes, f, j, n_before, size)
            logs += exponent
            factor *= factor_j
    _factorize(results, at, n_numeric, size)
    return logs + log(factor)


@inlined
def _set_fixed_means(s: Structure, row: Row, lanes: Lanes, stop: int) -> None:
    """Store the part of each column's mean that does not move, up to column `stop`."""
    for j in range(stop):
        mean = broadcast(0.0)
        for i in range(s.counts[j]):
            slope = parameter(lanes, s.slope_starts[j] + i, True)
            mean = multiply_add(slope, item(row.fixed, i), mean)
        store(lanes.results, lanes.result_places[0] + j * WIDTH, mean)
        store(lanes.means, j * WIDTH, mean)


@inlined
def _update(
    s: Structure, row: Row, lanes: Lanes, f: Filter, j: int, n_before: int, size: int
) -> tuple[Any, Any]:
    """Update m and Σ by the given column j, which follows `n_before` of the `size`
    entries of ε. Returns the exponent and the factor of its predicted density."""
    n_numeric = len(s.counts)
    results = lanes.results
    at = lanes.result_places[0]
    m = at + (n_numeric + MEAN) * WIDTH

    # g = Σb, and the prediction N(μ + bᵀm, s² + bᵀg).
    centre = load(f.centres, j * WIDTH)
    spread = broadcast(0.0)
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
    variance = load(f.variances, j * WIDTH) + maximum(spread, 0.0)
    scale = minimum(square_root(variance), UNIFORM_SCALE * axis_of(s.axes, j).period)
    exponent, factor, residual, residual_var = observe(s, row, j, centre, scale)

    # m ← m + g r / S, and Σ ← Σ − g gᵀ (1 − v / S) / S.
    precision = 1.0 / variance
    reduction = (1.0 - residual_var / (scale * scale)) * precision
    for a in range(n_before):
        gain = load(f.vector, a * WIDTH)
        place = m + a * WIDTH
        store(results, place, load(results, place) + gain * residual * precision)
        for b in range(a + 1):
            place = at + root_entry(n_numeric, size, a, b) * WIDTH
            change = reduction * gain * load(f.vector, b * WIDTH)
            store(results, place, load(results, place) - change)
    return exponent, factor


@inlined
def _linearize(
    s: Structure, row: Row, lanes: Lanes, f: Filter, span: Span, is_linear: bool
) -> None:
    """Set each column's μ, b and s², as `approximation._linearized` does.

    Step 0 is at ε = 0. Then each entry of ε takes a step up and a step down, from the
    last entry to the first, so that each finds the columns before it as they are at 0.
    """
    size = span.n_hidden
    n_labels = len(row.label_moves)
    for step in range(2 * size + 1):
        a = size - (step + 1) // 2
        is_down = step > 0 and step % 2 == 0
        if is_down and is_linear:  # it would only mirror the step up
            continue
        start = f.hidden[a] if step else span.start
        entry = (n_labels + start) * WIDTH
        if step:
            store(lanes.noise, entry, broadcast(-STEP if is_down else STEP))
        draw_numbers(s, row, lanes, start, span.last, in_order=True, weigh=False)
        for j in range(start, span.last):
            mean = load(lanes.means, j * WIDTH)
            if step:
                _record_step(f, j, (j * size + a) * WIDTH, mean, is_down)
            else:
                scale = parameter(lanes, 1 + j, True)
                store(f.at_zero, j * WIDTH, mean)
                store(f.centres, j * WIDTH, mean)
                store(f.variances, j * WIDTH, scale * scale)
        if step:
            store(lanes.noise, entry, broadcast(0.0))


@inlined
def _record_step(f: Filter, j: int, place: int, mean: Any, is_down: bool) -> None:
    """Use column j's `mean` after a step. A step up gives the slope at `place`. The
    step down makes that a central difference, and gives the curvature."""
    at = j * WIDTH
    change = mean - load(f.at_zero, at)
    if not is_down:
        store(f.slopes, place, change * (1 / STEP))
        return
    up = load(f.slopes, place) * STEP
    store(f.slopes, place, (up - change) * (0.5 / STEP))
    half = (up + change) * (0.5 / STEP**2)  # of the curvature
    store(f.centres, at, load(f.centres, at) + half)
    store(f.variances, at, load(f.variances, at) + half * half * 2.0)


@inlined
def _factorize(results: Floats, at: int, n_numeric: int, size: int) -> None:
    """Replace Σ by its Cholesky factor L, and store log |L|."""
    logs = broadcast(0.0)
    product = broadcast(1.0)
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
            logs += log(product)
            product = broadcast(1.0)
    store(results, at + (n_numeric + LOG_DETERMINANT) * WIDTH, logs)
