"""Dask arrays and frames as input. The rows stay on the workers."""

import copy
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from .._runtime.arrays import Bools, Floats
from .._runtime.extras import require
from .checks import is_dask
from .frames.column import Column
from .frames.schema import Schema, read
from .in_memory import InMemory, Survey
from .table import Sample, Sums, Table

dask = require("dask", extra="dask")
dask_array = require("dask.array", extra="dask")

#: The name of a temporary column that carries weights or groups beside their rows. The
#: prefix keeps it apart from the user's columns.
_CARRIED_NAME = "__sklearn_kordens_{}"


class OnCluster:
    """Chunks of rows with their weights and groups.

    Every task is a pure function of its chunk and that chunk's number, and results are
    combined along a fixed tree. So a task that runs again changes nothing.
    """

    def __init__(self, X: Any, sample_weight: Any, groups: Any) -> None:
        self.header = _header(X)
        self._parts = _aligned(X, sample_weight=sample_weight, groups=groups)

    @property
    def columns(self) -> list[Column]:
        """The type of each column, from Dask's metadata alone."""
        return [found.column for found in read(self.header)]

    def survey(self, is_label: Bools) -> Survey | None:
        """Count labels and missing values in one pass; None if no column has labels."""
        if not is_label.any():
            return None
        return self.reduce(lambda rows, _: rows.survey(is_label), operator.add)

    def source(self, schema: Schema, allow_nan: bool, batch: int) -> "DaskSource":
        """Return a source that encodes each chunk with `schema` on its worker."""
        return DaskSource(
            self, lambda rows, chunk: rows.source(schema, allow_nan, batch, chunk)
        )

    def reduce(self, function: Callable[[InMemory, int], Any], combine: Any) -> Any:
        """Compute ``function(chunk, number)`` for each chunk.

        The results are merged in pairs by `combine`, until one is left.
        """
        shared = dask.delayed(_Opaque(function), traverse=False)
        tasks = [
            dask.delayed(_on_chunk)(shared, part, i)
            for i, part in enumerate(self._parts)
        ]
        while len(tasks) > 1:
            pairs = zip(tasks[::2], tasks[1::2], strict=False)
            odd = tasks[-1:] if len(tasks) % 2 else []
            tasks = [dask.delayed(combine)(*pair) for pair in pairs] + odd
        return tasks[0].compute()


class DaskSource:
    """A `Source` of rows that samples and sums over the chunks of a cluster."""

    def __init__(
        self, chunks: OnCluster, to_table: Callable[[InMemory, int], Table]
    ) -> None:
        self._chunks, self._to_table = chunks, to_table

    def sample(self, size: int) -> Sample:
        """Sample up to `size` rows by merging the samples of all chunks."""
        draw = partial(Table.mergeable_sample, size=size)
        sample = self._reduce(draw, partial(Sample.merged, size=size))
        if not sample.n_all_rows:
            raise ValueError(
                "X has no rows, or sample_weight is zero for all of them. Give at "
                "least one row with weight."
            )
        return sample

    mergeable_sample = orderless_sample = sample

    def add_up(self, function: Callable[[Table], Sums]) -> Sums:
        """Sum the results of `function` over all chunks."""
        return self._reduce(function, operator.add)

    def _reduce(self, function: Callable[[Table], Any], combine: Any) -> Any:
        """Apply `function` to each chunk's `Table`, and `combine` the results."""
        to_table = self._to_table
        return self._chunks.reduce(lambda *chunk: function(to_table(*chunk)), combine)


class _Opaque:
    """Holds an object that Dask must send as it is, not look into or call."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _on_chunk(function: _Opaque, part: tuple[Any, ...], number: int) -> Any:
    """Call `function` on a chunk's (rows, weights, groups) and on its number."""
    return function.value(InMemory(part[0], part[1], part[2], is_chunk=True), number)


def _header(X: Any) -> Any:
    """Return a small table in memory that has the columns and dtypes of X."""
    if X.ndim != 2:
        raise ValueError(
            f"X must be 2-D, but has {X.ndim} axes. For one column, use X[:, None]."
        )
    if hasattr(X, "columns"):
        utils = require("dask.dataframe.utils", extra="dask")
        header = utils.make_meta(X).copy()
        for name, series in header.items():
            if series.dtype.name == "category" and not utils.has_known_categories(
                series
            ):
                header[name] = series.cat.set_categories([])
            elif series.dtype == object:  # with no rows to tell, objects are labels
                header[name] = series.astype("string")
        return header
    if np.isnan(X.shape[1]):
        raise ValueError(
            "X has an unknown number of columns. Call compute_chunk_sizes() first."
        )
    return np.zeros((1, X.shape[1]), X.dtype)


def _aligned(X: Any, **beside: Any) -> list[Any]:
    """For each chunk, a delayed tuple of its rows and of its part of each argument.

    A Dask series travels as a column of the frame. In graphs of their own, the two
    could leave a shuffle, a merge or a sort with their rows in different orders.
    """
    if not hasattr(X, "columns"):
        X = X if X.numblocks[1] == 1 else X.rechunk({1: -1})
        chunks, carried = list(X.to_delayed().ravel()), {}
    else:
        carried = {
            _CARRIED_NAME.format(name): values
            for name, values in beside.items()
            if is_dask(values)
            and hasattr(values, "to_frame")
            and _same_frame(X, values)
        }
        chunks = (X.assign(**carried) if carried else X).to_delayed()
    others = [
        _in_chunks(name, values, X, len(chunks))
        if _CARRIED_NAME.format(name) not in carried
        else [None] * len(chunks)
        for name, values in beside.items()
    ]
    names = [_CARRIED_NAME.format(name) for name in beside]
    return [
        dask.delayed(_unpack)(names, *parts)
        for parts in zip(chunks, *others, strict=True)
    ]


def _same_frame(X: Any, series: Any) -> bool:
    """Whether X and `series` come row for row from one frame, and need no aligning."""
    aligned = require("dask.dataframe.dask_expr._expr", extra="dask").are_co_aligned
    return aligned(X.expr, series.expr)


def _unpack(names: list[str], chunk: Any, *others: Any) -> tuple[Any, ...]:
    """Return a chunk's rows without the carried columns, then each argument's values.

    An argument comes from its column in `names` if the chunk has that, and else from
    `others`.
    """
    carried = [name for name in names if name in getattr(chunk, "columns", ())]
    parts = [
        chunk[n] if n in carried else other
        for n, other in zip(names, others, strict=True)
    ]
    return chunk.drop(columns=carried) if carried else chunk, *parts


def _in_chunks(name: str, values: Any, X: Any, n_chunks: int) -> list[Any]:
    """Cut `values`, one for each row, into chunks that match those of X by position.

    None or a scalar is repeated for each chunk.
    """
    if values is None or np.isscalar(values):
        return [values] * n_chunks
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array()
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must be 1-D. Give one value for each row.")
    if hasattr(X, "columns"):
        lengths = tuple(X.map_partitions(len).compute())
    else:
        lengths = (
            X.copy().compute_chunk_sizes() if np.isnan(X.shape[0]) else X
        ).chunks[0]
    if not is_dask(values):
        values = dask_array.from_array(np.asarray(values), -1)
    elif np.isnan(values.shape[0]):
        values = values.copy().compute_chunk_sizes()
    if len(values) != sum(lengths):
        raise ValueError(
            f"{name} has {len(values)} entries, but X has {sum(lengths)} rows. Give "
            "one for each row."
        )
    return list(values.rechunk((lengths,)).to_delayed())


def gather(X: Any, sample_weight: Any) -> tuple[Any, Any]:
    """Compute the rows and their weights, and return both in memory."""
    _header(X)
    chunks, weights = zip(
        *dask.compute(*_aligned(X, sample_weight=sample_weight)), strict=True
    )
    join = (
        require("pandas", extra="dask").concat
        if hasattr(X, "columns")
        else np.concatenate
    )
    return join(chunks), _joined(weights)


def query_lazily(estimator: Any, method: str, X: Any) -> Any:
    """Apply the estimator's `method` to each chunk of X, lazily.

    The result is a Dask array of one float for each row, or for `impute` a table like
    X.
    """
    shared = _frozen(estimator, method, X)
    if not hasattr(X, "columns"):
        rows = X if X.numblocks[1] == 1 else X.rechunk({1: -1})
        if method == "impute":
            return rows.map_blocks(_impute, shared, meta=np.empty((0, 0), X.dtype))
        return rows.map_blocks(_query, shared, drop_axis=1, meta=np.empty(0))
    if method == "impute":
        frames = require("dask.dataframe", extra="dask")
        parts = [dask.delayed(_impute)(chunk, shared) for chunk in X.to_delayed()]
        return frames.from_delayed(
            parts,
            X.head(0),
            X.divisions if X.known_divisions else None,
            verify_meta=False,
        )
    parts = [dask.delayed(_query)(chunk, shared) for chunk in X.to_delayed()]
    return dask_array.concatenate(
        [dask_array.from_delayed(p, (np.nan,), float) for p in parts]
    )


def query_with_weights(
    estimator: Any, method: str, X: Any, sample_weight: Any
) -> tuple[Floats, Any]:
    """Compute `method` at every row, and return its values and the rows' weights."""
    shared = _frozen(estimator, method, X)
    parts = _aligned(X, sample_weight=sample_weight)
    pairs = dask.compute(
        *((dask.delayed(_query)(part[0], shared), part[1]) for part in parts)
    )
    values, weights = zip(*pairs, strict=True)
    return np.concatenate(values), _joined(weights)


def _joined(weights: tuple[Any, ...]) -> Any:
    """Concatenate the chunks' weights, or return the scalar or None that they share."""
    return weights[0] if np.ndim(weights[0]) == 0 else np.concatenate(weights)


def _frozen(estimator: Any, method: str, X: Any) -> Any:
    """Check the columns of X, and return `method` of a copy of the estimator, delayed.

    The copy keeps a later fit from changing results that are yet to be computed.
    """
    validate_data(estimator, _header(X), reset=False, skip_check_array=True)
    frozen = copy.copy(estimator)
    if not hasattr(X, "columns"):  # any warning about names has just been given
        vars(frozen).pop("feature_names_in_", None)
    return dask.delayed(_Opaque(getattr(frozen, method)), traverse=False)


def _query(chunk: Any, method: _Opaque) -> Floats:
    """Compute one float for each row of a chunk, which may be empty."""
    return method.value(chunk) if len(chunk) else np.empty(0)


def _impute(chunk: Any, method: _Opaque) -> Any:
    """Apply the `impute` method to a chunk, which may be empty."""
    return method.value(chunk) if len(chunk) else chunk
