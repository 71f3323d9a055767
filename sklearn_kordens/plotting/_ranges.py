"""The part of each column that is shown, and the values at which to compute it."""

from dataclasses import replace

import numpy as np

from .._runtime.arrays import Floats
from ._scale import Scale
from ._subject import Subject

#: More bars than this cannot be told apart, nor their labels read.
MOST_BARS = 60
# An axis grows by this share on each side, which takes normal rows to 3.3 sigma.
_MARGIN = 0.15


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
