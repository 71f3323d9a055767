"""Informative missingness: indicator columns for the gaps that depend on y."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._io.domain import Domain
from .._io.rows import Rows
from .._learn.rows.copies import effective_observations
from .._learn.settings import Settings
from .._runtime.arrays import Bools, Floats, Ints
from .._utils.weights import uniform_scores

#: The chance that a table whose gaps are random gets an indicator, and a second fit.
_FALSE_ALARM_RATE = 0.01
#: A numeric y is cut into this many classes, which show a shift and a change of spread.
_CLASSES_OF_NUMBERS = 4


def informative_columns(rows: Rows, is_label: Bools) -> Ints:
    """The columns whose gaps depend on y, the last one, by Pearson's χ² test. Of those
    with the very same gaps, only the first is listed.

    With s_c the share of the rows in class c of y, o_c the share that is in c and has a
    gap, and r = Σ o_c, the statistic is n Σ_c (o_c − r s_c)² / (s_c r (1 − r)). The
    p-values get Bonferroni's correction.
    """
    weights = rows.weights
    gaps = np.isnan(rows.X)
    y = rows.X[:, -1]
    columns = np.flatnonzero(gaps.any(axis=0))
    if not len(columns):
        return columns
    _, firsts = np.unique(gaps.T[columns], return_index=True, axis=0)
    columns = np.sort(columns[firsts])
    if not is_label[-1]:
        y = np.floor(uniform_scores(y, weights) * _CLASSES_OF_NUMBERS)
    _, classes = np.unique(y, return_inverse=True)
    shares = weights / weights.sum()
    n_rows = effective_observations(rows, is_label)
    sizes = np.bincount(classes, shares)
    is_informative = []
    for j in columns:
        observed = np.bincount(classes, shares * gaps[:, j])
        rate = shares @ gaps[:, j]
        squares = ((observed - rate * sizes) ** 2 / sizes).sum() / (rate * (1 - rate))
        p_value = chdtrc(max(len(sizes) - 1, 1), n_rows * squares)
        is_informative.append(p_value < _FALSE_ALARM_RATE / len(columns))
    return columns[np.array(is_informative, bool)]


def with_indicators(X: Floats, columns: Ints) -> Floats:
    """X with one more column for each of these, which is 1 at its gaps and else 0."""
    return np.hstack([X, np.isnan(X[:, columns])])


def settings_with_indicators(settings: Settings, count: int) -> Settings:
    """The settings for a table with `count` more columns of two labels."""
    domain = settings.domain
    kernel = settings.kernel
    assert settings.declarations is not None

    def longer(values: np.ndarray, fill: object) -> np.ndarray:
        return np.append(values, [fill] * count)

    for name in "gamma", "generating_vector":
        values = getattr(kernel, name)
        if values is not None:
            kernel = replace(kernel, **{name: longer(values, 1)})  # type: ignore[arg-type]
    return replace(
        settings,
        domain=Domain(
            longer(domain.low, -np.inf),
            longer(domain.high, np.inf),
            longer(domain.periodic, False),
        ),
        names=settings.names + ("indicator",) * count,
        n_levels=longer(settings.n_levels, 2),
        zones=settings.zones + (None,) * count,
        declarations=settings.declarations + (None,) * count,
        kernel=kernel,
    )
