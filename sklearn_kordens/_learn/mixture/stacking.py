"""Stacking (Smyth and Wolpert 1999): the best mixture of some fitted densities."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from ..._runtime.arrays import Floats
from ..._utils.newton import maximize_log_linear

#: The prior weight of each model in a stack, beside the rows' total of 1. It only has
#: to settle the weights of models that the rows cannot tell apart.
_STACKING_PRIOR = 1e-6


class Stack(NamedTuple):
    """The weight of each density, and how their mixture scores."""

    weights: Floats
    logs: Floats  # log p(y | x) at each row, as in the module `scoring`
    score: float  # the mean of those
    joint_score: float  # the best mean of log p(x, y), under any weights


def stack(logs: Floats, row_weights: Floats) -> Stack:
    """The weights s that maximise the mean of log Σ s_m p_m(x, y) / Σ s_m p_m(x).

    `logs` holds log p_m(x, y) and log p_m(x), with shape (n_models, 2, n_rows).
    """
    row_weights = row_weights / row_weights.sum()
    tops = logs.max(axis=0)
    joint, given = np.exp(logs - tops).swapaxes(0, 1)
    joint_top, given_top = tops
    # With Σ s subtracted from the mean, the best s adds to 1 by itself.
    weights = maximize_log_linear(joint, row_weights, _STACKING_PRIOR)
    weights /= weights.sum()
    stacked = np.log(weights @ joint) + joint_top
    joint_score = float(row_weights @ stacked)
    if logs[:, 1].any():
        weights = _conditional_weights(joint, given, row_weights, weights)
        stacked = np.log(weights @ joint / (weights @ given)) + joint_top - given_top
    return Stack(weights, stacked, float(row_weights @ stacked), joint_score)


def _conditional_weights(
    joint: Floats, given: Floats, row_weights: Floats, joint_weights: Floats
) -> Floats:
    """The weights that score best on y given x, from the densities (n_models, n_rows).

    Where the models agree on y, the rows say nothing of their weights. So each log
    weight has a standard normal prior about its value for the joint density.

    The loss is not convex. Its gradient nearly vanishes for a model with next to no
    weight, however well that model predicts. So the search starts from equal weights
    too, and keeps the better of the two minima.
    """
    n_rows = len(row_weights)
    centre = np.log(joint_weights + 1 / n_rows)

    def loss(offsets: Floats) -> tuple[float, Floats]:
        weights = softmax(centre + offsets) + np.finfo(float).tiny
        numerators = weights @ joint
        denominators = weights @ given
        score = row_weights @ (np.log(numerators) - np.log(denominators))
        slopes = weights * ((joint / numerators - given / denominators) @ row_weights)
        return offsets @ offsets / 2 - n_rows * score, offsets - n_rows * slopes

    starts = np.zeros(len(centre)), centre.mean() - centre
    minima = (minimize(loss, x, jac=True, method="L-BFGS-B") for x in starts)
    best = min(minima, key=attrgetter("fun"))
    return softmax(centre + best.x)
