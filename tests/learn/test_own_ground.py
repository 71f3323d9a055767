"""The paper's estimator wins on smooth densities, and is not fooled by designs."""

from unittest import mock

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from sklearn_kordens import KorobovDensity
from sklearn_kordens._learn.mixture.training import Trainer

TORUS = {"periodic": True, "bounds": (0, 1)}


@pytest.mark.slow_without_numba
def test_a_tie_goes_to_the_papers_estimator(rng):
    """A wrapped normal density fits this weak wave as well as the kernel does."""
    heights = []
    for _ in range(8):
        X = rng.random((12_000, 3))
        X = X[1.08 * rng.random(len(X)) < 1 + 0.08 * np.cos(2 * np.pi * X[:, 0])]
        density = KorobovDensity(**TORUS).fit(X)
        assert not density._model.warp.dependent.any()
        crest, trough = density.marginal_pdf([[0], [0.5]], [0])
        heights.append(crest - trough)
    # The height is 0.16, and λ shrinks it a little. One sample has a standard error of
    # 0.027, and may hide the wave.
    assert 0.09 < np.mean(heights) < 0.2


@pytest.mark.slow_without_numba
def test_mixtures_that_are_behind_stop_growing(rng):
    X = np.zeros((4000, 20))
    for j in range(20):  # each angle leans a little towards the one before
        pull = np.exp(1j * j) + 0.15 * np.exp(1j * X[:, j - 1])
        X[:, j] = rng.vonmises(np.angle(pull), np.abs(pull))
    train, test = np.split(X / (2 * np.pi) % 1, 2)
    with mock.patch.object(
        Trainer, "split", autospec=True, side_effect=Trainer.split
    ) as split:
        default = KorobovDensity(**TORUS).fit(train)
    assert max(len(call.args[0].mixture) for call in split.call_args_list) <= 8
    copula = KorobovDensity(warp="marginal", **TORUS).fit(train)
    assert default.score(test) >= copula.score(test) - 1e-6


def two_peaks(x):
    return (stats.norm.pdf(x, -2, 0.4) + stats.norm.pdf(x, 2, 0.4)) / 2


@pytest.mark.parametrize("setting", [{}, {"periodic": True, "bounds": (-5, 5)}])
@pytest.mark.parametrize(
    "nodes",
    [
        *(np.linspace(-5, 5, n) for n in (400, 640, 1001)),
        np.linspace(-5, 5, 777).round(3),
        5 * np.polynomial.legendre.leggauss(700)[0],
        np.sinh(np.linspace(-2.3, 2.3, 800)),
    ],
    ids=["400", "640", "1001", "rounded", "Gauss", "stretched"],
)
def test_a_grid_of_weighted_points_is_no_wave(nodes, setting):
    weights = two_peaks(nodes) * np.gradient(nodes)
    x = np.linspace(-4, 4, 8001)
    density = KorobovDensity(**setting).fit(nodes[:, None], sample_weight=weights)
    # The nodes are worth over 100 random rows, whose error is a fifth of the peak.
    assert np.abs(density.pdf(x[:, None]) - two_peaks(x)).max() < 0.1
    density.set_params(warp="marginal").fit(nodes[:, None], sample_weight=weights)
    assert np.abs(density.frequencies_).max(initial=0) < 50


@pytest.mark.slow_without_numba
def test_independent_scrambles_as_groups_do_as_well_as_random_points(rng):
    x = np.linspace(0, 3, 3001)
    truth = sum(
        factor * np.maximum(x - k, 0) ** 2 / 2 for k, factor in enumerate([1, -3, 3])
    )
    errors = []
    for _ in range(5):
        points = np.vstack([qmc.Sobol(3, seed=rng).random(512) for _ in range(16)])
        density = KorobovDensity(bounds=(0, 3), warp=False)
        density.fit(points.sum(axis=1)[:, None], groups=np.repeat(range(16), 512))
        errors.append(3 * np.mean((density.pdf(x[:, None]) - truth) ** 2))
    assert np.mean(errors) < 1.6e-4  # the mean error from 8,192 random points
