"""Model selection: grow the candidates to one size, and take the best on held-out rows.

A candidate is a mixture on some of the columns. The other columns get the independent
model, with the linear estimate. Most candidates are far behind, which one fold shows.
So only the best two get more folds, and the last doubling.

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


def choose_model(
    sample: TrainingSet, marginals: MarginalFits, settings: Settings
) -> Choice:
    """Choose the mixture's columns, transforms and curves; or choose no mixture."""
    data = sample.head(max(_COMPARED_ROWS, int(_MIN_COMPARED_FRACTION * len(sample.X))))
    comparison = _Comparison(data, marginals, settings)
    has_labels = data.n_levels.any()

    # 1. List the candidates on every column.
    offered = offered_columns(data)
    full = comparison.trials_on(offered)
    if not full[0].path.may_grow(comparison.n_rows):  # too few rows to hold any out
        return Choice(full[0].candidate if has_labels else None, None, marginals.best)

    # 2. Add those without the columns that seem independent, or hold waves. Slopes are
    # judged under the most flexible transforms, where an outlier cannot make one.
    straight = [t.candidate for t in full if not t.candidate.is_curved][-1]
    gains = straight.slope_gains()
    min_gain = min_improvement(data.weights.sum())
    linear = straight.in_curves | (gains > min_gain)
    curved = np.any([trial.candidate.in_curves for trial in full], axis=0)
    waves = comparison.outside(np.flatnonzero(linear)).frequencies != 0
    sets = smaller_sets(offered, linear, curved, waves)
    smaller = [trial for columns in sets for trial in comparison.trials_on(columns)]

    # 3. Screen them on one fold, and compare the finalists on more.
    best = comparison.winner(full + smaller)

    # 4. Compare the best with the independent model. Labels always need a mixture.
    if not has_labels:
        (best,) = comparison.grown([best], comparison.n_folds, comparison.last_size)
        best.path.n_jobs = settings.n_jobs
        independent = comparison.outside(np.empty(0, np.int64))
        # `gains` counts each slope twice: once for each of its two columns.
        has_slopes = gains.sum() / 2 > min_gain
        if not _beats(best, independent, has_slopes, data, settings.n_jobs):
            return Choice(None, None, independent.fits)
    if data is not sample:
        return Choice(refit_candidate(best.candidate, sample), None, best.outside.fits)
    return Choice(best.candidate, best.path, best.outside.fits)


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

    def trials_on(self, columns: Ints) -> list[_Trial]:
        """A trial, not yet grown, for each candidate on these columns."""
        order = network_order(self._data, columns)
        candidates = list_candidates(
            self._data, self._marginals, order, self._max_components, self._n_jobs
        )
        return [
            _Trial(candidate, self._path(candidate, n_folds=1), self.outside(columns))
            for candidate in candidates
        ]

    def winner(self, trials: list[_Trial]) -> _Trial:
        """The best of the trials, of which the first is on every column.

        After one fold, the best on every column goes on, with its nearest rival.
        """
        n_columns = len(trials[0].candidate.columns)
        ranked = self.grown(trials, n_folds=1, max_size=self.last_size / 2)
        ranked.sort(key=attrgetter("score"), reverse=True)
        first = next(t for t in ranked if len(t.candidate.columns) == n_columns)
        finalists = [first, *(t for t in ranked if t is not first)][:_N_FINALISTS]
        n_folds = min(self.n_folds, _FINALIST_FOLDS)
        finalists = self.grown(finalists, n_folds, self.last_size)
        return _best(finalists, self._data.weights.sum())

    def grown(
        self, trials: list[_Trial], n_folds: int, max_size: float
    ) -> list[_Trial]:
        """The trials on this many folds. Each doubles its size while that gains."""
        grow = partial(self._grow, n_folds=n_folds, max_size=max_size)
        step_terms = self._data.X.size * max_size
        trials = list(in_threads(grow, trials, self._n_jobs, step_terms))
        self._progress.say(
            f"warp: compared {len(trials)} candidates on {n_folds} folds"
        )
        return trials

    def _grow(self, trial: _Trial, n_folds: int, max_size: float) -> _Trial:
        """One trial of `grown`. It keeps what its folds have fitted so far."""
        path = self._path(trial.candidate, n_folds, earlier=trial.path)
        while path.may_grow(self.n_rows) and 2 * path.size <= max_size:
            path.grow()
        return replace(trial, path=path)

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


def _best(trials: list[_Trial], n_rows: float) -> _Trial:
    """The best trial on every column, as the first is, unless one on fewer is clearly
    ahead.

    The held-out rows helped to pick the columns to leave out, which biases the scores
    of those trials upwards. So the lead must exceed 2/n for each such column: AIC's
    penalty for a mean and a variance.
    """
    n_columns = len(trials[0].candidate.columns)
    ranked = sorted(trials, key=attrgetter("score"), reverse=True)
    full = next(t for t in ranked if len(t.candidate.columns) == n_columns)
    margin = 2 * (n_columns - len(ranked[0].candidate.columns)) / n_rows
    lead = ranked[0].logs - full.logs
    weights = full.path.validation_weights
    return ranked[0] if clearly_ahead(lead, weights, margin) else full


def _beats(
    trial: _Trial,
    independent: IndependentFit,
    has_slopes: bool,
    data: TrainingSet,
    n_jobs: int | None,
) -> bool:
    """Whether a mixture should replace the `independent` model. Until it does, its path
    grows for as long as it may.

    If neither slopes nor waves show any dependence, it must be clearly ahead, and else
    only ahead. A single component with slopes just must not be clearly behind: they are
    shrunk already, and few held-out rows cannot show what they are worth.
    """
    path = trial.path
    n_rows = effective_size(data.weights)
    baseline = independent.logs[path.validation_rows]
    weights = path.validation_weights

    def is_enough(logs: Floats) -> bool:
        if has_slopes and path.best_stage(n_rows) == 1:
            return not clearly_ahead(baseline - logs, weights, 0)
        if has_slopes or len(independent.frequencies):
            return bool(weights @ (logs - baseline) > 0)
        margin = min_improvement(data.weights.sum())
        return clearly_ahead(logs - baseline, weights, margin)

    enough = is_enough(trial.logs)
    while not enough and path.may_grow(n_rows):
        path.grow()
        enough = is_enough(trial.logs)
    if enough or not has_slopes or path.best_stage(n_rows) > 1:
        return enough
    # A single component would get the linear estimate too.
    mixture = path.single_component()
    fits = trial.outside.fits
    warp = mixture_reference(data, trial.candidate, mixture, fits)
    gains, _ = estimate_gains(data, warp, warp.continuous & warp.dependent, n_jobs)
    return is_enough(trial.logs + gains[path.validation_rows])
