"""The regressions of a single component, by Bayesian model averaging.

Ridge regression suits a column with many weak relations, as a shrunk covariance does.
Forward selection suits one with a few strong ones. So each column averages ridge
regressions over a grid of penalties, and subsets of every size, in proportion to

    P(model) · p(column | model).

The second factor is the marginal likelihood, in which the slopes and the variance are
integrated out. The prior P is shared, and learnt from all the columns (empirical
Bayes): where most are dense, or sparse, or independent, a doubtful one is taken to be
so too.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln

from ..._runtime.arrays import Bools, Floats

#: The most features that a selection takes, here and in a mixture of several
#: components.
MAX_FEATURES = 24
#: The ridge penalties on standardised features are n_rows times these. They run from
#: slopes of almost 0 to least squares, in steps that change a prediction little.
_PENALTIES = 4.0 ** np.arange(2, -14, -1)
#: Curves also try these penalties, whatever the other features have: slopes from a
#: residual's standard deviation down to an eighth of it. A label may shift many columns
#: that are otherwise independent.
_CURVE_PENALTIES = (1.0, 8.0, 64.0)
#: Steps of EM for the prior over the models. Few are enough to favour one kind.
_PRIOR_STEPS = 8
#: A model with slopes must leave this many residual degrees of freedom. With two or
#: fewer, the posterior of its variance has no mean.
_MIN_FREEDOM = 3
#: The share of a sum of squares below which what is left of it is rounding.
_ROUNDING = 1e-10


class _Sums(NamedTuple):
    """Centred sums of products, of standardised features x and each column w."""

    gram: Floats  # Σ x xᵀ: (n_features, n_features)
    crosses: Floats  # Σ w x: (n_columns, n_features), and 0 where not `allowed`
    squares: Floats  # Σ w²: (n_columns,)
    allowed: Bools  # the features that precede each column, which are the first ones
    n_rows: float


class _Models(NamedTuple):
    """Some regressions, each fitted to every column."""

    slopes: Floats  # (n_models, n_columns, n_features)
    residual: Floats  # (n_models, n_columns): the sum of squares that is left
    edf: Floats  # the effective degrees of freedom of the slopes
    log_marginal: Floats  # log marginal likelihood, less that of a model with no slopes


def averaged_regressions(
    gram: Floats, crosses: Floats, squares: Floats, allowed: Bools, is_curve: Bools
) -> tuple[Floats, Floats]:
    """Each column's slopes (n_columns, n_features), and its variance for a new row.

    The sums are one component's `Statistics`, whose first feature is the constant 1.
    A model's variance is the posterior mean of σ², residual / (f − 2), times a factor
    for the errors of its mean and its slopes at a new row:

        σ² = residual · (n + 1) / (f · (f − 2)),   f = n − 1 − edf.
    """
    n = gram[0, 0]
    means = gram[0, 1:] / gram[0, 0]
    centred = gram[1:, 1:] - n * np.outer(means, means)
    varies = np.diag(centred) > _ROUNDING * (np.diag(gram)[1:] + n)
    units = varies / np.sqrt(np.where(varies, np.diag(centred) / n, 1))
    sums = _Sums(
        centred * np.outer(units, units),
        (crosses[:, 1:] - np.outer(crosses[:, 0], means)) * units * allowed[:, 1:],
        np.maximum(squares - crosses[:, 0] ** 2 / n, _ROUNDING * (squares + n)),
        allowed[:, 1:],
        n,
    )
    models = zip(_subsets(sums), _ridges(sums, is_curve[1:]), strict=True)
    all_slopes, residual, edf, log_marginals = map(np.concatenate, models)
    free = np.maximum(n - 1 - edf, 1e-3)
    log_marginals[1:][free[1:] < _MIN_FREEDOM] = -np.inf
    posterior = _posterior(log_marginals)
    slopes = np.einsum("mj,mja->ja", posterior, all_slopes) * units
    variances = residual * (n + 1) / (free * np.maximum(free - 2, free / _MIN_FREEDOM))
    return (
        np.column_stack([crosses[:, 0] / n - slopes @ means, slopes]),
        np.exp((posterior * np.log(variances)).sum(axis=0)),
    )


def _posterior(log_marginals: Floats) -> Floats:
    """Each column's probability of each model: (n_models, n_columns).

    The prior is the mean of these over the columns, with one more column that favours
    no model.
    """
    marginals = np.exp(log_marginals - log_marginals.max(axis=0))
    prior = np.ones(len(marginals))
    for _ in range(_PRIOR_STEPS):
        prior = prior * (marginals @ (1 / (prior @ marginals))) + 1 / len(prior)
    return prior[:, None] * marginals / (prior @ marginals)


def _penalty_grid(is_curve: Bools, n_rows: float) -> Floats:
    """The diagonal of each P to try: (n_models, n_features)."""
    if not len(is_curve):
        return np.empty((0, 0))
    for_curves = _CURVE_PENALTIES if is_curve.any() else ()
    return np.array(
        [
            np.where(is_curve, on_curves, penalty)
            for penalty in n_rows * _PENALTIES
            for on_curves in (penalty, *for_curves)
            if on_curves <= penalty
        ]
    )


def _ridges(sums: _Sums, is_curve: Bools) -> _Models:
    """Ridge regression with each diagonal matrix P of penalties.

    Under the prior β ~ N(0, σ² P⁻¹), and with the Gram matrix G, the log marginal
    likelihood is (MacKay 1992, with σ integrated out)

        −½ log(|G + P| / |P|) − ½ (n − 1) log((residual + βᵀPβ) / Σ w²).

    Each column's features come first in G, so one Cholesky factor L of G + P serves
    all the columns: a leading block of L⁻¹ is the inverse factor of that block.
    """
    gram, crosses, squares, allowed, n = sums
    penalties = _penalty_grid(is_curve, n)
    roots = np.linalg.cholesky(gram + penalties[:, None] * np.eye(len(gram)))
    inverses = np.reshape([lapack.dtrtri(root.T)[0].T for root in roots], roots.shape)
    white = crosses @ inverses.swapaxes(1, 2) * allowed
    slopes = white @ inverses
    penalized = np.maximum(squares - (white**2).sum(axis=2), _ROUNDING * squares)
    residual = penalized - np.einsum("mja,ma->mj", slopes**2, penalties)
    log_ratios = np.log(np.einsum("maa->ma", roots) ** 2 / penalties) @ allowed.T
    return _Models(
        slopes,
        np.maximum(residual, _ROUNDING * penalized),
        (1 - np.einsum("mab,mb->ma", inverses**2, penalties)) @ allowed.T,
        -(log_ratios + (n - 1) * np.log(penalized / squares)) / 2,
    )


def _subsets(sums: _Sums) -> _Models:
    """Forward selection of k = 0, 1, 2, … of a column's p features.

    Under Zellner's g-prior the slopes are g/(1 + g) times those of least squares. With
    the best g, which is the F statistic less 1, the log marginal likelihood is (Liang
    and others 2008)

        ½ (n − 1 − k) log(1 + g) − ½ (n − 1) log(1 + g (1 − R²)) − log C(p, k).

    The last term is the penalty for the choice among the subsets of that size.
    """
    gram, crosses, squares, allowed, n = sums
    n_columns, n_features = crosses.shape
    p = allowed.sum(axis=1)
    n_steps = int(min(MAX_FEATURES, n_features, n / 3))
    columns = np.arange(n_columns)

    # Gram-Schmidt makes each chosen feature orthonormal to those before. It is kept as
    # its sums of products with all the features, and then as a combination of them.
    # Place 0 is for the empty subset.
    features = np.hstack([gram, np.eye(n_features)])
    basis = np.zeros((n_columns, n_steps + 1, 2 * n_features))
    steps, inverse_norms = np.zeros((2, n_steps + 1, n_columns))
    unexplained = np.diag(gram) * allowed  # the features' own residual sums of squares
    for k in range(1, n_steps + 1):
        inverse = (unexplained > 100 * _ROUNDING * n) / np.maximum(unexplained, 1e-300)
        gains = (crosses**2 + _ROUNDING * unexplained) * inverse
        best = (gains >= gains.max(axis=1, keepdims=True) * (1 - 1e-9)).argmax(axis=1)
        inverse_norms[k] = factor = np.sqrt(inverse[columns, best])
        shared = (basis[columns, :k, best][:, None] @ basis[:, :k])[:, 0]
        basis[:, k] = new = (features[best] - shared) * factor[:, None]
        steps[k] = crosses[columns, best] * factor
        crosses = crosses - steps[k, :, None] * new[:, :n_features]
        unexplained = unexplained - new[:, :n_features] ** 2

    sizes = np.arange(n_steps + 1)[:, None]
    inverse_norms[0] = 1
    combinations = basis[:, :, n_features:].swapaxes(0, 1)
    slopes = (steps[:, :, None] * combinations).cumsum(axis=0)
    residual = np.maximum(squares - (steps**2).cumsum(axis=0), _ROUNDING * squares)
    f_statistic = (squares / residual - 1) * (n - 1 - sizes) / np.maximum(sizes, 1)
    g = np.maximum(f_statistic - 1, 0)
    log_fit = (n - 1 - sizes) * np.log1p(g) - (n - 1) * np.log1p(g * residual / squares)
    n_left_out = np.maximum(p - sizes, 0)
    log_n_subsets = gammaln(p + 1) - gammaln(sizes + 1) - gammaln(n_left_out + 1)
    return _Models(
        slopes * (g / (1 + g))[:, :, None],
        residual + (squares - residual) / (1 + g) ** 2,
        sizes * g / (1 + g),
        np.where(inverse_norms > 0, log_fit / 2 - log_n_subsets, -np.inf),
    )
