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
from ..jit import inlined
from ..mixture.normal_compiled import axis_of
from ..signatures import Floats2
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
from .structure import HIGH, LOW, MEDIAN, PARENT, RATE, SIZE, SLOPE, Structure

#: Polynomials within 1e-11 of the sine and the cosine, from −π to π.
_SINE, _COSINE = (interpolant(wave, 19, math.pi) for wave in (np.sin, np.cos))


@inlined
def fold(s: Structure, j: int, w: Any) -> Any:
    """Map the hidden normal variable w onto the axis of numeric column j."""
    period, bound, side, _ = axis_of(s.axes, j)
    low, high = s.ends[j, LOW], s.ends[j, HIGH]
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
    start = s.cell_starts[j]
    n_cells = s.cells.shape[1]
    for lane in range(WIDTH if s.cell_starts[j + 1] > start else 0):
        value = item(scratch, lane)
        cell = start
        left = s.cell_starts[j + 1] - start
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
    place = s.counts[j] * WIDTH
    radius = s.radii[len(s.level_starts) - 1 + j]
    if radius > 0:
        turns = y * (1 / (2 * math.pi * radius))
        angle = (turns - nearest(turns)) * (2 * math.pi)
        y = polynomial(_SINE, angle) * radius
        store(features, place + WIDTH, polynomial(_COSINE, angle) * radius)
    elif axis_of(s.axes, j).censored:
        find_cells(s, j, y, scratch)
        y = load(scratch, MEDIAN * WIDTH)
    store(features, place, y)


@inlined
def term_value(
    s: Structure, t: int, features: Floats, codes: Ints, scratch: Floats
) -> Any:
    """Evaluate term t."""
    coef = s.coef_starts[t]
    size = s.terms[t, 0, SIZE]
    second_size = s.terms[t, 1, SIZE]
    if s.places[s.terms[t, 0, PARENT]] < 0:
        return gather(s.coefs, coef, codes, s.terms[t, 0, PARENT] * WIDTH)
    plane = broadcast(s.levels[t])
    onward = broadcast(0.0)
    exponent = broadcast(0.0)
    store(scratch, size * WIDTH, broadcast(1.0))  # the basis of no second parent
    for i in range(1 if s.terms[t, 1, PARENT] < 0 else 2):
        parent = s.terms[t, i, PARENT]
        slope = s.beyond[t, i, SLOPE]
        y = load(features, s.places[parent] * WIDTH)
        z = minimum(maximum(y, s.beyond[t, i, LOW]), s.beyond[t, i, HIGH])
        plane = multiply_add(z, slope, plane)
        onward += (y - z) * slope
        exponent = multiply_add((y - z) * s.beyond[t, i, RATE], y - z, exponent)
        line = i * size
        count = s.terms[t, i, SIZE]
        if s.radii[parent] > 0:
            cosine = load(features, (s.places[parent] + 1) * WIDTH)
            inverse = 1 / s.radii[parent]
            _fourier(z * inverse, cosine * inverse, scratch, line, count)
        else:
            _chebyshev(
                z / square_root(z * z + BULK_HALF_WIDTH**2), scratch, line, count
            )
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


@inlined
def scratch_lines(s: Structure) -> int:
    """The lines of `scratch` that a cell needs, or the two bases of any term."""
    n_lines = 3
    for t in range(len(s.terms)):
        n_lines = max(n_lines, s.terms[t, 0, SIZE] + s.terms[t, 1, SIZE])
    return n_lines


def fill_curves(s: Structure, values: Floats2, features: Floats2) -> None:
    """Put each curve's value among the `straight_features` of the regressors' `values`.
    The number of rows must be a multiple of `WIDTH`."""
    n_places, n_rows = features.shape
    phi = aligned(n_places, WIDTH)
    codes = np.zeros((len(values), WIDTH), np.int64)
    scratch = aligned(scratch_lines(s), WIDTH)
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
    before = broadcast(1.0)
    present = x
    twice = x + x
    for h in range(size):
        store(out, (first + h) * WIDTH, present)
        before, present = present, multiply_add(twice, present, 0.0 - before)


@inlined
def _fourier(sine: Any, cosine: Any, out: Floats, first: int, size: int) -> None:
    """Store sin θ, cos θ, sin 2θ, … from the line `first` on."""
    odd = sine
    even = cosine
    for i in range(size):
        store(out, (first + i) * WIDTH, even if i % 2 else odd)
        if i % 2:
            odd, even = odd * cosine + even * sine, even * cosine - odd * sine
