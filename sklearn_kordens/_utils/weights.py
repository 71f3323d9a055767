"""Statistics of weighted rows, and the rules by which models are compared."""

import numpy as np

from .._runtime.arrays import Floats, Ints


def min_improvement(n_rows: float) -> float:
    """0.25/√n: what a more complex model must gain to be used, in nats a row.

    The mean log density of n rows is only known to about 1/√n, so a quarter of that is
    a gain that no user of these rows could tell. It tends to 0 as rows grow, which
    makes the estimate consistent.
    """
    return 0.25 / np.sqrt(n_rows)


def clearly_ahead(differences: Floats, weights: Floats, margin: float) -> bool:
    """Whether one model leads another by more than a standard error, and than `margin`.

    `differences` are its log densities at held-out rows less the other's. NaN is left
    out. With weights w that add to 1, the lead is m = Σ w d, and its standard error is
    √(Σ w² (d − m)²).
    """
    known = ~np.isnan(differences)
    if not known.any():
        return False
    differences = differences[known]
    normalized_weights = weights[known] / weights[known].sum()
    lead = normalized_weights @ differences
    standard_error = np.sqrt(normalized_weights**2 @ (differences - lead) ** 2)
    return bool(lead > max(standard_error, margin))


def are_counts(weights: Floats) -> bool:
    """Whether the weights are all whole numbers, and so count copies of their rows."""
    return bool((weights == np.rint(weights)).all())


def effective_size(weights: Floats) -> float:
    """Kish's (Σw)²/Σw²: the number of equal-weight rows that these are worth."""
    normalized_weights = weights / weights.sum()
    return float(1 / (normalized_weights @ normalized_weights))


def weighted_quantile(values: Floats, weights: Floats, probabilities: Floats) -> Floats:
    """For each probability p, the least value with a fraction p or more of the weight
    at or below it."""
    order = np.argsort(values, kind="stable")
    ends = np.cumsum(weights[order])
    ranks = ends.searchsorted(probabilities * ends[-1])
    return values[order[np.minimum(ranks, len(ends) - 1)]]


def uniform_scores(values: Floats, weights: Floats) -> Floats:
    """Each value's weighted rank, between 0 and 1. Ties share their middle rank."""
    _, which = np.unique(values, return_inverse=True)
    masses = np.bincount(which, weights)
    return ((np.cumsum(masses) - masses / 2) / masses.sum())[which]


def design_effects(values: Floats, weights: Floats, groups: Ints, size: int) -> Floats:
    """How many rows tell as much as one independent row, about ever finer detail.

    Entry h − 1 is for the mean of cos(π h u), where u is the column's uniform score and
    h = 1, …, `size`. It is that mean's variance with the groups as units, over its
    variance with independent rows (Kish 1965), and is at least 1.
    """
    angles = np.pi * uniform_scores(values, weights)
    effects = np.empty(size)
    for h in range(size):
        wave = np.cos((h + 1) * angles)
        terms = (wave - np.average(wave, weights=weights)) * weights
        effects[h] = np.sum(np.bincount(groups, terms) ** 2) / (terms @ terms + 1e-300)
    return np.maximum(effects, 1)
