import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens import KorobovDensity
from sklearn_kordens._model import summing
from sklearn_kordens._model.binning import BINNING_TOLERANCE, Grid, grids_for
from sklearn_kordens._model.preparation import Rows
from tests.tables import table

SETTING = {"lam": 1e-4, "alpha": 2, "gamma": 1, "n_lattice": 211}


@pytest.fixture
def binned_calls(monkeypatch):
    """Counts the blocks that are binned, and keeps the sample small, for speed."""
    calls, add = [], Grid.add
    monkeypatch.setattr(Grid, "add", lambda *given: calls.append(1) or add(*given))
    monkeypatch.setattr("sklearn_kordens._warp.warp_fit._MOST_ROWS", 2000)
    return calls


@pytest.mark.parametrize("kinds", [("wait",), ("angle", "level")])
def test_binning_keeps_its_stated_error(kinds, binned_calls, monkeypatch, rng):
    X, columns_are = table(kinds, 500_000)
    binned = KorobovDensity(**SETTING, **columns_are).fit(X)
    n_calls = len(binned_calls)
    monkeypatch.setattr(summing, "FEWEST_BINNED_ROWS", np.inf)
    exact = KorobovDensity(**SETTING, **columns_are).fit(X)
    assert len(binned_calls) == n_calls > 0
    cube = rng.random((20_000, len(kinds)))
    gaps = binned._model.estimate.raw(cube) - exact._model.estimate.raw(cube)
    assert np.sqrt(np.mean(gaps**2)) < BINNING_TOLERANCE


def test_a_ridge_thinner_than_a_cell_is_not_binned(binned_calls, rng):
    X = rng.normal(size=(500_000, 2)) @ [[1, 1], [0, 1e-3]]
    KorobovDensity(**SETTING).fit(X)
    assert not binned_calls


@pytest.mark.parametrize("d", [1, 2])
def test_numpy_fills_the_same_cells(d, without_numba, rng):
    X = rng.normal(size=(3000, d))
    grid, rows = (
        next(grids_for(X[:2000], stats.norm.cdf)),
        Rows(X, rng.random(3000), rng.integers(99, size=3000)),
    )
    compiled, plain = grid.empty(), grid.empty()
    left = grid.add(rows, compiled)
    without_numba()
    assert_array_equal(grid.add(rows, plain).X, left.X)
    assert_allclose(compiled, plain, atol=1e-12)
    assert 0 < len(left.X) < 300
    assert_allclose(plain[:, 1:].sum(axis=0) + left.weights @ left.X, rows.weights @ X)
