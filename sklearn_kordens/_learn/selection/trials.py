"""Candidates on trial: their mixtures grow side by side, on the same rows and folds."""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import Floats, Ints
from ..._runtime.threads import in_threads
from ..._utils.weights import effective_size
from ..marginals.fit import MarginalFit, MarginalFits
from ..mixture.path import MIXTURE_FOLDS, ModelPath, largest_size
from ..rows.training_set import TrainingSet
from ..settings import Settings
from .candidates import Candidate, list_candidates
from .columns import network_order
from .independent import (
    IndependentFit,
    fit_independent,
)

#: As many folds are fitted as give this many held-out rows. With fewer, the standard
#: error of a difference exceeds the differences that matter.
_MIN_VALIDATION_ROWS = 600
#: A target needs this many, since its score differs less between models.
_MIN_PREDICTED_ROWS = 2400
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
    is_plain: bool = False  # whether a target is to get the plain linear model


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate, its mixtures so far, and the model of the columns outside it."""

    candidate: Candidate
    path: ModelPath
    outside: IndependentFit

    @property
    def logs(self) -> Floats:
        """The log density of each validation row, in the data's units."""
        return self._in_units(self.path.held_out_logs())

    @property
    def plain_logs(self) -> Floats:
        """The same for a target, under the plain linear model on these transforms."""
        return self._in_units(self.path.held_out_plain())

    def _in_units(self, latent_logs: Floats) -> Floats:
        """Add the Jacobians and the other columns, and subtract the penalty."""
        candidate = self.candidate
        other_terms = candidate.log_jacobian + self.outside.logs - candidate.penalty
        return latent_logs + other_terms[self.path.validation_rows]

    @property
    def score(self) -> float:
        """The mean of `logs`, rounded so that the arithmetic cannot break a tie."""
        return round(np.average(self.logs, weights=self.path.validation_weights), 8)

    @property
    def outlook(self) -> float:
        """The score after one more doubling, if that gains as much as the last did."""
        return self.score + (round(self.path.last_gain, 8) if self.path.size > 1 else 0)

    def as_choice(self) -> Choice:
        """This trial as the outcome of model selection."""
        return Choice(self.candidate, self.path, self.outside.fits)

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


class Comparison:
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
        wanted = _MIN_VALIDATION_ROWS if data.target is None else _MIN_PREDICTED_ROWS
        needed = np.ceil(wanted / data.weights.sum() * MIXTURE_FOLDS)
        self.n_folds = int(min(needed, MIXTURE_FOLDS))
        largest = largest_size(self.n_rows, self._max_components)
        affordable = self._max_components / _COMPONENTS_PER_COMPARED
        self.last_size = min(max(largest / 2, _CHEAP_SIZE), affordable)

    def outside(self, columns: Ints) -> IndependentFit:
        """The independent model of all but these columns. Each is fitted only once.
        With a target it is empty, since it would tell nothing of that."""
        if self._data.target is not None:
            columns = np.arange(self._data.X.shape[1])
        key = tuple(columns.tolist())
        if key not in self._outside:
            left_out = np.delete(np.arange(self._data.X.shape[1]), columns)
            self._outside[key] = fit_independent(
                self._data, self._marginals.best, left_out, self._n_jobs
            )
        return self._outside[key]

    @property
    def rival(self) -> IndependentFit | None:
        """The independent model of all the columns, unless one is a label or a
        target."""
        if self._data.n_levels.any() or self._data.target is not None:
            return None
        return self.outside(np.empty(0, np.int64))

    def trials_on(self, columns: Ints, with_curves: bool) -> list[Trial]:
        """A trial, not yet grown, for each candidate on these columns."""
        order = network_order(self._data, columns)
        with_curves &= self._max_components >= _COMPONENTS_LIKE_CURVES
        candidates = list_candidates(
            self._data, self._marginals, order, with_curves, self._n_jobs
        )
        return [
            Trial(candidate, self._path(candidate, n_folds=1), self.outside(columns))
            for candidate in candidates
        ]

    def finalists(self, trials: list[Trial]) -> list[Trial]:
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

    def at_one_component(self, trial: Trial) -> Trial:
        """A trial on all the folds, with a single component however large it was."""
        path = self._path(trial.candidate, self.n_folds, earlier=trial.path)
        path.grow()
        return replace(trial, path=path)

    def grown(self, trials: list[Trial], n_folds: int, max_size: float) -> list[Trial]:
        """The trials on this many folds. Each doubles its size while that gains."""
        grow = partial(self._grow, n_folds=n_folds, max_size=max_size, rival=self.rival)
        step_terms = self._data.X.size * max_size
        trials = list(in_threads(grow, trials, self._n_jobs, step_terms))
        self._progress.say(
            f"warp: compared {len(trials)} candidates on {n_folds} folds"
        )
        return trials

    def _grow(
        self, trial: Trial, n_folds: int, max_size: float, rival: IndependentFit | None
    ) -> Trial:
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
