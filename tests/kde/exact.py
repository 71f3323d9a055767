"""The slow, obvious KDE that every path is held against."""

import math
from functools import cache

import numpy as np
from scipy.integrate import quad
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

PROFILES = {
    "gaussian": lambda r: np.exp(-(r**2) / 2),
    "exponential": lambda r: np.exp(-r),
    "tophat": lambda r: 1.0 * (r < 1),
    "epanechnikov": lambda r: (1 - r**2) * (r < 1),
    "linear": lambda r: (1 - r) * (r < 1),
    "cosine": lambda r: np.cos(np.pi / 2 * r) * (r < 1),
}
KERNELS = list(PROFILES)


def radius(kernel):
    return np.inf if kernel in ("gaussian", "exponential") else 1


def sphere(d):
    return 2 * math.pi ** (d / 2) / math.gamma(d / 2)


def radial_integral(function, d, end):
    """∫ function(‖z‖) dz over the ball of radius `end`."""
    value = quad(lambda r: function(r) * r ** (d - 1), 0, end, epsabs=0, epsrel=1e-11)
    return sphere(d) * value[0]


@cache
def mass(kernel, d):
    return radial_integral(PROFILES[kernel], d, radius(kernel))


def log_kde(queries, X, kernel, h, weights=None, distances=cdist):
    r = distances(queries, X) / h
    weights = np.ones(len(X)) if weights is None else weights
    with np.errstate(divide="ignore"):
        if kernel in ("gaussian", "exponential"):
            logs = -(r**2) / 2 if kernel == "gaussian" else -r
        else:
            logs = np.log(np.abs(PROFILES[kernel](r)))
        sums = logsumexp(logs + np.log(weights) - np.log(weights.sum()), axis=1)
    return sums - math.log(mass(kernel, X.shape[1])) - X.shape[1] * math.log(h)


def clusters(n_rows, d, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n_rows, d)) + 4 * rng.integers(2, size=(n_rows, 1))


def near_and_far(X, n_queries, h):
    """Rows moved by anything from a hundredth of a bandwidth to a thousand."""
    rng = np.random.default_rng(1)
    steps = h * np.geomspace(1e-2, 1e3, n_queries)[:, None]
    starts = X[rng.integers(len(X), size=n_queries)]
    return starts + steps * rng.normal(size=starts.shape)
