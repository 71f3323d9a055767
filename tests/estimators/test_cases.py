"""Inputs that are known to break density estimators."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from sklearn_kordens import KernelDensity, KorobovDensity
from tests.tables import FIXED, table

U = (np.arange(1000)[:, None] + 0.5) / 1000
E = -np.log1p(-U)
Z = np.random.default_rng(0).normal(size=(100, 1))
ANGLES = np.array([[350.0], [355], [358], [359]])


def n_modes(values):
    """Peaks that rise above a twentieth of the highest."""
    values = values[np.diff(values.round(12), prepend=-1) != 0]  # a plateau counts once
    inner = values[1:-1]
    return np.sum(
        (inner > values[:-2]) & (inner > values[2:]) & (inner > values.max() / 20)
    )


def test_angles_wrap_and_the_cut_point_does_not_matter():
    density = KorobovDensity(periodic=True, bounds=(0, 360)).fit(ANGLES)
    assert len(set(density.score_samples([[0], [360], [-360]]))) == 1
    assert density.pdf([[356]]) > 3 * density.pdf([[176]])
    recoded = KorobovDensity(periodic=True, bounds=(-180, 180)).fit(ANGLES - 360)
    grid = np.arange(0.0, 360, 7)[:, None]
    assert_allclose(recoded.pdf(grid), density.pdf(grid), rtol=1e-6)


def test_a_mode_on_the_cut_point_is_one_mode(rng):
    X = np.column_stack([rng.normal(0, 15, 2000) % 360, rng.normal(size=2000)])
    density = KorobovDensity(periodic=[0], bounds={0: (0, 360)}).fit(X)
    draws = density.sample(2000, random_state=0)[:, 0]
    assert draws.min() >= 0 and draws.max() < 360
    assert abs(np.mean(draws > 180) - 0.5) < 0.06
    assert_allclose(*density.marginal_pdf([[359.99], [0.01]], 0), rtol=0.01)
    assert density.integrate_box({0: 345}, {0: 15}) == pytest.approx(0.683, abs=0.03)
    assert density.integrate_box({0: 15}, {0: 345}) == pytest.approx(0.317, abs=0.03)


@pytest.mark.parametrize("warp", [True, False])
def test_uniform_data_keep_their_height_at_the_bounds(warp):
    density = KorobovDensity(bounds=(0, 1), warp=warp).fit(U)
    assert_allclose(density.pdf([[0], [0.5], [1]]), 1, atol=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_nothing_passes_a_single_bound(sign):
    density = KorobovDensity(bounds=sorted([0, sign * np.inf])).fit(sign * E)
    assert density.pdf([[0]])[0] == pytest.approx(1, abs=0.2)
    assert density.score_samples([[-sign * 1e-9]])[0] == -np.inf
    assert density.raw_pdf([[-sign * 1e-9]])[0] == 0
    assert density.integrate_box(*sorted([0, -sign * np.inf])) == 0
    assert (sign * density.sample(5000, random_state=0)).min() >= 0


@pytest.mark.parametrize("warp", [True, False])
def test_the_two_ends_do_not_leak(warp):
    density = KorobovDensity(bounds=(0, 8), warp=warp).fit(E)
    assert density.pdf([[8]])[0] < 0.02
    assert density.pdf([[0]])[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("bandwidth", [None, "scott"])
@pytest.mark.parametrize("scale", [0.01, 20, 1e-100, 1e100])
@pytest.mark.slow_without_numba
def test_units_only_shift_the_log_density(scale, bandwidth):
    def scores(factor):
        return (
            KorobovDensity(bandwidth=bandwidth)
            .fit(Z * factor)
            .score_samples(Z * factor)
        )

    assert_allclose(scores(scale) + np.log(scale), scores(1), atol=1e-6)


def test_each_column_may_have_its_own_units():
    X, _ = table(["level", "level"], 600)
    expected = KorobovDensity().fit(X).score_samples(X) - np.log(1000)
    X = X * [1, 1000]
    assert_allclose(KorobovDensity().fit(X).score_samples(X), expected, atol=1e-6)


@pytest.mark.parametrize("n_rows", [60, 20_000])
@pytest.mark.parametrize("seed", range(3))
def test_rounded_draws_give_no_spikes(n_rows, seed):
    X = np.random.default_rng(seed).normal(size=(n_rows, 1)).round()
    values = KorobovDensity().fit(X).pdf(np.linspace(-3, 3, 601)[:, None])
    assert n_modes(values) == 1
    assert 0.25 < values.max() < 0.55


def test_a_recorded_table_with_two_clusters_gives_no_spikes(rng):
    """Like Old Faithful: seconds as minutes to three places, and whole minutes."""
    long = rng.random(272) < 0.65
    minutes = np.where(long, rng.normal(4.3, 0.4, 272), rng.normal(2, 0.25, 272))
    seconds = np.where(
        rng.random(272) < 0.3, np.round(minutes * 6) * 10, np.round(minutes * 60)
    )
    X = np.column_stack(
        [(seconds / 60).round(3), (33 + 11 * minutes + rng.normal(0, 5, 272)).round()]
    )
    density = KorobovDensity().fit(X)
    assert n_modes(density.marginal_pdf(np.linspace(1, 6, 120)[:, None], 0)) == 2
    assert n_modes(density.marginal_pdf(np.linspace(40, 100, 121)[:, None], 1)) == 2


def test_copied_rows_do_not_make_spikes(rng):
    X, queries = rng.normal(size=(300, 2)), rng.normal(size=(200, 2))
    once, often = (KorobovDensity().fit(np.tile(X, (k, 1))) for k in (1, 5))
    assert abs(often.score(queries) - once.score(queries)) / 200 < 0.02


@pytest.mark.parametrize("estimator", [KorobovDensity, KernelDensity])
def test_rows_of_weight_zero_are_absent(estimator, rng):
    grid = np.linspace(-1, 5, 13)[:, None]
    weighted = estimator().fit(np.arange(5)[:, None], sample_weight=[0, 0, 3, 0, 0])
    alone = estimator().fit([[2]], sample_weight=[3])
    assert_array_equal(weighted.score_samples(grid), alone.score_samples(grid))
    X, weights = rng.normal(size=(400, 1)).round(1), rng.integers(0, 3, 400)
    weighted = estimator().fit(
        np.where(weights[:, None], X, 1e9), sample_weight=weights
    )
    alone = estimator().fit(X[weights > 0], sample_weight=weights[weights > 0])
    assert_array_equal(weighted.score_samples(grid), alone.score_samples(grid))


def test_weights_steer_the_automatic_choices(rng):
    X = rng.uniform(-4, 4, size=(6000, 2))
    target = stats.multivariate_normal(cov=[[1, 0.7], [0.7, 1]])
    density = KorobovDensity().fit(X, sample_weight=target.pdf(X))
    test = target.rvs(2000, random_state=rng)
    assert np.mean(target.logpdf(test) - density.score_samples(test)) < 0.05


def test_the_callers_arrays_are_neither_changed_nor_kept():
    X, columns_are = table(["angle", "wait"], 300)
    X = np.add(X, [720, 0])
    weights = np.arange(300) % 3 + 1
    gamma = np.array([1.0, 0.5])
    before, queries = (X.copy(), weights.copy()), X[:20].copy()
    density = KorobovDensity(lam=1, gamma=gamma, **columns_are).fit(
        X, sample_weight=weights
    )
    scores = density.score_samples(queries)
    assert_array_equal(X, before[0])
    assert_array_equal(weights, before[1])
    X[:], weights[:], gamma[:], density.coef_[:] = 0, 0, 0, 0
    assert_array_equal(
        pickle.loads(pickle.dumps(density)).score_samples(queries), scores
    )


DEGENERATE = {
    "constant column": np.column_stack([Z, np.full(100, 7.0)]),
    "zero column": np.column_stack([np.zeros(100), Z]),
    "copied column": np.column_stack([Z, Z]),
    "wide": Z.reshape(5, 20),
    "one row": np.array([[1.0, 0.0, -2.0]]),
    "two rows": np.array([[1.0], [2.0]]),
    "equal rows": np.ones((50, 2)),
    "mostly zero": np.maximum(Z - 1, 0),
    "far outlier": np.vstack([Z, [[1e30]]]),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_tables_score_finite(name):
    X = DEGENERATE[name]
    density = KorobovDensity().fit(X)
    assert np.isfinite(density.score_samples(np.vstack([X, X + 0.5]))).all()
    assert np.isfinite(density.sample(20, random_state=0)).all()


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


CONTAINERS = {
    "list": np.ndarray.tolist,
    "integers": lambda X: X.astype(int),
    "float32": lambda X: X.astype(np.float32),
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "pandas": lambda X: pytest.importorskip("pandas").DataFrame(X, columns=["a", "b"]),
    "polars": lambda X: pytest.importorskip("polars").DataFrame(X, schema=["a", "b"]),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_any_container_gives_the_same_result(name):
    X = table(["level", "wait"], 200)[0].round()
    given = CONTAINERS[name](X)
    scores = KorobovDensity().fit(given).score_samples(given)
    assert scores.dtype == np.float64
    assert_array_equal(scores, KorobovDensity().fit(X).score_samples(X))


def test_far_rows_score_finite_and_in_order():
    density = KorobovDensity().fit(np.hstack([Z, Z**2 + Z[::-1]]))
    far = np.outer([10, 1e3, 1e10, 1e100, 1e250], [1, -1])
    assert (np.diff(density.score_samples(far)) < 0).all()
    assert np.isfinite(density.score_samples([[1.7e308, -1.7e308], *far])).all()


@pytest.mark.slow_without_numba
def test_a_row_scores_the_same_in_any_batch(rng):
    X, columns_are = table(["angle", "wait", "level"], 2000)
    density = KorobovDensity(lam=0.01, **columns_are).fit(X)
    scores, order = density.score_samples(X), rng.permutation(len(X))
    assert_array_equal(density.score_samples(X[order]), scores[order])
    assert_array_equal(
        [density.score_samples(X[[i]])[0] for i in range(40)], scores[:40]
    )
    many = density.set_params(n_jobs=2).score_samples(np.tile(X, (30, 1)))
    assert_array_equal(many, np.tile(scores, 30))


GOOD = np.random.default_rng(1).random((30, 2))
BAD_DATA = [
    (np.where(GOOD > 0.9, np.inf, GOOD), None, "X contains infinity"),
    (GOOD[:0], None, "0 sample"),
    (GOOD[:, 0], None, "Reshape your data"),
    (sparse.csr_array(GOOD), None, "toarray"),
    (
        np.hstack([GOOD, GOOD + 1]),
        None,
        "outside its bounds.*Widen|expecting 2 features",
    ),
    (GOOD, -np.ones(30), "Negative values in sample_weight"),
    (GOOD, np.zeros(30), "sample_weight is zero for all"),
    (GOOD, np.full(30, np.nan), "sample_weight contains NaN"),
    (GOOD, np.ones(29), "one weight for each row"),
    (GOOD, ["heavy"] * 30, "sample_weight must hold numbers"),
]
BAD_PARAMETERS = [
    ({"bounds": (1, 1)}, "bounds.*low < high"),
    ({"bounds": (0, np.nan)}, "bounds.*low < high"),
    ({"bounds": [(0, 1)] * 3}, "bounds must be"),
    ({"bounds": {"a": (0, 1)}}, "bounds names the column 'a'"),
    ({"bounds": None, "periodic": True}, "periodic, so bounds"),
    ({"bounds": None, "warp": False}, "warp=False needs finite bounds"),
    ({"periodic": [True]}, "periodic has 1 entries"),
    ({"periodic": [1, 0]}, "periodic.*flags or positions"),
    ({"periodic": [2]}, "periodic has the entry 2"),
    ({"lam": 0}, "lam must be"),
    ({"lam": "best"}, "lam must be 'auto'"),
    ({"alpha": 1}, "alpha must be"),
    ({"alpha": 1000}, "alpha=1000 is above the limit"),
    ({"gamma": -1}, "gamma"),
    ({"gamma": [1, 1, 1]}, "gamma"),
    ({"gamma": 1e200}, "gamma"),
    ({"n_lattice": 0}, "n_lattice must be"),
    ({"n_lattice": 10**12}, "n_lattice=.* is above the limit"),
    ({"lattice": [1, 2], "n_lattice": "auto"}, "lattice needs its n_lattice"),
    ({"lattice": [1]}, "lattice has 1 entries"),
    ({"lattice": [1.5, 2]}, "lattice must hold integers"),
    ({"bandwidth": 0}, "bandwidth must be"),
    ({"warp": "yes"}, "warp must be True or False"),
    ({"n_jobs": 0}, "n_jobs must be"),
    ({"verbose": -1}, "verbose must be"),
]


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(("X", "weights", "message"), BAD_DATA)
def test_bad_data_is_named_and_changes_nothing(method, X, weights, message):
    density = KorobovDensity(bounds=(0, 1), **FIXED).fit(GOOD)
    before = pickle.dumps(density)
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(density, method)(X, sample_weight=weights)
    assert pickle.dumps(density) == before


@pytest.mark.parametrize(("parameters", "message"), BAD_PARAMETERS)
def test_a_bad_parameter_is_named_and_changes_nothing(parameters, message):
    density = KorobovDensity(bounds=(0, 1), **FIXED).fit(GOOD[:, :1])
    before = density.score_samples(GOOD[:, :1])
    with pytest.raises((ValueError, TypeError), match=message):
        density.set_params(**parameters).fit(GOOD)
    assert_array_equal(
        density.set_params(n_jobs=None).score_samples(GOOD[:, :1]), before
    )


@pytest.mark.parametrize(
    "method", ["score_samples", "raw_pdf", "score", "l2_risk", "cdf"]
)
@pytest.mark.parametrize(("X", "_", "message"), BAD_DATA[:5])
def test_bad_queries_are_named(method, X, _, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(KorobovDensity(**FIXED).fit(GOOD), method)(X)


def test_too_many_columns_are_refused():
    with pytest.raises(ValueError, match="1001 columns, and the limit is 1000"):
        KorobovDensity().fit(np.zeros((2, 1001)))


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_a_column_beyond_double_precision_is_named(scale):
    with pytest.raises(ValueError, match="Column 1 of X is too large or too small"):
        KorobovDensity().fit(GOOD * [1, scale])


@pytest.mark.parametrize("bandwidth", [None, "scott"])
@pytest.mark.parametrize("value", [0, 0.25, -7e4])
@pytest.mark.slow_without_numba
def test_a_constant_column_stays_near_its_value(value, bandwidth):
    X = np.column_stack([GOOD[:, 0], np.full(30, value)])
    draws = KorobovDensity(bandwidth=bandwidth).fit(X).sample(500, 0)[:, 1]
    is_rounded = value % 1 == 0 and bandwidth is None  # then its cell is one unit wide
    reach = 0.5 if is_rounded else 0.003 * (abs(value) or 1)
    assert 0 < np.quantile(np.abs(draws - value), 0.9) < reach


def test_one_number_weighs_all_rows():
    density = KorobovDensity().fit(GOOD)
    assert density.score(GOOD, sample_weight=2) == 2 * density.score(GOOD)
