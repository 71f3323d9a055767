import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kordens.kernels import KorobovKernel, PODWeights
from sklearn_kordens.kernels._omega import even_coefficients
from sklearn_kordens.kernels._sums import KernelSums
from sklearn_kordens.kernels._weights import as_weights

GAMMA = [1.0, 0.5, 0.2]
MIRRORED = np.array([True, False, True])


def matrix(alpha, gamma, points, rows):
    """The mean of the kernel over all four reflections of the two mirrored columns."""
    kernel = KorobovKernel(alpha, gamma)
    signs = [(a, 1, c) for a in (0.5, -0.5) for c in (0.5, -0.5)]
    return np.mean([kernel(points, rows * sign) for sign in signs], axis=0)


@pytest.mark.parametrize("alpha", [2, 4, 8, 1.5, 3])
@pytest.mark.parametrize("gamma", [GAMMA, PODWeights([1, 2, 6], GAMMA)])
@pytest.mark.parametrize("n_rows", [1, 17, 401])
def test_both_sums_match_the_matrix(alpha, gamma, n_rows, rng):
    points, rows = rng.random((13, 3)), rng.random((n_rows, 3))
    points[0], rows[0] = 0, [1, 0, 0]
    weights, coef = rng.random(n_rows), rng.normal(size=13)
    sums = KernelSums(alpha, as_weights(gamma, 3), points, MIRRORED)
    full = matrix(alpha, gamma, points, rows)
    # Both sides read the same table for ω, so they differ by rounding only.
    assert_allclose(sums.over_rows(rows, weights), full @ weights, atol=1e-10)
    assert_allclose(sums.over_points(rows, coef), coef @ full, atol=1e-10)


def test_a_row_is_summed_alike_in_any_batch(rng):
    sums = KernelSums(2, as_weights(GAMMA, 3), rng.random((101, 3)), MIRRORED)
    rows, coef = rng.random((500, 3)), rng.normal(size=101)
    together = sums.over_points(rows, coef)
    assert_array_equal(sums.over_points(rows[7:8], coef), together[7:8])
    assert_array_equal(sums.over_points(rows[::-1], coef), together[::-1])


def test_no_array_of_rows_by_points_is_built(rng):
    weights = PODWeights([1, 1], [1, 1])  # takes the NumPy path, which can be traced
    sums = KernelSums(2, weights, rng.random((2000, 2)), np.zeros(2, bool))
    rows = rng.random((2000, 2))
    tracemalloc.start()
    sums.over_rows(rows, np.ones(2000))
    sums.over_points(rows, np.ones(2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 2000 * 8 / 10


@pytest.mark.parametrize("alpha", [1000, 1001.5, 1e300])
def test_a_huge_alpha_sums_cosines_by_a_short_polynomial(alpha, rng):
    # First, since a polynomial of degree α/2 would stall the compiler.
    assert len(even_coefficients(200)) <= 33
    points, rows, coef = rng.random((5, 1)), rng.random((20, 1)), rng.normal(size=5)
    sums = KernelSums(alpha, as_weights(0.3, 1), points, np.zeros(1, bool))
    cosines = 1 + 0.6 * np.cos(2 * np.pi * (rows - points.T))
    assert_allclose(sums.over_points(rows, coef), cosines @ coef, rtol=0, atol=1e-13)
