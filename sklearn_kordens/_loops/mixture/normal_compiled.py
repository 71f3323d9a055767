"""The normal distribution on each `Axis`, for sixteen rows at once. Needs Numba."""

import math
from typing import Any, NamedTuple

from scipy.special import erfcx

from ..._runtime.arrays import Floats
from ..axis import MIN_CELL_HALF_WIDTH, PREIMAGE_REACH, Axis
from ..jit import inlined
from ..simd.functions import exp, interpolant, polynomial
from ..simd.memory import item
from ..simd.vectors import (
    absolute,
    broadcast,
    if_negative,
    maximum,
    minimum,
    multiply_add,
    nearest,
)

#: √2π, which normalises the normal density.
ROOT_TWO_PI = math.sqrt(2 * math.pi)
#: The c in s = (a − c)/(a + c), which maps the whole tail a ≥ 0 onto [−1, 1), where one
#: polynomial can cover it.
_TAIL_CENTRE = 4.5
#: The polynomial p for which Φ(−a) = exp(−a²/2) p(s), within 1e-12.
_TAIL_POLYNOMIAL = interpolant(
    lambda s: erfcx(_TAIL_CENTRE * (1 + s) / (1 - s) / math.sqrt(2)) / 2, 15, 1
)


class Likelihood(NamedTuple):
    """A value's density times σ√2π, which is exp(`exponent`) · `factor`, and the first
    two moments of its hidden residual w − mean. Each is a vector."""

    exponent: Any
    factor: Any
    first: Any
    second: Any


@inlined
def axis_of(axes: Floats, j: int) -> Axis:
    """Read row j of a table that has an `Axis` in each row."""
    at = j * axes.shape[1]
    return Axis(
        item(axes, at), item(axes, at + 1), item(axes, at + 2), item(axes, at + 3) != 0
    )


@inlined
def _scaled_tail(a: Any) -> Any:
    """Φ(−a) exp(a²/2), for a ≥ 0."""
    return polynomial(_TAIL_POLYNOMIAL, (a - _TAIL_CENTRE) / (a + _TAIL_CENTRE))


@inlined
def wrapped(
    residual: Any, scale: float, period: float, with_cdf: bool
) -> tuple[Any, Any]:
    """A wrapped normal density, and an antiderivative that rises by 1 each period."""
    further = int(2 * PREIMAGE_REACH * scale * (1 / period))
    n_periods = nearest(multiply_add(residual, 1 / period, further / 2))
    residual = multiply_add(n_periods, -period, residual)
    density = broadcast(0.0)
    cdf = n_periods - further
    for preimage in range(further + 1):
        z = (residual + preimage * period) * (1 / scale)
        bell = exp(z * z * -0.5)
        density += bell
        if with_cdf:
            tail = _scaled_tail(absolute(z)) * bell
            cdf += if_negative(z, tail, 1.0 - tail)
    return density * (1 / (ROOT_TWO_PI * scale)), cdf


@inlined
def folded(y: Any, mean: Any, scale: Any, axis: Axis, reach: float) -> Likelihood:
    """Evaluate a wrapped or reflected normal density at y, over the preimages within
    `reach` of the mean. The `scale` may be a vector, here and in `censored`.

    The exponent is that of the nearest preimage.
    """
    period, bound, side, _ = axis
    near = y - mean
    rate = -0.5 / (scale * scale)
    near = multiply_add(nearest(near * (1 / period)), -period, near)
    min_square = near * near
    further = int(2 * reach * (1 / period))
    if further == 0 and side == 0:
        return Likelihood(min_square * rate, broadcast(1.0), near, min_square)
    far = near
    if side != 0:
        mirrored = 2 * bound - y - mean
        mirrored = multiply_add(nearest(mirrored * (1 / period)), -period, mirrored)
        nearer = mirrored * mirrored - min_square
        far = if_negative(nearer, near, mirrored)
        near = if_negative(nearer, mirrored, near)
        min_square = minimum(min_square, mirrored * mirrored)
    factor = broadcast(1.0)
    first = near
    second = min_square
    for mirror in range(2 if side != 0 else 1):
        start = far if mirror else near
        step = if_negative(start, -period, period)
        for preimage in range(1 - mirror, further + 1):
            shift = (preimage + 1) // 2 * (1 - 2 * (preimage % 2))
            residual = multiply_add(step, shift, start)
            odds = exp((residual * residual - min_square) * rate)
            factor += odds
            first = multiply_add(odds, residual, first)
            second = multiply_add(odds * residual, residual, second)
    inverse = 1.0 / factor
    return Likelihood(min_square * rate, factor, first * inverse, second * inverse)


@inlined
def censored(lower: Any, upper: Any, mean: Any, scale: Any) -> Likelihood:
    """Evaluate the mean normal density over the cell from `lower` to `upper`.

    The exponent is that of the cell's nearest point. The standardised cell is mirrored
    to have its centre above 0, so that only upper tails are needed.
    """
    centre = multiply_add(lower + upper, 0.5, 0.0 - mean) * (1 / scale)
    half = (upper - lower) * (0.5 / scale)
    near = maximum(absolute(centre) - half, 0.0)
    half = maximum(half, MIN_CELL_HALF_WIDTH)
    start, end = absolute(centre) - half, absolute(centre) + half
    exponent = if_negative(start, 0.0, start * start * -0.5)
    at_start = exp(multiply_add(start * start, -0.5, 0.0 - exponent))
    at_end = exp(multiply_add(end * end, -0.5, 0.0 - exponent))
    above = _scaled_tail(absolute(start)) * at_start
    mass = if_negative(start, 1.0 - above, above) - _scaled_tail(end) * at_end
    mass = maximum(mass * ROOT_TWO_PI, 1e-30)
    inverse = 1.0 / mass
    first = (at_start - at_end) * inverse * if_negative(centre, 0.0 - scale, scale)
    second = multiply_add(start * at_start - end * at_end, inverse, 1.0)
    # A cell that was widened to the least half-width starts nearer to the mean than
    # `near`. exp(excess) ≈ 1 + excess + excess²/2 corrects the exponent for that.
    excess = multiply_add(near * near, 0.5, exponent)
    exp_excess = multiply_add(excess, multiply_add(excess, 0.5, 1.0), 1.0)
    factor = mass * exp_excess / (half + half)
    factor = if_negative(lower - upper, factor, 1.0)
    return Likelihood(near * near * -0.5, factor, first, second * (scale * scale))
