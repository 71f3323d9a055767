"""Choose the warp: which margins, which columns to tie, and how large a mixture."""

from dataclasses import dataclass

import numpy as np

from .._cube.relevance import pair_energy
from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.progress import Progress
from .._runtime.threads import in_threads
from .._utils.domain import Domain
from .axes import LATENT_LIMIT
from .margin_fit import FittedMargins, fit_margins
from .mixture import MOST_TIED, Mixture
from .mixture_fit import SIZES, Ladder, independent
from .warp import MixtureWarp, UniformWarp, Warp, to_latent

# The mixture is fitted on at most this many rows, and this many values in all.
_MOST_ROWS, _MOST_VALUES = 50_000, 2**20
# Up to this many columns, all are tied if no pair shows dependence: three may still.
_FEW_COLUMNS = 6
# From this size on, only the leading choice of margins grows further.
_RACE_ENDS = 48


@dataclass(eq=False)
class _Entrant:
    """One choice of margins, and the mixtures that have been grown on it."""

    fitted: FittedMargins
    ladder: Ladder
    start: float  # the held-out log density with independent columns, less its cost

    @property
    def score(self) -> float:
        return self.start + self.ladder.gains[-1]

    @property
    def promise(self) -> float:
        """The score after one more gain like the last."""
        gains = self.ladder.gains
        return self.score + (gains[-1] - gains[-2] if self.ladder.can_grow else 0)


def fit_warp(
    domain: Domain,
    X: Floats,
    weights: Floats,
    groups: Ints,
    n_jobs: int | None,
    progress: Progress,
) -> Warp:
    """The warp for shuffled rows whose `weights` add to their effective number.

    Shaped margins suit skewed and nearly independent columns, but they bend the
    straight ridges and round clusters that a mixture fits best. So a mixture is grown
    on both shaped and plain margins, and held-out rows decide.
    """
    plain, shaped = fit_margins(X.T, weights, domain)
    progress.say("warp: fitted each column's margin")
    most = min(_MOST_ROWS, _MOST_VALUES // X.shape[1])
    X, weights, groups = X[:most], weights[:most], groups[:most]
    tied = _dependent_columns(X, weights)

    def enter(fitted: FittedMargins) -> _Entrant:
        base = independent_on(domain, fitted)
        latent, log_slopes = to_latent(fitted.margins, X)
        ladder = Ladder(base, tied, latent, weights, groups)
        logs = log_slopes.sum(axis=0) + base.walk(latent).log_density
        return _Entrant(fitted, ladder, ladder.held_out_mean(logs) - fitted.cost)

    choices = [shaped.where(~tied, plain), shaped]
    if np.array_equal(choices[0].margins.slopes, shaped.margins.slopes):
        del choices[0]
    entrants = [enter(fitted) for fitted in choices]
    for size in SIZES:
        if size > _RACE_ENDS:
            entrants = [max(entrants, key=lambda entrant: entrant.promise)]
        growing = [entrant.ladder for entrant in entrants if entrant.ladder.can_grow]
        if not growing:
            break
        seconds = 8e-8 * size * len(X) * tied.sum()
        list(in_threads(Ladder.grow, growing, n_jobs=n_jobs, seconds=seconds))
        score = max(entrant.score for entrant in entrants)
        progress.say(f"warp: {size} components, log density {score:.3f}")

    winner = max(entrants, key=lambda entrant: entrant.score)
    mixture = winner.ladder.finish()
    if winner.fitted.unwarped and not mixture.tied.any():
        return UniformWarp(domain)
    return MixtureWarp(domain, winner.fitted.margins, mixture)


def independent_on(domain: Domain, fitted: FittedMargins) -> Mixture:
    """The mixture that ties no columns, on the axes that the margins lead to."""
    bounds = np.column_stack([domain.low, domain.high])
    ends = np.where(np.isinf(bounds), bounds, fitted.margins.forward(bounds)[0])
    low, high = np.clip(ends.T, -LATENT_LIMIT, LATENT_LIMIT)
    return independent(low, high, domain.periodic, fitted.flat)


def _dependent_columns(X: Floats, weights: Floats) -> Bools:
    """The columns whose ranks depend on another's. The others would only add noise."""
    ranks = np.empty_like(X)
    for column, rank in zip(X.T, ranks.T, strict=True):
        order = np.argsort(column, kind="stable")
        rank[order] = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    energy = pair_energy(ranks, weights, np.ones(X.shape[1], bool)).sum(axis=1)
    if not energy.any() and len(energy) <= _FEW_COLUMNS:
        return np.ones(len(energy), bool)
    tied = np.zeros(len(energy), bool)
    tied[np.argsort(-energy, kind="stable")[:MOST_TIED]] = True
    return tied & (energy > 0)
