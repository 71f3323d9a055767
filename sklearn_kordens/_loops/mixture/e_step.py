"""A mixture's log density, and the sums of its E-step.

Rows run along the last axis. A row's value is the cell from `lower` to `upper`.
"""

import numpy as np
from scipy import sparse

from ..._runtime.arrays import Floats, Ints
from ..._utils.normal import LOG_ROOT_TWO_PI, log_normal_density, log_normal_mass
from ..axis import NO_PERIOD, Axis, standardized_cell
from ..catalog import E_STEP
from .components import Components

#: The floor on the exponent of a density. Its exp is 1e-200, which times
#: `rosenblatt.MIN_RESPONSIBILITY` is still a normal double.
MIN_EXPONENT = -460.0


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
) -> tuple[Floats, Floats, Floats, Floats]:
    """Add the components to each row's log density in `logs`, and take the E-step.

    The rows' `entries` in the `table` give their labels' terms, as `label_terms` says.
    `shares` (n_components, n_rows) comes as zeros and gets the responsibilities r,
    unless it is empty. With no `weights` w, the sums are left out.

    Returns
    -------
    grams : (n_components, n_features, n_features)
        Σ w r φ φᵀ, for the features φ.
    crosses : (n_columns, n_components, n_features)
        Σ w r E[v] φ, for the hidden normal variable v.
    squares : (n_columns, n_components)
        Σ w r E[v²].
    tallies : (n_components, n_entries)
        Σ w r, over the rows that have each entry of the table.
    """
    n_components = c.scales.shape[1]
    if E_STEP.is_chosen((lower.size + entries.size) * n_components):
        return E_STEP(lower, upper, features, entries, table, c, shares, weights, logs)
    terms = c.log_peaks[:n_components, None] + sum_entries(table, entries, n_components)
    moments, reach = [], np.sqrt(2 * c.negligible)
    for j, count in enumerate(c.counts):
        mean, scale = (
            conditional_means(c.slopes[j], features[:count]),
            c.scales[j, :, None],
        )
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

    grams = np.zeros((len(resp), len(features), len(features)))
    crosses, squares = np.zeros(c.slopes.shape), np.zeros(c.scales.shape)
    tallies = np.zeros((n_components, table.shape[1]))
    if len(weights):
        resp = np.maximum(resp - c.cutoff, 0) * weights
        for i, feature in enumerate(features):
            grams[:, i] = resp @ (feature * features).T
        for j, (first, second) in enumerate(moments):
            crosses[j, :, : c.counts[j]] = (resp * first) @ features[: c.counts[j]].T
            squares[j] = (resp * second).sum(axis=1)
        if entries.size:
            starts = np.arange(len(entries) + 1) * entries.shape[1]
            members = np.ones(entries.size), entries.ravel(), starts
            tallies = resp @ sparse.csr_array(members, (len(entries), table.shape[1]))
    return grams, crosses, squares, tallies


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
    rate, offset = 0.5 / scale**2, lower - mean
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
    total, first, second = np.ones(mean.shape), offsets[0].copy(), min_square.copy()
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
