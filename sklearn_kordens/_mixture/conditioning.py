"""The mixture given some of its columns.

Within a component, write each free column as its mean plus scale times ε, with
ε ~ N(0, I). The standardised residuals of the given columns are then e − Bε, so

    ε | evidence ~ N(Λ⁻¹ Bᵀ e, Λ⁻¹),   Λ = I + BᵀB,

and the component's weight becomes its joint density at that mean times |Λ/2π|^(−1/2)
(Bishop 2006, section 2.3.3). For jointly normal columns this is exact. Elsewhere it is
Laplace's approximation, and serves as the proposal for importance sampling.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from .._runtime.arrays import Bools, Floats, Ints
from .kinds import Line
from .mixture import Mixture
from .network import Network
from .sampling import Evidence, draw_labels, draw_numbers

# Where the approximation is not exact, this share of the draws ignores it and comes
# from the prior. That bounds the weights (Hesterberg 1995).
_DEFENSIVE_SHARE = 0.25
# Half of those pick their component by this power of its approximate weight.
_TEMPERING = 0.25


@dataclass(frozen=True, eq=False)
class Posterior:
    """A normal distribution of ε for each row and component. Axes of length 1 repeat."""

    mixture: Mixture
    evidence: Evidence  # (n_columns, n_rows)
    components: Ints  # (n_rows, n_components)
    log_weights: Floats  # (n_rows, n_components)
    selector: Floats  # (n_rows, n_free, n_columns): the column of each entry of ε
    mean: Floats  # (n_rows, n_components, n_free)
    root: Floats  # (n_rows, n_components, n_free, n_free): R, with Λ = RRᵀ
    inverse_root: Floats
    exact: Bools  # (n_rows,)

    @property
    def log_marginal(self) -> Floats:
        """The log density of each row's evidence, if that row is `exact`."""
        return logsumexp(self.log_weights, axis=1)

    def draw(self, rows: Ints, levels: Floats) -> tuple[Floats, Floats]:
        """A latent row for each of `rows`, and its log importance weight.

        `levels` are uniform, of shape (1 + n_columns, len(rows)). The mean of weight
        times g is the integral of g times the density, over what is not given.
        """
        chances, ends = self._chances
        n_options = chances.shape[1]
        choice = ends.searchsorted(rows + levels[0]) - rows * n_options
        defensive, k = np.divmod(np.clip(choice, 0, n_options - 1), n_options // 2)

        def pick(array: Floats) -> Floats:
            return array[rows % array.shape[0], k % array.shape[1]]

        noise, log_ratio = ndtri(levels[1:]), np.zeros(len(rows))
        if self.mean.shape[2]:
            selector = self.selector[rows % len(self.selector)]
            z, mean = np.einsum("naj,jn->na", selector, noise), pick(self.mean)
            root = pick(self.root)
            shifted = mean + np.einsum("nba,nb->na", pick(self.inverse_root), z)
            eps = np.where(defensive[:, None], z, shifted)
            noise += np.einsum("naj,na->jn", selector, eps - z)
            white = np.einsum("nba,nb->na", root, eps - mean)
            terms = np.log(np.einsum("naa->na", root)) + (eps**2 - white**2) / 2
            log_ratio = terms.sum(axis=1)
        with np.errstate(divide="ignore"):
            own, prior = np.log([chances[rows, k], chances[rows, k + n_options // 2]])
        log_proposal = np.logaddexp(own + log_ratio, prior)

        arguments = self.mixture, pick(self.components), self.evidence.at(..., rows)
        draws = draw_numbers(*arguments, noise, draw_labels(*arguments, noise))
        latent = np.array(np.broadcast_arrays(*draws.values))
        return latent, draws.log_weight - np.maximum(log_proposal, -745)

    @cached_property
    def _chances(self) -> tuple[Floats, Floats]:
        """The probabilities of each component with its normal approximation, then of
        each with its prior; and their running sums, which pass 1 for each row."""
        logs = np.maximum(self.log_weights, -1e300)
        weights = self.mixture.weights[self.components]
        prior = softmax(_TEMPERING * logs + (1 - _TEMPERING) * np.log(weights), axis=1)
        prior = (prior + weights / weights.sum(axis=1, keepdims=True)) / 2
        share = np.where(self.exact, 0, _DEFENSIVE_SHARE)[:, None]
        chances = np.hstack([(1 - share) * softmax(logs, axis=1), share * prior])
        ends = np.minimum(chances.cumsum(axis=1), 1) + np.arange(len(logs))[:, None]
        return chances, ends.ravel()


def condition(
    mixture: Mixture, evidence: Evidence, components: Ints | None = None
) -> Posterior:
    """The posterior of each row, over all components or over its own `components`."""
    network, first = mixture.network, len(mixture.network.labels)
    k = np.arange(len(mixture))[None] if components is None else components
    n_columns, n_rows = evidence.low.shape
    hidden, exact = _hidden(network, evidence)
    if (hidden == hidden[:, :1]).all():  # then B may be the same for all rows too
        hidden = hidden[:, :1]
    entries = np.arange(1, hidden.sum(axis=0).max() + 1)[:, None]
    selector = ((hidden.cumsum(axis=0) * hidden).T[:, None] == entries).astype(float)

    # Columns after the last one with evidence integrate to 1.
    needed = n_columns - int(np.argmin(evidence.free.all(axis=1)[::-1]))
    known, zero = evidence.at(..., None), np.zeros((max(needed, first), 1, 1))
    labels = draw_labels(mixture, k, known, zero)
    mean, root, noise = np.zeros((1, 1, 0)), np.zeros((1, 1, 0, 0)), zero
    inverse_root = root
    if len(entries):
        steps = np.pad(selector.transpose(2, 1, 0), ((0, 0), (1, 0), (0, 0)))
        steps = steps[:needed, :, :, None]
        means = draw_numbers(mixture, k, known, steps, labels, weigh=False).means
        responses, residuals = [], []
        for j in np.flatnonzero(evidence.given[first:needed].any(axis=1)):
            kind, given = network.kinds[j], known.given[first + j]
            y = np.where(given, known.low[first + j], 0)
            lower, upper = kind.cell(y)
            scale = mixture.scales[j][k]
            if upper is not lower:  # a cell is like a value with more noise
                scale = np.hypot(scale, (upper - lower) / 12**0.5)
            precision = (given[:1] if given.all() else given) / scale
            shifts = np.broadcast_arrays(means[j], steps[0])[0]
            responses.append(np.moveaxis((shifts[1:] - shifts[0]) * precision, 0, -1))
            residuals.append(kind.residual(y, shifts[0]) * precision)
        response = np.stack(np.broadcast_arrays(*responses), axis=-1)  # Bᵀ
        residual = np.stack(np.broadcast_arrays(*residuals), axis=-1)
        gram = np.einsum("...aj,...bj->...ab", response, response)
        # The second term keeps Λ positive definite where 1 is lost in rounding.
        root = np.linalg.cholesky(gram + np.eye(len(entries)) * (1 + 1e-14 * gram))
        inverse_root = np.linalg.inv(root)
        mean = np.einsum("...aj,...j->...a", response, residual)
        mean = np.einsum("...ab,...b->...a", inverse_root, mean)
        mean = np.einsum("...ba,...b->...a", inverse_root, mean)
        noise = np.einsum("...aj,...a->j...", selector[:, None, :, :needed], mean)

    log_weights = draw_numbers(mixture, k, known, noise, labels).log_weight
    log_weights = log_weights - (mean**2).sum(axis=-1) / 2
    log_weights = log_weights - np.log(np.einsum("...aa->...a", root)).sum(axis=-1)
    log_weights = np.broadcast_to(log_weights, (n_rows, k.shape[1]))
    return Posterior(
        mixture, evidence, k, log_weights, selector, mean, root, inverse_root, exact
    )


def _hidden(network: Network, evidence: Evidence) -> tuple[Bools, Bools]:
    """The free numeric columns that precede a given one, and the rows for which the
    closed form is exact."""

    def precedes(marked: Bools) -> Bools:
        return np.cumsum(marked[::-1], axis=0)[::-1] > marked

    numeric = np.arange(len(network.columns))[:, None] >= len(network.labels)
    normal = np.array([[isinstance(column, Line)] for column in network.columns])
    is_parent = network.is_parent[:, None]

    given, confined = evidence.given, evidence.confined
    if network.independent:
        return np.zeros_like(given), np.ones(given.shape[1], bool)
    hidden = evidence.free & numeric & precedes(given)
    matters = ~given & precedes(~evidence.free) & (numeric | is_parent)
    inexact = matters & (confined | is_parent | ~normal | precedes(confined))
    inexact |= given & ~normal & (np.cumsum(hidden, axis=0) > 0)
    return hidden, ~inexact.any(axis=0)


def rows_at_once(mixture: Mixture) -> int:
    """How many rows `condition` should take, for its arrays to stay near the cache."""
    widths = [len(mixture.scales) ** 2, *(odds.shape[1] for odds in mixture.odds)]
    return max(2**21 // len(mixture) // max(*widths, 16), 1)
