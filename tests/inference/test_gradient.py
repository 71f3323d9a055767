"""The gradient of the log density, against formulas and longer differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson
from scipy.special import softmax

from sklearn_kordens import KernelDensity, KorobovDensity

KERNELS = "gaussian", "tophat", "epanechnikov", "exponential", "linear", "cosine"


def assert_integrates_to_the_score(density, start, end, atol):
    """Along a segment, the gradient must add up to the rise of the log density."""
    t = np.linspace(0, 1, 20_001)
    slopes = density.score_gradient(start + t[:, None] * (end - start)) @ (end - start)
    first, last = density.score_samples(np.array([start, end]))
    assert simpson(slopes, x=t) == pytest.approx(last - first, abs=atol)


def test_a_gaussian_kde_pulls_towards_its_weighted_rows_however_far_out(rng):
    X = 1e6 + rng.normal(size=(50, 3))
    weights = rng.random(50)
    queries = 1e6 + rng.normal(size=(20, 3)) * np.geomspace(0.1, 1000, 20)[:, None]
    offsets = X - queries[:, None]
    shares = softmax(np.log(weights) - (offsets**2).sum(axis=2) / 2 / 0.3**2, axis=1)
    expected = np.einsum("qi,qij->qj", shares, offsets) / 0.3**2
    density = KernelDensity(bandwidth=0.3).fit(X, sample_weight=weights)
    assert_allclose(density.score_gradient(queries), expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("kernel", KERNELS)
def test_every_kernel_agrees_with_differences_of_its_scores(kernel, rng):
    density = KernelDensity(kernel=kernel, bandwidth=1.5).fit(rng.normal(size=(30, 2)))
    queries = rng.normal(0, 0.5, (10, 2))
    steps = 1e-6 * np.eye(2)
    rises = [
        density.score_samples(queries + h) - density.score_samples(queries - h)
        for h in steps
    ]
    assert_allclose(
        density.score_gradient(queries), np.transpose(rises) / 2e-6, atol=1e-4
    )


def test_another_metric_has_a_gradient_too():
    density = KernelDensity(metric="manhattan", bandwidth=2).fit([[0, 0]])
    assert_allclose(density.score_gradient([[1, -2]]), [[-0.75, 0.75]], rtol=1e-4)


@pytest.mark.slow_without_numba
def test_a_normal_fit_has_the_gradient_of_the_truth(rng):
    """The precision matrix of 20,000 rows is known to about 1%."""
    covariance = np.array([[1, 600], [600, 1e6]])
    density = KorobovDensity().fit(rng.multivariate_normal([0, 0], covariance, 20_000))
    queries = np.array([[1, -500], [-1, 300]])
    expected = -queries @ np.linalg.inv(covariance)
    assert_allclose(density.score_gradient(queries), expected, rtol=0.06)


@pytest.mark.parametrize("settings", [{}, {"max_components": 1}, {"warp": "marginal"}])
@pytest.mark.slow_without_numba
def test_the_gradient_of_a_fit_integrates_to_its_score(settings, rng):
    angle = rng.vonmises(0, 2, 1500)
    size = np.exp(2 * rng.normal(np.sin(angle)))
    share = rng.beta(2, 3 + np.cos(angle))
    bounds = [(-np.pi, np.pi), (0, np.inf), (0, 1)]
    density = KorobovDensity(periodic=[0], bounds=bounds, **settings)
    density.fit(np.column_stack([angle, size, share]))
    assert_integrates_to_the_score(
        density, np.array([2, 0.1, 0.2]), np.array([5, 3, 0.8]), 1e-3
    )
    # Far out in a tail, past the corners where it begins.
    far = np.array([0, 100 * size.max(), 0.5])
    assert_integrates_to_the_score(density, far, far * [1, 10, 1], 1e-3)


def test_the_papers_estimate_has_the_gradient_of_its_fourier_series(rng):
    X = rng.vonmises(0, 0.5, (2000, 1)) / 2 / np.pi % 1
    density = KorobovDensity.paper(lam=1e-3, alpha=4, gamma=1, n_lattice=11).fit(X)
    grid = np.arange(1024)[:, None] / 1024
    values = density.pdf(grid)
    slopes = np.fft.irfft(2j * np.pi * np.arange(513) * np.fft.rfft(values))
    assert_allclose(density.score_gradient(grid)[:, 0], slopes / values, atol=1e-4)


def test_at_a_bound_the_gradient_is_taken_from_inside(rng):
    density = KorobovDensity(bounds=(0, 1)).fit(rng.beta(1, 3, (1000, 1)))
    at_bound, inside = density.score_samples([[0], [1e-8]])
    expected = (inside - at_bound) / 1e-8
    assert density.score_gradient([[0]]).item() == pytest.approx(expected, abs=0.01)


def test_a_time_counts_in_seconds(rng):
    seconds = rng.normal(0, 60, (2000, 1)).round(3)
    times = np.datetime64("2024-05-01T12:00") + (1000 * seconds).astype("m8[ms]")
    gradient = (
        KorobovDensity()
        .fit(times)
        .score_gradient([[np.datetime64("2024-05-01T12:01")]])
    )
    assert gradient.item() == pytest.approx(-1 / 60, rel=0.25)


@pytest.mark.slow_without_numba
def test_rows_without_a_gradient_name_their_cause(rng):
    X = np.column_stack([rng.random(200), rng.poisson(2, 200)])
    density = KorobovDensity(bounds={0: (0, 1)}).fit(X)
    with pytest.raises(ValueError, match="outside the bounds"):
        density.score_gradient([[2, 1]])
    with pytest.raises(ValueError, match="missing value"):
        density.score_gradient([[np.nan, 1]])
    for declared in {"discrete": [1]}, {"categorical": [1]}:
        with pytest.raises(ValueError, match="Column 1 holds labels or discrete"):
            KorobovDensity(**declared).fit(X).score_gradient(X)
    with pytest.raises(ValueError, match="density is 0 at or next to row 1"):
        KernelDensity(kernel="linear").fit([[0]]).score_gradient([[0.5], [2]])
