"""The density inside searches, pipelines and `FrozenEstimator`, and its units.

If a pipeline's earlier steps T are one-to-one and its last step has the density g, the
density of the rows that go in is f(x) = g(T(x)) |det T′(x)|.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing  # public, despite its name

from .._io.checks import is_dask
from .._io.domain import Domain
from .._io.frames.column import Column, Replacement
from .._io.frames.schema import Schema, column_names, library_of, read, replaced
from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.threads import blocks

#: The step of a central difference, relative to a column's scale. Its truncation and
#: rounding errors are then both about 1e-10.
_RELATIVE_STEP = 1e-5
#: The most derivatives that are held at once, which take 32 MB.
_BLOCK_VALUES = 2**22


class NoJacobianError(ValueError):
    """A pipeline's steps give no density for the columns that go in."""


def unwrap(estimator: Any) -> Any:
    """Return the estimator or pipeline inside fitted searches and `FrozenEstimator`."""
    # First, since a frozen estimator shows the attributes of the one inside.
    if isinstance(estimator, FrozenEstimator):
        return unwrap(estimator.estimator)
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_)
    return estimator


@dataclass(frozen=True, eq=False)
class Chain:
    """A fitted estimator as a flat list of transformers, and the density after them."""

    steps: tuple[Any, ...]
    final: Any

    @classmethod
    def of(cls, estimator: Any) -> "Chain":
        """Flatten a fitted estimator, leaving out steps that do not transform."""
        *steps, final = _flatten(estimator)
        return cls(tuple(s for s in steps if hasattr(s, "transform")), final)

    def transform(self, X: Any) -> Any:
        """Pass X through every step, and return the rows as they reach `final`."""
        for step in self.steps:
            X = step.transform(X)
        return X

    def inverse_transform(self, Z: Any) -> Any:
        """Pass rows of `final` back through every step."""
        for step in reversed(self.steps):
            if not hasattr(step, "inverse_transform"):
                raise NoJacobianError(
                    f"The step {type(step).__name__} has no inverse_transform, so the "
                    "results cannot be given in the units of X."
                )
            Z = step.inverse_transform(Z)
        return Z

    def log_jacobian(
        self, X: Any, scale: Floats | None = None, domain: Domain | None = None
    ) -> Floats:
        """log |det T′| at each row, by central differences; -inf where T is flat.

        X is a table as the first step takes it. Labels, times, discrete columns and
        missing values take no part. `scale` is a typical length in each column, and
        the differences stay inside `domain`: by default, both come from the rows.
        Raises `NoJacobianError`, whose message is a sentence about "the steps".
        """
        if not self.steps:
            return np.zeros(np.shape(X)[0])
        x, inputs = numbers(X)
        z, outputs = numbers(self.transform(X))
        if z.shape != x.shape:
            raise NoJacobianError(
                f"The steps turn a table of shape {x.shape} into one of shape "
                f"{z.shape}, so they are not one-to-one."
            )
        kinds = np.array(getattr(self.final, "feature_kinds_", ["continuous"]))
        if (kinds == "mixed").any():
            raise NoJacobianError("The steps lead to a column with point masses.")
        outputs &= ~np.isin(kinds, ["categorical", "discrete"])
        default_scale, default_domain = _extent(x)
        step = _RELATIVE_STEP * (default_scale if scale is None else scale)
        domain = domain or default_domain
        before = domain.clip(x - step)
        after = domain.clip(x + step)
        logs = np.empty(len(x))
        for block in blocks(len(x), max(_BLOCK_VALUES // x.shape[1] ** 2, 1)):
            rows = take_rows(X, np.arange(block.start, block.stop))
            slopes = self._slopes(rows, before[block], after[block], inputs)
            logs[block] = _log_determinants(
                slopes, inputs & ~np.isnan(x[block]), outputs & ~np.isnan(z[block])
            )
        if np.isneginf(logs).all():
            raise NoJacobianError("The steps are flat, so they are not one-to-one.")
        return logs

    def _slopes(self, X: Any, before: Floats, after: Floats, inputs: Bools) -> Floats:
        """Compute ∂T_k/∂x_j at [row, j, k], by differences from `before` to `after`.

        Columns j outside the mask `inputs` get 0.
        """
        slopes = np.zeros((*before.shape, before.shape[1]))
        for j in np.flatnonzero(inputs).tolist():
            try:
                low, _ = numbers(self.transform(with_column(X, j, before[:, j])))
                high, _ = numbers(self.transform(with_column(X, j, after[:, j])))
            except (TypeError, ValueError) as error:
                raise NoJacobianError(
                    f"The steps refuse a small change in column {j}: {error}"
                ) from error
            run = (after - before)[:, j, None]
            # So far out that the step is lost in rounding, the density counts as 0.
            with np.errstate(invalid="ignore"):
                slopes[:, j] = (high - low) / np.where(run > 0, run, np.inf)
        return np.where(np.isfinite(slopes), slopes, 0)


def numbers(X: Any) -> tuple[Floats, Bools]:
    """Return a table as floats, and a mask of its numeric columns.

    The other columns are NaN.
    """
    if is_dask(X) or sparse.issparse(X):
        raise NoJacobianError("The steps take or give a Dask or sparse table.")
    columns = read(X)
    numeric = np.array([given.column.meaning == "number" for given in columns])
    matrix = np.full((len(columns[0].missing), len(columns)), np.nan)
    for j in np.flatnonzero(numeric):
        seen = ~columns[j].missing
        matrix[seen, j] = columns[j].values[seen]
    return matrix, numeric


def take_rows(X: Any, rows: Ints) -> Any:
    """Some rows of a table of any library."""
    return X.take(rows) if library_of(X) == "pyarrow" else _safe_indexing(X, rows)


def with_column(X: Any, j: int, values: Floats) -> Any:
    """A copy of a table, with these floats as column j."""
    if library_of(X) != "numpy":
        floats = Replacement(Column("number"), values, keeps_dtype=False)
        return replaced(X, {j: floats})
    X = np.array(X, float if np.asarray(X).dtype.kind in "iuf" else object)
    X[:, j] = values
    return X


def table_like(X: Any, matrix: Floats) -> Any:
    """Convert `matrix` to a table of the same library and column names as X."""
    schema = Schema(Schema.numeric(matrix.shape[1]).columns, column_names(X))
    return schema.decode(matrix, library_of(X))


def _flatten(estimator: Any) -> list[Any]:
    """List the steps of nested pipelines in order, each one unwrapped."""
    estimator = unwrap(estimator)
    if not isinstance(estimator, Pipeline):
        return [estimator]
    return [leaf for _, step in estimator.steps for leaf in _flatten(step)]


def _extent(x: Floats) -> tuple[Floats, Domain]:
    """Return a typical length for each column, and the box that the rows span.

    The length is the interquartile range of the distinct values. The steps are known to
    accept values within the box.
    """
    n_columns = x.shape[1]
    scale = np.ones(n_columns)
    low = np.full(n_columns, -np.inf)
    high = -low
    for j, column in enumerate(x.T):
        values = np.unique(column[np.isfinite(column)])
        if len(values) > 1:
            low[j], high[j] = values[0], values[-1]
            scale[j] = np.ptp(np.quantile(values, [0.25, 0.75]))
        elif values.any():
            scale[j] = abs(values[0])
    return scale, Domain(low, high, np.zeros(n_columns, bool))


def _log_determinants(slopes: Floats, inputs: Bools, outputs: Bools) -> Floats:
    """Compute log |det| of each row's Jacobian in `slopes`.

    The masks `inputs` and `outputs`, (n_rows, n_columns), pick the entries that take
    part.
    """
    logs = np.empty(len(slopes))
    keys = np.packbits(np.hstack([inputs, outputs]), axis=1)
    keys = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}").ravel()
    for key in np.unique(keys):
        rows = keys == key
        first = rows.argmax()
        matrices = slopes[np.ix_(rows, inputs[first], outputs[first])]
        if matrices.shape[1] > matrices.shape[2]:  # numbers may end as labels or counts
            matrices = matrices[:, matrices.any(axis=(0, 2))]
        if matrices.shape[1] != matrices.shape[2]:
            raise NoJacobianError(
                f"The steps turn {matrices.shape[1]} continuous values of a row into "
                f"{matrices.shape[2]}, so they are not one-to-one."
            )
        _, logs[rows] = np.linalg.slogdet(matrices)
    return logs
