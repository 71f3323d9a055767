"""The baseline odds of each column of labels, given the labels before it."""

import numpy as np
from scipy import sparse

from ..._model.mixture.calendar import Calendar
from ..._model.mixture.kinds import Categorical, OddsTable
from ..._runtime.arrays import Floats, Ints
from ..._utils.weights import min_improvement
from ..mixture.latent_rows import LatentRows

#: Pseudo-counts to try, by which a table is shrunk towards no effect. The smallest let
#: a label that fixes another do so almost exactly.
_PSEUDO_COUNTS = (0.0003, 0.003, 0.03, 0.2, 1.0, 5.0, 25.0)
#: The most parents of a column. Each adds a table to fit, and to read in every query.
_MAX_PARENTS = 4
#: At each step, only this many parents with the highest G statistics are
#: cross-validated, which costs far more than ranking them.
_MAX_TRIED_PARENTS = 3
#: The most probabilities (rows × levels) held at once, 32 MiB an array. It limits the
#: rows that fit the tables.
_MAX_PROBABILITIES = 2**22


def fit_labels(
    rows: LatentRows, n_levels: Ints, folds: Ints, calendar: Calendar | None
) -> tuple[Categorical, ...]:
    """Fit each label's frequencies, and its tables of odds given earlier labels and the
    `calendar` of the first numeric column.

    The labels are the first columns of `rows`, and label j has `n_levels[j]` levels.
    """
    first, columns = len(n_levels), []
    values, sizes = list(rows.filled[:first]), list(n_levels)
    if calendar is not None and first:
        readings = calendar.readings(rows.filled[first])
        for kind, reading in zip(calendar.kinds, readings, strict=True):
            if isinstance(kind, Categorical):
                values.append(reading)
                sizes.append(len(kind.frequencies) + 1)  # last: an unknown time
    codes = np.array(values, np.int64)
    for j, count in enumerate(n_levels):
        weights = rows.weights * ~rows.missing[j]
        frequencies = np.bincount(codes[j], weights, count) + 1 / count
        frequencies /= frequencies.sum()
        used = np.flatnonzero(weights)[: _MAX_PROBABILITIES // count]
        parents = {p: codes[p, used] for p in (*range(j), *range(first, len(codes)))}
        arguments = codes[j, used], parents, sizes, weights[used], folds[used]
        columns.append(Categorical(frequencies, _fit_tables(frequencies, *arguments)))
    return tuple(columns)


def _fit_tables(
    frequencies: Floats,
    codes: Ints,
    parents: dict[int, Ints],
    n_levels: list[int],
    weights: Floats,
    folds: Ints,
) -> tuple[OddsTable, ...]:
    """Add parents one by one, each with the odds (observed + a) / (expected + a): a
    step of iterative scaling (Darroch and Ratcliff 1972) under a gamma prior. A parent
    stays if tables from the other folds predict each fold better."""
    rows, count = np.arange(len(codes)), len(frequencies)
    tables: list[OddsTable] = []
    one_hot, probabilities = np.eye(count)[codes], np.tile(frequencies, (len(codes), 1))
    min_gain = max(min_improvement(weights.sum()), 2 / weights.sum())

    def score(odds: Floats) -> float:
        return np.average(np.log(odds[rows, codes] / odds.sum(axis=1)), weights=weights)

    def tally(index: Ints, size: int) -> Floats:
        """The observed and the expected counts for each value of the index."""
        members = sparse.csc_array(
            (weights, index, np.arange(len(codes) + 1)), (size, len(codes))
        )
        return np.array([members @ one_hot, members @ probabilities])

    def g_statistic(parent: int) -> float:
        """G = 2 Σ observed · log(observed / expected), less the number of its terms,
        which is about what chance gives it."""
        observed, expected = tally(parents[parent], n_levels[parent])
        filled = observed > 0
        logs = np.log(observed[filled] / expected[filled])
        return 2 * observed[filled] @ logs - filled.sum()

    unused = list(parents)
    while unused and len(tables) < _MAX_PARENTS:
        best, best_score = None, score(probabilities) + min_gain
        for parent in sorted(unused, key=g_statistic)[-_MAX_TRIED_PARENTS:]:
            combinations, which = np.unique(
                parents[parent] + n_levels[parent] * folds, return_inverse=True
            )
            sums = tally(parents[parent], n_levels[parent])
            other_folds = np.maximum(
                sums[:, parents[parent]] - tally(which, len(combinations))[:, which], 0
            )
            for a in _PSEUDO_COUNTS:
                odds = probabilities * (other_folds[0] + a) / (other_folds[1] + a)
                if score(odds) > best_score:
                    table = OddsTable(parent, (sums[0] + a) / (sums[1] + a))
                    best, best_score = (table, odds), score(odds)
        if best is None:
            break
        tables.append(best[0])
        unused.remove(best[0].parent)
        probabilities = best[1] / best[1].sum(axis=1, keepdims=True)
    return tuple(tables)
