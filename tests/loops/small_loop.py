"""A real loop that is quick to compile."""

import numpy as np
import pytest

from sklearn_kordens._loops import choice

needs_numba = pytest.mark.skipif(not choice.has_numba(), reason="needs Numba")


def new_loop():
    """The loop as a new process meets it. Ten terms pay for its compile."""
    costs = choice.Costs(compiling=10, per_call=0, per_term=1)
    return choice.CompiledLoop("kde.gridding_compiled", "gather_queries", costs)


def works(loop):
    """Whether the loop sums exp(−(z − y)²) over the nodes z, which gives √π / step."""
    (total,) = loop(np.array([[20.0]]), np.ones((1, 1, 64)), 0.5, 32)
    return total == pytest.approx(2 * np.sqrt(np.pi))
