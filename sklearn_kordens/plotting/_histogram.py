"""A marginal density from draws: a smoothed histogram."""

from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter

from .._runtime.arrays import Floats
from ._scale import Scale

# Widths of the smoothing to try, as shares of an axis: from a pixel to a broad hump.
_WIDTHS = np.geomspace(0.002, 0.1, 12)
# The smoothing widens until it covers this many draws, which leaves 15% of noise.
_ENOUGH_DRAWS = 50
# It doubles at most twice, so that an empty region stays empty.
_MOST_DOUBLINGS = 2


def histogram(places: Floats, scales: list[Scale]) -> Floats:
    """The density at the nodes, from the draws' places among them (n_draws, n_scales).

    Atoms are counted, and only the grids are smoothed.
    """
    values = np.zeros([len(scale.nodes) for scale in scales])
    for on_grid in product([True, False], repeat=len(scales)):
        block, bins = [], []
        grids = {axis: s for axis, s in enumerate(scales) if on_grid[axis]}
        for scale, smooth in zip(scales, on_grid, strict=True):
            block.append(scale.on_grid if smooth else scale.on_atoms)
            nodes = np.arange(len(scale.nodes))[block[-1]]
            bins.append(nodes if smooth else np.append(nodes, nodes[-1:] + 1) - 0.5)
        if all(map(len, bins)):
            halves = [np.histogramdd(places[i::2], bins=bins)[0] for i in range(2)]
            counts = _smoothed(halves, grids) if grids else halves[0] + halves[1]
            values[tuple(block)] = _at_nodes(counts, grids) / len(places)
    return values


def _smoothed(halves: list[Floats], grids: dict[int, Scale]) -> Floats:
    """The sum of two halves' counts, smoothed along the axes that are in `grids`.

    The Gaussian smoothing wraps at a seam and reflects at any other end. Its width is
    the one with which half of the draws predict the other half best, in L2 risk.
    That suits the peaks, so sparse draws get a wider one, lest the tails be speckled.
    """
    modes = ["wrap" if scale.period else "reflect" for scale in grids.values()]
    n_cells = halves[0].shape[min(grids)]

    def smooth(counts: Floats, width: float) -> Floats:
        return gaussian_filter(counts, width * n_cells, mode=modes, axes=tuple(grids))

    def risk(width: float) -> float:
        first, second = (smooth(half, width) for half in halves)
        return np.sum(
            first * (first - 2 * halves[1]) + second * (second - 2 * halves[0])
        )

    counts, width = halves[0] + halves[1], min(_WIDTHS, key=risk)
    cells_covered = max(2 * np.sqrt(np.pi) * width * n_cells, 1) ** len(grids)
    covered = np.maximum(smooth(counts, width) * cells_covered, 1)
    doublings = np.clip(
        np.log2(_ENOUGH_DRAWS / covered) / len(grids), 0, _MOST_DOUBLINGS
    )
    values = np.zeros(counts.shape)
    for k in range(_MOST_DOUBLINGS + 1):
        share = np.maximum(1 - np.abs(doublings - k), 0)
        values += smooth(share * counts, width * 2**k)
    return values


def _at_nodes(counts: Floats, grids: dict[int, Scale]) -> Floats:
    """Counts per unit. A node takes the mean of the cells on its two sides."""
    for axis, scale in grids.items():
        sides = np.arange(-1, len(scale.grid))
        padded = counts.take(sides, axis, mode="wrap" if scale.period else "clip")
        means = (np.delete(padded, 0, axis) + np.delete(padded, -1, axis)) / 2
        counts = means / (scale.grid[1] - scale.grid[0])
    return counts
