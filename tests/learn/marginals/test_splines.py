"""The fit of one column's transform."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from sklearn_kordens._learn.marginals.spline_choice import choose_splines, summarize
from sklearn_kordens._learn.marginals.spline_fit import (
    SortedColumn,
    Standardization,
    fit_spline,
)
from sklearn_kordens._model.marginals.spline import UNIFORM_LENGTH, Splines
from sklearn_kordens._utils.newton import maximize_log_linear

ENDS = {
    "normal": (-np.inf, np.inf),
    "above": (0, np.inf),
    "uniform": (0, 30),
    "circle": (0, 30),
}


def log_density(fit, x):
    (y,), (log_slope,) = Splines([fit.spline]).forward(x[None])
    if fit.target in ("circle", "uniform"):
        return log_slope - np.log(UNIFORM_LENGTH)
    return log_slope + stats.norm.logpdf(y) + np.log(2) * (fit.target != "normal")


def column(x, target):
    return SortedColumn(np.sort(x), np.full(len(x), 1 / len(x)), 1e9, *ENDS[target])


@pytest.mark.parametrize("asinh", [False, True])
def test_no_pieces_give_the_normal_maximum_likelihood(asinh, rng):
    x = rng.gamma(2, size=500)
    fit = fit_spline(column(x, "normal"), "normal", Standardization(1, 2, asinh), 0)
    s = np.arcsinh((x - 1) / 2) if asinh else x
    found = Splines([fit.spline]).forward(x[None])[0][0]
    assert_allclose(found, stats.zscore(s), atol=1e-6)


def test_newtons_method_finds_the_optimum(rng):
    slopes, weights = rng.random((50, 4)) ** 4, np.append(np.full(49, 1 / 49), 1e-9)
    root, linear = rng.random((6, 4)), rng.random(4) / 10
    quadratic = root.T @ root / 20 + np.eye(4)

    def loss(theta):
        penalty = theta @ quadratic @ theta / 2 + linear @ theta
        return penalty - weights @ np.log(slopes @ theta)

    best = optimize.minimize(loss, np.ones(4), bounds=[(1e-9, None)] * 4, tol=1e-14)
    found = maximize_log_linear(slopes.T, weights, quadratic, linear, weights.min() / 3)
    assert_allclose(found, best.x, atol=1e-5)


@pytest.mark.parametrize("target", ENDS)
def test_a_fit_is_a_density_whose_likelihood_is_its_score(target, rng):
    x = np.append(rng.gamma(2, size=1500), rng.normal(12, 1, 500))
    fit = fit_spline(column(x, target), target, Standardization(3, 5, False), 12)
    k = fit.penalty * 2000 / 1.5  # the number of parameters
    expected = log_density(fit, x).mean() - 1.5 * k / (2000 - k - 1)
    assert fit.score == pytest.approx(expected, abs=1e-9)
    grid = np.linspace(*np.clip(ENDS[target], -300, 300), 600_001)
    values = np.exp(log_density(fit, grid))
    assert (values[1:] + values[:-1]) @ np.diff(grid) / 2 == pytest.approx(1, abs=1e-4)
    truth = np.log(0.75 * stats.gamma.pdf(x, 2) + 0.25 * stats.norm.pdf(x, 12))
    if target != "circle":  # whose two ends must meet, though the truth's do not
        assert abs(np.mean(truth - log_density(fit, x))) < 0.03
    else:
        assert values[0] == pytest.approx(values[-1])
    splines = Splines([fit.spline])
    assert_allclose(splines.inverse(splines.forward(x[None])[0])[0], x, atol=1e-9)


@pytest.mark.parametrize(
    ("law", "asinh", "curved"),
    [
        (stats.norm, False, False),
        (stats.lognorm(1.2), True, None),
        (stats.dgamma(4), None, True),
    ],
)
def test_a_transform_has_only_the_parts_that_pay(law, asinh, curved, rng):
    x, test = law.rvs(size=5000, random_state=rng), law.ppf(np.arange(1, 1e5) / 1e5)
    best = choose_splines(summarize(x, np.ones(5000), -np.inf, np.inf)).best
    assert asinh in (None, best.spline.asinh)
    assert curved in (None, len(best.spline.knots) > 2)
    assert np.mean(law.logpdf(test) - log_density(best, test)) < 0.01
