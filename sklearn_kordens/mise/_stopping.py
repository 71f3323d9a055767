"""How many pairs of replications to run, and the interval that they give."""

import math
from collections.abc import Callable, Sequence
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
        self,
        studies: Sequence[Callable[[int], Floats]],
        n_jobs: int | None,
        progress: Progress,
    ) -> list[Floats]:
        """Run rounds of pairs until the rule ends every study, and return their pairs.

        A study is a function that runs the pair of a given number. One pool of workers
        takes a round of all the open studies together. The size of a round depends on
        the results alone, not on the workers.
        """
        try:
            parallel = Parallel(n_jobs, return_as="generator")
        except ValueError:  # this backend cannot stream, so progress shows by rounds
            parallel = Parallel(n_jobs)
        pairs: list[list[Floats]] = [[] for _ in studies]
        goals = [min(_MIN_PAIRS_PER_ROUND, self.max_pairs)] * len(studies)
        with parallel:
            while due := _due(pairs, goals):
                results = parallel(delayed(studies[i])(number) for i, number in due)
                for (i, _), pair in zip(due, results, strict=True):
                    pairs[i].append(pair)
                    n_done = sum(map(len, pairs))
                    progress.count("replications", 2 * n_done, 2 * sum(goals))
                ratios = [self.width_ratios(np.array(own)).max() for own in pairs]
                widest = max(ratios) * self.rtol
                progress.say(f"the interval is {widest:.1%} of the estimate")
                goals = list(map(self._next_goal, goals, ratios))
        return [np.array(own) for own in pairs]

    def _next_goal(self, n_pairs: int, width_ratio: float) -> int:
        """Return the number of pairs to have after the next round.

        The width falls like 1/√n, so n pairs need n·(ratio² − 1) more. An early
        estimate of the spread is rough, so a round at most doubles n.
        """
        if width_ratio <= 1:
            return n_pairs
        n_needed = n_pairs * (min(width_ratio, 2**0.5) ** 2 - 1)
        n_batches = max(math.ceil(n_needed / _MIN_PAIRS_PER_ROUND), 1)
        goal = n_pairs + _MIN_PAIRS_PER_ROUND * n_batches
        return min(goal, 2 * n_pairs, self.max_pairs)


def _due(pairs: list[list[Floats]], goals: list[int]) -> list[tuple[int, int]]:
    """The study and the number of each pair that is still to run."""
    return [
        (study, number)
        for study, goal in enumerate(goals)
        for number in range(len(pairs[study]), goal)
    ]
