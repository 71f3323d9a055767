"""Maps from the domain onto the unit cube. Each one's Jacobian is a density.

That density is the paper's reference measure μ. The estimate on the cube models how
the data differ from it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Bools, Floats
from .._runtime.saving import saved_as
from .._utils.domain import Domain
from .axes import LATENT_LIMIT
from .margins import Margins
from .mixture import Mixture

# Rough costs, to judge whether threads pay and how many rows make a block.
_SECONDS_A_COLUMN, _SECONDS_A_LAW = 6e-8, 5e-9


class Boxes(NamedTuple):
    """Boxes (n_boxes, n_columns) that start at `low`, inside the warp's domain.

    A side that is not `drawn` is the single value `low`. A periodic side may run past
    the seam, for up to a period.
    """

    low: Floats
    high: Floats
    drawn: Bools


@saved_as("uniform warp")
@dataclass(frozen=True, eq=False)
class UniformWarp:
    """A change of units only: the reference measure is uniform on a box."""

    domain: Domain

    @property
    def seconds_per_row(self) -> float:
        return 5e-9 * len(self._span)

    @property
    def tied(self) -> Bools:
        return np.zeros(len(self._span), bool)

    @cached_property
    def _span(self) -> Floats:
        return self.domain.high - self.domain.low

    @cached_property
    def log_density(self) -> float:
        return -float(np.log(self._span).sum())

    def to_cube(self, X: Floats) -> tuple[Floats, Floats]:
        """The rows on the cube, and the log of the reference density at them."""
        cube = (self.domain.wrap(X) - self.domain.low) / self._span
        return cube, np.full(len(X), self.log_density)

    def from_cube(self, cube: Floats) -> tuple[Floats, Floats]:
        X = self.domain.clip(self.domain.low + cube * self._span)
        return X, np.full(len(X), self.log_density)

    def fill(self, boxes: Boxes, levels: Floats) -> tuple[Floats, Floats]:
        """A point of the cube in each box, and the log of its weight.

        Over uniform `levels`, the mean of weight · g(point) is the integral of g times
        the reference density over the box's drawn sides.
        """
        sides = np.where(boxes.drawn, boxes.high - boxes.low, 0)
        cube, _ = self.to_cube(boxes.low + levels * sides)
        with np.errstate(divide="ignore"):
            return cube, self.log_density + np.log(sides[:, boxes.drawn]).sum(axis=1)


@saved_as("mixture warp")
@dataclass(frozen=True, eq=False)
class MixtureWarp:
    """Each column's own map, then a mixture's. The methods are `UniformWarp`'s."""

    domain: Domain
    margins: Margins
    mixture: Mixture

    @cached_property
    def seconds_per_row(self) -> float:
        n_laws = self.mixture.components.scales.size
        return _SECONDS_A_COLUMN * len(self.tied) + _SECONDS_A_LAW * n_laws

    @property
    def tied(self) -> Bools:
        return self.mixture.tied

    def to_cube(self, X: Floats) -> tuple[Floats, Floats]:
        latent, log_slopes = to_latent(self.margins, self.domain.wrap(X))
        walk = self.mixture.walk(latent)
        return walk.cube.T, walk.log_density + _column_sum(log_slopes)

    def from_cube(self, cube: Floats) -> tuple[Floats, Floats]:
        walk = self.mixture.walk(cube.T, np.ones(cube.shape[1], bool), levels=cube.T)
        X = self.domain.clip(self.margins.inverse(walk.latent).T)
        return X, walk.log_density + _column_sum(to_latent(self.margins, X)[1])

    def fill(self, boxes: Boxes, levels: Floats) -> tuple[Floats, Floats]:
        domain, mixture = self.domain, self.mixture
        past_seam = domain.periodic & (boxes.high > domain.high)
        period = np.where(domain.periodic, domain.high - domain.low, 0)
        lower, log_slopes = to_latent(self.margins, boxes.low)
        upper, _ = to_latent(self.margins, boxes.high - past_seam * period)
        upper += past_seam.T * (mixture.high - mixture.low)[:, None]
        walk = mixture.walk(lower, boxes.drawn, np.maximum(upper, lower), levels.T)
        return walk.cube.T, walk.log_weight + log_slopes[~boxes.drawn].sum(axis=0)


def to_latent(margins: Margins, X: Floats) -> tuple[Floats, Floats]:
    """The latent values (n_columns, n_rows), held within their limit, and log dy/dx."""
    latent, log_slopes = margins.forward(X.T)
    held = np.minimum(np.maximum(latent, -LATENT_LIMIT), LATENT_LIMIT)
    # Past the limit, the density goes on falling as a normal law's would.
    return held, log_slopes - (latent**2 - held**2) / 2


def _column_sum(terms: Floats) -> Floats:
    """The sum over columns, in an order that does not depend on the batch."""
    return sum(terms[1:], terms[0])


Warp = UniformWarp | MixtureWarp
