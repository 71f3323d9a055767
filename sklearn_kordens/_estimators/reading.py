"""Training rows of any container: what their columns are, and the rows as floats."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_array, validate_data

from .._frames.column import Column, Values
from .._frames.schema import Schema, library_of, read
from .._model.table import Source, Table, empty_column
from .._runtime.arrays import Bools, Floats
from .checks import check_sample_weight, hash_groups, is_dask, is_word
from .columns import check_width, column_mask
from .parameters import allows_nan, only_continuous

#: The most levels of a column of labels. Each component holds odds for every level.
MOST_LEVELS = 2048
# A column holds identifiers if so many rows have labels, and this share of those are
# the only row with theirs.
_ROWS_TO_TELL, _UNIQUE_SHARE = 50, 0.95


@dataclass(frozen=True)
class Survey:
    """What the rows with weight hold. Surveys of chunks add."""

    n_rows: int
    n_missing: NDArray
    labels: list[Counter]  # empty for a column of numbers

    @classmethod
    def of(
        cls, found: list[Values], is_label: Bools, weights: Floats | None
    ) -> "Survey":
        counted = (
            np.ones(len(found[0].missing), bool) if weights is None else weights > 0
        )
        labels = [
            Counter(f.values[counted & ~f.missing].tolist() if wanted else ())
            for f, wanted in zip(found, is_label, strict=True)
        ]
        return cls(
            counted.sum(),
            np.array([(f.missing & counted).sum() for f in found]),
            labels,
        )

    def __add__(self, other: "Survey") -> "Survey":
        labels = [a + b for a, b in zip(self.labels, other.labels, strict=True)]
        return Survey(
            self.n_rows + other.n_rows, self.n_missing + other.n_missing, labels
        )


class Given(Protocol):
    """Rows with their weights and groups, before their columns are known."""

    @property
    def header(self) -> Any:
        """A table with the columns, and perhaps no rows."""

    @property
    def columns(self) -> list[Column]: ...

    def survey(self, is_label: Bools) -> Survey | None:
        """None if there are no labels, and looking would take a pass over a cluster."""

    def source(self, schema: Schema, allow_nan: bool, batch: int) -> Source: ...


class InMemory:
    """An array of numbers is read a block at a time, and never copied."""

    def __init__(
        self, X: Any, sample_weight: Any, groups: Any, is_chunk: bool = False
    ) -> None:
        self._array = None
        if isinstance(X, np.ndarray) and X.dtype.kind in "iuf":
            self._array = X = check_array(
                X,
                dtype=None,
                ensure_all_finite="allow-nan",
                ensure_min_samples=int(not is_chunk),
                input_name="X",
            )
        self.header, self._found = X, read(X) if self._array is None else []
        if self._array is None and not (
            self._found and (is_chunk or len(self._found[0].missing))
        ):
            check_array(np.empty(X.shape))  # scikit-learn's message for an empty table
        n_rows = len(X) if self._array is not None else len(self._found[0].missing)
        self.weights = check_sample_weight(sample_weight, n_rows, may_be_zero=is_chunk)
        self.groups = hash_groups(groups, n_rows)

    @property
    def columns(self) -> list[Column]:
        if self._array is not None:
            return [Column("number", str(self._array.dtype))] * self._array.shape[1]
        return [found.column for found in self._found]

    def survey(self, is_label: Bools) -> Survey | None:
        if self._array is not None and not is_label.any():
            return None
        return Survey.of(self._found or read(self._array), is_label, self.weights)

    def source(
        self, schema: Schema, allow_nan: bool, batch: int, chunk: int = 0
    ) -> Table:
        X = self._array
        if X is None or schema.n_levels.any():
            X = schema.encode(self._found or read(X))
        if not allow_nan and len(X) and np.isnan(X.min()):
            raise ValueError(
                "Input X contains NaN. Missing values need the learnt mixture, so "
                "warp=True and no bandwidth."
            )
        return Table(X, self.weights, self.groups, (batch, chunk))


def read_training_rows(
    estimator: Any,
    X: Any,
    sample_weight: Any,
    groups: Any,
    before: Schema | None,
    batch: int,
) -> tuple[Schema, Source]:
    """The schema, which grows from one `before`, and the rows in its codes."""
    given: Given
    if is_dask(X):
        from .distributed import OnCluster

        given = OnCluster(X, sample_weight, groups)
    else:
        given = InMemory(X, sample_weight, groups)
    validate_data(estimator, given.header, reset=before is None, skip_check_array=True)
    schema = before or _first_schema(estimator, given)
    survey = given.survey(
        np.array([column.meaning == "label" for column in schema.columns])
    )
    if survey is not None:
        schema = schema.with_labels([set(labels) for labels in survey.labels])
        _check_survey(survey, schema, first=before is None)
    allow_nan = allows_nan(vars(estimator))
    return schema, given.source(schema, allow_nan, batch)


def _first_schema(estimator: Any, given: Given) -> Schema:
    columns, library = given.columns, library_of(given.header)
    check_width(len(columns))
    names = None if library == "numpy" else tuple(given.header.columns)
    is_label = np.array([column.meaning == "label" for column in columns])
    if not is_word(estimator.categorical, "from_dtype"):
        chosen = [] if estimator.categorical is None else estimator.categorical
        is_label = column_mask("categorical", chosen, len(columns), estimator._names)
    elif only_continuous(vars(estimator)):  # there a bool can only mean 0 or 1
        is_label &= [not column.dtype.lower().startswith("bool") for column in columns]
    for j, column in enumerate(columns):
        if is_label[j] and column.meaning in ("datetime", "timedelta"):
            raise ValueError(
                f"categorical lists column {j}, which holds times. Use discrete."
            )
        if is_label[j]:
            columns[j] = replace(column, meaning="label")
        elif column.meaning == "label":
            columns[j] = Column(
                "number", "Float64" if library == "polars" else "float64"
            )
    return Schema(tuple(columns), names, library)


def _check_survey(survey: Survey, schema: Schema, first: bool) -> None:
    for j, labels in enumerate(survey.labels):
        name, n_labelled = schema.name(j), labels.total()
        if first and survey.n_missing[j] == survey.n_rows > 0:
            raise empty_column(name)
        n_unique = sum(count == 1 for count in labels.values())
        if (
            first
            and n_labelled >= _ROWS_TO_TELL
            and n_unique > _UNIQUE_SHARE * n_labelled
        ):
            raise ValueError(
                f"Column {name!r} looks like identifiers or free text: {n_unique} of "
                f"its {n_labelled} labels occur once. Drop it, or convert it if it "
                "holds numbers or times."
            )
        if schema.n_levels[j] > MOST_LEVELS:
            raise ValueError(
                f"Column {name!r} has {schema.n_levels[j]} labels, and the limit is "
                f"{MOST_LEVELS}. Drop it if it holds identifiers, or merge the rare "
                "ones."
            )
