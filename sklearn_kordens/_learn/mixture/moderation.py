"""The M-step's variances, each shrunk towards those of the other components."""

import numpy as np
from scipy.special import digamma

from ..._runtime.arrays import Floats

#: The narrowest scale, on axes of unit variance. It bounds a copied column's score.
MIN_SCALE = 1e-4
#: The most rows that the prior on the variances may be worth, so that a component's own
#: rows soon outweigh it.
_MAX_PRIOR_ROWS = 5.0
#: In the estimate of that prior, a component counts as at most this many rows. The
#: prior is for the small components, so the large ones must not dominate it.
_MAX_POOLING_ROWS = 20.0


def predictive_variances(residual: Floats, sizes: Floats, edf: Floats) -> Floats:
    """σ² for a new row, from sums of squares and the effective degrees of freedom.

    Each variance is moderated, as in Smyth (2004): (residual + ν s₀²) / (f + ν) with
    f = n_k − edf. The prior's s₀² and its weight ν come from the mean and the spread
    of the components' log variances, so that unlike components hardly pull each other.
    The factor 1 + edf/(n_k + 1) adds the error of the slopes.
    """
    free = np.maximum(sizes - edf, 0.1)
    residual = np.maximum(residual, free * MIN_SCALE**2)
    weights = np.minimum(free, _MAX_POOLING_ROWS)
    weights /= weights.sum(axis=1, keepdims=True)
    # The log of a χ²_f / f has the mean ψ(f/2) − log(f/2), and about this variance.
    half = np.maximum(free, 1) / 2
    logs = np.log(residual / free) - digamma(half) + np.log(half)
    noise = 1 / half
    centre = (weights * logs).sum(axis=1, keepdims=True)
    excess = (logs - centre) ** 2 - noise - noise**2 / 2
    spread = (weights * excess).sum(axis=1, keepdims=True)
    # Smyth's ν is 2 / spread. Half of it still lets EM find thin components.
    inverse = 1 / np.maximum(spread, 1e-3)
    typical = np.exp(centre + digamma(inverse) - np.log(inverse))
    prior_rows = np.minimum(inverse, _MAX_PRIOR_ROWS)
    variance = (residual + prior_rows * typical) / (free + prior_rows)
    return np.maximum(variance * (1 + edf / (sizes + 1)), MIN_SCALE**2)
