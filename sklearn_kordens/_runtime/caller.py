"""Warnings that point at the user's own line, however deep the call has gone."""

import inspect
import warnings

#: The packages whose frames lie between the user's line and a warning.
_LIBRARIES = ("sklearn_kordens", "sklearn", "contextlib")


def warn_caller(message: str) -> None:
    """Give a `UserWarning` at the nearest frame outside this package and
    scikit-learn."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)
