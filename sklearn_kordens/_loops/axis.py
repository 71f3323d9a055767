"""A numeric column's latent axis, as the hot loops see it.

A value y on it stands for a normal variable w that has been wrapped, reflected or
censored. The w that give y are its *preimages*.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Floats

#: Preimages further than this many scales from the mean are left out. They hold less
#: than 1e-12 of the mass.
PREIMAGE_REACH = 7.5
#: Stands for no period in the formulas, where infinity would give 0·∞.
NO_PERIOD = 1e30
#: The least half-width of a cell, in scales. It lets a point be treated as a cell, and
#: moves its density by only 1e-8.
MIN_CELL_HALF_WIDTH = 1e-4
#: Half of a curve's resolution goes to ± this many standard deviations, where nearly
#: all rows lie.
BULK_HALF_WIDTH = 3.0
#: A wrapped normal distribution of this scale, in periods, is uniform within 1e-13.
UNIFORM_SCALE = 1.25


class Axis(NamedTuple):
    """A kind as the hot loops see it.

    The preimages of y lie one `period` apart. With a `bound` they include those of its
    reflection, and `side` is 1 if the axis lies above that bound and −1 if below.
    """

    period: float = NO_PERIOD
    bound: float = 0.0
    side: float = 0.0
    censored: bool = False


def standardized_cell(
    lower: Floats, upper: Floats, mean: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """Return a cell's ends as z-scores, widened to `MIN_CELL_HALF_WIDTH` if need be."""
    centre = ((lower + upper) / 2 - mean) / scale
    half = np.maximum((upper - lower) / 2 / scale, MIN_CELL_HALF_WIDTH)
    return centre - half, centre + half
