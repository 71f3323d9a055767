"""A network as flat arrays, for the compiled loops that evaluate its curves."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..._runtime.arrays import Bools, Floats, Ints
from .curves import Term
from .kinds import LATENT_LIMIT, Censored, Circle, Kind
from .network import Network

#: A column's cells are found by looking up these latent values. A cell that holds none
#: is so narrow that its values may count as continuous.
_PROBES = np.linspace(-8, 8, 2**13)

Result = TypeVar("Result")


class Structure(NamedTuple):
    """What all components share. Regressors are numbered as in `Network`.

    Ragged lists are joined into one array, in which item i runs from ``starts[i]`` to
    ``starts[i + 1]``, as in a CSR matrix.
    """

    # The numeric columns.
    counts: Ints
    axes: Floats
    ends: Floats  # (n_numeric, 2): of the axis
    slope_starts: Ints  # among the entries of `layout.parameters`; then odds
    cell_starts: Ints
    cells: Floats  # (3, n_cells): the lower end, the upper end and the median
    # The regressors.
    places: Ints  # of its first feature in φ, or after φ; −1 for a label
    radii: Floats  # of a circle, and 0 for other kinds
    is_parent: Bools
    # The terms of the numeric columns' curves.
    term_starts: Ints
    terms: Ints  # (n_terms, 2, 2): each parent, or −1, and the size of its basis
    coef_starts: Ints
    coefs: Floats
    levels: Floats  # see `Extrapolation`
    beyond: Floats  # (n_terms, 2, 4): each parent's low, high, slope and −1/2 length²
    # The labels, and their tables of odds.
    level_starts: Ints
    frequencies: Floats
    table_starts: Ints
    tables: Ints  # (n_tables, 3): the parent, its levels, and the start in `odds`
    odds: Floats  # each table with the parent's levels last


def remembered(function: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """Keep a function's result for as long as its one argument lives."""
    results: WeakKeyDictionary[Any, Result] = WeakKeyDictionary()

    @wraps(function)
    def look_up(key: Any) -> Result:
        if key not in results:
            results[key] = function(key)
        return results[key]

    return look_up


@remembered
def structure(network: Network) -> Structure:
    """Lay out a network."""
    first, n_columns = len(network.labels), len(network.columns)
    places = np.full(len(network.regressors), -1)
    places[first:n_columns] = network.counts
    angles = [isinstance(kind, Kind) for kind in network.regressors[n_columns:]]
    after = network.n_features + 2 * np.cumsum(angles, dtype=np.int64)
    places[n_columns:] = np.where(angles, after, -1)

    cells = [_cells(kind) for kind in network.kinds]
    terms = [term for curve in network.curves for term in curve]
    shapes = [(*t.parents, -1)[:2] + (*t.coef.shape, 1)[:2] for t in terms]
    tables = [table for column in network.labels for table in column.tables]
    parents = [t.parent + (t.parent >= first) * (n_columns - first) for t in tables]
    starts = _starts(t.odds.size for t in tables)[:-1]
    return Structure(
        network.counts,
        network.axes,
        np.array([_ends(kind) for kind in network.kinds]).reshape(-1, 2),
        1 + len(network.kinds) + _starts(network.counts),
        _starts(column_cells.shape[1] for column_cells in cells),
        np.hstack([np.empty((3, 0)), *cells]).copy(),
        places,
        np.array([getattr(k, "radius", 0.0) for k in network.regressors]),
        network.is_parent,
        _starts(map(len, network.curves)),
        np.array(shapes, np.int64).reshape(-1, 2, 2).swapaxes(1, 2).copy(),
        _starts(term.coef.size for term in terms),
        _joined(term.coef for term in terms),
        np.array([t.extrapolation.level if t.extrapolation else 0.0 for t in terms]),
        np.array([_beyond(network, term) for term in terms]).reshape(-1, 2, 4),
        _starts(len(column.frequencies) for column in network.labels),
        _joined(column.frequencies for column in network.labels),
        _starts(len(column.tables) for column in network.labels),
        np.array([parents, [len(t.odds) for t in tables], starts], np.int64).T.copy(),
        _joined(table.odds.T for table in tables),
    )


def straight_features(network: Network, values: Floats) -> Floats:
    """The features of the regressors' `values`, each at its place: (n_places, n_rows).
    The first ones are φ, with 1 for each curve."""
    places = structure(network).places
    features = np.ones((max(places.max(), network.n_features) + 2, values.shape[1]))
    for place, kind, y in zip(places, network.regressors, values, strict=False):
        for i, feature in enumerate(kind.features(y) if isinstance(kind, Kind) else ()):
            features[place + i] = feature
    return features


def _cells(kind: Kind) -> Floats:
    """A column's cells in rising order: (3, n_cells)."""
    if not isinstance(kind, Censored):
        return np.empty((3, 0))
    lower, upper = kind.cell(_PROBES)
    is_new = (lower < upper) & (np.diff(lower, prepend=-np.inf) > 0)
    return np.array([lower[is_new], upper[is_new], *kind.features(_PROBES[is_new])])


def _ends(kind: Kind) -> tuple[float, float]:
    """The ends of a column's axis."""
    return getattr(kind, "low", -LATENT_LIMIT), getattr(kind, "high", LATENT_LIMIT)


def _beyond(network: Network, term: Term) -> Floats:
    """A term's entry of `Structure.beyond`. A parent that wraps has no ends."""
    entry = np.tile([-np.inf, np.inf, 0, 0], (2, 1))
    if extrapolation := term.extrapolation:
        kinds = [network.regressors[j] for j in term.parents]
        unwrapped = np.flatnonzero([not isinstance(kind, Circle) for kind in kinds])
        rates = -0.5 / np.maximum(extrapolation.lengths, 1e-100) ** 2
        entry[unwrapped] = np.transpose(
            [extrapolation.low, extrapolation.high, extrapolation.slopes, rates]
        )
    return entry


def _starts(sizes: Iterable[int]) -> Ints:
    """Where each item starts, and where the last one ends."""
    return np.cumsum([0, *sizes], dtype=np.int64)


def _joined(arrays: Iterable[Floats]) -> Floats:
    """All the values of the arrays, in turn."""
    return np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])
