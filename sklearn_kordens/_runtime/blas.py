"""Keep BLAS on one thread while many small products are made.

Its own threads gain nothing on them, ignore `n_jobs`, and slow a fit tenfold when the
cores are busy. The limit is the whole process's in some libraries, such as the OpenBLAS
of NumPy's wheels, and each thread's own in others, such as MKL.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

#: Guards the two variables below, and every change of a library's limit.
_lock = threading.Lock()
#: The number of uses of `one_blas_thread` that are open, in all threads.
_n_inside = 0
#: Libraries with a process-wide limit, set by a use that has ended while others are
#: still open. Each maps to the thread count that the last open use must restore.
_handed_over: dict[Any, int] = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, as a context or as a decorator.

    Uses may nest, and overlap in several threads. A thread lifts its own limits. The
    last one to leave lifts the process-wide ones.
    """
    global _n_inside
    with _lock:
        counts = {each: each.num_threads or 1 for each in _libraries()}
        lowered = {each: count for each, count in counts.items() if count > 1}
        for library in lowered:
            _set_threads(library, 1)
        _n_inside += 1
    try:
        yield
    finally:
        with _lock:
            _n_inside -= 1
            if not _n_inside:
                lowered |= _handed_over
                _handed_over.clear()
            elif lowered:
                for library in _limited_in_a_new_thread(list(lowered)):
                    _handed_over[library] = lowered.pop(library)
            for library, count in lowered.items():
                if library.num_threads == 1:  # or else the user has set it since
                    _set_threads(library, count)


@cache  # finding the libraries takes milliseconds
def _libraries() -> list[Any]:
    """Return threadpoolctl's controller for each BLAS library that is loaded."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, count: int) -> None:
    """Set a library's number of threads, and leave other threads free to change it."""
    library.set_num_threads(count)
    # From threadpoolctl 3.8, no other thread may set OpenBLAS until this one lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


def _limited_in_a_new_thread(libraries: list[Any]) -> list[Any]:
    """Return the libraries whose limit of one thread is process-wide.

    Older threadpoolctl cannot be asked, so a new thread looks at which limits it sees.
    """
    process_wide: list[Any] = []
    limited = (each for each in libraries if each.num_threads == 1)
    thread = threading.Thread(target=process_wide.extend, args=[limited])
    thread.start()
    thread.join()
    return process_wide
