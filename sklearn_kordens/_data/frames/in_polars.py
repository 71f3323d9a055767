"""Read, build, copy and fill polars frames, with the interface of `in_numpy`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import Bools
from ..._runtime.extras import require
from .column import Column, Values, from_numpy


def read(X: Any) -> list[Values]:
    """Split a frame into columns."""
    return [_read(series) for series in X.get_columns()]


def build(columns: Sequence[Column], arrays: Sequence[NDArray], names: Any) -> Any:
    """Make a frame from decoded columns, with their fitted dtypes and `names`."""
    series = map(_series, columns, arrays)
    return require("polars", extra="frames").DataFrame(
        dict(zip(names, series, strict=True))
    )


def copy(X: Any) -> Any:
    """Return a copy of the frame."""
    return X.clone()


def fill(X: Any, j: int, gaps: Bools, column: Column, values: NDArray) -> Any:
    """Return a frame with decoded `values` in the rows `gaps` of column j.

    The column keeps its dtype, unless it is all missing and either untyped or of
    another meaning than the fitted `column`.
    """
    old, rows = X.to_series(j), np.flatnonzero(gaps)
    own = _read(old).column
    if gaps.all() and (own.meaning != column.meaning or own.dtype == "Null"):
        return X.with_columns(_series(column, values).alias(old.name))
    if own.meaning == "number":
        floats = (
            column.encode(from_numpy(values), j)
            if values.dtype.kind in "mM"
            else values
        )
        values = own.decode(floats.astype(float))
    new = _series(own, values).cast(old.dtype)
    index = np.arange(len(old))
    index[rows] = len(old) + np.arange(len(rows))
    return X.with_columns(old.clone().append(new).gather(index))


def _read(series: Any) -> Values:
    """Read one series into NumPy values and a `Column`."""
    dtype, missing = series.dtype, series.is_null().to_numpy()
    name = dtype.base_type().__name__
    if name in ("Datetime", "Date", "Duration"):
        found = from_numpy(series.to_numpy(), name)
        zone = getattr(dtype, "time_zone", None)
        return found._replace(column=replace(found.column, time_zone=zone))
    if dtype.is_integer() or dtype.is_float():
        values = series.fill_null(0).to_numpy()
        return Values(Column("number", name), values, missing | (values != values))
    found = from_numpy(np.fromiter(series.to_list(), object, len(series)), name)
    if name == "Enum":
        categories = tuple(dtype.categories.to_list())
        return found._replace(column=Column("label", name, categories=categories))
    return found


def _series(column: Column, values: NDArray) -> Any:
    """Make a series of decoded values, with the dtype and time zone of `column`."""
    polars = require("polars", extra="frames")
    series = polars.Series(values.tolist() if values.dtype == object else values)
    if column.time_zone:
        return series.dt.replace_time_zone("UTC").dt.convert_time_zone(column.time_zone)
    if column.categories is not None:
        return series.cast(
            polars.Enum(list(dict.fromkeys(column.categories + column.levels)))
        )
    plain = column.dtype not in ("Datetime", "Duration", "Decimal", "Object")
    return (
        series.cast(getattr(polars, column.dtype))
        if plain and hasattr(polars, column.dtype)
        else series
    )
