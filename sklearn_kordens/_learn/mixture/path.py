"""How large a mixture the rows support, judged on held-out rows.

Each fold grows a mixture of 1, 2, 4, … components on the other folds' rows. That is the
model path. The result averages the folds, and stacks the sizes (Smyth and Wolpert
1999): the small ones give the large ones heavier tails, and so do the tail components.
"""

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._model.mixture.mixture import Mixture
from ..._model.mixture.network import Network
from ..._model.stream import Statistics
from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.threads import in_threads
from ..._utils.weights import min_improvement
from .latent_rows import LatentRows
from .logistic import logistic_components
from .scoring import held_out_scorer
from .stacking import Stack, stack
from .tail_components import N_TAIL_COMPONENTS, tail_components
from .training import Trainer

#: The rows are dealt into this many folds. Averaging more would gain a little accuracy,
#: and make every query slower.
MIXTURE_FOLDS = 6
#: A pass over all the rows: it takes some mixtures, and whether the rows of fold 0 take
#: part, and gives each mixture's sufficient statistics.
Pass = Callable[[list[Mixture], bool], list[Statistics]]

#: Fit 2·ceil(this / n_rows) folds, and at most six: all six below 50,000 rows, and two
#: from 100,000 on. A fit to many rows varies little, so averaging gains little.
_AVERAGED_ROWS = 100_000
#: Chance may give a size this many nats over all the held-out rows together, so a gain
#: must be larger. That is more than the minimum improvement only for a few dozen rows.
_MIN_TOTAL_GAIN = 1.5
#: The complexity penalty is one minimum improvement for this many components, since
#: each adds to the cost of the fit and of every query.
_COMPONENTS_PER_PENALTY = 64
#: In that penalty, a component whose columns all have cells counts as this many. Its
#: queries take at least that many times as long.
_COST_OF_CELLS = 3
#: A size's stacking weight is multiplied by this power of the size. Averaging the folds
#: helps the larger sizes most, which one fold's held-out rows cannot show.
_SIZE_POWER = 0.5
#: Steps of EM that take the held-out rows in at the end. More would bring the folds'
#: mixtures together, and lose what averaging them gains.
_FINAL_STEPS = 2
#: The fewest rows for each component, on average, that can fix its slopes and scales.
_MIN_ROWS_PER_COMPONENT = 12
#: The most components are this factor times ∛rows. The best size for a smooth density
#: grows as a small power of the rows, and the limit keeps a large fit affordable.
_SIZE_PER_CUBE_ROOT = 32
#: One size may take this share of `max_components`. The rest is for the small sizes,
#: which give it heavier tails.
_LARGEST_SHARE = 7 / 8


def largest_size(n_rows: float, max_components: float = np.inf) -> float:
    """A bound on the sizes 1, 2, 4, … that one fold's mixture may try.

    Under `max_components` the last size may be only partly filled: it splits just the
    heaviest components, until it has its share of that limit.
    """
    by_rate = _SIZE_PER_CUBE_ROOT * n_rows ** (1 / 3)
    by_limit = 2 * (np.floor(_LARGEST_SHARE * max_components) - 1)
    return max(min(n_rows / _MIN_ROWS_PER_COMPONENT, by_rate, by_limit), 1)


def affordable_folds(n_rows: float, max_components: float) -> int:
    """How many folds' mixtures fit within `max_components`. A larger size gains more
    than another fold does, so the sizes come first.

    The folds share the single component and its tail components. In each fold, the
    sizes 2, 4, …, S add up to 2S − 2 components.
    """
    size = 2 ** int(np.log2(largest_size(n_rows)))
    budget = max_components - N_TAIL_COMPONENTS - 1
    return int(np.clip(budget / max(2 * size - 2, 1), 1, MIXTURE_FOLDS))


class Fold:
    """Mixtures of 1, 2, 4, … components, fitted to the rows that are not held out.

    Attributes
    ----------
    trainers : dict
        For each stage from 1 on, the trainer as it was at the end of that stage.
    logs : dict
        For each stage from 0 on, what `held_out_scorer` gives for the `held_out` rows.
    """

    def __init__(
        self, network: Network, rows: LatentRows, is_held_out: Bools, seed: int
    ) -> None:
        self.held_out = rows[is_held_out]
        self._scorer = held_out_scorer(self.held_out, network)
        batches = rows[~is_held_out].batches(network)
        start = Mixture.start(network)
        min_scales = rows.min_scales(network)
        self._start = Trainer(start, batches, seed, n_jobs=1, min_scales=min_scales)
        self.trainers: dict[int, Trainer] = {}
        self.logs: dict[int, Floats] = {}

    def grow(self, max_size: float, n_jobs: int | None) -> None:
        """Add a stage: split the components, up to `max_size` of them, and run EM."""
        last = len(self.trainers)
        trainer = copy.copy(self.trainers.get(last, self._start))
        trainer.n_jobs = n_jobs
        if last:
            trainer.split(max_size)
        trainer.run_em()
        self.record(last + 1, trainer)

    def record(self, stage: int, trainer: Trainer) -> None:
        """Make the trainer's present mixture that of a stage, and score it."""
        if stage == 1:
            self.logs[0] = self._scorer(tail_components(trainer.mixture))
        self.trainers[stage] = trainer
        self.logs[stage] = self._scorer(trainer.mixture)


class _Member(NamedTuple):
    """One fold's mixture of one stage, and its weight in the result."""

    fold: Fold
    stage: int
    weight: float

    @property
    def trainer(self) -> Trainer:
        """The trainer that holds the mixture."""
        return self.fold.trainers[self.stage]


class ModelPath:
    """Mixtures of growing size, for the first `n_folds` of the folds.

    Stage i has 2^(i − 1) components, less those that have lost their rows. Stage 0
    holds the tail components of stage 1. `base`, whose numeric columns are independent,
    is the result if there are too few rows to hold any out. The folds of an `earlier`
    path on the same rows are reused, with all that they have fitted.
    """

    def __init__(
        self,
        base: Mixture,
        rows: LatentRows,
        folds: Ints,
        n_folds: int,
        n_jobs: int | None,
        max_components: float = np.inf,
        earlier: "ModelPath | None" = None,
    ) -> None:
        self.base = base
        self.n_jobs = n_jobs
        self._rows = rows
        self._max_components = max_components
        masks = [folds == fold for fold in np.unique(folds)[:n_folds]]
        masks = [mask for mask in masks if mask.sum() < len(mask) - 1]
        self._masks = masks
        self._folds: list[Fold] = earlier._folds[: len(masks)] if earlier else []
        self._folds += [
            Fold(base.network, rows, masks[seed], seed)
            for seed in range(len(self._folds), len(masks))
        ]
        #: The positions of the held-out rows, fold after fold.
        self.validation_rows = np.concatenate(
            [np.empty(0, int), *map(np.flatnonzero, masks)]
        )
        self.validation_weights = rows.weights[self.validation_rows]
        self._logs: list[Floats] = []
        self._stacks: dict[tuple[int, ...], Stack] = {}

    @staticmethod
    def folds_for(n_rows: int) -> int:
        """How many folds are fitted: fewer with more rows. See `_AVERAGED_ROWS`."""
        return min(2 * math.ceil(_AVERAGED_ROWS / n_rows), MIXTURE_FOLDS)

    @property
    def size(self) -> int:
        """The size of the last stage, before any component was lost; 0 at first."""
        return 2 ** len(self._logs) // 4

    def score(self, stage: int = -1) -> float:
        """The held-out mean log density of the stack of the stages up to this one."""
        return self._stack(range(stage % len(self._logs) + 1)).score

    @property
    def last_gain(self) -> float:
        """What the last stage has added to the `score`."""
        return self.score() - self.score(-2)

    @property
    def step_terms(self) -> int:
        """Rows × columns × components, for a step of EM at the next size."""
        return self._rows.filled.size * 2 * self.size

    def largest_size(self, n_rows: float) -> float:
        """The most components that a stage may have, for `n_rows` effective rows."""
        return largest_size(n_rows, self._max_components)

    def may_grow(self, n_rows: float) -> bool:
        """Whether the next size is worth a try, for `n_rows` effective rows in all."""
        if not self._folds or max(2 * self.size, 1) > self.largest_size(n_rows):
            return False
        if self.size < 2:
            return True
        # The next size is tried if a gain like the last one would pay its penalty. With
        # a target, a gain in the other columns counts too: EM may split along those for
        # some sizes before it comes to the target.
        stages = range(len(self._logs))
        before = self._stack(stages[:-1]).joint_score
        gain = max(self.last_gain, self._stack(stages).joint_score - before)
        return gain > self._complexity_penalty(n_rows, 2 * self.size)

    def grow(self) -> None:
        """Add the next stage: split each fold's components, and run EM."""
        stage = max(len(self._logs), 1)
        max_size = _LARGEST_SHARE * self._max_components
        inner_jobs = self.n_jobs if len(self._folds) == 1 else 1
        behind = [fold for fold in self._folds if stage not in fold.trainers]
        self._each(lambda fold: fold.grow(max_size, inner_jobs), behind)
        self._logs += [
            np.hstack([fold.logs[new] for fold in self._folds])
            for new in range(len(self._logs), stage + 1)
        ]

    def revise(self, all_rows: Pass) -> None:
        """Replace the last stage by one that has learnt from all the training rows."""
        (fold,) = self._folds
        stage = len(self._logs) - 1
        trainer = fold.trainers[stage]
        (statistics,) = all_rows([trainer.mixture], False)
        trainer.learn_from(statistics)
        fold.record(stage, trainer)
        self._logs = [fold.logs[i] for i in range(stage + 1)]
        self._stacks = {}

    def best_stage(self, n_rows: float) -> int:
        """The first stage whose score reaches max(score − `_required_gain`) over all
        the stages, and at least stage 1.

        The score of a target is noisier than the joint one, and cannot show what
        averaging the folds adds to the large sizes. So the stages that the joint score
        wants stay too, unless they cost the target a minimum improvement.
        """
        stages = range(len(self._logs))
        stacks = [self._stack(stages[: i + 1]) for i in stages]
        needed = [self._required_gain(n_rows, 2**i // 2) for i in stages]

        def first_good(scores: Floats) -> int:
            return max(int(np.argmax(scores >= np.max(scores - needed))), 1)

        scores = np.array([each.score for each in stacks])
        best = first_good(scores)
        for_joint = first_good(np.array([each.joint_score for each in stacks]))
        is_harmless = scores >= scores[best] - min_improvement(n_rows)
        return max([best, *(i for i in stages[: for_joint + 1] if is_harmless[i])])

    def held_out_logs(self) -> Floats:
        """The log density of each validation row under the stack of all stages. With a
        target, a stage can do harm, and the stack ends at the best one."""
        stages = range(len(self._logs))
        if self._rows.target is not None:
            stages = range(max(stages[1:], key=self.score) + 1)
        return self._stack(stages).logs

    def single_component(self) -> Mixture:
        """The first fold's mixture of size 1."""
        return self._folds[0].trainers[1].mixture

    def held_out_plain(self) -> Floats:
        """The log density of each validation row's target, under the linear or the
        logistic regression that the other folds give."""
        logs = []
        for fold, mask in zip(self._folds, self._masks, strict=True):
            joint, given = fold.logs[1]
            if self._rows.has_classes(self.base.network):
                single = fold.trainers[1].mixture
                logistic = logistic_components(single, self._rows[~mask])
                scorer = held_out_scorer(fold.held_out, logistic.network)
                joint, given = scorer(logistic)
            logs.append(joint - given)
        return np.concatenate(logs)

    def single_with_tails(self) -> Mixture:
        """That mixture, stacked with its tail components."""
        single = self.single_component()
        weights = self._stack([0, 1]).weights
        return Mixture.average([tail_components(single), single], weights)

    def finish(self, n_rows: float, all_rows: Pass | None = None) -> Mixture:
        """The stack of the stages up to the best, averaged over the folds, once each
        mixture has seen its held-out rows too, or else `all_rows`."""
        if not self.size:
            return self.base
        stages = self._stacked_stages(n_rows)
        weights = self._stage_weights(stages)
        members = self._members(weights, n_rows)
        self._take_in_remaining_rows(members, all_rows)

        mixtures = [member.trainer.mixture for member in members]
        shares = [member.weight for member in members]
        sizes = tuple(map(len, mixtures))
        n_tails = int(min(self._max_components - sum(sizes), N_TAIL_COMPONENTS))
        if n_tails:
            # They keep one row's worth of weight, for rows past the data.
            mixtures.insert(0, tail_components(self.single_component(), n_tails))
            shares.insert(0, weights[0] + 1 / n_rows)
        return replace(Mixture.average(mixtures, np.array(shares)), member_sizes=sizes)

    def _stacked_stages(self, n_rows: float) -> list[int]:
        """The stages up to the best; or their best set within `max_components`."""
        best = self.best_stage(n_rows)
        if self._max_components == np.inf:
            return list(range(best + 1))
        options = [self._within_limit(top) for top in range(best, 0, -1)]
        return max(options, key=lambda stages: self._stack(stages).score)

    def _stage_weights(self, stages: list[int]) -> dict[int, float]:
        """Each stage's stacking weight, times the size factor if folds are averaged.
        The tail components, which come first, keep theirs."""
        weights = self._stack(stages).weights.copy()
        if len(self._folds) > 1:
            favoured = weights[1:] * 2.0 ** (_SIZE_POWER * np.array(stages[1:]))
            weights[1:] = favoured / favoured.sum() * weights[1:].sum()
        return dict(zip(stages, weights, strict=True))

    def _members(self, weights: dict[int, float], n_rows: float) -> list[_Member]:
        """The mixtures to average: each fold's, of each stage that is worth a row.

        A single component comes out the same from every fold, so the first stands for
        all. It keeps one row's worth of weight, for rows past the data.
        """
        members = []
        for stage, weight in weights.items():
            if stage == 1:
                members.append(_Member(self._folds[0], stage, weight + 1 / n_rows))
            elif stage > 1 and weight >= 1 / n_rows:
                share = weight / len(self._folds)
                members += [_Member(fold, stage, share) for fold in self._folds]
        return members

    def _take_in_remaining_rows(
        self, members: list[_Member], all_rows: Pass | None
    ) -> None:
        """Let the members learn from their held-out rows, or from a pass if given.

        A pass also teaches the single component if that is no member, since the tail
        components are copies of it.
        """
        single = _Member(self._folds[0], stage=1, weight=0.0)
        is_member = any(member.stage == 1 for member in members)
        learners = members if is_member else [single, *members]
        held_out = {
            fold: fold.held_out.batches(self.base.network) for fold in self._folds
        }
        for learner in learners:
            learner.trainer.batches = learner.trainer.batches + held_out[learner.fold]

        if all_rows is not None:
            trainers = [learner.trainer for learner in learners]
            sums = all_rows([trainer.mixture for trainer in trainers], True)
            for trainer, statistics in zip(trainers, sums, strict=True):
                trainer.learn_from(statistics)
            return
        # One size at a time: a fold's mixtures share its batches, and each of them
        # redraws the gaps there.
        for _, of_one_size in groupby(members, key=attrgetter("stage")):
            trainers = [member.trainer for member in of_one_size]
            self._each(lambda trainer: trainer.run_em(_FINAL_STEPS), trainers)

    def _within_limit(self, top: int) -> list[int]:
        """The tail components, the stage `top`, and as many of the smallest stages as
        fit within `max_components`."""
        sizes = [N_TAIL_COMPONENTS, 1]  # all the folds share these
        for stage in range(2, top + 1):
            sizes.append(sum(len(t.mixture) for t in self._trainers(stage)))
        fits = np.cumsum(sizes[:top]) <= self._max_components - sizes[top]
        return [0, *(np.flatnonzero(fits[1:]) + 1).tolist(), top]

    def _complexity_penalty(self, n_rows: float, size: int) -> float:
        """What a size costs, in nats a row."""
        has_cells = self.base.network.is_censored
        cost = 1 + (_COST_OF_CELLS - 1) * has_cells.sum() / max(len(has_cells), 1)
        return min_improvement(n_rows) * size * cost / _COMPONENTS_PER_PENALTY

    def _required_gain(self, n_rows: float, size: int) -> float:
        """How far a size must score above the smaller ones, in nats a row."""
        by_chance = _MIN_TOTAL_GAIN / self.validation_weights.sum()
        penalty = self._complexity_penalty(n_rows, size)
        return max(penalty, min_improvement(n_rows), by_chance)

    def _trainers(self, stage: int) -> list[Trainer]:
        """Each fold's trainer of a stage from 1 on."""
        return [fold.trainers[stage] for fold in self._folds]

    def _each(self, function: Callable, items: list) -> list:
        """`function` of each fold's item, in threads if the folds are large enough."""
        return list(in_threads(function, items, self.n_jobs, self.step_terms))

    def _stack(self, stages: Iterable[int]) -> Stack:
        """The stacking weights of some stages, and their held-out score."""
        key = tuple(stages)
        if key not in self._stacks:
            logs = np.array([self._logs[stage] for stage in key])
            self._stacks[key] = stack(logs, self.validation_weights)
        return self._stacks[key]
