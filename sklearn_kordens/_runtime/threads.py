"""Work in blocks, shared among threads.

There is one rule: work that comes in several blocks uses as many threads as `n_jobs`
allows, unless its steps are so small that the threads would only wait for Python's
lock. No result depends on their number.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count
from joblib.parallel import get_active_backend
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from .arrays import Floats, padded
from .blas import one_blas_thread
from .foresight import repeated

Item = TypeVar("Item")
Result = TypeVar("Result")

#: A block of rows has at most this many values, so that its arrays stay in the cache.
_BLOCK_VALUES = 2**16
#: A block has at least this many rows. With fewer, the calls to NumPy would cost more
#: than their work.
_MIN_BLOCK_ROWS = 256
#: A step with fewer terms than this spends longer in Python than in compiled code.
_MIN_STEP_TERMS = 2**19
#: Starting a thread takes about as long as this many terms of a compiled sum.
_MIN_THREAD_TERMS = 2**21


def blocks(n_rows: int, size: int) -> list[slice]:
    """Split `n_rows` rows into consecutive slices of at most `size`."""
    return [slice(i, min(i + size, n_rows)) for i in range(0, n_rows, size)]


def count_threads(n_jobs: int | None) -> int:
    """The threads of this process that `n_jobs` stands for, as in joblib.

    joblib's own count is that of its active backend, which may be a whole cluster's.
    """
    if n_jobs is None:
        backend, configured = get_active_backend()
        n_jobs = configured if configured and backend.default_n_jobs == 1 else 1
    return n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)


def in_threads(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_jobs: int | None,
    step_terms: float = np.inf,
) -> Iterator[Result]:
    """Yield `function` of each item, in order.

    A `function` that may be quick tells the size of its steps by `step_terms`, such as
    rows × components × columns. joblib's own pool looks for results only every 10 ms,
    which is longer than most of the work here takes.
    """
    worth_threads = len(items) > 1 and step_terms >= _MIN_STEP_TERMS
    n_threads = min(count_threads(n_jobs), len(items)) if worth_threads else 1

    def call(place: int) -> Result:
        with repeated(len(items) - place):
            return function(items[place])

    places = range(len(items))
    if n_threads == 1:
        yield from map(call, places)
        return

    # A new thread would not see the caller's context variables, so it gets a copy.
    context = copy_context()

    @one_blas_thread()
    def call_in_thread(place: int) -> Result:
        return context.copy().run(call, place)

    with one_blas_thread(), ThreadPoolExecutor(n_threads) as pool:
        yield from pool.map(call_in_thread, places)


def rows_worth_a_thread(terms_per_row: float) -> int:
    """The `min_rows` for `map_rows`, if each row takes about this many terms."""
    return max(int(_MIN_THREAD_TERMS / terms_per_row), _MIN_BLOCK_ROWS)


def map_rows(
    function: Callable[[NDArray], Floats],
    rows: NDArray,
    n_jobs: int | None,
    *,
    min_rows: int = _MIN_BLOCK_ROWS,
    max_values: int = _BLOCK_VALUES,
) -> Floats:
    """Apply a function that treats each row by itself, a block of rows at a time.

    The rows are shared evenly among the threads, in blocks of at most `max_values`
    values but at least `min_rows` rows.
    """
    if len(rows) <= min_rows:
        return function(rows)
    # Every thread gets as many blocks, so that none waits for another at the end.
    n_threads = count_threads(n_jobs)
    n_blocks = n_threads * math.ceil(rows.size / (n_threads * max_values))
    size = max(math.ceil(len(rows) / n_blocks), min_rows)
    parts = blocks(len(rows), padded(size))
    results = in_threads(lambda block: function(rows[block]), parts, n_jobs)
    out = None
    for block, result in zip(parts, results, strict=True):
        if out is None:
            out = np.empty((len(rows), *result.shape[1:]))
        out[block] = result
    assert out is not None
    return out


@cache  # finding the libraries takes milliseconds
def _libraries_and_cores() -> tuple[list[Any], int]:
    """Return the controllers of the OpenMP libraries, and the number of cores."""
    openmp = ThreadpoolController().select(user_api="openmp")
    return openmp.lib_controllers, cpu_count()


def openmp_threads() -> int:
    """The threads of an estimator that has no `n_jobs`: OpenMP's lowest limit, capped
    at the cores, or 1 with no OpenMP.

    scikit-learn gives its own such estimators that number. Users limit it by
    threadpoolctl or OMP_NUM_THREADS, and joblib limits it in its workers.
    """
    libraries, n_cores = _libraries_and_cores()
    return min(n_cores, min((each.num_threads for each in libraries), default=1))
