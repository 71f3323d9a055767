"""The baseline odds of each column of labels, given the labels before it."""

from collections.abc import Iterator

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
    first = len(n_levels)
    columns = []
    values = list(rows.filled[:first])
    sizes = list(n_levels)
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
        label = _Label(codes[j, used], weights[used], folds[used], frequencies)
        columns.append(Categorical(frequencies, _fit_tables(label, parents, sizes)))
    return tuple(columns)


class _Label:
    """A column of labels, with each row's probabilities under its tables so far."""

    def __init__(
        self, codes: Ints, weights: Floats, folds: Ints, frequencies: Floats
    ) -> None:
        self.codes = codes
        self.weights = weights
        self.folds = folds
        self.probabilities = np.tile(frequencies, (len(codes), 1))
        self._one_hot = np.eye(len(frequencies))[codes]

    def score(self, odds: Floats) -> float:
        """The mean log probability of the rows' labels, under these odds of each."""
        own = odds[np.arange(len(odds)), self.codes]
        return np.average(np.log(own / odds.sum(axis=1)), weights=self.weights)

    def tally(self, index: Ints, size: int) -> Floats:
        """The observed and the expected counts for each value of the index."""
        starts = np.arange(len(index) + 1)
        members = sparse.csc_array((self.weights, index, starts), (size, len(index)))
        return np.array([members @ self._one_hot, members @ self.probabilities])

    def g_statistic(self, parent: Ints, n_levels: int) -> float:
        """G = 2 Σ observed · log(observed / expected), less the number of its terms,
        which is about what chance gives it."""
        observed, expected = self.tally(parent, n_levels)
        filled = observed > 0
        logs = np.log(observed[filled] / expected[filled])
        return 2 * observed[filled] @ logs - filled.sum()

    def tables(self, parent: Ints, n_levels: int) -> Iterator[tuple[Floats, Floats]]:
        """For each pseudo-count a, yield the table (observed + a) / (expected + a), and
        each row's odds under the table of the other folds."""
        combined = parent + n_levels * self.folds
        combinations, which = np.unique(combined, return_inverse=True)
        totals = self.tally(parent, n_levels)
        own_fold = self.tally(which, len(combinations))[:, which]
        observed, expected = totals
        other_observed, other_expected = np.maximum(totals[:, parent] - own_fold, 0)
        for a in _PSEUDO_COUNTS:
            odds = self.probabilities * (other_observed + a) / (other_expected + a)
            yield (observed + a) / (expected + a), odds


def _fit_tables(
    label: _Label, parents: dict[int, Ints], n_levels: list[int]
) -> tuple[OddsTable, ...]:
    """Add parents one by one, each by a step of iterative scaling (Darroch and Ratcliff
    1972) under a gamma prior. A parent stays if tables from the other folds predict
    each fold better."""
    n_rows = label.weights.sum()
    min_gain = max(min_improvement(n_rows), 2 / n_rows)
    tables: list[OddsTable] = []
    unused = list(parents)
    while unused and len(tables) < _MAX_PARENTS:
        ranked = sorted(
            unused, key=lambda p: label.g_statistic(parents[p], n_levels[p])
        )
        best = None
        best_score = label.score(label.probabilities) + min_gain
        for parent in ranked[-_MAX_TRIED_PARENTS:]:
            for table, odds in label.tables(parents[parent], n_levels[parent]):
                score = label.score(odds)
                if score > best_score:
                    best = OddsTable(parent, table)
                    best_odds = odds
                    best_score = score
        if best is None:
            break
        tables.append(best)
        unused.remove(best.parent)
        label.probabilities = best_odds / best_odds.sum(axis=1, keepdims=True)
    return tuple(tables)
