"""What is done to training rows before the warp: wrapping, spreading and grouping."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._cube.design import N_FOLDS, CubeRows
from .._cube.quadrature import sobol_points
from .._runtime.arrays import Floats, Ints
from .._runtime.saving import saved_as
from .._utils.domain import Domain
from .._warp.margin_fit import constant_width
from .rounding import find_rounding
from .smoothing import Smoothing
from .table import Sample

# Rows that agree to this share of the columns' spread count as equal. It is far above
# rounding, so that a change of units moves no row to another group.
_HASH_RESOLUTION = 1e-8
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


class Rows(NamedTuple):
    """Prepared rows. Rows of one group are always held out together."""

    X: Floats
    weights: Floats
    groups: Ints

    def on_cube(self, cube: Floats) -> CubeRows:
        return CubeRows(cube, self.weights, self.groups & (N_FOLDS - 1))


@saved_as("preparation")
@dataclass(frozen=True, eq=False)
class Preparation:
    """A row's group is a hash of its values, so neither order nor chunks affect it."""

    domain: Domain
    hash_slopes: Floats
    hash_offset: float
    steps: Floats  # a rounded value is spread up to one step to either side
    crowded: bool  # equal rows are separate observations
    smoothing: Smoothing | None

    def apply(
        self, X: Floats, weights: Floats, key: list[int], copies: int = 1
    ) -> Rows:
        """Prepare a block of rows. `key` seeds its noise."""
        self.domain.check(X)
        X = spread = self.domain.wrap(X)
        if self.smoothing is not None:
            weights = np.repeat(weights / copies, copies)
            noise = self.smoothing.noise(len(weights))
            X = spread = self.domain.fold(np.repeat(X, copies, axis=0) + noise)
        elif self.steps.any():
            # Triangular noise joins the counts at neighbouring values linearly.
            shape = len(X), 2, X.shape[1]
            if self.crowded:  # equal rows are in a run, and get balanced noise
                levels = sobol_points(2 * X.shape[1], len(X)).reshape(shape)
            else:
                levels = np.random.default_rng([1, *key]).random(shape)
            noise = levels[:, 0] - levels[:, 1]
            spread = self.domain.fold(X + noise * self.steps)
        hashes = self._hash(spread if self.crowded else X)
        return Rows(spread, weights, (hashes >> np.uint64(24)).view(np.int64) & 0xFFFF)

    def apply_to_sample(self, sample: Sample, key: int = 0) -> tuple[Rows, float]:
        """The sample in a random order that does not depend on the order given, and the
        number of independent rows that it is worth."""
        self.domain.check(sample.X)
        X, weights = self.in_order(self.domain.wrap(sample.X), sample.fair_weights)
        shares = weights / weights.sum()
        worth, copies = 1 / (shares @ shares), 1
        if self.smoothing is not None:
            copies = self.smoothing.copies(sample.n_all_rows)
        elif not self.crowded:
            starts = first_of_equals(X)
            X, weights = X[starts], np.add.reduceat(weights, starts)
        rows = self.apply(X, weights, [key], copies)
        if self.smoothing is not None or self.crowded:
            order = np.random.default_rng(0).permutation(len(rows.X))
            rows = Rows(rows.X[order], rows.weights[order], rows.groups[order])
        return rows, round(min(worth * copies, len(rows.X)), 6)

    def in_order(self, X: Floats, weights: Floats) -> tuple[Floats, Floats]:
        order = np.lexsort([weights, self._hash(X)])
        return X.take(order, axis=0), weights[order]

    def _hash(self, X: Floats) -> NDArray[np.uint64]:
        # A far outlier overflows, and may go to any group.
        with np.errstate(over="ignore", invalid="ignore"):
            line = np.full(len(X), -self.hash_offset)
            for column, slope in zip(X.T, self.hash_slopes, strict=True):
                line += column * slope
            bits = line.astype(np.int64).view(np.uint64)
        bits *= _ODD_MULTIPLIER
        bits ^= bits >> np.uint64(32)
        bits *= _ODD_MULTIPLIER
        return bits


def first_of_equals(X: Floats) -> Ints:
    """Where each run of equal rows starts."""
    return np.flatnonzero(np.append(True, (X[1:] != X[:-1]).any(axis=1)))


def plan_preparation(
    sample: Sample, domain: Domain, undo_rounding: bool
) -> Preparation:
    X = domain.wrap(sample.X)
    # Means of the middle half: robust, and no value of a training row.
    ordered = np.sort(X, axis=0)
    middle = ordered[len(X) // 4 : len(X) - len(X) // 4]
    centre = middle.mean(axis=0)
    spread = np.abs(ordered - centre).mean(axis=0) * (ordered[0] < ordered[-1])
    spread = np.where(
        middle[0] < middle[-1], np.abs(middle - centre).mean(axis=0), spread
    )
    for j in np.flatnonzero(spread == 0):
        spread[j] = constant_width(centre[j], domain.high[j] - domain.low[j])
    if not ((spread > 1e-290) & (spread < 1e290)).all():
        raise ValueError(
            "X has a column too large or too small for double precision. Rescale it."
        )
    unrelated = np.random.default_rng(0).uniform(1, 2, len(centre))
    slopes = unrelated / _HASH_RESOLUTION / spread
    plain = Preparation(domain, slopes, float(centre @ slopes), 0 * centre, False, None)
    if not undo_rounding:
        return plain
    X, _ = plain.in_order(X, sample.weights)
    steps, crowded = find_rounding(X[first_of_equals(X)], len(X), domain)
    return replace(plain, steps=steps, crowded=crowded)
