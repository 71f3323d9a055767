"""Double a mixture by splitting each component in two, as a start for EM."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._model.mixture.batch import Batch
from ..._model.mixture.mixture import Mixture
from ..._runtime.arrays import Bools, Floats, Ints
from .em import responsibilities

#: The halves move this many standard deviations from the middle. They then barely
#: overlap, so EM does not spend its steps on pulling them apart.
_SHIFT = 0.85
#: The first split favours columns by this power of their scale, and each later one by
#: half as much. Distant clusters lie along wide columns; later, variety helps
#: averaging.
_WIDTH_POWER = 4.0
#: A level's variance is moderated by this many rows of its component's. Without them,
#: two close rows would look like a narrow group.
_PRIOR_ROWS = 2.0
#: The factor on the odds that a half should not have. It is not 0, so EM can undo it.
_UNLIKELY = 1e-3


def split_at_random(
    mixture: Mixture, parents: Ints, signs: Floats, noise: Floats, depth: int
) -> Mixture:
    """Halve components along a random direction u of their scaled residuals.

    With δ = `_SHIFT`, column j's mean moves by ±δ·u_j·σ_j, and its scale narrows to
    σ_j·√(1 − δ²u_j²), which keeps the variance. New component i comes from
    `parents[i]`, on the side `signs[i]`, which is 0 if that is not split. `noise` is
    standard normal, of shape (len(parents), `noise_width`), and equal for two halves.
    `depth` is 1 for a mixture's first split.
    """
    halves = mixture.take(parents)
    noise = noise * signs[:, None]
    weights = mixture.weights[parents] / (1 + np.abs(signs))
    if not len(mixture.scales):  # with no numbers to move, the labels' odds do
        ends = np.cumsum([odds.shape[1] for odds in halves.odds])
        log_factors = np.split(noise, ends[:-1], axis=1)
        labels = mixture.network.labels
        # Levels take their noise in the order of their frequencies, not of their names.
        odds = tuple(
            theta * np.exp(logs)[:, ranks(label.frequencies)]
            for theta, logs, label in zip(halves.odds, log_factors, labels, strict=True)
        )
        return replace(halves, weights=weights, odds=odds)
    directions = noise.T * halves.scales ** (_WIDTH_POWER / 2 ** (depth - 1))
    shifts = _SHIFT * directions / (np.linalg.norm(directions, axis=0) + 1e-300)
    halves.slopes[:, :, 0] += shifts * halves.scales
    scales = halves.scales * np.sqrt(1 - shifts**2)
    return replace(halves, weights=weights, scales=scales)


def noise_width(mixture: Mixture) -> int:
    """How many random numbers the split of one component takes."""
    return len(mixture.scales) or sum(odds.shape[1] for odds in mixture.odds)


class _Level(NamedTuple):
    """The rows of one component that have one level of a label."""

    label: int
    level: int
    share: float  # of the component's rows
    # Of their standardised residuals, in each Gaussian column:
    mean: Floats
    variance: Floats


def split_off_levels(
    mixture: Mixture, halves: Mixture, is_split: Bools, batch: Batch
) -> Mixture:
    """Where one level of a label does not fit its component, split that off instead.

    All components share the labels' effects on the means, but not on the spread. A
    random split would not find a small level with a spread of its own. `halves` holds
    the first half of every component, and then the second of those that `is_split`.
    """
    columns = np.flatnonzero(mixture.network.is_gaussian)
    if not (mixture.network.labels and len(columns)):
        return halves
    seconds = len(mixture) + np.cumsum(is_split) - 1
    for k, misfit in _misfitting_levels(mixture, columns, is_split, batch).items():
        new = seconds[k]
        both = [k, new]
        share = misfit.share
        halves.weights[both] = mixture.weights[k] * np.array([1 - share, share])
        halves.slopes[:, both] = mixture.slopes[:, [k]]
        halves.scales[:, both] = mixture.scales[:, [k]]
        halves.slopes[columns, new, 0] += misfit.mean * mixture.scales[columns, k]
        halves.scales[columns, new] *= np.sqrt(misfit.variance)
        factors = [_UNLIKELY, 1 / (_UNLIKELY * share)]
        halves.odds[misfit.label][both, misfit.level] *= factors
    return halves


def _misfitting_levels(
    mixture: Mixture, columns: Ints, is_split: Bools, batch: Batch
) -> dict[int, _Level]:
    """For each component that `is_split`, the level that would gain the most from a
    mean and a variance of its own in the `columns`, if that beats BIC's penalty.

    That is the log of the level's rows for each column's two parameters, and the log of
    all the rows for the choice of the level.
    """
    n_rows = batch.n_rows
    weights = batch.weights[:n_rows]
    owners, residuals = _own_residuals(mixture, columns, batch)
    sizes = np.bincount(owners, weights)
    # Each row's terms of the count, the sums and the sums of squares.
    terms = np.vstack([np.ones(n_rows), residuals, residuals**2]).T * weights[:, None]
    best_gains = np.where(is_split, np.log(weights.sum()), np.inf)
    chosen = {}
    labels = batch.labels.codes[: len(mixture.network.labels), :n_rows]
    for label, codes in enumerate(labels.astype(int)):
        keys = codes * len(mixture) + owners
        order = np.argsort(keys, kind="stable")
        combinations, starts = np.unique(keys[order], return_index=True)
        levels, components = np.divmod(combinations, len(mixture))
        totals = np.add.reduceat(terms[order], starts)
        counts, sums, squares = np.hsplit(totals, [1, 1 + len(columns)])
        means = sums / (counts + _PRIOR_ROWS)
        variances = (squares - sums * means + _PRIOR_ROWS) / (counts + _PRIOR_ROWS)

        # The gain is the log likelihood ratio of N(mean, variance) to N(0, 1).
        z_squares = (squares - 2 * sums * means + counts * means**2) / variances
        gains = (squares - z_squares - counts * np.log(variances)).sum(axis=1) / 2
        counts = counts.ravel()
        gains -= len(columns) * np.log(counts + _PRIOR_ROWS)
        # A level that holds most of its component's rows is not split off.
        gains[2 * counts > sizes[components]] = 0
        for i in np.flatnonzero(gains > best_gains[components]):
            k = components[i]
            if gains[i] > best_gains[k]:
                best_gains[k] = gains[i]
                share = counts[i] / sizes[k]
                chosen[k] = _Level(label, levels[i], share, means[i], variances[i])
    return chosen


def _own_residuals(
    mixture: Mixture, columns: Ints, batch: Batch
) -> tuple[Ints, Floats]:
    """Each row's likeliest component, and its standardised residuals there."""
    owners = responsibilities(mixture, batch).argmax(axis=0)
    means = np.empty((len(columns), batch.n_rows))
    order = np.argsort(owners, kind="stable")
    for k, rows in enumerate(np.split(order, np.bincount(owners).cumsum()[:-1])):
        means[:, rows] = mixture.slopes[columns, k] @ batch.features[:, rows]
    values = batch.lower[columns, : batch.n_rows]
    return owners, (values - means) / mixture.scales[columns][:, owners]


def ranks(values: Floats) -> Ints:
    """Each value's place in rising order, along the last axis. Ties keep their
    order."""
    return np.argsort(np.argsort(values, kind="stable"), kind="stable")
