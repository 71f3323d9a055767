"""What the numeric kinds share: a normal variable w, observed as y = fold(w).

The density of y sums the normal density over the w that fold onto it, its *preimages*.
All arguments broadcast.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from ...._loops.axis import (
    BULK_HALF_WIDTH,
    MIN_CELL_HALF_WIDTH,
    NO_PERIOD,
    PREIMAGE_REACH,
    Axis,
)
from ...._runtime.arrays import Floats, Ints
from ...._utils.normal import (
    log_normal_density,
    log_normal_mass,
    truncated_normal_moments,
    truncated_normal_quantile,
)

#: Latent values are held within ± this, where the normal density is 1e-196 and so does
#: not yet underflow.
LATENT_LIMIT = 30.0


class Kind:
    """A numeric column of the mixture."""

    n_features = 1

    @property
    def axis(self) -> Axis:
        """The period, bound and censoring of the column, for the hot loops."""
        raise NotImplementedError

    def fold(self, w: Floats) -> Floats:
        """Map the hidden normal variable w onto the column's axis."""
        raise NotImplementedError

    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        """The ends of the interval that an observed y stands for."""
        return y, y

    def features(self, y: Floats) -> list[Floats]:
        """Return the functions of y on which later columns are regressed: here, y."""
        return [y]

    def basis(self, features: list[Floats], size: int) -> Iterator[Floats]:
        """Yield the Korobov basis of an axis that does not wrap.

        It is cos πhu for h = 1, …, size, at u = arccot(y / 3) / π. Chebyshev's
        recurrence steps h.
        """
        (y,) = features
        first = y / np.sqrt(y * y + BULK_HALF_WIDTH**2)
        before = np.ones_like(first)
        present = first
        twice = 2 * first
        for _ in range(size):
            yield present
            before, present = present, twice * present - before

    def frequencies(self, size: int) -> Floats:
        """Return the frequency h of each function of the `basis`."""
        return np.arange(1.0, size + 1)

    def moments(
        self, low: Floats, high: Floats, mean: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        """The mean and the variance of the hidden residual w − mean, given that y lies
        from `low` to `high`, which may be equal."""
        centres, half = self._preimages(low, high, mean, scale)
        logs = -(centres**2) / 2
        firsts = centres
        variances = 0 * centres
        wide = half > MIN_CELL_HALF_WIDTH
        if wide.any():
            half = np.maximum(half, MIN_CELL_HALF_WIDTH)
            of_points = logs, firsts, variances
            of_cells = truncated_normal_moments(centres - half, centres + half)
            logs, firsts, variances = np.where(wide, of_cells, of_points)
        shares = softmax(logs, axis=0)
        first = (shares * firsts).sum(axis=0)
        variance = (shares * (variances + (firsts - first) ** 2)).sum(axis=0)
        return first * scale, variance * scale**2

    def log_density(self, y: Floats, mean: Floats, scale: Floats) -> Floats:
        """log Σ N(preimage; mean, scale²), over the preimages of y."""
        *residuals, scale = np.broadcast_arrays(*self._residuals(y, mean), scale)
        nearest = np.min(np.square(residuals), axis=0) / scale**2
        period = self.axis.period
        total = np.zeros(scale.shape)
        for shift in self._period_shifts(scale):
            wide = PREIMAGE_REACH * scale > (abs(shift) - 0.5) * period
            for residual in residuals:
                z = (residual[wide] + shift * period) / scale[wide]
                total[wide] += np.exp((nearest[wide] - z * z) / 2)
        return log_normal_density(np.sqrt(nearest)) + np.log(total / scale)

    def draw(self, mean: Floats, scale: Floats, noise: Floats) -> Floats:
        """Turn standard normal `noise` into a draw of y."""
        return self.fold(mean + scale * noise)

    def draw_between(
        self, low: Floats, high: Floats, mean: Floats, scale: Floats, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """Draw y from an interval, and return it with the interval's log probability.

        The variate `uniform` picks a preimage of the interval, and then a place in it.
        """
        mean, _ = np.broadcast_arrays(mean, uniform)
        centres, half = self._preimages(low, high, mean, scale)
        starts, ends = centres - half, centres + half
        log_masses = log_normal_mass(starts, ends)
        preimage, uniform, log_mass = choose_piece(log_masses, uniform)
        start, end = _at_piece(starts, preimage), _at_piece(ends, preimage)
        noise = truncated_normal_quantile(start, end, uniform)
        return self.draw(mean, scale, noise), log_mass

    def _preimages(
        self, low: Floats, high: Floats, mean: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        """The centres of an interval's preimages, along a new first axis, and their
        half-width. Both are in scales from the mean."""
        residuals = self._residuals((low + high) / 2, mean)
        half = (high - low) / 2
        *residuals, half, scale = np.broadcast_arrays(*residuals, half, scale)
        period = self.axis.period
        shifts = self._period_shifts(scale, further=1 if period < NO_PERIOD else 0)
        centres = np.array([r + shift * period for shift in shifts for r in residuals])
        return centres / scale, half / scale

    def _residuals(self, y: Floats, mean: Floats) -> list[Floats]:
        """List y − mean and, with a bound, the reflection 2·bound − y − mean.

        Each is shifted by whole periods to lie within half a period of 0.
        """
        period, bound, side, _ = self.axis
        residuals = [y - mean, 2 * bound - y - mean] if side else [y - mean]
        return [r - np.rint(r / period) * period for r in residuals]

    def _period_shifts(self, scale: Floats, further: int = 0) -> range:
        """The shifts, in periods, that reach every preimage within `PREIMAGE_REACH`.

        `further` adds that many shifts on each side.
        """
        max_shift = int(PREIMAGE_REACH * scale.max(initial=0) / self.axis.period + 0.5)
        return range(-max_shift - further, max_shift + further + 1)


def choose_piece(log_masses: Floats, uniform: Floats) -> tuple[Ints, Floats, Floats]:
    """Pick a piece along the first axis with probability proportional to its mass.

    Returns the index that `uniform` picks, the variate's relative place within that
    piece (which is uniform again), and the log of the total mass.
    """
    top = log_masses.max(axis=0)
    masses = np.exp(log_masses - np.where(np.isinf(top), 0, top))
    total = np.maximum(masses.sum(axis=0), 1)  # it is less only if all masses are 0
    log_total = top + np.log(total)
    probabilities = masses / total
    ends = np.cumsum(probabilities, axis=0)
    piece = np.minimum((ends < uniform * ends[-1]).sum(axis=0), len(ends) - 1)
    end = _at_piece(ends, piece)
    probability = _at_piece(probabilities, piece)
    place = np.clip(1 - (end - uniform) / (probability + 1e-300), 0, 1)
    return piece, place, log_total


def _at_piece(values: Floats, piece: Ints) -> Floats:
    """The entry of each chosen piece, out of `values` that have the pieces first."""
    return np.take_along_axis(values, piece[None], axis=0)[0]
