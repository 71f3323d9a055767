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
from .binning import BINNING_TOLERANCE, FEWEST_BINNED_ROWS, Grid, grids_for
from .preparation import Preparation, Rows
from .table import Source, Table

# Binning runs in this many parts whatever the threads, so that its sums are the same.
_BINNING_PARTS = 4
_SECONDS_A_BINNED_ROW = 3e-8


def warped(warp: Warp, X: Floats, n_jobs: int | None) -> Floats:
    return map_rows(lambda some: warp.to_cube(some)[0], X, warp.seconds_per_row, n_jobs)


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
        self, source: Source, rows: Rows, cube: CubeRows, lam: float | None
    ) -> Totals:
        """The totals of all the rows, binned if a sample shows that to be safe."""
        design, n_jobs = self.design, self.n_jobs
        if self.n_all_rows < FEWEST_BINNED_ROWS:
            return source.add_up(self)
        for grid in grids_for(rows.X, lambda X: warped(self.warp, X, n_jobs)):
            exact = design.totals(cube, n_jobs)
            moved = rows.on_cube(warped(self.warp, grid.coarsened(rows.X), n_jobs))
            change = design.totals(moved, n_jobs).sums - exact.sums
            change += design.intercept * exact.weights[:, None]
            error = System(design, Totals(change, exact.weights)).systematic_norm
            # The sample's λ rules a grid out cheaply; the λ of all the rows decides.
            if error(lam or System(design, exact).best()[0]) < BINNING_TOLERANCE:
                totals = source.add_up(replace(self, grid=grid))
                found = error(lam or System(design, totals).best()[0])
                self.progress.say(f"sums: binning errs by {found:.1e}")
                if found < BINNING_TOLERANCE:
                    return totals
        return source.add_up(self)

    def __call__(self, table: Table) -> Totals:
        if self.grid is not None and len(table) >= FEWEST_BINNED_ROWS:
            return self._binned(table, self.grid)
        parts = table.blocks()
        seconds = self.warp.seconds_per_row + self.design.kernel_sums.seconds_per_row
        results = in_threads(
            lambda some: self._exactly(self._read(table, some)),
            parts,
            n_jobs=self.n_jobs,
            seconds=len(table) * seconds,
        )
        totals = self._zero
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

    def _exactly(self, rows: Rows, n_jobs: int | None = None) -> Totals:
        return self.design.totals(
            rows.on_cube(warped(self.warp, rows.X, n_jobs)), n_jobs
        )

    def _binned(self, table: Table, grid: Grid) -> Totals:
        parts = table.blocks()

        def bin_part(which: slice) -> tuple[Floats, Totals]:
            cells = grid.empty()
            left = (grid.add(self._read(table, some), cells) for some in parts[which])
            return cells, reduce(
                operator.add, (self._exactly(r) for r in left if len(r.X)), self._zero
            )

        shares = blocks(len(parts), -(-len(parts) // _BINNING_PARTS))
        seconds = len(table) * _SECONDS_A_BINNED_ROW
        results = in_threads(bin_part, shares, n_jobs=self.n_jobs, seconds=seconds)
        cells, totals = next(results)
        for more_cells, more_totals in results:
            cells += more_cells
            totals += more_totals
        self.progress.count("sums: rows", len(table), len(table))
        rows = grid.centroids(cells)
        if not len(rows.X):
            return totals
        rows = rows._replace(X=self.preparation.domain.clip(rows.X))
        return totals + self._exactly(rows, self.n_jobs)

    @property
    def _zero(self) -> Totals:
        return Totals(np.zeros((N_FOLDS, self.design.n_lattice)), np.zeros(N_FOLDS))
