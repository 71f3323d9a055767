"""How the hot loops are compiled. Needs Numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit

from .jit_cache import CheckedCache

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Any:
    """An entry point: it releases the GIL, and its machine code is kept on disk."""
    dispatcher: Any = njit(**_OPTIONS)(function)
    # With no folder to write to, or no source to read, each process compiles afresh.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = CheckedCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a hot loop, which becomes part of its caller."""
    # Without reference counts, passing an array costs nothing.
    options: dict[str, Any] = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "_nrt": False,
    }
    return njit(**options, **_OPTIONS, forceinline=True)(function)
