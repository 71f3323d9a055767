"""Quantiles and thresholds from weighted Sobol' points, and conditional medians."""

import numpy as np
from scipy.special import logsumexp, softmax

from .._cube.quadrature import sobol_points
from .._reference.mixture.sampling import Evidence
from .._runtime.arrays import Floats
from .._utils.weights import weighted_quantile
from .density import Density
from .distribution import Distribution
from .given_rest import summarize_gaps
from .integrals import as_box, cut_at_seams

#: The Sobol' points behind a quantile or a threshold. A power of two is balanced.
_N_POINTS = 2**15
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
    filled = known.low.T.copy()
    for rows, j, found in summarize_gaps(density, known, Distribution.median, n_jobs):
        filled[rows, j] = found
    return filled
