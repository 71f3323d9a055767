"""Curved dependence: a column's regression on earlier ones, in the Korobov basis."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._io.saving import saved_as
from ..._runtime.arrays import Floats
from ..._runtime.threads import blocks
from .kinds import Categorical, Kind

Columns = Sequence[Kind | Categorical]
#: Each column's features at some rows, by its place. A label's one feature is its code.
Features = Mapping[int, list[Floats]]

#: The rows at which a curve is evaluated at once. Each holds some 80 basis values on
#: the way, so these take about 10 MB.
_BLOCK_ROWS = 2**14


@saved_as("extrapolation")
@dataclass(frozen=True, eq=False)
class Extrapolation:
    """What a term f does past its rows, where a series would swing wildly.

    Let z be the nearest point to y within the rows' range. The term fades from its
    value there into the plane ℓ(y) = level + slopes · y:

        ℓ(y) + (f(z) − ℓ(z)) · exp(−½ Σ ((y − z) / lengths)²).

    The arrays have an entry for each parent that does not wrap.
    """

    low: Floats
    high: Floats
    level: float
    slopes: Floats
    lengths: Floats

    def __call__(self, nearest: Floats, y: list[Floats], z: list[Floats]) -> Floats:
        """The term at y, given its value at the `nearest` point z."""
        offsets = [a - b for a, b in zip(y, z, strict=True)]
        if not any(offset.any() for offset in offsets):
            return nearest
        faded = -np.expm1(series(-0.5 / self.lengths**2, [d**2 for d in offsets]))
        departure = nearest - self.level - series(self.slopes, z)
        return nearest - faded * departure + series(self.slopes, offsets)


@saved_as("regression term")
@dataclass(frozen=True, eq=False)
class Term:
    """The effect of a label, or a series Σ c_h b_h in one or two numeric columns.

    `coef` has one axis for each of the `parents`. In two, b is a product of their
    bases. With no `extrapolation`, the series holds everywhere.
    """

    parents: tuple[int, ...]
    coef: Floats
    extrapolation: Extrapolation | None = None

    def __call__(self, kinds: Columns, features: Features) -> Floats:
        """Evaluate the term from earlier columns' features."""
        parent = self.parents[0]
        if isinstance(kinds[parent], Categorical):
            (codes,) = features[parent]
            return self.coef[codes.astype(int)]
        beyond = self.extrapolation
        if beyond is None:
            return self._series(kinds, features)
        # A parent that does not wrap has one feature, which is its value.
        lines = [j for j in self.parents if len(features[j]) == 1]
        y = [features[j][0] for j in lines]
        z = list(map(np.clip, y, beyond.low, beyond.high))
        nearest = dict(features)
        for j, z_j in zip(lines, z, strict=True):
            nearest[j] = [z_j]
        return beyond(self._series(kinds, nearest), y, z)

    def _series(self, kinds: Columns, features: Features) -> Floats:
        """Σ c_h b_h. It takes no matrix products, whose rounding would depend on the
        batch."""
        bases = []
        for j, size in zip(self.parents, self.coef.shape, strict=True):
            kind = kinds[j]
            assert isinstance(kind, Kind)
            bases.append(np.array(list(kind.basis(features[j], size))))
        if len(bases) == 1:
            return np.einsum("a,a...->...", self.coef, bases[0])
        inner = np.einsum("ab,b...->a...", self.coef, bases[1])
        return np.einsum("a...,a...->...", inner, bases[0])


#: An additive model: the sum of its terms. A column that is only linear has none.
Curve = tuple[Term, ...]


def features_of(kinds: Columns, values: Floats) -> Features:
    """The features of complete rows, whose `values` have shape (n_columns, n_rows)."""
    return {
        j: kind.features(y) if isinstance(kind, Kind) else [y]
        for j, (kind, y) in enumerate(zip(kinds, values, strict=True))
    }


def at_rows(features: Features, parents: Iterable[int], rows: slice) -> Features:
    """The features of some columns, at some of the rows."""
    return {j: [feature[rows] for feature in features[j]] for j in parents}


def evaluate(curve: Curve, kinds: Columns, features: Features) -> Floats:
    """A curve at the rows of these features."""
    n_rows = len(features[0][0])  # any feature of any column will do
    totals = np.zeros(n_rows)
    for rows in blocks(n_rows, _BLOCK_ROWS):
        for term in curve:
            totals[rows] += term(kinds, at_rows(features, term.parents, rows))
    return totals


def series(coefs: Sequence[Floats] | Floats, terms: Sequence[Floats]) -> Floats:
    """Σ c·t with broadcasting, in an order that does not depend on the batch."""
    products = (c * t for c, t in zip(coefs, terms, strict=False))
    return sum(products, np.zeros(()))
