"""Shifted Sobol' points, and means over the unit cube, each to its own tolerance."""

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning

from .._runtime.arrays import Floats, Ints
from .._runtime.threads import blocks

#: Up to this many columns, integrals are taken to the tighter of their two tolerances.
FEW_COLUMNS = 3
#: Independent digital shifts of the points, whose spread gives the standard error. More
#: shifts would leave fewer points in each, and lose accuracy.
_N_SHIFTS = 8
#: Binary digits in each coordinate of a Sobol' point, which is SciPy's default.
_BITS = 30
#: Values of the integrands that are computed at once, which bounds the memory.
_BLOCK_VALUES = 2**15


def shifted_sobol(start: int, stop: int, shifts: Ints, n_strata: int) -> Ints:
    """Sobol' points `start` to `stop`, digitally shifted, as the strata they lie in.

    Each axis is cut into `n_strata` equal strata, a power of two. A digital shift flips
    the same binary digits of every point's stratum, which keeps the points balanced.
    `shifts` has shape (..., n_columns), and broadcasts against (n_points, n_columns).
    """
    engine = qmc.Sobol(shifts.shape[-1], scramble=False, bits=_BITS)
    if start:
        engine.fast_forward(start)
    strata = (engine.random(stop - start) * n_strata).astype(np.int64)
    return strata ^ shifts


@lru_cache(maxsize=2)
def sobol_points(n_columns: int, count: int) -> Floats:
    """`count` points in the unit cube, of which every aligned run of a power of two is
    balanced. The array is shared between callers, and so is read-only."""
    exponent = int(np.ceil(np.log2(max(count, 1) / _N_SHIFTS)))
    per_shift = 2 ** max(exponent, 0)
    points = _under_every_shift(n_columns, 0, per_shift)[:count]
    points.flags.writeable = False
    return points


def _under_every_shift(n_columns: int, start: int, stop: int) -> Floats:
    """Points `start` to `stop` in the unit cube, shift by shift."""
    n_strata = 2**_BITS
    shifts = np.random.default_rng(0).integers(n_strata, size=(_N_SHIFTS, 1, n_columns))
    strata = shifted_sobol(start, stop, shifts, n_strata)
    return (strata.reshape(-1, n_columns) + 0.5) / n_strata


def log_means(
    log_integrand: Callable[[Ints, Floats], Floats],
    n_integrals: int,
    n_columns: int,
    *,
    min_points: int,
    max_points: int,
    rtol: float | Floats,
    atol: float = 0.0,
) -> tuple[Floats, Floats]:
    """The log of each integral, and its standard error relative to the integral.

    `log_integrand(which, points)` returns an array (len(which), len(points)). The
    points double, from `min_points` to `max_points`, until an integral's standard error
    is within `rtol` or `atol`; so no integral depends on the others. Both results have
    shape (n_integrals,).
    """
    log_sums = np.full((n_integrals, _N_SHIFTS), -np.inf)
    log_mean = np.zeros(n_integrals)
    error = np.zeros(n_integrals)
    unfinished = np.arange(n_integrals)
    rtols = np.broadcast_to(rtol, n_integrals)
    # These two count the points under each shift.
    done = 0
    goal = min_points // _N_SHIFTS
    while len(unfinished) and goal * _N_SHIFTS <= max_points:
        size = min(goal - done, _BLOCK_VALUES // _N_SHIFTS)
        for start in range(done, goal, size):
            points = _under_every_shift(n_columns, start, start + size)
            for block in blocks(len(unfinished), _BLOCK_VALUES // len(points)):
                which = unfinished[block]
                logs = log_integrand(which, points).reshape(len(which), _N_SHIFTS, size)
                log_sums[which] = np.logaddexp(log_sums[which], _log_sum(logs))

        sums, top = _scaled(log_sums[unfinished])
        mean = sums.mean(axis=1)
        log_mean[unfinished] = top + _log(mean / goal)
        spread = sums.std(axis=1, ddof=1) / np.sqrt(_N_SHIFTS)
        last_error = error[unfinished]
        error[unfinished] = spread / np.where(mean > 0, mean, 1)
        small = top + _log(spread / goal) < _log(np.array(atol))
        # An error from few shifts may be small by chance, so the last one must agree.
        cautious = np.maximum(error[unfinished], last_error / np.sqrt(2))
        unfinished = unfinished[(cautious > rtols[unfinished]) & ~small]
        done = goal
        goal = 2 * goal
    return log_mean, error


def warn_if_rough(errors: Floats, tolerated: float | Floats) -> None:
    """Warn if any of the relative standard errors is above `tolerated`."""
    rough = errors > tolerated
    if rough.any():
        aim = np.broadcast_to(tolerated, errors.shape)[rough].min()
        warnings.warn(
            f"{rough.sum()} of {len(errors)} integrals have a relative "
            f"standard error above {aim:.1%}; the worst is {errors.max():.1%}. "
            "This happens far in the tails, at spikes, and in many columns.",
            ConvergenceWarning,
            stacklevel=2,
        )


def _log_sum(logs: Floats) -> Floats:
    """log Σ exp(logs), along the last axis."""
    terms, top = _scaled(logs)
    return top + _log(terms.sum(axis=-1))


def _scaled(logs: Floats) -> tuple[Floats, Floats]:
    """exp(logs) over its largest value along the last axis, and that value's log."""
    top = np.nan_to_num(logs.max(axis=-1), neginf=0.0)
    return np.exp(logs - top[..., None]), top


def _log(values: Floats) -> Floats:
    """The natural log, which gives −inf at 0 without a warning."""
    with np.errstate(divide="ignore"):
        return np.log(values)
