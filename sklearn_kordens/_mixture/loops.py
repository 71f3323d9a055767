"""The two hot loops of the mixture in NumPy; `loops_compiled` is their twin.

Rows run along the last axis. Component k gives numeric column j the normal distribution
with mean ``slopes[j, k] @ features[:counts[j]]`` and scale ``scales[j, k]``, laid on
``Axis(*axes[j])``. A row's value there is the cell from `lower` to `upper`.
"""

import numpy as np
from scipy.special import ndtr

from .._runtime.arrays import Floats, Ints
from .._utils.normal import LOG_ROOT_TWO_PI, log_normal_density, log_normal_mass
from .kinds.base import IMAGE_REACH, NO_PERIOD, Axis
from .kinds.censored import standardized_cell

#: Responsibilities are lowered by this, so that most pairs of a row and a component
#: add nothing to the statistics. It is subtracted, not cut, to keep EM continuous.
LEAST_RESPONSIBILITY = 3e-4
#: In the Rosenblatt transform, responsibilities and exponents are raised to these, so
#: that no product underflows.
LOWEST_RESPONSIBILITY, LOWEST_EXPONENT = 1e-100, -460.0


def expectations(
    lower: Floats,
    upper: Floats,
    features: Floats,
    counts: Ints,
    axes: Floats,
    weights: Floats,
    slopes: Floats,
    scales: Floats,
    joint: Floats,
    row_weights: Floats,
    negligible: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each row's log density, and the sums of the E-step.

    `joint` (n_components, n_rows) holds each component's log probability of the labels,
    and is overwritten by the responsibilities r. It may have no rows. With no
    `row_weights` w, the sums are left out. A component or an image that is
    `negligible` nats below a row's best counts as 0.

    Returns
    -------
    log_density : (n_rows,)
    grams : (n_components, n_features, n_features)
        Σ w r φ φᵀ, for the features φ.
    crosses : (n_columns, n_components, n_features)
        Σ w r E[e] φ, for the residual e of the hidden normal variable.
    squares : (n_columns, n_components)
        Σ w r E[e²].
    """
    log_peaks = np.log(weights) - (np.log(scales) + LOG_ROOT_TWO_PI).sum(axis=0)
    logs = log_peaks[:, None] + (joint if joint.size else np.zeros(features.shape[1]))
    moments = []
    for j, count in enumerate(counts):
        mean, scale = _means(slopes[j], features[:count]), scales[j, :, None]
        log_density, *both = _residuals(
            lower[j], upper[j], mean, scale, Axis(*axes[j]), np.sqrt(2 * negligible)
        )
        logs += log_density
        moments += [both] * bool(len(row_weights))
    top = logs.max(axis=0)
    resp = np.exp(logs - top) * (logs - top > -negligible)
    density = resp.sum(axis=0)
    resp /= density
    if joint.size:
        joint[:] = resp

    grams = np.zeros((len(resp), len(features), len(features)))
    crosses, squares = np.zeros(slopes.shape), np.zeros(scales.shape)
    if len(row_weights):
        resp = np.maximum(resp - LEAST_RESPONSIBILITY, 0) * row_weights
        for i, feature in enumerate(features):
            grams[:, i] = resp @ (feature * features).T
        for j, (first, second) in enumerate(moments):
            crosses[j, :, : counts[j]] = (resp * first) @ features[: counts[j]].T
            squares[j] = (resp * second).sum(axis=1)
    return top + np.log(density), grams, crosses, squares


def conditional_cdf(
    lower: Floats,
    upper: Floats,
    features: Floats,
    axis_fields: Floats,
    slopes: Floats,
    scales: Floats,
    resp: Floats,
) -> tuple[Floats, Floats]:
    """One column's density and CDF, given the columns before it.

    `resp` holds the responsibilities given those columns, and is updated to take this
    one in too. A circle has no start, so its CDF is an antiderivative of the density
    that is continuous in the earlier columns. A censored column's CDF is left at 1/2.
    """
    axis, mean, scale = Axis(*axis_fields), _means(slopes, features), scales[:, None]
    if axis.censored:
        logs = _residuals(lower, upper, mean, scale, axis, IMAGE_REACH)[0]
        densities = np.exp(np.maximum(logs, LOWEST_EXPONENT) - LOG_ROOT_TWO_PI) / scale
        cdfs = np.array(0.5)
    else:
        densities, cdfs = _wrapped(lower - mean, scale, axis.period)
    if axis.side:
        mirrored, below = _wrapped(2 * axis.wall - lower - mean, scale, axis.period)
        densities += mirrored
        cdfs += (axis.side < 0) - below
    densities *= resp
    density, cdf = densities.sum(axis=0), (resp * cdfs).sum(axis=0)
    np.maximum(densities / density, LOWEST_RESPONSIBILITY, out=resp)
    return density, cdf


def _means(slopes: Floats, features: Floats) -> Floats:
    # Not a matrix product, whose rounding would depend on the batch.
    return np.einsum("ki,in->kn", slopes[:, : len(features)], features)


def _residuals(
    lower: Floats, upper: Floats, mean: Floats, scale: Floats, axis: Axis, reach: float
) -> tuple[Floats, Floats, Floats]:
    """The log of the density times σ√2π, and the first two moments of the residual."""
    if axis.censored:
        start, end = standardized_cell(lower, upper, mean, scale)
        log_mass = log_normal_mass(start, end)
        a, b = (np.exp(log_normal_density(z) - log_mass) for z in (start, end))
        log_density = log_mass - np.log(end - start) + LOG_ROOT_TWO_PI
        return log_density, scale * (a - b), scale**2 * (1 + start * a - end * b)
    rate = 0.5 / scale**2
    gaps = [lower - mean, 2 * axis.wall - lower - mean] if axis.side else [lower - mean]
    if axis.period == NO_PERIOD and not axis.side:
        square = gaps[0] ** 2
        return -rate * square, gaps[0], square
    gaps = [gap - np.rint(gap / axis.period) * axis.period for gap in gaps]
    least, moments = np.min(np.square(gaps), axis=0), np.zeros((3, *mean.shape))
    further = np.floor(2 * reach * scale[:, 0] / axis.period)
    for image in range(int(further.max()) + 1):
        wide = further >= image
        laps = (image + 1) // 2 * (-1) ** image * axis.period  # nearer ones first
        for gap in gaps:
            residual = gap[wide] + laps * np.copysign(1, gap[wide])
            exponent = (least[wide] - residual**2) * rate[wide]
            odds = np.exp(np.maximum(exponent, LOWEST_EXPONENT))
            moments[:, wide] += [odds, odds * residual, odds * residual**2]
    first, second = moments[1:] / moments[0]
    return np.log(moments[0]) - rate * least, first, second


def _wrapped(gap: Floats, scale: Floats, period: float) -> tuple[Floats, Floats]:
    """A wrapped normal density, and an antiderivative that gains 1 a period."""
    further = np.floor(2 * IMAGE_REACH * scale / period)  # images besides the nearest
    turns = np.rint(gap / period + further / 2)
    gap, density, cdf = gap - turns * period, np.zeros_like(gap), turns - further
    for image in range(int(further.max()) + 1):
        wide = further[:, 0] >= image
        z = (gap[wide] + image * period) / scale[wide]
        density[wide] += np.exp(np.maximum(-z * z / 2, LOWEST_EXPONENT))
        cdf[wide] += ndtr(z)
    return density / (scale * np.sqrt(2 * np.pi)), cdf
