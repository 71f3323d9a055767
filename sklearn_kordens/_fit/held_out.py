"""Each training row's score, under a fit that has not seen it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data.hashing import hash_rows, mix
from .._data.table import Block, Table
from .._queries.model import Model
from .._reference.marginals.discrete_fit import Atoms
from .._reference.marginals.ties import Declaration
from .._runtime.arrays import Floats
from .fitting import fit_model
from .settings import Settings

#: The fits, each without one part of the rows. With four fifths of the rows, a fit's
#: scores are on about the scale of the whole fit's.
_FOLDS = 5


def held_out_scores(
    model: Model,
    block: Block,
    settings: Settings,
    score: Callable[[Model, Floats], Floats],
) -> Floats:
    """The `score` of each of the rows that `model` was fitted to, by cross-fitting.

    Groups are held out whole, and so are equal rows. But where equal rows are separate
    observations, such as in a table of labels, only one of them is.
    """
    X, weights, groups = block
    is_grouped = groups is not None and len(model.preparation.group_edges) > 0
    words = mix(groups) if groups is not None and is_grouped else hash_rows(X)
    units = np.unique(words, return_inverse=True)[1]
    folds, totals = units % _FOLDS, np.bincount(units, weights)[units]
    is_whole = (weights == np.rint(weights)).all()
    counts = totals if is_whole else np.bincount(units)[units]
    separate = model.preparation.are_separate(model.warp.domain.wrap(X)) & (
        not is_grouped
    )
    left_in = separate * weights * (1 - 1 / counts)
    if settings.declarations is not None:
        declared = tuple(map(_as_found, model.preparation.atoms))
        settings = replace(settings, declarations=declared)

    scores = np.empty(len(X))
    for fold in np.unique(folds):
        held_out = folds == fold
        own = np.where(held_out, left_in.round(9), weights)
        # The rows of a column's only values cannot be held out.
        is_empty = np.isnan(X[own > 0]).all(axis=0)
        own = np.where((~np.isnan(X[:, is_empty])).any(axis=1), weights, own)
        scores[held_out] = score(
            fit_model(Table(X, own, groups), settings), X[held_out]
        )
    return scores


def _as_found(atoms: Atoms | None) -> Declaration:
    """Declare a column as the whole fit found it, so that all scores have one
    meaning."""
    if atoms is None or not atoms.declared:
        return None
    return "all" if atoms.exhaustive else atoms.values
