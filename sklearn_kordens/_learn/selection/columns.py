"""The sets of columns on which a mixture is tried, and their order.

Every column is offered to the mixture. But each component must estimate a mean and a
variance in every column, and cannot follow a wave. So smaller sets are offered too, and
held-out rows choose among them.
"""

import numpy as np

from ..._runtime.arrays import Bools, Ints
from ..._utils.weights import uniform_scores
from ..rows.training_set import TrainingSet

#: The most numeric columns in the mixture. Its cost grows with their cube.
MAX_COLUMNS = 256


def offered_columns(data: TrainingSet) -> Ints:
    """All the columns; or, past `MAX_COLUMNS` numeric ones, the labels and those with
    the largest rank correlations."""
    is_label = data.n_levels > 0
    if np.count_nonzero(~is_label) <= MAX_COLUMNS:
        return np.arange(len(is_label))
    scores = np.zeros(data.X.T.shape)
    for column_scores, column in zip(scores, data.X.T, strict=True):
        seen = ~np.isnan(column)
        column_scores[seen] = uniform_scores(column[seen], data.weights[seen]) - 0.5
    scores *= np.sqrt(data.weights)
    scores /= np.linalg.norm(scores, axis=1, keepdims=True) + 1e-300
    # A column's strength is Σ ρ⁴ over its rank correlations ρ. In fourth powers, one
    # strong relation outweighs the noise of all the others.
    strength = np.where(is_label, np.inf, ((scores @ scores.T) ** 4).sum(axis=1))
    if data.target is not None:
        strength[data.target] = np.inf
    return np.sort(np.argsort(-strength, kind="stable")[: is_label.sum() + MAX_COLUMNS])


def smaller_sets(
    offered: Ints, linear: Bools, curved: Bools, waves: Bools
) -> list[Ints]:
    """Proper subsets of the `offered` columns: those that seem dependent, the `linear`
    ones alone, and the dependent ones without the columns of each wave in turn.

    `linear` and `curved` mark the columns that a slope or a curve links to another.
    `waves` (n_waves, n_columns) marks those of each frequency that the periodogram
    finds outside the `linear` ones, strongest first.
    """
    dependent = linear | curved | waves.any(axis=0)
    masks = [dependent, linear]
    taken = np.zeros_like(linear)
    for wave in waves:
        if not (wave & taken).any():
            masks.append(dependent & ~wave)
            taken |= wave
    distinct = dict.fromkeys(tuple(offered[mask[offered]]) for mask in masks)
    return [
        np.array(columns) for columns in distinct if 0 < len(columns) < len(offered)
    ]


def network_order(data: TrainingSet, columns: Ints) -> Ints:
    """The columns in the order in which the mixture regresses each on those before it:
    labels, datetimes, flags, angles, and then the rest, whose marginals so keep a
    closed form. A numeric target comes last, which gives it one given the others."""
    flags = [
        recording.is_all_atoms and len(recording.atoms) == 2
        for recording in data.recordings
    ]
    dated = [bool(data.periods(j)) for j in range(len(flags))]
    kinds = [data.n_levels > 0, np.array(dated), np.array(flags), data.domain.periodic]
    places = np.select(kinds, range(len(kinds)), len(kinds))
    if data.target is not None and not data.n_levels[data.target]:
        places[data.target] = len(kinds) + 1
    columns = np.sort(columns)
    return columns[np.argsort(places[columns], kind="stable")]
