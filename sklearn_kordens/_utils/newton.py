"""Maximum likelihood for a density that is linear in positive coefficients."""

import numpy as np

from .._runtime.arrays import Floats

#: The most steps. The objective is concave, and about ten are enough.
_MAX_STEPS = 60
#: A step multiplies a coefficient by at least this, which keeps it positive.
_MIN_FACTOR = 0.2
#: The search ends after a step that promised less than this, in nats a row.
_TOLERANCE = 1e-8


def maximize_log_linear(
    basis: Floats, weights: Floats, quadratic: Floats, linear: Floats, barrier: float
) -> Floats:
    """The θ > 0 that maximises Σ w log(Bθ) − θᵀQθ/2 − l·θ + barrier · Σ log θ.

    B is `basis`, of shape (n_rows, n_coefficients), w the rows' `weights`, Q is
    `quadratic` and l `linear`. The method is Newton's.
    """
    if linear.any():
        theta = (weights @ basis + barrier) / linear
    else:
        theta = np.full(len(linear), 1 / np.sqrt(quadratic.sum()))
    for _ in range(_MAX_STEPS):
        # In units of the present θ, the system is well scaled whatever the basis is.
        ratios = basis * theta / (basis @ theta)[:, None]
        gradient = weights @ ratios + barrier - theta * (quadratic @ theta + linear)
        hessian = (ratios.T * weights) @ ratios + quadratic * np.outer(theta, theta)
        hessian += np.diag(barrier + np.maximum(-gradient, 0))
        step = np.linalg.solve(hessian, gradient)
        theta = theta * np.maximum(1 + step, _MIN_FACTOR)
        if gradient @ step < _TOLERANCE:
            break
    return theta
