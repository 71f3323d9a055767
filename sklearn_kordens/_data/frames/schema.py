"""The columns of the fitted table: how to read tables like it, and how to make one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from ..._runtime.arrays import Floats, Ints
from ..._runtime.saving import saved_as
from . import in_numpy, in_pandas, in_polars
from .column import Column, Values, from_numpy

_LIBRARIES: dict[str, ModuleType] = {
    "numpy": in_numpy,
    "pandas": in_pandas,
    "polars": in_polars,
}


def library_of(X: Any) -> str:
    if hasattr(X, "iloc") and hasattr(X, "columns"):
        return "pandas"
    return "polars" if hasattr(X, "get_columns") else "numpy"


def read(X: Any) -> list[Values]:
    return _LIBRARIES[library_of(X)].read(X)


@saved_as("schema")
@dataclass(frozen=True, eq=False)
class Schema:
    columns: tuple[Column, ...]
    names: tuple[Any, ...] | None = None
    library: str = "numpy"

    @classmethod
    def numeric(cls, n_columns: int) -> "Schema":
        return cls((Column("number"),) * n_columns)

    @cached_property
    def is_numeric(self) -> bool:
        return all(column.meaning == "number" for column in self.columns)

    @property
    def n_levels(self) -> Ints:
        return np.array([len(column.levels) for column in self.columns], np.int64)

    def name(self, j: int | np.integer) -> Any:
        return int(j) if self.names is None else self.names[j]

    def with_labels(self, labels: Sequence[set[Any]]) -> "Schema":
        """With more levels. `labels` has a set for each column."""
        pairs = zip(self.columns, labels, strict=True)
        return replace(
            self, columns=tuple(c.with_levels(s) if s else c for c, s in pairs)
        )

    def encode(self, found: Sequence[Values], positions: Ints | None = None) -> Floats:
        """Some columns, by default all, as a matrix."""
        places = range(len(self.columns)) if positions is None else positions
        matrix = np.empty((len(found[0].missing), len(found)))
        for target, j, values in zip(matrix.T, places, found, strict=True):
            target[:] = self.columns[j].encode(values, self.name(j))
        return matrix

    def encode_value(self, j: int, value: Any) -> float:
        """One value, which may be infinite."""
        if isinstance(value, float) and np.isinf(value):
            return value
        if isinstance(value, str) and self.columns[j].meaning == "datetime":
            value = np.datetime64(value)
        found = from_numpy(np.fromiter([value], object, 1))
        return float(self.columns[j].encode(found, self.name(j))[0])

    def recode(self, X: Floats, before: "Schema") -> Floats:
        """A matrix of an earlier schema, with fewer levels, in this one's codes."""
        X = X.copy()
        for j in np.flatnonzero(self.n_levels != before.n_levels):
            seen = ~np.isnan(X[:, j])
            labels = from_numpy(before.columns[j].decode(X[seen, j]))
            X[seen, j] = self.columns[j].encode(labels, self.name(j))
        return X

    def decode(self, X: Floats, library: str) -> Any:
        """A table of the library, with the fitted dtypes."""
        arrays = [column.decode(x) for column, x in zip(self.columns, X.T, strict=True)]
        return _LIBRARIES[library].build(self.columns, arrays, self.names)

    def fill(self, X: Any, encoded: Floats, filled: Floats) -> Any:
        """A table like X, in which what is NaN in `encoded` comes from `filled`."""
        library, gaps = _LIBRARIES[library_of(X)], np.isnan(encoded)
        X = library.copy(X)
        for j in np.flatnonzero(gaps.any(axis=0)):
            column = self.columns[j]
            # A number is rounded only as far as X's own dtype asks.
            values = filled[gaps[:, j], j]
            values = values if column.meaning == "number" else column.decode(values)
            X = library.fill(X, int(j), gaps[:, j], column, values)
        return X
