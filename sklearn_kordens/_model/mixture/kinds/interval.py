"""A column with one or two bounds."""

from dataclasses import dataclass

import numpy as np

from ...._io.saving import saved_as
from ...._loops.axis import Axis
from ...._runtime.arrays import Floats
from .base import LATENT_LIMIT, Kind


@saved_as("folded normal")
@dataclass(frozen=True)
class Interval(Kind):
    """The normal distribution reflected at the bounds, so that its density need not
    fall to 0 there. An end at ± `LATENT_LIMIT` is no bound."""

    low: float
    high: float

    @property
    def axis(self) -> Axis:
        """An axis with one bound. A second one becomes a period of twice the width."""
        if self.low <= -LATENT_LIMIT:
            return Axis(bound=self.high, side=-1)
        if self.high >= LATENT_LIMIT:
            return Axis(bound=self.low, side=1)
        return Axis(period=2 * (self.high - self.low), bound=self.low, side=1)

    def fold(self, w: Floats) -> Floats:
        """Reflect w at the bounds until it lies between them."""
        period, bound, side, _ = self.axis
        distance = np.abs(w - bound - np.rint((w - bound) / period) * period)
        return np.clip(bound + side * distance, self.low, self.high)
