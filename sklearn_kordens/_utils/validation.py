"""Checks on numeric arguments."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._runtime.arrays import Floats

#: One call draws at most this many values, rows times columns. They take 8 GB.
MAX_DRAWN = 2**30


def check_real(value: object, name: str) -> float:
    """Return a real number as a float, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number; got {value!r}.")
    return float(value)


def check_positive(value: object, name: str) -> float:
    """Return a finite number above 0 as a float, or say what is wrong with it."""
    number = check_real(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be finite and above 0; got {value}.")
    return number


def check_alpha(alpha: object) -> float:
    """Return the smoothness as a float, or say what is wrong with it."""
    number = check_real(alpha, "alpha")
    if not 1 < number < math.inf:
        raise ValueError(f"alpha must be finite and above 1, such as 2; got {alpha}.")
    return number


def check_count(count: object, name: str, minimum: int = 1) -> int:
    """Return a whole number of at least `minimum`, or say what is wrong with it."""
    if isinstance(count, bool) or not isinstance(count, Integral):
        raise TypeError(f"{name} must be an integer; got {count!r}.")
    if int(count) < minimum:
        raise ValueError(f"{name} must be at least {minimum}; got {count}.")
    return int(count)


def check_draws(n_samples: object, n_columns: int) -> int:
    """Return a number of rows to draw, unless they would pass `MAX_DRAWN`."""
    count = check_count(n_samples, "n_samples", minimum=0)
    if count * n_columns > MAX_DRAWN:
        raise ValueError(
            f"n_samples={count} is above the limit of {MAX_DRAWN // n_columns} for "
            f"{n_columns} columns. Draw in several calls."
        )
    return count


def check_probabilities(values: Any, name: str) -> Floats:
    """Return `values` as floats, and raise unless all lie from 0 to 1."""
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or not ((array >= 0) & (array <= 1)).all():
        raise ValueError(f"{name} must hold probabilities from 0 to 1; got {values!r}.")
    return array.astype(np.float64)


def check_weights(values: Any, name: str, ndim: int | None = None) -> Floats:
    """Copy a number or a list of numbers, none negative, into a float array."""
    expected = "a non-empty list of numbers" if ndim else "a number or one per column"
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO" or values is None:
            raise TypeError
        array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        hint = " Wrap a dict in SubsetWeights." if isinstance(values, Mapping) else ""
        raise TypeError(f"{name} must be {expected}; got {values!r}.{hint}") from None
    if array.size == 0 or array.ndim > 1 or ndim not in (None, array.ndim):
        raise ValueError(f"{name} must be {expected}; got shape {array.shape}.")
    if not np.all(np.isfinite(array) & (array >= 0)):
        raise ValueError(f"{name} must be finite and at least 0; got {values!r}.")
    return array
