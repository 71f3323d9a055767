"""Every query agrees with every other, on generated tables.

The tolerances are the errors that docs/queries.md states. `--tables 500` runs more.
"""

from functools import lru_cache
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_kordens import DensityRegressor
from sklearn_kordens._steps import supervised
from tests.generated import Table

pytest.importorskip("pandas")

N_DRAWS = 4000
LEVELS = np.array([0.01, 0.2, 0.5, 0.9, 0.99])
#: The most that a quantile's level may be off.
LEVEL_ERROR = 0.005
#: The same for the median that fills a gap.
MEDIAN_ERROR = 0.04


def pytest_generate_tests(metafunc):
    count, seed = map(metafunc.config.getoption, ("--tables", "--seed"))
    marks = (pytest.mark.xdist_group(f"table {i}") for i in range(count))
    numbers = [pytest.param(seed * count + i, marks=m) for i, m in enumerate(marks)]
    metafunc.parametrize("number", numbers, scope="module")


def fit(table, number, X, weights=None):
    """A regressor of the last column. For an odd `number` it gets a density that was
    chosen for all the columns alike, as the regressors of release 0.4 have."""
    regressor = DensityRegressor(table.density())
    if number % 2 == 0:
        return regressor.fit(table.frame(X[:, :-1]), X[:, -1], weights)
    with mock.patch.object(supervised, "replace", lambda settings, target: settings):
        return regressor.fit(table.frame(X[:, :-1]), X[:, -1], weights)


@lru_cache(maxsize=1)
def fitted(number):
    """A table, a regressor of its last column, and draws from that one's density."""
    table = Table.generate(np.random.default_rng(number))
    regressor = fit(table, number, table.X)
    draws = regressor.density_.sample(N_DRAWS, number, as_frame=False)
    return table, regressor, table.rows(draws)


def integral_error(table, free=()):
    """The most that an integral may be off: four times its standard error."""
    is_dated = "time" not in [table.names[j] for j in free]
    return 0.008 if len(table.names) <= 3 and is_dated else 0.04


def along_a_column(table, density, row, j, draws):
    """The nodes of column j, and the mass of `pdf` up to and at each, with the other
    columns as in `row`: by sums, and the trapezoidal rule with bisection."""
    kind, name = table.kinds[j], table.names[j]

    def pdf(x):
        rows = np.where(np.arange(len(row)) == j, x[:, None], row)
        return density.pdf(table.frame(rows)) * (3600 if name == "time" else 1)

    if name == "label" or kind.atoms is True:
        x = np.unique(table.X[:, j][~np.isnan(table.X[:, j])])
        x = x if name == "label" else np.arange((kind.bounds or (0, 5000))[1] + 1.0)
        x = x[:-1] if kind.periodic else x
        return x, np.cumsum(at := pdf(x)), at
    atoms, span = np.array(kind.atoms or [], float), np.ptp(draws[:, j]) + 1
    far = np.outer([-1, 1], span * np.geomspace(1e-3, 30, 200)).ravel()
    x = np.r_[draws[:, j], row[j], np.add.outer(draws[:20, j], far).ravel()]
    x = np.unique(np.clip(x, *(kind.bounds or (None, None))))
    x = x[~np.isin(x, atoms)]
    values = pdf(x)
    for _ in range(30):
        masses = np.diff(x) * (values[1:] + values[:-1]) / 2
        rough = np.diff(x) * np.abs(np.diff(values)) > 1e-6 * masses.sum()
        middles = np.setdiff1d((x[1:] + x[:-1])[rough] / 2, np.r_[x, atoms])
        if not len(middles):
            break
        order = np.argsort(x := np.r_[x, middles])
        x, values = x[order], np.r_[values, pdf(middles)][order]
    below = np.r_[0, np.cumsum(np.diff(x) * (values[1:] + values[:-1]) / 2)]
    nodes, at = np.r_[x, atoms], np.r_[0 * x, pdf(atoms) if len(atoms) else []]
    nodes, at = nodes[order := np.argsort(nodes)], at[order]
    return nodes, np.interp(nodes, x, below) + np.cumsum(at), at


def level_errors(values, levels, nodes, upto, at):
    """How far each level lies outside the CDF's step at its value."""
    x, cdf = np.repeat(nodes, 2), np.column_stack([upto - at, upto]).ravel() / upto[-1]
    below, above = (np.interp(values + gap, x, cdf) for gap in (-1e-9, 1e-9))
    return np.maximum(np.maximum(below - levels, levels - above), 0)


def binomial_error(share):
    return 5 * np.sqrt(share * (1 - share) / N_DRAWS) + 5 / N_DRAWS


@pytest.mark.slow_without_numba
def test_a_column_given_the_rest_is_what_quadrature_gives(number):
    table, regressor, draws = fitted(number)
    density, last = regressor.density_, len(table.names) - 1
    for j, row in (number % last, draws[0]), (last, draws[1]):
        found = along_a_column(table, density, row, j, draws)
        gapped = table.frame(np.where(np.arange(len(row)) == j, np.nan, row)[None])
        assert density.pdf(gapped)[0] == pytest.approx(
            found[1][-1], rel=integral_error(table, [j])
        )

        given = {i: table.value(i, x) for i, x in enumerate(row) if i != j}
        drawn = density.sample(1000, number, given=given, as_frame=False)
        drawn = np.sort(table.rows(drawn)[:, j])
        errors = level_errors(drawn, (np.arange(1000) + 0.5) / 1000, *found)
        assert errors.max() < stats.kstwo.isf(1e-6, 1000)
        filled = table.rows(density.impute(gapped))[0, j]
        if table.names[j] == "label":
            chances = found[2] / found[1][-1]
            assert chances[found[0] == filled][0] > chances.max() - 2 * MEDIAN_ERROR
            continue
        quantiles = table.floats(j, density.quantile(LEVELS, j, given=given))
        assert level_errors(quantiles, LEVELS, *found).max() < LEVEL_ERROR
        # A filled value is rounded as its column is, and an angle's median wraps.
        if table.names[j] not in ("rounded", "flag", "clipped", "angle", "weekday"):
            assert level_errors(filled, 0.5, *found) < MEDIAN_ERROR

    X = table.frame(row[None, :-1])
    start, *predicted = regressor.predict_quantiles(X, [0, *LEVELS])[0]
    if density.feature_kinds_[-1] == "periodic":  # these count from their level 0
        levels = (LEVELS + np.interp(start, found[0], found[1]) / found[1][-1]) % 1
        assert level_errors(np.array(predicted), levels, *found).max() < LEVEL_ERROR
    else:
        expected = np.sort(density._fitted.preparation.snap(last, quantiles))
        assert_allclose(predicted, expected, rtol=1e-9)
    log_density = np.log(density.pdf(table.frame(row[None]))[0] / found[1][-1])
    assert regressor.predict_log_density(X, row[-1:])[0] == pytest.approx(
        log_density, abs=integral_error(table)
    )


@pytest.mark.slow_without_numba
def test_draws_agree_with_boxes_and_quantiles(number):
    table, regressor, draws = fitted(number)
    density, every = regressor.density_, range(len(table.names))
    error = integral_error(table, every)
    corners = np.maximum(draws[:2], draws[2:4])
    for corner, found in zip(corners, density.cdf(table.frame(corners)), strict=True):
        share = (draws <= corner + 1e-9).all(axis=1).mean()
        assert found == pytest.approx(share, abs=binomial_error(found) + error * found)

    j = number % len(table.names)
    if table.names[j] == "label":
        return
    x = np.sort(draws[:, j])
    quantiles = table.floats(j, density.quantile(LEVELS, j))
    below, upto = (x.searchsorted(quantiles + gap) / N_DRAWS for gap in (-1e-9, 1e-9))
    slack = binomial_error(LEVELS) + LEVEL_ERROR
    assert (below - slack < LEVELS).all() and (upto + slack > LEVELS).all()

    # Two sides of a cut hold all the mass, and a point mass belongs to both.
    cut = {j: table.value(j, x[N_DRAWS // 3])}
    lower, upper = (
        density.integrate_box(-np.inf, cut),
        density.integrate_box(cut, np.inf),
    )
    both = density.integrate_box(cut, cut)
    assert lower + upper - both == pytest.approx(1, abs=error)
    for found, share in (lower, x <= x[N_DRAWS // 3]), (both, x == x[N_DRAWS // 3]):
        assert found == pytest.approx(share.mean(), abs=binomial_error(found) + error)


@pytest.mark.slow_without_numba
def test_gaps_are_marginals_whatever_the_batch(number):
    table, regressor, draws = fitted(number)
    density, rng = regressor.density_, np.random.default_rng(number)
    X = np.where(rng.random((12, draws.shape[1])) < 0.4, np.nan, draws[:12])
    scores, filled = (
        density.score_samples(table.frame(X)),
        density.impute(table.frame(X)),
    )
    assert np.isfinite(scores).all() and not filled.isna().any(axis=None)
    for some in [0], [7, 3, 11]:
        own = table.frame(X[some])
        assert_allclose(density.score_samples(own), scores[some], 1e-9, 1e-9)
        assert_allclose(
            table.rows(density.impute(own)), table.rows(filled)[some], 1e-7, 1e-7
        )
    for row, score in zip(X[:3], scores, strict=False):
        if len(seen := np.flatnonzero(~np.isnan(row))):
            found = density.marginal_pdf(table.frame(row[None, seen], seen), seen)
            assert np.log(found[0]) == pytest.approx(score, abs=1e-9)


@pytest.mark.slow_without_numba
def test_a_fit_ignores_the_order_of_rows_or_the_units_or_how_rows_repeat(number):
    table, regressor, draws = fitted(number)
    rng, X, queries = np.random.default_rng(number), table.X, table.frame(draws[:200])
    expected = regressor.density_.score_samples(queries)
    if number % 3 == 0:
        found = fit(table, number, rng.permutation(X)).density_.score_samples(queries)
    elif number % 3 == 1:
        other = table.in_other_units()
        density = fit(other, number, other.X).density_
        found = density.score_samples(table.frame(draws[:200] * other.units))
        found += np.log(other.units).sum()
    else:
        counts = rng.integers(1, 4, len(X))
        expected, found = (
            fit(table, number, rows, weights).density_.score_samples(queries)
            for rows, weights in ((X, counts), (np.repeat(X, counts, axis=0), None))
        )
    assert_allclose(found, expected, atol=1e-4)
