"""Fit a column's marginal transforms: a linear one, and one from a penalised spline."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._io.domain import constant_width
from ..._model.marginals.spline import UNIFORM_LENGTH, Spline
from ..._runtime.arrays import Floats
from ..._utils.normal import log_normal_density
from ..._utils.weights import min_improvement
from .normal_scores import to_normal, to_uniform
from .p_spline import fit_p_spline
from .sorted_column import SortedColumn

#: The penalty for a parameter, in nats: AIC's 1, and some more since the rows have also
#: chosen the axis and the smoothness.
PARAMETER_PENALTY = 1.5
#: Fewer effective rows than this cannot tell a shape from chance, and get only a linear
#: transform.
_MIN_SHAPE_ROWS = 20
#: The spline reaches past the last row by the distance from there to the quartile, so
#: that the density can die away. That is kept between these fractions of the range.
_MARGINS = (0.01, 0.25)


class SplineFit(NamedTuple):
    """A fitted transform, and its score."""

    spline: Spline
    is_uniform: bool  # whether the latent distribution is uniform, or else normal
    score: float  # the mean log density, less the penalty of the corrected AIC
    penalty: float = 0.0  # the plain AIC's, in nats a row


class SplineChoice(NamedTuple):
    """A column's transforms, for three uses."""

    linear: SplineFit
    joint: SplineFit  # beside other columns: the spline, only if it is clearly better
    best: SplineFit  # for the column by itself


class _Axis(NamedTuple):
    """The first step of a transform: s = (x − centre) / width, or the asinh of that."""

    centre: float
    width: float
    asinh: bool

    def forward(self, x: Floats) -> Floats:
        """s at each x."""
        s = (x - self.centre) / self.width
        return np.arcsinh(s) if self.asinh else s

    def mean_log_slope(self, column: SortedColumn) -> float:
        """The mean of log ds/dx over the rows."""
        offsets = (column.values - self.centre) * self.asinh
        return -float(column.weights @ np.log(np.hypot(self.width, offsets)))


def choose_splines(
    column: SortedColumn, periodic: bool = False, may_be_uniform: bool = True
) -> SplineChoice:
    """Fit a column's transforms."""
    span = column.high - column.low
    minimum = column.values[0]
    if not periodic and minimum == column.values[-1]:
        reach = 3 * constant_width(minimum, span)
        spline = Spline.straight(minimum - reach, minimum + reach, 6)
        constant = SplineFit(spline, is_uniform=False, score=0)
        return SplineChoice(constant, constant, constant)

    # The simplest fit is the uniform one, if there is one. Any other must beat it by
    # BIC's penalty for one parameter, log(n) / 2n, and by the minimum improvement.
    axes = [_Axis(column.low, span, False)] if periodic else _axes(column)
    linear_fits = [] if periodic else _linear_fits(column, axes[0])
    if np.isfinite(span) and may_be_uniform:
        spline = Spline.straight(column.low, column.high, UNIFORM_LENGTH)
        spline = replace(spline, clock=column.clock)
        linear_fits.insert(0, SplineFit(spline, is_uniform=True, score=-np.log(span)))
    simplest = linear_fits[0]
    bic_penalty = np.log(column.n_rows) / 2 / column.n_rows
    min_score = simplest.score + max(bic_penalty, min_improvement(column.n_rows))
    linear = _best(linear_fits)
    if linear.score <= min_score:
        linear = simplest
    if column.n_rows < _MIN_SHAPE_ROWS and not periodic:
        return SplineChoice(linear, linear, linear)

    curved = _best(_fit_curved(column, axis, periodic) for axis in axes)
    if curved.score > min_score:
        return SplineChoice(linear, _without_margins(curved, column), curved)
    # A weak shape on a uniform density is better left to the linear estimate.
    return SplineChoice(linear, simplest, simplest if simplest.is_uniform else curved)


def normal_fits(column: SortedColumn) -> tuple[SplineFit, SplineFit]:
    """The linear map to a normal distribution; and an asinh for skew or heavy tails, if
    that is better, or else the linear map again."""
    fits = [_linear_fits(column, axis)[0] for axis in _axes(column)]
    return fits[0], _best(fits)


def _best(fits: Iterable[SplineFit]) -> SplineFit:
    """The fit with the highest score, or the first of those within rounding of it."""
    fits = list(fits)
    top = max(fit.score for fit in fits)
    return next(fit for fit in fits if fit.score >= top - 1e-9)


def _axes(column: SortedColumn) -> list[_Axis]:
    """The axes on which to fit a spline: a linear one, and the asinh for heavy tails or
    for skew that brings the rows closest to normal, if any brings them closer."""
    minimum, maximum = column.values[[0, -1]]
    first, lower, upper, last = column.quantiles([0.05, 0.25, 0.75, 0.95])
    middle = column.quantiles([0.45, 0.55]).mean()
    width = max(upper - lower, 1e-3 * (last - first)) or maximum - minimum
    linear = _Axis(middle, width, False)
    options = [linear, _Axis(middle, width, True), _Axis(middle, width / 4, True)]
    for end, near, quartile in (minimum, first, lower), (maximum, last, upper):
        sharp = max(abs(near - end), width / 1000)
        gentle = max(abs(quartile - end), width / 4)
        options.append(_Axis(end + (end - near) / 4, sharp / 4, True))
        options.append(_Axis(end + (end - quartile), gentle, True))

    def normal_likelihood(axis: _Axis) -> float:
        s = axis.forward(column.values)
        variance = float(column.weights @ (s - column.weights @ s) ** 2)
        return round(axis.mean_log_slope(column) - np.log(variance) / 2, 9)

    return list(dict.fromkeys([linear, max(options, key=normal_likelihood)]))


def _linear_fits(column: SortedColumn, axis: _Axis) -> list[SplineFit]:
    """The maximum likelihood maps of an axis to a normal distribution, and to a
    half-normal one if the column has just one bound."""
    s = axis.forward(column.values)
    bounds = axis.forward(np.array([column.low, column.high]))
    is_bound = np.isfinite(bounds)

    def fit(origin: float, knots: Floats, is_half: bool) -> SplineFit:
        slope = float(column.weights @ (s - origin) ** 2) ** -0.5
        values = slope * (knots - origin)
        log_tails = (not axis.asinh,) * 2
        spline = Spline(
            *axis, knots, values, np.full(2, slope), log_tails, column.clock
        )
        mean_log = float(column.weights @ log_normal_density(slope * (s - origin)))
        mean_log += np.log((1 + is_half) * slope) + axis.mean_log_slope(column)
        n_parameters = 2 - is_half + 2 * axis.asinh
        return _scored(spline, False, mean_log, n_parameters, column.n_rows)

    fits = [fit(float(column.weights @ s), s[[0, -1]], is_half=False)]
    if is_bound.sum() == 1:
        knots = np.where(is_bound, bounds, s[[0, -1]])
        fits.append(fit(bounds[is_bound].item(), knots, is_half=True))
    return fits


def _fit_curved(column: SortedColumn, axis: _Axis, periodic: bool) -> SplineFit:
    """Fit a penalised spline on one axis, and turn its density into a transform."""
    bounds = np.array([column.low, column.high])
    extremes = column.values[[0, -1]]
    ends = bounds if periodic else np.clip(extremes + _margins(column), *bounds)
    low, high = axis.forward(ends)
    s = axis.forward(column.values)
    on_axis = column._replace(values=s, low=low, high=high)
    is_open = ends != bounds
    density = fit_p_spline(on_axis, is_open, periodic)
    if periodic:
        knots, (values, slopes) = to_uniform(density)
    else:
        tail_lengths = np.abs([low, high] - s[[0, -1]]) * is_open
        knots, (values, slopes) = to_normal(density, tail_lengths, column.n_rows)
    # An asinh that runs outwards is a logarithm already.
    log_tails = bool(not axis.asinh or low > 0), bool(not axis.asinh or high < 0)
    spline = Spline(*axis, knots, values, slopes, log_tails, column.clock).as_cubic()
    mean_log = column.weights @ density.log_pdf(s) + axis.mean_log_slope(column)
    n_parameters = density.edf + 2 * axis.asinh  # an asinh has a centre and a width
    return _scored(spline, periodic, mean_log, n_parameters, column.n_rows)


def _margins(column: SortedColumn) -> Floats:
    """The signed distances from the extreme rows to the ends of the spline."""
    extremes = column.values[[0, -1]]
    to_quartiles = np.abs(extremes - column.quantiles([0.25, 0.75]))
    return np.clip(to_quartiles, *np.multiply(_MARGINS, np.ptp(extremes))) * [-1, 1]


def _without_margins(fit: SplineFit, column: SortedColumn) -> SplineFit:
    """The transform cut off at the extreme rows, on each side that reaches no bound.

    In a mixture its tails then start there, and keep a straight relation straight.
    """
    spline = fit.spline
    axis = _Axis(spline.centre, spline.width, spline.asinh)
    low, high = axis.forward(np.array([column.low, column.high]))
    least, greatest = axis.forward(column.values[[0, -1]])
    knots = spline.knots
    first = knots.searchsorted(least, "right") - 1 if knots[0] > low else 0
    last = knots.searchsorted(greatest) if knots[-1] < high else len(knots) - 1
    return fit._replace(spline=spline.between(int(first), int(last)))


def _scored(
    spline: Spline,
    is_uniform: bool,
    mean_log_density: float,
    n_parameters: float,
    n_rows: float,
) -> SplineFit:
    """A fit with its score. AIC's penalty for k parameters is k / n nats a row."""
    penalty = n_parameters / n_rows
    correction = small_sample_factor(n_parameters, n_rows)
    score = mean_log_density - PARAMETER_PENALTY * penalty * correction
    return SplineFit(spline, is_uniform, score, penalty)


def small_sample_factor(n_parameters: float, n_rows: float) -> float:
    """n / (n − k − 1), which turns AIC's penalty for k parameters into that of the
    corrected AIC (Hurvich and Tsai 1989)."""
    return n_rows / max(n_rows - n_parameters - 1, 1)
