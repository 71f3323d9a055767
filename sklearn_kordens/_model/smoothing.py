"""A bandwidth, as noise: rows plus kernel noise are draws from their KDE."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, logsumexp, ndtri

from .._cube.quadrature import sobol_points
from .._runtime.arrays import Floats
from .._runtime.saving import saved_as
from .._runtime.threads import blocks
from .._utils.domain import Domain


def _compact(profile: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    def log_profile(r: Floats) -> Floats:
        return np.log(
            profile(np.minimum(r, 1)), where=r < 1, out=np.full(r.shape, -np.inf)
        )

    return log_profile


#: The log of scikit-learn's kernels, up to a constant, by the distance in bandwidths.
LOG_PROFILES: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": lambda r: -(r**2) / 2,
    "tophat": _compact(np.ones_like),
    "epanechnikov": _compact(lambda r: 1 - r**2),
    "exponential": lambda r: -r,
    "linear": _compact(lambda r: 1 - r),
    "cosine": _compact(lambda r: np.cos(np.pi / 2 * r)),
}
# Shells in the table of a kernel's radius, whose quantiles are then within 1e-5.
_SHELLS = 4096


def rule_of_thumb(rule: str, n_rows: float, n_columns: int) -> float:
    """Scott's or Silverman's bandwidth for columns of unit variance."""
    size = n_rows if rule == "scott" else n_rows * (n_columns + 2) / 4
    return float(size ** (-1 / (n_columns + 4)))


@saved_as("smoothing")
@dataclass(frozen=True, eq=False)
class Smoothing:
    kernel: str
    bandwidth: Floats  # one for each column
    n_draws: int  # fewer rows than this are copied, to show the kernel's shape

    def copies(self, n_rows: int) -> int:
        """A power of two, so that each row's noise is a balanced set of points."""
        return int(2 ** max(np.ceil(np.log2(self.n_draws / max(n_rows, 1))), 0))

    @property
    def deviations(self) -> Floats:
        """The noise's standard deviation in each column."""
        radii, cdf, _ = self._shells
        square = ((radii[1:] + radii[:-1]) / 2) ** 2 @ np.diff(cdf)
        return self.bandwidth * np.sqrt(square / len(self.bandwidth))

    def noise(self, n_rows: int) -> Floats:
        levels = sobol_points(len(self.bandwidth) + 1, n_rows)
        directions = ndtri(levels[:, 1:])
        radii, cdf, _ = self._shells
        lengths = np.interp(levels[:, 0], cdf, radii) / np.linalg.norm(
            directions, axis=1
        )
        return directions * lengths[:, None] * self.bandwidth

    def log_kde(
        self, queries: Floats, X: Floats, weights: Floats, domain: Domain
    ) -> Floats:
        """The exact KDE, but for what walls reflect and what laps a circle."""
        periods = np.where(domain.periodic, domain.high - domain.low, 0)
        logs = []
        for some in blocks(len(queries), 2**16 // len(X) + 1):
            squares = np.zeros((some.stop - some.start, len(X)))
            for j, period in enumerate(periods):
                gaps = queries[some, j, None] - X[:, j]
                if period:
                    gaps -= np.rint(gaps / period) * period
                squares += (gaps / self.bandwidth[j]) ** 2
            log_kernel = LOG_PROFILES[self.kernel](np.sqrt(squares))
            logs.append(logsumexp(log_kernel, b=weights / weights.sum(), axis=1))
        return np.concatenate(logs) - self._shells[2] - np.log(self.bandwidth).sum()

    @cached_property
    def _shells(self) -> tuple[Floats, Floats, float]:
        """Radii, the CDF of the noise's length at them, and the kernel's log mass."""
        d = len(self.bandwidth)
        # Beyond these lies less than 1e-12 of the mass.
        far = {"gaussian": np.sqrt(d) + 8, "exponential": d + 8 * np.sqrt(d) + 20}
        radii = np.linspace(0, far.get(self.kernel, 1), _SHELLS + 1)
        ball = d / 2 * np.log(np.pi) - gammaln(d / 2 + 1) + d * np.log(radii[1:])
        volumes = ball + np.log1p(-((radii[:-1] / radii[1:]) ** d))
        masses = volumes + LOG_PROFILES[self.kernel]((radii[1:] + radii[:-1]) / 2)
        whole = float(logsumexp(masses))
        return radii, np.append(0, np.cumsum(np.exp(masses - whole))), whole
