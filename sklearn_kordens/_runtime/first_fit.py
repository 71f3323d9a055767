"""A first, small fit does not wait for the compiler.

Compiling takes many seconds, once after installing. So if a process starts with a small
table and finds no machine code on disk, NumPy does that fit and the small queries after
it. The next fit compiles. The compiled loops and their NumPy twins differ only by
rounding.
"""

from functools import cache
from importlib import import_module

from . import extras

#: A table of at most this many values is small. NumPy fits it in a fraction of the time
#: that compiling takes.
_MAX_SMALL_VALUES = 2**12
#: The terms that NumPy may sum for that fit and its queries. They take about as long as
#: compiling does, so putting that off costs at most as much again.
_ALLOWED_TERMS = 2**29
#: A call counts as this many terms more, for NumPy's overhead.
_TERMS_PER_CALL = 2**14

#: The terms that are left of `_ALLOWED_TERMS`, and None before the first fit.
_left: float | None = None


def begin_fit(n_values: float) -> None:
    """Set NumPy's budget: `_ALLOWED_TERMS` for a small first fit, and otherwise 0."""
    global _left
    _left = _ALLOWED_TERMS if _left is None and n_values <= _MAX_SMALL_VALUES else 0


def runs_compiled(module: str, n_terms: float) -> bool:
    """Whether a call that sums `n_terms` should use the compiled `module`, or NumPy."""
    global _left
    if not extras.has_numba():
        return False
    if not _left or _is_on_disk(module):
        return True
    _left = max(_left - n_terms - _TERMS_PER_CALL, 0)
    return not _left


@cache
def _is_on_disk(module: str) -> bool:
    """Whether any current machine code of a module has been saved."""
    from .jit_cache import has_saved_code

    return has_saved_code(import_module(module))
