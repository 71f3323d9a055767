"""Random mixtures, and their densities written out preimage by preimage."""

import numpy as np
from scipy import stats

from sklearn_kordens._model.mixture.batch import Batch
from sklearn_kordens._model.mixture.curves import Term
from sklearn_kordens._model.mixture.kinds import (
    LATENT_LIMIT,
    Categorical,
    Censored,
    Circle,
    Interval,
    Line,
    OddsTable,
)
from sklearn_kordens._model.mixture.mixture import Mixture
from sklearn_kordens._model.mixture.network import Network


class Halves:
    """Cells of width 1/2 below 0, and a continuous axis above."""

    def cell(self, y):
        lower = np.floor(2 * y) / 2
        return np.where(y < 0, lower, y), np.where(y < 0, lower + 0.5, y)

    def median(self, y):
        return sum(self.cell(y)) / 2


KINDS = {
    "line": Line(),
    "circle": Circle(-1.5, 2.0),
    "interval": Interval(-1.0, 2.0),
    "above": Interval(0.0, LATENT_LIMIT),
    "below": Interval(-LATENT_LIMIT, 0.5),
    "censored": Censored(Halves()),
}


def random_mixture(names, size, rng, labelled=False, curved=False):
    labels, kinds = (), tuple(KINDS[name] for name in names)
    curves = [()] * len(kinds)
    if labelled:
        table = OddsTable(0, rng.uniform(0.2, 3, (2, 3)))
        labels = (
            Categorical(np.array([0.3, 0.7])),
            Categorical(np.ones(3) / 3, (table,)),
        )
        curves[0] = (Term((1,), rng.normal(size=3)),)
    if curved:
        curves[-1] = (Term((len(labels),), rng.normal(0, 0.5, 4)),)
    network = Network(labels, kinds, tuple(curves))
    used = np.arange(network.n_features) < network.counts[:, None, None]
    return Mixture(
        network,
        rng.dirichlet(np.full(size, 3)),
        rng.normal(0, 0.7, (len(kinds), size, network.n_features)) * used,
        np.exp(rng.uniform(-2, 0.3, (len(kinds), size))),
        tuple(rng.uniform(0.2, 3, (size, len(c.frequencies))) for c in labels),
    )


def moments(kind, y, mean, scale):
    """∫ wᵖ N(w; mean, scale²) over the hidden w that give y, for p = 0, 1 and 2."""
    if isinstance(kind, Censored):  # the mean over the cell, by Gauss and Legendre
        nodes, shares = np.polynomial.legendre.leggauss(24)
        lower, upper = kind.cell(y)
        hidden, shares = lower + np.outer(nodes + 1, upper - lower) / 2, shares / 2
    else:
        hidden, shifts = [y], range(-6, 7)
        if isinstance(kind, Circle):
            hidden = [y + shift * (kind.high - kind.low) for shift in shifts]
        elif isinstance(kind, Interval):
            hidden = [y, 2 * kind.low - y, 2 * kind.high - y]
            if kind.high - kind.low < LATENT_LIMIT:
                period = 2 * (kind.high - kind.low)
                hidden = [w + shift * period for w in hidden[:2] for shift in shifts]
        shares = np.ones(len(hidden))
    terms = [
        s * stats.norm.pdf(w, mean, scale) for s, w in zip(shares, hidden, strict=True)
    ]
    return [sum(t * w**p for t, w in zip(terms, hidden, strict=True)) for p in range(3)]


def joint(mixture, latent):
    """π_k p_k(y), of shape (n_components, n_rows), and each column's `moments`."""
    network, first = mixture.network, len(mixture.odds)
    product, rows = mixture.weights[:, None], np.arange(latent.shape[1])
    for column, odds, codes in zip(network.labels, mixture.odds, latent, strict=False):
        chances = odds[:, None] * np.tile(column.frequencies, (len(rows), 1))
        for table in column.tables:
            chances = chances * table.odds[latent[table.parent].astype(int)]
        product = product * chances[:, rows, codes.astype(int)] / chances.sum(axis=2)
    features, found = Batch(network, latent).features[:, rows], []
    for j, kind in enumerate(network.kinds):
        mean, scale = mixture.slopes[j] @ features, mixture.scales[j, :, None]
        found.append(moments(kind, latent[first + j], mean, scale))
        product = product * found[-1][0]
    return product, found


def normal_parameters(mixture, k):
    """The mean and covariance of a component whose columns are all lines."""
    slopes = np.pad(mixture.slopes[:, k], ((0, 0), (0, 1)))
    response = np.linalg.inv(np.eye(len(slopes)) - slopes[:, 1:])
    return response @ slopes[:, 0], response * mixture.scales[:, k] ** 2 @ response.T
