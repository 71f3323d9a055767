"""The painter, which arranges shapes, labels and legends into each kind of plot."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.extras import require
from . import _shapes as shapes
from ._grids import Densities
from ._scale import Scale, circle_ticks, coordinates, set_ticks
from ._shapes import Bands, mark, spread

# The side of a corner plot's panel in inches: just enough for five labels.
_PANEL_INCHES = 1.5
# A column of many labels gets this much for each: one line of small text.
_LABEL_INCHES = 0.16
# Shades on a contour map: enough to look smooth, few enough to read off the bar.
_SHADES = 12
# The strength of colour under a curve and in a bar, and in the narrowest region.
_CURVE_TINT, _BAR_TINT, _DEEPEST_TINT = 0.15, 0.4, 0.85
# With more atoms than this, violins and squares are too thin, and strips replace them.
_MOST_SHAPES = 8
# A value this near a threshold is in its region: the two may differ by rounding.
_ROUNDING = 1e-6
# The most steps along a period whose labels fit on a circle, an axis and a panel.
_POLAR_STEPS, _STEPS, _PANEL_STEPS = 8, 7, 4


def new_axes(kind: str, scales: list[Scale]) -> Any:
    pyplot = require("matplotlib.pyplot", extra="plot")
    needs = [_LABEL_INCHES * len(scale.column.levels) for scale in scales]
    if kind == "corner":
        widths = np.maximum(needs, _PANEL_INCHES)
        heights = np.append(_PANEL_INCHES, widths[1:])  # the top row has no labels
        size = 1 + np.array([widths.sum(), heights.sum()])
        return pyplot.figure(figsize=size, layout="constrained").subplots(
            len(scales), len(scales), width_ratios=widths, height_ratios=heights
        )
    size = np.maximum(pyplot.rcParams["figure.figsize"], np.add([*needs, 0][:2], 1))
    figure = pyplot.figure(figsize=size, layout="constrained")
    projection = "polar" if kind == "polar" else None
    return figure.subplots(squeeze=False, subplot_kw={"projection": projection})


def given_axes(ax: Any, kind: str, side: int) -> Any:
    axes_type = require("matplotlib.axes", extra="plot").Axes
    if side > 1 and isinstance(ax, axes_type) and ax.get_subplotspec() is not None:
        panels = ax.get_subplotspec().subgridspec(side, side).subplots()
        ax.remove()
        return panels
    axes = np.atleast_2d(np.asarray(ax, dtype=object))
    if axes.shape != (side, side) or not all(
        isinstance(a, axes_type) for a in axes.flat
    ):
        wanted = f"a subplot or {side} × {side} axes" if side > 1 else "one Axes"
        raise ValueError(f"ax must be {wanted} for a {kind} plot; got {ax!r}.")
    if (axes[0, 0].name == "polar") != (kind == "polar"):
        raise ValueError(
            f"ax does not suit a {kind} plot. Create it with projection='polar' for a "
            "polar plot, and for no other kind."
        )
    return axes


@dataclass(frozen=True, eq=False)
class Panels:
    scales: list[Scale]
    densities: Densities
    masses: Floats  # rising, as their thresholds fall
    thresholds: Densities  # for the panels that show regions
    data: Floats | None
    line_kw: Mapping[str, Any]
    contour_kw: Mapping[str, Any]
    scatter_kw: Mapping[str, Any]

    def _bands(self, panel: tuple[int, ...], colors: Any) -> Bands:
        heights = self.thresholds[panel][::-1] * (1 - _ROUNDING)
        return list(zip(heights, colors, strict=False))

    def _line(self, ax: Any, i: int, x: Floats, width: float) -> tuple[Any, Bands]:
        """A column's curve and point masses, or its bars, at the coordinates x."""
        scale, values = self.scales[i], self.densities[i,]
        grid, atoms = scale.on_grid, scale.on_atoms
        (line,) = ax.plot(x[grid], values[grid], **self.line_kw)
        color = line.get_color()
        bands = [(0.0, (color, _CURVE_TINT if len(scale.grid) else _BAR_TINT))]
        if (i,) in self.thresholds:
            # Regions under a curve lie on each other, and bars have one colour each.
            layers = np.arange(1, len(self.masses) + 1)
            tints = 1 - (1 - _DEEPEST_TINT * len(layers) / (len(layers) + 1)) ** (
                layers / len(layers)
            )
            bands = self._bands((i,), [(color, tint) for tint in tints])
        if len(scale.grid):
            layered = [(height, bands[0][1]) for height, _ in bands]
            shapes.under_curve(ax, x[grid], values[grid], layered)
        else:
            faces = shapes.band_colors(values, bands)
            ax.bar(x, values, width, color=faces, edgecolor=color, linewidth=0.8)
        # Leave room for the curves that were there before, too.
        ax.set_ylim(0, 1.1 * ax.dataLim.ymax or None)
        if len(scale.grid) and len(scale.atoms):
            shapes.stems(ax, x[atoms], values[atoms], color, bands)
        return color, bands

    def _curve(self, ax: Any, i: int) -> Bands:
        scale, before = self.scales[i], ax.get_xlim() if ax.lines else ()
        x = coordinates(ax.xaxis, scale, scale.nodes)
        color, bands = self._line(ax, i, x, _width(ax.xaxis, scale))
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
        return bands

    def _map(self, ax: Any, i: int, j: int, alone: bool) -> tuple[Bands, Any]:
        """Contours where both columns have a density, violins where one has, and
        squares where neither has. Any shades that need a colour bar come back too."""
        across, up, values = self.scales[i], self.scales[j], self.densities[i, j]
        widths = _width(ax.xaxis, across), _width(ax.yaxis, up)
        colors, shades = self._colors((i, j)), None
        bands = [(0.0, colors[0])]
        if (i, j) in self.thresholds:
            bands = self._bands((i, j), colors)
        edge = self._colormap(1.0) if "colors" not in self.contour_kw else "0.2"

        grids, atoms = [], []
        for k, (axis, scale) in enumerate([(ax.xaxis, across), (ax.yaxis, up)]):
            nodes, n_grid = coordinates(axis, scale, scale.nodes), len(scale.grid)
            if not n_grid and len(nodes) > _MOST_SHAPES:
                nodes, values = shapes.as_strips(nodes, widths[k], values, k)
                n_grid = len(nodes)
            grids.append(nodes[:n_grid])
            atoms.append(nodes[n_grid:])
        m, n = map(len, grids)
        if (block := values[:m, :n]).size:
            if (i, j) in self.thresholds:
                shapes.filled_regions(ax, grids, block, bands, self.contour_kw)
            else:
                cmap = {} if "colors" in self.contour_kw else {"cmap": "Blues"}
                style = {"levels": _SHADES, **cmap, **self.contour_kw}
                shades = ax.contourf(*grids, block.T, **style)
        if (block := values[m:, :n]).size:
            shapes.violins(ax, True, grids[1], atoms[0], widths[0], block, bands, edge)
        if (block := values[:m, n:].T).size:
            shapes.violins(ax, False, grids[0], atoms[1], widths[1], block, bands, edge)
        if (block := values[m:, n:]).size:
            shapes.squares(ax, atoms, widths, block, bands, edge, alone and not m + n)

        if self.data is not None:
            marked = self._marked(ax.xaxis, i), self._marked(ax.yaxis, j)
            mark(ax, *marked, self.scatter_kw, s=8 if alone else 2)
        ax.set(xlim=_view(ax.xaxis, across), ylim=_view(ax.yaxis, up))
        return bands, shades

    @property
    def _colormap(self) -> Any:
        colormaps = require("matplotlib", extra="plot").colormaps
        return colormaps.get_cmap(self.contour_kw.get("cmap") or "Blues")

    def _colors(self, panel: tuple[int, ...]) -> Any:
        """One for each of a map's regions, evenly spaced and none of them white."""
        count = len(self.masses) if panel in self.thresholds else 1
        if self.contour_kw.get("colors") is not None:
            colors = require("matplotlib.colors", extra="plot")
            given = colors.to_rgba_array(self.contour_kw["colors"])
            return np.resize(given, (count, 4))
        return self._colormap((np.arange(count) + 0.8) / (count + 0.8) * 0.95)

    def _marked(self, axis: Any, i: int) -> Floats:
        assert self.data is not None
        scale = self.scales[i]
        return coordinates(axis, scale, spread(scale, self.data[:, i], i))


def _width(axis: Any, scale: Scale) -> float:
    """The room at an atom, in the axis's units."""
    if scale.column.meaning != "datetime":
        return scale.width
    return np.ptp(coordinates(axis, scale, np.array([0, scale.width])))


def _view(axis: Any, scale: Scale) -> Floats:
    if scale.column.meaning != "label":
        return coordinates(axis, scale, scale.view)
    places, margin = coordinates(axis, scale, scale.atoms), -scale.view[0]
    return np.array([places.min() - margin, places.max() + margin])


class Painter(Panels):
    """Each kind of plot is a method, which takes the axes to draw on."""

    def curve(self, ax: Any) -> None:
        scale = self.scales[0]
        self._legend(ax, (0,), self._curve(ax, 0))
        _label(ax.xaxis, scale, _STEPS)
        ax.set_ylabel(_density(self.scales))

    def polar(self, ax: Any) -> None:
        scale = self.scales[0]
        low, high = scale.period or scale.view
        radians = 2 * np.pi / (high - low)
        color, bands = self._line(ax, 0, scale.nodes * radians, scale.width * radians)
        if self.data is not None:
            x, rim = spread(scale, self.data[:, 0], 0), np.full(len(self.data), 0.97)
            place = ax.get_xaxis_transform()
            mark(ax, x * radians, rim, self.scatter_kw, color=color, transform=place)
        ticks, labels = circle_ticks(scale, _POLAR_STEPS)
        once = (ticks - low) * radians < 2 * np.pi - 1e-9
        ax.set_xticks(ticks[once] * radians % (2 * np.pi), np.array(labels)[once])
        ax.set(theta_zero_location="N", theta_direction=-1, xlabel=scale.name)
        rings = require("matplotlib.ticker", extra="plot").MaxNLocator(4, prune="lower")
        ax.yaxis.set_major_locator(rings)
        ax.tick_params(axis="x", pad=7)
        ax.tick_params(axis="y", labelsize="small", labelcolor="0.35")
        ax.grid(alpha=0.5)
        # The radial labels go where the curve is lowest, between two spokes.
        lowest = np.degrees(scale.nodes[np.argmin(self.densities[0,])] * radians)
        ax.set_rlabel_position(lowest // 45 * 45 + 22.5)
        self._legend(ax, (0,), bands, loc="upper left", bbox_to_anchor=(1, 1.1))

    def contour(self, ax: Any) -> None:
        bands, shades = self._map(ax, 0, 1, alone=True)
        if shades is not None:
            ax.figure.colorbar(shades, ax=ax, label=_density(self.scales))
        self._legend(ax, (0, 1), bands)
        _label(ax.xaxis, self.scales[0], _STEPS)
        _label(ax.yaxis, self.scales[1], _STEPS)

    def corner(self, axes: Any) -> None:
        last = len(self.scales) - 1
        for row, column in product(range(last + 1), repeat=2):
            ax, across = axes[row, column], self.scales[column]
            if column > row:
                ax.set_axis_off()
                continue
            ax.tick_params(labelsize="small")
            if column == row:
                self._curve(ax, row)
                ax.set_yticks([])
                ax.spines[["left", "top", "right"]].set_visible(False)
            else:
                bands, _ = self._map(ax, column, row, alone=False)
                _label(ax.yaxis, self.scales[row], _PANEL_STEPS, named=column == 0)
            _label(ax.xaxis, across, _PANEL_STEPS, named=row == last)
            # These labels are long, or meet their neighbours' at the ends.
            if across.period or across.column.meaning in ("datetime", "timedelta"):
                ax.tick_params(axis="x", labelrotation=90)
        self._legend(axes[0, last], (0, 1), bands, loc="upper right", frameon=False)

    def _legend(self, ax: Any, panel: tuple[int, ...], bands: Bands, **kw: Any) -> None:
        if panel in self.thresholds:
            patch = require("matplotlib.patches", extra="plot").Patch
            patches = [patch(color=color) for _, color in reversed(bands)]
            labels = [f"{100 * mass:.6g}%" for mass in self.masses]
            ax.legend(patches, labels, fontsize="small", **kw)


def _density(scales: list[Scale]) -> str:
    meanings = [scale.column.meaning for scale in scales if len(scale.grid)]
    times = len(meanings) - meanings.count("number")
    kinds = "density", "density, per second", "density, per second²"
    return kinds[times] if meanings else "probability"


def _label(axis: Any, scale: Scale, steps: int, named: bool = True) -> None:
    set_ticks(axis, scale, steps)
    axis.set_label_text(scale.name if named else "")
    axis.set_tick_params(label1On=named)
    axis.get_offset_text().set_visible(named)
