"""The four steps inside scikit-learn's tools."""

import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_kordens import (
    DensityClassifier,
    DensityImputer,
    DensityOutlierDetector,
    DensityRegressor,
    KorobovDensity,
)

STEPS = [DensityImputer, DensityOutlierDetector, DensityClassifier, DensityRegressor]
each_step = pytest.mark.parametrize("step", STEPS)


def quick():
    return KorobovDensity(max_components=4)


def output(model, X):
    names = "transform", "predict_proba", "decision_function", "predict"
    return next(getattr(model, name) for name in names if hasattr(model, name))(X)


def rows(rng, n_rows=80):
    X = rng.normal(size=(n_rows, 2))
    y = (X.sum(axis=1) + rng.normal(size=n_rows) / 2 > 0).astype(int)
    X[::7, 0] = np.nan
    return X, y


# A small density keeps these quick.
@parametrize_with_checks([step(quick()) for step in STEPS])
def test_estimator_checks(estimator, check):
    check(estimator)


@each_step
def test_a_search_sets_the_parameters_of_the_default_density(step, rng):
    model, grid = step(), {"density__max_components": [2, 4]}
    scoring = lambda fitted, *_: fitted.density_.max_components  # noqa: E731
    search = GridSearchCV(model, grid, cv=2, scoring=scoring).fit(*rows(rng))
    assert search.best_estimator_.density_.max_components == 4
    assert model.density is None


@each_step
def test_the_given_density_is_left_alone_and_a_pickle_is_whole(step, rng):
    (X, y), density = rows(rng), quick()
    model = step(density).fit(X, y)
    assert density.get_params() == quick().get_params()
    assert not hasattr(density, "n_features_in_")
    assert_array_equal(output(pickle.loads(pickle.dumps(model)), X), output(model, X))


@each_step
def test_a_failed_fit_leaves_the_model_as_it_was(step, rng):
    X, y = rows(rng)
    model = step(quick()).fit(X, y)
    before = output(model, X)
    with pytest.raises(ValueError, match="infinity"):
        model.fit(np.column_stack([X, np.full(80, np.inf)]), y + 5)
    assert_array_equal(output(model, X), before)
    with pytest.raises(TypeError, match="must be a KorobovDensity"):
        step(Ridge()).fit(X, y)


@each_step
@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_frames_with_labels_and_gaps(step, library, rng):
    module, (X, y) = pytest.importorskip(library), rows(rng)
    columns = {
        "y": X[:, 0],
        "b": X[:, 1],
        "kind": [None, *np.where(y, "u", "v")[1:].tolist()],
    }
    make = module.table if library == "pyarrow" else module.DataFrame
    model = step(quick()).fit(make(columns), y)
    assert list(model.feature_names_in_) == ["y", "b", "kind"]
    assert model.density_.feature_kinds_[2] == "categorical"
    assert len(output(model, make(columns))) == 80
    with pytest.raises(ValueError, match="feature names should match"):
        output(model, make(dict(reversed(columns.items()))))


@each_step
def test_routed_groups_reach_the_density(step, rng):
    (X, y), groups = rows(rng), np.arange(80) // 5
    with sklearn.config_context(enable_metadata_routing=True):
        model = step(quick()).set_fit_request(groups=True)
        search = GridSearchCV(model, {}, cv=GroupKFold(2), scoring=lambda *_: 0)
        routed = search.fit(X, y, groups=groups).best_estimator_
    direct = clone(model).fit(X, y, groups=groups)
    assert_array_equal(output(routed, X), output(direct, X))
    assert len(direct.density_._model.preparation.group_edges)


def test_the_imputer_in_a_pipeline_with_frames_as_output(rng):
    pandas, (X, y) = pytest.importorskip("pandas"), rows(rng)
    frame = pandas.DataFrame(X, columns=["a", "b"], index=np.arange(80) * 2)
    pipeline = make_pipeline(DensityImputer(), StandardScaler(), Ridge())
    assert pipeline.set_output(transform="pandas").fit(frame, y).score(frame, y) > 0.3
    filled = pipeline[:1].transform(frame)
    assert filled.index.equals(frame.index)
    assert list(pipeline[:1].get_feature_names_out()) == list(filled) == ["a", "b"]
    assert isinstance(
        DensityImputer().set_output(transform="pandas").fit_transform(X),
        pandas.DataFrame,
    )
