"""The compiled twin of `loops.ridge`, with a component in each lane. Needs Numba."""

import numpy as np

from ..._runtime.arrays import WIDTH, Floats
from ..._runtime.jit import compiled, inlined
from ..._runtime.simd import broadcast, maximum, multiply_add, square_root
from ..._runtime.simd_memory import item, load, store, strided
from .loops import MIN_RIDGE_PER_ROW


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
            rest = load(matrix, a * line + b * WIDTH) - dot
            if b < a:
                rest *= load(matrix, b * line + b * WIDTH)
            else:
                penalty = load(penalties, a * WIDTH)
                rest = 1.0 / square_root(penalty + maximum(rest, 0.0))
            store(matrix, a * line + b * WIDTH, rest)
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
    grams: Floats, crosses: Floats, scales: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """Return the slopes and their degrees of freedom, as `loops.ridge` does."""
    n_columns, n_components, n_features = crosses.shape
    slopes, freedom = np.zeros(crosses.shape), np.zeros(crosses.shape)
    gram, inverse = np.empty((2, n_features, n_features, WIDTH))
    penalties, white, results = np.empty((3, n_features + 1, WIDTH))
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
                store(results, 0, slope)
                store(results, WIDTH, 1.0 - norm * load(penalties, b * WIDTH))
                for lane in range(last + 1):
                    slopes[j, k + lane, used[b]] = item(results, lane)
                    freedom[j, k + lane, used[b]] = max(item(results, WIDTH + lane), 0)
    return slopes, freedom
