"""The one pass over all the rows."""

import operator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._cube.design import N_FOLDS, CubeRows, Design, Totals
from .._cube.system import System
from .._runtime.arrays import Floats
from .._runtime.progress import Progress
from .._runtime.threads import blocks, in_threads, map_rows
from .._warp.warp import Warp
from .binning import BINNING_TOLERANCE, FEWEST_BINNED_ROWS, Grid
from .preparation import Preparation, Rows
from .table import Table

# Binning runs in this many parts whatever the threads, so that its sums are the same.
_BINNING_PARTS = 4
_SECONDS_A_BINNED_ROW = 3e-8


def to_cube(warp: Warp, rows: Rows, n_jobs: int | None = None) -> CubeRows:
    cube = map_rows(lambda X: warp.to_cube(X)[0], rows.X, warp.seconds_per_row, n_jobs)
    return rows.on_cube(cube)


@dataclass(frozen=True, eq=False)
class Summer:
    """Takes a table of rows to their `Totals`. It can be sent to another process."""

    preparation: Preparation
    warp: Warp
    design: Design
    n_all_rows: int
    n_jobs: int | None
    progress: Progress
    grid: Grid | None = None

    def binned_if_accurate(
        self, rows: Rows, cube: CubeRows, lam: float | None
    ) -> "Summer":
        """Bin the rows, if binning a sample of them hardly changes its estimate."""
        grid = (
            Grid.for_sample(rows.X) if self.n_all_rows >= FEWEST_BINNED_ROWS else None
        )
        if grid is None:
            return self
        exact = self.design.totals(cube, self.n_jobs)
        if lam is None:
            # All rows will want a smaller λ than the sample, by this factor at most.
            lam = System(self.design, exact).best()[0] * len(cube) / self.n_all_rows
        moved = to_cube(self.warp, rows._replace(X=grid.coarsened(rows.X)), self.n_jobs)
        change = self.design.totals(moved, self.n_jobs).sums - exact.sums
        change += self.design.intercept * exact.weights[:, None]
        error = System(self.design, Totals(change, exact.weights)).systematic_norm(lam)
        self.progress.say(f"sums: binning would err by {error:.1e}")
        return replace(self, grid=grid) if error < BINNING_TOLERANCE else self

    def __call__(self, table: Table) -> Totals:
        if self.grid is not None and len(table) >= FEWEST_BINNED_ROWS:
            return self._binned(table, self.grid)
        parts = table.blocks()
        seconds = self.warp.seconds_per_row + self.design.kernel_sums.seconds_per_row
        results = in_threads(
            lambda some: self.design.totals(
                to_cube(self.warp, self._read(table, some))
            ),
            parts,
            n_jobs=self.n_jobs,
            seconds=len(table) * seconds,
        )
        totals = Totals(np.zeros((N_FOLDS, self.design.n_lattice)), np.zeros(N_FOLDS))
        for some, result in zip(parts, results, strict=True):
            totals += result
            self.progress.count("sums: rows", some.stop, len(table))
        return totals

    def _read(self, table: Table, some: slice) -> Rows:
        smoothing = self.preparation.smoothing
        copies = 1 if smoothing is None else smoothing.copies(self.n_all_rows)
        return self.preparation.apply(
            *table.read(some), [*table.key, some.start], copies
        )

    def _binned(self, table: Table, grid: Grid) -> Totals:
        parts = table.blocks()

        def bin_part(which: slice) -> Floats:
            cells = grid.empty()
            for some in parts[which]:
                grid.add(self._read(table, some), cells)
            return cells

        shares = blocks(len(parts), -(-len(parts) // _BINNING_PARTS))
        seconds = len(table) * _SECONDS_A_BINNED_ROW
        cells = reduce(
            operator.iadd,
            in_threads(bin_part, shares, n_jobs=self.n_jobs, seconds=seconds),
        )
        self.progress.count("sums: rows", len(table), len(table))
        rows = grid.centroids(cells)
        rows = rows._replace(X=self.preparation.domain.clip(rows.X))
        return self.design.totals(to_cube(self.warp, rows, self.n_jobs), self.n_jobs)
