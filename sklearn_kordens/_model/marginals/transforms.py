"""The marginal transforms of a whole table, between its units and the latent axes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._io.domain import Domain
from ..._io.saving import saved_as
from ..._runtime.arrays import Floats
from ..mixture.kinds import LATENT_LIMIT, Censored, Circle, Interval, Kind, Line
from ..mixture.sampling import Evidence
from .discrete import Discrete
from .spline import Spline, Splines

#: A column of labels has None: its codes are its latent values.
Transform = Spline | Discrete | None


@saved_as("marginal transforms")
@dataclass(frozen=True, eq=False)
class Marginals:
    """One transform for each column, from its own units to its latent axis.

    The methods take and give arrays (n_columns, n_rows), and leave NaN alone.
    """

    domain: Domain
    transforms: tuple[Transform, ...]

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the latent values, within ±`LATENT_LIMIT`, and the log Jacobians."""
        missing = np.isnan(x)
        if missing.any():
            latent, log_jacobians = self.forward(np.where(missing, 0, x))
            latent = np.where(missing, np.nan, latent)
            return latent, np.where(missing, 0, log_jacobians)
        unclipped, log_jacobians = self._splines.forward(x)
        latent = np.minimum(np.maximum(unclipped, -LATENT_LIMIT), LATENT_LIMIT)
        # Past the limit, the density goes on falling as a normal one would.
        log_jacobians -= (unclipped**2 - latent**2) / 2
        for j, discrete in self._others:
            if discrete is None:
                latent[j] = x[j]
                log_jacobians[j] = 0
            else:
                latent[j], log_jacobians[j] = discrete.forward(x[j])
        return latent, log_jacobians

    def inverse(self, latent: Floats) -> Floats:
        """Map latent values back to the columns' units, within their bounds."""
        x = self._splines.inverse(latent)
        for j, discrete in self._others:
            x[j] = discrete.inverse(latent[j]) if discrete else latent[j]
        return self.domain.clip(x.T).T

    def evidence(self, known: Evidence) -> tuple[Evidence, Floats]:
        """Map evidence to the latent axes.

        Also returns each row's log Jacobian over its given columns, or −∞ if an
        interval is empty. A periodic interval may run past the cut point.
        """
        low, log_jacobians = self.forward(known.low)
        log_factor = np.where(known.given, log_jacobians, 0).sum(axis=0)
        if not known.confined.any():
            return Evidence(low, low), log_factor
        domain = self.domain
        confined = known.confined
        past_cut = (domain.periodic & (domain.high < known.high.T)).T
        period = np.where(domain.periodic, domain.high - domain.low, 0)[:, None]
        # An end past the cut point goes back a period, and on by a latent one.
        high, _ = self.forward(known.high - past_cut * period)
        high += past_cut * np.diff(self.ends)
        for j, discrete in self._others:
            if discrete is not None:
                rows = confined[j]
                ends = discrete.interval(known.low[j, rows], known.high[j, rows])
                low[j, rows], high[j, rows] = ends
        log_factor[(confined & (high <= low)).any(axis=0)] = -np.inf
        return Evidence(low, np.where(confined, np.maximum(low, high), low)), log_factor

    def kind(self, j: int | np.integer) -> Kind:
        """The kind of a numeric column's latent axis."""
        transform = self.transforms[j]
        low, high = self.ends[j].tolist()
        if isinstance(transform, Discrete):
            return Censored(transform)
        if self.domain.periodic[j]:
            return Circle(low, high)
        return Line() if high - low == 2 * LATENT_LIMIT else Interval(low, high)

    @cached_property
    def ends(self) -> Floats:
        """The ends of each column's latent axis, of shape (n_columns, 2)."""
        bounds = np.column_stack([self.domain.low, self.domain.high])
        latent, _ = self._splines.forward(bounds)
        ends = np.where(np.isinf(bounds), bounds, latent)
        ends[[j for j, _ in self._others]] = -np.inf, np.inf  # they have no spline
        return np.clip(ends, -LATENT_LIMIT, LATENT_LIMIT)

    @cached_property
    def centres(self) -> Floats:
        """The value of each column that is at 0 on its latent axis."""
        return self.inverse(np.zeros((len(self.transforms), 1)))[:, 0]

    @cached_property
    def widths(self) -> Floats:
        """The distance between the values at ±3 on each latent axis."""
        latent = np.clip([[-3.0, 3.0]], self.ends[:, :1], self.ends[:, 1:])
        return np.ptp(self.inverse(latent), axis=1)

    @cached_property
    def _splines(self) -> Splines:
        """All the columns' splines, with a linear stand-in where a column has none."""
        stand_in = Spline.straight(low=0, high=1, length=1)
        splines = [t if isinstance(t, Spline) else stand_in for t in self.transforms]
        return Splines(splines)

    @cached_property
    def _others(self) -> list[tuple[int, Discrete | None]]:
        """The position and transform of each discrete column and column of labels."""
        pairs = enumerate(self.transforms)
        return [(j, t) for j, t in pairs if not isinstance(t, Spline)]
