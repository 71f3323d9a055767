"""∫f² = ∫ reference² · v², by importance sampling on randomised Sobol' points.

The points and their weights depend on the reference alone. So the fits that a
parameter search compares share their quadrature error, which then cannot reorder them.
"""

from dataclasses import dataclass, replace
from functools import partial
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
    rtol, min_points, max_points = _first_try(density, n_rows)
    if isinstance(warp, UniformWarp) and density.domain.periodic.all():
        if raw:
            return warp.log_height + np.log(estimate.raw_squared_norm)
        on_cube = estimate.squared_norm(rtol, min_points, max_points, n_jobs)
        return warp.log_height + np.log(on_cube)

    integrand = _Integrand(density, _squared(warp), raw, n_jobs, cache)
    logs, errors = log_means(
        integrand,
        n_integrals=1,
        n_columns=warp.n_uniforms,
        min_points=min_points,
        max_points=max_points,
        rtol=rtol,
    )
    # The rows themselves fix a risk only to about 1/√n, so a smaller error is harmless.
    tolerated = max(_MAX_ERROR_RATIO * rtol, n_rows**-0.5)
    if errors.item() > tolerated:
        logs, errors = log_means(
            integrand,
            n_integrals=1,
            n_columns=warp.n_uniforms,
            min_points=2 * max_points,
            max_points=_MAX_EXTRA_FACTOR * max_points,
            rtol=tolerated,
        )
    warn_if_rough(errors, tolerated)
    return logs.item()


def _first_try(density: Density, n_rows: int) -> tuple[float, int, int]:
    """The relative standard error to aim for, and the fewest and the most points."""
    has_few_columns = len(density.domain.low) <= FEW_COLUMNS
    budget = _FEW_COLUMNS_BUDGET if has_few_columns else _MANY_COLUMNS_BUDGET
    n_sets = max(_POINTS_PER_ROW * n_rows // _POINTS_PER_SET, 1)
    min_points = min(n_sets * _POINTS_PER_SET, budget.max_points)
    # Without clusters all the detail is in v, and a rough v may need further points.
    max_points = min_points if density.warp.has_clusters else budget.max_points
    return budget.rtol, min_points, max_points


@dataclass(frozen=True, eq=False)
class _Integrand:
    """log(reference² · v² / proposal), at the proposal's draws for some uniforms."""

    density: Density
    proposal: Warp
    raw: bool
    n_jobs: int | None
    cache: Cache

    def __call__(self, _: Ints, uniforms: Floats) -> Floats:
        estimate = self.density.estimate
        nodes = self._cached_nodes(uniforms)
        log_weights = nodes[:, 0]
        if estimate.is_constant:
            return log_weights
        cube = np.ascontiguousarray(nodes[:, 1:])
        v = estimate.raw if self.raw else estimate.pdf
        values = v(cube, self.n_jobs)
        with np.errstate(divide="ignore"):
            return log_weights + 2 * np.log(np.abs(values))

    def _cached_nodes(self, uniforms: Floats) -> Floats:
        """The `_nodes`, which fits with the same reference share through the cache."""
        density = self.density
        estimate = density.estimate
        cube_columns = False if estimate.is_constant else estimate.design.columns
        compute = partial(density.map_rows, self._nodes, uniforms, self.n_jobs)
        return self.cache(compute, "nodes", density.warp, uniforms, cube_columns)

    def _nodes(self, uniforms: Floats) -> Floats:
        """A row for each point: its log weight, log(reference² / proposal), and then
        its place on the cube unless v is constant."""
        estimate = self.density.estimate
        warp = self.density.warp
        X = self.proposal.sample(uniforms.T)
        if estimate.is_constant:
            cube = np.empty((len(X), 0))
            log_reference = warp.log_density(X)
        else:
            cube, log_reference = warp.to_cube(X, estimate.design.columns)
        log_weights = 2 * log_reference - self.proposal.log_density(X)
        return np.column_stack([log_weights, cube])


def _squared(warp: Warp) -> Warp:
    """Return a proposal that is roughly proportional to the reference's square.

    Each component narrows, and its weight is multiplied by the density at its centre.
    """
    if isinstance(warp, UniformWarp):
        return warp
    main, *others = (_narrowed(factor) for factor in warp.factors)
    weights = main.mixture.weights
    # The first uniform picks a component, and 1/2 in the others draws its centre.
    uniforms = np.full((warp.n_uniforms, len(weights)), 0.5)
    uniforms[0] = np.cumsum(weights) - weights / 2
    reweighted = softmax(np.log(weights) + warp.log_density(warp.sample(uniforms)))
    weights = (1 - _DEFENSIVE_FRACTION) * reweighted + _DEFENSIVE_FRACTION * weights
    main = Factor(main.columns, replace(main.mixture, weights=weights))
    return replace(warp, factors=(main, *others))


def _narrowed(factor: Factor) -> Factor:
    """The factor with its scales multiplied by `_NARROWING`."""
    mixture = factor.mixture
    return Factor(factor.columns, replace(mixture, scales=_NARROWING * mixture.scales))
