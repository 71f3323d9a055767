"""The plain reference, whose columns are independent, with the linear estimate on it.

Together they are the mixture's rival. They win where the density is a few waves, or is
smooth and close to the product of its marginals.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._cube.design import KERNEL_FOLDS, CubeRows
from ..._cube.estimate import held_out_log_pdf
from ..._cube.periodogram import detection_cost
from ..._cube.selection import KernelSettings, start_search
from ..._cube.system import System
from ..._runtime.arrays import Floats, Ints
from ..._runtime.progress import Progress
from ..._utils.weights import clearly_ahead, least_gain
from ..axes import cube_axes
from ..marginals.fit import MarginalFit, TrainingRows, independent_factor
from ..marginals.spline import UNIFORM_LENGTH, Spline
from ..marginals.transforms import Marginals
from ..warp import MixtureWarp, UniformWarp, Warp


class PlainFit(NamedTuple):
    """A plain reference for some columns, and how it does with a linear estimate."""

    fits: list[MarginalFit]
    logs: Floats  # (n_rows,): held-out log densities, and NaN for rows with gaps
    frequencies: Ints  # (n_waves, n_columns): those that stand out
    freedom: float  # the linear estimate's effective number of coefficients

    def leaves_room(self, columns: Ints, n_rows: float) -> bool:
        """Whether another model of these columns could do better by the least gain.

        A fit whose size was chosen by its risk has about as much bias as variance. So
        it falls short of the truth by about Akaike's charge for its coefficients.
        """
        linear = detection_cost(len(self.frequencies), n_rows) + self.freedom / n_rows
        return linear + sum(self.fits[j].cost for j in columns) > least_gain(n_rows)


def plain_reference(data: TrainingRows, fits: list[MarginalFit]) -> Warp:
    """The product of the marginal fits, which may be no more than a change of units."""
    if all(map(_is_uniform, fits)):
        return UniformWarp(data.domain)
    marginals = Marginals(data.domain, tuple(fit.transform for fit in fits))
    return MixtureWarp(
        marginals, (independent_factor(marginals, fits, np.arange(len(fits))),)
    )


def fit_plain(
    data: TrainingRows, fits: list[MarginalFit], n_jobs: int | None
) -> PlainFit:
    """Fit the linear estimate on the marginal `fits`, or on uniform marginals for the
    columns with two bounds if that is clearly better. A curved transform turns a wave
    into a chirp, which has no one frequency."""
    found = _with_estimate(data, fits, n_jobs)
    ends = zip(fits, data.domain.low, data.domain.high, strict=True)
    uniform = [
        MarginalFit(Spline.straight(low, high, UNIFORM_LENGTH), np.inf)
        if isinstance(fit.transform, Spline) and np.isfinite(high - low)
        else fit
        for fit, low, high in ends
    ]
    if sum(map(_is_uniform, uniform)) == sum(map(_is_uniform, fits)):
        return found
    other = _with_estimate(data, uniform, n_jobs)
    margin = least_gain(data.weights.sum())
    leads = clearly_ahead(other.logs - found.logs, data.weights, margin)
    return other if leads else found


def _with_estimate(
    data: TrainingRows, fits: list[MarginalFit], n_jobs: int | None
) -> PlainFit:
    """Score a reference with the first kernel of the search, which is quick to fit."""
    warp = plain_reference(data, fits)
    cube, logs = warp.to_cube(warp.completed(data.X), warp.continuous)
    logs -= sum(fit.cost for fit in fits)
    logs[np.isnan(data.X).any(axis=1)] = np.nan
    if not warp.continuous.any():
        return PlainFit(fits, logs, np.zeros((0, len(fits)), np.int64), 0.0)
    rows = CubeRows(cube, data.weights, (data.keys * KERNEL_FOLDS).astype(np.int64))
    axes, quiet = cube_axes(warp, data.X, data.steps, warp.continuous), Progress("", 0)
    search = start_search(rows, rows.n_effective, axes, KernelSettings(), n_jobs, quiet)
    best = min(search.first_trials(), key=lambda trial: trial.risk)
    # With no gain, the estimate would be left at 1. The folds are the mixture's.
    if best.risk < 0 and np.ptp(data.folds):
        logs += held_out_log_pdf(best.design, replace(rows, folds=data.folds), best.lam)
    freedom = System(best.design, best.statistics).degrees_of_freedom(best.lam)
    return PlainFit(fits, logs, search.waves.frequencies, freedom)


def _is_uniform(fit: MarginalFit) -> bool:
    """Whether the fit is the uniform density: a straight map to a uniform latent."""
    own = fit.transform
    is_linear = isinstance(own, Spline) and len(own.knots) == 2 and not own.clock
    return is_linear and bool(np.isinf(fit.scale))
