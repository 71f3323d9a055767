"""The marginal transforms of a table in which one column is to be predicted.

A column's own density wants its normal scores. Those stretch an abrupt end and stop at
the last of a few values, so a straight relation would overshoot there, or go flat.
These transforms do neither.
"""

from dataclasses import replace

import numpy as np

from ..._io.checks import is_word
from ..._model.marginals.discrete import Discrete
from ..._model.marginals.spline import Spline
from ..._model.preparation import Preparation
from ..._model.warp import Warp
from ..rows.ties import Declaration
from ..rows.training_set import TrainingSet
from .fit import MarginalFit, MarginalFits, with_scale
from .sorted_column import SortedColumn, summarize
from .spline_choice import normal_fits


def for_prediction(
    data: TrainingSet,
    marginals: MarginalFits,
    declarations: tuple[Declaration, ...] | None,
) -> MarginalFits:
    """The `marginals`, with new transforms for the mixture in every column that is a
    plain number. A target with atoms keeps its own.

    The linear one has no atoms, unless the user has declared them. The other is an
    asinh if the column is skewed, or keeps its atoms.
    """
    linear = list(marginals.linear)
    joint = list(marginals.joint)
    for j, recording in enumerate(data.recordings):
        is_number = not (data.n_levels[j] or data.domain.periodic[j] or recording.zone)
        is_discrete_target = j == data.target and len(recording.atoms)
        if not is_number or is_discrete_target or not np.ptp(recording.extremes):
            continue
        seen = ~np.isnan(data.X[:, j])
        low, high = data.domain.low[j], data.domain.high[j]
        column = summarize(data.X[seen, j], data.weights[seen], low, high, None)
        straight, best = normal_fits(column)
        scaled = with_scale(straight, data.straight_ranges)
        transform = joint[j].transform
        if not isinstance(transform, Discrete):
            linear[j] = joint[j] = scaled
            if best is not straight:
                joint[j] = with_scale(best, data.straight_ranges)
            continue
        if recording.is_all_atoms:
            opened = _with_open_ends(transform, straight.spline, column)
            linear[j] = joint[j] = MarginalFit(opened)
        declared = declarations[j] if declarations else None
        if declared is None or is_word(declared, "auto"):
            linear[j] = scaled
    return marginals._replace(linear=linear, joint=joint)


def _with_open_ends(
    discrete: Discrete, straight: Spline, column: SortedColumn
) -> Discrete:
    """The same atoms, with one row's worth of a normal density around them."""
    shares = discrete.probabilities / discrete.probabilities.sum()
    support = np.array([column.low, column.high])
    return replace(
        discrete,
        base=straight,
        support=support,
        probabilities=shares * column.n_rows / (column.n_rows + 1),
        bins=np.clip(discrete.bins, *support),
        step=0.0,
        open_ends=True,
    )


def without_unused_atoms(preparation: Preparation, warp: Warp) -> Preparation:
    """Mark as continuous the columns whose atoms a linear transform has ignored."""
    pairs = zip(preparation.recordings, warp.marginals.transforms, strict=True)
    recordings = tuple(
        recording
        if isinstance(transform, Discrete)
        else replace(recording, mode="continuous", atoms=np.empty(0))
        for recording, transform in pairs
    )
    return replace(preparation, recordings=recordings)
