import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import neighbors
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler

from sklearn_kordens import KernelDensity, KorobovDensity
from sklearn_kordens.plotting import DensityDisplay
from sklearn_kordens.plotting._scale import period_ticks

pytest.importorskip("matplotlib").use("Agg")
pd = pytest.importorskip("pandas")
plt = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

show = DensityDisplay.from_estimator


@pytest.fixture(scope="module")
def table():
    """An angle whose mode straddles the cut point, and a wait with its mode at 0."""
    rng = np.random.default_rng(0)
    angle = rng.normal(-10, 30, 400)
    level = angle / 30 + rng.normal(5, 1, 400)
    return pd.DataFrame(
        {"angle": angle, "wait": rng.exponential(1, 400), "level": level}
    )


def fit(X):
    bounds = {"angle": (0, 360), "wait": (0, np.inf), "level": None}
    return KorobovDensity(
        periodic=[name == "angle" for name in X], bounds=[bounds[name] for name in X]
    ).fit(X)


@pytest.fixture(scope="module")
def three(table):
    return fit(table)


@pytest.fixture(scope="module")
def circle(table):
    return fit(table[["angle"]])


@pytest.fixture(scope="module")
def corner(three, table):
    return show(three, table, show_data=True)


def texts(labels):
    return [label.get_text() for label in labels]


def test_curve_is_the_pdf_and_starts_at_the_bound(table):
    density = fit(table[["wait"]])
    display = show(density)
    x, y = display.ax_.lines[0].get_data()
    assert_allclose(y, density.pdf(pd.DataFrame({"wait": x})))
    assert display.ax_.get_xlim() == (0, x[-1])
    assert density.integrate_box(0, x[-1]) > 0.99
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("wait", "density")
    assert display.axes_.tolist() == [[display.ax_]]
    assert display.figure_ is display.ax_.figure


def test_a_far_bound_does_not_squeeze_the_curve(rng):
    density = KorobovDensity(bounds=(0, 1e4)).fit(rng.normal(100, 1, (300, 1)))
    low, high = show(density).ax_.get_xlim()
    assert 80 < low < 98 and 102 < high < 120


@pytest.mark.parametrize("low", [0, -180])
def test_polar_plot_closes_and_is_ticked_in_degrees(table, low):
    X = table[["angle"]].to_numpy()
    density = KorobovDensity(periodic=True, bounds=(low, low + 360)).fit(X)
    ax = show(density, X, show_data=True).ax_
    theta, radius = ax.lines[0].get_data()
    assert ax.name == "polar"
    assert_allclose(radius, density.pdf(np.degrees(theta)[:, None]))
    assert_allclose([theta[-1] - theta[0], radius[-1]], [2 * np.pi, radius[0]])
    assert_allclose(ax.get_xlim(), [0, 2 * np.pi])
    labels = [float(text.replace("−", "-")) for text in texts(ax.get_xticklabels())]
    assert labels == list(range(low, low + 360, 45))
    assert_allclose(ax.get_xticks(), np.radians(np.mod(labels, 360)))
    marks = ax.collections[-1].get_offsets()[:, 0]
    assert_allclose(np.degrees(marks) % 360, X[:, 0] % 360)


@pytest.mark.parametrize(
    ("bounds", "labels"),
    [
        ((0, 24), "0 6 12 18 24"),
        ((-0.5, 6.5), "0 1 2 3 4 5 6"),
        ((0, 1), "0 0.25 0.5 0.75 1"),
        ((-np.pi, np.pi), "−π −π/2 0 π/2 π"),
        ((0, 365.25), "0 60 120 180 240 300 360"),
    ],
)
def test_ticks_suit_the_period(bounds, labels):
    assert period_ticks(*bounds, max_steps=7)[1] == labels.split()


def test_contour_map_is_the_pdf_in_the_order_asked_for(table):
    X = table[["angle", "level"]]
    density = fit(X)
    display = show(density, X, features=["level", 0], show_data=True)
    level, angle = np.meshgrid(*display.grid_values, indexing="ij")
    nodes = pd.DataFrame({"angle": angle.ravel(), "level": level.ravel()})
    values = density.pdf(nodes)
    assert_allclose(display.densities[0, 1].ravel(), values)
    shades, marks = display.ax_.collections
    darkest = shades.allsegs[-1][0][:, ::-1]
    # The outline of the top band lies on its level, but for linear interpolation.
    on_outline = density.pdf(pd.DataFrame(darkest, columns=X.columns))
    assert_allclose(on_outline.min(), shades.levels[-2], rtol=0.02)
    assert_allclose(
        marks.get_offsets(), np.column_stack([X["level"], X["angle"] % 360])
    )
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("level", "angle")


@pytest.mark.parametrize("j", range(3))
def test_corner_curves_follow_the_marginals(three, corner, j):
    x, y = (values[::10] for values in corner.axes_[j, j].lines[0].get_data())
    exact = three.marginal_pdf(x[:, None], j)
    # About 2,000 draws lie under the smoothing at a peak: 2% of noise, and as much
    # bias. Ignoring the cut point or the bound would cost up to 50% there.
    assert_allclose(y, exact, atol=0.1 * exact.max())


def test_corner_maps_follow_the_marginals_across_the_cut_point(three, corner):
    values = corner.densities[0, 2]
    assert_allclose(values[0], values[-1])
    angle, level = np.meshgrid(*[corner.grid_values[j][::20] for j in (0, 2)])
    exact = three.marginal_pdf(np.column_stack([angle.ravel(), level.ravel()]), [0, 2])
    # About 500 draws lie under the smoothing at the peak: 5% of noise, as much bias.
    assert_allclose(values[::20, ::20].T.ravel(), exact, atol=0.15 * exact.max())


def test_corner_is_labelled_on_its_rim(corner, table):
    assert corner.ax_ is None
    assert [ax.get_xlabel() for ax in corner.axes_[-1]] == list(table)
    assert [ax.get_ylabel() for ax in corner.axes_[:, 0]] == ["", "wait", "level"]
    assert_array_equal([[ax.axison for ax in row] for row in corner.axes_], np.tri(3))
    marks = corner.axes_[2, 1].collections[-1].get_offsets()
    assert_allclose(marks, table[["wait", "level"]])


def test_corner_takes_a_grid_of_axes_or_replaces_a_subplot(three):
    _, axes = plt.subplots(3, 3)
    display = show(three, n_samples=200, grid_resolution=20, ax=axes)
    assert_array_equal(display.axes_, axes)
    figure, ax = plt.subplots()
    assert display.plot(ax).axes_.ravel().tolist() == figure.axes


def test_marginals_are_seeded(three):
    first, again, other = (
        show(three, features=-1, n_samples=500, **seed).densities[0,]
        for seed in ({}, {}, {"random_state": 1})
    )
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_a_display_can_be_built_and_changed_by_hand():
    x = np.linspace(-5, 5, 101)
    curve = stats.norm.pdf(x)
    densities = {(i,): curve for i in range(3)}
    densities |= {pair: np.outer(curve, curve) for pair in combinations(range(3), 2)}
    display = DensityDisplay(
        grid_values=[x] * 3,
        densities=densities,
        feature_names=[r"$\theta$", "b", "c"],
        periodic=[False] * 3,
    ).plot()
    # A standard normal pair has the mass m above the height (1 − m)/2π. Each node
    # holds at most 0.0016, and up to 16 of them have the same height.
    levels = display.axes_[1, 0].collections[0].levels[:-1]
    assert_allclose(1 - 2 * np.pi * levels, [0.95, 0.8, 0.5, 0.2], atol=0.02)
    assert display.axes_[2, 0].get_xlabel() == r"$\theta$"
    display.grid_values = [2 * x] * 3
    assert display.plot().axes_[1, 0].get_xlim() == (-10, 10)


def test_curves_share_given_axes(circle, table):
    _, ax = plt.subplots()
    display = show(circle, ax=ax, line_kw={"c": "red", "label": "mine"})
    assert display.ax_ is ax
    assert (ax.lines[0].get_color(), ax.lines[0].get_label()) == ("red", "mine")
    show(KernelDensity(bandwidth=60).fit(table[["angle"]]), ax=ax)
    assert ax.get_xlim()[0] < -150 and ax.get_xlim()[1] == 360
    assert ax.get_ylim()[1] > display.densities[0,].max()


def test_styles_reach_matplotlib_and_marks_are_capped(rng):
    X = rng.normal(size=(2500, 2))
    shades, marks = show(
        neighbors.KernelDensity().fit(X[:20]),
        X,
        grid_resolution=20,
        show_data=True,
        contour_kw={"levels": [0, 0.01, 1], "colors": ["white", "red"]},
        scatter_kw={"c": "green", "lw": 2},
    ).ax_.collections
    assert_array_equal(shades.levels, [0, 0.01, 1])
    assert (len(marks.get_offsets()), *marks.get_linewidths()) == (2000, 2)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_any_estimator_with_score_samples(table, library):
    frame = pytest.importorskip(library).DataFrame
    X = frame({"level": table["level"].to_numpy()})
    kde = neighbors.KernelDensity(bandwidth=0.4).fit(X)
    ax = show(kde, X).ax_
    x, y = ax.lines[0].get_data()
    assert_allclose(np.log(y), kde.score_samples(frame({"level": x})))
    assert ax.get_xlabel() == "level"


def test_a_search_keeps_its_period(circle, table):
    search = GridSearchCV(circle, {"lam": [1]}, cv=2).fit(table[["angle"]])
    assert show(search).ax_.name == "polar"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"features": "height"}, "features names the column 'height'"),
        ({"features": []}, "Choose them with features"),
        ({"kind": "contour"}, "kind must be one of"),
        ({"show_data": True}, "Pass X"),
        ({"grid_resolution": 1}, "grid_resolution must be at least 2"),
        ({"grid_resolution": 10**9}, "grid_resolution is at most"),
        ({"n_samples": 10**12}, "above the limit"),
        ({"mass": 95}, "mass must be a probability"),
        ({"mass": [0.5, 1.0]}, "mass must be a probability"),
        ({"mass": []}, "mass must be a probability"),
        ({"given": {"angle": 10}}, "given fixes every column"),
        ({"n_samples": 0}, "n_samples must be at least 2"),
        ({"ax": "left"}, "ax must be one Axes"),
    ],
)
def test_bad_arguments_are_named(circle, arguments, message):
    with pytest.raises(ValueError, match=message):
        show(circle, **arguments)
    assert not plt.get_fignums()


@pytest.mark.parametrize("mode", [0, 100, 180, 270])
def test_the_labels_of_a_small_polar_plot_do_not_touch(mode, rng):
    X = rng.normal(mode, 40, (200, 1)) % 360
    density = KorobovDensity(periodic=True, bounds=(0, 360)).fit(X)
    figure, ax = plt.subplots(figsize=(2.4, 2.4), subplot_kw={"projection": "polar"})
    show(density, ax=ax)
    figure.draw_without_rendering()
    rings = zip(ax.get_yticks(), ax.get_yticklabels(), strict=True)
    shown = [label for radius, label in rings if radius <= ax.get_rmax()]
    boxes = [label.get_window_extent() for label in shown + ax.get_xticklabels()]
    assert len(shown) >= 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_polar_plot_needs_polar_axes(circle):
    with pytest.raises(ValueError, match="projection='polar'"):
        show(circle, kind="polar", ax=plt.subplots()[1])


def test_estimators_that_cannot_be_drawn(table):
    kde = neighbors.KernelDensity().fit(table)
    with pytest.raises(NotFittedError):
        show(KorobovDensity())
    with pytest.raises(TypeError, match="score_samples"):
        show(StandardScaler().fit(table), table)
    with pytest.raises(ValueError, match="X is needed"):
        show(kde)
    with pytest.raises(ValueError, match="Marginals need"):
        show(kde, table, features="wait")


def test_missing_matplotlib_names_the_extra(circle, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="extra 'plot'"):
        show(circle)


def test_importing_does_not_load_matplotlib():
    code = "import sys, sklearn_kordens.plotting; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
