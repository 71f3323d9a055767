"""The mixture: its density, its Rosenblatt transform and its marginals."""

from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np
from scipy.special import logsumexp

from .._runtime import extras
from .._runtime.arrays import Floats, Ints
from .._runtime.saving import saved_as
from .kinds import Circle, Line
from .loops import LOWEST_RESPONSIBILITY
from .network import Inputs, Network, by_locality

#: A wrapped normal distribution of this scale, in periods, is uniform within 1e-13.
UNIFORM_SCALE = 1.25
# From so many components and rows on, sorting the rows saves more than it costs.
_SORTING_PAYS = 200
# A component, or an image of one, that is this many nats below a row's best is left out.
# Each such moves a score by less than 1e-7. In EM its responsibility would not count anyway.
_NEGLIGIBLE, _NEGLIGIBLE_IN_EM = 16.2, 10.0


def _loops() -> ModuleType:
    """The compiled loops if Numba is there, and else their NumPy twin."""
    return _module("loops_compiled" if extras.has_numba() else "loops")


@cache
def _module(name: str) -> ModuleType:
    return import_module(f".{name}", __package__)


@saved_as("mixture")
@dataclass(frozen=True, eq=False)
class Mixture:
    """p(y) = Σ_k π_k Π_j p_k(y_j | y_1, …, y_{j−1}).

    In component k, numeric column j is normal about ``slopes[j, k] @ φ`` with standard
    deviation ``scales[j, k]``, laid on the axis of its kind. On unbounded axes that is
    any multivariate normal distribution, in Cholesky's parameters (Pourahmadi 1999).
    """

    network: Network
    weights: Floats  # π: (n_components,)
    slopes: Floats  # (n_numeric, n_components, n_features)
    scales: Floats  # (n_numeric, n_components)
    odds: tuple[Floats, ...]  # θ for each column of labels: (n_components, n_levels)

    @classmethod
    def standard(cls, network: Network, scales: Floats) -> "Mixture":
        """One component, in which the numeric columns are independent and centred. An
        infinite scale makes a column uniform."""
        scales = np.minimum(scales, UNIFORM_SCALE * network.axes[:, 0])[:, None]
        slopes = np.zeros((len(scales), 1, network.n_features))
        odds = tuple(np.ones((1, len(c.frequencies))) for c in network.labels)
        return cls(network, np.ones(1), slopes, scales, odds)

    @classmethod
    def average(cls, parts: list["Mixture"], shares: Floats) -> "Mixture":
        """The mixture of some mixtures on one network."""
        pairs = zip(shares / shares.sum(), parts, strict=True)
        return cls(
            parts[0].network,
            np.concatenate([share * part.weights for share, part in pairs]),
            np.ascontiguousarray(np.hstack([part.slopes for part in parts])),
            np.ascontiguousarray(np.hstack([part.scales for part in parts])),
            tuple(map(np.vstack, zip(*(part.odds for part in parts), strict=True))),
        )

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
        order: Ints | slice = slice(None)
        if min(len(self), latent.shape[1]) >= _SORTING_PAYS:
            order = by_locality(latent[len(self.odds) :])
        inputs, logs = self.network.inputs(latent[:, order]), np.empty(latent.shape[1])
        logs[order] = self.expectations(inputs, self.log_labels(inputs))[0][: len(logs)]
        return logs

    def log_labels(self, inputs: Inputs, always: bool = False) -> Floats:
        """Each component's log probability of each row's labels. With no labels the
        array has no rows, unless it is `always` wanted."""
        size = len(inputs.weights) if self.odds or always else 0
        logs = np.zeros((len(self), size))
        for j, (column, odds) in enumerate(
            zip(self.network.labels, self.odds, strict=True)
        ):
            logs += column.log_probabilities(
                inputs.labels[j], column.baseline(inputs.labels), odds
            )
        return logs

    def expectations(
        self, inputs: Inputs, joint: Floats, summed: bool = False
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """See `loops.expectations`."""
        return _loops().expectations(
            *(inputs.lower, inputs.upper, inputs.features),
            *(self.network.counts, self.network.axes),
            *(self.weights, self.slopes, self.scales),
            *(joint, inputs.weights if summed else np.empty(0)),
            _NEGLIGIBLE_IN_EM if summed else _NEGLIGIBLE,
        )


def rosenblatt(mixture: Mixture, latent: Floats) -> tuple[Floats, Floats]:
    """The transform u_j = F(y_j | y_1, …, y_{j−1}), and the log density.

    Under the mixture, the u_j of the continuous columns are independent and uniform
    (Rosenblatt 1952); the other columns get 1/2. F is a mixture of the components'
    CDFs, weighted by their responsibilities for the columns so far.
    """
    network, inputs = mixture.network, mixture.network.inputs(latent)
    size = len(inputs.weights)
    cube, log_density = np.full((len(latent), size), 0.5), np.zeros(size)
    resp = np.repeat(mixture.weights, size).reshape(-1, size)
    if network.labels:
        logs = np.log(resp) + mixture.log_labels(inputs)
        log_density = logsumexp(logs, axis=0)
        resp = np.maximum(np.exp(logs - log_density), LOWEST_RESPONSIBILITY)
    for j, kind in enumerate(network.kinds):
        density, cdf = _loops().conditional_cdf(
            *(inputs.lower[j], inputs.upper[j], inputs.features[: network.counts[j]]),
            *(network.axes[j], mixture.slopes[j], mixture.scales[j], resp),
        )
        log_density += np.log(density)
        cube[len(network.labels) + j] = cdf % 1 if isinstance(kind, Circle) else cdf
    cube = np.minimum(np.maximum(cube[:, : inputs.n_rows], 0), 1)
    return cube, log_density[: inputs.n_rows]


def marginalize(mixture: Mixture, first: Ints) -> tuple[Mixture, Ints]:
    """The same mixture with the columns `first` moved forward, and its order of columns.

    The leading columns of a network are their own marginal. Those that can move are the
    last ones that are jointly normal: y = Aφ + Sy + diag(s) ε, or y = CAφ + C diag(s) ε
    with C = (I − S)⁻¹. Permuting the rows and factoring C diag(s) = LQ, with Q
    orthogonal, gives the Cholesky factor L of the new order (Anderson 2003, ch. 2).
    """
    network, n_columns = mixture.network, len(mixture.network.columns)
    free = [
        isinstance(kind, Line) and not curve
        for kind, curve in zip(network.kinds, network.curves, strict=True)
    ]
    size = [*reversed(free), False].index(False)
    start = n_columns - size
    moved = [j - start for j in first if j >= start]
    moved += [j for j in range(size) if j not in moved]
    order = np.append(np.arange(start), start + np.array(moved, int))
    if network.independent or moved == sorted(moved):
        return mixture, np.arange(n_columns)

    # In these arrays the component comes first, and the last column is a feature too.
    known = network.counts[-size]
    slopes = np.pad(mixture.slopes[-size:].swapaxes(0, 1), ((0, 0), (0, 0), (0, 1)))
    response = np.linalg.inv(np.eye(size) - slopes[..., known:])[:, moved]
    root = response * mixture.scales[-size:].T[:, None]
    factor = np.linalg.qr(root.swapaxes(1, 2), mode="r").swapaxes(1, 2)
    diagonal = np.einsum("kjj->kj", factor)
    whitening = np.linalg.inv(factor / diagonal[:, None])
    slopes[..., :known] = whitening @ response @ slopes[..., :known]
    slopes[..., known:] = -np.tril(whitening, -1)
    new_slopes, new_scales = mixture.slopes.copy(), mixture.scales.copy()
    new_slopes[-size:], new_scales[-size:] = (
        slopes[..., :-1].swapaxes(0, 1),
        np.abs(diagonal).T,
    )
    return replace(mixture, slopes=new_slopes, scales=new_scales), order
