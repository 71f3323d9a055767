"""Model selection: grow the candidates to one size, and take the best on held-out rows.

A candidate is a mixture on some of the columns. The other columns get the independent
model, with the linear estimate. Most candidates are far behind, which one fold shows.
So only the best two get more folds, and the last doubling.

Their rival is the paper's estimator on the marginals alone. It wins a tie, and a
mixture that is not catching up with it stops growing.

Every model is scored on the observed values alone, with the gaps integrated out. Scores
of filled rows would compare the models on different data.

If one column is a target, the score is its density given the others. The rival is then
the plain linear model: ridge regression for a number, and logistic for a class.
"""

from operator import attrgetter

import numpy as np

from ..._runtime.arrays import Floats
from ..._utils.weights import clearly_ahead, effective_size, min_improvement
from ..kernel.linear import optimism
from ..marginals.fit import MarginalFits
from ..rows.training_set import TrainingSet
from ..settings import Settings
from .candidates import refit_candidate
from .columns import offered_columns, smaller_sets
from .independent import (
    IndependentFit,
    estimate_gains,
    mixture_reference,
)
from .trials import Choice, Comparison, Trial

#: Models are compared on this many rows. More would seldom change the choice.
_COMPARED_ROWS = 2**15
#: But they get at least this fraction of the sample, since the differences that matter
#: shrink as the rows grow.
_MIN_COMPARED_FRACTION = 1 / 6
#: A class holds less than a nat, so the minimum improvement would hide real gains in
#: all but small tables. A lead of this many nats over all the held-out rows is enough,
#: which is a likelihood ratio of 20.
_MIN_LEAD_ON_CLASSES = 3.0


def choose_model(
    sample: TrainingSet, marginals: MarginalFits, settings: Settings
) -> Choice:
    """Choose the mixture's columns, transforms and curves; or choose no mixture."""
    data = sample.head(max(_COMPARED_ROWS, int(_MIN_COMPARED_FRACTION * len(sample.X))))
    comparison = Comparison(data, marginals, settings)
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
        if data.target is not None:
            linear[data.target] = True
        curved = np.any([trial.candidate.in_curves for trial in trials], axis=0)
        waves = comparison.outside(np.flatnonzero(linear)).frequencies != 0
        for columns in smaller_sets(offered, linear, curved, waves):
            trials += comparison.trials_on(columns, with_curves=True)

    # 3. Screen them on one fold, and compare the finalists on more.
    preferred = _by_preference(comparison.finalists(trials), data.weights.sum())

    # 4. Take the best that beats its rival. Labels have none, and need a mixture.
    if data.target is not None:
        choice = _beside_plain(comparison, preferred[0], trials[0], data, settings)
    elif rival is None:
        choice = preferred[0].as_choice()
    else:
        # `gains` counts each slope twice: once for each of its two columns.
        has_slopes = gains.sum() / 2 > rival.gain + min_gain
        choice = _beside_independent(comparison, preferred, has_slopes, data, settings)
    if data is sample or choice.candidate is None:
        return choice
    candidate = refit_candidate(choice.candidate, sample)
    return choice._replace(candidate=candidate, path=None)


def _beside_independent(
    comparison: Comparison,
    trials: list[Trial],
    has_slopes: bool,
    data: TrainingSet,
    settings: Settings,
) -> Choice:
    """The first of the trials that beats the independent model, or else that model."""
    rival = comparison.rival
    assert rival is not None
    for trial in trials:
        (best,) = comparison.grown([trial], comparison.n_folds, comparison.last_size)
        best.path.n_jobs = settings.n_jobs
        if _beats(best, rival, has_slopes, data, settings.n_jobs):
            return best.as_choice()
    return Choice(None, None, rival.fits)


def _beside_plain(
    comparison: Comparison,
    best: Trial,
    linear: Trial,
    data: TrainingSet,
    settings: Settings,
) -> Choice:
    """The best trial if it is clear of the plain linear model, or else that model."""
    if data.n_levels[data.target] > settings.reference.max_components:
        return best.as_choice()  # logistic regression takes a component for each class
    (best,) = comparison.grown([best], comparison.n_folds, comparison.last_size)
    plain = comparison.at_one_component(linear)
    weights = best.path.validation_weights
    margin = min_improvement(data.weights.sum())
    if data.n_levels[data.target]:
        margin = min(margin, _MIN_LEAD_ON_CLASSES / weights.sum())
    if np.average(best.logs - plain.plain_logs, weights=weights) > margin:
        return best.as_choice()
    return plain.as_choice()._replace(is_plain=True)


def _by_preference(trials: list[Trial], n_rows: float) -> list[Trial]:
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
    trial: Trial,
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
    active = warp.continuous & warp.dependent
    gains, _ = estimate_gains(data, warp, active, n_jobs)
    gains -= optimism(warp, active, n_rows)
    return is_enough(trial.lead(rival) + gains[path.validation_rows])
