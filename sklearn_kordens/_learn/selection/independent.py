"""The independent model, with the linear estimate on it.

It takes the columns that are not in the mixture. It does better than a mixture where
the density is a few waves, or is smooth and close to the product of its marginals.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._korobov.design import CubeRows
from ..._korobov.estimate import held_out_log_pdf
from ..._model.marginals.spline import UNIFORM_LENGTH, Spline
from ..._model.marginals.transforms import Marginals
from ..._model.mixture.mixture import Mixture
from ..._model.warp import Factor, MixtureWarp, UniformWarp, Warp
from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.progress import Progress
from ..._utils.weights import clearly_ahead, min_improvement
from ..kernel.axes import cube_axes
from ..kernel.search import KernelSearch, KernelSettings, start_search
from ..marginals.fit import MarginalFit
from ..mixture.missing import complete, completed
from ..mixture.path import MIXTURE_FOLDS
from ..rows.training_set import TrainingSet
from .candidates import Candidate


class IndependentFit(NamedTuple):
    """The independent model of some columns, and how it does with a linear estimate."""

    fits: list[MarginalFit]  # of all the table's columns
    logs: Floats  # (n_rows,): held-out log densities of the observed values
    gain: float  # what the linear estimate adds to their mean
    frequencies: Ints  # (n_waves, n_columns): those that stand out
    #: The most that a column's dependence on others is worth, in nats a row. It is
    #: infinite if some column is hidden from the linear estimate.
    dependence: float


def independent_reference(data: TrainingSet, fits: list[MarginalFit]) -> Warp:
    """The product of the marginal fits, which may be no more than a change of units."""
    if all(map(_is_uniform, fits)):
        return UniformWarp(data.domain)
    return _product_of_marginals(data, fits)


def _product_of_marginals(data: TrainingSet, fits: list[MarginalFit]) -> MixtureWarp:
    """The density Π_j p_j(x_j), as a mixture of one component."""
    marginals = Marginals(data.domain, tuple(fit.transform for fit in fits))
    scales = np.array([fit.scale for fit in fits])
    factor = Factor.independent(marginals, np.arange(len(fits)), scales)
    return MixtureWarp(marginals, (factor,))


def mixture_reference(
    data: TrainingSet, candidate: Candidate, mixture: Mixture, fits: list[MarginalFit]
) -> MixtureWarp:
    """The mixture on its columns, times the marginal `fits` of the others."""
    fits = list(fits)
    for j in candidate.columns:
        fits[j] = candidate.fits[j]
    marginals = Marginals(data.domain, tuple(fit.transform for fit in fits))
    factors = [Factor(candidate.columns, mixture)]
    outside = np.setdiff1d(range(len(fits)), candidate.columns)
    if len(outside):
        scales = np.array([fit.scale for fit in fits])
        factors.append(Factor.independent(marginals, outside, scales))
    return MixtureWarp(marginals, tuple(factors))


def fit_independent(
    data: TrainingSet, fits: list[MarginalFit], columns: Ints, n_jobs: int | None
) -> IndependentFit:
    """Fit the linear estimate to these columns, on their marginal `fits`; or on uniform
    marginals for those with two bounds, if that is clearly better. A curved transform
    turns a wave into a chirp, whose frequency varies along the axis."""
    if not len(columns):
        return IndependentFit(
            fits, np.zeros(len(data.X)), 0.0, _no_frequencies(fits), 0.0
        )
    subset = data.select(columns)

    on_marginals = _with_estimate(subset, fits, columns, n_jobs)
    uniform = list(fits)
    for j in columns:
        low, high = data.domain.low[j], data.domain.high[j]
        if isinstance(fits[j].transform, Spline) and np.isfinite(high - low):
            uniform[j] = MarginalFit(Spline.straight(low, high, UNIFORM_LENGTH), np.inf)
    if sum(map(_is_uniform, uniform)) == sum(map(_is_uniform, fits)):
        return on_marginals
    on_uniform = _with_estimate(subset, uniform, columns, n_jobs)
    margin = min_improvement(data.weights.sum())
    leads = clearly_ahead(on_uniform.logs - on_marginals.logs, data.weights, margin)
    return on_uniform if leads else on_marginals


def _with_estimate(
    subset: TrainingSet, fits: list[MarginalFit], columns: Ints, n_jobs: int | None
) -> IndependentFit:
    """Score the `fits` of the columns in `subset`, with a linear estimate on them."""
    subset_fits = [fits[j] for j in columns]
    warp = independent_reference(subset, subset_fits)
    gains, search = estimate_gains(subset, warp, warp.continuous, n_jobs)
    penalty = sum(fit.penalty for fit in subset_fits)
    logs = _log_marginals(subset, subset_fits) + gains - penalty
    gain = float(np.average(gains, weights=subset.weights))
    if search is None:
        return IndependentFit(fits, logs, gain, _no_frequencies(fits), np.inf)
    frequencies = np.zeros((len(search.waves), len(fits)), np.int64)
    frequencies[:, columns] = search.waves.frequencies
    dependence = search.dependence if warp.continuous.all() else np.inf
    return IndependentFit(fits, logs, gain, frequencies, dependence)


def _no_frequencies(fits: list[MarginalFit]) -> Ints:
    """An empty list of frequencies, for a table with these columns."""
    return np.zeros((0, len(fits)), np.int64)


def estimate_gains(
    data: TrainingSet, warp: Warp, active: Bools, n_jobs: int | None
) -> tuple[Floats, KernelSearch | None]:
    """What the linear estimate on the `active` columns adds to each held-out row's log
    density, and the search for its kernel, if any column is active. It has the first
    kernel of that search, which is quick to fit.

    A gap is filled with one draw from the reference. For the estimate v, that gives
    E log v where integrating the gap out would give log E v. So by Jensen's inequality
    the gain of such a row is too low on average.
    """
    gains = np.zeros(len(data.X))
    if not active.any():
        return gains, None
    cube, _ = warp.to_cube(completed(warp, data.X), active)
    rows = CubeRows.of(data, cube)
    blur = np.array([recording.blur for recording in data.recordings])
    axes = cube_axes(warp, data.X, blur, active)
    quiet = Progress("", 0)
    search = start_search(rows, rows.n_effective, axes, KernelSettings(), n_jobs, quiet)
    best = min(search.first_trials(), key=lambda trial: trial.risk)
    # With no gain, the estimate would be left at 1. The folds are the mixture's.
    folds = data.folds(MIXTURE_FOLDS)
    if best.risk < 0 and np.ptp(folds):
        gains = held_out_log_pdf(best.design, replace(rows, folds=folds), best.lam)
    return gains, search


def _log_marginals(data: TrainingSet, fits: list[MarginalFit]) -> Floats:
    """Each row's Σ_j log p_j(x_j), over the columns j that it has a value for."""
    product = _product_of_marginals(data, fits)
    latent, log_jacobians = product.marginals.forward(data.X.T)
    _, logs = complete(product.factors[0].mixture, latent, np.random.default_rng(0))
    return logs + log_jacobians.sum(axis=0)


def _is_uniform(fit: MarginalFit) -> bool:
    """Whether the fit is the uniform density: a straight map to a uniform latent."""
    transform = fit.transform
    is_linear = (
        isinstance(transform, Spline)
        and len(transform.knots) == 2
        and not transform.clock
    )
    return is_linear and bool(np.isinf(fit.scale))
