"""`partial_fit`, and rows that are read a block at a time."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens import KorobovDensity
from sklearn_kordens._learn import streaming
from sklearn_kordens.datasets import VonMisesMixture
from tests.tables import FIXED, table

TORUS = {"periodic": True, "bounds": (0, 1)}


def streamed(batches, queried=False, **parameters):
    density = KorobovDensity(**parameters)
    for batch in batches:
        density.partial_fit(batch)
        if queried:
            density.score(batch[:1])
    return density


@pytest.mark.parametrize("cuts", [[300, 301, 700], [500], [100, 9000]])
def test_any_split_gives_the_fit_at_fixed_settings(cuts, rng):
    X, columns_are = table(["angle", "share"], 10_000)
    weights, parameters = rng.random(len(X)), FIXED | columns_are | {"warp": False}
    whole = KorobovDensity(**parameters).fit(X, sample_weight=weights)
    stream = KorobovDensity(**parameters)
    for rows, some in zip(np.split(X, cuts), np.split(weights, cuts), strict=True):
        stream.partial_fit(rows, sample_weight=some)
    assert_allclose(stream.raw_pdf(X[:200]), whole.raw_pdf(X[:200]), rtol=1e-10)
    assert len(pickle.dumps(stream)) < X.nbytes / 5  # it keeps no rows


def test_an_automatic_lam_follows_the_stream():
    X, columns_are = table(["angle", "share"], 10_000)
    parameters = FIXED | columns_are | {"warp": False, "lam": "auto"}
    whole, first = (KorobovDensity(**parameters).fit(rows) for rows in (X, X[:100]))
    stream = streamed(np.split(X, [100, 9000]), **parameters)
    # The folds differ, which moves λ along a flat minimum by a step or two of its grid.
    assert (
        abs(np.log10(stream.lam_ / whole.lam_))
        < 0.5
        < np.log10(first.lam_ / whole.lam_)
    )


@pytest.mark.parametrize("first", [1, 10])
@pytest.mark.slow_without_numba
def test_a_tiny_first_batch_does_no_harm(first):
    X, columns_are = table(["angle", "wait", "level"], 2000)
    stream = streamed(np.split(X, range(first, 2000, 200)), **columns_are)
    assert_allclose(
        stream.score_samples(X), KorobovDensity(**columns_are).fit(X).score_samples(X)
    )


@pytest.mark.parametrize("order", ["shuffled", "sorted"])
@pytest.mark.slow_without_numba
def test_a_stream_that_is_queried_all_along_keeps_up(order):
    X, columns_are = table(["wait", "level"], 3000)
    test = table(["wait", "level"], 3000, seed=1)[0]
    rows = X[np.argsort(X[:, 1])] if order == "sorted" else X
    stream = streamed(np.split(rows, 15), queried=True, **columns_are)
    assert (
        KorobovDensity(**columns_are).fit(X).score(test) - stream.score(test)
    ) / 3000 < 0.05


@pytest.mark.parametrize("kept", [500, 2**18])
def test_a_late_cluster_gets_its_mass(kept, rng, monkeypatch):
    monkeypatch.setattr(streaming, "_KEPT_ROWS", kept)
    X = rng.normal(size=(6000, 1)) + np.repeat([[0], [6]], 3000, axis=0)
    # A sample of 500 has the share to within 0.022.
    assert streamed(np.split(X, 30)).cdf([[3]])[0] == pytest.approx(
        0.5, abs=0.07 if kept == 500 else 0.01
    )


@pytest.mark.slow_without_numba
def test_rows_that_crowd_into_one_place_are_followed(rng):
    """They all score well, and are too few to bring on a fit by their number."""
    X = rng.normal(size=(3000, 2)) @ [[1, 1], [0, 1]]
    crowd = rng.normal(0.5, 0.03, size=(500, 2))
    stream, whole = streamed([X, crowd]), KorobovDensity().fit(np.vstack([X, crowd]))
    assert_allclose(stream.score_samples(crowd), whole.score_samples(crowd))


def test_a_new_lam_gets_a_kernel_of_its_own():
    X, _ = table(["level", "level"], 1000)
    stream = streamed([X[:990]]).set_params(lam=1e-3).partial_fit(X[990:])
    assert_allclose(stream.pdf(X), KorobovDensity(lam=1e-3).fit(X).pdf(X))


@pytest.mark.slow_without_numba
def test_rows_beyond_the_kept_sample_still_teach(rng, monkeypatch):
    monkeypatch.setattr(streaming, "_KEPT_ROWS", 1000)
    truth = stats.multivariate_normal(cov=0.6 + 0.4 * np.eye(8))
    X, test = truth.rvs(41_000, rng), truth.rvs(20_000, rng)
    density = streamed([X[:1000]], lam=1e30)
    errors = [np.mean(truth.logpdf(test) - density.score_samples(test))]
    for batch in np.split(X[1000:], 20):
        density.partial_fit(batch)
    errors.append(np.mean(truth.logpdf(test) - density.score_samples(test)))
    assert errors[1] < errors[0] / 2
    assert len(pickle.dumps(density)) < X.nbytes / 10


@pytest.mark.parametrize("warp", [True, False])
@pytest.mark.slow_without_numba
def test_a_stream_carries_on_from_a_fit(warp, rng):
    truth = VonMisesMixture(2)
    test, density = truth.sample(5000, rng), KorobovDensity(warp=warp, **TORUS)
    first = density.fit(truth.sample(200, rng)).score(test)
    for _ in range(4):
        density.partial_fit(truth.sample(1000, rng))
    best = np.log(truth.pdf(test)).sum()
    assert best - density.score(test) < (best - first) / 2


def test_the_rows_of_a_fit_are_not_forgotten(rng):
    density = KorobovDensity().fit(rng.normal(size=(3000, 1)))
    density.partial_fit(rng.normal(8, 1, size=(1000, 1)))
    assert density.cdf([[4]])[0] == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize("bandwidth", [None, 10])
@pytest.mark.slow_without_numba
def test_a_saved_stream_carries_on(bandwidth):
    X, columns_are = table(["angle", "level"], 900)
    first, second, third = np.split(X.round(), 3)
    density = streamed([first, second], bandwidth=bandwidth, **columns_are)
    loaded = pickle.loads(pickle.dumps(density))
    assert_array_equal(
        loaded.partial_fit(third).pdf(X), density.partial_fit(third).pdf(X)
    )


@pytest.mark.parametrize("grouped", [[True, True], [True, False], [False, True]])
def test_a_stream_holds_groups_out_together(grouped, rng):
    X = np.repeat(rng.normal(size=(40, 2)), 10, axis=0) + rng.normal(0, 0.01, (400, 2))
    groups, test = np.arange(400) // 10, rng.normal(size=(2000, 2))
    stream, cut = KorobovDensity(), 205 if all(grouped) else 390 if grouped[0] else 10
    for some, given in zip([slice(cut), slice(cut, None)], grouped, strict=True):
        stream.partial_fit(X[some], groups=groups[some] if given else None)
    with_groups, without = (
        KorobovDensity().fit(X, groups=g).score(test) for g in (groups, None)
    )
    if all(grouped):
        assert stream.score(test) == pytest.approx(with_groups)
    assert abs(stream.score(test) - with_groups) < (with_groups - without) / 4


def test_a_dict_of_bounds_may_be_rebuilt_but_not_changed(rng):
    X = rng.random((50, 2))
    density = streamed([X], bounds={0: (0, 1)})
    density.set_params(bounds={0: [0.0, 1.0]}).partial_fit(X)
    with pytest.raises(ValueError, match="bounds has changed"):
        density.set_params(bounds={1: (0, 1)}).partial_fit(X)


def test_fit_forgets_the_stream():
    X, _ = table(["level"], 400)
    density = streamed([X + 50, X + 60]).fit(X)
    assert_array_equal(density.pdf(X), KorobovDensity().fit(X).pdf(X))


@pytest.mark.parametrize(
    "change",
    [{"bounds": (0, 999)}, {"periodic": [0]}, {"n_lattice": 5}, {"discrete": "auto"}],
    ids=str,
)
def test_changed_parameters_need_a_new_fit(change):
    X, _ = table(["level"], 400)
    density = streamed([X[:200], X[200:]])
    expected = KorobovDensity().fit(X).pdf(X)
    with pytest.raises(ValueError, match=f"{next(iter(change))} has changed.*Call fit"):
        density.set_params(**change).partial_fit(X)
    assert_array_equal(density.pdf(X), expected)


@pytest.mark.parametrize("dtype", [np.float32, np.uint16])
@pytest.mark.slow_without_numba
def test_a_memory_map_is_not_copied(dtype, tmp_path, rng):
    X = np.lib.format.open_memmap(tmp_path / "rows.npy", "w+", dtype, (4_000_000, 4))
    X[:] = rng.integers(2**16, size=X.shape, dtype=np.uint16)
    density = KorobovDensity(bounds=(0, 2**16), warp=False, **FIXED | {"n_lattice": 3})
    density.fit(X[:9])
    tracemalloc.start()
    density.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2
    assert_allclose(density.pdf(X[:9]) * 2.0**64, 1, atol=0.01)
