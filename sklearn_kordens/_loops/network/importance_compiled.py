"""Importance draws, one in each lane, as in `approximation._draw`. Needs Numba."""

from typing import Any

import numpy as np

from ..._runtime.arrays import WIDTH
from ..jit import inlined
from ..mixture.normal_compiled import axis_of
from ..simd.functions import exp, log
from ..simd.memory import gather, load, store
from ..simd.vectors import absolute, broadcast, if_negative, maximum, multiply_add
from .conditioning import REFLECTED
from .curves_compiled import fold
from .filter_compiled import (
    FIXED_LOG_WEIGHT,
    LOG_DETERMINANT,
    MEAN,
    Filter,
    Span,
    root_entry,
)
from .picking_compiled import APPROXIMATE, DEFENSIVE, Picker
from .sampling_compiled import (
    Lanes,
    Row,
    draw_labels,
    draw_numbers,
    log_likelihood,
    on_axis,
    parameter,
    result,
)
from .structure import Structure


@inlined
def draw_and_weigh(
    s: Structure,
    row: Row,
    lanes: Lanes,
    f: Filter,
    picker: Picker,
    span: Span,
    with_values: bool,
) -> Any:
    """Turn the lanes' noise into draws, and return their log importance weights.

    With the chances a and b of a lane's two options, that weight is

        π · p(evidence | ε) / (a · q(ε) / p(ε) + b).
    """
    n_numeric = len(s.counts)
    from_prior = load(picker.from_prior, 0)
    _draw_hidden(n_numeric, len(row.label_moves), lanes, f, span.n_hidden, from_prior)
    logs = result(lanes, n_numeric + FIXED_LOG_WEIGHT, False)
    logs += draw_labels(s, row, lanes, moving=True, every=with_values, in_order=False)
    draw_numbers(s, row, lanes, span.start, span.stop, in_order=False, weigh=True)
    logs += log_likelihood(s, row, lanes, span.start, span.last, in_order=False)

    width = picker.chances.shape[1]
    a = gather(picker.chances, APPROXIMATE * width, picker.components, 0)
    b = gather(picker.chances, DEFENSIVE * width, picker.components, 0)
    log_ratio, reflected = _log_ratio(s, row, lanes, f, span.n_hidden, log(a))
    # The approximation ignores the bounds, so its draws that pass one get no weight.
    lost = if_negative(REFLECTED - reflected, -np.inf, logs)
    logs = if_negative(from_prior, logs, lost)
    # Subtract logaddexp(log_ratio, log b).
    log_b = log(maximum(b, 1e-300))
    logs -= maximum(log_ratio, log_b)
    return logs - log(1.0 + exp(0.0 - absolute(log_ratio - log_b)))


@inlined
def _draw_hidden(
    n_numeric: int, n_labels: int, lanes: Lanes, f: Filter, size: int, from_prior: Any
) -> None:
    """Replace the hidden columns' noise z by ε = m + Lz, unless it is `from_prior`."""
    for a in range(size):
        place = (n_labels + f.hidden[a]) * WIDTH
        z = load(lanes.noise, place)
        store(f.vector, a * WIDTH, z)
        eps = result(lanes, n_numeric + MEAN + a, False)
        for b in range(a + 1):
            root = result(lanes, root_entry(n_numeric, size, a, b), False)
            eps = multiply_add(root, load(f.vector, b * WIDTH), eps)
        store(lanes.noise, place, if_negative(from_prior, z, eps))


@inlined
def _log_ratio(
    s: Structure, row: Row, lanes: Lanes, f: Filter, size: int, log_a: Any
) -> tuple[Any, Any]:
    """Return log(a · q(ε) / p(ε)), and the furthest that a bound has reflected ε."""
    n_numeric = len(s.counts)
    log_ratio = log_a - result(lanes, n_numeric + LOG_DETERMINANT, False)
    reflected = broadcast(0.0)
    for a in range(size):
        # The prior p, which sums over the preimages on an axis with a bound.
        j = f.hidden[a]
        eps = load(lanes.noise, (len(row.label_moves) + j) * WIDTH)
        if axis_of(s.axes, j).side == 0:
            log_ratio += eps * eps * 0.5
        else:
            mean = load(lanes.means, j * WIDTH)
            scale = parameter(lanes, 1 + j, False)
            unfolded = multiply_add(scale, eps, mean)
            y = fold(s, j, unfolded)
            prior = on_axis(s, j, y, mean, scale)
            log_ratio = log_ratio - prior.exponent - log(prior.factor)
            eps = (y - mean) / scale
            reflected = maximum(absolute(unfolded - y), reflected)

        # The approximation q, by forward substitution in L⁻¹(ε − m).
        white = eps - result(lanes, n_numeric + MEAN + a, False)
        for b in range(a):
            root = result(lanes, root_entry(n_numeric, size, a, b), False)
            white -= root * load(f.vector, b * WIDTH)
        white /= result(lanes, root_entry(n_numeric, size, a, a), False)
        store(f.vector, a * WIDTH, white)
        log_ratio -= white * white * 0.5
    return log_ratio, reflected
