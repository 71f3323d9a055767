"""Find the frequencies that stand out of the noise.

Product weights fall with the frequency, so they cannot favour one high wave. A
periodogram can. The FFT of a histogram screens each set of up to four columns, and the
rows themselves then confirm each peak. Sums of the frequencies found are tried next, as
in the sparse FFT of Potts and Volkmer (2016).

A wave's power is |Σ w φ_h|² over the variance of that sum. For noise it has mean 1.
"""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtri

from ..._korobov.design import CubeRows, fold_noise
from ..._korobov.waves import Waves
from ..._runtime.arrays import Bools, Floats, Ints
from ..rows.ties import GRID_SLACK, MIN_MATCHING_FRACTION

#: The chance that one round of the search finds a frequency in pure noise.
_FALSE_ALARM_RATE = 0.01
#: The most waves. Each costs a query about as much as a hundred factors of the kernel.
_MAX_WAVES = 64
#: The most columns in a screened set. Waves in more are found as sums of others.
_MAX_COLUMNS = 4
#: Sets of one size are screened only if there are at most this many, since each takes a
#: pass over the rows. That allows pairs of 64 columns, triples of 24 and fours of 16.
_MAX_SETS = 2**11
#: The histograms of one size of set have this many bins for each row, between them.
#: Their FFTs then take about as long as a few kernel sums.
_BINS_PER_ROW = 128
#: The most bins in the histograms of one size of set, before each axis is rounded up to
#: a fast FFT length. It bounds their time and memory, however many rows there are.
_MAX_TOTAL_BINS = 2**19
#: The fewest bins on an axis that tell the frequencies 1 and −1 apart.
_MIN_BINS = 3
#: A peak is compared with the median power of at least this many frequencies around it,
#: which gives the level of its background to a quarter or better.
_BACKGROUND_FREQUENCIES = 81
#: Each wave is added to this many of the strongest. A sum's amplitude is about the
#: product of its terms' amplitudes, so the sums of weaker ones are seldom seen.
_N_STRONGEST = 4


class _Histograms(NamedTuple):
    """The rows' weight in equal bins, for every set of columns of one size."""

    columns: Ints  # (n_sets, size)
    weights: Floats  # (n_sets, n_bins, …, n_bins), scaled so that Σ w² = 1


class _Peaks(NamedTuple):
    """Frequencies to confirm, each with the level of the periodogram around it."""

    frequencies: Ints  # (n_peaks, n_columns)
    backgrounds: Floats  # (n_peaks,): 1 where there is nothing but noise


def find_waves(
    rows: CubeRows, mirrored: Bools, resolution: Floats
) -> tuple[Waves, Bools]:
    """The waves that stand out, and the axes that should be mirrored to fit them.

    A wave's weight is its amplitude in standard errors. That is far above the product
    weights, so a λ that damps their noise leaves the wave nearly whole. Larger weights
    would cost the smallest modes their digits.

    A plane wave across bounded columns takes many products of cosines, but only one
    frequency if the columns wrap. So they do wrap if that explains more of the rows.
    """
    histograms = _histograms(rows)
    limits = _nyquist_limits(rows.values, resolution)
    n_tests = sum(h.weights.size for h in histograms)
    peaks, explained = _screen(histograms, mirrored, limits, n_tests)
    if mirrored.any():
        wrapping = np.zeros_like(mirrored)
        peaks_if_wrapping, explained_if_wrapping = _screen(
            histograms, wrapping, limits, n_tests
        )
        if explained_if_wrapping > explained:
            waves = _confirm_and_extend(
                rows, wrapping, peaks_if_wrapping, limits, n_tests
            )
            if len(waves):
                return waves, mirrored & ~waves.frequencies.any(axis=0)
    return _confirm_and_extend(rows, mirrored, peaks, limits, n_tests), mirrored


def _histograms(rows: CubeRows) -> list[_Histograms]:
    """Bin the rows by single columns, then by pairs, and so on while affordable."""
    n_columns = rows.values.shape[1]
    histograms = []
    total_bins = min(_BINS_PER_ROW * rows.n_effective, _MAX_TOTAL_BINS)
    weights = rows.weights / rows.weights.max()
    weights /= np.linalg.norm(weights)
    for size in range(1, min(n_columns, _MAX_COLUMNS) + 1):
        n_sets = math.comb(n_columns, size)
        n_bins = round((total_bins / n_sets) ** (1 / size))
        if n_sets > _MAX_SETS or n_bins < _MIN_BINS:
            break
        n_bins = fft.next_fast_len(n_bins, real=True)
        bins = np.minimum(rows.values.T * n_bins, n_bins - 1).astype(np.int32, "C")
        columns = np.array(list(combinations(range(n_columns), size)))
        counts = np.empty((n_sets, n_bins**size), np.float32)
        for count, (first, *later) in zip(counts, columns, strict=True):
            flat_index = bins[first]
            for column in later:
                flat_index = flat_index * n_bins + bins[column]
            count[:] = np.bincount(flat_index, weights, len(count))
        histograms.append(
            _Histograms(columns, counts.reshape(n_sets, *[n_bins] * size))
        )
    return histograms


def _nyquist_limits(X: Floats, resolution: Floats) -> Floats:
    """The most cycles that each column can show: 1 / (2 · spacing of its values).

    Above that, a grid would pass for a wave, whether it comes from rounding or from the
    nodes of a quadrature rule. If the rounding has been spread out again, the spacing
    is the column's `resolution`.
    """
    limits = np.zeros(X.shape[1])
    for j, column in enumerate(X.T):
        values, counts = np.unique(column, return_counts=True)
        if len(values) > 1:
            spacing = _spacing(np.diff(values), counts[1:])
            limits[j] = 0.5 / max(spacing, resolution[j], np.finfo(float).eps)
    return limits


def _spacing(steps: Floats, counts: Ints) -> float:
    """The spacing of a column, from the `steps` up to its distinct values.

    On a grid, however the warp has stretched it, a step is nearly as long as the next
    one. The longest such step then counts. For other values it is the lower quartile of
    the steps, over the rows.
    """
    is_regular = np.abs(np.diff(steps)) <= GRID_SLACK * steps[1:]
    if is_regular.sum() > MIN_MATCHING_FRACTION * len(steps):
        return float(steps[1:][is_regular].max())
    return float(np.quantile(np.repeat(steps, counts), 0.25))


def _screen(
    histograms: list[_Histograms], mirrored: Bools, limits: Floats, n_tests: int
) -> tuple[_Peaks, float]:
    """The highest peaks of the periodogram, and how much all the peaks explain.

    What they explain is their power beyond the threshold, summed over real
    coefficients: the risk inflation criterion of Foster and George (1994).
    """
    by_size = []
    explained = 0.0
    real_threshold = _threshold(1, n_tests)
    for columns, weights in histograms:
        powers = _powers(weights, mirrored[columns])
        n_bins = weights.shape[1]
        sets, *indices = np.nonzero(powers > _threshold(2, n_tests))
        places = np.column_stack(indices)
        heights = powers[(sets, *indices)]
        wraps = ~mirrored[columns[sets]]
        signed = places - n_bins * (wraps & (2 * places > n_bins))
        # A zero belongs to a smaller set of columns.
        valid = (signed != 0) & (np.abs(signed) < limits[columns[sets]] * (2 - wraps))
        valid = valid.all(axis=1)
        explained += np.maximum(heights[valid] - real_threshold, 0).sum()

        # Both h and −h show in the FFT, and some peaks will not be confirmed.
        top = np.flatnonzero(valid)[np.argsort(-heights[valid])[: 4 * _MAX_WAVES]]
        frequencies = np.zeros((len(top), len(mirrored)), np.int64)
        np.put_along_axis(frequencies, columns[sets[top]], signed[top], axis=1)
        backgrounds = _backgrounds(powers, sets[top], places[top])
        freedom = _degrees_of_freedom(frequencies, mirrored)
        backgrounds /= chdtri(freedom, 0.5) / freedom  # the median power of noise
        by_size.append((frequencies, np.maximum(backgrounds, 1), heights[top]))
    if not by_size:
        return _Peaks(Waves.none(len(mirrored)).frequencies, np.zeros(0)), 0.0

    frequencies, backgrounds, heights = map(np.concatenate, zip(*by_size, strict=True))
    thresholds = _threshold(_degrees_of_freedom(frequencies, mirrored), n_tests)
    ratios = heights / backgrounds / thresholds
    top = np.argsort(-ratios)[: min(np.sum(ratios > 1), 4 * _MAX_WAVES)]
    return _distinct(_Peaks(frequencies[top], backgrounds[top]), mirrored), explained


def _powers(weights: Floats, mirrored: Bools) -> Floats:
    """The periodogram of each histogram. `mirrored` has shape (n_sets, size)."""
    powers = np.empty_like(weights)
    for pattern in np.unique(mirrored, axis=0):
        sets = (mirrored == pattern).all(axis=1)
        sums = weights[sets]
        if pattern.any():  # SciPy's DCT sums 2·cos, whose variance is 2
            axes = 1 + np.flatnonzero(pattern)
            sums = fft.dctn(sums, axes=axes) * 0.5 ** (len(axes) / 2)
        if not pattern.all():
            sums = fft.fftn(sums, axes=1 + np.flatnonzero(~pattern))
        powers[sets] = np.abs(sums) ** 2
    return powers


def _backgrounds(powers: Floats, sets: Ints, places: Ints) -> Floats:
    """The median power around each peak. A narrow cluster or a point mass raises a
    whole band of frequencies, and a few of those picked by chance would only add
    ripples. The window wraps around on every axis, so that on a mirrored one the lowest
    peaks are partly compared with the highest frequencies, and stand out more
    easily."""
    size = places.shape[1]
    n_bins = powers.shape[1]
    reach = math.ceil((_BACKGROUND_FREQUENCIES ** (1 / size) - 1) / 2)
    offsets = np.array(list(product(range(-reach, reach + 1), repeat=size)))
    around = (places[:, None] + offsets) % n_bins
    return np.median(powers[(sets[:, None], *around.transpose(2, 0, 1))], axis=1)


def _confirm_and_extend(
    rows: CubeRows, mirrored: Bools, peaks: _Peaks, limits: Floats, n_tests: int
) -> Waves:
    """Keep the peaks that the rows confirm, and search on from them.

    Each later round tests the sums and neighbours of the waves found. Those are far
    fewer than the histograms' bins, and so face a lower threshold. The search ends when
    a round confirms nothing, or at `_MAX_WAVES`.
    """
    confirmed = _Peaks(peaks.frequencies[:0], peaks.backgrounds[:0])
    powers = np.zeros(0)
    while len(peaks.frequencies):
        new_powers, stand_out = _test(rows, mirrored, peaks, n_tests)
        powers = np.append(powers, new_powers[stand_out])
        top = np.argsort(-powers, kind="stable")[:_MAX_WAVES]
        confirmed = _Peaks(
            np.vstack([confirmed.frequencies, peaks.frequencies[stand_out]])[top],
            np.append(confirmed.backgrounds, peaks.backgrounds[stand_out])[top],
        )
        powers = powers[top]
        if not stand_out.any() or len(powers) == _MAX_WAVES:
            break
        peaks = _distinct(_sums_and_neighbours(confirmed), mirrored)
        sizes = np.abs(peaks.frequencies)
        known = {(0,) * len(mirrored), *map(tuple, confirmed.frequencies.tolist())}
        fresh = np.array([tuple(h) not in known for h in peaks.frequencies.tolist()])
        fresh &= ((sizes == 0) | (sizes < limits * (1 + mirrored))).all(axis=1)
        fresh &= np.count_nonzero(sizes * mirrored, axis=1) <= _MAX_COLUMNS
        peaks = _Peaks(*(part[fresh][: 4 * _MAX_WAVES] for part in peaks))
        n_tests = len(peaks.frequencies)
    return Waves(confirmed.frequencies, np.sqrt(powers))


def _test(
    rows: CubeRows, mirrored: Bools, peaks: _Peaks, n_tests: int
) -> tuple[Floats, Bools]:
    """Each peak's exact power, and whether it stands out.

    It must stand out of its background, and of the spread between the folds too, which
    is the larger if the rows of a group are alike.
    """
    sums, noise = rows.wave_sums(peaks.frequencies, mirrored)
    between_folds = fold_noise(sums, rows.fold_weights)
    if between_folds is None:
        return np.zeros(len(noise)), np.zeros(len(noise), bool)
    signal = np.abs(sums.sum(axis=0) / rows.weights.sum()) ** 2
    threshold = _threshold(_degrees_of_freedom(peaks.frequencies, mirrored), n_tests)
    highest_noise = np.maximum(noise * peaks.backgrounds, between_folds)
    return signal / (noise + 1e-300), signal > threshold * highest_noise


def _sums_and_neighbours(confirmed: _Peaks) -> _Peaks:
    """Propose frequencies from those found, each with its source's background.

    A product of waves holds their sum and difference, so the strongest frequencies are
    added and subtracted. A wave whose frequency is not a whole number leaks into the
    next ones, so steps of ±1 along each of its axes are proposed too.
    """
    frequencies = []
    strongest = confirmed.frequencies[:_N_STRONGEST]
    for frequency in confirmed.frequencies:
        steps = np.vstack([np.diag(frequency != 0)[frequency != 0], strongest])
        frequencies.append(frequency + np.vstack([steps, -steps]))
    backgrounds = np.repeat(confirmed.backgrounds, list(map(len, frequencies)))
    return _Peaks(np.vstack(frequencies), backgrounds)


def _distinct(peaks: _Peaks, mirrored: Bools) -> _Peaks:
    """Put the peaks in standard form, and keep the first of any set of reflections.

    In that form the entries on mirrored axes are not negative, and the first non-zero
    entry on a wrapping axis is positive.
    """
    wrapping = peaks.frequencies * ~mirrored
    first = np.take_along_axis(wrapping, (wrapping != 0).argmax(axis=1)[:, None], 1)
    frequencies = np.where(mirrored, abs(peaks.frequencies), wrapping * np.sign(first))
    _, firsts = np.unique(frequencies, axis=0, return_index=True)
    kept = np.sort(firsts)
    return _Peaks(frequencies[kept], peaks.backgrounds[kept])


def _degrees_of_freedom(frequencies: Ints, mirrored: Bools) -> Ints:
    """Count each wave's real coefficients: 2 for a sine and a cosine, or 1 for a
    product of cosines on mirrored axes."""
    return np.where(frequencies[:, ~mirrored].any(axis=1), 2, 1)


def _threshold(freedom: Ints | int, n_tests: int) -> Floats:
    """The power that noise exceeds in any of `n_tests` tests with a chance of at most
    `_FALSE_ALARM_RATE` (Bonferroni). For noise, `freedom` × power is χ² with `freedom`
    degrees of freedom."""
    return chdtri(freedom, _FALSE_ALARM_RATE / max(n_tests, 1)) / freedom
