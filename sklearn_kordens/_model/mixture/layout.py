"""A mixture's network, components and evidence as the plain arrays of the hot loops."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np

from ..._loops.mixture.components import Components
from ..._loops.network.conditioning import Known
from ..._loops.network.structure import Structure
from ..._runtime.arrays import WIDTH, Floats, Ints, padded
from ..._utils.normal import LOG_ROOT_TWO_PI
from .curves import Term
from .kinds import LATENT_LIMIT, Categorical, Censored, Circle, Kind, OddsTable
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
    cells = [_cells(kind) for kind in network.kinds]
    terms = [term for curve in network.curves for term in curve]
    tables = [table for column in network.labels for table in column.tables]
    return Structure(
        # The numeric columns.
        counts=network.counts,
        axes=network.axes,
        ends=np.array([_ends(kind) for kind in network.kinds]).reshape(-1, 2),
        # In `Mixture.in_lanes`, the log weight and the scales come before the slopes.
        slope_starts=1 + len(network.kinds) + _starts(network.counts),
        cell_starts=_starts(column_cells.shape[1] for column_cells in cells),
        cells=np.hstack([np.empty((3, 0)), *cells]).copy(),
        # The regressors.
        places=_places(network),
        radii=np.array([_radius(kind) for kind in network.regressors]),
        is_parent=network.is_parent,
        # The terms of the curves.
        term_starts=_starts(len(curve) for curve in network.curves),
        terms=np.array([_bases(term) for term in terms], np.int64).reshape(-1, 2, 2),
        coef_starts=_starts(term.coef.size for term in terms),
        coefs=_joined(term.coef for term in terms),
        levels=np.array([_level(term) for term in terms]),
        beyond=np.array([_beyond(network, term) for term in terms]).reshape(-1, 2, 4),
        # The labels.
        level_starts=_starts(len(column.frequencies) for column in network.labels),
        frequencies=_joined(column.frequencies for column in network.labels),
        table_starts=_starts(len(column.tables) for column in network.labels),
        tables=_table_entries(network, tables),
        odds=_joined(table.odds.T for table in tables),
    )


def straight_features(network: Network, values: Floats) -> Floats:
    """The features of the regressors' `values`, each at its place: (n_places, n_rows).
    The first ones are φ, with 1 for each curve."""
    places = structure(network).places
    n_places = max(places.max(), network.n_features) + 2
    features = np.ones((n_places, values.shape[1]))
    for place, kind, y in zip(places, network.regressors, values, strict=False):
        if isinstance(kind, Kind):
            for i, feature in enumerate(kind.features(y)):
                features[place + i] = feature
    return features


def _places(network: Network) -> Ints:
    """The place of each regressor's first feature, and −1 for a label.

    A column's features follow those that it is regressed on. The calendars' angles have
    two each, which come after φ and after the last column's own.
    """
    n_labels = len(network.labels)
    n_columns = len(network.columns)
    places = np.full(len(network.regressors), -1)
    places[n_labels:n_columns] = network.counts
    is_angle = [isinstance(kind, Kind) for kind in network.regressors[n_columns:]]
    after_phi = network.n_features + 2 * np.cumsum(is_angle, dtype=np.int64)
    places[n_columns:] = np.where(is_angle, after_phi, -1)
    return places


def _cells(kind: Kind) -> Floats:
    """A column's cells in rising order: (3, n_cells)."""
    if not isinstance(kind, Censored):
        return np.empty((3, 0))
    lower, upper = kind.cell(_PROBES)
    is_new = (lower < upper) & (np.diff(lower, prepend=-np.inf) > 0)
    (medians,) = kind.features(_PROBES[is_new])
    return np.array([lower[is_new], upper[is_new], medians])


def _ends(kind: Kind) -> tuple[float, float]:
    """The ends of a column's axis."""
    return getattr(kind, "low", -LATENT_LIMIT), getattr(kind, "high", LATENT_LIMIT)


def _radius(kind: Kind | Categorical) -> float:
    """The radius of a circle, and 0 for any other kind."""
    return kind.radius if isinstance(kind, Circle) else 0.0


def _bases(term: Term) -> list[tuple[int, int]]:
    """Each of a term's two parents, with the size of its basis. A term of one parent
    gets −1 for the second, with a basis of size 1."""
    bases = list(zip(term.parents, term.coef.shape, strict=True))
    if len(bases) == 1:
        bases.append((-1, 1))
    return bases


def _level(term: Term) -> float:
    """The level of the plane into which a term fades, or 0 if it does not."""
    return term.extrapolation.level if term.extrapolation else 0.0


def _beyond(network: Network, term: Term) -> Floats:
    """A term's entry of `Structure.beyond`. A parent that wraps has no ends."""
    entry = np.tile([-np.inf, np.inf, 0, 0], (2, 1))
    extrapolation = term.extrapolation
    if extrapolation is not None:
        kinds = [network.regressors[j] for j in term.parents]
        unwrapped = np.flatnonzero([not isinstance(kind, Circle) for kind in kinds])
        rates = -0.5 / np.maximum(extrapolation.lengths, 1e-100) ** 2
        entry[unwrapped] = np.transpose(
            [extrapolation.low, extrapolation.high, extrapolation.slopes, rates]
        )
    return entry


def _table_entries(network: Network, tables: list[OddsTable]) -> Ints:
    """Each table's parent, that parent's number of levels, and where its odds start."""
    entries = np.empty((len(tables), 3), np.int64)
    start = 0
    for i, table in enumerate(tables):
        parent = table.parent
        # A table numbers the calendar's labels right after the network's own. Among the
        # regressors, the numeric columns lie between them.
        if parent >= len(network.labels):
            parent += len(network.kinds)
        entries[i] = parent, len(table.odds), start
        start += table.odds.size
    return entries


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
    n_padded = padded(size)
    log_peaks = np.full(n_padded, -np.inf)
    log_peaks[:size] = np.log(weights) - np.log(scales).sum(axis=0)
    log_peaks[:size] -= len(scales) * LOG_ROOT_TWO_PI

    log_preimages = np.zeros(n_padded)
    if network.has_preimages:
        periods = network.periods[:, None]
        further = np.floor(2 * np.sqrt(2 * negligible) * scales / periods)
        per_period = 1 + np.abs(network.sides[:, None])  # a bound adds a reflection
        log_preimages[:size] = np.log(per_period * (1 + further)).sum(axis=0)

    # For each component and column: the rate −1/2σ², and then the slopes.
    table = np.zeros((n_padded, len(scales), 1 + network.n_features))
    table[:size, :, 0] = (-0.5 / scales**2).T
    table[:size, :, 1:] = slopes.swapaxes(0, 1)
    groups = table.reshape(n_padded // WIDTH, WIDTH, *table.shape[1:])
    lanes = groups.transpose(0, 2, 3, 1)
    return Components(
        counts=network.counts,
        axes=network.axes,
        is_gaussian=network.is_gaussian,
        in_grams=network.in_grams,
        slopes=np.ascontiguousarray(slopes),
        scales=np.ascontiguousarray(scales),
        packed=table[:size].reshape(size, -1).take(network.packed_places, axis=1),
        negligible=negligible,
        cutoff=cutoff,
        log_peaks=log_peaks,
        log_preimages=log_preimages,
        lane_rates=lanes[:, :, 0].copy(),
        lane_slopes=lanes[:, :, 1:].copy(),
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
