"""Saved models: those of every released format, and what a new one holds."""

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
from sklearn_kordens._runtime.saving import FORMAT_VERSION
from tests.saved.write import models
from tests.tables import fitted, table

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("format_*/*.pickle"))
MODELS = {name: (model, X) for name, model, X in models()}


def layout(value):
    """The tags and field names in saved state, without the values."""
    return (
        {k: v if k == "tag" else layout(v) for k, v in value.items()}
        if isinstance(value, dict) and "tag" in value
        else None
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
        before = model.coef_
        assert not np.array_equal(model.partial_fit(queries).coef_, before)


@pytest.mark.parametrize("name", MODELS)
def test_a_new_model_is_plain_data_in_the_present_format(name):
    estimator, X = MODELS[name]
    model, modules = (
        clone(estimator).fit(X, sample_weight=1 + np.arange(len(X)) % 3),
        set(),
    )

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
    assert not any(row.tobytes() in saved for row in X if row.all())
    committed = pickle.loads(
        (HERE / f"format_{FORMAT_VERSION}" / f"{name}.pickle").read_bytes()
    )
    ours, theirs = (m.__getstate__()["state"] for m in (model, committed))
    assert ours.keys() == theirs.keys()
    assert layout(ours["_model"]) == layout(theirs["_model"])


def test_the_size_does_not_grow_with_the_rows():
    sizes = []
    for n_rows in 100, 10_000:
        X, columns_are = table(["angle", "level"], n_rows)
        sizes.append(
            len(pickle.dumps(KorobovDensity(n_lattice=31, **columns_are).fit(X)))
        )
    assert sizes[1] == pytest.approx(sizes[0], abs=16)  # an integer may take more bytes


def test_joblib_with_a_memory_map(tmp_path):
    model, X = fitted("angle", "level"), table(["angle", "level"], 50)[0]
    joblib.dump(model, tmp_path / "model.joblib")
    loaded = joblib.load(tmp_path / "model.joblib", mmap_mode="r")
    assert_array_equal(loaded.score_samples(X), model.score_samples(X))


def test_a_newer_format_is_refused(monkeypatch):
    monkeypatch.setattr(
        "sklearn_kordens._runtime.saving.FORMAT_VERSION", FORMAT_VERSION + 1
    )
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
