"""Probabilities of boxes, and ∫f², for the Euclidean metric."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, logsumexp, ndtri

from .._runtime.arrays import Floats, Ints
from .._utils.quadrature import FEW_COLUMNS, log_means, warn_if_rough
from .dense import query_blocks
from .kernels import COMPACT, column_variance, log_mass, log_profile
from .noise import from_normals, upper_tail
from .sums import KernelSum
from .tolerance import Tolerance

#: The relative standard error aimed for in a sampled box probability, in up to
#: `FEW_COLUMNS` columns. `KernelDensity` documents it.
_BOX_RTOL_FEW_COLUMNS = 2e-3
#: The documented aim for a box probability in more columns, where Sobol' points
#: converge more slowly.
_BOX_RTOL_MANY_COLUMNS = 1e-2
#: One box takes at most this many points, which bounds its time.
_MAX_BOX_POINTS = 2**17
#: The relative standard error aimed for in a sampled ∫f², in up to `FEW_COLUMNS`
#: columns. `l2_risk` documents it.
_SQUARE_RTOL_FEW_COLUMNS = 2e-4
#: The documented aim for ∫f² in more columns, where Sobol' points converge more slowly.
_SQUARE_RTOL_MANY_COLUMNS = 5e-3
#: In up to `FEW_COLUMNS` columns, ∫f² takes at most this many points, which bounds its
#: time.
_MAX_SQUARE_POINTS_FEW_COLUMNS = 2**19
#: The cap on points for ∫f² in more columns, where the aim is looser and each point
#: costs more.
_MAX_SQUARE_POINTS_MANY_COLUMNS = 2**15
#: An integral takes at least this many points, so that their spread can be trusted as
#: an error estimate.
_MIN_POINTS = 2**10
#: The user is warned of a standard error this many times the aim. A smaller excess over
#: the aim gives no warning.
_WARNING_FACTOR = 5


def box_probabilities(sums: KernelSum, low: Floats, high: Floats) -> Floats:
    """Return Σ wᵢ P(xᵢ + h·z is in the box), where z is the kernel's noise.

    `low` and `high` hold the boxes' corners, with shape (n_boxes, d).
    """
    n_rows, d = sums.rows.shape
    rows = sums.rows
    h = sums.h
    probabilities = np.empty(len(low))
    if sums.kernel == "gaussian" or d == 1:  # the noise has independent coordinates
        for block in query_blocks(len(low), n_rows):
            by_row = np.ones((block.stop - block.start, n_rows))
            for j in range(d):
                a = (low[block, j, None] - rows[:, j]) / h
                b = (high[block, j, None] - rows[:, j]) / h
                by_row *= _interval(sums.kernel, a, b)
            probabilities[block] = by_row @ sums.weights
    else:
        rtol = _BOX_RTOL_MANY_COLUMNS if d > FEW_COLUMNS else _BOX_RTOL_FEW_COLUMNS
        errors = np.zeros(len(low))
        for i in range(len(low)):
            a = (low[i] - rows) / h
            b = (high[i] - rows) / h
            probabilities[i], errors[i] = _sampled_box(sums, a, b, rtol)
        warn_if_rough(errors, _WARNING_FACTOR * rtol)
    return np.clip(probabilities, 0, 1)


def _interval(kernel: str, a: Floats, b: Floats) -> Floats:
    """Return P(a < z < b), from tail probabilities, which stay accurate far from 0."""
    beyond_a = upper_tail(kernel, np.abs(a))
    beyond_b = upper_tail(kernel, np.abs(b))
    straddles = (a < 0) & (b > 0)
    return np.where(straddles, 1 - beyond_a - beyond_b, np.abs(beyond_a - beyond_b))


def _sampled_box(
    sums: KernelSum, a: Floats, b: Floats, rtol: float
) -> tuple[float, float]:
    """Estimate Σ wᵢ P(aᵢ < z < bᵢ) and its relative error, by importance sampling.

    The proposal q has independent logistic coordinates of the kernel's variance, so its
    mass on a box is known, and it can be drawn from inside one. The sum is
    Σ wᵢ q(boxᵢ) times the mean of kernel / q over such draws.
    """
    kernel = sums.kernel
    d = a.shape[1]
    edge = 1.0 if kernel in COMPACT else np.inf
    a = np.clip(a, -edge, edge)
    b = np.clip(b, -edge, edge)
    # A row whose kernel lies wholly inside the box adds its weight, with no sampling.
    whole = ((a == -edge) & (b == edge)).all(axis=1)
    certain = float(sums.weights[whole].sum())
    # The kernel is even in each coordinate, so an interval above 0 may be reflected
    # below it, where the logistic CDF is small and keeps its relative accuracy.
    a, b = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
    scale = math.sqrt(3 * column_variance(kernel, d)) / math.pi
    starts = expit(a / scale)
    lengths = expit(b / scale) - starts
    masses = sums.weights * lengths.prod(axis=1)
    masses[whole | (np.linalg.norm(np.minimum(b, 0), axis=1) >= edge)] = 0
    if not masses.any():
        return certain, 0.0
    order = np.argsort(masses)  # similar rows together smooth the integrand
    cumulative = np.cumsum(masses[order])
    log_factor = math.log(cumulative[-1]) + d * math.log(scale) - log_mass(kernel, d)

    def log_integrand(_: Ints, points: Floats) -> Floats:
        i = order[np.searchsorted(cumulative / cumulative[-1], points[:, 0])]
        uniforms = starts[i] + lengths[i] * points[:, 1:]
        radii = scale * np.linalg.norm(logit(uniforms), axis=1)
        log_q = np.log(uniforms * (1 - uniforms)).sum(axis=1)
        return log_factor + log_profile(kernel, radii) - log_q

    (log_sampled,), (error,) = log_means(
        log_integrand,
        n_integrals=1,
        n_columns=d + 1,
        min_points=_MIN_POINTS,
        max_points=_MAX_BOX_POINTS,
        rtol=rtol,
        atol=rtol * certain,
    )
    sampled = math.exp(log_sampled)
    total = certain + sampled
    relative_error = error * sampled / total if sampled else 0.0
    return total, relative_error


def log_mean_sum(sums: KernelSum, n_jobs: int | None) -> float:
    """Return log E S(x), the mean kernel sum over draws x from the estimate f.

    This gives ∫f² = E f(x), as f is a multiple of S. The Gaussian kernel has a closed
    form, and the others are sampled.
    """
    rows = sums.rows
    d = rows.shape[1]
    if sums.kernel == "gaussian":  # two of them convolve to one that is √2 as wide
        wider = replace(sums, h=math.sqrt(2) * sums.h)
        logs = wider.log_sums(rows, Tolerance(), n_jobs) + np.log(sums.weights)
        return float(logsumexp(logs)) - d / 2 * math.log(2)

    if d > FEW_COLUMNS:
        rtol = _SQUARE_RTOL_MANY_COLUMNS
        max_points = _MAX_SQUARE_POINTS_MANY_COLUMNS
    else:
        rtol = _SQUARE_RTOL_FEW_COLUMNS
        max_points = _MAX_SQUARE_POINTS_FEW_COLUMNS
    tolerance = Tolerance(rtol=rtol / _WARNING_FACTOR)
    # Rows of similar density go together, which smooths the integrand.
    order = np.argsort(sums.log_sums(rows, tolerance, n_jobs))
    cumulative = np.cumsum(sums.weights[order])

    def log_integrand(_: Ints, points: Floats) -> Floats:
        i = order[np.searchsorted(cumulative / cumulative[-1], points[:, 0])]
        centres = rows[i]
        noise = from_normals(sums.kernel, ndtri(points[:, 1:]))
        return sums.log_sums(centres + sums.h * noise, tolerance, n_jobs)

    logs, errors = log_means(
        log_integrand,
        n_integrals=1,
        n_columns=d + 1,
        min_points=_MIN_POINTS,
        max_points=max_points,
        rtol=rtol,
    )
    warn_if_rough(errors, _WARNING_FACTOR * rtol)
    return float(logs[0])
