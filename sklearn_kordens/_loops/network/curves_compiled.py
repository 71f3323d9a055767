"""The features of a column, and the terms of a curve, for sixteen lanes. Needs Numba.

They are the twins of `Kind.fold`, `Kind.features` and `Term`. The arrays `features`,
`codes` and `scratch` have one *line* for each of their entries: a SIMD vector of
`WIDTH` lanes.
"""

import math
from typing import Any

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..axis import BULK_HALF_WIDTH
from ..jit import compiled, inlined
from ..simd.functions import exp, interpolant, polynomial
from ..simd.memory import aligned, gather, item, load, store
from ..simd.vectors import (
    absolute,
    broadcast,
    lanes_above,
    maximum,
    minimum,
    multiply_add,
    nearest,
    square_root,
)
from .structure import Structure

#: Polynomials within 1e-11 of the sine and the cosine, from −π to π.
_SINE, _COSINE = (interpolant(wave, 19, math.pi) for wave in (np.sin, np.cos))


@inlined
def fold(s: Structure, j: int, w: Any) -> Any:
    """Map the hidden normal variable w onto the axis of numeric column j."""
    period, bound, side = s.axes[j, 0], s.axes[j, 1], s.axes[j, 2]
    low, high = s.ends[j, 0], s.ends[j, 1]
    if side != 0:
        offset = multiply_add(nearest((w - bound) * (1 / period)), -period, w - bound)
        w = multiply_add(absolute(offset), side, bound)
    else:
        w = multiply_add(nearest((w - (low + high) / 2) * (1 / period)), -period, w)
    return minimum(maximum(w, low), high)


@inlined
def find_cells(s: Structure, j: int, y: Any, scratch: Floats) -> None:
    """Put the lower end, the upper end and the median of each lane's cell in `scratch`,
    or y three times where column j is continuous."""
    for line in range(3):
        store(scratch, line * WIDTH, y)
    start, n_cells = s.cell_starts[j], s.cells.shape[1]
    for lane in range(WIDTH if s.cell_starts[j + 1] > start else 0):
        value, cell, left = item(scratch, lane), start, s.cell_starts[j + 1] - start
        while left > 1:  # a binary search with no branch to mispredict
            half = left >> 1
            cell += half * (item(s.cells, n_cells + cell + half - 1) < value)
            left -= half
        if (item(s.cells, cell) <= value) & (value <= item(s.cells, n_cells + cell)):
            for line in range(3):
                scratch[line, lane] = item(s.cells, line * n_cells + cell)


@inlined
def set_features(
    s: Structure, j: int, y: Any, features: Floats, scratch: Floats
) -> None:
    """Store the features of numeric column j at its values y."""
    place, radius = s.counts[j] * WIDTH, s.radii[len(s.level_starts) - 1 + j]
    if radius > 0:
        turns = y * (1 / (2 * math.pi * radius))
        angle = (turns - nearest(turns)) * (2 * math.pi)
        y = polynomial(_SINE, angle) * radius
        store(features, place + WIDTH, polynomial(_COSINE, angle) * radius)
    elif s.axes[j, 3] != 0:
        find_cells(s, j, y, scratch)
        y = load(scratch, 2 * WIDTH)
    store(features, place, y)


@inlined
def term_value(
    s: Structure, t: int, features: Floats, codes: Ints, scratch: Floats
) -> Any:
    """Evaluate term t."""
    coef, size, second_size = s.coef_starts[t], s.terms[t, 0, 1], s.terms[t, 1, 1]
    if s.places[s.terms[t, 0, 0]] < 0:
        return gather(s.coefs, coef, codes, s.terms[t, 0, 0] * WIDTH)
    plane, onward, exponent = broadcast(s.levels[t]), broadcast(0.0), broadcast(0.0)
    store(scratch, size * WIDTH, broadcast(1.0))  # the basis of no second parent
    for i in range(1 if s.terms[t, 1, 0] < 0 else 2):
        parent, slope = s.terms[t, i, 0], s.beyond[t, i, 2]
        y = load(features, s.places[parent] * WIDTH)
        z = minimum(maximum(y, s.beyond[t, i, 0]), s.beyond[t, i, 1])
        plane, onward = multiply_add(z, slope, plane), onward + (y - z) * slope
        exponent = multiply_add((y - z) * s.beyond[t, i, 3], y - z, exponent)
        lines = scratch, i * size, s.terms[t, i, 1]
        if s.radii[parent] > 0:
            cosine = load(features, (s.places[parent] + 1) * WIDTH)
            _fourier(z * (1 / s.radii[parent]), cosine * (1 / s.radii[parent]), *lines)
        else:
            _chebyshev(z / square_root(z * z + BULK_HALF_WIDTH**2), *lines)
    value = broadcast(0.0)
    for b in range(second_size):
        inner = broadcast(0.0)
        for a in range(size):
            weight = item(s.coefs, coef + a * second_size + b)
            inner = multiply_add(load(scratch, a * WIDTH), weight, inner)
        value = multiply_add(inner, load(scratch, (size + b) * WIDTH), value)
    if lanes_above(0.0, exponent):
        return plane + (value - plane) * exp(exponent) + onward
    return value


@compiled
def fill_curves(s: Structure, values: Floats, features: Floats) -> None:
    """Put each curve's value among the `straight_features` of the regressors' `values`.
    The number of rows must be a multiple of `WIDTH`."""
    n_places, n_rows = features.shape
    phi, codes = aligned(n_places, WIDTH), np.zeros((len(values), WIDTH), np.int64)
    scratch = aligned(2 * s.terms.max() + 1, WIDTH)
    for row in range(0, n_rows, WIDTH):
        for i in range(n_places):
            store(phi, i * WIDTH, load(features, i * n_rows + row))
        for j in range(len(values)):
            for lane in range(WIDTH * (s.places[j] < 0)):
                codes[j, lane] = int(values[j, row + lane])
        for j in range(len(s.counts)):
            curve = broadcast(0.0)
            for t in range(s.term_starts[j], s.term_starts[j + 1]):
                curve += term_value(s, t, phi, codes, scratch)
                store(features, (s.counts[j] - 1) * n_rows + row, curve)


@inlined
def _chebyshev(x: Any, out: Floats, first: int, size: int) -> None:
    """Store T₁(x), T₂(x), … from the line `first` on."""
    before, present, twice = broadcast(1.0), x, x + x
    for h in range(size):
        store(out, (first + h) * WIDTH, present)
        before, present = present, multiply_add(twice, present, 0.0 - before)


@inlined
def _fourier(sine: Any, cosine: Any, out: Floats, first: int, size: int) -> None:
    """Store sin θ, cos θ, sin 2θ, … from the line `first` on."""
    odd, even = sine, cosine
    for i in range(size):
        store(out, (first + i) * WIDTH, even if i % 2 else odd)
        if i % 2:
            odd, even = odd * cosine + even * sine, even * cosine - odd * sine
