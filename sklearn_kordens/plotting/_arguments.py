"""Checks on what is to be shown."""

from math import comb, isqrt
from typing import Any

import numpy as np

from .._data.columns import column_positions
from .._runtime.arrays import Floats, Ints
from .._utils.validation import check_count
from ._ranges import MOST_BARS
from ._subject import Subject

# Nodes on an axis, for one column and for more: smooth at the size of a figure.
_CURVE_NODES, _MAP_NODES = 401, 121
# Beyond this, a corner plot's panels are too small to read and take long to draw.
_MOST_COLUMNS = 20
# The most nodes in all the panels together, whose values take 512 MB.
_MOST_NODES = 2**26


def check_features(subject: Subject, features: Any) -> Ints:
    features = subject.free if features is None else features
    shown = column_positions("features", features, len(subject.given), subject.names)
    if not len(subject.free):
        raise ValueError("given fixes every column. Leave out the ones to show.")
    if not 1 <= len(shown) <= _MOST_COLUMNS:
        raise ValueError(
            f"A plot shows 1 to {_MOST_COLUMNS} columns, not {len(shown)}. "
            "Choose them with features."
        )
    for j in shown:
        if j in subject.fixed:
            raise ValueError(
                f"Column {subject.name(j)!r} is in both features and given. Drop it "
                "from one of them."
            )
        _check_labels(subject, j)
    return shown


def check_resolution(resolution: int | None, n_shown: int) -> int:
    if resolution is None:
        return _CURVE_NODES if n_shown == 1 else _MAP_NODES
    count, n_maps = check_count(resolution, "grid_resolution", 2), comb(n_shown, 2)
    most = isqrt(_MOST_NODES // n_maps) if n_maps else _MOST_NODES
    if count > most:
        raise ValueError(f"grid_resolution is at most {most} here; got {count}.")
    return count


def check_masses(mass: object) -> Floats:
    """The distinct masses, rising."""
    found = np.asarray(mass)
    if (
        found.dtype.kind != "f"
        or found.ndim > 1
        or not (found.size and ((found > 0) & (found < 1)).all())
    ):
        raise ValueError(
            "mass must be a probability above 0 and below 1, or a list of them, such "
            f"as [0.68, 0.95]; got {mass!r}."
        )
    return np.unique(found).astype(np.float64)


def _check_labels(subject: Subject, j: int) -> None:
    if subject.schema.n_levels[j] > MOST_BARS:
        raise ValueError(
            f"Column {subject.name(j)!r} has {subject.schema.n_levels[j]} labels, and "
            f"a plot shows at most {MOST_BARS}. Leave it out of features, pick one "
            "label with given, or pool the rare labels before fitting."
        )
