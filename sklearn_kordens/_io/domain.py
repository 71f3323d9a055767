"""Where the rows can lie: each column's bounds, and whether they wrap.

NaN stands for a missing value, and passes through every method.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._runtime.arrays import Bools, Floats, Ints
from .saving import saved_as

#: A constant column has no density, so it is spread over this fraction of the span of
#: its bounds, or of its value. That is narrow, yet far above rounding error.
_CONSTANT_RELATIVE_WIDTH = 1e-3


def constant_width(value: float, span: float) -> float:
    """Return the width over which a column that always equals `value` is spread.

    `span` is the distance between its bounds, and may be infinite.
    """
    return _CONSTANT_RELATIVE_WIDTH * (span if np.isfinite(span) else abs(value) or 1.0)


@saved_as("domain")
@dataclass(frozen=True, eq=False)
class Domain:
    """Each column's bounds, which may be infinite, and whether it is periodic.

    The fields have shape (n_columns,), and rows X have shape (n_rows, n_columns).
    In the methods, a *bound* is a finite end of a column that is not periodic. The
    *cut point* of a periodic column is where `high` meets `low`.
    """

    low: Floats
    high: Floats
    periodic: Bools

    @cached_property
    def _circles(self) -> list[int]:
        """The positions of the periodic columns."""
        return np.flatnonzero(self.periodic).tolist()

    @cached_property
    def _bounded(self) -> list[int]:
        """The positions of the columns that have a bound."""
        ends = np.isfinite(self.low) | np.isfinite(self.high)
        return np.flatnonzero(ends & ~self.periodic).tolist()

    def select(self, columns: Ints | list[int]) -> "Domain":
        """The domain of some of the columns."""
        return Domain(self.low[columns], self.high[columns], self.periodic[columns])

    def wrap(self, X: Floats) -> Floats:
        """X with its periodic columns brought into [low, high)."""
        if not self._circles:
            return X
        outside = np.less(X, self.low) | np.greater_equal(X, self.high)
        outside &= self.periodic
        if not outside.any():
            return X
        X = X.copy()
        for j in self._circles:
            low = self.low[j]
            period = self.high[j] - self.low[j]
            rows = outside[:, j]
            X[rows, j] = low + (X[rows, j] % period - low) % period
        return X

    def contains(self, X: Floats) -> Bools:
        """Return a mask of the rows that lie beyond no bound."""
        inside = np.ones(len(X), bool)
        for j in self._bounded:
            inside &= ~((X[:, j] < self.low[j]) | (X[:, j] > self.high[j]))
        return inside

    def check(self, X: Floats) -> None:
        """Refuse training rows that lie outside."""
        if not len(X):
            return
        for j in self._bounded:
            for value in np.fmin.reduce(X[:, j]), np.fmax.reduce(X[:, j]):
                if value < self.low[j] or value > self.high[j]:
                    raise ValueError(
                        f"X has the value {value} in column {j}, outside its bounds "
                        f"({self.low[j]}, {self.high[j]}). Widen bounds, drop such "
                        "rows, or mark the column as periodic."
                    )

    def fold(self, X: Floats) -> Floats:
        """X wrapped around the circles and reflected at the bounds."""
        X = np.array(self.wrap(X))
        for j in self._bounded:
            low = self.low[j]
            high = self.high[j]
            x = X[:, j]
            if np.isfinite(high - low):
                outside = (x < low) | (x > high)
                x[outside] = low + (x[outside] - low) % (2 * (high - low))
            reflected_at_high = np.where(x > high, 2 * high - x, x)
            X[:, j] = np.where(x < low, 2 * low - x, reflected_at_high)
        return self.clip(X)

    def clip(self, X: Floats) -> Floats:
        """Move each value that is out of bounds to the nearer bound."""
        return np.minimum(np.maximum(X, self.low), self.high)

    def with_cut_points_away_from(self, X: Floats, but: Bools) -> "Domain":
        """Return the domain with each cut point moved to the middle of the widest
        spacing between the column's sorted values.

        A fit then does not depend on where the user put the cut point. Columns in the
        mask `but` keep their cut points, as moving them would round their values.
        """
        low = self.low.copy()
        high = self.high.copy()
        X = self.wrap(X)
        for j in np.flatnonzero(self.periodic & ~but):
            period = high[j] - low[j]
            values = np.sort(X[~np.isnan(X[:, j]), j])
            spacings = np.diff(values, append=values[0] + period)
            # The first within 0.1% of the widest, so that rounding decides no tie.
            widest = np.argmax(spacings >= 0.999 * spacings.max())
            low[j] = values[widest] + spacings[widest] / 2
            high[j] = low[j] + period
        return Domain(low, high, self.periodic)
