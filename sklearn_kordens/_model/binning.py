"""Many rows in one or two columns, replaced by the centroids of small cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._runtime import extras
from .._runtime.arrays import Bools, Floats, Ints
from .preparation import Rows

#: Fewer rows than this are summed one by one, about as fast as their cells would be.
FEWEST_BINNED_ROWS = 500_000
#: Binning is used only if it moves the estimate on the cube by less than this, in L2.
#: That is at most 1% in total variation, and about 0.0002 nats a row.
BINNING_TOLERANCE = 0.02
# Folds that the cells keep apart. More would push the cells out of the cache.
_FOLDS = 4
# By the number of columns: `Grid`'s number of edges, `skew` and `shift`.
_SHAPES = {1: (2048, [[1]], 0), 2: (4096, [[8, 1], [1, 8]], 6)}
# A cell may reach this far on the cube; each is tried in turn.
_REACHES = (1 / 32, 1 / 64, 1 / 128)
# Binning must take at least this share of the rows to be worth its own cost.
_LEAST_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Grid:
    """Ranks r among a sample's quantiles put a row in the cell (skew @ r) >> shift.

    The kernel resolves fine patterns along the axes, and would see centroids that line
    up with them. So in two columns the cells are skewed. Rows in a cell that the warp
    makes `wide` are not binned.
    """

    edges: Floats  # (n_columns, n_edges), the first being −∞
    skew: Ints
    shift: int
    wide: Bools  # one axis for each column

    def empty(self) -> Floats:
        """For each cell and fold: its weight, and its weighted sum of each column."""
        return np.zeros((self.wide.size * _FOLDS, 1 + len(self.edges)))

    def add(self, rows: Rows, cells: Floats) -> Rows:
        """Add rows to their cells, and return those that are left out."""
        if extras.has_numba():
            from .binning_compiled import add_rows

            X, weights = extras.for_numba(rows.X), extras.for_numba(rows.weights)
            shape = self.skew, self.shift, len(self.wide), self.wide.ravel(), _FOLDS
            left = add_rows(X, weights, rows.groups, self.edges, *shape, cells)
        else:
            cell = np.ravel_multi_index(tuple(self._cell(rows.X)), self.wide.shape)
            wide, index = self.wide.flat[cell], cell * _FOLDS + rows.groups % _FOLDS
            for target, values in zip(cells.T, [1, *rows.X.T], strict=True):
                np.add.at(target, index, values * rows.weights * ~wide)
            left = np.flatnonzero(wide)
        return Rows(rows.X[left], rows.weights[left], rows.groups[left] % _FOLDS)

    def centroids(self, cells: Floats) -> Rows:
        filled = np.flatnonzero(cells[:, 0])
        weights = cells[filled, 0]
        return Rows(cells[filled, 1:] / weights[:, None], weights, filled % _FOLDS)

    def coarsened(self, X: Floats) -> Floats:
        """Each binned row at the middle of its cell, in place of the centroid."""
        cell = self._cell(X)
        return np.where(
            self.wide[tuple(cell)][:, None], X, self._locate(np.add(cell, 0.5))[0]
        )

    def _cell(self, X: Floats) -> Ints:
        pairs = zip(self.edges, X.T, strict=True)
        ranks = [edges.searchsorted(column, "right") - 1 for edges, column in pairs]
        return (self.skew @ np.array(ranks)) >> self.shift

    def _locate(self, places: Floats) -> tuple[Floats, Bools]:
        """The rows at some fractional cell numbers, and if they are in range."""
        ranks = np.linalg.solve(self.skew, places * 2**self.shift - 0.5) + 0.5
        known = np.arange(1, self.edges.shape[1])
        columns = [
            np.interp(r, known, e[1:]) for r, e in zip(ranks, self.edges, strict=True)
        ]
        return np.column_stack(columns), ((ranks > 1) & (ranks < known[-1])).all(axis=0)


def grids_for(X: Floats, to_cube: Callable[[Floats], Floats]) -> Iterator[Grid]:
    """Grids for a sample, which bin fewer and fewer rows. None above two columns."""
    n_columns = X.shape[1]
    if n_columns not in _SHAPES:
        return
    n_edges, skew, shift = _SHAPES[n_columns]
    # Closer in the tails, and interpolated between so few that they are evenly spaced.
    levels = np.sin(np.pi / 2 * np.arange(n_edges) / n_edges) ** 2
    coarse = np.append(levels[:: n_edges // 256], 1)
    edges = np.array(
        [np.interp(levels, coarse, q) for q in np.quantile(X, coarse, axis=0).T]
    )
    edges[:, 0] = -np.inf
    side = sum(skew[0]) * n_edges >> shift
    grid = Grid(edges, np.array(skew), shift, np.ones([side] * n_columns, bool))

    shape = [side + 1] * n_columns
    corners, inside = grid._locate(
        np.indices(shape, dtype=float).reshape(n_columns, -1)
    )
    cube = np.full(corners.shape, np.nan)
    cube[inside] = to_cube(corners[inside])
    highest = lowest = cube.reshape(*shape, n_columns)
    for axis in range(n_columns):
        highest = np.maximum(np.delete(highest, 0, axis), np.delete(highest, -1, axis))
        lowest = np.minimum(np.delete(lowest, 0, axis), np.delete(lowest, -1, axis))
    reaches, cells = (highest - lowest).max(axis=-1), tuple(grid._cell(X))
    for most in _REACHES:
        narrow = reaches <= most  # not where a corner is outside, and so NaN
        if narrow[cells].mean() >= _LEAST_SHARE:
            yield replace(grid, wide=~narrow)
