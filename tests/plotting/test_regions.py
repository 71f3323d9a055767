"""Regions and conditional densities. A region is read from the rendered pixels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, stats
from scipy.spatial import ConvexHull
from sklearn.mixture import GaussianMixture

from sklearn_kordens import DensityDisplay, KernelDensity, KorobovDensity

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
show = DensityDisplay.from_estimator
MASSES = [0.68, 0.95]
# Four standard errors at 68%, from 30,000 draws for the level and as many fresh rows.
SAMPLING = 4 * np.sqrt(2 * 0.68 * 0.32 / 30_000)


def ridge(n, seed):
    """A narrow parabola, and a third column that follows the first."""
    x, noise, other = np.random.default_rng(seed).normal(size=(3, n))
    x = 4 * stats.norm.cdf(x) - 2
    return np.column_stack([x, x**2 + 0.15 * noise, x + other])


@pytest.fixture(scope="module")
def pair():
    return KorobovDensity().fit(ridge(2000, 0)[:, :2])


@pytest.fixture(scope="module")
def triple():
    return KorobovDensity().fit(ridge(600, 0))


def shares(ax, points, legend=None):
    """The share of the points in each region that the legend names, by their colour."""
    legend = legend or ax.get_legend()
    colors = np.array([patch.get_facecolor() for patch in legend.get_patches()])
    colors = np.vstack([1 - colors[:, 3:] * (1 - colors[:, :3]), [1, 1, 1]])
    legend.set_visible(False)
    for line in [*ax.lines, *ax.spines.values()]:
        line.set_visible(False)
    for shape in ax.collections:
        shape.set_antialiased(True)  # else it takes every pixel that it touches
    ax.figure.set_dpi(200)
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    if points.ndim == 1:  # just above the foot of a curve
        points = np.column_stack([points, np.full(len(points), ax.get_ylim()[1] / 150)])
    pixels = ax.transData.transform(points)
    inside = ((pixels > ax.bbox.min) & (pixels < ax.bbox.max)).all(axis=1)
    column, row = pixels[inside].astype(int).T
    region = np.abs(image[row, column, None] - colors).sum(axis=2).argmin(axis=1)
    return np.cumsum(np.bincount(region, minlength=len(colors)))[:-1] / len(points)


def test_regions_of_a_narrow_ridge_hold_their_shares_of_fresh_rows(pair):
    display = show(pair, mass=MASSES[::-1])
    assert_allclose(np.log(display.thresholds_[0, 1]), pair.score_threshold(MASSES))
    assert [t.get_text() for t in display.ax_.get_legend().texts] == ["68%", "95%"]
    assert_allclose(shares(display.ax_, pair.sample(30_000, 1)), MASSES, atol=SAMPLING)
    # A region learnt from 2,000 rows has a standard error of 0.01 at 68%.
    assert_allclose(shares(display.ax_, ridge(30_000, 1)[:, :2]), MASSES, atol=0.04)


@pytest.mark.parametrize("features", [1, [1, 0]])
@pytest.mark.parametrize("given", [None, {2: 1.0}])
def test_regions_of_marginals_and_conditionals(triple, features, given):
    ax = show(triple, features=features, given=given, mass=MASSES).ax_
    fresh = triple.sample(30_000, 1, given=given)[:, features]
    assert_allclose(shares(ax, fresh), MASSES, atol=SAMPLING)


def test_corner_regions_count_the_mass_outside_the_axes(rng):
    """Here 2% is out of view, so 95% of what is in view would be 93%."""
    density = KernelDensity(bandwidth=0.5).fit(rng.standard_cauchy((3000, 3)))
    axes, fresh = show(density).axes_, density.sample(30_000, 1)
    found = shares(axes[2, 0], fresh[:, [0, 2]], axes[0, 2].get_legend())
    assert found[-1] == pytest.approx(0.95, abs=4 * np.sqrt(2 * 0.95 * 0.05 / 30_000))


def test_the_contours_of_a_corner_plot_are_smooth(rng):
    """A normal density has ellipses, which are no longer than their convex hulls."""
    from contourpy import contour_generator

    X = rng.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), 1000)
    display = show(KorobovDensity(max_components=1, lam=np.inf).fit(X))
    for panel in (0, 1), (0, 2), (1, 2):
        for level in display.thresholds_[panel]:
            (line,) = contour_generator(z=display.densities[panel]).lines(level)
            length = np.linalg.norm(np.diff(line, axis=0), axis=1).sum()
            assert length < 1.01 * ConvexHull(line).area


def test_the_axes_grow_to_hold_a_large_region(rng):
    density = KernelDensity(bandwidth=2).fit(rng.laplace(0, 5, (3000, 1)))
    display = show(density, mass=0.9995)
    x, y = display.grid_values[0], display.densities[0,]
    assert max(y[0], y[-1]) < display.thresholds_[0,][0]
    assert density.integrate_box(x[0], x[-1]) > 0.9995


def test_regions_of_any_estimator_are_those_of_its_formula(rng):
    X = rng.normal(size=(500, 2)) @ [[2, 1], [0, 1]]
    normal = GaussianMixture().fit(X)
    peak = 1 / (2 * np.pi * np.sqrt(np.linalg.det(normal.covariances_[0])))
    heights = show(normal, X, mass=MASSES).thresholds_[0, 1]
    assert_allclose(1 - heights / peak, MASSES, atol=0.003)  # a node holds up to 0.001
    with pytest.raises(ValueError, match="the plot holds only"):
        show(normal, X / 5, mass=0.95)


def test_a_conditional_curve_is_conditional_pdf(pair):
    ax = show(pair, given={0: 1.5}).ax_
    y, values = ax.lines[0].get_data()
    rows = np.column_stack([np.full(len(y), 1.5), y])
    assert_allclose(values, pair.conditional_pdf(rows, given=0))
    assert y[0] > 1 and y[-1] < 3.5 and ax.get_xlabel() == "x1"
    # The truth is 2.25, and 100 rows lie within 0.1 of the given value.
    assert np.average(y, weights=values) == pytest.approx(2.25, abs=4 * 0.15 / 10)


def test_a_conditional_map_is_conditional_pdf_in_the_order_asked_for(triple):
    display = show(triple, features=[2, 0], given={1: 1.0}, grid_resolution=15)
    z, x = (a.ravel() for a in np.meshgrid(*display.grid_values, indexing="ij"))
    exact = triple.conditional_pdf(np.column_stack([x, np.ones(len(x)), z]), given=1)
    assert_allclose(display.densities[0, 1].ravel(), exact)


def test_a_conditional_marginal_follows_conditional_pdf(triple):
    z, values = show(triple, features=2, given={0: -1.0}).ax_.lines[0].get_data()
    rows = np.column_stack([np.full(len(z), -1), np.full(len(z), np.nan), z])[::20]
    exact = triple.conditional_pdf(rows, given=0)
    # About 5,000 draws lie under the smoothing at the peak: 1.5% of noise.
    assert_allclose(values[::20], exact, atol=0.05 * exact.max())


def test_a_conditional_of_a_kde_is_a_weighted_kde():
    X = ridge(200, 0)
    display = show(
        KernelDensity(bandwidth=0.3).fit(X), features=1, given={0: 1.5}, mass=0.68
    )
    y, weights = display.grid_values[0], stats.norm.pdf(X[:, 0], 1.5, 0.3)
    exact = stats.norm.pdf(y[:, None], X[:, 1], 0.3) @ weights / weights.sum()
    assert_allclose(display.densities[0,], exact, rtol=1e-6)
    held = exact[exact >= display.thresholds_[0,]].sum() * (y[1] - y[0])
    assert held == pytest.approx(0.68, abs=0.01)  # a node holds less than that


def test_bad_conditions_are_named(triple):
    X = ridge(50, 0)[:, :2]
    with pytest.raises(ValueError, match="both features and given"):
        show(triple, features=[0, 1], given={0: 1})
    with pytest.raises(TypeError, match="given must be a dict"):
        show(triple, given=[0])
    with pytest.raises(ValueError, match="given has density 0"):
        show(KernelDensity(kernel="tophat").fit(X), given={0: 9})
    with pytest.raises(ValueError, match="finite"):
        show(KernelDensity().fit(X), given={0: np.nan})
    with pytest.raises(ValueError, match="given needs a KorobovDensity"):
        show(GaussianMixture().fit(X), X, given={0: 1})


@pytest.mark.parametrize("mass", [None, 0.9])
def test_a_ridge_between_the_nodes_is_a_band_and_not_dots(mass, rng):
    n = rng.normal(55, 3, 1000)
    density = KorobovDensity().fit(np.column_stack([1 - 2 / n, 12 / n**2]))
    display = show(density, mass=mass)
    values = display.densities[0, 1]
    level = values.max() / 5 if mass is None else display.thresholds_[0, 1][0]
    # Its ends may fray, but one piece holds nearly all of it.
    pieces, _ = ndimage.label(values >= level, np.ones((3, 3)))
    sizes = np.bincount(pieces.ravel())[1:]
    assert sizes.max() > 0.9 * sizes.sum()
    x, _ = display.grid_values
    assert np.ptp(x[(values >= level).any(axis=1)]) > 2.5 * np.std(1 - 2 / n)


def test_the_labels_of_many_point_masses_do_not_overlap(rng):
    masses = np.arange(25) / 5
    x = np.append(rng.normal(2, 2, 1000), [*rng.choice(masses, 1000), *[3] * 300])
    display = show(KorobovDensity(discrete={0: masses}).fit(x[:, None]))
    display.figure_.draw_without_rendering()
    boxes = [text.get_window_extent() for text in display.ax_.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert 3 in [text.xy[0] for text in display.ax_.texts] and len(boxes) > 2
