"""Each training row's score, under a fit that has not seen it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._io.hashing import hash_rows, mix
from .._io.rows import Rows
from .._io.sources.source import ArraySource
from .._learn.fitting import fit_model
from .._learn.rows.copies import count_observations
from .._learn.rows.jitter import are_ties
from .._learn.settings import Settings
from .._model.model import Model
from .._model.preparation import Preparation
from .._runtime.arrays import Bools, Floats
from .._utils.weights import are_counts


def held_out_scores(
    model: Model,
    rows: Rows,
    kept: Bools,
    time_blocks: Floats | None,
    settings: Settings,
    score: Callable[[Model, Bools], Floats],
) -> Floats:
    """Score each half of the `kept` rows by a fit to the other half.

    `model` is the fit to all kept rows, and scores those that are not kept. `score`
    takes a fit and a mask of rows. The unit that is held out whole is a group; with no
    groups, one of the `time_blocks`; and else a set of equal rows. But where equal rows
    are ties (separate observations, as in a table of labels), only one is held out.
    """
    X = rows.X
    weights = rows.weights
    groups = rows.groups
    units = hash_rows(X)
    is_tie = np.zeros(len(X), bool)
    if groups is not None and len(model.preparation.group_edges):
        units = mix(groups)
    elif time_blocks is not None:
        units = time_blocks.astype(np.int64).view(np.uint64)
    else:
        is_tie = are_ties(model.preparation, model.warp.domain.wrap(X))
    _, firsts, index = np.unique(units, return_index=True, return_inverse=True)
    left_in = np.zeros(len(X))
    if is_tie.any():
        copies = np.bincount(index, weights if are_counts(weights) else None)
        counts = count_observations(
            X[firsts], copies.astype(np.float64), settings.n_levels > 0
        )
        # Holding out one of c tied rows leaves 1 − 1/c of their weight in the fit.
        left_in = is_tie * weights * (1 - 1 / counts[index])

    scores = np.empty(len(X))
    if not kept.all():
        scores[~kept] = score(model, ~kept)
    for half in np.unique(index[kept] % 2):
        held_out = kept & (index % 2 == half)
        fit_weights = np.where(held_out, left_in.round(9), weights) * kept
        source = ArraySource(X, with_every_column(X, fit_weights, weights), groups)
        preparation = _for_rows(model.preparation, source.read().X)
        fit = fit_model(source, replace(settings, preparation=preparation))
        scores[held_out] = score(fit, held_out)
    return scores


def with_every_column(X: Floats, fit_weights: Floats, weights: Floats) -> Floats:
    """Return `fit_weights`, changed so that they leave no column empty: the rows that
    have a value in such a column get their full `weights` back."""
    is_empty = np.isnan(X[fit_weights > 0]).all(axis=0)
    return np.where((~np.isnan(X[:, is_empty])).any(axis=1), weights, fit_weights)


def _for_rows(preparation: Preparation, X: Floats) -> Preparation:
    """The whole fit's preparation, for a fit to some of its rows. Both then read each
    column alike, and score it on one scale.

    A grid of counts gives its empty points a probability too. So it keeps only the
    atoms that X has, and the held-out values are as new to it as later ones will be.
    """
    recordings = list(preparation.recordings)
    for j, column in enumerate(preparation.domain.wrap(X).T):
        if recordings[j].mode == "counts":
            atoms = np.unique(column[~np.isnan(column)])
            recordings[j] = replace(recordings[j], atoms=atoms)
    return replace(preparation, recordings=tuple(recordings))
