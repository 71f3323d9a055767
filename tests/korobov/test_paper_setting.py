"""`raw_pdf` against the paper's linear system, solved the slow way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import LinAlgWarning

from sklearn_kordens import KorobovDensity
from sklearn_kordens.kernels import (
    KorobovKernel,
    OrderDependentWeights,
    PODWeights,
    SubsetWeights,
)
from tests.tables import PAPER

GAMMAS = [
    [1, 0.5, 0.1],
    OrderDependentWeights([1, 0.2]),
    PODWeights([1, 2, 6], [0.5, 0.3, 0.1]),
    SubsetWeights({(0,): 1, (1,): 0.3, (0, 2): 0.5}),
]


def dense(density, X, queries, weights=None):
    kernel = KorobovKernel(density.alpha_, density.gamma_)
    points = density.lattice_points_
    one = float(density.fit_intercept)
    system = kernel.l2_gram()(points) - one + density.lam_ * (kernel(points) - one)
    b = np.average(kernel(points, X), axis=1, weights=weights) - one
    return (
        one
        + (kernel(queries, points) - one) @ np.linalg.lstsq(system, b, rcond=1e-13)[0]
    )


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("gamma", GAMMAS)
@pytest.mark.parametrize("alpha", [2, 4, 2.5])
def test_equals_a_dense_solve(alpha, gamma, fit_intercept, rng):
    X, queries, weights = rng.beta(2, 3, (300, 3)), rng.random((50, 3)), rng.random(300)
    setting = PAPER | {"fit_intercept": fit_intercept}
    density = KorobovDensity(
        lam=0.01, alpha=alpha, gamma=gamma, n_lattice=30, **setting
    )
    density.fit(X, sample_weight=weights)
    assert density.n_lattice_ == 31
    assert_allclose(
        density.raw_pdf(queries), dense(density, X, queries, weights), atol=1e-9
    )


@pytest.mark.parametrize(
    ("n_lattice", "vector"), [(64, [1, 19]), (12, [2, 4]), (1, [1, 1])]
)
def test_a_given_vector_is_used_as_it_is(n_lattice, vector, rng):
    X, queries = rng.beta(2, 3, (200, 2)), rng.random((50, 2))
    density = KorobovDensity(
        lam=0.1, alpha=2, gamma=1, n_lattice=n_lattice, lattice=vector, **PAPER
    ).fit(X)
    assert density.n_lattice_ == n_lattice
    assert_array_equal(density.generating_vector_, np.array(vector) % n_lattice)
    assert_allclose(density.raw_pdf(queries), dense(density, X, queries), atol=1e-9)


@pytest.mark.parametrize("n_rows", [400, 600_000])
def test_nothing_automatic_touches_rounded_or_large_data(n_rows, rng):
    X, queries = rng.beta(2, 3, (n_rows, 2)).round(1), rng.random((20, 2))
    density = KorobovDensity(lam=1e-3, alpha=2, gamma=1, n_lattice=7, **PAPER).fit(X)
    assert_allclose(density.raw_pdf(queries), dense(density, X, queries), atol=1e-9)


def series(X, queries, lam, n_lattice=None):
    """At α=4 and γ=1: the limit N → ∞, or the solution on a lattice, mode by mode."""
    h = np.arange(-3000, 3001)  # later terms add under 1e-4 of the peak
    beta = np.maximum(np.abs(h), 1.0) ** -4
    modes = np.mean([np.exp(-2j * np.pi * x * h).mean(0) for x in np.split(X, 50)], 0)
    group = h % (n_lattice or len(h))

    def total(terms):
        return (np.bincount(group, terms.real) + 1j * np.bincount(group, terms.imag))[
            group
        ]

    solved = beta * total(beta * modes) / total(beta**2 + lam * beta)
    return (np.exp(2j * np.pi * queries * h) @ solved).real


@pytest.mark.parametrize("n_lattice", [1021, 30_011])
@pytest.mark.slow_without_numba
def test_small_lam_stays_with_the_fourier_series(n_lattice, rng):
    X, queries = rng.beta(5, 5, (10_000, 1)), np.linspace(0, 1, 400)[:, None]
    density = KorobovDensity(lam=1e-9, alpha=4, gamma=1, n_lattice=n_lattice, **PAPER)
    limit = series(X, queries, 1e-9)
    assert np.abs(density.fit(X).raw_pdf(queries) - limit).max() < 0.005 * limit.max()


def test_small_lam_leaves_only_the_lattices_own_aliasing(rng):
    """With few rows the high modes are large, and the exact solution at N=1021 is
    0.8% from the limit. Rounding must add nothing to that."""
    X, queries = rng.beta(5, 5, (500, 1)), np.linspace(0, 1, 400)[:, None]
    density = KorobovDensity(lam=1e-9, alpha=4, gamma=1, n_lattice=1021, **PAPER)
    exact = series(X, queries, 1e-9, 1021)
    assert np.abs(density.fit(X).raw_pdf(queries) - exact).max() < 1e-4 * exact.max()


@pytest.mark.slow_without_numba
def test_says_when_double_precision_cannot_serve(rng):
    density = KorobovDensity(lam=1e-18, alpha=8, gamma=1, n_lattice=1021, **PAPER)
    with pytest.warns(LinAlgWarning, match="Double precision.*Raise lam"):
        density.fit(rng.random((100, 1)))
    assert np.isfinite(density.score_samples(rng.random((100, 1)))).all()


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_automatic_lam_is_near_the_best_in_hindsight(fit_intercept, rng):
    X, grid = rng.beta(6, 6, (3000, 1)), (np.arange(500)[:, None] + 0.5) / 500
    truth = 2772 * (grid * (1 - grid))[:, 0] ** 5

    def error(lam):
        setting = PAPER | {"fit_intercept": fit_intercept}
        density = KorobovDensity(lam=lam, alpha=4, gamma=1, n_lattice=61, **setting)
        return np.mean((density.fit(X).raw_pdf(grid) - truth) ** 2)

    # Cross-validation misses the best error by a few parameters' worth, 1/M each.
    assert error("auto") < min(map(error, np.logspace(-6, 0, 19))) + 5 / len(X)


def test_a_clearly_positive_estimate_is_left_alone(rng):
    X, queries = rng.random((5000, 2)), rng.random((50, 2))
    density = KorobovDensity(
        lam=0.1,
        alpha=2,
        gamma=1,
        n_lattice=31,
        periodic=True,
        bounds=(0, 1),
        warp=False,
    ).fit(X)
    assert_allclose(density.pdf(queries), density.raw_pdf(queries), rtol=1e-14)
