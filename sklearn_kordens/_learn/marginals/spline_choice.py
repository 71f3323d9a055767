"""Choose a column's marginal transform, by penalised likelihood."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._io.domain import constant_width
from ..._model.marginals.spline import UNIFORM_LENGTH, Spline, TimeChange
from ..._runtime.arrays import Floats
from ..._utils.weights import min_improvement
from .spline_fit import SortedColumn, SplineFit, Standardization, Target, fit_spline

#: The numbers of spline pieces to try. They grow about geometrically, so that few fits
#: cover a wide range.
_PIECES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
#: The search ends after this many numbers of pieces in a row have not improved the
#: score. A narrow feature may show no gain until the pieces are several times finer.
_PATIENCE = 4
#: An asinh replaces a linear transform if it gains this many nats a row, which means
#: strong skew or tails. It must gain 2/n more, for being the best of several.
_MIN_ASINH_GAIN = 0.15
#: Fewer effective rows than this cannot tell a shape from chance, so a normal or
#: half-bounded target gets only a linear transform.
_MIN_SHAPE_ROWS = 20
#: Rows are merged to one for each step of this size in their normal score. About 1,000
#: remain, and the tails keep their detail.
_THINNING_STEP = 1 / 160
#: The most weight, in rows, that is trimmed from each end of a column. It is far below
#: 1, so a row of ordinary weight is never lost.
_MAX_TRIMMED_WEIGHT = 0.01


def summarize(
    values: Floats,
    weights: Floats,
    low: float,
    high: float,
    clock: TimeChange | None = None,
) -> SortedColumn:
    """Sort and thin a column's values, whose weights add to their effective number.
    Datetimes and their bounds first go through their `clock`."""
    if clock is not None:
        values, _ = clock.forward(values)
        ends = np.array([low, high])
        is_bound = np.isfinite(ends)
        ends[is_bound], _ = clock.forward(ends[is_bound])
        low, high = ends
    order = np.argsort(values)
    values = values[order]
    normalized_weights = weights[order] / weights.sum()
    # A row of next to no weight must not set the range.
    trimmed = _MAX_TRIMMED_WEIGHT / max(weights.sum(), 1)
    from_below = np.cumsum(normalized_weights)
    from_above = np.cumsum(normalized_weights[::-1])[::-1]
    kept = (from_below > trimmed) & (from_above > trimmed)
    values = values[kept]
    normalized_weights = normalized_weights[kept] / normalized_weights[kept].sum()
    probabilities = np.clip(
        np.cumsum(normalized_weights) - normalized_weights / 2, 1e-12, 1 - 1e-12
    )
    group = np.floor(ndtri(probabilities) / _THINNING_STEP + 0.3)
    starts = np.flatnonzero(np.diff(group, prepend=-np.inf))
    middles = (starts + np.append(starts[1:], len(values)) - 1) // 2
    n_rows = max(weights.sum(), 1.0)
    merged = np.add.reduceat(normalized_weights, starts)
    return SortedColumn(values[middles], merged, n_rows, low, high, clock=clock)


class SplineChoice(NamedTuple):
    """A column's best linear transform, and its best of any kind."""

    linear: SplineFit
    best: SplineFit


def choose_splines(
    column: SortedColumn, periodic: bool = False, may_be_uniform: bool = True
) -> SplineChoice:
    """Fit a column's transforms towards each distribution that its bounds allow."""
    span = column.high - column.low
    minimum = column.values[0]
    if not periodic and minimum == column.values[-1]:
        reach = 3 * constant_width(minimum, span)
        spline = Spline.straight(minimum - reach, minimum + reach, 6)
        constant = SplineFit(spline, "normal", 0)
        return SplineChoice(constant, constant)

    linear_fits = []
    simple_fits = []  # linear, or asinh if the column is strongly skewed
    spline_fits = []
    if np.isfinite(span) and may_be_uniform:
        spline = Spline.straight(column.low, column.high, UNIFORM_LENGTH)
        spline = replace(spline, clock=column.clock)
        uniform = SplineFit(spline, "circle" if periodic else "uniform", -np.log(span))
        linear_fits.append(uniform)
        simple_fits.append(uniform)
        spline_fits.append(_add_pieces(column, uniform))
    targets: list[Target] = [] if periodic else ["normal"]
    if np.isfinite(column.low) != np.isfinite(column.high):
        targets.append("above" if np.isfinite(column.low) else "below")
    has_shape = column.n_rows >= _MIN_SHAPE_ROWS
    for target in targets:
        linear, *asinh_fits = (
            fit_spline(column, target, first_step, 0)
            for first_step in _standardizations(column)
        )
        asinh = _best(asinh_fits) if has_shape else linear
        linear_fits.append(linear)
        is_skewed = asinh.score > linear.score + _MIN_ASINH_GAIN + 2 / column.n_rows
        simple_fits.append(asinh if is_skewed else linear)
        for start in [asinh] if is_skewed else [linear, asinh]:
            spline_fits.append(_add_pieces(column, start) if has_shape else start)

    # The baseline is the first simple fit: the uniform one, if there is one. Any other
    # must beat it by BIC's penalty for one parameter, log(n) / 2n, and by the minimum
    # improvement, since a weaker shape is better left to the linear estimate.
    baseline = simple_fits[0]
    bic_penalty = np.log(column.n_rows) / 2 / column.n_rows
    min_score = baseline.score + max(bic_penalty, min_improvement(column.n_rows))
    linear = _best(linear_fits)
    if linear.score <= min_score and not baseline.spline.asinh:
        linear = baseline
    best = _best(spline_fits)
    return SplineChoice(linear, best if best.score > min_score else baseline)


def _best(fits: Iterable[SplineFit]) -> SplineFit:
    """The fit with the highest score, or the first of those within rounding of it."""
    fits = list(fits)
    top = max(fit.score for fit in fits)
    return next(fit for fit in fits if fit.score >= top - 1e-9)


def _standardizations(column: SortedColumn) -> list[Standardization]:
    """The first steps to try: a linear one, then asinh maps for heavy tails and for
    skew to each side."""
    minimum, maximum = column.values[[0, -1]]
    probabilities = [0.05, 0.25, 0.75, 0.95]
    first, lower, upper, last = np.interp(
        probabilities, column.probabilities, column.values
    )
    middle = np.interp([0.45, 0.55], column.probabilities, column.values).mean()
    width = max(upper - lower, 1e-3 * (last - first)) or maximum - minimum
    options = [(middle, width, False), (middle, width, True), (middle, width / 4, True)]
    for end, near, quartile in (minimum, first, lower), (maximum, last, upper):
        sharp = max(abs(near - end), width / 1000)
        gentle = max(abs(quartile - end), width / 4)
        options.append((end + (end - near) / 4, sharp / 4, True))
        options.append((end + (end - quartile), gentle, True))
    return [Standardization(*fields) for fields in options]


def _add_pieces(column: SortedColumn, start: SplineFit) -> SplineFit:
    """Refit `start` with ever more pieces, and return the best fit."""
    first_step = Standardization(
        start.spline.centre, start.spline.width, start.spline.asinh
    )
    best = start
    failures = 0
    for n_pieces in _PIECES:
        if failures == _PATIENCE or n_pieces > max(np.sqrt(column.n_rows), 4):
            break
        new_best = _best([best, fit_spline(column, start.target, first_step, n_pieces)])
        failures = failures + 1 if new_best is best else 0
        best = new_best
    return best
