"""A reference that is a Gaussian KDE, with rows that lie close together merged."""

import heapq
from itertools import count

import numpy as np

from .._data.domain import Domain
from .._runtime.arrays import Bools, Floats, Ints
from .marginals.fit import MarginalFit, independent_factor
from .marginals.spline import UNIFORM_LENGTH, Spline
from .marginals.transforms import Marginals
from .mixture.mixture import Mixture
from .mixture.network import Network
from .warp import Factor, MixtureWarp

#: The most components, and the most slopes in all of them together.
MOST_CELLS, _MOST_SLOPES = 2**12, 2**22
# In bandwidths: a cell with this standard deviation is small enough, and its mean moves
# to a grid with this step, so that no row is kept. Each costs 0.01 in total variation.
_SMALL_CELL, _GRID = 0.4, 1 / 16
# The latent axes are linear up to so many bandwidths past the rows.
_REACH = 6
# The weight of a broad component, which gives the density its tails.
_STRAY_SHARE = 1e-4


def kde_warp(
    domain: Domain, X: Floats, weights: Floats, bandwidth: Floats
) -> MixtureWarp:
    """One component for each cell of a k-d tree, with the cell's mean and covariance
    plus the kernel's. Like the kernel, it wraps on circles and reflects at bounds."""
    ends = np.array([X.min(axis=0), X.max(axis=0)]) + np.outer(
        [-_REACH, _REACH], bandwidth
    )
    ends = np.where(domain.periodic, [domain.low, domain.high], ends)
    splines = [Spline.straight(low, high, UNIFORM_LENGTH) for low, high in ends.T]
    marginals, order = Marginals(domain, tuple(splines)), np.arange(len(splines))
    stray = independent_factor(
        marginals, [MarginalFit(s) for s in splines], order
    ).mixture
    network = Network((), stray.network.kinds, stray.network.curves)

    Z = (X - ends.mean(axis=0)) / bandwidth
    cells = _cells(Z, weights, min(MOST_CELLS, _MOST_SLOPES // len(order) ** 2))
    masses = np.array([weights[cell].sum() for cell in cells])
    moments = [_moments(Z[cell], weights[cell]) for cell in cells]
    means, covariances = map(np.array, zip(*moments, strict=True))
    # Later columns cannot be linear in an angle.
    coupled = np.outer(~domain.periodic, ~domain.periodic) | np.eye(
        len(order), dtype=bool
    )
    units = bandwidth * UNIFORM_LENGTH / np.diff(ends, axis=0)[0]
    means = np.rint(means / _GRID) * _GRID * units
    factors = (
        np.linalg.cholesky(covariances * coupled + np.eye(len(order))) * units[:, None]
    )
    scales = np.einsum("kjj->kj", factors)
    whitening = np.linalg.inv(factors / scales[:, None])

    slopes = np.zeros((len(order), len(cells), network.n_features))
    slopes[:, :, 0] = np.einsum("kji,ki->jk", whitening, means)
    slopes[:, :, network.counts[:-1]] = -np.tril(whitening, -1)[..., :-1].swapaxes(0, 1)
    parts = [
        Mixture.standard(network, np.ones(len(order))),
        Mixture(network, masses / masses.sum(), slopes, scales.T, ()),
    ]
    mixture = Mixture.average(parts, np.array([_STRAY_SHARE, 1]))
    return MixtureWarp(marginals, (Factor(order, mixture),))


def _cells(Z: Floats, weights: Floats, most: int) -> list[Ints]:
    """Cut the cell with the largest sum of squares in two, across its widest axis."""
    done: list[Ints] = []
    heap: list[tuple[float, int, Ints, Bools]] = []
    tickets = count()

    def add(cell: Ints) -> None:
        gaps = Z[cell] - np.average(Z[cell], axis=0, weights=weights[cell])
        squares = weights[cell] @ gaps**2
        sides = gaps[:, squares.argmax()] > 0
        if (
            squares.max() < _SMALL_CELL**2 * weights[cell].sum()
            or sides.all() == sides.any()
        ):
            done.append(cell)
        else:
            heapq.heappush(heap, (-float(squares.sum()), next(tickets), cell, sides))

    add(np.arange(len(Z)))
    while heap and len(done) + len(heap) < most:
        _, _, cell, sides = heapq.heappop(heap)
        add(cell[sides])
        add(cell[~sides])
    return done + [entry[2] for entry in heap]


def _moments(Z: Floats, weights: Floats) -> tuple[Floats, Floats]:
    shares = weights / weights.sum()
    mean = shares @ Z
    return mean, (shares * (Z - mean).T) @ (Z - mean)
