"""The hot loops of the mixture in NumPy; `loops_compiled` is their twin.

Rows run along the last axis. A row's value is the cell from `lower` to `upper`.
"""

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..._runtime.arrays import Floats, Ints
from ..._utils.normal import LOG_ROOT_TWO_PI, log_normal_density, log_normal_mass
from .components import Components
from .kinds.base import NO_PERIOD, PREIMAGE_REACH, Axis
from .kinds.censored import standardized_cell
from .label_terms import sum_entries
from .m_step import predictive_variances, ridge

__all__ = ["conditional_cdfs", "expectations", "predictive_variances", "ridge"]

#: The floor on responsibilities in the Rosenblatt transform, so that no product with a
#: density underflows.
MIN_RESPONSIBILITY = 1e-100
#: The floor on the exponent of a density. Its exp is 1e-200, which times
#: `MIN_RESPONSIBILITY` is still a normal double.
MIN_EXPONENT = -460.0
#: Below this responsibility, a component's CDF is left out of the Rosenblatt transform.
#: That moves a point on the cube by no more than this.
MIN_CDF_RESPONSIBILITY = 1e-14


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
    terms = c.log_peaks[:n_components, None] + sum_entries(table, entries, n_components)
    moments, reach = [], np.sqrt(2 * c.negligible)
    for j, count in enumerate(c.counts):
        mean, scale = _means(c.slopes[j], features[:count]), c.scales[j, :, None]
        axis = Axis(*c.axes[j])
        term, first, second = _residuals(lower[j], upper[j], mean, scale, axis, reach)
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


def conditional_cdfs(
    lower: Floats,
    upper: Floats,
    features: Floats,
    counts: Ints,
    axes: Floats,
    slopes: Floats,
    scales: Floats,
    priors: Floats,
) -> tuple[Floats, Floats]:
    """Each column's CDF given the columns before it, and the log density of them all.

    `priors` holds the responsibilities given the labels, for each row or for all. A
    circle has no start, so its CDF is an antiderivative of the density that is
    continuous in the earlier columns. A censored column's CDF is left at 1/2.
    """
    resp, logs, probabilities = (
        priors,
        np.zeros(features.shape[1]),
        np.empty(lower.shape),
    )
    for j, y in enumerate(lower):
        axis, scale = Axis(*axes[j]), scales[j, :, None]
        mean = _means(slopes[j], features[: counts[j]])
        if axis.censored:
            terms = _residuals(y, upper[j], mean, scale, axis, PREIMAGE_REACH)[0]
            terms = np.maximum(terms, MIN_EXPONENT) - LOG_ROOT_TWO_PI
            densities, cdfs = np.exp(terms) / scale, np.array(0.5)
        else:
            densities, cdfs = _wrapped(y - mean, scale, axis.period)
        if axis.side:
            mirrored, below = _wrapped(2 * axis.bound - y - mean, scale, axis.period)
            densities += mirrored
            cdfs += (axis.side < 0) - below
        resp = np.maximum(resp, MIN_RESPONSIBILITY)
        probabilities[j] = (resp * (resp > MIN_CDF_RESPONSIBILITY) * cdfs).sum(axis=0)
        total = (resp * densities).sum(axis=0)
        resp, logs = resp * densities / total, logs + np.log(total)
    return probabilities, logs


def _means(slopes: Floats, features: Floats) -> Floats:
    """Compute one column's conditional means, of shape (n_components, n_rows)."""
    # Not a matrix product, whose rounding would depend on the batch.
    return np.einsum("ki,in->kn", slopes[:, : len(features)], features)


def _residuals(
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


def _wrapped(residual: Floats, scale: Floats, period: float) -> tuple[Floats, Floats]:
    """A wrapped normal density, and an antiderivative that rises by 1 each period."""
    # The number of preimages besides the nearest.
    further = np.floor(2 * PREIMAGE_REACH * scale / period)
    n_periods = np.rint(residual / period + further / 2)
    residual, density, cdf = (
        residual - n_periods * period,
        np.zeros_like(residual),
        n_periods - further,
    )
    for preimage in range(int(further.max()) + 1):
        wide = further[:, 0] >= preimage
        z = (residual[wide] + preimage * period) / scale[wide]
        density[wide] += np.exp(np.maximum(-z * z / 2, MIN_EXPONENT))
        cdf[wide] += ndtr(z)
    return density / (scale * np.sqrt(2 * np.pi)), cdf
