"""Marginal densities and probabilities of boxes.

The warp draws the free columns one by one, each from its law on its side of the box
given the columns before it, as in Genz's method for normal probabilities. The cost of
a point is that of a query, whatever the number of columns.
"""

import numpy as np

from .._cube.quadrature import FEW_COLUMNS, log_means, warn_if_rough
from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.threads import map_rows
from .._warp.warp import Boxes
from .model import INVERSE_COST, Model

# The relative standard error aimed for, and the fewest and most points to use.
_ONE_COLUMN, _FEW, _MANY = (
    (2e-4, 2**7, 2**14),
    (2e-3, 2**10, 2**17),
    (1e-2, 2**10, 2**15),
)
# The user is told of a standard error this many times the aim.
_TOLERATED = 3


def log_marginal(model: Model, X: Floats, features: Ints, n_jobs: int | None) -> Floats:
    """The log density of some columns, whose values X holds."""
    domain = model.warp.domain
    drawn = ~np.isin(np.arange(len(domain.low)), features)
    low, high = np.tile(domain.low, (len(X), 1)), np.tile(domain.high, (len(X), 1))
    low[:, features] = X
    if not drawn.any():
        return model.log_pdf(low, n_jobs)
    low[:, drawn] = np.clip(0, domain.low, domain.high)[drawn]
    rows = domain.wrap(low)
    inside = domain.contains(rows)
    low, high = np.where(drawn, domain.low, rows), np.where(drawn, high, rows)
    logs = np.full(len(X), -np.inf)
    logs[inside] = _log_integrals(model, low[inside], high[inside], drawn, n_jobs)
    return logs


def box_probabilities(
    model: Model, low: Floats, high: Floats, n_jobs: int | None
) -> Floats:
    """A periodic side runs upward from `low` to `high`, across the seam if need be."""
    given, domain = model.domain, model.warp.domain
    low, high = low.copy(), high.copy()
    for j in np.flatnonzero(domain.periodic):
        period = given.high[j] - given.low[j]
        start = np.where(np.isinf(low[:, j]), given.low[j], low[:, j])
        length = np.where(np.isinf(high[:, j]), given.high[j], high[:, j]) - start
        open_ended = np.isinf(low[:, j]) | np.isinf(high[:, j])
        laps = (length < 0) | (open_ended & (length > period))
        length = np.minimum(np.where(laps, length % period, length), period)
        low[:, j] = domain.low[j] + (start - domain.low[j]) % period
        high[:, j] = low[:, j] + length
    low, high = (
        np.where(domain.periodic, end, domain.clip(end)) for end in (low, high)
    )
    filled = (low < high).all(axis=1)
    drawn = np.ones(len(domain.low), bool)
    chances = np.zeros(len(low))
    chances[filled] = np.exp(
        _log_integrals(model, low[filled], high[filled], drawn, n_jobs)
    )
    return np.minimum(chances, 1)


def _log_integrals(
    model: Model, low: Floats, high: Floats, drawn: Bools, n_jobs: int | None
) -> Floats:
    def integrand(which: Ints, points: Floats) -> Floats:
        def block(pairs: Ints) -> Floats:
            box, point = which[pairs // len(points)], pairs % len(points)
            levels = np.zeros((len(pairs), len(drawn)))
            levels[:, drawn] = points[point]
            cube, log_weight = model.warp.fill(
                Boxes(low[box], high[box], drawn), levels
            )
            return log_weight + np.log(model.estimate.pdf(cube))

        pairs = np.arange(len(which) * len(points))
        return map_rows(block, pairs, INVERSE_COST * model.seconds_per_row, n_jobs)

    few = _ONE_COLUMN if len(drawn) == 1 else _FEW
    rtol, fewest, most = few if len(drawn) <= FEW_COLUMNS else _MANY
    logs, errors = log_means(
        integrand, len(low), int(drawn.sum()), fewest=fewest, most=most, rtol=rtol
    )
    warn_if_rough(errors, _TOLERATED * rtol)
    return logs
