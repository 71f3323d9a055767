"""Integrals of f over what is not given, and the weighted draws behind them.

For f = reference · v, over the values that the evidence allows,

    ∫f = ∫reference · E[v | evidence],

where the mean is under the reference. If ∫reference has a closed form and v is 1, no
draws are needed. Else ∫f is the mean weight of importance draws at Sobol' points, and
each row takes as many as it needs. The same draws give the distribution of a free
column.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from ..._loops.network.conditioning import Points
from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.threads import blocks, count_threads, in_threads
from ..._utils.quadrature import FEW_COLUMNS, warn_if_rough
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
        return WeightedDraws._make(
            [*(field[rows] for field in self[:-1]), self.dims[:, rows]]
        )


def log_integrals(density: Density, known: Evidence, n_jobs: int | None) -> Floats:
    """Compute log ∫f for each row of evidence, and warn if some are rough.

    Given columns are held fixed, confined ones run over their intervals, and free ones
    over their whole range. The evidence must lie in the warp's domain.
    """
    rtols, max_points = _budgets(density, known)
    logs, errors = _integrate(
        density, known, _MIN_POINTS, rtols, max_points, None, n_jobs
    )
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
    _integrate(density, known, n_points, rtols, max_points, use, n_jobs)


def row_blocks(density: Density, known: Evidence, n_jobs: int | None) -> list[Ints]:
    """Split the row indices into blocks, with the same free columns side by side. Each
    thread gets several, since rows with more gaps cost more."""
    order = np.lexsort([*known.free, known.free.sum(axis=0)])
    n_threads = count_threads(n_jobs)
    share = -(-len(order) // (1 if n_threads == 1 else 2 * n_threads))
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
    pairs = zip(few, _MANY_COLUMNS_BUDGET, strict=True)
    rtols, max_points = (np.where(is_smooth, *pair) for pair in pairs)
    if not density.estimate.is_constant:
        max_points = np.minimum(max_points, _MAX_POINTS_WITH_V)
    return rtols, max_points


def _integrate(
    density: Density,
    known: Evidence,
    n_points: int,
    rtols: Floats,
    max_points: Ints,
    use: Callable[[WeightedDraws], None] | None,
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    """The log integrals and their relative standard errors. A row that misses its entry
    of `rtols` starts afresh with more points, up to its entry of `max_points`."""
    logs, errors = np.zeros((2, len(rtols)))
    parts = row_blocks(density, known, n_jobs)
    has_v = not density.estimate.is_constant
    inner_jobs = n_jobs if len(parts) == 1 else 1
    # The higher the peaks of v may be, the more points it takes to meet one. And a
    # point costs less than a component's filter, which each fresh start repeats.
    needed = max(_MIN_POINTS * density.estimate.ceiling, density.warp.n_components)
    needed = 2.0 ** int(np.log2(needed))
    first = np.maximum(np.minimum(needed, max_points // 4), n_points).astype(np.int64)

    def block(part: Ints) -> None:
        evidence = known.at(..., part)
        conditional = Conditional(density.warp, evidence)
        sizes = first[part]
        if use is None:
            closed = conditional.exact & (not has_v) & ~evidence.free.all(axis=0)
            logs[part[closed]] = conditional.log_marginals(np.flatnonzero(closed))
            sizes[closed | evidence.free.all(axis=0)] = 0
        while sizes.any():
            size = int(sizes[sizes > 0].min())
            waiting = np.flatnonzero(sizes == size)
            with_values = has_v or bool(use)
            width = size * (conditional.n_dims(waiting) if with_values else 1)
            for batch in blocks(len(waiting), max(_BLOCK_VALUES // width, 1)):
                rows = waiting[batch]
                global_rows = part[waiting[batch]]
                arguments = conditional, rows, size, with_values, inner_jobs
                sample, errors[global_rows] = _sample(density, *arguments)
                logs[global_rows], excess = (
                    sample.log_totals,
                    errors[global_rows] / rtols[global_rows],
                )
                done = (excess <= 1) | (size >= max_points[global_rows])
                # The error falls about as the number of points to the power −2/3.
                factors = 2 ** np.ceil(1.5 * np.log2(np.maximum(excess, 1)))
                sizes[rows] = ~done * np.minimum(
                    size * factors, max_points[global_rows]
                )
                if use and done.any():
                    use(sample.take(done)._replace(rows=global_rows[done]))

    list(in_threads(block, parts, n_jobs))
    return logs, errors


def _sample(
    density: Density,
    conditional: Conditional,
    rows: Ints,
    n_points: int,
    with_values: bool,
    n_jobs: int | None,
) -> tuple[WeightedDraws, Floats]:
    """These rows' draws, and the relative standard errors of their integrals."""
    n_dims = conditional.n_dims(rows)
    draws = conditional.draw(rows, _sobol(n_dims + -n_dims % 8, n_points), with_values)
    weights = draws.log_weights
    if not density.estimate.is_constant:
        X = conditional.completed(rows, draws).reshape(weights.size, -1)
        weights += density.log_ratio(X, n_jobs).reshape(weights.shape)
    top = weights.max(axis=1)
    weights -= np.nan_to_num(top, neginf=0)[:, None]
    sums = np.einsum(
        "npa->na", np.exp(weights, out=weights).reshape(len(rows), -1, _N_NETS)
    )
    totals = np.maximum(sums.sum(axis=1), 1)
    errors = sums.std(axis=1, ddof=1) * np.sqrt(_N_NETS) / totals
    if with_values:
        weights /= totals[:, None]
    logs = top + np.log(totals / n_points)
    return WeightedDraws(
        rows, logs, weights, draws.latent, conditional.dims[:, rows]
    ), errors


@lru_cache(maxsize=12)
def _sobol(n_dims: int, n_points: int) -> Points:
    """Sobol' points under a fixed digital shift, at the middles of their strata and in
    the order of their first coordinate. Every eighth of them then makes a net."""
    engine = qmc.Sobol(1 + n_dims, scramble=False)
    digits = (engine.random(n_points) * n_points).astype(np.int64)
    shifts = (np.random.default_rng(0).random(n_dims) * n_points).astype(np.int64)
    middles = (np.arange(n_points) + 0.5) / n_points
    strata = digits[np.argsort(digits[:, 0]), 1:] ^ shifts
    return Points(middles[None], ndtri(middles)[strata].T.copy()[None])
