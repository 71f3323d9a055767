"""One column's type, and its values as floats: labels as codes, times in seconds."""

import datetime
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import Bools, Floats
from ..._runtime.saving import saved_as

Meaning = Literal["number", "label", "datetime", "timedelta"]
#: The code of a label that is not among the levels, whose codes start at 0.
UNSEEN = -1.0


@saved_as("column")
@dataclass(frozen=True)
class Column:
    """A column's type, in plain data that needs no data frame library."""

    meaning: Meaning
    dtype: str = "float64"  # as its library names it
    unit: str | None = None  # of a time
    time_zone: str | None = None
    categories: tuple[Any, ...] | None = None  # those of the dtype, in their order
    ordered: bool = False
    levels: tuple[Any, ...] = ()  # the labels that were seen; a code is a place here

    def with_levels(self, labels: set[Any]) -> "Column":
        """Return the column with `labels` added to its levels.

        Levels follow the order of the dtype's categories; any others come last, sorted.
        """
        labels = {*self.levels, *labels}
        known = [label for label in self.categories or () if label in labels]
        rest = sorted(labels - set(known), key=_sort_key)
        return replace(self, levels=(*known, *rest))

    def encode(self, found: "Values", name: object) -> Floats:
        """Convert values to floats: labels to codes, times to seconds, missing to NaN.

        In a column of times, plain numbers are taken as seconds. `name` is for errors.
        """
        values, missing = found.values, found.missing
        if missing.all():
            return np.full(len(missing), np.nan)
        if self.meaning == "label":
            codes = {label: float(code) for code, label in enumerate(self.levels)}
            encoded = np.array([codes.get(label, UNSEEN) for label in values.tolist()])
        elif values.dtype.kind in "mM":
            self._check_time(found.column, name)
            encoded = _seconds(values)
        else:
            try:
                encoded = np.where(missing, 0, values).astype(np.float64)
            except ValueError as error:
                raise ValueError(
                    f"Column {name!r} must hold {self.meaning}s: {error}"
                ) from None
            if np.isinf(encoded).any():
                raise ValueError(
                    f"Input X contains infinity, in column {name!r}. Drop such rows, "
                    "or mark the values as missing with NaN."
                )
        return np.where(missing, np.nan, encoded)

    def decode(self, x: Floats) -> NDArray:
        """Convert floats with no NaN back to labels, NumPy times in UTC or numbers."""
        if self.meaning == "label":
            return np.fromiter(self.levels, object, len(self.levels))[
                x.astype(np.int64)
            ]
        if self.meaning != "number":
            kind = f"{'M' if self.meaning == 'datetime' else 'm'}8[{self.unit}]"
            tick = np.timedelta64(1, self.unit) / np.timedelta64(1, "s")  # type: ignore[call-overload]
            return _whole(x / tick, np.dtype(np.int64)).view(kind)
        name = self.dtype.lower().removesuffix("[pyarrow]")
        return (
            _whole(x, np.dtype(name))
            if name.startswith(("int", "uint")) and name != "int128"
            else x
        )

    def _check_time(self, other: "Column", name: object) -> None:
        """Raise if `other` differs in its kind of time, or in having a time zone."""
        if other.meaning != self.meaning:
            raise ValueError(
                f"Column {name!r} holds {other.meaning}s, but was fitted on "
                f"{self.meaning}s."
            )
        if (other.time_zone is None) != (self.time_zone is None):
            raise ValueError(
                f"Column {name!r} was fitted {'with' if self.time_zone else 'without'} "
                "a time zone, so its values must be given that way too."
            )


class Values(NamedTuple):
    """One column as it was given: its type, values (times in UTC) and missing mask."""

    column: Column
    values: NDArray
    missing: Bools

    @property
    def labels(self) -> set[Any]:
        """The distinct values that are not missing."""
        return set(self.values[~self.missing].tolist())


def from_numpy(values: NDArray, dtype: str | None = None) -> Values:
    """Read a 1-D array, inferring the type of an object array from its elements."""
    kind, dtype = values.dtype.kind, dtype or str(values.dtype)
    if kind == "c":
        raise ValueError(
            "Complex data not supported. Give the two parts as two columns."
        )
    if kind in "mM":
        unit = np.datetime_data(values.dtype)[0]
        if unit in ("Y", "M", "generic"):  # these have no fixed length
            return from_numpy(values.astype(f"{kind}8[D]"), dtype)
        meaning: Meaning = "datetime" if kind == "M" else "timedelta"
        return Values(Column(meaning, dtype, unit), values, np.isnat(values))
    if kind != "O":
        missing = np.isnan(values) if kind == "f" else np.zeros(len(values), bool)
        return Values(
            Column("number" if kind in "iuf" else "label", dtype), values, missing
        )

    missing = np.fromiter(map(_is_missing, values), bool, len(values))
    types = set(map(type, values[~missing]))
    for base in datetime.date, datetime.timedelta, np.datetime64, np.timedelta64:
        if types and all(issubclass(found, base) for found in types):
            return _from_times(values, missing)
    if any(found.__hash__ is None for found in types):
        odd = next(found for found in types if found.__hash__ is None)
        raise TypeError(
            "Each value of the argument must be a string, a real number or a time, "
            f"not {odd.__name__!r}."
        )
    numeric = all(issubclass(found, Number) and found is not bool for found in types)
    return Values(Column("number" if numeric else "label", dtype), values, missing)


def numpy_time(time: Any) -> Any:
    """A time or a duration of any type as NumPy's own, in UTC."""
    if hasattr(time, "to_numpy"):  # pandas' own, which are in UTC then
        return time.to_numpy()
    if isinstance(time, datetime.timedelta | np.timedelta64):
        return np.timedelta64(time)
    if getattr(time, "tzinfo", None):
        time = time.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return np.datetime64(time)


def _from_times(values: NDArray, missing: Bools) -> Values:
    """Read an object array of dates or durations as NumPy times, in UTC."""

    times = np.array([numpy_time(time) for time in values[~missing]])
    every = np.full(len(values), "NaT", times.dtype)
    every[~missing] = times
    found, aware = from_numpy(every), getattr(values[~missing][0], "tzinfo", None)
    return found._replace(
        column=replace(found.column, time_zone="UTC" if aware else None)
    )


def _is_missing(value: Any) -> bool:
    """Whether a value is None, NaN, NaT or pandas' NA (whose comparison raises)."""
    try:
        return value is None or bool(value != value)
    except TypeError:
        return True
    except ValueError:  # an array
        return False


def _seconds(times: NDArray) -> Floats:
    """Convert NumPy times to seconds.

    Whole seconds and fractions are converted apart, so that every unit gives the same
    float.
    """
    whole = times.astype(f"{times.dtype.kind}8[s]")
    return whole.view(np.int64) + (times - whole) / np.timedelta64(1, "s")


def _whole(x: Floats, dtype: np.dtype) -> NDArray:
    """Round to the nearest integer that `dtype` can hold."""
    limits = np.iinfo(dtype)
    ends = np.nextafter([limits.min - 0.5, limits.max + 0.5], 0)
    return np.rint(np.clip(x, *ends)).astype(dtype)


def _sort_key(label: Any) -> tuple[str, Any]:
    """Return a key that sorts mixed labels: numbers first, then by type and text."""
    if isinstance(label, int | float):
        return "", label
    return type(label).__name__, str(label)
