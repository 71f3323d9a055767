"""How many times the present piece of work is about to be repeated.

A loop over like pieces, such as the blocks of a query or the steps of EM, says here how
many are left. From the first piece, `_loops.choice` then knows what all will cost.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_repeats: ContextVar[int] = ContextVar("repeats", default=1)


@contextmanager
def repeated(count: int) -> Iterator[None]:
    """Declare the block the first of `count` like ones. Nested counts multiply."""
    token = _repeats.set(_repeats.get() * count)
    try:
        yield
    finally:
        _repeats.reset(token)


def foreseen_repeats() -> int:
    """How many times the present work will be done, this time included."""
    return _repeats.get()
