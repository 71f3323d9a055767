"""Read, build, copy and fill pandas frames, with the interface of `in_numpy`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import Bools
from ..._runtime.extras import require
from .column import Column, Values, from_numpy


def read(X: Any) -> list[Values]:
    """Split a frame into columns."""
    return [_read(series) for _, series in X.items()]


def build(columns: Sequence[Column], arrays: Sequence[NDArray], names: Any) -> Any:
    """Make a frame from decoded columns, with their fitted dtypes and `names`."""
    series = map(_series, columns, arrays)
    frame = require("pandas", extra="frames").DataFrame(dict(enumerate(series)))
    return frame if names is None else frame.set_axis(list(names), axis=1)


def copy(X: Any) -> Any:
    """Return a copy of the frame."""
    return X.copy()


def fill(X: Any, j: int, gaps: Bools, column: Column, values: NDArray) -> Any:
    """Put decoded `values` in the rows `gaps` of column j, in place, and return X.

    The column keeps its dtype, unless it is all missing and of another meaning than the
    fitted `column`.
    """
    old, own = X.iloc[:, j], _read(X.iloc[:, j]).column
    if (
        own.meaning == "number"
        and column.meaning in ("datetime", "timedelta")
        and not gaps.all()
    ):
        values, column = column.encode(from_numpy(values), j), own
    if gaps.all() and own.meaning != column.meaning:  # its dtype says nothing then
        X.isetitem(j, _series(column, values).set_axis(X.index))
        return X
    if own.categories is not None:
        old = old.cat.add_categories(list(set(values.tolist()) - set(own.categories)))
    if own.meaning == "number":
        values = own.decode(values.astype(float))
    new = _series(replace(own, categories=None), values)
    series = old.copy()
    series.iloc[np.flatnonzero(gaps)] = new.astype(old.dtype).array
    X.isetitem(j, series)
    return X


def _read(series: Any) -> Values:
    """Read one series, whether its dtype is NumPy's or an extension dtype."""
    dtype, missing = series.dtype, series.isna().to_numpy()
    if dtype.name == "category":
        categories = tuple(dtype.categories.tolist())
        column = Column(
            "label", "category", categories=categories, ordered=bool(dtype.ordered)
        )
        return Values(column, series.to_numpy(object), missing)
    if isinstance(dtype, np.dtype):
        return from_numpy(series.to_numpy())
    if dtype.kind in "mM" and not str(dtype).startswith("date3"):
        zone = series.dt.tz if dtype.kind == "M" else None
        naive = series if zone is None else series.dt.tz_convert(None)
        kind = f"{dtype.kind}8[{series.dt.unit}]"
        found = from_numpy(
            naive.to_numpy(kind, na_value=np.array("NaT", kind)[()]), str(dtype)
        )
        return found._replace(
            column=replace(found.column, time_zone=zone and str(zone))
        )
    if dtype.kind in "iuf":
        values = series.to_numpy(
            np.dtype(getattr(dtype, "numpy_dtype", float)), na_value=0
        )
        return Values(
            Column("number", str(dtype)), values, missing | (values != values)
        )
    # pandas reads Arrow's own name for text as another dtype's.
    name = "utf8[pyarrow]" if dtype.name == "string[pyarrow]" else str(dtype)
    found = from_numpy(series.to_numpy(object), name)
    return (
        found._replace(column=replace(found.column, meaning="label"))
        if missing.all()
        else found
    )


def _series(column: Column, values: NDArray) -> Any:
    """Make a series of decoded values, with the dtype and time zone of `column`."""
    pandas = require("pandas", extra="frames")
    if column.categories is not None:
        extra = [
            level for level in column.levels if level not in set(column.categories)
        ]
        return pandas.Series(
            pandas.Categorical(values, [*column.categories, *extra], column.ordered)
        )
    series = pandas.Series(values, dtype=object if values.dtype == object else None)
    if column.time_zone:
        series = series.dt.tz_localize("UTC")
        with suppress(KeyError, ValueError):  # a zone that has no name stays UTC
            series = series.dt.tz_convert(column.time_zone)
    with suppress(TypeError):  # a dtype that has no name stays the nearest one
        series = series.astype(column.dtype)
    return series
