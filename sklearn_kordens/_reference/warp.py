"""The reference density, and its map T onto the unit cube.

That density is the paper's reference measure μ, under which T(x) is uniform. The
estimate on the cube models how the data differ from it. Rows are (n_rows, n_columns);
evidence and levels have the columns first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.domain import Domain
from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.saving import saved_as
from .marginals.discrete import Discrete
from .marginals.spline import Spline
from .marginals.transforms import Marginals
from .mixture.conditioning import condition, condition_roughly, rows_at_once
from .mixture.em import LEAST_SCALE
from .mixture.missing import complete
from .mixture.mixture import Mixture, marginalize, rosenblatt
from .mixture.sampling import Evidence, sample

# Each row that is conditioned on gets hundreds of draws.
_MOST_ROWS_AT_ONCE = 256


class Conditional(NamedTuple):
    """The reference density, given some evidence for each row.

    ``draw(rows, levels)`` gives a complete row for each of `rows` and its log weight.
    Over uniform levels, the mean of weight times g is the integral of g times the
    density, over what is not given.
    """

    log_marginal: Floats  # that integral for g = 1, where it is `exact`
    exact: Bools
    draw: Callable[[Ints, Floats], tuple[Floats, Floats]]


@saved_as("uniform reference")
@dataclass(frozen=True, eq=False)
class UniformWarp:
    """A change of units only: the reference is uniform on a box."""

    domain: Domain
    n_components = 0

    @property
    def n_uniforms(self) -> int:
        """How many uniform numbers make a draw."""
        return len(self._span)

    @property
    def continuous(self) -> Bools:
        """The columns that reach the cube."""
        return np.ones(len(self._span), bool)

    @property
    def dependent(self) -> Bools:
        return ~self.continuous

    is_label = declared = dependent

    @property
    def summed_levels(self) -> Ints:
        return np.zeros(len(self._span), np.int64)

    def rows_at_once(self, roughly: bool) -> int:
        """How many rows `condition` should take."""
        return _MOST_ROWS_AT_ONCE

    def completed(self, X: Floats) -> Floats:
        """The rows with a draw for each missing value, given the rest."""
        gaps = np.isnan(X)
        if not gaps.any():
            return X
        return np.where(
            gaps, self.sample(np.random.default_rng(len(X)).random(X.T.shape)), X
        )

    @cached_property
    def _span(self) -> Floats:
        return self.domain.high - self.domain.low

    @cached_property
    def log_height(self) -> float:
        return -float(np.log(self._span).sum())

    def log_density(self, X: Floats) -> Floats:
        return np.full(len(X), self.log_height)

    def to_cube(self, X: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        """The rows on the cube, and the log of the reference density at them. Columns
        that are not `wanted` may be left at 1/2, where that saves work."""
        cube = (self.domain.wrap(X) - self.domain.low) / self._span
        return cube, self.log_density(X)

    def sample(self, levels: Floats) -> Floats:
        return self.domain.clip(self.domain.low + levels.T * self._span)

    def condition(self, known: Evidence, roughly: bool = False) -> Conditional:
        start = np.where(known.free.T, self.domain.low, known.low.T)
        sides = np.where(known.free.T, self._span, (known.high - known.low).T)
        log_mass = self.log_height + np.log(np.where(sides > 0, sides, 1)).sum(axis=1)

        def draw(rows: Ints, levels: Floats) -> tuple[Floats, Floats]:
            levels = _dealt(levels, sides[rows].T > 0)
            return start[rows] + levels.T * sides[rows], log_mass[rows]

        return Conditional(log_mass, np.ones(len(start), bool), draw)


@saved_as("factor")
@dataclass(frozen=True, eq=False)
class Factor:
    """A mixture on some of the columns, in its own order."""

    columns: Ints
    mixture: Mixture


@saved_as("mixture reference")
@dataclass(frozen=True, eq=False)
class MixtureWarp:
    """Marginal transforms, then a product of mixtures: one for the columns that depend
    on each other, and one for the rest. The methods are `UniformWarp`'s."""

    marginals: Marginals
    factors: tuple[Factor, ...]

    @property
    def domain(self) -> Domain:
        return self.marginals.domain

    @property
    def n_components(self) -> int:
        return len(self.factors[0].mixture)

    @property
    def n_uniforms(self) -> int:
        return len(self.marginals.transforms) + len(self.factors)

    @cached_property
    def continuous(self) -> Bools:
        return np.array([isinstance(t, Spline) for t in self.marginals.transforms])

    @property
    def dependent(self) -> Bools:
        first = self.factors[0]
        inside = np.isin(np.arange(len(self.continuous)), first.columns)
        return inside & (not first.mixture.network.independent)

    @cached_property
    def is_label(self) -> Bools:
        return np.array([t is None for t in self.marginals.transforms])

    @property
    def declared(self) -> Bools:
        """The columns in which a single value can have probability."""
        transforms = self.marginals.transforms
        return self.is_label | [
            isinstance(t, Discrete) and t.declared for t in transforms
        ]

    @property
    def summed_levels(self) -> Ints:
        """The levels of each label on which other columns depend, and else 0."""
        sizes, (factor, *_) = np.zeros(len(self.is_label), np.int64), self.factors
        network = factor.mixture.network
        for j, label, is_parent in zip(
            factor.columns, network.labels, network.is_parent, strict=False
        ):
            sizes[j] = len(label.frequencies) * is_parent
        return sizes

    def rows_at_once(self, roughly: bool) -> int:
        return min(rows_at_once(self.factors[0].mixture, roughly), _MOST_ROWS_AT_ONCE)

    def completed(self, X: Floats) -> Floats:
        """Where a column is a function of others, the rows also get the noise that the
        mixture assumes. The linear estimate would else go on to sharpen that ridge."""
        first = self.factors[0]
        thin = first.mixture.scales.min(axis=1, initial=1) < 2 * LEAST_SCALE
        thin_columns = first.columns[len(first.mixture.odds) :][thin]
        blurred = self.continuous & np.isin(range(X.shape[1]), thin_columns)
        if not (np.isnan(X).any() or blurred.any()):
            return X
        latent, rng = self.marginals.forward(X.T)[0], np.random.default_rng(len(X))
        for factor in self.factors:
            latent[factor.columns] = complete(
                factor.mixture, latent[factor.columns], rng
            )[0]
        latent[blurred] += rng.normal(0, LEAST_SCALE, latent[blurred].shape)
        return np.where(np.isnan(X) | blurred, self.marginals.inverse(latent).T, X)

    def log_density(self, X: Floats) -> Floats:
        latent, log_density = self._to_latent(X)
        for factor in self.factors:
            log_density += factor.mixture.log_density(latent[factor.columns])
        return log_density

    def to_cube(self, X: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        cube, log_density = self._to_latent(X)
        for factor in self.factors:
            mixture, columns = factor.mixture, factor.columns
            if wanted[columns].any():
                cube[columns], logs = rosenblatt(mixture, cube[columns])
            else:
                cube[columns], logs = 0.5, mixture.log_density(cube[columns])
            log_density += logs
        return cube.T, log_density

    def sample(self, levels: Floats) -> Floats:
        latent, used = np.empty((len(self.continuous), levels.shape[1])), 0
        for factor in self.factors:
            start, used = used, used + 1 + len(factor.columns)
            latent[factor.columns] = sample(factor.mixture, levels[start:used])
        return self.marginals.inverse(latent).T

    def condition(self, known: Evidence, roughly: bool = False) -> Conditional:
        evidence, log_factor = self.marginals.evidence(known)
        orders, posteriors = [], []
        for factor in self.factors:
            mixture, columns = factor.mixture, factor.columns
            if evidence.confined.any():  # the rows then have the same free columns
                own = evidence.at(columns, 0)
                first = np.append(
                    np.flatnonzero(own.given), np.flatnonzero(own.confined)
                )
                mixture, order = marginalize(mixture, first)
                columns = columns[order]
            orders.append(columns)
            posteriors.append(
                (condition_roughly if roughly else condition)(
                    mixture, evidence.at(columns)
                )
            )
        # Each factor takes a level for its component, and one for each drawn column.
        needs = ~np.vstack(
            [np.pad(p.evidence.given, ((1, 0), (0, 0))) for p in posteriors]
        )

        def draw(rows: Ints, levels: Floats) -> tuple[Floats, Floats]:
            latent, log_weight = np.empty((len(known.low), len(rows))), log_factor[rows]
            levels, used = _dealt(levels, needs[:, rows]), 0
            for columns, posterior in zip(orders, posteriors, strict=True):
                start, used = used, used + 1 + len(columns)
                latent[columns], logs = posterior.draw(rows, levels[start:used])
                log_weight += logs
            given, x = known.given[:, rows], self.marginals.inverse(latent)
            return np.where(given, known.low[:, rows], x).T, log_weight

        log_marginal = log_factor + sum(p.log_marginal for p in posteriors)
        exact = np.all([p.exact for p in posteriors], axis=0)
        return Conditional(log_marginal, exact, draw)

    def _to_latent(self, X: Floats) -> tuple[Floats, Floats]:
        latent, log_jacobians = self.marginals.forward(self.domain.wrap(X).T)
        # The columns are added in an order that does not depend on the batch.
        return latent, sum(log_jacobians[1:], log_jacobians[0])


def _dealt(levels: Floats, needs: Bools) -> Floats:
    """The places that need a level get the first, where Sobol' points are best."""
    return np.take_along_axis(levels, np.cumsum(needs, axis=0) - 1, axis=0)


Warp = UniformWarp | MixtureWarp
