"""Choose among candidates by growing a mixture on each, and dropping those that lag."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._mixture.selection import MIXTURE_FOLDS, ModelPath, largest_size
from .._mixture.training import LatentRows
from .._runtime.arrays import Floats, Ints
from .._runtime.threads import in_threads
from .._utils.weights import effective_size, least_gain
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

    def trails(self, other: "_Entry", credit: float = 0) -> bool:
        """Whether by more than its credit, plus a standard error or the least gain."""
        path, gaps = self.path, other.logs - self.logs
        shares = self.candidate.rows.weights[path.judges]
        shares = shares / shares.sum()
        error = np.sqrt(shares**2 @ (gaps - shares @ gaps) ** 2)
        lead = shares @ gaps - credit
        return lead > max(error, least_gain(self.n_rows))

    @property
    def last_gain(self) -> float:
        """That of the last size, or 0 if it has stopped paying."""
        scores = self.path.scores
        return (scores[-1] - scores[-2]) * self.path.may_grow(self.n_rows)


def race_rows(n_rows: int) -> int:
    return max(_ROWS, n_rows // _ONE_ROW_IN)


def race(
    candidates: list[Candidate], folds: Ints, n_jobs: int | None
) -> tuple[Candidate, ModelPath | None]:
    """The winner, and its path if that has all the rows and folds, and so can go on.

    The candidates come plainest first, and a plainer one wins unless it clearly trails.
    """
    if len(candidates) == 1:
        return candidates[0], None
    weights = candidates[0].rows.weights
    n_rows = effective_size(weights)  # the weights' own sum allows for groups too
    n_folds = min(
        int(np.ceil(MIXTURE_FOLDS * _HELD_OUT / weights.sum())), MIXTURE_FOLDS
    )
    entries = [
        _Entry(c, ModelPath(c.base, _as_filled(c.rows), folds, n_folds, 1), n_rows)
        for c in candidates
    ]
    if not entries[0].path.may_grow(n_rows):
        return candidates[0], None
    # The largest size costs as much as all before it, and is left to the winner.
    size, last = 1, max(largest_size(n_rows) / 2, _FIRST_CUT)
    while len(entries) > 1 and size <= last:
        growing = [entry.path for entry in entries if entry.path.may_grow(n_rows)]
        seconds = 1e-6 * size * len(folds) * n_folds
        list(in_threads(ModelPath.grow, growing, n_jobs=n_jobs, seconds=seconds))
        if size >= _FIRST_CUT:
            entries = _survivors(entries, lambda own, _: _GAINS_TO_COME * own)
        size *= 2
    # One size is left to come, in which both would gain about as they last did.
    winner = _survivors(entries, lambda own, other: max(own - other, 0))[0]
    winner.path.n_jobs = n_jobs
    whole = n_folds == MIXTURE_FOLDS and not winner.candidate.rows.missing.any()
    return winner.candidate, winner.path if whole else None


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
