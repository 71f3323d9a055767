"""How a column was recorded: its grid, its atoms, and what its score means."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..._io.saving import saved_as
from ..._io.zones import DAY, Zone
from ..._runtime.arrays import Bools, Floats
from .grid import GRID_TOLERANCE, Grid, find_grid

#: How a column is modelled. An *atom* is a value with a probability of its own.
#:
#: ==========  ==========================  =========================================
#: Mode        Atoms                       A score is
#: ==========  ==========================  =========================================
#: continuous  none                        a density
#: spiked      the point masses            a density, with a narrow bin on each atom
#: histogram   all the values              a density, with a bin on each atom
#: mixed       the point masses            a probability at atoms, else a density
#: discrete    all the values              a probability
#: counts      all the values, on a grid   a probability, at any point of the grid
#: ==========  ==========================  =========================================
Mode = Literal["continuous", "spiked", "histogram", "mixed", "discrete", "counts"]

#: The seconds of the units in which times are recorded, from the day down.
_TIME_UNITS = (DAY, 3600.0, 60.0)


def _no_values() -> Floats:
    return np.empty(0)


def _whole_line() -> Floats:
    return np.array([-np.inf, np.inf])


@saved_as("recording")
@dataclass(frozen=True, eq=False)
class Recording:
    """How a column's values were written down. The default knows nothing of them, and
    stands for labels too. The module `ties` finds its resolution and atoms."""

    grid: Grid = field(default_factory=Grid)
    zone: Zone | None = None  # of datetimes
    limits: Floats = field(default_factory=_whole_line)  # the bounds, or 0 for one sign
    extremes: Floats = field(default_factory=_whole_line)  # of the values seen
    values: Floats = field(default_factory=_no_values)  # all, if no grid describes them
    #: The width over which the fit spreads a rounded value, or 0. It exceeds the grid's
    #: spacing for minutes that are written as hours to three places.
    resolution: float = 0.0
    mode: Mode = "continuous"
    atoms: Floats = field(default_factory=_no_values)
    bin_width: float = 0.0  # of the bin around each atom, at the most
    #: If some rows were rounded more coarsely than others: the coarsest step, and the
    #: values that recur. The fit spreads those over that step instead.
    heap_step: float = 0.0
    heaps: Floats = field(default_factory=_no_values)

    @classmethod
    def of(
        cls, values: Floats, low: float, high: float, zone_name: str | None
    ) -> "Recording":
        """Find the grid and the sign of some sorted, distinct values within bounds."""
        extremes = values[[0, -1]]
        first, last = extremes
        if zone_name is None:
            tiny = np.finfo(float).tiny  # so that values above 0 stay above it
            low = max(low, min(first, tiny)) if first >= 0 else low
            high = min(high, max(last, -tiny)) if last <= 0 else high
        zone = None if zone_name is None else Zone.around(zone_name, first, last)
        return cls(
            grid=find_grid(values, zone),
            zone=zone,
            limits=np.array([low, high]),
            extremes=extremes,
            values=values if len(values) == 1 else values[:0],
        )

    @property
    def is_declared(self) -> bool:
        """Whether the score at an atom is a probability, and draws hit it exactly."""
        return self.mode in ("mixed", "discrete", "counts")

    @property
    def is_all_atoms(self) -> bool:
        """Whether every training value is an atom."""
        return self.mode in ("histogram", "discrete", "counts")

    @property
    def blur(self) -> float:
        """The widest step over which the fit spreads any value, or 0."""
        return max(self.resolution, self.heap_step)

    @property
    def unit(self) -> float:
        """1 for whole numbers, the day, hour or minute for such times, and else 0."""
        grid = self.grid
        if grid.scale != 1 or not (grid.step or len(self.values) == 1):
            return 0.0
        units = (*_TIME_UNITS, 1.0) if self.zone else (1.0,)
        for unit in units:
            if grid.origin % unit == 0 and grid.step % unit == 0:
                return unit
        return 0.0

    def is_atom(self, x: Floats) -> Bools:
        """Whether each value is exactly one of the atoms."""
        return np.isin(x, self.atoms)

    def atom_near(self, x: Floats) -> Floats:
        """The atom that each value stands for, or NaN."""
        if not len(self.atoms):
            return np.full(x.shape, np.nan)
        nearest = _nearest(self.atoms, x)
        reach = self.bin_width * (GRID_TOLERANCE if self.is_declared else 0.5)
        return np.where(np.abs(x - nearest) <= reach, nearest, np.nan)

    def snap(self, x: Floats) -> Floats:
        """Round to a value that could have been recorded: an atom, a listed value or a
        point of the grid. One of the wrong sign, or out of bounds, becomes the most
        extreme value that was seen."""
        if len(self.values):
            snapped = _nearest(self.values, x)
        else:
            snapped = self.grid.snap(x)
            low, high = self.limits
            outside = [snapped < low, snapped > high]
            snapped = np.select(outside, list(self.extremes), snapped)
        atoms = self.atom_near(x)
        return np.where(np.isnan(x), x, np.where(np.isnan(atoms), snapped, atoms))

    def without_rules(self) -> "Recording":
        """The recording once new rows have broken its grid, sign or list of values."""
        return replace(self, grid=Grid(), limits=_whole_line(), values=_no_values())


def _nearest(points: Floats, x: Floats) -> Floats:
    """The nearest of some rising points to each x."""
    midpoints = (points[1:] + points[:-1]) / 2
    return points[midpoints.searchsorted(x)]
