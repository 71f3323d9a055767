"""`memory`: a reference is fitted once, and served only for the same problem."""

import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sklearn_kordens import KorobovDensity, neg_l2_risk
from sklearn_kordens._learn import fitting
from sklearn_kordens._model.queries import squared_norm
from tests.tables import FIXED, table

X, COLUMNS = table(["angle", "level"], 300)


@pytest.fixture
def fits(monkeypatch):
    """Gains an entry for each reference that is learnt."""
    calls, real = [], fitting.learn_reference
    monkeypatch.setattr(
        fitting, "learn_reference", lambda *a: calls.append(a) or real(*a)
    )
    return calls


@pytest.mark.parametrize(
    "as_memory", [str, lambda p: p, lambda p: joblib.Memory(p, verbose=0)]
)
@pytest.mark.slow_without_numba
def test_kernel_settings_share_a_reference_and_give_the_same_fit(
    as_memory, tmp_path, fits
):
    settings = [{}, FIXED, FIXED | {"lam": 1, "alpha": 4, "gamma": 2, "n_lattice": 7}]
    cached = [
        KorobovDensity(memory=as_memory(tmp_path), **COLUMNS, **s).fit(X)
        for s in settings
    ]
    assert len(fits) == 1
    for density, setting in zip(cached, settings, strict=True):
        plain = KorobovDensity(**COLUMNS, **setting).fit(X)
        assert_array_equal(density.score_samples(X), plain.score_samples(X))
        assert density.l2_risk(X) == plain.l2_risk(X)


@pytest.mark.slow_without_numba
def test_any_other_problem_gets_its_own_reference(tmp_path, fits):
    rows, ones, nudged = X.round(), np.ones(300), X.round()
    nudged[-1, -1] += 1e-9
    problems = [
        ({}, rows, {}),
        ({}, nudged, {}),
        ({}, rows[1:], {}),
        ({}, rows[:, ::-1], {}),
        ({}, rows, {"sample_weight": np.append(ones[1:], 2)}),
        ({}, rows, {"groups": np.arange(300) // 10}),
        ({}, rows, {"groups": np.arange(300) // 20}),
        ({"bounds": (0, 360)}, rows, {}),
        ({"bounds": (0, 360), "periodic": [0]}, rows, {}),
        ({"discrete": [1]}, rows, {}),
        ({"discrete": {1: [100]}}, rows, {}),
        ({"categorical": [1]}, rows, {}),
    ]
    for _ in range(2):
        for parameters, X_, arguments in problems:
            KorobovDensity(memory=tmp_path, **parameters).fit(X_, **arguments)
        assert len(fits) == len(problems)
    widths = [KorobovDensity(memory=tmp_path, bandwidth=h).fit(X) for h in (9, 30)]
    assert widths[0].score(X) > widths[1].score(X) + 30


def test_rows_outside_the_sample_count_too(tmp_path, fits, monkeypatch):
    monkeypatch.setattr(fitting, "_MAX_MIXTURE_ROWS", 50)
    for i in range(3):
        rows = X.copy()
        rows[i] += 1
        KorobovDensity(memory=tmp_path).fit(rows)
    assert len(fits) == 3


@pytest.mark.slow_without_numba
def test_a_search_shares_across_processes(tmp_path, fits):
    grid = {"lam": [1e-3, 1], "n_lattice": [7, 31]}

    def search(memory, n_jobs):
        density = KorobovDensity(memory=memory, **COLUMNS)
        found = GridSearchCV(
            density, grid, scoring=neg_l2_risk, cv=2, n_jobs=n_jobs, refit=False
        )
        return found.fit(X).cv_results_["mean_test_score"]

    in_workers = search(tmp_path, 2)
    assert_array_equal(search(tmp_path, 1), in_workers)
    assert not fits
    assert_allclose(search(None, 1), in_workers, rtol=1e-9)


@pytest.mark.parametrize("kinds", [["angle", "level"], ["level"] * 4])
@pytest.mark.slow_without_numba
def test_candidates_are_integrated_on_the_same_points(kinds, monkeypatch):
    (rows, columns), seen, real = table(kinds, 300), [], squared_norm.log_means

    def spy(integrand, *arguments, **options):
        seen.append([])
        return real(
            lambda which, points: seen[-1].append(points) or integrand(which, points),
            *arguments,
            **options,
        )

    monkeypatch.setattr(squared_norm, "log_means", spy)
    for lam, n_lattice in (1e-3, 509), (1, 7), (1e30, 61):
        settings = FIXED | {"lam": lam, "n_lattice": n_lattice}
        KorobovDensity(**columns, **settings).fit(rows).l2_risk(rows)
    assert len(seen) == 3 and all(np.array_equal(points, seen[0]) for points in seen)


def test_a_model_outlives_its_folder(tmp_path):
    density = KorobovDensity(memory=tmp_path / "a" / "b", **COLUMNS).fit(X)
    saved, expected = pickle.dumps(density), density.l2_risk(X)
    (tmp_path / "a").rename(tmp_path / "moved")
    (tmp_path / "a").touch()
    assert pickle.loads(saved).l2_risk(X) == expected


def test_a_bad_memory_is_named():
    with pytest.raises(ValueError, match="'memory' should be"):
        KorobovDensity(memory=3).fit(X)
