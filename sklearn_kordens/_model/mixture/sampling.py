"""Ancestral sampling: each column in turn, given the ones before it.

Evidence is handled by likelihood weighting. A column that is given keeps its value and
weighs the draw by its density. One that is confined to an interval is drawn from it,
and weighs the draw by the interval's probability, as in Genz (1992).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._runtime.arrays import Bools, Floats, Ints
from .curves import series
from .mixture import Mixture


class Evidence(NamedTuple):
    """What is known of some rows. Both arrays have the columns first.

    A column is free where they are NaN, given where they are equal, and otherwise
    confined to the interval between them.
    """

    low: Floats
    high: Floats

    @property
    def given(self) -> Bools:
        """A mask of the values that are known exactly."""
        return self.low == self.high

    @property
    def confined(self) -> Bools:
        """A mask of the values that are known to lie in an interval."""
        return self.low < self.high

    @property
    def free(self) -> Bools:
        """A mask of the values of which nothing is known."""
        return np.isnan(self.low)

    def at(self, *index: object) -> "Evidence":
        """Index both arrays: ``at(j)`` is a column, ``at(..., rows)`` some rows."""
        return Evidence(self.low[index], self.high[index])  # type: ignore[index]


class PartialDraws(NamedTuple):
    """Draws in progress: the values of the columns so far, and their log weight.

    The entries of the lists broadcast against each other.
    """

    values: list[Floats]
    means: list[Floats]  # of the numeric columns, given the columns before
    log_weight: Floats


def sample(mixture: Mixture, uniforms: Floats) -> Floats:
    """Map `uniforms` (1 + n_columns, n_rows) to latent draws (n_columns, n_rows).

    The first uniform picks the component.
    """
    components = np.cumsum(mixture.weights)[:-1].searchsorted(uniforms[0])
    nothing = np.full((len(uniforms) - 1, 1), np.nan)
    evidence = Evidence(nothing, nothing)
    noise = ndtri(uniforms[1:])
    labels = draw_labels(mixture, components, evidence, noise)
    return np.array(draw_numbers(mixture, components, evidence, noise, labels).values)


def draw_labels(
    mixture: Mixture,
    components: Ints,
    evidence: Evidence,
    noise: Sequence[Floats] | Floats,
) -> PartialDraws:
    """Draw the labels from the given `components`, for standard normal `noise`.

    The log weight is that of the component plus that of the evidence on the labels.
    """
    n_labels = len(mixture.odds)
    log_weight = np.log(mixture.weights)[components]
    # The labels are filled in as they are drawn. Those of the calendar come after them.
    values = [np.zeros(())] * n_labels
    values += _time_labels(mixture, components, evidence, noise)
    for j, column in enumerate(mixture.network.labels):
        known = evidence.at(j)
        label = evidence.low[j]
        baseline = column.baseline(values)
        odds = mixture.odds[j]
        if known.given.all():
            term = column.log_probability(label, baseline, odds, components)
        else:
            low = np.where(known.free, 0, known.low)
            high = np.where(known.free, np.inf, known.high)
            odds = odds.take(components, axis=0)
            label, term = column.draw_between(low, high, baseline, odds, ndtr(noise[j]))
        values[j] = label
        log_weight = log_weight + term
    return PartialDraws(values[:n_labels], means=[], log_weight=log_weight)


def _time_labels(
    mixture: Mixture,
    components: Ints,
    evidence: Evidence,
    noise: Sequence[Floats] | Floats,
) -> list[Floats]:
    """The calendar's labels, if the labels follow them, at the time that `draw_numbers`
    will draw. With no `noise` for that, they are −1 unless the time is given."""
    network = mixture.network
    n_labels = len(mixture.odds)
    if not network.labels_follow_time:
        return []
    # The time is the first column after the labels, and does not depend on them.
    if len(noise) > n_labels:
        blanks = [np.zeros(())] * n_labels
        start = PartialDraws(blanks, means=[], log_weight=np.zeros(()))
        time = draw_numbers(mixture, components, evidence, noise[: n_labels + 1], start)
        return network.time_labels(time.values[n_labels])
    known = evidence.at(n_labels)
    labels = network.time_labels(np.where(known.given, known.low, 0))
    return [np.where(known.given, label, -1) for label in labels]


def draw_numbers(
    mixture: Mixture,
    components: Ints,
    evidence: Evidence,
    noise: Sequence[Floats] | Floats,
    labels: PartialDraws,
    weigh: bool = True,
) -> PartialDraws:
    """Draw the numeric columns after the `labels`, as far as there is `noise`.

    If `weigh` is false, as for a linearisation, the densities of given values stay
    out of the weight, and no value is reflected.
    """
    network = mixture.network
    values = list(labels.values)
    means = []
    log_weight = labels.log_weight
    steps = zip(noise[len(values) :], network.features(values), strict=False)
    for j, (z, features) in enumerate(steps):
        kind = network.kinds[j]
        known = evidence.at(len(values))
        slopes = mixture.slopes[j, :, : len(features)].T.take(components, axis=1)
        mean = series(slopes, features)
        scale = mixture.scales[j][components]
        given = known.given
        confined = known.confined
        y = known.low
        if weigh and not given.all():
            y = kind.draw(mean, scale, z)
        elif not given.all():  # later columns need only a value's cell
            y = mean + scale * z if kind.axis.side else kind.fold(mean + scale * z)
        if confined.any():
            low = np.where(confined, known.low, 0)
            high = np.where(confined, known.high, 0)
            inside, log_mass = kind.draw_between(low, high, mean, scale, ndtr(z))
            y = np.where(confined, inside, y)
            log_weight = log_weight + np.where(confined, log_mass, 0)
        if given.any() and weigh:
            log_density = kind.log_density(np.where(given, known.low, 0), mean, scale)
            log_weight = log_weight + np.where(given, log_density, 0)
        values.append(np.where(given, known.low, y) if given.any() else y)
        means.append(mean)
    return PartialDraws(values, means, log_weight)
