"""The shortest set of intervals that holds some probability (Hyndman 1996)."""

from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from .._runtime.arrays import Floats
from .._utils.validation import check_real
from ._view import View

#: The draws that place the first nodes.
_N_DRAWS = 2**13
#: The first nodes are this many quantiles of the draws, and as many even steps.
_N_NODES = 2**8
#: Further nodes lie up to this many ranges past the draws, so that the tails count too.
_TAIL_DISTANCES = np.geomspace(1e-3, 1e3, 40)
#: A step between nodes is halved while its length times the density's change over it is
#: above this. That bounds the error of its mass, also across a jump.
_MAX_STEP_ERROR = 2e-5
#: The most halvings, which follow a jump to a billionth of the first step.
_MAX_HALVINGS = 30
#: Tails with this share of the mass are then cut off, since a pipeline's steps may
#: overflow so far out.
_NO_MASS = 1e-9
#: The density is tilted by this fraction towards the median. On a flat stretch, where
#: any interval would do, that picks the central one.
_TILT = 1e-9


def highest_density_intervals(density: Any, mass: float, feature: Any = None) -> Floats:
    """Find the shortest set of intervals that holds some probability of one column.

    The density is higher everywhere inside them than anywhere outside. So a density
    with several modes may get several intervals.

    Parameters
    ----------
    density : fitted estimator
        It needs `score_samples` and `sample`, and for one column of several also
        `marginal_pdf`. It may be a search, or a pipeline whose steps have
        `inverse_transform`.
    mass : float
        The probability, above 0 and below 1.
    feature : int or str, default=None
        The column, by position or name. It may be left out if there is only one. It
        must hold continuous numbers.

    Returns
    -------
    ndarray of shape (n_intervals, 2)
        Each interval's low and high end, from the left. One that crosses the end of a
        period comes last, and has its low end above its high one, as in
        `integrate_box`. The probability that they hold is right to about 0.001.

    Examples
    --------
    >>> from sklearn_kordens import KernelDensity
    >>> from sklearn_kordens.inference import highest_density_intervals
    >>> density = KernelDensity(bandwidth=1).fit([[0.0], [10.0]])
    >>> highest_density_intervals(density, 0.95).round(2)
    array([[-1.96,  1.96],
           [ 8.04, 11.96]])
    """
    if not 0 < check_real(mass, "mass") < 1:
        raise ValueError(f"mass must be above 0 and below 1; got {mass}.")
    view = View.of(density, feature, _N_DRAWS, seed=0)
    if len(view.features) != 1:
        raise ValueError(
            f"feature must name one column, since an interval has one; got {feature!r}."
        )
    z, densities = _nodes(view)

    # The heights are those of the user's density, and the masses are the same in z.
    distances = np.abs(z - np.median(view.draws))
    tilts = 1 - _TILT * distances / (distances + view.scales)
    heights = densities * np.exp(-view.log_stretch(z[:, None])) * tilts
    heights /= heights.max()
    total = _mass(z, densities, *_above(z, heights, 0))

    def excess(level: float) -> float:
        return _mass(z, densities, *_above(z, heights, level)) / total - mass

    starts, ends = _above(z, heights, brentq(excess, 0, 1, xtol=1e-300, maxiter=500))
    return _as_intervals(view, z, starts, ends)


def _nodes(view: View) -> tuple[Floats, Floats]:
    """Rising nodes between which the density is nearly linear, and its values there."""
    draws = view.draws[:, 0]
    first, last = draws.min(), draws.max()
    z = np.concatenate(
        [
            np.quantile(draws, np.linspace(0, 1, _N_NODES)),
            np.linspace(first, last, _N_NODES),
            first - (last - first) * _TAIL_DISTANCES,
            last + (last - first) * _TAIL_DISTANCES,
        ]
    )
    z = np.unique(np.clip(z, view.domain.low, view.domain.high))
    densities = np.exp(view.log_density(z[:, None]))
    for _ in range(_MAX_HALVINGS):
        is_rough = np.diff(z) * np.abs(np.diff(densities)) > _MAX_STEP_ERROR
        middles = np.setdiff1d((z[1:] + z[:-1])[is_rough] / 2, z)
        if not len(middles):
            break
        places = z.searchsorted(middles)
        new_densities = np.exp(view.log_density(middles[:, None]))
        densities = np.insert(densities, places, new_densities)
        z = np.insert(z, places, middles)
    masses = cumulative_trapezoid(densities, z, initial=0)
    start, stop = masses.searchsorted(masses[-1] * np.array([_NO_MASS, 1 - _NO_MASS]))
    return z[start - 1 : stop + 1], densities[start - 1 : stop + 1]


def _above(z: Floats, heights: Floats, level: float) -> tuple[Floats, Floats]:
    """Where the part of each step that is above a level starts and ends. If there is
    none, the two are equal."""
    left, right = heights[:-1], heights[1:]
    rises = np.where(left == right, 1, right - left)
    with np.errstate(over="ignore"):
        crossings = z[:-1] + np.clip((level - left) / rises, 0, 1) * np.diff(z)
    starts = np.where(left > level, z[:-1], crossings)
    ends = np.where(right > level, z[1:], crossings)
    return starts, ends


def _mass(z: Floats, densities: Floats, starts: Floats, ends: Floats) -> float:
    """The mass of those parts, by the trapezoidal rule."""
    return float((ends - starts) @ np.interp((starts + ends) / 2, z, densities))


def _as_intervals(view: View, z: Floats, starts: Floats, ends: Floats) -> Floats:
    """Join the parts that touch, also across the end of a period."""
    is_used = ends > starts
    starts = starts[is_used]
    ends = ends[is_used]
    is_apart = starts[1:] > ends[:-1]
    lows = starts[np.append(True, is_apart)]
    highs = ends[np.append(is_apart, True)]
    touches_both_ends = len(lows) > 1 and lows[0] == z[0] and highs[-1] == z[-1]
    edges = view.in_user_units(np.column_stack([lows, highs]).reshape(-1, 1))
    if edges[0] > edges[-1]:  # the steps reverse the column
        edges = edges[::-1]
    intervals = edges.reshape(-1, 2)
    if view.domain.periodic[0] and touches_both_ends:
        intervals[-1, 1] = intervals[0, 1]
        return intervals[1:]
    return intervals
