"""A column with its gaps filled, in the type that its other values have."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import Bools, Floats
from .column import Column, Replacement, Values
from .in_numpy import from_numpy
from .times import to_seconds


def fill_column(found: Values, gaps: Bools, fitted: Column, x: Floats) -> Replacement:
    """Put x, which is in the codes of the `fitted` column, in the `gaps` of `found`.

    A number is rounded only as far as the type of `found` asks. A column of nothing but
    gaps takes the fitted type, unless its own dtype suits.
    """
    own, values = found.column, found.as_given.copy()
    if gaps.all() and not _suits(own, fitted):
        return Replacement(fitted, fitted.restore(x), False)
    if fitted.meaning == "label":
        new = _labels_as(own, fitted.decode(x))
    elif fitted.holds_times:
        new = own.restore(to_seconds(fitted.decode(x)))
    elif own.dtype == "object[int]" and not _is_whole(fitted) and (x % 1).any():
        # Such ints are mere chance, as in the list [2, None] for a column of floats.
        own, new = Column("number", "object"), x
        values[~gaps] = values[~gaps].astype(float)
    else:
        new = _numbers_like(own, x, values[~gaps])
    if new.dtype == object:
        values = values.astype(object)
    values[gaps] = new
    if own.categories is None:
        return Replacement(own, values, True)
    own = own.with_levels(set(new.tolist()))
    return Replacement(
        own, values, len(own.all_categories) == len(own.categories or ())
    )


def _suits(own: Column, fitted: Column) -> bool:
    """Whether the dtype of a column with no values can hold those of `fitted`."""
    name = own.dtype.lower()
    is_untyped = name.startswith("null") or (name == "object" and fitted.object_type)
    return own.meaning == fitted.meaning and not is_untyped


def _is_whole(column: Column) -> bool:
    """Whether the column's type holds nothing but integers."""
    return column.object_type == "int" or column.number_dtype.kind in "iu"


def _labels_as(own: Column, labels: NDArray) -> NDArray:
    """Convert labels that are numbers or times to the type of the column `own`."""
    found = from_numpy(labels)
    # A float would lose the digits of a large integer.
    are_ints = _is_whole(found.column) and _is_whole(own)
    if own.meaning == "label" or own.meaning != found.column.meaning or are_ints:
        return labels
    return own.restore(own.encode(found, None))


def _numbers_like(own: Column, x: Floats, others: NDArray) -> NDArray:
    """Convert floats to the type of `others`, which may be text or bools as numbers."""
    example = others[0] if len(others) else None
    if isinstance(example, str):
        return x.astype(str)
    if isinstance(example, bool | np.bool_):
        return x >= 0.5
    return replace(own, meaning="number").restore(x)
