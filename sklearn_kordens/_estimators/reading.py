"""Training rows of any container: what their columns are, and the rows as floats."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from sklearn.utils.validation import validate_data

from .._data.checks import is_dask, is_word
from .._data.columns import check_width, column_mask
from .._data.frames.column import Column
from .._data.frames.schema import Schema, library_of
from .._data.in_memory import InMemory, Survey
from .._data.table import Source, empty_column
from .._runtime.arrays import Bools
from .parameters import allows_nan, only_continuous

#: The most levels of a column of labels. Each component holds odds for every level.
MOST_LEVELS = 2048
# A column holds identifiers if so many rows have labels, and this share of those are
# the only row with theirs.
_ROWS_TO_TELL, _UNIQUE_SHARE = 50, 0.95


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


def gathered(X: Any, sample_weight: Any) -> tuple[Any, Any]:
    """Both in memory, with each weight still on its row."""
    if not is_dask(X):
        return X, sample_weight
    from .._data.distributed import gather

    return gather(X, sample_weight)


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
        from .._data.distributed import OnCluster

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
