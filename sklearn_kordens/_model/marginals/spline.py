"""Marginal transforms: each column's own smooth, increasing map onto a latent axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._io.saving import saved_as
from ..._loops.search import find_pieces
from ..._runtime.arrays import Floats, Ints

#: The length of an axis on which the rows are uniform, and so have variance 1.
UNIFORM_LENGTH = 12**0.5
#: Standardised values are clipped to ± this. It is far enough below overflow that they
#: stay finite when multiplied by a slope.
_MAX_STANDARDIZED = 1e290


class TimeChange(Protocol):
    """An increasing map of instants, such as a `Clock`."""

    def forward(self, t: Floats) -> tuple[Floats, Floats]:
        """Return the mapped instants, and the log of the map's slope."""

    def inverse(self, tau: Floats) -> Floats:
        """Undo `forward`."""


@saved_as("spline transform")
@dataclass(frozen=True, eq=False)
class Spline:
    """The map y = g(s), where s = (x − centre) / width, or its `asinh`.

    g is a quadratic spline, given by its `values` and `slopes` at `knots`. Past each
    end knot it goes on straight, or with `log_tails` as log(1 + ·). Either that or an
    outward asinh gives the density a heavy tail; both together would leave it no mean.
    A datetime x first goes through its `clock`, if it has one.
    """

    centre: float
    width: float
    asinh: bool
    knots: Floats
    values: Floats
    slopes: Floats
    log_tails: tuple[bool, bool] = (True, True)
    clock: TimeChange | None = None

    @classmethod
    def straight(cls, low: float, high: float, length: float) -> "Spline":
        """The linear map of an interval onto one of this length about 0."""
        ends = np.array([0.0, 1.0])
        slopes = np.full(2, length)
        return cls(
            centre=low,
            width=high - low,
            asinh=False,
            knots=ends,
            values=(ends - 0.5) * slopes,
            slopes=slopes,
        )


class Splines:
    """Several splines, evaluated at once on arrays of shape (n_columns, n_rows)."""

    def __init__(self, splines: Sequence[Spline]) -> None:
        # These have shape (n_columns, 1), and so broadcast against the rows.
        self._centre = np.array([[spline.centre] for spline in splines])
        self._width = np.array([[spline.width] for spline in splines])
        self._asinh = np.array([[spline.asinh] for spline in splines])
        log_tails = np.array([spline.log_tails for spline in splines])
        self._log_below = log_tails[:, :1]
        self._log_above = log_tails[:, 1:]
        self._clocks = [(j, s.clock) for j, s in enumerate(splines) if s.clock]

        # All the splines' knots are joined, and each has those from first to last.
        counts = np.array([[len(spline.knots)] for spline in splines])
        self._last = np.cumsum(counts, axis=0) - 1
        self._first = self._last + 1 - counts
        self._knots = np.concatenate([spline.knots for spline in splines])
        self._values = np.concatenate([spline.values for spline in splines])
        slopes = np.concatenate([spline.slopes for spline in splines])
        curvatures = np.concatenate([_curvatures(spline) for spline in splines])
        # One look-up gives all four numbers of the piece that starts at a knot.
        self._pieces = np.array([self._knots, self._values, slopes, curvatures])

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        """Map x to the latent values y, and return them with log dy/dx."""
        log_slope = -np.log(self._width)
        if self._clocks:
            x = np.clip(x, -_MAX_STANDARDIZED, _MAX_STANDARDIZED)
            log_slope = log_slope + np.zeros(x.shape)
            for j, clock in self._clocks:
                x[j], log_rate = clock.forward(x[j])
                log_slope[j] += log_rate
        with np.errstate(over="ignore"):
            s = (x - self._centre) / self._width
        s = np.minimum(np.maximum(s, -_MAX_STANDARDIZED), _MAX_STANDARDIZED)
        if self._asinh.any():
            s = np.where(self._asinh, np.arcsinh(s), s)
            size = np.abs(s)
            log_cosh = size + np.log(0.5 + 0.5 * np.exp(-2 * size))
            log_slope = log_slope - self._asinh * log_cosh
        inner, piece = self._locate(s, self._knots)
        knot, value, start, curvature = self._pieces.take(piece, axis=1)
        step = inner - knot
        slope = start + curvature * step
        y = value + step * (start + slope) / 2
        log_slope = log_slope + np.log(slope)
        far = np.flatnonzero(s != inner)  # past an end knot
        if len(far):
            beyond = (s.flat[far] - inner.flat[far]) * slope.flat[far]
            columns = far // s.shape[1]
            log_below = self._log_below.take(columns)
            log_above = self._log_above.take(columns)
            damped = np.where(beyond < 0, log_below, log_above)
            tail = np.where(damped, np.log1p(np.abs(beyond)), 0)
            y.flat[far] += np.where(damped, np.copysign(tail, beyond), beyond)
            log_slope.flat[far] -= tail
        return y, log_slope

    def inverse(self, y: Floats) -> Floats:
        """Map latent values y back to x, by solving their pieces' quadratics."""
        inner, piece = self._locate(y, self._values)
        knot, value, start, curvature = self._pieces.take(piece, axis=1)
        slope = np.sqrt(np.maximum(start**2 + 2 * curvature * (inner - value), 0))
        beyond = np.copysign(np.expm1(np.abs(y - inner)), y - inner)
        damped = np.where(y < inner, self._log_below, self._log_above)
        beyond = np.where(damped, beyond, y - inner)
        s = knot + 2 * (inner - value) / (start + slope) + beyond / slope
        # sinh overflows past 710; the draws that this holds back have no mass.
        asinh = self._asinh[:, 0]
        s[asinh] = np.sinh(np.clip(s[asinh], -300, 300))
        x = self._centre + self._width * s
        for j, clock in self._clocks:
            x[j] = clock.inverse(x[j])
        return x

    def _locate(self, values: Floats, edges: Floats) -> tuple[Floats, Ints]:
        """Return the values clipped to their splines, and their pieces' indices.

        `edges` holds all the splines' knots in turn, or their values there.
        """
        inner = np.minimum(np.maximum(values, edges[self._first]), edges[self._last])
        return inner, find_pieces(edges, self._first[:, 0], self._last[:, 0], inner)


def _curvatures(spline: Spline) -> Floats:
    """g″ in the piece that starts at each knot, and 0 at the last knot."""
    return np.append(np.diff(spline.slopes) / np.diff(spline.knots), 0)
