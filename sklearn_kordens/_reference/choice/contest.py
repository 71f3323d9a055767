"""Which columns the mixture takes, and which it leaves to the linear estimate.

One comparison on held-out rows decides, for each set of dependent columns: the plain
reference with the linear estimate, against the mixture.
"""

import numpy as np

from ..._runtime.arrays import Ints
from ..marginals.fit import MarginalFit, TrainingRows
from .candidates import list_candidates
from .dependence import MOST_DEPENDENT, dependent_sets, network_order
from .plain import PlainFit, fit_plain
from .race import Race

#: If no dependence is seen in a table of at most this many columns, a mixture is tried
#: on them all. It costs little there, and few rows may hide a dependence from the
#: tests.
_FEW_COLUMNS = 6


class Contest:
    """Both sides of the comparison for any set of columns, each fitted only once."""

    def __init__(
        self,
        data: TrainingRows,
        classes: list[list[MarginalFit]],
        best: list[MarginalFit],
        n_jobs: int | None,
    ) -> None:
        self._data, self._classes, self._best = data, classes, best
        self._n_jobs = n_jobs
        self._plain: dict[frozenset[int], PlainFit] = {}
        self._races: dict[frozenset[int], Race] = {}

    def plain(self, columns: Ints) -> PlainFit:
        """The plain reference with the linear estimate, on sorted numeric columns."""
        if (key := frozenset(columns)) not in self._plain:
            own, fits = self._data.select(columns), [self._best[j] for j in columns]
            self._plain[key] = fit_plain(own, fits, self._n_jobs)
        return self._plain[key]

    def race(self, columns: Ints) -> Race:
        """The mixtures on these columns, as far as they have grown."""
        if (key := frozenset(columns)) not in self._races:
            data, order = self._data, network_order(self._data, columns)
            candidates = list_candidates(
                data, self._choices(order), order, self._n_jobs
            )
            self._races[key] = Race(candidates, data.folds, self._n_jobs)
        return self._races[key]

    def mixture_wins(self, columns: Ints) -> bool:
        """The comparison itself. Only a mixture can hold labels."""
        if self._data.n_levels[columns].any():
            return True
        plain = self.plain(columns)
        has_room = plain.leaves_room(np.arange(len(columns)), self._data.weights.sum())
        return self.race(columns).beats(plain.logs, has_room)

    def _choices(self, columns: Ints) -> list[list[MarginalFit]]:
        """The distinct classes of transforms. Shaped ones suit skewed and nearly
        independent columns, but they bend straight ridges and round clusters."""
        data = self._data
        # The linear class is for labels and atoms, whose effects add in their units.
        choices: list[list[MarginalFit]] = []
        for fits in self._classes[0 if data.n_levels.any() or any(data.atoms) else 1 :]:
            fits = [f if j in columns else self._best[j] for j, f in enumerate(fits)]
            pairs = zip(fits, choices[-1] if choices else (), strict=False)
            if not choices or any(a.transform is not b.transform for a, b in pairs):
                choices.append(fits)
        return choices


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
        room = MOST_DEPENDENT - np.count_nonzero(taken & (data.n_levels == 0))
        taken[rest[~in_wave.any(axis=0)][: max(room, 0)]] = True
    return np.flatnonzero(taken)
