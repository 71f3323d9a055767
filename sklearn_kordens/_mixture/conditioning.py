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
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from .._runtime.arrays import Bools, Floats, Ints
from .kinds import Kind, Line
from .mixture import Mixture
from .network import Network
from .sampling import Evidence, draw_labels, draw_numbers

# Where the approximation is not exact, this share of the draws ignores it and comes
# from the prior. That bounds the weights (Hesterberg 1995). The second share is for a
# network with curves, which the approximation follows less well.
_DEFENSIVE_SHARES = 0.04, 0.3
# Half of those pick their component by this power of its approximate weight.
_TEMPERING = 0.25
# The step of the divided differences, which matches a normal variable's fourth moment.
_STEP = 3**0.5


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
        share = (
            ~self.exact[:, None] * _DEFENSIVE_SHARES[any(self.mixture.network.curves)]
        )
        chances = np.hstack([(1 - share) * softmax(logs, axis=1), share * prior])
        ends = np.minimum(chances.cumsum(axis=1), 1) + np.arange(len(logs))[:, None]
        return chances, ends.ravel()


def condition(
    mixture: Mixture, evidence: Evidence, components: Ints | None = None
) -> Posterior:
    """The posterior of each row, over all components or over its own `components`."""
    network, first = mixture.network, len(mixture.network.labels)
    k = np.arange(len(mixture))[None] if components is None else components
    hidden, exact = _hidden(network, evidence)
    if (hidden == hidden[:, :1]).all():  # then B may be the same for all rows too
        hidden = hidden[:, :1]
    entries = np.arange(1, hidden.sum(axis=0).max() + 1)[:, None]
    selector = ((hidden.cumsum(axis=0) * hidden).T[:, None] == entries).astype(float)

    # One pass at ε = 0, and one for each step of each entry. Columns after the last one
    # with evidence integrate to 1.
    needed = max(len(hidden) - int(np.argmin(evidence.free.all(axis=1)[::-1])), first)
    up = _STEP * selector.transpose(2, 1, 0)[:needed, :, :, None]
    signs = [1] if exact.all() else [1, -1]
    steps = np.hstack(
        [np.zeros((needed, 1, *up.shape[2:])), *(sign * up for sign in signs)]
    )
    known = evidence.at(..., None)
    labels = draw_labels(mixture, k, known, np.zeros((first, 1, 1)))
    passes = draw_numbers(mixture, k, known, steps, labels, weigh=False)
    log_weights = (
        passes.log_weight[0] if passes.log_weight.ndim == 3 else passes.log_weight
    )

    observed = [
        _Observed.of(
            *(network.kinds[j], known.at(first + j), mixture.scales[j][k]),
            *(np.broadcast_arrays(passes.means[j], steps[0])[0], len(entries)),
        )
        for j in np.flatnonzero(evidence.given[first:].any(axis=1))
    ]
    gram, cross = (
        np.zeros((1, 1, len(entries), len(entries))),
        np.zeros((1, 1, len(entries))),
    )
    if len(entries):
        response = np.stack(
            np.broadcast_arrays(*(o.response for o in observed)), -1
        )  # Bᵀ
        residual = np.stack(np.broadcast_arrays(*(o.residual for o in observed)), -1)
        gram = np.einsum("...aj,...bj->...ab", response, response)
        cross = np.einsum("...aj,...j->...a", response, residual)
    root, inverse_root = _cholesky(gram)
    mean = np.einsum(
        "...ba,...b->...a",
        inverse_root,
        np.einsum("...ab,...b->...a", inverse_root, cross),
    )
    terms = mean**2 / 2 + np.log(np.einsum("...aa->...a", root))
    log_weights = (
        log_weights - terms.sum(axis=-1) + sum(o.log_density(mean) for o in observed)
    )
    log_weights = np.broadcast_to(log_weights, (len(exact), k.shape[1]))
    return Posterior(
        mixture, evidence, k, log_weights, selector, mean, root, inverse_root, exact
    )


class _Observed(NamedTuple):
    """A given column as a linear function of ε, plus normal noise."""

    kind: Kind
    given: Bools
    y: Floats
    mean: Floats  # at ε = 0
    scale: Floats  # its own, widened by what is not linear
    slopes: Floats  # on ε, along the last axis
    response: Floats  # its row of B
    residual: Floats  # its entry of e

    @classmethod
    def of(
        cls, kind: Kind, known: Evidence, scale: Floats, means: Floats, size: int
    ) -> "_Observed":
        """From its `means` at 0, after each step up and, unless it is linear, down.

        With slopes b and curvatures c by divided differences, the mean gains Σc/2 and the
        variance Σc²/2 (Nørgaard, Poulsen and Ravn 2000).
        """
        given, (mean, up, down) = known.given, np.split(means, [1, 1 + size])
        y, slopes = np.where(given, known.low, 0), (up - mean) / _STEP
        if len(down):
            slopes, curvatures = (
                (up - down) / (2 * _STEP),
                (up + down - 2 * mean) / _STEP**2,
            )
            mean = mean + curvatures.sum(axis=0) / 2
            scale = np.sqrt(scale**2 + (curvatures**2).sum(axis=0) / 2)
        lower, upper = kind.cell(y)
        # A cell is like a value with more noise.
        noise = scale if upper is lower else np.hypot(scale, (upper - lower) / 12**0.5)
        precision = (given[:1] if given.all() else given) / noise
        response, residual = (
            np.moveaxis(slopes * precision, 0, -1),
            kind.residual(y, mean[0]),
        )
        return cls(
            kind,
            given,
            y,
            mean[0],
            scale,
            np.moveaxis(slopes, 0, -1),
            response,
            residual * precision,
        )

    def log_density(self, eps: Floats) -> Floats:
        mean = self.mean + np.einsum("...a,...a->...", self.slopes, eps)
        return np.where(self.given, self.kind.log_density(self.y, mean, self.scale), 0)


def _cholesky(gram: Floats) -> tuple[Floats, Floats]:
    """R with RRᵀ = I + gram, and its inverse. The matrices are many and small, so the
    loop runs over their columns. A pivot is at least 1, whatever rounding does."""
    root, inverse = np.zeros((2, *gram.shape))
    for a in range(gram.shape[-1]):
        column = gram[..., a:, a] - np.einsum(
            "...bc,...c->...b", root[..., a:, :a], root[..., a, :a]
        )
        pivot = np.sqrt(1 + np.maximum(column[..., :1], 0))
        root[..., a:, a], root[..., a, a] = column / pivot, pivot[..., 0]
        inverse[..., a, :a] = (
            -np.einsum("...b,...bc->...c", root[..., a, :a], inverse[..., :a, :a])
            / pivot
        )
        inverse[..., a, a] = 1 / pivot[..., 0]
    return root, inverse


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
