"""The steps of a fit. A bounded sample makes the choices; all rows make the sums."""

from dataclasses import dataclass, replace

from .._cube.estimate import fit_estimate
from .._cube.positivity import PositivePart
from .._cube.selection import KernelSettings, choose_design
from .._runtime.arrays import Floats
from .._runtime.blas import one_blas_thread
from .._runtime.progress import Progress
from .._utils.domain import Domain
from .._warp.warp import UniformWarp, Warp
from .._warp.warp_fit import fit_warp
from .bandwidth import follow_kde
from .model import Model
from .preparation import Preparation, plan_preparation
from .summing import Summer, warped
from .table import Sample, Source

# The sample has at most this many rows and values. When only the positive part is left
# to choose, a small one does.
_SAMPLE_ROWS, _SAMPLE_VALUES, _SMALL_SAMPLE = 2**17, 2**21, 2**12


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


@one_blas_thread()
def fit_model(source: Source, settings: Settings, progress: Progress) -> Model:
    sample = source.sample(settings.sample_size)
    settings.domain.check(sample.X)
    domain = (
        settings.domain.turned_away_from(sample.X) if settings.warp else settings.domain
    )

    def fit(sample: Sample, preparation: Preparation, warp: Warp | None) -> Model:
        return _fit_prepared(source, sample, preparation, warp, settings, progress)

    warp = None if settings.warp else UniformWarp(domain)
    if settings.bandwidth is None:
        preparation = plan_preparation(
            sample, domain, undo_rounding=settings.is_automatic
        )
        return fit(sample, preparation, warp)
    kde = settings.bandwidth, settings.bandwidth_kernel
    return follow_kde(fit, sample, domain, warp, *kde, progress)


@one_blas_thread()
def update_model(
    model: Model, source: Source, settings: Settings, progress: Progress
) -> Model:
    """The model with more rows in its sums. Only λ and the positive part may change."""
    design, n_jobs = model.estimate.design, settings.n_jobs
    sample = source.sample(_SMALL_SAMPLE)
    rows, _ = model.preparation.apply_to_sample(sample, model.n_batches)
    cube = rows.on_cube(warped(model.warp, rows.X, n_jobs))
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
    warp: Warp | None,
    settings: Settings,
    progress: Progress,
) -> Model:
    """The fit under a given warp, or under the one that it learns."""
    domain, n_jobs = preparation.domain, settings.n_jobs
    rows, worth = preparation.apply_to_sample(sample)
    if warp is None:
        weights = rows.weights / rows.weights.sum() * worth
        warp = fit_warp(domain, rows.X, weights, rows.groups, n_jobs, progress)
    cube = rows.on_cube(warped(warp, rows.X, n_jobs))
    n_rows = worth * sample.n_all_rows / len(sample.X)
    design = choose_design(
        cube, n_rows, ~domain.periodic, warp.tied, settings.kernel, n_jobs, progress
    )

    if sample.is_everything:
        totals = design.totals(cube, n_jobs)
    else:
        summer = Summer(preparation, warp, design, sample.n_all_rows, n_jobs, progress)
        if settings.warp:
            totals = summer.binned_if_accurate(source, rows, cube, settings.kernel.lam)
        else:
            totals = source.add_up(summer)
    estimate = fit_estimate(
        design, totals, cube, settings.kernel.lam, PositivePart(), n_jobs
    )
    progress.say(
        f"done: alpha={design.alpha:g}, N={design.n_lattice}, lam={estimate.lam:.2g}"
    )
    return Model(settings.domain, warp, estimate, preparation, totals, n_batches=1)
