"""Marginal transforms: each column's own smooth, increasing map onto a latent axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
#: Steps of Newton's method that invert a cubic piece. They start within a few percent.
_NEWTON_STEPS = 4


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

    g is a cubic spline, given by its `values` and `slopes` at `knots`. At the fraction
    t of a piece, its slope is the linear one plus 6t(1 − t) times that piece's bulge.
    With no `bulges`, it is a quadratic spline.

    Past each end knot g goes on straight, or with `log_tails` as log(1 + ·). Either
    that or an outward asinh gives the density a heavy tail; both together would leave
    it no mean. A datetime x first goes through its `clock`, if it has one.
    """

    centre: float
    width: float
    asinh: bool
    knots: Floats
    values: Floats
    slopes: Floats
    log_tails: tuple[bool, bool] = (True, True)
    clock: TimeChange | None = None
    bulges: Floats | None = None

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

    def as_cubic(self) -> "Spline":
        """Set the bulges, so that the pieces meet the values that were given.

        A slope with the ends a and b stays positive for a bulge above −(√a + √b)² / 6.
        At half of that the bulge is cut off, and the later values move up instead.
        """
        lengths = np.diff(self.knots)
        start = self.slopes[:-1]
        end = self.slopes[1:]
        bulges = np.diff(self.values) / lengths - (start + end) / 2
        bulges = np.maximum(bulges, -((np.sqrt(start) + np.sqrt(end)) ** 2) / 12)
        rises = np.cumsum(lengths * ((start + end) / 2 + bulges))
        return replace(self, values=self.values[0] + np.append(0, rises), bulges=bulges)

    def between(self, first: int, last: int) -> "Spline":
        """The same map with only the knots from `first` to `last`."""
        kept = slice(first, last + 1)
        return replace(
            self,
            knots=self.knots[kept],
            values=self.values[kept],
            slopes=self.slopes[kept],
            bulges=None if self.bulges is None else self.bulges[first:last],
        )

    def scaled(self, factor: float) -> "Spline":
        """The same map onto a latent axis that is `factor` times as long."""
        return replace(
            self,
            values=factor * self.values,
            slopes=factor * self.slopes,
            bulges=None if self.bulges is None else factor * self.bulges,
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
        # One look-up gives all five numbers of the piece that starts at a knot.
        polynomials = np.hstack([_slope_polynomials(spline) for spline in splines])
        self._pieces = np.vstack([self._knots, self._values, polynomials])
        self._is_cubic = polynomials[2].any()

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
        knot, value, *polynomial = self._pieces.take(piece, axis=1)
        rise, slope = _rise_and_slope(inner - knot, *polynomial)
        y = value + rise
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
        """Map latent values y back to x."""
        inner, piece = self._locate(y, self._values)
        step, slope = self._solve(piece, inner)
        beyond = np.copysign(np.expm1(np.abs(y - inner)), y - inner)
        damped = np.where(y < inner, self._log_below, self._log_above)
        beyond = np.where(damped, beyond, y - inner)
        s = self._knots[piece] + step + beyond / slope
        # sinh overflows past 710; the draws that this holds back have no mass.
        asinh = self._asinh[:, 0]
        s[asinh] = np.sinh(np.clip(s[asinh], -300, 300))
        x = self._centre + self._width * s
        for j, clock in self._clocks:
            x[j] = clock.inverse(x[j])
        return x

    def _solve(self, piece: Ints, y: Floats) -> tuple[Floats, Floats]:
        """How far into its piece g reaches each y, and its slope there."""
        knot, value, start, linear, square = self._pieces.take(piece, axis=1)
        if not self._is_cubic:
            slope = np.sqrt(np.maximum(start**2 + 2 * linear * (y - value), 0))
            return 2 * (y - value) / (start + slope), slope
        following = np.minimum(piece + 1, self._last)
        length = self._knots[following] - knot
        height = self._values[following] - value
        step = length * (y - value) / np.where(height > 0, height, 1)
        for _ in range(_NEWTON_STEPS):
            rise, slope = _rise_and_slope(step, start, linear, square)
            step = np.minimum(np.maximum(step - (rise + value - y) / slope, 0), length)
        return step, slope

    def _locate(self, values: Floats, edges: Floats) -> tuple[Floats, Ints]:
        """Return the values clipped to their splines, and their pieces' indices.

        `edges` holds all the splines' knots in turn, or their values there.
        """
        inner = np.minimum(np.maximum(values, edges[self._first]), edges[self._last])
        return inner, find_pieces(edges, self._first[:, 0], self._last[:, 0], inner)


def _slope_polynomials(spline: Spline) -> Floats:
    """The a, b and c of g′ = a + bu + cu², at the distance u past each knot."""
    lengths = np.diff(spline.knots)
    bulges = 0.0 if spline.bulges is None else spline.bulges
    linear = (np.diff(spline.slopes) + 6 * bulges) / lengths
    square = -6 * bulges / lengths**2
    return np.array([spline.slopes, np.append(linear, 0), np.append(square, 0)])


def _rise_and_slope(
    u: Floats, a: Floats, b: Floats, c: Floats
) -> tuple[Floats, Floats]:
    """The integral of a + bu + cu² from 0, and its value."""
    cu = c * u
    return u * (a + u * (b / 2 + cu / 3)), a + u * (b + cu)
