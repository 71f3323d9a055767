"""A pipeline's steps as a change of variables, in all the columns or in some."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._estimators.wrappers import (
    Chain,
    NoJacobianError,
    numbers,
    take_rows,
    with_column,
)
from .._io.domain import Domain
from .._runtime.arrays import Floats, Ints

#: The rows that show whether a pipeline's steps keep the columns apart.
_N_PROBES = 16


class Change(NamedTuple):
    """A one-to-one map between rows of floats."""

    transform: Callable[[Floats], Floats]

    @classmethod
    def of_columns(
        cls, function: Callable[[Any], Any], table: Any, features: Ints
    ) -> "Change":
        """What a `function` of whole tables does to some of their columns.

        The others are held at the first row of the `table`. Raises if they matter, as
        they do in a rotation. The table's own rows show that.
        """

        table = take_rows(table, np.arange(min(_N_PROBES, np.shape(table)[0])))

        def apply(rows: Any) -> Floats:
            # A draw may lie where an inverse step is not defined, and gives NaN.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                warnings.filterwarnings("ignore", ".*inverse-transformed data are NaN")
                values, _ = numbers(function(rows))
            return values

        def transform(points: Floats) -> Floats:
            rows = take_rows(table, np.zeros(len(points), np.int64))
            for j, values in zip(features.tolist(), points.T, strict=True):
                rows = with_column(rows, j, values)
            return apply(rows)[:, features]

        given, _ = numbers(table)
        whole = apply(table)
        if whole.shape != given.shape or not np.allclose(
            transform(given[:, features]),
            whole[:, features],
            atol=1e-6 * np.nanstd(whole[:, features], axis=0).min(),
            equal_nan=True,
        ):
            raise NoJacobianError(
                "The steps mix, drop or reorder the columns, so the last step has no "
                "marginal for a column of X. Ask the last step about its own columns."
            )
        return cls(transform)

    def log_jacobian(
        self, points: Floats, scale: Floats | None = None, domain: Domain | None = None
    ) -> Floats:
        """log |det| of the derivative at each point, as in `Chain.log_jacobian`."""
        return Chain(steps=(self,), final=None).log_jacobian(points, scale, domain)
