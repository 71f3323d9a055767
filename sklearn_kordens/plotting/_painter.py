"""The painter, which arranges shapes, labels and legends into each kind of plot."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.extras import require
from . import _shapes as shapes
from ._grids import Densities
from ._scale import Scale, circle_ticks, coordinates, set_ticks
from ._shapes import Regions, jittered, mark

#: The least side of a panel in a new corner plot: enough for five tick labels.
_MIN_PANEL_INCHES = 1.5
#: The length of axis that a new figure gives each label: one line of small text.
_INCHES_PER_LABEL = 0.16
#: The number of shades asked of a contour map: enough to look smooth, and few enough to
#: read off the colour bar.
_N_SHADES = 12
#: The opacity of the fill under a curve. It is faint, so that other curves show.
_CURVE_OPACITY = 0.15
#: That of a confidence band, which must show on top of shaded regions too.
_BAND_OPACITY = 0.3
#: The opacity of a bar. Its fill carries the value, so it is stronger than a curve's.
_BAR_OPACITY = 0.4
#: The opacity that the narrowest region under a curve nears as regions are added. It is
#: below 1, so that the curve stands out.
_MAX_REGION_OPACITY = 0.85
#: The most violins or squares along an axis. More would be too thin, so strips replace
#: them.
_MAX_SHAPES_PER_AXIS = 8
#: Thresholds are lowered by this fraction. A bar that sets a threshold then stays in
#: its region, though the two may differ by rounding.
_THRESHOLD_TOLERANCE = 1e-6
#: The most steps between ticks around a polar plot: the eight points of a compass.
_MAX_POLAR_STEPS = 8
#: Where a polar plot may label its rings, in degrees from the top. These lie between
#: the spokes and near the vertical, so wide labels stack and do not run together. The
#: one where the curve is lowest is taken.
_RING_LABEL_ANGLES = (22.5, 157.5, 202.5, 337.5)
#: The most steps between ticks on a full-size axis. A week gets one for each day.
_MAX_AXIS_STEPS = 7
#: The most steps between ticks in a corner plot's panel, which fits five labels.
_MAX_PANEL_STEPS = 4


def new_axes(kind: str, scales: list[Scale]) -> Any:
    """Create a figure large enough for the labels; return its axes as a 2-D array."""
    pyplot = require("matplotlib.pyplot", extra="plot")
    needs = [_INCHES_PER_LABEL * len(scale.column.levels) for scale in scales]
    if kind == "corner":
        widths = np.maximum(needs, _MIN_PANEL_INCHES)
        heights = np.append(_MIN_PANEL_INCHES, widths[1:])  # the top row has no labels
        size = 1 + np.array([widths.sum(), heights.sum()])
        figure = pyplot.figure(figsize=size, layout="constrained")
        return figure.subplots(
            len(scales), len(scales), width_ratios=widths, height_ratios=heights
        )
    width = needs[0]
    height = needs[1] if len(needs) > 1 else 0
    size = np.maximum(pyplot.rcParams["figure.figsize"], [1 + width, 1 + height])
    figure = pyplot.figure(figsize=size, layout="constrained")
    projection = "polar" if kind == "polar" else None
    return figure.subplots(squeeze=False, subplot_kw={"projection": projection})


def given_axes(ax: Any, kind: str, side: int) -> Any:
    """Check the user's axes, and return them as an array of shape (side, side).

    For a corner plot, a single subplot is replaced by a grid of panels.
    """
    axes_type = require("matplotlib.axes", extra="plot").Axes
    if side > 1 and isinstance(ax, axes_type) and ax.get_subplotspec() is not None:
        panels = ax.get_subplotspec().subgridspec(side, side).subplots()
        ax.remove()
        return panels
    axes = np.atleast_2d(np.asarray(ax, dtype=object))
    are_axes = all(isinstance(panel, axes_type) for panel in axes.flat)
    if axes.shape != (side, side) or not are_axes:
        wanted = f"a subplot or {side} × {side} axes" if side > 1 else "one Axes"
        raise ValueError(f"ax must be {wanted} for a {kind} plot; got {ax!r}.")
    if (axes[0, 0].name == "polar") != (kind == "polar"):
        raise ValueError(
            f"ax does not suit a {kind} plot. Create it with projection='polar' for a "
            "polar plot, and for no other kind."
        )
    return axes


@dataclass(frozen=True, eq=False)
class Painter:
    """Draws computed densities, with one public method for each kind of plot.

    The indices i and j are positions in `scales`, and a panel is (i,) or (i, j).
    """

    scales: list[Scale]
    densities: Densities
    masses: Floats  # the regions' probabilities, rising
    thresholds: Densities  # one for each mass, in the panels that show regions
    data: Floats | None  # the rows to mark, (n_rows, len(scales))
    band: Floats | None  # (3, n_points): places on a curve, and a low and a high end
    line_kw: Mapping[str, Any]
    contour_kw: Mapping[str, Any]
    scatter_kw: Mapping[str, Any]

    def curve(self, ax: Any) -> None:
        """Draw one column as a curve or bars on rectangular axes."""
        scale = self.scales[0]
        self._legend(ax, (0,), self._curve(ax, 0))
        _label_axis(ax.xaxis, scale, _MAX_AXIS_STEPS)
        ax.set_ylabel(_density_label(self.scales))

    def polar(self, ax: Any) -> None:
        """Draw one periodic column clockwise around a circle, with 0 at the top."""
        scale = self.scales[0]
        low, high = scale.period or scale.view
        radians = 2 * np.pi / (high - low)
        color, regions = self._line(ax, 0, scale.nodes * radians, scale.width * radians)
        if self.data is not None:
            x = jittered(scale, self.data[:, 0], i=0)
            rim = np.full(len(self.data), 0.97)
            place = ax.get_xaxis_transform()
            mark(ax, x * radians, rim, self.scatter_kw, color=color, transform=place)
        ticks, labels = circle_ticks(scale, _MAX_POLAR_STEPS)
        once = (ticks - low) * radians < 2 * np.pi - 1e-9
        ax.set_xticks(ticks[once] * radians % (2 * np.pi), np.array(labels)[once])
        ax.set(theta_zero_location="N", theta_direction=-1, xlabel=scale.name)
        rings = require("matplotlib.ticker", extra="plot").MaxNLocator(4, prune="both")
        ax.yaxis.set_major_locator(rings)
        ax.tick_params(axis="x", pad=7)
        ax.tick_params(axis="y", labelsize="small", labelcolor="0.35")
        ax.grid(alpha=0.5)
        angles = np.degrees(scale.nodes * radians)
        heights = np.interp(_RING_LABEL_ANGLES, angles, self.densities[0,], period=360)
        ax.set_rlabel_position(_RING_LABEL_ANGLES[np.argmin(heights)])
        for label in ax.get_yticklabels():
            label.set(horizontalalignment="center", verticalalignment="center")
        self._legend(ax, (0,), regions, loc="upper left", bbox_to_anchor=(1, 1.1))

    def contour(self, ax: Any) -> None:
        """Draw two columns as a map, with a colour bar or a legend of regions."""
        regions, shades = self._map(ax, 0, 1, alone=True)
        if shades is not None:
            ax.figure.colorbar(shades, ax=ax, label=_density_label(self.scales))
        self._legend(ax, (0, 1), regions)
        _label_axis(ax.xaxis, self.scales[0], _MAX_AXIS_STEPS)
        _label_axis(ax.yaxis, self.scales[1], _MAX_AXIS_STEPS)

    def corner(self, axes: Any) -> None:
        """Draw each column on the diagonal of `axes`, and each pair below it."""
        last = len(self.scales) - 1
        for row, column in product(range(last + 1), repeat=2):
            ax = axes[row, column]
            across = self.scales[column]
            if column > row:
                ax.set_axis_off()
                continue
            ax.tick_params(labelsize="small")
            if column == row:
                self._curve(ax, row)
                ax.set_yticks([])
                ax.spines[["left", "top", "right"]].set_visible(False)
            else:
                regions, _ = self._map(ax, column, row, alone=False)
                _label_axis(
                    ax.yaxis, self.scales[row], _MAX_PANEL_STEPS, named=column == 0
                )
            _label_axis(ax.xaxis, across, _MAX_PANEL_STEPS, named=row == last)
            # Times have long labels, and a period's end labels meet the next panel's.
            if across.period or across.column.meaning in ("datetime", "timedelta"):
                ax.tick_params(axis="x", labelrotation=90)
        self._legend(axes[0, last], (0, 1), regions, loc="upper right", frameon=False)

    def _legend(
        self, ax: Any, panel: tuple[int, ...], regions: Regions, **kw: Any
    ) -> None:
        """Add a legend of the regions' probabilities, if the panel shows regions."""
        if panel in self.thresholds:
            patch = require("matplotlib.patches", extra="plot").Patch
            patches = [patch(color=color) for _, color in reversed(regions)]
            labels = [f"{100 * mass:.6g}%" for mass in self.masses]
            ax.legend(patches, labels, fontsize="small", **kw)

    def _regions(self, panel: tuple[int, ...], colors: Any) -> Regions:
        """Pair a panel's thresholds with colours, from the widest region."""
        thresholds = self.thresholds[panel][::-1] * (1 - _THRESHOLD_TOLERANCE)
        return list(zip(thresholds, colors, strict=False))

    def _line(self, ax: Any, i: int, x: Floats, width: float) -> tuple[Any, Regions]:
        """Draw column i's curve and point masses, or its bars, at the coordinates x.

        x has one entry for each node, and `width` is that of a bar. Returns the line's
        colour and the regions.
        """
        scale = self.scales[i]
        values = self.densities[i,]
        grid = scale.on_grid
        atoms = scale.on_atoms
        (line,) = ax.plot(x[grid], values[grid], **self.line_kw)
        color = line.get_color()
        regions = [(0.0, (color, _CURVE_OPACITY if len(scale.grid) else _BAR_OPACITY))]
        if (i,) in self.thresholds:
            # Under a curve, k of n equal layers pile up to the opacity
            # 1 − (1 − a)^(k/n), where a = `_MAX_REGION_OPACITY` · n / (n + 1). A bar is
            # drawn once, with the opacity of its narrowest region.
            n = len(self.masses)
            top_opacity = _MAX_REGION_OPACITY * n / (n + 1)
            opacities = 1 - (1 - top_opacity) ** (np.arange(1, n + 1) / n)
            regions = self._regions((i,), [(color, opacity) for opacity in opacities])
        if self.band is not None:
            places, low, high = self.band
            # The coordinates are linear in the values, also past the ends of the grid.
            rate = np.ptp(x[grid]) / np.ptp(scale.grid)
            across = x[0] + (places - scale.grid[0]) * rate
            ax.fill_between(
                across, low, high, color=(color, _BAND_OPACITY), linewidth=0
            )
        if len(scale.grid) and (self.band is None or (i,) in self.thresholds):
            _, faintest = regions[0]
            layered = [(threshold, faintest) for threshold, _ in regions]
            shapes.under_curve(ax, x[grid], values[grid], layered)
        if not len(scale.grid):
            faces = shapes.region_colors(values, regions)
            ax.bar(x, values, width, color=faces, edgecolor=color, linewidth=0.8)
        # The y limit also covers any curves that the panel had before.
        ax.set_ylim(0, 1.1 * ax.dataLim.ymax or None)
        if len(scale.grid) and len(scale.atoms):
            shapes.stems(ax, x[atoms], values[atoms], color, regions)
        return color, regions

    def _curve(self, ax: Any, i: int) -> Regions:
        """Draw column i and its marks in a rectangular panel, and return the regions.

        The x limits still cover any curves that the panel had before.
        """
        scale = self.scales[i]
        before = ax.get_xlim() if ax.lines else ()
        x = coordinates(ax.xaxis, scale, scale.nodes)
        color, regions = self._line(ax, i, x, _width(ax.xaxis, scale))
        if self.data is not None:
            mark(
                ax,
                self._marked(ax.xaxis, i),
                np.full(len(self.data), 0.02),
                self.scatter_kw,
                marker="|",
                s=50,
                linewidths=0.8,
                color=color,
                transform=ax.get_xaxis_transform(),
            )
        ends = [*_view(ax.xaxis, scale), *before]
        ax.set_xlim(min(ends), max(ends))
        return regions

    def _map(self, ax: Any, i: int, j: int, alone: bool) -> tuple[Regions, Any]:
        """Draw column i across and column j up, with their marks.

        Grid against grid gives contours, grid against atoms violins, and atoms against
        atoms squares. `alone` is false in a corner plot. Returns the regions, and the
        contour set if it needs a colour bar, or else None.
        """
        across = self.scales[i]
        up = self.scales[j]
        values = self.densities[i, j]
        colors = self._colors((i, j))
        regions = [(0.0, colors[0])]
        if (i, j) in self.thresholds:
            regions = self._regions((i, j), colors)
        edge = self._colormap(1.0) if "colors" not in self.contour_kw else "0.2"

        x, values = _map_side(ax.xaxis, across, values, array_axis=0)
        y, values = _map_side(ax.yaxis, up, values, array_axis=1)
        m = len(x.grid)
        n = len(y.grid)
        shades = None
        if m and n:
            shades = self._contours(ax, (i, j), x.grid, y.grid, values[:m, :n], regions)
        if len(x.atoms) and n:
            block = values[m:, :n]
            shapes.violins(
                ax, y.grid, x.atoms, x.width, block, regions, edge, upright=True
            )
        if m and len(y.atoms):
            block = values[:m, n:].T
            shapes.violins(
                ax, x.grid, y.atoms, y.width, block, regions, edge, upright=False
            )
        if len(x.atoms) and len(y.atoms):
            centres = [x.atoms, y.atoms]
            widths = (x.width, y.width)
            written = alone and m == 0 and n == 0
            shapes.squares(ax, centres, widths, values[m:, n:], regions, edge, written)

        if self.data is not None:
            x_marks = self._marked(ax.xaxis, i)
            y_marks = self._marked(ax.yaxis, j)
            mark(ax, x_marks, y_marks, self.scatter_kw, s=8 if alone else 2)
        ax.set(xlim=_view(ax.xaxis, across), ylim=_view(ax.yaxis, up))
        return regions, shades

    def _contours(
        self,
        ax: Any,
        panel: tuple[int, ...],
        x: Floats,
        y: Floats,
        values: Floats,
        regions: Regions,
    ) -> Any:
        """Draw a panel's values on the grids x and y, as its regions or else as shades.

        Returns the contour set of the shades, or None for regions.
        """
        if panel in self.thresholds:
            shapes.filled_regions(ax, x, y, values, regions, self.contour_kw)
            return None
        cmap = {} if "colors" in self.contour_kw else {"cmap": "Blues"}
        style = {"levels": _N_SHADES, **cmap, **self.contour_kw}
        return ax.contourf(x, y, values.T, **style)

    @property
    def _colormap(self) -> Any:
        """The user's colour map, or Blues."""
        colormaps = require("matplotlib", extra="plot").colormaps
        return colormaps.get_cmap(self.contour_kw.get("cmap") or "Blues")

    def _colors(self, panel: tuple[int, ...]) -> Any:
        """Return an RGBA colour for each region of a map, or one if it has none.

        They are the user's `colors`, or else evenly spaced along the colour map, away
        from its white end.
        """
        count = len(self.masses) if panel in self.thresholds else 1
        if self.contour_kw.get("colors") is not None:
            colors = require("matplotlib.colors", extra="plot")
            given = colors.to_rgba_array(self.contour_kw["colors"])
            return np.resize(given, (count, 4))
        return self._colormap((np.arange(count) + 0.8) / (count + 0.8) * 0.95)

    def _marked(self, axis: Any, i: int) -> Floats:
        """Return the axis coordinates of the rows' marks in column i."""
        assert self.data is not None
        scale = self.scales[i]
        return coordinates(axis, scale, jittered(scale, self.data[:, i], i))


class _MapSide(NamedTuple):
    """One column of a map, in the units of matplotlib's axis."""

    grid: Floats
    atoms: Floats
    width: float  # of a shape at an atom


def _map_side(
    axis: Any, scale: Scale, values: Floats, array_axis: int
) -> tuple[_MapSide, Floats]:
    """Place a column on an axis of a map, and return it with the map's `values`.

    Atoms that are too many for shapes become strips on a grid. The values then change
    to match, along their `array_axis`.
    """
    width = _width(axis, scale)
    nodes = coordinates(axis, scale, scale.nodes)
    n_grid = len(scale.grid)
    if not n_grid and len(nodes) > _MAX_SHAPES_PER_AXIS:
        nodes, values = shapes.as_strips(nodes, width, values, array_axis)
        n_grid = len(nodes)
    return _MapSide(nodes[:n_grid], nodes[n_grid:], width), values


def _width(axis: Any, scale: Scale) -> float:
    """Return the width of a shape at an atom, in the units of matplotlib's axis."""
    if scale.column.meaning != "datetime":
        return scale.width
    return np.ptp(coordinates(axis, scale, np.array([0, scale.width])))


def _view(axis: Any, scale: Scale) -> Floats:
    """Return the limits of a column's axis, in the units of matplotlib's axis."""
    if scale.column.meaning != "label":
        return coordinates(axis, scale, scale.view)
    places = coordinates(axis, scale, scale.atoms)
    low, _ = scale.view
    margin = -low  # since the first label's code is 0
    return np.array([places.min() - margin, places.max() + margin])


def _density_label(scales: list[Scale]) -> str:
    """Return the label for the plotted values: probability, or density and its unit."""
    meanings = [scale.column.meaning for scale in scales if len(scale.grid)]
    if not meanings:
        return "probability"
    n_times = len(meanings) - meanings.count("number")
    by_n_times = {0: "density", 1: "density, per second", 2: "density, per second²"}
    return by_n_times[n_times]


def _label_axis(axis: Any, scale: Scale, max_steps: int, named: bool = True) -> None:
    """Tick an axis, and show its name and tick labels only if it is `named`."""
    set_ticks(axis, scale, max_steps)
    axis.set_label_text(scale.name if named else "")
    axis.set_tick_params(label1On=named)
    axis.get_offset_text().set_visible(named)
