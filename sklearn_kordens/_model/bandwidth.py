"""A fit that follows a KDE, and measures how closely."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.progress import Progress
from .._warp.domain import Domain
from .._warp.margin_fit import constant_width
from .model import Model
from .preparation import Preparation, plan_preparation
from .smoothing import Smoothing, rule_of_thumb
from .table import Sample

# Numbers of draws from the KDE that are fitted in turn, each with the distance in total
# variation that is close enough. The later ones are slow, and so settle for less.
_ATTEMPTS = ((2**13, 0.04), (2**15, 0.05), (2**17, 0.08), (2**19, 0.08))
# The user is told of a distance above this.
_FAR = 0.1
# With few columns every attempt is made. With some, more draws close only a small gap,
# so there is one second attempt, from within twice `_FAR`. With more there is none.
_FEW_COLUMNS, _SOME_COLUMNS = 2, 6
# Points at which the two are compared, which puts the distance within about 0.01.
_PROBES = 512


def follow_kde(
    fit: Callable[[Sample, Preparation], Model],
    sample: Sample,
    domain: Domain,
    bandwidth: Floats | str,
    kernel: str,
    progress: Progress,
) -> Model:
    """Fit more and more draws from the KDE, for as long as that may bring it closer."""
    if isinstance(bandwidth, str):
        bandwidth = _by_rule(bandwidth, sample, domain)
    if sample.is_everything:
        sample = sample.without_copies()
    preparation = plan_preparation(sample, domain, undo_rounding=False)
    tries: list[tuple[float, Model]] = []
    for n_draws, close in _ATTEMPTS:
        smoothing = Smoothing(kernel, bandwidth, n_draws)
        if tries and smoothing.copies(sample.n_all_rows) == 1:
            continue
        model = fit(sample, replace(preparation, smoothing=smoothing))
        distance = _distance(model, smoothing, sample)
        progress.say(f"bandwidth: {distance:.3f} from the KDE in total variation")
        if len(bandwidth) > _FEW_COLUMNS:
            near = _FAR < distance < 2 * _FAR and len(bandwidth) <= _SOME_COLUMNS
            enough = bool(tries) or not near
        else:
            enough = distance < close or (
                len(tries) > 1 and distance > 0.9 * tries[-1][0]
            )
        tries.append((distance, model))
        if enough:
            break
    distance, model = min(tries, key=lambda attempt: attempt[0])
    if distance > _FAR:
        warnings.warn(
            "The fit cannot follow a KDE of this bandwidth: it is smoother, and about "
            f"{distance:.2f} away in total variation. Widen the bandwidth, or use "
            "KorobovDensity() without one. For that very KDE, use scikit-learn's.",
            UserWarning,
            stacklevel=4,
        )
    return model


def _by_rule(rule: str, sample: Sample, domain: Domain) -> Floats:
    X, shares = domain.wrap(sample.X), sample.fair_weights / sample.fair_weights.sum()
    n_rows = sample.n_all_rows / len(X) / (shares @ shares)
    deviations = np.sqrt(shares @ (X - shares @ X) ** 2)
    for j in np.flatnonzero(np.ptp(X, axis=0) == 0):
        deviations[j] = constant_width(X[0, j], domain.high[j] - domain.low[j])
    return rule_of_thumb(rule, n_rows, X.shape[1]) * deviations


def _distance(model: Model, smoothing: Smoothing, sample: Sample) -> float:
    """Total variation, as the mean of (1 − pdf/KDE)₊ over draws from the KDE."""
    domain, weights = model.warp.domain, sample.fair_weights
    X, weights = model.preparation.in_order(domain.wrap(sample.X), weights)
    chosen = np.random.default_rng(0).choice(len(X), _PROBES, p=weights / weights.sum())
    probes = domain.fold(X[chosen] + smoothing.noise(_PROBES))
    gaps = model.log_pdf(probes) - smoothing.log_kde(probes, X, weights, domain)
    return float(np.mean(1 - np.exp(np.minimum(gaps, 0))))
