"""The eigenvalues of the kernel and Gram matrices on a lattice, over N.

Frequency h falls in class ℓ = h·z mod N. The entries sum 1/r(h) and 1/r(h)² over a
class, and span so many orders of magnitude that an FFT of the kernel would bury the
small ones in rounding. Here they are built column by column from positive terms.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from .._runtime.arrays import Floats, Ints
from ..kernels._korobov import LazyTerms, combine_finite
from ..kernels._weights import Weights

#: Frequencies up to this are convolved directly, which scales the FFT's error by 65^−α.
_MAX_DIRECT_FREQUENCY = 64
#: The relative error that an FFT may leave in the smallest entry. It is well below the
#: rounding error that an automatic λ allows in the estimate.
_TOLERANCE = 1e-9
#: Where the FFT would exceed `_TOLERANCE`, this many of a row's largest entries are
#: convolved directly too, since the FFT's error scales with the largest that it sees.
_N_PEAKS = 257
#: The relative rounding error of double precision.
_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Spectrum:
    """Sums over the frequencies h ≠ 0 of each class ℓ = 0..N//2, in `rfft`'s layout.

    Attributes
    ----------
    kernel : ndarray of shape (N // 2 + 1,)
        k_ℓ = Σ 1/r(h).
    gram : ndarray of shape (N // 2 + 1,)
        t_ℓ = Σ 1/r(h)².
    """

    kernel: Floats
    gram: Floats


def lattice_spectrum(
    alpha: float, weights: Weights, n_lattice: int, generating_vector: ArrayLike
) -> Spectrum:
    """Return the spectrum for any N ≥ 1 and any integer vector z."""
    n = int(n_lattice)
    z = [int(step) % n for step in np.asarray(generating_vector).tolist()]
    return Spectrum(
        kernel=_class_sums(float(alpha), weights, n, z),
        gram=_class_sums(2.0 * alpha, weights.power(2), n, z),
    )


def _class_sums(alpha: float, weights: Weights, n: int, z: list[int]) -> Floats:
    """Σ γ_u Π |h_j|^−α over the h ≠ 0 of each class ℓ = 0..N//2, where u is the set of
    columns j with h_j ≠ 0."""
    axes = LazyTerms(len(z), lambda j: _Axis(alpha, n, z[j]))
    return combine_finite(weights, axes, _convolve)[: n // 2 + 1].copy()


@dataclass(frozen=True)
class _Aliases:
    """Σ |h|^−α over h ≠ 0 in each residue class, split into a head and a tail."""

    whole: Floats
    head: Floats  # the classes around 0, in rising order
    tail: Floats  # `whole` with those set to 0
    tail_transform: Any


@lru_cache(maxsize=32)
def _aliases(alpha: float, period: int) -> _Aliases:
    """Sum |h|^−α over each residue class modulo `period`, by Hurwitz's zeta
    function."""
    # h = m + i·period. The term i = 0 stays outside the Hurwitz zeta function, where
    # it would be (period/m)^α and could overflow.
    m = np.arange(1.0, period + 1)
    beyond = float(period) ** -alpha * special.zeta(alpha, 1 + m / period)
    positive = np.roll(m**-alpha + beyond, 1)
    whole = positive + np.roll(positive[::-1], 1)
    width = min(period, 2 * _MAX_DIRECT_FREQUENCY + 1)
    near = np.arange(width) - width // 2
    tail = whole.copy()
    tail[near] = 0
    return _Aliases(whole, whole[near], tail, fft.rfft(tail))


class _Axis:
    """One column's frequencies by class; as an array, their sums for ℓ = 0..N−1."""

    def __init__(self, alpha: float, n: int, step: int) -> None:
        n_cosets = math.gcd(step, n)
        self.aliases = _aliases(alpha, n // n_cosets)
        # Adding 1 to this column's frequency moves one place along a row of `orbits`.
        multiples = np.arange(n // n_cosets, dtype=np.int64) * step % n
        self.orbits: Ints = np.arange(n_cosets)[:, None] + multiples

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        sums = np.zeros(self.orbits.size)
        sums[self.orbits[0]] = self.aliases.whole
        return sums


def _convolve(sums: Floats, axis: _Axis) -> Floats:
    """Return the cyclic convolution of non-negative `sums` with one column's."""
    rows = sums[axis.orbits]
    aliases = axis.aliases
    period = rows.shape[1]
    width = len(aliases.head)
    # Each row is continued at both ends, which makes a plain convolution cyclic.
    before = rows[:, period - (width - 1) // 2 :]
    after = rows[:, : width // 2]
    wrapped = np.hstack([before, rows, after])
    flat = np.convolve(wrapped.ravel(), aliases.head)[width - 1 :]
    total = flat.reshape(wrapped.shape)[:, :period]
    if width < period:
        total += _convolve_tail(rows, aliases, total)
    result = np.empty_like(sums)
    result[axis.orbits] = total
    return result


def _convolve_tail(rows: Floats, aliases: _Aliases, from_head: Floats) -> Floats:
    """Convolve each row with the tail, accurately beside the head's share."""
    period = rows.shape[1]
    tail = _convolve_by_fft(rows, aliases)
    tail_sum = aliases.tail_transform[0].real
    rounding = _EPSILON * rows.max(axis=1) * tail_sum
    inexact = rounding > _TOLERANCE * (from_head + tail).min(axis=1)
    for i in np.flatnonzero(inexact):
        peaks = np.argsort(rows[i])[-_N_PEAKS:]
        without_peaks = rows[i].copy()
        without_peaks[peaks] = 0
        tail[i] = _convolve_by_fft(without_peaks, aliases)
        twice = np.tile(aliases.tail, 2)
        for peak in peaks.tolist():
            tail[i] += rows[i, peak] * twice[period - peak : 2 * period - peak]
    return tail


def _convolve_by_fft(rows: Floats, aliases: _Aliases) -> Floats:
    """Convolve each row cyclically with the tail, and clip negative rounding to 0."""
    product = fft.rfft(rows) * aliases.tail_transform
    return np.maximum(fft.irfft(product, rows.shape[-1]), 0)
