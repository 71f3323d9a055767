"""Learn the reference: race the candidates, then grow the winner's mixture."""

from collections.abc import Callable

import numpy as np

from .._mixture.em import Statistics
from .._mixture.mixture import Mixture
from .._mixture.selection import N_FOLDS, ModelPath
from .._runtime.arrays import Ints
from .._runtime.progress import Progress
from .._runtime.threads import in_threads
from .._utils.weights import least_gain
from .candidates import Candidate, list_candidates, dependent_columns
from .marginal_fit import MarginalFit, TrainingRows, fit_marginals, independent_factor
from .marginals import Marginals
from .race import race
from .spline import Spline
from .warp import Factor, MixtureWarp, UniformWarp, Warp

#: The statistics of all rows for some mixtures on these columns, with or without fold 0.
Pass = Callable[[Marginals, Ints, list[Mixture], bool], list[Statistics]]


def fit_warp(
    data: TrainingRows,
    share: float,
    all_rows: Pass,
    n_jobs: int | None,
    progress: Progress,
) -> Warp:
    """The reference for rows that are a `share` of those that `all_rows` passes over."""
    (linear, plain, smooth, best), design_effect = fit_marginals(data)
    progress.say("warp: fitted each column's transform")
    data = data._replace(weights=data.weights / design_effect)
    columns, folds = dependent_columns(data), (data.keys * N_FOLDS).astype(np.int64)
    n_rows = data.weights.sum() / share
    if not len(columns):
        return _independent(data, best)

    # Shaped margins suit skewed and nearly independent columns, but they bend straight
    # ridges and round clusters. Curves, too, suit some tables and not others.
    classes, choices = [plain, smooth], []
    if data.n_levels.any() or any(data.atoms):  # whose effects add in the data's units
        classes.insert(0, linear)
    for fits in classes:
        fits = [fit if j in columns else best[j] for j, fit in enumerate(fits)]
        if not choices or any(
            a.transform is not b.transform
            for a, b in zip(fits, choices[-1], strict=True)
        ):
            choices.append(fits)
    candidates = list_candidates(data, choices, columns, folds, n_jobs)
    winner, path = race(candidates, folds, n_jobs)
    if path is None or share < 1:
        n_folds = ModelPath.folds_for(len(folds)) if share == 1 else 1
        path = ModelPath(winner.base, winner.rows, folds, n_folds, n_jobs)

    def statistics(mixtures: list[Mixture], with_first_fold: bool) -> list[Statistics]:
        found = all_rows(winner.marginals, winner.columns, mixtures, with_first_fold)
        size = n_rows * (1 if with_first_fold else 1 - 1 / N_FOLDS)
        return [sums * (size / sums.sizes.sum()) for sums in found]

    def grow(on_all_rows: bool) -> None:
        while path.may_grow(n_rows):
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
        return _independent(data, best)
    factors = [Factor(winner.columns, mixture)]
    if len(rest := np.setdiff1d(range(len(plain)), columns)):
        factors.append(independent_factor(winner.marginals, winner.fits, rest))
    return MixtureWarp(winner.marginals, tuple(factors), path.optimism(mixture))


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
