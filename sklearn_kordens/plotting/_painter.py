"""Draw computed densities on matplotlib's axes."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.extras import require
from ._grids import Densities
from ._ticks import period_ticks

# The most steps along a period whose labels fit on a circle, an axis and a panel.
_POLAR_STEPS, _STEPS, _PANEL_STEPS = 8, 7, 4
# Shades on a contour map: enough to look smooth, few enough to read off the bar.
_SHADES = 12
# A corner's contours enclose these shares of the mass, which suits any sharpness.
_MASSES = (0.95, 0.8, 0.5, 0.2)
# Marks fade once there are more rows than this, so that they do not hide the density.
_OPAQUE_ROWS = 100


class Column(NamedTuple):
    name: str
    grid: Floats
    periodic: bool


@dataclass(frozen=True, eq=False)
class Painter:
    """Each kind of plot is a method, which takes the axes to draw on."""

    columns: list[Column]
    densities: Densities
    data: Floats | None
    line_kw: Mapping[str, Any]
    contour_kw: Mapping[str, Any]
    scatter_kw: Mapping[str, Any]

    def curve(self, ax: Any) -> None:
        self._curve(ax, 0)
        _label(ax.xaxis, self.columns[0], _STEPS)
        ax.set_ylabel("density")

    def polar(self, ax: Any) -> None:
        name, grid, _ = self.columns[0]
        radians = 2 * np.pi / (grid[-1] - grid[0])
        line = self._line(ax, grid * radians, self.densities[0,])
        if self.data is not None:
            rim = np.full(len(self.data), 0.97)
            self._marks(
                ax,
                self.data[:, 0] * radians,
                rim,
                color=line.get_color(),
                transform=ax.get_xaxis_transform(),
            )
        ticks, labels = period_ticks(grid[0], grid[-1], _POLAR_STEPS)
        once = (ticks - grid[0]) * radians < 2 * np.pi - 1e-9
        ax.set_xticks(ticks[once] * radians % (2 * np.pi), np.array(labels)[once])
        ax.set(theta_zero_location="N", theta_direction=-1, xlabel=name)
        rings = require("matplotlib.ticker", extra="plot").MaxNLocator(4, prune="lower")
        ax.yaxis.set_major_locator(rings)
        ax.tick_params(axis="x", pad=7)
        ax.tick_params(axis="y", labelsize="small", labelcolor="0.35")
        ax.grid(alpha=0.5)
        # The radial labels go where the curve is lowest, between two spokes.
        lowest = np.degrees(grid[np.argmin(self.densities[0,])] * radians)
        ax.set_rlabel_position(lowest // 45 * 45 + 22.5)

    def contour(self, ax: Any) -> None:
        shades = self._contour(ax, 0, 1, levels=_SHADES)
        ax.figure.colorbar(shades, ax=ax, label="density")
        _label(ax.xaxis, self.columns[0], _STEPS)
        _label(ax.yaxis, self.columns[1], _STEPS)

    def corner(self, axes: Any) -> None:
        last = len(self.columns) - 1
        for row, column in product(range(last + 1), repeat=2):
            ax = axes[row, column]
            if column > row:
                ax.set_axis_off()
                continue
            if column == row:
                self._curve(ax, row)
                ax.set_yticks([])
                ax.spines[["left", "top", "right"]].set_visible(False)
            else:
                levels = _mass_levels(self.densities[column, row])
                self._contour(ax, column, row, levels=levels, by_rank=True)
                _label(ax.yaxis, self.columns[row], _PANEL_STEPS, named=column == 0)
            _label(ax.xaxis, self.columns[column], _PANEL_STEPS, named=row == last)
            ax.tick_params(labelsize="small")
            if self.columns[column].periodic:  # its end labels meet its neighbours'
                ax.tick_params(axis="x", labelrotation=90)

    def _line(self, ax: Any, x: Floats, values: Floats) -> Any:
        (line,) = ax.plot(x, values, **self.line_kw)
        ax.fill_between(x, values, color=line.get_color(), alpha=0.15, linewidth=0)
        # Leave room for the curves that were there before, too.
        ax.set_ylim(0, 1.1 * ax.dataLim.ymax or None)
        return line

    def _curve(self, ax: Any, i: int) -> None:
        grid = self.columns[i].grid
        line = self._line(ax, grid, self.densities[i,])
        ends = [*grid[[0, -1]], *(ax.get_xlim() if len(ax.lines) > 1 else ())]
        if self.data is not None:
            self._marks(
                ax,
                self.data[:, i],
                np.full(len(self.data), 0.02),
                marker="|",
                s=50,
                linewidths=0.8,
                color=line.get_color(),
                transform=ax.get_xaxis_transform(),
            )
        ax.set_xlim(min(ends), max(ends))

    def _contour(
        self, ax: Any, i: int, j: int, levels: Any, by_rank: bool = False
    ) -> Any:
        style = {"levels": levels, **self.contour_kw}
        if "colors" not in style:
            style.setdefault("cmap", "Blues")
        if by_rank and not {"levels", "colors", "norm"} & set(self.contour_kw):
            style["norm"] = _rank_norm(levels)
        x, y = self.columns[i].grid, self.columns[j].grid
        shades = ax.contourf(x, y, self.densities[i, j].T, **style)
        if self.data is not None:
            self._marks(ax, self.data[:, i], self.data[:, j], s=2 if by_rank else 8)
        ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
        return shades

    def _marks(self, ax: Any, x: Floats, y: Floats, **defaults: Any) -> None:
        cbook = require("matplotlib.cbook", extra="plot")
        marks = require("matplotlib.collections", extra="plot").PathCollection
        alpha = 0.8 * min(1.0, np.sqrt(_OPAQUE_ROWS / len(x)))
        style = {"s": 8, "color": "0.1", "linewidths": 0, "alpha": alpha, **defaults}
        if "c" in self.scatter_kw:
            del style["color"]
        style = cbook.normalize_kwargs(style, marks)
        ax.scatter(x, y, **style | cbook.normalize_kwargs(dict(self.scatter_kw), marks))


def _label(axis: Any, column: Column, steps: int, named: bool = True) -> None:
    if column.periodic:
        axis.set_ticks(*period_ticks(column.grid[0], column.grid[-1], steps))
    axis.set_label_text(column.name if named else "")
    axis.set_tick_params(label1On=named)


def _mass_levels(values: Floats) -> Floats:
    """The heights above which `_MASSES` lie, and one just above the peak."""
    falling = np.sort(values, axis=None)[::-1]
    mass = np.cumsum(falling)
    levels = falling[np.searchsorted(mass, np.multiply(_MASSES, mass[-1]))]
    return np.unique([*levels, np.nextafter(falling[0], np.inf)])


def _rank_norm(levels: Floats) -> Any:
    """Colour the bands evenly, however uneven their heights, and none of them white."""
    colors = require("matplotlib.colors", extra="plot")
    ranks = np.linspace(0.1, 1, len(levels))
    return colors.FuncNorm(
        (
            lambda z: np.interp(z, [0, *levels], [0, *ranks]),
            lambda r: np.interp(r, [0, *ranks], [0, *levels]),
        ),
        vmin=0,
        vmax=levels[-1],
    )
