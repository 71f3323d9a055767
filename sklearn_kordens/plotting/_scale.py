"""The scale of a column that is shown: its nodes, coordinates and ticks."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._io.frames.column import Column
from .._io.frames.times import tzinfo_of
from .._runtime.arrays import Floats
from .._runtime.extras import require

#: The width of a bar, as a fraction of the distance to the next. It is matplotlib's
#: default, so that the user's own bars match.
_BAR_FRACTION = 0.8
#: The greatest width of a shape at a point mass, as a fraction of the axis. It leaves
#: most of the axis to the continuous part.
_POINT_MASS_FRACTION = 0.1
#: Converts the models' times, in seconds, to matplotlib's dates, in days.
_SECONDS_PER_DAY = 86400.0
#: The units in which a timedelta is ticked, as (seconds, symbol). The largest is first,
#: because the first that fits is taken.
_TIME_UNITS = (
    (_SECONDS_PER_DAY, "d"),
    (3600.0, "h"),
    (60.0, "min"),
    (1.0, "s"),
    (1e-3, "ms"),
    (1e-6, "µs"),
    (1e-9, "ns"),
)
#: The steps allowed between ticks, times a power of ten. They give short labels.
_ROUND_STEPS = (1, 2, 5, 10)
#: The rough width of a letter in matplotlib's default font, as a fraction of the font
#: size. It gives the width of a label without rendering it.
_LETTER_WIDTH = 0.6
#: The most times that a figure is laid out to fit its labels. A label can change in
#: three ways: it slants, turns vertical, and shrinks.
_MAX_LAYOUT_PASSES = 3


@dataclass(frozen=True, eq=False)
class Scale:
    """The nodes at which one column's distribution is computed, and their meaning.

    The nodes are an even `grid`, which carries density, and then `atoms`, which carry
    probability: labels, discrete values or point masses. Both rise, and either may be
    empty. Labels are codes 0, 1, ..., and times are seconds. `period` holds the bounds
    of a periodic column, and `column` its type.

    A pickled display names this class, its module and its fields.
    """

    name: str
    grid: Floats
    atoms: Floats = field(default_factory=lambda: np.empty(0))
    period: tuple[float, float] | None = None
    column: Column = field(default_factory=lambda: Column("number"))

    @cached_property
    def nodes(self) -> Floats:
        """The grid followed by the atoms, in the order of any array of values."""
        return np.append(self.grid, self.atoms)

    @property
    def on_grid(self) -> slice:
        """The slice of `nodes` that holds the grid."""
        return slice(len(self.grid))

    @property
    def on_atoms(self) -> slice:
        """The slice of `nodes` that holds the atoms."""
        return slice(len(self.grid), None)

    @property
    def is_continuous_number(self) -> bool:
        """Whether the column holds ordinary numbers and has no atoms."""
        return self.column.meaning == "number" and not len(self.atoms)

    @cached_property
    def width(self) -> float:
        """The full width of a bar, violin or square at an atom, in column units."""
        widths = _BAR_FRACTION * np.diff(self.atoms)
        if len(self.grid):
            return widths.min(initial=_POINT_MASS_FRACTION * np.ptp(self.nodes))
        return widths.min() if len(widths) else _BAR_FRACTION

    @property
    def view(self) -> Floats:
        """The lower and upper limits of the axis, with a margin for shapes at atoms."""
        reach = self.width / _BAR_FRACTION * 0.6  # half a bar, and a margin
        ends = [self.grid, self.atoms - reach, self.atoms + reach, self.period or ()]
        return np.sort(np.concatenate(ends))[[0, -1]]

    @property
    def bin_sizes(self) -> Floats:
        """Each node's weight in an integral: trapezoidal on the grid, 1 at an atom."""
        padded = np.concatenate([self.grid[:1], self.grid, self.grid[-1:]])
        return np.append((padded[2:] - padded[:-2]) / 2, np.ones(len(self.atoms)))

    def locate(self, x: Floats) -> Floats:
        """Return each value's fractional index in `nodes`, or -1 if out of view."""
        positions = np.full(len(x), -1.0)
        if len(self.grid):
            indices = np.arange(len(self.grid))
            positions = np.interp(x, self.grid, indices, left=-1, right=-1)
        if len(self.atoms):
            nearest = ((self.atoms[1:] + self.atoms[:-1]) / 2).searchsorted(x)
            # Without a grid, a value near an atom can differ from it only by rounding.
            reach = 0 if len(self.grid) else self.width / 2
            at_atom = np.abs(self.atoms[nearest] - x) <= reach
            positions[at_atom] = len(self.grid) + nearest[at_atom]
        return positions


def period_ticks(low: float, high: float, max_steps: int) -> tuple[Floats, list[str]]:
    """Return ticks that divide the period [low, high], and their labels.

    The period is cut into at most `max_steps` steps. A period of π or 2π is labelled in
    fractions of π.
    """
    period = high - low
    if np.isclose(period / np.pi, [1, 2]).any():
        parts = round(np.pi / period * 2 ** int(np.log2(max_steps)))
        ticks = _multiples(np.pi / parts, low, high)
        return ticks, [_in_pi(Fraction(round(t / np.pi * parts), parts)) for t in ticks]
    # Halves and quarters come first: they are the points of a compass and a clock.
    steps = [period / count for count in (8, 4, 6, 7, 5, 2) if count <= max_steps]
    round_steps = [step for step in steps if _is_round(step)]
    if round_steps:
        ticks = _multiples(round_steps[0], low, high)
    else:
        locator = require("matplotlib.ticker", extra="plot").MaxNLocator(max_steps)
        ticks = locator.tick_values(low, high)
        ticks = ticks[(ticks >= low) & (ticks <= high)]
    return ticks, [_number(tick) for tick in ticks]


def _is_round(step: float) -> bool:
    """Tell whether a step has at most two digits, and is whole unless below 1."""
    digits = float(f"{step:.2g}")
    return abs(step - digits) < 1e-9 * step and (digits < 1 or digits.is_integer())


def _multiples(step: float, low: float, high: float) -> Floats:
    """Return the multiples of `step` in [low, high], allowing for rounding."""
    first, last = np.round([low / step, high / step], 9)
    return step * np.arange(np.ceil(first), np.floor(last) + 1)


def _in_pi(multiple: Fraction) -> str:
    """Write a multiple of π as a label, such as −3π/4."""
    top = multiple.numerator
    bottom = multiple.denominator
    text = {0: "0", 1: "π", -1: "−π"}.get(top, f"{top}π".replace("-", "−"))
    return text if bottom == 1 else f"{text}/{bottom}"


def as_typed(text: object) -> str:
    """Escape dollar signs, so that matplotlib does not read text as mathematics."""
    settings = require("matplotlib", extra="plot").rcParams
    parsed = settings["text.parse_math"] or settings["text.usetex"]
    return str(text).replace("$", r"\$") if parsed else str(text)


def coordinates(axis: Any, scale: Scale, x: Floats) -> Floats:
    """Convert a column's values to the units of matplotlib's axis.

    Datetimes become days, and labels are registered with the axis as categories, so
    that other plots can share it. A label's code may have a fractional part, which
    moves it off its tick.
    """
    if scale.column.meaning == "datetime":
        dates = require("matplotlib.dates", extra="plot")
        return x / _SECONDS_PER_DAY + dates.date2num(np.datetime64(0, "s"))
    if scale.column.meaning != "label":
        return x
    labels = [as_typed(level) for level in scale.column.levels]
    axis.update_units(labels)
    shifts = axis.convert_units(labels) - scale.atoms
    codes = np.clip(np.rint(np.nan_to_num(x)), 0, len(labels) - 1)
    return x + shifts[codes.astype(np.int64)]


def set_ticks(axis: Any, scale: Scale, max_steps: int) -> None:
    """Tick an axis in the column's own terms, in about `max_steps` steps at most."""
    ticker = require("matplotlib.ticker", extra="plot")
    meaning = scale.column.meaning
    if meaning == "label":
        _fit_labels(axis)
    elif meaning == "datetime":
        locator, formatter = _date_ticks(scale, max_steps)
        axis.axis_date(locator.tz)
        axis.set(major_locator=locator, major_formatter=formatter)
    elif scale.period:
        ticks, labels = circle_ticks(scale, max_steps)
        axis.set_ticks(ticks, labels)
    elif meaning == "timedelta":
        unit, symbol = _time_unit(scale)
        low, high = scale.view / unit
        ticks = ticker.MaxNLocator(max_steps, steps=_ROUND_STEPS).tick_values(low, high)
        axis.set_major_locator(ticker.MultipleLocator(unit * (ticks[1] - ticks[0])))
        axis.set_major_formatter(partial(_tick_text, unit, f" {symbol}"))
    elif not len(scale.grid) and len(scale.atoms) <= max_steps + 1:
        axis.set_major_locator(ticker.FixedLocator(scale.atoms))
        axis.set_major_formatter(partial(_tick_text, 1, ""))
    elif not len(scale.grid):
        locator = ticker.MaxNLocator(max_steps, integer=True, steps=_ROUND_STEPS)
        axis.set_major_locator(locator)


def circle_ticks(scale: Scale, max_steps: int) -> tuple[Floats, list[str]]:
    """Return the ticks and labels of a periodic column of numbers or times."""
    low, high = scale.period or scale.view
    if scale.column.meaning == "number":
        return period_ticks(low, high, max_steps)
    if scale.column.meaning == "timedelta":
        unit, symbol = _time_unit(scale)
        ticks, labels = period_ticks(low / unit, high / unit, max_steps)
        return ticks * unit, [f"{label} {symbol}" for label in labels]
    locator, formatter = _date_ticks(scale, max_steps)
    start, end = coordinates(None, scale, np.array([low, high]))
    dates = require("matplotlib.dates", extra="plot")
    first_date, last_date = dates.num2date([start, end], locator.tz)
    candidates = locator.tick_values(first_date, last_date)
    days = np.array([day for day in candidates if start <= day <= end])
    return low + (days - start) * _SECONDS_PER_DAY, formatter.format_ticks(days)


def _date_ticks(scale: Scale, max_steps: int) -> tuple[Any, Any]:
    """Return matplotlib's locator and formatter for dates in the column's zone."""
    dates = require("matplotlib.dates", extra="plot")
    zone = scale.column.time_zone and tzinfo_of(scale.column.time_zone)
    locator = dates.AutoDateLocator(zone, minticks=2, maxticks=max_steps + 1)
    return locator, dates.ConciseDateFormatter(locator, locator.tz)


def _time_unit(scale: Scale) -> tuple[float, str]:
    """Return the seconds and symbol of the largest unit that the axis spans twice."""
    for seconds, symbol in _TIME_UNITS:
        if 2 * seconds <= np.ptp(scale.view):
            return seconds, symbol
    return _TIME_UNITS[-1]


def fit_labels_to_layout(axes: Any) -> None:
    """Fit the category labels of an array of axes to the panels' final sizes.

    A layout engine resizes the panels only when the figure is rendered, so it is run
    here first. Turning or shrinking labels changes the layout, which is then run again.
    """
    category = require("matplotlib.category", extra="plot")
    labelled = [
        axis
        for ax in axes.flat
        for axis in (ax.xaxis, ax.yaxis)
        if isinstance(axis.get_major_locator(), category.StrCategoryLocator)
    ]
    figure = axes.flat[0].figure.figure  # the whole figure, if this is a subfigure
    engine = figure.get_layout_engine()
    if engine is None or not labelled:
        return
    for _ in range(_MAX_LAYOUT_PASSES):
        engine.execute(figure)
        changed = [_fit_labels(axis) for axis in labelled]
        if not any(changed):
            break


def _fit_labels(axis: Any) -> bool:
    """Turn category labels if they would collide, and shrink them if they still would.

    Returns whether they changed. Labels are never enlarged or turned back from
    vertical, so that repeated fits settle.
    """
    labels = axis.get_ticklabels()
    box = axis.axes.get_window_extent()
    if not labels:
        return False
    size = labels[0].get_fontsize()
    angle = labels[0].get_rotation()
    length = box.width if axis.axis_name == "x" else box.height
    # Categories are one unit apart, so this is the distance between labels in points.
    spacing = length * 72 / axis.figure.dpi / np.ptp(axis.get_view_interval())
    longest = max(len(label.get_text()) for label in labels)
    if axis.axis_name == "x" and _LETTER_WIDTH * size * (longest + 1) > spacing:
        # Lines of text at 30° are half as far apart as their ticks.
        slanted = angle != 90 and spacing > 2 * size
        axis.set_tick_params(labelrotation=30 if slanted else 90)
        for label in labels:
            label.set_horizontalalignment("right" if slanted else "center")
            label.set_rotation_mode("anchor" if slanted else "default")
    axis.set_tick_params(labelsize=min(size, spacing))
    return spacing < size or labels[0].get_rotation() != angle


def _tick_text(unit: float, suffix: str, x: float, _: object) -> str:
    """Return a tick's label. A closure would keep the figure from being pickled."""
    return _number(x / unit) + suffix


def _number(x: float) -> str:
    """Write a number as a label, with a true minus sign and no negative zero."""
    return f"{x + 0:.10g}".replace("-", "−")
