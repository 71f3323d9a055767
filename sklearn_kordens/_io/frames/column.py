"""One column's type, and its values as floats: labels as codes, times in seconds."""

import decimal
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import Bools, Floats
from ..saving import saved_as
from . import times

Meaning = Literal["number", "label", "datetime", "timedelta"]
#: The code of a label that is not among the levels, whose codes start at 0.
UNSEEN = -1.0
#: The floats that Arrow and NumPy name differently.
_ARROW_FLOATS = {"halffloat": "float16", "float": "float32"}
#: Arithmetic on decimals that rounds nothing, whatever context the user has set.
_EXACT = decimal.Context(prec=decimal.MAX_PREC)


@saved_as("column")
@dataclass(frozen=True)
class Column:
    """A column's type, in plain data that needs no data frame library."""

    meaning: Meaning
    # As its library names it. Numbers or times that are objects add their type, as in
    # "object[date]", and pandas' zoned times add the package of their zone.
    dtype: str = "float64"
    unit: str | None = None  # of a time
    time_zone: str | None = None  # such as "Asia/Tokyo" or "+05:30": see `zone_name`
    categories: tuple[Any, ...] | None = None  # those of the dtype, in their order
    ordered: bool = False
    levels: tuple[Any, ...] = ()  # the labels that were seen; a code is an index here

    def __post_init__(self) -> None:
        """Give the zone its standard name, also in a model saved with another."""
        object.__setattr__(self, "time_zone", times.zone_name(self.time_zone))

    @property
    def holds_times(self) -> bool:
        """Whether the values are datetimes or timedeltas."""
        return self.meaning in ("datetime", "timedelta")

    @property
    def digits(self) -> tuple[int, int] | None:
        """The precision and scale of a decimal dtype, and else None."""
        match = re.match(r"[Dd]ecimal\d*\((\d+), (-?\d+)\)", self.dtype)
        if match is None:
            return None
        precision, scale = match.groups()
        return int(precision), int(scale)

    @property
    def object_type(self) -> str | None:
        """The name of the values' type, if no NumPy dtype stands for it."""
        if self.dtype.lower().startswith("object["):
            return self.dtype[len("object[") : -1]
        if self.dtype.startswith("period"):
            return self.dtype
        if self.dtype.endswith("Int128"):
            return "int"
        return "Decimal" if self.digits else None

    @property
    def number_dtype(self) -> np.dtype:
        """The NumPy dtype that holds the column's numbers; float64 if none is named."""
        name = self.dtype.lower().removesuffix("[pyarrow]").removeprefix("sparse[")
        name = _ARROW_FLOATS.get(name, name)
        match = re.match(r"u?int8|(u?int|float)(16|32|64)", name)
        return np.dtype(match[0] if match else np.float64)

    @property
    def all_categories(self) -> list[Any]:
        """The dtype's categories, followed by the levels that it lacks."""
        return list(dict.fromkeys([*(self.categories or ()), *self.levels]))

    def with_levels(self, labels: set[Any]) -> "Column":
        """Return the column with `labels` added to its levels.

        Levels follow the order of the dtype's categories; any others come last, sorted.
        """
        by_key = {_key(label): label for label in (*labels, *self.levels)}
        listed = [label for label in self.categories or () if _key(label) in by_key]
        unlisted = [by_key[key] for key in by_key.keys() - set(map(_key, listed))]
        return replace(self, levels=(*listed, *sorted(unlisted, key=_sort_key)))

    def encode(self, given: "Values", name: object) -> Floats:
        """Convert values to floats: labels to codes, times to seconds, missing to NaN.

        In a column of times, numbers are taken as seconds. `name` is for errors.
        """
        encoded = np.full(len(given.missing), np.nan)
        present = ~given.missing
        if not present.any():
            return encoded
        if self.meaning == "label":
            labels = given.labels_at(present)
            by_key = {_key(label): code for code, label in enumerate(self.levels)}
            codes = {label: by_key.get(_key(label), UNSEEN) for label in set(labels)}
            encoded[present] = [codes[label] for label in labels]
        elif given.values.dtype.kind in "mM":
            self._check_time(given.column, name)
            encoded[present] = times.to_seconds(given.values[present])
        else:
            try:
                encoded[present] = given.values[present].astype(np.float64)
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"Column {name!r} must hold {self.meaning}s: {error}"
                ) from None
            if np.isinf(encoded).any():
                raise ValueError(
                    f"Input X contains infinity, in column {name!r}. Drop such rows, "
                    "or mark the values as missing with NaN."
                )
        return encoded

    def decode(self, x: Floats) -> NDArray:
        """Convert floats with no NaN back to labels, NumPy times in UTC or numbers."""
        if self.meaning == "label":
            return objects_of(self.levels)[x.astype(np.int64)]
        if self.holds_times:
            kind = "M" if self.meaning == "datetime" else "m"
            return times.from_seconds(x, np.dtype(f"{kind}8[{self.unit}]"))
        dtype = self.number_dtype
        if dtype.kind == "f":
            return x
        limits = np.iinfo(dtype)
        return _whole(x, limits.min, limits.max).astype(dtype)

    def restore(self, x: Floats) -> NDArray:
        """Decode floats, and convert them to the column's `object_type` if any."""
        values = self.decode(x)
        type_name = self.object_type
        if type_name is None or self.meaning == "label":
            return values
        if self.holds_times:
            return objects_of(times.to_objects(values, type_name, self.time_zone))
        if type_name == "Decimal":
            return objects_of(_decimals(x, self.digits))
        low = 0 if self.dtype == "UInt128" else -(2**127)
        return objects_of(map(int, _whole(x, low, low + 2**128 - 1)))

    def at_own_precision(self, x: Floats) -> Floats:
        """Round x to the precision of the column's floats, if it holds floats.

        In a float32 column, 0.1 is 0.10000000149.
        """
        dtype = self.number_dtype
        if dtype.kind != "f":
            return x
        with np.errstate(over="ignore"):
            rounded = x.astype(dtype)
        return np.where(np.isfinite(rounded), rounded, x)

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
    objects: NDArray | None = None  # the times as they were given, if as objects

    @property
    def as_given(self) -> NDArray:
        """The values, with times that came as objects left so."""
        return self.values if self.objects is None else self.objects

    @property
    def labels(self) -> set[Any]:
        """The distinct values that are not missing."""
        return set(self.labels_at(~self.missing))

    def labels_at(self, rows: Bools) -> list[Any]:
        """List the values of some rows, as Python's own types where those hold them."""
        values = self.as_given[rows]
        return list(values) if values.dtype.str.endswith("[ns]") else values.tolist()

    def typed(self, **fields: Any) -> "Values":
        """Return the same values, with these fields of their `Column` replaced."""
        return self._replace(column=replace(self.column, **fields))


class Replacement(NamedTuple):
    """All the values that are to replace a table's column, and their type."""

    column: Column
    values: NDArray
    keeps_dtype: bool  # whether `column` describes the dtype that is already there


def objects_of(values: Iterable[Any]) -> NDArray:
    """Make a 1-D object array, even of values that are tuples."""
    return np.fromiter(values, object)


def merge_orders(orders: list[tuple[Any, ...]], name: object) -> tuple[Any, ...]:
    """Return the order of a column's categories, given that in each of its chunks."""
    longest = max(orders, key=len, default=())
    for merged in longest, sorted(set().union(*orders), key=_sort_key):
        if all(_agrees_with(order, merged) for order in orders):
            return tuple(merged)
    raise ValueError(
        f"The chunks of column {name!r} have different ordered categories. Cast it to "
        "a dtype that lists all of them in their order."
    )


def _agrees_with(order: tuple[Any, ...], merged: Iterable[Any]) -> bool:
    """Whether `merged` holds all the labels of `order`, and in that order."""
    labels = set(order)
    return tuple(label for label in merged if label in labels) == order


def _key(label: Any) -> Any:
    """Return what identifies a label. A time is the same in any type, unit or zone."""
    if not times.is_time(label):
        return label
    return times.numpy_time(label).dtype.kind, times.nanoseconds(label)


def _sort_key(label: Any) -> tuple[str, Any]:
    """Return a key that sorts mixed labels: numbers first, then by type and text."""
    if isinstance(label, int | float):
        return "", label
    return type(label).__name__, str(label)


def _whole(x: Floats, low: int, high: int) -> Floats:
    """Round to the nearest integer from `low` to `high`."""
    least, greatest = np.nextafter([low - 0.5, high + 0.5], 0)
    return np.rint(np.clip(x, least, greatest))


def _decimals(x: Floats, digits: tuple[int, int] | None) -> list[decimal.Decimal]:
    """Convert floats to their shortest decimals, or the nearest with these `digits`."""
    values = [decimal.Decimal(repr(value)) for value in x.tolist()]
    if digits is None:
        return values
    precision, scale = digits
    top = decimal.Decimal(f"{10**precision - 1}e{-scale}")
    return [_EXACT.quantize(min(max(v, top.copy_negate()), top), top) for v in values]
