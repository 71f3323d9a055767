"""Pointwise confidence bands, from refits to halves of the rows.

A fit to a random half varies about the full fit as that varies about the truth
(McCarthy 1969). Unlike a bootstrap sample, a half has no copies of rows, which an
automatic fit would take for structure.

The variance of a density estimate is about proportional to the density. So the band is
even on the scale of its square root:

    (√f ± t s)²,   s² = mean of (√f_half − √f)²,

where t is Student's quantile for as many degrees of freedom as there are halves.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Bunch
from sklearn.utils.parallel import Parallel, delayed

from .._estimators.wrappers import Chain, numbers
from .._io.checks import check_computed, check_n_jobs
from .._io.columns import column_positions
from .._io.frames.schema import column_names
from .._runtime.arrays import Floats
from .._runtime.progress import Progress
from .._runtime.seeds import Seed, as_generator
from .._utils.validation import check_count, check_real
from ._halves import Table
from ._steps import Change
from ._view import last_density, marginal_pdf


def confidence_band(
    estimator: Any,
    X: Any,
    points: Any,
    *,
    level: float = 0.95,
    features: Any = None,
    sample_weight: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    n_resamples: int = 20,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Bunch:
    """Estimate how far a fitted density can be trusted, at each of some points.

    Clones of the estimator are fitted to all of X, and to random halves of it. The band
    is pointwise: it holds the truth at about `level` of the points, and not at all of
    them at once. It cannot show a feature that every fit has missed.

    Parameters
    ----------
    estimator : estimator
        Any density with `fit` and `score_samples`, or a pipeline or search that ends in
        one. It is left as it is, and need not be fitted.
    X : array-like or data frame of shape (n_samples, n_features)
        The rows.
    points : array-like or data frame of shape (n_points, n_shown)
        Where to compute the band. It has the columns of X, or just the `features`.
    level : float, default=0.95
        The probability with which the band is to hold the truth at a point.
    features : int, str, or list of them, default=None
        Columns by position or name, for the band of their marginal. The estimator then
        needs `marginal_pdf`.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights, as in `KorobovDensity.fit`.
    groups : array-like of shape (n_samples,), default=None
        Rows that are not independent share a group. A half takes whole groups, and an
        estimator whose `fit` takes `groups` gets them too.
    n_resamples : int, default=20
        The number of halves. The band's width is known to about 1/√(2·n_resamples).
    random_state : int, RandomState, Generator or None, default=None
        Seeds the halves, and any `random_state` of the estimator that is None.
    n_jobs : int, default=None
        The fits that joblib runs at once.
    verbose : int, default=0
        If above 0, the progress is printed.

    Returns
    -------
    sklearn.utils.Bunch
        ``pdf`` is the density of the fit to all the rows, and ``low`` and ``high`` are
        the ends of the band. Each has the shape (n_points,), and is in the units of X.
        ``points`` is as it was given. `DensityDisplay` draws the result as its `band`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kordens import KernelDensity
    >>> from sklearn_kordens.inference import confidence_band
    >>> X = np.random.default_rng(0).normal(size=(2000, 1))
    >>> band = confidence_band(KernelDensity(bandwidth=0.2), X, [[0.0]], random_state=0)
    >>> bool(band.low[0] < 0.399 < band.high[0])
    True
    """
    if not 0 < check_real(level, "level") < 1:
        raise ValueError(f"level must be above 0 and below 1; got {level}.")
    n_halves = check_count(n_resamples, "n_resamples", minimum=2)
    check_computed(X, "confidence_band")
    if isinstance(estimator, FrozenEstimator):  # or else every fit would be the same
        estimator = estimator.estimator
    table = Table.of(X, sample_weight, groups)
    rng = as_generator(random_state)
    seeds = rng.integers(2**31, size=1 + n_halves).tolist()

    # The full fit goes first and alone, so that bad input fails at once.
    progress = Progress("confidence_band", verbose)
    pdf = _fitted_pdf(estimator, table, seeds.pop(), points, features)
    refits = Parallel(check_n_jobs(n_jobs), return_as="generator")(
        delayed(_fitted_pdf)(estimator, half, seed, points, features)
        for half, seed in zip(table.halves(n_halves, rng), seeds, strict=True)
    )
    root = np.sqrt(pdf)
    squares = np.zeros(len(pdf))
    for done, half_pdf in enumerate(refits, start=1):
        squares += (np.sqrt(half_pdf) - root) ** 2
        progress.count("halves", done, n_halves)

    reach = stats.t.ppf((1 + level) / 2, n_halves) * np.sqrt(squares / n_halves)
    low = np.maximum(root - reach, 0) ** 2
    return Bunch(points=points, pdf=pdf, low=low, high=(root + reach) ** 2)


def _fitted_pdf(
    estimator: Any, table: Table, seed: int, points: Any, features: Any
) -> Floats:
    """Fit a clone, and compute its density at the points, in the units of X."""
    chain = Chain.of(table.fit(estimator, seed))
    if not hasattr(chain.final, "score_samples"):
        raise TypeError(
            f"estimator needs score_samples, which {type(chain.final).__name__} lacks."
        )
    if features is None:
        logs = chain.final.score_samples(chain.transform(points))
        return np.exp(logs + chain.log_jacobian(points))

    n_columns = np.shape(table.X)[1]
    positions = column_positions("features", features, n_columns, column_names(table.X))
    density = last_density(chain)
    if not chain.steps:
        return marginal_pdf(density, points, positions)
    change = Change.of_columns(chain.transform, table.X, positions)
    x, _ = numbers(points)
    stretches = np.exp(change.log_jacobian(x))
    return marginal_pdf(density, change.transform(x), positions) * stretches
