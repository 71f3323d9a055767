"""Arguments that describe columns, by position or by name."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._runtime.arrays import Bools, Ints
from .domain import Domain
from .frames.schema import Schema
from .frames.times import is_time
from .names import are_default

#: The most columns of a table. It is far above the width at which rows can tell much
#: about a density.
MAX_COLUMNS = 1000


def check_width(n_columns: int) -> None:
    """Raise if a table has more than `MAX_COLUMNS` columns."""
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"X has {n_columns} columns, and the limit is {MAX_COLUMNS}. "
            "Reduce them first, for example with PCA."
        )


def column_positions(argument: str, columns: Any, n_columns: int, names: Any) -> Ints:
    """Resolve one or several column names or positions to positions from 0.

    `argument` is the parameter's name, for errors. If the names are integers, entries
    that would pick other columns as names than as positions are refused.
    """
    known = [] if names is None or are_default(names) else list(names)
    places = {name: j for j, name in reversed(list(enumerate(known)))}
    is_name = isinstance(columns, tuple) and _named(columns, places) is not None
    if is_name or isinstance(columns, str) or not np.iterable(columns):
        columns = [columns]
    columns = list(columns)
    named = [_named(column, places) for column in columns]
    counted = [_counted(column, n_columns) for column in columns]
    for column, by_name, by_position in zip(columns, named, counted, strict=True):
        if by_name is None and by_position is None:
            raise _no_such_column(argument, column, n_columns, known)
    if None not in named and (None in counted or named == counted):
        positions = named
    elif None in named and None not in counted:
        positions = counted
    elif all(a == b or None in (a, b) for a, b in zip(named, counted, strict=True)):
        positions = [b if a is None else a for a, b in zip(named, counted, strict=True)]
    else:
        raise ValueError(
            f"{argument} has {columns}, which could be names or positions, since the "
            f"columns are named {known}. Fit on names that are strings, as after "
            "X.columns = X.columns.astype(str), and use those."
        )
    if len(set(positions)) < len(positions):
        raise ValueError(
            f"{argument} lists a column twice. Give each name or position once."
        )
    return np.array(positions, dtype=np.int64)


def _named(column: Any, places: Mapping[Any, int]) -> int | None:
    """Return the position of the column that has this name, or None."""
    if isinstance(column, bool | np.bool_):
        return None
    try:
        return places.get(column)
    except TypeError:  # it has no hash, and so is no name
        return None


def _counted(column: Any, n_columns: int) -> int | None:
    """Return an entry as a position from 0, or None if it is no valid position."""
    if not isinstance(column, Integral) or isinstance(column, bool):
        return None
    return int(column) % n_columns if -n_columns <= int(column) < n_columns else None


def _no_such_column(
    argument: str, column: Any, n_columns: int, known: list[Any]
) -> ValueError:
    """The error for an entry that is neither one of the names `known` nor a
    position."""
    if not isinstance(column, str):
        return ValueError(
            f"{argument} has the entry {column!r}. Give column names, or positions "
            f"from 0 to {n_columns - 1}."
        )
    cure = (
        f"The columns are {known}."
        if known
        else "X has no column names: use positions, or a data frame."
    )
    return ValueError(f"{argument} names the column {column!r}. {cure}")


def check_domain(periodic: Any, bounds: Any, schema: Schema, names: Any) -> Domain:
    """Validate `periodic` and `bounds`, and return their `Domain`.

    Both are ignored for columns of labels. A bound is widened to include itself as
    rounded to the column's dtype: in float32, 0.1 lies just above 0.1.
    """
    n_columns = len(schema.columns)
    numeric = schema.n_levels == 0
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
    for j in np.flatnonzero(~circles):
        exact = np.array([low[j], high[j]])
        rounded_low, rounded_high = schema.columns[j].at_own_precision(exact)
        low[j] = min(low[j], rounded_low)
        high[j] = max(high[j], rounded_high)
    return Domain(low, high, circles)


def _pairs(bounds: Any, n_columns: int, names: Any) -> list[Any]:
    """Expand `bounds` to a list with a (low, high) pair or None for each column."""
    if isinstance(bounds, Mapping):
        positions = column_positions("bounds", list(bounds), n_columns, names)
        given = dict(zip(positions, bounds.values(), strict=True))
        return [given.get(j) for j in range(n_columns)]
    if bounds is None or is_pair(bounds):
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


def is_pair(value: Any) -> bool:
    """Whether `value` has two entries, each a number, a time or None."""
    ends = list(value) if np.iterable(value) else []
    return len(ends) == 2 and all(
        end is None or isinstance(end, Real | Decimal) or is_time(end) for end in ends
    )


def _ends(pair: Any, schema: Schema, j: int) -> tuple[float, float]:
    """Convert the bounds of column j to floats, with infinity for an open end."""
    if pair is None:
        return -np.inf, np.inf
    if is_pair(pair):
        low, high = pair
        low = -np.inf if low is None else _encode_end(low, schema, j)
        high = np.inf if high is None else _encode_end(high, schema, j)
        if low < high:
            return low, high
    raise ValueError(
        f"bounds must hold pairs (low, high) with low < high; got {pair!r}."
    )


def _encode_end(end: Any, schema: Schema, j: int) -> float:
    """Convert one bound of column j, which is a number or a time, to a float."""
    if isinstance(end, Real) and not isinstance(end, np.timedelta64):
        return float(end)
    return schema.encode_value(j, end)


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
    positions = column_positions(argument, columns, n_columns, names)
    return np.isin(np.arange(n_columns), positions)
