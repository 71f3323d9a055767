"""Checks of the arguments that come with the data."""

from numbers import Integral
from typing import Any

import numpy as np

from .._runtime.arrays import Floats, Ints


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


def column_positions(argument: str, columns: Any, n_columns: int, names: Any) -> Ints:
    """The positions of one column or several, given by position or by name."""
    if isinstance(columns, str | Integral) or not np.iterable(columns):
        columns = [columns]
    known = [] if names is None else list(names)
    positions = []
    for column in columns:
        if isinstance(column, str):
            if column not in known:
                cure = (
                    f"The columns are {known}."
                    if known
                    else "X has no column names: use positions, or a data frame."
                )
                raise ValueError(f"{argument} names the column {column!r}. {cure}")
            positions.append(known.index(column))
        elif (
            isinstance(column, Integral)
            and not isinstance(column, bool)
            and -n_columns <= int(column) < n_columns
        ):
            positions.append(int(column) % n_columns)
        else:
            raise ValueError(
                f"{argument} has the entry {column!r}. Give column names, or positions "
                f"from 0 to {n_columns - 1}."
            )
    if len(set(positions)) < len(positions):
        raise ValueError(
            f"{argument} lists a column twice. Give each name or position once."
        )
    return np.array(positions, dtype=np.int64)
