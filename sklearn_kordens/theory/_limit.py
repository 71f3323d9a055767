"""The estimate with no lattice: the limit N → ∞."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array, gen_batches

from .._runtime.arrays import Floats, Ints
from .._utils.validation import check_alpha, check_positive
from ..kernels._korobov import KorobovKernel
from ..kernels._weights import Weights
from ._frequencies import IndexSet, hyperbolic_cross

#: A matrix of rows by frequencies, or by rows, is built in blocks of about this many
#: entries, which bounds the memory.
_BLOCK_ENTRIES = 2**18
#: The kernel's error for each column, relative to K(x, x), at an even α. There ω is a
#: polynomial, and exact to rounding.
_EVEN_ROUNDING = 1e-14
#: The kernel's error for each column, relative to K(x, x), at any other α. It is the
#: accuracy of ω's table.
_TABLE_ROUNDING = 1e-10
#: α is capped here, where 2^−α underflows, so that a larger one would change nothing.
_MAX_ALPHA = 1076.0


@dataclass(frozen=True, eq=False)
class LimitEstimate:
    """The result of `limit_estimate`.

    Attributes
    ----------
    values : ndarray of shape (n_queries,)
        The estimate, which may be negative.
    error : float
        No value is further than this from the infinite series.
    n_frequencies : int
        The number of terms summed.
    """

    values: Floats
    error: float
    n_frequencies: int


def limit_estimate(
    samples: ArrayLike,
    X: ArrayLike,
    *,
    lam: float,
    alpha: float,
    gamma: ArrayLike | Weights,
    tol: float = 1e-3,
) -> LimitEstimate:
    """Evaluate the limit of the paper's estimator as the lattice fills the torus.

    The cost grows quickly as `lam`, `tol` or `alpha` fall, and with the number of
    columns that matter. This is a reference to compare with, not a fast estimator.

    Parameters
    ----------
    samples : array-like of shape (n_samples, n_features)
        The data, of period 1 in every column.
    X : array-like of shape (n_queries, n_features)
        Where to evaluate the estimate.
    lam : float
        λ > 0.
    alpha, gamma
        The kernel's smoothness and weights, as for `KorobovKernel`.
    tol : float, default=1e-3
        The largest absolute error to accept.

    Returns
    -------
    LimitEstimate

    Notes
    -----
    With β = 1/r(h), the limit is the mean over the samples y of
    Σ_h β/(β+λ) exp(2πi h·(x−y)), as in Section 3.4 of the paper. That series is slow,
    so its leading part is taken out: β/(β+λ) = β/λ − β²/(λ(β+λ)). The first part
    sums to K(x, y)/λ. The second is cut where β is small, and what is cut is at most
    Σ β²/λ² in absolute value. `error` is that sum plus an allowance for rounding.

    Examples
    --------
    >>> from sklearn_kordens.theory import limit_estimate
    >>> samples, X = [[0.4], [0.5]], [[0.45], [0.9]]
    >>> limit = limit_estimate(samples, X, lam=0.1, alpha=4, gamma=1)
    >>> limit.values.round(2), limit.error <= 1e-3
    (array([ 3.39, -0.3 ]), True)
    """
    data = check_array(samples, dtype=np.float64, input_name="samples") % 1
    queries = check_array(X, dtype=np.float64, input_name="X") % 1
    d = data.shape[1]
    if queries.shape[1] != d:
        raise ValueError(
            f"X must have {d} columns, as samples; got {queries.shape[1]}."
        )
    lam = check_positive(lam, "lam")
    tol = check_positive(tol, "tol")
    kernel = KorobovKernel(min(check_alpha(alpha), _MAX_ALPHA), gamma)
    kernel.l2_gram().diag(data[:1])  # refuses weights whose Σ β² overflows
    unit = _TABLE_ROUNDING if kernel.alpha % 2 else _EVEN_ROUNDING
    rounding = unit * d * float(kernel.diag(data[:1])[0]) / lam
    if rounding >= tol:
        raise ValueError(
            f"tol must be above the rounding error, {rounding:.1e} at lam={lam}; "
            "raise tol or lam."
        )

    kept, error = _truncation(kernel, d, lam, tol, rounding)
    blocks = gen_batches(len(queries), max(1, _BLOCK_ENTRIES // len(data)))
    smoothed = np.concatenate([kernel(queries[b], data).mean(axis=1) for b in blocks])
    amplitudes = 2 * kept.beta**2 / (kept.beta + lam)
    series = 1 / (1 + lam) + _cosine_series(data, queries, kept.h, amplitudes)
    return LimitEstimate((smoothed - series) / lam, error, 2 * len(kept.h) + 1)


def _truncation(
    kernel: KorobovKernel, d: int, lam: float, tol: float, rounding: float
) -> tuple[IndexSet, float]:
    """Return the frequencies to keep, and the error: the rest's Σ β²/λ² + `rounding`.

    The threshold on β starts at λ, and is halved until that error is within `tol`.
    """
    threshold = lam
    while True:
        kept = hyperbolic_cross(threshold, kernel.alpha, kernel.weights(d), d)
        if kept is None:
            raise ValueError(
                f"tol={tol} needs more frequencies than fit in memory; raise tol, "
                "lam or alpha, or lower gamma."
            )
        error = kept.tail / lam / lam + rounding
        if error <= tol:
            return kept, error
        threshold /= 2


def _cosine_series(data: Floats, X: Floats, h: Ints, amplitudes: Floats) -> Floats:
    """Return the mean over the rows y of data of Σ_h amplitude · cos 2πh·(x−y)."""
    total = np.zeros(len(X))
    step = max(1, _BLOCK_ENTRIES // max(len(data), len(X)))
    for start in range(0, len(h), step):
        block = slice(start, start + step)
        angles = 2 * np.pi * h[block].T
        moments = np.exp(-1j * (data @ angles)).mean(axis=0)
        total += (np.exp(1j * (X @ angles)) @ (amplitudes[block] * moments)).real
    return total
