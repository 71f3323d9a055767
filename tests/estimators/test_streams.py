"""`partial_fit`, and rows that are read a block at a time."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kordens import KorobovDensity
from sklearn_kordens.datasets import VonMisesMixture
from tests.tables import FIXED, table


@pytest.mark.parametrize("lam", [1e-3, "auto"])
@pytest.mark.parametrize("cuts", [[300, 301, 700], [500], [100, 9000]])
def test_any_split_gives_the_fit(lam, cuts, rng):
    X, columns_are = table(["angle", "share"], 10_000)
    weights = rng.random(len(X))
    parameters = FIXED | columns_are | {"warp": False, "lam": lam}
    whole, stream = KorobovDensity(**parameters), KorobovDensity(**parameters)
    whole.fit(X, sample_weight=weights)
    for rows, some in zip(np.split(X, cuts), np.split(weights, cuts), strict=True):
        stream.partial_fit(rows, sample_weight=some)
    # An automatic λ depends on the folds, and so on the first batch, but only a little.
    tolerance = 0.1 if lam == "auto" else 1e-10
    values = whole.raw_pdf(X[:200])
    assert_allclose(
        stream.raw_pdf(X[:200]), values, atol=tolerance * values.max(), rtol=0
    )


def test_later_batches_refine_the_first(rng):
    truth = VonMisesMixture(2)
    test = truth.sample(5000, rng)
    density = KorobovDensity(periodic=True, bounds=(0, 1)).partial_fit(
        truth.sample(200, rng)
    )
    first, lattice = density.score(test), density.generating_vector_
    for _ in range(5):
        density.partial_fit(truth.sample(4000, rng))
    best = np.log(truth.pdf(test)).sum()
    assert best - density.score(test) < (best - first) / 2
    assert_array_equal(density.generating_vector_, lattice)


@pytest.mark.parametrize("bandwidth", [None, 10])
def test_a_saved_stream_carries_on(bandwidth):
    X, columns_are = table(["angle", "level"], 900)
    first, second, third = np.split(X.round(), 3)
    density = KorobovDensity(bandwidth=bandwidth, **columns_are)
    loaded = pickle.loads(pickle.dumps(density.partial_fit(first).partial_fit(second)))
    assert_array_equal(
        loaded.partial_fit(third).pdf(X), density.partial_fit(third).pdf(X)
    )


def test_fit_forgets_the_stream():
    X, _ = table(["level"], 400)
    density = KorobovDensity().partial_fit(X + 50).partial_fit(X + 60).fit(X)
    assert_array_equal(density.pdf(X), KorobovDensity().fit(X).pdf(X))


def test_a_memory_map_is_not_copied(tmp_path, rng):
    X = np.lib.format.open_memmap(
        tmp_path / "rows.npy", "w+", np.float32, (2_000_000, 4)
    )
    rng.random(dtype=np.float32, out=X)
    density = KorobovDensity(bounds=(0, 1), warp=False, **FIXED | {"n_lattice": 3}).fit(
        X[:9]
    )
    tracemalloc.start()
    density.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2
    assert_allclose(density.pdf(X[:9]), 1, atol=0.01)
