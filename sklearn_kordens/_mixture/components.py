"""A mixture's components, laid out for the hot loops."""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Floats, Ints
from .._utils.normal import LOG_ROOT_TWO_PI
from .network import LANES, Network


class Components(NamedTuple):
    """Component k gives numeric column j the normal distribution with the mean
    ``slopes[j, k] @ features[:counts[j]]`` and the scale ``scales[j, k]``, laid on
    ``Axis(*axes[j])``.

    The last four arrays are padded, with components of no weight, to whole lanes.
    """

    counts: Ints
    axes: Floats
    slopes: Floats
    scales: Floats
    negligible: float  # nats below a row's best, at which a component or image is 0
    cutoff: float  # see `em.cutoff`
    log_peaks: Floats  # log π Π 1/(σ√2π), a component's height on unbounded axes
    log_images: Floats  # the most that further images can add to that
    lane_rates: Floats  # −1/2σ²: (n_groups, n_columns, LANES)
    lane_slopes: Floats  # (n_groups, n_columns, n_features, LANES)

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
        period, _, side, _ = network.axes.T[:, :, None]
        laps = np.floor(2 * np.sqrt(2 * negligible) * scales / period)
        log_peaks = np.log(weights) - (np.log(scales) + LOG_ROOT_TWO_PI).sum(axis=0)
        log_images = np.log((1 + np.abs(side)) * (1 + laps)).sum(axis=0)
        return cls(
            network.counts,
            network.axes,
            np.ascontiguousarray(slopes),
            np.ascontiguousarray(scales),
            negligible,
            cutoff,
            _in_lanes(log_peaks, -np.inf).ravel(),
            _in_lanes(log_images, 0).ravel(),
            _in_lanes(-0.5 / scales.T**2, 0),
            _in_lanes(slopes.swapaxes(0, 1), 0),
        )


def _in_lanes(values: Floats, padding: float) -> Floats:
    """The first axis cut into groups, and each group's members along a last axis."""
    n_groups, shape = -(-len(values) // LANES), values.shape[1:]
    padded = np.full((n_groups * LANES, values[0].size), padding, float)
    padded[: len(values)] = values.reshape(len(values), -1)
    grouped = padded.reshape(n_groups, LANES, -1).swapaxes(1, 2)
    return np.ascontiguousarray(grouped).reshape(n_groups, *shape, LANES)
