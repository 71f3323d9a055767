"""The mixture: its density, and its Rosenblatt transform."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from ..._io.saving import saved_as
from ..._loops.axis import NO_PERIOD, UNIFORM_SCALE
from ..._loops.mixture.components import Components
from ..._loops.mixture.e_step import expectations, sum_entries
from ..._loops.mixture.rosenblatt import conditional_cdfs
from ..._runtime.arrays import WIDTH, Floats, Ints, lane_indices
from ..._runtime.threads import blocks
from .batch import Batch, by_locality
from .kinds import Circle
from .layout import lay_out_components
from .network import Network

#: Rows are sorted by locality if there are at least this many rows and components. With
#: fewer, sorting costs more than it saves.
_MIN_SIZE_TO_SORT = 200
#: A component, or a preimage in one, whose log density is this many nats below a row's
#: best is left out. Each moves the row's score by less than 1e-7.
NEGLIGIBLE = 16.2
#: Components are scored in chunks of about this many slopes (256 kB), which stay in the
#: cache from one row to the next.
_SLOPES_PER_CHUNK = 2**15
#: A chunk has at least this many groups of `WIDTH` components.
_MIN_GROUPS_PER_CHUNK = 8


@saved_as("mixture")
@dataclass(frozen=True, eq=False)
class Mixture:
    """p(y) = Σ_k π_k Π_j p_k(y_j | y_1, …, y_{j−1}).

    In component k, numeric column j is normal about ``slopes[j, k] @ φ`` with standard
    deviation ``scales[j, k]``, and then wrapped, reflected or censored as its `Kind`
    says. φ holds the features of the earlier columns. On unbounded axes that is any
    multivariate normal distribution, in Cholesky's parameters (Pourahmadi 1999).
    """

    network: Network
    weights: Floats  # π: (n_components,)
    slopes: Floats  # (n_numeric, n_components, n_features)
    scales: Floats  # (n_numeric, n_components)
    odds: tuple[Floats, ...]  # θ for each column of labels: (n_components, n_levels)
    #: The sizes of the mixtures that this one averages, each fitted by itself. They are
    #: its last components, and any before them are the tail components.
    member_sizes: tuple[int, ...] = ()

    @classmethod
    def standard(cls, network: Network, scales: Floats) -> "Mixture":
        """One component, in which the numeric columns are independent and centred. An
        infinite scale makes a column uniform."""
        scales = np.minimum(scales, UNIFORM_SCALE * network.periods)[:, None]
        slopes = np.zeros((len(scales), 1, network.n_features))
        odds = tuple(np.ones((1, len(c.frequencies))) for c in network.labels)
        return cls(network, np.ones(1), slopes, scales, odds)

    @classmethod
    def start(cls, network: Network) -> "Mixture":
        """One component from which EM can learn. A column with one bound starts inside
        it: by symmetry, a mean on the bound would never move."""
        mixture = cls.standard(network, np.ones(len(network.kinds)))
        intercepts = np.where(network.periods == NO_PERIOD, network.sides, 0)
        mixture.slopes[:, 0, 0] = intercepts
        return mixture

    @classmethod
    def average(cls, parts: list["Mixture"], weights: Floats) -> "Mixture":
        """Combine mixtures on one network into one, in proportion to `weights`."""
        pairs = zip(weights / weights.sum(), parts, strict=True)
        odds_by_column = zip(*(part.odds for part in parts), strict=True)
        return cls(
            network=parts[0].network,
            weights=np.concatenate([weight * part.weights for weight, part in pairs]),
            slopes=np.ascontiguousarray(np.hstack([part.slopes for part in parts])),
            scales=np.ascontiguousarray(np.hstack([part.scales for part in parts])),
            odds=tuple(np.vstack(odds) for odds in odds_by_column),
        )

    def members(self) -> list["Mixture"]:
        """The mixtures that this one averages, or else itself alone."""
        sizes = self.member_sizes or (len(self),)
        places = np.arange(len(self) - sum(sizes), len(self))
        by_member = np.split(places, np.cumsum(sizes)[:-1])
        return [self.take(components) for components in by_member]

    def with_members(self, members: list["Mixture"]) -> "Mixture":
        """Replace the members by new ones of the same sizes. Each keeps its total
        weight, and the tail components stay."""
        sizes = [len(member) for member in members]
        n_tails = len(self) - sum(sizes)
        if n_tails:
            members = [self.take(np.arange(n_tails)), *members]
            sizes = [n_tails, *sizes]
        shares = np.add.reduceat(self.weights, np.cumsum(sizes) - sizes)
        return replace(self.average(members, shares), member_sizes=self.member_sizes)

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, components: Ints) -> "Mixture":
        """A copy of some components, with their weights made to add to 1."""
        weights = self.weights[components]
        return Mixture(
            self.network,
            weights / weights.sum(),
            self.slopes.take(components, axis=1),
            self.scales.take(components, axis=1),
            tuple(odds[components] for odds in self.odds),
        )

    def log_density(self, latent: Floats) -> Floats:
        """log p at each row, which does not depend on the other rows or their order."""
        order = self.locality(latent)
        logs = np.empty(latent.shape[1])
        batch = Batch(self.network, latent[:, order])
        logs[order] = self.log_density_of(batch)
        return logs

    def log_density_of(self, batch: Batch) -> Floats:
        """log p at each row of a `Batch`."""
        logs = np.full(len(batch.weights), -np.inf)
        labels = batch.labels
        no_responsibilities = np.empty((0, 0))
        no_weights = logs[:0]
        for chunk, components in self._chunks:
            table = labels.table([odds[chunk] for odds in self.odds])
            expectations(
                batch.lower,
                batch.upper,
                batch.features,
                labels.entries,
                table,
                components,
                no_responsibilities,
                no_weights,
                logs,
            )
        return (logs + labels.log_baseline)[: batch.n_rows]

    def locality(self, latent: Floats) -> Ints | slice:
        """The order in which the hot loops should take these rows."""
        if min(len(self), latent.shape[1]) < _MIN_SIZE_TO_SORT:
            return slice(None)
        return by_locality(latent[len(self.odds) :])

    def log_labels(self, batch: Batch) -> Floats:
        """The log probability of each row's labels: (n_components, n_padded_rows)."""
        labels = batch.labels
        table = labels.table(self.odds)
        return sum_entries(table, labels.entries, len(self)) + labels.log_baseline

    def components(
        self, negligible: float, cutoff: float = 0.0, chunk: slice = slice(None)
    ) -> Components:
        """Lay out a `chunk` of the components for the hot loops; see `Components`."""
        return lay_out_components(
            self.network,
            self.weights[chunk],
            self.slopes[:, chunk],
            self.scales[:, chunk],
            negligible,
            cutoff,
        )

    @cached_property
    def in_lanes(self) -> Floats:
        """Each component's log weight, scales, slopes and odds, one in each lane:
        (n_groups, n_entries, WIDTH). Copies of the last component fill the lanes."""
        pairs = zip(self.slopes, self.network.counts, strict=True)
        slopes = [column[:, :count] for column, count in pairs]
        entries = [np.log(self.weights), self.scales.T, *slopes, *self.odds]
        table = np.column_stack(entries)
        return table[lane_indices(len(self))].swapaxes(1, 2).copy()

    @cached_property
    def _chunks(self) -> list[tuple[slice, Components]]:
        """The components in cache-sized slices, each with its layout for scoring."""
        slopes_per_component = self.slopes[:, 0].size + 1
        n_groups = _SLOPES_PER_CHUNK // slopes_per_component // WIDTH
        chunks = blocks(len(self), WIDTH * max(n_groups, _MIN_GROUPS_PER_CHUNK))
        return [(chunk, self.components(NEGLIGIBLE, chunk=chunk)) for chunk in chunks]


def rosenblatt(mixture: Mixture, latent: Floats) -> tuple[Floats, Floats]:
    """The transform u_j = F(y_j | y_1, …, y_{j−1}), and the log density.

    Under the mixture, the u_j of the continuous columns are independent and uniform
    (Rosenblatt 1952); the other columns get 1/2. F is a mixture of the components'
    CDFs, weighted by their responsibilities for the columns so far.
    """
    network = mixture.network
    order = mixture.locality(latent)
    batch = Batch(network, latent[:, order])
    n_rows = latent.shape[1]
    priors = mixture.weights[:, None]
    log_labels = np.zeros(1)
    if network.labels:
        joint = np.log(priors) + mixture.log_labels(batch)
        log_labels = logsumexp(joint, axis=0)
        priors = np.exp(joint - log_labels, order="C")  # as the compiled loop reads it
    cdfs, logs = conditional_cdfs(
        batch.lower,
        batch.upper,
        batch.features,
        network.counts,
        network.axes,
        mixture.slopes,
        mixture.scales,
        priors,
    )
    is_circle = [isinstance(kind, Circle) for kind in network.kinds]
    cdfs[is_circle] %= 1
    cube = np.full(latent.shape, 0.5)
    cube[len(network.labels) :, order] = np.minimum(np.maximum(cdfs[:, :n_rows], 0), 1)
    log_density = np.empty(n_rows)
    log_density[order] = (logs + log_labels)[:n_rows]
    return cube, log_density
