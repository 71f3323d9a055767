"""How many pairs of replications to run, and the interval that they give."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from .._runtime.arrays import Floats
from .._runtime.progress import Progress

# The first round, and the least of any other. Fewer pairs could agree by chance.
_FEWEST_PAIRS = 8


@dataclass(frozen=True)
class Stopping:
    rtol: float
    confidence: float
    most_pairs: int

    def half_widths(self, pairs: Floats) -> Floats:
        """Student's interval for the MISE, from pairs of shape (n_pairs, n_lams, 2)."""
        quantile = stats.t.ppf((1 + self.confidence) / 2, len(pairs) - 1)
        return quantile * stats.sem(pairs.sum(axis=2), axis=0)

    def excess(self, pairs: Floats) -> Floats:
        """Each interval's width, over the width that is wanted."""
        wanted = self.rtol * pairs.sum(axis=2).mean(axis=0)
        return 2 * self.half_widths(pairs) / np.where(wanted > 0, wanted, 1)

    def replicate(
        self, run_pair: Callable[[int], Floats], n_jobs: int | None, progress: Progress
    ) -> Floats:
        """Run rounds whose sizes depend on the results alone, not on the workers."""
        try:
            parallel = Parallel(n_jobs, return_as="generator")
        except ValueError:  # this backend cannot stream, so progress shows by rounds
            parallel = Parallel(n_jobs)
        pairs: list[Floats] = []
        goal = min(_FEWEST_PAIRS, self.most_pairs)
        with parallel:
            while True:
                for pair in parallel(map(delayed(run_pair), range(len(pairs), goal))):
                    pairs.append(pair)
                    progress.count("replications", 2 * len(pairs), 2 * goal)
                excess = self.excess(np.array(pairs)).max()
                progress.say(
                    f"the interval is {excess * self.rtol:.1%} of the estimate"
                )
                if excess <= 1 or goal == self.most_pairs:
                    return np.array(pairs)
                # The width falls as the root of the count. An early spread is rough,
                # so a round at most doubles the count.
                more = math.ceil(goal * (min(excess, 2**0.5) ** 2 - 1) / _FEWEST_PAIRS)
                goal = min(
                    goal + _FEWEST_PAIRS * max(more, 1), 2 * goal, self.most_pairs
                )
