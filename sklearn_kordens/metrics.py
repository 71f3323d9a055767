"""The scorer for tuning on held-out L2 risk."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metadata_routing import MetadataRequest

from ._estimators.foreign import l2_risk_of, seeded_draws
from ._estimators.wrappers import Chain, NoJacobianError, numbers, table_like
from ._io.checks import check_sample_weight
from ._runtime.arrays import Floats

__all__ = ["neg_l2_risk"]

#: A log Jacobian that varies by less than this counts as constant, since ∫f² is known
#: no better.
_MAX_LOG_JACOBIAN_RANGE = 1e-4
#: It takes this many distinct rows to show that the steps are affine. Fewer could agree
#: on their Jacobian by symmetry alone.
_MIN_DISTINCT_ROWS = 3
#: The draws that average a varying Jacobian. They find the mean of a smooth one to
#: about 0.5%.
_N_DRAWS = 2**14
#: The user is warned if the mean Jacobian has a larger relative standard error. It is
#: five times that of a smooth Jacobian.
_MAX_RELATIVE_ERROR = 0.025
#: A draw that is sent back through the steps and forward again must return to within
#: this many standard deviations of each column. Otherwise no row maps to it.
_ROUND_TRIP_TOLERANCE = 1e-3


def neg_l2_risk(
    estimator: Any,
    X: ArrayLike,
    y: object = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Score a density by minus its L2 risk. Pass this function as ``scoring=``.

    Parameters
    ----------
    estimator : fitted estimator
        A density with `l2_risk`; or any other with `score_samples` and `sample`, such
        as scikit-learn's `KernelDensity` and `GaussianMixture`; or a pipeline, search
        or `FrozenEstimator` that ends in one.
    X : array-like of shape (n_samples, n_features)
        Held-out rows.
    y : None
        Ignored.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the rows. Under metadata routing, the scorer requests them.

    Returns
    -------
    float
        2·mean f(X) − ∫f². Higher is better.

    Warns
    -----
    UserWarning
        If a pipeline's steps give no density for the columns of X. The risk is then in
        the units that reach the last step.

    Notes
    -----
    If a density has no `l2_risk`, ∫f² is the mean of f over its own draws, which have a
    fixed seed. That aims at a standard error of 0.2%, and warns above 2.5%.
    scikit-learn's `KernelDensity` needs no draws: it is integrated as ours is.

    A pipeline is scored in the units of X, so that a search can compare scalers. Its
    steps T must be one-to-one. With the last step's density g and J = abs(det T′),
    f(x) = g(T(x)) J(x) and ∫f² = ∫g² J. If J is the same at every row, as for affine
    steps, the risk is J times that of g. Otherwise J is averaged over draws from g,
    which needs numeric columns, `sample`, and each step's `inverse_transform`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_kordens import KorobovDensity, neg_l2_risk
    >>> X = np.random.default_rng(0).beta(4, 4, size=(300, 1))
    >>> density = KorobovDensity(gamma=1, n_lattice=61, bounds=(0, 1), warp=False)
    >>> grid = {"lam": [1e-8, 1e-2, 1e2]}
    >>> GridSearchCV(density, grid, scoring=neg_l2_risk).fit(X).best_params_
    {'lam': 0.01}
    """
    chain = Chain.of(estimator)
    rows = chain.transform(X)
    risk = l2_risk_of(chain.final, rows, sample_weight)
    if not chain.steps:
        return -risk
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            risk = _risk_before_steps(chain, X, rows, sample_weight, risk)
    except NoJacobianError as error:
        warnings.warn(
            f"neg_l2_risk cannot score this pipeline in the units of X. {error} "
            "Compare it only with pipelines that have the same earlier steps.",
            stacklevel=2,
        )
        return -risk
    if not 0 < abs(risk) < np.inf:
        raise ValueError(
            "The L2 risk is outside floating-point range in the units of X. Rescale "
            "the columns before the pipeline."
        )
    return -risk


def _risk_before_steps(
    chain: Chain, X: Any, rows: Any, sample_weight: Any, risk: float
) -> float:
    """Convert the L2 risk of the last step's density g to the units of X.

    `rows` is X after the steps, and `risk` is the risk of g there. With the steps'
    Jacobian J, the result is ∫g² J − 2·mean g(rows) J.
    """
    if getattr(chain.final, "nodes", None) is not None:
        raise NoJacobianError("The density is relative to the measure of its nodes.")
    log_jacobians = chain.log_jacobian(X)
    x, numeric = numbers(X)
    complete = ~np.isnan(x[:, numeric]).any(axis=1)
    is_affine = not numeric.any() or (
        len(np.unique(x[np.ix_(complete, numeric)], axis=0)) >= _MIN_DISTINCT_ROWS
        and np.ptp(log_jacobians[complete]) < _MAX_LOG_JACOBIAN_RANGE
    )
    if is_affine:
        return float(np.exp(log_jacobians[complete].mean()) * risk)
    mean_jacobian = _mean_jacobian(chain, X, rows)
    g = np.exp(chain.final.score_samples(rows))
    given = check_sample_weight(sample_weight, len(g))
    weights = complete * (1.0 if given is None else given)
    squared_norm = risk + 2 * np.average(g, weights=weights)
    mean_f = np.average(g * np.exp(log_jacobians), weights=weights)
    return float(mean_jacobian * squared_norm - 2 * mean_f)


def _mean_jacobian(chain: Chain, X: Any, rows: Any) -> float:
    """Estimate ∫g² J / ∫g², by self-normalised importance sampling from g."""
    if not (
        hasattr(chain.final, "sample")
        and all(hasattr(step, "inverse_transform") for step in chain.steps)
        and _is_numeric(X)
        and _is_numeric(rows)
    ):
        raise NoJacobianError(
            "The rows do not show the steps to be affine, and other steps need numeric "
            "columns, inverse_transform, and a density that can sample."
        )
    z = np.asarray(seeded_draws(chain.final, _N_DRAWS, seed=0), float)
    draws = table_like(rows, z)
    g = np.exp(chain.final.score_samples(draws))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # draws may lie beyond the steps' range
        jacobians = _jacobians_at(chain, X, draws, z)
    weights = g / g.sum()
    mean = float(weights @ jacobians)
    error = np.linalg.norm(weights * (jacobians / mean - 1))
    if error > _MAX_RELATIVE_ERROR:
        warnings.warn(
            f"The steps are so uneven that ∫f² is known to {error:.0%} only in the "
            "units of X. Use smoother steps.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return mean


def _is_numeric(table: Any) -> bool:
    """Whether every column of a table holds numbers."""
    _, numeric = numbers(table)
    return bool(numeric.all())


def _jacobians_at(chain: Chain, X: Any, draws: Any, z: Floats) -> Floats:
    """Return the Jacobian J at the row that maps to each draw, or 0 if none does.

    `z` holds the values of `draws` as an array. X gives only the form of the table.
    """
    jacobians = np.zeros(len(z))
    try:
        for step in reversed(chain.steps):
            draws = step.inverse_transform(draws)
        x, _ = numbers(draws)
        reached = np.asarray(np.isfinite(x).all(axis=1))
        again, _ = numbers(chain.transform(table_like(X, x[reached])))
    except (TypeError, ValueError) as error:
        raise NoJacobianError(f"The steps cannot be inverted: {error}") from error
    tolerance = _ROUND_TRIP_TOLERANCE * z.std(axis=0)
    reached[reached] = np.all(np.abs(again - z[reached]) <= tolerance, axis=1)
    if reached.mean() < 0.5:
        raise NoJacobianError("The steps' inverse_transform does not invert them.")
    jacobians[reached] = np.exp(chain.log_jacobian(table_like(X, x[reached])))
    return jacobians


def _routing() -> MetadataRequest:
    """Return the scorer's metadata request, which asks for `sample_weight`."""
    request = MetadataRequest(owner="neg_l2_risk")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# How scikit-learn asks a scorer about weights: with routing, and in a dict without it.
vars(neg_l2_risk).update(
    get_metadata_routing=_routing, _accept_sample_weight=lambda: True
)
