"""What holds for every table. Hypothesis picks the tables, from a fixed seed."""

import pickle
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

from sklearn_kordens import KernelDensity, KorobovDensity
from sklearn_kordens._loops import choice
from tests.tables import KINDS, mixed_rows, product_rule, rule, table

hypothesis = pytest.importorskip("hypothesis")
st = pytest.importorskip("hypothesis.strategies")


def for_all(*strategies):
    seeded = hypothesis.settings(
        max_examples=15, derandomize=True, deadline=None, database=None
    )
    return lambda test: seeded(hypothesis.given(*strategies)(test))


def tables(kinds=tuple(KINDS), most_columns=4, fewest_rows=1):
    columns = st.lists(st.sampled_from(kinds), min_size=1, max_size=most_columns)
    return st.tuples(columns, st.integers(fewest_rows, 300), st.integers(0, 2**16))


FIXED = st.fixed_dictionaries(
    {
        "lam": st.sampled_from([1e-3, 0.1, 10]),
        "alpha": st.sampled_from([1.5, 2, 3, 4, 6]),
        "gamma": st.sampled_from([0.1, 1]),
        "n_lattice": st.integers(2, 60),
        "fit_intercept": st.booleans(),
    }
)
ANY = st.one_of(st.just({}), FIXED)
BOXED = tables(("angle", "share"), fewest_rows=4)


def fit(recipe, parameters, change=lambda X: X, weights=None):
    X, columns_are = table(*recipe)
    return KorobovDensity(**columns_are | parameters).fit(
        change(X), sample_weight=weights
    )


def fresh_rows(recipe):
    return table(recipe[0], 50, recipe[2] + 1)[0]


@for_all(tables(most_columns=2, fewest_rows=30), ANY)
def test_mass_is_one(recipe, parameters):
    n_nodes = 20_000 if len(recipe[0]) == 1 else 600
    nodes, weights = product_rule([rule(kind, n_nodes) for kind in recipe[0]])
    assert fit(recipe, parameters).pdf(nodes) @ weights == pytest.approx(1, abs=1e-3)


@for_all(
    tables(),
    ANY,
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=9),
)
def test_scores_are_finite_on_the_domain(recipe, parameters, values):
    ends = [None if kind == "angle" else KINDS[kind][1] for kind in recipe[0]]
    columns = [np.clip(values, *pair) if pair else values for pair in ends]
    queries = np.column_stack([np.roll(column, j) for j, column in enumerate(columns)])
    assert np.isfinite(fit(recipe, parameters).score_samples(queries)).all()


@for_all(tables(), ANY, st.integers(-5, 5))
def test_periodic_columns_wrap(recipe, parameters, turns):
    recipe = (["angle", *recipe[0]], *recipe[1:])
    density, X = fit(recipe, parameters), fresh_rows(recipe)
    shifts = 360 * turns * (np.array(recipe[0]) == "angle")
    assert_allclose(
        density.score_samples(X + shifts), density.score_samples(X), atol=1e-6
    )


@for_all(tables(fewest_rows=2), ANY, st.floats(-20, 20), st.floats(-50, 50))
def test_units_only_shift_the_scores(recipe, parameters, log_scale, shift):
    def convert(values):
        return (np.asarray(values) + shift) * np.exp(log_scale)

    bounds = [KINDS[kind][1] and convert(KINDS[kind][1]) for kind in recipe[0]]
    converted = fit(recipe, parameters | {"bounds": bounds}, convert)
    X = fresh_rows(recipe)
    expected = fit(recipe, parameters).score_samples(X) - X.shape[1] * log_scale
    assert_allclose(converted.score_samples(convert(X)), expected, atol=1e-5)


@for_all(tables(), FIXED)
def test_row_order_does_not_matter(recipe, parameters):
    shuffled = fit(recipe, parameters, np.random.default_rng(0).permutation)
    X = fresh_rows(recipe)
    assert_allclose(
        shuffled.score_samples(X), fit(recipe, parameters).score_samples(X), atol=1e-9
    )


@for_all(BOXED, FIXED, st.floats(-30, 30))
def test_weights_are_copies_and_have_no_scale(recipe, parameters, log_scale):
    parameters, X = parameters | {"warp": False}, fresh_rows(recipe)
    weights = np.arange(recipe[1]) % 4
    copied = fit(recipe, parameters, lambda rows: np.repeat(rows, weights, axis=0))
    weighted = fit(recipe, parameters, weights=weights * np.exp(log_scale))
    assert_allclose(weighted.score_samples(X), copied.score_samples(X), atol=1e-9)


@for_all(tables(), ANY)
def test_saving_changes_nothing(recipe, parameters):
    density, X = fit(recipe, parameters), fresh_rows(recipe)
    loaded = pickle.loads(pickle.dumps(density))
    assert_array_equal(loaded.score_samples(X), density.score_samples(X))
    assert_array_equal(loaded.sample(5, 0), density.sample(5, 0))


@pytest.mark.skipif(not choice.has_numba(), reason="needs the extra 'fast'")
@for_all(tables(), ANY)
def test_numpy_gives_the_compiled_results(recipe, parameters):
    X = fresh_rows(recipe)
    compiled = fit(recipe, parameters).score_samples(X)
    with mock.patch.object(choice, "has_numba", lambda: False):
        assert_allclose(fit(recipe, parameters).score_samples(X), compiled, atol=1e-6)


MIXED = st.tuples(st.integers(1, 150), st.integers(0, 2**16), st.sampled_from([0, 0.2]))
DISCRETE = st.sampled_from([None, "auto", [1], {2: [0]}])


def fit_mixed(X, discrete):
    return KorobovDensity(categorical=[0], discrete=discrete).fit(X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@for_all(MIXED, DISCRETE)
def test_a_mixed_model_answers_every_row_and_survives_saving(recipe, discrete):
    density, X = fit_mixed(mixed_rows(*recipe), discrete), mixed_rows(12, 1, 0.3)
    scores, filled, seen = density.score_samples(X), density.impute(X), ~np.isnan(X)
    assert np.isfinite(scores).all() and np.isfinite(filled).all()
    assert_array_equal(filled[seen], X[seen])
    assert_array_equal(pickle.loads(pickle.dumps(density)).score_samples(X), scores)
    assert np.isfinite(density.score_samples(density.sample(30, 0))).all()


@for_all(MIXED)
def test_a_missing_label_is_the_sum_over_its_levels(recipe):
    X = mixed_rows(*recipe)
    density, row = fit_mixed(X, "auto"), X[0, 1:]
    rows = [[code, *row] for code in np.unique(np.append(X[:, 0], np.nan))]
    *each, summed = density.pdf(np.array(rows))
    assert summed == pytest.approx(sum(each), rel=0.03)


@for_all(MIXED, DISCRETE)
def test_the_order_of_mixed_rows_does_not_matter(recipe, discrete):
    X, queries = mixed_rows(*recipe), mixed_rows(20, 1, 0)
    scores = [fit_mixed(rows, discrete).score_samples(queries) for rows in (X, X[::-1])]
    assert_allclose(*scores, atol=1e-8)


@for_all(
    st.sampled_from([1, 30, 3000]),
    st.integers(1, 5),
    st.floats(-4, 2),
    st.floats(0, 9),
    st.integers(0, 2**16),
)
def test_the_kde_is_the_exact_sum(n_rows, d, log_width, log_reach, seed):
    rng, width = np.random.default_rng(seed), np.exp(log_width)
    X, weights = rng.standard_t(2, (n_rows, d)), rng.random(n_rows)
    queries = rng.normal(size=(2000, d)) * np.exp(rng.uniform(0, log_reach, (2000, 1)))
    found = KernelDensity(bandwidth=width).fit(X, None, weights).score_samples(queries)
    terms = stats.norm.logpdf(queries[:40, None], X, width).sum(axis=2)
    expected = logsumexp(terms, axis=1, b=weights / weights.sum())
    assert_allclose(found[:40], expected, atol=1e-7, rtol=1e-11)
