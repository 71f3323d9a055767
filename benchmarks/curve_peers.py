"""Gaussian KDEs on a grid of one or two columns, and the rules for their bandwidths."""

import numpy as np
from scipy import ndimage, optimize
from scipy.special import eval_hermitenorm
from scipy.stats import iqr, norm


def kde(X, axes, bandwidths, edge):
    """The KDE at the centres of a grid's cells. At the grid's `edge`, the kernel wraps,
    reflects, or runs on ("constant")."""
    steps = np.array([axis[1] - axis[0] for axis in axes])
    edges = [np.append(a, a[-1] + h) - h / 2 for a, h in zip(axes, steps, strict=True)]
    counts, _ = np.histogramdd(X, edges)
    smooth = ndimage.gaussian_filter(counts, bandwidths / steps, mode=edge)
    return smooth / len(X) / steps.prod()


def scott(X):
    return X.std(axis=0, ddof=1) * len(X) ** (-1 / (X.shape[1] + 4))


def plug_in(X):
    """Sheather and Jones's bandwidth for each column. In two columns it is rescaled to
    the rate of Scott's rule there."""
    factor = len(X) ** (1 / 5 - 1 / (X.shape[1] + 4))
    return factor * np.array([_sheather_jones(x) for x in X.T])


def _sheather_jones(x):
    """The solve-the-equation rule of Sheather and Jones (1991), on binned distances."""
    n = len(x)
    counts, edges = np.histogram(x, 1000)
    pairs = np.correlate(counts, counts, "full")
    distances = (edges[1] - edges[0]) * np.arange(-999, 1000)

    def roughness(order, width):
        """∫ f⁽ʳ⁾², for r = order / 2."""
        u = distances / width
        total = pairs @ (eval_hermitenorm(order, u) * norm.pdf(u))
        return abs(total) / (n * (n - 1) * width ** (order + 1))

    scale = min(x.std(ddof=1), iqr(x) / 1.349)
    second = roughness(4, 1.24 * scale * n ** (-1 / 7))
    third = roughness(6, 1.23 * scale * n ** (-1 / 9))

    def excess(h):
        pilot = 1.357 * (second / third) ** (1 / 7) * h ** (5 / 7)
        return (2 * np.sqrt(np.pi) * n * roughness(4, pilot)) ** -0.2 - h

    return optimize.brentq(excess, scale / 1000, 10 * scale)
