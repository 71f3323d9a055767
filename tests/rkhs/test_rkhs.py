"""`RKHSDensity` against dense solves and Gauss quadrature."""

import copy
import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_kordens import KorobovDensity, RKHSDensity, neg_l2_risk
from sklearn_kordens._rkhs import fitting
from sklearn_kordens.kernels import KorobovKernel, PODWeights

BOX = [(-1, 2), (0, 5)]


def gauss(box, count=60):
    """A tensor Gauss rule for Lebesgue measure."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    axes = [low + (high - low) * (nodes + 1) / 2 for low, high in box]
    sides = [(high - low) * weights / 2 for low, high in box]
    return (
        np.array(list(itertools.product(*axes))),
        np.prod(list(itertools.product(*sides)), axis=1),
    )


def dense(kernel, centers, lam, X, nodes, node_weights):
    values = kernel(centers, nodes)
    system = (values * node_weights) @ values.T + lam * kernel(centers, centers)
    return np.linalg.pinv(system, 1e-12) @ kernel(centers, X).mean(axis=1)


def in_box(count, rng):
    return rng.beta(3, 5, (count, 2)) * [3, 5] - [1, 0]


def cauchy_kernel(X, Y):
    return 1 / (1 + ((X[:, None] - Y) ** 2).sum(axis=2))


@parametrize_with_checks([RKHSDensity()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("alpha", "gamma", "n_rows"),
    [(2, [1, 0.5], 500), (4, 1, 9000), (2.5, PODWeights([1, 2], [0.5, 0.3]), 500)],
)
def test_equals_the_paper_setting_on_a_lattice(alpha, gamma, n_rows, rng, monkeypatch):
    X, weights = rng.beta(5, 5, (n_rows, 2)), rng.random(n_rows)
    paper = {"periodic": True, "warp": False, "fit_intercept": False}
    lattice = KorobovDensity(
        lam=0.01, alpha=alpha, gamma=gamma, n_lattice=31, bounds=(0, 1), **paper
    ).fit(X, sample_weight=weights)
    # Each estimator deals its own folds, on which it might choose another knee.
    positive = lattice._model.estimate.positive
    monkeypatch.setattr(fitting, "choose_positive_part", lambda *_: positive)
    general = RKHSDensity(
        kernel=KorobovKernel(alpha, gamma),
        centers=lattice.lattice_points_,
        lam=0.01,
        bounds=(0, 1),
    ).fit(X, sample_weight=weights)
    queries = rng.random((200, 2))
    assert lattice.raw_pdf(queries).min() < 0
    assert_allclose(general.raw_pdf(queries), lattice.raw_pdf(queries), atol=1e-9)
    assert_allclose(general.coef_, lattice.coef_, atol=1e-9)
    assert_allclose(general.l2_risk(X, raw=True), lattice.l2_risk(X, raw=True))
    # The two masses come from one quadrature rule, so no more than rounding parts them.
    assert_allclose(general.pdf(queries), lattice.pdf(queries), rtol=1e-8)


@pytest.mark.parametrize(
    ("kernel", "tolerance"),
    [
        (RBF(0.6), 1e-9),
        (2.5 * RBF([0.5, 1.2]), 1e-9),
        (ConstantKernel(0.3) + RBF(0.5) * RBF([3, 1]) + 2 * RBF(2), 1e-9),
        # Each shift of 8,192 Sobol' points errs by 1e-4, which the solve amplifies.
        (Matern(1.0, nu=2.5), 1e-3),
        (cauchy_kernel, 1e-3),
    ],
)
def test_a_box_is_the_uniform_probability(kernel, tolerance, rng):
    X, centers = in_box(300, rng), in_box(12, rng)
    density = RKHSDensity(kernel=kernel, centers=centers, lam=0.01, bounds=BOX).fit(X)
    nodes, weights = gauss(BOX)
    coef = dense(kernel, centers, 0.01, X, nodes, weights / 15)
    expected = kernel(nodes, centers) @ coef / 15
    assert_allclose(density.raw_pdf(nodes), expected, atol=tolerance * expected.max())
    values = density.pdf(nodes)
    assert values.min() > 0
    assert weights @ values == pytest.approx(1, abs=1e-3)
    for raw, method in (True, density.raw_pdf), (False, density.pdf):
        norm = density.l2_risk(X, raw=raw) + 2 * method(X).mean()
        assert norm == pytest.approx(weights @ method(nodes) ** 2, rel=1e-3)
    assert density.score_samples([[3, 1]]) == -np.inf
    assert density.raw_pdf([[3, 1]]) == 0


@pytest.mark.parametrize("second", [None, (0, np.inf), (-np.inf, 5), (0, 5)])
def test_an_open_column_has_a_normal_reference(second, rng):
    X, centers, kernel = in_box(300, rng), in_box(12, rng), 2 * RBF([0.6, 1.5])
    density = RKHSDensity(kernel=kernel, centers=centers, lam=0.01, bounds={1: second})
    density.fit(X)
    laws, box = [], []
    for column, ends in zip(X.T, [None, second], strict=True):
        mean, scale = column.mean(), column.std()
        box.append(np.clip(mean + np.array([-8, 8]) * scale, *(ends or (-99, 99))))
        cut = stats.truncnorm(*(box[-1] - mean) / scale, mean, scale)
        laws.append(stats.uniform(0, 5) if ends == (0, 5) else cut)
    nodes, weights = gauss(box, 120)
    reference = laws[0].pdf(nodes[:, 0]) * laws[1].pdf(nodes[:, 1])
    coef = dense(kernel, centers, 0.01, X, nodes, weights * reference)
    expected = kernel(nodes, centers) @ coef * reference
    assert_allclose(density.raw_pdf(nodes), expected, atol=1e-9)
    assert weights @ density.pdf(nodes) == pytest.approx(1, abs=1e-3)
    norm = density.l2_risk(X, raw=True) + 2 * density.raw_pdf(X).mean()
    assert norm == pytest.approx(weights @ expected**2, rel=1e-3)


def test_nodes_are_the_measure_as_given(rng):
    X, centers, (nodes, weights) = in_box(300, rng), in_box(12, rng), gauss(BOX, 20)
    density = RKHSDensity(
        kernel=cauchy_kernel,
        centers=centers,
        lam=0.1,
        nodes=nodes,
        node_weights=weights,
    ).fit(X)
    coef = dense(cauchy_kernel, centers, 0.1, X, nodes, weights)
    assert_allclose(density.coef_, coef, atol=1e-10)
    assert_allclose(density.raw_pdf(X), cauchy_kernel(X, centers) @ coef, atol=1e-10)
    assert weights @ density.pdf(nodes) == pytest.approx(1)
    for raw, method in (True, density.raw_pdf), (False, density.pdf):
        risk = weights @ method(nodes) ** 2 - 2 * method(X).mean()
        assert density.l2_risk(X, raw=raw) == pytest.approx(risk)


def test_counting_measure_gives_probabilities(rng):
    values, X = np.arange(11.0)[:, None], rng.binomial(10, 0.3, (4000, 1))
    density = RKHSDensity(nodes=values, node_weights=np.ones(11)).fit(X)
    # Four standard errors of the largest frequency.
    assert_allclose(
        density.pdf(values), stats.binom(10, 0.3).pmf(range(11)), atol=0.028
    )


@pytest.mark.parametrize(
    "kernel", [RBF(0.6), lambda X, Y: 1 + X @ Y.T], ids=["repeats", "low rank"]
)
def test_a_singular_system_gets_the_least_norm(kernel, rng):
    X, (nodes, weights) = in_box(200, rng), gauss(BOX, 20)
    centers = in_box(6, rng)[[0, 1, 2, 3, 4, 5, 0, 0]]
    density = RKHSDensity(
        kernel=kernel, centers=centers, lam=0.01, nodes=nodes, node_weights=weights
    ).fit(X)
    coef = dense(kernel, centers, 0.01, X, nodes, weights)
    assert_allclose(density.coef_, coef, atol=1e-9)
    assert_allclose(density.coef_[[6, 7]], density.coef_[0], atol=1e-9)


def test_korobov_kernel_on_part_of_a_period(rng):
    box, kernel, X = [(0, 0.6)], KorobovKernel(4), 0.6 * rng.random((100, 1))
    density = RKHSDensity(kernel=kernel, centers=5, lam=0.1, bounds=box).fit(X)
    nodes, weights = gauss(box, 200)
    coef = dense(kernel, density.centers_, 0.1, X, nodes, weights / 0.6)
    expected = kernel(X, density.centers_) @ coef / 0.6
    assert_allclose(density.raw_pdf(X), expected, rtol=1e-3)


def test_automatic_lam_is_near_the_best_in_hindsight(rng):
    kernel, (nodes, weights) = RBF(0.1), gauss([(0, 1)])
    truth, regrets = stats.beta(6, 6).pdf(nodes[:, 0]), []
    for X in rng.beta(6, 6, (20, 1000, 1)):
        density = RKHSDensity(kernel=kernel, centers=16, bounds=(0, 1)).fit(X)
        centers, lams = density.centers_, np.logspace(-6, 0, 13)
        coefs = [dense(kernel, centers, lam, X, nodes, weights) for lam in lams]
        least = ((coefs @ kernel(centers, nodes) - truth) ** 2 @ weights).min()
        regrets.append((density.raw_pdf(nodes) - truth) ** 2 @ weights - least)
    # On average, cross-validation misses by a few parameters' worth, 1/M each.
    assert np.mean(regrets) < 5 / len(X)


def test_defaults_on_an_ordinary_table(rng):
    train, test = np.split(rng.permutation(load_iris().data), [100])
    density = RKHSDensity().fit(train)
    independent = GaussianMixture(covariance_type="diag").fit(train)
    assert density.score(test) / len(test) > independent.score(test) + 1
    assert np.isfinite(density.score_samples([[1e3] * 4, [-1e308] * 4])).all()
    scores = density.score_samples(test)
    assert_array_equal([density.score_samples([row])[0] for row in test], scores)


def test_units_only_shift_the_score(rng):
    X, scales = rng.normal(size=(100, 2)), np.array([1e-3, 1e150])
    plain, scaled = (RKHSDensity(centers=32).fit(rows) for rows in (X, X * scales))
    shifted = scaled.score_samples(X * scales) + np.log(scales).sum()
    assert_allclose(shifted, plain.score_samples(X), atol=1e-6)


def test_rounded_values_give_no_spikes(rng):
    density = RKHSDensity().fit(rng.normal(size=(60, 1)).round())
    assert np.all(density.pdf([[-0.5], [0.5]]) > density.pdf([[0]]) / 2)


@pytest.mark.parametrize("shape", ["constant", "copy", "wide", "one row"])
def test_degenerate_tables_score_finite(shape, rng):
    z = rng.normal(size=(100, 1))
    X = {
        "constant": np.hstack([z, 0 * z + 3]),
        "copy": np.hstack([z, z]),
        "wide": z.reshape(5, 20),
        "one row": z[:2].T,
    }[shape]
    assert np.isfinite(RKHSDensity(centers=32).fit(X).score_samples(X)).all()


def test_weights_count_like_copies(rng):
    X, weights = in_box(200, rng), rng.integers(0, 4, 200)
    fixed = RKHSDensity(kernel=RBF(1), centers=16, lam=0.01)
    copied = copy.copy(fixed.fit(X.repeat(weights, axis=0)))
    for factor in 1, 1e-9:
        fixed.fit(X, sample_weight=weights * factor)
        assert_allclose(fixed.pdf(X), copied.pdf(X), rtol=1e-8)
    assert not np.allclose(fixed.fit(X).pdf(X), copied.pdf(X), rtol=0.01)
    kept = weights > 0
    with_zeros = RKHSDensity(centers=16).fit(X, sample_weight=weights)
    without = RKHSDensity(centers=16).fit(X[kept], sample_weight=weights[kept])
    assert_array_equal(with_zeros.pdf(X), without.pdf(X))


def test_many_rows_need_no_matrix_of_rows_by_centres(rng):
    X = rng.random((300_000, 1))
    density = RKHSDensity(kernel=RBF(0.1), centers=64, lam=0.1, bounds=(0, 1), n_jobs=2)
    tracemalloc.start()
    scores = density.fit(X).score_samples(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(X) * 64 * 8 / 4
    assert_array_equal(
        density.set_params(n_jobs=1).fit(X).score_samples(X[:9]), scores[:9]
    )


def test_a_saved_model_is_plain_and_holds_no_rows(rng):
    X = in_box(400, rng)
    density = RKHSDensity(centers=32).fit(X, sample_weight=rng.random(400))
    saved = pickle.dumps(density)
    assert b"sklearn_kordens._" not in saved
    assert not any(value.tobytes() in saved for value in X.flat)
    assert len(saved) == len(pickle.dumps(RKHSDensity(centers=32).fit(X[:50])))
    assert_array_equal(pickle.loads(saved).score_samples(X), density.score_samples(X))
    density.set_params(kernel=KorobovKernel(2), nodes=gauss(BOX, 9)[0]).fit(X)
    saved = pickle.dumps(density)
    assert b"sklearn_kordens._" not in saved
    assert_array_equal(pickle.loads(saved).pdf(X), density.pdf(X))


def test_a_fit_keeps_its_own_arguments(rng):
    X, centers = in_box(100, rng), in_box(8, rng)
    density = RKHSDensity(kernel=RBF(1), centers=centers).fit(X)
    before = density.pdf(X)
    centers += 1
    density.set_params(kernel__length_scale=9)
    assert_array_equal(density.pdf(X), before)


def test_grid_search_over_the_kernel(rng):
    density = RKHSDensity(kernel=RBF(), centers=16, bounds=BOX)
    grid = {"kernel__length_scale": [0.1, 1, 100]}
    search = GridSearchCV(density, grid, scoring=neg_l2_risk, cv=2).fit(
        in_box(400, rng)
    )
    assert search.best_estimator_.kernel_ == RBF(1)


def test_says_when_quadrature_misses_the_kernel(rng):
    density = RKHSDensity(kernel=Matern(0.003), centers=4, lam=1, bounds=BOX)
    with pytest.warns(ConvergenceWarning, match="too narrow"):
        density.fit(in_box(50, rng))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": [[np.nan, 1]]}, "X contains NaN"),
        ({"X": [[np.inf, 1]]}, "X contains infinity"),
        ({"X": np.empty((0, 2))}, "0 sample"),
        ({"X": [1.0, 2.0]}, "Reshape your data"),
        ({"X": sparse.eye(3, format="csr")}, "toarray"),
        ({"X": np.ones((20, 3)), "lam": 0}, "lam must be"),
        ({"sample_weight": -np.ones(20)}, "sample_weight"),
        ({"sample_weight": np.zeros(20)}, "sample_weight is zero"),
        ({"bounds": (1, 1)}, "bounds must"),
        ({"bounds": (0, 0.5)}, "Widen bounds"),
        ({"lam": "best"}, "lam must be"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"kernel": "rbf"}, "kernel must be 'auto' or a callable"),
        ({"kernel": RBF}, "kernel must be 'auto' or a callable"),
        ({"kernel": lambda X, Y: 1.0}, "kernel.*all pairs"),
        ({"kernel": lambda X, Y: 1 - cauchy_kernel(X, Y)}, "positive definite"),
        ({"kernel": lambda X, Y: np.nan * X @ Y.T}, "kernel returned NaN"),
        ({"kernel": KorobovKernel(2, [1, 1, 1])}, "gamma"),
        ({"kernel": RBF(0.1), "centers": [[1e3, 1e3]]}, "Move centers"),
        ({"centers": 0}, "centers must be at least 1"),
        ({"centers": 10**6}, "centers asks for"),
        ({"centers": [[1.0]]}, "centers must.*columns of X"),
        ({"centers": [[np.nan, 1]]}, "centers must be finite"),
        ({"node_weights": [1]}, "node_weights needs nodes"),
        ({"nodes": [[0, 0]], "node_weights": [-1]}, "node_weights must"),
        ({"nodes": [[0, 0]], "node_weights": [0]}, "node_weights must"),
        ({"nodes": [[0, 0]], "node_weights": [1, 1]}, "node_weights must"),
        ({"nodes": [[9, 0]], "bounds": BOX}, "nodes has a row outside"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(change, message, rng):
    X, parameters = in_box(20, rng), dict(change)
    density = RKHSDensity(kernel=RBF(1), centers=8, lam=0.1).fit(X)
    before = density.score_samples(X)
    rows, weights = parameters.pop("X", X), parameters.pop("sample_weight", None)
    with pytest.raises((ValueError, TypeError), match=message):
        density.set_params(**parameters).fit(rows, sample_weight=weights)
    assert_array_equal(density.set_params(n_jobs=None).score_samples(X), before)
