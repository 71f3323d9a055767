"""A fit from top to bottom, in the order of docs/method.md.

A bounded sample of the rows makes every choice, and all the rows make the sums.
"""

from dataclasses import replace
from functools import partial

from .._io.sources.source import ArraySource, Source
from .._korobov.positivity import CHOOSING_POINTS
from .._model.model import Model
from .._model.warp import UniformWarp, Warp
from .._runtime.blas import one_blas_thread
from .bandwidth.reference import kde_warp
from .bandwidth.smoothing import warn_if_far
from .context import FitContext
from .kernel.linear import choose_kernel, kernel_sample_size, solve, sum_kernel
from .marginals.fit import fit_marginals
from .marginals.predictors import for_prediction, without_unused_atoms
from .mixture.growth import grow_mixture
from .selection.comparison import choose_model
from .selection.independent import independent_reference, mixture_reference
from .settings import Settings
from .tails import with_tails

#: The most rows in the sample that steers a mixture. Passes take in the rest.
_MAX_MIXTURE_ROWS = 2**20
#: The most values in that sample, which keeps a fit within some hundred megabytes.
_MAX_MIXTURE_VALUES = 2**21
#: The tasks that `fit_model` reports to callbacks, one for each of its steps.
FIT_TASKS = 3
#: The subtasks that `learn_reference` reports: the marginals, the choice and the
#: mixture.
_REFERENCE_TASKS = 3


@one_blas_thread()
def fit_model(source: Source, settings: Settings) -> Model:
    """Fit the reference, and then the linear estimate on its cube."""
    # 1. Take a sample. Merge its duplicates, undo its rounding, and deal it into folds.
    progress = settings.progress
    with progress.task("rows"):
        context = FitContext.prepare(source, sample_size(settings), settings)
    rows = context.rows

    # 2. Learn the reference, unless `memory` has it.
    with progress.task("reference", _REFERENCE_TASKS):
        warp = _remembered_reference(context)

    # 3. Choose the kernel and the lattice, sum the kernel over all rows, and solve.
    with progress.task("linear estimate"):
        kernel = choose_kernel(context, warp)
        statistics = sum_kernel(context, warp, kernel)
        estimate = solve(warp, kernel, statistics, settings)

    model = Model(
        domain=settings.domain,
        warp=warp,
        estimate=estimate,
        preparation=without_unused_atoms(context.preparation, warp),
        bandwidth=context.bandwidth,
        kernel_statistics=statistics,
        # Copies count as weights do.
        n_rows=round(len(rows.X) / context.sampled_fraction),
        total_weight=context.sample.total_weight,
    )
    if context.bandwidth is not None:
        warn_if_far(model.log_pdf, rows, context.bandwidth, context.domain)
    design = estimate.design
    progress.say(
        f"done: alpha={design.alpha:g}, N={design.n_lattice}, lam={estimate.lam:.2g}"
    )
    return model


def _remembered_reference(context: FitContext) -> Warp:
    """The reference, from `memory` if a fit to the same rows has learnt it before."""
    settings = context.settings
    reference = settings.reference
    if reference.kind == "uniform":
        return UniformWarp(context.domain)
    digest = context.source.add_up(ArraySource.digest) if settings.cache else None
    key = (
        digest,
        settings.domain,
        settings.n_levels,
        settings.declarations,
        settings.zones,
        reference.kind,
        context.bandwidth,
        reference.max_components,
        settings.target,
    )
    return settings.cache(partial(learn_reference, context), "reference", key)


def learn_reference(context: FitContext) -> Warp:
    """Step 2 of `fit_model`: the marginal transforms, and a mixture if that improves
    the score enough."""
    settings = context.settings
    reference = settings.reference
    if reference.kind == "kde":
        assert context.bandwidth is not None
        return kde_warp(
            context.domain, context.rows, context.bandwidth, reference.max_components
        )

    # a. Fit each column's transforms. With groups, the rows then count for less.
    data = context.training_set()
    with settings.progress.task("marginal transforms"):
        marginals = fit_marginals(data)
    settings.progress.say("warp: fitted each column's transform")
    if reference.kind == "marginal":
        return with_tails(independent_reference(data, marginals.best))
    if settings.target is not None:
        context = context.with_exact_predictors()
        data = context.training_set()
        marginals = for_prediction(data, marginals, settings.declarations)
    data = replace(data, weights=data.weights / marginals.design_effect)

    # b. Choose the mixture's columns, transforms and curves, or do without it.
    with settings.progress.task("choice"):
        choice = choose_model(data, marginals, settings)
    candidate = choice.candidate
    if candidate is None:
        return with_tails(independent_reference(data, choice.fits))

    # c. Double its size for as long as the score improves enough. Average the folds,
    # stack the sizes, and add the tail components.
    mixture = grow_mixture(context, data, candidate, choice.path, choice.is_plain)

    # d. Set the transforms' tails, so that what the mixture draws stays near the rows.
    warp = mixture_reference(data, candidate, mixture, choice.fits)
    return with_tails(warp, data.straight_ranges)


def sample_size(settings: Settings) -> int:
    """How many rows the choices of a fit with these settings may see."""
    n_columns = len(settings.n_levels)
    is_fixed = settings.only_sums and settings.kernel.lam is not None
    if is_fixed and settings.reference.bandwidth is None:
        return CHOOSING_POINTS
    if settings.reference.kind == "mixture":
        return min(_MAX_MIXTURE_ROWS, _MAX_MIXTURE_VALUES // n_columns)
    return kernel_sample_size(n_columns)
