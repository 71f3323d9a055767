"""The kinds of plot: their panels, labels and legends."""

from itertools import product
from typing import Any

import numpy as np

from .._runtime.extras import require
from ._marks import mark, spread
from ._panels import Panels
from ._scale import Scale
from ._shapes import Bands
from ._ticks import circle_ticks, set_ticks

# The most steps along a period whose labels fit on a circle, an axis and a panel.
_POLAR_STEPS, _STEPS, _PANEL_STEPS = 8, 7, 4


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
