"""The compiled twin of `m_step`, with a component in each lane. Needs Numba."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..jit import inlined
from ..signatures import Floats2, Floats3
from ..simd.memory import item, load, store, strided
from ..simd.vectors import broadcast, maximum, multiply_add, square_root
from .m_step import (
    MIN_FREEDOM,
    MIN_RIDGE_PER_ROW,
)


@inlined
def _invert_root(matrix: Floats, penalties: Floats, size: int) -> None:
    """Overwrite a lower triangle G by R⁻¹, where RRᵀ = G + diag(penalties)."""
    line = matrix.shape[1]
    for a in range(size):  # Cholesky's factor, with the inverses of its diagonal
        for b in range(a + 1):
            dot = broadcast(0.0)
            for i in range(0, b * WIDTH, WIDTH):
                left, right = load(matrix, a * line + i), load(matrix, b * line + i)
                dot = multiply_add(left, right, dot)
            entry = load(matrix, a * line + b * WIDTH) - dot
            if b < a:
                entry *= load(matrix, b * line + b * WIDTH)
            else:
                penalty = load(penalties, a * WIDTH)
                entry = 1.0 / square_root(penalty + maximum(entry, 0.0))
            store(matrix, a * line + b * WIDTH, entry)
    for a in range(size):
        factor = 0.0 - load(matrix, a * line + a * WIDTH)
        for b in range(a):
            dot = broadcast(0.0)
            for i in range(b, a):
                left = load(matrix, a * line + i * WIDTH)
                dot = multiply_add(left, load(matrix, i * line + b * WIDTH), dot)
            store(matrix, a * line + b * WIDTH, dot * factor)


class _System(NamedTuple):
    """One column's regression in `WIDTH` components. Floats have a vector an entry."""

    used: Ints  # the features that have any prior variance
    gram: Floats  # Σφφᵀ, of all the features
    matrix: Floats  # the part of it that is used, and then R⁻¹
    penalties: Floats
    cross: Floats  # Σwφ
    white: Floats  # R⁻¹ Σwφ
    # One feature's results:
    slope: Floats
    freedom: Floats  # γ
    explained: Floats  # its part of the sum of squares


@inlined
def _set_system(system: _System, variances: Floats, noise: Any) -> int:
    """Set the matrix and the penalties σ²/τ², for the scale `noise` and the prior
    `variances`. Returns the number of features that are used."""
    used = system.used
    line = len(used) * WIDTH
    size = 0
    for a in range(len(used)):
        if variances[a] > 0:
            used[size] = a
            size += 1
    least = (load(system.gram, 0) + 1) * MIN_RIDGE_PER_ROW
    for a in range(size):
        precision = 1 / variances[used[a]] if a else 0.0  # the intercept is free
        store(system.penalties, a * WIDTH, noise * noise * precision + least)
        for b in range(a + 1):
            entry = load(system.gram, used[a] * line + used[b] * WIDTH)
            store(system.matrix, a * line + b * WIDTH, entry)
    return size


@inlined
def _whiten(system: _System, size: int) -> None:
    """Set `white` to R⁻¹ Σwφ."""
    line = len(system.used) * WIDTH
    for a in range(size):
        dot = broadcast(0.0)
        for b in range(a + 1):
            entry = load(system.matrix, a * line + b * WIDTH)
            dot = multiply_add(entry, load(system.cross, b * WIDTH), dot)
        store(system.white, a * WIDTH, dot)


@inlined
def _solve_for(system: _System, b: int, size: int) -> None:
    """Set the results of the used feature b.

    β = R⁻ᵀ R⁻¹ Σwφ, and Var(β) / σ² holds the squared norms of R⁻¹'s columns.
    """
    line = len(system.used) * WIDTH
    slope = norm = broadcast(0.0)
    for a in range(b, size):
        entry = load(system.matrix, a * line + b * WIDTH)
        slope = multiply_add(entry, load(system.white, a * WIDTH), slope)
        norm = multiply_add(entry, entry, norm)
    penalty = load(system.penalties, b * WIDTH)
    white = load(system.white, b * WIDTH)
    store(system.slope, 0, slope)
    store(system.freedom, 0, maximum(1.0 - norm * penalty, 0.0))
    store(system.explained, 0, white * white + penalty * slope * slope)


def ridge(
    grams: Floats3,
    crosses: Floats3,
    squares: Floats2,
    scales: Floats2,
    variances: Floats2,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Do what `m_step.ridge` does."""
    n_columns, n_components, n_features = crosses.shape
    slopes = np.zeros(crosses.shape)
    residual = squares.copy()
    edf = np.zeros(scales.shape)
    slope_squares = np.zeros(variances.shape)
    total_freedom = np.zeros(variances.shape)

    used = np.empty(n_features, np.int64)
    gram, matrix = np.empty((2, n_features, n_features * WIDTH))
    penalties, cross, white, slope, freedom, explained = np.empty(
        (6, n_features * WIDTH)
    )
    system = _System(
        used, gram, matrix, penalties, cross, white, slope, freedom, explained
    )
    area = n_features * n_features
    for k in range(0, n_components, WIDTH):
        last = min(WIDTH, n_components - k) - 1  # further lanes repeat this one
        for i in range(area):
            at = k * area + i
            store(gram, i * WIDTH, strided(grams, at, area, at + last * area))
        for j in range(n_columns):
            first = j * n_components + k
            noise = strided(scales, first, 1, first + last)
            size = _set_system(system, variances[j], noise)
            for a in range(size):
                at = first * n_features + used[a]
                sums = strided(crosses, at, n_features, at + last * n_features)
                store(cross, a * WIDTH, sums)
            _invert_root(matrix, penalties, size)
            _whiten(system, size)
            for b in range(size):
                _solve_for(system, b, size)
                for lane in range(last + 1):
                    slopes[j, k + lane, used[b]] = item(slope, lane)
                    slope_squares[j, used[b]] += item(slope, lane) ** 2
                    total_freedom[j, used[b]] += item(freedom, lane)
                    edf[j, k + lane] += item(freedom, lane)
                    residual[j, k + lane] -= item(explained, lane)
    _to_prior_variances(slope_squares, total_freedom)
    return slopes, slope_squares, residual, edf


@inlined
def _to_prior_variances(squares: Floats, freedom: Floats) -> None:
    """Overwrite each feature's Σβ² by its next τ², given its Σγ."""
    for j in range(len(squares)):
        squares[j, 0] = 1
        for a in range(1, squares.shape[1]):
            variance = squares[j, a] / (freedom[j, a] + 0.1) + 1e-10
            squares[j, a] = variance if freedom[j, a] > MIN_FREEDOM else 0.0
