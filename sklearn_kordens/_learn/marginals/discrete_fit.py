"""Fit the distribution of a column with discrete values or point masses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._model.marginals.discrete import Discrete, unseen_probability
from ..._model.marginals.grid import GRID_TOLERANCE
from ..._model.marginals.recording import Recording
from ..._model.marginals.spline import Spline, Splines, TimeChange
from ..._runtime.arrays import Bools, Floats, Ints
from ..._utils.normal import log_normal_mass
from .sorted_column import summarize
from .spline_choice import choose_splines

#: An extreme value that this many rows share is taken for the end of the column. If the
#: next value out were as likely, it would be missed less than once in a hundred.
_MIN_ROWS_AT_END = 5
#: In the fit of the smooth base, a value counts as at most this many rows on average.
#: With more, the base would follow the steps between the bins.
_MAX_ROWS_PER_VALUE = 20
#: For that fit, each value is spread evenly over its bin, in at least this many points.
_MIN_POINTS_PER_BIN = 8


class _AtomCounts(NamedTuple):
    """How a column's rows divide among its atoms and its continuous part."""

    rows: Ints  # at each atom
    counts: Floats  # their weight; a half for a declared atom with no rows
    is_atomic: Bools  # for each row

    @classmethod
    def of(cls, atoms: Floats, x: Floats, weights: Floats) -> "_AtomCounts":
        """Count the values x at each of the sorted atoms."""
        index = np.minimum(atoms.searchsorted(x), len(atoms) - 1)
        is_atomic = atoms[index] == x
        rows = np.bincount(index[is_atomic], minlength=len(atoms))
        counts = np.bincount(index, weights * is_atomic, len(atoms)) + 0.5 * (rows == 0)
        return cls(rows, counts, is_atomic)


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
    atoms = recording.atoms
    n_rows = weights.sum()
    seen = _AtomCounts.of(atoms, x, weights)
    step = 0.0
    if recording.mode == "counts" and seen.rows.min() < 2:  # more values may come
        step = recording.bin_width
    if recording.mode == "counts" and is_periodic:  # the high end is the low one
        high -= recording.bin_width / 100

    spacings = np.diff(atoms, prepend=-np.inf, append=np.inf)
    widths = np.minimum(recording.bin_width, [spacings[:-1], spacings[1:]])
    support, bins = _bins(recording, widths, step, low, high)
    is_closed = _closed_ends(atoms, seen, x)
    support = np.where(is_closed, [bins.min(), bins.max()], support)

    if seen.is_atomic.all():
        capped = seen.counts * min(_MAX_ROWS_PER_VALUE * len(atoms) / n_rows, 1)
        base_values, base_weights = _spread(atoms, widths.mean(axis=0), capped)
    else:
        base_values = x[~seen.is_atomic]
        base_weights = weights[~seen.is_atomic]
    low, high = support
    column = summarize(np.clip(base_values, low, high), base_weights, low, high, clock)
    bases = [fit.spline for fit in choose_splines(column, may_be_uniform=False)]
    # With no continuous part the counts set the cells, and a simpler base would make
    # the transform no straighter. So every class then takes the best spline.
    if seen.is_atomic.all():
        bases = [bases[-1]] * len(bases)

    declared = recording.is_declared
    unseen = unseen_probability(n_rows)
    transforms = {}
    for base in dict.fromkeys(bases):  # classes with one base share their transform
        spline = _with_log_tails(base, is_closed)
        masses = _bin_masses(spline, support, bins)
        shares = _probabilities(seen, masses, base_weights.sum(), step, declared)
        transforms[base] = Discrete(
            spline, support, atoms, shares, bins, step, declared, unseen
        )
    return [transforms[base] for base in bases]


def _closed_ends(atoms: Floats, seen: _AtomCounts, x: Floats) -> Bools:
    """Whether the column ends at its least atom, and at its greatest."""
    ends = [0, -1]
    is_extreme = atoms[ends] == [x.min(), x.max()]
    return is_extreme & (seen.rows[ends] >= _MIN_ROWS_AT_END)


def _with_log_tails(base: Spline, is_closed: Bools) -> Spline:
    """The base with a logarithmic tail past each closed end.

    There it only scores unseen values. Ties make it steep at the end, and a straight
    tail would put a value just outside hundreds of standard deviations out.
    """
    return replace(base, log_tails=tuple((is_closed | base.log_tails).tolist()))


def _bin_masses(base: Spline, support: Floats, bins: Floats) -> Floats:
    """The probability of each atom's bin under the base, truncated to the support."""
    (scores,), _ = Splines([base]).forward(np.append(support, bins)[None])
    first, last = scores[:2]
    starts, ends = scores[2:].reshape(2, -1)
    return np.exp(log_normal_mass(starts, ends) - log_normal_mass(first, last))


def _probabilities(
    seen: _AtomCounts,
    bin_masses: Floats,
    base_weight: float,
    step: float,
    declared: bool,
) -> Floats:
    """Each atom's own probability. The rest goes to the base, whose rows have the total
    weight `base_weight`."""
    counts = seen.counts
    if step:
        base_count = _concentration(counts, counts / seen.rows, bin_masses)
    elif seen.is_atomic.all():  # Good's (1953) estimate for the values not yet seen
        base_count = 0.0 if declared else counts[seen.rows == 1].sum()
    else:  # the base reaches into the bins too
        base_count = base_weight / max(1 - bin_masses.sum(), 0.1)
        counts = np.maximum(counts - base_count * bin_masses, counts / 2)
    return counts / (counts.sum() + base_count)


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
    values = recording.atoms
    support = np.array([low, high])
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
