"""Which columns depend on each other, by χ² tests on the cosines of their ranks."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._cube.relevance import label_energy, pair_energy
from ..._runtime.arrays import Ints
from ..._utils.weights import uniform_scores
from ..marginals.cycles import recorded_local_time
from ..marginals.fit import TrainingRows
from ..mixture.calendar import phase

#: The most numeric columns in the mixture. Its cost grows with their square.
MAX_DEPENDENT = 128
#: The most values that the tests read. What these cannot show is too weak to matter.
_MAX_TESTED_VALUES = 2**20


def dependent_sets(data: TrainingRows) -> list[Ints]:
    """Sets of columns that dependent pairs link together. All labels are in one set.

    A numeric column that depends on no other is in none.
    """
    some = slice(_MAX_TESTED_VALUES // data.X.shape[1])
    X, weights, is_label = data.X[some], data.weights[some], data.n_levels > 0
    numbers, rng = np.flatnonzero(~is_label), np.random.default_rng(0)
    # A datetime is tested by its phases too: `owners` has the column behind each.
    tested, owners = list(X.T[numbers]), numbers.tolist()
    for j in numbers.tolist():
        if (recording := data.recordings[j]) and (periods := data.periods(j)):
            local = recorded_local_time(recording, X[:, j])
            tested += [phase(local, period) for period in periods]
            owners += [j] * len(periods)
    ranks = rng.random((len(X), len(tested)))  # what is missing says nothing
    for rank, column in zip(ranks.T, tested, strict=True):
        seen = ~np.isnan(column)
        rank[seen] = uniform_scores(column[seen], weights[seen])

    energy = 1.0 * np.outer(is_label, is_label)
    if len(numbers):
        mirrored = np.ones(len(tested), bool)
        pairs = pair_energy(ranks, weights, mirrored, standardize=True)
        places = np.array(owners)
        np.add.at(energy, np.ix_(places, places), pairs)
        with_labels = label_energy(ranks, weights, X[:, is_label])
        np.add.at(energy, np.ix_(places, np.flatnonzero(is_label)), with_labels)
    by_strength = numbers[np.argsort(-energy[numbers].sum(axis=1), kind="stable")]
    energy[by_strength[MAX_DEPENDENT:]] = energy[:, by_strength[MAX_DEPENDENT:]] = 0

    n_sets, members = connected_components(energy > 0, directed=False)
    sets = (np.flatnonzero(members == number) for number in range(n_sets))
    return [own for own in sets if len(own) > 1 or is_label[own].any()]


def network_order(data: TrainingRows, columns: Ints) -> Ints:
    """The columns in the order in which the mixture regresses each on those before it:
    labels, datetimes, flags, angles, and then the rest, whose marginals so keep a
    closed form."""
    flags = [bool(a and a.exhaustive and len(a.values) == 2) for a in data.atoms]
    dated = [bool(data.periods(j)) for j in range(len(flags))]
    kinds = [data.n_levels > 0, np.array(dated), np.array(flags), data.domain.periodic]
    places, columns = np.select(kinds, range(len(kinds)), len(kinds)), np.sort(columns)
    return columns[np.argsort(places[columns], kind="stable")]
