"""The steps on other libraries' containers, and under their routing and callbacks."""

import pickle
import warnings

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, GroupKFold

from sklearn_kordens import (
    DensityClassifier,
    DensityImputer,
    DensityRegressor,
    KernelDensity,
    KorobovDensity,
    RKHSDensity,
)
from tests.steps.test_protocol import STEPS, each_step, output, quick, rows

supervised = pytest.mark.parametrize("step", [DensityClassifier, DensityRegressor])


@supervised
@pytest.mark.parametrize("dtype", ["M8[ns]", "m8[ns]", "M8[s]", "float32", "int16"])
def test_an_array_is_fitted_as_a_frame_of_its_dtype(step, dtype, rng):
    pandas = pytest.importorskip("pandas")
    x = rng.uniform(0, 1000, size=(80, 1))
    y = (x[:, 0] + rng.normal(0, 100, 80) > 500).astype(int)
    X = (x * 1e9 if "ns" in dtype else x).astype(np.int64).astype(dtype)
    frame = pandas.DataFrame(X)
    on_array, on_frame = step(quick()).fit(X, y), step(quick()).fit(frame, y)
    assert_allclose(output(on_array, X), output(on_frame, frame), rtol=1e-9)
    assert on_array.score(X, y) > 0.4


@supervised
@pytest.mark.parametrize("dtype", ["float16", "float32"])
def test_a_point_mass_in_an_array_of_short_floats(step, dtype, rng):
    X = np.where(rng.random((200, 1)) < 0.4, 0.1, rng.normal(size=(200, 1)))
    model = step(KorobovDensity(discrete={0: [0.1]}, max_components=1))
    density = model.fit(X.astype(dtype), rng.integers(2, size=200)).density_
    mass = density.marginal_pdf(np.array([[0.1]], dtype), features=[0])
    assert mass == pytest.approx(np.mean(X == 0.1), abs=0.03)


def test_indicators_leave_an_array_of_times_as_times(rng):
    X = (rng.uniform(0, 1e6, size=(60, 2)).astype(int) * 10**9).astype("M8[ns]")
    X[3, 0] = np.datetime64("NaT", "ns")
    filled = DensityImputer(quick(), add_indicator=True).fit_transform(X)
    assert_array_equal(filled[:, 1].astype("M8[ns]"), X[:, 1])
    assert isinstance(filled[3, 0], np.datetime64)
    assert filled[:, 2].tolist() == (np.arange(60) == 3).tolist()


@each_step
@pytest.mark.parametrize("alias", [True, "weeks"])
def test_groups_that_the_density_requests_reach_it(step, alias, rng):
    (X, y), groups = rows(rng), np.arange(80) // 5
    with sklearn.config_context(enable_metadata_routing=True):
        model = step(quick().set_fit_request(groups=alias))
        search = GridSearchCV(model, {}, cv=GroupKFold(2), scoring=lambda *_: 0)
        given = dict.fromkeys(["groups", *["weeks"] * (alias == "weeks")], groups)
        routed = search.fit(X, y, **given).best_estimator_
    direct = step(quick()).fit(X, y, groups=groups)
    assert len(routed.density_._model.preparation.group_edges)
    assert_array_equal(output(routed, X), output(direct, X))


@each_step
@pytest.mark.parametrize("owner", ["search", "step", "density"])
def test_a_progress_bar(step, owner, rng, capsys):
    callback = pytest.importorskip("sklearn.callback")
    pytest.importorskip("rich")
    model, (X, y) = step(quick()), rows(rng)
    search = GridSearchCV(model, {}, cv=2, scoring=lambda *_: 0)
    owners = {"search": search, "step": model, "density": model.density}
    owners[owner].set_callbacks(callback.ProgressBar())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted = (search if owner == "search" else model).fit(X, y)
    shown = capsys.readouterr().out
    assert (step.__name__ in shown) == (owner != "density")
    assert "KorobovDensity" in shown or owner == "search"
    opened = pickle.loads(pickle.dumps(getattr(fitted, "best_estimator_", fitted)))
    assert_array_equal(output(opened, X), output(step(quick()).fit(X, y), X))


@pytest.mark.parametrize("wanted", ["pandas", "polars"])
@pytest.mark.parametrize("given", ["pandas", "polars", "table", "record batch"])
@pytest.mark.parametrize("is_global", [False, True])
def test_the_imputer_gives_the_frame_that_is_asked_for(given, wanted, is_global, rng):
    pandas, polars, pyarrow = map(pytest.importorskip, ["pandas", "polars", "pyarrow"])
    frame = pandas.DataFrame(
        {
            "x": rows(rng)[0][:, 0].astype("float32"),
            "kind": rng.choice(["u", "v"], 80),
            "flag": rng.random(80) < 0.5,
            "when": pandas.date_range("2020", periods=80, tz="Asia/Tokyo", unit="us"),
        }
    )
    X = {
        "pandas": pandas.DataFrame,
        "polars": polars.from_pandas,
        "table": pyarrow.table,
        "record batch": pyarrow.RecordBatch.from_pandas,
    }[given](frame)
    model = DensityImputer(KorobovDensity(max_components=1), add_indicator=True)
    expected = model.fit_transform(frame)
    with sklearn.config_context(transform_output=wanted if is_global else "default"):
        model.set_output(transform=None if is_global else wanted)
        filled = model.fit_transform(X)
    assert type(filled).__module__.startswith(wanted)
    filled = filled.to_pandas() if wanted == "polars" else filled
    pandas.testing.assert_frame_equal(filled, expected)


@each_step
@pytest.mark.parametrize("levels", [["a", "b"], [2, 1], "dates"])
def test_columns_with_several_levels_of_names(step, levels, rng):
    pandas, (X, y) = pytest.importorskip("pandas"), rows(rng)
    levels = pandas.date_range("2020", periods=2) if levels == "dates" else levels
    frame = pandas.DataFrame(X, columns=pandas.MultiIndex.from_arrays([levels] * 2))
    model = step(quick())
    if step is DensityImputer:
        model.set_params(add_indicator=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = output(model.fit(frame, y), frame)
    assert_allclose(found, output(model.fit(X, y), X), rtol=1e-9)


@pytest.mark.parametrize("kind", [*STEPS, KorobovDensity, KernelDensity, RKHSDensity])
def test_a_lazy_frame_is_named(kind, rng):
    frame = pytest.importorskip("polars").DataFrame(rng.random((40, 1)))
    with pytest.raises(TypeError, match=r"LazyFrame.*Call collect\(\)"):
        kind().fit(frame.lazy(), np.arange(40) % 2)
    model = kind().fit(frame, np.arange(40) % 2)
    with pytest.raises(TypeError, match=r"LazyFrame.*Call collect\(\)"):
        (output if kind in STEPS else kind.score)(model, frame.lazy())


def test_too_many_classes_are_blamed_on_y(rng):
    X = rng.normal(size=(6000, 1))
    with pytest.raises(ValueError, match="y has 3000 classes, and the limit is 2048"):
        DensityClassifier().fit(X, np.arange(6000) // 2)
    with warnings.catch_warnings(), pytest.raises(ValueError, match="its own in y"):
        warnings.simplefilter("ignore")  # scikit-learn's own, of so many classes
        DensityClassifier().fit(X[:100], np.arange(100))


@supervised
def test_errors_count_the_columns_of_x_without_y(step, rng):
    X, y = rng.normal(size=(10, 1000)), np.arange(10) % 2
    with pytest.raises(ValueError, match="X has 1000 columns, and the limit is 999"):
        step().fit(X, y)
    for wrong in {"periodic": [False]}, {"bounds": [(-9, 9)] * 5}:
        with pytest.raises(ValueError, match="entries, but X has 3 columns"):
            step(KorobovDensity(**wrong)).fit(X[:, :3], y)
