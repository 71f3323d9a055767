import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import zeta

from sklearn_kordens._korobov.spectrum import lattice_spectrum
from sklearn_kordens.kernels._weights import as_weights
from sklearn_kordens.lattice import cbc, lattice_points
from tests.reference import WEIGHT_KINDS, kernel_matrix, subset_weights


def positive_sums(alpha, gamma, n, z, power):
    """Return the class sums by O(N²) convolutions, which subtract nothing."""
    m, s = np.arange(1, n + 1), float(power * alpha)
    # The terms h = m, m + N, m + 2N, ... and their negatives.
    one_side = m**-s + n**-s * zeta(s, 1 + m / n)
    axes = [
        np.bincount(np.r_[m, -m] * step % n, np.r_[one_side, one_side], minlength=n)
        for step in z
    ]
    total = np.zeros(n)
    for u, weight in subset_weights(gamma, len(z)).items():
        product = np.eye(1, n)[0]
        for j in u:
            product = np.append(np.convolve(product, axes[j]), 0).reshape(2, n).sum(0)
        total += weight**power * product * bool(u)
    return total[: n // 2 + 1]


def assert_relatively_accurate(alpha, gamma, n, z):
    # Each column may add 1e-9; an empty class must be exactly 0.
    spectrum = lattice_spectrum(alpha, as_weights(gamma, len(z)), n, z)
    for power, values in enumerate([spectrum.kernel, spectrum.gram], start=1):
        expected = positive_sums(alpha, gamma, n, z, power)
        assert_allclose(values, expected, rtol=1e-9 * len(z), atol=1e-300)


@pytest.mark.parametrize("gamma", WEIGHT_KINDS.values(), ids=WEIGHT_KINDS)
@pytest.mark.parametrize("n", [1, 2, 11, 128, 129, 130, 600])
def test_is_the_transform_of_the_kernel(gamma, n):
    z = [1, -35, 12, 0]
    spectrum = lattice_spectrum(2, as_weights(gamma, 4), n, z)
    for power, values in enumerate([spectrum.kernel, spectrum.gram], start=1):
        row = kernel_matrix(lattice_points(n, z), np.zeros((1, 4)), 2, gamma, power)
        expected = np.fft.rfft(row[:, 0] - 1).real / n
        assert_allclose(values, expected, rtol=0, atol=1e-14 * row.max())


@pytest.mark.parametrize("gamma", WEIGHT_KINDS.values(), ids=WEIGHT_KINDS)
@pytest.mark.parametrize("alpha", [1.1, 4, 9])
def test_small_entries_for_each_kind_of_weights(gamma, alpha):
    assert_relatively_accurate(alpha, gamma, 509, cbc(509, 4, alpha=alpha, gamma=gamma))


@pytest.mark.parametrize("alpha", [2, 4, 8, 100])
@pytest.mark.parametrize(
    ("n", "z"),
    [
        (1021, [1]),
        (4093, [1, 1210]),
        (1021, [1, 1, 2]),
        (1200, [4, 6, 600]),
        (1024, [2, 275]),
    ],
)
def test_small_entries_on_good_poor_and_composite_lattices(alpha, n, z):
    assert_relatively_accurate(alpha, 1.0, n, z)


def test_one_column_matches_high_precision():
    mp = pytest.importorskip("mpmath")
    spectrum = lattice_spectrum(4, as_weights(0.5, 1), 1021, [1])
    for ell in (1, 100, 510):
        x = mp.mpf(ell) / 1021
        expected = 0.25 * (mp.zeta(8, x) + mp.zeta(8, 1 - x)) / 1021**8
        assert_allclose(spectrum.gram[ell], float(expected), rtol=1e-13)


def test_overflow_names_gamma():
    with pytest.raises(ValueError, match="gamma is too large"):
        lattice_spectrum(2, as_weights(1e60, 4), 257, [1, 2, 3, 4])
