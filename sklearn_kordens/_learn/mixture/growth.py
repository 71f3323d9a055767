"""Grow the chosen candidate's mixture on all the rows, and make it the reference."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._io.rows import Rows
from ..._model.marginals.transforms import Marginals
from ..._model.mixture.batch import Batch, by_locality
from ..._model.mixture.mixture import Mixture
from ..._model.stream import Statistics
from ..._runtime.arrays import Ints
from ..._runtime.progress import Progress
from ..._runtime.threads import blocks
from ..context import FitContext
from ..rows.training_set import TrainingSet
from ..selection.candidates import Candidate
from .em import e_step
from .logistic import logistic_components
from .missing import complete
from .path import MIXTURE_FOLDS, ModelPath, Pass, affordable_folds

#: If the sample is not all the rows, it needs this many for each component. With fewer
#: it could not steer EM between the passes.
_SAMPLE_ROWS_PER_COMPONENT = 128
#: The size that outlines the predictors of a plain regression. It need not be exact.
_PLAIN_SIZE = 8
#: Rows in one E-step of a pass, whose array of label probabilities grows with them.
_E_STEP_ROWS = 2**14


def grow_mixture(
    context: FitContext,
    data: TrainingSet,
    candidate: Candidate,
    earlier: ModelPath | None,
    is_plain: bool,
) -> Mixture:
    """The finished mixture. It takes over the fits of `earlier`, the path that model
    selection grew. If it `is_plain`, the target gets a linear or a logistic regression.

    If the sample is not all the rows, a single fold grows on it first. Then passes over
    all the rows revise that mixture, and may find that they support a larger one.
    """
    settings = context.settings
    max_components = settings.reference.max_components
    n_rows = context.n_effective_rows
    has_all_rows = context.sampled_fraction == 1
    n_folds = ModelPath.folds_for(len(data.X)) if has_all_rows else 1
    path = ModelPath(
        candidate.base,
        candidate.rows,
        data.folds(MIXTURE_FOLDS),
        n_folds=min(n_folds, affordable_folds(n_rows, max_components)),
        n_jobs=settings.n_jobs,
        max_components=max_components,
        earlier=earlier if has_all_rows else None,
    )
    all_rows = None
    has_classes = candidate.rows.has_classes(candidate.network)
    max_size = np.inf
    if is_plain:
        max_size = 1 if has_classes else _PLAIN_SIZE
    if not has_all_rows:
        all_rows = partial(_pass, context, candidate, data.weights.sum())
        max_size = min(max_size, len(data.X) / _SAMPLE_ROWS_PER_COMPONENT)
    with settings.progress.task("mixture", _count_sizes(path, n_rows)):
        _grow(path, n_rows, max_size, settings.progress)
        if all_rows is not None and path.size:
            path.revise(all_rows)
            _grow(path, n_rows, max_size, settings.progress, all_rows)
        mixture = path.finish(n_rows, all_rows)
    if not is_plain:
        return mixture
    if has_classes:
        return logistic_components(path.single_component(), candidate.rows)
    return _with_one_regression(mixture, path.single_component())


def _with_one_regression(mixture: Mixture, single: Mixture) -> Mixture:
    """The mixture, in whose members the last column follows the `single` component.

    The members then only tell where the predictors lie. Elsewhere the tail components
    take over, with the same line and wider intervals.
    """
    members = slice(len(mixture) - sum(mixture.member_sizes), None)
    slopes = mixture.slopes.copy()
    scales = mixture.scales.copy()
    slopes[-1, members] = single.slopes[-1]
    scales[-1, members] = single.scales[-1]
    return replace(mixture, slopes=slopes, scales=scales)


def _count_sizes(path: ModelPath, n_rows: float) -> int:
    """How many of the sizes 1, 2, 4, … the path may try."""
    return int(np.log2(path.largest_size(n_rows))) + 1


def _grow(
    path: ModelPath,
    n_rows: float,
    max_size: float,
    progress: Progress,
    all_rows: Pass | None = None,
) -> None:
    """Double the size while that pays. Given `all_rows`, a pass revises each size."""
    limit = 2 ** (_count_sizes(path, n_rows) - 1)
    while path.may_grow(n_rows) and 2 * path.size <= max_size:
        with progress.task(f"{max(2 * path.size, 1)} components"):
            path.grow()
            if all_rows is not None:
                path.revise(all_rows)
        gain = path.score() - path.score(1)
        progress.say(
            f"warp: size {path.size}, of at most {limit}, gains {gain:.4f} nats a row"
        )


def _pass(
    context: FitContext,
    candidate: Candidate,
    sample_weight: float,
    mixtures: list[Mixture],
    with_first_fold: bool,
) -> list[Statistics]:
    """The mixtures' statistics over all the rows, scaled to their effective number.
    `sample_weight` is that of the sample."""
    step = partial(
        mixture_statistics,
        candidate.marginals,
        candidate.columns,
        mixtures,
        with_first_fold,
        context.sample.n_all_rows,
    )
    size = sample_weight / context.sampled_fraction
    if not with_first_fold:
        size *= 1 - 1 / MIXTURE_FOLDS
    return [sums * (size / sums.sizes.sum()) for sums in context.add_up(step, "warp")]


def mixture_statistics(
    marginals: Marginals,
    columns: Ints,
    mixtures: list[Mixture],
    with_first_fold: bool,
    n_rows: float,
    rows: Rows,
) -> NDArray:
    """The E-step of some mixtures on one network, for one block of a fit to `n_rows`.
    Their statistics come in an array of objects, so that those of blocks add."""
    rows = rows[with_first_fold | (rows.folds(MIXTURE_FOLDS) > 0)]
    if not len(rows.X):
        return np.zeros(len(mixtures), object)
    network = mixtures[0].network
    latent, _ = marginals.forward(rows.X.T)
    latent = latent[columns]
    if np.isnan(latent).any():
        latent, _ = complete(mixtures[-1], latent, np.random.default_rng(len(rows.X)))
    order = by_locality(latent[len(network.labels) :])
    sums = np.zeros(len(mixtures), object)
    for block in blocks(len(order), _E_STEP_ROWS):
        batch = Batch(network, latent[:, order[block]], rows.weights[order[block]])
        sums += np.array([e_step(mixture, batch, n_rows)[0] for mixture in mixtures])
    return sums
