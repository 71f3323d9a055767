"""Read, build and change pandas frames, with the interface of `in_numpy`.

It holds what narwhals does not tell: the categories, periods and zones of pandas.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._runtime.extras import require
from .column import Column, Replacement, Values, objects_of
from .in_narwhals import read_series, to_arrow
from .in_numpy import from_numpy
from .times import tzinfo_of, usable_zone

#: The name of pandas' StringDtype with Arrow storage. An ArrowDtype of strings prints
#: the same, so that one is called "utf8[pyarrow]" here.
_PANDAS_STRINGS = "string[pyarrow]"


def read(X: Any) -> list[Values]:
    """Split a frame into columns."""
    return [_read(series, name) for name, series in X.items()]


def build(columns: Sequence[Column], arrays: Sequence[NDArray], names: Any) -> Any:
    """Make a frame from decoded columns, with their fitted dtypes and `names`."""
    series = map(_series, columns, arrays)
    frame = require("pandas", extra="frames").DataFrame(dict(enumerate(series)))
    return frame if names is None else frame.set_axis(list(names), axis=1)


def from_columns(given: Sequence[Values]) -> Any:
    """Make a frame, with no names, of another library's columns that have no gaps."""
    columns = [
        replace(values.column, dtype=str(values.values.dtype)) for values in given
    ]
    return build(columns, [values.values for values in given], None).infer_objects()


def replaced(X: Any, new: Mapping[int, Replacement]) -> Any:
    """Return a copy of the frame with new columns, by position."""
    X = X.copy()
    for j, (column, values, keeps_dtype) in new.items():
        series = _series(column, values).set_axis(X.index)
        X.isetitem(j, series.astype(X.dtypes.iloc[j]) if keeps_dtype else series)
    return X


def _read(series: Any, name: object) -> Values:
    """Read one series, whether its dtype is NumPy's, Arrow's or pandas' own."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return from_numpy(series.to_numpy())
    if hasattr(dtype, "pyarrow_dtype"):
        given = read_series(series.array.__arrow_array__(), name)
        return given.typed(dtype=str(dtype).replace(_PANDAS_STRINGS, "utf8[pyarrow]"))
    if dtype.name == "category":
        categories = tuple(dtype.categories.tolist())
        codes = series.cat.codes.to_numpy()
        column = Column(
            "label", "category", categories=categories, ordered=bool(dtype.ordered)
        )
        return Values(column, objects_of([*categories, None])[codes], codes < 0)
    if dtype.name.startswith("period"):
        given = from_numpy(series.dt.start_time.to_numpy()).typed(dtype=dtype.name)
        return given._replace(objects=series.to_numpy(object))
    if getattr(dtype, "tz", None) is not None:
        given = from_numpy(series.dt.tz_convert(None).to_numpy())
        package, _, _ = type(dtype.tz).__module__.partition(".")
        return given.typed(dtype=f"{dtype} of {package}", time_zone=dtype.tz)
    if hasattr(series, "sparse"):
        return from_numpy(series.sparse.to_dense().to_numpy()).typed(dtype=str(dtype))
    given = read_series(series, name)
    is_text = dtype.name == "string"
    return given.typed(dtype=f"string[{dtype.storage}]") if is_text else given


def _zone(name: str, dtype: str) -> Any:
    """Return the zone as an object of the package that the name `dtype` ends in.

    To pandas, one zone from two packages makes two dtypes. If the name tells none, or
    pytz, which pandas 3 does without, and that is missing, then the zone stays a string
    and pandas picks the package.
    """
    _, _, package = dtype.rpartition(" of ")
    zone = tzinfo_of(name)
    offset = zone.utcoffset(None) if name[0] in "+-" else None
    if package == "dateutil":
        tz = require("dateutil.tz", extra="frames")
        return tz.gettz(name) if offset is None else tz.tzoffset(None, offset)
    if package == "pytz" and find_spec("pytz"):
        tz = require("pytz", extra="frames")
        if offset is None:
            return tz.timezone(name)
        return tz.FixedOffset(int(offset.total_seconds()) // 60)
    return zone if package == "zoneinfo" else name


def _series(column: Column, values: NDArray) -> Any:
    """Make a series of decoded values, with the dtype and time zone of `column`."""
    pandas = require("pandas", extra="frames")
    if column.dtype.endswith("[pyarrow]") and column.dtype != _PANDAS_STRINGS:
        array = pandas.arrays.ArrowExtensionArray(to_arrow(column, values))
        return pandas.Series(array)
    if column.categories is not None:
        dtype = pandas.CategoricalDtype(column.all_categories, column.ordered)
        return pandas.Series(values, dtype=dtype)
    series = pandas.Series(values, dtype=object if values.dtype == object else None)
    if values.dtype.kind in "mM":
        if column.time_zone:
            series = series.dt.tz_localize("UTC")
            zone = _zone(usable_zone(column.time_zone), column.dtype)
            return series.dt.tz_convert(zone)
    elif not column.object_type or column.dtype.startswith("period"):
        with suppress(TypeError):  # a dtype that has no name stays the nearest one
            return series.astype(column.dtype)
    return series
