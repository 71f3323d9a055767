"""Optional packages, imported when they are first needed."""

import importlib
import warnings
from functools import cache
from types import ModuleType

import numpy as np

from .arrays import Floats
from .caller import warn_caller

#: NumPy takes about a minute for this many terms, such as rows × columns × components.
_MINUTES_OF_TERMS = 2.5e9


def require(module: str, *, extra: str) -> ModuleType:
    """Import a module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which comes with the extra '{extra}' of "
            f'sklearn_kordens. In a clone of the project: pip install ".[{extra}]"'
        ) from error


@cache
def has_numba() -> bool:
    """Whether the compiled loops can run. If not, NumPy gives the same results."""
    try:
        import numba
    except Exception as error:  # a library that cannot load raises OSError, or worse
        if not (isinstance(error, ModuleNotFoundError) and error.name == "numba"):
            warnings.warn(
                f"Numba is installed but fails to load ({error!r}), so the slower "
                "NumPy code runs. Reinstall numba and llvmlite.",
                stacklevel=2,
            )
        return False
    return not getattr(numba.config, "DISABLE_JIT", False)


def suggest_numba(n_terms: float) -> None:
    """Suggest the extra ``fast`` once, if `n_terms` terms would take NumPy minutes."""
    if n_terms >= _MINUTES_OF_TERMS and not has_numba():
        _warn_once()


@cache
def _warn_once() -> None:
    """Name the extra ``fast``, the first time that this is called."""
    warn_caller(
        "This fit may take minutes, as Numba is not in use. The extra 'fast' of "
        "sklearn_kordens brings it, and is many times faster. In a clone of the "
        'project: pip install ".[fast]"'
    )


def for_numba(array: Floats) -> Floats:
    """Return the array contiguous and read-only, so one compiled version serves all."""
    view = np.ascontiguousarray(array, dtype=np.float64).view()
    view.flags.writeable = False
    return view
