"""A mixture's log density, and the sums of its E-step.

Rows run along the last axis. A row's value is the cell from `lower` to `upper`.
"""

import numpy as np
from scipy import sparse

from ..._runtime.arrays import Floats, Ints
from ..._utils.normal import LOG_ROOT_TWO_PI, log_normal_density, log_normal_mass
from ..axis import NO_PERIOD, Axis, standardized_cell
from ..catalog import E_STEP
from .components import Components, Sums

#: The floor on the exponent of a density. Its exp is 1e-200, which times
#: `rosenblatt.MIN_RESPONSIBILITY` is still a normal double.
MIN_EXPONENT = -460.0
#: A column with a period, a bound or cells takes NumPy as long as this many without.
_TERMS_PER_FOLD = 4
#: And so does each entry of a row in the labels' table.
_TERMS_PER_ENTRY = 2


def expectations(
    lower: Floats,
    upper: Floats,
    features: Floats,
    entries: Ints,
    table: Floats,
    c: Components,
    shares: Floats,
    weights: Floats,
    logs: Floats,
) -> Sums:
    """Add the components to each row's log density in `logs`, and take the E-step.

    The rows' `entries` in the `table` give their labels' terms, as `label_terms` says.
    `shares` (n_components, n_rows) comes as zeros and gets the responsibilities r,
    unless it is empty. With no `weights` w, the sums are left out.
    """
    n_components = c.scales.shape[1]
    if E_STEP.is_at_hand() or E_STEP.is_chosen(_count_terms(entries, c)):
        return E_STEP(lower, upper, features, entries, table, c, shares, weights, logs)
    terms = c.log_peaks[:n_components, None] + sum_entries(table, entries, n_components)
    moments = []
    reach = np.sqrt(2 * c.negligible)
    for j, count in enumerate(c.counts):
        mean = conditional_means(c.slopes[j], features[:count])
        scale = c.scales[j, :, None]
        axis = Axis(*c.axes[j])
        term, first, second = residual_moments(
            lower[j], upper[j], mean, scale, axis, reach
        )
        terms += term
        if len(weights):
            moments.append((mean + first, mean * (mean + 2 * first) + second))
    top = np.maximum(terms.max(axis=0), logs)
    resp = np.exp(terms - top) * (terms - top > -c.negligible)
    density = np.exp(logs - top) + resp.sum(axis=0)
    logs[:] = top + np.log(density)
    resp /= density
    if shares.size:
        shares[:] = resp

    sums = Sums(
        grams=np.zeros((n_components, len(features), len(features))),
        crosses=np.zeros(c.slopes.shape),
        squares=np.zeros(c.scales.shape),
        tallies=np.zeros((n_components, table.shape[1])),
    )
    if len(weights):
        resp = np.maximum(resp - c.cutoff, 0) * weights
        _fill_sums(sums, resp, features, c.counts, moments, entries)
    return sums


def _count_terms(entries: Ints, c: Components) -> int:
    """NumPy's work in `expectations`, in terms of a Gaussian column."""
    n_rows, n_entries = entries.shape
    n_columns, n_components = c.scales.shape
    n_gaussian = np.count_nonzero(c.is_gaussian)
    others = _TERMS_PER_FOLD * (n_columns - n_gaussian) + _TERMS_PER_ENTRY * n_entries
    return n_rows * n_components * (1 + n_gaussian + others)


def _fill_sums(
    sums: Sums,
    resp: Floats,
    features: Floats,
    counts: Ints,
    moments: list[tuple[Floats, Floats]],
    entries: Ints,
) -> None:
    """Fill in the `sums`, given w r as `resp`, and each column's E[v] and E[v²]."""
    for i, feature in enumerate(features):
        sums.grams[:, i] = resp @ (feature * features).T
    for j, (first, second) in enumerate(moments):
        sums.crosses[j, :, : counts[j]] = (resp * first) @ features[: counts[j]].T
        sums.squares[j] = (resp * second).sum(axis=1)
    if entries.size:
        starts = np.arange(len(entries) + 1) * entries.shape[1]
        shape = len(entries), sums.tallies.shape[1]
        members = sparse.csr_array(
            (np.ones(entries.size), entries.ravel(), starts), shape
        )
        sums.tallies[:] = resp @ members


def conditional_means(slopes: Floats, features: Floats) -> Floats:
    """Compute one column's conditional means, of shape (n_components, n_rows)."""
    # Not a matrix product, whose rounding would depend on the batch.
    return np.einsum("ki,in->kn", slopes[:, : len(features)], features)


def residual_moments(
    lower: Floats, upper: Floats, mean: Floats, scale: Floats, axis: Axis, reach: float
) -> tuple[Floats, Floats, Floats]:
    """Return log(density · σ√2π), E[w − mean] and E[(w − mean)²] for one column.

    w is the hidden normal variable, given the observed value or cell. Each result has
    shape (n_components, n_rows). Preimages beyond `reach` scales may be left out.
    """
    if axis.censored:
        start, end = standardized_cell(lower, upper, mean, scale)
        log_mass = log_normal_mass(start, end)
        a, b = (np.exp(log_normal_density(z) - log_mass) for z in (start, end))
        log_density = log_mass - np.log(end - start) + LOG_ROOT_TWO_PI
        return log_density, scale * (a - b), scale**2 * (1 + start * a - end * b)
    rate = 0.5 / scale**2
    offset = lower - mean
    if axis.period == NO_PERIOD and not axis.side:
        return -rate * offset**2, offset, offset**2
    # The residuals of y and of its reflection, shifted to within half a period of 0.
    offsets = [offset, 2 * axis.bound - lower - mean] if axis.side else [offset]
    offsets = [
        offset - np.rint(offset / axis.period) * axis.period for offset in offsets
    ]
    if axis.side:  # the nearer one first
        swap = np.abs(offsets[1]) < np.abs(offsets[0])
        offsets = [np.where(swap, *offsets[::-1]), np.where(swap, *offsets)]
    min_square = offsets[0] ** 2
    total = np.ones(mean.shape)
    first = offsets[0].copy()
    second = min_square.copy()
    further = np.floor(2 * reach * scale[:, 0] / axis.period)
    for preimage in range(int(further.max()) + 1):
        wide = slice(None) if further.min() >= preimage else further >= preimage
        # 0, −1, 1, −2, 2, … periods, so that the nearer preimages come first.
        shift = (preimage + 1) // 2 * (-1) ** preimage * axis.period
        for offset in offsets[not preimage :]:
            residual = offset[wide] + shift * np.copysign(1, offset[wide])
            exponent = (min_square[wide] - residual**2) * rate[wide]
            odds = np.exp(np.maximum(exponent, MIN_EXPONENT))
            total[wide] += odds
            first[wide] += odds * residual
            second[wide] += odds * residual**2
    return np.log(total) - rate * min_square, first / total, second / total


def sum_entries(table: Floats, entries: Ints, n_components: int) -> Floats:
    """Add up each row's entries, for each component: (n_components, n_rows)."""
    if not len(table):
        return np.zeros((n_components, len(entries)))
    total = sum((table[:, places] for places in entries.T), np.zeros(()))
    return total.swapaxes(1, 2).reshape(-1, len(entries))[:n_components]
