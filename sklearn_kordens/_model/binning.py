"""Many rows in one or two columns, replaced by the centroids of small cells."""

from dataclasses import dataclass

import numpy as np

from .._cube.design import N_FOLDS
from .._runtime import extras
from .._runtime.arrays import Floats, Ints
from .preparation import Rows

#: Fewer rows than this are summed one by one, about as fast as their cells would be.
FEWEST_BINNED_ROWS = 500_000
#: Binning is used only if it moves the estimate on the cube by less than this, in L2.
BINNING_TOLERANCE = 0.005
# By the number of columns: cells along an axis, and folds. The cells fit in the cache.
_SHAPES = {1: (2048, N_FOLDS), 2: (256, 4)}


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells between quantiles of a sample. The outermost reach to infinity."""

    edges: Floats  # (n_columns, n_cells), the first being −∞
    n_folds: int

    @classmethod
    def for_sample(cls, X: Floats) -> "Grid | None":
        if X.shape[1] not in _SHAPES:
            return None
        n_cells, n_folds = _SHAPES[X.shape[1]]
        # Closer in the tails, where a quantile's cell would otherwise be wide.
        levels = np.sin(np.pi / 2 * np.arange(n_cells) / n_cells) ** 2
        edges = np.sort(X, axis=0)[(levels * len(X)).astype(int)].T.copy()
        edges[:, 0] = -np.inf
        return cls(edges, n_folds)

    def empty(self) -> Floats:
        """For each cell and fold: its weight, and its weighted sum of each column."""
        n_columns, n_cells = self.edges.shape
        return np.zeros((n_cells**n_columns * self.n_folds, 1 + n_columns))

    def add(self, rows: Rows, cells: Floats) -> None:
        if extras.has_numba():
            from .binning_compiled import add_rows

            X, weights = extras.for_numba(rows.X), extras.for_numba(rows.weights)
            add_rows(X, weights, rows.groups, self.edges, self.n_folds, cells)
            return
        index = self._cell(rows.X) * self.n_folds + rows.groups % self.n_folds
        for target, values in zip(cells.T, [1, *rows.X.T], strict=True):
            target += np.bincount(index, values * rows.weights, len(cells))

    def centroids(self, cells: Floats) -> Rows:
        filled = np.flatnonzero(cells[:, 0])
        weights = cells[filled, 0]
        return Rows(
            cells[filled, 1:] / weights[:, None], weights, filled % self.n_folds
        )

    def coarsened(self, X: Floats) -> Floats:
        """Each row at the middle of its cell, which errs no less than a centroid."""
        moved = np.empty_like(X)
        for edges, column, target in zip(self.edges, X.T, moved.T, strict=True):
            ends = np.concatenate([[column.min()], edges[1:], [column.max()]])
            target[:] = ((ends[1:] + ends[:-1]) / 2)[
                edges.searchsorted(column, "right") - 1
            ]
        return moved

    def _cell(self, X: Floats) -> Ints:
        cell = np.zeros(len(X), np.int64)
        for edges, column in zip(self.edges, X.T, strict=True):
            cell = cell * len(edges) + edges.searchsorted(column, "right") - 1
        return cell
