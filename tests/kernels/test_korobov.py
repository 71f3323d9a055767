import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_kordens.kernels import KorobovKernel
from sklearn_kordens.lattice import lattice_points
from tests.reference import WEIGHT_KINDS, fourier_weights, frequency_box, kernel_matrix

each_kind = pytest.mark.parametrize("gamma", WEIGHT_KINDS.values(), ids=WEIGHT_KINDS)


@pytest.mark.parametrize(
    ("alpha", "expected"), [(2, -0.8329312141352694), (4, -0.9746260038698553)]
)
def test_values_from_qmcpy(alpha, expected):
    value = KorobovKernel(alpha, [1, 0.5, 0.1])([[0.1, 0.2, 0.3]], [[0.7, 0.25, 0.9]])
    assert_allclose(value, [[expected]], rtol=1e-13)


def test_integration_error_from_the_latnet_builder_tutorial():
    values = KorobovKernel(2, 0.7)(lattice_points(256, [1, 75, 23]), np.zeros((1, 3)))
    assert values.mean() - 1 == pytest.approx(2.39383e-2, abs=5e-8)


@each_kind
@pytest.mark.parametrize("alpha", [2, 2.7])
def test_is_the_sum_over_subsets(gamma, alpha):
    X = np.random.default_rng(0).normal(size=(200, 4))
    kernel, expected = KorobovKernel(alpha, gamma), kernel_matrix(X, X, alpha, gamma)
    assert_allclose(kernel(X), expected, rtol=0, atol=1e-14 * expected.max())
    assert_allclose(kernel.diag(X), expected.diagonal(), rtol=1e-14)


@each_kind
def test_kernel_and_gram_kernel_are_their_fourier_series(gamma):
    # At α = 16 the frequencies beyond 4 add 2·5^−16 = 1e-11 of K(x, x) per column.
    X, h = np.random.default_rng(1).random((5, 4)), frequency_box(4, 4)
    kernel, beta = KorobovKernel(16, gamma), fourier_weights(h, 16, gamma)
    waves = np.cos(2 * np.pi * (X[:, None] - X) @ h.T)
    assert_allclose(kernel(X), waves @ beta, rtol=0, atol=6e-11 * beta.sum())
    assert_allclose(kernel.l2_gram()(X), waves @ beta**2, rtol=0, atol=1e-12)


def test_gram_kernel_is_the_l2_product():
    # 200 nodes alias frequencies h and 200 − h, for an error of order 200^−4.
    kernel, nodes = KorobovKernel(4, 0.5), np.arange(200)[:, None] / 200
    X = np.array([[0.13], [0.71]])
    values = kernel(X, nodes)
    assert_allclose(kernel.l2_gram()(X), values @ values.T / 200, rtol=0, atol=1e-8)


def test_bad_input():
    with pytest.raises(ValueError, match="alpha"):
        KorobovKernel(0.5)
    with pytest.raises(ValueError, match="X has 2 columns and Y has 1"):
        KorobovKernel(2)([[0, 0]], [[0]])
    with pytest.raises(ValueError, match="NaN"):
        KorobovKernel(2)([[np.nan]])
    with pytest.raises(ValueError, match="gamma is too large"):
        KorobovKernel(2)(np.zeros((1, 1000)))
