"""Choose among candidates by growing a mixture on each, and dropping those that lag."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._runtime.arrays import Floats, Ints
from ..._runtime.threads import in_threads
from ..._utils.weights import clearly_ahead, effective_size, least_gain
from ..mixture.path import MIXTURE_FOLDS, ModelPath, largest_size
from ..mixture.training import LatentRows
from .candidates import Candidate

# The race takes so many rows, or one in so many if that is more. Enough folds take a
# turn to hold out the last number.
_ROWS, _ONE_ROW_IN, _HELD_OUT = 2**15, 6, 600
# Candidates may be dropped from this size on.
_FIRST_CUT = 16
# Transforms and curves do early what components do later. So a plainer candidate that
# still grows stays in the race as if so many more gains like its last were to come.
_GAINS_TO_COME = 3


@dataclass(frozen=True, eq=False)
class _Entry:
    candidate: Candidate
    path: ModelPath
    n_rows: float

    @property
    def logs(self) -> Floats:
        """The log density of each held-out row, in the data's units."""
        jacobian = self.candidate.log_jacobian[self.path.judges]
        return self.path.held_out_logs() + jacobian - self.candidate.cost

    @property
    def weights(self) -> Floats:
        """Those of the held-out rows."""
        return self.candidate.rows.weights[self.path.judges]

    def is_clear(self, gaps: Floats) -> bool:
        """Whether these differences between held-out log densities show a lead."""
        return clearly_ahead(gaps, self.weights, least_gain(self.n_rows))

    def trails(self, other: "_Entry", credit: float = 0) -> bool:
        """Whether by more than its credit, plus a standard error or the least gain."""
        return self.is_clear(other.logs - self.logs - credit)

    @property
    def last_gain(self) -> float:
        """That of the last size, or 0 if it has stopped paying."""
        scores = self.path.scores
        return (scores[-1] - scores[-2]) * self.path.may_grow(self.n_rows)


def race_rows(n_rows: int) -> int:
    return max(_ROWS, n_rows // _ONE_ROW_IN)


class Race:
    """Mixtures that double in step. The candidates come plainest first."""

    def __init__(
        self, candidates: list[Candidate], folds: Ints, n_jobs: int | None
    ) -> None:
        weights = candidates[0].rows.weights
        self._n_rows = effective_size(weights)  # their own sum allows for groups too
        self._n_folds = min(
            int(np.ceil(MIXTURE_FOLDS * _HELD_OUT / weights.sum())), MIXTURE_FOLDS
        )
        self._entries = [
            _Entry(
                c,
                ModelPath(c.base, _as_filled(c.rows), folds, self._n_folds, 1),
                self._n_rows,
            )
            for c in candidates
        ]
        self._size, self._n_jobs = 0, n_jobs

    def beats(self, rival: Floats, may_catch_up: bool) -> bool:
        """Whether some mixture does better than a rival's held-out log densities, which
        have shape (n_rows,). Growth stops once the answer is clear, either way. A
        mixture that `may_catch_up` gets credit for the gains still to come."""
        if not self._size and not self._grow():
            return False  # too few rows to hold any out
        while True:
            pairs = [(e, e.logs - rival[e.path.judges]) for e in self._entries]
            if any(entry.is_clear(gaps) for entry, gaps in pairs):
                return True
            if self._size >= _FIRST_CUT and all(
                entry.is_clear(-gaps - _GAINS_TO_COME * entry.last_gain * may_catch_up)
                for entry, gaps in pairs
            ):
                return False
            if not self._grow():
                return any(np.nansum(e.weights * gaps) >= 0 for e, gaps in pairs)

    def winner(self) -> tuple[Candidate, ModelPath | None]:
        """The best candidate, and its path if that has all the rows and folds, and so
        can go on. A plainer one wins unless it clearly trails."""
        # The largest size costs as much as all before it, and is left to the winner.
        last = max(largest_size(self._n_rows) / 2, _FIRST_CUT)
        while len(self._entries) > 1 and 2 * self._size <= last and self._grow():
            pass
        if not self._size:
            return self._entries[0].candidate, None
        # One size is left to come, in which both would gain about as they last did.
        winner = _survivors(self._entries, lambda own, other: max(own - other, 0))[0]
        winner.path.n_jobs = self._n_jobs
        complete = not winner.candidate.rows.missing.any()
        whole = complete and self._n_folds == MIXTURE_FOLDS
        return winner.candidate, winner.path if whole else None

    def _grow(self) -> bool:
        """Double the mixtures that may still grow, and tell whether there were any."""
        growing = [e.path for e in self._entries if e.path.may_grow(self._n_rows)]
        if not growing:
            return False
        self._size = max(2 * self._size, 1)
        list(in_threads(ModelPath.grow, growing, self._n_jobs))
        if self._size >= _FIRST_CUT:
            self._entries = _survivors(
                self._entries, lambda own, _: _GAINS_TO_COME * own
            )
        return True


def _as_filled(rows: LatentRows) -> LatentRows:
    """The race takes the guesses at missing values for true, which is much cheaper."""
    return replace(rows, missing=np.zeros_like(rows.missing))


def _survivors(
    entries: list[_Entry], credit: Callable[[float, float], float]
) -> list[_Entry]:
    """Those that lead all plainer ones, and may yet catch up with the others, given a
    `credit` for their own and the other's last gain."""
    leaders: list[_Entry] = []
    for entry in entries:
        if all(plainer.trails(entry) for plainer in leaders):
            leaders.append(entry)
    return [
        e
        for e in leaders
        if not any(e.trails(o, credit(e.last_gain, o.last_gain)) for o in leaders)
    ]
