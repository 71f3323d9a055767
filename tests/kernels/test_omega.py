import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kordens.kernels import omega
from sklearn_kordens.kernels._omega import cubic_table, even_coefficients, omega_on_grid
from sklearn_kordens.kernels._series import omega_series

POINTS = [0, 5e-324, 1e-310, 1e-300, 1e-40, 1e-9, 1e-3, 0.1, 0.2501, 0.4999, 0.5]
NEAR_ODD = [3 + sign * gap for sign in (-1, 1) for gap in (1e-9, 1e-4, 0.031, 0.032)]
ALPHAS = [1.0001, 1.01, 1.04, 1.5, 2 + 1e-9, 3, 5, 7.3, 11, 11.99, 12.5, *NEAR_ODD]


def precise_omega(t, alpha):
    """Use Hurwitz's formula, whose 0/0 at odd α is stepped around in 60 digits."""
    mp = pytest.importorskip("mpmath")
    with mp.workdps(60):
        s, t = mp.mpf(alpha) + mp.mpf(10) ** -25, mp.mpf(t)
        if t == 0:
            return float(2 * mp.zeta(s))
        zetas = t ** (s - 1) + mp.zeta(1 - s, 1 + t) + mp.zeta(1 - s, 1 - t)
        return float((2 * mp.pi) ** s * zetas / (2 * mp.gamma(s) * mp.cospi(s / 2)))


@pytest.mark.parametrize(
    ("alpha", "expected"),
    [
        (1.5, [1.33309673167129, -1.53029404925082]),
        (3, [1.62739441456029, -1.80308535473939]),
    ],
)
def test_values_from_mpmath(alpha, expected):
    assert_allclose(omega([0.1, 0.5], alpha), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("alpha", [*ALPHAS, 2, 4, 8])
def test_matches_high_precision(alpha):
    expected = [precise_omega(t, alpha) for t in POINTS]
    assert_allclose(omega(POINTS, alpha), expected, rtol=0, atol=1e-10)
    # The series may lose two digits to the poles next to an odd α.
    series = omega_series(np.array(POINTS), alpha)
    assert_allclose(series, expected, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_table_read_by_its_contract_follows_the_series(alpha):
    rng = np.random.default_rng(0)
    t = np.r_[0, 0.5, rng.random(5000) / 2, 0.5 ** rng.uniform(1, 1022, 5000)]
    table, first = cubic_table(alpha)
    assert table.flags.c_contiguous
    bits = t.view(np.int64)
    c0, c1, c2, c3 = table[np.maximum((bits >> 45) - first, 0)].T
    f = (bits & (2**45 - 1)) / 2**45
    values = c0 + f * (c1 + f * (c2 + f * c3))
    assert_allclose(values, omega_series(t, alpha), rtol=0, atol=1e-10)


@pytest.mark.parametrize("alpha", [12, 20, 41, 63.5, 199, 200, 1e6])
def test_large_alpha_matches_the_fourier_series(alpha):
    t, h = np.linspace(-1, 2, 301), np.arange(1.0, 40)
    expected = 2 * np.cos(2 * np.pi * np.outer(t, h)) @ h**-alpha
    assert_allclose(omega(t, alpha), expected, rtol=0, atol=1e-10)


def test_even_coefficients():
    assert_allclose(even_coefficients(2), np.pi**2 * np.array([1 / 3, -2]))
    assert_allclose(even_coefficients(4), np.pi**4 * np.array([1 / 45, 0, -2 / 3]))
    assert even_coefficients(3) is None
    assert even_coefficients(2.5) is None
    t, coefficients = np.linspace(0, 1, 50), even_coefficients(200)
    assert len(coefficients) == 33
    values = np.polynomial.polynomial.polyval(t * (1 - t), coefficients)
    assert_allclose(values, 2 * np.cos(2 * np.pi * t), rtol=0, atol=1e-14)


@pytest.mark.parametrize("alpha", [2, 2.5])
def test_is_even_periodic_and_keeps_the_shape(alpha):
    t = np.arange(20000).reshape(100, 200).T / 2**14
    assert_array_equal(omega(-t, alpha), omega(t + 7, alpha))
    assert_array_equal(omega(t, alpha)[3, 5], omega(t[3, 5], alpha))
    assert omega([], alpha).shape == (0,)


@pytest.mark.parametrize("n", [1, 2, 7, 8])
def test_grid(n):
    assert_allclose(omega_on_grid(n, 3), omega(np.arange(n) / n, 3), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("t", "alpha", "error", "name"),
    [
        (0.1, 1, ValueError, "alpha"),
        (0.1, np.nan, ValueError, "alpha"),
        (0.1, "2", TypeError, "alpha"),
        (np.nan, 3, ValueError, "t must"),
        (1j, 2, TypeError, "t must"),
    ],
)
def test_bad_input(t, alpha, error, name):
    with pytest.raises(error, match=name):
        omega(t, alpha)
