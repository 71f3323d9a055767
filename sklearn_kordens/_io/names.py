"""The column names of a fit, and the check of later tables against them.

scikit-learn keeps names only if all are strings, and before 1.9 it does not find those
of every polars or Arrow table.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array, validate_data

from .frames.in_numpy import check_collected
from .frames.schema import column_names, library_of, read


def are_strings(names: Sequence[Any]) -> bool:
    """Whether all the names are strings, as scikit-learn wants them."""
    return all(isinstance(name, str) for name in names)


def are_default(names: Sequence[Any]) -> bool:
    """Whether the names are 0, 1, …, as pandas numbers columns that have none."""
    return list(names) == list(range(len(names)))


def fitted_names(estimator: Any) -> tuple[Any, ...] | None:
    """Return the names, of any type, of the columns that an estimator was fitted on."""
    if hasattr(estimator, "feature_names_in_"):
        return tuple(estimator.feature_names_in_)
    return getattr(estimator, "_other_names", None)


def validate_table(estimator: Any, X: Any, *, reset: bool, **checks: Any) -> Any:
    """scikit-learn's `validate_data`, for the frames and names that it misreads too.

    With `reset` the estimator takes the names and the width of X, and otherwise X must
    match them. `checks` are those of `check_array`, or ``skip_check_array=True``.
    """
    check_collected(X)
    names = column_names(X)
    if library_of(X) in ("numpy", "pandas"):
        X = validate_data(estimator, X, reset=reset, **checks)
    else:
        _check_strings(estimator, names or (), reset)
        if not checks.pop("skip_check_array", False):
            X = check_array(as_floats(X), estimator=estimator, input_name="X", **checks)
    if reset:
        vars(estimator).pop("_other_names", None)
        if names and not hasattr(estimator, "feature_names_in_"):
            estimator._other_names = names
    elif names and hasattr(estimator, "_other_names"):
        _check_others(estimator._other_names, names)
    return X


def as_floats(X: Any) -> Any:
    """Cast a polars or Arrow table to a float array, and return any other X as it is.

    NumPy's own cast of such a table fails for some dtypes, and can lose nulls.
    """
    if library_of(X) in ("numpy", "pandas"):
        return X
    names = column_names(X) or ()
    floats = np.full((len(X), len(names)), np.nan)
    for target, name, given in zip(floats.T, names, read(X), strict=True):
        try:
            target[~given.missing] = given.values[~given.missing].astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Column {name!r} must hold numbers: {error}") from None
    return floats


def _check_strings(estimator: Any, names: tuple[str, ...], reset: bool) -> None:
    """Set or check `feature_names_in_` and `n_features_in_`, as scikit-learn does."""
    owner = type(estimator).__name__
    if reset:
        estimator.feature_names_in_ = np.array(names, object)
        estimator.n_features_in_ = len(names)
    elif not hasattr(estimator, "feature_names_in_"):
        warnings.warn(
            f"X has feature names, but {owner} was fitted without feature names",
            stacklevel=3,
        )
        if len(names) != estimator.n_features_in_:
            raise ValueError(
                f"X has {len(names)} features, but {owner} is expecting "
                f"{estimator.n_features_in_} features as input."
            )
    else:
        fitted = tuple(estimator.feature_names_in_)
        if names != fitted:
            raise _mismatch(fitted, names)


def _check_others(fitted: tuple[Any, ...], names: tuple[Any, ...]) -> None:
    """Raise if X reorders names that are not strings, and warn if it has other ones.

    The names 0, 1, … go with any others, as the columns of an array do.
    """
    if names == fitted:
        return
    if set(names) == set(fitted):
        raise _mismatch(fitted, names)
    if not (are_default(fitted) or are_default(names) or are_strings(names)):
        warnings.warn(
            f"X has the columns {list(names)}, but the fit had {list(fitted)}. They "
            "are matched by position. Rename them if that is right.",
            stacklevel=3,
        )


def _mismatch(fitted: tuple[Any, ...], names: tuple[Any, ...]) -> ValueError:
    """The error for other names than the fitted ones. It begins as scikit-learn's."""
    return ValueError(
        "The feature names should match those that were passed during fit.\n"
        f"X has the columns {list(names)}. Select {list(fitted)}, in that order."
    )
