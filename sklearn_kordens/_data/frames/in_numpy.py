"""Read, build, copy and fill NumPy arrays and nested lists.

`in_pandas` and `in_polars` have the same four functions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_array

from ..._runtime.arrays import Bools
from .column import Column, Values, from_numpy


def read(X: Any) -> list[Values]:
    """Split X into columns.

    An array has one dtype, so a column of text that spells numbers is read as numbers.
    """
    return [_spelt(from_numpy(column)) for column in _as_array(X).T]


def build(columns: Sequence[Column], arrays: Sequence[NDArray], names: Any) -> NDArray:
    """Stack decoded columns into a 2-D array, of objects if their dtypes differ."""
    alike = len({array.dtype for array in arrays}) == 1
    table = np.empty(
        (len(arrays[0]), len(arrays)), arrays[0].dtype if alike else object
    )
    for target, array in zip(table.T, arrays, strict=True):
        target[:] = array if alike else list(array)
    return table


def copy(X: Any) -> NDArray:
    """Return a copy of X as a 2-D array."""
    return _as_array(X).copy()


def fill(X: Any, j: int, gaps: Bools, column: Column, values: NDArray) -> NDArray:
    """Put decoded `values` in the rows `gaps` of column j, and return the table.

    X may be changed in place.
    """
    if values.dtype.kind in "mM" and X.dtype.kind == "f":
        values = column.encode(from_numpy(values), j)
    elif values.dtype == object and not all(isinstance(v, int | float) for v in values):
        X = X.astype(object)
    X[gaps, j] = list(values) if X.dtype == object else values
    return X


def _as_array(X: Any) -> NDArray:
    """Convert X to a validated 2-D array, keeping the types of its values."""
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, object)  # else NumPy would turn its numbers into text
    elif not hasattr(X, "toarray"):
        X = np.asarray(X)
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def _spelt(found: Values) -> Values:
    """Mark a column as numeric if all its labels are strings that spell numbers."""
    if found.column.meaning != "label" or not all(
        isinstance(v, str) for v in found.labels
    ):
        return found
    try:
        np.array(list(found.labels), float)
    except ValueError:
        return found
    return found._replace(column=Column("number"))
