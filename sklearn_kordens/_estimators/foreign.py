"""Densities of other libraries, which have only `score_samples` and `sample`."""

import copy
import inspect
import warnings
from typing import Any

import numpy as np
from sklearn import neighbors
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._io.checks import check_sample_weight
from .._runtime.arrays import Floats
from .kernel_density import KernelDensity
from .wrappers import table_like

#: The draws of one round of the estimate of ∫f². Each round has its own seed.
_DRAWS_PER_ROUND = 2**14
#: The most rounds. They take the error of a normal density to `_AIMED_ERROR` in up to
#: three columns, and to under 0.5% in up to ten.
_MAX_ROUNDS = 16
#: The relative standard error of ∫f² at which the rounds stop. Good fits to a thousand
#: rows differ by more.
_AIMED_ERROR = 0.002
#: The user is warned of a larger relative standard error than this.
_MAX_ERROR = 0.025


def seeded_draws(density: Any, n_samples: int, seed: int) -> Any:
    """Draw rows from any fitted density, and leave its own random state alone.

    `GaussianMixture` takes its seed from a parameter, and returns labels too.
    """
    if "random_state" in inspect.signature(density.sample).parameters:
        draws = density.sample(n_samples, random_state=seed)
    else:
        density = copy.copy(density)
        density.random_state = seed
        draws = density.sample(n_samples)
    return draws[0] if isinstance(draws, tuple) else draws


def seeded_clone(estimator: Any, seed: int) -> Any:
    """An unfitted copy, with this seed wherever a `random_state` is None."""
    estimator = clone(estimator)
    seeds = {
        name: seed
        for name, value in estimator.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    }
    return estimator.set_params(**seeds)


def l2_risk_of(density: Any, X: Any, sample_weight: Any) -> float:
    """∫f² − 2·mean f(X), for any fitted density that has `l2_risk` or can draw."""
    if hasattr(density, "l2_risk"):
        return density.l2_risk(X, sample_weight)
    if type(density) is neighbors.KernelDensity:
        return as_our_kde(density).l2_risk(X, sample_weight)
    if not (hasattr(density, "score_samples") and hasattr(density, "sample")):
        raise TypeError(
            "neg_l2_risk needs an estimator with both score_samples and sample, or "
            f"with l2_risk, which {type(density).__name__} lacks. Use the default "
            "scoring."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.exp(density.score_samples(X))
        weights = check_sample_weight(sample_weight, len(values))
        risk = _squared_norm(density, X) - 2 * np.average(values, weights=weights)
    if not 0 < abs(risk) < np.inf:
        raise ValueError(
            f"The L2 risk is {risk} in the units of X. Rescale the columns, and check "
            "that score_samples is a log density."
        )
    return float(risk)


def as_our_kde(theirs: neighbors.KernelDensity) -> KernelDensity:
    """The same fit in our class, whose ∫f² is quicker and more exact than draws are."""
    check_is_fitted(theirs)
    ours = KernelDensity(**theirs.get_params() | {"bandwidth": theirs.bandwidth_})
    weights = theirs.tree_.sample_weight
    weights = None if weights is None else np.asarray(weights)
    ours.fit(np.asarray(theirs.tree_.data), sample_weight=weights)
    if hasattr(theirs, "feature_names_in_"):
        ours.feature_names_in_ = theirs.feature_names_in_
    return ours


def _squared_norm(density: Any, X: Any) -> float:
    """∫f², as the mean of f over its own draws. X gives only the form of the table."""
    values: Floats = np.empty(0)
    for seed in range(_MAX_ROUNDS):
        draws = seeded_draws(density, _DRAWS_PER_ROUND, seed)
        if isinstance(draws, np.ndarray):
            draws = table_like(X, draws)
        values = np.append(values, np.exp(density.score_samples(draws)))
        error = np.std(values / values.mean()) / np.sqrt(len(values))
        if error <= _AIMED_ERROR:
            break
    if error > _MAX_ERROR:
        warnings.warn(
            f"The density is so uneven that its draws give ∫f² to {error:.0%} only. In "
            "many columns, compare densities by their log likelihood.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return float(values.mean())
