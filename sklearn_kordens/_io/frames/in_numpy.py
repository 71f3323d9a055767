"""Read, build and change NumPy arrays and nested lists.

`in_pandas` and `in_narwhals` have the same `read`, `build` and `replaced`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Number
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_array

from ..._runtime.arrays import Bools
from . import times
from .column import Column, Meaning, Replacement, Values


@dataclass(frozen=True)
class ColumnList:
    """A table of columns that are already read, and so keep a dtype each. Stacked in
    one array, times would turn into integers and float32 into float64."""

    values: list[Values]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.values[0].missing), len(self.values)

    def __len__(self) -> int:
        return self.shape[0]


def read(X: Any) -> list[Values]:
    """Split X into columns.

    An array has one dtype, so a column of text that spells numbers is read as numbers.
    """
    if isinstance(X, ColumnList):
        return list(X.values)
    return [_numeric_if_parsable(from_numpy(column)) for column in as_array(X).T]


def build(columns: Sequence[Column], arrays: Sequence[NDArray], names: Any) -> NDArray:
    """Stack decoded columns into a 2-D array, of objects if their dtypes differ."""
    alike = len({array.dtype for array in arrays}) == 1
    dtype = arrays[0].dtype if alike else object
    table = np.empty((len(arrays[0]), len(arrays)), dtype)
    for target, array in zip(table.T, arrays, strict=True):
        target[:] = array if alike else list(array)
    return table


def replaced(X: Any, new: Mapping[int, Replacement]) -> NDArray:
    """Return a copy of X with new columns, by position.

    An array of floats takes times as seconds, and turns into objects to take text.
    """
    X = as_array(X).copy()
    for j, replacement in new.items():
        values = replacement.values
        if values.dtype == object and X.dtype.kind == "f":
            parsed = from_numpy(values)
            if parsed.column.holds_times:
                values = parsed.values
            elif not all(isinstance(value, Number) for value in values):
                X = X.astype(object)
        if values.dtype.kind in "mM" and X.dtype.kind == "f":
            values = times.to_seconds(values)
        X[:, j] = list(values) if values.dtype.kind in "mM" else values
    return X


def from_numpy(values: NDArray) -> Values:
    """Read a 1-D array, inferring the type of an object array from its elements."""
    kind = values.dtype.kind
    dtype = str(values.dtype)
    if kind == "c":
        raise ValueError(
            "Complex data not supported. Give the two parts as two columns."
        )
    if kind == "O":
        return _from_objects(values)
    if kind in "mM":
        unit, _ = np.datetime_data(values.dtype)
        if unit in ("Y", "M", "generic"):  # these have no fixed length
            return from_numpy(values.astype(f"{kind}8[D]"))
        meaning: Meaning = "datetime" if kind == "M" else "timedelta"
        return Values(Column(meaning, dtype, unit), values, np.isnat(values))
    missing = np.isnan(values) if kind == "f" else np.zeros(len(values), bool)
    column = Column("number" if kind in "iuf" else "label", dtype)
    return Values(column, values, missing)


def _from_objects(values: NDArray) -> Values:
    """Read an object array as times or numbers if all are, and else as labels."""
    missing = np.fromiter(map(_is_missing, values), bool, len(values))
    present = values[~missing]
    types = set(map(type, present))
    is_period = len(types) == 1 and times.is_period(present[0])
    if is_period or any(_all_are(types, base) for base in times.TIME_TYPES):
        return _from_times(values, missing)
    for value_type in types:
        if value_type.__hash__ is None:
            raise TypeError(
                "Each value of the argument must be a string, a real number or a time, "
                f"not {value_type.__name__!r}."
            )
    if types and (bool in types or not _all_are(types, Number)):
        column = Column("label", "object")
    elif _all_are(types, Integral):
        column = Column("number", "object[int]")
    elif _all_are(types, Decimal | Integral):
        column = Column("number", "object[Decimal]")
    else:
        column = Column("number", "object")
    return Values(column, values, missing)


def _all_are(types: set[type], base: Any) -> bool:
    """Whether there are `types`, and all are subclasses of `base`."""
    return bool(types) and all(issubclass(value_type, base) for value_type in types)


def _from_times(values: NDArray, missing: Bools) -> Values:
    """Read an object array of times or durations as NumPy's, in UTC.

    Its time zone is the one that the values share, or "mixed" if they have several.
    """
    present = values[~missing]
    converted = np.array([times.numpy_time(time) for time in present])
    with_nat = np.full(len(values), "NaT", converted.dtype)
    with_nat[~missing] = converted
    # The most derived type holds the others: a Timestamp is a datetime is a date.
    widest = max(set(map(type, present)), key=lambda t: len(t.__mro__))
    if times.is_period(present[0]):
        name = f"period[{present[0].freqstr}]"
    else:
        lineage = [base.__name__ for base in widest.__mro__]
        name = next(base for base in lineage if base in times.TYPE_NAMES)
    zone = None
    if getattr(present[0], "tzinfo", None):
        zones = {times.zone_name(getattr(time, "tzinfo", None)) for time in present}
        zone = zones.pop() if len(zones) == 1 else "mixed"
    parsed = from_numpy(with_nat).typed(dtype=f"object[{name}]", time_zone=zone)
    return parsed._replace(objects=values)


def _is_missing(value: Any) -> bool:
    """Whether a value is None, NaN, NaT or pandas' NA (whose comparison raises)."""
    try:
        return value is None or bool(value != value)
    except TypeError:
        return True
    except ValueError:  # an array
        return False


def check_collected(X: Any) -> None:
    """Raise if X is a lazy frame, such as that of polars, which holds no rows yet."""
    if hasattr(type(X), "collect"):
        raise TypeError(
            f"X is a {type(X).__name__}, whose rows are not computed yet. Call "
            "collect() on it."
        )


def as_array(X: Any) -> NDArray:
    """Convert X to a validated 2-D array, keeping the types of its values."""
    check_collected(X)
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, object)  # else NumPy would turn its numbers into text
    elif not hasattr(X, "toarray"):
        X = np.asarray(X)
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def _numeric_if_parsable(given: Values) -> Values:
    """Mark a column as numeric if all its labels are strings that spell numbers."""
    if given.column.meaning != "label":
        return given
    if not all(isinstance(label, str) for label in given.labels):
        return given
    try:
        np.array(list(given.labels), float)
    except ValueError:
        return given
    return given._replace(column=Column("number"))
