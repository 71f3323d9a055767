"""The reference density, and its map T onto the unit cube.

That density is the paper's reference measure μ, under which T(x) is uniform. The
estimate on the cube models how the data differ from it. Rows are (n_rows, n_columns);
uniforms have the columns first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._io.domain import Domain
from .._io.saving import saved_as
from .._runtime.arrays import Bools, Floats, Ints
from .marginals.clock import Clock
from .marginals.discrete import Discrete
from .marginals.spline import Spline
from .marginals.transforms import Marginals
from .mixture.mixture import Mixture, rosenblatt
from .mixture.network import Network
from .mixture.sampling import sample


@saved_as("uniform reference")
@dataclass(frozen=True, eq=False)
class UniformWarp:
    """A change of units only: the reference is uniform on a box."""

    domain: Domain
    n_components = 0
    has_clusters = False

    @property
    def n_uniforms(self) -> int:
        """How many uniform numbers make a draw."""
        return len(self._span)

    @property
    def continuous(self) -> Bools:
        """A mask of the columns that reach the cube: here, all."""
        return np.ones(len(self._span), bool)

    @property
    def dependent(self) -> Bools:
        """A mask of the columns that are modelled jointly: here, none."""
        return ~self.continuous

    @property
    def n_regressors(self) -> Ints:
        """How many features each column is regressed on: here, none."""
        return np.zeros(len(self._span), np.int64)

    # No column holds labels or point masses, or has a calendar, either.
    is_label = declared = calendar_parents = dependent

    @cached_property
    def marginals(self) -> Marginals:
        """The straight maps of the box onto a unit cube that is centred on 0."""
        sides = zip(self.domain.low, self.domain.high, strict=True)
        splines = tuple(Spline.straight(low, high, length=1) for low, high in sides)
        return Marginals(self.domain, splines)

    @property
    def shortest_periods(self) -> dict[int, float]:
        """The shortest cycle of each datetime that has one: here, none has."""
        return {}

    @cached_property
    def _span(self) -> Floats:
        """The length of each side of the box."""
        return self.domain.high - self.domain.low

    @cached_property
    def log_height(self) -> float:
        """The log of the constant density, which is minus the log of the volume."""
        return -float(np.log(self._span).sum())

    def log_density(self, X: Floats) -> Floats:
        """Return the log reference density at rows inside the box."""
        return np.full(len(X), self.log_height)

    def to_cube(self, X: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        """Return the rows scaled to the unit cube, and the log reference density."""
        cube = (self.domain.wrap(X) - self.domain.low) / self._span
        return cube, self.log_density(X)

    def sample(self, uniforms: Floats) -> Floats:
        """Map uniforms (n_uniforms, n_rows) to draws (n_rows, n_columns)."""
        return self.domain.clip(self.domain.low + uniforms.T * self._span)


@saved_as("factor")
@dataclass(frozen=True, eq=False)
class Factor:
    """A mixture on some of the columns, in its own order."""

    columns: Ints
    mixture: Mixture

    @classmethod
    def independent(
        cls, marginals: Marginals, columns: Ints, scales: Floats
    ) -> "Factor":
        """Numeric columns that follow their marginal transforms, and nothing else.

        `scales` has each of the table's columns' latent scale, infinite if uniform.
        """
        kinds = tuple(map(marginals.kind, columns))
        no_curves = ((),) * len(kinds)
        network = Network(labels=(), kinds=kinds, curves=no_curves, independent=True)
        return cls(columns, Mixture.standard(network, scales[columns]))


@saved_as("mixture reference")
@dataclass(frozen=True, eq=False)
class MixtureWarp:
    """A reference made of marginal transforms and then a product of mixtures.

    One mixture is for the columns that depend on each other, and one for the rest.
    """

    marginals: Marginals
    factors: tuple[Factor, ...]

    @property
    def domain(self) -> Domain:
        """The bounds of the columns, with the cut points where the fit put them."""
        return self.marginals.domain

    @property
    def main_factor(self) -> Factor:
        """The first factor. If any columns depend on each other, it has them."""
        return self.factors[0]

    @property
    def n_components(self) -> int:
        """The number of components of the main factor."""
        return len(self.main_factor.mixture)

    @property
    def n_uniforms(self) -> int:
        """How many uniforms make a draw: one for each column and for each factor."""
        return len(self.marginals.transforms) + len(self.factors)

    @cached_property
    def continuous(self) -> Bools:
        """A mask of the columns that reach the cube: those with no labels or atoms.

        A datetime that labels follow stays off it too. Its CDF given them is not known.
        """
        mask = np.array([isinstance(t, Spline) for t in self.marginals.transforms])
        main = self.main_factor
        network = main.mixture.network
        if network.labels_follow_time:
            first_numeric = main.columns[len(network.labels)]
            mask[first_numeric] = False
        return mask

    @property
    def dependent(self) -> Bools:
        """A mask of the columns that are modelled jointly."""
        main = self.main_factor
        inside = np.isin(np.arange(len(self.continuous)), main.columns)
        return inside & (not main.mixture.network.independent)

    @property
    def n_regressors(self) -> Ints:
        """How many features each column is regressed on, besides the constant."""
        main = self.main_factor
        network = main.mixture.network
        counts = np.zeros(len(self.continuous), np.int64)
        counts[main.columns[len(network.labels) :]] = network.counts - 1
        return counts

    @property
    def has_clusters(self) -> bool:
        """Whether the mixture's components differ in more than their scales. One
        component with its tail components is an elliptical copula, and has none."""
        mixture = self.main_factor.mixture
        # Each of these has the components on its second axis.
        parameters = [mixture.slopes, *(odds.T for odds in mixture.odds)]
        return any((values != values[:, :1]).any() for values in parameters)

    @cached_property
    def is_label(self) -> Bools:
        """A mask of the columns of labels."""
        return np.array([t is None for t in self.marginals.transforms])

    @property
    def declared(self) -> Bools:
        """A mask of the columns in which a single value can have probability."""
        transforms = self.marginals.transforms
        has_atoms = [isinstance(t, Discrete) and t.declared for t in transforms]
        return self.is_label | has_atoms

    @cached_property
    def calendar_parents(self) -> Bools:
        """A mask of the datetimes whose hour, weekday or season other columns
        follow."""
        main = self.main_factor
        places = main.mixture.network.calendar_parents
        return np.isin(np.arange(len(self.is_label)), main.columns[places])

    @property
    def shortest_periods(self) -> dict[int, float]:
        """The shortest cycle of each datetime along which the density has one, by its
        own clock or through the columns that follow its calendar."""
        main = self.main_factor
        periods = {}
        for j, transform in enumerate(self.marginals.transforms):
            spline = transform.base if isinstance(transform, Discrete) else transform
            if spline is not None and isinstance(spline.clock, Clock):
                periods[j] = spline.clock.cycles[0].width
        for calendar in main.mixture.network.calendars:
            j = int(main.columns[calendar.parent])
            if self.calendar_parents[j]:
                periods[j] = calendar.periods[0]
        return periods

    def log_density(self, X: Floats) -> Floats:
        """Compute the log reference density at complete rows."""
        latent, log_density = self._to_latent(X)
        for factor in self.factors:
            log_density += factor.mixture.log_density(latent[factor.columns])
        return log_density

    def to_cube(self, X: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        """Return the rows' Rosenblatt transform, and the log reference density.

        A factor with no `wanted` column is left at 1/2, to save work.
        """
        cube, log_density = self._to_latent(X)
        for factor in self.factors:
            mixture = factor.mixture
            columns = factor.columns
            if wanted[columns].any():
                cube[columns], logs = rosenblatt(mixture, cube[columns])
            else:
                logs = mixture.log_density(cube[columns])
                cube[columns] = 0.5
            log_density += logs
        return cube.T, log_density

    def sample(self, uniforms: Floats) -> Floats:
        """Map uniforms (n_uniforms, n_rows) to draws (n_rows, n_columns)."""
        latent = np.empty((len(self.continuous), uniforms.shape[1]))
        start = 0
        for factor in self.factors:
            stop = start + 1 + len(factor.columns)
            latent[factor.columns] = sample(factor.mixture, uniforms[start:stop])
            start = stop
        return self.marginals.inverse(latent).T

    def _to_latent(self, X: Floats) -> tuple[Floats, Floats]:
        """Return the latent values (n_columns, n_rows), and each row's log Jacobian."""
        latent, log_jacobians = self.marginals.forward(self.domain.wrap(X).T)
        # The columns are added in an order that does not depend on the batch.
        return latent, sum(log_jacobians[1:], log_jacobians[0])


Warp = UniformWarp | MixtureWarp
