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
from ..mixture.kinds import Kind
from ..mixture.mixture import Mixture
from ..mixture.network import Network
from ..mixture.sampling import Evidence, draw_labels, draw_numbers

#: The values in the largest array of one block of tasks, which take 16 MB.
_BLOCK_VALUES = 2**21


class _Picked(NamedTuple):
    """The entries of `_Normals` for the row and the component of each draw."""

    components: Ints  # (n_draws,)
    selector: Floats  # (n_draws, n_hidden, n_columns)
    mean: Floats  # (n_draws, n_hidden)
    root: Floats  # (n_draws, n_hidden, n_hidden)

    def hidden_part(self, noise: Floats) -> Floats:
        """The entries of ε (n_draws, n_hidden), out of noise (n_columns, n_draws)."""
        return np.einsum("naj,jn->na", self.selector, noise)


class _Normals(NamedTuple):
    """A normal distribution of ε for each row and component. The arrays broadcast."""

    components: Ints  # (n_rows, n_components)
    log_weights: Floats  # (n_rows, n_components): times the likelihood of the evidence
    selector: Floats  # (n_rows, n_hidden, n_columns): the column of each entry of ε
    mean: Floats  # (n_rows, n_components, n_hidden)
    root: Floats  # (n_rows, n_components, n_hidden, n_hidden): L, with Σ = LLᵀ

    def pick(self, rows: Ints, k: Ints) -> _Picked:
        """The distribution in component k[i] of row rows[i], for each draw i."""
        return _Picked(
            components=_broadcast_take(self.components, rows, k),
            selector=self.selector[rows % len(self.selector)],
            mean=_broadcast_take(self.mean, rows, k),
            root=_broadcast_take(self.root, rows, k),
        )


def _broadcast_take(array: NDArray, rows: Ints, k: Ints) -> NDArray:
    """``array[rows, k]``, where an axis of length 1 serves every index."""
    return array[rows % array.shape[0], k % array.shape[1]]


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
    size = _tasks_per_block(mixture, evidence.at(..., owners), cases, points)
    for block in blocks(len(log_marginals), size):
        part = tasks.take(block)
        rows = owners[block]
        known = evidence.at(..., rows)
        _fill_labels(known, cases.labels[part.cases].T)
        normals = _approximate(mixture, known, cases.components[rows, None])
        log_marginals[block] = logsumexp(normals.log_weights, axis=1)
        _add_draws(mixture, known, normals, cases, part, points, out)
    return log_marginals


def _tasks_per_block(
    mixture: Mixture, evidence: Evidence, cases: Cases, points: Points
) -> int:
    """How many tasks keep the arrays of the filter and the draws in `_BLOCK_VALUES`."""
    n_columns = len(evidence.low)
    n_hidden = hidden_values(mixture.network, evidence).sum(axis=0).max()
    n_levels = max((odds.shape[1] for odds in mixture.odds), default=1)
    n_components = 1 if cases.components[0] >= 0 else len(mixture)
    filter_values = n_components * max((2 * n_hidden + 1) * n_columns, n_levels)
    draw_values = points.picks.shape[1] * n_columns
    return max(_BLOCK_VALUES // max(filter_values, draw_values), 1)


def _fill_labels(evidence: Evidence, labels: Floats) -> None:
    """Give the free labels of the evidence the values that they have in its cases."""
    n_labels = len(labels)
    free = evidence.free[:n_labels]
    np.copyto(evidence.low[:n_labels], labels, where=free)
    np.copyto(evidence.high[:n_labels], labels, where=free)


def _add_draws(
    mixture: Mixture,
    evidence: Evidence,
    normals: _Normals,
    cases: Cases,
    tasks: Tasks,
    points: Points,
    out: Draws,
) -> None:
    """Draw at each point whose pick lies in a task's interval, and add that to `out`.

    `evidence` and `normals` have a row for each task.
    """
    sources = tasks.rows % len(points.picks)
    picks = points.picks[sources]
    is_taken = (tasks.low[:, None] <= picks) & (picks < tasks.high[:, None])
    task, point = np.nonzero(is_taken)  # of each draw
    if not len(task):
        return
    # A task's share of the picks is stretched to run from 0 to 1.
    shares = (tasks.high - tasks.low)[task]
    picks = (picks[task, point] - tasks.low[task]) / shares
    owners = cases.owners[tasks.cases]
    dims = cases.dims[owners[task]].T
    noise = points.noise[sources[task], dims, point]
    chances = _chances(mixture, normals, cases.defensive[owners, None])
    latent, logs = _draw(mixture, evidence, normals, chances, task, picks, noise)

    out.log_weights[tasks.rows[task], point] += logs - np.log(shares)
    if out.latent.shape[1]:
        j, i = np.nonzero(dims >= 0)  # column j of draw i is not given
        out.latent[tasks.rows[task[i]], dims[j, i], point[i]] = latent[j, i]


def _approximate(mixture: Mixture, evidence: Evidence, chosen: Ints) -> _Normals:
    """Filter each row's evidence, in its `chosen` component or else in every one."""
    network = mixture.network
    n_labels = len(network.labels)
    k = chosen if chosen[0] >= 0 else np.arange(len(mixture))[None]
    selector = _selector(network, evidence)
    n_hidden = selector.shape[1]

    steps = _steps(network, evidence, selector)
    known = evidence.at(..., None)
    labels = draw_labels(mixture, k, known, np.zeros((n_labels, 1, 1)))
    means = draw_numbers(mixture, k, known, steps, labels, weigh=False).means

    logs = labels.log_weight
    mean = np.zeros((1, 1, n_hidden))
    covariance = np.eye(n_hidden)[None, None]
    for j in np.flatnonzero(~evidence.free[n_labels:].all(axis=1)):
        kind = network.kinds[j]
        column = known.at(n_labels + j)
        at_steps, _ = np.broadcast_arrays(means[j], steps[0])
        centre, slopes, variance = _linearized(at_steps, mixture.scales[j][k])

        # Predict the column: g = Σb, the mean μ + bᵀm, and the variance S = s² + bᵀg.
        gain = np.einsum("...ab,...b->...a", covariance, slopes)
        centre = centre + (slopes * mean).sum(axis=-1)
        variance = variance + np.maximum((slopes * gain).sum(axis=-1), 0)
        scale = np.minimum(np.sqrt(variance), UNIFORM_SCALE * kind.axis.period)
        logs = logs + _log_likelihood(kind, column, centre, scale)

        # Update: m ← m + g r / S, and Σ ← Σ − g gᵀ (1 − v / S) / S.
        if slopes.any():
            low, high = _ends_or_zero(column)
            residual, residual_var = kind.moments(low, high, centre, scale)
            gain = gain * ~column.free[..., None]  # a free value tells nothing
            mean = mean + gain * (residual / variance)[..., None]
            reduction = ((1 - residual_var / scale**2) / variance)[..., None, None]
            covariance = covariance - reduction * gain[..., None] * gain[..., None, :]
    logs = np.broadcast_to(logs, (len(chosen), k.shape[1]))
    return _Normals(k, logs, selector, mean, _cholesky(covariance))


def _selector(network: Network, evidence: Evidence) -> Floats:
    """1 where entry a of a row's ε is its column j: (n_rows, n_hidden, n_columns)."""
    hidden = hidden_values(network, evidence)
    if (hidden == hidden[:, :1]).all():  # then Σ may be the same for all rows too
        hidden = hidden[:, :1]
    # A row's hidden values are numbered from 1, and its others get 0.
    numbers = hidden.cumsum(axis=0) * hidden
    entries = np.arange(1, hidden.sum(axis=0).max() + 1)
    return (numbers.T[:, None] == entries[:, None]).astype(float)


def _steps(network: Network, evidence: Evidence, selector: Floats) -> Floats:
    """The noise at which the means are evaluated: ε = 0, then a `STEP` up in each entry
    of ε, and then one down. The shape is (n_needed, 1 + 2 · n_hidden, n_rows, 1)."""
    # Columns after the last one with evidence integrate to 1.
    n_trailing = int(np.argmin(evidence.free[::-1].all(axis=1)))
    n_needed = max(len(evidence.low) - n_trailing, len(network.labels))
    up = STEP * selector.transpose(2, 1, 0)[:n_needed, :, :, None]
    zero = np.zeros((n_needed, 1, *up.shape[2:]))
    return np.hstack([zero, up, -up])


def _ends_or_zero(column: Evidence) -> tuple[Floats, Floats]:
    """The ends of a column's evidence, with 0 in place of NaN where it is free."""
    free = column.free
    return np.where(free, 0, column.low), np.where(free, 0, column.high)


def _log_likelihood(
    kind: Kind, column: Evidence, centre: Floats, scale: Floats
) -> Floats:
    """The log density of a column's given values, or the log probability of its
    intervals, if its hidden variable is N(centre, scale²). A free value gets 0."""
    low, high = _ends_or_zero(column)
    logs = kind.log_density(low, centre, scale)
    if column.confined.any():
        _, log_mass = kind.draw_between(low, high, centre, scale, np.array(0.5))
        logs = np.where(column.confined, log_mass, logs)
    return np.where(column.free, 0, logs)


def _linearized(means: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
    """A column's μ, b and s², from its `means` at ε = 0, after a `STEP` up in each
    entry of ε, and after one down.

    With curvatures c by divided differences, the mean gains Σc/2 and the variance Σc²/2
    (Nørgaard, Poulsen and Ravn 2000).
    """
    mean = means[0]
    up, down = np.split(means[1:], 2)
    curvatures = (up + down - 2 * mean) / STEP**2
    centre = mean + curvatures.sum(axis=0) / 2
    slopes = np.moveaxis(up - down, 0, -1) / (2 * STEP)
    variance = scale**2 + (curvatures**2).sum(axis=0) / 2
    return centre, slopes, variance


def _cholesky(covariance: Floats) -> Floats:
    """The lower triangular factors of many small matrices, column by column."""
    root = np.zeros(covariance.shape)
    for a in range(covariance.shape[-1]):
        done = np.einsum("...bc,...c->...b", root[..., a:, :a], root[..., a, :a])
        column = covariance[..., a:, a] - done
        pivot = np.sqrt(np.maximum(column[..., :1], MIN_VARIANCE))
        root[..., a:, a] = column / pivot
        root[..., a, a] = pivot[..., 0]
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
    k, from_prior = _pick_components(chances, rows, picks)
    picked = normals.pick(rows, k)

    # Under q, ε = m + Lz for the standard normal z. Under the prior, ε = z.
    z = picked.hidden_part(noise)
    from_q = picked.mean + np.einsum("nab,nb->na", picked.root, z)
    eps = np.where(from_prior[:, None], z, from_q)
    noise = noise + np.einsum("naj,na->jn", picked.selector, eps - z)

    known = evidence.at(..., rows)
    labels = draw_labels(mixture, picked.components, known, noise)
    draws = draw_numbers(mixture, picked.components, known, noise, labels)
    latent = np.array(np.broadcast_arrays(*draws.values))

    noise, log_priors, is_reflected = _allow_for_bounds(
        mixture, picked, draws.means, latent, noise
    )
    log_weight = np.where(is_reflected & ~from_prior, -np.inf, draws.log_weight)
    n_components = chances.shape[1] // 2
    log_a, log_b = np.log(np.maximum(chances[rows, [k, k + n_components]], 1e-300))
    log_q = _log_approximation(picked, picked.hidden_part(noise))
    log_p = np.einsum("naj,jn->n", picked.selector, log_priors)
    return latent, log_weight - np.logaddexp(log_a + log_q - log_p, log_b)


def _pick_components(chances: Floats, rows: Ints, picks: Floats) -> tuple[Ints, Bools]:
    """Each draw's place among its row's components, and whether its ε comes from the
    prior. `chances` is as in `_chances`, and the `picks` are uniform."""
    # The sums of row i run from i to i + 1, so that one search serves all rows.
    ends = np.minimum(chances.cumsum(axis=1), 1) + np.arange(len(chances))[:, None]
    choice = ends.ravel().searchsorted(rows + np.clip(picks, 1e-9, 1 - 1e-9))
    n_components = chances.shape[1] // 2
    from_prior, k = np.divmod(choice - 2 * n_components * rows, n_components)
    return k, from_prior.astype(bool)


def _allow_for_bounds(
    mixture: Mixture,
    picked: _Picked,
    means: list[Floats],
    latent: Floats,
    noise: Floats,
) -> tuple[Floats, Floats, Bools]:
    """Take account of the hidden values that a bound may have reflected.

    Returns the noise that gives the `latent` values with no reflection, and its log
    density under the prior, less the constant of a normal one. Both have the shape
    (n_columns, n_draws). Last comes a mask of the draws with a reflected hidden value.
    """
    noise = noise.copy(order="K")
    log_priors = -(noise**2) / 2
    is_reflected = np.zeros(len(picked.components), bool)
    n_labels = len(mixture.network.labels)
    for j, kind in enumerate(mixture.network.kinds, n_labels):
        if not kind.axis.side:
            continue
        is_hidden = picked.selector[:, :, j].any(axis=1)
        if not is_hidden.any():
            continue
        centre = means[j - n_labels]
        scale = mixture.scales[j - n_labels][picked.components]
        log_priors[j] = kind.log_density(latent[j], centre, scale) + np.log(scale)
        log_priors[j] += LOG_ROOT_TWO_PI
        unfolded = centre + scale * noise[j]
        is_reflected |= is_hidden & (np.abs(unfolded - latent[j]) > REFLECTED)
        noise[j] = (latent[j] - centre) / scale
    return noise, log_priors, is_reflected


def _log_approximation(picked: _Picked, eps: Floats) -> Floats:
    """log q(ε) = −|L⁻¹(ε − m)|² / 2 − log det L, less the normal's constant."""
    root = picked.root
    white = eps - picked.mean
    for a in range(white.shape[1]):  # forward substitution
        white[:, a] -= np.einsum("nb,nb->n", root[:, a, :a], white[:, :a])
        white[:, a] /= root[:, a, a]
    diagonal = np.einsum("naa->na", root)
    return -(white**2 / 2 + np.log(diagonal)).sum(axis=1)
