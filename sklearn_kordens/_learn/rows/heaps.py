"""Heaps: values that recur because some people round more coarsely than others.

If a share a of the rows is rounded to the step H, the characteristic function

    φ(f) = mean of exp(2πi f x)

has the size a at f = 1/H, and again at 2/H, 3/H and so on. That comb marks heaps. A
wave in the density has no such harmonics. A point mass raises all frequencies alike.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from ..._model.marginals.grid import find_grid
from ..._model.marginals.recording import Recording
from ..._runtime.arrays import Bools, Floats
from ..._utils.weights import weighted_quantile
from .tally import MIN_MASS_RATIO, Tally, point_masses

#: A step below this fraction of the interquartile range is finer than any fit resolves.
MIN_RELATIVE_STEP = 1e-3
#: Heaps come in a series of at least this many. Any fewer common values are codes.
_MIN_HEAPS = 4
#: Their step is over this many times that of the column's plain rounding.
_MIN_STEP_RATIO = 1.5
#: Values more than this many interquartile ranges from the median are left out.
_REACH = 8
#: The spectrum is this many times as fine as the values' range can resolve, so that a
#: peak's frequency is good enough to find its harmonics.
_OVERSAMPLING = 8
#: The chance that the spectrum of a plainly rounded column shows a peak.
_FALSE_ALARM_RATE = 1e-3
#: The multiples of a step at which coarser heaps are then sought.
_COARSER_STEPS = np.array([2, 2.5, 3, 4, 5])
#: The chance of a false one among those. It only spreads a heaped column further.
_COARSER_FALSE_ALARM_RATE = 0.05
#: The harmonics that must show, and the share of the peak's size that most must have.
#: Those of a bump that is a few values wide fall off faster.
_HARMONICS = np.array([2, 3, 4])
_MIN_HARMONIC_SHARE = 0.6


def with_heaps(recording: Recording, tally: Tally, copies: Tally) -> Recording:
    """Find the step of a column's coarsest heaps, if it has any, and so its heaps.

    `tally` counts the column's separate observations, and `copies` all its rows.

    The step is at most the interquartile range. Any value that recurs may have been
    rounded to it. One that occurs once keeps its digits, on which a close relation to
    other columns may depend.

    Values that have all their digits were not rounded, and the heaps of datetimes are
    schedules.
    """
    spacing = recording.grid.spacing
    resolution = recording.resolution
    is_rounded = (spacing or resolution) and not recording.zone
    if not is_rounded or len(tally.values) < 2 * _MIN_HEAPS:
        return recording
    step = max(_step_of_comb(tally, spacing, resolution), _step_of_masses(tally))
    least_step = _MIN_STEP_RATIO * resolution
    if step <= least_step and not np.array_equal(tally.counts, copies.counts):
        # Heaps among empty cells can pass for single rows with large weights. Their
        # comb then shows only in the copies, where weights alone would make none.
        tally = copies
        step = _step_of_comb(tally, spacing, resolution)
    if step <= least_step:
        return recording
    return replace(recording, heap_step=step, heaps=tally.values[tally.counts > 1])


def _step_of_comb(tally: Tally, grid_spacing: float, resolution: float) -> float:
    """The longest step whose frequency stands out and has harmonics, or 0."""
    spread = tally.spread
    unit = grid_spacing or resolution / _OVERSAMPLING
    units_in_bin = max(MIN_RELATIVE_STEP * spread // unit, 1)
    shortest = _MIN_STEP_RATIO * max(resolution, unit * units_in_bin)
    if spread < shortest:
        return 0.0
    offsets, counts = _central_counts(tally)
    bins = np.rint(offsets / unit) // units_in_bin
    histogram = np.bincount(bins.astype(np.int64), counts)
    size = fft.next_fast_len(_OVERSAMPLING * len(histogram), real=True)
    frequencies = fft.rfftfreq(size, unit * units_in_bin)
    powers = np.abs(fft.rfft(histogram, size)) ** 2
    in_range = (frequencies >= 1 / spread) & (frequencies <= 1 / shortest)
    if not in_range.any():
        return 0.0

    def first_comb(allowed: Bools, false_alarm_rate: float) -> int:
        peaks = _peaks(powers, allowed, counts.sum(), false_alarm_rate)
        combs = (i for i in peaks if _has_harmonics(offsets, counts, frequencies[i]))
        return next(combs, 0)

    peak = first_comb(in_range, _FALSE_ALARM_RATE)
    if not peak:
        return 0.0
    # Heaps often have coarser ones among them, as the tens are among ages that end in 0
    # or 5. Those are likely, and few steps need a test.
    while True:
        distances = np.abs(np.arange(len(powers)) - peak / _COARSER_STEPS[:, None])
        is_coarser = in_range & (distances <= _OVERSAMPLING / 4).any(axis=0)
        coarser = first_comb(is_coarser, _COARSER_FALSE_ALARM_RATE)
        if not coarser:
            return unit * round(1 / frequencies[peak] / unit)
        peak = coarser


def _central_counts(tally: Tally) -> Tally:
    """The values within `_REACH`, measured from the least. Their counts are capped, so
    that a few point masses cannot drown the heaps."""
    values, counts = tally
    median = values[np.cumsum(counts).searchsorted(counts.sum() / 2)]
    is_near = np.abs(values - median) <= _REACH * tally.spread
    cap = MIN_MASS_RATIO * np.partition(counts, -_MIN_HEAPS)[-_MIN_HEAPS]
    return Tally(values[is_near] - values[is_near][0], np.minimum(counts[is_near], cap))


def _peaks(
    powers: Floats, allowed: Bools, n_rows: float, false_alarm_rate: float
) -> Iterator[int]:
    """The `allowed` local maxima that stand out of the noise, from the lowest up.

    The power of noise is exponential, with the number of rows as its mean. Copies,
    weights, point masses and sharp features of the density all raise that. So it is
    also measured, within an octave of the peak.
    """
    n_tests = max(allowed.sum() / _OVERSAMPLING, 1)
    threshold = np.log(n_tests / false_alarm_rate)
    is_top = powers == maximum_filter1d(powers, 3, mode="mirror")
    for i in np.flatnonzero(allowed & is_top & (powers > threshold * n_rows)).tolist():
        if powers[i] > threshold * _mean_power(powers[i // 2 : 2 * i]):
            yield i


def _mean_power(powers: Floats) -> float:
    """The mean of exponential noise, from its lower quartile. Peaks seldom reach it."""
    return np.quantile(powers, 0.25) / np.log(4 / 3)


def _has_harmonics(values: Floats, counts: Floats, frequency: float) -> bool:
    """Whether φ is about as large at the multiples of a frequency as at that one."""
    waves = np.exp(2j * np.pi * frequency * values)
    size = abs(counts @ waves)
    harmonics = [abs(counts @ waves**k) for k in _HARMONICS]
    return bool(np.median(harmonics) >= _MIN_HARMONIC_SHARE * size)


def _step_of_masses(tally: Tally) -> float:
    """The step of heaps that are each large enough to pass for a point mass, or 0.

    A few such heaps drown their own comb. Their step is the usual distance from one to
    the nearest value that is at least half as common. They must be round numbers on
    that scale, as the settings of an experiment seldom are.
    """
    masses = point_masses(tally)
    distances = _distances_to_peers(tally, masses, ratio=2)
    is_heap = distances <= tally.spread
    heaps = masses[is_heap]
    if len(heaps) < _MIN_HEAPS:
        return 0.0
    counts = tally.counts[tally.values.searchsorted(heaps)]
    step = weighted_quantile(distances[is_heap], counts**2, np.array(0.5)).item()
    are_round = find_grid(heaps).spacing * _COARSER_STEPS.max() >= step
    return step if are_round else 0.0


def lone_masses(tally: Tally, step: float) -> Floats:
    """The point masses of a column. `step` is that of its heaps, or 0 if it has none.

    Among heaps, a mass must also stand out from every value within the interquartile
    range of it. One at an end, such as a zero or a cap, need only stand out from the
    next heap.
    """
    masses = point_masses(tally)
    if not step:
        return masses
    is_end = np.isin(masses, tally.values[[0, -1]])
    reach = np.maximum(1.5 * step, tally.spread * ~is_end)
    return masses[_distances_to_peers(tally, masses, MIN_MASS_RATIO) > reach]


def _distances_to_peers(tally: Tally, masses: Floats, ratio: float) -> Floats:
    """From each of the `masses` to the nearest other value that has over 1 / `ratio` of
    its count."""
    values, counts = tally
    distances = np.empty(len(masses))
    for i, place in enumerate(values.searchsorted(masses)):
        is_peer = ratio * counts > counts[place]
        is_peer[place] = False
        distances[i] = np.abs(values[is_peer] - values[place]).min(initial=np.inf)
    return distances
