"""The weights γ_u, which say how much each subset u of the columns may interact."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from types import MappingProxyType
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.arrays import Floats
from .._utils.validation import check_weights
from ._value import Value

Multiply = Callable[[Any, Any], Any]


class Terms(Protocol):
    """One array-like for each column, which may be computed on demand."""

    def __len__(self) -> int: ...

    def __getitem__(self, column: int, /) -> Any: ...


class Weights(Value, ABC):
    """A weight γ_u ≥ 0 for every non-empty subset u of the columns."""

    @abstractmethod
    def combine(self, terms: Terms, multiply: Multiply = np.multiply) -> Floats:
        """Return Σ_{u≠∅} γ_u Π_{j∈u} terms[j].

        Nothing is subtracted, and every product is `multiply(accumulated,
        terms[j])`, so any bilinear, commutative product will do.
        """

    @abstractmethod
    def power(self, p: float) -> "Weights":
        """Return the weights γ_u^p; p must be positive if any weight is 0."""

    @abstractmethod
    def _check_columns(self, n_features: int) -> None:
        """Raise a ValueError unless these weights suit that many columns."""


class ProductWeights(Weights):
    """Product weights: γ_u = Π_{j∈u} gamma[j]."""

    gamma: Floats

    def __init__(self, gamma: ArrayLike) -> None:
        self._set(gamma=check_weights(gamma, "gamma", ndim=1))

    def combine(self, terms: Terms, multiply: Multiply = np.multiply) -> Floats:
        """Return Π_j (1 + gamma[j] terms[j]) − 1, without forming the 1."""
        total = self.gamma[0] * np.asarray(terms[0])
        for j in range(1, len(self.gamma)):
            if self.gamma[j]:
                term = terms[j]
                total = total + self.gamma[j] * np.add(multiply(total, term), term)
        return total

    def power(self, p: float) -> "ProductWeights":
        """Return the weights γ_u^p, which are product weights too."""
        return ProductWeights(_power(self.gamma, p))

    def _check_columns(self, n_features: int) -> None:
        """Raise a ValueError unless `gamma` has one entry for each column."""
        _check_length(self.gamma, n_features)

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's argument, `gamma`, as a tuple."""
        return {"gamma": tuple(self.gamma.tolist())}


class OrderDependentWeights(Weights):
    """Weights that depend only on a subset's size: γ_u = orders[len(u) − 1].

    Parameters
    ----------
    orders : array-like of shape (n_orders,)
        The weight of single columns, of pairs, and so on. Larger subsets get 0.

    Examples
    --------
    >>> from sklearn_kordens.kernels import OrderDependentWeights
    >>> OrderDependentWeights([1, 0.1])  # columns and pairs, but no triples
    OrderDependentWeights(orders=(1.0, 0.1))
    """

    __module__ = "sklearn_kordens.kernels"
    orders: Floats

    def __init__(self, orders: ArrayLike) -> None:
        self._set(orders=check_weights(orders, "orders", ndim=1))

    def combine(self, terms: Terms, multiply: Multiply = np.multiply) -> Floats:
        """Return Σ_{u≠∅} orders[len(u) − 1] Π_{j∈u} terms[j]."""
        return _combine_by_order(self.orders, np.ones(len(terms)), terms, multiply)

    def power(self, p: float) -> "OrderDependentWeights":
        """Return the weights γ_u^p, which are order-dependent too."""
        return OrderDependentWeights(_power(self.orders, p))

    def _check_columns(self, n_features: int) -> None:
        """Accept any number of columns."""

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's argument, `orders`, as a tuple."""
        return {"orders": tuple(self.orders.tolist())}


class PODWeights(Weights):
    """Product and order-dependent weights: γ_u = orders[len(u) − 1] Π_{j∈u} gamma[j].

    A kernel value costs O(n_features · n_orders).

    Parameters
    ----------
    orders : array-like of shape (n_orders,)
        The factor of single columns, of pairs, and so on. Larger subsets get 0.
    gamma : array-like of shape (n_features,)
        The factor of each column.

    Examples
    --------
    >>> from sklearn_kordens.kernels import PODWeights
    >>> PODWeights(orders=[1, 2, 6], gamma=[0.5, 0.1, 0.02])
    PODWeights(orders=(1.0, 2.0, 6.0), gamma=(0.5, 0.1, 0.02))
    """

    __module__ = "sklearn_kordens.kernels"
    orders: Floats
    gamma: Floats

    def __init__(self, orders: ArrayLike, gamma: ArrayLike) -> None:
        self._set(
            orders=check_weights(orders, "orders", ndim=1),
            gamma=check_weights(gamma, "gamma", ndim=1),
        )

    def combine(self, terms: Terms, multiply: Multiply = np.multiply) -> Floats:
        """Return Σ_{u≠∅} orders[len(u) − 1] Π_{j∈u} gamma[j] terms[j]."""
        return _combine_by_order(self.orders, self.gamma, terms, multiply)

    def power(self, p: float) -> "PODWeights":
        """Return the weights γ_u^p, which are POD weights too."""
        return PODWeights(_power(self.orders, p), _power(self.gamma, p))

    def _check_columns(self, n_features: int) -> None:
        """Raise a ValueError unless `gamma` has one entry for each column."""
        _check_length(self.gamma, n_features)

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments, `orders` and `gamma`, as tuples."""
        return {
            "orders": tuple(self.orders.tolist()),
            "gamma": tuple(self.gamma.tolist()),
        }


class SubsetWeights(Weights):
    """A weight for each listed subset of the columns, and 0 for all others.

    Parameters
    ----------
    subsets : dict of {tuple of int: float}
        Column positions, counted from 0 and in any order, and their weight.

    Examples
    --------
    >>> from sklearn_kordens.kernels import SubsetWeights
    >>> SubsetWeights({(0,): 1, (1,): 1, (1, 0): 0.5})
    SubsetWeights(subsets={(0,): 1.0, (0, 1): 0.5, (1,): 1.0})
    """

    __module__ = "sklearn_kordens.kernels"
    subsets: Mapping[tuple[int, ...], float]

    def __init__(self, subsets: Mapping[tuple[int, ...], float]) -> None:
        if not isinstance(subsets, Mapping):
            raise TypeError(
                f"subsets must be a dict such as {{(0, 1): 0.5}}; got {subsets!r}."
            )
        values = check_weights(list(subsets.values()), "subsets", ndim=1).tolist()
        keys = [_check_subset(key) for key in subsets]
        if len(set(keys)) < len(keys):
            raise ValueError("subsets lists the same columns twice; keep one entry.")
        ordered = dict(sorted(zip(keys, values, strict=True)))
        self._set(subsets=MappingProxyType(ordered))

    def combine(self, terms: Terms, multiply: Multiply = np.multiply) -> Floats:
        """Return Σ_u γ_u Π_{j∈u} terms[j], over the listed subsets u."""
        used = {j: terms[j] for j in sorted(set().union(*self.subsets))}
        total: Any = 0.0
        for (first, *others), weight in self.subsets.items():
            product = weight * np.asarray(used[first])
            for j in others:
                product = multiply(product, used[j])
            total = total + product
        return total

    def power(self, p: float) -> "SubsetWeights":
        """Return the weights γ_u^p, on the same subsets."""
        values = _power(np.array(list(self.subsets.values())), p)
        return SubsetWeights(dict(zip(self.subsets, values, strict=True)))

    def _check_columns(self, n_features: int) -> None:
        """Raise a ValueError if a subset names a column that does not exist."""
        last = max(subset[-1] for subset in self.subsets)
        if last >= n_features:
            raise ValueError(
                f"gamma names column {last}, but there are {n_features} columns; "
                "count them from 0."
            )

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's argument, `subsets`, as a plain dict."""
        return {"subsets": dict(self.subsets)}


def as_weights(gamma: ArrayLike | Weights, n_features: int) -> Weights:
    """Turn a number, one number per column or a weights object into checked weights,
    which no later `set_params` of the user's can reach."""
    if isinstance(gamma, Weights):
        gamma = copy.copy(gamma)
    else:
        values = check_weights(gamma, "gamma")
        gamma = ProductWeights(values if values.ndim else np.full(n_features, values))
    gamma._check_columns(n_features)
    return gamma


def reciprocal(weights: Weights, n_features: int) -> Weights | None:
    """Return the weights 1/γ_u, or None if any subset has weight 0."""
    if isinstance(weights, SubsetWeights):
        complete = np.count_nonzero(list(weights.subsets.values())) == 2**n_features - 1
        return weights.power(-1) if complete else None
    ones = np.ones(n_features)
    orders = getattr(weights, "orders", ones)[:n_features]
    gamma = getattr(weights, "gamma", ones)
    if np.count_nonzero(orders) < n_features or not gamma.all():
        return None
    if isinstance(weights, ProductWeights):
        return weights.power(-1)
    return PODWeights(orders, gamma).power(-1)


def _combine_by_order(
    orders: Floats, gamma: Floats, terms: Terms, multiply: Multiply
) -> Floats:
    """Return Σ_{u≠∅} orders[len(u) − 1] Π_{j∈u} gamma[j] terms[j].

    sums[n] adds up the products over the subsets of n + 1 of the columns seen so far.
    """
    n_orders = len(np.trim_zeros(orders, "b"))
    sums = [gamma[0] * np.asarray(terms[0])]
    for j in range(1, len(gamma)):
        if gamma[j]:
            term = terms[j]
            if len(sums) < n_orders:
                sums.append(np.zeros(()))
            for n in range(len(sums) - 1, 0, -1):
                sums[n] = sums[n] + gamma[j] * multiply(sums[n - 1], term)
            sums[0] = sums[0] + gamma[j] * np.asarray(term)
    total = orders[0] * sums[0]
    for n in range(1, len(sums)):
        total = total + orders[n] * sums[n]
    return total


def _power(values: Floats, p: float) -> Floats:
    """Return values^p, or raise a ValueError if that is not finite."""
    with np.errstate(over="ignore"):
        powers = values**p
    if not np.isfinite(powers).all():
        raise ValueError(f"gamma overflows at the power {p}; use smaller weights.")
    return powers


def _check_length(gamma: Floats, n_features: int) -> None:
    """Raise a ValueError unless `gamma` has one entry for each column."""
    if len(gamma) != n_features:
        raise ValueError(
            f"gamma has {len(gamma)} entries, but there are {n_features} columns; "
            "give one for each."
        )


def _check_subset(key: object) -> tuple[int, ...]:
    """Return a key of `subsets` as sorted column positions, or say what is wrong."""
    columns = list(key) if isinstance(key, Iterable) else [None]
    if not all(isinstance(j, Integral) for j in columns):
        raise TypeError(
            "The keys of subsets must be tuples of column positions, such as (0,) or "
            f"(0, 2); got {key!r}."
        )
    subset = tuple(sorted(np.array(columns, dtype=int).tolist()))
    if not subset or subset[0] < 0 or len(set(subset)) < len(subset):
        raise ValueError(
            "Each key of subsets must hold one or more different columns, counted "
            f"from 0; got {key!r}."
        )
    return subset
