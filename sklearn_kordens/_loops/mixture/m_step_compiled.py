"""The compiled twin of `m_step`, with a component in each lane. Needs Numba."""

import math

import numpy as np

from ..._runtime.arrays import WIDTH, Floats
from ..jit import compiled, inlined
from ..simd.memory import item, load, store, strided
from ..simd.vectors import broadcast, maximum, multiply_add, square_root
from .m_step import (
    MAX_POOLING_ROWS,
    MAX_PRIOR_ROWS,
    MIN_FREEDOM,
    MIN_RIDGE_PER_ROW,
    MIN_SCALE,
)


@inlined
def _invert_root(matrix: Floats, penalties: Floats, size: int) -> None:
    """Overwrite a lower triangle G by R⁻¹, where RRᵀ = G + diag(penalties)."""
    line = matrix.shape[1] * WIDTH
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


@compiled
def ridge(
    grams: Floats, crosses: Floats, squares: Floats, scales: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Do what `m_step.ridge` does."""
    n_columns, n_components, n_features = crosses.shape
    slopes, residual, edf = (
        np.zeros(crosses.shape),
        squares.copy(),
        np.zeros(scales.shape),
    )
    updated, total = np.zeros(variances.shape), np.zeros(variances.shape)
    gram, inverse = np.empty((2, n_features, n_features, WIDTH))
    penalties, white, results = np.empty((3, n_features + 2, WIDTH))
    used, line, area = np.empty(n_features, np.int64), n_features * WIDTH, n_features**2
    for k in range(0, n_components, WIDTH):
        last = min(WIDTH, n_components - k) - 1
        for i in range(area):
            at = k * area + i
            store(gram, i * WIDTH, strided(grams, at, area, at + last * area))
        for j in range(n_columns):
            first, size = j * n_components + k, 0
            noise = strided(scales, first, 1, first + last)
            for a in range(n_features):
                if variances[j, a] > 0:
                    used[size], size = a, size + 1
            for a in range(size):
                penalty = noise * noise * ((a > 0) / variances[j, used[a]])
                store(
                    penalties,
                    a * WIDTH,
                    penalty + (load(gram, 0) + 1) * MIN_RIDGE_PER_ROW,
                )
                for b in range(a + 1):
                    entry = load(gram, used[a] * line + used[b] * WIDTH)
                    store(inverse, a * line + b * WIDTH, entry)
            _invert_root(inverse, penalties, size)

            # β = R⁻ᵀ R⁻¹ Σwφ, and Var(β) / σ² holds the squared norms of R⁻¹'s columns.
            for a in range(size):
                at = first * n_features + used[a]
                cross = strided(crosses, at, n_features, at + last * n_features)
                store(results, a * WIDTH, cross)
                dot = broadcast(0.0)
                for b in range(a + 1):
                    entry = load(inverse, a * line + b * WIDTH)
                    dot = multiply_add(entry, load(results, b * WIDTH), dot)
                store(white, a * WIDTH, dot)
            for b in range(size):
                slope = norm = broadcast(0.0)
                for a in range(b, size):
                    entry = load(inverse, a * line + b * WIDTH)
                    slope = multiply_add(entry, load(white, a * WIDTH), slope)
                    norm = multiply_add(entry, entry, norm)
                penalty, whitened = load(penalties, b * WIDTH), load(white, b * WIDTH)
                store(results, 0, slope)
                store(results, WIDTH, maximum(1.0 - norm * penalty, 0.0))
                store(results, 2 * WIDTH, whitened * whitened + penalty * slope * slope)
                for lane in range(last + 1):
                    slopes[j, k + lane, used[b]] = item(results, lane)
                    updated[j, used[b]] += item(results, lane) ** 2
                    total[j, used[b]] += item(results, WIDTH + lane)
                    edf[j, k + lane] += item(results, WIDTH + lane)
                    residual[j, k + lane] -= item(results, 2 * WIDTH + lane)
    for j in range(n_columns):
        updated[j, 0] = 1
        for a in range(1, n_features):
            variance = updated[j, a] / (total[j, a] + 0.1) + 1e-10
            updated[j, a] = variance * (total[j, a] > MIN_FREEDOM)
    return slopes, updated, residual, edf


@inlined
def _log_bias(x: float) -> float:
    """ψ(x) − log x within 1e-12, by recurrence and an asymptotic series."""
    shifted, total = x, 0.0
    while shifted < 12:
        shifted, total = shifted + 1, total - 1 / shifted
    u = 1 / (shifted * shifted)
    series = u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u / 240)))
    return total + math.log(shifted / x) - 0.5 / shifted - series


@compiled
def predictive_variances(residual: Floats, sizes: Floats, edf: Floats) -> Floats:
    """Do what `m_step.predictive_variances` does."""
    variances = np.empty(residual.shape)
    for j in range(len(variances)):
        total = first = second = 0.0
        for k in range(len(sizes)):
            free = max(sizes[k] - edf[j, k], 0.1)
            variances[j, k] = max(residual[j, k], free * MIN_SCALE**2)
            weight, half = min(free, MAX_POOLING_ROWS), max(free, 1) / 2
            log_var = math.log(variances[j, k] / free) - _log_bias(half)
            total, first = total + weight, first + weight * log_var
            second += weight * (log_var * log_var - 1 / half - 0.5 / (half * half))
        inverse = 1 / max(second / total - (first / total) ** 2, 1e-3)
        typical = math.exp(first / total + _log_bias(inverse))
        prior_rows = min(inverse, MAX_PRIOR_ROWS)
        for k in range(len(sizes)):
            free = max(sizes[k] - edf[j, k], 0.1)
            variance = (variances[j, k] + prior_rows * typical) / (free + prior_rows)
            variances[j, k] = max(
                variance * (1 + edf[j, k] / (sizes[k] + 1)), MIN_SCALE**2
            )
    return variances
