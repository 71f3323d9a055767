"""∫f² = ∫ reference² · v², by importance sampling on randomised Sobol' points.

The points and their weights depend on the reference alone. So the fits that a
parameter search compares share their quadrature error, which then cannot reorder them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._io.cache import Cache
from ..._runtime.arrays import Floats, Ints
from ..._utils.quadrature import FEW_COLUMNS, log_means, warn_if_rough
from ..density import Density
from ..warp import Factor, UniformWarp, Warp


class _Budget(NamedTuple):
    """The relative standard error to aim for, and the most points of a first try."""

    rtol: float
    max_points: int


#: The budget for up to `FEW_COLUMNS` columns, where Sobol' points converge fast.
_FEW_COLUMNS_BUDGET = _Budget(rtol=2e-4, max_points=2**19)
#: The budget for more columns, where the error falls slowly and each point costs more.
_MANY_COLUMNS_BUDGET = _Budget(rtol=5e-3, max_points=2**15)
#: A standard error of up to this multiple of the aim is always tolerated. The error is
#: itself an estimate, so a near miss means little.
_MAX_ERROR_RATIO = 5
#: An integral whose error is not tolerated is taken again with up to this multiple of
#: the points, which divides even a Monte Carlo error by 4.
_MAX_EXTRA_FACTOR = 16
#: Points come in whole sets of this size. Sobol' points are balanced in sets whose
#: size is a power of two.
_POINTS_PER_SET = 2**15
#: Beyond the first set, there are up to this many points for each row of the fit, so
#: that the quadrature error shrinks along with the sampling error.
_POINTS_PER_ROW = 8
#: The factor on the proposal's scales. The square of a lone component is narrower by
#: √2, and that of many which overlap is hardly narrower at all.
_NARROWING = 0.9
#: The fraction of the proposal that keeps the original component weights, in case the
#: density at a component's centre understates its part in the integral.
_DEFENSIVE_FRACTION = 0.05


def log_squared_norm(
    density: Density, raw: bool, n_rows: int, n_jobs: int | None, cache: Cache
) -> float:
    """Compute log ∫f², with the raw v if `raw`.

    `n_rows` is the size of the fit, which sets the accuracy that is needed.
    """
    estimate = density.estimate
    warp = density.warp
    rtol, max_points = (
        _FEW_COLUMNS_BUDGET
        if len(density.domain.low) <= FEW_COLUMNS
        else _MANY_COLUMNS_BUDGET
    )
    count = min(
        max(_POINTS_PER_ROW * n_rows // _POINTS_PER_SET, 1) * _POINTS_PER_SET,
        max_points,
    )
    # Without clusters all the detail is in v, and a rough v may need further points.
    max_points = count if warp.has_clusters else max_points
    if isinstance(warp, UniformWarp) and density.domain.periodic.all():
        if raw:
            return warp.log_height + np.log(estimate.raw_squared_norm)
        return warp.log_height + np.log(
            estimate.squared_norm(rtol, count, max_points, n_jobs)
        )
    proposal = _squared(warp)
    with_cube = not estimate.is_constant
    wanted = estimate.design.columns

    def nodes(uniforms: Floats) -> Floats:
        """A row for each point: its log weight, log(reference² / proposal), and then
        its place on the cube unless v is constant."""
        X = proposal.sample(uniforms.T)
        cube, logs = (
            warp.to_cube(X, wanted) if with_cube else (X[:, :0], warp.log_density(X))
        )
        return np.column_stack([2 * logs - proposal.log_density(X), cube])

    def integrand(_: Ints, uniforms: Floats) -> Floats:
        def compute() -> Floats:
            return density.map_rows(nodes, uniforms, n_jobs)

        weighted_points = cache(compute, "nodes", warp, uniforms, with_cube and wanted)
        if not with_cube:
            return weighted_points[:, 0]
        cube = np.ascontiguousarray(weighted_points[:, 1:])
        v = (estimate.raw if raw else estimate.pdf)(cube, n_jobs)
        with np.errstate(divide="ignore"):
            return weighted_points[:, 0] + 2 * np.log(np.abs(v))

    logs, errors = log_means(
        integrand,
        1,
        warp.n_uniforms,
        min_points=count,
        max_points=max_points,
        rtol=rtol,
    )
    # The rows themselves fix a risk only to about 1/√n, so a smaller error is harmless.
    tolerated = max(_MAX_ERROR_RATIO * rtol, n_rows**-0.5)
    if errors[0] > tolerated:
        points = {
            "min_points": 2 * max_points,
            "max_points": _MAX_EXTRA_FACTOR * max_points,
        }
        logs, errors = log_means(
            integrand, 1, warp.n_uniforms, rtol=tolerated, **points
        )
    warn_if_rough(errors, tolerated)
    return float(logs[0])


def _squared(warp: Warp) -> Warp:
    """Return a proposal that is roughly proportional to the reference's square.

    Each component narrows, and its weight is multiplied by the density at its centre.
    """
    if isinstance(warp, UniformWarp):
        return warp
    mixtures = [
        replace(f.mixture, scales=_NARROWING * f.mixture.scales) for f in warp.factors
    ]
    weights = mixtures[0].weights
    centres = np.full((warp.n_uniforms, len(weights)), 0.5)
    centres[0] = np.cumsum(weights) - weights / 2
    reweighted = softmax(np.log(weights) + warp.log_density(warp.sample(centres)))
    mixtures[0] = replace(
        mixtures[0],
        weights=(1 - _DEFENSIVE_FRACTION) * reweighted + _DEFENSIVE_FRACTION * weights,
    )
    columns = (factor.columns for factor in warp.factors)
    return replace(warp, factors=tuple(map(Factor, columns, mixtures)))
