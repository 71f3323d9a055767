"""Each training row's score, under a fit that has not seen it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data.hashing import hash_rows, mix
from .._data.rows import Rows
from .._data.source import ArraySource
from .._fit.fitting import fit_model
from .._fit.settings import Settings
from .._queries.model import Model
from .._reference.marginals.recording import Recording
from .._reference.marginals.ties import Declaration
from .._runtime.arrays import Bools, Floats


def held_out_scores(
    model: Model,
    rows: Rows,
    kept: Bools,
    periods: Floats | None,
    settings: Settings,
    score: Callable[[Model, Bools], Floats],
) -> Floats:
    """Score each half of the `kept` rows by a fit to the other half.

    `model` is the fit to them all, and scores the rest. `score` takes a fit and a mask.
    Groups are held out whole; with none, so are the `periods` of time, or else equal
    rows. But where equal rows are separate observations, such as in a table of labels,
    only one of them is.
    """
    X, weights, groups = rows.X, rows.weights, rows.groups
    units, are_ties = hash_rows(X), np.zeros(len(X), bool)
    if groups is not None and len(model.preparation.group_edges):
        units = mix(groups)
    elif periods is not None:
        units = periods.astype(np.int64).view(np.uint64)
    else:
        are_ties = model.preparation.are_ties(model.warp.domain.wrap(X))
    index = np.unique(units, return_inverse=True)[1]
    is_whole = (weights == np.rint(weights)).all()
    counts = np.bincount(index, weights if is_whole else None)[index]
    left_in = are_ties * weights * (1 - 1 / counts)
    if settings.declarations is not None:
        declared = tuple(map(_as_found, model.preparation.recordings))
        settings = replace(settings, declarations=declared)

    scores = np.empty(len(X))
    if not kept.all():
        scores[~kept] = score(model, ~kept)
    for half in np.unique(index[kept] % 2):
        held_out = kept & (index % 2 == half)
        own = np.where(held_out, left_in.round(9), weights) * kept
        source = ArraySource(X, with_every_column(X, own, weights), groups)
        scores[held_out] = score(fit_model(source, settings), held_out)
    return scores


def with_every_column(X: Floats, some: Floats, weights: Floats) -> Floats:
    """The weights of `some` rows, and of any that hold a column's only values."""
    is_empty = np.isnan(X[some > 0]).all(axis=0)
    return np.where((~np.isnan(X[:, is_empty])).any(axis=1), weights, some)


def _as_found(recording: Recording) -> Declaration:
    """Declare a column as the whole fit found it, so that all scores have one
    meaning."""
    if not recording.is_declared:
        return None
    return "all" if recording.is_all_atoms else recording.atoms
