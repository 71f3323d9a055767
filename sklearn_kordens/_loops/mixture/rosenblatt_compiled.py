"""The compiled twin of `rosenblatt`, with a row in each lane. Needs Numba."""

from typing import Any

import numpy as np

from ..._runtime.arrays import WIDTH, Floats
from ..jit import inlined
from ..signatures import Floats2, Floats3, Ints1
from ..simd.functions import exp, log
from ..simd.memory import aligned, item, load, store
from ..simd.vectors import broadcast, if_negative, lanes_above, maximum, multiply_add
from .normal_compiled import ROOT_TWO_PI, axis_of, censored, wrapped
from .rosenblatt import MIN_CDF_RESPONSIBILITY, MIN_RESPONSIBILITY
from .terms_compiled import mean_at


def conditional_cdfs(
    lower: Floats2,
    upper: Floats2,
    features: Floats2,
    counts: Ints1,
    axes: Floats2,
    slopes: Floats3,
    scales: Floats2,
    priors: Floats2,
) -> tuple[Floats, Floats]:
    """Compute the CDFs and log density, as `rosenblatt.conditional_cdfs` does."""
    n_columns, n_components, n_features = slopes.shape
    n_rows = features.shape[1]
    logs = np.zeros(n_rows)
    cdfs = np.empty((n_columns, n_rows))
    joint = aligned(n_components, WIDTH)
    phi = aligned(n_features, WIDTH)
    for row in range(0, n_rows, WIDTH):
        for i in range(n_features):
            store(phi, i * WIDTH, load(features, i * n_rows + row))
        for k in range(n_components):
            prior = broadcast(item(priors, k))
            if priors.shape[1] > 1:
                prior = load(priors, k * n_rows + row)
            store(joint, k * WIDTH, prior)
        inverse = broadcast(1.0)
        for j in range(n_columns):
            y = load(lower, j * n_rows + row)
            end = load(upper, j * n_rows + row)
            total = broadcast(0.0)
            probability = broadcast(0.0)
            for k in range(n_components):
                index = j * n_components + k
                resp = maximum(load(joint, k * WIDTH) * inverse, MIN_RESPONSIBILITY)
                mean = mean_at(slopes, index * n_features, phi, counts[j], 0, WIDTH)
                with_cdf = lanes_above(resp, MIN_CDF_RESPONSIBILITY) != 0
                scale = item(scales, index)
                density, cdf = _column(y, end, mean, scale, axes, j, with_cdf)
                store(joint, k * WIDTH, density * resp)
                total = multiply_add(resp, density, total)
                counted = if_negative(MIN_CDF_RESPONSIBILITY - resp, resp, 0.0)
                probability = multiply_add(counted, cdf, probability)
            store(cdfs, j * n_rows + row, probability)
            store(logs, row, load(logs, row) + log(total))
            inverse = 1.0 / total
    return cdfs, logs


@inlined
def _column(
    y: Any, end: Any, mean: Any, scale: float, axes: Floats, j: int, with_cdf: bool
) -> tuple[Any, Any]:
    """One component's density and CDF in column j."""
    period, bound, side, is_censored = axis_of(axes, j)
    if is_censored:
        exponent, factor, _, _ = censored(y, end, mean, scale)
        return exp(exponent) * factor * (1 / (ROOT_TWO_PI * scale)), broadcast(0.5)
    density, cdf = wrapped(y - mean, scale, period, with_cdf)
    if side != 0:
        mirrored, below = wrapped(2 * bound - y - mean, scale, period, with_cdf)
        density += mirrored
        cdf += (1.0 if side < 0 else 0.0) - below
    return density, cdf
