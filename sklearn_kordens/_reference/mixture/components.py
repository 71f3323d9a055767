"""A mixture's components, laid out for the hot loops."""

from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Bools, Floats, Ints
from ..._utils.normal import LOG_ROOT_TWO_PI
from .network import Network


class Components(NamedTuple):
    """Component k gives numeric column j the normal distribution with the mean
    ``slopes[j, k] @ features[:counts[j]]`` and the scale ``scales[j, k]``, wrapped,
    reflected or censored as ``Axis(*axes[j])`` says.

    The first four arrays are the `Network`'s. The last four are padded with components
    of no weight to whole groups of `WIDTH`, the number of lanes in a SIMD vector.
    """

    counts: Ints
    axes: Floats
    is_gaussian: Bools
    in_grams: Bools
    slopes: Floats
    scales: Floats
    packed: Floats  # for each component, each column's −1/2σ² and then its slopes
    negligible: float  # nats below a row's best, at which a component or preimage is 0
    cutoff: float  # see `em.cutoff`
    log_peaks: Floats  # log π Π 1/(σ√2π), a component's height on unbounded axes
    log_preimages: Floats  # the most that further preimages can add to that
    lane_rates: Floats  # −1/2σ²: (n_groups, n_columns, WIDTH)
    lane_slopes: Floats  # (n_groups, n_columns, n_features, WIDTH)

    @classmethod
    def of(
        cls,
        network: Network,
        weights: Floats,
        slopes: Floats,
        scales: Floats,
        negligible: float,
        cutoff: float,
    ) -> "Components":
        """Precompute the arrays of the hot loops from a mixture's parameters."""
        size, rates = len(weights), -0.5 / scales**2
        log_peaks, log_preimages = np.zeros((2, size + -size % WIDTH))
        log_peaks[size:] = -np.inf
        log_peaks[:size] = np.log(weights) - np.log(scales).sum(axis=0)
        log_peaks[:size] -= len(scales) * LOG_ROOT_TWO_PI
        if network.has_preimages:
            period, _, side, _ = network.axes.T[:, :, None]
            further = np.floor(2 * np.sqrt(2 * negligible) * scales / period)
            log_preimages[:size] = np.log((1 + np.abs(side)) * (1 + further)).sum(
                axis=0
            )
        # For each component and column: the rate, and then the slopes.
        table = np.zeros((len(log_peaks), len(scales), 1 + network.n_features))
        table[:size, :, 0], table[:size, :, 1:] = rates.T, slopes.swapaxes(0, 1)
        groups = table.reshape(len(table) // WIDTH, WIDTH, *table.shape[1:])
        lanes = groups.transpose(0, 2, 3, 1)
        return cls(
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
