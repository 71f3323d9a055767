"""What a fit has found of how its rows were recorded, kept for draws and streams."""

from dataclasses import dataclass

import numpy as np

from .._io.domain import Domain
from .._io.hashing import RowHash
from .._io.saving import saved_as
from .._runtime.arrays import Floats
from .marginals.recording import Recording


@saved_as("preparation")
@dataclass(frozen=True, eq=False)
class Preparation:
    """The fitted rules by which training rows are jittered and dealt into folds."""

    domain: Domain
    row_hash: RowHash
    all_ties: bool  # whether all equal rows are separate observations, not duplicates
    group_edges: Floats  # quantiles of the groups' hashes, if there are two groups
    recordings: tuple[Recording, ...]

    @property
    def blurs(self) -> Floats:
        """The greatest width over which each column's values are jittered, or 0."""
        return np.array([recording.blur for recording in self.recordings])

    def snap(self, j: int, x: Floats) -> Floats:
        """Round values of column j to those that it could have recorded."""
        recording = self.recordings[j]
        wrapped = self.domain.select([j]).wrap(x[:, None])[:, 0]
        # An angle's atoms lie between the fit's cut points, so they are matched to
        # wrapped values. The grid takes x itself, as its step may not divide a period.
        is_atom = ~np.isnan(recording.atom_near(wrapped))
        return recording.snap(np.where(is_atom, wrapped, x))

    def as_recorded(self, X: Floats) -> Floats:
        """`snap` each column of some rows."""
        return np.column_stack([self.snap(j, x) for j, x in enumerate(X.T)])
