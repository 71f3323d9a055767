"""Latent rows, laid out for the hot loops."""

import numpy as np
from scipy.spatial import KDTree

from ..._loops.catalog import CURVES
from ..._runtime.arrays import WIDTH, Bools, Floats, Ints, padded
from .label_terms import LabelTerms
from .layout import straight_features, structure
from .network import Network


class Batch:
    """Complete latent rows, padded with copies of the last to a multiple of `WIDTH`.

    Attributes
    ----------
    labels : LabelTerms
    lower, upper : ndarray of shape (n_numeric, n_padded_rows)
        The ends of each value's cell, which are equal for a continuous value.
    features : ndarray of shape (n_features, n_padded_rows)
    weights : ndarray of shape (n_padded_rows,)
        They are 0 in the padding.
    missing, latent : ndarray of shape (n_columns, n_rows), or None
        A mask of the gaps, and all the values with the gaps filled by draws. Both are
        None if there are no gaps.
    """

    def __init__(
        self,
        network: Network,
        latent: Floats,
        weights: Floats | None = None,
        missing: Bools | None = None,
    ) -> None:
        self._network = network
        self.n_rows = latent.shape[1]
        self.missing = missing if missing is not None and missing.any() else None
        self.weights = np.zeros(padded(self.n_rows))
        self.weights[: self.n_rows] = 1 if weights is None else weights
        self.fill(latent)

    def fill(self, latent: Floats) -> None:
        """Lay out these values in place of the present ones."""
        network = self._network
        values = np.empty((len(latent), len(self.weights)))
        values[:, : self.n_rows] = latent
        values[:, self.n_rows :] = latent[:, -1:]
        self.latent = None if self.missing is None else latent
        self.features = _features(network, values)
        self.labels = LabelTerms.of(network.labels, network.label_parents(values))
        numbers = values[len(network.labels) :]
        if network.is_censored.any():
            cells = [k.cell(y) for k, y in zip(network.kinds, numbers, strict=True)]
            self.lower = np.array([lower for lower, _ in cells])
            self.upper = np.array([upper for _, upper in cells])
        else:
            self.lower = self.upper = numbers

    @property
    def values(self) -> tuple[Floats, Floats, Floats]:
        """The three arrays that the hot loops take first: lower, upper and features."""
        return self.lower, self.upper, self.features


def by_locality(latent: Floats) -> Ints:
    """Return an order of the rows in which neighbours are close, from a k-d tree.

    The hot loop then drops most components for sixteen rows at once.
    """
    if not len(latent):
        return np.arange(latent.shape[1])
    return KDTree(np.nan_to_num(latent.T), leafsize=WIDTH, compact_nodes=False).indices


def _features(network: Network, latent: Floats) -> Floats:
    """`Network.phi`, with the curves evaluated by compiled code where that runs."""
    if not (
        any(network.curves)
        and CURVES.is_chosen(latent.shape[1] * network.n_curve_coefficients)
    ):
        return network.phi(latent)
    values = network.with_readings(latent) if len(network.calendar_parents) else latent
    features = straight_features(network, values)
    CURVES(structure(network), values, features)
    return features[: network.n_features]
