"""How far each column, alone or in a pair, is from uniform: χ² tests on low modes."""

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from .._runtime.arrays import Bools, Floats
from .._runtime.threads import blocks

# Nested sets of waves, so that neither a broad nor a fine pattern is drowned.
_SINGLE_WAVES, _PAIR_WAVES = (2, 4, 8, 16), (1, 2, 4, 8)
# The chance that a table of pure noise shows any pattern.
_FALSE_ALARMS = 0.005
# Pairs of waves are counted in a matrix with at most this many rows.
_MOST_WAVES = 1024


def single_energy(values: Floats, weights: Floats, mirrored: Bools) -> Floats:
    """Each column's squared distance from uniform, or 0 where chance explains it."""
    shares = weights / weights.sum()
    sizes = np.array(_SINGLE_WAVES)
    means = sum(
        _waves(values[some], mirrored, sizes[-1]) @ shares[some]
        for some in blocks(len(values), 2**14 // len(mirrored) + 64)
    )
    energy = np.cumsum(np.square(means), axis=1)[:, sizes - 1]
    return _significant(energy, sizes, shares @ shares, len(mirrored))


def pair_energy(
    values: Floats, weights: Floats, mirrored: Bools, standardize: bool = False
) -> Floats:
    """The same for each pair's distance from independence, as a matrix. Columns with
    ties have weak waves, unless those are standardised."""
    shares, n_columns = weights / weights.sum(), len(mirrored)
    sizes = np.array([n for n in _PAIR_WAVES if n <= max(_MOST_WAVES // n_columns, 2)])
    means = np.zeros(n_columns * sizes[-1])
    products = np.outer(means, means)
    for some in blocks(len(values), 2048):
        waves = _waves(values[some], mirrored, sizes[-1]).reshape(
            n_columns * sizes[-1], -1
        )
        means += waves @ shares[some]
        waves *= np.sqrt(shares[some])
        products += waves @ waves.T
    covariance = products - np.outer(means, means)
    if standardize:
        deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-12))
        covariance /= np.outer(deviations, deviations)
    squares = covariance.reshape(n_columns, sizes[-1], n_columns, sizes[-1]) ** 2
    energy = np.stack([squares[:, :n, :, :n].sum(axis=(1, 3)) for n in sizes], axis=-1)
    n_pairs = max(n_columns * (n_columns - 1) // 2, 1)
    found = _significant(energy, sizes**2, shares @ shares, n_pairs)
    np.fill_diagonal(found, 0)
    return found


def label_energy(values: Floats, weights: Floats, labels: Floats) -> Floats:
    """The same for how far each column's distribution differs between the levels of
    each label, of shape (n_columns, n_labels). `labels` are codes, and NaN counts as
    one."""
    shares, (n_rows, n_columns) = weights / weights.sum(), values.shape
    found = np.zeros((n_columns, labels.shape[1]))
    if not found.size:
        return found
    sizes = np.array(_PAIR_WAVES)
    waves = _waves(values, np.ones(n_columns, bool), sizes[-1]).reshape(-1, n_rows)
    waves -= (waves @ shares)[:, None]
    waves /= np.sqrt(np.maximum(waves**2 @ shares, 1e-12))[:, None]
    for j, codes in enumerate(labels.T):
        levels = np.unique(codes, return_inverse=True)[1]
        members = sparse.csc_array((shares, levels, np.arange(n_rows + 1)))
        between = (1 / members.sum(axis=1)) @ (members @ waves.T) ** 2
        energy = np.cumsum(between.reshape(n_columns, -1), axis=1)[:, sizes - 1]
        freedom = sizes * max(levels.max(), 1)
        found[:, j] = _significant(energy, freedom, shares @ shares, found.size)
    return found


def _significant(energy: Floats, freedom: Floats, noise: float, n_tests: int) -> Floats:
    bar = chdtri(freedom, _FALSE_ALARMS / (n_tests * len(freedom))) * noise
    return np.where(energy > bar, energy - freedom * noise, 0).max(axis=-1)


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
