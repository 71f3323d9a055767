"""A fit that takes its rows in batches.

A stream keeps a bounded sample of its rows. The whole model is fitted to that sample
again once the rows have grown by a fifth, or once it explains them badly. In between, a
batch joins the kernel sums. Past the sample's size, the mixture goes on learning from
every row as it does from a pass: the batches add up its statistics.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import rel_entr

from .._cube.positivity import CHOOSING_POINTS
from .._data.rows import Rows, Sample
from .._data.source import ArraySource, Source
from .._queries.model import Model
from .._reference.marginals.grid import Grid
from .._reference.mixture.em import Statistics
from .._reference.mixture.training import LatentRows, Trainer
from .._reference.preparation import revise_preparation
from .._reference.warp import MixtureWarp
from .._runtime.arrays import Floats
from .._runtime.blas import one_blas_thread
from .._runtime.saving import saved_as
from .._utils.weights import effective_size
from .bandwidth import MIN_DRAWS, with_noise
from .context import Accumulator, FitContext
from .fitting import fit_model
from .linear import Kernel, choose_kernel, on_cube, solve, sum_kernel
from .mixture import mixture_statistics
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
#: The rows of a batch, and the model's draws, that are scored to test for drift.
_SCORED_ROWS = 512
#: Those draws are too few to rank a score below this quantile of theirs.
_LOW_QUANTILE = 0.01
#: The histograms' edges. A sixth of the rows in one of the 16 wide bins shows as 0.15
#: nats. The first is split ever finer, so that a few rows show if they are far out.
_EDGES = np.r_[0, 0.5 ** (4 + 2.0 ** np.arange(9, -1, -1)), np.arange(1, 17) / 16]


@saved_as("stream")
@dataclass(frozen=True, eq=False)
class Stream:
    """What is kept beside the model."""

    sample: Sample
    n_fitted: int  # the rows at the last fit or M-step
    stale: bool = False  # whether the model must be fitted again before it is used
    # Of all the rows for each member of the mixture, once they outnumber the sample.
    statistics: tuple[Statistics, ...] = ()
    histograms: Floats | None = None  # of the rows since the last fit

    @classmethod
    def of(cls, source: Source, settings: Settings) -> "Stream":
        """The stream whose first batch has just been fitted."""
        sample = source.sample(kept_rows(settings))
        return cls(sample, sample.n_all_rows)

    @classmethod
    def after(cls, model: Model, source: Source, settings: Settings) -> "Stream":
        """The stream of a model that kept no rows. Its own draws stand in for them, as
        they would be recorded. A model of an older format does not know that, and takes
        its grids from the rows that follow."""
        rng, size = np.random.default_rng(0), min(model.n_rows, kept_rows(settings))
        X = model.sample(size, rng, settings.n_jobs)
        origins = np.nan_to_num(np.fmin.reduce(source.sample(CHOOSING_POINTS).X))
        for j, recording in enumerate(model.preparation.recordings):
            if np.isinf(recording.extremes).all():
                X[:, j] = Grid(origins[j], recording.resolution).snap(X[:, j])
        X = model.domain.clip(model.as_recorded(X))
        weights = np.full(size, model.total_weight / size)
        sample = replace(
            Sample.of(Rows(X, weights, None), rng), n_all_rows=model.n_rows
        )
        return cls(sample, model.n_rows)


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
    batch, before = source.sample(kept_rows(settings)), stream
    settings.domain.check(batch.X)
    stream = replace(stream, sample=stream.sample.merged(batch, kept_rows(settings)))
    n_rows, small_batch = stream.sample.n_all_rows, batch.trimmed(CHOOSING_POINTS)
    grown = n_rows >= _GROWTH * stream.n_fitted
    # Once a full sample has been fitted, another would do no better. But a mixture of a
    # saved format up to 3 does not know its members, which must learn one by one.
    is_final = stream.n_fitted >= kept_rows(settings)
    if settings.learns_mixture and isinstance(model.warp, MixtureWarp):
        mixture = model.warp.factors[0].mixture
        is_final &= len(mixture) < 2 or bool(mixture.member_sizes)
    stale = stream.stale or (grown and not is_final)
    if not stale:
        histograms = _histograms(model, batch.trimmed(_SCORED_ROWS), settings)
        if stream.histograms is not None:
            histograms += stream.histograms
        stream = replace(stream, histograms=histograms)
        stale = _drift(histograms, n_rows) > _TOLERATED_LOSS
    if stale:
        # Rows that leave the sample need a model that can take them in.
        outgrown = grown and not stream.sample.is_everything
        return (
            refit(stream, settings)
            if outgrown
            else (model, replace(stream, stale=True))
        )

    model = add_to_sums(model, source, small_batch, settings)
    if (
        stream.sample.is_everything
        or not settings.learns_mixture
        or model.warp.n_components < 2
    ):
        return model, stream
    return _update_mixture(model, before, stream, source, settings)


def _histograms(model: Model, batch: Sample, settings: Settings) -> Floats:
    """Count the batch's rows by whatever the model expects to be uniform: the ranks of
    their scores, and each warped column. With `warp=False` there are none of those."""
    watched = model.warp.continuous & bool(settings.warp)
    rows = model.preparation.apply(batch.rows, [batch.n_all_rows])
    cube = on_cube(model.warp, rows, watched).values
    uniforms = _score_ranks(model, rows.X, settings.n_jobs), *cube.T[watched]
    counts = rows.weights * (batch.n_all_rows / rows.weights.sum())
    return np.array([np.histogram(u, _EDGES, weights=counts)[0] for u in uniforms])


def _score_ranks(model: Model, X: Floats, n_jobs: int | None) -> Floats:
    """The share of the model's draws that score below each row, with its gaps drawn.
    For a score that is d nats below their `_LOW_QUANTILE` q, that share is taken to be
    q·exp(−d): it falls as the density does."""
    draws = model.sample(_SCORED_ROWS, np.random.default_rng(0), n_jobs)
    # Rounded, so that a flat density gives ties. Those take random ranks.
    draw_scores, scores = (
        model.log_complete(model.warp.completed(rows)).round(9) for rows in (draws, X)
    )
    draw_scores = np.sort(draw_scores)
    below, upto = (
        draw_scores.searchsorted(scores),
        draw_scores.searchsorted(scores, "right"),
    )
    ranks = np.random.default_rng(len(X)).uniform(below, upto + 1) / (
        len(draw_scores) + 1
    )
    depths = np.quantile(draw_scores, _LOW_QUANTILE) - scores
    return np.where(depths > 0, _LOW_QUANTILE * np.exp(-np.abs(depths)), ranks)


def _drift(histograms: Floats, n_rows: int) -> float:
    """The Kullback–Leibler divergence from uniform of all the stream's rows, summed
    over the histograms, in nats a row. The rows that the model was fitted to are taken
    to be uniform."""
    expected = np.diff(_EDGES)
    n_old_rows = n_rows - histograms.sum(axis=1, keepdims=True)
    shares = (histograms + np.maximum(n_old_rows, 0) * expected) / n_rows
    return float(rel_entr(shares, expected).sum())


@one_blas_thread()
def add_to_sums(
    model: Model, source: Source, sample: Sample, settings: Settings
) -> Model:
    """The model with a batch in its kernel sums. Its warp and design stay."""
    warp, design, preparation = model.warp, model.estimate.design, model.preparation
    if settings.only_sums:
        preparation = revise_preparation(
            preparation, model.n_rows, sample, settings.zones_if_jittered
        )
    rows, n_rows = preparation.apply_to_sample(sample), model.n_rows + sample.n_all_rows
    batch = FitContext(source, sample, preparation, rows, model.bandwidth, settings)
    n_draws = MIN_DRAWS * len(rows.X) // n_rows
    rows = with_noise(rows, model.bandwidth, warp.domain, n_draws)
    cube = on_cube(warp, rows, design.columns, settings.n_jobs)
    kernel = Kernel(design, cube, None, n_rows)
    statistics = model.kernel_statistics + sum_kernel(batch, warp, kernel)
    return replace(
        model,
        estimate=solve(warp, kernel, statistics, settings, model.estimate.positive),
        preparation=preparation.admitting(sample.X),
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
    warp, preparation = model.warp, model.preparation
    assert isinstance(warp, MixtureWarp)
    (factor, *other_factors), sample = warp.factors, stream.sample
    members, n_rows = factor.mixture.members(), sample.n_all_rows
    step = partial(
        mixture_statistics, warp.marginals, factor.columns, members, True, n_rows
    )
    e_step = Accumulator(step, "warp", preparation, settings.quiet)
    earlier = before.statistics or e_step(ArraySource.of(before.sample.rows))
    statistics = tuple(source.add_up(e_step) + np.array(earlier))
    if n_rows < _GROWTH * stream.n_fitted:
        return model, replace(stream, statistics=statistics)

    kept = replace(sample, n_all_rows=len(sample.X))
    rows = preparation.apply_to_sample(kept)
    latent = warp.marginals.forward(warp.completed(rows.X).T)[0][factor.columns]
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
