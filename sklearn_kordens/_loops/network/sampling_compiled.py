"""The compiled twin of `sampling`, for one row and sixteen lanes. Needs Numba.

Each lane has a component and noise of its own. Whatever depends on no free value is
worked out once for the row, and the rest is said to *move*.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Bools, Floats, Ints
from ..axis import NO_PERIOD, PREIMAGE_REACH
from ..jit import inlined
from ..mixture.normal_compiled import ROOT_TWO_PI, censored, folded, wrapped
from ..mixture.terms_compiled import MAX_FACTORS_PER_LOG
from ..simd.functions import exp, log
from ..simd.memory import gather, load, store
from ..simd.vectors import (
    broadcast,
    if_negative,
    largest,
    maximum,
    minimum,
    multiply_add,
)
from .conditioning import Known
from .curves_compiled import find_cells, fold, set_features, term_value
from .structure import Structure


class Row(NamedTuple):
    """The present row, and what moves in it."""

    lower: Floats  # as in `Known`
    upper: Floats
    fixed: Floats  # φ, with 0 for the features that move
    moving: Ints  # the places of those, rising
    n_moving: Ints  # how many of them each numeric column is regressed on
    constants: Floats  # the sum of each curve's terms that do not move
    term_moves: Bools
    label_moves: Bools
    baselines: Floats  # each level's q, from the parents that are given


class Lanes(NamedTuple):
    """The lanes' state. All but the first three have a SIMD vector for each entry."""

    parameters: Floats  # see `Mixture.in_lanes`
    results: Floats  # laid out like those; it starts with each column's fixed mean
    places: Ints  # (2, WIDTH): of each lane's component in those two
    features: Floats
    codes: Ints  # of the labels among the regressors
    noise: Floats  # of each column
    means: Floats  # of each numeric column
    scratch: Floats


@inlined
def parameter(lanes: Lanes, entry: int, in_order: bool) -> Any:
    """An entry of the `parameters` of each lane's component. If `in_order`, the lanes
    hold one whole group of components, and a load takes the place of a gather."""
    if in_order:
        return load(lanes.parameters, lanes.places[0, 0] + entry * WIDTH)
    return gather(lanes.parameters, entry * WIDTH, lanes.places, 0)


@inlined
def result(lanes: Lanes, entry: int, in_order: bool) -> Any:
    """An entry of the `results` of each lane's component, read as in `parameter`."""
    if in_order:
        return load(lanes.results, lanes.places[1, 0] + entry * WIDTH)
    return gather(lanes.results, entry * WIDTH, lanes.places, WIDTH)


@inlined
def set_row(
    s: Structure, known: Known, i: int, labels: Floats, row: Row, lanes: Lanes
) -> None:
    """Make row i of `known`, with these `labels`, the present one."""
    first, n_moving = len(labels), 0
    for j in range(len(s.places)):
        row.lower[j] = labels[j] if j < first else known.lower[i, j]
        row.upper[j] = known.upper[i, j]
        if s.places[j] < 0 and not np.isnan(row.lower[j]):
            for lane in range(WIDTH):
                lanes.codes[j, lane] = int(row.lower[j])
    for place in range(len(row.fixed)):
        row.fixed[place] = known.features[i, place]
        store(lanes.features, place * WIDTH, broadcast(row.fixed[place]))
    for j in range(first):
        _set_baseline(s, j, row, lanes)

    for j in range(len(s.counts)):
        place, constant, moves = s.counts[j], broadcast(0.0), False
        for t in range(s.term_starts[j], s.term_starts[j + 1]):
            parent = s.terms[t, 0, 0]
            second_parent = parent if s.terms[t, 1, 0] < 0 else s.terms[t, 1, 0]
            row.term_moves[t] = np.isnan(row.lower[parent] + row.lower[second_parent])
            moves |= row.term_moves[t]
            if not row.term_moves[t]:
                constant += term_value(s, t, lanes.features, lanes.codes, lanes.scratch)
        row.constants[j] = largest(constant)
        if s.term_starts[j] < s.term_starts[j + 1]:
            row.fixed[place - 1] = 0 if moves else row.constants[j]
            row.moving[n_moving], n_moving = place - 1, n_moving + moves
        row.n_moving[j] = n_moving
        if np.isnan(row.lower[first + j]) and j + 1 < len(s.counts):
            stop = s.counts[j + 1] - (s.term_starts[j + 1] < s.term_starts[j + 2])
            for feature in range(place, stop):
                row.fixed[feature], row.moving[n_moving], n_moving = (
                    0,
                    feature,
                    n_moving + 1,
                )


@inlined
def _set_baseline(s: Structure, j: int, row: Row, lanes: Lanes) -> None:
    """Multiply label j's frequencies by the odds from its given parents."""
    start, stop = s.level_starts[j], s.level_starts[j + 1]
    row.label_moves[j] = np.isnan(row.lower[j])
    for level in range(start, stop):
        row.baselines[level] = s.frequencies[level]
    for t in range(s.table_starts[j], s.table_starts[j + 1]):
        parent, size, odds = s.tables[t, 0], s.tables[t, 1], s.tables[t, 2]
        if np.isnan(row.lower[parent]):
            row.label_moves[j] = True
            continue
        for level in range(stop - start):
            place = odds + level * size + lanes.codes[parent, 0]
            row.baselines[start + level] *= s.odds[place]


@inlined
def draw_labels(
    s: Structure, row: Row, lanes: Lanes, moving: bool, every: bool, in_order: bool
) -> Any:
    """Take the labels that are `moving`, or the others, and return the log probability
    of the given ones. Of the free ones, draw the parents or `every` one."""
    logs, factor, count = broadcast(0.0), broadcast(1.0), 0
    for j in range(len(row.label_moves)):
        is_free = np.isnan(row.lower[j])
        if row.label_moves[j] != moving or (is_free and not (every or s.is_parent[j])):
            continue
        start, size = s.level_starts[j], s.level_starts[j + 1] - s.level_starts[j]
        total = broadcast(0.0)
        for level in range(size):
            mass = parameter(lanes, s.slope_starts[-1] + start + level, in_order)
            mass *= row.baselines[start + level]
            for t in range(s.table_starts[j], s.table_starts[j + 1] * moving):
                parent = s.tables[t, 0]
                if np.isnan(row.lower[parent]):
                    odds = s.tables[t, 2] + level * s.tables[t, 1]
                    mass *= gather(s.odds, odds, lanes.codes, parent * WIDTH)
            total += mass
            store(lanes.scratch, level * WIDTH, total if is_free else mass)
        if is_free:
            total *= wrapped(load(lanes.noise, j * WIDTH), 1.0, NO_PERIOD, True)[1]
            code = broadcast(0.0)
            for level in range(size - 1):
                code += if_negative(
                    load(lanes.scratch, level * WIDTH) - total, 1.0, 0.0
                )
            store(lanes.scratch, 0, code)
            for lane in range(WIDTH):
                lanes.codes[j, lane] = int(lanes.scratch[0, lane])
        else:
            factor *= load(lanes.scratch, lanes.codes[j, 0] * WIDTH) / total
            if (count := count + 1) % MAX_FACTORS_PER_LOG == 0:
                logs, factor = logs + log(factor), broadcast(1.0)
    return logs + log(factor) if count else logs


@inlined
def draw_numbers(
    s: Structure,
    row: Row,
    lanes: Lanes,
    start: int,
    stop: int,
    in_order: bool,
    weigh: bool,
) -> None:
    """Set the means of the numeric columns from `start` to `stop`, and the features of
    the free ones among them. If `weigh` is false, no value is reflected."""
    first = len(row.label_moves)
    for j in range(start, stop):
        curve, moves = broadcast(row.constants[j]), False
        for t in range(s.term_starts[j], s.term_starts[j + 1]):
            if row.term_moves[t]:
                moves = True
                curve += term_value(s, t, lanes.features, lanes.codes, lanes.scratch)
        if moves:
            store(lanes.features, (s.counts[j] - 1) * WIDTH, curve)
        mean = result(lanes, j, in_order)
        for i in range(row.n_moving[j]):
            slope = parameter(lanes, s.slope_starts[j] + row.moving[i], in_order)
            feature = load(lanes.features, row.moving[i] * WIDTH)
            mean = multiply_add(slope, feature, mean)
        store(lanes.means, j * WIDTH, mean)
        if np.isnan(row.lower[first + j]):
            noise = load(lanes.noise, (first + j) * WIDTH)
            w = multiply_add(parameter(lanes, 1 + j, in_order), noise, mean)
            y = fold(s, j, w) if weigh or s.axes[j, 2] == 0 else w
            set_features(s, j, y, lanes.features, lanes.scratch)


@inlined
def on_axis(
    s: Structure, j: int, y: Any, mean: Any, scale: Any
) -> tuple[Any, Any, Any, Any]:
    """Evaluate `folded` on the axis of numeric column j."""
    period, bound, side = s.axes[j, 0], s.axes[j, 1], s.axes[j, 2]
    reach = PREIMAGE_REACH * largest(scale) if period < NO_PERIOD else 0.0
    return folded(y, mean, scale, period, bound, side, reach)


@inlined
def observe(
    s: Structure, row: Row, j: int, mean: Any, scale: Any
) -> tuple[Any, Any, Any, Any]:
    """Evaluate the given value of numeric column j. Its density is exp(exponent) times
    a factor. Returns those two, and the mean and variance of its hidden residual."""
    low, high = row.lower[len(row.label_moves) + j], row.upper[len(row.label_moves) + j]
    if low < high:
        terms = censored(broadcast(low), broadcast(high), mean, scale)
    else:
        terms = on_axis(s, j, broadcast(low), mean, scale)
    exponent, factor, first, second = terms
    variance = maximum(second - first * first, 0.0)
    return exponent, factor / (scale * ROOT_TWO_PI), first, variance


@inlined
def log_likelihood(
    s: Structure, row: Row, lanes: Lanes, start: int, stop: int, in_order: bool
) -> Any:
    """The log density of the given numeric columns from `start` to `stop`, about their
    present means."""
    logs, factor, count = broadcast(0.0), broadcast(1.0), 0
    for j in range(start, stop):
        if not np.isnan(row.lower[len(row.label_moves) + j]):
            mean, scale = (
                load(lanes.means, j * WIDTH),
                parameter(lanes, 1 + j, in_order),
            )
            exponent, factor_j, _, _ = observe(s, row, j, mean, scale)
            logs, factor = logs + exponent, factor * factor_j
            if (count := count + 1) % MAX_FACTORS_PER_LOG == 0:
                logs, factor = logs + log(factor), broadcast(1.0)
    return logs + log(factor) if count else logs


@inlined
def drawn_value(s: Structure, row: Row, lanes: Lanes, j: int) -> Any:
    """The latent values of free numeric column j, as `Kind.draw` has them."""
    mean, scale = load(lanes.means, j * WIDTH), parameter(lanes, 1 + j, False)
    noise = load(lanes.noise, (len(row.label_moves) + j) * WIDTH)
    y = fold(s, j, multiply_add(scale, noise, mean))
    if s.axes[j, 3] == 0:
        return y
    find_cells(s, j, y, lanes.scratch)
    low, high = load(lanes.scratch, 0), load(lanes.scratch, WIDTH)
    below, whole = censored(low, y, mean, scale), censored(low, high, mean, scale)
    offset = exp(below[0] - whole[0]) * below[1] / whole[1] * (y - low)
    return low + minimum(
        maximum(offset, (high - low) * 1e-6), (high - low) * (1 - 1e-6)
    )
