"""Spread test values over their own rounding, which may differ from row to row.

This follows Groß and Rendtel (2016), and is independent of the package's rule. It knows
only decimal steps, so it cannot see the heaps of values that were converted afterwards.
"""

import numpy as np

#: The steps that people round to.
ROUND_STEPS = np.outer(10.0 ** np.arange(-6, 7), [1, 2, 5]).ravel()


def spread_over_own_steps(table):
    """A copy of a frame, with each rounded value spread evenly over its own step."""
    spread = table.copy()
    rng = np.random.default_rng(0)
    for name in table.select_dtypes("number"):
        column = table[name].to_numpy(float)
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if len(values) > 1 and np.mean(counts > 1) > 0.1:
            finest = np.quantile(np.diff(values), 0.25, method="lower")
            offsets = rng.random(len(column)) - 0.5
            spread[name] = column + offsets * _own_steps(column, finest)
    return spread


def _own_steps(x, finest):
    """Draw each value's step. The shares of the steps are fitted by EM.

    Under a smooth density, a row that is rounded to the step h lands on a given
    multiple of h with a probability in proportion to h. Zeros are taken to be exact.
    """
    quartile_range = np.ptp(np.nanquantile(x, [0.25, 0.75]))
    steps = ROUND_STEPS[
        (1.5 * finest < ROUND_STEPS) & (quartile_range / 2 >= ROUND_STEPS)
    ]
    is_rounded = ~np.isnan(x) & (x != 0)
    multiples = x[is_rounded, None] / steps
    is_multiple = np.abs(multiples - np.rint(multiples)) < 1e-6
    steps = np.append(finest, steps)
    likelihoods = np.column_stack([np.ones(len(multiples)), is_multiple]) * steps
    shares = np.ones(len(steps))
    for _ in range(200):
        posterior = likelihoods * shares
        posterior /= posterior.sum(axis=1, keepdims=True)
        shares = posterior.mean(axis=0)
    draws = np.random.default_rng(1).random((len(posterior), 1))
    own = np.full(len(x), finest)
    own[is_rounded] = steps[(posterior.cumsum(axis=1)[:, :-1] < draws).sum(axis=1)]
    return own
