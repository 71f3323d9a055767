"""A density and its marginals, as values on grids."""

from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter

from .._runtime.arrays import Bools, Floats, Ints
from ._subject import Subject

#: Values on the grid, for each column and pair of columns that is shown.
Densities = dict[tuple[int, ...], Floats]

# Draws that place the ends of the axes: ten of them lie beyond each of the quantiles.
_RANGE_DRAWS = 2000
# An axis spans these quantiles, so that a heavy tail does not squeeze the rest.
_RANGE_QUANTILES = (0.005, 0.995)
# It then grows by this share on each side, which takes a normal law to 3.3 sigma.
_MARGIN = 0.15
# Widths of the smoothing to try, as shares of an axis: from a pixel to a broad hump.
_WIDTHS = np.geomspace(0.002, 0.1, 12)
# The smoothing widens until it covers this many draws, which leaves 15% of noise.
_ENOUGH_DRAWS = 50
# It doubles at most twice, so that an empty region stays empty.
_MOST_DOUBLINGS = 2


def evaluate(
    subject: Subject,
    features: Ints,
    resolution: int,
    n_samples: int,
    rng: np.random.Generator,
) -> tuple[list[Floats], Densities]:
    """Each shown column's grid, and the densities on them."""
    periodic = subject.domain.periodic
    is_whole = len(features) == len(periodic) <= 2
    draws = None
    if subject.sample is not None and not (is_whole and periodic.all()):
        draws = subject.sample(_RANGE_DRAWS if is_whole else n_samples, rng)
    elif not is_whole:
        raise ValueError(
            "For this estimator, X must have one or two columns and features must list "
            "them all. Marginals need a KorobovDensity or the KernelDensity of "
            "sklearn_kordens."
        )
    grids = [np.linspace(*_limits(subject, draws, j), resolution) for j in features]
    shown = range(len(features))
    if is_whole or draws is None:
        nodes = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1)
        rows = nodes.reshape(-1, len(features))[:, np.argsort(features)]
        values = np.exp(subject.log_pdf(rows))
        return grids, {tuple(shown): values.reshape(nodes.shape[:-1])}

    panels = list(combinations(shown, 2))
    singles = [] if len(features) == 2 else [(i,) for i in shown]
    densities = {}
    for panel in [*singles, *panels]:
        columns = features[list(panel)]
        densities[panel] = _smoothed_histogram(
            draws[:, columns], [grids[i] for i in panel], periodic[columns]
        )
    return grids, densities


def _limits(subject: Subject, draws: Floats | None, j: int) -> tuple[float, float]:
    """A whole period; or the bulk of the rows and draws, out to any bound nearby."""
    low, high = subject.domain.low[j], subject.domain.high[j]
    if subject.domain.periodic[j]:
        return low, high
    tables = [table for table in (subject.rows, draws) if table is not None]
    ends = [np.quantile(table[:, j], _RANGE_QUANTILES) for table in tables]
    first, last = np.min(ends), np.max(ends)
    span = last - first or abs(first) or 1.0
    return (
        low if first - low < span else first - _MARGIN * span,
        high if high - last < span else last + _MARGIN * span,
    )


def _smoothed_histogram(draws: Floats, grids: list[Floats], periodic: Bools) -> Floats:
    """The density of the draws at the nodes of the grids.

    The Gaussian smoothing wraps at a seam and reflects at any other end. Its width is
    the one with which half of the draws predict the other half best, in L2 risk.
    That suits the peaks, so sparse draws get a wider one, lest the tails be speckled.
    """
    halves = [np.histogramdd(draws[i::2], bins=grids)[0] for i in range(2)]
    modes = ["wrap" if wraps else "reflect" for wraps in periodic]

    def smooth(counts: Floats, width: float) -> Floats:
        return gaussian_filter(counts, width * len(counts), mode=modes)

    def risk(width: float) -> float:
        first, second = (smooth(half, width) for half in halves)
        return np.sum(
            first * (first - 2 * halves[1]) + second * (second - 2 * halves[0])
        )

    counts, width = halves[0] + halves[1], min(_WIDTHS, key=risk)
    cells_covered = max(2 * np.sqrt(np.pi) * width * len(counts), 1) ** len(grids)
    covered = np.maximum(smooth(counts, width) * cells_covered, 1)
    doublings = np.clip(
        np.log2(_ENOUGH_DRAWS / covered) / len(grids), 0, _MOST_DOUBLINGS
    )
    values = np.zeros(counts.shape)
    for k in range(_MOST_DOUBLINGS + 1):
        share = np.maximum(1 - np.abs(doublings - k), 0)
        values += smooth(share * counts, width * 2**k) / len(draws)
    for axis, grid in enumerate(grids):
        # A node takes the mean of the cells on its two sides.
        sides = np.arange(-1, len(grid))
        padded = values.take(sides, axis, mode="wrap" if periodic[axis] else "clip")
        means = (np.delete(padded, 0, axis) + np.delete(padded, -1, axis)) / 2
        values = means / (grid[1] - grid[0])
    return values
