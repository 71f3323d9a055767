"""A mixture on the latent axes, and Rosenblatt's map from it to the unit cube.

The map sends each column through its CDF given the columns before it. Its Jacobian is
the mixture's density, and it is smooth across every seam.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.saving import saved_as
from .axes import Axis
from .law import Law, padded, quantile

#: The most columns that a mixture ties together; its cost grows with their cube.
MOST_TIED = 128
# Bounds on a mixture's size, which keep a query within microseconds.
_MOST_COMPONENTS, _MOST_PARAMETERS = 256, 2**16


def feature_counts(circular: Bools) -> Ints:
    """How many features each tied column is regressed on, the constant included."""
    return np.cumsum([1, *(1 + circular)])[:-1]


def capacity(circular: Bools) -> tuple[int, int]:
    """The most components for these columns, and the most numbers in one."""
    widest = np.sort(circular)[::-1][:MOST_TIED]
    size = int(1 + (feature_counts(widest) + 1).sum())
    return min(_MOST_COMPONENTS, _MOST_PARAMETERS // size), size


class Components(NamedTuple):
    """Given component k, tied column j is normal about ``slopes[j, k] @ features``."""

    weights: Floats  # (n_components,)
    slopes: Floats  # (n_tied, n_components, n_features)
    scales: Floats  # (n_tied, n_components)


class Walk(NamedTuple):
    latent: Floats  # (n_columns, n_rows)
    cube: Floats  # (n_columns, n_rows)
    log_density: Floats  # of the whole row
    log_weight: Floats  # the observed columns' densities, the intervals' probabilities


@saved_as("mixture")
@dataclass(frozen=True, eq=False)
class Mixture:
    """Columns that are not `tied` are independent, and standard normal or `flat`."""

    low: Floats
    high: Floats
    circular: Bools
    flat: Bools
    tied: Bools
    components: Components
    room: int = 0  # components to leave room for when saved, if more than the capacity

    @cached_property
    def axes(self) -> list[Axis]:
        return list(map(Axis.between, self.low, self.high, self.circular))

    @cached_property
    def _columns(self) -> list[tuple[Floats, Floats, Floats]]:
        _, slopes, scales = self.components
        tied = zip(
            slopes, scales, feature_counts(self.circular[self.tied]), strict=True
        )
        columns = []
        for axis, is_flat, is_tied in zip(self.axes, self.flat, self.tied, strict=True):
            alone = np.zeros((1, 1)), np.array([np.inf if is_flat else 1.0]), 1
            slope, scale, count = next(tied) if is_tied else alone
            columns.append((slope[:, :count].copy(), scale.copy(), np.array(axis)))
        return columns

    def blended(self, tied: Bools, share: float, parts: list[Components]) -> "Mixture":
        """This independent law, with the weight `share`, plus components on `tied`."""
        scales = np.where(self.flat[tied], np.inf, 1.0)[:, None]
        own = Components(
            np.array([share]), np.zeros_like(parts[0].slopes[:, :1]), scales
        )
        weights, slopes, scales = (
            np.concatenate(arrays, axis)
            for arrays, axis in zip(
                zip(own, *parts, strict=True), (0, 1, 1), strict=True
            )
        )
        components = Components(weights / weights.sum(), slopes, scales)
        return replace(self, tied=tied, components=components)

    def walk(
        self,
        latent: Floats,
        drawn: Bools | None = None,
        upper: Floats | None = None,
        levels: Floats | None = None,
    ) -> Walk:
        """Pass through the columns in order. All arrays are (n_columns, n_rows).

        A column is observed at `latent`, unless it is `drawn`. Then it is placed at the
        quantile `levels` of its law on the interval from `latent` to `upper`; or, with
        no `upper`, where its cube coordinate is `levels`. So with no column drawn this
        is the map to the cube, and with all it can be the inverse.
        """
        n_rows, latent = latent.shape[1], padded(latent)
        size = latent.shape[1]
        cube, densities, chances = np.empty((3, *latent.shape))
        shares = np.repeat(self.components.weights, size).reshape(-1, size)
        features = np.ones((self.components.slopes.shape[2] + 2, size))
        n_features, certain = 1, features[:1]
        for j, (axis, column) in enumerate(zip(self.axes, self._columns, strict=True)):
            tied = bool(self.tied[j])
            if tied:
                law = Law(features[:n_features], *column, shares)
            else:
                law = Law(certain, *column, certain)
            if drawn is not None and drawn[j]:
                assert levels is not None
                ends = None if upper is None else (latent[j], padded(upper[j]))
                latent[j], chances[j] = quantile(law, axis, ends, padded(levels[j]))
            densities[j], cube[j] = law.at(latent[j], observe=tied)
            if axis.circular:
                cube[j] -= np.floor(cube[j])
            if tied:
                start, n_features = n_features, n_features + axis.n_features
                features[start:n_features] = axis.features(latent[j])

        # Summed in a fixed order, whatever the number of rows.
        log_density = log_weight = np.log(densities).sum(axis=0)
        if drawn is not None:
            with np.errstate(divide="ignore"):
                log_weight = np.log(np.where(drawn[:, None], chances, densities)).sum(0)
        cube = np.minimum(np.maximum(cube[:, :n_rows], 0), 1)
        return Walk(latent[:, :n_rows], cube, log_density[:n_rows], log_weight[:n_rows])

    def to_saved(self) -> dict[str, Any]:
        """The components go in a slot with room for the largest mixture, so that the
        size of a saved model does not depend on the rows."""
        weights, slopes, scales = self.components
        used = slopes.transpose(1, 0, 2)[:, _used(self.circular[self.tied])]
        table = np.column_stack([weights, scales.T, used])
        most, size = capacity(self.circular)
        slot = np.zeros(max(most, self.room) * size)
        slot[: table.size] = table.ravel()
        names = "low", "high", "circular", "flat", "tied", "room"
        fields = {name: getattr(self, name) for name in names}
        return fields | {"n_components": len(weights), "slot": slot}

    @classmethod
    def from_saved(cls, n_components: int, slot: Floats, **fields: Any) -> "Mixture":
        used = _used(fields["circular"][fields["tied"]])
        n_tied, size = len(used), 1 + len(used) + used.sum()
        table = slot[: n_components * size].reshape(n_components, size)
        slopes = np.zeros((n_components, *used.shape))
        slopes[:, used] = table[:, 1 + n_tied :]
        scales = table[:, 1 : 1 + n_tied].T
        components = Components(table[:, 0], slopes.transpose(1, 0, 2), scales)
        return cls(**fields, components=components)


def _used(circular: Bools) -> Bools:
    counts = feature_counts(circular)
    return np.arange(counts.max(initial=1)) < counts[:, None]
