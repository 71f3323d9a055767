"""A column's distribution given the rest of its row, for many rows at once.

If the rest is complete, this is a one-dimensional integral of the density itself, with
or without a linear estimate. Labels are summed over, and numbers take adaptive
quadrature. A row with further gaps takes weighted draws instead.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._cube.quadrature import sobol_points
from .._reference.mixture.sampling import Evidence
from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.threads import blocks, in_threads
from .density import Density
from .distribution import ColumnAxis, Distribution, log_piece_masses, log_sums

#: The first nodes are this many draws from the column's marginal, and as many from an
#: approximation to each row's conditional, which finds a peak however narrow it is.
_SEEDS = 16
#: A stretch between two nodes is halved until that changes its mass by less than this
#: fraction of the row's. After extrapolation, the error of the whole is about 1e-4.
_TOLERANCE = 1e-3
#: A stretch is also halved if its log density changes by more than this, unless it is
#: too low to matter. So steep a line may hide a shoulder.
_MAX_CHANGE = 3.0
#: The most halvings, which take a stretch down to the rounding of its ends.
_MAX_ROUNDS = 40
#: The log of a density of 0, which keeps differences finite.
_LOG_ZERO = -1e9
#: The rows of one block of quadrature, which has about a hundred nodes for each.
_QUADRATURE_ROWS = 2**7
#: The most rows, times levels, that are scored at once for a column of labels.
_BLOCK_CASES = 2**14
#: The Sobol' points for a row with further gaps, unless the caller asks for more.
POINTS_PER_ROW = 2**8


class _Stretches(NamedTuple):
    """Stretches of the latent axis, with the log density at their two ends."""

    rows: Ints
    low: Floats
    high: Floats
    left: Floats
    right: Floats

    @property
    def log_masses(self) -> Floats:
        """Their log masses, if the log density is straight along each."""
        return log_piece_masses(self.high - self.low, self.left, self.right)

    def take(self, which: Bools) -> "_Stretches":
        """The stretches in a mask."""
        return _Stretches._make(field[which] for field in self)


def summarize_gaps(
    density: Density,
    known: Evidence,
    summary: Callable[[Distribution], Floats],
    n_jobs: int | None,
    column: int | None = None,
    n_points: int = POINTS_PER_ROW,
) -> Iterator[tuple[Ints, int, Floats]]:
    """Yield some rows, a column that is free in them, and the `summary` of its
    distribution there, until every free value is covered, or those of one `column`."""
    wanted = known.free.copy()
    if column is not None:
        wanted[np.arange(len(wanted)) != column] = False
    alone = wanted & takes_quadrature(density, known)

    def by_quadrature(job: tuple[Ints, int]) -> list[tuple[Ints, int, Floats]]:
        rows, j = job
        return [(rows, j, summary(_integrate(density, known.at(..., rows), j)))]

    def by_draws(rows: Ints) -> list[tuple[Ints, int, Floats]]:
        X, logs = weighted_draws(density, known.at(..., rows), n_points)
        found = []
        for j in np.flatnonzero(wanted[:, rows].any(axis=1)).tolist():
            own, axis = wanted[j, rows], ColumnAxis.of(density, j)
            y, owners = axis.to_latent(X[own, :, j].ravel())[0], np.arange(own.sum())
            points = np.repeat(owners, n_points), y, logs[own].ravel()
            found.append((rows[own], j, summary(Distribution.of_points(axis, *points))))
        return found

    jobs = [
        (rows[some], j)
        for j, rows in enumerate(map(np.flatnonzero, alone))
        for some in blocks(len(rows), _QUADRATURE_ROWS)
    ]
    rest = np.flatnonzero((wanted & ~alone).any(axis=0))
    parts = [rest[some] for some in alike(density, known.at(..., rest), roughly=True)]
    for found in (
        *in_threads(by_quadrature, jobs, n_jobs),
        *in_threads(by_draws, parts, n_jobs),
    ):
        yield from found


def takes_quadrature(density: Density, known: Evidence) -> Bools:
    """A mask of the rows in which all is given but one free column.

    A datetime that others follow by the hour would need too many nodes.
    """
    one_free = (known.free | known.given).all(axis=0) & (known.free.sum(axis=0) == 1)
    return np.asarray(one_free & known.given[density.warp.calendar_parents].all(axis=0))


def alike(density: Density, known: Evidence, roughly: bool = False) -> list[Ints]:
    """Split the row indices into blocks that the warp can condition on at once.

    Rows with the same free columns are put next to each other.
    """
    order = np.lexsort([*known.free, known.free.sum(axis=0)])
    return [
        order[some] for some in blocks(len(order), density.warp.rows_at_once(roughly))
    ]


def weighted_draws(
    density: Density, known: Evidence, n_points: int
) -> tuple[Floats, Floats]:
    """Complete each row in `n_points` ways, from a shortlist of the components.

    Returns the rows (n_rows, n_points, n_columns), and their log importance weights
    (n_rows, n_points), whose mean estimates the density of what is given.
    """
    n_rows, points = known.low.shape[1], sobol_points(density.warp.n_uniforms, n_points)
    X, logs = density.warp.condition(known, roughly=True).draw(
        np.repeat(np.arange(n_rows), n_points), np.tile(points.T, n_rows)
    )
    logs = logs + density.log_ratio(X)
    return X.reshape(n_rows, n_points, -1), logs.reshape(n_rows, n_points)


def rough_log_integrals(
    density: Density, known: Evidence, n_jobs: int | None
) -> Floats:
    """The log density of what is given in each row: exact if that is all of it, and
    else to within some percent, from `weighted_draws`."""
    logs, complete = np.empty(known.low.shape[1]), known.given.all(axis=0)
    if complete.any():
        logs[complete] = density.log_complete(known.low.T[complete], n_jobs)
    rest = np.flatnonzero(~complete)

    def block(rows: Ints) -> Floats:
        weights = weighted_draws(density, known.at(..., rows), POINTS_PER_ROW)[1]
        return logsumexp(weights, axis=1) - np.log(POINTS_PER_ROW)

    parts = [rest[some] for some in alike(density, known.at(..., rest), roughly=True)]
    for rows, found in zip(parts, in_threads(block, parts, n_jobs), strict=True):
        logs[rows] = found
    return logs


def log_levels(
    density: Density, known: Evidence, j: int, n_jobs: int | None = None
) -> Floats:
    """The log density of each row with each level of label j: (n_rows, n_levels)."""
    n_rows, n_levels = known.low.shape[1], density.warp.n_levels[j]
    logs = np.empty((n_rows, n_levels))
    for some in blocks(n_rows, max(_BLOCK_CASES // n_levels, 1)):
        cases = np.repeat(known.low[:, some], n_levels, axis=1)
        cases[j] = np.arange(cases.shape[1]) % n_levels
        found = rough_log_integrals(density, Evidence(cases, cases), n_jobs)
        logs[some] = found.reshape(-1, n_levels)
    return logs


def _integrate(density: Density, known: Evidence, j: int) -> Distribution:
    """The distribution of column j, in rows that are otherwise complete."""
    axis, n_rows = ColumnAxis.of(density, j), known.low.shape[1]
    if density.warp.is_label[j]:
        logs = log_levels(density, known, j)
        rows, codes = np.indices(logs.shape).reshape(2, -1)
        return Distribution.of_points(axis, rows, codes.astype(float), logs.ravel())

    def nodes(rows: Ints, low: Floats, high: Floats) -> _Stretches:
        """Points or cells, with the density on the latent axis. It is even in a
        cell."""
        X = known.low.T[rows]
        X[:, j] = axis.from_latent((low + high) / 2)
        logs = density.log_complete(X) - axis.to_latent(X[:, j])[1]
        logs = np.maximum(logs, _LOG_ZERO)
        return _Stretches(rows, low, high, logs, logs)

    low, high = axis.kind.cell(_seeds(density, known, axis, j))
    is_new = np.diff(low, axis=1, prepend=-np.inf) > 0
    seeds = nodes(np.nonzero(is_new)[0], low[is_new], high[is_new])
    pairs = np.diff(seeds.rows, append=-1) == 0
    between = _between(seeds.take(pairs), seeds.take(np.roll(pairs, 1)))
    # A linear estimate may oscillate, and so pass one test by chance.
    n_tests = 1 if density.estimate.is_constant else 2
    found = _refine(seeds, between, nodes, axis, n_rows, n_tests)
    stretches, logs = (
        _joined([own for own, _ in found]),
        np.hstack([own for _, own in found]),
    )
    tilt = stretches.right - stretches.left
    return Distribution.of(axis, *stretches[:3], tilt, logs)


def _seeds(density: Density, known: Evidence, axis: ColumnAxis, j: int) -> Floats:
    """Each row's first nodes in rising order, with both ends of the axis among them."""
    warp, n_rows = density.warp, known.low.shape[1]
    points = sobol_points(warp.n_uniforms, _SEEDS).T
    rows = np.repeat(np.arange(n_rows), _SEEDS)
    own = warp.condition(known, roughly=True).draw(rows, np.tile(points, n_rows))[0]
    shared = np.append(
        axis.to_latent(warp.sample(points)[:, j])[0], axis.marginals.ends
    )
    own = axis.to_latent(own[:, j])[0].reshape(n_rows, _SEEDS)
    return np.sort(np.hstack([own, np.tile(shared, (n_rows, 1))]), axis=1)


def _refine(
    seeds: _Stretches,
    waiting: _Stretches,
    nodes: Callable[[Ints, Floats, Floats], _Stretches],
    axis: ColumnAxis,
    n_rows: int,
    n_tests: int,
) -> list[tuple[_Stretches, Floats]]:
    """Halve the `waiting` stretches between the `seeds` until each has passed `n_tests`
    in a row. Returns all the pieces, with their log masses.

    The error of a straight line falls fourfold with each halving. So the halves of a
    stretch that passes gain a third of the change (Richardson's extrapolation).
    """
    done, passed = [(seeds, seeds.log_masses)], np.zeros(len(waiting.rows), np.int64)
    settled = log_sums(seeds.rows, seeds.log_masses, n_rows)
    for _ in range(_MAX_ROUNDS):
        old = waiting.log_masses
        totals = np.logaddexp(settled, log_sums(waiting.rows, old, n_rows))
        least = totals[waiting.rows] + np.log(_TOLERANCE)
        top = np.maximum(waiting.left, waiting.right)
        matters = log_piece_masses(waiting.high - waiting.low, top, top) > least
        done.append((waiting.take(~matters), old[~matters]))
        whole, old, least = waiting.take(matters), old[matters], least[matters]
        if not matters.any():
            return done

        cell = axis.kind.cell((whole.low + whole.high) / 2)
        middle = nodes(whole.rows, *np.clip(cell, whole.low, whole.high))
        start = whole._replace(high=whole.low, right=whole.left)
        end = whole._replace(low=whole.high, left=whole.right)
        halves = _joined([_between(start, middle), _between(middle, end)])
        logs = halves.log_masses
        new = logsumexp([*np.split(logs, 2), middle.log_masses], axis=0)
        ratio = np.exp(np.minimum(old - new, 1))
        passes = np.abs(1 - ratio) < np.exp(np.minimum(least - new, 0))
        passes &= np.abs(whole.right - whole.left) < _MAX_CHANGE
        passed = np.tile((passed[matters] + 1) * passes, 2)
        final = passed >= n_tests
        logs += np.log1p((1 - np.tile(ratio, 2)) / 3)
        done += [(middle, middle.log_masses), (halves.take(final), logs[final])]
        for own, own_logs in done[-3:]:
            settled = np.logaddexp(settled, log_sums(own.rows, own_logs, n_rows))
        waiting, passed = halves.take(~final), passed[~final]
    return [*done, (waiting, waiting.log_masses)]


def _between(before: _Stretches, after: _Stretches) -> _Stretches:
    """The stretches that join each of `before` to the one `after` it."""
    high = np.maximum(after.low, before.high)
    return _Stretches(before.rows, before.high, high, before.right, after.left)


def _joined(parts: list[_Stretches]) -> _Stretches:
    """All the stretches of the parts, in turn."""
    return _Stretches._make(map(np.concatenate, zip(*parts, strict=True)))
