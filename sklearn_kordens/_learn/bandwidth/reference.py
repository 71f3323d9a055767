"""A reference that is a Gaussian KDE, with rows that lie close together merged."""

import heapq
from itertools import count

import numpy as np

from ..._io.domain import Domain
from ..._model.marginals.spline import UNIFORM_LENGTH, Spline
from ..._model.marginals.transforms import Marginals
from ..._model.mixture.mixture import Mixture
from ..._model.mixture.network import Network
from ..._model.warp import Factor, MixtureWarp
from ..._runtime.arrays import Bools, Floats, Ints

#: The most leaves. Each is a component, so this bounds the cost of a score.
MAX_LEAVES = 2**12
#: The most slopes in all components together, which take 32 MB. A component has about
#: d² of them, so a wide table gets fewer leaves.
_MAX_SLOPES = 2**22
#: A leaf is not cut once its standard deviation in every column is below this many
#: bandwidths. Merging its rows then costs 0.01 in total variation.
_SMALL_LEAF_STD = 0.4
#: A leaf's mean is rounded to a grid with this step, in bandwidths, so that the model
#: keeps no row. That costs 0.01 in total variation.
_MEAN_GRID_STEP = 1 / 16
#: The latent axes are linear up to this many bandwidths past the rows, beyond which a
#: Gaussian kernel has 1e-9 of its mass.
_LINEAR_REACH = 6
#: The weight of one broad component, which gives the density its tails. It is small so
#: that the KDE hardly changes where the rows are.
_BROAD_WEIGHT = 1e-4


def kde_warp(
    domain: Domain, X: Floats, weights: Floats, bandwidth: Floats, max_components: float
) -> MixtureWarp:
    """Build a reference that approximates the Gaussian KDE of the weighted rows X.

    It has a component for each leaf of a k-d tree, with the leaf's mean, and its
    covariance plus the kernel's. Like the kernel, it wraps on circles and reflects at
    bounds.
    """
    ends = np.array([X.min(axis=0), X.max(axis=0)]) + np.outer(
        [-_LINEAR_REACH, _LINEAR_REACH], bandwidth
    )
    ends = np.where(domain.periodic, [domain.low, domain.high], ends)
    splines = [Spline.straight(low, high, UNIFORM_LENGTH) for low, high in ends.T]
    marginals, order = Marginals(domain, tuple(splines)), np.arange(len(splines))
    broad = Factor.independent(marginals, order, np.ones(len(order))).mixture
    network = Network((), broad.network.kinds, broad.network.curves)

    Z = (X - ends.mean(axis=0)) / bandwidth
    max_leaves = min(MAX_LEAVES, _MAX_SLOPES // len(order) ** 2, max_components - 1)
    leaves = _leaves(Z, weights, int(max_leaves))
    masses = np.array([weights[leaf].sum() for leaf in leaves])
    moments = [_moments(Z[leaf], weights[leaf]) for leaf in leaves]
    means, covariances = map(np.array, zip(*moments, strict=True))
    # Later columns cannot be linear in an angle.
    coupled = np.outer(~domain.periodic, ~domain.periodic) | np.eye(
        len(order), dtype=bool
    )
    units = bandwidth * UNIFORM_LENGTH / np.diff(ends, axis=0)[0]
    means = np.rint(means / _MEAN_GRID_STEP) * _MEAN_GRID_STEP * units
    cholesky = (
        np.linalg.cholesky(covariances * coupled + np.eye(len(order))) * units[:, None]
    )
    # Write the covariance as L Lᵀ, and let W be the inverse of L with its columns
    # scaled to a unit diagonal. Given the earlier columns, column j then has the scale
    # L_jj, the intercept (W·mean)_j and the slope −W_ji on column i.
    scales = np.einsum("kjj->kj", cholesky)
    whitening = np.linalg.inv(cholesky / scales[:, None])

    slopes = np.zeros((len(order), len(leaves), network.n_features))
    slopes[:, :, 0] = np.einsum("kji,ki->jk", whitening, means)
    slopes[:, :, network.counts[:-1]] = -np.tril(whitening, -1)[..., :-1].swapaxes(0, 1)
    parts = [
        Mixture.standard(network, np.ones(len(order))),
        Mixture(network, masses / masses.sum(), slopes, scales.T, ()),
    ]
    mixture = Mixture.average(parts, np.array([_BROAD_WEIGHT, 1]))
    mixture = mixture if len(mixture) <= max_components else parts[1]
    return MixtureWarp(marginals, (Factor(order, mixture),))


def _leaves(Z: Floats, weights: Floats, max_leaves: int) -> list[Ints]:
    """Partition the rows Z into at most `max_leaves` leaves, and return their indices.

    Z is in bandwidths. Each step cuts the leaf with the largest sum of squares at its
    mean, across its widest axis.
    """
    done: list[Ints] = []
    heap: list[tuple[float, int, Ints, Bools]] = []
    tie_breaker = count()

    def add(leaf: Ints) -> None:
        deviations = Z[leaf] - np.average(Z[leaf], axis=0, weights=weights[leaf])
        squares = weights[leaf] @ deviations**2
        # Scott's and Silverman's bandwidths give every column the same sum of squares.
        # The first is then taken, whatever the rounding error.
        sides = deviations[:, np.argmax(squares >= squares.max() * (1 - 1e-9))] > 0
        if (
            squares.max() < _SMALL_LEAF_STD**2 * weights[leaf].sum()
            or sides.all() == sides.any()
        ):
            done.append(leaf)
        else:
            heapq.heappush(
                heap, (-float(squares.sum()), next(tie_breaker), leaf, sides)
            )

    add(np.arange(len(Z)))
    while heap and len(done) + len(heap) < max_leaves:
        _, _, leaf, sides = heapq.heappop(heap)
        add(leaf[sides])
        add(leaf[~sides])
    return done + [entry[2] for entry in heap]


def _moments(Z: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted mean and covariance matrix of the rows Z."""
    normalized = weights / weights.sum()
    mean = normalized @ Z
    return mean, (normalized * (Z - mean).T) @ (Z - mean)
