"""The kernel and the lattice of an estimate, and its sufficient statistics."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._io.rows import Rows
from .._io.saving import saved_as
from .._runtime.arrays import Bools, Complexes, Floats, Ints
from .._runtime.threads import in_threads, map_rows
from .._utils.weights import effective_size
from ..kernels._sums import KernelSums
from ..kernels._weights import Weights, as_weights
from ..lattice import lattice_points
from .spectrum import Spectrum, lattice_spectrum
from .waves import LatticeWaves, Waves, wave_sums

#: The sums are kept apart for this many folds, which measures their noise to 25%.
KERNEL_FOLDS = 16
#: Values in one block of queries. The kernel sums copy no rows, so a block may be
#: larger than the cache.
_BLOCK_VALUES = 2**18


def fold_noise(sums: NDArray, weights: Floats) -> Floats | None:
    """The variance of Σ sums / Σ weights, from the spread between the folds.

    With p_f a fold's fraction of the weight, m_f its mean and m the overall mean, it is
    Σ p_f |m_f − m|² · q / (1 − q), where q = Σ p_f².

    `sums` has shape (n_folds, n), and `weights` (n_folds,). The result has shape (n,),
    or is None if one fold has all the weight.
    """
    fractions = weights / weights.sum()
    filled = fractions > 0
    sum_of_squares = fractions @ fractions
    if sum_of_squares > 1 - 1e-9:
        return None
    deviations = sums[filled] / weights[filled, None] - sums.sum(axis=0) / weights.sum()
    spread = fractions[filled] @ np.abs(deviations) ** 2
    return spread * sum_of_squares / (1 - sum_of_squares)


@saved_as("totals")
@dataclass(frozen=True, eq=False)
class KernelStatistics:
    """The linear estimate's sufficient statistics, which add over sets of rows."""

    sums: Floats  # (KERNEL_FOLDS, N): Σ w_m K(x_n, y_m) over each fold's rows
    weights: Floats  # (KERNEL_FOLDS,): Σ w_m

    def __add__(self, other: "KernelStatistics") -> "KernelStatistics":
        return KernelStatistics(self.sums + other.sums, self.weights + other.weights)

    @property
    def mean(self) -> Floats:
        """The paper's right-hand side b_n = Σ w_m K(x_n, y_m) / Σ w_m, of shape
        (N,)."""
        return self.sums.sum(axis=0) / self.weights.sum()

    def without(self, fold: int) -> "KernelStatistics":
        """The statistics of all the folds but one."""
        sums = np.delete(self.sums, fold, axis=0)
        weights = np.delete(self.weights, fold)
        return KernelStatistics(sums, weights)


@dataclass(frozen=True, eq=False)
class CubeRows:
    """Weighted rows on the unit cube, each in one fold."""

    values: Floats
    weights: Floats
    folds: Ints

    @classmethod
    def of(cls, rows: Rows, values: Floats) -> "CubeRows":
        """Prepared rows, given their `values` on the cube."""
        return cls(values, rows.weights, rows.folds(KERNEL_FOLDS))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: slice | Ints) -> "CubeRows":
        return CubeRows(self.values[which], self.weights[which], self.folds[which])

    @cached_property
    def by_fold(self) -> list[tuple[Floats, Floats]]:
        """The values and the weights of each fold's rows. A fold may be empty."""
        order = np.argsort(self.folds.astype(np.uint8), kind="stable")
        ends = np.cumsum(np.bincount(self.folds, minlength=KERNEL_FOLDS))[:-1]
        return [
            (self.values.take(members, axis=0), self.weights[members])
            for members in np.split(order, ends)
        ]

    @property
    def fold_weights(self) -> Floats:
        """The weight of the rows in each fold."""
        return np.array([weights.sum() for _, weights in self.by_fold])

    @property
    def n_effective(self) -> float:
        """Kish's effective number of rows."""
        return effective_size(self.weights)

    def wave_sums(self, frequencies: Ints, mirrored: Bools) -> tuple[Complexes, Floats]:
        """Sum each wave φ_h over the rows, and estimate the noise of its mean.

        Returns Σ w φ_h, of shape (n_folds, n_waves), and Σ |w φ_h|² / (Σ w)², of shape
        (n_waves,). The latter is the variance of the weighted mean of φ_h, if the rows
        are independent and φ_h has expectation 0.
        """
        total = self.weights.sum()
        in_fold = self.folds == np.arange(KERNEL_FOLDS)[:, None]
        weights = in_fold * (self.weights / total)
        sums, squares = wave_sums(frequencies, mirrored, self.values, weights)
        return sums * total, squares


@saved_as("design")
@dataclass(frozen=True, eq=False)
class Design:
    """The space in which the estimate is sought.

    It is the paper's V_N = span K(x_n, ·). With `intercept` it is
    1 + span (K(x_n, ·) − 1), all of whose members have mass 1. K is the Korobov kernel
    plus the terms of the `waves`.
    """

    alpha: float
    gamma: Floats | Weights
    n_lattice: int
    generating_vector: Ints
    mirrored: Bools
    intercept: bool
    waves: Waves

    @cached_property
    def columns(self) -> Bools:
        """The columns on which the members of the space may depend."""
        if isinstance(self.gamma, Weights):
            return np.ones(len(self.mirrored), bool)
        return self.gamma > 0

    @cached_property
    def lattice_waves(self) -> LatticeWaves:
        """The learned waves' part of the kernel, on this lattice."""
        return LatticeWaves(
            self.waves, self.mirrored, self.n_lattice, self.generating_vector
        )

    @cached_property
    def kernel_sums(self) -> KernelSums:
        """The Korobov part of the kernel, ready to sum over rows or lattice points."""
        weights = as_weights(self.gamma, len(self.mirrored))
        points = lattice_points(self.n_lattice, self.generating_vector)
        return KernelSums(self.alpha, weights, points, self.mirrored)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The eigenvalues of the kernel and Gram matrices over N, waves included.

        The constant function counts only if there is no intercept.
        """
        weights = self.kernel_sums.weights
        korobov = lattice_spectrum(
            self.alpha, weights, self.n_lattice, self.generating_vector
        )
        constant = np.zeros(len(korobov.kernel))
        if not self.intercept:
            constant[0] = 1  # the frequency h = 0 lies in the mode ℓ = 0
        kernel = korobov.kernel + constant
        gram = korobov.gram + constant
        if not self.waves:
            return Spectrum(kernel, gram)
        added = self.lattice_waves.spectrum(self._product_weights)
        return Spectrum(kernel + added.kernel, gram + added.gram)

    @cached_property
    def multiplicity(self) -> Floats:
        """How many of the N modes each entry of a real FFT stands for."""
        modes = np.arange(self.n_lattice // 2 + 1)
        return np.where(2 * modes % self.n_lattice == 0, 1.0, 2.0)

    def statistics(
        self, rows: CubeRows, n_jobs: int | None = None, known: Complexes | None = None
    ) -> KernelStatistics:
        """Sum the kernel at each lattice point over each fold's rows.

        `known` holds the folds' sums from `CubeRows.wave_sums`, if they are at hand.
        """
        kernel_sums = self.kernel_sums
        parts = in_threads(
            lambda fold: kernel_sums.over_rows(*fold),
            rows.by_fold,
            n_jobs,
            step_terms=rows.values.size * self.n_lattice / KERNEL_FOLDS,
        )
        sums = np.array(list(parts))
        if self.waves and len(rows):
            if known is None:
                known, _ = rows.wave_sums(self.waves.frequencies, self.mirrored)
            sums += self.lattice_waves.over_rows(known)
        return KernelStatistics(sums, rows.fold_weights)

    def evaluate(self, rows: Floats, coef: Floats, n_jobs: int | None = None) -> Floats:
        """The member of the space with these coefficients, at the rows."""
        kernel_sums = self.kernel_sums
        constant = 1 - coef.sum() if self.intercept else 0.0

        def block(X: Floats) -> Floats:
            values = kernel_sums.over_points(X, coef) + constant
            if self.waves:
                values += self.lattice_waves.over_points(X, coef)
            return values

        return map_rows(block, rows, n_jobs, max_values=_BLOCK_VALUES)

    @property
    def _product_weights(self) -> Floats:
        """Each wave's weight 1/r(h) = Π γ_j / |h_j|^α in the Korobov kernel."""
        sizes = np.abs(self.waves.frequencies).astype(np.float64)
        factors = np.asarray(self.gamma) * np.maximum(sizes, 1) ** -self.alpha
        return np.where(sizes > 0, factors, 1).prod(axis=1)
