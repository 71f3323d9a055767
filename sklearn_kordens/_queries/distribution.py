"""One column's distribution in each of many rows, as pieces of its latent axis."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import exprel

from .._data.domain import Domain
from .._reference.marginals.spline import Spline
from .._reference.marginals.transforms import Marginals
from .._reference.mixture.kinds import Kind
from .._reference.warp import MixtureWarp
from .._runtime.arrays import Floats, Ints
from .density import Density

#: The levels of Gauss's two-point rule on (0, 1), at which a piece's mean is taken.
_GAUSS_LEVELS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
#: An angle's distribution is stood in for by this many points of equal probability.
#: Its median compares all their pairs.
_POINTS_ON_A_CIRCLE = 2**8
#: The most that the log density counts as changing across a piece, so that its
#: exponential stays finite.
_MAX_TILT = 500.0


@dataclass(frozen=True, eq=False)
class ColumnAxis:
    """The map between one column and its latent axis."""

    marginals: Marginals  # of this column alone
    domain: Domain  # as the user gave it

    @classmethod
    def of(cls, density: Density, j: int) -> "ColumnAxis":
        """The axis of column j. Under a uniform reference it is the unit interval."""
        warp = density.warp
        fitted, given = (d.select([j]) for d in (warp.domain, density.domain))
        if isinstance(warp, MixtureWarp):
            return cls(Marginals(fitted, (warp.marginals.transforms[j],)), given)
        straight = Spline.straight(fitted.low[0], fitted.high[0], 1)
        return cls(Marginals(fitted, (straight,)), given)

    @cached_property
    def kind(self) -> Kind:
        """The kind of a numeric column's axis, which knows its cells."""
        return self.marginals.kind(0)

    def to_latent(self, x: Floats) -> tuple[Floats, Floats]:
        """The latent values of a 1-D array, and their log Jacobians."""
        y, log_jacobian = self.marginals.forward(
            self.marginals.domain.wrap(x[:, None]).T
        )
        return y[0], log_jacobian[0]

    def from_latent(self, y: Floats) -> Floats:
        """The values at latent ones of any shape, within the user's bounds."""
        x = self.marginals.inverse(y.reshape(1, -1))
        return self.domain.wrap(x.T).reshape(y.shape)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Each row's pieces, along which the log density is linear. A point has no length.

    The arrays run over the pieces, sorted by row and then along the axis.
    """

    axis: ColumnAxis
    rows: Ints
    low: Floats
    high: Floats
    tilt: Floats  # the log density at `high`, less that at `low`
    masses: Floats  # they add to 1 in each row
    log_totals: Floats  # (n_rows,): what they were divided by

    @classmethod
    def of(
        cls,
        axis: ColumnAxis,
        rows: Ints,
        low: Floats,
        high: Floats,
        tilt: Floats,
        logs: Floats,
    ) -> "Distribution":
        """Sort and normalise pieces, given the log of each one's mass."""
        order, log_totals = np.lexsort([high, low, rows]), log_sums(rows, logs)
        masses = np.exp(logs - np.nan_to_num(log_totals, neginf=0)[rows])
        tilt = np.clip(tilt[order], -_MAX_TILT, _MAX_TILT)
        return cls(
            axis, rows[order], low[order], high[order], tilt, masses[order], log_totals
        )

    @classmethod
    def of_points(
        cls, axis: ColumnAxis, rows: Ints, y: Floats, logs: Floats
    ) -> "Distribution":
        """Sort and normalise latent points, given their log weights."""
        return cls.of(axis, rows, y, y, np.zeros(len(y)), logs)

    def quantiles(self, levels: Floats) -> Floats:
        """The quantiles at these levels: (n_rows, n_levels). An angle counts from its
        low bound."""
        if self.axis.domain.periodic[0]:
            # The latent axis starts at the fit's own seam.
            start = self._cdf(self.axis.to_latent(self.axis.domain.low)[0])
            return self._along_axis((start[:, None] + levels) % 1)
        return self._along_axis(levels)

    def mean(self, extremes: Floats) -> Floats:
        """Each row's mean. That of an angle is its mean direction.

        Given an unusual row, a trace of mass may lie so far out in a heavy tail that it
        would rule the mean. So values count as at most one range beyond the training
        rows' two `extremes`, or beyond the row's own quartiles if those are further
        out.
        """
        domain = self.axis.domain
        if domain.periodic[0]:
            radius = (domain.high - domain.low) / (2 * np.pi)
            direction = np.exp(1j * self._points() / radius).mean(axis=1, keepdims=True)
            return domain.wrap(radius * np.angle(direction))[:, 0]
        pieces = np.arange(len(self.rows))[:, None]
        x = self.axis.from_latent(self._within(pieces, _GAUSS_LEVELS))
        low, high = self._along_axis(np.array([0.25, 0.75]))[self.rows].T[:, :, None]
        low, high = np.minimum(low, extremes[0]), np.maximum(high, extremes[1])
        terms = np.clip(x, 2 * low - high, 2 * high - low).mean(axis=1) * self.masses
        return np.bincount(self.rows, terms).astype(np.float64)

    def median(self) -> Floats:
        """Each row's value of least mean distance. For a label that is its mode, and
        for an angle the distance runs around the circle."""
        domain = self.axis.domain
        if self.axis.marginals.transforms[0] is None:
            table = np.zeros((len(self.log_totals), int(self.low.max()) + 1))
            np.add.at(table, (self.rows, self.low.astype(np.int64)), self.masses)
            return table.argmax(axis=1).astype(np.float64)
        if not domain.periodic[0]:
            return self._along_axis(np.array([0.5]))[:, 0]
        found, period = np.empty(len(self.log_totals)), domain.high - domain.low
        for row, points in enumerate(self._points()):
            gaps = np.abs(points[:, None] - points)
            found[row] = points[np.minimum(gaps, period - gaps).sum(axis=1).argmin()]
        return found

    def _cdf(self, y: Floats) -> Floats:
        """Each row's probability below one latent value."""
        lengths, tilt = np.maximum(self.high - self.low, 1e-300), self._tilt
        along = np.clip(y - self.low, 0, lengths) / lengths
        below = self.masses * np.expm1(along * tilt) / np.expm1(tilt)
        return np.bincount(self.rows, below).astype(np.float64)

    @property
    def _tilt(self) -> Floats:
        """The tilts, kept off 0, where the formulas are 0/0."""
        return np.where(np.abs(self.tilt) < 1e-9, 1e-9, self.tilt)

    def _points(self) -> Floats:
        """Points of equal probability: (n_rows, `_POINTS_ON_A_CIRCLE`)."""
        return self._along_axis(
            (np.arange(_POINTS_ON_A_CIRCLE) + 0.5) / _POINTS_ON_A_CIRCLE
        )

    def _along_axis(self, levels: Floats) -> Floats:
        """The values at which the CDF along the latent axis reaches these levels, which
        may differ from row to row."""
        starts = self.rows.searchsorted(np.arange(len(self.log_totals) + 1))
        levels = np.broadcast_to(levels, (len(self.log_totals), levels.shape[-1]))
        pieces = np.empty(levels.shape, np.int64)
        shares = np.empty(pieces.shape)
        # Row by row, so that no row's rounding depends on the others.
        for row, (start, stop) in enumerate(pairwise(starts)):
            ends = np.cumsum(self.masses[start:stop])
            found = ends.searchsorted(wanted := levels[row] * ends[-1])
            pieces[row], shares[row] = start + found, ends[found] - wanted
        shares = 1 - shares / np.maximum(self.masses[pieces], 1e-300)
        return self.axis.from_latent(
            self._within(pieces, np.clip(shares, 1e-6, 1 - 1e-6))
        )

    def _within(self, pieces: Ints, shares: Floats) -> Floats:
        """The latent values below which these shares of the pieces' masses lie.

        With the tilt t, that is log(1 + share · (eᵗ − 1)) / t of the way along.
        """
        tilt = self._tilt[pieces]
        along = np.log1p(shares * np.expm1(tilt)) / tilt
        return self.low[pieces] + along * (self.high - self.low)[pieces]


def log_piece_masses(length: Floats, left: Floats, right: Floats) -> Floats:
    """The log masses of pieces whose log density runs straight from `left` to
    `right`."""
    with np.errstate(divide="ignore"):
        return np.maximum(left, right) + np.log(length * exprel(-np.abs(right - left)))


def log_sums(rows: Ints, logs: Floats, n_rows: int = 0) -> Floats:
    """log Σ exp of the `logs` of each row; −∞ for any of the `n_rows` that has none."""
    totals = np.full(max(n_rows, rows.max(initial=-1) + 1), -np.inf)
    np.logaddexp.at(totals, rows, logs)
    return totals
