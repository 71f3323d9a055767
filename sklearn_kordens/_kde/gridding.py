"""Gaussian sums in up to three columns, in time linear in rows plus queries.

In bandwidths, the kernel is the convolution of two narrower Gaussians:

    exp(−‖x − y‖²/2) = (2/π)^(d/2) ∫ exp(−‖z − x‖²) exp(−‖z − y‖²) dz.

Take the integral by the trapezoidal rule. Then the rows x are spread onto the nodes z
once, and each query y gathers from the nodes near it. These are the two outer steps of
a non-uniform FFT with a Gaussian window; the transforms between them cancel.

There are two errors. By Poisson's summation formula, a step δ costs a relative error
of 2 exp(−π²/(2δ²)) for each column. Cutting both factors off at a radius R costs an
absolute error of 2 · 2^(d/2) exp(−R²), for weights that add up to 1. If a query's sum
is so small that this error would exceed its tolerance, the query is left to the direct
sum, which is quick where rows are few.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._loops.catalog import KDE_GATHER, KDE_SPREAD
from .._runtime.arrays import WIDTH, Bools, Floats
from .._runtime.threads import blocks, map_rows, rows_worth_a_thread
from .tolerance import Tolerance

#: Grids serve up to this many columns. A point touches some 22^d nodes, which in four
#: columns outweighs a direct sum.
MAX_GRID_COLUMNS = 3
#: A grid has at most this many nodes, or 32 MB. A larger region is halved, so an
#: outlier costs no memory.
_MAX_NODES = 2**22
#: Tolerances are capped here. The module's error terms are the leading ones, and hold
#: only up to this tolerance.
_MAX_TOLERANCE = 0.1
#: The measured cost of one node that a point touches, in pairs of the direct sum.
_TOUCH_COST = 0.15
#: The measured cost of one point's bookkeeping, in pairs of the direct sum.
_POINT_COST = 50
#: The measured cost of setting up one grid, in pairs of the direct sum.
_GRID_COST = 200_000


@dataclass(frozen=True)
class Stencil:
    """The grid's step δ and the cut-off radius R, in bandwidths, for d columns."""

    d: int
    step: float  # δ
    radius: float  # R
    min_sum: float  # a smaller sum may miss the tolerance

    @classmethod
    def within(cls, tolerance: Tolerance, n_rows: int, d: int) -> "Stencil":
        """Return the stencil that meets the tolerance.

        The trapezoidal rule and the cut-off each get half of rtol, for sums of at least
        half a row's mean weight. If atol allows the cut-off more, any sum will do.
        """
        rtol = min(tolerance.rtol, _MAX_TOLERANCE)
        min_sum = 0.5 / n_rows
        # 2.5 and 3 stand for the 2 of each leading term, and cover the further terms.
        step = math.pi / math.sqrt(2 * math.log(2.5 * d / (rtol / 2)))
        error = rtol / 2 * min_sum / 2
        if tolerance.atol > error:
            error = min(tolerance.atol, _MAX_TOLERANCE)
            min_sum = 0.0
        return cls(d, step, math.sqrt(math.log(3 * 2 ** (d / 2) / error)), min_sum)

    @property
    def width(self) -> int:
        """The number of nodes that a point touches along an axis."""
        return math.ceil(2 * self.radius / self.step)

    @property
    def point_cost(self) -> float:
        """The cost of spreading or gathering one point, in pairs of the direct sum."""
        in_lanes = WIDTH * math.ceil(self.width / WIDTH)
        return _POINT_COST + _TOUCH_COST * self.width ** (self.d - 1) * in_lanes

    def is_cheaper(self, n_rows: int, n_queries: int, n_nodes: float = 0) -> bool:
        """Tell whether a grid of `n_nodes` costs less than the sum over all pairs."""
        cost = _GRID_COST + n_nodes + (n_rows + n_queries) * self.point_cost
        return cost < n_rows * n_queries

    def shape(self, extent: Floats) -> Floats:
        """Return the grid's shape, for points that span `extent` bandwidths by axis."""
        shape = np.ceil(extent / self.step) + self.width + 1
        shape[-1] += WIDTH
        return shape


def gridded_sums(
    queries: Floats,
    rows: Floats,
    weights: Floats,
    h: float,
    stencil: Stencil,
    n_jobs: int | None,
) -> Floats:
    """Return Σ wᵢ exp(−‖y − xᵢ‖²/2h²) at each query y, or 0 where no grid serves.

    A region of queries is halved until its grid is small enough. The result is 0 where
    a grid would cost more than the direct sum, or where the sum is too small to meet
    the tolerance.
    """
    sums = np.zeros(len(queries))
    reach = math.sqrt(2) * stencil.radius * h  # where the kernel is exp(−R²)
    regions = [(np.arange(len(queries)), queries.T.copy(), rows.T.copy(), weights)]
    while regions:
        which, Y, X, w = regions.pop()
        near = _near(Y, X, reach)
        which = which[near]
        Y = Y.compress(near, axis=1)
        near = _near(X, Y, reach)
        X = X.compress(near, axis=1)
        w = w[near]
        if not stencil.is_cheaper(len(w), len(which)):
            continue
        low, high = Y.min(axis=1), Y.max(axis=1)
        corner = np.minimum(low, X.min(axis=1))
        with np.errstate(over="ignore"):
            shape = stencil.shape((np.maximum(high, X.max(axis=1)) - corner) / h)
            n_nodes = shape.prod()
            j = np.argmax(high - low)
        if n_nodes <= _MAX_NODES and stencil.is_cheaper(len(w), len(which), n_nodes):
            X, Y = (
                (points - corner[:, None]) / (h * stencil.step) + stencil.width / 2
                for points in (X, Y)
            )
            sums[which] = _through_grid(Y, X, w, shape, stencil, n_jobs)
        elif high[j] - reach > low[j]:
            lower = Y[j] < low[j] / 2 + high[j] / 2
            if lower.any() and not lower.all():
                for half in lower, ~lower:
                    regions.append((which[half], Y.compress(half, axis=1), X, w))
    return np.where(sums >= stencil.min_sum, sums, 0)


def _near(points: Floats, others: Floats, reach: float) -> Bools:
    """Tell which points, (d, n), are within `reach` of the bounding box of `others`."""
    low = others.min(axis=1, keepdims=True, initial=np.inf) - reach
    high = others.max(axis=1, keepdims=True, initial=-np.inf) + reach
    return ((points >= low) & (points <= high)).all(axis=0)


def _through_grid(
    Y: Floats,
    X: Floats,
    weights: Floats,
    shape: Floats,
    stencil: Stencil,
    n_jobs: int | None,
) -> Floats:
    """Spread the rows X onto one grid, and gather the sum at each query of Y.

    X has shape (d, n_rows) and Y has shape (d, n_queries), both in grid steps.
    """
    d = stencil.d
    step = stencil.step
    width = stencil.width
    grid = np.zeros((1,) * (MAX_GRID_COLUMNS - d) + tuple(shape.astype(int)))
    for block in blocks(len(weights), 2**16):  # Ctrl-C takes effect between blocks
        KDE_SPREAD(X[:, block].copy(), weights[block], grid, step, width)
    sums = map_rows(
        lambda queries: KDE_GATHER(queries.T.copy(), grid, step, width),
        Y.T,
        n_jobs,
        min_rows=rows_worth_a_thread(_POINT_COST + _TOUCH_COST * width**d),
    )
    return sums * (step * math.sqrt(2 / math.pi)) ** d
