"""Modes, against known densities and a dense grid of the fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.ndimage import maximum_filter
from sklearn import neighbors
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    PowerTransformer,
    QuantileTransformer,
    StandardScaler,
)

from sklearn_kordens import KernelDensity, KorobovDensity
from sklearn_kordens.inference import find_modes, highest_density_intervals


def modes_on_a_grid(density, *axes):
    """The grid's local maxima above a fiftieth of the highest, from the highest."""
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = density.pdf(grid.reshape(-1, len(axes))).reshape(grid.shape[:-1])
    is_mode = (values == maximum_filter(values, 5)) & (values > values.max() / 50)
    return grid[is_mode][np.argsort(-values[is_mode])]


def above_a_fiftieth(modes):
    return modes.points[modes.log_densities > modes.log_densities[0] - np.log(50)]


@pytest.mark.parametrize("n_columns", [1, 3, 12])
def test_kernels_far_apart_are_the_modes(n_columns, rng):
    centres = 20 * np.arange(4)[:, None] + rng.normal(size=(4, n_columns))
    weights = np.array([0.6, 0.25, 0.14, 0.01])
    density = KernelDensity().fit(centres, sample_weight=weights)
    modes = find_modes(density, random_state=rng)
    assert_allclose(modes.points, centres, atol=1e-3)
    expected = np.log(weights) - n_columns * np.log(2 * np.pi) / 2
    assert_allclose(modes.log_densities, expected, atol=1e-6)


@pytest.mark.parametrize(("distance", "n_modes"), [(1.9, 1), (2.1, 2)])
def test_two_equal_kernels_part_at_two_bandwidths(distance, n_modes, rng):
    density = KernelDensity().fit([[0], [distance]])
    assert len(find_modes(density, random_state=rng).points) == n_modes


def test_every_bump_of_a_rough_kde_is_found(rng):
    density = KernelDensity(bandwidth=0.1).fit(rng.normal(size=(100, 1)))
    expected = modes_on_a_grid(density, np.linspace(-5, 5, 20_001))
    found = above_a_fiftieth(find_modes(density, n_samples=20_000, random_state=rng))
    assert_allclose(found, expected, atol=1e-3)


def test_a_fit_in_two_columns_agrees_with_a_dense_grid(rng):
    centres = np.array([[0, 0], [5, 1], [1, 5]])
    X = centres[rng.choice(3, 2000, p=[0.5, 0.3, 0.2])] + rng.normal(size=(2000, 2))
    density = KorobovDensity().fit(X * [1, 1000])
    found = above_a_fiftieth(find_modes(density, random_state=rng)) / [1, 1000]
    axis = np.linspace(-4, 9, 521)
    assert_allclose(
        found, modes_on_a_grid(density, axis, 1000 * axis) / [1, 1000], atol=0.03
    )
    assert_allclose(found, centres, atol=0.5)


def test_a_mode_at_the_end_of_a_period_and_on_a_bound_is_found_once(rng):
    X = np.column_stack([rng.normal(0, 20, 3000) % 360, rng.exponential(size=3000)])
    density = KorobovDensity(periodic=[0], bounds=[(0, 360), (0, np.inf)]).fit(X)
    modes = find_modes(density, random_state=rng)
    ((angle, wait),) = above_a_fiftieth(modes)
    assert 0 <= angle < 360 and min(angle, 360 - angle) < 6 and 0 <= wait < 0.15
    assert_allclose(modes.log_densities, density.score_samples(modes.points))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_density_that_falls_from_its_bound_has_its_mode_there(sign):
    """Even quantiles leave the fit no noise that could make a mode inside."""
    X = sign * stats.expon.ppf((np.arange(2000)[:, None] + 0.5) / 2000)
    density = KorobovDensity(bounds=sorted([0, sign * np.inf])).fit(X)
    assert_allclose(find_modes(density, random_state=0).points, [[0]], atol=1e-12)


@pytest.mark.slow_without_numba
def test_a_flat_top_is_one_mode(rng):
    density = neighbors.KernelDensity(kernel="tophat").fit([[0.0, 0.0], [9.0, 0.0]])
    assert len(find_modes(density, random_state=rng).points) == 2


def test_a_pipeline_answers_in_the_units_that_go_in(rng):
    """The mode of a log-normal density is exp(μ − Σ1)."""
    logs = rng.normal(size=(500, 2)) @ [[0.5, 0.2], [0, 0.4]]
    steps = FunctionTransformer(np.log, np.exp), StandardScaler(), PCA()
    pipeline = make_pipeline(*steps, GaussianMixture(reg_covar=0)).fit(np.exp(logs))
    expected = np.exp(logs.mean(axis=0) - np.cov(logs.T, ddof=0).sum(axis=1))
    assert_allclose(find_modes(pipeline, random_state=rng).points, [expected], 1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "step", [PowerTransformer(), QuantileTransformer(n_quantiles=3)]
)
@pytest.mark.slow_without_numba
def test_steps_whose_inverse_does_not_cover_the_draws(step, rng):
    X = rng.lognormal(0, 0.7, (500, 1))
    pipeline = make_pipeline(step, KernelDensity(bandwidth=0.8)).fit(X)
    grid = np.linspace(X.min(), X.max(), 20_001)
    slopes = np.gradient(step.transform(grid[:, None])[:, 0], grid)
    logs = pipeline.score_samples(grid[:, None]) + np.log(slopes)
    modes = find_modes(pipeline, random_state=rng)
    assert modes.log_densities[0] == pytest.approx(logs.max(), abs=0.01)
    intervals = highest_density_intervals(pipeline, 0.5)
    assert any(low <= modes.points[0, 0] <= high + 0.01 for low, high in intervals)


@pytest.mark.filterwarnings("error")
def test_a_frame_warns_of_nothing_and_a_seed_repeats(rng):
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"])
    for density in KorobovDensity(), GaussianMixture(), neighbors.KernelDensity():
        first, second = (find_modes(density.fit(table), random_state=1) for _ in "ab")
        assert_array_equal(first.points, second.points)
        assert_allclose(first.points[0], 0, atol=0.5)


def test_labels_and_discrete_columns_are_refused(rng):
    X = np.column_stack([rng.normal(size=200), rng.poisson(2, 200)])
    with pytest.raises(ValueError, match="Column 1 is discrete"):
        find_modes(KorobovDensity(discrete=[1]).fit(X))
    with pytest.raises(ValueError, match="Column 1 holds labels"):
        find_modes(KorobovDensity(categorical=[1]).fit(X))
