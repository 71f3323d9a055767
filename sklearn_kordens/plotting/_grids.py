"""The numbers behind a plot: grids, densities on them, and thresholds of regions."""

from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from .._runtime.arrays import Floats, Ints
from ._scale import Scale
from ._subject import Subject

#: An array for each column and pair of columns that is shown.
Densities = dict[tuple[int, ...], Floats]

# Draws that place the ends of the axes: ten of them lie beyond each end of the bulk.
_RANGE_DRAWS = 2000
# The bulk leaves out this share on each side, lest a heavy tail squeeze the rest.
_TAIL = 0.005
#: More bars than this cannot be told apart, nor their labels read.
MOST_BARS = 60
# An axis grows by this share on each side, which takes normal rows to 3.3 sigma.
_MARGIN = 0.15
# Widths of the smoothing to try, as shares of an axis: from a pixel to a broad hump.
_WIDTHS = np.geomspace(0.002, 0.1, 12)
# The smoothing widens until it covers this many draws, which leaves 15% of noise.
_ENOUGH_DRAWS = 50
# It doubles at most twice, so that an empty region stays empty.
_MOST_DOUBLINGS = 2
#: A corner plot's regions by default, which suit any sharpness.
CORNER_MASSES = (0.2, 0.5, 0.8, 0.95)


class Picture(NamedTuple):
    scales: list[Scale]
    densities: Densities
    thresholds: Densities  # empty if no regions are asked for


def panels(n_shown: int) -> list[tuple[int, ...]]:
    singles = [] if n_shown == 2 else [(i,) for i in range(n_shown)]
    return [*singles, *combinations(range(n_shown), 2)]


def evaluate(
    subject: Subject,
    features: Ints,
    masses: Floats | None,
    resolution: int,
    n_samples: int,
    rng: np.random.Generator,
) -> Picture:
    is_whole = len(features) == len(subject.free) <= 2
    if subject.sample is None and not is_whole:
        raise ValueError(
            "For this estimator, X must have one or two columns and features must list "
            "them all. Marginals need a KorobovDensity or the KernelDensity of "
            "sklearn_kordens."
        )
    tables = [] if subject.rows is None else [subject.rows[subject.matching_rows()]]
    draws = np.empty((0, len(subject.given)))
    if subject.sample and not (is_whole and _needs_no_draws(subject, features)):
        few = is_whole and masses is None and not _has_atoms(subject, features)
        draws = subject.sample(_RANGE_DRAWS if few else n_samples, rng)
    # The four sides of a map must leave room for the largest region.
    tail = _TAIL if masses is None else min(_TAIL, (1 - masses.max()) / 4)
    tail *= subject.sample_is_given  # else the conditional may lie in any tail
    scales = [
        choose_scale(subject, j, [draws, *tables], tail, resolution) for j in features
    ]
    pairs = list(zip(features, scales, strict=True))
    is_exact = not subject.sample_is_given or (
        is_whole and all(_is_pdf(subject, *pair) for pair in pairs)
    )
    places = np.column_stack(
        [_places(subject, j, scale, draws[:, j], rng) for j, scale in pairs]
    )

    picture = Picture(scales, {}, {})
    for panel in panels(len(features)):
        own, where = [scales[i] for i in panel], places[:, list(panel)]
        values = picture.densities[panel] = (
            _pdf(subject, features[list(panel)], own)
            if is_exact
            else histogram(where, own)
        )
        if masses is None:
            continue
        if is_exact and subject.score_threshold:
            picture.thresholds[panel] = np.exp(subject.score_threshold(masses))
        elif len(draws) and subject.sample_is_given:
            picture.thresholds[panel] = heights_from_draws(values, where, masses)
        else:
            picture.thresholds[panel] = heights_from_grid(values, own, masses)
    return picture


def _has_atoms(subject: Subject, features: Ints) -> bool:
    return any(j in subject.discrete or j in subject.point_masses for j in features)


def _needs_no_draws(subject: Subject, features: Ints) -> bool:
    """Whether the axes are known beforehand: whole periods, or labels."""
    known = subject.domain.periodic | (subject.schema.n_levels > 0)
    return bool(known[features].all()) and not _has_atoms(subject, features)


def _is_pdf(subject: Subject, j: int, scale: Scale) -> bool:
    """Whether `pdf` gives what the scale shows: probabilities at atoms alone."""
    if j in subject.point_masses:
        return subject.point_masses[j].transform.declared
    return not (j in subject.discrete and len(scale.grid))


def _pdf(subject: Subject, features: Ints, scales: list[Scale]) -> Floats:
    nodes = []
    for j, scale in zip(features, scales, strict=True):
        grid = scale.grid
        if j in subject.point_masses:
            # A node on a point mass stands for the density beside it, to the inside.
            masses = subject.point_masses[j]
            shift = 2 * np.diff(masses.transform.boxes, axis=0).max()
            inward = np.where(grid > grid.mean(), -shift, shift)
            grid = grid + inward * masses.is_atom(grid)
        nodes.append(np.append(grid, scale.atoms))
    rows = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    values = subject.pdf(rows.reshape(-1, len(scales)), features)
    return values.reshape(rows.shape[:-1])


def _places(
    subject: Subject, j: int, scale: Scale, x: Floats, rng: np.random.Generator
) -> Floats:
    """Where the draws of a column fall among its nodes."""
    if j in subject.point_masses:
        x = subject.point_masses[j].snap(x)
    elif j in subject.discrete and len(scale.grid):
        # Too many values for bars. Unless spread out, they would beat against the grid.
        column = subject.discrete[j]
        x = x + column.step * rng.uniform(-0.5, 0.5, len(x))
        x = column.domain.fold(x[:, None])[:, 0]
    return scale.locate(x)


def choose_scale(
    subject: Subject, j: int, tables: list[Floats], tail: float, resolution: int
) -> Scale:
    """A scale that leaves out at most `tail` of any of the tables on each side."""
    domain, column = subject.domain, subject.schema.columns[j]
    bounds = domain.low[j], domain.high[j]
    period = bounds if domain.periodic[j] else None
    codes = np.arange(len(column.levels), dtype=float)
    scale = Scale(subject.name(j), np.empty(0), codes, period, column)
    if column.meaning == "label":
        return scale

    samples = [table[~np.isnan(table[:, j]), j] for table in tables]
    if j in subject.point_masses:
        masses = subject.point_masses[j]
        scale = replace(scale, atoms=masses.atoms)
        bounds = tuple(masses.transform.support)
        rest = [x[~masses.is_atom(x)] for x in samples]
        samples = rest if any(map(len, rest)) else samples
    limits = period or _limits(samples, tail, *bounds)
    if j in subject.discrete:
        values = subject.discrete[j].values(limits[0], limits[1], MOST_BARS)
        if len(values):
            return replace(scale, atoms=values)
    return replace(scale, grid=np.linspace(limits[0], limits[1], resolution))


def _limits(
    samples: list[Floats], tail: float, low: float, high: float
) -> tuple[float, float]:
    """The bulk of the samples, out to any bound nearby."""
    ends = [np.quantile(x, [tail, 1 - tail]) for x in samples if len(x)]
    first, last = np.min(ends), np.max(ends)
    span = last - first or abs(first) or 1.0
    return (
        low if first - low < span else first - _MARGIN * span,
        high if high - last < span else last + _MARGIN * span,
    )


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
