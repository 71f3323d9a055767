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


# These fit many mixtures, and need the extra 'fast': on NumPy they would take minutes.
HEAVY = (
    *(
        f"test_{name}.py"
        for name in ("automatic", "conditionals", "discrete", "frames")
    ),
    *(f"test_{name}.py" for name in ("learning", "missing", "queries", "streams")),
    "test_awkward_fits.py",
    "test_cycles.py",
    "test_invariants.py",
    "test_hard_queries.py",
    "test_many_weak_relations",
    "test_a_few_strong_relations",
    "test_max_components_bounds",
    "test_recorded.py",
    "test_frequencies.py",
    "test_marginal_warp.py",
    "test_a_recorded_table",
    "test_a_row_scores_the_same_in_any_batch",
    "test_weights_steer",
    "test_any_other_problem",
    "test_weights_count_like_copies[Korobov",
    "-scott]",
    "test_a_bandwidth_follows_the_weighted_kde[2",
    "test_draws_have_the_variance",
    "test_grid_search_picks",
    "test_warns_when_it_cannot_follow",
    "test_small_lam_stays_with_the_fourier_series[30011",
    "test_says_when_double_precision",
    # The steps' tests that fit wide tables, or integrate for many rows.
    "test_classes_in_many_columns",
    "test_four_classes_that_shift",
    "test_a_sum_of_ten_columns",
    "test_a_score_that_is_nearly_linear",
    "test_daily_and_weekly_cycles",
    "test_intervals_cover",
    "test_posterior_draws_are_joint",
    "test_a_trace_of_mass_far_out",
    "check_regressors_train(readonly",
    "check_regressor_data_not_an_array",
)


def pytest_collection_modifyitems(items):
    if not choice.has_numba():
        for item in items:
            if any(part in item.nodeid for part in HEAVY):
                item.add_marker(pytest.mark.skip(reason="needs the extra 'fast'"))
