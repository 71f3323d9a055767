"""The automatic choices of the dense estimate: its risk, and its centres."""

import numpy as np
import pytest

from sklearn_kordens import RKHSDensity
from sklearn_kordens._korobov.design import KernelStatistics
from sklearn_kordens._rkhs.system import DenseSystem


def test_the_bound_is_the_risk_plus_a_standard_error(rng):
    # One basis function with G = 0.5 and K = 1, whose b is 0.3 ± 0.1.
    statistics = KernelStatistics(np.array([[0.2], [0.4]]), np.ones(2))
    _, bound = DenseSystem(np.array([[0.5]]), np.eye(1)).best(statistics, lam=0.25)
    c = 0.3 / 0.75
    risk = 0.5 * c**2 - 2 * (c * 0.3 - 0.01 / 0.75)
    error = np.std(2 * rng.normal(0, 0.1, 10**5) ** 2 / 0.75)  # known to 0.6%
    assert bound - risk == pytest.approx(error, rel=0.02)


def test_centres_go_to_the_heavy_nodes(rng):
    nodes = np.arange(40.0)[:, None]
    weights = np.where(np.arange(40) < 5, 1, 1e-9)
    density = RKHSDensity(nodes=nodes, node_weights=weights, centers=5)
    density.fit(rng.integers(5, size=(50, 1)))
    assert sorted(density.centers_[:, 0]) == [0, 1, 2, 3, 4]
