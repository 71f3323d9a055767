"""SciPy's distributions as the known truth of a study."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class _SciPyDensity:
    """A frozen distribution, with the methods of a `KnownDensity`."""

    distribution: Any
    n_features: int
    bounds: tuple[float, float] | None

    def pdf(self, X: Floats) -> Floats:
        """Return the density at each row of X."""
        return np.reshape(self.distribution.pdf(X), -1)

    def sample(self, n_samples: int, random_state: int) -> Floats:
        """Draw independent rows, of shape (n_samples, n_features)."""
        rng = np.random.default_rng(random_state)
        if hasattr(self.distribution, "rvs"):
            draws = self.distribution.rvs(size=n_samples, random_state=rng)
        else:  # the newer classes, such as `scipy.stats.Normal`
            draws = self.distribution.sample(n_samples, rng=rng)
        return np.reshape(draws, (n_samples, self.n_features))


def as_known_density(density: Any) -> Any:
    """Wrap a continuous distribution of SciPy's. Anything else is returned as it is."""
    is_instance = not isinstance(density, type)
    if hasattr(density, "n_features") or not (is_instance and hasattr(density, "pdf")):
        return density
    if hasattr(density, "dim"):  # such as the multivariate normal and t
        return _SciPyDensity(density, density.dim, bounds=None)
    if not hasattr(density, "support"):
        return density
    low, high = density.support()
    if np.ndim(low):
        raise ValueError(
            "density has arrays of parameters, and so is many distributions. Give one."
        )
    if getattr(getattr(density, "dist", density), "name", None) == "vonmises":
        low, high = -np.pi, np.pi  # where it draws; its pdf repeats on the whole line
    return _SciPyDensity(density, 1, (float(low), float(high)))
