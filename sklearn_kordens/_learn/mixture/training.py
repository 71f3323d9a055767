"""EM on one fold of the rows, for a mixture that doubles its size again and again."""

import math
from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np

from ..._model.mixture.batch import Batch
from ..._model.mixture.mixture import Mixture
from ..._model.stream import Statistics
from ..._runtime.arrays import Floats
from ..._runtime.foresight import repeated
from ..._runtime.threads import in_threads
from .em import e_step, m_step, vague_variances
from .latent_rows import BATCH_ROWS
from .missing import redraw
from .shrinkage import MAX_FEATURES
from .splitting import noise_width, ranks, split_at_random, split_off_levels

#: The most steps of EM at one size. It has often not converged by then, but the next
#: split carries on from there.
_MAX_STEPS = 16
#: The fewest steps. Just after a split EM gains little, before the halves draw apart.
_MIN_STEPS = 6
#: Between those, EM stops at a step that gains fewer nats than this in all the rows.
_TOLERANCE = 8.0
#: An E-step looks ahead by this fraction of the last step (Nesterov's rule). EM creeps
#: in one direction for many steps, and with this it needs a third fewer.
_MOMENTUM = 0.9
#: The look ahead clips a positive parameter's ratio over one step to this factor, up or
#: down. A larger ratio is a collapse or a jump, and no trend to extrapolate.
_MAX_RATIO = 2.0
#: A step takes at least two batches, and enough to give each component this many rows
#: on average. With fewer, the noise of a step would undo its progress.
_MIN_ROWS_PER_COMPONENT = 64
#: The batches of a step grow by this factor, so that their noise dies away.
_BATCH_GROWTH = 1.3
#: The last steps at each size, which take all the batches.
_FULL_STEPS = 2
#: Steps of EM after a pass over all the rows. The control variate's error grows as the
#: mixture moves away from the one that the pass saw.
_STEPS_PER_PASS = 6
#: A component needs this many rows to live on, and twice as many to be split.
_MIN_COMPONENT_ROWS = 2.0


class Trainer:
    """A mixture that learns from some batches. Only splits and redraws are random."""

    def __init__(
        self,
        start: Mixture,
        batches: list[Batch],
        seed: int,
        n_jobs: int | None,
        min_scales: Floats | float = 0.0,
    ) -> None:
        self.mixture = start
        self.batches = batches
        self.n_jobs = n_jobs
        self.variances = vague_variances(start.network)
        if len(start) > 1:  # it has been fitted, and has dropped some slopes
            self.variances[:, 1:] *= start.slopes[:, :, 1:].any(axis=1)
        self._min_scales = min_scales
        self._seed = seed
        self._depth = 0
        self._lineage = np.zeros(1, np.int64)
        self._rng = np.random.default_rng(seed)

    @property
    def n_rows(self) -> float:
        """The effective number of training rows."""
        return sum(batch.weights.sum() for batch in self.batches)

    def run_em(self, max_steps: int | None = None) -> None:
        """Take steps of EM until the log likelihood settles, or up to `max_steps`.

        With many batches this is mini-batch EM: each step takes the next few batches,
        their number grows from step to step, and there is no early stop. The missing
        values are drawn anew after the first step.
        """
        n_steps = max_steps or _MAX_STEPS
        n_rows = self.n_rows
        is_single = len(self.mixture) == 1
        has_gaps = any(batch.missing is not None for batch in self.batches)
        if is_single and self.mixture.network.is_gaussian.all() and not has_gaps:
            n_steps = 1  # nothing is hidden
        schedule = self._mini_batches(n_steps)
        may_stop = self._min_batches() >= len(self.batches)
        n_sure_steps = min(_MIN_STEPS, n_steps) if may_stop else n_steps

        last_score = -np.inf
        previous = self.mixture
        for step, batches in enumerate(schedule):
            if step == 1:
                self._redraw()
            present = self.mixture
            # No momentum from the first step, which is a jump from the split, nor in
            # the last one, which lets the fit settle.
            if 1 < step < n_steps - 1 and len(previous) == len(present):
                self.mixture = _with_momentum(present, previous)
            previous = present

            with repeated(max(n_sure_steps - step, 1)):
                statistics, log_likelihood = self._e_step(self.mixture, batches)
            weight = sum(batch.weights.sum() for batch in batches)
            if len(batches) < len(self.batches):
                statistics *= n_rows / weight
            score = log_likelihood / weight
            has_settled = abs(score - last_score) * n_rows < _TOLERANCE
            last_score = score
            is_apart = step + 1 >= _MIN_STEPS or is_single
            stops = may_stop and is_apart and has_settled
            self.maximize(statistics, is_last=stops or step + 1 == n_steps)
            if stops:
                break

    def _min_batches(self) -> int:
        """The fewest batches that a step of EM takes, if there are so many."""
        needed_rows = _MIN_ROWS_PER_COMPONENT * len(self.mixture)
        return max(math.ceil(needed_rows / BATCH_ROWS), 2)

    def _mini_batches(self, n_steps: int) -> list[list[Batch]]:
        """The batches of each step. They take turns, and ever more of them."""
        n_batches = len(self.batches)
        least = self._min_batches()
        turns = cycle(self.batches)
        schedule = []
        for step in range(n_steps):
            fraction = _BATCH_GROWTH ** min(step + _FULL_STEPS - n_steps, 0)
            count = min(max(least, int(fraction * n_batches)), n_batches)
            schedule.append(list(islice(turns, count)))
        return schedule

    def _redraw(self) -> None:
        """Draw the missing values anew from the mixture, given the others."""
        for batch in self.batches:
            if batch.latent is not None and batch.missing is not None:
                batch.fill(redraw(self.mixture, batch.latent, batch.missing, self._rng))

    def maximize(self, statistics: Statistics, is_last: bool) -> None:
        """Drop the components that have lost their rows, and take the M-step."""
        sizes = statistics.sizes
        alive = np.flatnonzero(sizes >= min(_MIN_COMPONENT_ROWS, sizes.max()))
        if len(alive) < len(sizes):
            self.mixture = self.mixture.take(alive)
            statistics = statistics.take(alive)
            self._lineage = self._lineage[alive]
        self.mixture, self.variances = m_step(
            self.mixture, statistics, self.variances, is_last, self._min_scales
        )

    def split(self, max_size: float = np.inf) -> None:
        """Split each component that has rows enough, or only the heaviest of them if
        the size would pass `max_size`.

        A component's random direction depends on its ancestry alone, so that a small
        change of the rows stays small.
        """
        mixture = self.mixture
        self._depth += 1
        is_split = mixture.weights * self.n_rows >= 2 * _MIN_COMPONENT_ROWS
        is_split &= ranks(-mixture.weights) < np.floor(max_size) - len(mixture)
        parents = np.append(np.arange(len(mixture)), np.flatnonzero(is_split))
        signs = np.append(1.0 * is_split, -np.ones(is_split.sum()))
        rng = np.random.default_rng([self._seed, self._depth])
        ancestors = self._lineage[parents]
        noise = rng.normal(size=(2**self._depth // 2, noise_width(mixture)))[ancestors]
        halves = split_at_random(mixture, parents, signs, noise, self._depth)
        self.mixture = split_off_levels(mixture, halves, is_split, self.batches[0])
        self._lineage = 2 * ancestors + (signs < 0)

        # Slopes that a smaller mixture did without get a fresh chance.
        allowed = vague_variances(mixture.network)
        relevance = self.variances + 1e-11 * allowed
        relevance[:, 0] = np.inf
        self.variances = allowed * (ranks(-relevance) < MAX_FEATURES)

    def learn_from(self, totals: Statistics) -> Statistics:
        """Approach the fit to many more rows, given their statistics for this mixture.

        The batches tell how the statistics move with the parameters, as a control
        variate (Chen, Zhu, Teh and Zhang 2018):

            S(θ) ≈ S(θ₀) + s(θ) − s(θ₀).

        S(θ₀) is `totals`, and s are the batches' statistics, scaled up to as many rows.
        Components for which `_guarded` rejects that keep S(θ₀). Returns the last
        estimate of S.
        """
        factor = totals.sizes.sum() / self.n_rows
        at_start, _ = self._e_step(self.mixture, self.batches)
        offset = totals + at_start * -factor
        mixture = self.mixture
        statistics = totals
        for step in range(_STEPS_PER_PASS):
            if step:
                present, _ = self._e_step(mixture, self.batches)
                statistics = _guarded(offset + present * factor, totals, mixture)
            mixture, self.variances = m_step(
                mixture, statistics, self.variances, min_scales=self._min_scales
            )
        self.mixture = mixture
        return statistics

    def _e_step(
        self, mixture: Mixture, batches: Sequence[Batch]
    ) -> tuple[Statistics, float]:
        """The sufficient statistics of some batches, and their log likelihood."""

        def step(batch: Batch) -> tuple[Statistics, float]:
            statistics, logs = e_step(mixture, batch, self.n_rows)
            return statistics, float(logs @ batch.weights[: len(logs)])

        if len(batches) == 1:
            return step(batches[0])
        parts = in_threads(step, batches, self.n_jobs)
        total, log_likelihood = next(parts)
        for statistics, logs in parts:
            total += statistics
            log_likelihood += logs
        return total, log_likelihood


def _guarded(estimate: Statistics, exact: Statistics, mixture: Mixture) -> Statistics:
    """The estimated statistics, for components whose sums of squares keep at least half
    of their `exact` size, and the exact ones for the rest. A difference of sums may
    else be a set of statistics that no rows could have."""
    estimated_squares = estimate.residual_squares(mixture.slopes)
    exact_squares = exact.residual_squares(mixture.slopes)
    excess = estimate.grams - exact.grams / 2
    sound = (2 * estimated_squares > exact_squares).all(axis=0)
    sound &= np.linalg.eigvalsh(excess).min(axis=1) > -1e-9 * exact.sizes
    sound &= (np.minimum(estimate.observed, estimate.expected) > -0.25).all(axis=1)
    return Statistics(
        grams=np.where(sound[:, None, None], estimate.grams, exact.grams),
        crosses=np.where(sound[:, None], estimate.crosses, exact.crosses),
        squares=np.where(sound, estimate.squares, exact.squares),
        observed=np.where(sound[:, None], estimate.observed, exact.observed),
        expected=np.where(sound[:, None], estimate.expected, exact.expected),
    )


def _with_momentum(present: Mixture, before: Mixture) -> Mixture:
    """Extrapolate the step from the parameters θ₀ of `before` to the present θ.

    With m = `_MOMENTUM`, the slopes become θ + m (θ − θ₀). The weights, scales and
    odds, which are positive, become θ · (θ / θ₀)^m.
    """

    def scaled(now: Floats, earlier: Floats) -> Floats:
        ratios = np.minimum(np.maximum(now / earlier, 1 / _MAX_RATIO), _MAX_RATIO)
        return now * ratios**_MOMENTUM

    weights = scaled(present.weights, before.weights)
    return Mixture(
        present.network,
        weights / weights.sum(),
        present.slopes + _MOMENTUM * (present.slopes - before.slopes),
        scaled(present.scales, before.scales),
        tuple(map(scaled, present.odds, before.odds)),
    )
