"""Plots of labels, discrete values, point masses, times and missing values."""

import datetime
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid

from sklearn_kordens import DensityDisplay, KernelDensity, KorobovDensity, RKHSDensity

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
show = DensityDisplay.from_estimator
# Four standard errors of a share of 30,000 draws, at the most.
SAMPLING = 4 * np.sqrt(0.25 / 30_000)
PRICES = ["$1 to $5", "$_$", "free"]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    group = rng.choice(3, 400, p=[0.5, 0.3, 0.2])
    size = rng.normal(3 * group)
    size[:20] = np.nan
    return pd.DataFrame(
        {
            "price": np.array(PRICES)[group],
            "size": size,
            "count": rng.binomial(4, 0.2 + 0.3 * group),
            "rain": rng.gamma(3, size=400) * (rng.random(400) < 0.7),
        }
    )


@pytest.fixture(scope="module")
def mixed(table):
    return KorobovDensity(discrete="auto").fit(table)


def bars(ax):
    return np.array([(bar.get_center()[0], bar.get_height()) for bar in ax.patches]).T


def shown_text(labels):
    """As matplotlib prints text that is not mathematics."""
    cbook = pytest.importorskip("matplotlib.cbook")
    assert not any(cbook.is_math_text(label.get_text()) for label in labels)
    return [label.get_text().replace(r"\$", "$") for label in labels]


def area(vertices):
    x, y = vertices.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def test_labels_are_bars_named_as_typed(mixed):
    display = show(mixed, features="price")
    places, heights = bars(display.ax_)
    exact = mixed.marginal_pdf(pd.DataFrame({"price": PRICES}), "price")
    assert_allclose(heights, exact, atol=SAMPLING)
    assert_allclose(places, display.ax_.get_xticks(), atol=1e-12)
    assert shown_text(display.ax_.get_xticklabels()) == PRICES
    assert list(display.grid_values[0]) == PRICES
    assert display.ax_.get_ylabel() == "probability"


def test_two_models_share_the_places_of_their_labels(plt):
    ax = plt.subplots()[1]
    for labels in "bbbc", "aaac":
        show(KorobovDensity().fit(np.array([*labels] * 50)[:, None]), ax=ax)
    names = np.array(shown_text(ax.get_xticklabels()))
    assert "".join(names[np.rint(bars(ax)[0]).astype(int)]) == "bcac"
    assert ax.get_xlim()[0] < -0.4 and ax.get_xlim()[1] > 2.4


def test_counts_are_bars_and_a_region_is_the_fewest_of_them(table):
    X = table[["count"]]
    density = KorobovDensity(discrete=["count"]).fit(X)
    ax = show(density, mass=0.6).ax_
    places, heights = bars(ax)
    assert_allclose(places, range(5), atol=1e-12)
    assert_allclose(heights, density.pdf(pd.DataFrame({"count": range(5)})))
    held = heights[[bar.get_facecolor()[3] > 0 for bar in ax.patches]]
    assert held.sum() - held.min() < 0.6 <= held.sum()
    assert held.min() == np.sort(heights)[-len(held)]


def test_a_rare_value_keeps_its_bar():
    X = (np.arange(1000) < 3).astype(float)[:, None]
    places, heights = bars(show(KorobovDensity(discrete=[0]).fit(X)).ax_)
    assert_allclose([*places, *heights], [0, 1, 0.997, 0.003], atol=0.001)


def test_hours_are_bars_on_both_sides_of_midnight(rng):
    X = np.column_stack([np.rint(rng.normal(0, 2, 400)) % 24, rng.normal(size=400)])
    density = KorobovDensity(discrete=[0], periodic=[0], bounds={0: (0, 24)}).fit(X)
    ax = show(density, features=0).ax_
    angles, heights = bars(ax)
    hours = np.rint(angles * 12 / np.pi)
    assert ax.name == "polar" and {0, 23} <= set(hours) <= set(range(24))
    assert_allclose(heights, density.marginal_pdf(hours[:, None], 0), atol=SAMPLING)


@pytest.mark.parametrize("seed", [0, 1, 6])  # rounded down, exact, and rounded up
def test_a_point_mass_on_the_cut_point_stays_at_the_start_of_the_period(seed):
    rng = np.random.default_rng(seed)
    X = (rng.normal(100, 30, 300) % 360 * (rng.random(300) < 0.8))[:, None]
    density = KorobovDensity(periodic=True, bounds=(0, 360), discrete="auto").fit(X)
    display = show(density, X)
    atom, values = display.grid_values[0][-1], display.densities[0,]
    assert atom == pytest.approx(0, abs=1e-9)
    assert np.mean(display.data == atom) == pytest.approx(values[-1], abs=0.01)
    assert display.ax_.get_ylim()[1] < 2 * values[:-1].max()


def test_a_count_of_many_values_is_a_curve(rng):
    density = KorobovDensity(discrete=[0]).fit(rng.poisson(900, (400, 1)))
    display = show(density)
    x, y = display.ax_.lines[0].get_data()
    cells = np.arange(840, 961, 20)
    exact = [density.integrate_box(k, k + 19) for k in cells]
    drawn = [y[(x > k - 0.5) & (x < k + 19.5)].mean() * 20 for k in cells]
    assert_allclose(drawn, exact, atol=SAMPLING)
    assert y.min() >= 0 and y[np.abs(x - 900) < 10].min() > y.max() / 4


@pytest.mark.parametrize("discrete", [None, {0: [0.0, 5.0]}])
def test_point_masses_are_stems_beside_the_rest(table, discrete):
    X = np.minimum(table[["rain"]].to_numpy(), 5)
    display = show(KorobovDensity(discrete=discrete).fit(X))
    ax, observed = display.ax_, [np.mean(X == 0), np.mean(X == 5)]
    assert [text.xy[0] for text in ax.texts] == [0, 5]
    written = [float(text.get_text().rstrip("%")) / 100 for text in ax.texts]
    assert_allclose(written, observed, atol=SAMPLING + 0.005)
    x, y = ax.lines[0].get_data()
    assert trapezoid(y, x) == pytest.approx(1 - sum(observed), abs=SAMPLING)
    # The gamma's peak is 0.19, and neither end of the curve is a spike or a hole.
    assert y.max() < 0.3 and y[-1] > 0.01
    assert_array_equal(display.grid_values[0], [*x, 0, 5])


@pytest.mark.parametrize("upright", [True, False])
def test_a_violin_has_the_area_of_its_label_and_lies_at_its_rows(mixed, table, upright):
    order = 1 if upright else -1
    ax = show(mixed, features=["price", "size"][::order]).ax_
    outlines = [
        np.vstack([path.vertices for path in shape.get_paths()])[:, ::order]
        for shape in ax.collections
        if len(shape.get_edgecolor())
    ]
    areas = np.array([area(outline) for outline in outlines])
    exact = mixed.marginal_pdf(pd.DataFrame({"price": PRICES}), "price")
    assert_allclose(areas / areas.sum(), exact, atol=SAMPLING)
    for place, (x, y) in enumerate(outline.T for outline in outlines):
        assert (x.min() + x.max()) / 2 == pytest.approx(place)
        rows = table["size"][table["price"] == PRICES[place]]
        # The mean of the smallest group has a standard error of 0.11.
        centre = np.average(y, weights=np.abs(x - place))
        assert centre == pytest.approx(rows.mean(), abs=0.15)


def test_a_display_of_discrete_values_can_be_pickled(mixed):
    display = pickle.loads(pickle.dumps(show(mixed, features="count")))
    assert display.ax_.xaxis.get_major_formatter()(3.0, 0) == "3"


def test_a_square_has_the_area_of_its_pair(mixed):
    ax = show(mixed, features=["price", "count"]).ax_
    boxes = np.array([path.vertices[:4] for path in ax.collections[0].get_paths()])
    price, count = np.rint(boxes.mean(axis=1)).astype(int).T
    pairs = pd.DataFrame({"price": np.array(PRICES)[price], "count": count})
    areas = np.array([area(box) for box in boxes])
    exact = mixed.marginal_pdf(pairs, ["price", "count"])
    assert_allclose(areas / areas.sum(), exact, atol=SAMPLING)


def test_many_labels_are_strips_and_too_many_are_refused(rng, plt):
    group = rng.integers(12, size=600)
    X = pd.DataFrame({"g": [f"g{k:02}" for k in group], "y": rng.normal(5 * group)})
    ax = show(KorobovDensity().fit(X), mass=0.9).ax_
    (region,) = ax.collections[0].get_paths()
    centres = np.column_stack([np.arange(12), 5 * np.arange(12)])
    assert region.contains_points(centres).all()
    assert not region.contains_points(centres + np.array([0.5, 0])).any()
    assert not region.contains_points(centres + np.array([0, 5])).any()
    plt.close("all")
    X = pd.DataFrame({"town": [f"t{k % 61}" for k in range(610)]})
    with pytest.raises(ValueError, match=r"'town' has 61 labels.* at most 60"):
        show(KorobovDensity().fit(X))
    assert not plt.get_fignums()


def test_a_corner_of_every_kind_marks_what_each_row_has(mixed, table):
    X = table.copy()
    X.loc[20:24, "price"] = "never seen"
    display = show(mixed, X, show_data=True)
    display.figure_.canvas.draw()
    assert [ax.get_xlabel() for ax in display.axes_[-1]] == list(table)
    assert shown_text(display.axes_[-1, 0].get_xticklabels()) == PRICES
    for (row, column), n_lacking in {(1, 0): 25, (2, 0): 5, (3, 2): 0}.items():
        marks = display.axes_[row, column].collections[-1].get_offsets()
        assert len(np.ma.compress_rows(marks)) == len(X) - n_lacking
    marks = display.axes_[2, 0].collections[-1].get_offsets()[25:]
    codes = X["price"][25:].map(PRICES.index)
    assert_array_equal(np.rint(marks), np.column_stack([codes, X["count"][25:]]))


@pytest.mark.parametrize("layout", ["constrained", "tight"])
def test_labels_stay_apart_when_the_layout_narrows_a_corner(plt, rng, layout):
    X = pd.DataFrame(rng.normal(size=(100, 2)), columns=["a", "b"])
    X.insert(0, "season", ["summer", "autumn"] * 50)
    figure = plt.figure(figsize=(6, 4), layout=layout)
    figure.get_layout_engine().set(rect=(0, 0, 0.6, 1))
    ax = figure.subplots()
    display = show(KorobovDensity().fit(X), n_samples=200, grid_resolution=20, ax=ax)
    figure.canvas.draw()
    panel = display.axes_[-1, 0]
    first, second = panel.get_xticklabels()
    gap = np.ptp(panel.transData.transform([(0, 0), (1, 0)])[:, 0]) * 72 / figure.dpi
    # Turned labels are parallel lines of text, which must be a line's height apart.
    assert gap * np.sin(np.radians(first.get_rotation())) >= second.get_fontsize()


def test_labels_with_room_stay_level(mixed):
    labels = show(mixed, features="price").ax_.get_xticklabels()
    assert [label.get_rotation() for label in labels] == [0, 0, 0]


def test_a_given_label_picks_its_density_and_its_rows(mixed, table):
    ax = show(
        mixed,
        table,
        features="size",
        given={"price": "free"},
        show_data=True,
        scatter_kw={"c": table["rain"]},
    ).ax_
    (x, y), own = ax.lines[0].get_data(), table[table["price"] == "free"]
    assert np.average(x, weights=y) == pytest.approx(6, abs=4 / np.sqrt(len(own)))
    marks = ax.collections[-1]
    assert_array_equal(marks.get_offsets()[:, 0].filled(np.nan), own["size"])
    assert_array_equal(marks.get_array().data, own["rain"])


@pytest.fixture(scope="module", params=["pandas", "polars"])
def timed(request):
    rng, zone = np.random.default_rng(0), datetime.timezone.utc
    start = datetime.datetime(2024, 3, 1, tzinfo=zone)
    hour = datetime.timedelta(hours=1)
    X = pytest.importorskip(request.param).DataFrame(
        {
            "when": [None, *(start + h * hour for h in rng.normal(0, 200, 299))],
            "wait": [h * hour for h in rng.normal(10, 2, 300)],
            "paid": rng.random(300) < 0.5,
        }
    )
    return KorobovDensity().fit(X), X


def test_datetimes_lie_on_matplotlibs_date_axis(timed):
    dates = pytest.importorskip("matplotlib.dates")
    display = show(*timed, features="when", show_data=True)
    days, y = display.ax_.lines[0].get_data()
    assert_allclose(days, dates.date2num(display.grid_values[0]), rtol=0, atol=1e-9)
    assert trapezoid(y, days * 86400) == pytest.approx(1, abs=0.01)  # the central 99%
    marks = display.ax_.collections[-1].get_offsets()[1:, 0]
    assert_allclose(marks, dates.date2num(list(timed[1]["when"])[1:]), rtol=1e-12)
    assert "Mar" in shown_text(display.ax_.get_xticklabels())


def test_timedeltas_are_ticked_in_a_fitting_unit(timed):
    display = show(*timed, features=["paid", "wait"], show_data=True)
    ax = display.ax_
    ticks = dict(zip(shown_text(ax.get_yticklabels()), ax.get_yticks(), strict=True))
    assert ticks["10 h"] == 36_000
    assert shown_text(ax.get_xticklabels()) == ["False", "True"]
    assert display.grid_values[1].dtype.kind == "m"


@pytest.mark.parametrize(
    ("start", "label"),
    [(np.timedelta64(0, "s"), "6 h"), (np.datetime64(0, "s"), "06:00")],
)
def test_a_time_of_day_is_a_clock(rng, start, label):
    X = start + rng.normal(0, 7200, (200, 1)).astype("m8[s]")
    bounds = start, start + np.timedelta64(1, "D")
    ax = show(KorobovDensity(periodic=True, bounds=bounds).fit(X)).ax_
    ticks = dict(zip(shown_text(ax.get_xticklabels()), ax.get_xticks(), strict=True))
    assert ticks[label] == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("name", ["cost_$_per_$", "Price ($) / Wage ($)", r"a\$b$"])
def test_names_are_shown_as_typed(rng, name):
    X = pd.DataFrame({name: rng.random(50)})
    display = show(KorobovDensity(periodic=True, bounds=(0, 1), warp=False).fit(X))
    for kind in "polar", "curve":
        display.plot(kind=kind).figure_.canvas.draw()
        assert shown_text([display.ax_.xaxis.label]) == display.feature_names == [name]
    display.feature_names = [r"$\theta$"]
    assert display.plot().ax_.get_xlabel() == r"$\theta$"


def test_integer_names_label_the_axes_and_choose_the_columns(rng):
    X = pd.DataFrame(rng.normal([0, 50], 1, (30, 2)), columns=[1, 2])
    density = KernelDensity().fit(X)
    assert show(density, X).feature_names == ["1", "2"]
    assert show(density, X, features=2).grid_values[0].min() > 40
    for arguments in {"features": 1}, {"given": {1: 0.0}}:
        with pytest.raises(ValueError, match="names or positions"):
            show(density, X, **arguments)
    for fitted in density, RKHSDensity(centers=4).fit(X):
        with pytest.raises(ValueError, match="in that order"):
            show(fitted, X[[2, 1]])


@pytest.mark.parametrize("estimator", [KernelDensity, RKHSDensity])
def test_an_arrow_table_is_drawn_as_a_frame_is(rng, estimator):
    columns = {"size": rng.normal(size=30)}
    tables = pytest.importorskip("pyarrow").table(columns), pd.DataFrame(columns)
    ours, expected = (show(estimator().fit(X), X) for X in tables)
    assert ours.feature_names == ["size"]
    assert_allclose(ours.densities[0,], expected.densities[0,])


def test_times_are_ticked_at_their_fixed_offset(rng):
    zone = datetime.timezone(datetime.timedelta(hours=5, minutes=30))
    noon = datetime.datetime(2024, 3, 1, 12, tzinfo=zone)
    X = [[noon + datetime.timedelta(hours=h)] for h in rng.normal(size=40)]
    ax = show(KorobovDensity().fit(X)).ax_
    ticks = dict(zip(shown_text(ax.get_xticklabels()), ax.get_xticks(), strict=True))
    assert ticks["12:00"] * 86400 == pytest.approx(noon.timestamp(), abs=1)
