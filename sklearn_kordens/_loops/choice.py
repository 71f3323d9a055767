"""The choice between a compiled loop and its NumPy twin.

Compiling takes many seconds, once after installing. So if a process starts with a small
table and finds no machine code on disk, NumPy does that fit and the small queries after
it. The next fit compiles. The compiled loops and their NumPy twins differ only by
rounding.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from typing import Any

from .._runtime.caller import warn_caller

#: A table of at most this many values is small. NumPy fits it in a fraction of the time
#: that compiling takes.
_MAX_SMALL_VALUES = 2**12
#: The terms that NumPy may sum for that fit and its queries. They take about as long as
#: compiling does, so putting that off costs at most as much again.
_ALLOWED_TERMS = 2**29
#: A call counts as this many terms more, for NumPy's overhead.
_TERMS_PER_CALL = 2**14
#: NumPy takes about a minute for this many terms, such as rows × columns × components.
_MINUTES_OF_TERMS = 2.5e9

#: The terms that are left of `_ALLOWED_TERMS`, and None before the first fit.
_left: float | None = None


def begin_fit(n_values: float) -> None:
    """Set NumPy's budget: `_ALLOWED_TERMS` for a small first fit, and otherwise 0."""
    global _left
    _left = _ALLOWED_TERMS if _left is None and n_values <= _MAX_SMALL_VALUES else 0


@dataclass(frozen=True)
class CompiledLoop:
    """A compiled loop, known by its name so that Numba is imported only to run it."""

    module: str  # within this package
    name: str

    def is_chosen(self, n_terms: float) -> bool:
        """Whether this loop should take a call that sums `n_terms`, or else NumPy."""
        global _left
        if not has_numba():
            return False
        if not _left or self._is_on_disk:
            return True
        _left = max(_left - n_terms - _TERMS_PER_CALL, 0)
        return not _left

    def __call__(self, *values: Any) -> Any:
        return self._function(*values)

    @cached_property
    def _function(self) -> Callable[..., Any]:
        return getattr(import_module(f".{self.module}", __package__), self.name)

    @cached_property
    def _is_on_disk(self) -> bool:
        """Whether any current machine code of the loop's module has been saved."""
        from .jit_cache import has_saved_code

        return has_saved_code(import_module(f".{self.module}", __package__))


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


def warn_if_slow(n_terms: float) -> None:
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
