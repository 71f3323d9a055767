"""Model selection: grow the candidates to one size, and take the best on held-out rows.

A candidate is a mixture on some of the columns. The other columns get the independent
model, with the linear estimate. Most candidates are far behind, which one fold shows.
So only the best two get more folds, and the last doubling.

Every model is scored on the observed values alone, with the gaps integrated out. Scores
of filled rows would compare the models on different data.
"""

from dataclasses import dataclass, replace
from functools import cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._loops.choice import warn_if_slow
from ..._runtime.arrays import Floats, Ints
from ..._runtime.progress import Progress
from ..._runtime.threads import in_threads
from ..._utils.weights import clearly_ahead, effective_size, min_improvement
from ..marginals.fit import MarginalFit, MarginalFits
from ..mixture.path import MIXTURE_FOLDS, ModelPath, largest_size
from ..rows.training_set import TrainingSet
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
#: A fit costs about this many steps of EM at its largest size: sixteen in each fold,
#: and as much again for the smaller sizes. It serves only to foresee a slow fit.
_STEPS_PER_SIZE = 200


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
        other_terms = (
            self.candidate.log_jacobian + self.outside.logs - self.candidate.penalty
        )
        return self.path.held_out_logs() + other_terms[self.path.validation_rows]

    @property
    def score(self) -> float:
        """The mean of `logs`, rounded so that the arithmetic cannot break a tie."""
        return round(np.average(self.logs, weights=self.path.validation_weights), 8)


def choose_model(
    sample: TrainingSet,
    marginals: MarginalFits,
    max_components: float,
    n_jobs: int | None,
    progress: Progress,
) -> Choice:
    """Choose the mixture's columns, transforms and curves; or choose no mixture."""
    data = sample.head(max(_COMPARED_ROWS, int(_MIN_COMPARED_FRACTION * len(sample.X))))
    n_rows, weight = effective_size(data.weights), data.weights.sum()
    n_folds = int(
        min(np.ceil(_MIN_VALIDATION_ROWS / weight * MIXTURE_FOLDS), MIXTURE_FOLDS)
    )
    largest, has_labels = largest_size(n_rows, max_components), data.n_levels.any()

    @cache
    def outside(*columns: int) -> IndependentFit:
        left_out = np.delete(np.arange(data.X.shape[1]), columns)
        return fit_independent(data, marginals.best, left_out, n_jobs)

    def new_path(
        candidate: Candidate, n_folds: int, earlier: ModelPath | None = None
    ) -> ModelPath:
        rows, folds = candidate.rows, data.folds(MIXTURE_FOLDS)
        return ModelPath(
            candidate.base, rows, folds, n_folds, 1, max_components, earlier
        )

    def trials_on(columns: Ints) -> list[_Trial]:
        order = network_order(data, columns)
        listed = list_candidates(data, marginals, order, max_components, n_jobs)
        return [_Trial(c, new_path(c, 1), outside(*columns)) for c in listed]

    def grown(trials: list[_Trial], n_folds: int, max_size: float) -> list[_Trial]:
        """The trials on this many folds. Each doubles its size while that gains."""

        def grow(trial: _Trial) -> _Trial:
            path = new_path(trial.candidate, n_folds, trial.path)
            while path.may_grow(n_rows) and 2 * path.size <= max_size:
                path.grow()
            return replace(trial, path=path)

        trials = list(in_threads(grow, trials, n_jobs, data.X.size * max_size))
        progress.say(f"warp: compared {len(trials)} candidates on {n_folds} folds")
        return trials

    # 1. List the candidates on every column.
    offered = offered_columns(data)
    warn_if_slow(_STEPS_PER_SIZE * len(sample.X) * len(offered) * largest)
    full = trials_on(offered)
    if not full[0].path.may_grow(n_rows):  # too few rows to hold any out
        return Choice(full[0].candidate if has_labels else None, None, marginals.best)

    # 2. Add those without the columns that seem independent, or hold waves. Slopes are
    # judged under the most flexible transforms, where an outlier cannot make one.
    straight = [t.candidate for t in full if not t.candidate.is_curved][-1]
    gains = straight.slope_gains()
    linear = straight.in_curves | (gains > min_improvement(weight))
    curved = np.any([trial.candidate.in_curves for trial in full], axis=0)
    waves = outside(*np.flatnonzero(linear)).frequencies != 0
    sets = smaller_sets(offered, linear, curved, waves)
    smaller = [trial for columns in sets for trial in trials_on(columns)]

    # 3. Screen them on one fold. The best on every column goes on, with its nearest
    # rival.
    last_size = min(
        max(largest / 2, _CHEAP_SIZE), max_components / _COMPONENTS_PER_COMPARED
    )
    trials = grown(full + smaller, 1, last_size / 2)
    trials.sort(key=attrgetter("score"), reverse=True)
    first = next(t for t in trials if len(t.candidate.columns) == len(offered))
    finalists = [first, *(t for t in trials if t is not first)][:_N_FINALISTS]
    best = _best(grown(finalists, min(n_folds, _FINALIST_FOLDS), last_size), weight)

    # 4. Compare the best with the independent model. Labels always need a mixture.
    if not has_labels:
        (best,) = grown([best], n_folds, last_size)
        best.path.n_jobs = n_jobs
        # `gains` counts each slope twice: once for each of its two columns.
        has_slopes = gains.sum() / 2 > min_improvement(weight)
        if not _beats(best, outside(), has_slopes, data, n_jobs):
            return Choice(None, None, outside().fits)
    if data is not sample:
        return Choice(refit_candidate(best.candidate, sample), None, best.outside.fits)
    return Choice(best.candidate, best.path, best.outside.fits)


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
    lead, weights = ranked[0].logs - full.logs, full.path.validation_weights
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
    path, n_rows = trial.path, effective_size(data.weights)
    baseline, weights = independent.logs[path.validation_rows], path.validation_weights

    def is_enough(logs: Floats) -> bool:
        if has_slopes and path.best_stage(n_rows) == 1:
            return not clearly_ahead(baseline - logs, weights, 0)
        if has_slopes or len(independent.frequencies):
            return bool(weights @ (logs - baseline) > 0)
        return clearly_ahead(
            logs - baseline, weights, min_improvement(data.weights.sum())
        )

    while not (enough := is_enough(trial.logs)) and path.may_grow(n_rows):
        path.grow()
    if enough or not has_slopes or path.best_stage(n_rows) > 1:
        return enough
    # A single component would get the linear estimate too.
    mixture, fits = path.single_component(), trial.outside.fits
    warp = mixture_reference(data, trial.candidate, mixture, fits)
    gains = estimate_gains(data, warp, warp.continuous & warp.dependent, n_jobs)[0]
    return is_enough(trial.logs + gains[path.validation_rows])
