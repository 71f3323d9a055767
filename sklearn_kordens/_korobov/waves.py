"""Frequencies that have weights of their own in the kernel.

The kernel gains the term w·exp(2πi h·(x − y)) for each such frequency h, and for each
of its reflections: −h, and h with any signs changed on mirrored axes. It still depends
on x − y alone, so its matrices on a lattice stay circulant. Reflection h falls in the
mode ℓ = h·z mod N, and changes the eigenvalues of that mode only.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from .._io.saving import saved_as
from .._runtime.arrays import Bools, Complexes, Floats, Ints
from .._runtime.threads import blocks
from .spectrum import Spectrum

#: Values of the waves that are held at once, so that they stay in the cache.
_BLOCK_VALUES = 2**16


@saved_as("waves")
@dataclass(frozen=True, eq=False)
class Waves:
    """The learned frequencies, strongest first, and the weight w that each one adds.

    A frequency counts cycles on an axis that wraps, and half cycles on a mirrored one.
    """

    frequencies: Ints  # (n_waves, n_columns)
    weights: Floats  # (n_waves,)

    @classmethod
    def none(cls, n_columns: int) -> "Waves":
        """No frequencies at all, which leaves the paper's kernel as it is."""
        return cls(np.zeros((0, n_columns), np.int64), np.zeros(0))

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, which: Bools | Ints) -> "Waves":
        return Waves(self.frequencies[which], self.weights[which])


def wave_values(frequencies: Ints, mirrored: Bools, X: Floats) -> Complexes:
    """φ_h(x) at each row of X, of shape (n_rows, n_waves).

    φ_h is the product of exp(2πi h_j x_j) over the axes that wrap, and of cos(π h_j
    x_j) over the mirrored ones. That is exp(2πi h·x), averaged over the reflections
    of x.
    """
    values = np.ones((len(frequencies), len(X)), complex)
    for j in np.flatnonzero(frequencies.any(axis=0)):
        users = np.flatnonzero(frequencies[:, j])
        distinct, which = np.unique(frequencies[users, j], return_inverse=True)
        angles = np.pi * np.outer(distinct, X[:, j])
        factors = np.cos(angles) if mirrored[j] else np.exp(2j * angles)
        values[users] *= factors[which]
    return values.T


def wave_sums(
    frequencies: Ints, mirrored: Bools, X: Floats, weights: Floats
) -> tuple[Complexes, Floats]:
    """Σ w φ_h over the rows, for each set of `weights` (n_sets, n_rows), and Σ |w φ_h|²
    over all the sets. Their shapes are (n_sets, n_waves) and (n_waves,)."""
    sums = np.zeros((len(weights), len(frequencies)), complex)
    squares = np.zeros(len(frequencies))
    for block in blocks(len(X), _BLOCK_VALUES // max(len(frequencies), 1) + 1):
        values = wave_values(frequencies, mirrored, X[block])
        sums += weights[:, block] @ values
        squares += np.sum(weights[:, block] ** 2, 0) @ (values.real**2 + values.imag**2)
    return sums, squares


def reflections(frequencies: Ints, mirrored: Bools) -> tuple[Ints, Ints]:
    """List the frequencies under every choice of signs on the mirrored axes.

    Returns the reflections, of shape (n_reflections, n_columns), and for each the
    position of its frequency in `frequencies`.
    """
    reflected = frequencies
    owners = np.arange(len(frequencies))
    for j in np.flatnonzero(mirrored & frequencies.any(axis=0)):
        has_sign = reflected[:, j] != 0
        flipped = reflected[has_sign]
        flipped[:, j] *= -1
        reflected = np.vstack([reflected, flipped])
        owners = np.append(owners, owners[has_sign])
    return reflected, owners


@dataclass(frozen=True, eq=False)
class LatticeWaves:
    """The waves' part of the kernel, between the points of a lattice and some rows."""

    waves: Waves
    mirrored: Bools
    n_lattice: int
    generating_vector: Ints

    @cached_property
    def _modes(self) -> tuple[Ints, Ints]:
        """The mode h·z mod N of each reflection, and the wave that it belongs to."""
        reflected, owners = reflections(self.waves.frequencies, self.mirrored)
        return reflected @ self.generating_vector % self.n_lattice, owners

    @cached_property
    def _signs(self) -> Floats:
        """How many of h and −h each wave must count. It is 1 for a wave on mirrored
        axes alone, whose negative is among its reflections, and 2 for any other."""
        return np.where(self.waves.frequencies[:, ~self.mirrored].any(axis=1), 2.0, 1.0)

    def separated(self) -> Bools:
        """The waves that share no mode with the constant or with a stronger wave.

        The system has one unknown for each mode, so it cannot fit two waves in one.
        """
        modes, owners = self._modes
        n = self.n_lattice
        taken = {0}
        kept = np.zeros(len(self.waves), bool)
        for wave, signs in enumerate(self._signs):
            wave_modes = set(modes[owners == wave].tolist())
            negatives = {-mode % n for mode in wave_modes}
            # The sine of a wave is lost if h and −h fall together.
            is_whole = signs == 1 or wave_modes.isdisjoint(negatives)
            if is_whole and taken.isdisjoint(wave_modes):
                kept[wave] = True
                taken |= wave_modes | negatives
        return kept

    def spectrum(self, product_weights: Floats) -> Spectrum:
        """What the waves add to the eigenvalues. A frequency whose weight was ρ adds w
        to the kernel's, and (ρ + w)² − ρ² to those of the Gram matrix."""
        weights = self.waves.weights
        return Spectrum(
            kernel=self._sum_by_mode(weights),
            gram=self._sum_by_mode(weights * (weights + 2 * product_weights)),
        )

    def _sum_by_mode(self, terms: Floats) -> Floats:
        """Add each wave's term to the modes of its reflections, in `rfft`'s layout."""
        modes, owners = self._modes
        halves = (terms * self._signs / 2)[owners]
        sums = np.bincount(modes, weights=halves, minlength=self.n_lattice)
        both = sums + np.roll(sums[::-1], 1)  # modes ℓ and −ℓ
        return both[: self.n_lattice // 2 + 1].astype(np.float64)

    def over_rows(self, sums: Complexes) -> Floats:
        """The waves' part of Σ_m w_m K(x_n, y_m), at each lattice point x_n.

        `sums` are the rows' `wave_sums`, of shape (n_folds, n_waves). The result has
        shape (n_folds, N).
        """
        modes, owners = self._modes
        terms = (self._signs * self.waves.weights * sums)[:, owners]
        by_mode = np.zeros((self.n_lattice, len(sums)), complex)
        np.add.at(by_mode, modes, terms.T)
        return fft.fft(by_mode.T).real

    def over_points(self, X: Floats, coef: Floats) -> Floats:
        """The waves' part of Σ_n c_n K(x_n, y), at each row y of X."""
        amplitudes = self._signs * self.waves.weights * self._summed_modes(coef)
        out = np.zeros(len(X))
        for block in blocks(len(X), _BLOCK_VALUES // len(self.waves) + 1):
            values = wave_values(self.waves.frequencies, self.mirrored, X[block])
            # Not a matrix product, whose rounding would depend on the batch.
            for amplitude, wave in zip(amplitudes, values.T, strict=True):
                out[block] += amplitude.real * wave.real - amplitude.imag * wave.imag
        return out

    def _summed_modes(self, coef: Floats) -> Complexes:
        """For each wave, the sum of ĉ_ℓ over its reflections."""
        modes, owners = self._modes
        sums = np.zeros(len(self.waves), complex)
        np.add.at(sums, owners, fft.fft(coef)[modes])
        return sums
