"""S(y) = Σ wᵢ k(distance(y, xᵢ) / h), by the quickest method that applies."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._loops.catalog import KDE_GATHER, KDE_SPREAD, KDE_TREE
from .._loops.kde.kd_tree import KERNELS, KDTree, build_tree
from .._runtime.arrays import Floats, read_only
from .._runtime.threads import map_rows, rows_worth_a_thread
from .gridding import MAX_GRID_COLUMNS, Stencil, gridded_sums
from .metric import Metric
from .neighbors import NeighborSum
from .tolerance import Tolerance

#: Pairs of a query and a row in one call of the compiled loop, which cannot be
#: interrupted. They take some hundredths of a second.
_BLOCK_PAIRS = 2**24


@dataclass(frozen=True, eq=False)
class KernelSum:
    """The sum S over fixed rows: on a grid, over a k-d tree, or by scikit-learn."""

    rows: Floats
    weights: Floats  # positive, with sum 1
    kernel: str
    h: float
    metric: Metric

    def log_sums(
        self, queries: Floats, tolerance: Tolerance, n_jobs: int | None
    ) -> Floats:
        """Return log S at each query, within the tolerance.

        With the compiled loops and a p-norm, a grid takes the queries that it can, and
        the direct sum takes the rest. Otherwise scikit-learn's routines take them all.
        """
        if not self._is_compiled(len(queries)):
            return self.neighbors.log_sums(queries, tolerance)
        sums = self._gridded(queries, tolerance, n_jobs)
        undone = sums <= 0
        logs = np.log(sums, where=~undone, out=sums)
        if undone.any():
            logs[undone] = self._direct(queries[undone], tolerance, n_jobs)
        return logs

    def _is_compiled(self, n_queries: int) -> bool:
        """Whether the compiled loops take these queries. They need a p-norm."""
        if self.metric.p is None:
            return False
        if KDE_TREE.is_at_hand():  # which spares the tree that counts the other's work
            return True
        return KDE_TREE.is_chosen(n_queries * self.neighbors.terms_per_query)

    @cached_property
    def neighbors(self) -> NeighborSum:
        """The sum by scikit-learn's routines, which take any metric."""
        return NeighborSum(self.rows, self.weights, self.kernel, self.h, self.metric)

    @cached_property
    def _tree(self) -> KDTree:
        """The k-d tree of the compiled direct sum."""
        return build_tree(self.rows, self.weights)

    def _gridded(
        self, queries: Floats, tolerance: Tolerance, n_jobs: int | None
    ) -> Floats:
        """Return S from a grid, or 0 for each query that a grid does not serve."""
        n_rows, d = self.rows.shape
        if self.kernel == "gaussian" and self.metric.p == 2 and d <= MAX_GRID_COLUMNS:
            stencil = Stencil.within(tolerance, n_rows, d)
            n_pairs = n_rows * len(queries)
            if stencil.is_cheaper(n_rows, len(queries)) and _grid_is_chosen(n_pairs):
                return gridded_sums(
                    queries, self.rows, self.weights, self.h, stencil, n_jobs
                )
        return np.zeros(len(queries))

    def _direct(
        self, queries: Floats, tolerance: Tolerance, n_jobs: int | None
    ) -> Floats:
        """Return log S at each query, by the compiled sum over the k-d tree."""
        # The loop applies rtol to its running sum, which may exceed S by the error
        # itself. Dividing both tolerances by 1 + rtol allows for that.
        atol, rtol = (
            x / (1 + tolerance.rtol) for x in (tolerance.atol, tolerance.rtol)
        )
        log_atol = math.log(atol) if atol else -math.inf
        log_rtol = math.log(rtol)
        tree = self._tree
        code = KERNELS.index(self.kernel)
        p = self.metric.p

        def block_sums(block: Floats) -> Floats:
            return KDE_TREE(read_only(block), tree, code, self.h, p, log_atol, log_rtol)

        return map_rows(
            block_sums,
            queries,
            n_jobs,
            min_rows=rows_worth_a_thread(len(self.rows)),
            max_values=_BLOCK_PAIRS // len(self.rows) * queries.shape[1],
        )


def _grid_is_chosen(n_pairs: int) -> bool:
    """Whether a grid's two loops may stand in for so many pairs of the direct sum."""
    may_spread = KDE_SPREAD.is_chosen(n_pairs)
    may_gather = KDE_GATHER.is_chosen(n_pairs)
    return may_spread and may_gather
