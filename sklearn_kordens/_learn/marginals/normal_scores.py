"""The transform that takes a fitted density to its latent distribution.

It is g = G⁻¹(F), where F is the density's CDF and G the latent one. On a circle G is
uniform. Otherwise it is the standard normal's, reflected where the column has a bound,
as the mixture's components are. So the reference has the fitted density at a bound too.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._model.marginals.spline import UNIFORM_LENGTH
from ..._runtime.arrays import Floats
from ..._utils.normal import log_normal_density
from .p_spline import PSpline, quadrature, subdivided

#: More knots stand at latent values this far apart, since g may be steep in a tail.
_LATENT_STEP = 1 / 8
#: At a bound it always is. The cubic pieces then leave ripples in the density, which
#: this step keeps below 1e-4 of it.
_LATENT_STEP_WITH_BOUND = 1 / 32
#: Knots closer than this fraction of a piece would cost the cubic its digits.
_MIN_KNOT_DISTANCE = 1e-6
#: Steps of Newton's method that invert G, from the plain normal's quantile.
_NEWTON_STEPS = 5


class _Reflected(NamedTuple):
    """The standard normal distribution, reflected at two ends that may be infinite."""

    low: float
    high: float

    def cdf(self, y: Floats) -> Floats:
        """G(y). The ends are too far apart for second reflections to count."""
        return ndtr(y) - ndtr(2 * self.low - y) + ndtr(y - 2 * self.high)

    def pdf(self, y: Floats) -> Floats:
        """G′(y)."""
        images = np.array([y, 2 * self.low - y, 2 * self.high - y])
        return np.exp(log_normal_density(images)).sum(axis=0)

    def lower_quantile(self, probabilities: Floats) -> Floats:
        """G⁻¹, for probabilities of up to a half."""
        y = np.maximum(ndtri(probabilities), self.low)
        for _ in range(_NEWTON_STEPS):
            y = np.maximum(y - (self.cdf(y) - probabilities) / self.pdf(y), self.low)
        return y

    def quantile(self, below: Floats, above: Floats) -> Floats:
        """G⁻¹, from the smaller of the probabilities on either side, for its digits."""
        mirrored = _Reflected(-self.high, -self.low)
        is_low = below < above
        lower = self.lower_quantile(below[is_low])
        return np.append(lower, -mirrored.lower_quantile(above[~is_low]))


def to_uniform(density: PSpline) -> tuple[Floats, Floats]:
    """Knots, and the transform's values and slopes, for a density on a circle."""
    knots = subdivided(density.breaks)
    masses = _masses(density, knots)
    scale = UNIFORM_LENGTH / masses.sum()
    values = scale * np.append(0, np.cumsum(masses)) - UNIFORM_LENGTH / 2
    return knots, np.array([values, scale * density.pdf(knots)])


def to_normal(
    density: PSpline, tail_lengths: Floats, n_rows: float
) -> tuple[Floats, Floats]:
    """Knots, and the transform's values and slopes, for a density on an interval.

    Past each end lies the mass of an exponential tail with one of the `tail_lengths`.
    A length of 0 marks a bound. That goes to the normal score of half a row, which is
    as far out as the rows can tell.
    """
    ends = np.where(tail_lengths > 0, np.inf, -ndtri(0.5 / n_rows))
    latent = _Reflected(-ends[0], ends[1])
    tails = tail_lengths * density.pdf(density.breaks[[0, -1]])

    knots = subdivided(density.breaks)
    masses = np.concatenate([tails[:1], _masses(density, knots), tails[1:]])
    below = np.cumsum(masses)[:-1] / masses.sum()
    step = _LATENT_STEP if tail_lengths.all() else _LATENT_STEP_WITH_BOUND
    further = np.interp(
        latent.cdf(np.arange(-8, 8, step)), below, np.arange(len(knots))
    )
    further = further[np.abs(further - np.rint(further)) > _MIN_KNOT_DISTANCE]
    knots = np.union1d(knots, np.interp(further, np.arange(len(knots)), knots))

    masses = np.concatenate([tails[:1], _masses(density, knots), tails[1:]])
    total = masses.sum()
    below = np.cumsum(masses)[:-1] / total
    above = np.cumsum(masses[::-1])[-2::-1] / total
    values = latent.quantile(below, above)
    slopes = density.pdf(knots) / total / latent.pdf(values)
    return knots, np.array([values, slopes])


def _masses(density: PSpline, knots: Floats) -> Floats:
    """The density's mass between each knot and the next."""
    nodes, weights = quadrature(knots)
    return (weights * density.pdf(nodes)).sum(axis=1)
