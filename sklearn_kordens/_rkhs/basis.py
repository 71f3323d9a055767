"""The functions K(x_n, ·) that span the estimate, summed a block of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._io.saving import saved_as
from .._korobov.design import CubeRows, KernelStatistics
from .._runtime.arrays import Floats
from .._runtime.threads import blocks
from ..kernels import KorobovKernel
from ..kernels._sums import KernelSums

Kernel = Callable[[Floats, Floats], Any]

#: Kernel values held at once: 1 MB, which hides a call's overhead and stays in cache.
_BLOCK_PAIRS = 2**17


@saved_as("rkhs basis")
@dataclass(frozen=True, eq=False)
class Basis:
    """The functions K(x_n, ·), for the N centres x_n in the rows of `centers`."""

    kernel: Kernel
    centers: Floats

    def in_blocks(self, X: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield slices of X, each with its kernel matrix, of shape (n_rows, N)."""
        for block in blocks(len(X), max(_BLOCK_PAIRS // len(self.centers), 1)):
            yield block, self._matrix(X[block])

    def at_centers(self) -> Floats:
        """Return the kernel matrix between the centres, of shape (N, N)."""
        return np.vstack([values for _, values in self.in_blocks(self.centers)])

    def statistics(self, rows: CubeRows) -> KernelStatistics:
        """Return Σ_m w_m K(x_n, y_m) and Σ_m w_m over the rows y of each fold."""
        sums = [self._over_rows(X, weights) for X, weights in rows.by_fold]
        fold_weights = [weights.sum() for _, weights in rows.by_fold]
        return KernelStatistics(np.array(sums), np.array(fold_weights))

    def evaluate(self, X: Floats, coef: Floats) -> Floats:
        """Return Σ_n c_n K(x_n, y) at each row y of X."""
        if self._korobov is not None:
            return self._korobov.over_points(X % 1, coef)
        sums = np.empty(len(X))
        for block, values in self.in_blocks(X):
            # Not a matrix product, whose rounding would depend on the batch.
            sums[block] = np.einsum("mn,n->m", values, coef)
        return sums

    def _over_rows(self, X: Floats, weights: Floats) -> Floats:
        """Return Σ_m w_m K(x_n, y_m) over the rows y of X, for each centre."""
        if self._korobov is not None:
            return self._korobov.over_rows(X % 1, weights)
        parts = (weights[block] @ values for block, values in self.in_blocks(X))
        return sum(parts, np.zeros(len(self.centers)))

    @cached_property
    def _korobov(self) -> KernelSums | None:
        """The fast sums if the kernel is a `KorobovKernel`, and otherwise None."""
        if type(self.kernel) is not KorobovKernel:
            return None
        n_columns = self.centers.shape[1]
        weights = self.kernel.weights(n_columns)
        mirrored = np.zeros(n_columns, bool)
        return KernelSums(self.kernel.alpha, weights, self.centers % 1, mirrored)

    def _matrix(self, X: Floats) -> Floats:
        """Return the kernel between X and the centres; refuse one that is invalid."""
        # An overflow on the way to a far row's 0 is harmless; others are refused.
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.asarray(self.kernel(X, self.centers), np.float64, order="C")
        shape = len(X), len(self.centers)
        if values.shape != shape:
            raise ValueError(
                f"kernel(X, Y) must return the matrix for all pairs of rows, of shape "
                f"{shape}; got {values.shape}. For a function of two single rows, use "
                "functools.partial(sklearn.metrics.pairwise_kernels, metric=function)."
            )
        if not np.isfinite(values).all():
            raise ValueError(
                "kernel returned NaN or infinity. Rescale X, or give bounds within "
                "which the kernel is finite."
            )
        return values
