"""The compiled twin of `sampling`, for one row and sixteen lanes. Needs Numba.

Each lane has a component and noise of its own. Whatever depends on no free value is
worked out once for the row, and the rest is said to *move*.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Bools, Floats, Ints
from ..axis import NO_PERIOD, PREIMAGE_REACH
from ..jit import inlined, subroutine
from ..mixture.normal_compiled import (
    ROOT_TWO_PI,
    Likelihood,
    axis_of,
    censored,
    folded,
    wrapped,
)
from ..mixture.terms_compiled import MAX_FACTORS_PER_LOG
from ..simd.functions import exp, log
from ..simd.memory import aligned, gather, load, store
from ..simd.vectors import (
    broadcast,
    if_negative,
    largest,
    maximum,
    minimum,
    multiply_add,
)
from .conditioning import Known
from .curves_compiled import find_cells, fold, scratch_lines, set_features, term_value
from .structure import HIGH, LOW, ODDS_START, PARENT, SIZE, Structure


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
    """The lanes' state. From `features` on, each entry is a SIMD vector."""

    parameters: Floats  # see `Mixture.in_lanes`
    results: Floats  # laid out like those; it starts with each column's fixed mean
    parameter_places: Ints  # where each lane's component starts in those two
    result_places: Ints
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
        return load(lanes.parameters, lanes.parameter_places[0] + entry * WIDTH)
    return gather(lanes.parameters, entry * WIDTH, lanes.parameter_places, 0)


@inlined
def result(lanes: Lanes, entry: int, in_order: bool) -> Any:
    """An entry of the `results` of each lane's component, read as in `parameter`."""
    if in_order:
        return load(lanes.results, lanes.result_places[0] + entry * WIDTH)
    return gather(lanes.results, entry * WIDTH, lanes.result_places, 0)


@subroutine
def new_row(s: Structure, n_places: int) -> Row:
    """An empty `Row`, for `n_places` features."""
    n_regressors = len(s.places)
    n_numeric = len(s.counts)
    return Row(
        lower=np.empty(n_regressors),
        upper=np.empty(n_regressors),
        fixed=np.empty(n_places),
        moving=np.empty(n_places, np.int64),
        n_moving=np.empty(n_numeric, np.int64),
        constants=np.empty(n_numeric),
        term_moves=np.empty(len(s.terms), np.bool_),
        label_moves=np.empty(len(s.level_starts) - 1, np.bool_),
        baselines=np.empty(len(s.frequencies)),
    )


@subroutine
def new_lanes(s: Structure, parameters: Floats, n_places: int, n_results: int) -> Lanes:
    """Empty `Lanes`, for `n_places` features and `n_results` results a component."""
    n_labels = len(s.level_starts) - 1
    n_numeric = len(s.counts)
    return Lanes(
        parameters=parameters,
        results=aligned(len(parameters), n_results * WIDTH),
        parameter_places=np.empty(WIDTH, np.int64),
        result_places=np.empty(WIDTH, np.int64),
        features=aligned(n_places, WIDTH),
        codes=np.zeros((len(s.places), WIDTH), np.int64),
        noise=aligned(n_labels + n_numeric, WIDTH),
        means=aligned(n_numeric, WIDTH),
        scratch=aligned(max(scratch_lines(s), len(s.frequencies)), WIDTH),
    )


@inlined
def set_row(
    s: Structure, known: Known, i: int, labels: Floats, row: Row, lanes: Lanes
) -> None:
    """Make row i of `known`, with these `labels`, the present one."""
    n_labels = len(labels)
    for j in range(len(s.places)):
        row.lower[j] = labels[j] if j < n_labels else known.lower[i, j]
        row.upper[j] = known.upper[i, j]
        if s.places[j] < 0 and not np.isnan(row.lower[j]):
            for lane in range(WIDTH):
                lanes.codes[j, lane] = int(row.lower[j])
    for place in range(len(row.fixed)):
        row.fixed[place] = known.features[i, place]
        store(lanes.features, place * WIDTH, broadcast(row.fixed[place]))
    for j in range(n_labels):
        _set_baseline(s, j, row, lanes)

    # List the features that move. A column's curve comes just before its own features.
    n_moving = 0
    for j in range(len(s.counts)):
        place = s.counts[j]
        if _set_constant(s, j, row, lanes):
            row.fixed[place - 1] = 0
            row.moving[n_moving] = place - 1
            n_moving += 1
        elif _has_curve(s, j):
            row.fixed[place - 1] = row.constants[j]
        row.n_moving[j] = n_moving
        if np.isnan(row.lower[n_labels + j]) and j + 1 < len(s.counts):
            for feature in range(place, s.counts[j + 1] - _has_curve(s, j + 1)):
                row.fixed[feature] = 0
                row.moving[n_moving] = feature
                n_moving += 1


@inlined
def _has_curve(s: Structure, j: int) -> bool:
    """Whether numeric column j has a curve."""
    return s.term_starts[j] < s.term_starts[j + 1]


@inlined
def _set_constant(s: Structure, j: int, row: Row, lanes: Lanes) -> bool:
    """Add up the terms of column j's curve whose parents are given. Returns whether any
    other term is left, so that the curve moves."""
    constant = broadcast(0.0)
    moves = False
    for t in range(s.term_starts[j], s.term_starts[j + 1]):
        parent = s.terms[t, 0, PARENT]
        second_parent = parent if s.terms[t, 1, PARENT] < 0 else s.terms[t, 1, PARENT]
        row.term_moves[t] = np.isnan(row.lower[parent] + row.lower[second_parent])
        if row.term_moves[t]:
            moves = True
        else:
            constant += term_value(s, t, lanes.features, lanes.codes, lanes.scratch)
    row.constants[j] = largest(constant)
    return moves


@inlined
def _set_baseline(s: Structure, j: int, row: Row, lanes: Lanes) -> None:
    """Multiply label j's frequencies by the odds from its given parents."""
    start, stop = s.level_starts[j], s.level_starts[j + 1]
    row.label_moves[j] = np.isnan(row.lower[j])
    for level in range(start, stop):
        row.baselines[level] = s.frequencies[level]
    for t in range(s.table_starts[j], s.table_starts[j + 1]):
        parent = s.tables[t, PARENT]
        size = s.tables[t, SIZE]
        odds = s.tables[t, ODDS_START]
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
    logs = broadcast(0.0)
    factor = broadcast(1.0)
    count = 0
    for j in range(len(row.label_moves)):
        is_free = np.isnan(row.lower[j])
        if row.label_moves[j] != moving or (is_free and not (every or s.is_parent[j])):
            continue
        start = s.level_starts[j]
        size = s.level_starts[j + 1] - s.level_starts[j]
        total = broadcast(0.0)
        for level in range(size):
            mass = parameter(lanes, s.slope_starts[-1] + start + level, in_order)
            mass *= row.baselines[start + level]
            for t in range(s.table_starts[j], s.table_starts[j + 1] * moving):
                parent = s.tables[t, PARENT]
                if np.isnan(row.lower[parent]):
                    odds = s.tables[t, ODDS_START] + level * s.tables[t, SIZE]
                    mass *= gather(s.odds, odds, lanes.codes, parent * WIDTH)
            total += mass
            store(lanes.scratch, level * WIDTH, total if is_free else mass)
        if is_free:
            _, uniform = wrapped(load(lanes.noise, j * WIDTH), 1.0, NO_PERIOD, True)
            total *= uniform
            code = broadcast(0.0)
            for level in range(size - 1):
                cumulative = load(lanes.scratch, level * WIDTH)
                code += if_negative(cumulative - total, 1.0, 0.0)
            store(lanes.scratch, 0, code)
            for lane in range(WIDTH):
                lanes.codes[j, lane] = int(lanes.scratch[0, lane])
        else:
            factor *= load(lanes.scratch, lanes.codes[j, 0] * WIDTH) / total
            count += 1
            if count % MAX_FACTORS_PER_LOG == 0:
                logs += log(factor)
                factor = broadcast(1.0)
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
        curve = broadcast(row.constants[j])
        moves = False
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
            y = fold(s, j, w) if weigh or axis_of(s.axes, j).side == 0 else w
            set_features(s, j, y, lanes.features, lanes.scratch)


@inlined
def on_axis(s: Structure, j: int, y: Any, mean: Any, scale: Any) -> Likelihood:
    """Evaluate `folded` on the axis of numeric column j."""
    axis = axis_of(s.axes, j)
    reach = PREIMAGE_REACH * largest(scale) if axis.period < NO_PERIOD else 0.0
    return folded(y, mean, scale, axis, reach)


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
    logs = broadcast(0.0)
    factor = broadcast(1.0)
    count = 0
    for j in range(start, stop):
        if not np.isnan(row.lower[len(row.label_moves) + j]):
            mean = load(lanes.means, j * WIDTH)
            scale = parameter(lanes, 1 + j, in_order)
            exponent, factor_j, _, _ = observe(s, row, j, mean, scale)
            logs += exponent
            factor *= factor_j
            count += 1
            if count % MAX_FACTORS_PER_LOG == 0:
                logs += log(factor)
                factor = broadcast(1.0)
    return logs + log(factor) if count else logs


@inlined
def drawn_value(s: Structure, row: Row, lanes: Lanes, j: int) -> Any:
    """The latent values of free numeric column j, as `Kind.draw` has them."""
    mean = load(lanes.means, j * WIDTH)
    scale = parameter(lanes, 1 + j, False)
    noise = load(lanes.noise, (len(row.label_moves) + j) * WIDTH)
    y = fold(s, j, multiply_add(scale, noise, mean))
    if not axis_of(s.axes, j).censored:
        return y
    find_cells(s, j, y, lanes.scratch)
    low, high = load(lanes.scratch, LOW * WIDTH), load(lanes.scratch, HIGH * WIDTH)
    below = censored(low, y, mean, scale)
    whole = censored(low, high, mean, scale)
    offset = exp(below.exponent - whole.exponent) * below.factor / whole.factor
    offset *= y - low
    width = high - low
    return low + minimum(maximum(offset, width * 1e-6), width * (1 - 1e-6))
