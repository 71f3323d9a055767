"""What a picture needs to know about an estimator, ours or any other."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted

from .._estimators.queries import JointDensity
from .._runtime.arrays import Floats
from .._utils.domain import Domain


@dataclass(frozen=True, eq=False)
class Subject:
    domain: Domain
    names: list[str] | None
    rows: Floats | None  # the user's, wrapped into their periods
    log_pdf: Callable[[Floats], Floats]
    sample: Callable[[int, np.random.Generator], Floats] | None


def describe(estimator: Any, X: Any) -> Subject:
    estimator = getattr(estimator, "best_estimator_", estimator)
    if isinstance(estimator, BaseEstimator):
        check_is_fitted(estimator)
    fitted_names = _names(getattr(estimator, "feature_names_in_", []))
    given_names = _names(getattr(X, "columns", []))
    names = fitted_names or given_names

    if isinstance(estimator, JointDensity):
        model = estimator._fitted
        rows = None if X is None else model.domain.wrap(estimator._check_queries(X))
        log_pdf = partial(model.log_pdf, n_jobs=estimator._n_jobs)
        return Subject(model.domain, names, rows, log_pdf, estimator.sample)

    if not hasattr(estimator, "score_samples"):
        raise TypeError(
            f"estimator needs score_samples, which {type(estimator).__name__} lacks. "
            "Pass a fitted density estimator."
        )
    if X is None:
        raise ValueError(
            f"X is needed to find the range of a {type(estimator).__name__}. "
            "Pass the rows that it was fitted on."
        )
    rows = check_array(X, dtype=np.float64, input_name="X")

    def score_samples(points: Floats) -> Floats:
        if fitted_names and given_names:  # ask in a frame of the user's own kind
            points = type(X)(dict(zip(given_names, points.T, strict=True)))
        return np.asarray(estimator.score_samples(points))

    far = np.full(rows.shape[1], np.inf)
    everywhere = Domain(-far, far, np.zeros(len(far), bool))
    return Subject(everywhere, names, rows, score_samples, None)


def _names(columns: Any) -> list[str] | None:
    names = list(columns)
    return names if names and all(isinstance(name, str) for name in names) else None
