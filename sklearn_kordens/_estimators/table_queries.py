"""The queries of `KorobovDensity` that know of labels, times and missing values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._io.checks import is_dask, is_word
from .._io.frames.column import UNSEEN
from .._io.frames.schema import Schema, read
from .._io.names import validate_table
from .._model.mixture.sampling import Evidence
from .._model.model import Model
from .._model.queries import draws, quantiles
from .._runtime.arrays import Floats, Ints
from .._runtime.blas import one_blas_thread
from .._runtime.seeds import Seed, as_generator
from .._utils.validation import check_draws, check_probabilities
from .base import reports_compiling
from .queries import JointDensity


class TableDensity(JointDensity[Model]):
    """A base that extends the queries to labels, times and missing values."""

    _schema: Schema

    @reports_compiling
    def sample(
        self,
        n_samples: int = 1,
        random_state: Seed = None,
        *,
        given: Mapping[Any, Any] | None = None,
        as_frame: bool | str = "auto",
    ) -> Any:
        """Draw independent rows from `pdf`, or from a conditional of it.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, RandomState, Generator or None, default=None
            An int gives the same draws each time.
        given : dict, default=None
            A value for each of some columns, by name or position.
        as_frame : bool or "auto", default="auto"
            True gives a frame like the one fitted, with its dtypes; a pandas one after
            an array. False gives an array. "auto" gives floats unless a column holds
            labels or times, and then the kind of table that was fitted.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            The draws, inside the bounds, with the given columns too. An array follows
            `pdf` exactly. A frame holds values that could have been recorded: on each
            column's grid, at its point masses, and with its sign.
        """
        model = self._fitted
        schema = self._schema
        count = check_draws(n_samples, len(schema.columns))
        rng = as_generator(random_state)
        if not (isinstance(as_frame, bool | np.bool_) or is_word(as_frame, "auto")):
            raise ValueError(
                f"as_frame must be True, False or 'auto'; got {as_frame!r}."
            )
        row = self._given(given)
        if np.isnan(row).all():
            X = model.sample(count, rng, self._n_jobs)
        else:
            X = draws.sample_given(model, model.evidence(row), count, rng, self._n_jobs)
        if isinstance(as_frame, str):
            library = "numpy" if schema.is_numeric else schema.library
        elif as_frame:
            library = "pandas" if schema.library == "numpy" else schema.library
        else:
            library = "numpy"
        X = X if library == "numpy" else model.as_recorded(X)
        X = np.where(np.isnan(row), X, model.domain.wrap(row))
        if schema.is_numeric and library == "numpy":
            return X
        return schema.decode(X, library)

    @reports_compiling
    def quantile(
        self,
        q: ArrayLike,
        feature: Any = None,
        *,
        given: Mapping[Any, Any] | None = None,
    ) -> Any:
        """Invert one column's CDF.

        Parameters
        ----------
        q : float or array-like
            Probabilities, from 0 to 1. Those two give the column's bounds, and NaT
            for a time that has none.
        feature : int or str, default=None
            The column, by position or name. It may be left out if just one is not
            given. A periodic column counts from the low end of its bounds.
        given : dict, default=None
            A value for each of some other columns, by name or position.

        Returns
        -------
        float or ndarray of the shape of `q`
            The least value at which the CDF reaches `q`. Times come as NumPy's, in UTC,
            and an ordered category gives its labels.
        """
        model = self._fitted
        probabilities = check_probabilities(q, "q")
        row = self._given(given)
        free = np.flatnonzero(np.isnan(row[0]))
        chosen = free if feature is None else self._positions("feature", feature)
        if len(chosen) != 1 or chosen[0] not in free:
            raise ValueError(
                f"feature must name one column that is not given; got {feature!r}."
            )
        j = int(chosen[0])
        column = self._schema.columns[j]
        if column.meaning == "label" and not column.ordered:
            raise ValueError(
                f"Column {self._schema.name(j)!r} holds unordered labels, which have "
                "no quantiles. Use marginal_pdf or conditional_pdf."
            )
        known = model.evidence(row)
        levels = probabilities.ravel()
        encoded = quantiles.quantiles(model, known, j, levels, self._n_jobs)[0]
        if column.meaning == "label":
            encoded = np.clip(encoded, 0, len(column.levels) - 1)
        values = encoded if column.meaning == "number" else column.decode(encoded)
        if column.holds_times:
            values[np.isinf(encoded)] = "NaT"
        return values.reshape(probabilities.shape)[()]

    @reports_compiling
    def impute(self, X: Any) -> Any:
        """Replace each missing value by its median, given the rest of its row.

        An angle gets its circular median, and a label its most probable level. A number
        or a time is one that its column could have recorded.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows. They are not changed.

        Returns
        -------
        array or data frame of shape (n_samples, n_features)
            A copy of X in its own type, with no missing value. It is lazy for Dask.
        """
        if is_dask(X):
            return self._lazily("impute", X)
        rows = self._check_queries(X)
        return self._schema.fill(X, rows, self._filled(rows))

    def _check_differentiable(self, rows: Floats) -> None:
        """Raise unless the log density has a gradient at these rows."""
        model = self._fitted
        for j in np.flatnonzero(model.warp.declared).tolist():
            raise ValueError(
                f"Column {self._schema.name(j)!r} holds labels or discrete values, "
                "along which a density has no gradient. Fit the continuous columns "
                "alone, or leave a numeric one undeclared."
            )
        if np.isnan(rows).any():
            raise ValueError("X has a missing value. A gradient needs complete rows.")
        if not model.domain.contains(rows).all():
            raise ValueError(
                "X has a value outside the bounds, where the density is 0 and its log "
                "has no gradient."
            )

    def _filled(self, rows: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The rows with their gaps filled by medians, or by draws of `rng`."""
        model = self._fitted
        filled = rows.copy()
        gaps = np.isnan(rows).any(axis=1)
        known = self._evidence(rows[gaps])
        with one_blas_thread():
            if rng is None:
                completed = quantiles.medians(model, known, self._n_jobs)
            else:
                seeds = rng.integers(2**64, size=gaps.sum(), dtype=np.uint64)
                completed = draws.complete(model, known, seeds, self._n_jobs)
        filled[gaps] = model.as_recorded(model.domain.wrap(completed))
        return filled

    def _evidence(self, rows: Floats) -> Evidence:
        """The evidence of rows of X that are to be conditioned on."""
        check_inside(self._fitted, rows, "X")
        return self._fitted.evidence(rows)

    @property
    def _is_numeric(self) -> bool:
        """Whether every fitted column holds numbers."""
        return self._schema.is_numeric

    def _read_queries(self, X: Any) -> Floats:
        """Validate query rows, and encode them as floats with NaN where missing."""
        if (
            isinstance(X, np.ndarray)
            and X.dtype.kind in "iuf"
            and not self._schema.n_levels.any()
        ):
            return validate_table(
                self, X, dtype=np.float64, reset=False, ensure_all_finite="allow-nan"
            )
        columns = read(X)
        validate_table(self, X, reset=False, skip_check_array=True)
        return self._check_columns(X, np.arange(self.n_features_in_), columns)

    def _check_columns(self, X: Any, positions: Ints, columns: Any = None) -> Floats:
        """Encode X, which holds just the columns `positions`, as floats.

        `columns` is ``read(X)``, if the caller has it already.
        """
        columns = columns or read(X)
        if not (columns and len(columns[0].missing)):
            raise ValueError(f"X has 0 samples or 0 features: its shape is {X.shape}.")
        return self._schema.encode(columns, positions)

    def _check_value(self, j: int, value: Any) -> float:
        """Encode one value of column j as a float, and raise for an unseen label."""
        code = self._schema.encode_value(j, value)
        if code == UNSEEN and self._schema.n_levels[j]:
            raise ValueError(f"Column {self._schema.name(j)!r} has no label {value!r}.")
        return code

    def _as_upper_corners(self, rows: Floats) -> Floats:
        """Return the upper corners for `cdf`, with ∞ for a missing value."""
        unseen = (rows == UNSEEN) & (self._schema.n_levels > 0)
        for j in np.flatnonzero(unseen.any(axis=0)).tolist():
            raise ValueError(
                f"Column {self._schema.name(j)!r} has an unseen label, which has no "
                "place in its order."
            )
        return np.where(np.isnan(rows), np.inf, rows)

    def _given(self, given: Any) -> Floats:
        """Encode `given` as a row (1, n_columns), with NaN in the other columns."""
        row = np.full((1, self.n_features_in_), np.nan)
        given = given.to_dict() if hasattr(given, "to_dict") else given
        if given is None:
            return row
        if not isinstance(given, Mapping):
            raise TypeError(f"given must be a dict of values by column; got {given!r}.")
        positions = self._positions("given", list(given))
        for j, value in zip(positions, given.values(), strict=True):
            is_one_value = np.ndim(value) == 0
            code = self._check_value(j, value) if is_one_value else np.nan
            if not np.isfinite(code):
                raise ValueError(
                    f"given must have one finite value for column "
                    f"{self._schema.name(j)!r}; got {value!r}. Leave out a column "
                    "whose value is not known."
                )
            row[0, j] = code
        check_inside(self._fitted, row, "given")
        return row


def check_inside(model: Model, rows: Floats, argument: str) -> None:
    """Raise if a row that is to be conditioned on lies outside the bounds."""
    if not model.domain.contains(rows).all():
        raise ValueError(
            f"{argument} has a value outside the bounds, given which no conditional "
            "distribution exists."
        )
