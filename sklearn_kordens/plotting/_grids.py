"""A density and its marginals as values on grids, and the heights of their regions."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Floats, Ints
from ._histogram import histogram
from ._ranges import choose_scale
from ._regions import heights_from_draws, heights_from_grid
from ._scale import Scale
from ._subject import Subject

#: An array for each column and pair of columns that is shown.
Densities = dict[tuple[int, ...], Floats]

# Draws that place the ends of the axes: ten of them lie beyond each end of the bulk.
_RANGE_DRAWS = 2000
# The bulk leaves out this share on each side, lest a heavy tail squeeze the rest.
_TAIL = 0.005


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
