"""What equal values mean: rounding, point masses, or a discrete column."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.stats import iqr

from ..._io.domain import constant_width
from ..._model.marginals.grid import MAX_STEPS_PER_SPACING, find_grid
from ..._model.marginals.recording import Mode, Recording
from ..._runtime.arrays import Floats
from .heaps import MIN_RELATIVE_STEP, lone_masses
from .tally import Tally

#: What the user said of a column's discrete values: nothing (None), that the fit should
#: find them ("auto"), that all are discrete ("all"), or which are. The outlier detector
#: may narrow "auto" to "masses", which finds only point masses.
Declaration = Literal["auto", "masses", "all"] | Floats | None

#: A column has ties if its distinct values are at most this fraction of the rows, so a
#: few stray repeats do not count. It also sets how many values or rows must recur.
_MAX_DISTINCT_FRACTION = 0.9
#: Values are evenly spaced if this fraction of their spacings match the typical one. Of
#: the spacings between continuous values, about 5% do.
MIN_MATCHING_FRACTION = 0.3
#: A spacing matches the step if it is within this fraction of it. That allows for a
#: grid that was itself rounded, as after a change of units.
GRID_SLACK = 0.12
#: With more distinct values than this, the rounding intervals are too narrow to need
#: probabilities of their own.
MAX_HISTOGRAM_VALUES = 32
#: A point mass with no rounding interval gets a bin that reaches halfway to the next
#: value. This is its least width, over the distinct values' interquartile range, so
#: that a close neighbour does not make the density huge.
_MIN_BIN_WIDTH = 1e-4
#: The greatest width of that bin, in the same units, so that it stays a narrow spike.
_MAX_BIN_WIDTH = 0.01
#: Any other atom with no rounding interval gets a bin of this fraction of the column's
#: range, which is narrow enough to stand for a point.
_FALLBACK_BIN_WIDTH = 1e-4
#: Whole numbers show a step above their unit only if it comes this often. Two values
#: always lie one step apart, and three do so by chance.
_MIN_MATCHING_SPACINGS = 3


def with_resolution(
    recording: Recording, distinct: Tally, n_rows: float, span: float
) -> Recording:
    """Find the width over which a column's values are to be spread.

    `distinct` tallies the column over the distinct rows of a table of `n_rows` rows,
    and `span` is the length of its bounds. A constant gets its unit or a nominal width.
    """
    unit = recording.unit
    if len(distinct.values) == 1:
        width = unit if 0 < unit <= span else constant_width(distinct.values[0], span)
        return replace(recording, resolution=width)
    # Datetimes on a grid are jittered even if they have no ties. Otherwise a daily
    # cycle would find all dates at midnight.
    least = recording.grid.spacing if recording.zone else 0.0
    return replace(
        recording, resolution=_typical_spacing(distinct, n_rows, unit) or least
    )


def _typical_spacing(distinct: Tally, n_rows: float, unit: float) -> float:
    """The usual spacing between neighbouring values if rounding has made ties, or 0.

    Duplicates of whole rows are no sign of rounding, unless the values are evenly
    spaced too. Whole numbers that show no other spacing take their `unit`, so that fits
    to different rows score on one scale.
    """
    values = distinct.values
    if len(values) > _MAX_DISTINCT_FRACTION * n_rows:
        return 0.0
    spacings = np.diff(values)
    step = float(np.quantile(spacings, 0.25, method="lower"))
    matches = np.abs(spacings - step) <= GRID_SLACK * step
    is_even = matches.mean() >= MIN_MATCHING_FRACTION
    # Ties at a few point masses are no rounding either.
    recur = np.mean(distinct.counts > 1) >= 1 - _MAX_DISTINCT_FRACTION
    spread = distinct.spread
    coarse = step > MIN_RELATIVE_STEP * spread and (is_even or spread > 0)
    if not (coarse and (is_even or recur)):
        return 0.0
    return unit if unit and matches.sum() < _MIN_MATCHING_SPACINGS else step


def with_atoms(
    recording: Recording, tally: Tally, declared: Declaration, periodic: bool
) -> Recording:
    """Find the values that carry probability, and so the column's `Mode`."""
    values, counts = tally
    step = recording.resolution
    fallback = _FALLBACK_BIN_WIDTH * (np.ptp(values) or abs(values[0]) or 1.0)

    def with_mode(mode: Mode, atoms: Floats, width: float) -> Recording:
        return replace(recording, mode=mode, atoms=atoms, bin_width=width or fallback)

    if isinstance(declared, np.ndarray):
        return with_mode("mixed", np.unique(declared), step)
    spacing = _spacing_of_counts(recording, values) if declared else 0.0
    may_show_steps = step and not (periodic or recording.heap_step)
    shows_steps = may_show_steps and _steps_show(tally, step)
    recur = len(values) <= counts.sum() / 2 and (spacing or counts.min() > 1)
    if declared == "all" or (declared == "auto" and (recur or shows_steps)):
        return with_mode("counts" if spacing else "discrete", values, spacing or step)
    if shows_steps:
        return with_mode("histogram", values, step)
    masses = lone_masses(tally, recording.heap_step)
    if not len(masses):
        return recording
    if declared:
        return with_mode("mixed", masses, step)
    width = step or recording.unit or _spike_width(values, masses)
    return with_mode("spiked", masses, width)


def _spike_width(values: Floats, masses: Floats) -> float:
    """The width of the bins of point masses that have no rounding interval."""
    spacings = np.diff(values, prepend=-np.inf, append=np.inf)
    to_neighbour = np.minimum(spacings[1:], spacings[:-1])
    nearest = to_neighbour[values.searchsorted(masses)].min()
    spread = iqr(values)
    return np.clip(nearest / spread, _MIN_BIN_WIDTH, _MAX_BIN_WIDTH) * spread


def _spacing_of_counts(recording: Recording, values: Floats) -> float:
    """The spacing of the grid, if the values are whole numbers or lie close enough on
    it to be counted in its steps; and else 0. Steps of the wall clock may differ in
    length, so those of datetimes are taken in UTC."""
    spacing = (find_grid(values) if recording.zone else recording.grid).spacing
    is_dense = (
        np.diff(values).min(initial=np.inf) < (MAX_STEPS_PER_SPACING + 0.5) * spacing
    )
    return spacing if recording.unit or is_dense else 0.0


def with_values(recording: Recording, tally: Tally) -> Recording:
    """List the values themselves, if they recur but their resolution is not the grid's.
    Logarithms of counts are such, and ages that have months only for infants. Point
    masses recur anyway, and are no sign of it."""
    counts = tally.counts
    step = recording.resolution
    if not recording.is_all_atoms:
        counts = counts[~recording.is_atom(tally.values)]
    is_on_grid = abs(recording.grid.spacing - step) < GRID_SLACK * step
    if is_on_grid or not _mostly_recur(counts):
        return recording
    return replace(recording, values=tally.values)


def _mostly_recur(counts: Floats) -> bool:
    """Whether nearly all rows share their value with another, given each value's count.
    A new row will then repeat a value too (Good 1953)."""
    recurring = counts[counts > 1].sum()
    return bool(recurring and recurring >= _MAX_DISTINCT_FRACTION * counts.sum())


def _steps_show(tally: Tally, step: float) -> bool:
    """Whether a smooth density would miss the probabilities of the rounding intervals.

    Such a density is stood in for by the counts joined linearly, which moves an eighth
    of each count c to each neighbouring interval. With b the counts so blurred, the
    loss Σ c log(c / b) must exceed a penalty of half a nat for each value.
    """
    values, counts = tally
    if len(values) > MAX_HISTOGRAM_VALUES:
        return False
    flows = np.diff(counts) / 8 * (np.diff(values) < 1.5 * step)
    open_sides = np.diff(values, prepend=-np.inf, append=np.inf) >= 1.5 * step
    blurred = counts + np.diff(flows, prepend=0, append=0)
    blurred -= counts / 8 * (1.0 * open_sides[1:] + open_sides[:-1])
    loss = counts @ np.log(counts / blurred)
    return _mostly_recur(counts) and bool(loss > len(values) / 2)
