"""The kernel with learned frequencies, and the risk on mirrored axes, against sums
that are written out in full."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft

from sklearn_kordens._korobov.design import KERNEL_FOLDS, CubeRows
from sklearn_kordens._korobov.system import System
from sklearn_kordens._korobov.waves import Waves
from sklearn_kordens._learn.kernel.search import KernelSettings
from sklearn_kordens.kernels import KorobovKernel
from sklearn_kordens.lattice import lattice_points

GAMMA = np.array([1.0, 0.5])
WAVES = Waves(np.array([[7, 3], [1, 0], [0, 11]]), np.array([5.0, 2.0, 0.7]))
MIRRORED = [[False, False], [False, True], [True, False], [True, True]]


def design_of(mirrored, n_lattice=31, waves=WAVES, intercept=True):
    settings = KernelSettings(intercept=intercept)
    return replace(
        settings.design(4.0, GAMMA, n_lattice, np.array(mirrored)), waves=waves
    )


def cube_rows(X):
    return CubeRows(X, np.ones(len(X)), np.arange(len(X)) % KERNEL_FOLDS)


def sign_changes(mirrored):
    return np.array(list(product(*[[1, -1] if m else [1] for m in mirrored])))


def kernel(X, Y, mirrored):
    """The Korobov kernel, plus a term for every reflection of every wave."""
    matrix = KorobovKernel(4, GAMMA)(X, Y)
    for h, weight in zip(WAVES.frequencies, WAVES.weights, strict=True):
        reflections = sign_changes(mirrored) * h
        for reflection in np.unique(np.vstack([reflections, -reflections]), axis=0):
            matrix += weight * np.cos(2 * np.pi * (X[:, None] - Y) @ reflection)
    return matrix


def mirrored_kernel(points, X, mirrored):
    halved = X * np.where(mirrored, 0.5, 1)
    reflections = [kernel(points, halved * s, mirrored) for s in sign_changes(mirrored)]
    return np.mean(reflections, axis=0)


def midpoints(n):
    return (np.array(list(product(range(n), repeat=2))) + 0.5) / n


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("mirrored", MIRRORED, ids=str)
def test_the_fft_solves_the_dense_system(mirrored, intercept, rng, loops):
    design, X = design_of(mirrored, intercept=intercept), rng.beta(2, 3, (200, 2))
    points = lattice_points(design.n_lattice, design.generating_vector)
    # The midpoint rule's error is that of the harmonics near 128, about 2/127⁴ = 1e-8.
    basis = kernel(points, midpoints(128), mirrored) - intercept
    matrix = basis @ basis.T / 128**2 + 0.1 * (
        kernel(points, points, mirrored) - intercept
    )
    at_rows = mirrored_kernel(points, X, mirrored) - intercept
    expected = intercept + np.linalg.solve(matrix, at_rows.mean(axis=1)) @ at_rows

    coef = System(design, design.statistics(cube_rows(X))).solve(0.1)
    assert_allclose(design.evaluate(X, coef), expected, atol=1e-5)


@pytest.mark.parametrize("waves", [WAVES, Waves.none(2)], ids=["waves", "none"])
@pytest.mark.parametrize("mirrored", MIRRORED[1:], ids=str)
def test_the_risk_on_mirrored_axes_bounds_that_of_the_estimate(mirrored, waves, rng):
    design, X = design_of(mirrored, 13, waves), rng.beta([9, 2], [3, 12], (200_000, 2))
    system = System(design, design.statistics(cube_rows(X)))
    coef, risk = system.solve(1e-4), system.best(1e-4)[1] - 1
    norm = np.mean(design.evaluate(midpoints(200), coef) ** 2)
    mean = design.evaluate(X, coef).mean()
    assert risk > norm - 2 * mean
    # The bound has the norm before the averaging over reflections. The allowance for
    # noise is a few times N/n = 7e-5.
    unmirrored = design.multiplicity @ (design.spectrum.gram * abs(fft.rfft(coef)) ** 2)
    assert risk == pytest.approx(unmirrored + design.intercept - 2 * mean, abs=1e-3)


def test_waves_that_share_a_mode_give_way_to_the_stronger():
    frequencies = np.array([[2, 1], [18, 0], [8, 0], [13, 0], [3, 1]])
    design = replace(
        design_of([False, False], 13, Waves(frequencies, np.ones(5))),
        generating_vector=np.array([1, 3]),
    )
    # Their modes are 5, 5, −5, 0 and 6.
    assert_array_equal(design.lattice_waves.separated(), [1, 0, 0, 0, 1])
