"""Saved models: those of every released format, and what a new one holds."""

import dataclasses
import io
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_kordens import KorobovDensity
from sklearn_kordens._io.saving import _CLASSES, FORMAT_VERSION, pack, unpack
from tests.saved.write import fit, models
from tests.tables import fitted, table

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("format_*/*.pickle"))
NOISE = np.random.default_rng(0).random((240, 1)) / 1000
MODELS = {name: (model, X) for name, model, X in models()}


def leaves(value, owner=None):
    """Each plain value in saved state, with the tag and the field that hold it."""
    if isinstance(value, dict) and "tag" in value:
        for field, inner in value.items():
            yield (value["tag"], field), None
            yield from leaves(inner, (value["tag"], field))
    elif isinstance(value, tuple) and value:
        for inner in value:
            yield from leaves(inner, owner)
    else:
        yield owner, value


def keeps_a_row(model, X):
    """Whether some array holds values of X that are not its extremes, in any order."""
    inner = np.concatenate([np.unique(x[~np.isnan(x)])[1:-1] for x in X.T])
    inner = inner[inner != inner.round(1)]
    state = leaves(tuple(model.__getstate__().values()))
    arrays = [v for _, v in state if isinstance(v, np.ndarray) and v.dtype == float]
    kept = np.concatenate([array.ravel() for array in arrays])
    return (
        np.isin(inner.astype(np.float32), kept.astype(np.float32)).sum() > len(X) / 10
    )


@pytest.mark.parametrize("path", FILES, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_an_old_model_opens_whole(path):
    model, expected = pickle.loads(path.read_bytes()), np.load(path.with_suffix(".npz"))
    queries = expected["queries"]
    # The compiled normal CDF, which wrote these, is within 1e-12 of the exact one.
    assert_allclose(model.score_samples(queries), expected["scores"], atol=1e-9)
    assert_allclose(model.raw_pdf(queries), expected["raw"], rtol=1e-8)
    assert type(clone(model)) is type(model)
    if isinstance(model, KorobovDensity):
        assert np.isfinite(model.score(model.sample(5, random_state=0)))
        # Many rows like one of the queries draw a stream towards it.
        row = queries[[expected["scores"].argmin()]]
        model.partial_fit(row * (1 - NOISE * (row % 1 > 0)))
        assert model.score(row) > expected["scores"].min()


def integration_errors(name, model, X, expected):
    """How far a step's results may move, since its integrals' points are no part of it.

    The manual states a standard error of 1% for a row with gaps, and of a hundredth of
    the standard deviation for a mean. Both the old and the new result have one, and may
    differ by three of their joint standard errors.
    """
    allowed = 3 * np.sqrt(2) * 0.01
    if name == "classifier":  # a probability is a ratio of such integrals
        has_gaps = np.isnan(X).any(axis=1, keepdims=True)
        return allowed * np.sqrt(2) * expected * (1 - expected) * has_gaps
    if name == "regressor":
        given = [{j: x for j, x in enumerate(row) if x == x} for row in X]
        draws = [model.density_.sample(2000, 0, given=row)[:, -1] for row in given]
        return allowed * np.std(draws, axis=1)
    if name == "imputer":  # the level of a filled gap's median is good to 0.04
        errors = np.zeros(X.shape)
        for i, j in np.argwhere(np.isnan(X)):
            given = {k: x for k, x in enumerate(X[i]) if x == x}
            errors[i, j] = np.ptp(model.density_.quantile([0.46, 0.54], j, given=given))
        return errors
    return 0


@pytest.mark.parametrize(
    "path",
    sorted(HERE.glob("format_*/others/*.pickle")),
    ids=lambda p: f"{p.parts[-3]}/{p.stem}",
)
def test_an_old_step_or_model_of_datetimes_opens_whole(path):
    model, method, X, expected = pickle.loads(path.read_bytes())
    found = getattr(model, method)(X)
    errors = integration_errors(path.stem, model, X, expected)
    assert (np.abs(found - expected) <= errors + 1e-7 * (1 + np.abs(expected))).all()
    assert type(clone(model)) is type(model)


@pytest.mark.parametrize("name", MODELS)
def test_a_new_model_is_plain_data_in_the_present_format(name):
    estimator, X = MODELS[name]
    model, modules = fit(name, clone(estimator), X), set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    saved = pickle.dumps(model)
    Spy(io.BytesIO(saved)).load()
    public = {
        "sklearn_kordens",
        "sklearn_kordens.kernels",
        "sklearn.gaussian_process.kernels",
    }
    assert {m for m in modules if not m.startswith("numpy")} <= public
    assert keeps_a_row(model, X) == (name in ("kernel_density", "stream"))
    committed = pickle.loads(
        (HERE / f"format_{FORMAT_VERSION}" / f"{name}.pickle").read_bytes()
    )
    assert model.__getstate__().keys() == committed.__getstate__().keys()


def test_every_saved_field_is_in_a_committed_model():
    """So that no tag or field can change without a new format."""
    saved = set()

    class Raw(pickle.Unpickler):
        def find_class(self, module, name):
            if module != "sklearn_kordens":
                return super().find_class(module, name)
            return type(name, (), {"__setstate__": note})

    def note(_, state):
        saved.update(owner for owner, _ in leaves(tuple(state.values())) if owner)

    for path in HERE.glob(f"format_{FORMAT_VERSION}/**/*.pickle"):
        Raw(io.BytesIO(path.read_bytes())).load()
    for tag, cls in _CLASSES.items():
        names = {"tag", *(f.name for f in dataclasses.fields(cls) if f.init)}
        assert (tag, "tag") in saved
        assert {field for owner, field in saved if owner == tag} == names


@pytest.mark.parametrize("version", [2, 3])
def test_an_old_reference_that_stands_alone_has_an_infinite_lam(version):
    model = pickle.loads((HERE / f"format_{version}/mixed_rounded.pickle").read_bytes())
    assert model.lam_ == np.inf and model.frequencies_.shape == (0, 3)


def test_an_array_of_many_zeros_is_saved_without_them(rng):
    array = np.tril(rng.normal(size=(3, 40, 40)), -5)
    saved = pickle.dumps(pack(array))
    assert len(saved) < 0.45 * array.nbytes
    assert_array_equal(unpack(pickle.loads(saved)), array, strict=True)


def test_joblib_with_a_memory_map(tmp_path):
    model, X = fitted("angle", "level"), table(["angle", "level"], 50)[0]
    joblib.dump(model, tmp_path / "model.joblib")
    loaded = joblib.load(tmp_path / "model.joblib", mmap_mode="r")
    assert_array_equal(loaded.score_samples(X), model.score_samples(X))


def test_a_newer_format_is_refused(monkeypatch):
    monkeypatch.setattr("sklearn_kordens._io.saving.FORMAT_VERSION", FORMAT_VERSION + 1)
    saved = pickle.dumps(fitted("level"))
    monkeypatch.undo()
    with pytest.raises(ValueError, match=r"by a newer sklearn_kordens.*upgrade"):
        pickle.loads(saved)


def test_loads_and_fits_without_any_extra():
    script = f"""
import pickle, sys
for name in "numba", "llvmlite", "matplotlib", "dask":
    sys.modules[name] = None
import numpy as np
path = {str(HERE / "format_1" / "periodic")!r}
model, expected = pickle.load(open(path + ".pickle", "rb")), np.load(path + ".npz")
assert np.allclose(model.score_samples(expected["queries"]), expected["scores"])
assert np.isfinite(model.fit(expected["queries"]).score(expected["queries"]))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
