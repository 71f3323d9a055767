"""The shapes in a panel, in matplotlib's coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._runtime.arrays import Floats, Ints
from .._runtime.extras import require
from ._scale import Scale

Bands = list[tuple[float, Any]]

# A point mass of probability 1 would reach this share of the way up its panel.
_FULL_STEM = 0.9
# A violin ends where it has this share of the greatest width: about a line's.
_THINNEST = 0.005
#: More marks than this would bury the density, and slow the drawing.
MOST_MARKS = 2000
# Marks fade once there are more rows than this, so that they do not hide the density.
_OPAQUE_ROWS = 100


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


def for_kept_rows(kw: Mapping[str, Any], kept: Ints, n_rows: int) -> dict[str, Any]:
    """The arguments, with those that have a value for each row cut to the kept rows."""

    def cut(value: Any) -> Any:
        if hasattr(value, "__array__") and np.shape(value)[:1] == (n_rows,):
            return np.asanyarray(value)[kept]
        if isinstance(value, list | tuple | range) and len(value) == n_rows:
            is_one_color = isinstance(value, tuple) and n_rows <= 4
            return value if is_one_color else [value[i] for i in kept]
        return value

    return {name: cut(v) if len(kept) < n_rows else v for name, v in kw.items()}


def spread(scale: Scale, x: Floats, i: int) -> Floats:
    """The values, with those at atoms jittered so that they do not hide each other."""
    # Multiples of √2, √6, … fill the interval evenly, and differently for each axis.
    jitter = (np.arange(len(x)) * np.sqrt(4 * i + 2) % 1 - 0.5) * scale.width / 2
    at_atom = np.isin(x, scale.atoms) if len(scale.grid) else True
    return x + jitter * at_atom


def mark(ax: Any, x: Floats, y: Floats, kw: Mapping[str, Any], **defaults: Any) -> None:
    """matplotlib leaves out the rows that lack a value."""
    cbook = require("matplotlib.cbook", extra="plot")
    marks = require("matplotlib.collections", extra="plot").PathCollection
    alpha = 0.8 * np.sqrt(_OPAQUE_ROWS / max(len(x), _OPAQUE_ROWS))
    style = {"s": 8, "color": "0.1", "linewidths": 0, "alpha": alpha, **defaults}
    if "c" in kw:
        del style["color"]
    style = cbook.normalize_kwargs(style, marks)
    ax.scatter(x, y, **style | cbook.normalize_kwargs(dict(kw), marks))
