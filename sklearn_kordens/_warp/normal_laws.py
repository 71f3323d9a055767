"""The two hot steps of the mixture in NumPy; `normal_laws_compiled` is the twin.

Rows run along the last axis of every array. Component k gives a column the normal law
with mean ``slopes[k] @ features`` and scale ``scales[k]``, laid on that column's
`Axis`. An infinite scale stands for the uniform law.
"""

import numpy as np
from scipy.special import ndtr

from .._runtime.arrays import Floats, Ints
from .axes import (
    IMAGE_REACH,
    LOWEST_EXPONENT,
    LOWEST_SHARE,
    ROUGH_IMAGE_REACH,
    Axis,
)


def conditional(
    y: Floats,
    features: Floats,
    slopes: Floats,
    scales: Floats,
    axis_fields: Floats,
    shares: Floats,
    observe: bool,
) -> tuple[Floats, Floats]:
    """The density and the CDF at y of one column, given the columns before it.

    `shares` holds each component's probability given those columns. If `observe`, it
    is updated in place to take y into account as well. A circle has no start, so its
    CDF is any antiderivative of the density that is continuous in the earlier columns.
    """
    axis = Axis(*axis_fields)
    flat = np.isinf(scales)
    scale = np.where(flat, 1.0, scales)[:, None]
    # Not a matrix product, whose rounding would depend on the batch.
    means = sum(slopes[:, [i]] * feature for i, feature in enumerate(features))
    densities, cdfs = _wrapped(y - means, scale, axis.period)
    if axis.walled:
        mirrored, below = _wrapped(2 * axis.pivot - y - means, scale, axis.period)
        densities += mirrored
        cdfs += (axis.pivot != axis.low) - below
    if flat.any():
        densities[flat] = 1 / (axis.high - axis.low)
        cdfs[flat] = (y - axis.low) / (axis.high - axis.low)
    densities *= shares
    density, cdf = densities.sum(axis=0), (shares * cdfs).sum(axis=0)
    if observe:
        np.maximum(densities / density, LOWEST_SHARE, out=shares)
    return density, cdf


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


def expect(
    latent: Floats,
    row_weights: Floats,
    features: Floats,
    n_features: Ints,
    log_weights: Floats,
    slopes: Floats,
    scales: Floats,
    axes_fields: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The E-step for a block of rows. Which image a row came from is hidden too.

    Returns
    -------
    log_density : (n_rows,)
    members : (n_components, n_rows)
        Each row's weight, split among the components.
    shifts : (n_columns, n_components, n_rows)
        `members` times the expected residual.
    squares : (n_columns, n_components)
        The sum over rows of `members` times the expected squared residual.
    """
    shifts = np.empty((len(latent), len(log_weights), len(row_weights)))
    squares = np.empty_like(shifts)
    log_joint = (
        log_weights[:, None] - np.log(scales * np.sqrt(2 * np.pi)).sum(0)[:, None]
    )
    for j, (y, fields) in enumerate(zip(latent, axes_fields, strict=True)):
        axis, scale = Axis(*fields), scales[j, :, None]
        means = slopes[j, :, : n_features[j]] @ features[: n_features[j]]
        gaps = [y - means, 2 * axis.pivot - y - means][: 1 + int(axis.walled)]
        gaps = [gap - np.rint(gap / axis.period) * axis.period for gap in gaps]
        least = np.min(np.square(gaps), axis=0)
        reach = np.floor(ROUGH_IMAGE_REACH * scale / axis.period + 0.5)
        moments = np.zeros((3, *means.shape))
        for image in range(-int(reach.max()), int(reach.max()) + 1):
            for gap in gaps:
                residual = gap + image * axis.period
                exponent = np.maximum(
                    (least - residual**2) / 2 / scale**2, LOWEST_EXPONENT
                )
                odds = np.exp(exponent) * (reach >= abs(image))
                moments += [odds, odds * residual, odds * residual**2]
        shifts[j], squares[j] = moments[1:] / moments[0]
        log_joint = log_joint + np.log(moments[0]) - least / 2 / scale**2
    top = log_joint.max(axis=0)
    members = np.exp(np.maximum(log_joint - top, LOWEST_EXPONENT))
    density = members.sum(axis=0)
    members *= row_weights / density
    return top + np.log(density), members, shifts * members, (squares * members).sum(2)
