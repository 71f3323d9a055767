"""The fit of one column's transform."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from sklearn_kordens import KorobovDensity
from sklearn_kordens._learn.marginals import p_spline
from sklearn_kordens._learn.marginals.sorted_column import summarize
from sklearn_kordens._learn.marginals.spline_choice import choose_splines
from sklearn_kordens._model.marginals.spline import Spline, Splines
from sklearn_kordens._utils.newton import maximize_log_linear

DOMAINS = {
    "line": {},
    "above": {"bounds": (0, np.inf)},
    "below": {"bounds": (-np.inf, 17)},
    "interval": {"bounds": (0, 17)},
    "circle": {"bounds": (0, 17), "periodic": True},
}


def column(x, low=-np.inf, high=np.inf):
    return summarize(x, np.ones(len(x)), low, high)


def spline_alone(x, **domain):
    return KorobovDensity(warp="marginal", lam=np.inf, **domain).fit(x[:, None])


def test_a_linear_transform_gives_the_normal_maximum_likelihood(rng):
    x = rng.gamma(2, size=200)
    spline = choose_splines(column(x)).linear.spline
    assert_allclose(
        Splines([spline]).forward(x[None])[0][0], stats.zscore(x), atol=1e-9
    )


def test_newtons_method_finds_the_optimum(rng):
    slopes, weights = rng.random((50, 4)) ** 4, np.append(np.full(49, 1 / 49), 1e-9)

    def loss(theta):
        return theta.sum() - weights @ np.log(slopes @ theta)

    best = optimize.minimize(loss, np.ones(4), bounds=[(1e-9, None)] * 4, tol=1e-14)
    found = maximize_log_linear(slopes.T, weights, barrier=1e-10)
    assert_allclose(found, best.x, atol=1e-5)


def test_the_spline_maximises_its_penalised_likelihood(rng):
    """Against a general optimiser, on the rows themselves and a fine trapezoid rule."""
    x = rng.beta(2, 4, 200)
    breaks = np.linspace(0, 1, 13)
    problem = p_spline._Problem(column(x, 0, 1), breaks, periodic=False)
    fit = problem.solve(np.full(12, 5.0), np.zeros(15))
    grid = np.linspace(0, 1, 1001)
    at_rows, at_grid = problem.basis(x), problem.basis(grid)
    differences = problem.basis(breaks[1:] - 1 / 24, nu=3) / 12**3

    def loss(theta):
        mass = integrate.trapezoid(np.exp(at_grid @ theta), grid)
        prior = 0.1 * np.mean(at_grid @ theta)
        roughness = 5 * np.sum((differences @ theta) ** 2) / 2
        return 200 * mass + roughness - np.sum(at_rows @ theta) - prior

    best = optimize.minimize(loss, np.zeros(15))
    assert loss(fit.theta) < best.fun + 0.1  # twice the tolerance of Newton's method


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_fit_has_mass_one_and_is_near_the_truth(domain, rng):
    low, high = np.clip(DOMAINS[domain].get("bounds", (-99, 99)), -99, 99)
    grid = np.linspace(low, high, 200_001)
    truth = 0.75 * stats.gamma.pdf(grid, 3, 0, 0.6) + 0.25 * stats.norm.pdf(grid, 11)
    distances = []
    for _ in range(4):
        x = np.append(rng.gamma(3, 0.6, size=1500), rng.normal(11, 1, 500))
        values = spline_alone(x, **DOMAINS[domain]).pdf(grid[:, None])
        assert integrate.trapezoid(values, grid) == pytest.approx(1, abs=1e-5)
        if domain == "circle":
            assert values[-2] == pytest.approx(values[0], rel=0.01)
        distances.append(integrate.trapezoid((values**0.5 - truth**0.5) ** 2, grid))
    # A dozen parameters cost 6/n nats, and a divergence is over twice this distance.
    assert np.mean(distances) < 0.004


@pytest.mark.parametrize("domain", DOMAINS)
def test_the_curve_has_no_corner(domain, rng):
    """A second difference falls like the step at a corner, and else like its square."""
    x = np.append(rng.normal(6, 1, 100), rng.normal(10, 1, 100))
    density = spline_alone(x, **DOMAINS[domain])
    coarse, fine = (
        np.abs(np.diff(density.pdf(np.linspace(2, 14, n)[:, None]), 2)).max()
        for n in (401, 4001)
    )
    assert fine < coarse / 10**1.5  # halfway between the two


def test_a_cubic_transform_is_its_formula_and_can_be_undone():
    knots = np.linspace(0, 2, 21)
    spline = Spline(0.0, 1.0, False, knots, np.exp(knots), np.exp(knots)).as_cubic()
    splines = Splines([spline, Spline.straight(0, 1, 2)])
    x = np.tile(np.linspace(0, 2, 333), (2, 1))
    y, log_slope = splines.forward(x)
    # Hermite's errors are h⁴ f⁗ / 384 and h³ f⁗ / 125.
    assert_allclose(y[0], np.exp(x[0]), rtol=0.1**4 / 300)
    assert_allclose(log_slope[0], x[0], atol=0.1**3 / 100)
    wide = 3 * x - 2
    assert_allclose(splines.inverse(splines.forward(wide)[0]), wide, atol=1e-12)


@pytest.mark.parametrize(
    ("law", "is_curved"),
    [(stats.norm, False), (stats.lognorm(1.2), True), (stats.dgamma(4), True)],
)
def test_a_mixture_is_offered_a_spline_only_if_it_pays(law, is_curved, rng):
    x, test = law.rvs(size=5000, random_state=rng), law.ppf(np.arange(1, 1e5) / 1e5)
    choice = choose_splines(column(x))
    assert (choice.joint is not choice.linear) == is_curved
    assert (
        np.mean(law.logpdf(test) - spline_alone(x).score_samples(test[:, None])) < 0.01
    )


@pytest.mark.parametrize(
    "rows",
    [
        lambda rng: rng.lognormal(0, 5, 500),
        lambda rng: np.append(rng.normal(size=500), 1e30),
        lambda rng: np.append(rng.normal(size=500), rng.normal(1, 1e-9, 500)),
        lambda rng: rng.normal(1e7 * rng.integers(3, size=500)),
        lambda rng: rng.beta(0.05, 0.05, 500),
    ],
)
def test_any_scales_give_a_rising_transform(rows, rng):
    x = rows(rng)
    spline = choose_splines(column(x)).best.spline
    assert (np.diff(spline.values) > 0).all() and (spline.slopes > 0).all()
    y, _ = Splines([spline]).forward(x[None])
    assert np.abs(y).max() < 6 and 0.7 < y.std() < 1.3
