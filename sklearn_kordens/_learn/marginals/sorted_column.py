"""One column's values, sorted and thinned for the fit of its transform."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._model.marginals.spline import TimeChange
from ..._runtime.arrays import Floats

#: Rows are merged to one for each step of this size in their normal score. About 1,000
#: remain, and the tails keep their detail.
_THINNING_STEP = 1 / 160
#: The most weight, in rows, that is trimmed from each end of a column. It is far below
#: 1, so a row of ordinary weight is never lost.
_MAX_TRIMMED_WEIGHT = 0.01


class SortedColumn(NamedTuple):
    """Sorted values, weights that add to 1, their effective number, and the bounds."""

    values: Floats
    weights: Floats
    n_rows: float
    low: float
    high: float
    clock: TimeChange | None = None  # through which the values and bounds have gone

    def quantiles(self, probabilities: Floats | list[float]) -> Floats:
        """Interpolate the empirical CDF, taken at the middle of each of its jumps."""
        middles = np.cumsum(self.weights) - self.weights / 2
        return np.interp(probabilities, middles, self.values)


def summarize(
    values: Floats,
    weights: Floats,
    low: float,
    high: float,
    clock: TimeChange | None = None,
) -> SortedColumn:
    """Sort and thin a column's values, whose weights add to their effective number.
    Datetimes and their bounds first go through their `clock`."""
    if clock is not None:
        values, _ = clock.forward(values)
        ends = np.array([low, high])
        is_bound = np.isfinite(ends)
        ends[is_bound], _ = clock.forward(ends[is_bound])
        low, high = ends
    order = np.argsort(values)
    values = values[order]
    normalized_weights = weights[order] / weights.sum()
    # A row of next to no weight must not set the range.
    trimmed = _MAX_TRIMMED_WEIGHT / max(weights.sum(), 1)
    from_below = np.cumsum(normalized_weights)
    from_above = np.cumsum(normalized_weights[::-1])[::-1]
    kept = (from_below > trimmed) & (from_above > trimmed)
    values = values[kept]
    normalized_weights = normalized_weights[kept] / normalized_weights[kept].sum()
    probabilities = np.clip(
        np.cumsum(normalized_weights) - normalized_weights / 2, 1e-12, 1 - 1e-12
    )
    group = np.floor(ndtri(probabilities) / _THINNING_STEP + 0.3)
    starts = np.flatnonzero(np.diff(group, prepend=-np.inf))
    middles = (starts + np.append(starts[1:], len(values)) - 1) // 2
    n_rows = max(weights.sum(), 1.0)
    merged = np.add.reduceat(normalized_weights, starts)
    return SortedColumn(values[middles], merged, n_rows, low, high, clock=clock)
