"""The weighted Korobov kernel as a callable."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from .._runtime.arrays import Floats
from .._utils.validation import check_alpha, check_weights
from ._omega import omega
from ._value import Value
from ._weights import Weights, as_weights

#: The kernel matrix is built in blocks of about this many entries, so that the
#: temporaries stay in cache.
_BLOCK_ENTRIES = 2**15


@dataclass(frozen=True)
class LazyTerms:
    """The terms of `Weights.combine`, each computed when it is asked for."""

    n_features: int
    term: Callable[[int], Any]

    def __len__(self) -> int:
        return self.n_features

    def __getitem__(self, column: int) -> Any:
        return self.term(column)


class KorobovKernel(Value):
    """The kernel K(x, y) = 1 + Σ_{u≠∅} γ_u Π_{j∈u} ω_α(x_j − y_j).

    It has period 1 in every column, and instances are equal by value. As the `kernel`
    of an estimator, it gives a search the parameters ``kernel__alpha`` and
    ``kernel__gamma``, and those of a weights object, such as ``kernel__gamma__orders``.

    Parameters
    ----------
    alpha : float
        The smoothness α > 1: Fourier coefficients fall like h^−α.
    gamma : float, array-like of shape (n_features,) or weights object, default=1.0
        Product weights, one for all columns or one for each; or an
        `OrderDependentWeights`, `PODWeights` or `SubsetWeights`.

    Examples
    --------
    >>> from sklearn_kordens.kernels import KorobovKernel
    >>> kernel = KorobovKernel(alpha=2, gamma=[1, 0.5, 0.1])
    >>> kernel([[0.1, 0.2, 0.3]], [[0.7, 0.25, 0.9]]).round(6)
    array([[-0.832931]])
    >>> KorobovKernel(alpha=2, gamma=0.5).l2_gram()
    KorobovKernel(alpha=4.0, gamma=0.25)
    """

    __module__ = "sklearn_kordens.kernels"
    alpha: float
    gamma: float | tuple[float, ...] | Weights

    def __init__(self, alpha: float, gamma: ArrayLike | Weights = 1.0) -> None:
        if not isinstance(gamma, Weights):
            values = check_weights(gamma, "gamma")
            gamma = tuple(values.tolist()) if values.ndim else float(values)
        self._set(alpha=check_alpha(alpha), gamma=gamma)

    def __call__(self, X: ArrayLike, Y: ArrayLike | None = None) -> Floats:
        """Return the kernel matrix.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        Y : array-like of shape (n_others, n_features), default=X

        Returns
        -------
        ndarray of shape (n_rows, n_others)
        """
        left = check_array(X, dtype=np.float64, input_name="X")
        right = left if Y is None else check_array(Y, dtype=np.float64, input_name="Y")
        if left.shape[1] != right.shape[1]:
            raise ValueError(
                f"X has {left.shape[1]} columns and Y has {right.shape[1]}; "
                "they must have the same."
            )
        weights = self.weights(left.shape[1])
        matrix = np.empty((len(left), len(right)))
        step = max(1, _BLOCK_ENTRIES // len(right))
        for start in range(0, len(left), step):
            rows = slice(start, start + step)
            matrix[rows] = self._block(left[rows], right, weights)
        return matrix

    def diag(self, X: ArrayLike) -> Floats:
        """Return K(x, x) for each row of X, which is the same for all."""
        rows = check_array(X, dtype=np.float64, input_name="X")
        return np.full(len(rows), self(rows[:1])[0, 0])

    def l2_gram(self) -> "KorobovKernel":
        """Return the kernel ∫ K(x, t) K(t, y) dt, which has 2α and the weights γ_u²."""
        if isinstance(self.gamma, Weights):
            return KorobovKernel(2 * self.alpha, self.gamma.power(2))
        with np.errstate(over="ignore"):
            return KorobovKernel(2 * self.alpha, np.square(self.gamma))

    def weights(self, n_features: int) -> Weights:
        """Return `gamma` as a weights object, checked against the number of columns."""
        return as_weights(self.gamma, n_features)

    def _block(self, X: Floats, Y: Floats, weights: Weights) -> Floats:
        """Return the kernel matrix between checked rows, of shape (len(X), len(Y))."""
        terms = LazyTerms(
            X.shape[1], lambda j: omega(X[:, j, None] - Y[:, j], self.alpha)
        )
        return 1 + combine_finite(weights, terms)

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments, `alpha` and `gamma`."""
        return {"alpha": self.alpha, "gamma": self.gamma}


def combine_finite(weights: Weights, terms: Any, multiply: Any = np.multiply) -> Floats:
    """Return `weights.combine(terms, multiply)`, or a ValueError if it overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        total = weights.combine(terms, multiply)
    if not np.isfinite(total).all():
        raise ValueError(
            f"gamma is too large for {len(terms)} columns: the kernel overflows. "
            "Use smaller weights."
        )
    return total
