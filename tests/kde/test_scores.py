"""Scores by every path, against the sum over all pairs."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn import neighbors
from sklearn.metrics import DistanceMetric

from sklearn_kordens import KernelDensity
from sklearn_kordens._kde.sums import KernelSum
from sklearn_kordens._loops import choice
from tests.kde.exact import KERNELS, clusters, log_kde, near_and_far

# Half of the promised 1e-7, so that any two batches agree within that too.
assert_exact = partial(assert_allclose, atol=5e-8, rtol=1e-14, equal_nan=False)


@pytest.fixture(params=["compiled", "scikit-learn"])
def either_path(request, monkeypatch):
    if request.param == "compiled":
        pytest.importorskip("numba")
    else:
        monkeypatch.setattr(choice, "has_numba", lambda: False)


@pytest.fixture
def summed_directly(monkeypatch):
    """The sizes of the batches that the grid left to the direct sum."""
    pytest.importorskip("numba")
    sizes, direct = [], KernelSum._direct

    def counted(self, queries, *arguments):
        sizes.append(len(queries))
        return direct(self, queries, *arguments)

    monkeypatch.setattr(KernelSum, "_direct", counted)
    return sizes


@pytest.mark.usefixtures("either_path")
class TestEitherPath:
    @pytest.mark.parametrize("kernel", KERNELS)
    @pytest.mark.parametrize(
        ("n_rows", "d", "h"),
        [(1, 1, 1), (3000, 1, 0.003), (1025, 2, 0.1), (2000, 2, 9), (700, 6, 1.5)],
    )
    def test_the_bulk_and_the_tails(self, kernel, n_rows, d, h, rng):
        X = clusters(n_rows, d)
        queries = near_and_far(X, 100, h)
        uneven = 10 ** rng.uniform(-200, 100, n_rows) * (np.arange(n_rows) % 3 < 2)
        for weights in None, rng.random(n_rows), uneven:
            kde = KernelDensity(kernel=kernel, bandwidth=h).fit(X, None, weights)
            expected = log_kde(queries, X, kernel, h, weights)
            assert_exact(kde.score_samples(queries), expected)

    @pytest.mark.parametrize("kernel", KERNELS)
    @pytest.mark.parametrize("metric", ["cityblock", "chebyshev"])
    def test_other_norms(self, kernel, metric):
        X = clusters(1500, 3)
        queries, distances = near_and_far(X, 60, 0.4), partial(cdist, metric=metric)
        kde = KernelDensity(kernel=kernel, metric=metric, bandwidth=0.4).fit(X)
        expected = log_kde(queries, X, kernel, 0.4, None, distances)
        assert_exact(kde.score_samples(queries), expected)

    @pytest.mark.parametrize("kernel", KERNELS)
    @pytest.mark.parametrize(
        ("atol", "rtol"), [(0, 1e-2), (1e-3, 0), (1e-6, 1e-5), (0, 30), (50, 0)]
    )
    def test_tolerances_bound_the_error(self, kernel, atol, rtol, rng):
        for d, h in (1, 2.0), (2, 0.3), (4, 3.0):
            X, weights = clusters(2500, d), rng.random(2500) ** 3
            queries = near_and_far(X, 40, h)
            kde = KernelDensity(kernel=kernel, bandwidth=h, atol=atol, rtol=rtol)
            found = kde.fit(X, None, weights).score_samples(queries)
            exact = log_kde(queries, X, kernel, h, weights)
            assert_allclose(np.exp(found), np.exp(exact), max(rtol, 5e-8), atol, False)
            if not atol:
                assert_array_equal(np.isinf(found), np.isinf(exact))

    @pytest.mark.parametrize("h", [0.1, 0.5, 2.5, 5])
    def test_a_tophat_leaves_out_rows_on_its_edge(self, h):
        X = clusters(2000, 2).round(1)
        ours = KernelDensity(kernel="tophat", bandwidth=h).fit(X)
        # With one leaf, no rounding of a node's bounds decides for its rows.
        theirs = neighbors.KernelDensity(kernel="tophat", bandwidth=h, leaf_size=2000)
        assert_exact(ours.score_samples(X[:300]), theirs.fit(X).score_samples(X[:300]))

    @pytest.mark.parametrize("kernel", ["gaussian", "linear"])
    @pytest.mark.parametrize("unit", [1e-200, 1e200])
    def test_any_unit(self, kernel, unit):
        X = clusters(900, 2)
        kde = KernelDensity(kernel=kernel, bandwidth=0.2 * unit).fit(X * unit)
        expected = log_kde(X, X, kernel, 0.2) - 2 * np.log(unit)
        assert_exact(kde.score_samples(X * unit), expected)

    @pytest.mark.parametrize("kernel", ["gaussian", "tophat", "linear"])
    @pytest.mark.parametrize("n_rows", [5, 3000])
    @pytest.mark.parametrize("rtol", [0, 1e-3])
    def test_distances_that_overflow(self, kernel, n_rows, rtol):
        X = np.vstack([clusters(n_rows, 2), [[1e300, -1e300]]])
        kde = KernelDensity(kernel=kernel, bandwidth=0.01, rtol=rtol).fit(X)
        scores = kde.score_samples(np.vstack([X, [[1e308, 0], [0, 1e200]]]))
        assert np.isfinite(scores[:-2]).all()
        assert_array_equal(scores[-2:], -np.inf)

    @pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
    def test_memory_with_an_outlier(self, kernel):
        X = np.vstack([clusters(4000, 2), [[1e7, -1e7]]])
        kde = KernelDensity(kernel=kernel, bandwidth=0.3)
        kde.fit(X).score(X[:1500])  # compiling takes memory too
        tracemalloc.start()
        kde.fit(X).score(X)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * len(X) ** 2 / 10  # a tenth of the matrix of all pairs


def odd_metric(a, b, stretch):
    return stretch * np.abs(a - b).sum()


PARAMETERS = {
    "minkowski": {"p": 3},
    "p": {"p": 2, "w": np.array([0.01, 4])},
    "seuclidean": {"V": np.array([0.5, 3])},
    "mahalanobis": {"V": np.array([[2, 1], [1, 1.0]])},
    "pyfunc": {"func": odd_metric, "stretch": 2},
}


@pytest.mark.parametrize("metric", neighbors.BallTree.valid_metrics)
@pytest.mark.parametrize("kernel", ["gaussian", "tophat", "linear"])
@pytest.mark.parametrize("h", [0.02, 0.45])
def test_every_metric(metric, kernel, h, rng):
    X, parameters = rng.uniform(0.1, 1.4, (430, 2)), PARAMETERS.get(metric, {})
    if metric in ("hamming", "jaccard", "dice", "russellrao", "rogerstanimoto") or (
        metric.startswith("sokal")
    ):
        X = np.column_stack([np.ones(430), rng.random((430, 7)) < 0.6])
    X, queries = X[:400], X[390:]
    kde = KernelDensity(
        kernel=kernel, bandwidth=h, metric=metric, metric_params=parameters
    )
    distances = DistanceMetric.get_metric(metric, **parameters).pairwise
    expected = log_kde(queries, X, kernel, h, None, distances)
    assert_exact(kde.fit(X).score_samples(queries), expected)


def test_an_undefined_distance_is_an_error():
    with pytest.raises(ValueError, match="'dice' is NaN between row 1"):
        KernelDensity(metric="dice").fit([[0, 0], [1, 0]]).score([[1, 1], [0, 0]])


SHAPES = {
    "clusters": lambda X: X,
    "an outlier": lambda X: np.vstack([X[1:], np.full(X.shape[1], 1e12)]),
    "far apart": lambda X: X + 1e9 * (np.arange(len(X)) % 2)[:, None],
    "heavy tails": lambda X: np.sinh(1.2 * (X - 4 * (X[:, :1] > 2))),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("n_rows", "d"), [(3000, 1), (6000, 2), (24000, 3)])
def test_the_grid(shape, n_rows, d, summed_directly, rng):
    X, weights = SHAPES[shape](clusters(n_rows, d)), rng.random(n_rows)
    queries = np.vstack([near_and_far(X, 100, 0.3), X[-50:], X])
    kde = KernelDensity(bandwidth=0.3).fit(X, None, weights)
    expected = log_kde(queries[:150], X, "gaussian", 0.3, weights)
    assert_exact(kde.score_samples(queries)[:150], expected)
    assert 0 < sum(summed_directly) < n_rows / 2
    assert_exact(kde.score_samples(queries[:5]), expected[:5])


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize(("atol", "rtol"), [(0, 0), (0, 1e-3), (1e-5, 0), (9, 9)])
def test_the_grid_in_its_worst_case(d, atol, rtol, summed_directly):
    """With all the rows at one point, no errors cancel."""
    X, queries = np.full((3000, d), 0.123), np.linspace([-9] * d, [9] * d, 5000)
    found = KernelDensity(atol=atol, rtol=rtol).fit(X).pdf(queries)
    exact = np.exp(log_kde(queries, X[:1], "gaussian", 1))
    assert_allclose(found, exact, max(rtol, 5e-8), atol)
    assert sum(summed_directly) < len(queries)


@pytest.mark.parametrize("d", [2, 5])
def test_threads_change_nothing(d):
    pytest.importorskip("numba")
    X, queries = clusters(3000, d), clusters(70000 if d == 2 else 6000, d, seed=1)
    model = KernelDensity().fit(X)._fitted
    assert_array_equal(model.log_pdf(queries, 3), model.log_pdf(queries, 1))
