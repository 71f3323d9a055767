"""The paper's linear estimate on the reference's cube: choose, sum and solve."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._io.rows import Rows
from ..._korobov.design import KERNEL_FOLDS, CubeRows, Design, KernelStatistics
from ..._korobov.estimate import Estimate, fit_estimate
from ..._korobov.positivity import PositivePart
from ..._model.warp import Warp
from ..._runtime.arrays import Bools, Floats
from ..._runtime.threads import map_rows
from ..._utils.weights import effective_size, min_improvement
from ..bandwidth.smoothing import MIN_DRAWS, with_noise
from ..context import FitContext
from ..mixture.missing import completed
from ..settings import Settings
from .axes import cube_axes
from .search import start_search

#: The most rows that choose the kernel. Each trial of the search sums over them all.
_MAX_KERNEL_ROWS = 2**17
#: The most values in those rows, for tables of many columns.
_MAX_KERNEL_VALUES = 2**21


class Kernel(NamedTuple):
    """A design, and the rows that chose it."""

    design: Design
    cube: CubeRows | None  # None if λ is sure to be infinite, and no rows are needed
    later_rows: Rows | None  # the rows of the sample that are not in `cube`
    n_rows: float  # the effective number of all the rows


def kernel_sample_size(n_columns: int) -> int:
    """How many rows choose the kernel."""
    return min(_MAX_KERNEL_ROWS, _MAX_KERNEL_VALUES // n_columns)


def choose_kernel(context: FitContext, warp: Warp) -> Kernel:
    """Fill in whichever of α, γ and N the user has left open."""
    settings = context.settings
    bandwidth = context.bandwidth
    fixed = settings.kernel
    active = _untyped_columns(warp, settings)
    if isinstance(fixed.gamma, np.ndarray):
        fixed = replace(fixed, gamma=fixed.gamma * warp.continuous)
    design = fixed.unsearched_design(~warp.domain.periodic, active)
    if not settings.only_sums and _is_dropped(design, warp, settings):
        return Kernel(design, None, None, 0.0)

    rows = with_noise(context.rows, bandwidth, warp.domain, MIN_DRAWS)
    n_rows = effective_size(rows.weights) / context.sampled_fraction
    size = kernel_sample_size(rows.X.shape[1])
    wanted = design.columns
    first_rows = rows[:size]
    later_rows = rows[size:]
    values = settings.cache(
        lambda: on_cube(warp, first_rows, wanted, settings.n_jobs).values,
        "cube",
        (warp, first_rows.X, wanted),
    )
    cube = CubeRows.of(first_rows, values)
    if active.any() and not fixed.fixes_design:
        blur = context.preparation.blurs if bandwidth is None else bandwidth
        axes = cube_axes(warp, first_rows.X, blur, active)
        search = start_search(
            cube, n_rows, axes, fixed, settings.n_jobs, settings.progress
        )
        design = search.best().design
    return Kernel(design, cube, later_rows, n_rows)


def sum_kernel(context: FitContext, warp: Warp, kernel: Kernel) -> KernelStatistics:
    """The right-hand side of the paper's system, fold by fold, from all the rows."""
    design, cube, later_rows, _ = kernel
    n_jobs = context.settings.n_jobs
    if cube is None:
        no_sums = np.zeros((KERNEL_FOLDS, design.n_lattice))
        return KernelStatistics(no_sums, np.zeros(KERNEL_FOLDS))
    if not context.sample.is_everything:
        step = partial(_block_sums, warp, design, context.bandwidth)
        return context.add_up(step, "sums")
    statistics = design.statistics(cube, n_jobs)
    if later_rows is not None and len(later_rows.X):
        later_cube = on_cube(warp, later_rows, design.columns, n_jobs)
        statistics += design.statistics(later_cube, n_jobs)
    return statistics


def solve(
    warp: Warp,
    kernel: Kernel,
    statistics: KernelStatistics,
    settings: Settings,
    positive: PositivePart | None = None,
) -> Estimate:
    """The estimate from these sums, made a density. It starts from the `positive`
    part."""
    if kernel.cube is None or _is_dropped(kernel.design, warp, settings):
        return Estimate.at_infinity(kernel.design)
    # Beside a mixture the estimate costs the queries their closed forms, so an
    # automatic λ must make the minimum improvement on fresh rows to be finite.
    required_gain = 0.0
    if warp.dependent.any():
        false_gain = optimism(warp, kernel.design.columns, kernel.n_rows)
        required_gain = min_improvement(kernel.n_rows) + false_gain
    return fit_estimate(
        kernel.design,
        statistics,
        kernel.cube,
        settings.kernel.lam,
        positive or PositivePart(),
        required_gain,
        settings.n_jobs,
    )


def optimism(warp: Warp, columns: Bools, n_rows: float) -> float:
    """What a linear estimate on these columns seems to gain, in nats a row, only
    because the reference's slopes were fitted to the same rows.

    A regression on p features has 1 − p/n times the noise's variance on its own rows,
    and 1 + p/n times on fresh ones (Akaike 1970). The reference has the second, and the
    linear estimate sees the first. The Kullback–Leibler divergence between those two
    normal distributions is about (p/n)².
    """
    return float(np.sum((warp.n_regressors[columns] / n_rows) ** 2))


def on_cube(
    warp: Warp, rows: Rows, wanted: Bools, n_jobs: int | None = None
) -> CubeRows:
    """The transforms of the `wanted` columns, once each missing value has been drawn
    given the rest."""
    X = completed(warp, rows.X)
    if len(X):
        X = map_rows(lambda block: warp.to_cube(block, wanted)[0], X, n_jobs)
    return CubeRows.of(rows, X)


def _block_sums(
    warp: Warp, design: Design, bandwidth: Floats | None, rows: Rows
) -> KernelStatistics:
    """The kernel sums of one block of a pass."""
    rows = with_noise(rows, bandwidth, warp.domain, 0)
    return design.statistics(on_cube(warp, rows, design.columns))


def _untyped_columns(warp: Warp, settings: Settings) -> Bools:
    """The columns that the linear estimate may fit.

    An automatic λ corrects a single component, but leaves the columns of a larger
    mixture alone. That has seen the rows, whose noise would then pass for structure.
    With a target, it corrects only a copula that the user has asked for: the L2 risk
    is of all the columns, and would bend a straight relation to fit the others.
    """
    kernel = settings.kernel
    if settings.reference.kind == "mixture" and kernel.lam is None and kernel.intercept:
        if settings.target is not None and settings.reference.max_components > 1:
            return np.zeros_like(warp.continuous)
        return warp.continuous & ~(warp.dependent & warp.has_clusters)
    return warp.continuous


def _is_dropped(design: Design, warp: Warp, settings: Settings) -> bool:
    """Whether λ will be infinite whatever the rows are."""
    if settings.kernel.lam is not None:
        return settings.kernel.lam == np.inf
    closed = warp.continuous & ~_untyped_columns(warp, settings)
    has_nothing_to_fit = design.intercept and not design.columns.any()
    return has_nothing_to_fit or bool((design.columns & closed).any())
