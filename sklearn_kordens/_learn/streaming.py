"""A fit that takes its rows in batches.

A stream keeps a bounded sample of its rows. The whole model is fitted to that sample
again once the rows have grown by a fifth, or once it explains them badly. In between, a
batch joins the kernel sums. Past the sample's size, the mixture goes on learning from
every row as it does from a pass: the batches add up its statistics.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._io.rows import Rows, Sample
from .._io.sources.source import ArraySource, Source
from .._korobov.positivity import CHOOSING_POINTS
from .._model.marginals.grid import Grid
from .._model.model import Model
from .._model.stream import Stream
from .._model.warp import MixtureWarp
from .._runtime.blas import one_blas_thread
from .._utils.weights import effective_size
from .bandwidth.smoothing import MIN_DRAWS, with_noise
from .context import Accumulator, FitContext
from .drift import drift, drift_histograms
from .fitting import fit_model
from .kernel.linear import Kernel, choose_kernel, on_cube, solve, sum_kernel
from .mixture.growth import mixture_statistics
from .mixture.latent_rows import LatentRows
from .mixture.missing import completed
from .mixture.training import Trainer
from .rows.jitter import prepare_sample
from .rows.preparation import admitting, revise_preparation
from .settings import Settings

#: The most rows that a stream keeps. They are saved with it, and fitted again and
#: again.
_KEPT_ROWS = 2**18
#: The most values in those rows: 16 MB.
_KEPT_VALUES = 2**21
#: The model is fitted again when the rows have grown by this factor. Real tables gain
#: up to half a nat a row when their rows double, so it is at most about 0.1 behind.
_GROWTH = 1.2
#: The model is stale when the histograms of new rows show a loss of this many nats for
#: each row of the stream. That is well below the 0.1 that `_GROWTH` allows.
_TOLERATED_LOSS = 0.03


def start_stream(source: Source, settings: Settings) -> Stream:
    """The stream whose first batch has just been fitted."""
    sample = source.sample(kept_rows(settings))
    return Stream(sample, sample.n_all_rows)


def stream_after(model: Model, source: Source, settings: Settings) -> Stream:
    """The stream of a model that kept no rows. Its own draws stand in for them, as
    they would be recorded. A model of an older format does not know that, and takes
    its grids from the rows that follow."""
    rng = np.random.default_rng(0)
    size = min(model.n_rows, kept_rows(settings))
    X = model.sample(size, rng, settings.n_jobs)
    origins = np.nan_to_num(np.fmin.reduce(source.sample(CHOOSING_POINTS).X))
    for j, recording in enumerate(model.preparation.recordings):
        if np.isinf(recording.extremes).all():
            X[:, j] = Grid(origins[j], recording.resolution).snap(X[:, j])
    X = model.domain.clip(model.as_recorded(X))
    weights = np.full(size, model.total_weight / size)
    sample = replace(Sample.of(Rows(X, weights, None), rng), n_all_rows=model.n_rows)
    return Stream(sample, model.n_rows)


def kept_rows(settings: Settings) -> int:
    """How many rows a stream keeps."""
    return min(_KEPT_ROWS, _KEPT_VALUES // len(settings.n_levels))


def refit(stream: Stream, settings: Settings) -> tuple[Model, Stream]:
    """Fit the whole model to the rows that the stream has kept."""
    sample = stream.sample
    model = fit_model(ArraySource.of(sample.rows), settings)
    model = replace(model, n_rows=max(model.n_rows, sample.n_all_rows))
    return model, Stream(sample, sample.n_all_rows)


def add_batch(
    model: Model, stream: Stream, source: Source, settings: Settings
) -> tuple[Model, Stream]:
    """The model and the stream with one more batch. If the stream comes back stale, the
    model is not to be used until `refit`."""
    batch = source.sample(kept_rows(settings))
    before = stream
    settings.domain.check(batch.X)
    stream = replace(stream, sample=stream.sample.merged(batch, kept_rows(settings)))
    n_rows = stream.sample.n_all_rows
    small_batch = batch.trimmed(CHOOSING_POINTS)
    grown = n_rows >= _GROWTH * stream.n_fitted
    # Once a full sample has been fitted, another would do no better. But a mixture of a
    # saved format up to 3 does not know its members, which must learn one by one.
    is_final = stream.n_fitted >= kept_rows(settings)
    if settings.reference.kind == "mixture" and isinstance(model.warp, MixtureWarp):
        mixture = model.warp.main_factor.mixture
        is_final &= len(mixture) < 2 or bool(mixture.member_sizes)
    stale = stream.stale or (grown and not is_final)
    if not stale:
        histograms = drift_histograms(model, batch, settings)
        if stream.histograms is not None:
            histograms += stream.histograms
        stream = replace(stream, histograms=histograms)
        stale = drift(histograms, n_rows) > _TOLERATED_LOSS
    if stale:
        # Rows that leave the sample need a model that can take them in.
        if grown and not stream.sample.is_everything:
            return refit(stream, settings)
        return model, replace(stream, stale=True)

    model = add_to_sums(model, source, small_batch, settings)
    if (
        stream.sample.is_everything
        or settings.reference.kind != "mixture"
        or model.warp.n_components < 2
    ):
        return model, stream
    return _update_mixture(model, before, stream, source, settings)


@one_blas_thread()
def add_to_sums(
    model: Model, source: Source, sample: Sample, settings: Settings
) -> Model:
    """The model with a batch in its kernel sums. Its warp and design stay."""
    warp = model.warp
    design = model.estimate.design
    preparation = model.preparation
    if settings.only_sums:
        preparation = revise_preparation(
            preparation, model.n_rows, sample, settings.zones_if_jittered
        )
    rows = prepare_sample(preparation, sample)
    n_rows = model.n_rows + sample.n_all_rows
    batch = FitContext(source, sample, preparation, rows, model.bandwidth, settings)
    n_draws = MIN_DRAWS * len(rows.X) // n_rows
    rows = with_noise(rows, model.bandwidth, warp.domain, n_draws)
    cube = on_cube(warp, rows, design.columns, settings.n_jobs)
    kernel = Kernel(design, cube, None, n_rows)
    statistics = model.kernel_statistics + sum_kernel(batch, warp, kernel)
    return replace(
        model,
        estimate=solve(warp, kernel, statistics, settings, model.estimate.positive),
        preparation=admitting(preparation, sample.X),
        kernel_statistics=statistics,
        n_rows=n_rows,
        total_weight=model.total_weight + sample.total_weight,
    )


@one_blas_thread()
def _update_mixture(
    model: Model, before: Stream, stream: Stream, source: Source, settings: Settings
) -> tuple[Model, Stream]:
    """Add the batch's statistics, and learn from all of them if the rows have grown
    enough. `before` is the stream without the batch."""
    warp = model.warp
    preparation = model.preparation
    assert isinstance(warp, MixtureWarp)
    factor, *other_factors = warp.factors
    sample = stream.sample
    members = factor.mixture.members()
    n_rows = sample.n_all_rows
    step = partial(
        mixture_statistics, warp.marginals, factor.columns, members, True, n_rows
    )
    e_step = Accumulator(step, "warp", preparation, settings.quiet)
    earlier = before.statistics or e_step(ArraySource.of(before.sample.rows))
    statistics = tuple(source.add_up(e_step) + np.array(earlier))
    if n_rows < _GROWTH * stream.n_fitted:
        return model, replace(stream, statistics=statistics)

    kept = replace(sample, n_all_rows=len(sample.X))
    rows = prepare_sample(preparation, kept)
    latent, _ = warp.marginals.forward(completed(warp, rows.X).T)
    latent = latent[factor.columns]
    weights = rows.weights * (effective_size(rows.weights) / rows.weights.sum())
    batches = LatentRows(latent, np.isnan(latent), weights).batches(members[0].network)
    trainers = [Trainer(member, batches, 0, settings.n_jobs) for member in members]
    scale = n_rows / statistics[0].sizes.sum()  # from the user's weights to rows
    statistics = tuple(
        trainer.learn_from(sums * scale) * (1 / scale)
        for trainer, sums in zip(trainers, statistics, strict=True)
    )
    mixture = factor.mixture.with_members([trainer.mixture for trainer in trainers])
    warp = replace(warp, factors=(replace(factor, mixture=mixture), *other_factors))
    # The kernel sums belong to the old warp, and start again from the sample.
    context = FitContext(
        ArraySource.of(kept.rows), kept, preparation, rows, None, settings
    )
    kernel = choose_kernel(context, warp)
    sums = sum_kernel(context, warp, kernel)
    estimate = solve(warp, kernel, sums, settings)
    model = replace(model, warp=warp, estimate=estimate, kernel_statistics=sums)
    return model, Stream(sample, n_rows, statistics=statistics)
