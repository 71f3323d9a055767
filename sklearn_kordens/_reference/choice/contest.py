"""Which columns the mixture takes, and which it leaves to the linear estimate.

One comparison on held-out rows decides, for each set of dependent columns: the plain
reference with the linear estimate, against the mixture.
"""

import numpy as np

from ..._runtime.arrays import Ints
from ..._runtime.extras import suggest_numba
from ..marginals.fit import MarginalFit, MarginalFits, TrainingRows
from ..mixture.path import ModelPath, largest_size
from .candidates import Candidate, list_candidates, refit_candidate
from .dependence import MAX_DEPENDENT, dependent_sets, network_order
from .plain import PlainFit, fit_plain
from .race import Effort, Race

#: Models are compared on this many rows. More would seldom change the choice.
_COMPARED_ROWS = 2**15
#: But they get at least this fraction of the sample, since the differences that matter
#: shrink as the rows grow.
_MIN_COMPARED_FRACTION = 1 / 6
#: If no dependence is seen in a table of at most this many columns, a mixture is tried
#: on them all. It costs little there, and few rows may hide a dependence from the
#: tests.
_FEW_COLUMNS = 6
#: A fit costs about this many steps of EM at its largest size: sixteen in each fold,
#: and as much again for the smaller sizes. It serves only to foresee a slow fit.
_STEPS_PER_SIZE = 200


class Contest:
    """Both sides of the comparison for any set of columns, each fitted only once."""

    def __init__(
        self, data: TrainingRows, marginals: MarginalFits, effort: Effort
    ) -> None:
        size = max(_COMPARED_ROWS, int(_MIN_COMPARED_FRACTION * len(data.X)))
        self._all_data, self._data = data, data.head(size)
        self._marginals, self._effort, self._n_jobs = marginals, effort, effort.n_jobs
        self._plain: dict[frozenset[int], PlainFit] = {}
        self._races: dict[frozenset[int], Race] = {}

    def plain(self, columns: Ints) -> PlainFit:
        """The plain reference with the linear estimate, on sorted numeric columns."""
        if (key := frozenset(columns)) not in self._plain:
            fits = [self._marginals.best[j] for j in columns]
            self._plain[key] = fit_plain(self._data.select(columns), fits, self._n_jobs)
        return self._plain[key]

    def mixture_wins(self, columns: Ints) -> bool:
        """The comparison itself. Only a mixture can hold labels."""
        if self._data.n_levels[columns].any():
            return True
        plain, n_rows = self.plain(columns), self._data.weights.sum()
        has_room = plain.leaves_room(np.arange(len(columns)), n_rows)
        return self._race(columns).beats(plain.logs, has_room)

    def fits_outside(self, columns: Ints) -> list[MarginalFit]:
        """Each column's best marginal fit. For those outside the mixture's `columns`,
        it is the one that suits the linear estimate."""
        fits = list(self._marginals.best)
        if len(rest := np.setdiff1d(range(len(fits)), columns)):
            for j, fit in zip(rest, self.plain(rest).fits, strict=True):
                fits[j] = fit
        return fits

    def winner(self, columns: Ints) -> tuple[Candidate, ModelPath | None]:
        """The best candidate for a mixture on these columns, with the whole sample as
        its rows; and its path so far, if that can go on."""
        candidate, path = self._race(columns).winner()
        if self._data is self._all_data:
            return candidate, path
        return refit_candidate(candidate, self._all_data), None

    def _race(self, columns: Ints) -> Race:
        """The mixtures on these columns, as far as they have grown."""
        if (key := frozenset(columns)) not in self._races:
            data, order = self._data, network_order(self._data, columns)
            limit = self._effort.max_components
            size = largest_size(len(data.X), limit)
            suggest_numba(_STEPS_PER_SIZE * len(self._all_data.X) * len(order) * size)
            found = list_candidates(
                data, self._classes(order), order, limit, self._n_jobs
            )
            self._races[key] = Race(found, data.folds, self._effort)
        return self._races[key]

    def _classes(self, columns: Ints) -> list[list[MarginalFit]]:
        """The classes of transforms that differ on these columns. Shaped ones suit
        skewed and nearly independent columns, but bend straight ridges and round
        clusters."""
        marginals, distinct = self._marginals, [self._marginals.linear]
        for fits in marginals.asinh, marginals.best:
            if any(fits[j].transform is not distinct[-1][j].transform for j in columns):
                distinct.append(fits)
        return distinct


def mixture_columns(data: TrainingRows, contest: Contest) -> Ints:
    """The columns that the mixture takes. The others would only add noise to each of
    its components, or hold waves that it cannot follow."""
    sets, taken = dependent_sets(data), np.zeros(data.X.shape[1], bool)
    loose = ~taken
    for columns in sets:
        taken[columns], loose[columns] = contest.mixture_wins(columns), False
    if not loose.any():
        return np.flatnonzero(taken)

    # No pair of the loose columns showed dependence, but a wave may join several.
    rest = np.flatnonzero(loose)
    plain, n_rows = contest.plain(rest), data.weights.sum()
    in_wave = plain.frequencies != 0
    suspects = np.flatnonzero(in_wave[in_wave.sum(axis=1) > 1].any(axis=0))
    if not len(suspects) and not sets and len(rest) <= _FEW_COLUMNS:
        suspects = np.arange(len(rest))
    if len(suspects) and plain.leaves_room(suspects, n_rows):
        taken[rest[suspects]] = contest.mixture_wins(rest[suspects])
    if data.n_levels.any():  # a test can miss what one rare label does to a column
        room = MAX_DEPENDENT - np.count_nonzero(taken & (data.n_levels == 0))
        taken[rest[~in_wave.any(axis=0)][: max(room, 0)]] = True
    return np.flatnonzero(taken)
