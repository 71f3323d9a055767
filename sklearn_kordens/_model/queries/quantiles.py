"""Quantiles, means and medians of free columns, and thresholds of the log density."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._runtime.arrays import Bools, Floats
from ..._utils.quadrature import sobol_points
from ..._utils.weights import weighted_quantile
from ..density import Density
from ..mixture.sampling import Evidence
from .boxes import as_box, split_at_cut_points
from .distribution import ColumnAxis, Distribution
from .integrals import Resolution, WeightedDraws, for_each_sample

#: The draws behind a row's quantiles.
_FOR_QUANTILES = Resolution(n_points=2**14, rtol=1e-3)
#: The draws behind its mean, which is then right to about a hundredth of its standard
#: deviation. That adds 1e-4 to the variance of a prediction's error.
_FOR_MEANS = Resolution(n_points=2**10, rtol=0.01)
#: The draws behind a filled gap. Its median is then right to a few hundredths of its
#: standard deviation, which hardly adds to its error.
_FOR_MEDIANS = Resolution(n_points=2**10, rtol=0.03)
#: The draws behind a threshold.
_POINTS_PER_THRESHOLD = 2**15
#: A tail with less than this probability holds too few draws for its quantiles, and so
#: gets draws of its own.
_MIN_TAIL = 2**-8
#: The probability of the tail to which those draws are confined.
_REDRAWN_TAIL = 4 * _MIN_TAIL


class _Part(NamedTuple):
    """What the draws from a part of each row's distribution tell."""

    quantiles: Floats  # (n_rows, n_levels)
    lower_edges: Floats  # (n_rows,): where the part's own lower tail ends
    upper_edges: Floats  # (n_rows,): where its upper tail starts
    log_totals: Floats  # (n_rows,): its log integrals

    def edges(self, upper: bool) -> Floats:
        """The inner end of each row's upper tail, or else of its lower one."""
        return self.upper_edges if upper else self.lower_edges


def quantiles(
    density: Density, known: Evidence, j: int, levels: Floats, n_jobs: int | None
) -> Floats:
    """Compute the quantiles of column j in each row: (n_rows, n_levels).

    The levels 0 and 1 give its bounds, and an angle counts from the low one. Extreme
    quantiles come from new draws, confined to ever smaller tails.
    """
    axis = ColumnAxis.of(density, j)
    whole = _in_part(density, known, axis, levels, log_wholes=None, n_jobs=n_jobs)
    values = whole.quantiles.copy()
    for upper in False, True:
        _refine_tail(values, density, known, axis, levels, whole, upper, n_jobs)
    values[:, levels == 0] = axis.domain.low
    values[:, levels == 1] = axis.domain.high
    # Quantiles from different sets of draws must not cross.
    values[:, np.argsort(levels)] = np.sort(values, axis=1)
    return values


def _refine_tail(
    values: Floats,
    density: Density,
    known: Evidence,
    axis: ColumnAxis,
    levels: Floats,
    whole: _Part,
    upper: bool,
    n_jobs: int | None,
) -> None:
    """Overwrite the extreme quantiles in `values`, on the `upper` or the lower side.

    Each round draws from the tail of the last round's part, for the rows in which some
    level still lies too far out.
    """
    tails = np.minimum(levels, 1 - levels)
    wanted = (tails > 0) & ((levels > 0.5) == upper)
    rows = np.arange(len(values))
    edges = whole.edges(upper)
    masses = np.ones(len(rows))  # of the last part
    while True:
        waiting = wanted & (tails < _MIN_TAIL * masses[:, None])
        if not waiting.any():
            return
        boxes, usable = _tail_boxes(density, axis.column, edges, upper)
        kept = usable & waiting.any(axis=1)
        rows = rows[kept]
        tail = _confined(known.at(..., rows), boxes.at(..., kept))
        log_wholes = whole.log_totals[rows]
        part = _in_part(density, tail, axis, levels, log_wholes, n_jobs)
        is_better = waiting[kept] & np.isfinite(part.log_totals)[:, None]
        values[rows] = np.where(is_better, part.quantiles, values[rows])
        new_masses = np.exp(part.log_totals - log_wholes)
        # A tail that has not shrunk is a point mass.
        masses = np.where(new_masses < masses[kept] / 2, new_masses, 0)
        edges = part.edges(upper)


def _tail_boxes(
    density: Density, j: int, edges: Floats, upper: bool
) -> tuple[Evidence, Bools]:
    """The boxes in which column j lies beyond each edge, and a mask of usable ones."""
    shape = len(edges), len(density.domain.low)
    low, high = np.full(shape, -np.inf), np.full(shape, np.inf)
    if upper:
        low[:, j] = edges
    else:
        high[:, j] = edges
    boxes, non_empty = as_box(density, low, high)
    # A tail must be non-empty, and not be split in two by a cut point.
    _, owners = split_at_cut_points(density, boxes)
    return boxes, non_empty & (np.bincount(owners) == 1)


def _confined(known: Evidence, boxes: Evidence) -> Evidence:
    """The evidence that keeps the given values, and confines the others to boxes."""
    low = np.where(known.given, known.low, boxes.low)
    high = np.where(known.given, known.low, boxes.high)
    return Evidence(low, high)


def _in_part(
    density: Density,
    known: Evidence,
    axis: ColumnAxis,
    levels: Floats,
    log_wholes: Floats | None,
    n_jobs: int | None,
) -> _Part:
    """Draw from the part of each row's distribution that `known` confines it to.

    The part is one tail of the whole distribution, whose log integrals are
    `log_wholes`; or, if that is None, the whole itself. A tail probability t of the
    whole is t · ∫whole / ∫part within the part.
    """
    n_rows = known.low.shape[1]
    tails = np.minimum(levels, 1 - levels)
    # The edges of the part's lower and upper tail are found as two more quantiles.
    is_upper = np.append(levels > 0.5, [False, True])
    values = np.empty((n_rows, len(is_upper)))
    log_totals = np.empty(n_rows)

    def use(sample: WeightedDraws) -> None:
        rows = sample.rows
        log_totals[rows] = sample.log_totals
        wholes = sample.log_totals if log_wholes is None else log_wholes[rows]
        ratios = np.exp(np.minimum(wholes - sample.log_totals, 700))  # kept finite
        edge_tails = np.full((len(rows), 2), _REDRAWN_TAIL)
        part_tails = np.column_stack([tails * ratios[:, None], edge_tails])
        part_levels = np.where(is_upper, 1 - part_tails, part_tails)
        values[rows] = Distribution.of(axis, sample).quantiles(part_levels)

    for_each_sample(density, known, _FOR_QUANTILES, use, n_jobs)
    lower_edges, upper_edges = values[:, len(levels) :].T
    return _Part(values[:, : len(levels)], lower_edges, upper_edges, log_totals)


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
            rows = sample.rows[sample.dims[axis.column] >= 0]
            if len(rows):
                filled[rows, axis.column] = Distribution.of(axis, sample).median()

    for_each_sample(density, known, _FOR_MEDIANS, use, n_jobs)
    return filled


def score_threshold(density: Density, masses: Floats, n_jobs: int | None) -> Floats:
    """Compute the (1 − mass) quantiles of log f(X) under f (Hyndman 1996)."""
    uniforms = sobol_points(density.warp.n_uniforms, _POINTS_PER_THRESHOLD)
    X = density.warp.sample(uniforms.T)
    weights = softmax(density.log_ratio(X, n_jobs))
    thresholds = -weighted_quantile(-density.log_complete(X, n_jobs), weights, masses)
    return np.where(masses == 1, -np.inf, thresholds)
