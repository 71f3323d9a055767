"""How far each column, alone or in a pair, is from uniform: χ² tests on low modes."""

import numpy as np
from scipy.special import chdtri

from ..._runtime.arrays import Bools, Floats
from ..._runtime.threads import blocks

#: A column is tested on its lowest 2, 4, … waves. The sets are nested, so that neither
#: a broad nor a fine pattern is drowned in the noise of the other waves.
_SINGLE_WAVES = (2, 4, 8, 16)
#: Waves per column in the tests of a pair. They are fewer than for one column, since
#: the degrees of freedom are their square.
_PAIR_WAVES = (1, 2, 4, 8)
#: The chance that a table of pure noise shows any pattern. It is small because a false
#: pattern makes the model larger for nothing.
_FALSE_ALARM_RATE = 0.005
#: The most waves in the covariance matrix, whose cost is their square. Each column
#: still gets two.
_MAX_MATRIX_WAVES = 1024


def single_energy(values: Floats, weights: Floats, mirrored: Bools) -> Floats:
    """Each column's squared L2 distance from uniform, or 0 where chance explains it.

    The distance is Σ (mean of φ)² over the column's lowest orthonormal waves φ.
    """
    normalized_weights = weights / weights.sum()
    sizes = np.array(_SINGLE_WAVES)
    means = sum(
        _waves(values[block], mirrored, sizes[-1]) @ normalized_weights[block]
        for block in blocks(len(values), 2**14 // len(mirrored) + 64)
    )
    energy = np.cumsum(np.square(means), axis=1)[:, sizes - 1]
    return _significant(
        energy, sizes, normalized_weights @ normalized_weights, len(mirrored)
    )


def pair_energy(values: Floats, weights: Floats, mirrored: Bools) -> Floats:
    """Each pair's squared distance from independence, or 0 where chance explains it.

    The distance is Σ cov(φ, ψ)² over the two columns' lowest waves, and the result has
    shape (n_columns, n_columns).
    """
    normalized_weights = weights / weights.sum()
    n_columns = len(mirrored)
    sizes = np.array(
        [n for n in _PAIR_WAVES if n <= max(_MAX_MATRIX_WAVES // n_columns, 2)]
    )
    means = np.zeros(n_columns * sizes[-1])
    products = np.outer(means, means)
    for block in blocks(len(values), 2048):
        waves = _waves(values[block], mirrored, sizes[-1]).reshape(len(means), -1)
        means += waves @ normalized_weights[block]
        waves *= np.sqrt(normalized_weights[block])
        products += waves @ waves.T
    covariance = products - np.outer(means, means)
    squares = covariance.reshape(n_columns, sizes[-1], n_columns, sizes[-1]) ** 2
    energy = np.stack([squares[:, :n, :, :n].sum(axis=(1, 3)) for n in sizes], axis=-1)
    n_pairs = max(n_columns * (n_columns - 1) // 2, 1)
    significant = _significant(
        energy, sizes**2, normalized_weights @ normalized_weights, n_pairs
    )
    np.fill_diagonal(significant, 0)
    return significant


def _significant(energy: Floats, freedom: Floats, noise: float, n_tests: int) -> Floats:
    """The largest significant energy along the last axis, less its bias; or 0.

    Under the null, `energy / noise` is χ² with `freedom` degrees of freedom, so the
    bias is `freedom * noise`. Bonferroni's correction covers the `n_tests` tests and
    the nested sets of waves.
    """
    threshold = chdtri(freedom, _FALSE_ALARM_RATE / (n_tests * len(freedom))) * noise
    return np.where(energy > threshold, energy - freedom * noise, 0).max(axis=-1)


def _waves(values: Floats, mirrored: Bools, count: int) -> Floats:
    """Orthonormal waves (n_columns, count, n_rows): cosines, or cosines and sines."""
    angles = values.T * np.where(mirrored, np.pi, 2 * np.pi)[:, None]
    waves = np.empty((len(mirrored), count, len(values)))
    for wave, angle, cosines_only in zip(waves, angles, mirrored, strict=True):
        cosine = np.cos(angle)
        # Chebyshev's recurrence steps both sines and cosines to the next multiple.
        series = [(np.ones_like(angle), cosine)]
        if not cosines_only:
            series.append((np.zeros_like(angle), np.sin(angle)))
        for first, (before, present) in enumerate(series):
            for target in wave[first :: len(series)]:
                target[:] = present
                before, present = present, 2 * cosine * present - before
    return waves * np.sqrt(2)
