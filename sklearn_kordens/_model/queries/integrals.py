"""Integrals of f over what is not given, and the weighted draws behind them.

For f = reference · v, over the values that the evidence allows,

    ∫f = ∫reference · E[v | evidence],

where the mean is under the reference. If ∫reference has a closed form and v is 1, no
draws are needed. Else ∫f is the mean weight of importance draws at Sobol' points, and
each row takes as many as it needs. The same draws give the distribution of a free
column.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._loops.network.conditioning import Points
from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.threads import blocks, count_threads, in_threads
from ..._utils.quadrature import FEW_COLUMNS, shifted_sobol, warn_if_rough
from ..conditioning.conditional import Conditional
from ..density import Density
from ..mixture.sampling import Evidence


class Resolution(NamedTuple):
    """How finely to draw a distribution: from `n_points`, or from more until their
    integral has the relative standard error `rtol`."""

    n_points: int
    rtol: float


class _Budget(NamedTuple):
    """The relative standard error to aim for, and the most points to spend on it."""

    rtol: float
    max_points: int


#: The budget for one column, where Sobol' points converge fastest.
_ONE_COLUMN_BUDGET = _Budget(rtol=2e-4, max_points=2**15)
#: The budget for up to `FEW_COLUMNS` columns, where more points still cut the error
#: enough to be worth their cost.
_FEW_COLUMNS_BUDGET = _Budget(rtol=2e-3, max_points=2**19)
#: The budget for more columns, where the error falls slowly and each point costs more.
_MANY_COLUMNS_BUDGET = _Budget(rtol=1e-2, max_points=2**15)
#: The most points at which v is evaluated, which costs far more than a draw.
_MAX_POINTS_WITH_V = 2**17
#: The fewest points. Fewer could all miss a narrow peak, and agree on a wrong answer.
_MIN_POINTS = 2**8
#: The points are this many interleaved nets, whose spread gives the standard error.
_N_NETS = 8
#: Points are made in a multiple of this many dimensions, so that batches share them.
_DIMS_PER_SET = 8
#: Warn if a standard error exceeds this multiple of its aim. The error is itself an
#: estimate, so a near miss means little.
_MAX_ERROR_RATIO = 3
#: The draws for a column's distribution may grow to this multiple of their first
#: number.
_MAX_GROWTH = 8
#: With v, a distribution starts from this many times fewer draws. The reference then
#: mostly has few components, which makes them more even.
_SAVING_WITH_V = 8
#: The most rows that are conditioned on at once.
_BLOCK_ROWS = 2**9
#: A block with fewer rows × components × columns spends longer in Python than in sums.
_MIN_BLOCK_TERMS = 2**17
#: The most values of draws that are held at once, which take 1 MB.
_BLOCK_VALUES = 2**17


class WeightedDraws(NamedTuple):
    """Weighted draws from f, given some rows of the evidence."""

    rows: Ints
    log_totals: Floats  # (n_rows,): the log integrals
    weights: Floats  # (n_rows, n_points), which add to 1 in each row
    latent: Floats  # (n_rows, n_dims, n_points)
    dims: Ints  # (n_columns, n_rows): where `latent` has each column; −1 if it is given

    def take(self, rows: Bools) -> "WeightedDraws":
        """The sample of some of its rows."""
        if rows.all():
            return self
        return WeightedDraws(
            rows=self.rows[rows],
            log_totals=self.log_totals[rows],
            weights=self.weights[rows],
            latent=self.latent[rows],
            dims=self.dims[:, rows],
        )


class _Schedule(NamedTuple):
    """How many points each row of evidence gets. Each array has an entry for each row.

    A row that misses its relative standard error in `rtols` starts afresh with more
    points, up to its `max_points`.
    """

    first_points: Ints
    max_points: Ints
    rtols: Floats

    @classmethod
    def of(
        cls, density: Density, min_points: int, max_points: Ints, rtols: Floats
    ) -> "_Schedule":
        """The schedule for a density, with first tries of at least `min_points`."""
        # The higher the peaks of v may be, the more points it takes to meet one. And a
        # point costs less than a component's filter, which each fresh start repeats.
        needed = max(_MIN_POINTS * density.estimate.ceiling, density.warp.n_components)
        power_of_two = 2.0 ** int(np.log2(needed))
        first_points = np.maximum(np.minimum(power_of_two, max_points // 4), min_points)
        return cls(first_points.astype(np.int64), max_points, rtols)

    def next_points(self, rows: Ints, n_points: int, errors: Floats) -> Floats:
        """The points of these rows' next try, after `n_points` have left them `errors`.
        A row that is done gets 0."""
        max_points = self.max_points[rows]
        excess = errors / self.rtols[rows]
        is_done = (excess <= 1) | (n_points >= max_points)
        # The error falls about as the number of points to the power −2/3.
        growth = 2 ** np.ceil(1.5 * np.log2(np.maximum(excess, 1)))
        return np.where(is_done, 0, np.minimum(n_points * growth, max_points))


def log_integrals(density: Density, known: Evidence, n_jobs: int | None) -> Floats:
    """Compute log ∫f for each row of evidence, and warn if some are rough.

    Given columns are held fixed, confined ones run over their intervals, and free ones
    over their whole range. The evidence must lie in the warp's domain.
    """
    rtols, max_points = _budgets(density, known)
    schedule = _Schedule.of(density, _MIN_POINTS, max_points, rtols)
    logs, errors = _integrate(density, known, schedule, use=None, n_jobs=n_jobs)
    warn_if_rough(errors, _MAX_ERROR_RATIO * rtols)
    return logs


def for_each_sample(
    density: Density,
    known: Evidence,
    resolution: Resolution,
    use: Callable[[WeightedDraws], None],
    n_jobs: int | None,
) -> None:
    """Call `use`, perhaps in threads, with the draws of each batch of rows."""
    n_points = resolution.n_points
    max_points = np.full(known.low.shape[1], _MAX_GROWTH * n_points)
    rtols = np.full(len(max_points), resolution.rtol)
    if not density.estimate.is_constant:
        n_points = max(n_points // _SAVING_WITH_V, _MIN_POINTS)
    schedule = _Schedule.of(density, n_points, max_points, rtols)
    _integrate(density, known, schedule, use, n_jobs)


def row_blocks(density: Density, known: Evidence, n_jobs: int | None) -> list[Ints]:
    """Split the row indices into blocks, with the same free columns side by side. Each
    thread gets several, since rows with more gaps cost more."""
    order = np.lexsort([*known.free, known.free.sum(axis=0)])
    n_threads = count_threads(n_jobs)
    n_blocks = 1 if n_threads == 1 else 2 * n_threads
    share = math.ceil(len(order) / n_blocks)
    terms = (density.warp.n_components + _MIN_POINTS) * len(known.low)
    size = min(max(share, _MIN_BLOCK_TERMS // terms, 1), _BLOCK_ROWS)
    return [order[block] for block in blocks(len(order), size)]


def _budgets(density: Density, known: Evidence) -> tuple[Floats, Ints]:
    """Each row's relative standard error to aim for, and its limit on points."""
    n_columns = len(known.low)
    few = _ONE_COLUMN_BUDGET if n_columns == 1 else _FEW_COLUMNS_BUDGET
    # Along a datetime with a calendar, the integrand is as rough as in many columns.
    is_dated = known.given[density.warp.calendar_parents].all(axis=0)
    is_smooth = is_dated & (n_columns <= FEW_COLUMNS)
    rtols = np.where(is_smooth, few.rtol, _MANY_COLUMNS_BUDGET.rtol)
    max_points = np.where(is_smooth, few.max_points, _MANY_COLUMNS_BUDGET.max_points)
    if not density.estimate.is_constant:
        max_points = np.minimum(max_points, _MAX_POINTS_WITH_V)
    return rtols, max_points


def _integrate(
    density: Density,
    known: Evidence,
    schedule: _Schedule,
    use: Callable[[WeightedDraws], None] | None,
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    """The log integrals and their relative standard errors, block by block in threads.
    If there is a `use`, it is called with each row's last draws."""
    parts = row_blocks(density, known, n_jobs)
    inner_jobs = n_jobs if len(parts) == 1 else 1
    integrate = partial(_integrate_block, density, known, schedule, use, inner_jobs)
    results = in_threads(integrate, parts, n_jobs)
    logs = np.zeros(len(schedule.rtols))
    errors = np.zeros(len(schedule.rtols))
    for part, result in zip(parts, results, strict=True):
        logs[part], errors[part] = result
    return logs, errors


def _integrate_block(
    density: Density,
    known: Evidence,
    schedule: _Schedule,
    use: Callable[[WeightedDraws], None] | None,
    n_jobs: int | None,
    block: Ints,
) -> tuple[Floats, Floats]:
    """The log integrals of the rows in `block`, and their relative standard errors.

    Each round draws for the rows that want the fewest points, until none wants any.
    """
    evidence = known.at(..., block)
    conditional = Conditional(density.warp, evidence)
    has_v = not density.estimate.is_constant
    with_values = has_v or use is not None
    logs = np.zeros(len(block))
    errors = np.zeros(len(block))
    wanted_points = schedule.first_points[block]  # 0 once a row is done

    if use is None:
        # A row with no evidence integrates to 1, and a closed form needs no draws.
        is_all_free = evidence.free.all(axis=0)
        is_closed = conditional.exact & (not has_v) & ~is_all_free
        logs[is_closed] = conditional.log_marginals(np.flatnonzero(is_closed))
        wanted_points[is_closed | is_all_free] = 0

    while wanted_points.any():
        n_points = int(wanted_points[wanted_points > 0].min())
        waiting = np.flatnonzero(wanted_points == n_points)
        n_dims = conditional.n_dims(waiting) if with_values else 1
        for rows in _batches(waiting, values_per_row=n_points * n_dims):
            sample, errors[rows] = _sample(
                density, conditional, rows, n_points, with_values, n_jobs
            )
            logs[rows] = sample.log_totals
            next_points = schedule.next_points(block[rows], n_points, errors[rows])
            wanted_points[rows] = next_points
            is_done = next_points == 0
            if use is not None and is_done.any():
                # The caller numbers the rows as in `known`, and not within the block.
                use(sample._replace(rows=block[rows]).take(is_done))
    return logs, errors


def _batches(rows: Ints, values_per_row: int) -> list[Ints]:
    """Split rows into batches whose draws fit in `_BLOCK_VALUES`, or else singly."""
    size = max(_BLOCK_VALUES // values_per_row, 1)
    return [rows[batch] for batch in blocks(len(rows), size)]


def _sample(
    density: Density,
    conditional: Conditional,
    rows: Ints,
    n_points: int,
    with_values: bool,
    n_jobs: int | None,
) -> tuple[WeightedDraws, Floats]:
    """These rows' draws, and the relative standard errors of their integrals."""
    n_dims = _DIMS_PER_SET * math.ceil(conditional.n_dims(rows) / _DIMS_PER_SET)
    draws = conditional.draw(rows, _normal_points(n_dims, n_points), with_values)
    log_weights = draws.log_weights
    if not density.estimate.is_constant:
        X = conditional.completed(rows, draws).reshape(log_weights.size, -1)
        log_weights += density.log_ratio(X, n_jobs).reshape(log_weights.shape)

    # The weights are relative to each row's largest, and overwrite their logs.
    top = log_weights.max(axis=1)
    log_weights -= np.nan_to_num(top, neginf=0)[:, None]
    weights = np.exp(log_weights, out=log_weights)
    net_sums = np.einsum("npa->na", weights.reshape(len(rows), -1, _N_NETS))
    totals = np.maximum(net_sums.sum(axis=1), 1)
    errors = net_sums.std(axis=1, ddof=1) * np.sqrt(_N_NETS) / totals
    if with_values:
        weights /= totals[:, None]
    log_totals = top + np.log(totals / n_points)
    dims = conditional.dims[:, rows]
    return WeightedDraws(rows, log_totals, weights, draws.latent, dims), errors


@lru_cache(maxsize=12)
def _normal_points(n_dims: int, n_points: int) -> Points:
    """Sobol' points under a fixed digital shift, at the middles of their strata and in
    the order of their first coordinate. Every eighth of them then makes a net.

    That coordinate is not shifted, and gives the picks. The normal scores of the others
    are the noise.
    """
    shifts = np.zeros(1 + n_dims, np.int64)
    shifts[1:] = np.random.default_rng(0).random(n_dims) * n_points
    strata = shifted_sobol(0, n_points, shifts, n_strata=n_points)
    order = np.argsort(strata[:, 0])
    middles = (np.arange(n_points) + 0.5) / n_points
    noise = ndtri(middles)[strata[order, 1:]].T.copy()
    return Points(middles[None], noise[None])
