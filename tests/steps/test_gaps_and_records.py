"""Gaps that tell of y, empty columns, and answers that y could have recorded."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.impute import SimpleImputer

from sklearn_kordens import (
    DensityClassifier,
    DensityImputer,
    DensityOutlierDetector,
    DensityRegressor,
    KorobovDensity,
)
from tests.steps.test_protocol import output


def quick(**parameters):
    return KorobovDensity(max_components=8, **parameters)


def test_a_gap_that_tells_of_the_class(rng):
    y, X = rng.random(1000) < 0.5, rng.normal(size=(1000, 2))
    X[rng.random(1000) < np.where(y, 0.8, 0.1), 0] = np.nan
    model = pickle.loads(pickle.dumps(DensityClassifier(quick()).fit(X, y)))
    # Each share comes from about 500 rows, and so has a standard error of 0.017.
    found = model.predict_proba([[np.nan, 0], [0, 0]])[:, 1]
    assert_allclose(found, [0.8 / 0.9, 0.2 / 1.1], atol=0.06)
    assert model.density_.n_features_in_ == 3


def test_a_gap_that_tells_of_a_number(rng):
    X, is_gap = rng.normal(size=(1000, 2)), rng.random(1000) < 0.3
    y = X[:, 1] + 3 * is_gap + rng.normal(0, 0.5, 1000)
    X[is_gap, 0] = np.nan
    model, rows = DensityRegressor(quick()).fit(X, y), [[np.nan, 0], [0, 0]]
    assert_allclose(model.predict(rows), [3, 0], atol=0.15)
    assert_allclose(model.predict_quantiles(rows, 0.84), [[3.5], [0.5]], atol=0.2)
    peak = stats.norm(0, 0.5).logpdf(0)
    assert_allclose(model.predict_log_density(rows, [3, 0]), peak, atol=0.2)


@pytest.mark.parametrize(
    "step",
    [DensityImputer, DensityOutlierDetector, DensityClassifier, DensityRegressor],
)
def test_an_empty_column_is_ignored(step, rng):
    X = rng.normal(size=(100, 3))
    y, empty = (X[:, 0] > 0).astype(int), X * [1, np.nan, 1]
    empty[::9, 2] = np.nan
    with pytest.warns(UserWarning, match=r"columns \[1\] are empty"):
        model = step(quick(bounds={1: (5, 9)})).fit(empty, y)
    expected, filled = output(model, empty), np.where([0, 1, 0], X, empty)
    if step is DensityImputer:
        expected[:, 1] = X[:, 1]
    assert np.isfinite(expected).all()
    assert_array_equal(output(model, filled), expected)


@pytest.mark.parametrize("dtype", ["category", object])
def test_an_empty_column_of_labels_is_ignored(rng, dtype):
    pandas, x = pytest.importorskip("pandas"), rng.normal(size=60)
    frame = pandas.DataFrame({"x": x, "kind": ["u", "v"] * 30}).astype({"kind": dtype})
    empty = frame.assign(kind=frame.kind.where(x > 99))
    with pytest.warns(UserWarning, match="kind"):
        model, imputer = (
            step(quick()).fit(empty, x > 0)
            for step in (DensityClassifier, DensityImputer)
        )
    assert_array_equal(model.predict_proba(frame), model.predict_proba(empty))
    filled = imputer.transform(frame.assign(kind=frame.kind.where(x > 0)))
    assert filled.kind[x > 0].equals(frame.kind[x > 0]) and filled.kind.notna().all()


@pytest.mark.parametrize("library", ["numpy", "pandas", "polars", "pyarrow"])
def test_indicators_are_those_of_scikit_learn(library, rng):
    module, X = pytest.importorskip(library), rng.normal(size=(60, 3))
    X[::5, 0] = X[::7, 2] = np.nan
    table = X
    if library != "numpy":
        make = module.table if library == "pyarrow" else module.DataFrame
        table = make({f"x{j}": x for j, x in enumerate(X.T)})
    imputer = DensityImputer(quick(), add_indicator=True)
    peer, found = SimpleImputer(add_indicator=True).fit(X), imputer.fit_transform(table)
    assert type(found) is type(table)
    assert_array_equal(np.asarray(found)[:, 3:], peer.transform(X)[:, 3:])
    assert_array_equal(imputer.get_feature_names_out(), peer.get_feature_names_out())


@pytest.mark.parametrize("kind", ["counts", "amounts"])
def test_quantiles_are_values_that_y_could_take(rng, kind):
    x = rng.normal(size=(800, 1))
    y = rng.poisson(np.exp(x[:, 0] / 2))
    if kind == "amounts":
        y = ((y > 0) * rng.gamma(2, 10, 800)).round(2)
    found = DensityRegressor(quick()).fit(x, y).predict_quantiles(x[:50], [0.05, 0.9])
    assert_array_equal(found, found.round(2 if kind == "amounts" else 0))
    assert found.min() == 0 and np.mean(found[:, 0] == 0) > 0.9
    assert np.mean(y[:50] <= found[:, 1]) > 0.75


@pytest.mark.slow_without_numba
def test_an_angle_has_intervals_and_a_score_that_wrap(rng):
    x = rng.normal(size=(1500, 1))
    y = (50 * x[:, 0] + rng.normal(0, 25, 1500)) % 360
    model = DensityRegressor(quick(periodic=[-1], bounds={-1: (0, 360)})).fit(x, y)
    found = model.predict_quantiles([[0.0]], [0.05, 0.5, 0.95])[0]
    assert ((found >= 0) & (found < 360)).all()
    assert_allclose((found + 180) % 360 - 180, [-41, 0, 41], atol=5)
    assert model.score(x, y) == pytest.approx(50**2 / (50**2 + 25**2), abs=0.04)
    assert model.score(x, y - 360) == pytest.approx(model.score(x, y))
