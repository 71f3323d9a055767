"""One column's distribution in each of some rows, as weighted draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._io.domain import Domain
from ..._runtime.arrays import Floats
from ..density import Density
from ..marginals.discrete import Discrete
from ..marginals.transforms import Marginals, Transform
from .integrals import WeightedDraws

#: An angle's median is sought among this many points of equal probability, by comparing
#: all their pairs.
_POINTS_ON_A_CIRCLE = 2**7


@dataclass(frozen=True, eq=False)
class ColumnAxis:
    """The map from one column's latent axis to the user's units and bounds."""

    column: int
    marginals: Marginals  # of this column alone
    domain: Domain  # as the user gave it

    @classmethod
    def of(cls, density: Density, j: int) -> "ColumnAxis":
        """The axis of column j."""
        fitted = density.warp.marginals
        marginals = Marginals(fitted.domain.select([j]), (fitted.transforms[j],))
        return cls(j, marginals, density.domain.select([j]))

    @property
    def transform(self) -> Transform:
        """The column's marginal transform."""
        (transform,) = self.marginals.transforms
        return transform

    @property
    def is_label(self) -> bool:
        """Whether the latent values are the codes of labels."""
        return self.transform is None

    @property
    def is_periodic(self) -> bool:
        """Whether the column is an angle."""
        return self.domain.periodic.item()

    def from_latent(self, y: Floats) -> Floats:
        """The values at latent ones of any shape."""
        x = np.rint(y) if self.is_label else self.marginals.inverse(y.reshape(1, -1))
        return self.domain.wrap(x.reshape(-1, 1)).reshape(y.shape)

    def rotated(self, y: Floats, sign: int = 1) -> Floats:
        """Latent values in the same order as the user's values. A periodic axis is
        rotated from the fit's cut point to the user's, or back if `sign` is −1."""
        if not self.is_periodic:
            return y
        low, high = self.marginals.ends[0]
        return low + (y - low - sign * (self._cut_point - low)) % (high - low)

    @cached_property
    def _cut_point(self) -> float:
        """The latent value at which the user's period starts."""
        x = self.marginals.domain.wrap(self.domain.low[None])
        if isinstance(self.transform, Discrete):
            y, _ = self.transform.interval(x.ravel(), x.ravel())
        else:
            y, _ = self.marginals.forward(x)
        return y.item()


@dataclass(frozen=True, eq=False)
class Distribution:
    """Latent draws of one column (n_rows, n_points), with weights that add to 1."""

    axis: ColumnAxis
    latent: Floats
    weights: Floats

    @classmethod
    def of(cls, axis: ColumnAxis, sample: WeightedDraws) -> "Distribution":
        """The column's distribution, in those rows of a sample that do not give it."""
        rows = np.flatnonzero(sample.dims[axis.column] >= 0)
        latent = sample.latent[rows, sample.dims[axis.column, rows]]
        return cls(axis, latent, sample.weights[rows])

    def quantiles(self, levels: Floats) -> Floats:
        """The quantiles (n_rows, n_levels), at levels that may differ from row to row.
        An angle counts from its low bound."""
        latent = self._interpolated(self.axis.rotated(self.latent), levels)
        return self.axis.from_latent(self.axis.rotated(latent, sign=-1))

    def about_mean(self, levels: Floats) -> Floats:
        """An angle's quantiles, counted from the point opposite its mean direction."""
        domain = self.axis.domain
        x = self.axis.from_latent(self.latent)
        period = domain.high - domain.low
        start = self._mean_direction(x)[:, None] - period / 2
        angles = start + self._interpolated((x - start) % period, levels)
        angles = np.where((levels > 0) & (levels < 1), angles, start)
        return domain.wrap(angles.reshape(-1, 1)).reshape(angles.shape)

    def _interpolated(self, y: Floats, levels: Floats) -> Floats:
        """The weighted quantiles of y, by linear interpolation. The CDF at the i-th
        sorted value is taken as w_1 + … + w_i − w_i / 2."""
        levels = np.broadcast_to(levels, (len(y), levels.shape[-1]))
        quantiles = np.empty(levels.shape)
        for row, order in enumerate(np.argsort(y, axis=1)):
            weights = self.weights[row].take(order)
            middles = weights.cumsum() - weights / 2
            quantiles[row] = np.interp(levels[row], middles, y[row].take(order))
        return quantiles

    def _mean_direction(self, x: Floats) -> Floats:
        """The direction of each row's weighted sum of unit vectors at the angles x."""
        domain = self.axis.domain
        radius = (domain.high - domain.low) / (2 * np.pi)
        direction = (np.exp(1j * x / radius) * self.weights).sum(axis=1)
        return domain.wrap(radius * np.angle(direction)[:, None])[:, 0]

    def mean(self, extremes: Floats) -> Floats:
        """Each row's mean. That of an angle is its mean direction.

        Given an unusual row, a trace of mass may lie so far out in a heavy tail that it
        would rule the mean. So values count as at most one range beyond the training
        rows' two `extremes`, or beyond the row's own quartiles if those are further
        out.
        """
        x = self.axis.from_latent(self.latent)
        if self.axis.is_periodic:
            return self._mean_direction(x)
        low, high = extremes
        is_outside = (x < low) | (x > high)
        if (self.weights * is_outside).sum(axis=1).max() >= 0.25:  # a sort costs much
            lower, upper = self.quantiles(np.array([0.25, 0.75])).T[:, :, None]
            low, high = np.minimum(lower, low), np.maximum(upper, high)
        return (np.clip(x, 2 * low - high, 2 * high - low) * self.weights).sum(axis=1)

    def median(self) -> Floats:
        """Each row's median, the m that minimises E|x − m|. For a label it is the mode,
        and for an angle the distance runs around the circle."""
        if self.axis.is_label:
            return self._modes()
        if self.axis.is_periodic:
            return self._circular_medians()
        return self.quantiles(np.array([0.5]))[:, 0]

    def _modes(self) -> Floats:
        """The code of each row's most probable label."""
        modes = np.empty(len(self.latent))
        for row, codes in enumerate(self.latent.astype(np.int64)):
            modes[row] = np.bincount(codes, self.weights[row]).argmax()
        return modes

    def _circular_medians(self) -> Floats:
        """Each row's angle with the least mean distance around the circle."""
        period = self.axis.domain.high - self.axis.domain.low
        levels = (np.arange(_POINTS_ON_A_CIRCLE) + 0.5) / _POINTS_ON_A_CIRCLE
        medians = np.empty(len(self.latent))
        for row, points in enumerate(self.quantiles(levels)):
            differences = np.abs(points[:, None] - points)
            distances = np.minimum(differences, period - differences)
            medians[row] = points[distances.sum(axis=1).argmin()]
        return medians
