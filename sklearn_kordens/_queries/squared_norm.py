"""∫f² = ∫ reference² · v², by importance sampling on randomised Sobol' points.

The points and their weights depend on the reference alone. So the candidates of a
search share their quadrature error, which then cannot reorder them.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from .._cube.quadrature import FEW_COLUMNS, log_means, warn_if_rough
from .._reference.warp import Factor, UniformWarp, Warp
from .._runtime.arrays import Floats, Ints
from .._runtime.cache import Cache
from .density import Density

# The relative standard error aimed for and the most points, in few columns and in many.
_FEW, _MANY = (2e-4, 2**19), (5e-3, 2**15)
#: A standard error of up to this many times the aim is always tolerated.
_TOLERATED = 5
#: An integral whose error is not tolerated gets up to this many times as many points.
_MAX_EXTRA_FACTOR = 16
# Points come in balanced sets of this size, up to so many for each row of the fit.
_POINTS, _POINTS_A_ROW = 2**15, 8
# The square of a lone component is narrower by √2, and that of many which overlap is
# hardly narrower at all.
_NARROWING = 0.9
# The share of the weight that stays as it was, for what the centres do not show.
_KEPT = 0.05


def log_squared_norm(
    density: Density, raw: bool, n_rows: int, n_jobs: int | None, cache: Cache
) -> float:
    """log ∫f², for a fit to so many rows."""
    estimate, warp = density.estimate, density.warp
    rtol, most = _FEW if len(density.domain.low) <= FEW_COLUMNS else _MANY
    count = min(max(_POINTS_A_ROW * n_rows // _POINTS, 1) * _POINTS, most)
    # Without a mixture all the detail is in v, and a rough v may need further points.
    most = count if warp.n_components > 1 else most
    if isinstance(warp, UniformWarp) and density.domain.periodic.all():
        if raw:
            return warp.log_height + np.log(estimate.raw_squared_norm)
        return warp.log_height + np.log(
            estimate.squared_norm(rtol, count, most, n_jobs)
        )
    proposal, with_cube = _squared(warp), not estimate.is_constant
    wanted = estimate.design.columns

    def nodes(levels: Floats) -> Floats:
        """Each point's log weight, and then its place on the cube if that matters."""
        X = proposal.sample(levels.T)
        cube, logs = (
            warp.to_cube(X, wanted) if with_cube else (X[:, :0], warp.log_density(X))
        )
        return np.column_stack([2 * logs - proposal.log_density(X), cube])

    def integrand(_: Ints, levels: Floats) -> Floats:
        def compute() -> Floats:
            return density.map_rows(nodes, levels, n_jobs)

        found = cache(compute, "nodes", warp, levels, with_cube and wanted)
        if not with_cube:
            return found[:, 0]
        cube = np.ascontiguousarray(found[:, 1:])
        v = (estimate.raw if raw else estimate.pdf)(cube, n_jobs)
        with np.errstate(divide="ignore"):
            return found[:, 0] + 2 * np.log(np.abs(v))

    logs, errors = log_means(
        integrand, 1, warp.n_uniforms, fewest=count, most=most, rtol=rtol
    )
    # The rows themselves fix a risk only to about 1/√n, so a smaller error is harmless.
    tolerated = max(_TOLERATED * rtol, n_rows**-0.5)
    if errors[0] > tolerated:
        points = {"fewest": 2 * most, "most": _MAX_EXTRA_FACTOR * most}
        logs, errors = log_means(
            integrand, 1, warp.n_uniforms, rtol=tolerated, **points
        )
    warn_if_rough(errors, tolerated)
    return float(logs[0])


def _squared(warp: Warp) -> Warp:
    """A density that is roughly proportional to the reference's square. Each component
    narrows, and its weight is multiplied by the density at its centre."""
    if isinstance(warp, UniformWarp):
        return warp
    mixtures = [
        replace(f.mixture, scales=_NARROWING * f.mixture.scales) for f in warp.factors
    ]
    weights = mixtures[0].weights
    centres = np.full((warp.n_uniforms, len(weights)), 0.5)
    centres[0] = np.cumsum(weights) - weights / 2
    tilted = softmax(np.log(weights) + warp.log_density(warp.sample(centres)))
    mixtures[0] = replace(mixtures[0], weights=(1 - _KEPT) * tilted + _KEPT * weights)
    columns = (factor.columns for factor in warp.factors)
    return replace(warp, factors=tuple(map(Factor, columns, mixtures)))
