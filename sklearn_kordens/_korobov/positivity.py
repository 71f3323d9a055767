"""From a linear estimate, which may be negative, to a positive one."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._io.saving import saved_as
from .._runtime.arrays import Floats
from .._utils.quadrature import FEW_COLUMNS
from .design import CubeRows, KernelStatistics

#: The number of rows, and of quadrature nodes, that choose the positive part. It is
#: enough to pick a shift and a knee from coarse grids.
CHOOSING_POINTS = 2**12
#: Candidate shifts, in units of the uniform density and about a factor of 3 apart. A
#: shift clears the estimate's ripples from regions that have no rows.
_SHIFTS = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0)
#: Candidate knees, in the same units. All are below 1, so that with no shift the
#: uniform density is left as it is.
_KNEES = (0.003, 0.01, 0.03, 0.1, 0.25, 0.5)
#: A candidate replaces the present choice only if it leads by this many standard
#: errors, which chance seldom gives.
_MIN_LEAD_IN_ERRORS = 2.0


@saved_as("positive part")
@dataclass(frozen=True)
class PositivePart:
    """A smooth map from the linear estimate v to positive values.

    With s = v − shift and the knee e, it gives s where s ≥ e, and e² / (2e − s) below.
    The two pieces meet with equal slopes. With no shift, an estimate that stays above
    the knee is left exactly as it is.
    """

    shift: float = 0.0
    knee: float = 0.1

    def __call__(self, raw: Floats) -> Floats:
        s = raw - self.shift
        below = self.knee**2 / (2 * self.knee - np.minimum(s, self.knee))
        return np.where(s < self.knee, np.maximum(s, below), s)

    def excess(self, raw: Floats) -> Floats:
        """What is added to v − shift. It is zero on the peaks, so easy to integrate."""
        return np.maximum(self(raw) - (raw - self.shift), 0)

    def mass(self, on_nodes: Floats, node_weights: Floats, raw_mass: float) -> float:
        """The integral of the positive part, raw_mass − shift + ∫ excess, under a
        probability measure given by nodes and weights."""
        return float(raw_mass - self.shift + node_weights @ self.excess(on_nodes))


def mass_tolerance(n_columns: int) -> float:
    """The relative standard error allowed in the mass. It is at most a sixth of the
    accuracy promised: 0.1% up to `FEW_COLUMNS` columns, and 2% above."""
    return 1.5e-4 if n_columns <= FEW_COLUMNS else 2e-3


def out_of_fold(
    rows: CubeRows,
    statistics: KernelStatistics,
    evaluate: Callable[[int, Floats], Floats],
) -> tuple[Floats, Floats]:
    """Call `evaluate(fold, its rows)` on at most `CHOOSING_POINTS` rows in all.

    Returns the values and the rows' weights, fold after fold. Both are empty if fewer
    than two folds have weight.
    """
    if np.count_nonzero(statistics.weights) < 2:
        return np.empty(0), np.empty(0)
    stride = math.ceil(len(rows) / CHOOSING_POINTS)
    folds = rows[::stride].by_fold
    values = [evaluate(fold, X) for fold, (X, _) in enumerate(folds)]
    return np.concatenate(values), np.concatenate([weights for _, weights in folds])


def choose_positive_part(
    held_out: Floats,
    weights: Floats,
    on_nodes: Floats,
    node_weights: Floats,
    raw_mass: float,
    present: PositivePart,
) -> PositivePart:
    """The part that gives held-out rows the highest likelihood, if clearly so.

    `held_out` is the raw estimate at rows that it has not seen. `on_nodes` is the raw
    estimate at quadrature nodes, and `raw_mass` its exact integral.
    """
    if len(held_out) < 2:
        return present
    if min(held_out.min(), on_nodes.min()) > max(_KNEES):
        return PositivePart()
    normalized_weights = weights / weights.sum()

    def log_density(part: PositivePart) -> Floats:
        return np.log(part(held_out) / part.mass(on_nodes, node_weights, raw_mass))

    def is_measurable(part: PositivePart) -> bool:
        if not part.shift:
            return True
        # If a shift removes most of the mass, the quadrature is too coarse for the
        # remainder.
        return part.mass(on_nodes, node_weights, raw_mass) > raw_mass / 2

    # Standard errors are kept above Σ w², which is 1/n for equal weights.
    min_error = normalized_weights @ normalized_weights
    best = present
    best_gain = 0.0
    base = log_density(present if is_measurable(present) else PositivePart())
    candidates = (PositivePart(shift, knee) for shift in _SHIFTS for knee in _KNEES)
    for part in filter(is_measurable, candidates):
        gains = log_density(part) - base
        gain = normalized_weights @ gains
        variance = normalized_weights**2 @ (gains - gain) ** 2
        standard_error = np.sqrt(variance + min_error**2)
        if gain > max(best_gain, _MIN_LEAD_IN_ERRORS * standard_error):
            best = part
            best_gain = gain
    return best if is_measurable(best) else PositivePart()
