"""Checks of the arguments that the estimators share."""

import math
from decimal import Decimal
from hashlib import blake2b
from numbers import Integral
from typing import Any

import numpy as np
from narwhals.dependencies import is_polars_series

from .._runtime.arrays import Floats, Words
from .frames.in_narwhals import is_arrow, read_series
from .frames.in_numpy import from_numpy
from .frames.times import TIME_TYPES, nanoseconds


def is_dask(X: object) -> bool:
    """Whether X is a Dask array, frame or series, told without importing Dask.

    An xarray object speaks Dask's protocol too, but has no partitions of its own.
    """
    return hasattr(type(X), "__dask_graph__") and hasattr(type(X), "npartitions")


def as_vector(values: Any) -> Any:
    """Convert a polars series or an Arrow array to NumPy, with None for its nulls.

    Anything else is returned as it is. NumPy's own cast fails for some dtypes, and
    turns the nulls of an Arrow dictionary into values.
    """
    if not (is_polars_series(values) or is_arrow(values, "Array", "ChunkedArray")):
        return values
    given = read_series(values, None)
    if not given.missing.any():
        return given.values
    return np.where(given.missing, None, given.values.astype(object))  # type: ignore[call-overload]


def check_sample_weight(
    sample_weight: Any, n_rows: int, *, may_be_zero: bool = False
) -> Floats | None:
    """One finite weight ≥ 0 for each row, or None. They may all be 0 if
    `may_be_zero`."""
    if sample_weight is None:
        return None
    try:
        weights = np.asarray(as_vector(sample_weight), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers: {error}") from error
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. "
            "Give one weight for each row."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        total = weights.sum()
    if not np.isfinite(total):
        raise ValueError(
            "sample_weight contains NaN or infinity, or its sum overflows. "
            "Give such rows the weight 0, or scale the weights down."
        )
    if weights.min(initial=0) < 0:
        raise ValueError(
            "Negative values in sample_weight are not allowed. Use weights >= 0."
        )
    if total == 0 and not may_be_zero:
        raise ValueError(
            "sample_weight is zero for all rows. Give at least one a positive weight."
        )
    return weights


def hash_groups(groups: Any, n_rows: int) -> Words | None:
    """A 64-bit hash of each row's group, the same in every batch and process."""
    if groups is None:
        return None
    values = np.asarray(as_vector(groups))
    if values.shape != (n_rows,):
        raise ValueError(
            f"groups has shape {values.shape}, but X has {n_rows} rows. Give one group "
            "for each row."
        )
    if from_numpy(values).missing.any():
        raise ValueError("groups has missing values. Give every row a group.")
    if values.dtype.kind in "iub":
        return values.astype(np.int64).view(np.uint64)
    # A list of NumPy times would turn those in nanoseconds into integers.
    labels = list(values) if values.dtype.kind in "mM" else values.tolist()
    words = {label: _group_word(label) for label in set(labels)}
    return np.array([words[label] for label in labels], np.uint64)


def _group_word(label: Any) -> int:
    """64 bits that depend on a group's value, and not on the type that holds it.

    So 1, 1.0 and True are one group, and so is a time in any unit or time zone.
    """
    if isinstance(label, TIME_TYPES):
        label = "time", nanoseconds(label)
    elif isinstance(label, int | float | np.integer | np.floating | Decimal):
        is_whole = not math.isinf(label) and label == int(label)
        label = int(label) if is_whole else float(label)
        if is_whole and -(2**63) <= label < 2**64:
            return label % 2**64
    digest = blake2b(str(label).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def is_word(value: object, word: str) -> bool:
    """Whether a parameter, which may be an array, is this string."""
    return isinstance(value, str) and value == word


def check_n_jobs(n_jobs: Any) -> int | None:
    """`n_jobs` as joblib takes it, or an error that says what is wrong with it."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None or an integer other than 0; got {n_jobs!r}."
        )
    return None if n_jobs is None else int(n_jobs)


def check_computed(X: Any, method: str) -> None:
    """Raise if X is a Dask table, for a method that takes rows in memory."""
    if is_dask(X):
        raise TypeError(
            f"{method} takes rows in memory. Call compute() on X, or pass the method "
            "to map_partitions or map_blocks."
        )
