"""The M-step's ridge regressions, for all components at once."""

import numpy as np

from ..._runtime.arrays import Floats
from ..catalog import RIDGE

#: A ridge penalty of this much per row keeps a regression on copied columns solvable.
#: It outweighs the rounding of the Gram matrix, and hardly shrinks a slope.
MIN_RIDGE_PER_ROW = 1e-12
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
