"""The two hot sums of a kernel between N points and M rows, in O(N + M) memory."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._loops.catalog import kernel_sums
from .._loops.choice import CompiledLoop
from .._loops.kernel_sums import CubicTable, ProductKernel
from .._runtime.arrays import Bools, Floats, read_only
from .._runtime.threads import blocks
from ._omega import cubic_table, even_coefficients, omega
from ._series import horner
from ._weights import ProductWeights, Weights

#: A NumPy block holds at most this many pairs of a row and a point, so that a few such
#: arrays stay in cache.
_BLOCK_PAIRS = 2**13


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
        if not isinstance(self.weights, ProductWeights):
            return False
        n_factors = len(self.mirrored) + int(self.mirrored.sum())
        return self._loop.is_chosen(len(rows) * len(self.points) * n_factors)

    @cached_property
    def _polynomial(self) -> Floats | None:
        """ω's coefficients in powers of t(1 − t), or None if it is no polynomial."""
        return even_coefficients(self.alpha)

    @cached_property
    def _loop(self) -> CompiledLoop:
        """The compiled loop for this α."""
        polynomial = self._polynomial
        return kernel_sums(0 if polynomial is None else len(polynomial) - 1)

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
        if not mirrored:
            return self._omega_of(x - y)
        x = np.minimum(x, 1 - x)  # ω is even, and x + y/2 then stays within 1
        return (self._omega_of(x - y / 2) + self._omega_of(x + y / 2)) * 0.5

    def _omega_of(self, t: Floats) -> Floats:
        """Return ω(t) for t from −1 to 1, and overwrite t. A polynomial needs neither
        the checks of `omega` nor its folding, which take a third of its time."""
        if self._polynomial is None:
            return omega(t, self.alpha)
        np.abs(t, out=t)
        t *= 1 - t
        return horner(self._polynomial, t)

    def _run_compiled(
        self, rows: Floats, over_rows: bool, multipliers: Floats, out: Floats
    ) -> Floats:
        """Run the compiled sum over the rows or over the points, and return `out`."""
        self._loop(
            read_only(rows), self._laid_out, over_rows, read_only(multipliers), out
        )
        return out

    @cached_property
    def _laid_out(self) -> ProductKernel:
        """The kernel and its points, as the compiled loop takes them."""
        assert isinstance(self.weights, ProductWeights)
        order = np.argsort(self.mirrored, kind="stable")
        mirrored = self.mirrored[order]
        gamma = self.weights.gamma[order]
        scales = np.where(mirrored, 0.5, 1.0)
        points = np.ascontiguousarray(self.points[:, order])
        points[:, mirrored] = np.minimum(points, 1 - points)[:, mirrored]
        polynomial = self._polynomial
        if polynomial is None:
            factors = np.column_stack([1 / scales, gamma])
            table = _table(self.alpha)
        else:
            factors = np.outer(gamma, polynomial)
            factors[:, 0] += 1
            table = _table(None)
        factors *= scales[:, None]  # a mirrored column adds two halves
        n_periodic = int((~mirrored).sum())
        return ProductKernel(order, n_periodic, scales, points, factors, table)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker lays the arrays out for itself, so that they are aligned there.
        return type(self), (self.alpha, self.weights, self.points, self.mirrored)


@lru_cache(maxsize=4)
def _table(alpha: float | None) -> CubicTable:
    """The table of ω. None gives a placeholder, for an ω that is a polynomial."""
    if alpha is None:
        return CubicTable.of(np.zeros((1, 4)), 0)
    return CubicTable.of(*cubic_table(alpha))
