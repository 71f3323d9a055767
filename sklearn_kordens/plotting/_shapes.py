"""The shapes in a panel, in matplotlib's coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._runtime.arrays import Floats, Ints
from .._runtime.extras import require
from ._scale import Scale

#: The (threshold, colour) of each region, from the widest region to the narrowest. A
#: region is where the density is at least its threshold.
Regions = list[tuple[float, Any]]

#: The most rows that are marked. More would bury the density, and slow the drawing.
MAX_MARKS = 2000
#: Marks fade once there are more than this, so that they do not hide the density.
_MAX_UNFADED_MARKS = 100
#: The height of a stem of probability 1, as a fraction of its panel. It leaves a margin
#: for the percentage above.
_FULL_STEM_HEIGHT = 0.9
#: The width that a stem's percentage needs: six small characters.
_LABEL_INCHES = 0.45
#: A violin ends where it is thinner than this fraction of the greatest width. Beyond
#: that it would be no more than its own outline.
_MIN_VIOLIN_WIDTH = 0.005


def percent(probability: float) -> str:
    """Write a probability as a percentage: two digits, or up to four near 100%."""
    digits = 2 if probability < 0.995 else 4
    return f"{100 * probability:.{digits}g}%"


def region_colors(values: Floats, regions: Regions) -> Floats:
    """Return for each value the colour of the narrowest region that holds it.

    The result is RGBA, of shape (len(values), 4), and transparent outside all regions.
    """
    colors = require("matplotlib.colors", extra="plot")
    table = colors.to_rgba_array(["none", *(color for _, color in regions)])
    thresholds = [threshold for threshold, _ in regions]
    return table[np.searchsorted(thresholds, values, "right")]


def curve_above(x: Floats, values: Floats, threshold: float) -> tuple[Floats, Floats]:
    """Return the x and values of a curve, with NaN where it is below a threshold.

    The crossings are inserted by linear interpolation, so a fill ends exactly there.
    """
    i = np.flatnonzero(np.diff(values >= threshold))
    fraction = (threshold - values[i]) / (values[i + 1] - values[i])
    x = np.insert(x, i + 1, x[i] + fraction * (x[i + 1] - x[i]))
    values = np.insert(values, i + 1, threshold)
    return x, np.where(values >= threshold, values, np.nan)


def under_curve(ax: Any, x: Floats, values: Floats, regions: Regions) -> None:
    """Shade each region between a curve and zero."""
    for threshold, color in regions:
        at, heights = curve_above(x, values, threshold)
        ax.fill_between(at, heights, color=color, linewidth=0)


def stems(
    ax: Any, x: Floats, probabilities: Floats, color: Any, regions: Regions
) -> None:
    """Draw point masses as stems, with a hollow head if outside every region.

    The axis measures density, so each probability is also written above its stem,
    unless that of a likelier mass stands too close.
    """
    place = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
    tops = _FULL_STEM_HEIGHT * probabilities
    ax.vlines(x, 0, tops, color=color, linewidth=2.5, **place)
    lowest_threshold, _ = regions[0]
    held = probabilities >= lowest_threshold
    ax.scatter(x, tops, c=[color if h else "w" for h in held], ec=color, **place)
    written = _with_room(ax, x, probabilities)
    for at, top, probability in zip(
        x[written], tops[written], probabilities[written], strict=True
    ):
        ax.annotate(
            percent(probability),
            (at, top),
            (0, 6),
            xycoords=place["transform"],
            textcoords="offset points",
            ha="center",
            size="small",
            bbox={"color": "w", "alpha": 0.7, "pad": 0.5},
        )


def _with_room(ax: Any, x: Floats, probabilities: Floats) -> list[int]:
    """Choose stems whose labels cannot overlap, from the likeliest down."""
    span = np.ptp(np.append(x, ax.dataLim.intervalx))
    inches = x / span * ax.get_window_extent().width / ax.figure.dpi
    chosen: list[int] = []
    for i in np.argsort(-probabilities, kind="stable").tolist():
        if np.all(np.abs(inches[chosen] - inches[i]) > _LABEL_INCHES):
            chosen.append(i)
    return sorted(chosen)


def violins(
    ax: Any,
    grid: Floats,
    centres: Floats,
    width: float,
    values: Floats,
    regions: Regions,
    edge: Any,
    *,
    upright: bool,
) -> None:
    """Draw a violin at each atom, with area proportional to its probability.

    `values` has shape (len(centres), len(grid)). The grid runs along the y axis if
    `upright`, and the widest violin has the given `width`.
    """
    fill = ax.fill_betweenx if upright else ax.fill_between
    factor = width / 2 / (values.max() or 1)
    thinnest = _MIN_VIOLIN_WIDTH * values.max()
    # Each layer has a threshold, a face colour and a line colour.
    backing = (0.0, "w", "none")
    shades = [(threshold, color, "none") for threshold, color in regions]
    outline = (0.0, "none", edge)
    for centre, row in zip(centres, values, strict=True):
        for threshold, face, line in [backing, *shades, outline]:
            least_half = max(threshold, thinnest) * factor
            at, half = curve_above(grid, row * factor, least_half)
            fill(at, centre - half, centre + half, fc=face, ec=line, linewidth=0.6)


def as_strips(
    centres: Floats, width: float, values: Floats, axis: int
) -> tuple[Floats, Floats]:
    """Turn the atoms along one axis of a 2-D array into a grid for a contour map.

    Each atom becomes four nodes, which make a flat strip between zeros. Returns the
    grid, and the values on it.
    """
    order = np.argsort(centres)
    grid = centres[order, None] + width / 2 * np.array([-1, -0.999, 0.999, 1])
    inside = np.expand_dims(np.tile([0, 1, 1, 0], len(centres)), 1 - axis)
    return grid.ravel(), values.take(order.repeat(4), axis) * inside


def squares(
    ax: Any,
    centres: list[Floats],
    widths: tuple[float, float],
    values: Floats,
    regions: Regions,
    edge: Any,
    written: bool,
) -> None:
    """Draw a Hinton diagram: a square for each pair of atoms, of area ∝ probability.

    `centres` and `widths` are for x and then y, and `values` has x along its first
    axis. With `written`, each square also shows its percentage.
    """
    collections = require("matplotlib.collections", extra="plot")
    middles = np.stack(np.meshgrid(*centres, indexing="ij"), -1).reshape(-1, 1, 2)
    probabilities = values.ravel()
    sides = np.sqrt(probabilities / (probabilities.max() or 1))[:, None, None] * widths
    corners = middles + sides * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
    faces = region_colors(probabilities, regions)
    polygons = collections.PolyCollection(corners, fc=faces, ec=edge, linewidth=0.6)
    ax.add_collection(polygons)
    if written:
        backing = {"color": "w", "alpha": 0.8, "pad": 1}
        for (x, y), probability in zip(middles[:, 0], probabilities, strict=True):
            text = percent(round(probability, 3))
            ax.text(x, y, text, ha="center", va="center", size="small", bbox=backing)


def filled_regions(
    ax: Any,
    x: Floats,
    y: Floats,
    values: Floats,
    regions: Regions,
    kw: Mapping[str, Any],
) -> None:
    """Fill the regions of a contour map. `values` has x along its first axis."""
    # Of regions with the same threshold, the narrowest shows.
    shown = {
        threshold: color for threshold, color in regions if threshold <= values.max()
    }
    if shown:
        style = {name: v for name, v in kw.items() if name not in ("cmap", "colors")}
        levels = [*shown, np.nextafter(values.max(), np.inf)]
        ax.contourf(x, y, values.T, levels, colors=list(shown.values()), **style)


def for_kept_rows(kw: Mapping[str, Any], kept: Ints, n_rows: int) -> dict[str, Any]:
    """Cut the `scatter` arguments that have a value for each row to the kept rows."""
    if len(kept) >= n_rows:
        return dict(kw)
    return {name: _cut(value, kept, n_rows) for name, value in kw.items()}


def _cut(value: Any, kept: Ints, n_rows: int) -> Any:
    """Cut one argument to the kept rows, if it has a value for each row."""
    if hasattr(value, "__array__") and np.shape(value)[:1] == (n_rows,):
        return np.asanyarray(value)[kept]
    if isinstance(value, list | tuple | range) and len(value) == n_rows:
        is_one_color = isinstance(value, tuple) and n_rows <= 4
        return value if is_one_color else [value[i] for i in kept]
    return value


def jittered(scale: Scale, x: Floats, i: int) -> Floats:
    """Return column i's values, with those at atoms spread so that marks show."""
    # Multiples of √2, √6, … fill the interval evenly, and differently for each axis.
    jitter = (np.arange(len(x)) * np.sqrt(4 * i + 2) % 1 - 0.5) * scale.width / 2
    at_atom = np.isin(x, scale.atoms) if len(scale.grid) else True
    return x + jitter * at_atom


def mark(ax: Any, x: Floats, y: Floats, kw: Mapping[str, Any], **defaults: Any) -> None:
    """Scatter the rows, in a style where the user's `kw` overrides `defaults`.

    matplotlib leaves out the rows that lack a value.
    """
    cbook = require("matplotlib.cbook", extra="plot")
    marks = require("matplotlib.collections", extra="plot").PathCollection
    alpha = 0.8 * np.sqrt(_MAX_UNFADED_MARKS / max(len(x), _MAX_UNFADED_MARKS))
    style = {"s": 8, "color": "0.1", "linewidths": 0, "alpha": alpha, **defaults}
    if "c" in kw:
        del style["color"]
    style = cbook.normalize_kwargs(style, marks)
    style |= cbook.normalize_kwargs(dict(kw), marks)
    ax.scatter(x, y, **style)
