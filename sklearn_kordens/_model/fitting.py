"""The steps of a fit. A bounded sample makes every choice; all the rows make the sums."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from .._cube.estimate import fit_estimate
from .._cube.positivity import PositivePart
from .._cube.selection import KernelSettings, choose_design
from .._runtime.arrays import Floats
from .._runtime.progress import Progress
from .._warp.domain import Domain
from .._warp.margin_fit import constant_width
from .._warp.warp import UniformWarp, Warp
from .._warp.warp_fit import fit_warp
from .model import Model
from .preparation import Preparation, plan_preparation
from .smoothing import Smoothing, rule_of_thumb
from .summing import Summer, to_cube
from .table import Sample, Source

# The sample has at most this many rows and values. When only the positive part is left
# to choose, a small one does.
_SAMPLE_ROWS, _SAMPLE_VALUES, _SMALL_SAMPLE = 2**17, 2**21, 2**12
# Draws from a KDE that are fitted, in turn, until the fit is close enough to it.
_DRAWS = (2**13, 2**15, 2**17, 2**19)
# In total variation: close enough, and far enough to tell the user.
_CLOSE, _FAR = 0.04, 0.1
# Points at which the two are compared, which puts the distance within about 0.01.
_PROBES = 512


@dataclass(frozen=True, eq=False)
class Settings:
    """An estimator's parameters, checked and resolved for some columns."""

    domain: Domain
    kernel: KernelSettings
    warp: bool = True
    bandwidth: Floats | str | None = None
    bandwidth_kernel: str = "gaussian"
    n_jobs: int | None = None

    @property
    def is_automatic(self) -> bool:
        return self.warp or self.kernel.lam is None or not self.kernel.fixes_design

    @property
    def sample_size(self) -> int:
        if not self.is_automatic and self.bandwidth is None:
            return _SMALL_SAMPLE
        return min(_SAMPLE_ROWS, _SAMPLE_VALUES // len(self.domain.low))


def fit_model(source: Source, settings: Settings, progress: Progress) -> Model:
    sample = source.sample(settings.sample_size)
    settings.domain.check(sample.X)
    domain = (
        settings.domain.turned_away_from(sample.X) if settings.warp else settings.domain
    )
    undo_rounding = settings.is_automatic and settings.bandwidth is None
    preparation = plan_preparation(sample, domain, undo_rounding)
    if settings.bandwidth is None:
        return _fit_prepared(source, sample, preparation, settings, progress)
    return _follow_kde(source, sample, preparation, settings, progress)


def update_model(
    model: Model, source: Source, settings: Settings, progress: Progress
) -> Model:
    """The model with more rows in its sums. Only λ and the positive part may change."""
    design, n_jobs = model.estimate.design, settings.n_jobs
    sample = source.sample(_SMALL_SAMPLE)
    rows, _ = model.preparation.apply_to_sample(sample, model.n_batches)
    cube = to_cube(model.warp, rows, n_jobs)
    if sample.is_everything:
        totals = model.totals + design.totals(cube, n_jobs)
    else:
        summer = Summer(
            model.preparation, model.warp, design, sample.n_all_rows, n_jobs, progress
        )
        totals = model.totals + source.add_up(summer)
    estimate = fit_estimate(
        design, totals, cube, settings.kernel.lam, model.estimate.positive, n_jobs
    )
    return replace(
        model, estimate=estimate, totals=totals, n_batches=model.n_batches + 1
    )


def _fit_prepared(
    source: Source,
    sample: Sample,
    preparation: Preparation,
    settings: Settings,
    progress: Progress,
) -> Model:
    domain, n_jobs = preparation.domain, settings.n_jobs
    rows, worth = preparation.apply_to_sample(sample)
    warp: Warp = UniformWarp(domain)
    if settings.warp:
        weights = rows.weights / rows.weights.sum() * worth
        warp = fit_warp(domain, rows.X, weights, rows.groups, n_jobs, progress)
    cube = to_cube(warp, rows, n_jobs)
    n_rows = worth * sample.n_all_rows / len(sample.X)
    design = choose_design(
        cube, n_rows, ~domain.periodic, warp.tied, settings.kernel, n_jobs, progress
    )

    if sample.is_everything:
        totals = design.totals(cube, n_jobs)
    else:
        summer = Summer(preparation, warp, design, sample.n_all_rows, n_jobs, progress)
        if settings.warp:
            summer = summer.binned_if_accurate(rows, cube, settings.kernel.lam)
        totals = source.add_up(summer)
    estimate = fit_estimate(
        design, totals, cube, settings.kernel.lam, PositivePart(), n_jobs
    )
    progress.say(
        f"done: alpha={design.alpha:g}, N={design.n_lattice}, lam={estimate.lam:.2g}"
    )
    return Model(settings.domain, warp, estimate, preparation, totals, n_batches=1)


def _follow_kde(
    source: Source,
    sample: Sample,
    preparation: Preparation,
    settings: Settings,
    progress: Progress,
) -> Model:
    """Fit more and more draws from the KDE, for as long as that may bring it closer."""
    bandwidth = _bandwidth(sample, preparation.domain, settings)
    tries: list[tuple[float, Model]] = []
    for n_draws in _DRAWS:
        smoothing = Smoothing(settings.bandwidth_kernel, bandwidth, n_draws)
        if tries and smoothing.copies(sample.n_all_rows) == 1:
            continue
        prepared = replace(preparation, smoothing=smoothing)
        model = _fit_prepared(source, sample, prepared, settings, progress)
        distance = _distance_to_kde(model, smoothing, sample)
        progress.say(f"bandwidth: {distance:.3f} from the KDE in total variation")
        stalled = len(tries) > 1 and distance > 0.9 * tries[-1][0]
        tries.append((distance, model))
        # Above two columns, more draws close only a small gap.
        hopeless = len(bandwidth) > 2 and (distance > 2 * _FAR or len(tries) == 2)
        if (
            distance < (_CLOSE if n_draws < _DRAWS[2] else 0.8 * _FAR)
            or stalled
            or hopeless
        ):
            break
    distance, model = min(tries, key=lambda attempt: attempt[0])
    if distance > _FAR:
        warnings.warn(
            f"The fit cannot follow a KDE of this bandwidth: it is smoother, and about "
            f"{distance:.2f} away in total variation. Widen the bandwidth, or use "
            "KorobovDensity() without one. For that very KDE, use scikit-learn's.",
            UserWarning,
            stacklevel=5,
        )
    return model


def _bandwidth(sample: Sample, domain: Domain, settings: Settings) -> Floats:
    if not isinstance(settings.bandwidth, str):
        return np.asarray(settings.bandwidth)
    X, shares = domain.wrap(sample.X), sample.fair_weights / sample.fair_weights.sum()
    n_rows = sample.n_all_rows / len(X) / (shares @ shares)
    deviations = np.sqrt(shares @ (X - shares @ X) ** 2)
    for j in np.flatnonzero(np.ptp(X, axis=0) == 0):
        deviations[j] = constant_width(X[0, j], domain.high[j] - domain.low[j])
    return rule_of_thumb(settings.bandwidth, n_rows, X.shape[1]) * deviations


def _distance_to_kde(model: Model, smoothing: Smoothing, sample: Sample) -> float:
    """Total variation, as the mean of (1 − pdf/KDE)₊ over draws from the KDE."""
    domain, weights = model.warp.domain, sample.fair_weights
    X, weights = model.preparation.in_order(domain.wrap(sample.X), weights)
    chosen = np.random.default_rng(0).choice(len(X), _PROBES, p=weights / weights.sum())
    probes = domain.fold(X[chosen] + smoothing.noise(_PROBES))
    gaps = model.log_pdf(probes) - smoothing.log_kde(probes, X, weights, domain)
    return float(np.mean(1 - np.exp(np.minimum(gaps, 0))))
