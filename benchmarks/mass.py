"""The mass of a fitted density, by integrators that only call its `pdf`."""

import warnings

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm, qmc
from sklearn.mixture import GaussianMixture


def integrate(density, train, bounds):
    """The mass and its standard error."""
    if train.shape[1] <= 3:
        return _by_sobol(density, train, bounds)
    return _by_importance(density, bounds)


def _by_sobol(density, train, bounds):
    """Scrambled Sobol' points, on axes that are stretched where the rows are."""
    axes = []
    for column, ends in zip(train.T, bounds, strict=True):
        quantiles = np.quantile(column, np.linspace(0, 1, 200))
        even = np.linspace(column.min(), column.max(), 60)
        tail = np.geomspace(1e-3, 1e3, 20) * np.ptp(column)
        edges = np.r_[quantiles, even, column.min() - tail, column.max() + tail]
        axes.append(np.unique(np.clip(edges, *(ends or (-np.inf, np.inf)))))
    means = []
    for seed in range(4):
        X, stretch = qmc.Sobol(len(axes), seed=seed).random(2**19), 1.0
        for column, edges in zip(X.T, axes, strict=True):
            places = column * (len(edges) - 1)
            stretch *= np.diff(edges)[places.astype(int)] * (len(edges) - 1)
            column[:] = np.interp(places, np.arange(len(edges)), edges)
        means.append(np.mean(stretch * density.pdf(X)))
    return np.mean(means), np.std(means, ddof=1) / 2


def _by_importance(density, bounds, n_points=400_000):
    """Importance sampling, which is unbiased whatever the proposal.

    The proposal is scikit-learn's Gaussian mixture, with wider laws for the tails, on
    a piecewise linear rescaling of each column. Draws from the density place it, and do
    nothing else.
    """
    rng = np.random.default_rng(0)
    draws = density.sample(40_000, rng)
    levels = np.linspace(-3.5, 3.5, 57)
    maps = []
    for column, ends in zip(draws.T, bounds, strict=True):
        x = np.quantile(column, norm.cdf(levels))
        if ends is None:
            reach = np.geomspace(0.02, 1e3, 20) * np.ptp(x)
            far = levels[-1] + np.arange(1, 21) / 4
            x = np.r_[x[0] - reach[::-1], x, x[-1] + reach]
            maps.append((x, np.r_[-far[::-1], levels, far]))
        else:
            # Some of the axis goes evenly, so that no gap between modes is starved.
            x = np.unique(np.r_[x, np.linspace(*ends, 200)].clip(*ends))
            below = np.searchsorted(np.sort(column), x) / len(column)
            shares = 0.9 * below + 0.1 * (x - x[0]) / np.ptp(x)
            maps.append((x, norm.ppf(0.001 + 0.998 * shares)))
    scores = np.column_stack(
        [np.interp(c, *m) for c, m in zip(draws.T, maps, strict=True)]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mixture = GaussianMixture(96, random_state=0, max_iter=40).fit(scores)
    weights = np.append(np.outer([0.55, 0.3], mixture.weights_), [0.12, 0.03])
    means = np.vstack([mixture.means_, mixture.means_, np.zeros((2, len(maps)))])
    plain = np.eye(len(maps))[None]
    spreads = mixture.covariances_, 3 * mixture.covariances_, plain, 3 * plain
    roots = np.linalg.cholesky(np.vstack(spreads))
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
