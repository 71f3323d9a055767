"""Ticks that divide a period evenly, in the column's own units."""

from fractions import Fraction

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.extras import require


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
    return ticks, [f"{tick + 0:.10g}".replace("-", "−") for tick in ticks]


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
