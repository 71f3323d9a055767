"""Learn the reference: choose the mixture's columns and transforms, then grow it."""

from collections.abc import Callable

import numpy as np

from .._reference.choice.candidates import refit_candidate
from .._reference.choice.contest import Contest, mixture_columns
from .._reference.choice.plain import plain_reference
from .._reference.choice.race import race_rows
from .._reference.marginals.fit import TrainingRows, fit_marginals, independent_factor
from .._reference.marginals.transforms import Marginals
from .._reference.mixture.em import Statistics
from .._reference.mixture.mixture import Mixture
from .._reference.mixture.path import MIXTURE_FOLDS, ModelPath
from .._reference.warp import Factor, MixtureWarp, Warp
from .._runtime.arrays import Ints
from .._runtime.progress import Progress

#: All rows' statistics for some mixtures on these columns, with or without fold 0.
Pass = Callable[[Marginals, Ints, list[Mixture], bool], list[Statistics]]
# A sample steers EM between passes, and needs this many rows for each component.
_ROWS_A_COMPONENT = 128


def fit_warp(
    data: TrainingRows,
    share: float,
    all_rows: Pass,
    n_jobs: int | None,
    progress: Progress,
) -> Warp:
    """The reference for a `share` of the rows that `all_rows` passes over."""
    (*classes, best), design_effect = fit_marginals(data)
    progress.say("warp: fitted each column's transform")
    n_rows = data.weights.sum() / share
    data = data._replace(weights=data.weights / design_effect)
    some = data.head(race_rows(len(data.X)))
    contest = Contest(some, classes, best, n_jobs)
    columns = mixture_columns(data, contest)
    fits, rest = list(best), np.setdiff1d(range(len(best)), columns)
    for j, fit in zip(rest, contest.plain(rest).fits if len(rest) else [], strict=True):
        fits[j] = fit
    if not len(columns):
        return plain_reference(data, fits)

    winner, path = contest.race(columns).winner()
    if some is not data:
        winner, path = refit_candidate(winner, data), None
    if path is None or share < 1:
        n_folds = ModelPath.folds_for(len(data.X)) if share == 1 else 1
        path = ModelPath(winner.base, winner.rows, data.folds, n_folds, n_jobs)

    def statistics(mixtures: list[Mixture], with_first_fold: bool) -> list[Statistics]:
        found = all_rows(winner.marginals, winner.columns, mixtures, with_first_fold)
        size = (
            n_rows / design_effect * (1 if with_first_fold else 1 - 1 / MIXTURE_FOLDS)
        )
        return [sums * (size / sums.sizes.sum()) for sums in found]

    largest = len(data.X) / _ROWS_A_COMPONENT if share < 1 else np.inf

    def grow(on_all_rows: bool) -> None:
        while path.may_grow(n_rows) and 2 * path.size <= largest:
            path.grow()
            if on_all_rows:
                path.revise(statistics)
            gain = path.scores[-1] - path.scores[0]
            progress.say(f"warp: {path.size} components gain {gain:.4f} nats a row")

    grow(on_all_rows=False)
    if share < 1 and path.size:  # a size too large for the sample may suit all the rows
        path.revise(statistics)
        grow(on_all_rows=True)
    mixture = path.finish(n_rows, statistics if share < 1 else None)
    if len(mixture) == 1 and not mixture.odds:
        return plain_reference(data, fits)
    for j in columns:
        fits[j] = winner.fits[j]
    marginals = Marginals(data.domain, tuple(fit.transform for fit in fits))
    factors = [Factor(winner.columns, mixture)]
    if len(rest):
        factors.append(independent_factor(marginals, fits, rest))
    return MixtureWarp(marginals, tuple(factors))
