"""A fit that takes its rows in batches.

A stream keeps a bounded sample of its rows. The whole model is fitted to that sample
again once the rows have grown by a fifth, or once it explains them badly. In between, a
batch joins the kernel sums. Past the sample's size, the mixture goes on learning from
every row by incremental EM (Neal and Hinton 1998).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._cube.positivity import CHOOSING_POINTS
from .._data.table import Block, Sample, Source, Table
from .._queries.model import Model
from .._reference.mixture.em import Statistics, m_step
from .._reference.preparation import Rows
from .._reference.warp import MixtureWarp
from .._runtime.arrays import Floats
from .._runtime.blas import one_blas_thread
from .._runtime.saving import saved_as
from .._utils.weights import weighted_quantile
from .fitting import add_to_sums, fit_linear, fit_model
from .passes import Accumulator, mixture_statistics, on_cube
from .settings import Settings

# The most rows and values that a stream keeps.
_KEPT_ROWS, _KEPT_VALUES = 2**18, 2**21
# Real tables gain up to half a nat a row when their rows double, so a model is at most
# about 0.1 behind before its rows have grown by this factor.
_GROWTH = 1.2
# A row is a misfit by how far it scores below this quantile of the model's own scores.
# The model is stale when that adds to so many nats for each row of the stream, or
# when histograms of its warped rows show as large a loss.
_MISFIT_LEVEL, _TOLERATED_MISFIT = 0.01, 0.03
# The rows of a batch, and the model's draws, that are scored to tell.
_SCORED_ROWS = 512
#: Bins of those histograms. A sixth of the rows in one of them shows as 0.15 nats.
_DRIFT_BINS = 16


@saved_as("stream")
@dataclass(frozen=True, eq=False)
class Stream:
    """What is kept beside the model."""

    sample: Sample
    n_fitted: int  # the rows at the last fit or M-step
    misfit: float = 0.0  # of the rows since the last fit, in nats
    stale: bool = False  # whether the model must be fitted again before it is used
    statistics: Statistics | None = None  # of all rows, once past the sample's size
    histograms: Floats | None = None  # (n_columns, n_bins): of the rows since the fit

    @classmethod
    def of(cls, source: Source, settings: Settings) -> "Stream":
        """The stream whose first batch has just been fitted."""
        sample = source.mergeable_sample(kept_rows(settings))
        return cls(sample, sample.n_all_rows)

    @classmethod
    def after(cls, model: Model, source: Source, settings: Settings) -> "Stream":
        """The stream of a model that kept no rows. Its own draws stand in for them, on
        the grids of the rows that follow."""
        rng, size = np.random.default_rng(0), min(model.n_rows, kept_rows(settings))
        X, steps = model.sample(size, rng, settings.n_jobs), model.preparation.steps
        origins = np.nan_to_num(np.fmin.reduce(source.sample(CHOOSING_POINTS).X))
        for j in np.flatnonzero(steps):
            X[:, j] = origins[j] + np.rint((X[:, j] - origins[j]) / steps[j]) * steps[j]
        if isinstance(model.warp, MixtureWarp):
            X = model.warp.marginals.at_atoms(X)
        X = model.domain.clip(model.domain.wrap(X))
        weights = np.full(size, model.total_weight / size)
        sample = replace(
            Sample.of(Block(X, weights, None), rng), n_all_rows=model.n_rows
        )
        return cls(sample, model.n_rows)


def kept_rows(settings: Settings) -> int:
    return min(_KEPT_ROWS, _KEPT_VALUES // len(settings.n_levels))


def refit(stream: Stream, settings: Settings) -> tuple[Model, Stream]:
    sample = stream.sample
    model = fit_model(Table(*sample.block), settings)
    model = replace(model, n_rows=max(model.n_rows, sample.n_all_rows))
    return model, Stream(sample, sample.n_all_rows)


def add_batch(
    model: Model, stream: Stream, source: Source, settings: Settings
) -> tuple[Model, Stream]:
    """The model is not to be used if the stream comes back stale."""
    batch, before = source.mergeable_sample(kept_rows(settings)), stream
    settings.domain.check(batch.X)
    stream = replace(stream, sample=stream.sample.merged(batch, kept_rows(settings)))
    n_rows, few = stream.sample.n_all_rows, batch.trimmed(CHOOSING_POINTS)
    grown = n_rows >= _GROWTH * stream.n_fitted
    # Once a full sample has been fitted, another would do no better.
    stale = stream.stale or (grown and stream.n_fitted < kept_rows(settings))
    if not stale:
        scored = batch.trimmed(_SCORED_ROWS)
        misfit = stream.misfit + _misfit(model, scored, settings)
        histograms = _histograms(model, scored, settings)
        if stream.histograms is not None:
            histograms += stream.histograms
        stream = replace(stream, misfit=misfit, histograms=histograms)
        stale = max(misfit / n_rows, _drift(histograms, n_rows)) > _TOLERATED_MISFIT
    if stale:
        # Rows that leave the sample need a model that can take them in.
        outgrown = grown and not stream.sample.is_everything
        return (
            refit(stream, settings)
            if outgrown
            else (model, replace(stream, stale=True))
        )

    model = add_to_sums(model, source, few, settings)
    if (
        stream.sample.is_everything
        or not settings.learns_mixture
        or model.warp.n_components < 2
    ):
        return model, stream
    return _incremental_em(model, before, stream, source, settings)


def _histograms(model: Model, batch: Sample, settings: Settings) -> Floats:
    """The batch's rows in equal bins of each warped column, which the reference expects
    to fill evenly. With `warp=False` it expects nothing, and the bins stay empty."""
    warp = model.warp
    watched = warp.continuous & bool(settings.warp)
    rows = model.preparation.apply(batch.block, [batch.n_all_rows])
    cube = on_cube(warp, rows, watched).values
    counts = rows.weights * (batch.n_all_rows / rows.weights.sum())
    found = np.zeros((len(watched), _DRIFT_BINS))
    for j in np.flatnonzero(watched):
        found[j] = np.histogram(cube[:, j], _DRIFT_BINS, (0, 1), weights=counts)[0]
    return found


def _drift(histograms: Floats, n_rows: int) -> float:
    """The divergence from uniform of all the stream's rows, summed over the columns, in
    nats a row. The rows that the model was fitted to are taken to be uniform."""
    excess = histograms - histograms.mean(axis=1, keepdims=True)
    heights = np.maximum(1 + excess * _DRIFT_BINS / n_rows, 1e-12)
    return float((heights * np.log(heights)).mean(axis=1).sum())


def _misfit(model: Model, batch: Sample, settings: Settings) -> float:
    """In nats, for the whole batch. Its missing values are drawn given the rest."""
    rng, weights = np.random.default_rng(0), batch.block.weights
    own = model.log_complete(model.sample(_SCORED_ROWS, rng, settings.n_jobs))
    bar = weighted_quantile(own, np.ones(len(own)), np.array(_MISFIT_LEVEL))
    scores = model.log_complete(model.warp.completed(model.warp.domain.wrap(batch.X)))
    return batch.n_all_rows * np.average(np.maximum(bar - scores, 0), weights=weights)


@one_blas_thread()
def _incremental_em(
    model: Model, before: Stream, stream: Stream, source: Source, settings: Settings
) -> tuple[Model, Stream]:
    """Add the batch's statistics, and take an M-step if the rows have grown enough."""
    warp, preparation = model.warp, model.preparation
    assert isinstance(warp, MixtureWarp)
    (factor, *others), sample = warp.factors, stream.sample
    step = partial(
        mixture_statistics,
        warp.marginals,
        factor.columns,
        [factor.mixture],
        True,
        sample.n_all_rows,
    )
    e_step = Accumulator(step, "warp", preparation, settings)
    earlier = before.statistics or e_step(Table(*before.sample.block))[0]
    statistics = earlier + source.add_up(e_step)[0]
    stream = replace(stream, statistics=statistics)
    if sample.n_all_rows < _GROWTH * stream.n_fitted:
        return model, stream

    variances = np.where(factor.mixture.slopes.any(axis=1), 1.0, 0.0)
    variances[:, 0] = 1
    in_rows = statistics * (sample.n_all_rows / statistics.sizes.sum())
    mixture = m_step(factor.mixture, in_rows, variances)[0]
    warp = replace(warp, factors=(replace(factor, mixture=mixture), *others))
    # The kernel sums belong to the old warp, and start again from the sample.
    kept = replace(sample, n_all_rows=len(sample.X))
    rows: Rows = preparation.apply_to_sample(kept)
    estimate, sums = fit_linear(
        Table(*kept.block), kept, rows, preparation, warp, None, settings
    )
    model = replace(model, warp=warp, estimate=estimate, kernel_statistics=sums)
    return model, Stream(sample, sample.n_all_rows, statistics=statistics)
