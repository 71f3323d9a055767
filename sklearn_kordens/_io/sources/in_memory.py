"""An array or a data frame in memory, with its weights and groups."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_array

from ..._runtime.arrays import Bools, Floats
from ..checks import check_sample_weight, hash_groups
from ..frames.column import Column, Values
from ..frames.schema import Schema, read
from .source import ArraySource


@dataclass(frozen=True)
class Survey:
    """Counts of rows, missing values and labels, over the rows of positive weight.

    The surveys of chunks can be added.
    """

    n_rows: int
    n_missing: NDArray
    labels: list[Counter]  # empty for a column of numbers

    @classmethod
    def of(
        cls, columns: list[Values], is_label: Bools, weights: Floats | None
    ) -> "Survey":
        """Survey the `columns`, counting labels in those marked `is_label`."""
        n_rows = len(columns[0].missing)
        counted = np.ones(n_rows, bool) if weights is None else weights > 0
        labels = [
            Counter(column.labels_at(counted & ~column.missing) if wanted else ())
            for column, wanted in zip(columns, is_label, strict=True)
        ]
        n_missing = np.array([(column.missing & counted).sum() for column in columns])
        return cls(counted.sum(), n_missing, labels)

    def __add__(self, other: "Survey") -> "Survey":
        labels = [a + b for a, b in zip(self.labels, other.labels, strict=True)]
        return Survey(
            self.n_rows + other.n_rows, self.n_missing + other.n_missing, labels
        )


class InMemory:
    """Validated rows in memory, with their weights and groups.

    An array of numbers is read a block at a time, and never copied.
    """

    def __init__(
        self, X: Any, sample_weight: Any, groups: Any, is_chunk: bool = False
    ) -> None:
        self._array = None
        self._given: list[Values] = []
        if isinstance(X, np.ndarray) and X.dtype.kind in "iuf":
            X = check_array(
                X,
                dtype=None,
                ensure_all_finite="allow-nan",
                ensure_min_samples=0 if is_chunk else 1,
                input_name="X",
            )
            self._array = X
            n_rows = len(X)
        else:
            self._given = read(X)
            n_rows = len(self._given[0].missing) if self._given else 0
            if not self._given or (n_rows == 0 and not is_chunk):
                # This raises scikit-learn's error for an empty table.
                check_array(np.empty(X.shape))
        self.header = X
        self.weights = check_sample_weight(sample_weight, n_rows, may_be_zero=is_chunk)
        self.groups = hash_groups(groups, n_rows)

    @property
    def columns(self) -> list[Column]:
        """The type of each column, as it was given."""
        if self._array is not None:
            return [Column("number", str(self._array.dtype))] * self._array.shape[1]
        return [given.column for given in self._given]

    def survey(self, is_label: Bools) -> Survey | None:
        """Count labels and missing values; None for a numeric array with no labels."""
        if self._array is not None and not is_label.any():
            return None
        return Survey.of(self._given or read(self._array), is_label, self.weights)

    def source(
        self, schema: Schema, allow_nan: bool, batch: int, chunk: int = 0
    ) -> ArraySource:
        """Return the rows as an `ArraySource` in the codes of `schema`.

        `batch` numbers the call within a stream, and `chunk` the chunk of a Dask table.
        """
        X = self._array
        if X is None or schema.n_levels.any():
            X = schema.encode(self._given or read(X))
        if not allow_nan and len(X) and np.isnan(X.min()):
            raise ValueError(
                "Input X contains NaN. Missing values need the learnt mixture, so "
                "warp=True and no bandwidth."
            )
        return ArraySource(X, self.weights, self.groups, (batch, chunk))
