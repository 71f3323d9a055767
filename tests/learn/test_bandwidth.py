"""`KorobovDensity(bandwidth=…)`, against scikit-learn's KDE."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import neighbors
from sklearn.model_selection import GridSearchCV

from sklearn_kordens import KorobovDensity


def clusters(d, n_rows=100):
    rng = np.random.default_rng(d)
    return rng.normal(size=(n_rows, d)) + 4 * rng.integers(2, size=(n_rows, 1))


def total_variation(ours, theirs, X, reach):
    n_nodes = {1: 2000, 2: 300}[X.shape[1]]
    axes = np.linspace(X.min(0) - reach, X.max(0) + reach, n_nodes).T
    nodes = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
    cell, kde = np.prod(axes[:, 1] - axes[:, 0]), np.exp(theirs.score_samples(nodes))
    return np.abs(ours.pdf(nodes) - kde).sum() * cell / 2


@pytest.mark.parametrize("d", [1, 2, 5])
@pytest.mark.slow_without_numba
def test_draws_have_the_variance_of_the_rows_plus_the_kernels(d):
    X, widths = clusters(d, 30), np.linspace(1, 2, d)
    added = KorobovDensity(bandwidth=widths).fit(X).sample(400_000, 0).var(0) - X.var(0)
    # The variance of so many draws has a standard error of 0.015.
    assert_allclose(added, widths**2, atol=0.08)


@pytest.mark.parametrize(("d", "bandwidth"), [(1, 0.02), (1, 30), (2, 0.25), (2, 0.04)])
@pytest.mark.slow_without_numba
def test_a_bandwidth_follows_the_weighted_kde(d, bandwidth, rng):
    X, weights = clusters(d), rng.random(100)
    ours = KorobovDensity(bandwidth=bandwidth).fit(X, sample_weight=weights)
    theirs = neighbors.KernelDensity(bandwidth=bandwidth).fit(X, sample_weight=weights)
    assert total_variation(ours, theirs, X, 4 * bandwidth) < 0.03


@pytest.mark.parametrize("rule", ["scott", "silverman"])
@pytest.mark.slow_without_numba
def test_rules_of_thumb(rule):
    X = clusters(1) * 10
    factor = neighbors.KernelDensity(bandwidth=rule).fit(X).bandwidth_
    scaled = neighbors.KernelDensity(bandwidth=factor * X.std()).fit(X)
    assert total_variation(KorobovDensity(bandwidth=rule).fit(X), scaled, X, 40) < 0.05


@pytest.mark.slow_without_numba
def test_a_width_for_each_column_wraps_and_reflects():
    density = KorobovDensity(
        bandwidth=[10, 0.5], periodic=[0], bounds=[(0, 360), (0, None)]
    )
    density.fit([[0, 0]])
    assert density.integrate_box([350, 0], [10, 0.5]) == pytest.approx(
        0.683**2, abs=0.02
    )


@pytest.mark.slow_without_numba
def test_grid_search_picks_scikit_learns_bandwidth():
    X, grid = clusters(1, 150), {"bandwidth": [0.03, 0.5, 3]}
    found = [
        GridSearchCV(estimator, grid, cv=3).fit(X).best_params_
        for estimator in (KorobovDensity(), neighbors.KernelDensity())
    ]
    assert found == [{"bandwidth": 0.5}] * 2


@pytest.mark.slow_without_numba
def test_warns_when_it_cannot_follow():
    with pytest.warns(UserWarning, match="cannot follow a KDE"):
        KorobovDensity(bandwidth=0.05).fit(clusters(5, 6000))
