"""Statistics of weighted rows, and the rule by which a model is let grow."""

import numpy as np

from .._runtime.arrays import Floats, Ints


def least_gain(n_rows: float) -> float:
    """What a more complex model must gain to be used, in nats a row.

    The mean log density of n rows is only known to about 1/√n, so a quarter of that is
    a gain that no user of these rows could tell. It tends to 0 as rows grow, which
    makes the estimate consistent.
    """
    return 0.25 / np.sqrt(n_rows)


def effective_size(weights: Floats) -> float:
    """Kish's (Σw)²/Σw²: the number of equal-weight rows that these are worth."""
    shares = weights / weights.sum()
    return float(1 / (shares @ shares))


def weighted_quantile(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """The least value at or below which each share of the weight lies."""
    order = np.argsort(values, kind="stable")
    ends = np.cumsum(weights[order])
    return values[
        order[np.minimum(ends.searchsorted(levels * ends[-1]), len(ends) - 1)]
    ]


def uniform_scores(values: Floats, weights: Floats) -> Floats:
    """Each value's weighted rank, between 0 and 1. Ties share their middle rank."""
    _, which = np.unique(values, return_inverse=True)
    masses = np.bincount(which, weights)
    return ((np.cumsum(masses) - masses / 2) / masses.sum())[which]


def design_effect(values: Floats, weights: Floats, groups: Ints) -> float:
    """How many rows tell as much about a column's distribution as one independent row.

    It is the variance of a mean over groups, over that for independent rows (Kish
    1965), and here the average for the first four cosines of the ranks.
    """
    waves = np.cos(np.pi * np.outer(range(1, 5), uniform_scores(values, weights)))
    terms = (waves - np.average(waves, 1, weights, keepdims=True)) * weights
    between = sum((np.bincount(groups, term) ** 2).sum() for term in terms)
    return max(between / max((terms**2).sum(), 1e-300), 1.0)
