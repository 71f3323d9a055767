"""The numbers behind a plot: grids, densities on them, and thresholds of regions."""

from dataclasses import replace
from functools import reduce
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from .._runtime.arrays import Floats, Ints
from ._scale import Scale
from ._subject import Subject

#: An array for each panel. The key is (i,) or (i, j), by position among the columns
#: that are shown.
Densities = dict[tuple[int, ...], Floats]

#: The most bars on an axis. More could not be told apart, nor their labels read.
MAX_BARS = 60
#: The probabilities of a corner plot's default regions. Unlike fixed levels of density,
#: they suit a peak of any sharpness.
CORNER_MASSES = (0.2, 0.5, 0.8, 0.95)
#: The probability that may be left out of each end of an axis, so that a heavy tail
#: does not squeeze the rest.
_TAIL_MASS = 0.005
#: The number of draws when they serve only to place the ends of the axes. About ten
#: then fall in each tail of `_TAIL_MASS`.
_RANGE_DRAWS = 2000
#: The margin at each end of an axis, as a fraction of the range between the tails. It
#: takes a normal column to about 3.3 standard deviations.
_MARGIN_FRACTION = 0.15
#: The candidate bandwidths for smoothing a histogram, as fractions of an axis. They run
#: from less than a bin of the default grids to a broad hump.
_BANDWIDTHS = np.geomspace(0.002, 0.1, 12)
#: The bandwidth grows where the kernel covers fewer draws than this. The relative
#: standard error of such a count is 1/√1000, or 3%, which no longer bends a contour.
_MIN_DRAWS_PER_KERNEL = 1000
#: The most times that the bandwidth doubles where draws are sparse. The limit keeps an
#: empty region empty.
_MAX_DOUBLINGS = 3
#: `pdf` is drawn only if the grid shows a quarter or more of its height, for all but
#: this much of the mass. A little is always missed, as at an edge.
_MAX_MISSED_MASS = 0.1
#: A datetime's cycle is drawn from `pdf` only if each period has at least this many
#: nodes, enough to show its shape.
_NODES_PER_CYCLE = 8


class Picture(NamedTuple):
    """The numbers to draw: each column's scale, each panel's values and thresholds."""

    scales: list[Scale]
    densities: Densities
    thresholds: Densities  # empty if no regions are asked for


def panels(n_shown: int) -> list[tuple[int, ...]]:
    """List the panels' keys: each column and each pair, or for two just the pair."""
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
    """Compute the scales, densities and thresholds for the columns `features`.

    The densities are exact if the subject has closed-form marginals, or if one panel
    shows all the free columns and `pdf` suits its nodes, with no ridge between them.
    Otherwise they are smoothed histograms of `n_samples` draws. Each of `masses` is the
    probability of a highest-density region (Hyndman 1996), and its threshold is the
    density at that region's edge.
    """
    is_joint = len(features) == len(subject.free) <= 2
    if subject.sample is None and not is_joint:
        raise ValueError(
            "For this estimator, X must have one or two columns and features must list "
            "them all. Marginals need a KorobovDensity or the KernelDensity of "
            "sklearn_kordens."
        )
    draws = _draws(subject, features, masses, n_samples, rng, is_joint=is_joint)
    tables = [draws]
    if subject.rows is not None:
        tables.append(subject.rows[subject.matching_rows()])
    tail = _tail_mass(subject, masses)
    scales = [choose_scale(subject, j, tables, tail, resolution) for j in features]
    pairs = list(zip(features, scales, strict=True))
    is_exact = not subject.sample_is_conditional or (
        is_joint and all(_is_pdf(subject, j, scale) for j, scale in pairs)
    )
    exact = {}
    if is_exact:
        for panel in panels(len(features)):
            shown = [scales[i] for i in panel]
            exact[panel] = _pdf(subject, features[list(panel)], shown)
    if is_exact and is_joint and _is_too_sharp(subject, features, scales, exact, draws):
        exact = {}
        if subject.sample and len(draws) != n_samples:
            draws = subject.sample(n_samples, rng)
    positions = np.column_stack(
        [_locate_draws(subject, j, scale, draws[:, j], rng) for j, scale in pairs]
    )
    return _picture(subject, scales, exact, positions, masses)


def _picture(
    subject: Subject,
    scales: list[Scale],
    exact: Densities,
    positions: Floats,
    masses: Floats | None,
) -> Picture:
    """Give each panel its `exact` values, or with none a histogram of the draws at
    these `positions`, and the thresholds of its regions."""
    densities = {}
    thresholds = {}
    for panel in panels(len(scales)):
        panel_scales = [scales[i] for i in panel]
        where = positions[:, list(panel)]
        values = exact[panel] if exact else histogram(where, panel_scales)
        densities[panel] = values
        if masses is None:
            continue
        if exact and subject.score_threshold:
            thresholds[panel] = np.exp(subject.score_threshold(masses))
        elif len(positions) and subject.sample_is_conditional:
            thresholds[panel] = thresholds_from_draws(values, where, masses)
        else:
            thresholds[panel] = thresholds_from_grid(values, panel_scales, masses)
    return Picture(scales, densities, thresholds)


def _is_too_sharp(
    subject: Subject,
    features: Ints,
    scales: list[Scale],
    exact: Densities,
    draws: Floats,
) -> bool:
    """Whether much of the mass lies in ridges or peaks that fall between the nodes.

    That shows at the draws, where the grid's values would then be far from `pdf`.
    """
    if not (subject.sample_is_conditional and len(draws)):
        return False
    if any(len(scale.atoms) for scale in scales):
        return False
    (values,) = exact.values()
    probes = draws[:_RANGE_DRAWS, features]
    positions = np.array([s.locate(x) for s, x in zip(scales, probes.T, strict=True)])
    in_view = (positions >= 0).all(axis=0)
    on_grid = map_coordinates(values, positions, order=1, mode="nearest")
    is_missed = in_view & (4 * on_grid < subject.pdf(probes, features))
    return bool(is_missed.mean() > _MAX_MISSED_MASS)


def _draws(
    subject: Subject,
    features: Ints,
    masses: Floats | None,
    n_samples: int,
    rng: np.random.Generator,
    *,
    is_joint: bool,
) -> Floats:
    """Draw the rows that a plot needs: none, a few to place its axes, or `n_samples`.

    `is_joint` tells whether one panel shows all the free columns.
    """
    if subject.sample is None or (is_joint and subject.schema.n_levels[features].all()):
        return np.empty((0, len(subject.given)))
    has_cycles = any(j in subject.periods for j in features)
    is_smooth = not (_has_atoms(subject, features) or has_cycles)
    range_only = is_joint and masses is None and is_smooth
    return subject.sample(_RANGE_DRAWS if range_only else n_samples, rng)


def _tail_mass(subject: Subject, masses: Floats | None) -> float:
    """Return the probability that may be left out of each end of an axis."""
    # Cut no tails from draws that ignore `given`: the conditional density may lie
    # there.
    if not subject.sample_is_conditional:
        return 0.0
    if masses is None:
        return _TAIL_MASS
    # A map cuts off a tail at each of its four sides, and must still hold the largest
    # region: 4 · tail ≤ 1 − mass.
    return min(_TAIL_MASS, (1 - masses.max()) / 4)


def _has_atoms(subject: Subject, features: Ints) -> bool:
    """Tell whether any of the columns is discrete or has point masses."""
    return any(j in subject.discrete or j in subject.point_masses for j in features)


def _is_pdf(subject: Subject, j: int, scale: Scale) -> bool:
    """Tell whether `pdf` gives density on the scale's grid and mass at its atoms.

    It does not for a discrete column that is drawn as a curve. Nor does it on a grid
    too coarse for a datetime's cycle, whose nodes would catch the day at arbitrary
    hours.
    """
    if (
        j in subject.periods
        and np.diff(scale.grid).max(initial=0) * _NODES_PER_CYCLE > subject.periods[j]
    ):
        return False
    return not (j in subject.discrete and len(scale.grid))


def _pdf(subject: Subject, features: Ints, scales: list[Scale]) -> Floats:
    """Evaluate the exact density at all nodes, with one array axis for each scale."""
    nodes = []
    factors = []
    for j, scale in zip(features, scales, strict=True):
        grid = scale.grid
        atom_factors = np.ones(len(scale.atoms))
        if j in subject.point_masses:
            # At a point mass `pdf` gives a probability. So a grid node that falls on
            # one is moved off it, towards the middle of the grid, to get a density.
            atomic = subject.point_masses[j]
            shift = 2 * np.diff(atomic.transform.bins, axis=0).max()
            inward = np.where(grid > grid.mean(), -shift, shift)
            grid = grid + inward * atomic.is_atom(grid)
            if not atomic.transform.declared:  # its mass is spread over its bin
                atom_factors = atomic.bin_widths
        nodes.append(np.append(grid, scale.atoms))
        factors.append(np.append(np.ones(len(grid)), atom_factors))
    rows = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    values = subject.pdf(rows.reshape(-1, len(scales)), features)
    return values.reshape(rows.shape[:-1]) * reduce(np.multiply.outer, factors)


def _locate_draws(
    subject: Subject, j: int, scale: Scale, x: Floats, rng: np.random.Generator
) -> Floats:
    """Return the fractional index of each of column j's draws among its nodes."""
    if j in subject.point_masses:
        x = subject.point_masses[j].snap(x)
    elif j in subject.discrete and len(scale.grid):
        # The column has too many values for bars. Jitter prevents aliasing on the grid.
        column = subject.discrete[j]
        x = x + column.step * rng.uniform(-0.5, 0.5, len(x))
        x = column.domain.fold(x[:, None])[:, 0]
    return scale.locate(x)


def choose_scale(
    subject: Subject, j: int, tables: list[Floats], tail: float, resolution: int
) -> Scale:
    """Choose the grid and atoms on which column j is shown.

    `tables` are draws or rows, each of shape (n_rows, n_features). The axis leaves out
    at most the fraction `tail` of any table at each end. A grid has `resolution` nodes.
    """
    domain = subject.domain
    column = subject.schema.columns[j]
    low, high = domain.low[j], domain.high[j]
    period = (low, high) if domain.periodic[j] else None
    codes = np.arange(len(column.levels), dtype=float)
    scale = Scale(subject.name(j), np.empty(0), codes, period, column)
    if column.meaning == "label":
        return scale

    samples = [table[~np.isnan(table[:, j]), j] for table in tables]
    if j in subject.point_masses:
        atomic = subject.point_masses[j]
        scale = replace(scale, atoms=atomic.atoms)
        low, high = atomic.transform.support
        continuous = [x[~atomic.is_atom(x)] for x in samples]
        samples = continuous if any(map(len, continuous)) else samples
    first, last = period or _limits(samples, tail, low, high)
    if j in subject.discrete:
        values = subject.discrete[j].values(first, last, MAX_BARS)
        if len(values):
            return replace(scale, atoms=values)
    return replace(scale, grid=np.linspace(first, last, resolution))


def _limits(
    samples: list[Floats], tail: float, low: float, high: float
) -> tuple[float, float]:
    """Return the limits of an axis that covers the samples without their tails.

    An end runs to the bound `low` or `high` if that is nearer than the length of the
    covered range. Otherwise it gets a margin.
    """
    ends = [np.quantile(x, [tail, 1 - tail]) for x in samples if len(x)]
    first, last = np.min(ends), np.max(ends)
    span = last - first or abs(first) or 1.0
    return (
        low if first - low < span else first - _MARGIN_FRACTION * span,
        high if high - last < span else last + _MARGIN_FRACTION * span,
    )


def histogram(positions: Floats, scales: list[Scale]) -> Floats:
    """Estimate the density at all nodes by a smoothed histogram of draws.

    `positions` has shape (n_draws, len(scales)), and holds fractional indices from
    `Scale.locate`. The result has one axis for each scale. Counts are smoothed along
    grids, and never across atoms.
    """
    values = np.zeros([len(scale.nodes) for scale in scales])
    for on_grid in product([True, False], repeat=len(scales)):
        block = []
        bins = []
        grids = {axis: s for axis, s in enumerate(scales) if on_grid[axis]}
        for scale, smooth in zip(scales, on_grid, strict=True):
            part = scale.on_grid if smooth else scale.on_atoms
            block.append(part)
            nodes = np.arange(len(scale.nodes))[part]
            # A grid's bins lie between its nodes, and an atom's bin lies around it.
            bins.append(nodes if smooth else np.append(nodes, nodes[-1:] + 1) - 0.5)
        if all(map(len, bins)):
            even, _ = np.histogramdd(positions[0::2], bins=bins)
            odd, _ = np.histogramdd(positions[1::2], bins=bins)
            counts = _smoothed(even, odd, grids) if grids else even + odd
            values[tuple(block)] = _at_nodes(counts, grids) / len(positions)
    return values


def _smoothed(first: Floats, second: Floats, grids: dict[int, Scale]) -> Floats:
    """Add the counts of two halves of the draws, and smooth them along `grids`.

    `grids` maps an array axis to its scale. The Gaussian kernel wraps around a period,
    and is reflected at any other end. Its bandwidth minimises the L2 risk of each
    half's estimate on the other half: with the counts c and the smoothed counts s,

        Σ s₁ (s₁ − 2c₂) + s₂ (s₂ − 2c₁), over the bins.

    That suits the peaks and would leave the tails speckled, so sparse draws get a wider
    kernel.
    """
    modes = ["wrap" if scale.period else "reflect" for scale in grids.values()]
    n_bins = first.shape[min(grids)]

    def smooth(counts: Floats, bandwidth: float) -> Floats:
        sigma = bandwidth * n_bins
        return gaussian_filter(counts, sigma, mode=modes, axes=tuple(grids))

    def risk(bandwidth: float) -> float:
        s1 = smooth(first, bandwidth)
        s2 = smooth(second, bandwidth)
        return np.sum(s1 * (s1 - 2 * second) + s2 * (s2 - 2 * first))

    counts = first + second
    bandwidth = min(_BANDWIDTHS, key=risk)
    # A Gaussian kernel k of bandwidth σ covers 1/∫k² = 2√π σ along each axis.
    bins_covered = max(2 * np.sqrt(np.pi) * bandwidth * n_bins, 1) ** len(grids)
    draws_covered = np.maximum(smooth(counts, bandwidth) * bins_covered, 1)
    doublings = np.log2(_MIN_DRAWS_PER_KERNEL / draws_covered) / len(grids)
    doublings = np.clip(doublings, 0, _MAX_DOUBLINGS)
    values = np.zeros(counts.shape)
    for k in range(_MAX_DOUBLINGS + 1):
        weight = np.maximum(1 - np.abs(doublings - k), 0)
        values += smooth(weight * counts, bandwidth * 2**k)
    return values


def _at_nodes(counts: Floats, grids: dict[int, Scale]) -> Floats:
    """Convert counts in bins to counts per unit length at the nodes.

    A node takes the mean of the bins on its two sides, so each axis in `grids` grows
    by one.
    """
    for axis, scale in grids.items():
        sides = np.arange(-1, len(scale.grid))
        padded = counts.take(sides, axis, mode="wrap" if scale.period else "clip")
        means = (np.delete(padded, 0, axis) + np.delete(padded, -1, axis)) / 2
        counts = means / (scale.grid[1] - scale.grid[0])
    return counts


def thresholds_from_draws(values: Floats, positions: Floats, masses: Floats) -> Floats:
    """Return each mass's threshold: the 1 − mass quantile of density at the draws.

    The density is interpolated from `values` at `positions`, of shape (n_draws,
    values.ndim), so a region holds its mass however `values` was smoothed. A draw that
    is out of view counts as density 0.
    """
    at_draws = map_coordinates(values, positions.T, order=1, mode="nearest")
    at_draws[(positions < 0).any(axis=1)] = 0
    return np.quantile(at_draws, 1 - masses, method="lower")


def thresholds_from_grid(
    values: Floats, scales: list[Scale], masses: Floats, in_view: bool = False
) -> Floats:
    """Return each mass's threshold by integrating `values` from the highest down.

    The integral uses the trapezoidal rule. With `in_view`, a mass is a fraction of the
    probability on the nodes, and otherwise of all the probability.
    """
    sizes = np.prod(np.meshgrid(*[s.bin_sizes for s in scales], indexing="ij"), axis=0)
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
