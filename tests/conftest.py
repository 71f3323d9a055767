import numpy as np
import pytest

from sklearn_kordens import precompile
from sklearn_kordens._learn.selection import comparison
from sklearn_kordens._loops import choice
from sklearn_kordens._loops.catalog import usual_loops


def pytest_configure():
    """Set up as a user's own CI would, so that no result depends on the tests' order.

    tests/loops meets the package with nothing compiled.
    """
    if choice.has_numba():
        precompile()


@pytest.fixture(scope="session", autouse=True)
def each_loop_has_one_version():
    """An array of another type than a loop's annotations would start a new compile."""
    yield
    for loop in usual_loops():
        if loop.is_at_hand():
            assert len(loop._function.signatures) == 1, loop._function.signatures


def pytest_addoption(parser):
    parser.addoption("--seed", type=int, default=0, help="of the rng fixture")
    parser.addoption("--tables", type=int, default=16, help="for test_invariants.py")


@pytest.fixture
def rng(request):
    return np.random.default_rng(request.config.getoption("--seed"))


@pytest.fixture
def without_numba(monkeypatch):
    """Call it to switch the rest of a test from the compiled loops to NumPy."""
    pytest.importorskip("numba")
    assert choice.has_numba()
    return lambda: monkeypatch.setattr(choice, "has_numba", lambda: False)


@pytest.fixture(params=["compiled", "numpy"])
def loops(request, monkeypatch):
    """Runs a test on each twin of the hot loops."""
    if request.param == "numpy":
        monkeypatch.setattr(choice, "has_numba", lambda: False)
    else:
        pytest.importorskip("numba")


@pytest.fixture
def mixture_wins(monkeypatch):
    """For tests of the mixture on rows that the linear estimate fits about as well."""
    monkeypatch.setattr(comparison, "_beats", lambda *_: True)


@pytest.fixture
def scratch_folder(tmp_path, monkeypatch):
    """For scripts that draw and save pictures."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow_without_numba") and not choice.has_numba():
        pytest.skip("needs the extra 'fast'")
