"""A proposal for ∫f²: a density that is roughly proportional to the reference's square."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from .warp import Factor, UniformWarp, Warp

# The square of a lone component is narrower by √2, and that of many which overlap is
# hardly narrower at all.
_NARROWING = 0.9
# The share of the weight that stays as it was, for what the centres do not show.
_KEPT = 0.05


def squared(warp: Warp) -> Warp:
    """Each component narrows, and its weight is multiplied by the density at its centre."""
    if isinstance(warp, UniformWarp):
        return warp
    mixtures = [
        replace(f.mixture, scales=_NARROWING * f.mixture.scales) for f in warp.factors
    ]
    weights = mixtures[0].weights
    centres = np.full((warp.n_uniforms, len(weights)), 0.5)
    centres[0] = np.cumsum(weights) - weights / 2
    tilted = softmax(np.log(weights) + warp.log_density(warp.sample(centres)))
    mixtures[0] = replace(mixtures[0], weights=(1 - _KEPT) * tilted + _KEPT * weights)
    columns = (factor.columns for factor in warp.factors)
    return replace(warp, factors=tuple(map(Factor, columns, mixtures)))
