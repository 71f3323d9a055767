"""A mixture's components, laid out for the hot loops."""

from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Bools, Floats, Ints
from ..._utils.normal import LOG_ROOT_TWO_PI
from .network import Network


class Components(NamedTuple):
    """Component k gives numeric column j the normal distribution with the mean
    ``slopes[j, k] @ features[:counts[j]]`` and the scale ``scales[j, k]``, laid on
    ``Axis(*axes[j])``.

    The first four arrays are the `Network`'s. The last four are padded, with components
    of no weight, to whole lanes.
    """

    counts: Ints
    axes: Floats
    plain: Bools
    in_grams: Bools
    slopes: Floats
    scales: Floats
    packed: Floats  # for each component, each column's −1/2σ² and then its slopes
    negligible: float  # nats below a row's best, at which a component or image is 0
    cutoff: float  # see `em.cutoff`
    log_peaks: Floats  # log π Π 1/(σ√2π), a component's height on unbounded axes
    log_images: Floats  # the most that further images can add to that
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
        period, _, side, _ = network.axes.T[:, :, None]
        laps = np.floor(2 * np.sqrt(2 * negligible) * scales / period)
        log_peaks = np.log(weights) - (np.log(scales) + LOG_ROOT_TWO_PI).sum(axis=0)
        log_images = np.log((1 + np.abs(side)) * (1 + laps)).sum(axis=0)
        rates = -0.5 / scales**2
        packed = [np.empty((len(weights), 0))]
        for j, count in enumerate(network.counts):
            packed += rates[j, :, None], slopes[j, :, :count]
        return cls(
            network.counts,
            network.axes,
            network.plain,
            network.in_grams,
            np.ascontiguousarray(slopes),
            np.ascontiguousarray(scales),
            np.ascontiguousarray(np.hstack(packed)),
            negligible,
            cutoff,
            _in_lanes(log_peaks, -np.inf).ravel(),
            _in_lanes(log_images, 0).ravel(),
            _in_lanes(rates.T, 0),
            _in_lanes(slopes.swapaxes(0, 1), 0),
        )


def _in_lanes(values: Floats, padding: float) -> Floats:
    """Reshape (n, ...) to (n_groups, ..., WIDTH), filling up with `padding`.

    Each group holds WIDTH consecutive entries, one for each SIMD lane.
    """
    n_groups, shape = -(-len(values) // WIDTH), values.shape[1:]
    padded = np.full((n_groups * WIDTH, values[0].size), padding, float)
    padded[: len(values)] = values.reshape(len(values), -1)
    grouped = padded.reshape(n_groups, WIDTH, -1).swapaxes(1, 2)
    return np.ascontiguousarray(grouped).reshape(n_groups, *shape, WIDTH)
