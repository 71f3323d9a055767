"""What Dask's metadata leaves out about a frame: its partitions and its column
types."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime.extras import require
from ..frames.column import Column, merge_orders, objects_of
from ..frames.in_numpy import from_numpy
from ..frames.schema import Schema, read


def partitions(X: Any) -> list[Any]:
    """Return the partitions that X declares, delayed.

    Dask's full optimisation would join small parquet files, and differently in each
    graph. This much still reads only the columns that X selects.
    """
    return X.simplify().to_delayed(optimize_graph=False)


def empty_like(X: Any) -> Any:
    """Return a frame with the dtypes of X and no rows. A column whose categories Dask
    does not know gets an empty list of them."""
    utils = require("dask.dataframe.utils", extra="dask")
    header = utils.make_meta(X).copy()
    for j, (_, series) in enumerate(header.items()):
        if series.dtype.name == "category" and not utils.has_known_categories(series):
            header.isetitem(j, series.cat.set_categories([]))
    return header


def untyped_columns(header: Any) -> list[int]:
    """List the columns whose type must be read from the rows: those of objects, and
    ordered ones whose categories Dask does not know."""
    return [
        j
        for j, dtype in enumerate(header.dtypes)
        if dtype == np.dtype(object)
        or (getattr(dtype, "ordered", False) and not len(dtype.categories))
    ]


def example_values(chunk: Any, columns: list[int]) -> list[tuple[Any, ...]]:
    """Describe some columns of a partition, each by a few values.

    They are its categories, or else one value of each type and time zone.
    """
    by_column = []
    for _, series in chunk.iloc[:, columns].items():
        if series.dtype.name == "category":
            by_column.append(tuple(series.cat.categories.tolist()))
        else:
            examples = {
                (type(value), str(getattr(value, "tzinfo", None))): value
                for value in series.dropna().tolist()
            }
            by_column.append(tuple(examples.values()))
    return by_column


def column_types(header: Any, by_chunk: list[list[tuple[Any, ...]]]) -> list[Column]:
    """Return each column's type, given every partition's `example_values`."""
    columns = [given.column for given in read(header)]
    for j, *seen in zip(untyped_columns(header), *by_chunk, strict=True):
        if columns[j].ordered:
            order = merge_orders(seen, header.columns[j])
            columns[j] = replace(columns[j], categories=order)
            continue
        examples = [value for values in seen for value in values]
        if examples:
            columns[j] = from_numpy(objects_of(examples)).column
        else:
            columns[j] = Column("label", "object")
    return columns


def _with_levels(frame: Any, schema: Schema) -> Any:
    """Add to each categorical column of a frame the fitted labels that it lacks."""
    frame = frame.copy()
    for j, (_, series) in enumerate(frame.items()):
        if series.dtype.name == "category":
            known = set(series.cat.categories)
            lacking = [
                label for label in schema.columns[j].levels if label not in known
            ]
            frame.isetitem(j, series.cat.add_categories(lacking))
    return frame


def imputed_meta(X: Any, schema: Schema) -> Any:
    """Return Dask's metadata for X with its gaps filled, without reading a row.

    Known categories gain the fitted labels, and unknown ones stay unknown. A column of
    floats that was fitted as text can hold nothing but gaps, and takes the fitted
    dtype.
    """
    utils = require("dask.dataframe.utils", extra="dask")
    header = empty_like(X)
    meta = _with_levels(header, schema)
    pairs = zip(schema.columns, header.dtypes, strict=True)
    for j, (column, dtype) in enumerate(pairs):
        if dtype.name == "category" and not len(dtype.categories):
            meta.isetitem(j, utils.clear_known_categories(header.iloc[:, j]))
        elif dtype.kind == "f" and any(isinstance(v, str) for v in column.levels):
            empty = Schema((column,)).decode(np.empty((0, 1)), "pandas")[0]
            meta.isetitem(j, empty.set_axis(meta.index))
    return meta


def impute(method: Any, schema: Schema, dtypes: Any, chunk: Any) -> Any:
    """Apply the impute `method` to a partition, and give it the declared `dtypes`.

    A partition may have other dtypes if it is empty, or lacks all the values of a
    column, or holds bools from parquet as objects.
    """
    filled = _with_levels(chunk, schema)
    filled = method(filled) if len(filled) else filled
    for j, (declared, actual) in enumerate(zip(dtypes, filled.dtypes, strict=True)):
        bools_as_objects = actual == np.dtype(object) and declared == np.dtype(bool)
        needs_cast = declared == np.dtype(object) or bools_as_objects
        if needs_cast or (not len(filled) and declared.name != "category"):
            filled.isetitem(j, filled.iloc[:, j].astype(declared))
    return filled
