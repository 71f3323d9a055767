"""The marginal transform of a column whose values carry probability."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.saving import saved_as
from ..._utils.normal import (
    log_normal_density,
    log_normal_mass,
    truncated_normal_quantile,
)
from ..mixture.kinds import LATENT_LIMIT
from .spline import Spline, Splines

#: A value this many steps from a point of a grid is on it, even in single precision.
GRID_TOLERANCE = 1e-3
# A latent cell narrower than this has lost its digits, and counts as a point.
_NARROW = 1e-6


@saved_as("discrete transform")
@dataclass(frozen=True, eq=False)
class Discrete:
    """The normal scores y = Φ⁻¹(F(x)) of F = Σ p_i 1[a_i ≤ x] + (1 − Σ p_i) B(x).

    The a_i are `atoms`, and each becomes a cell of the latent axis. B is Φ(base(x)),
    truncated to the `support`; with a `step`, it is rounded to a grid through the
    atoms. An atom stands for the values in its box. If the column is `declared`, scores
    are probabilities there. If not, they are densities, in the shape of B's.

    Values to which F gives nothing score as the nearest atom does, times `unseen`.
    """

    base: Spline
    support: Floats  # (2,)
    atoms: Floats
    probabilities: Floats
    boxes: Floats  # (2, n_atoms)
    step: float
    declared: bool
    unseen: float

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        """The latent values, and the log Jacobian that takes their density to x's."""
        snapped = self._on_grid(x)
        g, log_slope = self._scores(snapped)
        log_base = log_normal_density(g) + log_slope
        below = self.boxes[1].searchsorted(snapped)
        y = self._latent(below, g)
        log_jacobian = log_base + self._log_rest - log_normal_density(y)
        if self.step:
            lower, upper = self._grid_cell(snapped, below)
            wide = upper - lower > _NARROW
            y = np.where(wide, (lower + upper) / 2, y)
            log_width = np.log(np.maximum(upper - lower, _NARROW))
            log_jacobian = np.where(wide, log_width, log_jacobian + np.log(self.step))
            with np.errstate(over="ignore"):
                off_grid = np.abs(x - snapped) > GRID_TOLERANCE * self.step
            log_jacobian += off_grid * np.log(self.unseen)

        i = ((self.atoms[1:] + self.atoms[:-1]) / 2).searchsorted(snapped)
        in_box = (self.boxes[0, i] <= snapped) & (snapped <= self.boxes[1, i])
        outside = (snapped < self.support[0]) | (snapped > self.support[1])
        unseen = ~in_box & (outside | (self._rest == 0))
        lower, upper = self._cells[:, i]
        share, at_atom = np.array(0.5), np.log(upper - lower)
        if self.declared:
            at_atom += unseen * (np.log(self.unseen) - g**2 / 2)
            at_atom += off_grid * np.log(self.unseen) if self.step else 0
        else:
            share, log_box = self._share(g, i), self._log_box_masses[i]
            at_atom += log_base - np.where(unseen, -np.log(self.unseen), log_box)
        inside = lower + np.clip(share, _NARROW, 1 - _NARROW) * (upper - lower)
        atomic = in_box | unseen
        return np.where(atomic, inside, y), np.where(atomic, at_atom, log_jacobian)

    def inverse(self, y: Floats) -> Floats:
        below, i, atomic = self._find(y)
        at_atom = self.atoms[i]
        if not self.declared:
            lower, upper = self._cells[:, i]
            share = np.clip((y - lower) / (upper - lower), 0, 1)
            start, end = self._box_scores[:, i]
            g = truncated_normal_quantile(start, end, share)
            at_atom = np.clip(self._unscore(g), *self.boxes[:, i])
        return np.where(atomic, at_atom, self._from_base(y, below))

    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        below, i, atomic = self._find(y)
        lower, upper = (np.where(atomic, ends[i], y) for ends in self._cells)
        if self.step and not atomic.all():
            rest = ~atomic
            x = self._from_base(y[rest], below[rest])
            lower[rest], upper[rest] = self._grid_cell(x, below[rest])
        return lower, upper

    def median(self, y: Floats) -> Floats:
        _, i, atomic = self._find(y)
        medians = np.where(atomic, self._medians[i], y)
        if self.step and not atomic.all():
            lower, upper = self.cell(y[~atomic])
            medians[~atomic] = truncated_normal_quantile(lower, upper, np.array(0.5))
        return medians

    def interval(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The latent interval of low ≤ x ≤ high."""
        reach, ends = (0.5 - GRID_TOLERANCE) * self.step, []
        low, high = self._on_grid(low + reach), self._on_grid(high - reach)
        for x, below in (
            (low - self.step / 2, self.boxes[1].searchsorted(low, "left")),
            (high + self.step / 2, self.boxes[0].searchsorted(high, "right")),
        ):
            g, i = self._scores(x)[0], self.boxes[1].searchsorted(x)
            y, i = self._latent(below, g), np.minimum(i, len(self.atoms) - 1)
            if not self.declared:
                in_box = (self.boxes[0, i] <= x) & (x <= self.boxes[1, i])
                lower, upper = self._cells[:, i]
                y = np.where(in_box, lower + self._share(g, i) * (upper - lower), y)
            ends.append(y)
        return ends[0], ends[1]

    def _latent(self, below: Ints, g: Floats) -> Floats:
        """Φ⁻¹ of the probability of so many atoms, plus that of B up to the score g."""
        (first, last), scale = self._support_scores, np.exp(self._log_rest)
        g, before = np.clip(g, first, last), self._cumulative[below]
        lower = before + scale * (ndtr(g) - ndtr(first))
        upper = self._cumulative[-1] - before + scale * (ndtr(-g) - ndtr(-last))
        y = ndtri(np.minimum(lower, upper)) * np.where(lower < upper, 1, -1)
        return np.clip(y, -LATENT_LIMIT, LATENT_LIMIT)

    def _from_base(self, y: Floats, below: Ints) -> Floats:
        """The inverse of `_latent`, in the column's units."""
        (first, last), scale = self._support_scores, np.exp(self._log_rest)
        before = self._cumulative[below]
        lower = ndtr(first) + np.maximum(ndtr(y) - before, 0) / scale
        upper = (
            ndtr(-last)
            + np.maximum(ndtr(-y) - self._cumulative[-1] + before, 0) / scale
        )
        g = ndtri(np.minimum(np.minimum(lower, upper), 0.5))
        g = np.maximum(g, -LATENT_LIMIT) * np.where(lower < upper, 1, -1)
        margin = GRID_TOLERANCE * self.step
        x = np.clip(
            self._unscore(g), self.support[0] + margin, self.support[1] - margin
        )
        return self._on_grid(x)

    def _find(self, y: Floats) -> tuple[Ints, Ints, Bools]:
        """How many atoms lie below y, the next one, and whether its cell holds y."""
        below = self._cells[1].searchsorted(y)
        i = np.minimum(below, len(self.atoms) - 1)
        return below, i, (self._rest == 0) | ((i == below) & (self._cells[0, i] <= y))

    def _on_grid(self, x: Floats) -> Floats:
        if not self.step:
            return x
        with np.errstate(over="ignore"):
            steps = np.clip((x - self.atoms[0]) / self.step, -1e200, 1e200)
        return self.atoms[0] + np.rint(steps) * self.step

    def _grid_cell(self, x: Floats, below: Ints) -> tuple[Floats, Floats]:
        lower, upper = (self._scores(x + side * self.step)[0] for side in (-0.5, 0.5))
        return self._latent(below, lower), self._latent(below, upper)

    def _share(self, g: Floats, i: Ints) -> Floats:
        """How much of B's probability in box i lies below the score g."""
        start, end = self._box_scores[:, i]
        part = log_normal_mass(start, np.clip(g, start, end))
        return np.exp(part - self._log_box_masses[i])

    def _scores(self, x: Floats) -> tuple[Floats, Floats]:
        g, log_slope = self._base.forward(x.reshape(1, -1))
        return g.reshape(x.shape), log_slope.reshape(x.shape)

    def _unscore(self, g: Floats) -> Floats:
        return self._base.inverse(g.reshape(1, -1)).reshape(g.shape)

    @cached_property
    def _base(self) -> Splines:
        return Splines([self.base])

    @cached_property
    def _support_scores(self) -> Floats:
        return self._scores(self.support)[0]

    @cached_property
    def _box_scores(self) -> Floats:
        start, end = self._scores(self.boxes)[0]
        return np.array([start, np.maximum(end, start + 1e-12 * (1 + abs(start)))])

    @cached_property
    def _log_box_masses(self) -> Floats:
        return log_normal_mass(*self._box_scores)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.append(0, np.cumsum(self.probabilities))

    @cached_property
    def _rest(self) -> float:
        rest = 1 - self._cumulative[-1]
        return rest if rest > 1e-12 else 0.0

    @cached_property
    def _log_rest(self) -> float:
        """The log of the factor on Φ(base(x)) in F."""
        return np.log(self._rest or 1e-280) - float(
            log_normal_mass(*self._support_scores)
        )

    @cached_property
    def _medians(self) -> Floats:
        return truncated_normal_quantile(self._cells[0], self._cells[1], np.array(0.5))

    @cached_property
    def _cells(self) -> Floats:
        below, (start, end) = np.arange(len(self.atoms)), self._box_scores
        return np.array([self._latent(below, start), self._latent(below + 1, end)])
