"""An unbounded column."""

from dataclasses import dataclass

import numpy as np

from ...._io.saving import saved_as
from ...._loops.axis import Axis
from ...._runtime.arrays import Floats
from ...._utils.normal import log_normal_density
from .base import LATENT_LIMIT, Kind


@saved_as("normal")
@dataclass(frozen=True)
class Line(Kind):
    """The normal distribution itself. Such columns are jointly normal."""

    @property
    def axis(self) -> Axis:
        """An axis with no period, bound or cells."""
        return Axis()

    def fold(self, w: Floats) -> Floats:
        """Clip w to the latent limits."""
        return np.clip(w, -LATENT_LIMIT, LATENT_LIMIT)

    def log_density(self, y: Floats, mean: Floats, scale: Floats) -> Floats:
        """Compute log N(y; mean, scale²)."""
        return log_normal_density((y - mean) / scale) - np.log(scale)
