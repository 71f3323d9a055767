"""The mass of a fitted density, by integrators that only call its `pdf`."""

import warnings

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm
from sklearn.mixture import GaussianMixture

_NODES = {1: 20_000, 2: 2_500, 3: 160}


def mass(density, train, bounds):
    """The mass and its standard error, which is 0 for a grid."""
    if train.shape[1] in _NODES:
        return _on_grid(density, train, bounds), 0.0
    return _by_importance(density, bounds)


def _on_grid(density, train, bounds):
    """The midpoint rule, on cells that are narrow where the rows are."""
    n_nodes, axes = _NODES[train.shape[1]], []
    for column, ends in zip(train.T, bounds, strict=True):
        if ends is not None and np.isfinite(ends).all():
            axes.append(np.linspace(*ends, n_nodes + 1))
            continue
        quantiles = np.quantile(column, np.linspace(0, 1, n_nodes // 2))
        even = np.linspace(column.min(), column.max(), n_nodes // 3)
        tail = np.geomspace(1e-4, 1e3, n_nodes // 10) * np.ptp(column)
        edges = np.concatenate(
            [quantiles, even, column.min() - tail, column.max() + tail]
        )
        axes.append(np.unique(np.clip(edges, *(ends or (-np.inf, np.inf)))))
    first, *others = [(edges[1:] + edges[:-1]) / 2 for edges in axes]
    total = 0.0
    for some in np.array_split(np.arange(len(first)), 50):
        nodes = np.meshgrid(first[some], *others, indexing="ij")
        values = density.pdf(np.column_stack([n.ravel() for n in nodes])).reshape(
            nodes[0].shape
        )
        for edges in reversed(axes[1:]):
            values = values @ np.diff(edges)
        total += values @ np.diff(axes[0])[some]
    return total


def _by_importance(density, bounds, n_points=1_000_000):
    """Importance sampling, which is unbiased whatever the proposal.

    The proposal is scikit-learn's Gaussian mixture, with a widened copy for the tails,
    on a piecewise linear rescaling of each unbounded column. Draws from the density
    place it, and do nothing else.
    """
    rng = np.random.default_rng(0)
    draws = density.sample(40_000, rng)
    levels = np.linspace(-3.5, 3.5, 57)
    maps = []
    for column, ends in zip(draws.T, bounds, strict=True):
        x = (
            np.quantile(column, norm.cdf(levels))
            if ends is None
            else np.linspace(*ends, 57)
        )
        reach = np.geomspace(0.02, 1e3, 20) * np.ptp(x)
        far = 3.5 + np.arange(1, 21) / 4
        if ends is None:
            maps.append(
                (
                    np.r_[x[0] - reach[::-1], x, x[-1] + reach],
                    np.r_[-far[::-1], levels, far],
                )
            )
        else:
            maps.append((x, levels))
    scores = np.column_stack(
        [np.interp(c, *m) for c, m in zip(draws.T, maps, strict=True)]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mixture = GaussianMixture(96, random_state=0, max_iter=40).fit(scores)
    weights = np.outer([0.7, 0.25, 0.05], mixture.weights_).ravel()
    means = np.tile(mixture.means_, (3, 1))
    roots = np.linalg.cholesky(
        np.vstack([k * mixture.covariances_ for k in (1, 2.5, 12)])
    )
    inverses, log_sizes = np.linalg.inv(roots), np.linalg.slogdet(roots)[1]

    ratios = []
    for _ in range(n_points // 20_000):
        k = rng.choice(len(weights), 20_000, p=weights)
        z = means[k] + np.einsum(
            "nab,nb->na", roots[k], rng.normal(size=means[k].shape)
        )
        squares = [
            (((z - m) @ i.T) ** 2).sum(1) for m, i in zip(means, inverses, strict=True)
        ]
        log_q = logsumexp(
            -np.array(squares) / 2 + (np.log(weights) - log_sizes)[:, None], 0
        )
        log_q -= z.shape[1] / 2 * np.log(2 * np.pi)
        X, stretch = np.empty_like(z), np.ones(len(z))
        for j, (x, score) in enumerate(maps):
            X[:, j] = np.interp(z[:, j], score, x)
            slopes = np.r_[0, np.diff(x) / np.diff(score), 0]
            stretch *= slopes[np.searchsorted(score, z[:, j])]
        ratios.append(stretch * np.exp(density.score_samples(X) - log_q))
    ratios = np.concatenate(ratios)
    return ratios.mean(), ratios.std() / np.sqrt(len(ratios))
