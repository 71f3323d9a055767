"""Stacking (Smyth and Wolpert 1999): the best mixture of some fitted densities."""

from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import Floats
from ..._utils.newton import maximize_log_linear

#: The prior weight of each model in a stack, beside the rows' total of 1. It only has
#: to settle the weights of models that the rows cannot tell apart.
_STACKING_PRIOR = 1e-6


class Stack(NamedTuple):
    """The weight of each density, and how their mixture scores."""

    weights: Floats
    logs: Floats  # its log density at each row
    score: float  # the mean of those


def stack(logs: Floats, row_weights: Floats) -> Stack:
    """The weights s that maximise the mean of log Σ s_m p_m, and that mean.

    `logs` holds log p_m, with shape (n_models, n_rows).
    """
    top = logs.max(axis=0)
    row_weights = row_weights / row_weights.sum()
    densities = np.exp(logs - top)
    # With Σ s subtracted from the mean, the best s adds to 1 by itself.
    weights = maximize_log_linear(densities, row_weights, _STACKING_PRIOR)
    weights /= weights.sum()
    stacked = np.log(weights @ densities) + top
    return Stack(weights, stacked, float(row_weights @ stacked))
