"""From any of the usual `random_state` arguments to a NumPy generator."""

from numbers import Integral

import numpy as np
from sklearn.utils import check_random_state

Seed = int | np.random.RandomState | np.random.Generator | None


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator for a `random_state`, or say what is wrong with it.

    A generator is returned as it is. A `RandomState` seeds a new one, and None stands
    for NumPy's global `RandomState`.
    """
    if random_state is None or isinstance(random_state, np.random.RandomState):
        seeds = check_random_state(random_state).randint(2**31 - 1, size=4)
        return np.random.default_rng(seeds)
    if isinstance(random_state, np.random.Generator):
        return random_state
    if not isinstance(random_state, Integral):
        raise TypeError(
            "random_state must be None, an int, a RandomState or a Generator; "
            f"got {random_state!r}."
        )
    if random_state < 0:
        raise ValueError(f"random_state must be at least 0; got {random_state}.")
    return np.random.default_rng(random_state)
