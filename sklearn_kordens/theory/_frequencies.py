"""The weighted hyperbolic cross: the h with β(h) = 1/r(h) above a threshold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._runtime.arrays import Floats, Ints
from ..kernels._weights import SubsetWeights, Weights

#: A set of frequencies holds at most this many integers, which take 160 MB.
_MAX_ENTRIES = 20_000_000


@dataclass(frozen=True)
class IndexSet:
    """The frequencies that are kept, and the size of those that are not.

    `h`, of shape (n_kept, d), holds one of each pair ±h ≠ 0, and `beta` their β. `tail`
    is Σ β² over all frequencies that are left out.
    """

    h: Ints
    beta: Floats
    tail: float


def hyperbolic_cross(
    threshold: float, alpha: float, weights: Weights, n_features: int
) -> IndexSet | None:
    """Return the frequencies with β ≥ threshold, or None if there are too many."""
    parts = []
    max_count = _MAX_ENTRIES // n_features
    for orders, gamma in _pod_parts(weights, n_features):
        part = _enumerate(threshold, alpha, orders, gamma, max_count)
        if part is None:
            return None
        parts.append(part)
        max_count -= len(part.h)
    return IndexSet(
        np.concatenate([part.h for part in parts]),
        np.concatenate([part.beta for part in parts]),
        sum(part.tail for part in parts),
    )


def _pod_parts(weights: Weights, n_features: int) -> Iterator[tuple[Floats, Floats]]:
    """Write the weights as a sum of POD weights, with orders indexed from size 0."""
    if isinstance(weights, SubsetWeights):
        for subset, weight in weights.subsets.items():
            only_size = np.arange(n_features + 1) == len(subset)
            members = np.isin(np.arange(n_features), subset)
            yield weight * only_size, members.astype(np.float64)
    else:
        ones = np.ones(n_features)
        orders = np.concatenate([[0], getattr(weights, "orders", ones), 0 * ones])
        yield orders[: n_features + 1], getattr(weights, "gamma", ones)


def _enumerate(
    threshold: float, alpha: float, orders: Floats, gamma: Floats, max_count: int
) -> IndexSet | None:
    """Return the frequencies with β ≥ threshold, under one set of POD weights.

    Returns None if there are more than `max_count`. Frequencies are extended column by
    column, and a branch that cannot reach the threshold is dropped.

    Each dropped branch adds its whole mass to the tail in closed form, so that the
    tail is a sum of positive terms, however small it is.
    """
    best_gains, masses = _later_gains(alpha, orders, gamma)
    h = np.zeros((1, 0), dtype=np.int64)
    n_nonzero = np.zeros(1, dtype=np.int64)
    beta = np.ones(1)
    tail = 0.0
    for weight, gain, later_mass in zip(gamma, best_gains, masses, strict=True):
        # A branch stays, with the entry 0, or grows by an entry up to `max_entry`.
        stays = beta * gain[n_nonzero] >= threshold
        best_beta = beta * weight * gain[n_nonzero + 1]
        max_entry = np.floor((best_beta / threshold) ** (1 / alpha))
        # A branch with a non-zero entry stands for itself and its negative.
        signs = np.where(n_nonzero > 0, 2, 1)

        # What is dropped: the entries past `max_entry`, and 0 unless the branch stays.
        larger_entries = 2 * weight**2 * special.zeta(2 * alpha, max_entry + 1)
        dropped = larger_entries * later_mass[n_nonzero + 1]
        dropped += np.where(stays, 0.0, later_mass[n_nonzero])
        tail += np.sum(signs * beta**2 * dropped)
        if np.sum(signs * max_entry + stays) > max_count:
            return None

        parents, entries = _nonzero_entries(max_entry, signs)
        grown = beta[parents] * weight * np.abs(entries) ** -alpha
        zeros = np.zeros((stays.sum(), 1), int)
        h = np.block([[h[stays], zeros], [h[parents], entries[:, None]]])
        n_nonzero = np.concatenate([n_nonzero[stays], n_nonzero[parents] + 1])
        beta = np.concatenate([beta[stays], grown])
    return IndexSet(h, beta * orders[n_nonzero], float(tail))


def _later_gains(
    alpha: float, orders: Floats, gamma: Floats
) -> tuple[list[Floats], list[Floats]]:
    """Return (best, mass): what the later columns can do to the β of a branch.

    After column j, a branch with n non-zero entries can still gain at most the factor
    best[j][n], and the squares of all its possible gains sum to mass[j][n].
    """
    best = [orders]
    mass = [orders**2]
    for weight in reversed(gamma[1:]):
        square = 2 * special.zeta(2 * alpha) * weight**2
        best.insert(0, np.maximum(best[0][:-1], weight * best[0][1:]))
        mass.insert(0, mass[0][:-1] + square * mass[0][1:])
    return best, mass


def _nonzero_entries(max_entry: Floats, signs: Ints) -> tuple[Ints, Ints]:
    """List the new branches: the index of each one's parent, and its new entry.

    A parent takes 1, …, `max_entry`, and if it has two `signs`, −1, …, −`max_entry`.
    """
    counts = (signs * max_entry).astype(np.int64)
    parents = np.repeat(np.arange(len(counts)), counts)
    first_child = np.cumsum(counts) - counts
    place = np.arange(len(parents)) - first_child[parents]
    last = max_entry.astype(np.int64)[parents]
    return parents, np.where(place < last, place + 1, last - place - 1)
