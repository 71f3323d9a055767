"""The training rows on their latent axes, as EM and its held-out scores take them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._model.mixture.batch import Batch, by_locality
from ..._model.mixture.network import Network
from ..._runtime.arrays import Bools, Floats, Ints

#: The most rows in a batch, which keeps the E-step's arrays near the cache.
BATCH_ROWS = 2**14


@dataclass(frozen=True, eq=False)
class LatentRows:
    """Rows in random order, whose weights add to their effective number."""

    filled: Floats  # (n_columns, n_rows), with a first guess at what is missing
    missing: Bools
    weights: Floats
    #: The place of the column to predict, if any. It is a label, or else the last one.
    target: int | None = None

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Ints | Bools | slice) -> "LatentRows":
        return LatentRows(
            self.filled[:, rows], self.missing[:, rows], self.weights[rows], self.target
        )

    def as_complete(self) -> "LatentRows":
        """The rows with their guesses taken for true, which makes EM much cheaper."""
        return replace(self, missing=np.zeros_like(self.missing))

    def has_classes(self, network: Network) -> bool:
        """Whether there is a target, and it is a label."""
        return self.target is not None and self.target < len(network.labels)

    def with_class(self, code: int) -> "LatentRows":
        """The rows with this value in the target, which is a label."""
        filled = self.filled.copy()
        filled[self.target] = code
        return replace(self, filled=filled)

    def min_scales(self, network: Network) -> Floats:
        """The least scale of each numeric column, of shape (n_numeric, 1).

        A predictor is not jittered, so a component could collapse onto one of its
        values. Half the usual spacing of the values prevents that.
        """
        scales = np.zeros((len(network.kinds), 1))
        if self.target is None:
            return scales
        n_labels = len(network.labels)
        for j in np.flatnonzero(~network.is_censored) + n_labels:
            observed = self.filled[j, ~self.missing[j]]
            values, counts = np.unique(observed, return_counts=True)
            if j != self.target and len(values) > 1:
                spacings = np.repeat(np.diff(values), counts[1:])
                scales[j - n_labels] = np.median(spacings) / 2
        return scales

    def batches(self, network: Network) -> list[Batch]:
        """The rows, dealt evenly into as few batches as will hold them."""
        count = math.ceil(len(self) / BATCH_ROWS)
        parts = (self[i::count] for i in range(count))
        near = (p[by_locality(p.filled[len(network.labels) :])] for p in parts)
        return [Batch(network, p.filled, p.weights, p.missing) for p in near]
