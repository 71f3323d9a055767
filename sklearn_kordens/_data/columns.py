"""Arguments that describe columns, by position or by name."""

import datetime
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._runtime.arrays import Bools, Ints
from .domain import Domain
from .frames.schema import Schema

#: The most columns of a table. It is far above the width at which rows can tell much
#: about a density.
MAX_COLUMNS = 1000
#: The types that a lower or upper bound may have: numbers and times.
_BOUND_TYPES = (Real, datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def check_width(n_columns: int) -> None:
    """Raise if a table has more than `MAX_COLUMNS` columns."""
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"X has {n_columns} columns, and the limit is {MAX_COLUMNS}. "
            "Reduce them first, for example with PCA."
        )


def column_positions(argument: str, columns: Any, n_columns: int, names: Any) -> Ints:
    """Resolve one or several column names or positions to positions from 0.

    `argument` is the parameter's name, for errors.
    """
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


def check_domain(periodic: Any, bounds: Any, schema: Schema, names: Any) -> Domain:
    """Validate `periodic` and `bounds`, and return their `Domain`.

    Both are ignored for columns of labels.
    """
    n_columns, numeric = len(schema.columns), schema.n_levels == 0
    pairs = _pairs(bounds, n_columns, names)
    ends = [
        _ends(pair if numeric[j] else None, schema, j) for j, pair in enumerate(pairs)
    ]
    low, high = np.array(ends).T.copy()
    circles = column_mask("periodic", periodic, n_columns, names) & numeric
    for j in np.flatnonzero(circles & np.isinf(high - low)):
        raise ValueError(
            f"Column {j if names is None else repr(names[j])} is periodic, so bounds "
            "must give its period as a finite (low, high), such as (0, 360)."
        )
    return Domain(low, high, circles)


def _pairs(bounds: Any, n_columns: int, names: Any) -> list[Any]:
    """Expand `bounds` to a list with a (low, high) pair or None for each column."""
    if isinstance(bounds, Mapping):
        positions = column_positions("bounds", list(bounds), n_columns, names)
        given = dict(zip(positions, bounds.values(), strict=True))
        return [given.get(j) for j in range(n_columns)]
    if bounds is None or _is_pair(bounds):
        return [bounds] * n_columns
    if (
        not np.iterable(bounds)
        or isinstance(bounds, str)
        or len(list(bounds)) != n_columns
    ):
        raise ValueError(
            "bounds must be (low, high), one such pair or None for each of the "
            f"{n_columns} columns, or a dict of pairs by column; got {bounds!r}."
        )
    return list(bounds)


def _is_pair(value: Any) -> bool:
    """Whether `value` has two entries, each a number, a time or None."""
    ends = list(value) if np.iterable(value) else []
    return len(ends) == 2 and all(
        end is None or isinstance(end, _BOUND_TYPES) for end in ends
    )


def _ends(pair: Any, schema: Schema, j: int) -> tuple[float, float]:
    """Convert the bounds of column j to floats, with infinity for an open end."""
    if pair is None:
        return -np.inf, np.inf
    if _is_pair(pair):
        low, high = pair
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        low, high = (
            float(end)
            if isinstance(end, Real) and not isinstance(end, np.timedelta64)
            else schema.encode_value(j, end)
            for end in (low, high)
        )
        if low < high:
            return low, high
    raise ValueError(
        f"bounds must hold pairs (low, high) with low < high; got {pair!r}."
    )


def column_mask(argument: str, columns: Any, n_columns: int, names: Any) -> Bools:
    """Resolve a bool, a bool for each column, or names and positions to a mask."""
    if isinstance(columns, bool | np.bool_):
        return np.full(n_columns, columns)
    flags = list(columns) if np.iterable(columns) else []
    if flags and all(isinstance(flag, bool | np.bool_) for flag in flags):
        if len(flags) != n_columns:
            raise ValueError(
                f"{argument} has {len(flags)} entries, but X has {n_columns} columns. "
                "Give one bool for each column."
            )
        return np.array(flags)
    if n_columns == 2 and flags == [1, 0]:
        raise ValueError(
            f"{argument}=[1, 0] could be flags or positions. Use True and False."
        )
    return np.isin(
        np.arange(n_columns), column_positions(argument, columns, n_columns, names)
    )
