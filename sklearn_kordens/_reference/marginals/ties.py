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

# A column has ties if its distinct values are at most this share of the rows.
_DISTINCT_SHARE = 0.9
# A step below this share of the interquartile range is finer than any fit resolves.
_FINEST_STEP = 1e-3
# Values lie on a grid if this share of their gaps is within this much of the step.
# Of the gaps between continuous values, 5% are.
_GRID_SHARE, GRID_SLACK = 0.3, 0.12
# With more values than this, the edges of the rounding cells are too small to see.
_FEW_VALUES = 32
# A point mass has at least this share of the rows, and so many times the count of the
# values around it. The last number is the chance that a column shows a false one.
_LEAST_SHARE, _LEAST_EXCESS, _FALSE_ALARMS = 0.005, 3, 1e-3
# A point mass with no rounding cell gets a box that reaches halfway to the next value.
# Its width is between these shares of the distinct values' interquartile range.
_NARROW_BOX, _WIDEST_BOX = 1e-4, 0.01
# Any other value with no cell gets a box of this share of the column's range.
_LONE_BOX = 1e-4
# The smallest gap between values on a grid is taken to be at most so many steps.
_MOST_STEPS = 10


class Tally(NamedTuple):
    """A column's distinct values, and how many separate observations have each."""

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, column: Floats, counts: Floats) -> "Tally":
        seen = ~np.isnan(column)
        values, which = np.unique(column[seen], return_inverse=True)
        return cls(values, np.bincount(which, counts[seen]).astype(np.float64))


def rounding_step(distinct: Tally, n_rows: float) -> float:
    """The step to which a column was rounded, or 0.

    `distinct` counts each of the distinct ones among `n_rows` rows once, since copies
    of whole rows are no sign of rounding unless the values also lie on a grid.
    """
    values, ends = distinct.values, np.cumsum(distinct.counts)
    if not 1 < len(values) <= _DISTINCT_SHARE * n_rows:
        return 0.0
    gaps = np.diff(values)
    step = float(np.quantile(gaps, 0.25, method="lower"))
    on_grid = np.mean(np.abs(gaps - step) <= GRID_SLACK * step) >= _GRID_SHARE
    quartiles = values[ends.searchsorted(ends[-1] * np.array([0.25, 0.75]))]
    # Ties at a few point masses are no rounding either.
    recur = np.mean(distinct.counts > 1) >= 1 - _DISTINCT_SHARE
    coarse = step > _FINEST_STEP * np.ptp(quartiles) and (
        on_grid or np.ptp(quartiles) > 0
    )
    return step if coarse and (on_grid or recur) else 0.0


def find_atoms(
    tally: Tally, step: float, declared: Declaration, periodic: bool
) -> Atoms | None:
    """The values that carry probability, given the column's rounding `step`."""
    values, counts = tally
    grid, recur = exact_grid(values), len(values) <= counts.sum() / 2
    fallback = _LONE_BOX * (np.ptp(values) or abs(values[0]) or 1.0)
    if isinstance(declared, np.ndarray):
        return Atoms(np.unique(declared), step or fallback, False, True)
    if declared == "all" or (declared and recur and (grid or counts.min() > 1)):
        return Atoms(values, grid or step or fallback, True, True, bool(grid))
    if step and not periodic and _steps_show(tally, step):
        return Atoms(values, step, True, bool(declared), bool(declared and grid))
    masses = point_masses(tally)
    if not len(masses):
        return None
    if not (step or declared):
        gaps = np.diff(values, prepend=-np.inf, append=np.inf)
        nearest = np.minimum(gaps[1:], gaps[:-1])[values.searchsorted(masses)].min()
        spread = iqr(values)
        step = np.clip(nearest / spread, _NARROW_BOX, _WIDEST_BOX) * spread
    return Atoms(masses, step or fallback, False, bool(declared))


def exact_grid(values: Floats) -> float:
    """The largest step of which all the gaps are multiples, or 0."""
    if len(values) < 2:
        return 0.0
    offsets, gaps = values - values[0], np.diff(values)
    if (values == np.rint(values)).all() and offsets[-1] < 2**53:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    for parts in range(1, _MOST_STEPS + 1):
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
    large = (counts >= _LEAST_EXCESS * around) & (counts >= _LEAST_SHARE * counts.sum())
    return values[large & (pdtrc(counts - 1, around) < _FALSE_ALARMS / len(values))]


def _steps_show(tally: Tally, step: float) -> bool:
    """Whether a smooth density would miss the probabilities of the rounding cells.

    Such a density is stood in for by the counts joined linearly, which gives each
    neighbouring cell an eighth. The loss, in nats, is held against Akaike's charge.
    """
    values, counts = tally
    if len(values) > _FEW_VALUES:
        return False
    flows = np.diff(counts) / 8 * (np.diff(values) < 1.5 * step)
    open_sides = np.diff(values, prepend=-np.inf, append=np.inf) >= 1.5 * step
    blurred = counts + np.diff(flows, prepend=0, append=0)
    blurred -= counts / 8 * (1.0 * open_sides[1:] + open_sides[:-1])
    recurring = counts[counts > 1].sum() >= _DISTINCT_SHARE * counts.sum()
    return bool(recurring and counts @ np.log(counts / blurred) > len(values) / 2)
