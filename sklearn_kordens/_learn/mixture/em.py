"""The two steps of expectation-maximisation (Dempster, Laird and Rubin 1977)."""

from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from ..._loops.mixture.components import Components
from ..._loops.mixture.e_step import expectations
from ..._loops.mixture.m_step import ridge
from ..._model.mixture.batch import Batch
from ..._model.mixture.mixture import Mixture
from ..._model.mixture.network import Network
from ..._model.stream import Statistics
from ..._runtime.arrays import Floats
from ..._utils.weights import min_improvement
from .moderation import MIN_SCALE, predictive_variances
from .shrinkage import averaged_regressions

#: The widest scale on an axis with a period. A wrapped normal distribution this wide is
#: within 4% of uniform.
_MAX_SCALE_IN_PERIODS = 0.45
#: The widest scale on an axis with cells, whose marginal scale is 1. Rows that share an
#: end cell say nothing of their scale, which would drift upwards and send draws far
#: out.
_MAX_SCALE_WITH_CELLS = 2.0
#: The count added to each level of a label, which is that of Jeffreys's prior.
_PRIOR_COUNT = 0.5
#: The `cutoff` is this fraction of the minimum improvement, so that what it drops is
#: small beside any gain that decides a choice.
_CUTOFF_SHARE = 1 / 8
#: Smaller fits use the `cutoff` of this many rows. One for their size would be coarse,
#: and they have little work to save.
_MIN_CUTOFF_ROWS = 10**4
#: Terms this many nats below the `cutoff` are not computed. They would add nothing to
#: the statistics, and little to a row's density.
_NATS_BELOW_CUTOFF = 2.0


def vague_variances(network: Network) -> Floats:
    """Return the slopes' initial prior variances, of shape (n_numeric, n_features).

    They are 1, and 0 for the features that do not precede the column.
    """
    return (np.arange(network.n_features) < network.counts[:, None]).astype(float)


@lru_cache
def cutoff(n_rows: float) -> float:
    """Return the amount by which responsibilities are lowered in a fit to `n_rows`.

    The statistics use max(r − cutoff, 0) for a responsibility r, so most pairs of a
    row and a component add nothing to them. Subtracting, unlike a hard threshold, keeps
    EM continuous. The cutoff tends to 0 as the rows grow.
    """
    return _CUTOFF_SHARE * min_improvement(max(n_rows, _MIN_CUTOFF_ROWS))


def _components(mixture: Mixture, n_rows: float) -> Components:
    """Lay out the mixture for an E-step, with the thresholds of a fit to `n_rows`."""
    negligible = _NATS_BELOW_CUTOFF - np.log(cutoff(n_rows))
    return mixture.components(negligible, cutoff(n_rows))


def e_step(
    mixture: Mixture, batch: Batch, n_rows: float = 0
) -> tuple[Statistics, Floats]:
    """The expected sufficient statistics, and each row's log density.

    Row i belongs to component k with the responsibility r_ik = π_k p_k(y_i) / p(y_i).
    Which preimage a row came from, and its place in a cell, are hidden too. `n_rows`
    is the size of the whole fit.
    """
    labels = batch.labels
    logs = np.full(len(batch.weights), -np.inf)
    sums = expectations(
        batch.lower,
        batch.upper,
        batch.features,
        labels.entries,
        labels.table(mixture.odds),
        _components(mixture, n_rows),
        shares=np.empty((0, 0)),
        weights=batch.weights,
        logs=logs,
    )
    observed, expected = labels.counts(mixture.odds, sums.tallies)
    statistics = Statistics(sums.grams, sums.crosses, sums.squares, observed, expected)
    return statistics, (logs + labels.log_baseline)[: batch.n_rows]


def responsibilities(mixture: Mixture, batch: Batch) -> Floats:
    """Compute the responsibilities r_ik, of shape (n_components, n_rows)."""
    resp = np.zeros((len(mixture), len(batch.weights)))
    expectations(
        batch.lower,
        batch.upper,
        batch.features,
        batch.labels.entries,
        batch.labels.table(mixture.odds),
        _components(mixture, n_rows=0),
        shares=resp,
        weights=np.empty(0),
        logs=np.full(len(batch.weights), -np.inf),
    )
    return resp[:, : batch.n_rows]


def m_step(
    mixture: Mixture,
    statistics: Statistics,
    variances: Floats,
    is_last: bool = True,
    min_scales: Floats | float = 0.0,
) -> tuple[Mixture, Floats]:
    """The next mixture, and the next prior `variances` τ² of its slopes.

    With n_k = Σ r_ik, the weights are π_k ∝ n_k. A column's slopes in a component are
    the ridge regression β = (Σφφᵀ + σ²/τ²)⁻¹ Σwφ, whose intercept is free. All
    components share τ², which follows MacKay's (1992) rule for automatic relevance
    determination:

        τ² ← Σ_k β² / Σ_k γ,   γ = 1 − Var(β | rows) / τ².

    γ is a slope's effective degrees of freedom. A single component has no others to
    share τ² with, and takes `averaged_regressions` instead, in the step that `is_last`.
    The odds of a label take one step of iterative scaling,
    θ = (observed + ½) / (expected + ½).
    """
    network = mixture.network
    sizes = np.maximum(statistics.sizes, 1e-10)
    if len(mixture) == 1 and is_last:
        averaged, variance = averaged_regressions(
            gram=statistics.grams[0],
            crosses=statistics.crosses[:, 0],
            squares=statistics.squares[:, 0],
            allowed=vague_variances(network) > 0,
            is_curve=network.is_curve,
        )
        slopes = averaged[:, None]
        updated = averaged**2 + 1e-10
        variance = np.maximum(variance, MIN_SCALE**2)[:, None]
    else:
        slopes, updated, residual, edf = ridge(
            statistics.grams,
            statistics.crosses,
            statistics.squares,
            mixture.scales,
            variances,
        )
        variance = predictive_variances(residual, sizes, edf)
    widest = _MAX_SCALE_IN_PERIODS * network.periods
    widest[network.is_censored] = _MAX_SCALE_WITH_CELLS
    scales = np.minimum(np.maximum(np.sqrt(variance), min_scales), widest[:, None])

    odds: tuple[Floats, ...] = ()
    if mixture.odds:
        observed = statistics.observed + _PRIOR_COUNT
        ratios = observed / (statistics.expected + _PRIOR_COUNT)
        ends = [0, *accumulate(theta.shape[1] for theta in mixture.odds)]
        odds = tuple(ratios[:, start:end] for start, end in pairwise(ends))
    weights = sizes / sizes.sum()
    return Mixture(network, weights, slopes, scales, odds), updated * (variances > 0)
