"""Dask arrays and frames as input. The rows stay on the workers."""

import copy
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array, validate_data

from .._cube.design import Totals
from .._model.table import Sample, Table
from .._runtime.arrays import Floats
from .._runtime.extras import require
from .checks import check_sample_weight, is_dask

dask = require("dask", extra="dask")
dask_array = require("dask.array", extra="dask")


class DaskSource:
    """Chunks of rows with their weights.

    Every task is a pure function of its chunk and that chunk's number, and results are
    combined along a fixed tree. So a task that runs again changes nothing.
    """

    def __init__(self, chunks: list[Any], weights: list[Any], batch: int) -> None:
        self._parts = [
            (chunk, weight, (batch, number))
            for number, (chunk, weight) in enumerate(zip(chunks, weights, strict=True))
        ]

    @property
    def n_given(self) -> int:
        return self._reduce(operator.attrgetter("n_given"), operator.add)

    def sample(self, size: int) -> Sample:
        sample = self._reduce(
            partial(Table.mergeable_sample, size=size),
            partial(Sample.merged, size=size),
        )
        if not sample.n_all_rows:
            raise ValueError(
                "X has no rows, or sample_weight is zero for all of them. Give at "
                "least one row with weight."
            )
        return sample

    def add_up(self, function: Callable[[Table], Totals]) -> Totals:
        return self._reduce(function, operator.add)

    def _reduce(self, function: Callable[[Table], Any], combine: Any) -> Any:
        shared = dask.delayed(_Opaque(function), traverse=False)
        tasks = [dask.delayed(_on_chunk)(shared, *part) for part in self._parts]
        while len(tasks) > 1:
            pairs = zip(tasks[::2], tasks[1::2], strict=False)
            odd = tasks[-1:] if len(tasks) % 2 else []
            tasks = [dask.delayed(combine)(*pair) for pair in pairs] + odd
        return tasks[0].compute()


class _Opaque:
    """Holds an object that Dask must send as it is, not look into or call."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _on_chunk(function: _Opaque, chunk: Any, weights: Any, key: tuple[int, int]) -> Any:
    X = _checked(chunk)
    return function.value(
        Table(X, check_sample_weight(weights, len(X), may_be_zero=True), key)
    )


def _checked(chunk: Any) -> Floats:
    return check_array(chunk, dtype=np.float64, ensure_min_samples=0, input_name="X")


def _as_rows(estimator: Any, X: Any, reset: bool) -> Any:
    """X as a Dask array whose chunks hold whole rows, once its columns are checked."""
    if X.ndim != 2:
        raise ValueError(
            f"X must be 2-D, but has {X.ndim} axes. For one column, use X[:, None]."
        )
    if hasattr(X, "columns"):
        header = require("pandas", extra="dask").DataFrame(columns=X.columns)
        X = X.astype(np.float64).to_dask_array()
    else:
        header = np.empty((1, X.shape[1]))
    validate_data(estimator, header, reset=reset, skip_check_array=True)
    return X if X.numblocks[1] == 1 else X.rechunk({1: -1})


def dask_source(estimator: Any, X: Any, sample_weight: Any, batch: int) -> DaskSource:
    rows = _as_rows(estimator, X, reset=batch == 0)
    chunks = list(rows.to_delayed().ravel())
    if sample_weight is None or np.isscalar(sample_weight):
        return DaskSource(chunks, [sample_weight] * len(chunks), batch)

    weights = sample_weight
    if hasattr(weights, "to_dask_array"):
        weights = weights.to_dask_array()
    elif not is_dask(weights):
        weights = dask_array.from_array(np.asarray(weights))
    if weights.ndim != 1:
        raise ValueError("sample_weight must be 1-D. Give one weight for each row.")
    if weights.chunks[0] != rows.chunks[0] or np.isnan(rows.shape[0]):
        rows, weights = (
            a.copy().compute_chunk_sizes() if np.isnan(a.shape[0]) else a
            for a in (rows, weights)
        )
        if len(weights) != len(rows):
            raise ValueError(
                f"sample_weight has {len(weights)} entries, but X has {len(rows)} "
                "rows. Give one weight for each row."
            )
        weights = weights.rechunk((rows.chunks[0],))
    return DaskSource(chunks, list(weights.to_delayed()), batch)


def query_lazily(estimator: Any, method: str, X: Any) -> Any:
    rows = _as_rows(estimator, X, reset=False)
    # A copy, so that a later fit does not change a result that is still to be computed.
    frozen = copy.copy(estimator)
    vars(frozen).pop("feature_names_in_", None)
    shared = dask.delayed(_Opaque(getattr(frozen, method)), traverse=False)
    return rows.map_blocks(_query, shared, drop_axis=1, meta=np.empty(0))


def _query(chunk: Any, method: _Opaque) -> Floats:
    return method.value(chunk) if len(chunk) else np.empty(0)
