"""Each column's own smooth, increasing map onto a latent axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.saving import saved_as

#: Every spline is stored with this many knots, so a model's size is the same for any
#: number of rows. A shorter one repeats its last knot.
N_KNOTS = 97
# Keeps the standardised value of any finite query finite.
_FARTHEST = 1e290


@saved_as("margins")
@dataclass(frozen=True, eq=False)
class Margins:
    """The maps y_j = g_j(s_j), where s = (x − centre) / width, under asinh if `bent`.

    g is a quadratic spline, given by its `values` and `slopes` at `knots`. Past its
    end knots it goes on as log(1 + ·), which gives the density heavy tails.

    Each field has one entry, or one row, for each column. The methods take and return
    arrays of shape (n_columns, n_rows).
    """

    centre: Floats
    width: Floats
    bent: Bools
    knots: Floats
    values: Floats
    slopes: Floats

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        """The latent values y, and log dy/dx."""
        with np.errstate(over="ignore"):
            s = (x - self.centre[:, None]) / self.width[:, None]
        s = np.minimum(np.maximum(s, -_FARTHEST), _FARTHEST)
        log_slope = -np.log(self.width)[:, None]
        if self._any_bent:
            s = np.where(self.bent[:, None], np.arcsinh(s), s)
            size = np.abs(s)
            log_cosh = size + np.log(0.5 + 0.5 * np.exp(-2 * size))
            log_slope = log_slope - self.bent[:, None] * log_cosh
        inner, piece = self._locate(s, self.knots)
        knot, value, start, bend = self._pieces[:, piece]
        step = inner - knot
        slope = start + bend * step
        beyond = (s - inner) * slope
        tail = np.log1p(np.abs(beyond))
        y = value + step * (start + slope) / 2 + np.copysign(tail, beyond)
        return y, log_slope + np.log(slope) - tail

    def inverse(self, y: Floats) -> Floats:
        inner, piece = self._locate(y, self.values)
        knot, value, start, bend = self._pieces[:, piece]
        slope = np.sqrt(np.maximum(start**2 + 2 * bend * (inner - value), 0))
        beyond = np.copysign(np.expm1(np.abs(y - inner)), y - inner)
        s = knot + 2 * (inner - value) / (start + slope) + beyond / slope
        # sinh overflows past 710; the draws that this holds back have no mass.
        s[self.bent] = np.sinh(np.clip(s[self.bent], -300, 300))
        return self.centre[:, None] + self.width[:, None] * s

    def _locate(self, values: Floats, edges: Floats) -> tuple[Floats, Ints]:
        """The values held within the spline, and the index of each one's piece."""
        inner = np.minimum(np.maximum(values, edges[:, :1]), edges[:, -1:])
        found = [e.searchsorted(v, "right") for e, v in zip(edges, inner, strict=True)]
        return inner, np.array(found) + self._first_piece

    @cached_property
    def _any_bent(self) -> bool:
        return bool(self.bent.any())

    @cached_property
    def _first_piece(self) -> Ints:
        return np.arange(len(self.knots))[:, None] * self.knots.shape[1] - 1

    @cached_property
    def _pieces(self) -> Floats:
        lengths = np.diff(self.knots, append=self.knots[:, -1:])
        rises = np.diff(self.slopes, append=self.slopes[:, -1:])
        bends = rises / np.where(lengths > 0, lengths, 1)
        return np.array([self.knots, self.values, self.slopes, bends]).reshape(4, -1)
