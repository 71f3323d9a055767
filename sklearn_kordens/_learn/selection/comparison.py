"""Model selection: grow the candidates to one size, and take the best on held-out rows.

A candidate is a mixture on some of the columns. The other columns get the independent
model, with the linear estimate. Most candidates are far behind, which one fold shows.
So only the best two get more folds, and the last doubling.

Their rival is the paper's estimator on the marginals alone. It wins a tie, and a
mixture that is not catching up with it stops growing.

Every model is scored on the observed values alone, with the gaps integrated out. Scores
of filled rows would compare the models on different data.
"""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import Floats, Ints
from ..._runtime.threads import in_threads
from ..._utils.weights import clearly_ahead, effective_size, min_improvement
from ..marginals.fit import MarginalFit, MarginalFits
from ..mixture.path import MIXTURE_FOLDS, ModelPath, largest_size
from ..rows.training_set import TrainingSet
from ..settings import Settings
from .candidates import Candidate, list_candidates, refit_candidate
from .columns import network_order, offered_columns, smaller_sets
from .independent import (
    IndependentFit,
    estimate_gains,
    fit_independent,
    mixture_reference,
)

#: Models are compared on this many rows. More would seldom change the choice.
_COMPARED_ROWS = 2**15
#: But they get at least this fraction of the sample, since the differences that matter
#: shrink as the rows grow.
_MIN_COMPARED_FRACTION = 1 / 6
#: As many folds are fitted as give this many held-out rows. With fewer, the standard
#: error of a difference exceeds the differences that matter.
_MIN_VALIDATION_ROWS = 600
#: The candidates that go on after the first fold, which alone is too noisy to choose.
_N_FINALISTS = 2
#: The most folds on which those are compared. All six chose no better.
_FINALIST_FOLDS = 3
#: The last doubling costs as much as all before it, so it is left to the winner, unless
#: it ends at no more than this many components.
_CHEAP_SIZE = 16
#: Candidates are compared at no more components than `max_components` divided by this.
#: The candidates then cost a fraction of what growing the winner does.
_COMPONENTS_PER_COMPARED = 32
#: Curves cost a query about as much as this many components do. So a smaller
#: `max_components` leaves them out.
_COMPONENTS_LIKE_CURVES = 128
#: A mixture that is behind the independent model may grow while components × columns is
#: at most this. That costs little, and a ring in a few columns gains nothing from its
#: first splits.
_ALWAYS_TRIED_COLUMNS = 64
#: Past that, it must be on course to catch up within this many doublings.
_DOUBLINGS_TO_CATCH_UP = 3


class Choice(NamedTuple):
    """The model that held-out rows favour."""

    candidate: Candidate | None  # None if no mixture improves the score enough
    path: ModelPath | None  # its mixtures so far, if they can go on growing
    fits: list[MarginalFit]  # of every column, for those outside the mixture


@dataclass(frozen=True, eq=False)
class _Trial:
    """A candidate, its mixtures so far, and the model of the columns outside it."""

    candidate: Candidate
    path: ModelPath
    outside: IndependentFit

    @property
    def logs(self) -> Floats:
        """The log density of each validation row, in the data's units."""
        candidate = self.candidate
        other_terms = candidate.log_jacobian + self.outside.logs - candidate.penalty
        return self.path.held_out_logs() + other_terms[self.path.validation_rows]

    @property
    def score(self) -> float:
        """The mean of `logs`, rounded so that the arithmetic cannot break a tie."""
        return round(np.average(self.logs, weights=self.path.validation_weights), 8)

    @property
    def outlook(self) -> float:
        """The score after one more doubling, if that gains as much as the last did."""
        return self.score + (round(self.path.last_gain, 8) if self.path.size > 1 else 0)

    def lead(self, rival: IndependentFit) -> Floats:
        """Its `logs` less those of the rival."""
        return self.logs - rival.logs[self.path.validation_rows]

    def may_grow(self, n_rows: float, rival: IndependentFit | None) -> bool:
        """Whether the next size is worth a try, and could help to pass the rival."""
        path = self.path
        if not path.may_grow(n_rows):
            return False
        is_small = 2 * path.size * len(self.candidate.columns) <= _ALWAYS_TRIED_COLUMNS
        if rival is None or is_small or path.size < 2:
            return True
        lag = -np.average(self.lead(rival), weights=path.validation_weights)
        return bool(lag < _DOUBLINGS_TO_CATCH_UP * path.last_gain)


def choose_model(
    sample: TrainingSet, marginals: MarginalFits, settings: Settings
) -> Choice:
    """Choose the mixture's columns, transforms and curves; or choose no mixture."""
    data = sample.head(max(_COMPARED_ROWS, int(_MIN_COMPARED_FRACTION * len(sample.X))))
    comparison = _Comparison(data, marginals, settings)
    rival = comparison.rival
    min_gain = min_improvement(data.weights.sum())
    # Of a dependence that is worth g nats, the linear estimate misses about g². If that
    # is too little to count, no curve or smaller set of columns can win it.
    is_weak = rival is not None and rival.dependence**2 < min_gain

    # 1. List the candidates on every column.
    offered = offered_columns(data)
    trials = comparison.trials_on(offered, with_curves=not is_weak)
    if not trials[0].path.may_grow(comparison.n_rows):  # too few rows to hold any out
        return Choice(None if rival else trials[0].candidate, None, marginals.best)

    # 2. Add those without the columns that seem independent, or hold waves. Slopes are
    # judged under the most flexible transforms, where an outlier cannot make one.
    straight = [t.candidate for t in trials if not t.candidate.is_curved][-1]
    gains = straight.slope_gains()
    if not is_weak:
        linear = straight.in_curves | (gains > min_gain)
        curved = np.any([trial.candidate.in_curves for trial in trials], axis=0)
        waves = comparison.outside(np.flatnonzero(linear)).frequencies != 0
        for columns in smaller_sets(offered, linear, curved, waves):
            trials += comparison.trials_on(columns, with_curves=True)

    # 3. Screen them on one fold, and compare the finalists on more.
    finalists = comparison.finalists(trials)

    # 4. Take the best that beats the independent model. Labels always need a mixture.
    # `gains` counts each slope twice: once for each of its two columns.
    has_slopes = rival is not None and gains.sum() / 2 > rival.gain + min_gain
    for best in _by_preference(finalists, data.weights.sum()):
        if rival is not None:
            (best,) = comparison.grown([best], comparison.n_folds, comparison.last_size)
            best.path.n_jobs = settings.n_jobs
            if not _beats(best, rival, has_slopes, data, settings.n_jobs):
                continue
        if data is sample:
            return Choice(best.candidate, best.path, best.outside.fits)
        return Choice(refit_candidate(best.candidate, sample), None, best.outside.fits)
    assert rival is not None
    return Choice(None, None, rival.fits)


class _Comparison:
    """Makes trials on the same rows and folds, and grows them to the same size.

    Attributes
    ----------
    n_rows : float
        The effective number of rows.
    n_folds : int
        The folds that hold out enough rows for the last comparison.
    last_size : float
        The most components at which trials are compared.
    """

    def __init__(
        self, data: TrainingSet, marginals: MarginalFits, settings: Settings
    ) -> None:
        self._data = data
        self._marginals = marginals
        self._max_components = settings.reference.max_components
        self._n_jobs = settings.n_jobs
        self._progress = settings.progress
        self._outside: dict[tuple[int, ...], IndependentFit] = {}

        self.n_rows = effective_size(data.weights)
        needed = np.ceil(_MIN_VALIDATION_ROWS / data.weights.sum() * MIXTURE_FOLDS)
        self.n_folds = int(min(needed, MIXTURE_FOLDS))
        largest = largest_size(self.n_rows, self._max_components)
        affordable = self._max_components / _COMPONENTS_PER_COMPARED
        self.last_size = min(max(largest / 2, _CHEAP_SIZE), affordable)

    def outside(self, columns: Ints) -> IndependentFit:
        """The independent model of all but these columns. Each is fitted only once."""
        key = tuple(columns.tolist())
        if key not in self._outside:
            left_out = np.delete(np.arange(self._data.X.shape[1]), columns)
            self._outside[key] = fit_independent(
                self._data, self._marginals.best, left_out, self._n_jobs
            )
        return self._outside[key]

    @property
    def rival(self) -> IndependentFit | None:
        """The independent model of all the columns, unless some are labels."""
        has_labels = self._data.n_levels.any()
        return None if has_labels else self.outside(np.empty(0, np.int64))

    def trials_on(self, columns: Ints, with_curves: bool) -> list[_Trial]:
        """A trial, not yet grown, for each candidate on these columns."""
        order = network_order(self._data, columns)
        with_curves &= self._max_components >= _COMPONENTS_LIKE_CURVES
        candidates = list_candidates(
            self._data, self._marginals, order, with_curves, self._n_jobs
        )
        return [
            _Trial(candidate, self._path(candidate, n_folds=1), self.outside(columns))
            for candidate in candidates
        ]

    def finalists(self, trials: list[_Trial]) -> list[_Trial]:
        """The best trial on every column, as the first is, and the best of the others.

        One fold picks them, and they then get more. The others are judged by their
        outlook, since linear transforms start far behind and may end ahead.
        """
        n_columns = len(trials[0].candidate.columns)
        ranked = self.grown(trials, n_folds=1, max_size=self.last_size / 2)
        ranked.sort(key=attrgetter("score"), reverse=True)
        first = next(t for t in ranked if len(t.candidate.columns) == n_columns)
        others = [trial for trial in ranked if trial is not first]
        others.sort(key=attrgetter("outlook"), reverse=True)
        finalists = [first, *others][:_N_FINALISTS]
        n_folds = min(self.n_folds, _FINALIST_FOLDS)
        return self.grown(finalists, n_folds, self.last_size)

    def grown(
        self, trials: list[_Trial], n_folds: int, max_size: float
    ) -> list[_Trial]:
        """The trials on this many folds. Each doubles its size while that gains."""
        grow = partial(self._grow, n_folds=n_folds, max_size=max_size, rival=self.rival)
        step_terms = self._data.X.size * max_size
        trials = list(in_threads(grow, trials, self._n_jobs, step_terms))
        self._progress.say(
            f"warp: compared {len(trials)} candidates on {n_folds} folds"
        )
        return trials

    def _grow(
        self, trial: _Trial, n_folds: int, max_size: float, rival: IndependentFit | None
    ) -> _Trial:
        """One trial of `grown`. It keeps what its folds have fitted so far."""
        path = self._path(trial.candidate, n_folds, earlier=trial.path)
        trial = replace(trial, path=path)
        while 2 * path.size <= max_size and trial.may_grow(self.n_rows, rival):
            path.grow()
        return trial

    def _path(
        self, candidate: Candidate, n_folds: int, earlier: ModelPath | None = None
    ) -> ModelPath:
        """A candidate's path. It takes one thread, since trials grow side by side."""
        return ModelPath(
            candidate.base,
            candidate.rows,
            self._data.folds(MIXTURE_FOLDS),
            n_folds,
            n_jobs=1,
            max_components=self._max_components,
            earlier=earlier,
        )


def _by_preference(trials: list[_Trial], n_rows: float) -> list[_Trial]:
    """The trials that are to meet the independent model, in turn: the best on every
    column, as the first is, and one on fewer columns if that scores higher.

    The held-out rows helped to pick the columns to leave out, which biases the scores
    of those trials upwards. So such a trial goes first only if it is clearly ahead, and
    by more than 2/n for each such column: AIC's penalty for a mean and a variance.
    """
    n_columns = len(trials[0].candidate.columns)
    ranked = sorted(trials, key=attrgetter("score"), reverse=True)
    top = ranked[0]
    full = next(t for t in ranked if len(t.candidate.columns) == n_columns)
    if top is full:
        return [full]
    margin = 2 * (n_columns - len(top.candidate.columns)) / n_rows
    is_ahead = clearly_ahead(top.logs - full.logs, full.path.validation_weights, margin)
    return [top] if is_ahead else [full, top]


def _beats(
    trial: _Trial,
    rival: IndependentFit,
    has_slopes: bool,
    data: TrainingSet,
    n_jobs: int | None,
) -> bool:
    """Whether a mixture should replace the independent model, its `rival`. Until it
    does, its path grows for as long as it may.

    It must be clearly ahead, so that a tie goes to the paper's estimator. But it is no
    tie if it `has_slopes` that explain more of the rows than that estimator does. The
    mixture must then only be ahead, and a single component just must not be clearly
    behind: its slopes are shrunk already, and few held-out rows cannot show what they
    are worth.
    """
    path = trial.path
    n_rows = effective_size(data.weights)
    weights = path.validation_weights

    def is_enough(lead: Floats) -> bool:
        if not has_slopes:
            return clearly_ahead(lead, weights, min_improvement(data.weights.sum()))
        if path.best_stage(n_rows) == 1:
            return not clearly_ahead(-lead, weights, 0)
        return bool(weights @ lead > 0)

    enough = is_enough(trial.lead(rival))
    while not enough and trial.may_grow(n_rows, rival):
        path.grow()
        enough = is_enough(trial.lead(rival))
    if enough or not has_slopes or path.best_stage(n_rows) > 1:
        return enough
    # A single component would get the linear estimate too.
    mixture = path.single_with_tails()
    fits = trial.outside.fits
    warp = mixture_reference(data, trial.candidate, mixture, fits)
    gains, _ = estimate_gains(data, warp, warp.continuous & warp.dependent, n_jobs)
    return is_enough(trial.lead(rival) + gains[path.validation_rows])
