"""Draw the computed density of one column, or of a pair, in one panel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.extras import require
from . import _shapes as shapes
from ._grids import Densities
from ._marks import mark, spread
from ._scale import Scale
from ._shapes import Bands
from ._ticks import coordinates

# Shades on a contour map: enough to look smooth, few enough to read off the bar.
_SHADES = 12
# The strength of colour under a curve and in a bar, and in the narrowest region.
_CURVE_TINT, _BAR_TINT, _DEEPEST_TINT = 0.15, 0.4, 0.85
# With more atoms than this, violins and squares are too thin, and strips replace them.
_MOST_SHAPES = 8
# A value this near a threshold is in its region: the two may differ by rounding.
_ROUNDING = 1e-6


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
