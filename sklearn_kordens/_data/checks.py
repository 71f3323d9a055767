"""Checks of the arguments that the estimators share."""

from hashlib import blake2b
from numbers import Integral
from typing import Any

import numpy as np

from .._runtime.arrays import Floats, Words
from .frames.column import from_numpy


def is_dask(X: object) -> bool:
    return hasattr(type(X), "__dask_graph__")


def check_sample_weight(
    sample_weight: Any, n_rows: int, *, may_be_zero: bool = False
) -> Floats | None:
    if sample_weight is None:
        return None
    try:
        weights = np.asarray(sample_weight, dtype=np.float64)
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
    """A word for each row's group, which is the same in every batch and process."""
    if groups is None:
        return None
    values = np.asarray(groups)
    if values.shape != (n_rows,):
        raise ValueError(
            f"groups has shape {values.shape}, but X has {n_rows} rows. Give one group "
            "for each row."
        )
    found = from_numpy(values)
    if found.missing.any():
        raise ValueError("groups has missing values. Give every row a group.")
    if values.dtype.kind in "iub" or (
        values.dtype.kind == "f" and (values % 1 == 0).all()
    ):
        return values.astype(np.int64).view(np.uint64)
    labels = values.tolist()
    digests = {g: blake2b(str(g).encode(), digest_size=8).digest() for g in set(labels)}
    return np.frombuffer(b"".join(map(digests.__getitem__, labels)), np.uint64)


def is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value == word


def check_n_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None or an integer other than 0; got {n_jobs!r}."
        )
    return None if n_jobs is None else int(n_jobs)
