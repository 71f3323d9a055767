"""Learn the reference: race the candidates, then grow the winner's mixture."""

from collections.abc import Callable

import numpy as np

from .._mixture.em import Statistics
from .._mixture.mixture import Mixture
from .._mixture.selection import MIXTURE_FOLDS, ModelPath
from .._runtime.arrays import Ints
from .._runtime.progress import Progress
from .._utils.weights import least_gain
from .candidates import Candidate, dependent_columns, list_candidates, refit_candidate
from .marginal_fit import MarginalFit, TrainingRows, fit_marginals, independent_factor
from .marginals import Marginals
from .race import race, race_rows
from .spline import Spline
from .warp import Factor, MixtureWarp, UniformWarp, Warp

#: All rows' statistics for some mixtures on these columns, with or without fold 0.
Pass = Callable[[Marginals, Ints, list[Mixture], bool], list[Statistics]]
# A sample steers EM between passes, and needs this many rows for each component.
_ROWS_A_COMPONENT = 128
# Within so many least gains of uniform, the linear estimate does better than a mixture.
_WEAK = 2


def fit_warp(
    data: TrainingRows,
    share: float,
    all_rows: Pass,
    n_jobs: int | None,
    progress: Progress,
) -> Warp:
    """The reference for a `share` of the rows that `all_rows` passes over."""
    (linear, plain, smooth, best), design_effect = fit_marginals(data)
    progress.say("warp: fitted each column's transform")
    n_rows = data.weights.sum() / share
    data = data._replace(weights=data.weights / design_effect)
    columns = dependent_columns(data)
    if not len(columns):
        return _independent(data, best)
    winner, path = _choose(data, [linear, plain, smooth], best, columns, n_jobs)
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
    alone, gain = _independent(data, best), path.scores[-1] - path.scores[0]
    weak = isinstance(alone, UniformWarp) and gain < _WEAK * least_gain(n_rows)
    if weak or _spline_wins(data, alone, best[0].cost, winner, path):
        return alone
    mixture = path.finish(n_rows, statistics if share < 1 else None)
    if len(mixture) == 1 and not mixture.odds:
        return alone
    factors = [Factor(winner.columns, mixture)]
    if len(rest := np.setdiff1d(range(len(plain)), columns)):
        factors.append(independent_factor(winner.marginals, winner.fits, rest))
    return MixtureWarp(winner.marginals, tuple(factors), path.optimism(mixture))


def _choose(
    data: TrainingRows,
    classes: list[list[MarginalFit]],
    best: list[MarginalFit],
    columns: Ints,
    n_jobs: int | None,
) -> tuple[Candidate, ModelPath | None]:
    """Shaped margins suit skewed and nearly independent columns, but they bend straight
    ridges and round clusters. Curves, too, suit some tables and not others."""
    # The linear class is for labels and atoms, whose effects add in the data's units.
    choices: list[list[MarginalFit]] = []
    for fits in classes[0 if data.n_levels.any() or any(data.atoms) else 1 :]:
        fits = [fit if j in columns else best[j] for j, fit in enumerate(fits)]
        pairs = zip(fits, choices[-1] if choices else (), strict=False)
        if not choices or any(a.transform is not b.transform for a, b in pairs):
            choices.append(fits)
    some = data.head(race_rows(len(data.X)))
    candidates = list_candidates(some, choices, columns, n_jobs)
    winner, path = race(candidates, some.folds, n_jobs)
    return (winner, path) if some is data else (refit_candidate(winner, data), None)


def _spline_wins(
    data: TrainingRows, alone: Warp, cost: float, winner: Candidate, path: ModelPath
) -> bool:
    """A lone column needs a mixture only if that beats its best transform."""
    rows = path.judges
    if data.X.shape[1] > 1 or data.n_levels.any() or not len(rows):
        return False
    seen = ~np.isnan(data.X[rows, 0])
    mixed = path.held_out_logs() + winner.log_jacobian[rows] - winner.cost
    single = alone.log_density(data.X[rows[seen]]) - cost
    return bool(data.weights[rows[seen]] @ (single - mixed[seen]) >= 0)


def _independent(data: TrainingRows, fits: list[MarginalFit]) -> Warp:
    """The product of the marginal fits, which may be no more than a change of units."""
    transforms = tuple(fit.transform for fit in fits)
    linear = all(isinstance(t, Spline) and len(t.knots) == 2 for t in transforms)
    if linear and all(np.isinf(fit.scale) for fit in fits):
        return UniformWarp(data.domain)
    marginals = Marginals(data.domain, transforms)
    return MixtureWarp(
        marginals, (independent_factor(marginals, fits, np.arange(len(fits))),)
    )
