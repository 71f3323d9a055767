"""The M-step's regressions and variances, for all components at once."""

import numpy as np
from scipy.special import digamma

from ..._runtime.arrays import Floats
from ..catalog import RIDGE, VARIANCES

#: The narrowest scale, on axes of unit variance. It bounds a copied column's score.
MIN_SCALE = 1e-4
#: A ridge penalty of this much per row keeps a regression on copied columns solvable.
#: It outweighs the rounding of the Gram matrix, and hardly shrinks a slope.
MIN_RIDGE_PER_ROW = 1e-12
#: The most rows that the prior on the variances may be worth, so that a component's own
#: rows soon outweigh it.
MAX_PRIOR_ROWS = 5.0
#: In the estimate of that prior, a component counts as at most this many rows. The
#: prior is for the small components, so the large ones must not dominate it.
MAX_POOLING_ROWS = 20.0
#: A feature is dropped once its slopes have fewer degrees of freedom than this, in all
#: the components together. They then change no prediction, and only cost time and
#: memory.
MIN_FREEDOM = 0.01


def ridge(
    grams: Floats, crosses: Floats, squares: Floats, scales: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Regress each column on the features to which it gives any prior variance.

    Returns the slopes β and the next τ², as `em.m_step` defines them. Then come each
    column's residual sum of squares and its Σγ, in each component.
    """
    grams, crosses, squares, scales, variances = map(
        np.ascontiguousarray, (grams, crosses, squares, scales, variances)
    )
    if RIDGE.is_chosen(crosses.size):
        return RIDGE(grams, crosses, squares, scales, variances)
    slopes, freedom = np.zeros((2, *crosses.shape))
    residual = squares.copy()
    for j, prior in enumerate(variances):
        used = np.flatnonzero(prior)
        penalties = scales[j, :, None] ** 2 / prior[used] * (used > 0)
        penalties += MIN_RIDGE_PER_ROW * (grams[:, 0, :1] + 1)
        gram = grams[:, used[:, None], used]
        cross = crosses[j][:, used]
        inverse = np.linalg.inv(gram + penalties[..., None] * np.eye(len(used)))
        slopes[j][:, used] = beta = np.einsum("kab,kb->ka", inverse, cross)
        freedom[j][:, used] = np.maximum(
            1 - penalties * np.einsum("kaa->ka", inverse), 0
        )
        residual[j] -= (beta * (cross + penalties * beta)).sum(axis=1)
    # The 0.1 lets τ² reach 0 in a few steps where the rows say nothing.
    total = freedom.sum(axis=1)
    updated = ((slopes**2).sum(axis=1) / (total + 0.1) + 1e-10) * (total > MIN_FREEDOM)
    updated[:, 0] = 1  # the intercept stays, and has no prior
    return slopes, updated, residual, freedom.sum(axis=2)


def predictive_variances(residual: Floats, sizes: Floats, edf: Floats) -> Floats:
    """σ² for a new row, from sums of squares and the effective degrees of freedom.

    Each variance is moderated, as in Smyth (2004): (residual + ν s₀²) / (f + ν) with
    f = n_k − edf. The prior's s₀² and its weight ν come from the mean and the spread
    of the components' log variances, so that unlike components hardly pull each other.
    The factor 1 + edf/(n_k + 1) adds the error of the slopes.
    """
    if VARIANCES.is_chosen(residual.size):
        return VARIANCES(residual, sizes, edf)
    free = np.maximum(sizes - edf, 0.1)
    residual = np.maximum(residual, free * MIN_SCALE**2)
    weights = np.minimum(free, MAX_POOLING_ROWS)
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
    prior_rows = np.minimum(inverse, MAX_PRIOR_ROWS)
    variance = (residual + prior_rows * typical) / (free + prior_rows)
    return np.maximum(variance * (1 + edf / (sizes + 1)), MIN_SCALE**2)
