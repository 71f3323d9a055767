"""The two hot sums of a kernel between N points and M rows, in O(N + M) memory."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._loops.catalog import KERNEL_SUMS
from .._loops.kernel_sums import CubicTable, ProductKernel
from .._runtime.arrays import Bools, Floats, read_only
from .._runtime.threads import blocks
from ._omega import cubic_table, even_coefficients, omega
from ._weights import ProductWeights, Weights

#: A NumPy block holds at most this many pairs of a row and a point, so that a few such
#: arrays stay in cache.
_BLOCK_PAIRS = 2**14


@dataclass(frozen=True, eq=False)
class KernelSums:
    """Sums of K(x_n, y_m) over the rows y or over the points x, on the unit cube.

    A mirrored axis does not wrap: its row value u stands for both u/2 and 1 − u/2, and
    ω is averaged over the two. That turns the axis's Fourier series into a cosine
    series, and leaves the linear system circulant. It is the tent transform of Dick,
    Nuyens and Pillichshammer (2014).
    """

    alpha: float
    weights: Weights
    points: Floats
    mirrored: Bools

    def over_rows(self, rows: Floats, row_weights: Floats) -> Floats:
        """Return Σ_m w_m K(x_n, y_m) for each point, of shape (N,), as a fit needs."""
        out = np.zeros(len(self.points))
        if self._is_compiled(rows):
            return self._run_compiled(rows, True, row_weights, out)
        # Like the compiled loop, leave an overflow for the caller to report.
        with np.errstate(over="ignore", invalid="ignore"):
            for row_block, point_block, kernel in self._kernel_blocks(rows):
                out[point_block] += row_weights[row_block] @ kernel
        return out

    def over_points(self, rows: Floats, coef: Floats) -> Floats:
        """Return Σ_n c_n K(x_n, y_m) for each row, of shape (M,), as a query needs."""
        if self._is_compiled(rows):
            return self._run_compiled(rows, False, coef, np.empty(len(rows)))
        out = np.zeros(len(rows))
        for row_block, point_block, kernel in self._kernel_blocks(rows):
            # Not a matrix product, whose rounding would depend on the batch.
            out[row_block] += (kernel * coef[point_block]).sum(axis=1)
        return out

    def _is_compiled(self, rows: Floats) -> bool:
        """Whether the compiled loop takes these rows. It needs product weights."""
        return isinstance(self.weights, ProductWeights) and KERNEL_SUMS.is_chosen(
            rows.size * len(self.points)
        )

    def _kernel_blocks(self, rows: Floats) -> Any:
        """Yield a slice of the rows, a slice of the points, and their kernel matrix."""
        for point_block in blocks(len(self.points), _BLOCK_PAIRS):
            points = np.ascontiguousarray(self.points[point_block].T)
            for row_block in blocks(len(rows), _BLOCK_PAIRS // points.shape[1]):
                columns = rows[row_block].T[:, :, None]
                terms = list(map(self._omega, points, columns, self.mirrored))
                yield row_block, point_block, 1 + self.weights.combine(terms)

    def _omega(self, x: Floats, y: Floats, mirrored: bool) -> Floats:
        """Return one column's ω(x − y), or if mirrored the mean of ω(x ± y/2)."""
        if mirrored:
            return (omega(x - y / 2, self.alpha) + omega(x + y / 2, self.alpha)) / 2
        return omega(x - y, self.alpha)

    def _run_compiled(
        self, rows: Floats, over_rows: bool, multipliers: Floats, out: Floats
    ) -> Floats:
        """Run the compiled sum over the rows or over the points, and return `out`."""
        degree, kernel = self._laid_out
        KERNEL_SUMS(
            degree, read_only(rows), kernel, over_rows, read_only(multipliers), out
        )
        return out

    @cached_property
    def _laid_out(self) -> tuple[int, ProductKernel]:
        """The degree of ω, or 0 if it is no polynomial, and the kernel's arrays."""
        assert isinstance(self.weights, ProductWeights)
        order = np.argsort(self.mirrored, kind="stable")
        mirrored = self.mirrored[order]
        gamma = self.weights.gamma[order]
        scales = np.where(mirrored, 0.5, 1.0)
        points = np.ascontiguousarray(self.points[:, order])
        points[:, mirrored] = np.minimum(points, 1 - points)[:, mirrored]
        polynomial = even_coefficients(self.alpha)
        if polynomial is None:
            factors = np.column_stack([1 / scales, gamma])
            degree = 0
            table = _table(self.alpha)
        else:
            factors = np.outer(gamma, polynomial)
            factors[:, 0] += 1
            degree = len(polynomial) - 1
            table = _table(None)
        factors *= scales[:, None]  # a mirrored column adds two halves
        n_periodic = int((~mirrored).sum())
        return degree, ProductKernel(order, n_periodic, scales, points, factors, table)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker lays the arrays out for itself, so that they are aligned there.
        return type(self), (self.alpha, self.weights, self.points, self.mirrored)


@lru_cache(maxsize=4)
def _table(alpha: float | None) -> CubicTable:
    """The table of ω. None gives a placeholder, for an ω that is a polynomial."""
    if alpha is None:
        return CubicTable.of(np.zeros((1, 4)), 0)
    return CubicTable.of(*cubic_table(alpha))
