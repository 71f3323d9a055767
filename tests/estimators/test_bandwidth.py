"""`bandwidth`, and the stand-in for `KernelDensity`, against scikit-learn's."""

import inspect

import numpy as np
import pytest
from sklearn import neighbors
from sklearn.model_selection import GridSearchCV

from sklearn_kordens import KernelDensity, KorobovDensity

KERNELS = ["gaussian", "tophat", "epanechnikov", "exponential", "linear", "cosine"]


def clusters(d, n_rows=100):
    rng = np.random.default_rng(d)
    return rng.normal(size=(n_rows, d)) + 4 * rng.integers(2, size=(n_rows, 1))


def total_variation(ours, theirs, X, reach):
    n_nodes = {1: 2000, 2: 300}[X.shape[1]]
    axes = np.linspace(X.min(0) - reach, X.max(0) + reach, n_nodes).T
    nodes = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
    cell, kde = np.prod(axes[:, 1] - axes[:, 0]), np.exp(theirs.score_samples(nodes))
    if theirs.kernel == "cosine":  # scikit-learn's has mass 0.36 in two dimensions
        kde /= kde.sum() * cell
    return np.abs(ours.pdf(nodes) - kde).sum() * cell / 2


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("d", [1, 2])
def test_each_kernel_follows_scikit_learn(kernel, d):
    X = clusters(d, 30)
    ours, theirs = (
        cls(kernel=kernel).fit(X) for cls in (KernelDensity, neighbors.KernelDensity)
    )
    assert total_variation(ours, theirs, X, 5) < 0.1
    # The draws have the variance of the rows plus that of the kernel.
    noise = {"gaussian": 1, "exponential": d + 1}.get(kernel, 0.22)
    assert ours.sample(4000, 0).var(0) == pytest.approx(X.var(0) + noise, rel=0.1)


@pytest.mark.parametrize(("d", "bandwidth"), [(1, 0.02), (1, 30), (2, 0.25), (2, 0.04)])
def test_a_bandwidth_follows_the_weighted_kde(d, bandwidth, rng):
    X, weights = clusters(d), rng.random(100)
    ours = KorobovDensity(bandwidth=bandwidth).fit(X, sample_weight=weights)
    theirs = neighbors.KernelDensity(bandwidth=bandwidth).fit(X, sample_weight=weights)
    assert total_variation(ours, theirs, X, 4 * bandwidth) < 0.1


@pytest.mark.parametrize("rule", ["scott", "silverman"])
def test_rules_of_thumb(rule):
    X = clusters(1) * 10
    factor = neighbors.KernelDensity(bandwidth=rule).fit(X).bandwidth_
    assert KernelDensity(bandwidth=rule).fit(X).bandwidth_ == pytest.approx(factor)
    scaled = neighbors.KernelDensity(bandwidth=factor * X.std()).fit(X)
    assert total_variation(KorobovDensity(bandwidth=rule).fit(X), scaled, X, 40) < 0.05


def test_a_width_for_each_column_wraps_and_reflects():
    density = KorobovDensity(
        bandwidth=[10, 0.5], periodic=[0], bounds=[(0, 360), (0, None)]
    )
    density.fit([[0, 0]])
    assert density.integrate_box([350, 0], [10, 0.5]) == pytest.approx(
        0.683**2, abs=0.02
    )


def test_grid_search_picks_scikit_learns_bandwidth():
    X, grid = clusters(1, 150), {"bandwidth": [0.03, 0.5, 3]}
    found = [
        GridSearchCV(estimator, grid, cv=3).fit(X).best_params_
        for estimator in (KorobovDensity(), neighbors.KernelDensity())
    ]
    assert found == [{"bandwidth": 0.5}] * 2


def test_warns_when_it_cannot_follow():
    with pytest.warns(UserWarning, match="cannot follow a KDE"):
        KernelDensity(bandwidth=0.05).fit(clusters(5, 2000))


def test_takes_scikit_learns_arguments():
    def defaults(cls):
        return [
            (p.name, p.kind, p.default)
            for p in inspect.signature(cls).parameters.values()
        ]

    assert defaults(KernelDensity) == defaults(neighbors.KernelDensity)
    X = clusters(1)
    idle = KernelDensity(
        algorithm="ball_tree",
        atol=1,
        rtol=1,
        breadth_first=False,
        leaf_size=2,
        metric="minkowski",
        metric_params={"p": 2},
    )
    assert idle.fit(X).score(X) == KernelDensity().fit(X).score(X)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"metric": "haversine"}, r"KorobovDensity\(periodic"),
        ({"metric": "minkowski", "metric_params": {"p": 1}}, "metric='euclidean'"),
        ({"kernel": "box"}, "kernel must be one of"),
        ({"algorithm": "brute"}, "algorithm must be one of"),
        ({"bandwidth": "wide"}, "bandwidth must be one of"),
        ({"bandwidth": -1}, "bandwidth must be"),
        ({"leaf_size": 0}, "leaf_size must be"),
    ],
)
def test_says_what_it_cannot_honour(parameters, message):
    with pytest.raises(ValueError, match=message):
        KernelDensity(**parameters).fit(clusters(2))
