"""Slow, obvious formulas that the fast code is held against."""

import itertools
import math

import numpy as np

from sklearn_kordens.kernels import (
    OrderDependentWeights,
    PODWeights,
    SubsetWeights,
    omega,
)

# One example of each kind of weights, for four columns.
WEIGHT_KINDS = {
    "product": [0.3, 1.0, 0.05, 0.6],
    "order": OrderDependentWeights([0.8, 0.3, 0.1]),
    "pod": PODWeights([1, 2, 6, 24], [0.2, 0.5, 0.1, 0.3]),
    "subset": SubsetWeights(
        {(0,): 0.4, (1,): 1, (0, 1): 0.5, (2, 3): 0.2, (0, 2, 3): 0.7, (1, 3): 0.1}
    ),
}


def subset_weights(gamma, n_features):
    """Return {u: γ_u} for every subset of the columns, the empty one included."""

    def weight(u):
        if isinstance(gamma, SubsetWeights):
            return gamma.subsets.get(u, 0.0)
        if isinstance(gamma, OrderDependentWeights | PODWeights):
            order = gamma.orders[len(u) - 1] if len(u) <= len(gamma.orders) else 0.0
            factors = getattr(gamma, "gamma", np.ones(n_features))
            return order * math.prod(factors[j] for j in u)
        return math.prod(np.broadcast_to(gamma, n_features)[j] for j in u)

    return {
        u: weight(u) if u else 1.0
        for size in range(n_features + 1)
        for u in itertools.combinations(range(n_features), size)
    }


def kernel_matrix(X, Y, alpha, gamma, power=1):
    """Return K as a sum over all subsets, or with power=2 its L2 Gram kernel."""
    factors = omega(np.asarray(X)[:, None] - np.asarray(Y), power * alpha)
    return sum(
        weight**power * factors[..., list(u)].prod(axis=-1)
        for u, weight in subset_weights(gamma, factors.shape[-1]).items()
    )


def frequency_box(n_features, reach):
    """Return all integer vectors with entries from -reach to reach."""
    axis = range(-reach, reach + 1)
    return np.array(list(itertools.product(axis, repeat=n_features)))


def fourier_weights(frequencies, alpha, gamma):
    """Return 1/r(h) for each row h."""
    weights = subset_weights(gamma, frequencies.shape[1])
    of_support = [weights[tuple(np.flatnonzero(h))] for h in frequencies]
    return of_support * np.prod(np.maximum(abs(frequencies), 1.0) ** -alpha, axis=1)


def dense_solve(X, points, alpha, gamma, lam):
    """Return the coefficients of the paper's estimator, from its N×N system."""
    gram = kernel_matrix(points, points, alpha, gamma, power=2)
    kernel = kernel_matrix(points, points, alpha, gamma)
    b = kernel_matrix(points, X, alpha, gamma).mean(axis=1)
    return np.linalg.solve(gram + lam * kernel, b)
