"""What the search for a kernel needs to know of a warp's columns."""

import numpy as np

from ..._model.warp import Warp
from ..._runtime.arrays import Bools, Floats
from ..mixture.missing import completed
from .search import Axes

#: Rows at which the resolution is measured. It only has to be right to a factor of two.
_PROBED_ROWS = 256


def cube_axes(warp: Warp, X: Floats, blur: Floats, active: Bools) -> Axes:
    """Describe the cube, for rows X whose columns were spread by noise of width `blur`.

    That is a rounding step or a bandwidth. Any finer pattern belongs to the noise,
    which is spread evenly and not at random, so the search must know its width on the
    cube.
    """
    periodic = warp.domain.periodic
    widths = np.zeros(len(active))
    if blur.any():
        X = completed(warp, X[:_PROBED_ROWS])
        low, high = (
            warp.to_cube(warp.domain.clip(warp.domain.wrap(X + shift)), active)[0]
            for shift in (-blur / 2, blur / 2)
        )
        distances = np.where(periodic, (high - low) % 1, np.abs(high - low))
        widths = np.median(distances, axis=0) * (blur > 0)
    return Axes(~periodic, active, warp.dependent, widths)
