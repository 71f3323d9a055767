"""A column with discrete values or point masses."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...._io.saving import saved_as
from ...._loops.axis import Axis, standardized_cell
from ...._runtime.arrays import Floats
from ...._utils.normal import log_normal_mass, truncated_normal_quantile
from .base import LATENT_LIMIT, Kind, choose_piece


class Partition(Protocol):
    """A division of a latent axis into cells, perhaps with continuous stretches."""

    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        """The ends of the cell that holds y; y twice where the column is continuous."""

    def median(self, y: Floats) -> Floats:
        """The standard normal median of the cell that holds y."""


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
        """A censored axis with no period or bound."""
        return Axis(censored=True)

    def fold(self, w: Floats) -> Floats:
        """Clip w to the latent limits."""
        return np.clip(w, -LATENT_LIMIT, LATENT_LIMIT)

    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the ends of the cell that holds y."""
        return self.partition.cell(y)

    def features(self, y: Floats) -> list[Floats]:
        """Return the median of y's cell, so that later columns see only the cell."""
        return [self.partition.median(y)]

    def moments(
        self, low: Floats, high: Floats, mean: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        """The mean and the variance of w − mean, given that w lies in one of the cells
        that the interval from `low` to `high` meets."""
        start, _ = self.cell(low)
        _, end = self.cell(high)
        return super().moments(start, end, mean, scale)

    def log_density(self, y: Floats, mean: Floats, scale: Floats) -> Floats:
        """Compute log(P(cell) / width), for the cell that holds y."""
        start, end = standardized_cell(*self.cell(y), mean, scale)
        return log_normal_mass(start, end) - np.log((end - start) * scale)

    def draw(self, mean: Floats, scale: Floats, noise: Floats) -> Floats:
        """Turn standard normal `noise` into a cell, and a uniform place within it."""
        lower, upper = self.cell(self.fold(mean + scale * noise))
        start, end = standardized_cell(lower, upper, mean, scale)
        below = log_normal_mass(start, np.minimum(noise, end))
        return _inside(lower, upper, np.exp(below - log_normal_mass(start, end)))

    def draw_between(
        self, low: Floats, high: Floats, mean: Floats, scale: Floats, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """Draw y from an interval, and return it with the interval's log probability.

        The interval has three pieces: part of a first cell, whole cells, and part of a
        last one.
        """
        mean, *_ = np.broadcast_arrays(mean, low, scale, uniform)
        _, end_of_first_cell = self.cell(low)
        start_of_last_cell, _ = self.cell(high)
        # The whole cells run from `first` to `last`.
        first = np.minimum(end_of_first_cell, high)
        last = np.maximum(start_of_last_cell, first)
        start, end = (first - mean) / scale, (last - mean) / scale
        with np.errstate(divide="ignore"):
            log_masses = [
                self.log_density(low, mean, scale) + np.log(first - low),
                log_normal_mass(start, end),
                self.log_density(high, mean, scale) + np.log(high - last),
            ]
        piece, uniform, log_mass = choose_piece(np.array(log_masses), uniform)
        whole = self.draw(mean, scale, truncated_normal_quantile(start, end, uniform))
        parts = _inside(low, first, uniform), whole, _inside(last, high, uniform)
        return np.choose(piece, parts), log_mass


def _inside(lower: Floats, upper: Floats, fraction: Floats) -> Floats:
    """Return the point at `fraction` of the way from `lower` to `upper`.

    It stays clear of the ends, which rounding could give to the next cell.
    """
    return lower + np.clip(fraction, 1e-6, 1 - 1e-6) * (upper - lower)
