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


@pytest.fixture(params=["compiled", "numpy"])
def loops(request, monkeypatch):
    """Runs a test on each twin of the hot loops."""
    if request.param == "numpy":
        monkeypatch.setattr(extras, "has_numba", lambda: False)
    else:
        pytest.importorskip("numba")


@pytest.fixture
def scratch_folder(tmp_path, monkeypatch):
    """For scripts that draw and save pictures."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


# These need the extra 'fast': on NumPy each takes from five seconds to minutes.
HEAVY = (
    "test_beats_hindsight",
    "test_the_lattice_grows",
    "test_the_sample_of_large",
    "test_a_recorded_table",
    "test_each_kernel_follows_scikit_learn[2",
    "test_a_bandwidth_follows_the_weighted_kde[2",
    "test_grid_search_picks",
    "test_warns_when_it_cannot_follow",
    "test_estimator_checks[KernelDensity",
    "test_weights_count_like_copies",
    "test_small_lam_stays_with_the_fourier_series[30011",
    "test_says_when_double_precision",
    "test_many_columns_agree",
    "test_a_saved_stream_carries_on[10",
    "test_binning_keeps_its_stated_error[kinds1",
    "'debt', 'level')",
)


def pytest_collection_modifyitems(items):
    if not extras.has_numba():
        for item in items:
            if any(part in item.name for part in HEAVY):
                item.add_marker(pytest.mark.skip(reason="needs the extra 'fast'"))
