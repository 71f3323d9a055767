"""A mixture and its evidence as flat arrays, for the compiled loops of conditioning."""

from typing import NamedTuple

import numpy as np

from ...._runtime.arrays import WIDTH, Floats
from ..flat_network import remembered, straight_features
from ..kinds import Kind
from ..mixture import Mixture
from ..network import Network


class Known(NamedTuple):
    """Rows without intervals. A free value is NaN, and its features mean nothing."""

    lower: Floats  # (n_rows, n_regressors): the ends of each value's cell
    upper: Floats
    features: Floats  # (n_rows, n_places): with no curves yet


@remembered
def parameters(mixture: Mixture) -> Floats:
    """Each component's log weight, scales, slopes and odds, one in each lane:
    (n_groups, n_entries, WIDTH). Copies of the last component fill the lanes."""
    slopes = zip(mixture.slopes, mixture.network.counts, strict=True)
    parts = np.log(mixture.weights), mixture.scales.T, *(s[:, :n] for s, n in slopes)
    table, size = np.column_stack([*parts, *mixture.odds]), len(mixture)
    lanes = np.minimum(np.arange(size + -size % WIDTH), size - 1).reshape(-1, WIDTH)
    return table[lanes].swapaxes(1, 2).copy()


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
