"""The mixture given some of its columns.

Within a component, write each free column as its mean plus scale times ε, with
ε ~ N(0, I). The standardised residuals of the given columns are then e − Bε, so

    ε | evidence ~ N(Λ⁻¹ Bᵀ e, Λ⁻¹),   Λ = I + BᵀB,

and the component's weight becomes its joint density at that mean times |Λ/2π|^(−1/2)
(Bishop 2006, section 2.3.3). For jointly normal columns this is exact. Elsewhere it is
an approximation, and serves as the proposal for importance sampling.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, ndtri, softmax

from ..._runtime.arrays import Bools, Floats, Ints
from .kinds import Line
from .linearization import STEP, Linearized, solve
from .mixture import Mixture
from .network import Network
from .sampling import Evidence, draw_labels, draw_numbers
from .shortlist import shortlist

#: Where the approximation is not exact, this fraction of the draws ignores it and comes
#: from the prior. That bounds the weights (Hesterberg 1995).
_DEFENSIVE_FRACTION = 0.04
#: The larger fraction for a network with curves and for intervals, which the
#: approximation follows less well.
_ROUGH_DEFENSIVE_FRACTION = 0.3
#: The fraction for a row that lacks a datetime whose calendar other columns follow. No
#: straight line follows a column that rises and falls every day.
_UNDATED_DEFENSIVE_FRACTION = 0.8
#: Half of the defensive draws pick their component by its prior weight times this power
#: of its approximate likelihood. A low power spares components that it underrates.
_TEMPERING_POWER = 0.25
#: A floor on the log proposal density, which keeps the log weights finite. It is the
#: log of the least positive double.
_MIN_LOG_PROPOSAL = -745
#: The components on a row's shortlist. It caps the cost of conditioning a row, however
#: large the mixture is.
SHORTLIST = 32


@dataclass(frozen=True, eq=False)
class Posterior:
    """A normal distribution of ε for each row and component. Its arrays broadcast."""

    mixture: Mixture
    evidence: Evidence  # (n_columns, n_rows)
    components: Ints  # (n_rows, n_components)
    log_factors: Floats  # (n_rows, n_components): on their weights in the mixture
    log_weights: Floats  # (n_rows, n_components): given the evidence
    selector: Floats  # (n_rows, n_free, n_columns): the column of each entry of ε
    mean: Floats  # (n_rows, n_components, n_free)
    root: Floats  # (n_rows, n_components, n_free, n_free): R, with Λ = RRᵀ
    inverse_root: Floats
    exact: Bools  # (n_rows,)

    @property
    def log_marginal(self) -> Floats:
        """The log density of each row's evidence, if that row is `exact`."""
        return logsumexp(self.log_weights, axis=1)

    def draw(self, rows: Ints, uniforms: Floats) -> tuple[Floats, Floats]:
        """A latent row for each of `rows`, and its log importance weight.

        `uniforms` has shape (1 + n_columns, len(rows)). For any function g, the mean
        of weight times g is the integral of g times the density, over what is not
        given.
        """
        probabilities, ends = self._proposal
        n_options = probabilities.shape[1]
        choice = ends.searchsorted(rows + uniforms[0]) - rows * n_options
        defensive, k = np.divmod(np.clip(choice, 0, n_options - 1), n_options // 2)

        def pick(array: NDArray) -> NDArray:
            return array[rows % array.shape[0], k % array.shape[1]]

        noise, log_ratio = ndtri(uniforms[1:]), np.zeros(len(rows))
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
            own, prior = np.log(
                [probabilities[rows, k], probabilities[rows, k + n_options // 2]]
            )
        log_proposal = np.logaddexp(own + log_ratio, prior)

        arguments = self.mixture, pick(self.components), self.evidence.at(..., rows)
        draws = draw_numbers(*arguments, noise, draw_labels(*arguments, noise))
        latent = np.array(np.broadcast_arrays(*draws.values))
        log_weight = draws.log_weight + pick(self.log_factors)
        return latent, log_weight - np.maximum(log_proposal, _MIN_LOG_PROPOSAL)

    @cached_property
    def _proposal(self) -> tuple[Floats, Floats]:
        """The probabilities of picking each component, and their running sums.

        The shape is (n_rows, 2 · n_components): each component with its normal
        approximation, and then each with its prior. The sums are flat, with those of
        row i running from i to i + 1, so that one search serves all rows.
        """
        logs = np.maximum(self.log_weights, -1e300)
        network = self.mixture.network
        curved = any(network.curves) or network.labels_follow_time
        rough = curved or bool(self.evidence.confined.any())
        weights = self.mixture.weights[self.components] * np.exp(self.log_factors)
        prior = softmax(
            _TEMPERING_POWER * logs + (1 - _TEMPERING_POWER) * np.log(weights), axis=1
        )
        prior = (prior + weights / weights.sum(axis=1, keepdims=True)) / 2
        fraction = ~self.exact[:, None] * np.where(
            self.evidence.given[network.calendar_parents, :, None].all(axis=0),
            _ROUGH_DEFENSIVE_FRACTION if rough else _DEFENSIVE_FRACTION,
            _UNDATED_DEFENSIVE_FRACTION,
        )
        probabilities = np.hstack(
            [(1 - fraction) * softmax(logs, axis=1), fraction * prior]
        )
        ends = (
            np.minimum(probabilities.cumsum(axis=1), 1) + np.arange(len(logs))[:, None]
        )
        return probabilities, ends.ravel()


def condition(
    mixture: Mixture,
    evidence: Evidence,
    components: Ints | None = None,
    log_factors: Floats | None = None,
) -> Posterior:
    """Compute the posterior of each row of evidence.

    It covers all components, or each row's own `components` (n_rows, n_chosen), whose
    log weights then gain `log_factors`.
    """
    network, first = mixture.network, len(mixture.network.labels)
    k = np.arange(len(mixture))[None] if components is None else components
    hidden, exact = _hidden(network, evidence)
    if (hidden == hidden[:, :1]).all():  # then B may be the same for all rows too
        hidden = hidden[:, :1]
    entries = np.arange(1, hidden.sum(axis=0).max() + 1)[:, None]
    selector = ((hidden.cumsum(axis=0) * hidden).T[:, None] == entries).astype(float)

    # One pass at ε = 0, and one for each step of each entry. Columns after the last one
    # with evidence integrate to 1.
    needed = max(len(hidden) - int(np.argmin(evidence.free[::-1].all(axis=1))), first)
    up = STEP * selector.transpose(2, 1, 0)[:needed, :, :, None]
    steps = np.hstack(
        [np.zeros((needed, 1, *up.shape[2:])), up, -up[:, : 0 if exact.all() else None]]
    )
    known = evidence.at(..., None)
    labels = draw_labels(mixture, k, known, np.zeros((first, 1, 1)))
    means = draw_numbers(mixture, k, known, steps, labels, weigh=False).means
    columns = []
    for j in np.flatnonzero(~evidence.free[first:].all(axis=1)):
        own = network.kinds[j], known.at(first + j), mixture.scales[j][k]
        columns.append(
            Linearized.of(
                *own, np.broadcast_arrays(means[j], steps[0])[0], len(entries)
            )
        )

    mean, root, inverse = solve(columns, len(entries))
    terms = mean**2 / 2 + np.log(np.einsum("...aa->...a", root))
    logs = sum(
        (c.log_likelihood(mean) for c in columns), labels.log_weight - terms.sum(-1)
    )
    shape = len(exact), k.shape[1]
    factors = np.broadcast_to(0.0 if log_factors is None else log_factors, shape)
    logs = logs + factors
    return Posterior(
        mixture, evidence, k, factors, logs, selector, mean, root, inverse, exact
    )


def has_closed_form(network: Network, evidence: Evidence) -> Bools:
    """A mask of the rows for which `condition` is exact."""
    return _hidden(network, evidence)[1]


def _hidden(network: Network, evidence: Evidence) -> tuple[Bools, Bools]:
    """Return masks of the values that make up ε, and of the rows that are exact.

    ε has an entry for each free numeric column that precedes one with evidence. A row
    is exact if the closed form holds for it.
    """

    def precedes(marked: Bools) -> Bools:
        return np.cumsum(marked[::-1], axis=0)[::-1] > marked

    numeric = np.arange(len(network.columns))[:, None] >= len(network.labels)
    normal = np.array([[isinstance(column, Line)] for column in network.columns])
    is_parent = network.is_parent[:, None]

    given, confined = evidence.given, evidence.confined
    if network.independent:
        return np.zeros_like(given), np.ones(given.shape[1], bool)
    hidden = evidence.free & numeric & precedes(~evidence.free)
    matters = ~given & precedes(~evidence.free) & (numeric | is_parent)
    inexact = matters & (confined | is_parent | ~normal | precedes(confined))
    inexact |= given & ~normal & (np.cumsum(hidden, axis=0) > 0)
    if network.labels_follow_time:
        first = len(network.labels)
        inexact[:first] |= ~evidence.free[:first] & ~given[first]
    return hidden, ~inexact.any(axis=0)


def condition_roughly(mixture: Mixture, evidence: Evidence) -> Posterior:
    """Compute the posterior on a shortlist of components, for rows with no intervals.

    A row's draws all share its shortlist, so more of them do not bring the error to 0.
    """
    return condition(mixture, evidence, *shortlist(mixture, evidence.low, SHORTLIST))


def rows_at_once(mixture: Mixture, roughly: bool = False) -> int:
    """How many rows to condition together, for the arrays to stay near the cache."""
    widths = [len(mixture.scales) ** 2, *(odds.shape[1] for odds in mixture.odds)]
    size = min(len(mixture), SHORTLIST) if roughly else len(mixture)
    return max(2**21 // size // max(*widths, 16), 1)
