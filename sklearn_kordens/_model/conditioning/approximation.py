"""A normal approximation to each component's posterior, and importance draws from it.

Within a component, write each free column as its mean plus scale times ε, with
ε ~ N(0, I). A column with evidence is then about normal, around μ + bᵀε with variance
s². These columns update ε ~ N(m, Σ) in turn. With g = Σb and S = s² + bᵀg, a column's
hidden normal variable is predicted as N(μ + bᵀm, S). If the evidence leaves its
residual the mean r and the variance v, then

    m ← m + g r / S,   Σ ← Σ − g gᵀ (1 − v / S) / S,

and the component's weight gains the probability of the evidence. That is assumed
density filtering (Bishop 2006, section 10.7). For jointly normal columns it is Kalman's
filter, and exact. Elsewhere it serves as the proposal for importance sampling.

A reflection would bend a straight relation, so the filter ignores the bounds of free
columns. Its draws that pass a bound get no weight, and the weights of the others make
up for them. Some draws come from the prior instead, which keeps all weights bounded.

This is the NumPy twin of `conditioning_compiled`. It also takes the rows that the
compiled one does not: those with an interval, or without a datetime that others follow.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from ..._loops.axis import UNIFORM_SCALE
from ..._loops.network.conditioning import (
    MIN_VARIANCE,
    REFLECTED,
    STEP,
    TEMPERING_POWER,
    Cases,
    Draws,
    Points,
    Tasks,
)
from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.threads import blocks
from ..._utils.normal import LOG_ROOT_TWO_PI
from ..mixture.mixture import Mixture
from ..mixture.network import Network
from ..mixture.sampling import Evidence, draw_labels, draw_numbers

#: The values in the largest array of one block of tasks, which take 16 MB.
_BLOCK_VALUES = 2**21


class _Normals(NamedTuple):
    """A normal distribution of ε for each row and component. The arrays broadcast."""

    components: Ints  # (n_rows, n_components)
    log_weights: Floats  # (n_rows, n_components): times the likelihood of the evidence
    selector: Floats  # (n_rows, n_hidden, n_columns): the column of each entry of ε
    mean: Floats  # (n_rows, n_components, n_hidden)
    root: Floats  # (n_rows, n_components, n_hidden, n_hidden): L, with Σ = LLᵀ


def hidden_values(network: Network, evidence: Evidence) -> Bools:
    """A mask of the values that make up ε: the free numbers that precede evidence."""
    hidden = evidence.free & precedes(~evidence.free) & (not network.independent)
    hidden[: len(network.labels)] = False
    return hidden


def precedes(marked: Bools) -> Bools:
    """A mask of the values that come before a marked one in their row."""
    return np.cumsum(marked[::-1], axis=0)[::-1] > marked


def run(
    mixture: Mixture,
    evidence: Evidence,
    cases: Cases,
    tasks: Tasks,
    points: Points,
    out: Draws,
) -> Floats:
    """Return the approximate log density of each task's evidence. Add the log weights
    of its draws to `out`, and put their values there if it has dimensions for them."""
    log_marginals = np.empty(len(tasks.cases))
    owners = cases.owners[tasks.cases]
    n_hidden = hidden_values(mixture.network, evidence.at(..., owners)).sum(axis=0)
    widths = (odds.shape[1] for odds in mixture.odds)
    width = max((2 * n_hidden.max() + 1) * len(evidence.low), *widths, 1)
    size = 1 if cases.components[0] >= 0 else len(mixture)
    size = max(size * width, points.picks.shape[1] * len(evidence.low))
    for block in blocks(len(log_marginals), max(_BLOCK_VALUES // size, 1)):
        part = tasks.take(block)
        rows = owners[block]
        known = evidence.at(..., rows)
        labels = cases.labels[part.cases].T
        free = known.free[: len(labels)]
        for ends in known:
            np.copyto(ends[: len(labels)], labels, where=free)
        k = cases.components[rows, None]
        normals = _approximate(mixture, known, np.arange(len(mixture))[None], k)
        log_marginals[block] = logsumexp(normals.log_weights, axis=1)

        sources = part.rows % len(points.picks)
        picks = points.picks[sources]
        low = part.low[:, None]
        high = part.high[:, None]
        task, point = np.nonzero((low <= picks) & (picks < high))
        if not len(task):
            continue
        dims = cases.dims[rows[task]].T
        shares = (part.high - part.low)[task]
        picks = (picks[task, point] - part.low[task]) / shares
        noise = points.noise[sources[task], dims, point]
        chances = _chances(mixture, normals, cases.defensive[rows, None])
        latent, logs = _draw(mixture, known, normals, chances, task, picks, noise)
        out.log_weights[part.rows[task], point] += logs - np.log(shares)
        if out.latent.shape[1]:
            j, i = np.nonzero(dims >= 0)
            out.latent[part.rows[task[i]], dims[j, i], point[i]] = latent[j, i]
    return log_marginals


def _approximate(
    mixture: Mixture, evidence: Evidence, every: Ints, chosen: Ints
) -> _Normals:
    """Filter each row's evidence, in its `chosen` component or else in `every` one."""
    network = mixture.network
    first = len(mixture.odds)
    k = chosen if chosen[0] >= 0 else every
    hidden = hidden_values(network, evidence)
    if (hidden == hidden[:, :1]).all():  # then Σ may be the same for all rows too
        hidden = hidden[:, :1]
    entries = np.arange(1, hidden.sum(axis=0).max() + 1)[:, None]
    selector = ((hidden.cumsum(axis=0) * hidden).T[:, None] == entries).astype(float)

    # The means are evaluated at ε = 0, and at ± `STEP` in each entry. Columns after the
    # last one with evidence integrate to 1.
    needed = max(len(hidden) - int(np.argmin(evidence.free[::-1].all(axis=1))), first)
    up = STEP * selector.transpose(2, 1, 0)[:needed, :, :, None]
    steps = np.hstack([np.zeros((needed, 1, *up.shape[2:])), up, -up])
    known = evidence.at(..., None)
    labels = draw_labels(mixture, k, known, np.zeros((first, 1, 1)))
    means = draw_numbers(mixture, k, known, steps, labels, weigh=False).means

    logs = labels.log_weight
    mean = np.zeros((1, 1, len(entries)))
    covariance = np.eye(len(entries))[None, None]
    for j in np.flatnonzero(~evidence.free[first:].all(axis=1)):
        kind = network.kinds[j]
        column = known.at(first + j)
        at_steps = np.broadcast_arrays(means[j], steps[0])[0]
        centre, slopes, variance = _linearized(at_steps, mixture.scales[j][k])
        gain = np.einsum("...ab,...b->...a", covariance, slopes)
        centre = centre + (slopes * mean).sum(axis=-1)
        variance = variance + np.maximum((slopes * gain).sum(axis=-1), 0)
        scale = np.minimum(np.sqrt(variance), UNIFORM_SCALE * kind.axis.period)
        low, high = (np.where(column.free, 0, end) for end in column)
        log_likelihood = kind.log_density(low, centre, scale)
        if column.confined.any():
            log_mass = kind.draw_between(low, high, centre, scale, np.array(0.5))[1]
            log_likelihood = np.where(column.confined, log_mass, log_likelihood)
        logs = logs + np.where(column.free, 0, log_likelihood)
        if slopes.any():
            residual, residual_var = kind.moments(low, high, centre, scale)
            gain = gain * ~column.free[..., None]
            mean = mean + gain * (residual / variance)[..., None]
            reduction = ((1 - residual_var / scale**2) / variance)[..., None, None]
            covariance = covariance - reduction * gain[..., None] * gain[..., None, :]
    logs = np.broadcast_to(logs, (len(chosen), k.shape[1]))
    return _Normals(k, logs, selector, mean, _cholesky(covariance))


def _linearized(means: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
    """A column's μ, b and s², from its `means` at ε = 0, after a `STEP` up in each
    entry of ε, and after one down.

    With curvatures c by divided differences, the mean gains Σc/2 and the variance Σc²/2
    (Nørgaard, Poulsen and Ravn 2000).
    """
    mean = means[0]
    up, down = np.split(means[1:], 2)
    curvatures = (up + down - 2 * mean) / STEP**2
    return (
        mean + curvatures.sum(axis=0) / 2,
        np.moveaxis(up - down, 0, -1) / (2 * STEP),
        scale**2 + (curvatures**2).sum(axis=0) / 2,
    )


def _cholesky(covariance: Floats) -> Floats:
    """The lower triangular factors of many small matrices, column by column."""
    root = np.zeros(covariance.shape)
    for a in range(covariance.shape[-1]):
        done = np.einsum("...bc,...c->...b", root[..., a:, :a], root[..., a, :a])
        column = covariance[..., a:, a] - done
        pivot = np.sqrt(np.maximum(column[..., :1], MIN_VARIANCE))
        root[..., a:, a], root[..., a, a] = column / pivot, pivot[..., 0]
    return root


def _chances(mixture: Mixture, normals: _Normals, defensive: Floats) -> Floats:
    """The probability of picking each component with its normal approximation, and then
    each with its prior: (n_rows, 2 · n_components)."""
    logs = np.maximum(normals.log_weights, -1e300)
    priors = np.log(mixture.weights)[normals.components]
    tempered = softmax(TEMPERING_POWER * logs + (1 - TEMPERING_POWER) * priors, axis=1)
    wide = (tempered + softmax(priors, axis=1)) / 2
    return np.hstack([(1 - defensive) * softmax(logs, axis=1), defensive * wide])


def _draw(
    mixture: Mixture,
    evidence: Evidence,
    normals: _Normals,
    chances: Floats,
    rows: Ints,
    picks: Floats,
    noise: Floats,
) -> tuple[Floats, Floats]:
    """A latent draw for each of `rows`, and its log importance weight.

    In the component that is picked, ε comes from the normal approximation q or from the
    prior p, whose `chances` are a and b. With the component's weight π, the importance
    weight is

        π · p(evidence | ε) / (a · q(ε) / p(ε) + b).
    """
    # The sums of row i run from i to i + 1, so that one search serves all rows.
    ends = np.minimum(chances.cumsum(axis=1), 1) + np.arange(len(chances))[:, None]
    size = chances.shape[1] // 2
    choice = ends.ravel().searchsorted(rows + np.clip(picks, 1e-9, 1 - 1e-9))
    from_prior, k = np.divmod(choice - 2 * size * rows, size)

    def pick(array: NDArray) -> NDArray:
        return array[rows % array.shape[0], k % array.shape[1]]

    selector = normals.selector[rows % len(normals.selector)]
    z = np.einsum("naj,jn->na", selector, noise)
    root = pick(normals.root)
    mean = pick(normals.mean)
    eps = np.where(from_prior[:, None], z, mean + np.einsum("nab,nb->na", root, z))
    noise = noise + np.einsum("naj,na->jn", selector, eps - z)

    arguments = mixture, pick(normals.components), evidence.at(..., rows)
    draws = draw_numbers(*arguments, noise, draw_labels(*arguments, noise))
    latent = np.array(np.broadcast_arrays(*draws.values))
    log_weight = draws.log_weight

    # Each entry's log density under the prior, less the constant of a normal one.
    priors = -(noise**2) / 2
    first = len(mixture.odds)
    for j, kind in enumerate(mixture.network.kinds, first):
        if kind.axis.side and (is_hidden := selector[:, :, j].any(axis=1)).any():
            centre = draws.means[j - first]
            scale = mixture.scales[j - first]
            scale = scale[pick(normals.components)]
            priors[j] = kind.log_density(latent[j], centre, scale) + np.log(scale)
            priors[j] += LOG_ROOT_TWO_PI
            unfolded = centre + scale * noise[j]
            is_lost = is_hidden & (np.abs(unfolded - latent[j]) > REFLECTED)
            log_weight = np.where(is_lost & (from_prior == 0), -np.inf, log_weight)
            noise[j] = (latent[j] - centre) / scale
    white = np.einsum("naj,jn->na", selector, noise) - mean
    for a in range(white.shape[1]):
        white[:, a] -= np.einsum("nb,nb->n", root[:, a, :a], white[:, :a])
        white[:, a] /= root[:, a, a]
    log_ratio, log_b = np.log(np.maximum(chances[rows, [k, k + size]], 1e-300))
    log_ratio -= (white**2 / 2 + np.log(np.einsum("naa->na", root))).sum(axis=1)
    log_ratio -= np.einsum("naj,jn->n", selector, priors)
    return latent, log_weight - np.logaddexp(log_ratio, log_b)
