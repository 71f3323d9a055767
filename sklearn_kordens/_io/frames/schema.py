"""The columns of the fitted table: how to read tables like it, and how to make one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import Floats, Ints
from ..saving import saved_as
from . import in_narwhals, in_numpy, in_pandas, times
from .column import Column, Replacement, Values, objects_of
from .filling import fill_column
from .in_numpy import from_numpy

#: The module that reads, builds and changes each library's tables.
_LIBRARIES: dict[str, ModuleType] = {
    "numpy": in_numpy,
    "pandas": in_pandas,
    "polars": in_narwhals,
    "pyarrow": in_narwhals,
}


def library_of(X: Any) -> str:
    """Name the library of X without importing it: "numpy" for anything but a frame."""
    if hasattr(X, "iloc") and hasattr(X, "columns"):
        return "pandas"
    if in_narwhals.is_arrow(X, "Table", "RecordBatch"):
        return "pyarrow"
    return "polars" if hasattr(X, "get_columns") else "numpy"


def column_names(X: Any) -> tuple[Any, ...] | None:
    """Return the column names of a frame, of any type, and None for an array."""
    library = library_of(X)
    if library == "numpy":
        return None
    return tuple(X.schema.names if library == "pyarrow" else X.columns)


def read(X: Any) -> list[Values]:
    """Split a table of any supported library into columns."""
    return _LIBRARIES[library_of(X)].read(X)


def replaced(X: Any, new: Mapping[int, Replacement]) -> Any:
    """Return a copy of a table of any supported library, with new columns."""
    return _LIBRARIES[library_of(X)].replaced(X, new)


def appended(X: Any, values: NDArray, name: Any = "y") -> Any:
    """Return a frame or a 2-D array with one more column.

    Underscores are added to its `name` until that is new. If the other names are not
    strings, it is named by the next free position.
    """
    library = library_of(X)
    names = column_names(X) or ()
    if library == "numpy":
        if X.dtype.kind in "iuf":
            return np.column_stack([X, values])
        return in_numpy.build((), [*X.T, values], None)
    name = name if all(isinstance(existing, str) for existing in names) else len(names)
    if library == "pandas" and X.columns.nlevels > 1:
        names = tuple(existing[0] for existing in names)
    while name in names:
        name += "_" if isinstance(name, str) else 1
    if library != "pandas":
        return in_narwhals.appended(X, name, values)
    if X.columns.nlevels > 1:
        # Each lower level needs a value of its own type.
        lower = X.columns[-1][1:]
        name = (name, *("" if isinstance(part, str) else part for part in lower))
    X = X.copy(deep=False)
    X.insert(len(names), name, values)
    return X


@saved_as("schema")
@dataclass(frozen=True, eq=False)
class Schema:
    """The column types, column names and library of the fitted table."""

    columns: tuple[Column, ...]
    names: tuple[Any, ...] | None = None
    library: str = "numpy"

    @classmethod
    def numeric(cls, n_columns: int) -> "Schema":
        """Make the schema of an array of floats."""
        return cls((Column("number"),) * n_columns)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether every column holds numbers, and none holds labels or times."""
        return all(column.meaning == "number" for column in self.columns)

    @property
    def n_levels(self) -> Ints:
        """The number of levels of each column, which is 0 unless it holds labels."""
        return np.array([len(column.levels) for column in self.columns], np.int64)

    def name(self, j: int | np.integer) -> Any:
        """Return the name of column j, or its position if there are no names."""
        return int(j) if self.names is None else self.names[j]

    def with_labels(self, labels: Sequence[set[Any]]) -> "Schema":
        """Return the schema with more levels, given a set of labels for each column."""
        columns = tuple(
            column.with_levels(added) if added else column
            for column, added in zip(self.columns, labels, strict=True)
        )
        return replace(self, columns=columns)

    def encode(self, given: Sequence[Values], positions: Ints | None = None) -> Floats:
        """Convert columns to a float matrix of shape (n_rows, len(given)).

        `positions` are their places in the schema; by default they are all its columns.
        """
        places = range(len(self.columns)) if positions is None else positions
        matrix = np.empty((len(given[0].missing), len(given)))
        for target, j, values in zip(matrix.T, places, given, strict=True):
            target[:] = self.columns[j].encode(values, self.name(j))
        return matrix

    def encode_value(self, j: int, value: Any) -> float:
        """Convert one value of column j to a float. Infinity passes through."""
        if isinstance(value, float) and np.isinf(value):
            return value
        if isinstance(value, str) and self.columns[j].meaning == "datetime":
            instant = times.parse_instant(value) if self.columns[j].time_zone else None
            if instant is not None:
                return float(times.to_seconds(np.array([instant]))[0])
            value = np.datetime64(value)
        given = from_numpy(objects_of([value]))
        return float(self.columns[j].encode(given, self.name(j))[0])

    def recode(self, X: Floats, before: "Schema") -> Floats:
        """Translate the label codes in X from the schema `before` to this one.

        Codes shift when a later batch adds levels.
        """
        X = X.copy()
        for j in np.flatnonzero(self.n_levels != before.n_levels):
            seen = ~np.isnan(X[:, j])
            labels = from_numpy(before.columns[j].decode(X[seen, j]))
            X[seen, j] = self.columns[j].encode(labels, self.name(j))
        return X

    def decode(self, X: Floats, library: str) -> Any:
        """Convert a float matrix to a table of `library`, with the fitted dtypes."""
        arrays = [c.restore(x) for c, x in zip(self.columns, X.T, strict=True)]
        if _LIBRARIES[library] is in_narwhals:
            return in_narwhals.build(self.columns, arrays, self.names, library)
        return _LIBRARIES[library].build(self.columns, arrays, self.names)

    def fill(self, X: Any, encoded: Floats, filled: Floats) -> Any:
        """Return a copy of the table X with its missing values taken from `filled`.

        `encoded` is X as floats, whose NaNs mark the missing values.
        """
        given = read(X)
        gaps = np.isnan(encoded).T
        new = {
            j: fill_column(given[j], gaps[j], self.columns[j], filled[gaps[j], j])
            for j in np.flatnonzero(gaps.any(axis=1)).tolist()
        }
        return replaced(X, new)
