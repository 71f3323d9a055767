"""The kernel as a hyperparameter, and what those who come from a KDE expect."""

import copy
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, ParameterGrid, cross_val_score
from sklearn.pipeline import Pipeline

from sklearn_kordens import KorobovDensity, RKHSDensity, neg_l2_risk
from sklearn_kordens.kernels import (
    KorobovKernel,
    OrderDependentWeights,
    PODWeights,
    SubsetWeights,
)
from sklearn_kordens.lattice import lattice_points
from tests.tables import PAPER, ripple

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POINTS = lattice_points(13, [1, 5])
ESTIMATORS = {
    "korobov": lambda kernel: KorobovDensity.paper(
        lam=0.01, kernel=kernel, n_lattice=13
    ),
    "rkhs": lambda kernel: RKHSDensity(
        kernel=kernel, centers=POINTS, lam=0.01, bounds=(0, 1)
    ),
}
# A kernel's weights, a grid, and the kernel that each point of the grid stands for.
GRIDS = [
    (
        1.0,
        {"alpha": [2, 4], "gamma": [0.1, [1, 0.3]]},
        lambda p: KorobovKernel(p["alpha"], p["gamma"]),
    ),
    (
        OrderDependentWeights([1]),
        {"gamma__orders": [[1, 0.1], [0.1, 1]]},
        lambda p: KorobovKernel(3, OrderDependentWeights(p["gamma__orders"])),
    ),
    (
        PODWeights([1, 2], [1, 1]),
        {"alpha": [2], "gamma__gamma": [[1, 0.1], [0.1, 1]]},
        lambda p: KorobovKernel(2, PODWeights([1, 2], p["gamma__gamma"])),
    ),
    (
        SubsetWeights({(0,): 1}),
        {"gamma__subsets": [{(1,): 1}, {(0, 1): 1}]},
        lambda p: KorobovKernel(3, SubsetWeights(p["gamma__subsets"])),
    ),
]


@pytest.fixture
def X(rng):
    return rng.beta([3, 6], [3, 4], size=(200, 2))


@pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)
@pytest.mark.parametrize(("gamma", "grid", "meant"), GRIDS)
def test_a_grid_tries_the_kernels_that_it_names(make, gamma, grid, meant, X):
    kernel = KorobovKernel(3, gamma)
    before = copy.deepcopy(kernel)
    nested = {f"density__kernel__{name}": grid[name] for name in grid}
    pipeline = Pipeline([("density", make(kernel))])
    search = GridSearchCV(pipeline, nested, scoring=neg_l2_risk, cv=2).fit(X)
    kernels = list(map(meant, ParameterGrid(grid)))
    scores = [
        cross_val_score(make(own), X, scoring=neg_l2_risk, cv=2).mean()
        for own in kernels
    ]
    assert_allclose(search.cv_results_["mean_test_score"], scores)
    assert len(set(scores)) == len(scores)
    # `kernel_` may spell out a single weight for each column, so values are compared.
    used = search.best_estimator_[0].kernel_
    assert_array_equal(used(X, POINTS), kernels[search.best_index_](X, POINTS))
    assert kernel == before


@pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)
def test_the_users_objects_and_a_fit_cannot_reach_each_other(make, X):
    weights = PODWeights([1, 2], [1, 0.5])
    kernel = KorobovKernel(2, weights)
    density = make(kernel).fit(X)
    scores = density.score_samples(X)

    density.set_params(kernel__alpha=4, kernel__gamma__orders=[1])
    assert density.get_params()["kernel__gamma__orders"] == (1,)
    assert kernel == KorobovKernel(2, PODWeights([1, 2], [1, 0.5]))

    weights.set_params(orders=[9])
    kernel.set_params(alpha=9)
    density.kernel_.set_params(alpha=9).gamma.set_params(orders=[9])
    assert density.kernel_ == KorobovKernel(2, PODWeights([1, 2], [1, 0.5]))
    assert_array_equal(density.score_samples(X), scores)


def test_weights_that_are_given_the_short_way_nest_too():
    weights = OrderDependentWeights([1])
    density = KorobovDensity(gamma=weights).set_params(gamma__orders=[1, 2])
    assert density.gamma == OrderDependentWeights([1, 2]) != weights


def test_a_kernel_follows_scikit_learns_protocol():
    kernel = KorobovKernel(2, [1, 0.5])
    assert clone(kernel) == kernel and clone(kernel) is not kernel
    assert kernel.set_params(alpha=4) is kernel
    with pytest.raises(ValueError, match="gamma"):
        kernel.set_params(alpha=6, gamma=-1)
    with pytest.raises(ValueError, match=r"no parameter 'length_scale'.*alpha, gamma"):
        kernel.set_params(length_scale=1)
    assert kernel.get_params() == {"alpha": 4, "gamma": (1, 0.5)}


@pytest.mark.parametrize("gamma", [0.5, [1, 0.3], PODWeights([1, 2], [1, 0.5])])
def test_the_papers_estimate_is_its_kernel_at_its_lattice(gamma, X):
    fixed = {"lam": 0.01, "n_lattice": 31}
    density = KorobovDensity.paper(alpha=2.5, gamma=gamma, **fixed).fit(X)
    by_hand = density.kernel_(X, density.lattice_points_) @ density.coef_
    assert_allclose(density.raw_pdf(X), by_hand, atol=1e-9)
    again = KorobovDensity(kernel=density.kernel_, **fixed, **PAPER).fit(X)
    assert_array_equal(again.coef_, density.coef_)


def test_learned_frequencies_are_the_terms_that_the_kernel_lacks(rng):
    X = ripple((23, -9), 2000, rng)[0]
    density = KorobovDensity.paper().fit(X)
    rest = (
        density.raw_pdf(X) - density.kernel_(X, density.lattice_points_) @ density.coef_
    )
    angles = 2 * np.pi * X @ density.frequencies_.T
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    assert rest.std() > 0.32  # half of the wave's own
    assert_allclose(
        waves @ np.linalg.lstsq(waves, rest, rcond=None)[0], rest, atol=1e-8
    )


def test_paper_is_the_ordinary_estimator():
    density = KorobovDensity.paper(lam=1, bounds=(0, 360), n_jobs=2)
    plain = KorobovDensity(**PAPER | {"lam": 1, "bounds": (0, 360), "n_jobs": 2})
    assert type(density) is KorobovDensity
    assert density.get_params() == plain.get_params()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"kernel": KorobovKernel(2), "alpha": 2}, "Both kernel and alpha"),
        ({"kernel": KorobovKernel(2), "gamma": [1, 1]}, "Both kernel and gamma"),
        ({"kernel": "tophat", "bandwidth": 1}, "sklearn_kordens.KernelDensity"),
        ({"kernel": np.dot}, "RKHSDensity"),
        ({"kernel": KorobovKernel}, "or a KorobovKernel; got"),
        ({"kernel": KorobovKernel(2, [1, 1, 1])}, "gamma has 3 entries"),
        (
            {"kernel": KorobovKernel(2, OrderDependentWeights([1])), "discrete": [0]},
            "weights object",
        ),
    ],
)
def test_a_bad_kernel_is_named(parameters, message, X):
    with pytest.raises(ValueError, match=message):
        KorobovDensity(**parameters).fit(X)


def test_a_nested_parameter_needs_its_object():
    with pytest.raises(ValueError, match=r"kernel__alpha cannot be set.*'auto'"):
        KorobovDensity().set_params(kernel__alpha=2)
    with pytest.raises(ValueError, match="Invalid parameter 'metric'"):
        KorobovDensity().set_params(metric__p=2)


def test_a_stream_keeps_its_kernel(X):
    density = ESTIMATORS["korobov"](KorobovKernel(2)).partial_fit(X[:100])
    whole = clone(density).fit(X)
    assert_allclose(density.partial_fit(X[100:]).coef_, whole.coef_)
    with pytest.raises(ValueError, match="kernel has changed"):
        density.set_params(kernel__alpha=4).partial_fit(X)


@pytest.mark.slow_without_numba
def test_a_gaussian_kernel_with_a_bandwidth(X):
    density = KorobovDensity(kernel="gaussian", bandwidth=0.1).fit(X[:, :1])
    kde = stats.norm.pdf(X[:, :1], X[:, 0], 0.1).mean(axis=1)
    assert density.bandwidth_ == 0.1
    assert_allclose(density.pdf(X[:, :1]), kde, rtol=0.05)
    widths = KorobovDensity(bandwidth="scott").fit(X).bandwidth_
    # SciPy divides by n − 1.
    assert_allclose(widths**2, np.diag(stats.gaussian_kde(X.T).covariance), rtol=0.01)
    assert KorobovDensity(kernel="gaussian").fit(X).bandwidth_ is None


@pytest.mark.parametrize("dtype", [int, float])
def test_a_published_vector_is_cut_to_the_columns(dtype, X, rng):
    published = np.append([1, 182_667], rng.integers(2**20, size=3598)).astype(dtype)
    density = KorobovDensity.paper(
        lam=0.01, alpha=2, gamma=1, n_lattice=64, lattice=published
    )
    assert_array_equal(density.fit(X).generating_vector_, [1, 182_667 % 64])


@pytest.mark.slow_without_numba
def test_parameters_that_had_no_effect_are_warned_of(rng):
    two_clusters = rng.normal(size=(270, 2)) + 6 * rng.integers(2, size=(270, 1))
    grid = {"alpha": [2, 4], "n_lattice": [13, 127]}
    with pytest.warns(UserWarning, match="alpha and n_lattice had no .*ponents=1"):
        search = GridSearchCV(KorobovDensity(), grid, cv=2).fit(two_clusters)
    assert np.ptp(search.cv_results_["mean_test_score"]) == 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        search.set_params(estimator__max_components=1).fit(two_clusters)
        KorobovDensity(alpha=2, lam=1).fit(two_clusters)
    assert np.ptp(search.cv_results_["mean_test_score"]) > 0
