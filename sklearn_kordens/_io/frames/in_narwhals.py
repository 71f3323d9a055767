"""Read, build and change polars and Arrow tables, with the interface of `in_numpy`.

narwhals does the reading. Its dtypes leave out details, such as the width of an Arrow
string, so a column is built with its own library's types.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pyarrow
from numpy.typing import NDArray

from ..._runtime.extras import require
from .column import Column, Replacement, Values, merge_orders, objects_of
from .in_numpy import from_numpy
from .times import usable_zone

#: The precision of a polars Decimal that states none, which is the most it can have.
_MAX_DIGITS = 38


def is_arrow(X: Any, *type_names: str) -> bool:
    """Whether X has one of these pyarrow types, told without importing pyarrow."""
    pyarrow = get_pyarrow()
    return pyarrow is not None and any(
        isinstance(X, getattr(pyarrow, name)) for name in type_names
    )


def read(X: Any) -> list[Values]:
    """Split a table into columns."""
    return [read_series(s.to_native(), s.name) for s in _frame(X).iter_columns()]


def build(
    columns: Sequence[Column], arrays: Sequence[NDArray], names: Any, library: str
) -> Any:
    """Make a table of `library` from decoded columns, with their dtypes and `names`."""
    module = require(library, extra="frames")
    series = map(_polars_series if library == "polars" else to_arrow, columns, arrays)
    table = dict(zip(names, series, strict=True))
    return module.DataFrame(table) if library == "polars" else module.table(table)


def replaced(X: Any, new: Mapping[int, Replacement]) -> Any:
    """Return a copy of the table with new columns, by position."""
    frame = _frame(X).clone()
    for j, (column, values, keeps_dtype) in new.items():
        old = frame.get_column(frame.columns[j])
        if frame.implementation.is_polars():
            series = _polars_series(column, values)
            dtype = old.to_native().dtype
        else:
            series = to_arrow(column, values)
            dtype = old.to_native().type
        series = series.cast(dtype) if keeps_dtype else series
        named = nw.from_native(series, series_only=True).alias(old.name)
        frame = frame.with_columns(named)
    table = frame.to_native()
    if not is_arrow(X, "RecordBatch"):
        return table
    arrays = [column.combine_chunks() for column in table.columns]
    return type(X).from_arrays(arrays, schema=table.schema)


def read_series(native: Any, name: object) -> Values:
    """Read an Arrow array, or a series of polars or pandas. `name` is for errors."""
    if is_arrow(native, "Array"):
        native = get_pyarrow().chunked_array([native])
    series = nw.from_native(native, series_only=True)
    dtype = series.dtype
    dtype_name = _dtype_name(series)
    if dtype in (nw.Datetime, nw.Date, nw.Duration):
        zone = getattr(dtype, "time_zone", None)
        return from_numpy(series.to_numpy()).typed(dtype=dtype_name, time_zone=zone)
    column = Column("number", dtype_name)
    # Old releases of pyarrow cannot fill the nulls of a float16.
    if dtype.is_numeric() and not column.object_type and dtype_name != "halffloat":
        values = series.fill_null(0).to_numpy()
        missing = series.is_null().to_numpy()
        return Values(column, values, missing | (values != values))

    # Not `to_numpy`, which turns the nulls of an Arrow dictionary into labels.
    objects = objects_of(series.to_list())
    given = from_numpy(objects)
    if dtype_name == "Object":
        return given.typed(dtype=given.column.dtype.replace("object", dtype_name))
    if dtype in (nw.Enum, nw.Categorical):
        categories, ordered = _categories(series, name)
        column = Column("label", dtype_name, categories=categories, ordered=ordered)
        return Values(column, objects, given.missing)
    if given.missing.all() and not column.object_type:  # no value tells the type
        if dtype_name.startswith("date64"):
            return from_numpy(objects.astype("M8[D]")).typed(dtype=dtype_name)
        is_float = column.number_dtype != np.float64
        given = given.typed(meaning="number" if is_float else "label")
    return given.typed(dtype=dtype_name)._replace(objects=None)


def to_arrow(column: Column, values: NDArray) -> Any:
    """Make a chunked Arrow array of decoded values, with the dtype of `column`."""
    pyarrow = require("pyarrow", extra="frames")
    name = column.dtype.removesuffix("[pyarrow]")
    if column.categories is not None:
        parts = re.match(r"dictionary<values=(.*), indices=(\w+)", name)
        value_name, index_name = parts.groups() if parts else ("", "")
        value_type = _arrow_type(value_name)
        index_type = _arrow_type(index_name)
        codes = {label: code for code, label in enumerate(column.all_categories)}
        array = pyarrow.DictionaryArray.from_arrays(
            pyarrow.array([codes[label] for label in values], index_type or "int32"),
            pyarrow.array(list(codes), value_type),
            ordered=column.ordered,
        )
    elif values.dtype == object and not column.holds_times:
        if name == "halffloat":  # of labels; old releases of pyarrow take NumPy's only
            values = values.astype(np.float16)
        array = pyarrow.array(list(values), _arrow_type(name))
    else:
        if values.dtype.kind == "f" and column.number_dtype.kind == "f":
            values = values.astype(column.number_dtype)
        array = pyarrow.array(_in_units(values, "s", "ms", "us", "ns"))
        if column.time_zone:
            zone = usable_zone(column.time_zone)
            array = array.cast(pyarrow.timestamp(array.type.unit, zone))
        array = array.cast(_arrow_type(name) or array.type)
    return pyarrow.chunked_array([array])


def _polars_series(column: Column, values: NDArray) -> Any:
    """Make a polars series of decoded values, with the dtype of `column`."""
    polars = require("polars", extra="frames")
    dtype = getattr(polars, column.dtype.partition("[")[0], None)
    is_incomplete = column.dtype in ("Datetime", "Duration", "Decimal", "Enum")
    if column.digits:
        dtype = polars.Decimal(*column.digits)
    elif column.categories and all(isinstance(c, str) for c in column.all_categories):
        dtype = polars.Enum(column.all_categories)
    elif is_incomplete or not isinstance(dtype, type):
        dtype = None  # inferred: the name is incomplete, or another library's
    if values.dtype == object:
        exact = dtype == polars.Object or column.object_type
        series = polars.Series(values.tolist(), dtype=dtype if exact else None)
    else:
        series = polars.Series(_in_units(values, "ms", "us", "ns"))
        if column.time_zone:
            series = series.dt.replace_time_zone("UTC")
            with suppress(polars.exceptions.ComputeError):  # it lacks some offsets
                series = series.dt.convert_time_zone(column.time_zone)
    return series if dtype in (None, polars.Object) else series.cast(dtype)


def appended(X: Any, name: str, values: NDArray) -> Any:
    """Return the table with one more column, of numbers."""
    frame = _frame(X)
    series = nw.new_series(name, values, backend=frame.implementation)
    return frame.with_columns(series).to_native()


def _frame(X: Any) -> Any:
    """Wrap a table for narwhals, which takes a record batch only as a table."""
    if is_arrow(X, "RecordBatch"):
        X = get_pyarrow().Table.from_batches([X])
    return nw.from_native(X, eager_only=True)


def _dtype_name(series: Any) -> str:
    """Return the name that a series' own library has for its dtype."""
    native = series.to_native()
    if series.implementation.is_pyarrow():
        return str(native.type)
    if not series.implementation.is_polars():
        return str(native.dtype)
    name = native.dtype.base_type().__name__
    if name == "Decimal":
        return f"{name}({native.dtype.precision or _MAX_DIGITS}, {native.dtype.scale})"
    return name


def _categories(series: Any, name: object) -> tuple[tuple[Any, ...] | None, bool]:
    """Return the categories of a series' dtype, and whether they are ordered.

    A polars Categorical has none of its own.
    """
    if series.dtype == nw.Enum:
        return tuple(series.dtype.categories), True
    if not series.implementation.is_pyarrow():
        return None, False
    native = series.to_native()
    orders = [
        tuple(chunk.dictionary.drop_null().to_pylist()) for chunk in native.chunks
    ]
    if native.type.ordered:
        return merge_orders(orders, name), True
    return tuple(dict.fromkeys(label for order in orders for label in order)), False


def _arrow_type(name: str) -> Any:
    """Return the Arrow type that prints as `name`, or None if that is not known."""
    pyarrow = require("pyarrow", extra="frames")
    if digits := Column("number", name).digits:
        precision, scale = digits
        type_name, _, _ = name.lower().partition("(")
        decimal_type = getattr(pyarrow, type_name, pyarrow.decimal128)
        return decimal_type(precision, scale)
    if zoned := re.fullmatch(r"timestamp\[(\w+), tz=(.*)\]", name):
        unit, zone = zoned.groups()
        return pyarrow.timestamp(unit, zone)
    with suppress(ValueError):
        return pyarrow.type_for_alias(name)
    return None


def _in_units(values: NDArray, *units: str) -> NDArray:
    """Convert NumPy times to the first of `units`, unless they are in one of those
    already, or are dates."""
    kind = values.dtype.kind
    if kind not in "mM" or values.dtype == "M8[D]":
        return values
    unit, _ = np.datetime_data(values.dtype)
    return values if unit in units else values.astype(f"{kind}8[{units[0]}]")
