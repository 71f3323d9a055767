"""The rule that chooses between a compiled loop and NumPy."""

import sys
import time
import warnings
from unittest import mock

import numpy as np
import pytest

from sklearn_kordens import (
    DensityRegressor,
    KorobovDensity,
    RKHSDensity,
    precompile,
)
from sklearn_kordens._loops import catalog, choice
from sklearn_kordens._runtime.foresight import foreseen_repeats, repeated
from sklearn_kordens._runtime.progress import Progress, announce
from sklearn_kordens._runtime.threads import in_threads
from sklearn_kordens.kernels import KorobovKernel
from tests.loops.small_loop import needs_numba, new_loop, works

pytestmark = [
    pytest.mark.usefixtures("empty_cache"),
    pytest.mark.filterwarnings("error::UserWarning"),
]


@pytest.fixture
def compiles():
    """Counts the compiles, and stands in for them."""
    with mock.patch.object(choice.CompiledLoop, "compile") as compile:
        yield compile


@pytest.fixture
def ask_again():
    """For tests in which importing Numba goes otherwise than it has."""
    choice.has_numba.cache_clear()
    yield
    choice.has_numba.cache_clear()


@needs_numba
def test_numpy_runs_until_its_work_has_paid_and_never_after_that():
    loop = new_loop()
    assert [loop.is_chosen(3) for _ in range(4)] == [False, False, False, True]
    assert loop.is_chosen(0) and works(loop)
    assert new_loop().is_chosen(0)  # from the disk


@needs_numba
def test_no_clock_is_read(compiles, monkeypatch):
    for clock in "time", "perf_counter", "monotonic", "process_time":
        monkeypatch.setattr(time, clock, None)
    loop = new_loop()
    loop.is_chosen(9)
    assert not compiles.called
    loop.is_chosen(1)
    monkeypatch.undo()
    assert compiles.called


@needs_numba
def test_foreseen_work_counts_at_once_but_is_not_booked(compiles):
    loop = new_loop()
    with repeated(3), repeated(3):
        loop.is_chosen(1)
    assert not compiles.called and loop.lost_seconds == 1
    with repeated(9):
        loop.is_chosen(1)
    assert compiles.called


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_block_knows_how_many_are_left_and_who_listens(n_jobs, capsys):
    def block(_):
        announce("heard")
        return foreseen_repeats()

    with repeated(10), Progress("", verbose=1).listening():
        assert list(in_threads(block, "abc", n_jobs)) == [30, 20, 10]
    assert block(None) == 1
    assert capsys.readouterr().out.count("heard") == 3


@needs_numba
def test_threads_share_one_compile(capsys):
    loop = new_loop()
    with Progress("", verbose=1).listening():
        assert all(in_threads(loop.is_chosen, [10] * 4, n_jobs=4))
    assert capsys.readouterr().out.count("compiling") == 1


@needs_numba
@pytest.mark.parametrize("verbose", [0, 1])
def test_a_verbose_fit_or_query_says_that_a_compile_has_begun(
    verbose, rng, monkeypatch, capsys
):
    def is_chosen(loop, n_terms):
        announce("compiling")
        return False

    monkeypatch.setattr(choice.CompiledLoop, "is_chosen", is_chosen)
    monkeypatch.setattr(choice.CompiledLoop, "is_at_hand", lambda loop: False)
    two_clusters = np.repeat([[0], [9]], 50, axis=0)
    X = two_clusters + rng.normal(size=(100, 2))
    density = KorobovDensity(verbose=verbose)
    regressor = DensityRegressor(density=density)
    for call in (
        lambda: density.partial_fit(X),
        lambda: density.fit(X),
        lambda: density.score(X),
        lambda: density.impute([[0, np.nan]]),
        lambda: density.marginal_pdf([[0]], [1]),
        lambda: density.quantile(0.5, 0, given={1: 0}),
        lambda: regressor.fit(X[:, :1], X[:, 1]),
        lambda: regressor.predict(X[:1, :1]),
    ):
        call()
        assert ("compiling" in capsys.readouterr().out) == verbose


def test_without_numba_only_a_long_wait_in_sight_is_warned_of(monkeypatch):
    monkeypatch.setattr(choice, "has_numba", lambda: False)
    loop = new_loop()
    for _ in range(100):  # many short jobs are no long one
        assert not loop.is_chosen(5)
    with pytest.warns(UserWarning, match="may take minutes.*extra 'fast'") as said:
        with repeated(100):
            assert not loop.is_chosen(1)
        assert not loop.is_chosen(100)
    assert len(said) == 1


def test_without_numba_a_fit_of_seconds_is_silent_and_one_of_minutes_is_not(
    rng, monkeypatch
):
    monkeypatch.setattr(choice, "has_numba", lambda: False)
    X = rng.normal(size=(20_000, 1)) + rng.normal(size=(20_000, 4))
    KorobovDensity().fit(X)
    paper = KorobovDensity(
        lam=0.01, alpha=2, gamma=1, n_lattice=65537, bounds=(0, 1), warp=False
    )
    with pytest.raises(UserWarning, match="extra 'fast'"):  # which ends the fit
        paper.fit(rng.random((200_000, 4)))


@pytest.mark.usefixtures("ask_again")
@pytest.mark.parametrize("error", ["OSError", "ImportError", "AttributeError"])
def test_a_fit_goes_on_if_numba_cannot_load(error, tmp_path, monkeypatch, rng):
    (tmp_path / "numba.py").write_text(f"raise {error}('no libllvmlite')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    monkeypatch.setattr(catalog.kernel_sums(1), "lost_seconds", np.inf)
    density = RKHSDensity(kernel=KorobovKernel(2), centers=4, lam=0.1, bounds=(0, 1))
    with pytest.warns(UserWarning, match="Numba.*no libllvmlite"):
        density.fit(rng.random((20, 1)))
    assert np.isfinite(density.score([[0.5]]))


@pytest.mark.usefixtures("ask_again")
def test_a_missing_numba_is_no_news_but_to_precompile(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not new_loop().is_chosen(10)
    with pytest.raises(ImportError, match="extra 'fast'"):
        precompile()
