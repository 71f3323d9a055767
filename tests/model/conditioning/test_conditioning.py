"""A mixture given evidence: closed forms, quadrature, and the compiled loop's twin."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from sklearn_kordens._loops.network.conditioning import Draws, Points
from sklearn_kordens._model.conditioning import posterior
from sklearn_kordens._model.mixture.curves import Extrapolation, Term
from sklearn_kordens._model.mixture.network import Network
from sklearn_kordens._model.mixture.sampling import Evidence, sample
from tests.model.formulas import KINDS, joint, normal_parameters, random_mixture


def draws(mixture, n_rows, rng):
    return sample(mixture, rng.random((1 + len(mixture.network.columns), n_rows)))


def condition(mixture, low, high=None, **options):
    evidence = Evidence(low, low if high is None else high)
    dims = posterior.noise_dims(evidence)
    return posterior.Posterior(mixture, evidence, dims, **options), dims


def weighted_draws(given, dims, n_points, rng):
    shape = dims.shape[1], dims.max() + 1, n_points
    points = Points(np.sort(rng.random(shape[::2])), rng.normal(size=shape))
    out = Draws(np.zeros(shape[::2]), np.zeros(shape))
    given.draw(np.arange(shape[0]), points, out)
    return out


def midpoints(kind, count=3600):
    low, high = max(getattr(kind, "low", -9), -9), min(getattr(kind, "high", 9), 9)
    return low + (np.arange(count) + 0.5) / count * (high - low), (high - low) / count


def test_normal_columns_have_their_closed_form(loops, rng):
    mixture, given = random_mixture(["line"] * 5, 19, rng), [1, 2, 4]
    known = np.full((5, 20), np.nan)
    known[given] = draws(mixture, 20, rng)[given]
    terms = []
    for k, weight in enumerate(mixture.weights):
        mean, covariance = normal_parameters(mixture, k)
        law = stats.multivariate_normal(mean[given], covariance[np.ix_(given, given)])
        terms.append(np.log(weight) + law.logpdf(known[given].T))
    found, dims = condition(mixture, known)
    expected = logsumexp(terms, axis=0)
    assert found.exact.all()
    assert_allclose(found.log_marginals(np.arange(20)), expected, atol=1e-9)
    log_weights = weighted_draws(found, dims, 30, rng).log_weights
    assert_allclose(log_weights - expected[:, None], 0, atol=1e-8)


@pytest.mark.parametrize("last", KINDS)
def test_the_last_evidence_is_exact_in_a_column_of_any_kind(last, loops, rng):
    mixture, (nodes, width) = random_mixture(["line", last], 4, rng), midpoints(None)
    y = draws(mixture, 1, rng)[1, 0]
    expected = joint(mixture, np.array([nodes, nodes * 0 + y]))[0].sum() * width
    found = condition(mixture, np.array([[np.nan], [y]]))[0]
    assert found.exact.all()
    assert np.exp(found.log_marginals(np.arange(1))) == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize("hidden", KINDS)
def test_weighted_draws_integrate_out_a_column_of_any_kind(hidden, loops, rng):
    mixture = random_mixture([hidden, "circle"], 4, rng, curved=True)
    nodes, width = midpoints(KINDS[hidden])
    masses = joint(mixture, np.array([nodes, nodes * 0 + 0.3]))[0].sum(axis=0) * width
    out = weighted_draws(*condition(mixture, np.array([[np.nan], [0.3]])), 500**2, rng)
    weights = np.exp(out.log_weights[0])
    assert weights.std() / 500 < weights.mean() / 80  # or the test below is too weak
    for g in np.ones_like, np.sin:
        terms = weights * g(out.latent[0, 0])
        assert abs(terms.mean() - masses @ g(nodes)) < 4.5 * terms.std() / 500


def test_missing_labels_are_summed_over_exactly(loops, rng):
    mixture = random_mixture(["line", "circle"], 5, rng, labelled=True)
    known = draws(mixture, 6, rng)
    known[:2], expected = np.nan, 0
    for labels in np.ndindex(2, 3):
        rows = np.vstack([np.tile(labels, (6, 1)).T, known[2:]])
        expected += joint(mixture, rows)[0].sum(axis=0)
    found = condition(mixture, known)[0]
    assert found.exact.all()
    assert_allclose(np.exp(found.log_marginals(np.arange(6))), expected, rtol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_an_interval_weighs_what_quadrature_gives(kind, rng):
    mixture = random_mixture([kind, "line"], 4, rng, curved=True)
    nodes = 0.1 + (np.arange(600) + 0.5) / 2000
    expected = joint(mixture, np.array([nodes, nodes * 0 + 0.3]))[0].sum() / 2000
    given = condition(mixture, np.array([[0.1], [0.3]]), np.array([[0.4], [0.3]]))
    out = weighted_draws(*given, 10_000, rng)
    weights = np.exp(out.log_weights)
    assert abs(weights.mean() - expected) < 4.5 * weights.std() / 100 + 1e-5 * expected
    assert out.latent.min() >= 0.1 and out.latent.max() <= 0.4


def with_every_term(rng):
    """Labels and a column of each kind, with curves of one and two parents."""
    names = ["circle", "line", "censored", "interval", "above", "below", "line"]
    plain = random_mixture(names, 21, rng, labelled=True)
    curves, one = list(plain.network.curves), np.ones(1)
    beyond = Extrapolation(-one, one / 2, 0.3, one / 3, one)
    curves[2] = (Term((2,), rng.normal(0, 0.3, 4)), Term((0,), rng.normal(size=2)))
    curves[4] = (Term((2, 3), rng.normal(0, 0.3, (4, 3)), beyond),)
    curves[6] = (Term((4,), rng.normal(0, 0.3, 5), beyond),)
    network = Network(plain.network.labels, plain.network.kinds, tuple(curves))
    used = np.arange(network.n_features) < network.counts[:, None, None]
    slopes = rng.normal(0, 0.4, (7, 21, network.n_features)) * used
    return replace(plain, network=network, slopes=slopes)


@pytest.mark.parametrize("how", ["summed", "drawn", "in one component"])
def test_the_compiled_loop_equals_its_twin(how, without_numba, rng):
    mixture = with_every_term(rng)
    known = np.where(rng.random((9, 60)) < 0.3, np.nan, draws(mixture, 60, rng))
    components = rng.integers(21, size=60) if how == "in one component" else None
    found = []
    for _ in range(2):
        given, dims = condition(
            mixture, known, components=components, sums_labels=how == "summed"
        )
        out = weighted_draws(given, dims, 37, np.random.default_rng(0))
        found.append([given.log_marginals(np.arange(60)), out.log_weights, out.latent])
        without_numba()
    logs = found[0][0]
    for twin in found:  # both sets of weights get the same unit
        twin[1] = np.exp(twin[1] - logs[:, None])
    near = logs > -40  # far out, the twins leave out different preimages
    for ours, theirs in zip(*found, strict=True):
        assert_allclose(ours[near], theirs[near], rtol=1e-4, atol=1e-5)
