"""The training rows on their latent axes, as EM and its held-out scores take them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._model.mixture.batch import Batch, by_locality
from ..._model.mixture.mixture import Mixture
from ..._model.mixture.network import Network
from ..._runtime.arrays import Bools, Floats, Ints
from .missing import complete

#: The most rows in a batch, which keeps the E-step's arrays near the cache.
BATCH_ROWS = 2**14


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

    def as_complete(self) -> "LatentRows":
        """The rows with their guesses taken for true, which makes EM much cheaper."""
        return replace(self, missing=np.zeros_like(self.missing))

    def batches(self, network: Network) -> list[Batch]:
        """The rows, dealt evenly into as few batches as will hold them."""
        count = math.ceil(len(self) / BATCH_ROWS)
        parts = (self[i::count] for i in range(count))
        near = (p[by_locality(p.filled[len(network.labels) :])] for p in parts)
        return [Batch(network, p.filled, p.weights, p.missing) for p in near]

    def scorer(self, network: Network) -> Callable[[Mixture], Floats]:
        """A function that gives each row's log density under a mixture on `network`,
        with missing values integrated out. Complete rows are laid out only once."""
        has_gaps = np.asarray(self.missing.any(axis=0))
        whole = np.flatnonzero(~has_gaps)
        incomplete = self[has_gaps]
        whole = whole[by_locality(self.filled[len(network.labels) :, whole])]
        batch = Batch(network, self.filled[:, whole]) if len(whole) else None
        latent = np.where(incomplete.missing, np.nan, incomplete.filled)

        def log_density(mixture: Mixture) -> Floats:
            logs = np.empty(len(self))
            if batch is not None:
                logs[whole] = mixture.log_density_of(batch)
            if has_gaps.any():
                _, logs[has_gaps] = complete(mixture, latent, np.random.default_rng(0))
            return logs

        return log_density
