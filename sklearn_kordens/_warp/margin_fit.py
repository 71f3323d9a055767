"""Choose each column's map, with no more bends and pieces than pay."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._runtime.arrays import Bools, Floats
from .._utils.domain import Domain
from .axes import FLAT_LENGTH
from .margins import N_KNOTS, Margins
from .spline_fit import Bend, Column, Spline, Target, fit_spline

_PIECES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
# A column is left as it is unless a shape gains this many nats a row. The kernel
# estimates a weaker shape better, since it sees all the rows.
_LEAST_GAIN = 2e-3
# A plain margin is bent only for this many nats a row: strong skew or heavy tails.
_PLAIN_BEND_GAIN = 0.15
# Rows are thinned to one for each such step of their normal score: about 1,000 remain.
_THINNING_STEP = 1 / 160
# A column with one value is spread this far, relative to its bounds or to that value.
_CONSTANT_WIDTH = 1e-3


@dataclass(frozen=True, eq=False)
class FittedMargins:
    splines: list[Spline]

    @cached_property
    def margins(self) -> Margins:
        bends, *curves = zip(*(spline[:4] for spline in self.splines), strict=True)
        padded = [
            [np.pad(c, (0, N_KNOTS - len(c)), "edge") for c in cs] for cs in curves
        ]
        return Margins(*map(np.array, (*zip(*bends, strict=True), *padded)))

    @property
    def flat(self) -> Bools:
        return np.array(
            [spline.target in ("circle", "flat") for spline in self.splines]
        )

    @property
    def unwarped(self) -> bool:
        """Whether every map only changes the units of a finite interval."""
        return bool(self.flat.all()) and all(len(s.knots) == 2 for s in self.splines)

    @property
    def cost(self) -> float:
        """What the parameters are charged for having seen the rows, in nats a row."""
        return sum(spline.cost for spline in self.splines)

    def where(self, keep: Bools, other: "FittedMargins") -> "FittedMargins":
        choices = zip(keep, self.splines, other.splines, strict=True)
        return FittedMargins([mine if kept else its for kept, mine, its in choices])


def fit_margins(
    x: Floats, weights: Floats, domain: Domain
) -> tuple[FittedMargins, FittedMargins]:
    """The plain and the shaped maps for x (n_columns, n_rows)."""
    columns = zip(x, domain.low, domain.high, domain.periodic, strict=True)
    pairs = [
        _fit_column(Column(*_thin(values, weights), weights.sum(), low, high), periodic)
        for values, low, high, periodic in columns
    ]
    return FittedMargins([p for p, _ in pairs]), FittedMargins([s for _, s in pairs])


def constant_width(value: float, span: float) -> float:
    return _CONSTANT_WIDTH * (span if np.isfinite(span) else abs(value) or 1.0)


def uniform_spline(low: float, high: float, periodic: bool) -> Spline:
    """The map that takes the uniform law on an interval as it is."""
    ends, slopes = np.array([0.0, 1.0]), np.full(2, FLAT_LENGTH)
    target: Target = "circle" if periodic else "flat"
    bend, score = Bend(low, high - low, False), -np.log(high - low)
    return Spline(bend, ends, (ends - 0.5) * slopes, slopes, target, score)


def straight_spline(first: float, last: float) -> Spline:
    """The map for a normal law that has these two values three deviations out."""
    bend, ends = (
        Bend((first + last) / 2, (last - first) / 6, False),
        np.array([-3.0, 3.0]),
    )
    return Spline(bend, ends, ends, np.ones(2), "normal", 0.0)


def _thin(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(values)
    values, weights = values[order], weights[order] / weights.sum()
    levels = np.clip(np.cumsum(weights) - weights / 2, 1e-12, 1 - 1e-12)
    group = np.floor(ndtri(levels) / _THINNING_STEP + 0.3)
    starts = np.flatnonzero(np.diff(group, prepend=-np.inf))
    middles = (starts + np.append(starts[1:], len(values)) - 1) // 2
    return values[middles], np.add.reduceat(weights, starts)


def _best(splines: Iterable[Spline]) -> Spline:
    """The highest score; the first of those that only rounding tells apart."""
    splines = list(splines)
    top = max(spline.score for spline in splines)
    return next(spline for spline in splines if spline.score >= top - 1e-9)


def _fit_column(column: Column, periodic: bool) -> tuple[Spline, Spline]:
    """The column's plain map, a straight line unless bent, and its best map."""
    span = column.high - column.low
    if not periodic and column.values[0] == column.values[-1]:
        width = 3 * constant_width(column.values[0], span)
        constant = straight_spline(column.values[0] - width, column.values[0] + width)
        return constant, constant

    plain, shaped = [], []
    if np.isfinite(span):
        plain.append(uniform_spline(column.low, column.high, periodic))
        shaped.append(_add_pieces(column, plain[0]))
    targets: list[Target] = [] if periodic else ["normal"]
    if np.isfinite(column.low) != np.isfinite(column.high):
        targets.append("above" if np.isfinite(column.low) else "below")
    for target in targets:
        straight, *bent = (
            fit_spline(column, target, bend, 0) for bend in _bends(column)
        )
        bendiest = _best(bent)
        plain.append(
            bendiest if bendiest.score > straight.score + _PLAIN_BEND_GAIN else straight
        )
        shaped += [_add_pieces(column, start) for start in (straight, bendiest)]

    # The plainest map is favoured as Schwarz's criterion would favour it.
    head_start = max(np.log(column.n_rows) / 2 / column.n_rows, _LEAST_GAIN)
    bests = _best(plain), _best(shaped)
    first, second = (
        b if b.score > plain[0].score + head_start else plain[0] for b in bests
    )
    return first, second


def _bends(column: Column) -> list[Bend]:
    """No bend; then bends for heavy tails, and for skew to either side."""
    least, most = column.values[[0, -1]]
    levels = [0.05, 0.25, 0.75, 0.95]
    first, lower, upper, last = np.interp(levels, column.levels, column.values)
    middle = np.interp([0.45, 0.55], column.levels, column.values).mean()
    width = max(upper - lower, 1e-3 * (last - first)) or most - least
    bends = [
        Bend(middle, width, False),
        Bend(middle, width, True),
        Bend(middle, width / 4, True),
    ]
    for end, near, quartile in (least, first, lower), (most, last, upper):
        sharp, gentle = (
            max(abs(near - end), width / 1000),
            max(abs(quartile - end), width / 4),
        )
        bends.append(Bend(end + (end - near) / 4, sharp / 4, True))
        bends.append(Bend(end + (end - quartile), gentle, True))
    return bends


def _add_pieces(column: Column, start: Spline) -> Spline:
    """Try more and more pieces, until four counts in a row have not paid."""
    best, failures = start, 0
    for n_pieces in _PIECES:
        if failures == 4 or n_pieces > max(np.sqrt(column.n_rows), 4):
            break
        best, before = (
            _best([best, fit_spline(column, start.target, start.bend, n_pieces)]),
            best,
        )
        failures = failures + 1 if best is before else 0
    return best
