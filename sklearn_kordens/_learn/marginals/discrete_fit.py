"""Fit the distribution of a column with discrete values or point masses."""

from dataclasses import replace
from functools import cache

import numpy as np

from ..._model.marginals.discrete import Discrete, unseen_probability
from ..._model.marginals.grid import GRID_TOLERANCE
from ..._model.marginals.recording import Recording
from ..._model.marginals.spline import Spline, Splines, TimeChange
from ..._runtime.arrays import Floats
from ..._utils.normal import log_normal_mass
from .spline_choice import choose_splines, summarize

#: An extreme value that this many rows share is taken for the end of the column. If the
#: next value out were as likely, it would be missed less than once in a hundred.
_MIN_ROWS_AT_END = 5
#: In the fit of the smooth base, a value counts as at most this many rows on average.
#: With more, the base would follow the steps between the bins.
_MAX_ROWS_PER_VALUE = 20
#: For that fit, each value is spread evenly over its bin, in at least this many points.
_MIN_POINTS_PER_BIN = 8


def fit_discrete(
    x: Floats,
    weights: Floats,
    recording: Recording,
    low: float,
    high: float,
    is_periodic: bool,
    clock: TimeChange | None,
) -> list[Discrete]:
    """Fit a `Discrete` transform of x for each class of spline in `choose_splines`.

    `weights` add to the effective number of rows, and `low` and `high` are bounds. The
    base of a datetime goes through its `clock`.
    """
    values, n_rows, declared = recording.atoms, weights.sum(), recording.is_declared
    if recording.mode == "counts" and is_periodic:  # the high end is the low one
        high -= recording.bin_width / 100
    index = np.minimum(values.searchsorted(x), len(values) - 1)
    atomic = values[index] == x
    atom_rows = np.bincount(index[atomic], minlength=len(values))
    counts = np.bincount(index, weights * atomic, len(values)) + 0.5 * (atom_rows == 0)
    spacings = np.diff(values, prepend=-np.inf, append=np.inf)
    widths = np.minimum(recording.bin_width, [spacings[:-1], spacings[1:]])
    step = (
        recording.bin_width
        if recording.mode == "counts" and atom_rows.min() < 2
        else 0.0
    )
    support, bins = _bins(recording, widths, step, low, high)
    ends = [0, -1]
    is_closed = (values[ends] == [x.min(), x.max()]) & (
        atom_rows[ends] >= _MIN_ROWS_AT_END
    )
    support = np.where(is_closed, bins[ends, ends], support)

    base_values, base_weights = x[~atomic], weights[~atomic]
    if not len(base_values):
        capped_counts = counts * min(_MAX_ROWS_PER_VALUE * len(values) / n_rows, 1)
        base_values, base_weights = _spread(values, widths.mean(axis=0), capped_counts)
    column = summarize(
        np.clip(base_values, *support), base_weights, support[0], support[1], clock
    )
    bases = [fit.spline for fit in choose_splines(column, may_be_uniform=False)]

    @cache
    def with_base(base: Spline) -> Discrete:
        # Past a closed end the base only scores unseen values. Ties make it steep
        # there, and a straight tail would put a value just outside hundreds of standard
        # deviations out.
        base = replace(base, log_tails=tuple((is_closed | base.log_tails).tolist()))
        scores = Splines([base]).forward(np.append(support, bins)[None])[0][0]
        log_bins = log_normal_mass(*scores[2:].reshape(2, -1))
        in_bins, atom_counts = np.exp(log_bins - log_normal_mass(*scores[:2])), counts
        if step:
            base_count = _concentration(counts, counts / atom_rows, in_bins)
        elif atomic.all():  # Good's (1953) estimate for the values not yet seen
            base_count = counts[atom_rows == 1].sum() * (not declared)
        else:  # the base reaches into the bins too
            base_count = base_weights.sum() / max(1 - in_bins.sum(), 0.1)
            atom_counts = np.maximum(counts - base_count * in_bins, counts / 2)
        probabilities, unseen = (
            atom_counts / (atom_counts.sum() + base_count),
            unseen_probability(n_rows),
        )
        return Discrete(
            base, support, values, probabilities, bins, step, declared, unseen
        )

    # With no continuous part the counts set the cells, and a simpler base would make
    # the transform no straighter. So every class then takes the best spline.
    return [with_base(bases[-1] if atomic.all() else base) for base in bases]


def _spread(values: Floats, widths: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Even points over each value's bin, and their weights. None weighs more than a
    row, since the likelihood would reward a spike on it."""
    sizes = np.maximum(np.ceil(counts.round(6)), _MIN_POINTS_PER_BIN).astype(np.int64)
    owner = np.repeat(np.arange(len(values)), sizes)
    places = np.arange(len(owner)) - (np.cumsum(sizes) - sizes)[owner]
    offsets = (places + 0.5) / sizes[owner] - 0.5
    return values[owner] + offsets * widths[owner], (counts / sizes)[owner]


def _bins(
    recording: Recording, widths: Floats, step: float, low: float, high: float
) -> tuple[Floats, Floats]:
    """Return the column's support (2,), and the atoms' bins (2, n_atoms)."""
    values, support = recording.atoms, np.array([low, high])
    bins = values + widths * [[-0.5], [0.5]]
    if step:  # counts stay non-negative
        support[0] = max(low, 0) if values[0] >= 0 else low
        places = (support - values[0]) / step * [1, -1] - GRID_TOLERANCE
        support = values[0] + (np.ceil(places) - 0.5) * [1, -1] * step
    elif recording.is_declared:
        bins = values + GRID_TOLERANCE * widths * [[-1], [1]]
    return support, np.clip(bins, *support)


def _concentration(counts: Floats, row_weights: Floats, base: Floats) -> float:
    """Choose the a in P(x) = (count + a · base) / (n + a) by leave-one-out likelihood.

    P is the posterior mean under a Dirichlet process (Ferguson 1973). For each value,
    `counts` is its total weight, `row_weights` the mean weight of its rows, and `base`
    its prior probability. n is the sum of the counts.
    """
    candidates = np.geomspace(0.1, 100 * counts.sum(), 40)[:, None]
    left = np.maximum(counts - row_weights, 0) + candidates * np.maximum(base, 1e-300)
    likelihoods = np.log(left / (counts.sum() - row_weights + candidates)) @ counts
    return float(candidates[np.argmax(likelihoods), 0])
