"""Quantiles, means and medians of free columns, and thresholds of the log density."""

import numpy as np
from scipy.special import softmax

from ..._runtime.arrays import Floats
from ..._utils.quadrature import sobol_points
from ..._utils.weights import weighted_quantile
from ..density import Density
from ..mixture.sampling import Evidence
from .boxes import as_box, split_at_cut_points
from .distribution import ColumnAxis, Distribution
from .integrals import Resolution, WeightedDraws, for_each_sample

#: The draws behind a row's quantiles.
_FOR_QUANTILES = Resolution(2**14, 1e-3)
#: The draws behind its mean, which is then right to about a hundredth of its standard
#: deviation. That adds 1e-4 to the variance of a prediction's error.
_FOR_MEANS = Resolution(2**13, 0.01)
#: The draws behind a filled gap. Its median is then right to a few hundredths of its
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
    axis = ColumnAxis.of(density, j)
    n_rows = known.low.shape[1]
    tails = np.minimum(levels, 1 - levels)
    is_upper = levels > 0.5
    first, log_wholes = _in_part(density, known, axis, levels, None, n_jobs)
    values = first[:, :-2].copy()
    for side in 0, 1:
        rows = np.arange(n_rows)
        edges = first[:, side - 2]
        masses = np.ones(n_rows)
        wanted = (tails > 0) & (is_upper == side)
        while (waiting := wanted & (tails < _MIN_TAIL * masses[:, None])).any():
            corners = np.full((2, len(rows), len(known.low)), [[[-np.inf]], [[np.inf]]])
            corners[1 - side, :, j] = edges
            box, usable = as_box(density, corners[0], corners[1])
            # A tail must be non-empty, and not be split in two by a cut point.
            usable &= np.bincount(split_at_cut_points(density, box)[1]) == 1
            kept = usable & waiting.any(axis=1)
            rows, evidence = rows[kept], known.at(..., rows[kept])
            tail = Evidence(
                *(np.where(evidence.given, evidence.low, end[:, kept]) for end in box)
            )
            refined, logs = _in_part(
                density, tail, axis, levels, log_wholes[rows], n_jobs
            )
            is_better = waiting[kept] & np.isfinite(logs)[:, None]
            values[rows] = np.where(is_better, refined[:, :-2], values[rows])
            new_masses = np.exp(logs - log_wholes[rows])
            # A tail that has not shrunk is a point mass.
            masses = np.where(new_masses < masses[kept] / 2, new_masses, 0)
            edges = refined[:, side - 2]
    values[:, levels == 0], values[:, levels == 1] = axis.domain.low, axis.domain.high
    # Quantiles from different sets of draws must not cross.
    values[:, np.argsort(levels)] = np.sort(values, axis=1)
    return values


def _in_part(
    density: Density,
    known: Evidence,
    axis: ColumnAxis,
    levels: Floats,
    log_wholes: Floats | None,
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    """Draw from the part of each row's distribution that `known` confines it to.

    The part is one tail of the whole distribution, whose log integrals are
    `log_wholes`; or, if that is None, the whole itself. A tail probability t of the
    whole is t · ∫whole / ∫part within the part.

    Returns the quantiles, with the edges of the part's own lower and upper tails as two
    more columns, and the part's log integrals.
    """
    n_rows = known.low.shape[1]
    tails = np.minimum(levels, 1 - levels)
    values = np.empty((n_rows, len(levels) + 2))
    logs = np.empty(n_rows)

    def use(sample: WeightedDraws) -> None:
        rows = sample.rows
        logs[sample.rows] = sample.log_totals
        wholes = sample.log_totals if log_wholes is None else log_wholes[rows]
        part_levels = (
            tails * np.exp(np.minimum(wholes - sample.log_totals, 700))[:, None]
        )
        part_levels = np.column_stack(
            [part_levels, np.full((len(rows), 2), 4 * _MIN_TAIL)]
        )
        part_levels = np.where(
            [*(levels > 0.5), False, True], 1 - part_levels, part_levels
        )
        values[rows] = Distribution.of(axis, sample).quantiles(part_levels)

    for_each_sample(density, known, _FOR_QUANTILES, use, n_jobs)
    return values, logs


def quantiles_about_mean(
    density: Density, known: Evidence, j: int, levels: Floats, n_jobs: int | None
) -> Floats:
    """Compute the quantiles of angle j, counted from the point opposite its mean."""
    axis = ColumnAxis.of(density, j)
    angles = np.empty((known.low.shape[1], len(levels)))

    def use(sample: WeightedDraws) -> None:
        angles[sample.rows] = Distribution.of(axis, sample).about_mean(levels)

    for_each_sample(density, known, _FOR_QUANTILES, use, n_jobs)
    return angles


def means(
    density: Density, known: Evidence, j: int, extremes: Floats, n_jobs: int | None
) -> Floats:
    """Compute the mean of column j in each row; see `Distribution.mean`."""
    axis = ColumnAxis.of(density, j)
    row_means = np.empty(known.low.shape[1])

    def use(sample: WeightedDraws) -> None:
        row_means[sample.rows] = Distribution.of(axis, sample).mean(extremes)

    for_each_sample(density, known, _FOR_MEANS, use, n_jobs)
    return row_means


def medians(density: Density, known: Evidence, n_jobs: int | None) -> Floats:
    """Return the rows with each free value at its conditional median.

    The shape is (n_rows, n_columns). A label gets its mode, and an angle the point with
    the least mean distance.
    """
    filled = known.low.T.copy()
    columns = np.flatnonzero(known.free.any(axis=1))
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
    thresholds = -weighted_quantile(-density.log_complete(X, n_jobs), weights, masses)
    return np.where(masses == 1, -np.inf, thresholds)
