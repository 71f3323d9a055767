"""What the columns chosen so far add to the criterion S, for each kind of weights.

With the later columns integrated out, the part of S that depends on the next
component z is Σ_k U(k) ω(kz/N) + V(k) ω(kz/N)². A search supplies U and V, up to a
common positive factor and a constant in each. That freedom keeps large weights from
overflowing and small ones from vanishing beside 1.

Write K = Σ_w (A_w + B_w ω) Π_{j∈w} ω_j, over the subsets w of the later columns.
The products are orthogonal, so U = 2 Σ_w c^|w| A_w B_w and V = Σ_w c^|w| B_w², with
c = ∫ω² = 2ζ(2α).
"""

import math
from typing import Protocol

import numpy as np
from scipy import special

from .._runtime.arrays import Floats
from ..kernels._weights import (
    OrderDependentWeights,
    PODWeights,
    ProductWeights,
    SubsetWeights,
    Weights,
)

#: Stands in for 0 where a logarithm or a divisor must stay finite. It is near the
#: smallest normal double.
_TINY = 1e-300


class Search(Protocol):
    """The state of a search through a fixed list of columns of positive weight."""

    def factors(self, step: int) -> tuple[Floats, Floats]:
        """Return U and V for the column at this place in the list."""

    def accept(self, step: int, values: Floats) -> None:
        """Take in ω(kz/N) for the component chosen at this step."""


def column_order(weights: Weights, n_features: int) -> list[int]:
    """Return the columns of positive weight, heaviest first, equal ones in order."""
    if isinstance(weights, ProductWeights | PODWeights):
        sizes = weights.gamma.tolist()
    elif isinstance(weights, SubsetWeights):
        by_column: list[list[float]] = [[] for _ in range(n_features)]
        for subset, weight in weights.subsets.items():
            for j in subset:
                by_column[j].append(weight)
        sizes = [sum(sorted(column_weights)) for column_weights in by_column]
    else:
        sizes = [1.0] * n_features
    return sorted((j for j in range(n_features) if sizes[j]), key=lambda j: -sizes[j])


def start_search(
    weights: Weights, columns: list[int], alpha: float, size: int
) -> Search:
    """Return the search for these weights, over `size` values of k."""
    log_c = math.log(2 * special.zeta(2 * alpha))
    if isinstance(weights, ProductWeights):
        return _ProductSearch(weights.gamma[columns], size)
    if isinstance(weights, PODWeights):
        return _OrderSearch(weights.orders, weights.gamma[columns], log_c, size)
    if isinstance(weights, OrderDependentWeights):
        return _OrderSearch(weights.orders, np.ones(len(columns)), log_c, size)
    if isinstance(weights, SubsetWeights):
        return _SubsetSearch(weights, columns, log_c, size)
    raise TypeError(f"gamma is a kind of weights that cbc does not know: {weights!r}.")


class _ProductSearch:
    """The search for product weights, where U = 2γP and V = γ²P.

    It keeps log P up to a constant, for P = Π_j (1 + γ_j ω_j)² over the chosen columns.
    """

    def __init__(self, gamma: Floats, size: int) -> None:
        self.gamma = gamma
        self.log_product = np.zeros(size)

    def factors(self, step: int) -> tuple[Floats, Floats]:
        """Return U and V for this step, from P / max P − 1 rescaled to [−1, 0]."""
        gamma = self.gamma[step]
        product = np.expm1(self.log_product - self.log_product.max())
        product /= max(-product.min(), _TINY)
        return 2 / max(gamma, 1) * product, min(gamma, 1) * product

    def accept(self, step: int, values: Floats) -> None:
        """Multiply P by (1 + γω)², for the chosen component's values of ω."""
        gamma = self.gamma[step]
        if gamma <= 0.25:  # ω > −2, so 1 + γω is safely positive
            self.log_product += 2 * np.log1p(gamma * values)
        else:
            self.log_product += 2 * np.log(np.abs(1 / gamma + values) + _TINY)


class _OrderSearch:
    """The search for order-dependent and POD weights.

    For each order n it keeps e_n = Σ_{|u|=n} Π_{j∈u} γ_j ω_j over the chosen columns,
    as rows[n] · exp(log_scales[n]).
    """

    def __init__(self, orders: Floats, gamma: Floats, log_c: float, size: int) -> None:
        top = max(len(np.trim_zeros(orders[: len(gamma)], "b")), 1)
        self.top = top
        self.log_orders = _log(np.concatenate([[1], orders[:top], np.zeros(top + 1)]))
        self.log_gamma = np.log(gamma)
        self.rows = np.zeros((top + 1, size))
        self.rows[0] = 1
        # With no column chosen, e_0 is 1 and every other e_n is 0.
        self.log_scales = np.full(top + 1, -np.inf)
        self.log_scales[0] = 0.0
        # later[s, m] = log Σ_w Π_{j∈w} c γ_j², over the m-subsets of columns after s.
        self.later = np.tile(self.log_scales, (len(gamma), 1))
        for s in range(len(gamma) - 1, 0, -1):
            grown = self.later[s, :-1] + log_c + 2 * self.log_gamma[s]
            self.later[s - 1, 1:] = np.logaddexp(self.later[s, 1:], grown)

    def factors(self, step: int) -> tuple[Floats, Floats]:
        """Return U and V for this step, grouping the later subsets w by their size m.

        A_w = γ_w Σ_n Γ_(m+n) e_n and B_w = γ_w γ Σ_n Γ_(m+n+1) e_n, where Γ holds the
        orders' weights, γ_w = Π_{j∈w} γ_j, and γ is this column's weight.
        """
        n = np.arange(min(step, self.top) + 1)
        m = np.arange(min(len(self.later) - step, self.top))[:, None]
        shared = self.later[step, m] / 2 + self.log_scales[n]
        log_a = shared + self.log_orders[m + n]
        log_b = shared + self.log_orders[m + n + 1] + self.log_gamma[step]
        return _factors(log_a, log_b, self.rows[1 : len(n)])

    def accept(self, step: int, values: Floats) -> None:
        """Add γω e_(n−1) to each e_n, for the chosen component's values of ω."""
        n = min(step + 1, self.top)
        kept = self.log_scales[1 : n + 1]
        grown = self.log_scales[:n] + self.log_gamma[step]
        scales = np.maximum(kept, grown)
        rows = np.exp(kept - scales)[:, None] * self.rows[1 : n + 1]
        rows += np.exp(grown - scales)[:, None] * self.rows[:n] * values
        peaks = np.abs(rows).max(axis=1) + _TINY
        self.rows[1 : n + 1] = rows / peaks[:, None]
        self.log_scales[1 : n + 1] = scales + np.log(peaks)


class _SubsetSearch:
    """The search for subset weights, which keeps ω for each chosen column."""

    def __init__(
        self, weights: SubsetWeights, columns: list[int], log_c: float, size: int
    ) -> None:
        place = {column: step for step, column in enumerate(columns)}
        self.log_weights = {
            tuple(sorted(place[j] for j in subset)): math.log(weight)
            for subset, weight in {(): 1.0, **weights.subsets}.items()
            if weight
        }
        self.log_c = log_c
        self.values = np.empty((len(columns), size))

    def factors(self, step: int) -> tuple[Floats, Floats]:
        """Return U and V for this step, by multiplying out the listed subsets.

        Each subset splits into its earlier columns u and its later columns w. It adds
        to B_w if it holds this step's column, and to A_w otherwise.
        """
        # Only the w with a B_w matter. The empty earlier part is the constant.
        later: dict[tuple[int, ...], int] = {}
        earlier: dict[tuple[int, ...], int] = {(): 0}
        entries = []
        for subset in sorted(self.log_weights, key=lambda subset: step not in subset):
            w = tuple(s for s in subset if s > step)
            if step in subset or w in later:
                u = tuple(s for s in subset if s < step)
                row = later.setdefault(w, len(later))
                column = earlier.setdefault(u, len(earlier))
                log_weight = self.log_weights[subset] + len(w) * self.log_c / 2
                entries.append((step in subset, row, column, log_weight))
        log_a = np.full((len(later), len(earlier)), -np.inf)
        log_b = np.full((len(later), len(earlier)), -np.inf)
        for holds_step, row, column, log_weight in entries:
            logs = log_b if holds_step else log_a
            logs[row, column] = log_weight
        rows = np.array([self.values[list(u)].prod(axis=0) for u in earlier])
        return _factors(log_a, log_b, rows[1:])

    def accept(self, step: int, values: Floats) -> None:
        """Store the chosen component's values of ω."""
        self.values[step] = values


def _factors(log_a: Floats, log_b: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Return U and V, where A = exp(log_a) @ [1, *rows] and B likewise."""
    scale_b = log_b.max()
    if scale_b == -np.inf:
        return np.zeros(rows.shape[1]), np.zeros(rows.shape[1])
    scale_a = max(log_a.max(), scale_b)
    a = np.exp(log_a - scale_a)
    b = np.exp(log_b - scale_b)
    varying_a = a[:, 1:] @ rows
    varying_b = b[:, 1:] @ rows
    whole_b = b[:, :1] + varying_b
    cross = np.einsum("wk,wk->k", varying_a, whole_b) + a[:, 0] @ varying_b
    square = np.einsum("wk,wk->k", varying_b, whole_b) + b[:, 0] @ varying_b
    return 2 * cross, math.exp(scale_b - scale_a) * square


def _log(values: Floats) -> Floats:
    """Return the logarithm, which is −∞ at 0, without a warning."""
    with np.errstate(divide="ignore"):
        return np.log(values)
