"""The latent axes on which the mixture lives, and how a normal law is laid on each."""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Floats

#: The length of an axis on which the rows are uniform, and so have variance 1.
FLAT_LENGTH = 12**0.5
#: Latent values are held within ± this, where the normal density is still 1e-196.
LATENT_LIMIT = 30.0
#: Smaller exponents are raised to this, so that no density underflows to zero.
LOWEST_EXPONENT = -460.0
#: Nor does a component's share of a row; its product with a density is still normal.
LOWEST_SHARE = 1e-100
#: Images of a normal law further than this many scales away are below 1e-12.
IMAGE_REACH = 7.5
#: The same while fitting, where 1e-4 changes nothing that matters.
ROUGH_IMAGE_REACH = 4.3
# Stands for no period in the formulas, where infinity would give 0·∞.
_ENDLESS = 1e30


class Axis(NamedTuple):
    """A line, a circle, or a piece of a line with one or two walls.

    A normal law is wrapped around a circle and reflected at a wall. Either way its
    density at y is a sum over images of y that lie one `period` apart: the images of y
    itself and, with a wall, those of its mirror image about `pivot`.
    """

    low: float
    high: float
    circular: bool
    walled: bool
    period: float
    pivot: float

    @classmethod
    def between(cls, low: float, high: float, circular: bool) -> "Axis":
        low, high = float(low), float(high)
        if circular:
            return cls(low, high, True, False, high - low, low)
        walls = [end for end in (low, high) if abs(end) < LATENT_LIMIT]
        period = 2 * (high - low) if len(walls) == 2 else _ENDLESS
        return cls(low, high, False, bool(walls), period, walls[0] if walls else 0.0)

    @property
    def n_features(self) -> int:
        return 2 if self.circular else 1

    def features(self, y: Floats) -> Floats:
        """What later columns may be regressed on: continuous across the seam."""
        if not self.circular:
            return y[None]
        radius = self.period / (2 * np.pi)
        angle = y / radius
        return radius * np.array([np.sin(angle), np.cos(angle)])
