"""The local maxima of a density.

1. Draw rows, and keep those that are denser than all their nearest neighbours.
2. From each of those in turn, climb by L-BFGS-B.
3. Count two summits as one if no valley lies on the straight path between them.
"""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.spatial import KDTree
from sklearn.utils import Bunch

from .._runtime.arrays import Floats, Ints
from .._runtime.seeds import Seed, as_generator
from .._utils.differences import central_differences
from .._utils.validation import check_count
from ._view import View

#: A draw starts a climb if it is denser than this many neighbours. With more, a small
#: mode would be overshadowed by its surroundings.
_N_NEIGHBOURS = 8
#: The points at which a path is searched for a valley. They crowd towards its ends,
#: where a slight mode has its saddle.
_PATH = (1 - np.cos(np.pi * np.arange(1, 32) / 32))[:, None] / 2
#: A valley is at least this deep, in nats. The ripples that a marginal transform leaves
#: near a bound are shallower.
_MIN_VALLEY = 2e-4
#: Those ripples reach this fraction of a column's interquartile range from the bound.
_NEAR_BOUND = 0.02
#: A point is tested for a path to this many of the nearest modes.
_N_NEAREST_MODES = 4
#: The step of a difference, in units of the distance between neighbouring draws.
_RELATIVE_STEP = 1e-3
#: What stands for the log of a density of 0, which a climb cannot compute with.
_FLOOR = -1e10


def find_modes(
    density: Any, *, n_samples: int = 4096, random_state: Seed = None
) -> Bunch:
    """Find the local maxima of a fitted density.

    Parameters
    ----------
    density : fitted estimator
        It needs `score_samples` and `sample`, and all its columns must hold continuous
        numbers. It may be a search, or a pipeline whose steps have `inverse_transform`.
    n_samples : int, default=4096
        The draws from which the search starts. It may miss a mode that attracts fewer
        than about ten of them.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the draws.

    Returns
    -------
    sklearn.utils.Bunch
        ``points``, of shape (n_modes, n_features), holds the modes from the highest to
        the lowest. ``log_densities`` holds the log density at each. A mode may lie on a
        bound. Both are in the units of the rows that go into a pipeline.

    Notes
    -----
    These are the modes of the fit, down to a rise of 0.02%. Whether the data show one
    beyond doubt is a question for `confidence_band`. A flat top counts as one mode, and
    a ridge that is level along a curve as several.

    Examples
    --------
    >>> from sklearn_kordens import KernelDensity
    >>> from sklearn_kordens.inference import find_modes
    >>> density = KernelDensity(bandwidth=0.5).fit([[1, 2], [1, 2], [7, 3]])
    >>> find_modes(density, random_state=0).points.round(3)
    array([[1., 2.],
           [7., 3.]])
    """
    n_draws = check_count(n_samples, "n_samples", minimum=2 * _N_NEIGHBOURS)
    seed = int(as_generator(random_state).integers(2**31))
    view = View.of(density, None, n_draws, seed)
    heights = _heights(view, view.draws)
    starts, radii = _peaks_among_draws(view, heights)

    # A start that leads straight up to a known mode needs no climb of its own.
    summits = np.empty((0, len(view.features)))
    for start, radius in zip(starts, radii, strict=True):
        if not _leads_to_one_of(view, view.draws[start], summits):
            summit = _climb(view, view.draws[start], radius * view.scales)
            summits = np.vstack([summits, summit])

    modes = summits[:0]
    for summit in summits[np.argsort(-_heights(view, summits), kind="stable")]:
        if not _leads_to_one_of(view, summit, modes):
            modes = np.vstack([modes, summit])
    return Bunch(points=view.in_user_units(modes), log_densities=_heights(view, modes))


def _heights(view: View, Z: Floats) -> Floats:
    """The log density in the user's units."""
    return np.maximum(view.log_density(Z) - view.log_stretch(Z), _FLOOR)


def _peaks_among_draws(view: View, heights: Floats) -> tuple[Ints, Floats]:
    """The draws that are as high as all their neighbours, from the highest, and the
    distance from each to the furthest of those."""
    scaled = view.draws / view.scales
    distances, neighbours = KDTree(scaled).query(scaled, _N_NEIGHBOURS + 1)
    peaks = np.flatnonzero(heights >= heights[neighbours].max(axis=1))
    peaks = peaks[np.argsort(-heights[peaks], kind="stable")]
    return peaks, distances[peaks, -1]


def _climb(view: View, start: Floats, units: Floats) -> Floats:
    """The local maximum above a start. The first step has the length of the `units`."""
    domain = view.domain
    low = np.where(domain.periodic, -np.inf, (domain.low - start) / units)
    high = np.where(domain.periodic, np.inf, (domain.high - start) / units)

    def place(offsets: Floats) -> Floats:
        return domain.clip(domain.wrap(start + offsets * units))

    def depths(offsets: Floats) -> Floats:
        return -_heights(view, place(offsets))

    def slopes(offset: Floats) -> Floats:
        step = np.array(_RELATIVE_STEP)
        return central_differences(depths, offset[None], step, low, high)[0]

    found = minimize(
        lambda offset: depths(offset[None])[0],
        np.zeros(len(start)),
        jac=slopes,
        method="L-BFGS-B",
        bounds=Bounds(low, high),
        options={"ftol": 1e-14, "gtol": 1e-9},
    )

    # A ripple may have stopped the climb just short of a bound.
    summit = found.x
    for j in range(len(start)):
        moved = summit.copy()
        moved[j] = low[j] if summit[j] - low[j] < high[j] - summit[j] else high[j]
        is_near = abs(moved[j] - summit[j]) * units[j] < _NEAR_BOUND * view.scales[j]
        if is_near and depths(moved[None])[0] < found.fun + _MIN_VALLEY:
            summit = moved
    return place(summit[None])


def _leads_to_one_of(view: View, point: Floats, modes: Floats) -> bool:
    """Whether a straight path leads from a point to some mode, never falling lower."""
    if not len(modes):
        return False
    domain = view.domain
    offsets = modes - point
    periods = (domain.high - domain.low)[domain.periodic]
    turns = np.rint(offsets[:, domain.periodic] / periods)
    offsets[:, domain.periodic] -= turns * periods  # the short way round
    distances = np.linalg.norm(offsets / view.scales, axis=1)
    offsets = offsets[np.argsort(distances)[:_N_NEAREST_MODES]]
    paths = point + _PATH * offsets[:, None]
    heights = _heights(view, np.vstack([point, *paths]))
    lowest = heights[1:].reshape(len(offsets), -1).min(axis=1)
    return bool((lowest > heights[0] - _MIN_VALLEY).any())
