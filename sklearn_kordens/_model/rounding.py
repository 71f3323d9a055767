"""Find the columns that were rounded, and by what step."""

import numpy as np

from .._runtime.arrays import Floats
from .._utils.domain import Domain
from .._warp.margin_fit import constant_width

# A column has ties if its distinct values are at most this share of the rows.
_DISTINCT_SHARE = 0.9
# A step below this share of the interquartile range is finer than any fit resolves.
_FINEST_STEP = 1e-3
# Values lie on a grid if this share of their gaps is within this much of the step.
# Of the gaps between continuous values, 5% are.
_GRID_SHARE, _GRID_SLACK = 0.3, 0.12
# Rows are crowded if the grid has at most this many cells for each of them.
_CELLS_A_ROW = 4


def find_rounding(distinct: Floats, n_rows: int, domain: Domain) -> tuple[Floats, bool]:
    """Each column's step, 0 if none; and whether equal rows are to be expected.

    `distinct` holds the distinct ones among `n_rows` rows. Equal rows on a crowded grid
    are separate observations. Elsewhere they are copies, which show no rounding.
    """
    steps, log_cells = np.zeros(distinct.shape[1]), 0.0
    for j, column in enumerate(distinct.T):
        values = np.unique(column)
        log_cells += np.log(len(values))
        if len(values) == 1:
            steps[j] = constant_width(values[0], domain.high[j] - domain.low[j])
        elif len(values) <= _DISTINCT_SHARE * n_rows:
            gaps = np.diff(values)
            step = np.quantile(gaps, 0.25, method="lower")
            on_grid = np.mean(np.abs(gaps - step) <= _GRID_SLACK * step) >= _GRID_SHARE
            coarse = step > _FINEST_STEP * np.ptp(np.quantile(column, [0.25, 0.75]))
            if coarse and (on_grid or len(values) <= _DISTINCT_SHARE * len(column)):
                steps[j] = step
    return steps, bool(steps.all() and log_cells <= np.log(_CELLS_A_ROW * n_rows))
