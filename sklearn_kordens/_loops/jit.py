"""How the hot loops are compiled. Needs Numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit

from .jit_cache import CheckedCache

#: Numba's options for every loop. Releasing the GIL lets threads run side by side, and
#: NumPy's error model divides by zero without a test or an exception.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile an entry point, which releases the GIL and keeps its code on disk."""
    dispatcher: Any = njit(**_OPTIONS)(function)
    # With no folder to write to, or no source to read, each process compiles afresh.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = CheckedCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a piece of a hot loop, which becomes part of its caller."""
    # Without reference counts, passing an array costs nothing.
    options: dict[str, Any] = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "_nrt": False,
    }
    return njit(**options, **_OPTIONS, forceinline=True)(function)
