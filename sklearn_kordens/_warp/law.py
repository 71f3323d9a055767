"""One column's law under a mixture, given the columns before it, and its quantiles."""

from functools import cache
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._runtime import extras
from .._runtime.arrays import Floats, Ints
from .axes import LATENT_LIMIT, Axis

#: The compiled loops take rows in multiples of this.
ROW_MULTIPLE = 16
# A CDF is inverted to this, a little above its own rounding.
_LEVEL_TOLERANCE = 1e-12
_MOST_STEPS = 200


def laws() -> ModuleType:
    """The compiled normal laws if Numba is there, and else their NumPy twin."""
    return _module("normal_laws_compiled" if extras.has_numba() else "normal_laws")


@cache
def _module(name: str) -> ModuleType:
    return import_module(f".{name}", __package__)


def padded(array: Floats) -> Floats:
    """A contiguous copy, whose last entries repeat up to a whole ROW_MULTIPLE."""
    size = array.shape[-1]
    out = np.empty((*array.shape[:-1], size + -size % ROW_MULTIPLE))
    out[..., :size], out[..., size:] = array, array[..., -1:]
    return out


class Law(NamedTuple):
    """One column's law given the earlier columns, for a block of rows."""

    features: Floats
    slopes: Floats
    scales: Floats
    axis_fields: Floats
    shares: Floats

    def at(self, y: Floats, observe: bool = False) -> tuple[Floats, Floats]:
        return laws().conditional(np.ascontiguousarray(y), *self, observe)

    def rows(self, which: Ints) -> "Law":
        features, shares = self.features.take(which, 1), self.shares.take(which, 1)
        return self._replace(features=features, shares=shares)


def quantile(
    law: Law, axis: Axis, ends: tuple[Floats, Floats] | None, levels: Floats
) -> tuple[Floats, Floats]:
    """A law's quantiles within intervals, and the intervals' probabilities.

    With no `ends`, the levels are values of the CDF itself. The search is Newton's
    method, with bisection wherever that fails to halve its step.
    """
    if ends is None:
        lower, upper = np.full_like(levels, axis.low), np.full_like(levels, axis.high)
        below = law.at(lower)[1] if axis.circular else np.zeros_like(levels)
        levels, chance = (
            (levels - below) % 1 if axis.circular else levels,
            np.ones_like(levels),
        )
    else:
        lower, upper = ends
        below = law.at(lower)[1]
        chance = np.maximum(law.at(upper)[1] - below, 0)
    goal = below + levels * chance
    line = axis.high - axis.low > LATENT_LIMIT

    def straightened(cdf: Floats) -> Floats:
        # On a line, Newton's method is exact for one normal law in its normal scores.
        return ndtri(np.clip(cdf, 1e-300, 1 - 1e-16)) if line else cdf

    target = straightened(goal)
    y = np.clip(target, lower, upper) if line else lower + levels * (upper - lower)
    found, rows, last_step = y.copy(), np.arange(len(y)), upper - lower
    for _ in range(_MOST_STEPS):
        density, cdf = law.at(y)
        found[rows] = y
        open_ = (np.abs(cdf - goal) > _LEVEL_TOLERANCE) & (np.abs(last_step) > 1e-14)
        if not open_.any():
            break
        lower, upper = np.where(cdf < goal, y, lower), np.where(cdf < goal, upper, y)
        score = straightened(cdf)
        step = (target - score) / density
        if line:
            step *= np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        good = (
            (lower < y + step) & (y + step < upper) & (2 * abs(step) < abs(last_step))
        )
        last_step = np.where(good, step, (lower + upper) / 2 - y) * open_
        y = y + last_step
        if open_.sum() < len(y) / 2 and len(y) > ROW_MULTIPLE:
            keep = padded(np.flatnonzero(open_).astype(float)).astype(np.int64)
            law, rows = law.rows(keep), rows[keep]
            y, lower, upper, last_step = (
                y[keep],
                lower[keep],
                upper[keep],
                last_step[keep],
            )
            goal, target = goal[keep], target[keep]
    if axis.circular:
        found = np.where(found > axis.high, found - axis.period, found)
    return found, chance
