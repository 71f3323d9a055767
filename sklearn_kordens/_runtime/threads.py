"""Blocks of rows, spread over joblib threads."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from numpy.typing import NDArray

from .arrays import WIDTH, Floats
from .blas import one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

# joblib looks for results every 10 ms, so shorter work is done sooner on one thread.
_THREADS_PAY_SECONDS = 0.025
# A thread takes about this much work at once, which dwarfs joblib's overhead.
_SHARE_SECONDS = 0.008
# It treats at most this many values at once, so that its arrays stay in cache.
_BLOCK_VALUES = 2**16
# With fewer rows than this, the calls to NumPy would cost more than their work.
_FEWEST_ROWS = 256


def blocks(n_rows: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` rows."""
    return [slice(i, min(i + size, n_rows)) for i in range(0, n_rows, size)]


def in_threads(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    seconds: float,
) -> Iterator[Result]:
    """Yield `function` of each item, in order. `seconds` is the rough total cost."""
    if len(items) < 2 or seconds < _THREADS_PAY_SECONDS:
        return map(function, items)
    n_threads = min(effective_n_jobs(n_jobs), len(items))
    if n_threads == 1:
        return map(function, items)
    run = Parallel(n_threads, backend="threading", return_as="generator")
    return run(delayed(one_blas_thread()(function))(item) for item in items)


def map_rows(
    function: Callable[[NDArray], Floats],
    rows: NDArray,
    seconds_per_row: float,
    n_jobs: int | None,
    block_values: int = _BLOCK_VALUES,
    fewest_rows: int = _FEWEST_ROWS,
) -> Floats:
    """`function` of the rows, which it treats one by one, taken a block at a time."""
    most = block_values // (rows.shape[1] if rows.ndim > 1 else 1)
    share = max(int(_SHARE_SECONDS / seconds_per_row), fewest_rows) // WIDTH * WIDTH
    size = min(max(most, _FEWEST_ROWS) // WIDTH * WIDTH, share)
    if len(rows) <= size:
        return function(rows)
    first = function(rows[:WIDTH])
    out = np.empty((len(rows), *first.shape[1:]))
    out[:WIDTH], source, target = first, rows[WIDTH:], out[WIDTH:]

    def fill(mine: slice) -> None:
        for some in blocks(mine.stop - mine.start, size):
            target[mine][some] = function(source[mine][some])

    shares, seconds = blocks(len(source), share), len(source) * seconds_per_row
    list(in_threads(fill, shares, n_jobs=n_jobs, seconds=seconds))
    return out
