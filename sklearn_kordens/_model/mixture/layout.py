"""A mixture's network, components and evidence as the plain arrays of the hot loops."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np

from ..._loops.mixture.components import Components
from ..._loops.network.conditioning import Known
from ..._loops.network.structure import Structure
from ..._runtime.arrays import WIDTH, Floats, Ints
from ..._utils.normal import LOG_ROOT_TWO_PI
from .curves import Term
from .kinds import LATENT_LIMIT, Censored, Circle, Kind
from .network import Network

#: A column's cells are found by looking up these latent values. A cell that holds none
#: is so narrow that its values may count as continuous.
_PROBES = np.linspace(-8, 8, 2**13)

_structures: WeakKeyDictionary[Network, Structure] = WeakKeyDictionary()


def structure(network: Network) -> Structure:
    """The network as flat arrays, which are made once and kept while it lives."""
    if network not in _structures:
        _structures[network] = _lay_out_network(network)
    return _structures[network]


def _lay_out_network(network: Network) -> Structure:
    """Join the network's ragged lists into the arrays of a `Structure`."""
    first = len(network.labels)
    n_columns = len(network.columns)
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


def lay_out_components(
    network: Network,
    weights: Floats,
    slopes: Floats,
    scales: Floats,
    negligible: float,
    cutoff: float,
) -> Components:
    """Precompute the arrays of the hot loops from a mixture's parameters."""
    size = len(weights)
    rates = -0.5 / scales**2
    log_peaks, log_preimages = np.zeros((2, size + -size % WIDTH))
    log_peaks[size:] = -np.inf
    log_peaks[:size] = np.log(weights) - np.log(scales).sum(axis=0)
    log_peaks[:size] -= len(scales) * LOG_ROOT_TWO_PI
    if network.has_preimages:
        period, _, side, _ = network.axes.T[:, :, None]
        further = np.floor(2 * np.sqrt(2 * negligible) * scales / period)
        log_preimages[:size] = np.log((1 + np.abs(side)) * (1 + further)).sum(axis=0)
    # For each component and column: the rate, and then the slopes.
    table = np.zeros((len(log_peaks), len(scales), 1 + network.n_features))
    table[:size, :, 0], table[:size, :, 1:] = rates.T, slopes.swapaxes(0, 1)
    groups = table.reshape(len(table) // WIDTH, WIDTH, *table.shape[1:])
    lanes = groups.transpose(0, 2, 3, 1)
    return Components(
        network.counts,
        network.axes,
        network.is_gaussian,
        network.in_grams,
        np.ascontiguousarray(slopes),
        np.ascontiguousarray(scales),
        table[:size].reshape(size, -1).take(network.packed_places, axis=1),
        negligible,
        cutoff,
        log_peaks,
        log_preimages,
        lanes[:, :, 0].copy(),
        lanes[:, :, 1:].copy(),
    )


def known_values(network: Network, latent: Floats) -> Known:
    """Lay out latent rows (n_columns, n_rows), in which NaN marks a free value."""
    values = np.where(np.isnan(latent), 0, latent)
    if len(network.calendar_parents):
        values = network.with_readings(values)
    lower, upper = np.zeros((2, latent.shape[1], len(network.regressors)))
    for j, (kind, y) in enumerate(zip(network.regressors, values, strict=False)):
        lower[:, j], upper[:, j] = kind.cell(y) if isinstance(kind, Kind) else (y, y)
    lower[:, : len(latent)][np.isnan(latent.T)] = np.nan
    return Known(lower, upper, straight_features(network, values).T.copy())
