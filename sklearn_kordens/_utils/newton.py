"""Maximum likelihood for a density that is linear in positive coefficients."""

import numpy as np
from scipy.linalg import lapack

from .._runtime.arrays import Floats

#: The most steps. The objective is concave, and about ten are enough.
_MAX_STEPS = 60
#: A step multiplies a coefficient by at least this, which keeps it positive.
_MIN_FACTOR = 0.2
#: The search ends after a step that promised less than this, in nats a row.
_TOLERANCE = 1e-6


def maximize_log_linear(basis: Floats, weights: Floats, barrier: float) -> Floats:
    """The θ > 0 that maximises Σ w log(θᵀB) − Σ θ + barrier · Σ log θ.

    B is `basis`, of shape (n_coefficients, n_rows), and w the rows' `weights`. The
    method is Newton's.
    """
    theta = basis @ weights + barrier
    roots = np.sqrt(weights)
    for _ in range(_MAX_STEPS):
        # In units of the present θ, the system is well scaled whatever the basis is.
        ratios = basis * (roots / (theta @ basis))
        gradient = theta * (ratios @ roots - 1) + barrier
        hessian = (ratios @ ratios.T) * theta * theta[:, None]
        diagonal = hessian.ravel()[:: len(theta) + 1]  # a view
        diagonal += barrier - np.minimum(gradient, 0)
        _, _, step, _ = lapack.dgesv(hessian, gradient)
        theta = theta * np.maximum(1 + step, _MIN_FACTOR)
        if gradient @ step < _TOLERANCE:
            break
    return theta
