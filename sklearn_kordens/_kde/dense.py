"""Kernel sums over every pair, a block of queries at a time."""

from collections.abc import Callable

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.threads import blocks

#: Pairs of a query and a row that are held at once: a megabyte, which stays in cache.
_BLOCK_PAIRS = 2**17
#: A term's log, relative to the largest term, is raised to this. Such a term adds
#: nothing, and exp is slow where it underflows.
_MIN_LOG_TERM = -100.0


def query_blocks(n_queries: int, n_rows: int) -> list[slice]:
    """Split the queries into slices that make about `_BLOCK_PAIRS` pairs each."""
    return blocks(n_queries, _BLOCK_PAIRS // n_rows + 1)


def dense_log_sums(
    log_kernel: Callable[[Floats], Floats], queries: Floats, weights: Floats
) -> Floats:
    """Return log Σ wᵢ kᵢ over all rows i, for each query.

    `log_kernel` maps a block of queries to log k, of shape (n_queries, n_rows).
    """
    out = np.empty(len(queries))
    log_weights = np.log(weights)
    for block in query_blocks(len(queries), len(weights)):
        with np.errstate(over="ignore", invalid="ignore"):
            logs = log_kernel(queries[block]) + log_weights
            top = logs.max(axis=1)
            logs -= top[:, None]
        terms = np.exp(np.fmax(logs, _MIN_LOG_TERM, out=logs), out=logs)
        out[block] = top + np.log(terms.sum(axis=1))
    return out
