"""Optional packages, imported when they are first needed."""

import importlib
import warnings
from functools import cache
from types import ModuleType

import numpy as np

from .arrays import Floats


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


def for_numba(array: Floats) -> Floats:
    """Return the array contiguous and read-only, so one compiled version serves all."""
    view = np.ascontiguousarray(array, dtype=np.float64).view()
    view.flags.writeable = False
    return view
