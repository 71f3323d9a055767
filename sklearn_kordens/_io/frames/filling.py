"""A column with its gaps filled, in the type that its other values have."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import Bools, Floats
from .column import Column, Replacement, Values
from .in_numpy import from_numpy
from .times import to_seconds


def fill_column(given: Values, gaps: Bools, fitted: Column, x: Floats) -> Replacement:
    """Put x, which is in the codes of the `fitted` column, in the `gaps` of `given`.

    A number is rounded only as far as the type of `given` asks. A column of nothing but
    gaps takes the fitted type, unless its own dtype suits.
    """
    column = given.column
    values = given.as_given.copy()
    if gaps.all() and not _suits(column, fitted):
        return Replacement(fitted, fitted.restore(x), keeps_dtype=False)
    if fitted.meaning == "label":
        new = _labels_as(column, fitted.decode(x))
    elif fitted.holds_times:
        new = column.restore(to_seconds(fitted.decode(x)))
    elif column.dtype == "object[int]" and not _is_whole(fitted) and (x % 1).any():
        # The values are ints only by chance, as in [2, None] for a column of floats.
        column = Column("number", "object")
        new = x
        values[~gaps] = values[~gaps].astype(float)
    else:
        new = _numbers_like(column, x, values[~gaps])
    if new.dtype == object:
        values = values.astype(object)
    values[gaps] = new
    if column.categories is None:
        return Replacement(column, values, keeps_dtype=True)
    column = column.with_levels(set(new.tolist()))
    no_new_category = len(column.all_categories) == len(column.categories or ())
    return Replacement(column, values, keeps_dtype=no_new_category)


def _suits(column: Column, fitted: Column) -> bool:
    """Whether the dtype of a column with no values can hold those of `fitted`."""
    name = column.dtype.lower()
    is_untyped = name.startswith("null") or (name == "object" and fitted.object_type)
    return column.meaning == fitted.meaning and not is_untyped


def _is_whole(column: Column) -> bool:
    """Whether the column's type holds nothing but integers."""
    return column.object_type == "int" or column.number_dtype.kind in "iu"


def _labels_as(column: Column, labels: NDArray) -> NDArray:
    """Convert labels that are numbers or times to the type of `column`."""
    parsed = from_numpy(labels)
    # A float would lose the digits of a large integer.
    are_ints = _is_whole(parsed.column) and _is_whole(column)
    if column.meaning == "label" or column.meaning != parsed.column.meaning or are_ints:
        return labels
    return column.restore(column.encode(parsed, None))


def _numbers_like(column: Column, x: Floats, present: NDArray) -> NDArray:
    """Convert floats to the type of the `present` values: numbers, text or bools."""
    example = present[0] if len(present) else None
    if isinstance(example, str):
        return x.astype(str)
    if isinstance(example, bool | np.bool_):
        return x >= 0.5
    return replace(column, meaning="number").restore(x)
