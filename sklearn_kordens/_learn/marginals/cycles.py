"""Which cycles the rows of a column of datetimes follow."""

from operator import attrgetter

import numpy as np

from ..._io.zones import Zone
from ..._model.marginals.clock import Clock
from ..._model.marginals.spline import UNIFORM_LENGTH, Spline, Splines
from ..._model.mixture.calendar import N_LEVELS, phase
from ..._runtime.arrays import Bools, Floats, Ints
from ..._utils.normal import log_normal_density
from ..._utils.weights import clearly_ahead, min_improvement
from .sorted_column import summarize
from .spline_choice import PARAMETER_PENALTY, SplineFit, choose_splines

#: A histogram has a bin for each hour, weekday or month, or splits each into this many.
#: Parts of a weekday let a night shift reach into a Sunday that is otherwise empty.
_PARTS_OF_A_BIN = (1, 4, 12)
#: The rows that are added to each bin of a histogram, as by Jeffreys's prior.
_PRIOR_ROWS = 0.5
#: A histogram's rate changes over this fraction of the period on each side of an edge,
#: since a spline's slope cannot jump. It is under a second in a week.
_RAMP = 1e-6


def fit_clock(
    t: Floats,
    weights: Floats,
    half: Bools,
    zone: Zone,
    step: float,
    periods: tuple[float, ...],
) -> Clock | None:
    """Add each cycle, from the day up, that held-out rows clearly favour.

    This is two-fold cross-validation, on the rows in the mask `half` and the others.
    The clocks with and without the cycle are each followed by their own spline, so that
    a trend is not taken for a cycle. `step` is the width of the jitter. Returns None if
    no cycle improves the score enough.
    """
    if half.all() or not half.any():
        return None
    halves = (half, ~half)
    clock = Clock(zone, ())
    clocks = [clock, clock]
    logs = None
    for period in periods:
        extended = _with_cycle(clock, t, weights, step, period)
        if extended is clock:
            continue
        if logs is None:
            logs = _held_out_logs(clocks, t, weights, halves)
        pairs = zip(clocks, halves, strict=True)
        tried = [
            _with_cycle(c, t[rows], weights[rows], step, period) for c, rows in pairs
        ]
        tried_logs = _held_out_logs(tried, t, weights, halves)
        if clearly_ahead(tried_logs - logs, weights, min_improvement(weights.sum())):
            clock = extended
            clocks = tried
            logs = tried_logs
    return clock if clock.cycles else None


def _with_cycle(
    clock: Clock, t: Floats, weights: Floats, step: float, period: float
) -> Clock:
    """Add a cycle, fitted as a periodic column or by `_histogram`, whichever scores
    better. If it is uniform, return `clock`."""
    x, _ = clock.through_cycles(clock.zone.local(t))
    # Some phases come round once more than others within the rows' span. So each weight
    # is divided by the number of times that its phase does.
    n_occurrences = (x - x.min()) // period + (x.max() - x) // period + 1
    adjusted = weights / n_occurrences
    adjusted *= weights.sum() / adjusted.sum()
    phases = phase(x, period)
    column = summarize(phases * period, adjusted, 0, period)
    uniform, best, _ = choose_splines(column, periodic=True)
    sizes = (N_LEVELS[period] * parts for parts in _PARTS_OF_A_BIN)
    histograms = [
        _histogram(phases, adjusted, period, step, n)
        for n in sizes
        if n * step <= period
    ]
    best = max([best, *histograms], key=attrgetter("score"))
    return clock if best is uniform else Clock(clock.zone, (*clock.cycles, best.spline))


def _histogram(
    phases: Floats, weights: Floats, period: float, step: float, n_bins: int
) -> SplineFit:
    """Give each of `n_bins` equal parts its own rate. Schedules change abruptly, and a
    smooth rate would spill Friday into Saturday.

    The bins start half a `step` early, as the jitter does.
    """
    n_rows = max(weights.sum(), 1.0)
    early = step / 2 / period

    def bins(places: Floats) -> Ints:
        return ((places + early) * n_bins).astype(np.int64) % n_bins

    counts = np.bincount(bins(phases), weights / weights.sum(), n_bins)
    heights = counts + _PRIOR_ROWS / n_rows
    edges = np.arange(n_bins) / n_bins - early
    inner = np.sort(np.append(edges - _RAMP, edges + _RAMP) % 1)
    knots = np.concatenate([[0], inner, [1]])
    slopes = heights[bins(np.clip(knots, inner[0] / 2, (1 + inner[-1]) / 2))]
    areas = np.append(0, np.cumsum(np.diff(knots) * (slopes[1:] + slopes[:-1]) / 2))
    values, slopes = (UNIFORM_LENGTH / areas[-1] * a for a in (areas, slopes))
    spline = Spline(0.0, period, False, knots, values - UNIFORM_LENGTH / 2, slopes)
    penalty = PARAMETER_PENALTY * np.count_nonzero(counts) / n_rows
    score = counts @ np.log(heights / areas[-1] / period) - penalty
    return SplineFit(spline, True, score, penalty)


def _held_out_logs(
    clocks: list[Clock], t: Floats, weights: Floats, halves: tuple[Bools, Bools]
) -> Floats:
    """Each row's log density under the clock and the best spline of the other half."""
    logs = np.empty(len(t))
    for clock, rows in zip(clocks, halves, strict=True):
        tau, log_rate = clock.forward(t)
        column = summarize(tau[rows], weights[rows], -np.inf, np.inf)
        spline = choose_splines(column).best.spline
        (y,), (log_slope,) = Splines([spline]).forward(tau[None, ~rows])
        logs[~rows] = log_normal_density(y) + log_slope + log_rate[~rows]
    return logs
