"""The axes to draw on, as an array: new ones, or the user's."""

from typing import Any

import numpy as np

from .._runtime.extras import require
from ._scale import Scale

# The side of a corner plot's panel in inches: just enough for five labels.
_PANEL_INCHES = 1.5
# A column of many labels gets this much for each: one line of small text.
_LABEL_INCHES = 0.16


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
