import numpy as np
import pytest

from sklearn_kordens._runtime import extras


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def without_numba(monkeypatch):
    """Call it to switch the rest of a test from the compiled loops to NumPy."""
    pytest.importorskip("numba")
    assert extras.has_numba()
    return lambda: monkeypatch.setattr(extras, "has_numba", lambda: False)
