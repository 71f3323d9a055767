"""The scorer for tuning on held-out L2 risk."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

__all__ = ["neg_l2_risk"]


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
        A density with `l2_risk`, or a pipeline or search that ends in one. The risk is
        in the units that reach the density, so compare only pipelines that agree in
        their earlier steps.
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
    if hasattr(estimator, "best_estimator_"):
        return neg_l2_risk(estimator.best_estimator_, X, y, sample_weight)
    if isinstance(estimator, Pipeline):
        rows = estimator[:-1].transform(X) if len(estimator) > 1 else X
        return neg_l2_risk(estimator[-1], rows, y, sample_weight)
    if not hasattr(estimator, "l2_risk"):
        raise TypeError(
            "neg_l2_risk needs an estimator with l2_risk, which "
            f"{type(estimator).__name__} lacks. Use a density from sklearn_kordens, "
            "or the default scoring."
        )
    return -estimator.l2_risk(X, sample_weight)


def _routing() -> MetadataRequest:
    request = MetadataRequest(owner="neg_l2_risk")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# How scikit-learn asks a scorer about weights: with routing, and in a dict without it.
vars(neg_l2_risk).update(
    get_metadata_routing=_routing, _accept_sample_weight=lambda: True
)
