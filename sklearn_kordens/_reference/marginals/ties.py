"""What equal values mean: rounding, point masses, or a discrete column."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import pdtrc
from scipy.stats import iqr

from ..._runtime.arrays import Floats
from .discrete import GRID_TOLERANCE
from .discrete_fit import Atoms

#: What the user said of a column: nothing, to find out, that all its values are
#: discrete, or which are.
Declaration = Literal["auto", "all"] | Floats | None

#: A column has ties if its distinct values are at most this fraction of the rows, so a
#: few stray repeats do not count. It also sets how many values or rows must recur.
_MAX_DISTINCT_FRACTION = 0.9
#: A step below this fraction of the interquartile range is finer than any fit resolves.
_MIN_RELATIVE_STEP = 1e-3
#: Values lie on a grid if this fraction of their gaps match the step. Of the gaps
#: between continuous values, about 5% do.
_MIN_GRID_FRACTION = 0.3
#: A gap matches the step if it is within this fraction of it. That allows for a grid
#: that was itself rounded, as after a change of units.
GRID_SLACK = 0.12
#: With more distinct values than this, the rounding cells are too small to see.
_MAX_VISIBLE_CELLS = 32
#: A point mass has at least this fraction of the rows. A smaller one matters little.
_MIN_MASS_FRACTION = 0.005
#: A point mass has at least this many times the count of the values around it, so that
#: the mode of a rounded density does not pass for one.
_MIN_MASS_RATIO = 3
#: The chance that a column shows a false point mass, under Poisson counts. It is small
#: because a false one puts a spike in the density.
_FALSE_ALARM_RATE = 1e-3
#: A point mass with no rounding cell gets a box that reaches halfway to the next value.
#: This is its least width, over the distinct values' interquartile range, so that a
#: close neighbour does not make the density huge.
_MIN_BOX_WIDTH = 1e-4
#: The greatest width of that box, in the same units, so that it stays a narrow spike.
_MAX_BOX_WIDTH = 0.01
#: Any other atom with no cell gets a box of this fraction of the column's range, which
#: is narrow enough to stand for a point.
_FALLBACK_BOX_WIDTH = 1e-4
#: The smallest gap between values on a grid is taken to be at most this many steps.
#: With no limit, any values would fit some fine grid.
_MAX_STEPS_PER_GAP = 10
#: Whole numbers show a step above their unit only if it comes this often. Two values
#: always lie one step apart, and three do so by chance.
_MIN_MATCHING_GAPS = 3


class Tally(NamedTuple):
    """A column's distinct values, and how many separate observations have each."""

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, column: Floats, counts: Floats) -> "Tally":
        """Add up the rows' `counts` for each distinct value of a column, leaving out
        NaN."""
        seen = ~np.isnan(column)
        values, which = np.unique(column[seen], return_inverse=True)
        return cls(values, np.bincount(which, counts[seen]).astype(np.float64))


def rounding_step(distinct: Tally, n_rows: float, unit: float = 0.0) -> float:
    """The step to which a column was rounded, or 0.

    `distinct` tallies the column over the distinct rows of a table of `n_rows` rows.
    Copies of whole rows are no sign of rounding, unless the values also lie on a grid.
    Whole numbers that show no other step take their `unit`, so that fits to different
    rows score on one scale.
    """
    values, ends = distinct.values, np.cumsum(distinct.counts)
    if not 1 < len(values) <= _MAX_DISTINCT_FRACTION * n_rows:
        return 0.0
    gaps = np.diff(values)
    step = float(np.quantile(gaps, 0.25, method="lower"))
    matches = np.abs(gaps - step) <= GRID_SLACK * step
    on_grid = matches.mean() >= _MIN_GRID_FRACTION
    quartiles = values[ends.searchsorted(ends[-1] * np.array([0.25, 0.75]))]
    # Ties at a few point masses are no rounding either.
    recur = np.mean(distinct.counts > 1) >= 1 - _MAX_DISTINCT_FRACTION
    coarse = step > _MIN_RELATIVE_STEP * np.ptp(quartiles) and (
        on_grid or np.ptp(quartiles) > 0
    )
    if not (coarse and (on_grid or recur)):
        return 0.0
    return unit if unit and matches.sum() < _MIN_MATCHING_GAPS else step


def find_atoms(
    tally: Tally, step: float, declared: Declaration, periodic: bool, unit: float = 0.0
) -> Atoms | None:
    """The values that carry probability, given the column's rounding `step`. A point
    mass among whole numbers has the width of their `unit`."""
    values, counts = tally
    grid, recur = exact_grid(values), len(values) <= counts.sum() / 2
    fallback = _FALLBACK_BOX_WIDTH * (np.ptp(values) or abs(values[0]) or 1.0)
    if isinstance(declared, np.ndarray):
        return Atoms(np.unique(declared), step or fallback, False, True)
    if declared == "all" or (declared and recur and (grid or counts.min() > 1)):
        return Atoms(values, grid or step or fallback, True, True, bool(grid))
    if step and not periodic and _steps_show(tally, step):
        return Atoms(values, step, True, bool(declared), bool(declared and grid))
    masses = point_masses(tally)
    if not len(masses):
        return None
    step = step or unit * (not declared)
    if not (step or declared):
        gaps = np.diff(values, prepend=-np.inf, append=np.inf)
        nearest = np.minimum(gaps[1:], gaps[:-1])[values.searchsorted(masses)].min()
        spread = iqr(values)
        step = np.clip(nearest / spread, _MIN_BOX_WIDTH, _MAX_BOX_WIDTH) * spread
    return Atoms(masses, step or fallback, False, bool(declared))


def mostly_recur(counts: Floats) -> bool:
    """Whether nearly all rows share their value with another, given each value's count.
    A new row will then repeat a value too (Good 1953)."""
    recurring = counts[counts > 1].sum()
    return bool(recurring and recurring >= _MAX_DISTINCT_FRACTION * counts.sum())


def exact_grid(values: Floats) -> float:
    """The largest step of which all the gaps are multiples, or 0."""
    if len(values) < 2:
        return 0.0
    offsets, gaps = values - values[0], np.diff(values)
    if (values == np.rint(values)).all() and offsets[-1] < 2**53:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    for parts in range(1, _MAX_STEPS_PER_GAP + 1):
        step = offsets[-1] / np.rint(gaps / gaps.min() * parts).sum()
        if np.abs(offsets / step - np.rint(offsets / step)).max() < GRID_TOLERANCE / 4:
            return float(step)
    return 0.0


def point_masses(tally: Tally) -> Floats:
    """The values whose count stands out from those of the three on either side."""
    values, counts = tally
    if len(values) < 2:
        return values[:0]
    sides = np.median(sliding_window_view(np.pad(counts, 3), 3), axis=1)
    flanks = np.minimum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
    around = np.max([sides[:-4], sides[4:], np.maximum(flanks, 1)], axis=0)
    large = (counts >= _MIN_MASS_RATIO * around) & (
        counts >= _MIN_MASS_FRACTION * counts.sum()
    )
    return values[large & (pdtrc(counts - 1, around) < _FALSE_ALARM_RATE / len(values))]


def _steps_show(tally: Tally, step: float) -> bool:
    """Whether a smooth density would miss the probabilities of the rounding cells.

    Such a density is stood in for by the counts joined linearly, which gives each
    neighbouring cell an eighth. The loss, in nats, is held against Akaike's charge.
    """
    values, counts = tally
    if len(values) > _MAX_VISIBLE_CELLS:
        return False
    flows = np.diff(counts) / 8 * (np.diff(values) < 1.5 * step)
    open_sides = np.diff(values, prepend=-np.inf, append=np.inf) >= 1.5 * step
    blurred = counts + np.diff(flows, prepend=0, append=0)
    blurred -= counts / 8 * (1.0 * open_sides[1:] + open_sides[:-1])
    loss = counts @ np.log(counts / blurred)
    return mostly_recur(counts) and bool(loss > len(values) / 2)
