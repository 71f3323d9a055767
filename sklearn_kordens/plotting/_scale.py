"""One column that is shown: the values at which it is computed, and what they mean."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._data.frames.column import Column
from .._runtime.arrays import Floats

# A bar takes this share of the way to the next, as matplotlib's do.
_BAR_SHARE = 0.8
# What is drawn at a point mass takes this share of the curve's axis.
_POINT_MASS_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Scale:
    """A `grid` that has a density, and `atoms` that have probability.

    Either may be empty. The atoms are labels, discrete values or point masses. Labels
    are codes, and times are seconds. An array of values has the grid's first.
    """

    name: str
    grid: Floats
    atoms: Floats = field(default_factory=lambda: np.empty(0))
    period: tuple[float, float] | None = None
    column: Column = field(default_factory=lambda: Column("number"))

    @cached_property
    def nodes(self) -> Floats:
        return np.append(self.grid, self.atoms)

    @property
    def on_grid(self) -> slice:
        return slice(len(self.grid))

    @property
    def on_atoms(self) -> slice:
        return slice(len(self.grid), None)

    @property
    def is_plain(self) -> bool:
        return self.column.meaning == "number" and not len(self.atoms)

    @cached_property
    def width(self) -> float:
        """The room for what is drawn at an atom."""
        gaps = _BAR_SHARE * np.diff(self.atoms)
        if len(self.grid):
            return gaps.min(initial=_POINT_MASS_SHARE * np.ptp(self.nodes))
        return gaps.min() if len(gaps) else _BAR_SHARE

    @property
    def view(self) -> Floats:
        """The two ends of the axis."""
        reach = self.width / _BAR_SHARE * 0.6  # a bar's half, and a gap
        ends = [self.grid, self.atoms - reach, self.atoms + reach, self.period or ()]
        return np.sort(np.concatenate(ends))[[0, -1]]

    @property
    def cell_sizes(self) -> Floats:
        """Weights of the trapezoidal rule on the grid, and 1 for each atom."""
        padded = np.concatenate([self.grid[:1], self.grid, self.grid[-1:]])
        return np.append((padded[2:] - padded[:-2]) / 2, np.ones(len(self.atoms)))

    def locate(self, x: Floats) -> Floats:
        """Each value's place among the nodes, with a fraction; -1 if out of view."""
        places = np.full(len(x), -1.0)
        if len(self.grid):
            places = np.interp(x, self.grid, np.arange(len(self.grid)), -1, -1)
        if len(self.atoms):
            nearest = ((self.atoms[1:] + self.atoms[:-1]) / 2).searchsorted(x)
            # Without a grid, a value near an atom can differ from it only by rounding.
            reach = 0 if len(self.grid) else self.width / 2
            at_atom = np.abs(self.atoms[nearest] - x) <= reach
            places[at_atom] = len(self.grid) + nearest[at_atom]
        return places
