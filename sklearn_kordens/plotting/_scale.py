"""The scale of a column that is shown: its nodes, coordinates and ticks."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .._data.frames.column import Column
from .._runtime.arrays import Floats
from .._runtime.extras import require

# A bar takes this share of the way to the next, as matplotlib's do.
_BAR_SHARE = 0.8
# What is drawn at a point mass takes this share of the curve's axis.
_POINT_MASS_SHARE = 0.1
_DAY = 86400.0
_TIME_UNITS = (
    *((_DAY, "d"), (3600.0, "h"), (60.0, "min")),
    *((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")),
)
# Steps between ticks, times a power of ten, whose labels are short.
_ROUND = (1, 2, 5, 10)
# The mean width of a letter in matplotlib's font, as a share of its size.
_LETTER_WIDTH = 0.6


@dataclass(frozen=True, eq=False)
class Scale:
    """A `grid` that has a density, and `atoms` that have probability.

    Either may be empty. The atoms are labels, discrete values or point masses. Labels
    are codes, and times are seconds. An array of values has the grid's first.
    """

    name: str
    grid: Floats
    atoms: Floats = field(default_factory=lambda: np.empty(0))
    period: tuple[float, float] | None = None
    column: Column = field(default_factory=lambda: Column("number"))

    @cached_property
    def nodes(self) -> Floats:
        return np.append(self.grid, self.atoms)

    @property
    def on_grid(self) -> slice:
        return slice(len(self.grid))

    @property
    def on_atoms(self) -> slice:
        return slice(len(self.grid), None)

    @property
    def is_plain(self) -> bool:
        return self.column.meaning == "number" and not len(self.atoms)

    @cached_property
    def width(self) -> float:
        """The room for what is drawn at an atom."""
        gaps = _BAR_SHARE * np.diff(self.atoms)
        if len(self.grid):
            return gaps.min(initial=_POINT_MASS_SHARE * np.ptp(self.nodes))
        return gaps.min() if len(gaps) else _BAR_SHARE

    @property
    def view(self) -> Floats:
        """The two ends of the axis."""
        reach = self.width / _BAR_SHARE * 0.6  # a bar's half, and a gap
        ends = [self.grid, self.atoms - reach, self.atoms + reach, self.period or ()]
        return np.sort(np.concatenate(ends))[[0, -1]]

    @property
    def cell_sizes(self) -> Floats:
        """Weights of the trapezoidal rule on the grid, and 1 for each atom."""
        padded = np.concatenate([self.grid[:1], self.grid, self.grid[-1:]])
        return np.append((padded[2:] - padded[:-2]) / 2, np.ones(len(self.atoms)))

    def locate(self, x: Floats) -> Floats:
        """Each value's place among the nodes, with a fraction; -1 if out of view."""
        places = np.full(len(x), -1.0)
        if len(self.grid):
            places = np.interp(x, self.grid, np.arange(len(self.grid)), -1, -1)
        if len(self.atoms):
            nearest = ((self.atoms[1:] + self.atoms[:-1]) / 2).searchsorted(x)
            # Without a grid, a value near an atom can differ from it only by rounding.
            reach = 0 if len(self.grid) else self.width / 2
            at_atom = np.abs(self.atoms[nearest] - x) <= reach
            places[at_atom] = len(self.grid) + nearest[at_atom]
        return places


def period_ticks(low: float, high: float, most: int) -> tuple[Floats, list[str]]:
    """Ticks in [low, high] with at most `most` steps between them, and their labels."""
    period = high - low
    if np.isclose(period / np.pi, [1, 2]).any():
        parts = round(np.pi / period * 2 ** int(np.log2(most)))
        ticks = _multiples(np.pi / parts, low, high)
        return ticks, [_in_pi(Fraction(round(t / np.pi * parts), parts)) for t in ticks]
    # Halves and quarters come first: they are the points of a compass and a clock.
    steps = [period / count for count in (8, 4, 6, 7, 5, 2) if count <= most]
    if step := next((step for step in steps if _is_round(step)), None):
        ticks = _multiples(step, low, high)
    else:
        locator = require("matplotlib.ticker", extra="plot").MaxNLocator(most)
        ticks = locator.tick_values(low, high)
        ticks = ticks[(ticks >= low) & (ticks <= high)]
    return ticks, [_number(tick) for tick in ticks]


def _is_round(step: float) -> bool:
    """Whether a step has two digits at most, and is whole unless it is below 1."""
    digits = float(f"{step:.2g}")
    return abs(step - digits) < 1e-9 * step and (digits < 1 or digits.is_integer())


def _multiples(step: float, low: float, high: float) -> Floats:
    first, last = np.round([low / step, high / step], 9)
    return step * np.arange(np.ceil(first), np.floor(last) + 1)


def _in_pi(multiple: Fraction) -> str:
    top, bottom = multiple.numerator, multiple.denominator
    text = {0: "0", 1: "π", -1: "−π"}.get(top, f"{top}π".replace("-", "−"))
    return text if bottom == 1 else f"{text}/{bottom}"


def as_typed(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    settings = require("matplotlib", extra="plot").rcParams
    parsed = settings["text.parse_math"] or settings["text.usetex"]
    return str(text).replace("$", r"\$") if parsed else str(text)


def coordinates(axis: Any, scale: Scale, x: Floats) -> Floats:
    """Values in the units of matplotlib's axis, so that other plots can share it.

    A label's code may have a fraction, which moves it off its tick.
    """
    if scale.column.meaning == "datetime":
        dates = require("matplotlib.dates", extra="plot")
        return x / _DAY + dates.date2num(np.datetime64(0, "s"))
    if scale.column.meaning != "label":
        return x
    labels = [as_typed(level) for level in scale.column.levels]
    axis.update_units(labels)
    shifts = axis.convert_units(labels) - scale.atoms
    codes = np.clip(np.rint(np.nan_to_num(x)), 0, len(labels) - 1)
    return x + shifts[codes.astype(np.int64)]


def set_ticks(axis: Any, scale: Scale, most: int) -> None:
    """Ticks in the column's own terms, with about `most` steps at most."""
    ticker, meaning = require("matplotlib.ticker", extra="plot"), scale.column.meaning
    if meaning == "label":
        _fit_labels(axis)
    elif meaning == "datetime":
        locator, formatter = _date_ticks(scale, most)
        axis.axis_date(locator.tz)
        axis.set(major_locator=locator, major_formatter=formatter)
    elif scale.period:
        axis.set_ticks(*circle_ticks(scale, most))
    elif meaning == "timedelta":
        unit, symbol = _time_unit(scale)
        ticks = ticker.MaxNLocator(most, steps=_ROUND).tick_values(*scale.view / unit)
        axis.set_major_locator(ticker.MultipleLocator(unit * (ticks[1] - ticks[0])))
        axis.set_major_formatter(lambda x, _: f"{_number(x / unit)} {symbol}")
    elif not len(scale.grid) and len(scale.atoms) <= most + 1:
        axis.set_major_locator(ticker.FixedLocator(scale.atoms))
        axis.set_major_formatter(lambda x, _: _number(x))
    elif not len(scale.grid):
        axis.set_major_locator(ticker.MaxNLocator(most, integer=True, steps=_ROUND))


def circle_ticks(scale: Scale, most: int) -> tuple[Floats, list[str]]:
    """`period_ticks` for a periodic column of numbers or times."""
    low, high = scale.period or scale.view
    if scale.column.meaning == "number":
        return period_ticks(low, high, most)
    if scale.column.meaning == "timedelta":
        unit, symbol = _time_unit(scale)
        ticks, labels = period_ticks(low / unit, high / unit, most)
        return ticks * unit, [f"{label} {symbol}" for label in labels]
    locator, formatter = _date_ticks(scale, most)
    start, end = coordinates(None, scale, np.array([low, high]))
    dates = require("matplotlib.dates", extra="plot").num2date([start, end], locator.tz)
    days = np.array([day for day in locator.tick_values(*dates) if start <= day <= end])
    return low + (days - start) * _DAY, formatter.format_ticks(days)


def _date_ticks(scale: Scale, most: int) -> tuple[Any, Any]:
    dates, zone = require("matplotlib.dates", extra="plot"), scale.column.time_zone
    try:
        locator = dates.AutoDateLocator(zone, minticks=2, maxticks=most + 1)
    except ValueError:  # a zone that has no name
        locator = dates.AutoDateLocator("UTC", minticks=2, maxticks=most + 1)
    return locator, dates.ConciseDateFormatter(locator, locator.tz)


def _time_unit(scale: Scale) -> tuple[float, str]:
    """The largest unit that the axis spans twice, in seconds, and its symbol."""
    fitting = (unit for unit in _TIME_UNITS if 2 * unit[0] <= np.ptp(scale.view))
    return next(fitting, _TIME_UNITS[-1])


def _fit_labels(axis: Any) -> None:
    """Turn labels if they would collide, and shrink them if they still would."""
    labels, box = axis.get_ticklabels(), axis.axes.get_window_extent()
    if not labels:
        return
    length = box.width if axis.axis_name == "x" else box.height
    room, size = length * 72 / axis.figure.dpi / len(labels), labels[0].get_fontsize()
    longest = max(len(label.get_text()) for label in labels)
    if axis.axis_name == "x" and _LETTER_WIDTH * size * (longest + 1) > room:
        slanted = room > 2 * size  # lines at 30° are half as far apart
        axis.set_tick_params(labelrotation=30 if slanted else 90)
        for label in labels if slanted else ():
            label.set(horizontalalignment="right", rotation_mode="anchor")
    axis.set_tick_params(labelsize=min(size, room))


def _number(x: float) -> str:
    return f"{x + 0:.10g}".replace("-", "−")
