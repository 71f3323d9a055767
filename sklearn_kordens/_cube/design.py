"""The kernel and the lattice of an estimate, and the sums that the rows leave."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.saving import saved_as
from .._runtime.threads import in_threads, map_rows
from .._utils.weights import effective_size
from ..kernels._sums import KernelSums
from ..kernels._weights import Weights, as_weights
from ..lattice import lattice_points
from .spectrum import Spectrum, lattice_spectrum

#: The sums are kept apart for this many folds, which measures their noise to 25%.
KERNEL_FOLDS = 16
# The kernel sums copy no rows, so their blocks may be larger than the cache.
_BLOCK_VALUES = 2**18


@saved_as("totals")
@dataclass(frozen=True, eq=False)
class KernelStatistics:
    """The linear estimate's sufficient statistics. Those of parts simply add."""

    sums: Floats  # (KERNEL_FOLDS, N): Σ w_m K(x_n, y_m) over each fold's rows
    weights: Floats  # (KERNEL_FOLDS,): Σ w_m

    def __add__(self, other: "KernelStatistics") -> "KernelStatistics":
        return KernelStatistics(self.sums + other.sums, self.weights + other.weights)

    @property
    def mean(self) -> Floats:
        """The paper's right-hand side b."""
        return self.sums.sum(axis=0) / self.weights.sum()

    def without(self, fold: int) -> "KernelStatistics":
        return KernelStatistics(
            np.delete(self.sums, fold, 0), np.delete(self.weights, fold)
        )

    def noise(self, transform: Callable[[Floats], NDArray]) -> Floats | None:
        """The variance of each entry of `transform(b)`, from the spread of the folds.

        None if one fold has all the weight.
        """
        shares = self.weights / self.weights.sum()
        filled, overlap = shares > 0, shares @ shares
        if overlap > 1 - 1e-9:
            return None
        means = self.sums[filled] / self.weights[filled, None]
        within = shares[filled] @ np.abs(transform(means) - transform(self.mean)) ** 2
        return within * overlap / (1 - overlap)


@dataclass(frozen=True, eq=False)
class CubeRows:
    """Weighted rows on the unit cube, each in one fold."""

    values: Floats
    weights: Floats
    folds: Ints

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: slice | Ints) -> "CubeRows":
        return CubeRows(self.values[which], self.weights[which], self.folds[which])

    @cached_property
    def by_fold(self) -> list[tuple[Floats, Floats]]:
        order = np.argsort(self.folds.astype(np.uint8), kind="stable")
        ends = np.cumsum(np.bincount(self.folds, minlength=KERNEL_FOLDS))[:-1]
        return [
            (self.values.take(members, axis=0), self.weights[members])
            for members in np.split(order, ends)
        ]

    @property
    def n_effective(self) -> float:
        return effective_size(self.weights)


@saved_as("design")
@dataclass(frozen=True, eq=False)
class Design:
    """The space in which the estimate is sought.

    It is the paper's V_N = span K(x_n, ·). With `intercept` it is
    1 + span (K(x_n, ·) − 1), all of whose members have mass 1.
    """

    alpha: float
    gamma: Floats | Weights
    n_lattice: int
    generating_vector: Ints
    mirrored: Bools
    intercept: bool

    @cached_property
    def kernel_sums(self) -> KernelSums:
        weights = as_weights(self.gamma, len(self.mirrored))
        points = lattice_points(self.n_lattice, self.generating_vector)
        return KernelSums(self.alpha, weights, points, self.mirrored)

    @cached_property
    def spectrum(self) -> Spectrum:
        weights = self.kernel_sums.weights
        found = lattice_spectrum(
            self.alpha, weights, self.n_lattice, self.generating_vector
        )
        constant = (np.arange(len(found.kernel)) == 0) & (not self.intercept)
        return Spectrum(found.kernel + constant, found.gram + constant)

    @cached_property
    def multiplicity(self) -> Floats:
        """How many of the N modes each entry of a real FFT stands for."""
        modes = np.arange(self.n_lattice // 2 + 1)
        return np.where(2 * modes % self.n_lattice == 0, 1.0, 2.0)

    def statistics(self, rows: CubeRows, n_jobs: int | None = None) -> KernelStatistics:
        folds, kernel_sums = rows.by_fold, self.kernel_sums
        sums = in_threads(
            lambda fold: kernel_sums.over_rows(*fold),
            folds,
            n_jobs=n_jobs,
            seconds=len(rows) * kernel_sums.seconds_per_row,
        )
        return KernelStatistics(
            np.array(list(sums)), np.array([w.sum() for _, w in folds])
        )

    def evaluate(self, rows: Floats, coef: Floats, n_jobs: int | None = None) -> Floats:
        """The member of the space with these coefficients, at the rows."""
        kernel_sums = self.kernel_sums
        constant = self.intercept * (1 - coef.sum())
        return map_rows(
            lambda some: kernel_sums.over_points(some, coef) + constant,
            rows,
            kernel_sums.seconds_per_row,
            n_jobs,
            _BLOCK_VALUES,
        )
