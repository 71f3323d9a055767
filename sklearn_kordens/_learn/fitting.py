"""A fit from top to bottom, in the order of docs/method.md.

A bounded sample of the rows makes every choice, and all the rows make the sums.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._io.sources.source import ArraySource, Source
from .._korobov.positivity import CHOOSING_POINTS
from .._loops.choice import begin_fit
from .._model.model import Model
from .._model.warp import UniformWarp, Warp
from .._runtime.blas import one_blas_thread
from .bandwidth.reference import kde_warp
from .bandwidth.smoothing import warn_if_far
from .context import FitContext
from .kernel.linear import choose_kernel, kernel_sample_size, solve, sum_kernel
from .marginals.fit import fit_marginals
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
    rows, domain, bandwidth = context.rows, context.domain, context.bandwidth
    begin_fit(rows.X.size if settings.learns_mixture else np.inf)

    # 2. Learn the reference, unless `memory` has it.
    warp: Warp = UniformWarp(domain)
    with progress.task("reference", _REFERENCE_TASKS):
        if settings.warp:
            digest = source.add_up(ArraySource.digest) if settings.cache else None
            columns = (
                settings.domain,
                settings.n_levels,
                settings.declarations,
                settings.zones,
            )
            key = digest, columns, settings.warp, bandwidth, settings.max_components
            warp = settings.cache(partial(learn_reference, context), "reference", key)

    # 3. Choose the kernel and the lattice, sum the kernel over all rows, and solve.
    with progress.task("linear estimate"):
        kernel = choose_kernel(context, warp)
        statistics = sum_kernel(context, warp, kernel)
        estimate = solve(warp, kernel, statistics, settings)

    model = Model(
        settings.domain,
        warp,
        estimate,
        context.preparation,
        bandwidth,
        statistics,
        round(len(rows.X) / context.sampled_fraction),  # copies count as weights do
        context.sample.total_weight,
    )
    if bandwidth is not None:
        warn_if_far(model.log_pdf, rows, bandwidth, domain)
    design = estimate.design
    progress.say(
        f"done: alpha={design.alpha:g}, N={design.n_lattice}, lam={estimate.lam:.2g}"
    )
    return model


def learn_reference(context: FitContext) -> Warp:
    """Step 2 of `fit_model`: the marginal transforms, and a mixture if that improves
    the score enough."""
    rows, settings = context.rows, context.settings
    if context.bandwidth is not None:
        return kde_warp(
            context.domain,
            rows.X,
            rows.weights,
            context.bandwidth,
            settings.max_components,
        )

    # a. Fit each column's transforms. With groups, the rows then count for less.
    data = context.training_set()
    with settings.progress.task("marginal transforms"):
        marginals = fit_marginals(data)
    settings.progress.say("warp: fitted each column's transform")
    if settings.warp == "marginal":
        return with_tails(independent_reference(data, marginals.best))
    data = replace(data, weights=data.weights / marginals.design_effect)

    # b. Choose the mixture's columns, transforms and curves, or do without it.
    with settings.progress.task("choice"):
        effort = settings.max_components, settings.n_jobs, settings.progress
        candidate, path, fits = choose_model(data, marginals, *effort)
    if candidate is None:
        return with_tails(independent_reference(data, fits))

    # c. Double its size for as long as the score improves enough. Average the folds,
    # stack the sizes, and add the tail components.
    mixture = grow_mixture(context, data, candidate, path)

    # d. Set the transforms' tails, so that what the mixture draws stays near the rows.
    return with_tails(mixture_reference(data, candidate, mixture, fits))


def sample_size(settings: Settings) -> int:
    """How many rows the choices of a fit with these settings may see."""
    n_columns = len(settings.n_levels)
    if settings.only_sums and settings.kernel.lam and settings.bandwidth is None:
        return CHOOSING_POINTS
    if settings.learns_mixture:
        return min(_MAX_MIXTURE_ROWS, _MAX_MIXTURE_VALUES // n_columns)
    return kernel_sample_size(n_columns)
