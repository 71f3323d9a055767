"""A fit that follows a KDE, and measures how closely."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.progress import Progress
from .._utils.domain import Domain
from .._warp.cells import MOST_CELLS, cell_warp
from .._warp.margin_fit import constant_width
from .._warp.warp import MixtureWarp, Warp
from .model import Model
from .preparation import Preparation, plan_preparation
from .smoothing import Smoothing, rule_of_thumb
from .table import Sample

# In total variation: close enough to stop; far enough to tell the user; and so far that
# more draws would not help.
_CLOSE, _FAR, _HOPELESS = 0.04, 0.1, 0.25
# Draws from the KDE in the first fit. Each further fit takes four times as many, and
# is made only if the best so far is further away than its entry here.
_FIRST_DRAWS, _RETRIES = 2**13, (_CLOSE, 0.8 * _FAR)
# With few columns every attempt is made. With some, more draws close only a small gap,
# so there is one retry, to get within `_FAR`. With more there is none.
_FEW_COLUMNS, _SOME_COLUMNS = 2, 6
# Points at which the two are compared, which puts the distance within about 0.01.
_PROBES = 512


def follow_kde(
    fit: Callable[[Sample, Preparation, Warp | None], Model],
    sample: Sample,
    domain: Domain,
    warp: Warp | None,
    bandwidth: Floats | str,
    kernel: str,
    progress: Progress,
) -> Model:
    """Fit more and more draws from the KDE, for as long as that may bring it closer.

    With no `warp` given, one is learnt, and for a narrow KDE one is built from cells.
    """
    if isinstance(bandwidth, str):
        bandwidth = _by_rule(bandwidth, sample, domain)
    if sample.is_everything:
        sample = sample.without_copies()
    preparation = plan_preparation(sample, domain, undo_rounding=False)
    few, tries = len(bandwidth) <= _FEW_COLUMNS, []

    def attempt(smoothing: Smoothing, warp: Warp | None) -> float:
        model = fit(sample, replace(preparation, smoothing=smoothing), warp)
        tries.append((_distance(model, smoothing, sample), model))
        progress.say(f"bandwidth: {tries[-1][0]:.3f} from the KDE in total variation")
        return min(distance for distance, _ in tries)

    smoothing = Smoothing(kernel, bandwidth, _FIRST_DRAWS)
    distance = attempt(smoothing, warp)
    retries = _RETRIES if few else (_FAR,) * (len(bandwidth) <= _SOME_COLUMNS)
    if few and warp is None and distance > _RETRIES[-1]:
        X, weights = preparation.in_order(domain.wrap(sample.X), sample.fair_weights)
        distance = attempt(
            smoothing, cell_warp(domain, X, weights, smoothing.deviations)
        )
        retries = (_RETRIES[-1],) * len(retries)
    for bar in retries:
        smoothing = replace(smoothing, n_draws=4 * smoothing.n_draws)
        if bar < distance < _HOPELESS and smoothing.copies(sample.n_all_rows) > 1:
            distance = attempt(smoothing, warp)
    distance, model = min(tries, key=lambda pair: pair[0])
    if few and isinstance(model.warp, MixtureWarp):
        mixture = replace(model.warp.mixture, room=MOST_CELLS)
        model = replace(model, warp=replace(model.warp, mixture=mixture))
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
