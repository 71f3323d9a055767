"""The height above which a density holds some probability (Hyndman 1996).

Each function takes the values at the nodes, and gives a height for each mass.
"""

import numpy as np
from scipy.ndimage import map_coordinates

from .._runtime.arrays import Floats
from ._scale import Scale

#: A corner plot's regions by default, which suit any sharpness.
CORNER_MASSES = (0.2, 0.5, 0.8, 0.95)


def heights_from_draws(values: Floats, places: Floats, masses: Floats) -> Floats:
    """The 1 − mass quantile of the picture's own height at the draws.

    So a region holds its mass however the picture was smoothed. A draw that is out of
    view has height 0, and is in no region.
    """
    heights = map_coordinates(values, places.T, order=1, mode="nearest")
    heights[(places < 0).any(axis=1)] = 0
    return np.quantile(heights, 1 - masses, method="lower")


def heights_from_grid(
    values: Floats, scales: list[Scale], masses: Floats, in_view: bool = False
) -> Floats:
    """By the trapezoidal rule, for masses out of 1, or out of what is `in_view`."""
    sizes = np.prod(np.meshgrid(*[s.cell_sizes for s in scales], indexing="ij"), axis=0)
    falling = np.argsort(values, axis=None)[::-1]
    held = np.cumsum((values * sizes).flat[falling])
    if not in_view and held[-1] < masses.max():
        raise ValueError(
            f"mass asks for {masses.max():g}, but the plot holds only {held[-1]:.3g} "
            "of the probability. Ask for less, pass an X that spans more, or raise "
            "grid_resolution."
        )
    wanted = masses * held[-1] if in_view else masses
    return values.flat[falling[held.searchsorted(wanted)]]
