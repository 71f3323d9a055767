"""The steps of a fit. A bounded sample makes the choices, and all rows the sums."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._cube.design import KERNEL_FOLDS, CubeRows, Design, KernelStatistics
from .._cube.estimate import Estimate, fit_estimate
from .._cube.positivity import CHOOSING_POINTS, PositivePart
from .._cube.selection import start_search
from .._data.table import Sample, Source, Table, empty_column
from .._queries.model import Model
from .._reference.axes import cube_axes
from .._reference.choice.plain import plain_reference
from .._reference.kde import kde_warp
from .._reference.marginals.fit import TrainingRows, fit_marginals
from .._reference.marginals.transforms import Marginals
from .._reference.mixture.em import Statistics
from .._reference.mixture.mixture import Mixture
from .._reference.preparation import (
    Preparation,
    Rows,
    plan_preparation,
    revise_preparation,
)
from .._reference.warp import UniformWarp, Warp
from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.blas import one_blas_thread
from .._utils.weights import effective_size, least_gain
from .bandwidth import FEWEST_DRAWS, bandwidths_by_rule, warn_if_far, with_noise
from .passes import Accumulator, kernel_sums, mixture_statistics, on_cube
from .reference import fit_warp
from .settings import Settings

# The most rows and values in memory: for the mixture, and for the kernel's choices.
_MIXTURE_SAMPLE, _KERNEL_SAMPLE = (2**20, 2**21), (2**17, 2**21)


def sample_size(settings: Settings) -> int:
    if settings.only_sums and settings.kernel.lam and settings.bandwidth is None:
        return CHOOSING_POINTS
    rows, values = _MIXTURE_SAMPLE if settings.learns_mixture else _KERNEL_SAMPLE
    return min(rows, values // len(settings.n_levels))


@one_blas_thread()
def fit_model(source: Source, settings: Settings) -> Model:
    draw = source.sample if settings.only_sums else source.orderless_sample
    sample, domain = draw(sample_size(settings)), settings.domain
    for j in np.flatnonzero(np.isnan(sample.X).all(axis=0)):
        raise empty_column(settings.names[j])
    domain.check(sample.X)
    if settings.warp:
        declared = [d is not None for d in settings.declarations or [None]]
        domain = domain.turned_away_from(sample.X, but=np.array(declared))
    chooses = not (settings.only_sums and settings.kernel.lam)
    preparation = plan_preparation(
        sample,
        domain,
        settings.n_levels,
        settings.declarations,
        undo_rounding=chooses and settings.bandwidth is None,
    )
    rows, given = preparation.apply_to_sample(sample), settings.bandwidth
    bandwidth = (
        bandwidths_by_rule(given, sample, domain) if isinstance(given, str) else given
    )

    def fit_reference() -> Warp:
        if bandwidth is None:
            return _learn_warp(source, sample, rows, preparation, settings)
        return kde_warp(domain, rows.X, rows.weights, bandwidth)

    warp: Warp = UniformWarp(domain)
    if settings.warp:
        digest = source.add_up(Table.digest) if settings.cache else None
        columns = settings.domain, settings.n_levels, settings.declarations
        key = digest, columns, settings.warp, bandwidth
        warp = settings.cache(fit_reference, "reference", key)
    estimate, statistics = fit_linear(
        source, sample, rows, preparation, warp, bandwidth, settings
    )
    model = Model(
        settings.domain,
        warp,
        estimate,
        preparation,
        bandwidth,
        statistics,
        max(sample.n_all_rows, len(rows.X)),
        sample.total_weight,
    )
    if bandwidth is not None:
        warn_if_far(model.log_pdf, rows, bandwidth, domain)
    design = estimate.design
    settings.progress.say(
        f"done: alpha={design.alpha:g}, N={design.n_lattice}, lam={estimate.lam:.2g}"
    )
    return model


def _learn_warp(
    source: Source,
    sample: Sample,
    rows: Rows,
    preparation: Preparation,
    settings: Settings,
) -> Warp:
    def all_rows(
        marginals: Marginals,
        columns: Ints,
        mixtures: list[Mixture],
        with_first_fold: bool,
    ) -> list[Statistics]:
        step = partial(
            mixture_statistics,
            marginals,
            columns,
            mixtures,
            with_first_fold,
            sample.n_all_rows,
        )
        return list(source.add_up(Accumulator(step, "warp", preparation, settings)))

    weights = rows.weights / rows.weights.sum() * round(effective_size(rows.weights), 6)
    data = TrainingRows(
        rows.X,
        weights,
        rows.keys,
        bool(len(preparation.group_edges)),
        preparation.domain,
        settings.n_levels,
        preparation.atoms,
        preparation.steps,
    )
    if settings.warp == "marginal":
        return plain_reference(data, fit_marginals(data)[0][-1])
    share = len(sample.X) / sample.n_all_rows
    return fit_warp(data, share, all_rows, settings.n_jobs, settings.progress)


def fit_linear(
    source: Source,
    sample: Sample,
    rows: Rows,
    preparation: Preparation,
    warp: Warp,
    bandwidth: Floats | None,
    settings: Settings,
) -> tuple[Estimate, KernelStatistics]:
    """The paper's estimate on the warp's cube, and the kernel sums behind it."""
    n_jobs, kernel, mirrored = settings.n_jobs, settings.kernel, ~warp.domain.periodic
    active = _open_columns(warp, settings)
    if isinstance(kernel.gamma, np.ndarray):
        kernel = replace(kernel, gamma=kernel.gamma * warp.continuous)
    design = kernel.unsearched_design(mirrored, active)
    if not settings.only_sums and _is_dropped(design, warp, settings):
        no_sums = np.zeros((KERNEL_FOLDS, design.n_lattice)), np.zeros(KERNEL_FOLDS)
        return Estimate.at_infinity(design), KernelStatistics(*no_sums)

    rows = with_noise(rows, bandwidth, warp.domain, FEWEST_DRAWS)
    n_rows = effective_size(rows.weights) * sample.n_all_rows / len(sample.X)
    most = min(_KERNEL_SAMPLE[0], _KERNEL_SAMPLE[1] // rows.X.shape[1])
    some, wanted = rows.take(slice(most)), design.columns
    cube = some.on_cube(
        settings.cache(
            lambda: on_cube(warp, some, wanted, n_jobs).values,
            "cube",
            (warp, some.X, wanted),
        )
    )
    statistics = None
    if active.any() and not kernel.fixes_design:
        blur = preparation.steps if bandwidth is None else bandwidth
        axes = cube_axes(warp, some.X, blur, active)
        search = start_search(cube, n_rows, axes, kernel, n_jobs, settings.progress)
        design, statistics, *_ = search.best()
    if sample.n_all_rows > min(most, len(sample.X)):
        step = partial(kernel_sums, warp, design, bandwidth)
        statistics = source.add_up(Accumulator(step, "sums", preparation, settings))
    else:
        statistics = statistics or design.statistics(cube, n_jobs)
        if len(cube) < len(rows.X):
            others = on_cube(warp, rows.take(slice(len(cube), None)), wanted, n_jobs)
            statistics += design.statistics(others, n_jobs)
    estimate = solve(warp, design, statistics, cube, n_rows, PositivePart(), settings)
    return estimate, statistics


def _open_columns(warp: Warp, settings: Settings) -> Bools:
    """The columns that the linear estimate may fit.

    An automatic λ leaves the mixture's columns alone. The mixture has beaten the linear
    estimate there, and it has seen the rows, whose noise would then pass for structure.
    """
    kernel = settings.kernel
    if settings.learns_mixture and kernel.lam is None and kernel.intercept:
        return warp.continuous & ~warp.dependent
    return warp.continuous


def _is_dropped(design: Design, warp: Warp, settings: Settings) -> bool:
    """Whether λ will be infinite whatever the rows are, so that no sums are needed."""
    if settings.kernel.lam is not None:
        return settings.kernel.lam == np.inf
    closed = warp.continuous & ~_open_columns(warp, settings)
    has_nothing_to_fit = design.intercept and not design.columns.any()
    return has_nothing_to_fit or bool((design.columns & closed).any())


def solve(
    warp: Warp,
    design: Design,
    statistics: KernelStatistics,
    cube: CubeRows,
    n_rows: float,
    positive: PositivePart,
    settings: Settings,
) -> Estimate:
    """The estimate from these sums. Beside a mixture it costs the queries their closed
    forms, so there an automatic λ keeps it only for the least gain."""
    lam, min_gain = settings.kernel.lam, least_gain(n_rows) * (warp.n_components > 1)
    if _is_dropped(design, warp, settings):
        lam = np.inf
    return fit_estimate(
        design, statistics, cube, lam, positive, min_gain, settings.n_jobs
    )


@one_blas_thread()
def add_to_sums(
    model: Model, source: Source, sample: Sample, settings: Settings
) -> Model:
    """The model with more rows in its kernel sums. Its warp and design stay."""
    warp, design, preparation = model.warp, model.estimate.design, model.preparation
    if settings.only_sums:
        undo_rounding = settings.kernel.lam is None and model.bandwidth is None
        preparation = revise_preparation(
            preparation, model.n_rows, sample, undo_rounding
        )
    rows = preparation.apply_to_sample(sample)
    n_rows = model.n_rows + sample.n_all_rows
    rows = with_noise(
        rows, model.bandwidth, warp.domain, FEWEST_DRAWS * len(rows.X) // n_rows
    )
    cube = on_cube(warp, rows, design.columns, settings.n_jobs)
    if sample.is_everything:
        statistics = model.kernel_statistics + design.statistics(cube, settings.n_jobs)
    else:
        step = partial(kernel_sums, warp, design, model.bandwidth)
        statistics = model.kernel_statistics + source.add_up(
            Accumulator(step, "sums", preparation, settings)
        )
    estimate = solve(
        warp, design, statistics, cube, n_rows, model.estimate.positive, settings
    )
    return replace(
        model,
        estimate=estimate,
        preparation=preparation,
        kernel_statistics=statistics,
        n_rows=n_rows,
        total_weight=model.total_weight + sample.total_weight,
    )
