"""The shapes in a panel. Each function takes matplotlib's coordinates.

`bands` are the regions, from the widest: the height above which each lies, and its
colour.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.extras import require

Bands = list[tuple[float, Any]]

# A point mass of probability 1 would reach this share of the way up its panel.
_FULL_STEM = 0.9
# A violin ends where it has this share of the greatest width: about a line's.
_THINNEST = 0.005


def percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else f"{100 * share:.4g}%"


def band_colors(values: Floats, bands: Bands) -> Floats:
    """The colour of the narrowest region that holds each value; clear if none does."""
    colors = require("matplotlib.colors", extra="plot")
    table = colors.to_rgba_array(["none", *(color for _, color in bands)])
    return table[np.searchsorted([height for height, _ in bands], values, "right")]


def stretches(x: Floats, values: Floats, height: float) -> tuple[Floats, Floats]:
    """A curve with its crossings of a height, and NaN for its values below that."""
    i = np.flatnonzero(np.diff(values >= height))
    share = (height - values[i]) / (values[i + 1] - values[i])
    x = np.insert(x, i + 1, x[i] + share * (x[i + 1] - x[i]))
    values = np.insert(values, i + 1, height)
    return x, np.where(values >= height, values, np.nan)


def under_curve(ax: Any, x: Floats, values: Floats, bands: Bands) -> None:
    for height, color in bands:
        ax.fill_between(*stretches(x, values, height), color=color, linewidth=0)


def stems(ax: Any, x: Floats, shares: Floats, color: Any, bands: Bands) -> None:
    """Point masses beside a density. They have other units, so they are written too."""
    place = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
    tops = _FULL_STEM * shares
    ax.vlines(x, 0, tops, color=color, linewidth=2.5, **place)
    held = shares >= bands[0][0]
    ax.scatter(x, tops, c=[color if h else "w" for h in held], ec=color, **place)
    for at, top, share in zip(x, tops, shares, strict=True):
        ax.annotate(
            percent(share),
            (at, top),
            (0, 6),
            xycoords=place["transform"],
            textcoords="offset points",
            ha="center",
            size="small",
            bbox={"color": "w", "alpha": 0.7, "pad": 0.5},
        )


def violins(
    ax: Any,
    upright: bool,
    grid: Floats,
    centres: Floats,
    width: float,
    values: Floats,
    bands: Bands,
    edge: Any,
) -> None:
    """For each atom, a row of `values` as a shape whose area is its probability."""
    fill = ax.fill_betweenx if upright else ax.fill_between
    factor = width / 2 / (values.max() or 1)
    thinnest = _THINNEST * values.max()
    layers = [(0.0, "w", "none"), *((h, color, "none") for h, color in bands)]
    for centre, row in zip(centres, values, strict=True):
        for height, face, line in [*layers, (0.0, "none", edge)]:
            at, half = stretches(grid, row * factor, max(height, thinnest) * factor)
            fill(at, centre - half, centre + half, fc=face, ec=line, linewidth=0.6)


def as_strips(
    centres: Floats, width: float, values: Floats, axis: int
) -> tuple[Floats, Floats]:
    """Atoms along an axis as a grid, on which each is a flat strip between zeros."""
    order = np.argsort(centres)
    grid = centres[order, None] + width / 2 * np.array([-1, -0.999, 0.999, 1])
    inside = np.expand_dims(np.tile([0, 1, 1, 0], len(centres)), 1 - axis)
    return grid.ravel(), values.take(order.repeat(4), axis) * inside


def squares(
    ax: Any,
    centres: list[Floats],
    widths: tuple[float, float],
    values: Floats,
    bands: Bands,
    edge: Any,
    written: bool,
) -> None:
    """A Hinton diagram: each pair of atoms is a box whose area is its probability."""
    collections = require("matplotlib.collections", extra="plot")
    middles = np.stack(np.meshgrid(*centres, indexing="ij"), -1).reshape(-1, 1, 2)
    shares = values.ravel()
    sides = np.sqrt(shares / (shares.max() or 1))[:, None, None] * widths
    corners = middles + sides * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
    faces = band_colors(shares, bands)
    boxes = collections.PolyCollection(corners, fc=faces, ec=edge, linewidth=0.6)
    ax.add_collection(boxes)
    if written:
        paper = {"color": "w", "alpha": 0.8, "pad": 1}
        for (x, y), share in zip(middles[:, 0], shares, strict=True):
            text = percent(round(share, 3))
            ax.text(x, y, text, ha="center", va="center", size="small", bbox=paper)


def filled_regions(
    ax: Any, grids: list[Floats], values: Floats, bands: Bands, kw: Mapping[str, Any]
) -> None:
    # Of regions with the same height, the narrowest shows.
    shown = {height: color for height, color in bands if height <= values.max()}
    if shown:
        style = {name: v for name, v in kw.items() if name not in ("cmap", "colors")}
        levels = [*shown, np.nextafter(values.max(), np.inf)]
        ax.contourf(*grids, values.T, levels, colors=list(shown.values()), **style)
