"""One fold of the model path: its mixture at each stage, and their held-out scores."""

import copy

from ..._runtime.arrays import Bools, Floats
from .mixture import Mixture
from .network import Network
from .tail_components import tail_components
from .training import LatentRows, Trainer


class Fold:
    """Mixtures of 1, 2, 4, … components, fitted to the rows that are not held out.

    Attributes
    ----------
    trainers : dict
        For each stage from 1 on, the trainer as it was at the end of that stage.
    logs : dict
        For each stage from 0 on, the log density of each of the `held_out` rows.
    """

    def __init__(
        self, network: Network, rows: LatentRows, is_held_out: Bools, seed: int
    ) -> None:
        self.held_out = rows[is_held_out]
        self._scorer = self.held_out.scorer(network)
        batches = rows[~is_held_out].batches(network)
        self._start = Trainer(Mixture.start(network), batches, seed, 1)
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
        self.trainers[stage], self.logs[stage] = trainer, self._scorer(trainer.mixture)
