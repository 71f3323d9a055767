"""The gradient of a Euclidean KDE's log density, in closed form.

With r_i = ‖y − x_i‖ / h,

    ∇ log f(y) = Σ w_i k′(r_i) / r_i · (y − x_i) / (h² Σ w_i k(r_i)).
"""

import numpy as np
from scipy.spatial.distance import cdist

from .._runtime.arrays import Floats
from .dense import query_blocks
from .kernels import log_profile, log_slope
from .sums import KernelSum


def euclidean_log_gradient(sums: KernelSum, rows: Floats, queries: Floats) -> Floats:
    """∇ log f at each query, in the units of `sums`. It is NaN where f is 0.

    The `rows` are those of `sums`. They and the queries are measured from a point among
    the rows, or else the sum below would lose its digits.
    """
    gradients = np.empty(queries.shape)
    for block in query_blocks(len(queries), len(rows)):
        r = cdist(queries[block], rows) / sums.h
        logs = log_profile(sums.kernel, r)
        with np.errstate(invalid="ignore"):
            terms = np.exp(logs - logs.max(axis=1, keepdims=True)) * sums.weights
        pulls = terms * log_slope(sums.kernel, r) / terms.sum(axis=1, keepdims=True)
        gradients[block] = queries[block] * pulls.sum(axis=1)[:, None] - pulls @ rows
    return gradients / sums.h**2
