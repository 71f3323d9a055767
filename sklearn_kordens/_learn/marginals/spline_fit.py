"""One column's map by maximum likelihood, given its standardisation and size.

The map y = g(s) should make the column uniform, normal or half-normal. With g' a sum of
B-splines, the log likelihood Σ log g'(s) − Σ g(s)²/2 is concave in their coefficients,
so Newton's method finds them in a few steps.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from ..._model.marginals.spline import UNIFORM_LENGTH, Spline, TimeChange
from ..._runtime.arrays import Floats
from ..._utils.newton import maximize_log_linear

#: Uniform on a circle or an interval; normal; half-normal above or below one bound.
Target = Literal["circle", "uniform", "normal", "above", "below"]

#: The penalty for a parameter, in nats: AIC's 1, and some more for picking among many
#: fits.
PARAMETER_PENALTY = 1.5
#: Each end of a piece counts as this fraction of a row, which keeps the slope above
#: zero where there are no rows.
_PSEUDO_ROWS_PER_BREAK = 0.3
#: This fraction of the pieces is spread evenly, so that the space between clusters gets
#: some.
_EVEN_FRACTION = 0.2
#: The stored slope is linear between knots. This many in each quadratic piece hide its
#: corners.
_KNOTS_PER_PIECE = 8


class SortedColumn(NamedTuple):
    """Sorted values, weights that add to 1, their effective number, and the bounds."""

    values: Floats
    weights: Floats
    n_rows: float
    low: float
    high: float
    # The factor on the penalty of the 1st, 2nd, … parameter; the last holds for any
    # more. It differs from 1 only with groups, which share little fine detail.
    penalty_factors: Floats = np.ones(1)
    clock: TimeChange | None = None  # through which the values and bounds have gone

    @property
    def probabilities(self) -> Floats:
        """The empirical CDF at each value, at the middle of its jump."""
        return np.cumsum(self.weights) - self.weights / 2


class Standardization(NamedTuple):
    """The first step of a map: s = (x − centre) / width, or the asinh of that."""

    centre: float
    width: float
    asinh: bool


class SplineFit(NamedTuple):
    """A fitted map, the distribution that it aims for, and its penalised score."""

    spline: Spline
    target: Target
    score: float  # the mean log density, less the penalty and its correction
    penalty: float = 0.0  # of the parameters, in nats a row


def fit_spline(
    column: SortedColumn, target: Target, first_step: Standardization, n_pieces: int
) -> SplineFit:
    """Fit the map that takes `column` closest to `target`, by maximum likelihood.

    Its slope has up to `n_pieces` quadratic pieces, or is constant if that is 0.
    """
    centre, width, asinh = first_step
    uniform = target in ("circle", "uniform")
    first = column.low if uniform or target == "above" else column.values[0]
    last = column.high if uniform or target == "below" else column.values[-1]
    s = (np.concatenate([[first], column.values, [last]]) - centre) / width
    s = np.arcsinh(s) if asinh else s
    breaks = _place_breaks(s, column.probabilities, n_pieces, uniform)
    if n_pieces:
        knots, basis = _b_splines(breaks, target == "circle")
    else:
        knots = breaks
        basis = np.ones((1, 2))

    s = s[1:-1]
    slopes, areas, knot_areas = _interpolate(np.append(s, breaks), knots, basis)
    pseudo_rows = np.full(len(breaks), _PSEUDO_ROWS_PER_BREAK / column.n_rows)
    weights = np.append(column.weights, pseudo_rows)
    weights /= weights.sum()
    whole = knot_areas[:, -1]
    if uniform:
        theta = _fit_to_uniform(slopes, whole, weights)
        offset = UNIFORM_LENGTH / 2
        log_target = np.full(len(s), -np.log(UNIFORM_LENGTH))
    else:
        # g has the mean 0, or is 0 at the bound.
        origin = {"normal": areas @ weights, "above": 0 * whole, "below": whole}[target]
        areas -= origin[:, None]
        theta = _fit_to_normal(slopes, areas, weights)
        offset = float(origin @ theta)
        log_target = -((theta @ areas[:, : len(s)]) ** 2) / 2 - np.log(2 * np.pi) / 2
        if target != "normal":  # a half-normal density is twice as high
            log_target += np.log(2)

    log_slope = np.log(theta @ slopes[:, : len(s)] / (width * np.cosh(s * asinh)))
    n_parameters = len(theta) + asinh + (target == "normal") - uniform
    penalties = column.penalty_factors.take(range(n_parameters), mode="clip")
    penalty = PARAMETER_PENALTY * penalties.sum() / column.n_rows
    correction = small_sample_factor(n_parameters, column.n_rows)
    score = column.weights @ (log_target + log_slope) - penalty * correction
    values = theta @ knot_areas - offset
    log_tails = bool(not asinh or knots[0] > 0), bool(not asinh or knots[-1] < 0)
    spline = Spline(
        centre, width, asinh, knots, values, theta @ basis, log_tails, column.clock
    )
    return SplineFit(spline, target, score, penalty)


def _fit_to_uniform(slopes: Floats, whole: Floats, weights: Floats) -> Floats:
    """The θ that maximises Σ w log g′(s) − ∫g′, scaled to give the axis's length.

    g′(s) is θ · `slopes`, and ∫g′ is θ · `whole`.
    """
    no_quadratic = np.zeros((len(whole), len(whole)))
    theta = maximize_log_linear(slopes, weights, no_quadratic, whole, _barrier(weights))
    return theta * (UNIFORM_LENGTH / (whole @ theta))


def _fit_to_normal(slopes: Floats, areas: Floats, weights: Floats) -> Floats:
    """The θ that maximises Σ w (log g′(s) − g(s)²/2).

    g′(s) is θ · `slopes`, and g(s) is θ · `areas`.
    """
    quadratic = (areas * weights) @ areas.T
    no_linear = np.zeros(len(areas))
    return maximize_log_linear(slopes, weights, quadratic, no_linear, _barrier(weights))


def _barrier(weights: Floats) -> float:
    """The factor on Σ log θ in the objective, which keeps each coefficient above 0."""
    return weights.min() / 3


def small_sample_factor(n_parameters: int, n_rows: float) -> float:
    """n / (n − k − 1), which turns AIC's penalty for k parameters into that of the
    corrected AIC (Hurvich and Tsai 1989)."""
    return n_rows / max(n_rows - n_parameters - 1, 1)


def _place_breaks(
    s: Floats, probabilities: Floats, n_pieces: int, uniform: bool
) -> Floats:
    """Choose the ends of the pieces: closer together where the rows are dense.

    `s` holds the sorted standardised values between the two ends of the range, and
    `probabilities` the empirical CDF at those values.
    """
    if n_pieces <= 1:
        return s[[0, -1]]
    probabilities = np.concatenate([[0], probabilities, [1]])
    span = s[-1] - s[0]
    if uniform:
        # The slope is then the density, whose flanks need pieces as much as its peaks.
        # So the breaks are at even steps of ∫ √density.
        coarse = np.sin(np.linspace(0, np.pi / 2, 2 * n_pieces + 1)) ** 2
        s = np.interp(coarse, probabilities, s)
        steps = np.sqrt(np.diff(coarse) * np.abs(np.diff(s)))
        probabilities = np.append(0, np.cumsum(steps))
        probabilities /= probabilities[-1]
    else:
        # Even steps of arccos(1 − 2F) give the tails more breaks than quantiles do.
        probabilities = np.arccos(np.maximum(1 - 2 * probabilities, -1)) / np.pi
    even_part = _EVEN_FRACTION * (s - s[0]) / span
    probabilities = (1 - _EVEN_FRACTION) * probabilities + even_part
    inner = np.interp(np.arange(1, n_pieces) / n_pieces, probabilities, s)
    # Equal values would draw several breaks to one place.
    apart = 1e-7 * span
    before = np.concatenate([s[:1], inner[:-1]])
    keep = (inner - before > apart) & (s[-1] - inner > apart)
    return np.concatenate([s[:1], inner[keep], s[-1:]])


def _b_splines(breaks: Floats, circular: bool) -> tuple[Floats, Floats]:
    """Return finer knots, and the quadratic B-splines at them: (n_basis, n_knots)."""
    n_pieces = len(breaks) - 1
    each = _KNOTS_PER_PIECE
    knots = np.interp(
        np.arange(n_pieces * each + 1) / each, range(n_pieces + 1), breaks
    )
    places = np.arange(-2, n_pieces + 3)
    if circular:
        period = breaks[-1] - breaks[0]
        padded = breaks[places % n_pieces] + places // n_pieces * period
        copies = np.eye(n_pieces)[np.arange(n_pieces + 2) % n_pieces]
    else:
        padded = breaks.take(places, mode="clip")
        copies = np.eye(n_pieces + 2)
    return knots, BSpline.construct_fast(padded, copies, 2)(knots).T.copy()


def _interpolate(
    s: Floats, knots: Floats, basis: Floats
) -> tuple[Floats, Floats, Floats]:
    """Interpolate the basis linearly between the knots, and integrate it.

    Returns its values at s, its integrals from the first knot to s, and its integrals
    to each knot. The basis functions run along the first axis of each.
    """
    lengths = knots[1:] - knots[:-1]
    knot_areas = np.zeros(basis.shape)
    pieces = lengths / 2 * (basis[:, 1:] + basis[:, :-1])
    pieces.cumsum(axis=1, out=knot_areas[:, 1:])
    i = knots[1:-1].searchsorted(s)
    step = s - knots[i]
    starts = basis.take(i, axis=1)
    fraction = np.minimum(np.maximum(step / lengths[i], 0), 1)
    slopes = starts + (basis[:, 1:] - basis[:, :-1]).take(i, axis=1) * fraction
    return slopes, knot_areas.take(i, axis=1) + step / 2 * (starts + slopes), knot_areas
