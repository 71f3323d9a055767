"""The gradient of the log density."""

from functools import partial

import numpy as np

from ..._runtime.arrays import Floats
from ..._utils.differences import central_differences
from ..density import Density

#: The step of a difference on the latent axis. It is a twenty-fifth of the narrowest
#: component, and a score's rounding error of 1e-13 becomes 1e-8 in the gradient.
_LATENT_STEP = 4e-6


def log_gradient(density: Density, X: Floats, n_jobs: int | None) -> Floats:
    """∇ log f at complete rows inside the domain, by central differences.

    The step is even on each latent axis. So it is short where the rows are crowded, as
    near the zero of a skewed column, and long in a tail.
    """
    domain = density.domain
    marginals = density.warp.marginals
    _, log_slopes = marginals.forward(marginals.domain.wrap(X).T)
    # Past the latent limit, `log_slopes` holds the fall of the density too. A step is
    # never longer than that of a logarithm, which is the flattest tail.
    reach = np.abs(X - marginals.centres) + marginals.widths
    steps = _LATENT_STEP * np.exp(np.minimum(-log_slopes.T, np.log(reach)))
    low = np.where(domain.periodic, -np.inf, domain.low)
    high = np.where(domain.periodic, np.inf, domain.high)
    log_density = partial(density.log_complete, n_jobs=n_jobs)
    return central_differences(log_density, X, steps, low, high)
