"""Draws, marginals, boxes and ∫f², against quadrature of the kernels' formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import quad
from sklearn import neighbors

from sklearn_kordens import KernelDensity
from tests.kde.exact import (
    KERNELS,
    PROFILES,
    clusters,
    log_kde,
    mass,
    radial_integral,
    radius,
)

each_kernel = pytest.mark.parametrize("kernel", KERNELS)
ROWS = np.array([[0.0, 0.1], [0.5, -0.3], [1.6, 0.8]])
WEIGHTS, H = np.array([1.0, 3, 2]), 0.7


def small_kde(kernel, d=2):
    return KernelDensity(kernel=kernel, bandwidth=H).fit(ROWS[:, :d], None, WEIGHTS)


def midpoint_rule(kernel, low, high, power=1):
    """∫ f^power over a box in the plane. A tophat's edge costs about 600^(−3/2)."""
    axes = low + (np.arange(600)[:, None] + 0.5) / 600 * np.subtract(high, low)
    nodes = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes.T)])
    values = np.exp(power * log_kde(nodes, ROWS, kernel, H, WEIGHTS))
    return values.mean() * np.prod(np.subtract(high, low))


@pytest.mark.parametrize("kernel", ["gaussian", "tophat"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", [int, np.random.RandomState])
def test_scikit_learns_draws(kernel, weighted, seed, rng):
    X, weights = clusters(50, 3), rng.integers(3, size=50) if weighted else None
    ours, theirs = (
        cls(kernel=kernel, bandwidth="silverman").fit(X, None, weights)
        for cls in (KernelDensity, neighbors.KernelDensity)
    )
    assert_allclose(ours.sample(200, seed(7)), theirs.sample(200, seed(7)), atol=1e-14)


@each_kernel
@pytest.mark.parametrize("d", [1, 2, 12])
def test_draws_follow_the_kernel(kernel, d):
    kde = KernelDensity(kernel=kernel, bandwidth=3).fit(np.ones((1, d)))
    noise = (kde.sample(20000, np.random.default_rng(0)) - 1) / 3
    levels = np.linspace(0.05, 0.95, 10)
    below = [
        radial_integral(PROFILES[kernel], d, r) / mass(kernel, d)
        for r in np.quantile(np.linalg.norm(noise, axis=1), levels)
    ]
    # Kolmogorov's statistic exceeds 2 / √n once in 1,500 times.
    assert_allclose(below, levels, atol=2 / np.sqrt(20000))
    assert np.abs(stats.ttest_1samp(noise, 0).statistic).max() < 4


@each_kernel
@pytest.mark.parametrize("m", [1, 2, 3, 4, 25])
def test_marginals(kernel, m, rng):
    X = 0.2 * rng.normal(size=(3, m + 2))
    kde = KernelDensity(kernel=kernel, bandwidth=H).fit(X, None, WEIGHTS)
    features, k = [m + 1, 0], PROFILES[kernel]
    queries = X[0, features] + H * np.outer([0, 1e-3, 0.4, 0.999, 3], [0.6, 0.8])

    def marginal(s):
        end = np.sqrt(max(radius(kernel) ** 2 - s * s, 0))
        return radial_integral(lambda t: k(np.hypot(s, t)), m, end)

    gaps = np.linalg.norm(queries[:, None] - X[:, features], axis=2) / H
    expected = np.vectorize(marginal)(gaps) @ WEIGHTS / 6 / mass(kernel, m + 2) / H**2
    assert_allclose(kde.marginal_pdf(queries, features), expected, rtol=1e-7)


@each_kernel
def test_conditionals_have_mass_one(kernel):
    kde, ends = small_kde(kernel), 2 if radius(kernel) == 1 else 15
    y, step = np.linspace(-ends, ends, 40001, retstep=True)
    values = kde.conditional_pdf(np.column_stack([np.full(len(y), 0.3), y]), given=0)
    # Each of a tophat's four jumps costs at most half a step.
    assert values.sum() * step == pytest.approx(1, abs=2e-4)
    assert_allclose(kde.marginal_pdf(ROWS[:, ::-1], [1, 0]), kde.pdf(ROWS))


@each_kernel
def test_intervals_are_exact(kernel):
    kde, kinks = small_kde(kernel, 1), (ROWS[:, :1] + [-H, 0, H]).ravel()

    def pdf(x):
        return np.exp(log_kde([[x]], ROWS[:, :1], kernel, H, WEIGHTS)[0])

    for low, high in (-0.3, 0.2), (0.9, 3), (12, 13), (-13, -12):
        expected = quad(pdf, low, high, points=kinks, epsabs=0)[0]
        assert kde.integrate_box(low, high) == pytest.approx(expected, rel=1e-8, abs=0)
    assert_allclose(kde.cdf([[-1e9], [1e9]]), [0, 1])


@each_kernel
@pytest.mark.parametrize(
    ("low", "high"),
    [
        ([-1, -1], [1.3, 2]),
        ([0.2, 0], [0.201, 0.001]),
        ([2, 1], [3, 2]),
        ([9, 8], [10, 9]),
    ],
)
def test_boxes(kernel, low, high):
    # Four standard errors, or the error of the midpoint rule.
    rel = 1e-4 if kernel == "gaussian" else 8e-3
    expected = pytest.approx(midpoint_rule(kernel, low, high), rel=rel, abs=0)
    assert small_kde(kernel).integrate_box(low, high) == expected


@each_kernel
def test_open_boxes_in_many_columns(kernel):
    kde = KernelDensity(kernel=kernel).fit(np.zeros((2, 8)))
    assert kde.integrate_box(-np.inf, np.inf) == 1
    assert kde.integrate_box(0, 0) == 0
    assert kde.integrate_box({0: 0}, {3: 0}) == pytest.approx(1 / 4, rel=4e-2)
    assert kde.cdf(np.zeros((1, 8))) == pytest.approx(2.0**-8, rel=4e-2)


@each_kernel
def test_l2_risk(kernel):
    kde, end = small_kde(kernel), 2.4 if radius(kernel) == 1 else 7
    norm = kde.l2_risk(ROWS) + 2 * kde.pdf(ROWS).mean()
    expected = midpoint_rule(kernel, [-end] * 2, [end] * 2, power=2)
    assert norm == pytest.approx(expected, rel=1e-7 if kernel == "gaussian" else 1e-3)
    assert_array_equal(kde.raw_pdf(ROWS), kde.pdf(ROWS))


def test_other_metrics_have_no_integrals_except_on_a_line():
    kde = KernelDensity(metric="manhattan")
    assert kde.fit([[0]]).cdf([[1]]) == pytest.approx(stats.norm.cdf(1))
    kde.fit(ROWS)
    for call in kde.cdf, kde.l2_risk, lambda X: kde.conditional_pdf(X, 0):
        with pytest.raises(ValueError, match="does not have mass 1"):
            call(ROWS)
