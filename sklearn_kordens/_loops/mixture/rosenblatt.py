"""The Rosenblatt transform of a mixture. Its arrays are laid out as in `e_step`."""

import numpy as np
from scipy.special import ndtr

from ..._runtime.arrays import Floats, Ints
from ..._utils.normal import LOG_ROOT_TWO_PI
from ..axis import PREIMAGE_REACH, Axis
from ..catalog import ROSENBLATT
from .e_step import MIN_EXPONENT, conditional_means, residual_moments

#: The floor on responsibilities in the Rosenblatt transform, so that no product with a
#: density underflows.
MIN_RESPONSIBILITY = 1e-100
#: Below this responsibility, a component's CDF is left out of the Rosenblatt transform.
#: That moves a point on the cube by no more than this.
MIN_CDF_RESPONSIBILITY = 1e-14


def conditional_cdfs(
    lower: Floats,
    upper: Floats,
    features: Floats,
    counts: Ints,
    axes: Floats,
    slopes: Floats,
    scales: Floats,
    priors: Floats,
) -> tuple[Floats, Floats]:
    """Each column's CDF given the columns before it, and the log density of them all.

    `priors` holds the responsibilities given the labels, for each row or for all. A
    circle has no start, so its CDF is an antiderivative of the density that is
    continuous in the earlier columns. A censored column's CDF is left at 1/2.
    """
    if ROSENBLATT.is_chosen(lower.size * scales.shape[1]):
        return ROSENBLATT(lower, upper, features, counts, axes, slopes, scales, priors)
    resp = priors
    logs = np.zeros(features.shape[1])
    probabilities = np.empty(lower.shape)
    for j, y in enumerate(lower):
        axis = Axis(*axes[j])
        scale = scales[j, :, None]
        mean = conditional_means(slopes[j], features[: counts[j]])
        if axis.censored:
            terms, *_ = residual_moments(y, upper[j], mean, scale, axis, PREIMAGE_REACH)
            terms = np.maximum(terms, MIN_EXPONENT) - LOG_ROOT_TWO_PI
            densities = np.exp(terms) / scale
            cdfs = np.array(0.5)
        else:
            densities, cdfs = _wrapped(y - mean, scale, axis.period)
        if axis.side:
            mirrored, below = _wrapped(2 * axis.bound - y - mean, scale, axis.period)
            densities += mirrored
            cdfs += (axis.side < 0) - below
        resp = np.maximum(resp, MIN_RESPONSIBILITY)
        probabilities[j] = (resp * (resp > MIN_CDF_RESPONSIBILITY) * cdfs).sum(axis=0)
        total = (resp * densities).sum(axis=0)
        resp = resp * densities / total
        logs += np.log(total)
    return probabilities, logs


def _wrapped(residual: Floats, scale: Floats, period: float) -> tuple[Floats, Floats]:
    """A wrapped normal density, and an antiderivative that rises by 1 each period."""
    # The number of preimages besides the nearest.
    further = np.floor(2 * PREIMAGE_REACH * scale / period)
    n_periods = np.rint(residual / period + further / 2)
    density = np.zeros_like(residual)
    cdf = n_periods - further
    residual = residual - n_periods * period
    for preimage in range(int(further.max()) + 1):
        wide = further[:, 0] >= preimage
        z = (residual[wide] + preimage * period) / scale[wide]
        density[wide] += np.exp(np.maximum(-z * z / 2, MIN_EXPONENT))
        cdf[wide] += ndtr(z)
    return density / (scale * np.sqrt(2 * np.pi)), cdf
