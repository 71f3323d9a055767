"""Choose among candidates by cross-validation, growing a mixture on each.

Transforms and curves do early what components do later, so the candidate that leads
with few components may not lead with many. Each therefore has a forecast: its score at
the largest size, if every size to come gains as much as its last did. A candidate stays
for as long as it has the best score or the best forecast.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import Floats, Ints
from ..._runtime.progress import Progress
from ..._runtime.threads import in_threads
from ..._utils.weights import clearly_ahead, effective_size, least_gain
from ..mixture.path import MIXTURE_FOLDS, ModelPath, affordable_folds, largest_size
from .candidates import Candidate

#: No candidate is dropped before it has had this many components, or a quarter of the
#: largest size, or has stopped growing. The first gains tell too little of the later
#: ones.
_MIN_COMPARED_SIZE = 16
#: Candidates are compared on at least this many validation rows, if there are as many.
#: With fewer, the standard error of a difference exceeds the differences that matter.
_MIN_VALIDATION_ROWS = 600
#: Candidates are compared at no more components than `max_components` divided by this.
#: Six candidates then cost a fraction of what growing the winner does.
_COMPONENTS_PER_COMPARED = 32


class Effort(NamedTuple):
    """What a choice of reference may spend, and where it reports."""

    max_components: float
    n_jobs: int | None
    progress: Progress


@dataclass(frozen=True, eq=False)
class _Entry:
    """A candidate, and the mixtures that have been grown on it."""

    candidate: Candidate
    path: ModelPath
    n_rows: float

    @property
    def logs(self) -> Floats:
        """The log density of each validation row, in the data's units."""
        jacobian = self.candidate.log_jacobian[self.path.validation_rows]
        return self.path.held_out_logs() + jacobian - self.candidate.cost

    @property
    def score(self) -> float:
        """The mean of `logs`."""
        return float(np.average(self.logs, weights=self.path.validation_weights))

    @property
    def gain_to_come(self) -> float:
        """The forecast less the score."""
        if not self.path.may_grow(self.n_rows):
            return 0.0
        n_sizes = int(np.log2(self.path.largest_size(self.n_rows) / self.path.size))
        return n_sizes * (self.path.scores[-1] - self.path.scores[-2])

    @property
    def forecast(self) -> float:
        """The score at the largest size, if the gains go on as they last were."""
        return self.score + self.gain_to_come


class Race:
    """Mixtures on the candidates, which double in step for as long as they are
    needed."""

    def __init__(
        self, candidates: list[Candidate], folds: Ints, effort: Effort
    ) -> None:
        weights, limit = candidates[0].rows.weights, effort.max_components
        self._n_rows, self._effort, self._size = effective_size(weights), effort, 0
        self._largest_size = largest_size(self._n_rows, limit)
        # Under a limit, the race is kept as cheap as the winner's own growth.
        self._max_compared_size = max(limit / _COMPONENTS_PER_COMPARED, 1)
        self._min_compared_size = min(
            _MIN_COMPARED_SIZE, self._largest_size / 4, self._max_compared_size
        )
        n_folds = np.ceil(MIXTURE_FOLDS * _MIN_VALIDATION_ROWS / weights.sum())
        n_folds = min(int(n_folds), affordable_folds(self._n_rows, limit))
        self._entries = []
        for candidate in candidates:
            # The guesses at missing values are taken for true, which is much cheaper.
            rows = candidate.rows
            rows = replace(rows, missing=np.zeros_like(rows.missing))
            path = ModelPath(candidate.base, rows, folds, n_folds, 1, limit)
            self._entries.append(_Entry(candidate, path, self._n_rows))

    def beats(self, rival: Floats, may_catch_up: bool) -> bool:
        """Whether the best mixture does better than a rival's held-out log densities,
        which have shape (n_rows,).

        Growth stops once the mixture clearly leads, or clearly trails. If it
        `may_catch_up`, then its forecast must trail too.
        """
        if not self._size and not self._grow():
            return False  # too few rows to hold any out
        margin = least_gain(self._n_rows)
        while True:
            leader = self._best(attrgetter("score"))
            weights = leader.path.validation_weights
            gaps = leader.logs - rival[leader.path.validation_rows]
            if clearly_ahead(gaps, weights, margin):
                return True
            hope = may_catch_up * leader.gain_to_come
            is_losing = clearly_ahead(-gaps - hope, weights, margin)
            if is_losing and self._size >= _MIN_COMPARED_SIZE:
                return False
            if not self._grow():
                return bool(np.nansum(weights * gaps) >= 0)

    def winner(self) -> tuple[Candidate, ModelPath | None]:
        """The best candidate; and its path, if that rests on no guesses, and so can go
        on."""
        # The largest size costs as much as all before it, and is left to the winner.
        last_size = max(self._largest_size / 2, _MIN_COMPARED_SIZE)
        last_size = min(last_size, self._max_compared_size)
        while len(self._entries) > 1 and 2 * self._size <= last_size and self._grow():
            pass
        if not self._size:
            return self._entries[0].candidate, None
        winner = self._best(attrgetter("forecast"))
        winner.path.n_jobs = self._effort.n_jobs
        is_complete = not winner.candidate.rows.missing.any()
        return winner.candidate, winner.path if is_complete else None

    def _best(self, key: Callable[[_Entry], float]) -> _Entry:
        """The entry with the highest key; the first, if only rounding parts several."""
        values = np.array([key(entry) for entry in self._entries])
        return self._entries[np.argmax(values >= values.max() - 1e-9)]

    def _grow(self) -> bool:
        """Double the mixtures that may still grow, and tell whether there were any."""
        growing = [e.path for e in self._entries if e.path.may_grow(self._n_rows)]
        step_terms = max((path.step_terms for path in growing), default=0)
        list(in_threads(ModelPath.grow, growing, self._effort.n_jobs, step_terms))
        self._size = max(entry.path.size for entry in self._entries)
        if growing:
            self._effort.progress.say(
                f"warp: compared {len(growing)} candidates at {self._size} components"
            )
        if self._size >= self._min_compared_size:
            finalists = self._finalists()
            self._entries = [entry for entry in self._entries if entry in finalists]
        return bool(growing)

    def _finalists(self) -> list[_Entry]:
        """The entries with the best score and the best forecast.

        A race that `max_components` cuts short has seen too few sizes to forecast what
        the transforms will do. It keeps the best score with curves, and the best
        without.
        """
        if self._max_compared_size >= _MIN_COMPARED_SIZE:
            return [self._best(attrgetter(key)) for key in ("score", "forecast")]
        return [
            self._best(lambda e: -np.inf if e.candidate.is_curved else e.score),
            self._best(lambda e: e.score if e.candidate.is_curved else -np.inf),
        ]
