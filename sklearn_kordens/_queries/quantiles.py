"""Quantiles, thresholds and conditional medians, from weighted Sobol' points."""

import numpy as np
from scipy.special import logsumexp, softmax

from .._cube.quadrature import sobol_points
from .._reference.mixture.sampling import Evidence
from .._runtime.arrays import Floats, Ints
from .._runtime.threads import in_threads
from .._utils.weights import weighted_quantile
from .density import Density
from .integrals import alike, as_box, cut_at_seams

#: The Sobol' points behind a quantile or a threshold. A power of two is balanced.
_N_POINTS = 2**15
#: The Sobol' points behind the medians of one row. They are few because every row needs
#: its own, and a mode or a circular median compares all their pairs.
_POINTS_PER_ROW = 2**8
#: A tail with less than this fraction of the weight holds too few points (about 512)
#: for its quantiles, and so is drawn again with points of its own.
_MIN_TAIL_FRACTION = 2**-6


def quantile(
    density: Density, probabilities: Floats, j: int, known: Evidence, n_jobs: int | None
) -> Floats:
    """Compute the quantiles of column j at `probabilities`, given one row of evidence.

    Extreme quantiles come from new points confined to ever smaller tails. An angle
    counts from its low bound.
    """
    found = np.where(probabilities > 0.5, density.domain.high[j], density.domain.low[j])
    values, log_weights = _weighted_column(density, j, known, n_jobs)
    for sign, tails in (1, probabilities), (-1, 1 - probabilities):
        own, logs = sign * values, log_weights - logsumexp(log_weights)
        waiting = (tails > 0) & ((probabilities > 0.5) == (sign < 0))
        while waiting.any():
            mass, weights = np.exp(logsumexp(logs)), softmax(logs)
            found[waiting] = sign * weighted_quantile(
                own, weights, tails[waiting] / mass
            )
            edge = weighted_quantile(own, weights, np.array(2 * _MIN_TAIL_FRACTION))
            waiting &= tails < _MIN_TAIL_FRACTION * mass
            if not waiting.any() or weights[own <= edge].sum() > 0.5:  # an atom
                break
            low, high = np.full((2, 1, len(known.low)), [[[-np.inf]], [[np.inf]]])
            (high if sign > 0 else low)[0, j] = sign * edge
            box, filled = as_box(density, low, high)
            if not filled.all() or len(cut_at_seams(density, box)[1]) > 1:
                break
            both = Evidence(*(np.where(known.given, known.low, ends) for ends in box))
            own, logs = _weighted_column(density, j, both, n_jobs)
            own, logs = sign * own, logs - logsumexp(log_weights)
            waiting &= np.isfinite(logs).any()
    return found


def _weighted_column(
    density: Density, j: int, known: Evidence, n_jobs: int | None
) -> tuple[Floats, Floats]:
    """Return column j of Sobol' draws given the evidence, and their log weights."""
    uniforms = sobol_points(density.warp.n_uniforms, _N_POINTS).T
    X, log_weights = density.warp.condition(known).draw(
        np.zeros(_N_POINTS, np.int64), uniforms
    )
    return density.domain.wrap(X)[:, j], log_weights + density.log_ratio(X, n_jobs)


def score_threshold(density: Density, masses: Floats, n_jobs: int | None) -> Floats:
    """Compute the (1 − mass) quantiles of log f(X) under f (Hyndman 1996)."""
    X = density.warp.sample(sobol_points(density.warp.n_uniforms, _N_POINTS).T)
    weights = softmax(density.log_ratio(X, n_jobs))
    found = -weighted_quantile(-density.log_complete(X, n_jobs), weights, masses)
    return np.where(masses == 1, -np.inf, found)


def medians(density: Density, known: Evidence, n_jobs: int | None) -> Floats:
    """Return the rows with each free value at its conditional median.

    The shape is (n_rows, n_columns). A label gets its mode, and an angle the point with
    the least mean distance.
    """
    warp, domain = density.warp, density.domain
    points = sobol_points(warp.n_uniforms, _POINTS_PER_ROW).T

    def block(some: Ints) -> Floats:
        own, rows = (
            known.at(..., some),
            np.repeat(np.arange(len(some)), _POINTS_PER_ROW),
        )
        X, log_weights = warp.condition(own, roughly=True).draw(
            rows, np.tile(points, len(some))
        )
        weights = softmax(
            (log_weights + density.log_ratio(X)).reshape(len(some), -1), 1
        )
        X = domain.wrap(X).reshape(len(some), _POINTS_PER_ROW, -1)
        filled = own.low.T.copy()
        for j in np.flatnonzero(own.free.any(axis=1)):
            x, own_weights = X[own.free[j], :, j], weights[own.free[j]]
            if warp.is_label[j]:
                losses = _mean_losses(x, own_weights, np.inf)
            elif domain.periodic[j]:
                losses = _mean_losses(x, own_weights, domain.high[j] - domain.low[j])
            else:
                order = np.argsort(x, axis=1)
                x, own_weights = (
                    np.take_along_axis(a, order, 1) for a in (x, own_weights)
                )
                losses = np.where(np.cumsum(own_weights, axis=1) < 0.5, 1.0, 0.0)
            filled[own.free[j], j] = x[np.arange(len(x)), losses.argmin(axis=1)]
        return filled

    parts, filled = alike(density, known, roughly=True), np.empty(known.low.shape[::-1])
    found = in_threads(block, parts, n_jobs)
    for some, rows in zip(parts, found, strict=True):
        filled[some] = rows
    return filled


def _mean_losses(x: Floats, weights: Floats, period: float) -> Floats:
    """Compute each point's weighted mean distance to the points in its row of x.

    The distance runs around a circle of length `period`. An infinite period stands for
    labels, whose distance is 0 if they are equal and else 1.
    """
    losses = np.empty_like(x)
    for loss, values, row_weights in zip(losses, x, weights, strict=True):
        gaps = np.abs(values[:, None] - values)
        loss[:] = (
            gaps > 0 if np.isinf(period) else np.minimum(gaps, period - gaps)
        ) @ row_weights
    return losses
