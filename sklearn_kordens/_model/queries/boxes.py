"""Boxes as evidence, and their probabilities."""

import numpy as np

from ..._runtime.arrays import Bools, Floats, Ints
from ..density import Density
from ..mixture.sampling import Evidence
from .integrals import log_integrals


def box_probabilities(
    density: Density, low: Floats, high: Floats, n_jobs: int | None
) -> Floats:
    """Compute the probability of each box, given corners (n_boxes, n_columns)."""
    boxes, non_empty = as_box(density, low, high)
    pieces, owners = split_at_cut_points(density, boxes.at(..., non_empty))
    masses = np.exp(log_integrals(density, pieces, n_jobs))
    owners = np.flatnonzero(non_empty)[owners]
    probabilities = np.bincount(owners, weights=masses, minlength=len(low))
    return np.minimum(probabilities, 1.0)


def as_box(density: Density, low: Floats, high: Floats) -> tuple[Evidence, Bools]:
    """Convert corners (n_boxes, n_columns) to evidence and a mask of non-empty boxes.

    A periodic side runs upward from `low` to `high`, across the cut point if need be.
    """
    user_domain = density.domain
    domain = density.warp.domain
    low, high = low.copy(), high.copy()
    whole = (low <= domain.low) & (high >= domain.high)
    for j in np.flatnonzero(domain.periodic):
        period = user_domain.high[j] - user_domain.low[j]
        start, length = _arc(
            low[:, j], high[:, j], user_domain.low[j], user_domain.high[j]
        )
        low[:, j] = domain.low[j] + (start - domain.low[j]) % period
        high[:, j] = low[:, j] + length
        whole[:, j] = length == period
    low = np.maximum(low, domain.low)
    high = np.minimum(high, np.where(domain.periodic, np.inf, domain.high))
    # A side of length 0 has probability only in a column of labels or declared atoms.
    points = low == high
    high = np.where(points & density.warp.declared, np.nextafter(high, np.inf), high)
    non_empty = np.asarray((low < high).all(axis=1))
    low, high = np.where(whole, np.nan, low), np.where(whole, np.nan, high)
    return Evidence(low.T, high.T), non_empty


def _arc(low: Floats, high: Floats, first: float, last: float) -> tuple[Floats, Floats]:
    """The start and the length of each arc from `low` upward to `high`.

    The period runs from `first` to `last`, and an infinite end stands for one of them.
    """
    period = last - first
    start = np.where(np.isinf(low), first, low)
    length = np.where(np.isinf(high), last, high) - start
    open_ended = np.isinf(low) | np.isinf(high)
    wraps = (length < 0) | (open_ended & (length > period))
    length = np.minimum(np.where(wraps, length % period, length), period)
    # An open end stops short of the cut point, where the first atom may lie.
    length[np.isinf(high) & (length < period)] *= 1 - 1e-12
    return start, length


def split_at_cut_points(density: Density, boxes: Evidence) -> tuple[Evidence, Ints]:
    """Cut in two each box that crosses the cut point of a periodic column with atoms.

    Such a column does not wrap on its latent axis. Returns the pieces, and the index of
    the box that each came from.
    """
    domain = density.warp.domain
    owners = np.arange(boxes.low.shape[1])
    for j in np.flatnonzero(domain.periodic & ~density.warp.continuous):
        across = np.flatnonzero(boxes.high[j] >= domain.high[j])
        # Each such box is copied to the end, where it becomes the piece past the cut.
        size = len(owners)
        rows = np.append(np.arange(size), across)
        boxes = boxes.at(..., rows)
        owners = owners[rows]
        start = domain.low[j]
        period = domain.high[j] - domain.low[j]
        end = np.maximum(boxes.high[j, size:] - period, np.nextafter(start, np.inf))
        boxes.low[j, size:] = start
        boxes.high[j, size:] = end
        boxes.high[j, across] = domain.high[j]
    return boxes, owners
