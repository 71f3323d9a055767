"""Fit every column's marginal transform."""

from typing import NamedTuple

import numpy as np

from ..._model.marginals.clock import Clock
from ..._model.marginals.transforms import Transform
from ..._model.mixture.kinds import LATENT_LIMIT
from ..._runtime.arrays import Bools, Floats
from ..._utils.weights import design_effects
from ..rows.training_set import TrainingSet
from .cycles import fit_clock
from .discrete_fit import fit_discrete
from .sorted_column import summarize
from .spline_choice import SplineFit, choose_splines

#: A column's design effect is the mean over this many of its lowest cosines, which
#: describe its broad shape.
_COARSE_WAVES = 4
#: The furthest latent value of a straight tail. Past `LATENT_LIMIT` a score falls as a
#: standard normal one does, so the rest of the way is left to the logarithmic tail.
_MAX_REACH = 0.8 * LATENT_LIMIT


class MarginalFit(NamedTuple):
    """One column's transform, with the scale of its latent values and its penalty."""

    transform: Transform
    scale: float = 1.0  # of the latent normal distribution; infinite if it is uniform
    penalty: float = 0.0  # AIC's penalty for its parameters, in nats a row


class MarginalFits(NamedTuple):
    """Each column's transforms, as in `SplineChoice`."""

    linear: list[MarginalFit]
    joint: list[MarginalFit]
    best: list[MarginalFit]
    design_effect: float  # the least of the columns' (Kish 1965); 1 with no groups


def fit_marginals(data: TrainingSet) -> MarginalFits:
    """Fit every column by itself."""
    by_column = []
    effects = []
    groups = None
    if data.groups is not None and data.has_user_groups:
        groups = np.unique(data.groups, return_inverse=True)[1]
    for j, column in enumerate(data.X.T):
        seen = ~np.isnan(column)
        low, high = data.domain.low[j], data.domain.high[j]
        x = column[seen]
        weights = data.weights[seen]
        recording = data.recordings[j]
        effect = 1.0
        if groups is not None:
            effect = design_effects(x, weights, groups[seen], _COARSE_WAVES).mean()
        effects.append(effect)
        weights = weights / effect
        clock = _clock(data, j, seen, weights)
        if data.n_levels[j]:
            by_column.append([MarginalFit(None)] * 3)
        elif len(recording.atoms):
            is_periodic = data.domain.periodic[j]
            transforms = fit_discrete(
                x, weights, recording, low, high, is_periodic, clock
            )
            by_column.append(list(map(MarginalFit, transforms)))
        else:
            summary = summarize(x, weights, low, high, clock)
            fits = choose_splines(summary, data.domain.periodic[j])
            by_column.append([with_scale(fit, data.straight_ranges) for fit in fits])
    linear, joint, best = map(list, zip(*by_column, strict=True))
    return MarginalFits(linear, joint, best, min(effects))


def _clock(data: TrainingSet, j: int, seen: Bools, weights: Floats) -> Clock | None:
    """Fit the clock of column j, if it holds datetimes, to the `seen` rows that are not
    atoms. Those have probabilities of their own."""
    recording = data.recordings[j]
    periods = data.periods(j)
    if not periods:
        return None
    assert recording.zone is not None
    t = data.X[seen, j]
    half = data.folds(2)[seen] == 0
    not_atom = ~recording.is_atom(t)
    return fit_clock(
        t[not_atom],
        weights[not_atom],
        half[not_atom],
        recording.zone,
        recording.resolution,
        periods,
    )


def with_scale(fit: SplineFit, n_ranges: int) -> MarginalFit:
    """Turn a spline's fit into a `MarginalFit`, with the latent scale of its target.

    That scale is 1, unless the rows and a straight tail of `n_ranges` would pass
    `_MAX_REACH`, as a heavy tail does under a linear transform. It then shrinks.
    """
    spline = fit.spline
    if fit.is_uniform:
        return MarginalFit(spline, np.inf, fit.penalty)
    scale = _MAX_REACH / (
        np.abs(spline.values).max() + n_ranges * np.ptp(spline.values)
    )
    if scale >= 1:
        return MarginalFit(spline, 1.0, fit.penalty)
    return MarginalFit(spline.scaled(scale), scale, fit.penalty)
