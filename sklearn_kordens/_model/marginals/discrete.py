"""The marginal transform of a column whose values carry probability."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._io.saving import saved_as
from ..._runtime.arrays import Bools, Floats, Ints
from ..._utils.normal import (
    log_normal_density,
    log_normal_mass,
    truncated_normal_quantile,
)
from ..mixture.kinds import LATENT_LIMIT
from .grid import GRID_TOLERANCE, Grid
from .spline import Spline, Splines

#: A latent cell narrower than this has lost its digits, and counts as a point. Values
#: also stay this fraction of a cell's width clear of its ends.
_MIN_CELL_WIDTH = 1e-6


class _Intervals(NamedTuple):
    """An interval for each atom, in rising order."""

    lower: Floats
    upper: Floats

    def at(self, i: Ints) -> tuple[Floats, Floats]:
        """The lower and the upper ends of the intervals i."""
        return self.lower[i], self.upper[i]

    def contain(self, i: Ints, x: Floats) -> Bools:
        """Whether each x lies in its interval i, ends included."""
        return (self.lower[i] <= x) & (x <= self.upper[i])


@saved_as("discrete transform")
@dataclass(frozen=True, eq=False)
class Discrete:
    """The normal scores y = Φ⁻¹(F(x)) of F = Σ p_i 1[a_i ≤ x] + (1 − Σ p_i) B(x).

    The a_i are `atoms`, and each becomes a cell of the latent axis. B is Φ(base(x)),
    truncated to the `support`; with a `step`, it is rounded to a grid through the
    atoms. An atom stands for the values in its bin. If the column is `declared`, scores
    are probabilities there. If not, they are densities, and even over each bin. (With
    no `flat_bins`, as in saved formats up to 3, they have the shape of B's there.)

    Values to which F gives nothing score as the nearest atom does, times `unseen`.

    With `open_ends`, later columns see a value past the atoms in proportion to its
    distance from them, so that a trend goes on.
    """

    base: Spline
    support: Floats  # (2,)
    atoms: Floats
    probabilities: Floats
    bins: Floats  # (2, n_atoms)
    step: float
    declared: bool
    unseen: float
    flat_bins: bool = True
    open_ends: bool = False

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        """Map x to latent values y, and return them with log J, where p(x) = p(y) · J.

        Below, φ and Φ are the standard normal density and CDF, g = base(x), and
        b = φ(g) · g′(x) is the base density. The mixture spreads a latent cell's
        probability evenly, so p(y) times the cell's width is that probability.

        A value to which F gives nothing goes to the cell of the nearest atom. A value
        off the grid goes to the nearest grid point, and its J gains the factor
        `unseen`.
        """
        snapped = self._grid.snap(x)
        g, log_slope = self._scores(snapped)
        log_b = log_normal_density(g) + log_slope
        y, log_jacobian = self._forward_between_atoms(snapped, g, log_b)

        # The nearest atom takes over inside its bin, and wherever F gives nothing.
        i = self._midpoints.searchsorted(snapped)
        in_bin = self._bins.contain(i, snapped)
        first, last = self.support
        outside = (snapped < first) | (snapped > last)
        is_unseen = ~in_bin & (outside | (self._rest == 0))
        y_atom, log_jacobian_atom = self._forward_at_atoms(x, g, log_b, i, is_unseen)

        if self.step:
            with np.errstate(over="ignore"):
                off_grid = np.abs(x - snapped) > GRID_TOLERANCE * self.step
            log_jacobian[off_grid] += np.log(self.unseen)
            if self.declared:
                log_jacobian_atom[off_grid] += np.log(self.unseen)
        atomic = in_bin | is_unseen
        y = np.where(atomic, y_atom, y)
        return y, np.where(atomic, log_jacobian_atom, log_jacobian)

    def _forward_between_atoms(
        self, x: Floats, g: Floats, log_b: Floats
    ) -> tuple[Floats, Floats]:
        """y and log J for values x that are not atoms, in the symbols of `forward`.

        In the continuous part, where c is the factor on Φ(g) in F,

            y = Φ⁻¹(F(x)),   J = c · b / φ(y).

        At a grid point, whose latent cell runs from `lower` to `upper`,

            y = (lower + upper) / 2,   J = upper − lower.
        """
        n_below = self._bins.upper.searchsorted(x)
        y = np.clip(self._latent(n_below, g), *self._reach)
        log_jacobian = log_b + self._log_c - log_normal_density(y)
        if self.step:
            lower, upper = self._grid_cell(x, n_below)
            # A cell that is too narrow takes the continuous J, times the step.
            wide = upper - lower > _MIN_CELL_WIDTH
            y = np.where(wide, (lower + upper) / 2, y)
            log_width = np.log(np.maximum(upper - lower, _MIN_CELL_WIDTH))
            log_jacobian = np.where(wide, log_width, log_jacobian + np.log(self.step))
        return y, log_jacobian

    def _forward_at_atoms(
        self, x: Floats, g: Floats, log_b: Floats, i: Ints, is_unseen: Bools
    ) -> tuple[Floats, Floats]:
        """y and log J for values x that go to the atoms i, in the symbols of `forward`.

        The atom's latent cell runs from `lower` to `upper`. In a `declared` column,

            y = (lower + upper) / 2,   J = upper − lower,

        and the J of an unseen value gains the factor `unseen` · exp(−g²/2). In any
        other column, where t is the fraction of the bin below x,

            y = lower + t · (upper − lower),   J = (upper − lower) · dt/dx,

        and an unseen value has `unseen` · b for dt/dx.
        """
        lower, upper = self._cells.at(i)
        log_unseen = np.log(self.unseen)
        if self.declared:
            t = np.array(0.5)
            log_factor = np.where(is_unseen, log_unseen - g**2 / 2, 0)
        else:
            t = self._bin_fraction(x, g, i)
            if self.flat_bins:
                log_rate = -np.log(self._bin_widths[i])
            else:
                log_rate = log_b - self._log_bin_masses[i]
            log_factor = np.where(is_unseen, log_b + log_unseen, log_rate)
        t = np.clip(t, _MIN_CELL_WIDTH, 1 - _MIN_CELL_WIDTH)
        return lower + t * (upper - lower), np.log(upper - lower) + log_factor

    def inverse(self, y: Floats) -> Floats:
        """Map latent values y back to x.

        An atom's cell maps to the atom if the column is `declared`, and else onto its
        bin.
        """
        n_below, i, atomic = self._find(y)
        at_atom = self.atoms[i]
        if not self.declared:
            lower, upper = self._cells.at(i)
            t = np.clip((y - lower) / (upper - lower), 0, 1)
            low, high = self._bins.at(i)
            if self.flat_bins:
                at_atom = low + t * self._bin_widths[i]
            else:
                start, end = self._bin_scores.at(i)
                at_atom = self._unscore(truncated_normal_quantile(start, end, t))
            at_atom = np.clip(at_atom, low, high)
        return np.where(atomic, at_atom, self._from_base(y, n_below))

    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the ends of the latent cell that holds y; y twice if it is in none."""
        n_below, i, atomic = self._find(y)
        lower = np.where(atomic, self._cells.lower[i], y)
        upper = np.where(atomic, self._cells.upper[i], y)
        if self.step and not atomic.all():
            on_grid = ~atomic
            x = self._from_base(y[on_grid], n_below[on_grid])
            lower[on_grid], upper[on_grid] = self._grid_cell(x, n_below[on_grid])
        return lower, upper

    def median(self, y: Floats) -> Floats:
        """Return the standard normal median of the cell that holds y, or else y.

        Past `open_ends` it goes on from the last cell's, by the rise of the base score.
        """
        n_below, i, atomic = self._find(y)
        medians = np.where(atomic, self._medians[i], y)
        if self.open_ends and not atomic.all():
            is_past = ~atomic & (n_below % len(self.atoms) == 0)
            g, _ = self._scores(self._from_base(y, n_below))
            at_atom, _ = self._scores(self.atoms[i])
            medians = np.where(is_past, self._medians[i] + g - at_atom, medians)
        if self.step and not atomic.all():
            lower, upper = self.cell(y[~atomic])
            medians[~atomic] = truncated_normal_quantile(lower, upper, np.array(0.5))
        return medians

    def interval(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the ends of the latent interval that stands for low ≤ x ≤ high."""
        reach = (0.5 - GRID_TOLERANCE) * self.step
        low, high = self._grid.snap(low + reach), self._grid.snap(high - reach)
        n_below_low = self._bins.upper.searchsorted(low, "left")
        n_up_to_high = self._bins.lower.searchsorted(high, "right")
        lower = self._latent_end(low - self.step / 2, n_below_low, side=0)
        upper = self._latent_end(high + self.step / 2, n_up_to_high, side=1)
        return lower, upper

    def _latent_end(self, x: Floats, n_below: Ints, side: int) -> Floats:
        """Return the latent value of an interval's end x, above `n_below` atoms.

        `side` is 0 for the lower end, and 1 for the upper one.
        """
        g, _ = self._scores(x)
        y = self._latent(n_below, g)
        if self.step:
            return y
        i = np.minimum(self._bins.upper.searchsorted(x), len(self.atoms) - 1)
        # An end in the bin of a declared atom takes it whole.
        fraction = side if self.declared else self._bin_fraction(x, g, i)
        lower, upper = self._cells.at(i)
        return np.where(self._bins.contain(i, x), lower + fraction * (upper - lower), y)

    def _latent(self, n_below: Ints, g: Floats) -> Floats:
        """Compute y = Φ⁻¹(F), for F = p_1 + … + p_n + c · (Φ(g) − Φ(first)).

        n is `n_below`, g is the base score, and `first` is the score at the start of
        the support. The smaller of F and 1 − F is inverted, to keep digits in both
        tails.
        """
        first, last = self._support_scores
        c = np.exp(self._log_c)
        g = np.clip(g, first, last)
        before = self._cumulative[n_below]
        lower = before + c * (ndtr(g) - ndtr(first))
        upper = self._cumulative[-1] - before + c * (ndtr(-g) - ndtr(-last))
        y = ndtri(np.minimum(lower, upper)) * np.where(lower < upper, 1, -1)
        return np.clip(y, -LATENT_LIMIT, LATENT_LIMIT)

    def _from_base(self, y: Floats, n_below: Ints) -> Floats:
        """Solve `_latent` for g, and return the x of that score, on the grid if any."""
        first, last = self._support_scores
        c = np.exp(self._log_c)
        # The atoms above are summed first. Past the last one they are then exactly 0,
        # and do not swallow a tail probability below 1e-16.
        before = self._cumulative[n_below]
        after = self._cumulative[-1] - before
        lower = ndtr(first) + np.maximum(ndtr(y) - before, 0) / c
        upper = ndtr(-last) + np.maximum(ndtr(-y) - after, 0) / c
        g = ndtri(np.minimum(np.minimum(lower, upper), 0.5))
        g = np.maximum(g, -LATENT_LIMIT) * np.where(lower < upper, 1, -1)
        margin = GRID_TOLERANCE * self.step
        low, high = self.support
        x = np.clip(self._unscore(g), low + margin, high - margin)
        return self._grid.snap(x)

    def _find(self, y: Floats) -> tuple[Ints, Ints, Bools]:
        """Locate y among the atoms' cells.

        Returns the number of cells below y, the index of the next atom (or the last),
        and whether y belongs to that atom.
        """
        n_below = self._cells.upper.searchsorted(y)
        i = np.minimum(n_below, len(self.atoms) - 1)
        in_cell = (i == n_below) & (self._cells.lower[i] <= y)
        return n_below, i, in_cell | (self._rest == 0)

    def _grid_cell(self, x: Floats, n_below: Ints) -> tuple[Floats, Floats]:
        """Return the latent values of x ∓ step/2, with `n_below` atoms below x."""
        lower, _ = self._scores(x - self.step / 2)
        upper, _ = self._scores(x + self.step / 2)
        return self._latent(n_below, lower), self._latent(n_below, upper)

    def _bin_fraction(self, x: Floats, g: Floats, i: Ints) -> Floats:
        """Return the fraction of bin i that lies below x, whose base score is g."""
        if self.flat_bins:
            low, high = self._bins.at(i)
            return (np.clip(x, low, high) - low) / self._bin_widths[i]
        start, end = self._bin_scores.at(i)
        part = log_normal_mass(start, np.clip(g, start, end))
        return np.exp(part - self._log_bin_masses[i])

    def _scores(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the base score g = base(x) and log g′(x), for x of any shape."""
        g, log_slope = self._base.forward(x.reshape(1, -1))
        return g.reshape(x.shape), log_slope.reshape(x.shape)

    def _unscore(self, g: Floats) -> Floats:
        """Return the x whose base score is g."""
        return self._base.inverse(g.reshape(1, -1)).reshape(g.shape)

    @cached_property
    def _reach(self) -> Floats:
        """The least and the greatest latent value of the continuous part.

        At a finite end of the support y would be infinite, and p(y) · J would be 0 or
        infinite too. So values there score as those with a tail of `unseen` do.
        """
        limits = np.where(np.isinf(self.support), LATENT_LIMIT, -ndtri(self.unseen))
        return limits * [-1, 1]

    @cached_property
    def _grid(self) -> Grid:
        """The grid through the atoms, if there is a `step`."""
        return Grid(self.atoms[0], self.step)

    @cached_property
    def _midpoints(self) -> Floats:
        """The points halfway between neighbouring atoms."""
        return (self.atoms[1:] + self.atoms[:-1]) / 2

    @cached_property
    def _bins(self) -> _Intervals:
        """The ends of each atom's bin."""
        lower, upper = self.bins
        return _Intervals(lower, upper)

    @cached_property
    def _bin_widths(self) -> Floats:
        """The length of each atom's bin."""
        return self._bins.upper - self._bins.lower

    @cached_property
    def _base(self) -> Splines:
        """The base spline, ready to evaluate."""
        return Splines([self.base])

    @cached_property
    def _support_scores(self) -> Floats:
        """The base scores of the two ends of the support."""
        scores, _ = self._scores(self.support)
        return scores

    @cached_property
    def _bin_scores(self) -> _Intervals:
        """The base scores of the bins' ends, kept slightly apart."""
        (start, end), _ = self._scores(self.bins)
        return _Intervals(start, np.maximum(end, start + 1e-12 * (1 + abs(start))))

    @cached_property
    def _log_bin_masses(self) -> Floats:
        """The log of m = Φ(end) − Φ(start), the base mass of each atom's bin."""
        return log_normal_mass(*self._bin_scores)

    @cached_property
    def _cumulative(self) -> Floats:
        """The total probability of the first n atoms, for n = 0, …, n_atoms."""
        return np.append(0, np.cumsum(self.probabilities))

    @cached_property
    def _rest(self) -> float:
        """The probability 1 − Σ p_i outside the atoms; 0 if it is mere rounding."""
        rest = 1 - self._cumulative[-1]
        return rest if rest > 1e-12 else 0.0

    @cached_property
    def _log_c(self) -> float:
        """log c, where c = `_rest` / (base mass of the support) scales Φ(g) in F."""
        log_base_mass = float(log_normal_mass(*self._support_scores))
        return np.log(self._rest or 1e-280) - log_base_mass

    @cached_property
    def _medians(self) -> Floats:
        """The standard normal median of each atom's cell."""
        lower, upper = self._cells
        return truncated_normal_quantile(lower, upper, np.array(0.5))

    @cached_property
    def _cells(self) -> _Intervals:
        """The ends of each atom's latent cell."""
        n_below = np.arange(len(self.atoms))
        start, end = self._bin_scores
        return _Intervals(self._latent(n_below, start), self._latent(n_below + 1, end))


def unseen_probability(n_rows: float) -> float:
    """Return the probability given to a label or value that the fit has not seen.

    It is far below that of a value seen once, and so small that the probabilities still
    add to about 1.
    """
    return 1 / (n_rows + 100) ** 2
