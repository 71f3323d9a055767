"""Mass, risk, draws, marginals and boxes, against plain quadrature of `pdf`."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens import KorobovDensity
from tests.tables import KINDS, PAPER, fitted, product_rule, rule, table, whole_rule

# A small λ leaves the estimate on the cube far from 1, and negative in places.
ROUGH = {"lam": 3e-4, "alpha": 4, "gamma": 1, "n_lattice": 101}
FITS = [
    *(((kind,), {}) for kind in KINDS),
    (("angle", "angle"), {}),
    (("wait", "share"), ROUGH),
    (("level", "angle"), ROUGH),
    (("angle",), {"warp": False}),
    (("share", "angle"), {"warp": False, "fit_intercept": False}),
    (("angle", "angle"), {"warp": False, **ROUGH}),
    (("angle", "debt", "level"), {}),
    (("angle", "angle", "angle"), {"warp": False, **ROUGH}),
]
each_fit = pytest.mark.parametrize(("kinds", "parameters"), FITS, ids=str)
each_joint_fit = pytest.mark.parametrize(
    ("kinds", "parameters"), [fit for fit in FITS if len(fit[0]) > 1], ids=str
)


@each_fit
@pytest.mark.slow_without_numba
def test_mass_and_risk(kinds, parameters):
    density, (nodes, weights) = fitted(*kinds, **parameters), whole_rule(kinds)
    values, X = density.pdf(nodes), table(kinds, 100, seed=1)[0]
    assert values @ weights == pytest.approx(1, abs=1e-3)
    norm = density.l2_risk(X) + 2 * density.pdf(X).mean()
    # A mixture with clusters gets one set of points, with a standard error of 0.05%.
    error = 2e-3 if density._fitted.warp.has_clusters else 1e-3
    assert norm == pytest.approx(values**2 @ weights, rel=error)
    raw_norm = density.l2_risk(X, raw=True) + 2 * density.raw_pdf(X).mean()
    assert raw_norm == pytest.approx(density.raw_pdf(nodes) ** 2 @ weights, rel=error)


@each_fit
@pytest.mark.slow_without_numba
def test_draws_follow_the_pdf(kinds, parameters):
    density, (nodes, weights) = fitted(*kinds, **parameters), whole_rule(kinds)
    draws = density.sample(10_000, random_state=0)
    assert np.isfinite(density.score_samples(draws)).all()
    # A χ² test on boxes whose sides fall between the nodes of the quadrature.
    edges = []
    for column, drawn in zip(nodes.T, draws.T, strict=True):
        axis = np.unique(column)
        cuts = np.unique(
            axis.searchsorted(np.quantile(drawn, [0.1, 0.3, 0.5, 0.7, 0.9]))
        )
        cuts = cuts[(cuts > 0) & (cuts < len(axis))]
        edges.append([-np.inf, *(axis[cuts] + axis[cuts - 1]) / 2, np.inf])
    expected = np.histogramdd(nodes, edges, weights=density.pdf(nodes) * weights)[
        0
    ] * len(draws)
    counts, usable = np.histogramdd(draws, edges)[0], expected > 5
    statistic = ((counts - expected)[usable] ** 2 / expected[usable]).sum()
    assert stats.chi2.sf(statistic, usable.sum() - 1) > 1e-3


@pytest.mark.parametrize("warp", [True, False])
@pytest.mark.slow_without_numba
def test_draws_follow_a_sharp_peak(warp, rng):
    X = np.vstack([rng.normal(0.3, 0.002, (1500, 1)), rng.random((500, 1))])
    density = KorobovDensity(periodic=True, bounds=(0, 1), warp=warp).fit(X)
    grid = np.linspace(0, 1, 50_001)
    values = density.pdf(grid[:, None])
    assert values.max() > 100
    cdf = np.cumsum(values) / values.sum()
    draws = density.sample(4000, random_state=0)[:, 0]
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3
    assert abs(stats.spearmanr(draws[1:], draws[:-1]).statistic) < 4 / np.sqrt(4000)


def test_draws_are_seeded():
    density = fitted("level")
    assert_array_equal(density.sample(5, 3), density.sample(5, 3))
    state = np.random.RandomState(3)
    assert density.sample(1, state) != density.sample(1, state)
    assert density.sample().shape == (1, 1)
    assert density.sample(0).shape == (0, 1)
    with pytest.raises(ValueError, match="n_samples"):
        density.sample(-1)


@each_joint_fit
@pytest.mark.slow_without_numba
def test_marginals_and_conditionals(kinds, parameters):
    density, X = fitted(*kinds, **parameters), table(kinds, 3, seed=1)[0]
    for features in [[0], [len(kinds) - 1], [2, 0]][: len(kinds)]:
        expected = []
        for x in X:
            rules = [
                ([x[j]], [1]) if j in features else rule(kind, 150)
                for j, kind in enumerate(kinds)
            ]
            nodes, weights = product_rule(rules)
            expected.append(density.pdf(nodes) @ weights)
        assert_allclose(
            density.marginal_pdf(X[:, features], features), expected, rtol=0.01
        )
        assert_allclose(
            density.conditional_pdf(X, features), density.pdf(X) / expected, rtol=0.01
        )
    assert_allclose(density.marginal_pdf(X, range(len(kinds))), density.pdf(X))


@each_fit
@pytest.mark.slow_without_numba
def test_boxes_and_cdf(kinds, parameters):
    density, X = fitted(*kinds, **parameters), table(kinds, 200, seed=1)[0]

    def expected(low, high):
        n_nodes = {1: 1000, 2: 150, 3: 50}[len(kinds)]
        nodes, weights = product_rule(list(map(rule, kinds, [n_nodes] * 3, low, high)))
        return density.pdf(nodes) @ weights

    angle = np.array(kinds) == "angle"
    low, high = np.quantile(X, [0.2, 0.9], axis=0)
    low, high = np.where(angle, 300, low), np.where(angle, 40, high)
    assert density.integrate_box(low, high) == pytest.approx(
        expected(low, high + 360 * angle), rel=0.01
    )
    assert density.cdf([high])[0] == pytest.approx(
        expected([-np.inf] * 3, high), rel=0.01
    )
    assert density.integrate_box(-np.inf, np.inf) == pytest.approx(1, abs=0.005)


@pytest.mark.slow_without_numba
def test_many_columns_agree_with_draws():
    kinds = ("level", "angle", "wait", "level", "share", "debt", "angle", "level")
    density = fitted(*kinds)
    draws = density.sample(40_000, random_state=0)
    inside = (draws[:, 3] < 100) & (draws[:, 7] > 95)
    # The stated standard error is 1%, and that of the count about the same.
    assert density.integrate_box({7: 95}, {3: 100}) == pytest.approx(
        inside.mean(), rel=0.05
    )
    near = np.mean(np.abs(draws[:, 7] - 100) < 2) / 4
    assert density.marginal_pdf([[100]], 7)[0] == pytest.approx(near, rel=0.07)


@pytest.mark.slow_without_numba
def test_columns_by_name():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(
        table(["angle", "wait", "level"])[0], columns=["a", "w", "l"]
    )
    named = KorobovDensity(periodic=["a"], bounds={"a": (0, 360), "w": (0, None)}).fit(
        frame
    )
    plain, some = fitted("angle", "wait", "level"), frame[:2]
    assert_array_equal(
        named.score_samples(frame), plain.score_samples(frame.to_numpy())
    )
    expected = plain.marginal_pdf(some.to_numpy()[:, [2, 0]], [2, 0])
    assert_array_equal(named.marginal_pdf(some[["a", "l"]], ["l", "a"]), expected)
    assert_array_equal(
        named.conditional_pdf(some, "w"), plain.conditional_pdf(some.to_numpy(), 1)
    )
    assert named.integrate_box({"w": 1}, {"l": 99}) == plain.integrate_box(
        {1: 1}, {2: 99}
    )
    with pytest.raises(ValueError, match="features asks for"):
        named.marginal_pdf(some[["a"]], "l")


@pytest.mark.slow_without_numba
def test_edges_of_the_integrals():
    density = fitted("angle", "wait", "level")
    assert density.marginal_pdf([[-1]], 1)[0] == 0
    assert_allclose(
        density.cdf([[360, 1e9, 1e9], [0, 1, 1], [9, -1, 1]]), [1, 0, 0], atol=0.005
    )
    assert density.integrate_box({0: -10}, {0: 10}) == density.integrate_box(
        {0: 350}, {0: 10}
    )
    assert density.conditional_pdf([[9, 1, 90]], []) == density.pdf([[9, 1, 90]])
    for call, message in [
        (lambda: density.marginal_pdf([[1, 2]], 0), "features lists 1"),
        (lambda: density.marginal_pdf([[1, 2]], [0, 0]), "lists a column twice"),
        (lambda: density.conditional_pdf([[0, -1, 0]], 1), "outside the bounds"),
        (lambda: density.integrate_box([0, 2, 0], [1, 1, 1]), "low is above high"),
        (lambda: density.integrate_box([0, 0], 1), "low must be a number"),
        (lambda: density.integrate_box(0, np.nan), "high contains NaN"),
        (lambda: density.l2_risk([[1, np.nan, 1]]), "Every row of X has a missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_a_risk_out_of_range_is_an_error(scale, rng):
    X = rng.normal(size=(50, 3)) * scale
    density = KorobovDensity().fit(X)
    assert np.isfinite(density.score(X))
    with pytest.raises(ValueError, match="outside floating-point range"):
        density.l2_risk(X)


def test_scores_take_weights(rng):
    density = KorobovDensity(**PAPER).fit(rng.beta(2, 2, (200, 2)))
    X, weights = rng.random((30, 2)), rng.integers(0, 4, 30)
    repeated = np.repeat(X, weights, axis=0)
    assert density.score(X, sample_weight=weights) == pytest.approx(
        density.score(repeated)
    )
    assert density.l2_risk(X, weights) == pytest.approx(density.l2_risk(repeated))


def test_a_fit_too_rough_to_sample_says_so(rng):
    density = KorobovDensity(**PAPER).fit(rng.random((20, 2)))
    # A tiny mass raises the bound on the density, as a very rough fit does.
    density._model = replace(
        density._model, estimate=replace(density._model.estimate, mass=1e-12)
    )
    with pytest.raises(ValueError, match="too rough to sample"):
        density.sample(1)
