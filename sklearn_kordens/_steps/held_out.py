"""Each training row's score, under a fit that has not seen it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._io.hashing import hash_rows, mix
from .._io.rows import Rows
from .._io.sources.source import ArraySource
from .._learn.fitting import fit_model
from .._learn.rows.jitter import are_ties
from .._learn.rows.ties import Declaration
from .._learn.settings import Settings
from .._model.marginals.recording import Recording
from .._model.model import Model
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
    _, index = np.unique(units, return_inverse=True)
    counts = np.bincount(index, weights if are_counts(weights) else None)[index]
    # Holding out one of c tied rows leaves 1 − 1/c of their weight in the fit.
    left_in = is_tie * weights * (1 - 1 / counts)
    if settings.declarations is not None:
        declared = tuple(map(_as_declaration, model.preparation.recordings))
        settings = replace(settings, declarations=declared)

    scores = np.empty(len(X))
    if not kept.all():
        scores[~kept] = score(model, ~kept)
    for half in np.unique(index[kept] % 2):
        held_out = kept & (index % 2 == half)
        fit_weights = np.where(held_out, left_in.round(9), weights) * kept
        source = ArraySource(X, with_every_column(X, fit_weights, weights), groups)
        scores[held_out] = score(fit_model(source, settings), held_out)
    return scores


def with_every_column(X: Floats, fit_weights: Floats, weights: Floats) -> Floats:
    """Return `fit_weights`, changed so that they leave no column empty: the rows that
    have a value in such a column get their full `weights` back."""
    is_empty = np.isnan(X[fit_weights > 0]).all(axis=0)
    return np.where((~np.isnan(X[:, is_empty])).any(axis=1), weights, fit_weights)


def _as_declaration(recording: Recording) -> Declaration:
    """Declare the atoms that the main fit gave a column, so that every fit
    scores the same values by probability, and the others by density."""
    if not recording.is_declared:
        return None
    return "all" if recording.is_all_atoms else recording.atoms
