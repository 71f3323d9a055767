"""`KernelDensity` as a scikit-learn estimator, and as the class that 0.1.0 had."""

import inspect
import pickle
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import neighbors
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from sklearn_kordens import DensityDisplay, KernelDensity
from tests.kde.exact import clusters

BOTH = KernelDensity, neighbors.KernelDensity


def test_has_scikit_learns_arguments():
    ours, theirs = (
        [(p.name, p.kind, p.default) for p in inspect.signature(c).parameters.values()]
        for c in BOTH
    )
    assert ours == theirs
    assert isinstance(KernelDensity(), neighbors.KernelDensity)


@pytest.mark.parametrize("rule", ["scott", "silverman"])
def test_rules_of_thumb(rule):
    X, weights = clusters(50, 3), np.arange(50) % 3
    ours, theirs = (c(bandwidth=rule).fit(X, None, weights).bandwidth_ for c in BOTH)
    assert ours == theirs


@pytest.mark.parametrize(
    "parameters",
    [
        {"kernel": "box"},
        {"algorithm": "brute"},
        {"bandwidth": "wide"},
        {"bandwidth": -1},
        {"leaf_size": 0},
        {"rtol": -1},
        {"metric": "haversine"},
        {"metric": "haversine", "algorithm": "kd_tree"},
        {"metric": "seuclidean"},
        {"metric": "mahalanobis", "metric_params": {"V": np.eye(2)}},
        {"metric": "minkowski", "metric_params": {"p": -1}},
        {"metric_params": {"p": 2}},
    ],
)
def test_scikit_learns_errors_leave_the_model_as_it_was(parameters):
    X = clusters(20, 3)
    with pytest.raises((TypeError, ValueError)) as theirs:
        neighbors.KernelDensity(**parameters).fit(X)
    kde = KernelDensity().fit(X[:, :1])
    before = kde.score(X[:, :1])
    with pytest.raises(theirs.type) as ours:
        kde.set_params(**parameters).fit(X)
    assert sorted(str(ours.value)) == sorted(str(theirs.value))  # sets have no order
    assert (kde.score(X[:, :1]), kde.bandwidth_) == (before, 1)


def test_refuses_rows_beyond_the_range_of_the_bandwidth():
    with pytest.raises(ValueError, match="times the bandwidth"):
        KernelDensity(bandwidth=1e-10).fit([[1e300]])


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_the_tree_is_scikit_learns(metric):
    X, weights = clusters(200, 2) / 9, np.arange(200) % 3
    assert not hasattr(KernelDensity(), "tree_")
    ours, theirs = (
        c(metric=metric, leaf_size=5).fit(X, None, weights).tree_ for c in BOTH
    )
    assert type(ours) is type(theirs)
    assert_array_equal(ours.sample_weight, weights)
    for mine, other in zip(ours.get_arrays(), theirs.get_arrays(), strict=True):
        assert_array_equal(mine, other)


def test_keeps_copies_of_what_it_is_given():
    X, weights, V = clusters(30, 2), np.arange(30.0), np.ones(2)
    kde = KernelDensity(metric="seuclidean", metric_params={"V": V})
    expected = KernelDensity().fit(X, None, weights).score([[1, 2]])
    kde.fit(X, None, weights)
    X[:], weights[:], V[:] = 0, 1, 9
    assert kde.score([[1, 2]]) == pytest.approx(expected)


def test_takes_what_the_first_release_took():
    X, p = clusters(30, 2), MappingProxyType({"p": 2})
    kde = KernelDensity(metric="minkowski", metric_params=p, breadth_first=0).fit(X)
    assert kde.cdf(X[:1]) == KernelDensity().fit(X).cdf(X[:1])
    assert kde.score(X, sample_weight=np.full(30, 2)) == pytest.approx(2 * kde.score(X))
    assert kde.sample(0).shape == (0, 2)
    assert_array_equal(
        kde.sample(3, 2**40), kde.sample(3, np.random.default_rng(2**40))
    )


def test_saves_plain_data_and_no_caches():
    X = clusters(600, 2)
    kde = KernelDensity(kernel="cosine").fit(X, None, np.arange(600))
    saved, scores = pickle.dumps(kde), kde.score_samples(X)
    assert kde.tree_.data.shape == X.shape
    assert pickle.dumps(kde) == saved
    assert b"sklearn_kordens._" not in saved
    assert_array_equal(pickle.loads(saved).score_samples(X), scores)


def test_a_model_of_format_1_keeps_its_results():
    path = Path(__file__).parents[1] / "saved/format_1/kernel_density.pickle"
    kde, old = pickle.loads(path.read_bytes()), np.load(path.with_suffix(".npz"))
    assert_allclose(kde.score_samples(old["queries"]), old["scores"], atol=1e-9)
    # This is what 0.1.0 gives. The share of 4,000 draws has a standard error of 0.008.
    assert np.mean(kde.sample(4000, 0) < 105) == pytest.approx(0.631467, abs=0.025)
    assert kde.cdf([[105]]) == pytest.approx(0.631467, rel=1e-3)
    with pytest.raises(AttributeError, match="kept no rows"):
        _ = kde.tree_
    assert len(kde.fit(old["queries"]).tree_.data) == len(old["queries"])


def test_dask_rows_are_gathered_and_queries_stay_lazy():
    da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")
    X, weights = clusters(90, 2), np.arange(90.0)
    expected = KernelDensity(bandwidth="scott").fit(X, None, weights).score_samples(X)
    array = da.from_array(X, (40, 1))
    for rows in array, dd.from_dask_array(da.from_array(X, 40), columns=["a", "b"]):
        kde = KernelDensity(bandwidth="scott").fit(rows, None, da.from_array(weights))
        assert_allclose(kde.score_samples(rows).compute(), expected)
    assert list(kde.feature_names_in_) == ["a", "b"]


def test_threads_follow_openmps_limit():
    with threadpool_limits(1):
        assert KernelDensity()._n_jobs == 1


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_compact_kernel_can_be_drawn(d):
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    kde = KernelDensity(kernel="tophat", bandwidth=0.3).fit(clusters(20, d))
    display = DensityDisplay.from_estimator(kde, features=[0, 1][:d])
    display.figure_.canvas.draw()
    plt.close(display.figure_)


def test_a_routed_search_chooses_as_with_scikit_learns_class():
    X, weights = clusters(60, 1), np.arange(1.0, 61)
    with sklearn.config_context(enable_metadata_routing=True):
        ours, theirs = (
            GridSearchCV(
                kind().set_fit_request(sample_weight=True), {"bandwidth": [1, 3]}
            )
            .fit(X, sample_weight=weights)
            .cv_results_["mean_test_score"]
            for kind in (KernelDensity, neighbors.KernelDensity)
        )
    assert_allclose(ours, theirs)
