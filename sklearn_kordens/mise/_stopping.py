"""How many pairs of replications to run, and the interval that they give."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from .._runtime.arrays import Floats
from .._runtime.progress import Progress

#: A round runs at least this many pairs, unless it reaches the cap. Fewer could agree
#: by chance, and give too narrow an interval.
_MIN_PAIRS_PER_ROUND = 8


@dataclass(frozen=True)
class Stopping:
    """The rule that ends a study: every interval is narrow enough, or the cap is hit.

    Its methods take `pairs` of shape (n_pairs, n_lams, 2), which stacks the squared
    biases and variances from `run_pair`.
    """

    rtol: float
    confidence: float
    max_pairs: int

    def half_widths(self, pairs: Floats) -> Floats:
        """Return half the width of Student's interval for the MISE, for each λ."""
        quantile = stats.t.ppf((1 + self.confidence) / 2, len(pairs) - 1)
        return quantile * stats.sem(pairs.sum(axis=2), axis=0)

    def width_ratios(self, pairs: Floats) -> Floats:
        """Return each interval's width over the wanted one, `rtol` times the MISE."""
        wanted = self.rtol * pairs.sum(axis=2).mean(axis=0)
        return 2 * self.half_widths(pairs) / np.where(wanted > 0, wanted, 1)

    def replicate(
        self, run_pair: Callable[[int], Floats], n_jobs: int | None, progress: Progress
    ) -> Floats:
        """Run rounds of pairs until the rule says stop, and return all the pairs.

        The size of a round depends on the results alone, not on the workers.
        """
        try:
            parallel = Parallel(n_jobs, return_as="generator")
        except ValueError:  # this backend cannot stream, so progress shows by rounds
            parallel = Parallel(n_jobs)
        pairs: list[Floats] = []
        goal = min(_MIN_PAIRS_PER_ROUND, self.max_pairs)
        with parallel:
            while True:
                for pair in parallel(map(delayed(run_pair), range(len(pairs), goal))):
                    pairs.append(pair)
                    progress.count("replications", 2 * len(pairs), 2 * goal)
                worst_ratio = self.width_ratios(np.array(pairs)).max()
                progress.say(
                    f"the interval is {worst_ratio * self.rtol:.1%} of the estimate"
                )
                if worst_ratio <= 1 or goal == self.max_pairs:
                    return np.array(pairs)
                goal = self._next_goal(goal, worst_ratio)

    def _next_goal(self, n_pairs: int, width_ratio: float) -> int:
        """Return the number of pairs to have after the next round.

        The width falls like 1/√n, so n pairs need n·(ratio² − 1) more. An early
        estimate of the spread is rough, so a round at most doubles n.
        """
        n_needed = n_pairs * (min(width_ratio, 2**0.5) ** 2 - 1)
        n_batches = max(math.ceil(n_needed / _MIN_PAIRS_PER_ROUND), 1)
        goal = n_pairs + _MIN_PAIRS_PER_ROUND * n_batches
        return min(goal, 2 * n_pairs, self.max_pairs)
