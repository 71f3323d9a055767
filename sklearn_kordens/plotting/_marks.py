"""The marks that show the user's rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._runtime.arrays import Floats, Ints
from .._runtime.extras import require
from ._scale import Scale

#: More marks than this would bury the density, and slow the drawing.
MOST_MARKS = 2000
# Marks fade once there are more rows than this, so that they do not hide the density.
_OPAQUE_ROWS = 100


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
