"""A warp for a narrow KDE: one component for each cell that holds rows.

EM would take minutes to find thousands of separate bumps, whose places are known.
"""

import numpy as np

from .._runtime.arrays import Floats
from .._utils.domain import Domain
from .margin_fit import FittedMargins, straight_spline, uniform_spline
from .mixture import Components, feature_counts
from .warp import MixtureWarp
from .warp_fit import independent_on

#: The most components, at which a query of two columns takes about 10 µs.
MOST_CELLS = 2048
# In the kernel's standard deviations: the smallest cell, and the grid to which a cell's
# mean is moved, so that no row is kept. Moving costs 0.01 in total variation.
_SMALLEST_CELL, _GRID = 1.0, 1 / 16
_GROWTH = 1.25
# The weight of the independent law, which gives the density its tails.
_STRAY_SHARE = 1e-4


def cell_warp(
    domain: Domain, X: Floats, weights: Floats, widths: Floats
) -> MixtureWarp:
    """Match each cell's mean and variance, plus noise of deviation `widths`."""
    reach = np.column_stack([X.min(axis=0) - 4 * widths, X.max(axis=0) + 4 * widths])
    columns = zip(domain.low, domain.high, domain.periodic, reach, strict=True)
    fitted = FittedMargins(
        [
            uniform_spline(low, high, True) if periodic else straight_spline(*ends)
            for low, high, periodic, ends in columns
        ]
    )
    latent, log_slopes = fitted.margins.forward(X.T)
    noise = widths[:, None] * np.exp(log_slopes[:, :1])
    scaled, size = latent / noise, _SMALLEST_CELL
    while True:
        corners, cell = np.unique(np.floor(scaled / size), axis=1, return_inverse=True)
        if corners.shape[1] < MOST_CELLS:
            break
        size *= _GROWTH

    cell = cell.ravel()
    sizes = np.bincount(cell, weights)
    means = np.array([np.bincount(cell, weights * y) for y in scaled]) / sizes
    squares = [np.bincount(cell, weights * gap**2) for gap in scaled - means[:, cell]]
    slopes = np.zeros((len(means), len(sizes), feature_counts(domain.periodic)[-1]))
    slopes[:, :, 0] = np.rint(means / _GRID) * _GRID * noise
    shares = sizes / sizes.sum() * (1 - _STRAY_SHARE)
    cells = Components(shares, slopes, np.sqrt(1 + squares / sizes) * noise)
    everything = np.ones(len(means), bool)
    mixture = independent_on(domain, fitted).blended(everything, _STRAY_SHARE, [cells])
    return MixtureWarp(domain, fitted.margins, mixture)
