"""Quantiles, means and medians of free columns, and thresholds of the log density."""

import numpy as np
from scipy.special import softmax

from .._cube.quadrature import sobol_points
from .._reference.mixture.sampling import Evidence
from .._runtime.arrays import Floats
from .._utils.weights import weighted_quantile
from .boxes import as_box, split_at_cut_points
from .density import Density
from .distribution import ColumnAxis, Distribution
from .integrals import Resolution, WeightedDraws, for_each_sample

#: The draws behind a row's quantiles.
_FOR_QUANTILES = Resolution(2**14, 1e-3)
#: Those behind its mean, which is then right to about a hundredth of its standard
#: deviation. That adds 1e-4 to the variance of a prediction's error.
_FOR_MEANS = Resolution(2**13, 0.01)
#: Those behind a filled gap. Its median is then right to a few hundredths of its
#: standard deviation, which hardly adds to its error.
_FOR_MEDIANS = Resolution(2**10, 0.03)
#: The draws behind a threshold.
_POINTS_PER_THRESHOLD = 2**15
#: A tail with less than this probability holds too few draws for its quantiles, and so
#: gets draws of its own.
_MIN_TAIL = 2**-8


def quantiles(
    density: Density, known: Evidence, j: int, levels: Floats, n_jobs: int | None
) -> Floats:
    """Compute the quantiles of column j in each row: (n_rows, n_levels).

    The levels 0 and 1 give its bounds, and an angle counts from the low one. Extreme
    quantiles come from new draws, confined to ever smaller tails.
    """
    axis, n_rows = ColumnAxis.of(density, j), known.low.shape[1]
    tails, is_upper = np.minimum(levels, 1 - levels), levels > 0.5
    first, log_wholes = _in_part(density, known, axis, levels, None, n_jobs)
    found = first[:, :-2].copy()
    for side in 0, 1:
        rows, edges, masses = np.arange(n_rows), first[:, side - 2], np.ones(n_rows)
        wanted = (tails > 0) & (is_upper == side)
        while (waiting := wanted & (tails < _MIN_TAIL * masses[:, None])).any():
            corners = np.full((2, len(rows), len(known.low)), [[[-np.inf]], [[np.inf]]])
            corners[1 - side, :, j] = edges
            box, filled = as_box(density, corners[0], corners[1])
            filled &= np.bincount(split_at_cut_points(density, box)[1]) == 1
            kept = filled & waiting.any(axis=1)
            rows, own = rows[kept], known.at(..., rows[kept])
            tail = Evidence(
                *(np.where(own.given, own.low, end[:, kept]) for end in box)
            )
            closer, logs = _in_part(
                density, tail, axis, levels, log_wholes[rows], n_jobs
            )
            is_better = waiting[kept] & np.isfinite(logs)[:, None]
            found[rows] = np.where(is_better, closer[:, :-2], found[rows])
            smaller = np.exp(logs - log_wholes[rows])
            # A tail that has not shrunk is a point mass.
            masses = np.where(smaller < masses[kept] / 2, smaller, 0)
            edges = closer[:, side - 2]
    found[:, levels == 0], found[:, levels == 1] = axis.domain.low, axis.domain.high
    # Those from different draws must not cross.
    found[:, np.argsort(levels)] = np.sort(found, axis=1)
    return found


def _in_part(
    density: Density,
    known: Evidence,
    axis: ColumnAxis,
    levels: Floats,
    log_wholes: Floats | None,
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    """Draw from the part of each row's distribution that `known` confines it to.

    That is one tail of a whole whose log integral is given, or else the whole. Returns
    the quantiles followed by the edges of the part's own two tails, and its log
    integral.
    """
    n_rows, tails = known.low.shape[1], np.minimum(levels, 1 - levels)
    found, logs = np.empty((n_rows, len(levels) + 2)), np.empty(n_rows)

    def use(sample: WeightedDraws) -> None:
        rows, logs[sample.rows] = sample.rows, sample.log_totals
        wholes = sample.log_totals if log_wholes is None else log_wholes[rows]
        own = tails * np.exp(np.minimum(wholes - sample.log_totals, 700))[:, None]
        own = np.column_stack([own, np.full((len(rows), 2), 4 * _MIN_TAIL)])
        own = np.where([*(levels > 0.5), False, True], 1 - own, own)
        found[rows] = Distribution.of(axis, sample).quantiles(own)

    for_each_sample(density, known, _FOR_QUANTILES, use, n_jobs)
    return found, logs


def quantiles_about_mean(
    density: Density, known: Evidence, j: int, levels: Floats, n_jobs: int | None
) -> Floats:
    """Compute the quantiles of angle j, counted from the point opposite its mean."""
    axis, found = ColumnAxis.of(density, j), np.empty((known.low.shape[1], len(levels)))

    def use(sample: WeightedDraws) -> None:
        found[sample.rows] = Distribution.of(axis, sample).about_mean(levels)

    for_each_sample(density, known, _FOR_QUANTILES, use, n_jobs)
    return found


def means(
    density: Density, known: Evidence, j: int, extremes: Floats, n_jobs: int | None
) -> Floats:
    """Compute the mean of column j in each row; see `Distribution.mean`."""
    axis, found = ColumnAxis.of(density, j), np.empty(known.low.shape[1])

    def use(sample: WeightedDraws) -> None:
        found[sample.rows] = Distribution.of(axis, sample).mean(extremes)

    for_each_sample(density, known, _FOR_MEANS, use, n_jobs)
    return found


def medians(density: Density, known: Evidence, n_jobs: int | None) -> Floats:
    """Return the rows with each free value at its conditional median.

    The shape is (n_rows, n_columns). A label gets its mode, and an angle the point with
    the least mean distance.
    """
    filled, columns = known.low.T.copy(), np.flatnonzero(known.free.any(axis=1))
    axes = [ColumnAxis.of(density, j) for j in columns.tolist()]

    def use(sample: WeightedDraws) -> None:
        for axis in axes:
            if len(rows := sample.rows[sample.dims[axis.column] >= 0]):
                filled[rows, axis.column] = Distribution.of(axis, sample).median()

    for_each_sample(density, known, _FOR_MEDIANS, use, n_jobs)
    return filled


def score_threshold(density: Density, masses: Floats, n_jobs: int | None) -> Floats:
    """Compute the (1 − mass) quantiles of log f(X) under f (Hyndman 1996)."""
    X = density.warp.sample(
        sobol_points(density.warp.n_uniforms, _POINTS_PER_THRESHOLD).T
    )
    weights = softmax(density.log_ratio(X, n_jobs))
    found = -weighted_quantile(-density.log_complete(X, n_jobs), weights, masses)
    return np.where(masses == 1, -np.inf, found)
