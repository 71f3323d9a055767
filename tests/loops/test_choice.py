import sys
import warnings

import numpy as np
import pytest

from sklearn_kordens import RKHSDensity
from sklearn_kordens._loops import choice
from sklearn_kordens.kernels import KorobovKernel


@pytest.fixture(autouse=True)
def ask_again():
    choice.has_numba.cache_clear()
    yield
    choice.has_numba.cache_clear()


@pytest.mark.parametrize("error", ["OSError", "ImportError", "AttributeError"])
def test_a_fit_goes_on_if_numba_cannot_load(error, tmp_path, monkeypatch, rng):
    (tmp_path / "numba.py").write_text(f"raise {error}('no libllvmlite')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    density = RKHSDensity(kernel=KorobovKernel(2), centers=4, lam=0.1, bounds=(0, 1))
    with pytest.warns(UserWarning, match="Numba.*no libllvmlite"):
        density.fit(rng.random((20, 1)))
    assert np.isfinite(density.score([[0.5]]))


def test_a_missing_numba_is_no_news(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not choice.has_numba()
