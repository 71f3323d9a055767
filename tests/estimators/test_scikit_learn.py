"""The estimators inside scikit-learn's tools."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    HalvingGridSearchCV,
    KFold,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_kordens import KernelDensity, KorobovDensity, neg_l2_risk
from sklearn_kordens.kernels import OrderDependentWeights
from tests.tables import FIXED, PAPER, fitted, table

both = pytest.mark.parametrize("estimator", [KorobovDensity, KernelDensity])


@parametrize_with_checks([KorobovDensity(), KernelDensity()])
def test_estimator_checks(estimator, check):
    check(estimator)


@both
def test_needs_a_fit(estimator):
    for call in "score_samples", "score", "pdf", "raw_pdf", "l2_risk", "cdf":
        with pytest.raises(NotFittedError):
            getattr(estimator(), call)([[0.0]])
    with pytest.raises(NotFittedError):
        estimator().sample()


@both
@pytest.mark.slow_without_numba
def test_weights_count_like_copies(estimator, rng):
    X, weights = rng.normal(size=(200, 1)), rng.integers(1, 4, 200)
    weights[X[:, 0] > 0] *= 3
    grid = np.linspace(-2, 2, 9)[:, None]

    def fit(*arguments):
        return estimator(bandwidth=0.5).fit(*arguments)

    weighted = fit(X, None, weights)
    assert_allclose(
        fit(X, None, weights * 1e-7).pdf(grid), weighted.pdf(grid), rtol=1e-6
    )
    assert_allclose(
        fit(X, None, np.full(200, 3)).pdf(grid), fit(X).pdf(grid), rtol=1e-6
    )
    copied = fit(np.repeat(X, weights, axis=0))
    assert_allclose(copied.pdf(grid), weighted.pdf(grid), rtol=1e-6)
    assert_allclose(copied.sample(5, 0), weighted.sample(5, 0), atol=1e-5)
    assert np.abs(fit(X).pdf(grid) - weighted.pdf(grid)).max() > 0.05
    loaded = pickle.loads(pickle.dumps(weighted))
    assert_array_equal(loaded.score_samples(grid), weighted.score_samples(grid))


@both
def test_frames_in_a_searched_pipeline(estimator):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(table(["level"], 200)[0], columns=["height"])
    pipeline = make_pipeline(
        StandardScaler().set_output(transform="pandas"), estimator()
    )
    name = f"{estimator.__name__.lower()}__bandwidth"
    search = GridSearchCV(pipeline, {name: [0.3, 10]}, cv=2).fit(frame)
    assert search.best_params_ == {name: 0.3}
    assert list(search.best_estimator_[-1].feature_names_in_) == ["height"]
    assert search.score_samples(frame).shape == (200,)


@pytest.mark.parametrize("piped", [False, True])
def test_grid_search_on_l2_risk(piped, rng):
    X = rng.beta(6, 6, (600, 2))
    grid = [
        {"lam": [1e-3, 1e3], "alpha": [2, 4], "n_lattice": [3, 61]},
        {"lam": [1e3], "gamma": [OrderDependentWeights([1, 1]), [1, 0.1]]},
        {"lam": [1e3], "lattice": [[1, 11], [1, 1]]},
    ]
    estimator, prefix = KorobovDensity(**FIXED, **PAPER), ""
    if piped:
        estimator = make_pipeline(FunctionTransformer(), estimator)
        prefix = "korobovdensity__"
    grid = [{prefix + name: values for name, values in part.items()} for part in grid]
    search = GridSearchCV(
        estimator, grid, scoring=neg_l2_risk, cv=2, n_jobs=2, error_score="raise"
    ).fit(X)
    assert search.best_params_[prefix + "lam"] == 1e-3
    assert search.best_params_[prefix + "n_lattice"] == 61
    best = search.best_estimator_[-1] if piped else search.best_estimator_
    assert neg_l2_risk(search, X) == -best.l2_risk(X)


def test_the_scorer_works_among_others_with_weights(rng):
    X, scoring = rng.beta(6, 6, (200, 1)), {"risk": neg_l2_risk}
    density, grid = KorobovDensity(**FIXED, **PAPER), {"lam": [1e-2, 1e3]}
    search = GridSearchCV(density, grid, scoring=scoring, refit="risk", cv=2)
    assert search.fit(X, sample_weight=rng.random(200)).best_params_ == {"lam": 1e-2}


def test_the_scorer_names_what_it_needs():
    with pytest.raises(TypeError, match="StandardScaler lacks"):
        neg_l2_risk(StandardScaler(), [[0]])


def test_halving_search(rng):
    grid = {"lam": [1e-2, 10, 1e3]}
    density = KorobovDensity(**FIXED, **PAPER | {"fit_intercept": True})
    search = HalvingGridSearchCV(density, grid, cv=2, random_state=0)
    assert search.fit(rng.beta(6, 6, (900, 2))).best_params_ == {"lam": 1e-2}


@both
@pytest.mark.parametrize("scoring", [None, neg_l2_risk])
def test_weights_are_routed(estimator, scoring, rng):
    X, weights = rng.normal(size=(100, 1)), rng.random(100)
    expected = []
    for train, test in KFold(2).split(X):
        density = estimator().fit(X[train], sample_weight=weights[train])
        score = scoring or estimator.score
        expected.append(score(density, X[test], sample_weight=weights[test]))
    with sklearn.config_context(enable_metadata_routing=True):
        routed = estimator().set_fit_request(sample_weight=True)
        routed = clone(routed.set_score_request(sample_weight=True))
        scores = cross_val_score(
            routed, X, scoring=scoring, cv=2, params={"sample_weight": weights}
        )
    assert_allclose(scores, expected)


@pytest.mark.parametrize("requested", [False, True])
def test_groups_reach_the_fit_only_on_request(requested, rng):
    X = np.repeat(rng.normal(size=(30, 2)), 10, axis=0) + rng.normal(0, 0.05, (300, 2))
    groups, expected = np.arange(300) // 10, []
    for train, test in GroupKFold(2).split(X, groups=groups):
        density = KorobovDensity().fit(
            X[train], groups=groups[train] if requested else None
        )
        expected.append(density.score(X[test]))
    with sklearn.config_context(enable_metadata_routing=True):
        routed = KorobovDensity()
        routed = routed.set_fit_request(groups=True) if requested else routed
        scores = cross_val_score(routed, X, cv=GroupKFold(2), params={"groups": groups})
    assert_allclose(scores, expected)


def test_a_subclass_may_edit_the_saved_state():
    class Forgetful(KorobovDensity):
        def __getstate__(self):
            state = super().__getstate__()
            del state["secret"]
            return state | {"verbose": 3}

    density = Forgetful().fit([[1.0], [2.0]])
    density.secret = "word"
    twin = copy.deepcopy(density)
    assert (twin.verbose, hasattr(twin, "secret"), density.secret) == (3, False, "word")
    assert twin.score([[0]]) == density.score([[0]])


def test_queries_from_several_threads():
    original, X = fitted("angle", "level"), table(["angle", "level"], 3000, seed=1)[0]
    density = pickle.loads(pickle.dumps(original))  # nothing is cached in it yet

    def query(model):
        return *model.score_samples(X), *model.sample(9, 0).flat, *model.cdf(X[:2])

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(query, [density] * 8)) == {query(original)}
