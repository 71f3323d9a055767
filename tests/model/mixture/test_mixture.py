"""The density, the draws and the transform of a given mixture."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens._model.mixture.batch import Batch
from sklearn_kordens._model.mixture.mixture import rosenblatt
from sklearn_kordens._model.mixture.sampling import sample
from tests.model.formulas import KINDS, joint, random_mixture

CONTINUOUS = [name for name in KINDS if name != "censored"]


def draws(mixture, n_rows, rng):
    return sample(mixture, rng.random((1 + len(mixture.network.columns), n_rows)))


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("size", [1, 7, 900])
def test_the_density_is_the_sum_over_components_and_images(size, labelled, loops, rng):
    mixture = random_mixture(KINDS, size, rng, labelled, curved=True)
    latent = draws(mixture, 210, rng)
    terms = joint(mixture, latent)[0]
    expected = np.log(terms.sum(axis=0))
    # What is skipped is below 1e-7 of the density each, and preimages likewise.
    shares = terms / terms.sum(axis=0)
    bound = (shares * (shares < 1e-7)).sum(axis=0) + 6e-7
    assert (np.abs(mixture.log_density(latent) - expected) < bound).all()
    assert_allclose(rosenblatt(mixture, latent)[1], expected, atol=1e-7)


def test_a_row_scores_the_same_among_any_others(loops, rng):
    mixture = random_mixture(KINDS, 900, rng)
    latent = draws(mixture, 300, rng)
    alone = [mixture.log_density(latent[:, [i]])[0] for i in range(20)]
    assert_allclose(alone, mixture.log_density(latent)[:20], rtol=1e-14)


def test_a_point_scores_the_same_beside_cells_as_beside_points(loops, rng):
    mixture = random_mixture(["censored"] * 9, 40, rng)
    latent = np.abs(draws(mixture, 32, rng))
    among_points = mixture.log_density(latent)
    expected = joint(mixture, latent)[0].sum(0)  # which underflows far out
    assert_allclose(np.exp(among_points), expected, rtol=1e-5, atol=1e-290)
    latent[:, 1::2] *= -1
    assert_allclose(mixture.log_density(latent)[::2], among_points[::2], rtol=1e-14)


def test_the_transforms_jacobian_is_the_density(loops, rng):
    mixture = random_mixture(CONTINUOUS, 5, rng, labelled=True, curved=True)
    latent, step, product = draws(mixture, 50, rng), 1e-6, 1
    cube, logs = rosenblatt(mixture, latent)
    for j in range(2, len(latent)):
        shift = step * np.eye(len(latent))[:, [j]]
        above, below = (rosenblatt(mixture, latent + s)[0] for s in (shift, -shift))
        assert_array_equal(above[:j], cube[:j])
        product = product * (above[j] - below[j]) / (2 * step)
    batch = Batch(mixture.network, latent)
    labels = mixture.weights @ np.exp(mixture.log_labels(batch))[:, :50]
    assert_allclose(np.log(product * labels), logs, atol=1e-5)


def test_the_transform_makes_draws_uniform_and_independent(loops, rng):
    mixture = random_mixture(["censored", *CONTINUOUS], 5, rng, True, curved=True)
    cube = rosenblatt(mixture, draws(mixture, 4000, rng))[0][3:]
    assert min(stats.kstest(u, "uniform").pvalue for u in cube) > 1e-3
    assert np.abs(np.corrcoef(cube) - np.eye(5)).max() < 4 / np.sqrt(4000)


def test_the_transform_is_continuous_across_a_cut_point(loops, rng):
    mixture = random_mixture(["circle", "circle", "line"], 6, rng)
    circle = KINDS["circle"]
    latent, sides = draws(mixture, 30, rng), []
    for end in circle.low, circle.high - 1e-10:
        latent[0] = end
        sides.append(rosenblatt(mixture, latent)[0])
    assert_allclose((sides[0] - sides[1] + 0.5) % 1, 0.5, atol=1e-7)
