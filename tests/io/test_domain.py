"""Bringing rows into their bounds."""

import numpy as np
from numpy.testing import assert_allclose

from sklearn_kordens._io.domain import Domain


def test_folding_reflects_at_bounds_and_wraps_on_circles(rng):
    low, high = np.array([1, 1, 1, -np.inf]), np.array([3, 3, np.inf, 3])
    x = rng.uniform(-20, 20, 200)
    folded = Domain(low, high, np.arange(4) == 0).fold(np.tile(x[:, None], 4))
    zigzag = 1 + 2 / np.pi * np.arccos(np.cos(np.pi / 2 * (x - 1)))
    expected = [1 + (x - 1) % 2, zigzag, 1 + abs(x - 1), 3 - abs(x - 3)]
    assert_allclose(folded.T, expected)
