"""Grow the chosen candidate's mixture on all the rows, and make it the reference."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._io.rows import Rows
from ..._model.marginals.transforms import Marginals
from ..._model.mixture.batch import Batch, by_locality
from ..._model.mixture.mixture import Mixture
from ..._model.stream import Statistics
from ..._runtime.arrays import Ints
from ..._runtime.threads import blocks
from ..context import FitContext
from ..rows.training_set import TrainingSet
from ..selection.candidates import Candidate
from .em import e_step
from .missing import complete
from .path import MIXTURE_FOLDS, ModelPath, affordable_folds

#: If the sample is not all the rows, it needs this many for each component. With fewer
#: it could not steer EM between the passes.
_SAMPLE_ROWS_PER_COMPONENT = 128
#: Rows in one E-step of a pass, whose array of label probabilities grows with them.
_E_STEP_ROWS = 2**14


def grow_mixture(
    context: FitContext,
    data: TrainingSet,
    candidate: Candidate,
    earlier: ModelPath | None,
) -> Mixture:
    """The finished mixture. It takes over the fits of `earlier`, the path that model
    selection grew.

    If the sample is not all the rows, a single fold grows on it first. Then passes over
    all the rows revise that mixture, and may find that they support a larger one.
    """
    settings, fraction = context.settings, context.sampled_fraction
    n_rows, progress = context.n_effective_rows, settings.progress
    n_folds = ModelPath.folds_for(len(data.X)) if fraction == 1 else 1
    n_folds = min(n_folds, affordable_folds(n_rows, settings.max_components))
    arguments = (
        data.folds(MIXTURE_FOLDS),
        n_folds,
        settings.n_jobs,
        settings.max_components,
        earlier if fraction == 1 else None,
    )
    path = ModelPath(candidate.base, candidate.rows, *arguments)
    n_sizes = int(np.log2(path.largest_size(n_rows))) + 1

    def all_rows(mixtures: list[Mixture], with_first_fold: bool) -> list[Statistics]:
        """A pass, with its sums scaled to the effective number of rows."""
        arguments = candidate.marginals, candidate.columns, mixtures, with_first_fold
        step = partial(mixture_statistics, *arguments, context.sample.n_all_rows)
        size = data.weights.sum() / fraction
        size *= 1 if with_first_fold else 1 - 1 / MIXTURE_FOLDS
        return [s * (size / s.sizes.sum()) for s in context.add_up(step, "warp")]

    def grow(max_size: float, with_passes: bool) -> None:
        while path.may_grow(n_rows) and 2 * path.size <= max_size:
            with progress.task(f"{max(2 * path.size, 1)} components"):
                path.grow()
                if with_passes:
                    path.revise(all_rows)
            progress.say(
                f"warp: size {path.size}, of at most {2 ** (n_sizes - 1)}, gains "
                f"{path.score() - path.score(1):.4f} nats a row"
            )

    with progress.task("mixture", n_sizes):
        if fraction == 1:
            grow(np.inf, with_passes=False)
            return path.finish(n_rows)
        max_size = len(data.X) / _SAMPLE_ROWS_PER_COMPONENT
        grow(max_size, with_passes=False)
        if path.size:
            path.revise(all_rows)
            grow(max_size, with_passes=True)
        return path.finish(n_rows, all_rows)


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
    latent, network = marginals.forward(rows.X.T)[0][columns], mixtures[0].network
    if np.isnan(latent).any():
        latent = complete(mixtures[-1], latent, np.random.default_rng(len(rows.X)))[0]
    order = by_locality(latent[len(network.labels) :])
    sums = np.zeros(len(mixtures), object)
    for block in blocks(len(order), _E_STEP_ROWS):
        batch = Batch(network, latent[:, order[block]], rows.weights[order[block]])
        sums += np.array([e_step(mixture, batch, n_rows)[0] for mixture in mixtures])
    return sums
