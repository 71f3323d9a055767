"""A column with discrete values or point masses."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...._runtime.arrays import Floats
from ...._runtime.saving import saved_as
from ...._utils.normal import log_normal_mass, truncated_normal_quantile
from .base import LATENT_LIMIT, Axis, Kind, choose_piece

#: A cell counts as this many scales to either side at the least. That makes a point a
#: cell too, and moves its density by 1e-8.
NARROWEST_CELL = 1e-4


class Partition(Protocol):
    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        """The ends of the cell that holds y; y twice where the column is continuous."""

    def median(self, y: Floats) -> Floats:
        """That cell's median under the standard normal distribution."""


@saved_as("censored normal")
@dataclass(frozen=True, eq=False)
class Censored(Kind):
    """A normal variable of which only the cell is seen: an ordered probit, or Tobin's
    (1958) model if some values are continuous.

    A cell's probability is spread evenly over it, so that this too is a density.
    """

    partition: Partition

    @property
    def axis(self) -> Axis:
        return Axis(censored=True)

    def fold(self, w: Floats) -> Floats:
        return np.clip(w, -LATENT_LIMIT, LATENT_LIMIT)

    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        return self.partition.cell(y)

    def features(self, y: Floats) -> list[Floats]:
        return [self.partition.median(y)]

    def residual(self, y: Floats, mean: Floats) -> Floats:
        return np.clip(mean, *self.cell(y)) - mean

    def log_density(self, y: Floats, mean: Floats, scale: Floats) -> Floats:
        start, end = standardized_cell(*self.cell(y), mean, scale)
        return log_normal_mass(start, end) - np.log((end - start) * scale)

    def draw(self, mean: Floats, scale: Floats, noise: Floats) -> Floats:
        lower, upper = self.cell(self.fold(mean + scale * noise))
        start, end = standardized_cell(lower, upper, mean, scale)
        share = np.exp(log_normal_mass(start, noise) - log_normal_mass(start, end))
        return _inside(lower, upper, share)

    def draw_between(
        self, low: Floats, high: Floats, mean: Floats, scale: Floats, level: Floats
    ) -> tuple[Floats, Floats]:
        """The pieces are part of a first cell, whole cells, and part of a last one."""
        mean = np.broadcast_arrays(mean, low, scale, level)[0]
        first = np.minimum(self.cell(low)[1], high)
        last = np.maximum(self.cell(high)[0], first)
        start, end = (first - mean) / scale, (last - mean) / scale
        with np.errstate(divide="ignore"):
            log_masses = [
                self.log_density(low, mean, scale) + np.log(first - low),
                log_normal_mass(start, end),
                self.log_density(high, mean, scale) + np.log(high - last),
            ]
        piece, level, log_mass = choose_piece(np.array(log_masses), level)
        whole = self.draw(mean, scale, truncated_normal_quantile(start, end, level))
        parts = _inside(low, first, level), whole, _inside(last, high, level)
        return np.choose(piece, parts), log_mass


def standardized_cell(
    lower: Floats, upper: Floats, mean: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    centre = ((lower + upper) / 2 - mean) / scale
    half = np.maximum((upper - lower) / 2 / scale, NARROWEST_CELL)
    return centre - half, centre + half


def _inside(lower: Floats, upper: Floats, share: Floats) -> Floats:
    """Clear of the ends, which rounding could give to the next cell."""
    return lower + np.clip(share, 1e-6, 1 - 1e-6) * (upper - lower)
