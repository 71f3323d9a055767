"""How large a mixture the rows support, judged on held-out rows.

Each fold grows a mixture of 1, 2, 4, … components on the other folds' rows. That is the
model path. The result averages the folds, and stacks the sizes (Smyth and Wolpert
1999): the small ones give the large ones heavier tails.
"""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ..._runtime.arrays import Floats, Ints
from ..._runtime.threads import in_threads
from ..._utils.weights import least_gain
from .em import Statistics
from .mixture import Mixture
from .training import LatentRows, Trainer

#: The rows are dealt into this many folds.
MIXTURE_FOLDS = 6
#: The statistics of all the rows for some mixtures, with or without those of fold 0.
Pass = Callable[[list[Mixture], bool], list[Statistics]]

# Two more folds take a turn for each time that the rows fit into so many.
_AVERAGED_ROWS = 100_000
# Up to this size, growth goes on without a gain, as a ring shows none at first; unless
# a size falls behind by so many least gains.
_ALWAYS_TRIED, _OVERFITTED = 16, 10
# Chance may give so many nats over all the held-out rows, so a gain must be larger.
_LEAST_NATS = 1.5
# Averaging removes more variance from larger sizes, which a fold's own held-out rows
# cannot show. So shares are tilted by this power of the size.
_TILT = 0.5
# EM steps that take the held-out rows in at the end.
_LAST_STEPS = 2


def largest_size(n_rows: float) -> float:
    """A component needs some rows, and the best size for a smooth density grows as a
    small power of them."""
    return max(min(n_rows / 12, 32 * n_rows ** (1 / 3)), 1)


def stack(logs: Floats, weights: Floats) -> tuple[Floats, float]:
    """The shares s that maximise the mean of log Σ s_m p_m, and that mean, by EM."""
    top, row_shares = logs.max(axis=0), weights / weights.sum()
    densities, shares = np.exp(logs - top), np.full(len(logs), 1 / len(logs))
    for _ in range(50):
        shares = shares * (densities @ (row_shares / (shares @ densities))) + 1e-12
    return shares / shares.sum(), float(row_shares @ (np.log(shares @ densities) + top))


class ModelPath:
    """Mixtures of growing size. Entry 0 is `base`, whose columns are independent."""

    def __init__(
        self,
        base: Mixture,
        rows: LatentRows,
        folds: Ints,
        n_folds: int,
        n_jobs: int | None,
    ) -> None:
        self.base, self._rows, self.n_jobs = base, rows, n_jobs
        masks = [folds == fold for fold in np.unique(folds)[:n_folds]]
        self._masks = [mask for mask in masks if mask.sum() < len(mask) - 1]
        self._held_out = [rows[mask] for mask in self._masks]
        self.judges = np.concatenate(
            [np.empty(0, int), *map(np.flatnonzero, self._masks)]
        )
        start = replace(base, scales=np.minimum(base.scales, 1))
        inner_jobs = n_jobs if len(self._masks) == 1 else 1
        self._trainers = [
            Trainer(start, rows[~mask].batches(base.network), seed, inner_jobs)
            for seed, mask in enumerate(self._masks)
        ]
        self._entries: list[list[Trainer]] = [[]]
        self._logs = [rows[self.judges].log_density(base)] if self._masks else []
        #: The held-out mean log density of the stack, after each entry.
        self.scores = [self._stack([0])[1] if self._masks else 0.0]

    @staticmethod
    def folds_for(n_rows: int) -> int:
        """How many folds take a turn. With more rows, fewer do."""
        return min(2 * -(-_AVERAGED_ROWS // n_rows), MIXTURE_FOLDS)

    @property
    def size(self) -> int:
        """The size of the last entry, before any component was lost."""
        return 2 ** len(self._entries) // 4

    def may_grow(self, n_rows: float) -> bool:
        """Whether the next size is worth a try, for so many effective rows in all."""
        if not self._masks or max(2 * self.size, 1) > largest_size(n_rows):
            return False
        if self.size < 2 or self.scores[-1] - self.scores[-2] > self._bar(n_rows):
            return True
        lag = self.scores[-1] - self._stack([0, len(self._logs) - 1])[1]
        return self.size < _ALWAYS_TRIED and lag < _OVERFITTED * self._bar(n_rows)

    def grow(self) -> None:
        def step(trainer: Trainer) -> None:
            if self.size:
                trainer.split()
            trainer.run_em()

        self._each(step, self._trainers)
        self._record()

    def revise(self, all_rows: Pass) -> None:
        """Replace the last entry by one that has learnt from all the training rows."""
        (trainer,) = self._trainers
        trainer.learn_from(*all_rows([trainer.mixture], False))
        del self._entries[-1], self._logs[-1], self.scores[-1]
        self._record()

    def finish(self, n_rows: float, all_rows: Pass | None = None) -> Mixture:
        """The stack of the sizes that pay, once each has seen the held-out rows too."""
        chosen = self.choose(n_rows)
        if chosen == [0]:
            return self.base
        shares = self._stack(chosen)[0]
        if len(self._masks) > 1:
            tilted = shares[1:] * 2.0 ** (_TILT * np.array(chosen[1:]))
            shares[1:] = tilted / tilted.sum() * shares[1:].sum()
        extra = [rows.batches(self.base.network) for rows in self._held_out]
        members, parts = [], [shares[0] + 1 / n_rows]  # one row's worth, for the strays
        for entry, share in zip(chosen[1:], shares[1:], strict=True):
            # A single component comes out the same from every fold.
            trainers = self._entries[entry][: 1 if entry == 1 else None]
            for trainer, batches in zip(trainers, extra, strict=False):
                trainer.batches = trainer.batches + batches
            members += trainers
            parts += [share / len(trainers)] * len(trainers)

        if all_rows is None:
            self._each(lambda trainer: trainer.run_em(_LAST_STEPS), members)
        else:
            sums = all_rows([trainer.mixture for trainer in members], True)
            for trainer, statistics in zip(members, sums, strict=True):
                trainer.learn_from(statistics)
        return Mixture.average(
            [self.base, *(t.mixture for t in members)], np.array(parts)
        )

    def held_out_logs(self) -> Floats:
        """The log density of each of the `judges` under the stack of all entries."""
        shares = self._stack(list(range(len(self._logs))))[0]
        return logsumexp(self._logs, axis=0, b=shares[:, None])

    def choose(self, n_rows: float) -> list[int]:
        """From the largest down, drop each size that does not pay. The largest that is
        left must gain the least gain, and the others in proportion to their size."""
        chosen, score = list(range(len(self._entries))), self.scores[-1]
        for entry in chosen[:0:-1]:
            rest = [other for other in chosen if other != entry]
            without = self._stack(rest)[1]
            if score - without < self._bar(n_rows) * 2.0 ** (entry - chosen[-1]):
                chosen, score = rest, without
        return chosen

    def _bar(self, n_rows: float) -> float:
        return max(
            least_gain(n_rows), _LEAST_NATS / self._rows.weights[self.judges].sum()
        )

    def _record(self) -> None:
        pairs = list(zip(self._held_out, self._trainers, strict=True))
        logs = self._each(lambda pair: pair[0].log_density(pair[1].mixture), pairs)
        self._entries.append([copy.copy(trainer) for trainer in self._trainers])
        self._logs.append(np.concatenate(logs))
        self.scores.append(self._stack(list(range(len(self._logs))))[1])

    def _stack(self, entries: list[int]) -> tuple[Floats, float]:
        logs = np.array([self._logs[entry] for entry in entries])
        return stack(logs, self._rows.weights[self.judges])

    def _each(self, function: Callable, items: list) -> list:
        return list(in_threads(function, items, self.n_jobs))
