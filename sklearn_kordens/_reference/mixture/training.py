"""EM on one fold of the rows, for a mixture that doubles its size again and again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.threads import in_threads
from ..._utils.weights import least_gain
from .em import Statistics, e_step, m_step, vague_variances
from .missing import complete, redraw
from .mixture import Mixture
from .network import Inputs, Network, by_locality

# EM takes so many steps at one size, and stops in between once a step gains this share
# of the least gain.
_FEWEST_STEPS, _MOST_STEPS, _SETTLED = 12, 24, 0.25
# Steps with all the rows, after steps with only some of them; and after a pass.
_LAST_STEPS, _STEPS_A_PASS = 2, 6
# A batch has at most so many rows. A step takes enough batches to give each component
# so many rows on average, and at least two.
_BATCH_ROWS, _ROWS_A_COMPONENT = 2**14, 64
# Towards the last steps they grow by this factor, so that their noise dies away.
_BATCH_GROWTH = 1.2
# A component needs this many rows to live on, and twice as many to be split.
_FEWEST_ROWS = 2.0
# The halves move this many scales from the middle.
_SPLIT_SHIFT = 0.85
# The first split favours columns by this power of their scale, and each later one by
# half as much. Distant clusters lie along wide columns; later, variety helps averaging.
_WIDTH_POWER = 4.0
# With several components, a column is regressed on at most so many features: those that
# matter most with one. The M-step costs their cube.
_MOST_FEATURES = 24
# Missing values are drawn anew once in so many steps.
_STEPS_A_DRAW = 12


class Batch:
    """Rows with their present fill of missing values, laid out for the E-step."""

    def __init__(
        self, network: Network, filled: Floats, missing: Bools, weights: Floats
    ) -> None:
        order = by_locality(filled[len(network.labels) :])
        self.inputs: Inputs = network.inputs(filled[:, order], weights[order])
        self.weight, self._missing = weights.sum(), missing[:, order]
        self._filled = filled[:, order] if missing.any() else None

    def redraw(self, mixture: Mixture, rng: np.random.Generator) -> None:
        if self._filled is not None:
            self._filled = redraw(mixture, self._filled, self._missing, rng)
            weights = self.inputs.weights[: self.inputs.n_rows]
            self.inputs = mixture.network.inputs(self._filled, weights)


@dataclass(frozen=True, eq=False)
class LatentRows:
    """Rows in random order, whose weights add to their effective number."""

    filled: Floats  # (n_columns, n_rows), with a first guess at what is missing
    missing: Bools
    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Ints | Bools | slice) -> "LatentRows":
        return LatentRows(
            self.filled[:, rows], self.missing[:, rows], self.weights[rows]
        )

    def batches(self, network: Network) -> list[Batch]:
        count = -(-len(self) // _BATCH_ROWS)
        parts = (self[i::count] for i in range(count))
        return [Batch(network, p.filled, p.missing, p.weights) for p in parts]

    def log_density(self, mixture: Mixture) -> Floats:
        """Of the values that are not missing."""
        rng, logs = np.random.default_rng(0), []
        for start in range(0, len(self), _BATCH_ROWS):
            some = self[start : start + _BATCH_ROWS]
            logs.append(
                complete(mixture, np.where(some.missing, np.nan, some.filled), rng)[1]
            )
        return np.concatenate(logs)


class Trainer:
    """A mixture that learns from some batches. Only `split` and `redraw` use chance."""

    def __init__(
        self, start: Mixture, batches: list[Batch], seed: int, n_jobs: int | None
    ) -> None:
        self.mixture, self.batches, self._n_jobs = start, batches, n_jobs
        self.variances = vague_variances(start.network)
        self._seed, self._depth, self._lineage = seed, 0, np.zeros(1, np.int64)
        self._rng = np.random.default_rng(seed)

    @property
    def n_rows(self) -> float:
        return sum(batch.weight for batch in self.batches)

    def run_em(self, most_steps: int = _MOST_STEPS) -> None:
        """With many batches, a step takes only some in turn, and ever more of them."""
        batches, last, used = self.batches, -np.inf, 0
        fewest = max(-(-_ROWS_A_COMPONENT * len(self.mixture) // _BATCH_ROWS), 2)
        for step in range(most_steps):
            share = _BATCH_GROWTH ** min(step + _LAST_STEPS - most_steps, 0)
            count = min(max(fewest, int(share * len(batches))), len(batches))
            some = [batches[(used + i) % len(batches)] for i in range(count)]
            used += count
            if step % _STEPS_A_DRAW == 1:
                for batch in some:
                    batch.redraw(self.mixture, self._rng)
            statistics, total = self._e_step(self.mixture, some)
            weight = sum(batch.weight for batch in some)
            self.maximize(statistics * (self.n_rows / weight))
            settled = abs(total / weight - last) < _SETTLED * least_gain(self.n_rows)
            if settled and step + 1 >= _FEWEST_STEPS and fewest >= len(batches):
                break
            last = total / weight

    def maximize(self, statistics: Statistics) -> None:
        """The M-step, less the components that have lost their rows."""
        sizes = statistics.sizes
        alive = np.flatnonzero(sizes >= min(_FEWEST_ROWS, sizes.max()))
        if len(alive) < len(sizes):
            self.mixture, statistics = self.mixture.take(alive), statistics.take(alive)
            self._lineage = self._lineage[alive]
        self.mixture, self.variances = m_step(self.mixture, statistics, self.variances)

    def split(self) -> None:
        """Halve each component along a random direction u of its scaled residuals.

        The halves lie at ±δu, and narrow to keep the variance. A component's direction
        depends on its ancestry alone, so that a small change of the rows stays small.
        """
        mixture, self._depth = self.mixture, self._depth + 1
        large = np.flatnonzero(mixture.weights * self.n_rows >= 2 * _FEWEST_ROWS)
        parents = np.append(np.arange(len(mixture)), large)
        signs = np.isin(parents, large).astype(np.float64)
        signs[len(mixture) :] = -1
        halves, ancestors = mixture.take(parents), self._lineage[parents]
        rng = np.random.default_rng([self._seed, self._depth])

        def noise(width: int) -> Floats:
            return (
                rng.normal(size=(2**self._depth // 2, width))[ancestors]
                * signs[:, None]
            )

        power = _WIDTH_POWER / 2 ** (self._depth - 1)
        directions = noise(len(mixture.scales)).T * halves.scales**power
        shifts = (
            _SPLIT_SHIFT * directions / (np.linalg.norm(directions, axis=0) + 1e-300)
        )
        halves.slopes[:, :, 0] += shifts * halves.scales
        odds = halves.odds
        if not len(shifts):  # else the labels follow the numbers
            columns = zip(odds, mixture.network.labels, strict=True)
            odds = tuple(
                o * np.exp(noise(o.shape[1]))[:, _ranks(c.frequencies)]
                for o, c in columns
            )
        weights = mixture.weights[parents] / (1 + np.abs(signs))
        scales = halves.scales * np.sqrt(1 - shifts**2)
        self.mixture = replace(halves, weights=weights, scales=scales, odds=odds)
        self._lineage = 2 * ancestors + (signs < 0)

        # Slopes that a smaller mixture did without get a fresh chance.
        relevance = self.variances + 1e300 * (np.arange(self.variances.shape[1]) == 0)
        kept = _ranks(-relevance) < _MOST_FEATURES
        self.variances = (kept & (self.variances > 0)).astype(np.float64)

    def learn_from(self, everything: Statistics) -> None:
        """Approach the fit to many more rows, given their statistics for this mixture.

        The batches tell how the statistics move with the parameters, as a control
        variate (Chen, Zhu, Teh and Zhang 2018): S(θ) ≈ S(θ₀) + s(θ) − s(θ₀). Components
        for which that goes astray keep S(θ₀).
        """
        factor = everything.sizes.sum() / self.n_rows
        start = self._e_step(self.mixture, self.batches)[0] * -factor
        mixture, statistics = self.mixture, everything
        for step in range(_STEPS_A_PASS):
            if step:
                present = self._e_step(mixture, self.batches)[0]
                statistics = _guarded(
                    everything + start + present * factor, everything, mixture
                )
            mixture, self.variances = m_step(mixture, statistics, self.variances)
        self.mixture = mixture

    def _e_step(
        self, mixture: Mixture, batches: Sequence[Batch]
    ) -> tuple[Statistics, float]:
        """The statistics of some batches, and their summed log likelihood."""

        def step(batch: Batch) -> tuple[Statistics, float]:
            statistics, logs = e_step(mixture, batch.inputs, self.n_rows)
            return statistics, float(logs @ batch.inputs.weights[: len(logs)])

        parts = in_threads(step, batches, self._n_jobs)
        return reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), parts)


def _guarded(estimate: Statistics, exact: Statistics, mixture: Mixture) -> Statistics:
    """The estimate, for components where it is within a factor of 2 of real sums."""
    squares = [s.residual_squares(mixture.slopes) for s in (estimate, exact)]
    excess = estimate.grams - exact.grams / 2
    sound = (2 * squares[0] > squares[1]).all(axis=0)
    sound &= np.linalg.eigvalsh(excess)[:, 0] > -1e-9 * exact.sizes
    sound &= (np.minimum(estimate.observed, estimate.expected) > -0.25).all(axis=1)
    masks = sound[:, None, None], sound[:, None], sound, sound[:, None], sound[:, None]
    fields = zip(masks, vars(estimate).values(), vars(exact).values(), strict=True)
    return Statistics(*(np.where(*field) for field in fields))


def _ranks(values: Floats) -> Ints:
    return np.argsort(np.argsort(values, kind="stable"), kind="stable")
