"""Each step of EM against its formula, and the choice of size."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.linear_model import Ridge

from sklearn_kordens._learn.mixture.em import (
    cutoff,
    e_step,
    m_step,
    responsibilities,
    vague_variances,
)
from sklearn_kordens._learn.mixture.latent_rows import LatentRows
from sklearn_kordens._learn.mixture.moderation import predictive_variances
from sklearn_kordens._learn.mixture.path import ModelPath
from sklearn_kordens._learn.mixture.stacking import stack
from sklearn_kordens._learn.mixture.training import Trainer
from sklearn_kordens._loops.mixture.m_step import ridge
from sklearn_kordens._model.mixture.batch import Batch
from sklearn_kordens._model.mixture.mixture import Mixture
from sklearn_kordens._model.mixture.sampling import sample
from tests.model.formulas import KINDS, joint, normal_parameters, random_mixture


def problem(names, size, n_rows, rng, labelled=False):
    mixture = random_mixture(names, size, rng, labelled)
    latent = sample(mixture, rng.random((1 + len(mixture.network.columns), n_rows)))
    return mixture, latent, rng.uniform(0.5, 1.5, n_rows)


def test_the_e_step_sums_the_hidden_variables(loops, rng):
    mixture, latent, weights = problem(KINDS, 19, 1100, rng, labelled=True)
    batch = Batch(mixture.network, latent, weights)
    found, phi = e_step(mixture, batch)[0], batch.features[:, :1100]
    terms, moments = joint(mixture, latent)
    resp = terms / terms.sum(axis=0)
    # In EM, terms below e⁻¹⁰ of the best are skipped.
    assert_allclose(responsibilities(mixture, batch), resp, atol=3e-4)
    close = {"rtol": 1e-3, "atol": 0.02}
    resp = np.maximum(resp - cutoff(0), 0) * weights
    assert_allclose(found.observed[:, 1], resp @ latent[0], **close)
    assert_allclose(found.grams, np.einsum("kn,an,bn->kab", resp, phi, phi), **close)
    for j, (mass, first, second) in enumerate(moments):
        count, shares = mixture.network.counts[j], resp / (mass + 1e-300)
        crosses = shares * first @ phi[:count].T
        assert_allclose(found.crosses[j, :, :count], crosses, **close)
        assert_allclose(found.squares[j], (shares * second).sum(axis=1), **close)


def test_statistics_add(loops, rng):
    mixture, latent, weights = problem(KINDS, 5, 300, rng, labelled=True)
    whole, *parts = (
        e_step(mixture, Batch(mixture.network, latent[:, s], weights[s]))[0]
        for s in (slice(None), slice(77), slice(77, None))
    )
    for name, sums in vars(sum(parts)).items():
        assert_allclose(sums, getattr(whole, name), atol=1e-9)


def test_the_m_step_is_a_weighted_ridge_regression(loops, rng):
    mixture, latent, weights = problem(["line"] * 4, 18, 2000, rng)
    batch = Batch(mixture.network, latent, weights)
    variances = vague_variances(mixture.network) * rng.uniform(0.001, 0.1, (4, 4))
    variances[3, 2] = 0
    new, updated = m_step(mixture, e_step(mixture, batch)[0], variances)
    resp = np.maximum(responsibilities(mixture, batch) - cutoff(0), 0)
    assert_allclose(new.weights, resp @ weights / (resp @ weights).sum())

    roots, squares, freedom = np.sqrt(variances[3, [1, 3]]), 0, 0
    X = latent[[0, 2]].T * roots
    for k, shares in enumerate(resp * weights):
        penalty = mixture.scales[3, k] ** 2
        oracle = Ridge(penalty).fit(X, latent[3], shares)
        first, last = oracle.coef_ * roots
        assert_allclose(
            new.slopes[3, k], [oracle.intercept_, first, 0, last], atol=1e-8
        )
        gram = np.cov(X.T, aweights=shares, ddof=0) * shares.sum()
        freedom += np.diag(gram @ np.linalg.inv(gram + penalty * np.eye(2)))
        squares += (oracle.coef_ * roots) ** 2
    assert_allclose(updated[3, [1, 3]], squares / (freedom + 0.1), rtol=1e-6)
    assert updated[3, 2] == 0


def test_the_compiled_m_step_agrees_with_its_twin(without_numba, rng):
    mixture, latent, weights = problem(["line"] * 4, 18, 300, rng)
    sums = e_step(mixture, Batch(mixture.network, latent, weights))[0]
    variances = vague_variances(mixture.network)
    variances[3, 1] = 1e-9  # which leaves that feature no degrees of freedom
    arrays = sums.grams, sums.crosses, sums.squares, mixture.scales.copy(), variances
    found = slopes, updated, residual, _ = ridge(*arrays)
    without_numba()
    for ours, theirs in zip(found, ridge(*arrays), strict=True):
        assert_allclose(ours, theirs, atol=1e-8)
    assert_allclose(residual, sums.residual_squares(slopes), atol=1e-8)
    assert updated[3, 1] == 0 < updated[3, 2]


def test_with_many_rows_the_m_step_is_maximum_likelihood(loops, rng):
    mixture, latent, weights = problem(["line"] * 3, 2, 500, rng)
    batch = Batch(mixture.network, latent, 1e7 * weights)
    vague = vague_variances(mixture.network)
    new = m_step(mixture, e_step(mixture, batch)[0], vague)[0]
    resp = np.maximum(responsibilities(mixture, batch) - cutoff(0), 0)
    for k, shares in enumerate(resp * weights):
        mean, covariance = normal_parameters(new, k)
        assert_allclose(mean, np.average(latent, 1, shares), atol=1e-6)
        assert_allclose(covariance, np.cov(latent, aweights=shares, ddof=0), atol=1e-6)


def test_the_odds_of_labels_reach_the_observed_counts(rng):
    mixture, latent, weights = problem(["line"], 1, 3000, rng, labelled=True)
    batch = Batch(mixture.network, latent, 1e6 * weights)
    mixture = Mixture.standard(mixture.network, np.ones(1))
    for _ in range(40):
        statistics = e_step(mixture, batch)[0]
        mixture = m_step(mixture, statistics, vague_variances(mixture.network))[0]
    chances = mixture.network.labels[1].baseline(latent) * mixture.odds[1]
    expected = weights @ (chances / chances.sum(axis=1, keepdims=True))
    assert_allclose(expected, np.bincount(latent[1].astype(int), weights), rtol=1e-5)


@pytest.mark.parametrize("spread", [0, 0.7, 3])
def test_moderated_variances_predict_as_well_as_the_better_extreme(spread, rng):
    truth, sizes = np.exp(rng.normal(0, spread, (1, 2000))), np.full(2000, 6.0)
    residual = truth * rng.chisquare(5, truth.shape)
    found = predictive_variances(residual, sizes, np.ones(truth.shape))

    def loss(variances):  # for a new row, which misses the fitted mean too
        return np.mean(np.log(variances) + truth * 7 / 6 / variances) / 2

    # Alike components gain most of what pooling would, and unlike ones lose little.
    own, pooled = loss(residual / 5 * 7 / 6), loss(residual.mean() / 5 * 7 / 6)
    assert loss(found) - min(own, pooled) < abs(own - pooled) / 5 + 0.01


def test_stacking_maximises_the_held_out_likelihood(rng):
    x, weights = np.append(rng.normal(size=300), rng.normal(3, 1, 100)), rng.random(400)
    logs = stats.norm.logpdf(x, [[0], [3]])
    best = optimize.minimize_scalar(
        lambda s: -np.average(np.log([s, 1 - s] @ np.exp(logs)), weights=weights),
        bounds=(0, 1),
    )
    shares, _, score, _ = stack(np.stack([logs, 0 * logs], axis=1), weights)
    assert (shares[0], score) == pytest.approx((best.x, -best.fun), abs=1e-4)


@pytest.mark.parametrize("width", [3, 10])
def test_stacking_for_a_target_prefers_the_model_that_predicts_it(width, rng):
    """The first model is far better on x, and the second is right about y."""
    x, y = rng.normal(size=(2, 2000))
    given = stats.norm.logpdf(x, 0, [[1], [width]])
    conditional = stats.norm.logpdf(y, [[0.5], [0]])
    found = stack(np.stack([given + conditional, given], axis=1), np.ones(2000))
    assert found.weights[1] > 0.8
    assert found.score == pytest.approx(conditional[1].mean(), abs=0.02)


@pytest.mark.parametrize(("n_clusters", "sizes"), [(1, [1]), (2, [2, 4]), (4, [4, 8])])
def test_the_size_chosen_is_the_number_of_clusters(n_clusters, sizes, rng):
    corners = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]]) * (n_clusters > 1)
    noise = rng.normal(size=(3000, 2)) @ [[0.2, 0.1], [0, 0.15]]
    X = corners[rng.integers(n_clusters, size=3000)] + noise
    base = Mixture.standard(random_mixture(["line"] * 2, 1, rng).network, np.ones(2))
    rows = LatentRows(X.T, np.zeros(X.T.shape, bool), np.ones(3000))
    path = ModelPath(base, rows, np.arange(3000) % 6, 6, None)
    while path.may_grow(3000):
        path.grow()
    # A split may cut a cluster in two, which the next size then mends.
    assert 2 ** (path.best_stage(3000) - 1) in sizes
    entropy = stats.multivariate_normal(cov=np.cov(noise.T)).entropy()
    assert path.score() == pytest.approx(-entropy - np.log(n_clusters), abs=0.02)


def test_a_lone_components_variance_allows_for_the_error_of_its_slopes():
    """s² (1 + p/(n + 1)), with the unbiased s² of n = 40 rows and p = 10 parameters."""
    found = predictive_variances(np.array([[60.0]]), np.array([40.0]), np.array([[10]]))
    assert found[0, 0] == pytest.approx(60 / 30 * (1 + 10 / 41), rel=0.01)


def share_left_by_a_pass(rng):
    """The loss that a pass leaves, over that which one step of EM leaves."""
    truth, latent, weights = problem(["line"] * 2, 2, 20_000, rng, labelled=True)
    start = replace(truth, scales=2 * truth.scales, slopes=0.8 * truth.slopes)
    batch, vague = (
        Batch(truth.network, latent, weights),
        vague_variances(truth.network),
    )
    rows = LatentRows(latent, np.zeros(latent.shape, bool), weights)
    trainer = Trainer(start, rows[:4000].batches(truth.network), 0, None)
    statistics = e_step(start, batch)[0]
    trainer.learn_from(statistics)
    best, passed, stepped = (
        mixture.log_density(latent).mean()
        for mixture in (truth, trainer.mixture, m_step(start, statistics, vague)[0])
    )
    return (best - passed) / (best - stepped)


def test_a_pass_moves_the_mixture_further_than_one_step_of_em(rng):
    # On a few random problems EM itself hardly moves after its first step.
    assert np.median([share_left_by_a_pass(rng) for _ in range(9)]) < 1 / 3
