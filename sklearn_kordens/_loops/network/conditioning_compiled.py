"""The compiled twin of `approximation`, which explains the method. Needs Numba.

Each row is filtered in all its components, and then gets its draws, one in each lane.
"""

from typing import Any

import numpy as np

from ..._runtime.arrays import WIDTH, Floats
from ..jit import compiled, inlined
from ..simd.functions import exp, log
from ..simd.memory import aligned, gather, item, load, store, strided
from ..simd.vectors import absolute, broadcast, if_negative, maximum, multiply_add
from .conditioning import REFLECTED, TEMPERING_POWER, Cases, Draws, Known, Points, Tasks
from .curves_compiled import fold
from .filter_compiled import Filter, Span, filter_group, find_span, root_entry
from .sampling_compiled import (
    Lanes,
    Row,
    draw_labels,
    draw_numbers,
    drawn_value,
    log_likelihood,
    on_axis,
    parameter,
    result,
    set_row,
)
from .structure import Structure


@compiled
def run(
    s: Structure,
    parameters: Floats,
    n_components: int,
    known: Known,
    cases: Cases,
    tasks: Tasks,
    points: Points,
    out: Draws,
) -> Floats:
    """Do what `approximation.run` does, for rows with no intervals."""
    n_labels, n_numeric = len(s.level_starts) - 1, len(s.counts)
    n_eps = min(cases.dims.max() + 1, n_numeric)  # entries of ε
    n_places, n_entries = (
        known.features.shape[1],
        root_entry(n_numeric, n_eps, n_eps, 0),
    )
    size = max(3, len(s.frequencies), 2 * s.terms.max() + 1 if len(s.terms) else 0)
    row = Row(
        np.empty(len(s.places)),
        np.empty(len(s.places)),
        np.empty(n_places),
        np.empty(n_places, np.int64),
        np.empty(n_numeric, np.int64),
        np.empty(n_numeric),
        np.empty(len(s.terms), np.bool_),
        np.empty(n_labels, np.bool_),
        np.empty(len(s.frequencies)),
    )
    lanes = Lanes(
        parameters,
        aligned(len(parameters), n_entries * WIDTH),
        np.empty((2, WIDTH), np.int64),
        aligned(n_places, WIDTH),
        np.zeros((len(s.places), WIDTH), np.int64),
        aligned(n_labels + n_numeric, WIDTH),
        aligned(n_numeric, WIDTH),
        aligned(size, WIDTH),
    )
    f = Filter(
        np.empty(n_numeric, np.int64),
        aligned(n_numeric * n_eps, WIDTH),
        aligned(3 * n_numeric, WIDTH),
        aligned(n_eps, WIDTH),
        aligned(3, len(parameters) * WIDTH),
        np.empty((2, WIDTH), np.int64),
    )
    log_marginals = np.empty(len(tasks.cases))
    for task in range(len(log_marginals)):
        case, target = tasks.cases[task], tasks.rows[task]
        i, source = cases.owners[case], target % len(points.picks)
        set_row(s, known, i, cases.labels[case], row, lanes)
        span, chosen = (
            find_span(s, row, f, out.latent.shape[1] > 0),
            cases.components[i],
        )
        count, defensive = n_components if chosen < 0 else 1, cases.defensive[i]
        for line in range(len(lanes.noise)):
            store(lanes.noise, line * WIDTH, broadcast(0.0))
        for first in range(0, count, WIDTH):
            _point_at(lanes, 0, first, chosen // WIDTH * WIDTH)
            store(
                f.chances[0],
                first,
                filter_group(s, row, lanes, f, span, defensive == 0),
            )
            store(f.chances[2], first, parameter(lanes, 0, True))
        if chosen >= 0:  # its whole group was filtered
            f.chances[0, 0] = f.chances[0, chosen % WIDTH]
        log_marginals[task] = _set_chances(f.chances, count, defensive)

        picks, low = points.picks[source], tasks.low[task]
        share, option, end = tasks.high[task] - low, 0, f.chances[0, 0]
        stop, pad = (
            np.searchsorted(picks, tasks.high[task]),
            f.chances.shape[1] - count,
        )
        for point in range(np.searchsorted(picks, low), stop, WIDTH):
            n_lanes = min(stop - point, WIDTH)
            for lane in range(WIDTH):
                pick = (item(picks, point + min(lane, n_lanes - 1)) - low) * (1 / share)
                while end < min(max(pick, 1e-9), 1 - 1e-9) and option + 1 < 2 * count:
                    option += 1
                    end += item(f.chances, option + pad * (option >= count))
                k = option - count * (option >= count)
                f.picked[0, lane], f.picked[1, lane] = k, option >= count
                _point_at(lanes, lane, k, chosen)
            noise, dims = points.noise[source], cases.dims[i]
            for j in range(n_labels + span.stop):
                if dims[j] >= 0:
                    store(lanes.noise, j * WIDTH, _part(noise[dims[j]], point, n_lanes))
            logs = _weigh(s, row, lanes, f, span, out.latent.shape[1] > 0)
            logs += _part(out.log_weights[target], point, n_lanes) - np.log(share)
            _put(out.log_weights[target], point, n_lanes, logs, lanes.scratch)
            for j in range(len(dims) if out.latent.shape[1] else 0):
                if dims[j] >= 0 and j < n_labels:
                    for lane in range(n_lanes):
                        out.latent[target, dims[j], point + lane] = lanes.codes[j, lane]
                elif dims[j] >= 0:
                    y = drawn_value(s, row, lanes, j - n_labels)
                    _put(out.latent[target, dims[j]], point, n_lanes, y, lanes.scratch)
    return log_marginals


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


@inlined
def _point_at(lanes: Lanes, lane: int, k: int, chosen: int) -> None:
    """Give a lane component k, or else the `chosen` one, whose group is then the only
    one among the results."""
    component, stride = k if chosen < 0 else chosen, lanes.parameters.shape[1] * WIDTH
    lanes.places[0, lane] = component // WIDTH * stride + component % WIDTH
    lanes.places[1, lane] = k // WIDTH * lanes.results.shape[1] + component % WIDTH


@inlined
def _set_chances(chances: Floats, count: int, defensive: float) -> float:
    """Turn the components' log weights with the evidence (line 0) and without it (line
    2) into the two halves of `approximation._chances` (lines 0 and 1). Returns the log
    of the first line's sum."""
    width, log_total = chances.shape[1], 0.0
    for k in range(0, count, WIDTH):
        tempered = load(chances, k) * TEMPERING_POWER
        tempered += load(chances, 2 * width + k) * (1 - TEMPERING_POWER)
        store(chances, width + k, tempered)
    for line in range(2, -1, -1):
        at, top, total = line * width, -np.inf, 0.0
        for k in range(count):
            top = max(top, item(chances, at + k))
        for k in range(0, count, WIDTH):
            store(chances, at + k, exp(load(chances, at + k) - top))
        for k in range(count):
            total += item(chances, at + k)
        share = defensive / 2 if line else 1 - defensive
        for k in range(0, count, WIDTH):
            scaled = load(chances, at + k) * (share / total)
            if line == 1:
                scaled += load(chances, 2 * width + k)
            store(chances, at + k, scaled)
        log_total = top + np.log(total)
    return log_total


@inlined
def _weigh(
    s: Structure, row: Row, lanes: Lanes, f: Filter, span: Span, with_values: bool
) -> Any:
    """Turn the lanes' noise into draws, and return their log importance weights."""
    n_numeric, size, first = len(s.counts), span.n_hidden, len(row.label_moves)
    for lane in range(WIDTH):
        lanes.scratch[0, lane] = -f.picked[1, lane]
    from_prior = load(lanes.scratch, 0)
    for a in range(size):
        place = (first + f.hidden[a]) * WIDTH
        z, eps = load(lanes.noise, place), result(lanes, n_numeric + 2 + a, False)
        store(f.vector, a * WIDTH, z)
        for b in range(a + 1):
            root = result(lanes, root_entry(n_numeric, size, a, b), False)
            eps = multiply_add(root, load(f.vector, b * WIDTH), eps)
        store(lanes.noise, place, if_negative(from_prior, z, eps))
    logs = result(lanes, n_numeric, False)
    logs += draw_labels(s, row, lanes, True, with_values, False)
    draw_numbers(s, row, lanes, span.start, span.stop, False, True)
    logs += log_likelihood(s, row, lanes, span.start, span.last, False)

    # log(a · q(ε) / p(ε)), in the symbols of `approximation._draw`.
    log_ratio = log(gather(f.chances, 0, f.picked, 0)) - result(
        lanes, n_numeric + 1, False
    )
    for a in range(size):
        j = f.hidden[a]
        eps = load(lanes.noise, (first + j) * WIDTH)
        if s.axes[j, 2] == 0:
            log_ratio += eps * eps * 0.5
        else:
            mean, scale = load(lanes.means, j * WIDTH), parameter(lanes, 1 + j, False)
            unfolded = multiply_add(scale, eps, mean)
            y = fold(s, j, unfolded)
            exponent, factor, _, _ = on_axis(s, j, y, mean, scale)
            log_ratio, eps = log_ratio - exponent - log(factor), (y - mean) / scale
            lost = if_negative(REFLECTED - absolute(unfolded - y), -np.inf, logs)
            logs = if_negative(from_prior, logs, lost)
        white = eps - result(lanes, n_numeric + 2 + a, False)
        for b in range(a):
            root = result(lanes, root_entry(n_numeric, size, a, b), False)
            white -= root * load(f.vector, b * WIDTH)
        white /= result(lanes, root_entry(n_numeric, size, a, a), False)
        store(f.vector, a * WIDTH, white)
        log_ratio -= white * white * 0.5
    log_b = log(maximum(gather(f.chances, f.chances.shape[1], f.picked, 0), 1e-300))
    # Subtract logaddexp(log_ratio, log_b).
    return (
        logs
        - maximum(log_ratio, log_b)
        - log(1.0 + exp(0.0 - absolute(log_ratio - log_b)))
    )
