"""Marginal densities, and the probabilities of boxes.

An integral of f = reference · v is the reference's, times the mean of v under the
reference given the evidence. Where the first has a closed form and v is 1, that is all.
Randomised Sobol' points cover what is left.
"""

import numpy as np

from .._cube.quadrature import FEW_COLUMNS, log_means, warn_if_rough
from .._reference.mixture.sampling import Evidence
from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.threads import blocks, in_threads
from .density import Density

# The relative standard error aimed for, and the fewest and most points to use.
_ONE_COLUMN, _FEW, _MANY = (2e-4, 2**8, 2**15), (2e-3, 2**8, 2**17), (1e-2, 2**8, 2**15)
# The user is told of a standard error this many times the aim.
_TOLERATED = 3
# Missing labels are summed over if they have at most so many combinations, or are one.
_MOST_COMBINATIONS = 64


def log_integrals(density: Density, known: Evidence, n_jobs: int | None) -> Floats:
    """For each row, log ∫f over the columns that are not given, within their intervals.
    The evidence must lie in the warp's domain."""
    warp, n_columns = density.warp, len(known.low)
    few = _ONE_COLUMN if n_columns == 1 else _FEW
    rtol, fewest, most = few if n_columns <= FEW_COLUMNS else _MANY
    # Fewer points could all miss the peaks of v, and agree on a wrong answer.
    fewest = min(fewest * 2 ** int(np.log2(density.estimate.ceiling)), most // 4)
    n_rows, (known, owners) = known.low.shape[1], _each_label(density, known)

    def block(some: Ints, inner_jobs: int | None) -> tuple[Floats, Floats]:
        own = known.at(..., some)
        conditional = warp.condition(own)
        logs, errors = conditional.log_marginal.copy(), np.zeros(len(some))
        complete = own.given.all(axis=0)
        if complete.any():
            logs[complete] += density.log_ratio(own.low.T[complete])
        closed = (
            own.free.all(axis=0)
            | complete
            | conditional.exact & density.estimate.is_constant
        )
        rows = np.flatnonzero(~closed)

        def integrand(which: Ints, points: Floats) -> Floats:
            levels = np.tile(points.T, len(which))
            X, log_weights = conditional.draw(
                np.repeat(rows[which], len(points)), levels
            )
            return log_weights + density.log_ratio(X, inner_jobs)

        logs[rows], errors[rows] = log_means(
            integrand, len(rows), warp.n_uniforms, fewest=fewest, most=most, rtol=rtol
        )
        return logs, errors

    parts = alike(density, known)
    inner_jobs = n_jobs if len(parts) == 1 else 1
    found = in_threads(lambda some: block(some, inner_jobs), parts, n_jobs)
    logs, errors = np.empty((2, len(owners)))
    for some, results in zip(parts, found, strict=True):
        logs[some], errors[some] = results
    totals = np.full(n_rows, -np.inf)
    np.logaddexp.at(totals, owners, logs)
    shares = np.exp(logs - np.nan_to_num(totals, neginf=0)[owners])
    errors = np.bincount(owners, shares * errors, n_rows).astype(np.float64)
    warn_if_rough(errors, _TOLERATED * rtol)
    return totals


def alike(density: Density, known: Evidence, roughly: bool = False) -> list[Ints]:
    """The rows in blocks that the warp can condition at once, like gaps together."""
    order = np.lexsort([*known.free, known.free.sum(axis=0)])
    return [
        order[some] for some in blocks(len(order), density.warp.rows_at_once(roughly))
    ]


def _each_label(density: Density, known: Evidence) -> tuple[Evidence, Ints]:
    """The rows with each level of their missing labels, and where each came from."""
    sizes, owners = density.warp.summed_levels[:, None], np.arange(known.low.shape[1])
    summed = known.free & (sizes > 0)
    combinations = np.where(summed, sizes, 1).prod(axis=0, dtype=float)
    summed &= (combinations <= _MOST_COMBINATIONS) | (summed.sum(axis=0) == 1)
    for j in np.flatnonzero(summed.any(axis=1)):
        copies = np.where(summed[j, owners], sizes[j], 1)
        rows = np.repeat(np.arange(len(owners)), copies)
        known, owners = known.at(..., rows), owners[rows]
        codes = np.arange(len(rows)) - (np.cumsum(copies) - copies)[rows]
        for ends in known:
            np.copyto(ends[j], codes, where=summed[j, owners])
    return known, owners


def as_box(density: Density, low: Floats, high: Floats) -> tuple[Evidence, Bools]:
    """Corners (n_boxes, n_columns) as evidence, and which boxes are not empty.

    A periodic side runs upward from `low` to `high`, across the seam if need be.
    """
    given, domain = density.domain, density.warp.domain
    low, high = low.copy(), high.copy()
    whole = (low <= domain.low) & (high >= domain.high)
    for j in np.flatnonzero(domain.periodic):
        period = given.high[j] - given.low[j]
        start = np.where(np.isinf(low[:, j]), given.low[j], low[:, j])
        length = np.where(np.isinf(high[:, j]), given.high[j], high[:, j]) - start
        open_ended = np.isinf(low[:, j]) | np.isinf(high[:, j])
        laps = (length < 0) | (open_ended & (length > period))
        length = np.minimum(np.where(laps, length % period, length), period)
        low[:, j] = domain.low[j] + (start - domain.low[j]) % period
        high[:, j], whole[:, j] = low[:, j] + length, length == period
    low = np.maximum(low, domain.low)
    high = np.minimum(high, np.where(domain.periodic, np.inf, domain.high))
    # A side of no length holds probability only where a value does.
    points = low == high
    high = np.where(points & density.warp.declared, np.nextafter(high, np.inf), high)
    filled = np.asarray((low < high).all(axis=1))
    return Evidence(*(np.where(whole, np.nan, ends).T for ends in (low, high))), filled


def cut_at_seams(density: Density, boxes: Evidence) -> tuple[Evidence, Ints]:
    """A column with atoms does not wrap on its latent axis, so a box across its seam
    becomes two. Returns the pieces, and the box that each came from."""
    domain, owners = density.warp.domain, np.arange(boxes.low.shape[1])
    for j in np.flatnonzero(domain.periodic & ~density.warp.continuous):
        across = np.flatnonzero(boxes.high[j] >= domain.high[j])
        size, rows = len(owners), np.append(np.arange(len(owners)), across)
        boxes, owners = boxes.at(..., rows), owners[rows]
        start, period = domain.low[j], domain.high[j] - domain.low[j]
        end = np.maximum(boxes.high[j, size:] - period, np.nextafter(start, np.inf))
        boxes.low[j, size:], boxes.high[j, size:] = start, end
        boxes.high[j, across] = domain.high[j]
    return boxes, owners
