"""Dask arrays and frames as input. The rows stay on the workers."""

import copy
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._runtime.arrays import Bools, Floats
from ..._runtime.extras import require
from ..checks import as_vector, is_dask
from ..frames.column import UNSEEN, Column
from ..frames.schema import Schema, read
from ..names import validate_table
from ..rows import Sample
from . import dask_frames
from .in_memory import InMemory, Survey
from .source import ArraySource, Sums

dask = require("dask", extra="dask")
dask_array = require("dask.array", extra="dask")

#: The name of a temporary column that carries weights or groups beside their rows. The
#: prefix keeps it apart from the user's columns.
_CARRIED_NAME = "__sklearn_kordens_{}"
#: A column's sum may differ between passes by this fraction of the sum of its absolute
#: values. That allows for float32 values that were added up in another order.
_SUM_TOLERANCE = 1e-6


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
        """The type of each column. It takes a pass if Dask's metadata cannot tell."""
        header = self.header
        is_frame = hasattr(header, "columns")
        untyped = dask_frames.untyped_columns(header) if is_frame else []
        if not untyped:
            return [given.column for given in read(header)]
        examples = [
            dask.delayed(dask_frames.example_values)(rows, untyped)
            for rows, _, _ in self._parts
        ]
        return dask_frames.column_types(header, list(dask.compute(*examples)))

    def survey(self, is_label: Bools) -> Survey | None:
        """Count labels and missing values in one pass; None if no column has labels."""
        if not is_label.any():
            return None
        return self.reduce(lambda rows, _: rows.survey(is_label), operator.add)

    def source(self, schema: Schema, allow_nan: bool, batch: int) -> "DaskSource":
        """Return a source that encodes each chunk with `schema` on its worker."""
        return DaskSource(
            self,
            lambda rows, chunk: rows.source(schema, allow_nan, batch, chunk),
            schema.n_levels > 0,
        )

    def reduce(self, function: Callable[[InMemory, int], Any], combine: Any) -> Any:
        """Compute ``function(chunk, number)`` for each chunk.

        The results are merged in pairs by `combine`, until one is left.
        """
        shared = _shared(function)
        tasks = [
            dask.delayed(_on_chunk)(shared, part, i)
            for i, part in enumerate(self._parts)
        ]
        while len(tasks) > 1:
            pairs = zip(tasks[::2], tasks[1::2], strict=False)
            odd = tasks[-1:] if len(tasks) % 2 else []
            tasks = [dask.delayed(combine)(one, other) for one, other in pairs] + odd
        return tasks[0].compute()


class DaskSource:
    """A `Source` of rows that samples and sums over the chunks of a cluster.

    Each pass computes the rows anew, and is checked against the first.
    """

    def __init__(
        self,
        chunks: OnCluster,
        to_source: Callable[[InMemory, int], ArraySource],
        is_label: Bools,
    ) -> None:
        self._chunks = chunks
        self._to_source = to_source
        self._is_label = is_label
        self._first_totals: Floats | None = None

    def sample(self, size: int, orderless: bool = False) -> Sample:
        """Sample up to `size` rows by merging the samples of all chunks. `orderless` is
        ignored, since sorting the rows would cost too much."""
        draw = partial(ArraySource.sample, size=size)
        sample = self._reduce(draw, partial(Sample.merged, size=size))
        if not sample.n_all_rows:
            raise ValueError(
                "X has no rows, or sample_weight is zero for all of them. Give at "
                "least one row with weight."
            )
        return sample

    def add_up(self, function: Callable[[ArraySource], Sums]) -> Sums:
        """Sum the results of `function` over all chunks."""
        return self._reduce(function, operator.add)

    def _reduce(self, function: Callable[[ArraySource], Any], combine: Any) -> Any:
        """Apply `function` to each chunk's `ArraySource`, and `combine` the results."""
        try:
            return self._checked_pass(function, combine)
        except _RowsChangedError:
            raise
        except (ArithmeticError, LookupError, ValueError):
            if self._first_totals is not None:  # changed rows may be the true cause
                self._checked_pass(len, operator.add)
            raise

    def _checked_pass(
        self, function: Callable[[ArraySource], Any], combine: Any
    ) -> Any:
        """Make the pass of `_reduce`, and raise if it meets other rows than the
        first."""
        to_source = self._to_source
        is_label = self._is_label

        def on_chunk(rows: InMemory, number: int) -> tuple[Floats, Any]:
            """Return a chunk's totals, and its result."""
            source = to_source(rows, number)
            return _totals(source, is_label), function(source)

        totals, result = self._chunks.reduce(on_chunk, partial(_merge, combine))
        if self._first_totals is None:
            self._first_totals = totals
        if _totals_differ(self._first_totals, totals):
            raise _RowsChangedError
        return result


class _RowsChangedError(ValueError):
    """Computing a Dask table twice gave different rows."""

    def __str__(self) -> str:
        return (
            "The rows of X changed between two passes over them, as they do after a "
            "random step with no seed, or if their files are being written. Call "
            "X = X.persist() first."
        )


def _totals(source: ArraySource, is_label: Bools) -> Floats:
    """Count, sum, and sum the absolute values of each column and of the weights.

    The result has shape (3, n_columns + 1), and does not depend on the order of the
    rows, which a shuffle does not keep. Raises for a label that the survey did not see.
    """
    totals = np.zeros((3, len(is_label) + 1))
    for block in source.blocks():
        rows = source.read(block)
        if (rows.X[:, is_label] == UNSEEN).any():
            raise _RowsChangedError
        values = np.column_stack([rows.X, rows.weights])
        present = ~np.isnan(values)
        with np.errstate(over="ignore", invalid="ignore"):
            totals += [
                part.sum(0, where=present) for part in (present, values, abs(values))
            ]
    return totals


def _totals_differ(first: Floats, later: Floats) -> bool:
    """Whether the `_totals` of two passes differ by more than rounding."""
    counts, sums, absolute_sums = first
    later_counts, later_sums, later_absolute_sums = later
    slack = _SUM_TOLERANCE * absolute_sums
    return bool(
        (later_counts != counts).any()
        or (abs(later_sums - sums) > slack).any()
        or (abs(later_absolute_sums - absolute_sums) > slack).any()
    )


def _merge(
    combine: Any, one: tuple[Any, Any], other: tuple[Any, Any]
) -> tuple[Any, Any]:
    """Merge two (totals, result) pairs: add the totals, and `combine` the results."""
    totals, result = one
    other_totals, other_result = other
    return totals + other_totals, combine(result, other_result)


class _Opaque:
    """Holds an object that Dask must send as it is, not look into or call."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _shared(function: Any) -> Any:
    """Make one task of a function, so that the tasks which call it share one copy."""
    return dask.delayed(_Opaque(function), traverse=False)


def _on_chunk(function: _Opaque, part: tuple[Any, ...], number: int) -> Any:
    """Call `function` on a chunk's (rows, weights, groups) and on its number."""
    rows, weights, groups = part
    return function.value(InMemory(rows, weights, groups, is_chunk=True), number)


def _header(X: Any) -> Any:
    """Return a small table in memory that has the columns and dtypes of X."""
    if X.ndim != 2:
        raise ValueError(
            f"X must be 2-D, but has {X.ndim} axes. For one column, use X[:, None]."
        )
    if hasattr(X, "columns"):
        return dask_frames.empty_like(X)
    if np.isnan(X.shape[1]):
        raise ValueError(
            "X has an unknown number of columns. Call compute_chunk_sizes() first."
        )
    return np.zeros((1, X.shape[1]), X.dtype)


def _aligned(X: Any, **arguments: Any) -> list[Any]:
    """For each chunk, a delayed tuple of its rows and of its part of each argument.

    A Dask series travels as a column of the frame. In graphs of their own, the two
    could leave a shuffle, a merge or a sort with their rows in different orders.
    """
    if not hasattr(X, "columns"):
        X = X if X.numblocks[1] == 1 else X.rechunk({1: -1})
        chunks = list(X.to_delayed().ravel())
        carried = {}
    else:
        carried = {
            _CARRIED_NAME.format(name): values
            for name, values in arguments.items()
            if is_dask(values)
            and hasattr(values, "to_frame")
            and _same_frame(X, values)
        }
        chunks = dask_frames.partitions(X.assign(**carried) if carried else X)
    names = [_CARRIED_NAME.format(name) for name in arguments]
    uncarried: list[list[Any]] = []
    for name, values in arguments.items():
        if _CARRIED_NAME.format(name) in carried:
            uncarried.append([None] * len(chunks))
        else:
            uncarried.append(_in_chunks(name, values, X, chunks))
    # `nout` is the tuple's length, with which Dask can unpack it before computing it.
    unpack = dask.delayed(_unpack, nout=1 + len(arguments))
    return [
        unpack(names, chunk, *parts)
        for chunk, *parts in zip(chunks, *uncarried, strict=True)
    ]


def _same_frame(X: Any, series: Any) -> bool:
    """Whether X and `series` come row for row from one frame, and need no aligning."""
    aligned = require("dask.dataframe.dask_expr._expr", extra="dask").are_co_aligned
    return aligned(X.expr, series.expr)


def _unpack(names: list[str], chunk: Any, *uncarried: Any) -> tuple[Any, ...]:
    """Return a chunk's rows without the carried columns, then each argument's values.

    An argument comes from its column in `names` if the chunk has that, and else from
    `uncarried`.
    """
    carried = [name for name in names if name in getattr(chunk, "columns", ())]
    parts = [
        chunk[n] if n in carried else values
        for n, values in zip(names, uncarried, strict=True)
    ]
    if any(np.ndim(part) and len(part) != len(chunk) for part in parts):
        raise _RowsChangedError
    rows = chunk.drop(columns=carried) if carried else chunk
    return rows, *parts


def _in_chunks(name: str, values: Any, X: Any, chunks: list[Any]) -> list[Any]:
    """Cut `values`, one for each row, into parts that match the `chunks` of X.

    None or a scalar is repeated for each chunk.
    """
    if values is None or np.isscalar(values):
        return [values] * len(chunks)
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array()
    values = values if is_dask(values) else np.asarray(as_vector(values))
    if values.ndim != 1:
        raise ValueError(f"{name} must be 1-D. Give one value for each row.")
    if hasattr(X, "columns"):
        lengths = dask.compute(*map(dask.delayed(len), chunks))
    else:
        sized = X.copy().compute_chunk_sizes() if np.isnan(X.shape[0]) else X
        lengths, _ = sized.chunks
    if not is_dask(values):
        values = dask_array.from_array(values, -1)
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
    parts = dask.compute(*_aligned(X, sample_weight=sample_weight))
    chunks, weights = zip(*parts, strict=True)
    if hasattr(X, "columns"):
        rows = require("pandas", extra="dask").concat(chunks)
    else:
        rows = np.concatenate(chunks)
    return rows, _joined(weights)


def query_lazily(estimator: Any, method: str, X: Any) -> Any:
    """Apply the estimator's `method` to each chunk of X, lazily.

    The result is a Dask array of one float for each row, or for `impute` a table like
    X.
    """
    frozen = _frozen(estimator, method, X)
    if method == "impute" and hasattr(X, "columns"):
        meta = dask_frames.imputed_meta(X, estimator._schema)
        impute = partial(dask_frames.impute, frozen, estimator._schema, meta.dtypes)
        return X.map_partitions(impute, meta=meta, enforce_metadata=False)
    shared = _shared(frozen)
    if not hasattr(X, "columns"):
        rows = X if X.numblocks[1] == 1 else X.rechunk({1: -1})
        if method == "impute":
            return rows.map_blocks(_impute, shared, meta=np.empty((0, 0), X.dtype))
        return rows.map_blocks(_query, shared, drop_axis=1, meta=np.empty(0))
    parts = [dask.delayed(_query)(chunk, shared) for chunk in dask_frames.partitions(X)]
    arrays = [dask_array.from_delayed(part, (np.nan,), float) for part in parts]
    return dask_array.concatenate(arrays)


def query_with_weights(
    estimator: Any, method: str, X: Any, sample_weight: Any
) -> tuple[Floats, Any]:
    """Compute `method` at every row, and return its values and the rows' weights."""
    shared = _shared(_frozen(estimator, method, X))
    parts = _aligned(X, sample_weight=sample_weight)
    pairs = [(dask.delayed(_query)(rows, shared), weights) for rows, weights in parts]
    values, weights = zip(*dask.compute(*pairs), strict=True)
    return np.concatenate(values), _joined(weights)


def _joined(weights: tuple[Any, ...]) -> Any:
    """Concatenate the chunks' weights, or return the scalar or None that they share."""
    return weights[0] if np.ndim(weights[0]) == 0 else np.concatenate(weights)


def _frozen(estimator: Any, method: str, X: Any) -> Any:
    """Check the columns of X, and return `method` of a copy of the estimator.

    The copy keeps a later fit from changing results that are yet to be computed.
    """
    validate_table(estimator, _header(X), reset=False, skip_check_array=True)
    frozen = copy.copy(estimator)
    if not hasattr(X, "columns"):  # any warning about names has just been given
        vars(frozen).pop("feature_names_in_", None)
    return getattr(frozen, method)


def _query(chunk: Any, method: _Opaque) -> Floats:
    """Compute one float for each row of a chunk, which may be empty."""
    return method.value(chunk) if len(chunk) else np.empty(0)


def _impute(chunk: Any, method: _Opaque) -> Any:
    """Apply the `impute` method to a chunk, which may be empty."""
    return method.value(chunk) if len(chunk) else chunk
