"""Parameters, labels and cache keys come back from a pickle or a copy untouched."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_kordens import KernelDensity, KorobovDensity, RKHSDensity
from sklearn_kordens._io.cache import Cache

ENDS = np.datetime64("2020-01-01", "ns"), np.datetime64("2021-01-01", "ns")
TIMES = ENDS[0] + np.random.default_rng(0).integers(10**16, size=(30, 1)).view("m8[ns]")
VALUES = [
    np.float32(0.1),
    np.int64(3),
    np.True_,
    np.str_("auto"),
    np.timedelta64(5, "ns"),
    np.datetime64("2020-01"),
    ENDS,
    (ENDS, None),
    {"tag": "2020-01-01"},
]


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("estimator", [KorobovDensity, KernelDensity, RKHSDensity])
@pytest.mark.parametrize("duplicate", [pickled, clone, copy.deepcopy, copy.copy])
def test_every_parameter_comes_back_untouched(estimator, duplicate):
    for value in VALUES:
        given = dict.fromkeys(estimator().get_params(), value)
        for found in duplicate(estimator(**given)).get_params().values():
            assert type(found) is type(value) and repr(found) == repr(value)


def test_bounds_in_nanoseconds_give_the_same_model_after_a_pickle():
    density = KorobovDensity(bounds=ENDS, lam=np.float32(0.1), warp=False, n_lattice=13)
    assert_array_equal(pickled(density).fit(TIMES).quantile([0, 1]), ENDS)
    loaded = pickled(density.fit(TIMES))
    assert repr(loaded._fitted_with) == repr(density._fitted_with)
    assert_array_equal(
        loaded.partial_fit(TIMES).pdf(TIMES), density.partial_fit(TIMES).pdf(TIMES)
    )


def test_labels_that_are_numpy_times_are_saved_as_such():
    labels = [ENDS[0], np.timedelta64(5, "ns"), "never"]
    X = np.fromiter(labels * 4, object)[:, None]
    loaded = pickled(KorobovDensity(lam=np.inf).fit(X))
    assert loaded.pdf(X) == pytest.approx(1 / 3)
    assert set(map(repr, loaded.sample(50, 0)[:, 0])) == set(map(repr, labels))


def test_a_cache_tells_times_from_their_counts_of_ticks(tmp_path):
    cache = Cache.of(tmp_path)
    keys = [5, np.datetime64(5, "ns"), np.timedelta64(5, "ns"), np.timedelta64(5, "ps")]
    for key in keys * 2:
        assert repr(cache(lambda key=key: key, key)) == repr(key)
