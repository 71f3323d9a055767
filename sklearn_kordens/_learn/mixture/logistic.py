"""Logistic regression, written as a mixture with one component for each class.

A single component gives the classes linear discriminant analysis, which is wrong if the
columns are skewed or clustered. Logistic regression assumes nothing about them (Efron
1975). Both have the same form: if a class moves the mean of a normal residual r by δ,
then its log odds gain

    log N(r; δ, σ²) − log N(r; 0, σ²) = δ r / σ² − δ² / 2σ².

So the slope w of a logistic regression on r is the shift δ = w σ². Likewise the effects
b of a label's levels are the odds θ = exp b, by which the class multiplies the levels'
frequencies q. Its log odds then gain b − log Σ θ q.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from ..._model.mixture.kinds import Categorical
from ..._model.mixture.mixture import Mixture
from ..._runtime.arrays import Floats, Ints
from ..._utils.normal import log_normal_density
from .latent_rows import LatentRows

#: The odds that a class's component gives to any other class.
_EXCLUDED = 1e-200
#: The least weight of a component. It is far above `_EXCLUDED`, which stays negligible.
_MIN_WEIGHT = 1e-100
#: The prior variance of a level's effect, and of a slope on a standardised column. It
#: is the order of scikit-learn's default.
_SLOPE_VARIANCE = 1.0
#: That of an intercept. It only keeps a class with no rows finite.
_INTERCEPT_VARIANCE = 100.0
#: The most rows × classes in the regression, which take 32 MB an array.
_MAX_PROBABILITIES = 2**22


class _Residuals(NamedTuple):
    """The residuals of the normal columns, with the effect of the class left in."""

    columns: Ints  # among the numeric ones
    values: Floats  # (n_columns, n_rows)
    shifts: Floats  # (n_columns, n_classes): the mean of each class's
    scales: Floats  # (n_columns, 1): their standard deviation within a class

    @classmethod
    def of(cls, single: Mixture, rows: LatentRows, target: int) -> "_Residuals":
        """The residuals under a single component."""
        network = single.network
        shares = network.labels[target].frequencies
        columns = np.flatnonzero(network.is_gaussian)
        slopes = single.slopes[columns, 0]
        # A class moves a column's mean by the same amount in every row.
        cases = np.repeat(rows.filled[:, :1], len(shares), axis=1)
        cases[target] = range(len(shares))
        class_means = slopes @ network.phi(cases)
        shifts = class_means - class_means @ shares[:, None]
        means = slopes @ network.phi(rows.filled)
        means -= shifts[:, rows.filled[target].astype(np.int64)]
        values = rows.filled[len(network.labels) + columns] - means
        return cls(columns, values, shifts, single.scales[columns])


def logistic_components(single: Mixture, rows: LatentRows) -> Mixture:
    """A copy of the single component for each class, changed so that the classes follow
    a logistic regression on the labels and on the normal columns.

    What angles and other such columns tell of the class stays as it is, as an offset.
    """
    target = rows.target
    assert target is not None
    single = _with_independent_labels(single)
    labels = single.network.labels
    shares = labels[target].frequencies
    n_classes = len(shares)
    rows = rows[: _MAX_PROBABILITIES // n_classes]
    residuals = _Residuals.of(single, rows, target)

    # Fit the regression. Its effects are centred, which changes no odds.
    spreads = np.maximum(residuals.values.std(axis=1, keepdims=True), residuals.scales)
    others = [j for j in range(len(labels)) if j != target]
    indicators = [_indicators(rows.filled[j], labels[j]) for j in others]
    intercepts, slopes, *effects = _fit(
        blocks=[sparse.csr_array(residuals.values / spreads), *indicators],
        offsets=_offsets(single, rows, residuals, n_classes),
        classes=rows.filled[target].astype(np.int64),
        weights=rows.weights,
    )
    shifts = (slopes - shares @ slopes).T / spreads * residuals.scales**2
    widening = _widening(shifts, residuals)
    shifts *= widening
    scales = residuals.scales * np.sqrt(widening)

    # Give each class its component.
    copies = single.take(np.zeros(n_classes, np.int64))
    copies.slopes[residuals.columns, :, 0] += shifts - residuals.shifts
    copies.scales[residuals.columns] = scales
    log_weights = np.log(shares) + intercepts[:, 0]
    log_weights += ((shifts / scales) ** 2).sum(axis=0) / 2
    odds = list(copies.odds)
    odds[target] = np.where(np.eye(n_classes), 1, _EXCLUDED)
    for j, effect in zip(others, effects, strict=True):
        odds[j] = np.exp(effect - shares @ effect)
        log_weights += np.log(odds[j] @ labels[j].frequencies)
    weights = np.maximum(softmax(log_weights), _MIN_WEIGHT)
    return replace(copies, weights=weights, odds=tuple(odds))


def _with_independent_labels(single: Mixture) -> Mixture:
    """The component, in which each label only follows its own frequencies."""
    labels = tuple(Categorical(label.frequencies) for label in single.network.labels)
    network = replace(single.network, labels=labels)
    return replace(single, network=network, odds=tuple(map(np.ones_like, single.odds)))


def _indicators(codes: Floats, label: Categorical) -> sparse.csr_array:
    """A row for each level, which is 1 for the rows that have it."""
    places = codes.astype(np.int64), np.arange(len(codes))
    shape = len(label.frequencies), len(codes)
    return sparse.csr_array((np.ones(len(codes)), places), shape)


def _offsets(
    single: Mixture, rows: LatentRows, residuals: _Residuals, n_classes: int
) -> Floats:
    """The log odds of each class (n_classes, n_rows), without the normal columns."""
    offsets = np.empty((n_classes, len(rows)))
    for code in range(n_classes):
        z = (residuals.values - residuals.shifts[:, [code]]) / residuals.scales
        offsets[code] = single.log_density(rows.with_class(code).filled)
        offsets[code] -= log_normal_density(z).sum(axis=0)
    return offsets


def _widening(shifts: Floats, residuals: _Residuals) -> float:
    """A factor on the variances and on the shifts, which changes no odds. The least
    squares one puts the components near their classes, as a row with gaps needs."""
    new = (shifts / residuals.scales).ravel()
    old = (residuals.shifts / residuals.scales).ravel()
    return max(float(new @ old / (new @ new + 1e-12)), 1.0)


def _fit(
    blocks: list[sparse.csr_array], offsets: Floats, classes: Ints, weights: Floats
) -> list[Floats]:
    """The posterior mode of a multinomial logistic regression with these `offsets`.

    Each block has the shape (n_features, n_rows). Returns the intercepts, and then each
    block's coefficients, all of shape (n_classes, n_features).
    """
    blocks = [sparse.csr_array(np.ones((1, len(classes)))), *blocks]
    design = sparse.vstack(blocks, format="csr")
    variances = np.full(design.shape[0], _SLOPE_VARIANCE)
    variances[0] = _INTERCEPT_VARIANCE
    is_own = np.arange(len(offsets))[:, None] == classes

    def loss(flat: Floats) -> tuple[float, Floats]:
        coefs = flat.reshape(len(offsets), -1)
        logs = log_softmax(offsets + coefs @ design, axis=0)
        value = (coefs**2 / variances).sum() / 2 - (logs * is_own).sum(axis=0) @ weights
        gradient = coefs / variances + ((np.exp(logs) - is_own) * weights) @ design.T
        return value, gradient.ravel()

    start = np.zeros(len(offsets) * len(variances))
    found = minimize(loss, start, jac=True, method="L-BFGS-B")
    ends = np.cumsum([block.shape[0] for block in blocks])
    return np.hsplit(found.x.reshape(len(offsets), -1), ends[:-1])
