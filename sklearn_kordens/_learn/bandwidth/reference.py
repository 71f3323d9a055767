"""A reference that is a Gaussian KDE, with rows that lie close together merged."""

import heapq
from itertools import count

import numpy as np

from ..._io.domain import Domain
from ..._io.rows import Rows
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
    domain: Domain, rows: Rows, bandwidth: Floats, max_components: float
) -> MixtureWarp:
    """Build a reference that approximates the Gaussian KDE of the weighted rows.

    It has a component for each leaf of a k-d tree, with the leaf's mean, and its
    covariance plus the kernel's. Like the kernel, it wraps on circles and reflects at
    bounds.
    """
    X = rows.X
    n_columns = X.shape[1]
    columns = np.arange(n_columns)
    margin = _LINEAR_REACH * bandwidth
    low = np.where(domain.periodic, domain.low, X.min(axis=0) - margin)
    high = np.where(domain.periodic, domain.high, X.max(axis=0) + margin)
    splines = [Spline.straight(low[j], high[j], UNIFORM_LENGTH) for j in columns]
    marginals = Marginals(domain, tuple(splines))
    kinds = tuple(map(marginals.kind, columns))
    network = Network((), kinds, ((),) * n_columns)

    Z = (X - (low + high) / 2) / bandwidth
    max_leaves = min(MAX_LEAVES, _MAX_SLOPES // n_columns**2, max_components - 1)
    leaves = _leaves(Z, rows.weights, int(max_leaves))
    masses = np.array([rows.weights[leaf].sum() for leaf in leaves])
    moments = [_moments(Z[leaf], rows.weights[leaf]) for leaf in leaves]
    means, covariances = map(np.array, zip(*moments, strict=True))

    # Later columns cannot be linear in an angle.
    identity = np.eye(n_columns)
    coupled = np.outer(~domain.periodic, ~domain.periodic) | (identity > 0)
    units = bandwidth * UNIFORM_LENGTH / (high - low)  # a bandwidth on a latent axis
    means = np.rint(means / _MEAN_GRID_STEP) * _MEAN_GRID_STEP * units
    roots = np.linalg.cholesky(covariances * coupled + identity) * units[:, None]
    mixture = _normal_mixture(network, masses / masses.sum(), means, roots)
    if len(mixture) < max_components:
        broad = Mixture.standard(network, np.ones(n_columns))
        mixture = Mixture.average([broad, mixture], np.array([_BROAD_WEIGHT, 1]))
    return MixtureWarp(marginals, (Factor(columns, mixture),))


def _normal_mixture(
    network: Network, weights: Floats, means: Floats, roots: Floats
) -> Mixture:
    """The mixture of normal distributions with the covariances L Lᵀ, for L in `roots`.

    Let W be the inverse of L with its columns scaled to a unit diagonal. Given the
    earlier columns, column j has the scale L_jj, the intercept (W·mean)_j and the slope
    −W_ji on column i.
    """
    n_components, n_columns = means.shape
    scales = np.einsum("kjj->kj", roots)
    whitening = np.linalg.inv(roots / scales[:, None])
    slopes = np.zeros((n_columns, n_components, network.n_features))
    slopes[:, :, 0] = np.einsum("kji,ki->jk", whitening, means)
    slopes[:, :, network.counts[:-1]] = -np.tril(whitening, -1)[..., :-1].swapaxes(0, 1)
    return Mixture(network, weights, slopes, scales.T, ())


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
        is_small = squares.max() < _SMALL_LEAF_STD**2 * weights[leaf].sum()
        if is_small or sides.all() == sides.any():
            done.append(leaf)
        else:
            priority = -float(squares.sum())
            heapq.heappush(heap, (priority, next(tie_breaker), leaf, sides))

    add(np.arange(len(Z)))
    while heap and len(done) + len(heap) < max_leaves:
        _, _, leaf, sides = heapq.heappop(heap)
        add(leaf[sides])
        add(leaf[~sides])
    return done + [leaf for _, _, leaf, _ in heap]


def _moments(Z: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted mean and covariance matrix of the rows Z."""
    normalized = weights / weights.sum()
    mean = normalized @ Z
    return mean, (normalized * (Z - mean).T) @ (Z - mean)
