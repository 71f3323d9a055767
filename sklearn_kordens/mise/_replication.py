"""Replications, two at a time.

Two fits to independent samples share one random rule. With their errors e and e',
the integrals of e·e' and of (e − e')² / 2 are unbiased for the squared bias and the
variance. Pairs share nothing, so their spread includes the error of the quadrature.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from .._estimators.foreign import seeded_clone
from .._runtime.arrays import Floats
from ._evaluation import lattice_design, on_rule
from ._rules import Rule, Truth, draw_seed, importance_rule, shifted_lattices


@dataclass(frozen=True, eq=False)
class Experiment:
    """What all replications of one study share.

    The fields are the checked arguments of `mise`, and the `lams` of `mise_path`.
    """

    estimator: Any
    truth: Truth
    n_samples: int
    raw: bool
    lams: Floats | None
    n_points: int
    seed: int


def run_pair(experiment: Experiment, number: int) -> Floats:
    """Fit two samples, and estimate the squared bias and the variance from them.

    The result has shape (n_lams, 2), or (1, 2) without `lams`. It depends only on the
    experiment and on the pair's `number`.
    """
    truth = experiment.truth
    n_points = experiment.n_points
    rng = np.random.default_rng([experiment.seed, number])
    fits = [_fit(experiment, rng) for _ in range(2)]
    design = lattice_design(fits[0], truth.domain)
    if design is None:
        rule = importance_rule(truth, n_points, rng)
    else:
        rule = shifted_lattices(truth, design, n_points, rng)
    first_path, second_path = (
        on_rule(fitted, rule, truth.domain, experiment.raw, experiment.lams)
        for fitted in fits
    )
    by_lam = zip(first_path, second_path, strict=True)
    parts = np.array([_error_parts(rule, first, second) for first, second in by_lam])
    if not np.isfinite(parts).all():
        raise ValueError(
            "estimator gave a density that is NaN or too large to square within "
            "density.bounds. Check its score_samples, or rescale the columns."
        )
    return parts


def _error_parts(rule: Rule, first: Floats, second: Floats) -> tuple[float, float]:
    """Return the squared bias and the variance, from two fits' values at the nodes."""
    # Sums, not dot products, whose rounding would depend on a worker's BLAS threads.
    squared_bias = np.sum(rule.weights * (first - rule.truth) * (second - rule.truth))
    variance = np.sum(rule.weights * (first - second) ** 2) / 2
    return squared_bias, variance


def _fit(experiment: Experiment, rng: np.random.Generator) -> Any:
    """Fit a seeded clone to a fresh sample. A frozen estimator is returned as it is."""
    if isinstance(experiment.estimator, FrozenEstimator):
        return experiment.estimator
    X = experiment.truth.sample(experiment.n_samples, rng)
    estimator = seeded_clone(experiment.estimator, draw_seed(rng)).fit(X)
    if experiment.lams is not None and np.isinf(estimator.lam_):
        # Such a fit may have no kernel, and no sums for the other values of λ.
        estimator.set_params(lam=float(np.median(experiment.lams))).fit(X)
    return estimator
