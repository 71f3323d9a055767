"""The compiled twin of `normal_laws`, which explains the arguments. Needs Numba.

The number of rows must be a multiple of the lanes' width.
"""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from .._runtime.arrays import Floats, Ints
from .._runtime.jit import compiled, inlined
from .._runtime.lane_memory import item, load, store
from .._runtime.lanes import (
    WIDTH,
    absolute,
    if_negative,
    maximum,
    minimum,
    multiply_add,
    nearest,
    power_of_two,
    spread,
    total,
)
from .axes import IMAGE_REACH, LOWEST_EXPONENT, LOWEST_SHARE, ROUGH_IMAGE_REACH

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_TAIL_CENTRE = 4.5


def _interpolant(function: Any, degree: int, reach: float) -> tuple[float, ...]:
    """The polynomial through Chebyshev's points on ± reach, highest power first."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, (-reach, reach))
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


# Within 1e-13 of exp, on what is left after taking out a power of two.
_EXP = _interpolant(np.exp, 9, math.log(2) / 2)
# Φ(−a) = exp(−a²/2) p(s) within 1e-12, where s = (a − 4.5)/(a + 4.5).
_TAIL = _interpolant(
    lambda s: erfcx(_TAIL_CENTRE * (1 + s) / (1 - s) / math.sqrt(2)) / 2, 15, 1
)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    """Horner's rule for an odd degree, as two chains that can run side by side."""
    square, odd, even = x * x, spread(coefficients[0]), spread(coefficients[1])
    for i in range(2, len(coefficients), 2):
        odd = multiply_add(odd, square, coefficients[i])
        even = multiply_add(even, square, coefficients[i + 1])
    return multiply_add(odd, x, even)


@inlined
def _exp(x: Any) -> Any:
    x = maximum(x, LOWEST_EXPONENT)
    whole = nearest(x * (1 / math.log(2)))
    return _polynomial(_EXP, multiply_add(whole, -math.log(2), x)) * power_of_two(whole)


@inlined
def _normal(z: Any) -> tuple[Any, Any]:
    """exp(−z²/2), and Φ(z)."""
    s = (absolute(z) - _TAIL_CENTRE) / (absolute(z) + _TAIL_CENTRE)
    bell = _exp(z * z * -0.5)
    tail = _polynomial(_TAIL, s) * bell
    return bell, if_negative(z, tail, 1.0 - tail)


@inlined
def _wrapped(gap: Any, scale: float, period: float) -> tuple[Any, Any]:
    further = int(2 * IMAGE_REACH * scale * (1 / period))
    turns = nearest(multiply_add(gap, 1 / period, further / 2))
    gap, density, cdf = multiply_add(turns, -period, gap), spread(0.0), turns - further
    for image in range(further + 1):
        bell, below = _normal((gap + image * period) * (1 / scale))
        density += bell
        cdf += below
    return density * (1 / _ROOT_TWO_PI) * (1 / scale), cdf


@inlined
def _mean(slopes: Floats, first: int, features: Floats, count: int, row: int) -> Any:
    mean = spread(0.0)
    for i in range(count):
        feature = load(features, i * features.shape[1] + row)
        mean = multiply_add(feature, item(slopes, first + i), mean)
    return mean


@compiled
def conditional(
    y: Floats,
    features: Floats,
    slopes: Floats,
    scales: Floats,
    axis_fields: Floats,
    shares: Floats,
    observe: bool,
) -> tuple[Floats, Floats]:
    low, high, circular, walled, period, pivot = axis_fields
    n_rows = len(y)
    out_density, out_cdf = np.empty(n_rows), np.empty(n_rows)
    joint = np.empty(len(scales) * WIDTH)
    for row in range(0, n_rows, WIDTH):
        value = load(y, row)
        sum_density, sum_cdf = spread(0.0), spread(0.0)
        for k in range(len(scales)):
            scale = item(scales, k)
            if scale == np.inf:
                density, cdf = spread(1 / (high - low)), (value - low) / (high - low)
            else:
                mean = _mean(slopes, k * slopes.shape[1], features, len(features), row)
                if not (circular or walled):
                    density, cdf = _normal((value - mean) * (1 / scale))
                    density *= (1 / _ROOT_TWO_PI) * (1 / scale)
                else:
                    density, cdf = _wrapped(value - mean, scale, period)
                if walled:
                    mirrored, below = _wrapped(2 * pivot - value - mean, scale, period)
                    density += mirrored
                    cdf += (1.0 if pivot != low else 0.0) - below
            share = load(shares, k * n_rows + row)
            density *= share
            store(joint, k * WIDTH, density)
            sum_density += density
            sum_cdf = multiply_add(share, cdf, sum_cdf)
        store(out_density, row, sum_density)
        store(out_cdf, row, sum_cdf)
        if observe:
            inverse = 1.0 / sum_density
            for k in range(len(scales)):
                share = maximum(load(joint, k * WIDTH) * inverse, LOWEST_SHARE)
                store(shares, k * n_rows + row, share)
    return out_density, out_cdf


@inlined
def _residuals(
    y: Any, mean: Any, scale: float, walled: bool, period: float, pivot: float
) -> tuple[Any, Any, Any, Any]:
    """The density as exponent and factor, and the residual's first two moments."""
    gap = y - mean
    gap = multiply_add(nearest(gap * (1 / period)), -period, gap)
    least, rate = gap * gap, 0.5 / (scale * scale)
    reach = int(ROUGH_IMAGE_REACH * scale * (1 / period) + 0.5)
    if reach == 0 and not walled:
        return least * -rate, spread(1.0), gap, least
    mirrored = gap
    if walled:
        mirrored = 2 * pivot - y - mean
        mirrored = multiply_add(nearest(mirrored * (1 / period)), -period, mirrored)
        least = minimum(least, mirrored * mirrored)
    factor, shift, square = spread(0.0), spread(0.0), spread(0.0)
    for side in range(2 if walled else 1):
        for image in range(-reach, reach + 1):
            residual = (mirrored if side else gap) + image * period
            odds = _exp((least - residual * residual) * rate)
            factor += odds
            shift = multiply_add(odds, residual, shift)
            square = multiply_add(odds * residual, residual, square)
    inverse = 1.0 / factor
    return least * -rate, factor, shift * inverse, square * inverse


@compiled
def expect(
    latent: Floats,
    row_weights: Floats,
    features: Floats,
    n_features: Ints,
    log_weights: Floats,
    slopes: Floats,
    scales: Floats,
    axes_fields: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    (n_columns, n_rows), n_components = latent.shape, len(log_weights)
    tops, densities = np.empty(n_rows), np.empty(n_rows)
    members = np.empty((n_components, n_rows))
    shifts = np.empty((n_columns, n_components, n_rows))
    squares = np.zeros((n_columns, n_components))
    block = np.empty((n_columns + 2) * n_components * WIDTH)
    exponents = n_columns * n_components * WIDTH
    factors = exponents + n_components * WIDTH
    offsets = log_weights.copy()
    for j in range(n_columns):
        for k in range(n_components):
            offsets[k] -= math.log(scales[j, k] * _ROOT_TWO_PI)

    for row in range(0, n_rows, WIDTH):
        top = spread(-np.inf)
        for k in range(n_components):
            exponent, factor = spread(item(offsets, k)), spread(1.0)
            for j in range(n_columns):
                cell = j * n_components + k
                mean = _mean(
                    slopes, cell * slopes.shape[2], features, n_features[j], row
                )
                term, gain, shift, square = _residuals(
                    load(latent, j * n_rows + row),
                    mean,
                    item(scales, cell),
                    axes_fields[j, 3] != 0,
                    axes_fields[j, 4],
                    axes_fields[j, 5],
                )
                exponent += term
                factor *= gain
                store(shifts, cell * n_rows + row, shift)
                store(block, cell * WIDTH, square)
            store(block, exponents + k * WIDTH, exponent)
            store(block, factors + k * WIDTH, factor)
            top = maximum(top, exponent)

        density = spread(0.0)
        for k in range(n_components):
            joint = _exp(load(block, exponents + k * WIDTH) - top)
            joint *= load(block, factors + k * WIDTH)
            store(block, factors + k * WIDTH, joint)
            density += joint
        store(tops, row, top)
        store(densities, row, density)

        scaling = load(row_weights, row) / density
        for k in range(n_components):
            member = load(block, factors + k * WIDTH) * scaling
            store(members, k * n_rows + row, member)
            for j in range(n_columns):
                cell = j * n_components + k
                at = cell * n_rows + row
                store(shifts, at, load(shifts, at) * member)
                squares[j, k] += total(load(block, cell * WIDTH) * member)

    for row in range(n_rows):
        tops[row] += math.log(densities[row])
    return tops, members, shifts, squares
