"""Training rows of any container: what their columns are, and the rows as floats."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from .._io.checks import is_dask, is_word
from .._io.columns import check_width, column_mask
from .._io.frames.column import Column
from .._io.frames.schema import Schema, column_names, library_of
from .._io.names import validate_table
from .._io.sources.in_memory import InMemory, Survey
from .._io.sources.source import Source, empty_column
from .._io.text import misread_text
from .._runtime.arrays import Bools, Ints
from .._runtime.caller import warn_caller
from .parameters import allows_nan, only_continuous

#: The most levels of a column of labels. Each component holds odds for every level.
MAX_LEVELS = 2048
#: A column is tested for identifiers only if this many rows have a label. In fewer
#: rows, the levels of a true category may well occur once each.
_MIN_ROWS_FOR_IDENTIFIERS = 50
#: A column is refused as identifiers if more than this fraction of its labelled rows
#: have a label that occurs once. It is below 1 to allow for a few duplicates.
_MAX_UNIQUE_FRACTION = 0.95


class Given(Protocol):
    """Rows with their weights and groups, before their columns are known."""

    @property
    def header(self) -> Any:
        """A table with the columns, and perhaps no rows."""

    @property
    def columns(self) -> list[Column]:
        """The type of each column, as it was given."""

    def survey(self, is_label: Bools) -> Survey | None:
        """Count labels and missing values.

        May return None if no column holds labels, to save a pass over the rows.
        """

    def source(self, schema: Schema, allow_nan: bool, batch: int) -> Source:
        """Return the rows as floats in the codes of `schema`, ready for a fit."""


def gathered(X: Any, sample_weight: Any) -> tuple[Any, Any]:
    """Return X and its weights in memory, computing them if X is a Dask table."""
    if not is_dask(X):
        return X, sample_weight
    from .._io.sources.distributed import gather

    return gather(X, sample_weight)


def read_training_rows(
    estimator: Any,
    X: Any,
    sample_weight: Any,
    groups: Any,
    before: Schema | None,
    batch: int,
    allow_empty: bool = False,
) -> tuple[Schema, Source]:
    """Validate training rows, and return their schema and a source of them as floats.

    `before` is the schema of earlier batches, if any, which gains the new labels. With
    `allow_empty`, a column of labels that has none gets one level.
    """
    given: Given
    if is_dask(X):
        from .._io.sources.distributed import OnCluster

        given = OnCluster(X, sample_weight, groups)
    else:
        given = InMemory(X, sample_weight, groups)
    validate_table(estimator, given.header, reset=before is None, skip_check_array=True)
    schema = before or _first_schema(estimator, given)
    survey = given.survey(
        np.array([column.meaning == "label" for column in schema.columns])
    )
    if survey is not None:
        schema = schema.with_labels([set(labels) for labels in survey.labels])
        if before is None and is_word(estimator.categorical, "from_dtype"):
            warn_of_text(schema)
        if before is None:
            schema = _with_empty_columns(schema, survey, allow_empty)
        _check_survey(survey, schema, first=before is None)
    allow_nan = allows_nan(vars(estimator))
    return schema, given.source(schema, allow_nan, batch)


def _first_schema(estimator: Any, given: Given) -> Schema:
    """Build the schema of a first batch, as yet without levels.

    The dtypes and the parameter `categorical` decide which columns hold labels.
    """
    columns = given.columns
    library = library_of(given.header)
    check_width(len(columns))
    is_label = np.array([column.meaning == "label" for column in columns])
    if not is_word(estimator.categorical, "from_dtype"):
        chosen = [] if estimator.categorical is None else estimator.categorical
        is_label = column_mask("categorical", chosen, len(columns), estimator._names)
    elif only_continuous(vars(estimator)):  # there a bool can only mean 0 or 1
        is_label &= [not column.dtype.lower().startswith("bool") for column in columns]
    for j, column in enumerate(columns):
        is_period = (column.object_type or "").startswith("period")
        if is_label[j] and column.holds_times and not is_period:
            raise ValueError(
                f"categorical lists column {j}, which holds times. Use discrete."
            )
        if is_label[j]:
            columns[j] = replace(column, meaning="label")
        elif column.meaning == "label":
            columns[j] = Column(
                "number", "Float64" if library == "polars" else "float64"
            )
    return Schema(tuple(columns), column_names(given.header), library)


def warn_of_text(schema: Schema) -> None:
    """Warn of each column of text that seems to hold numbers or times.

    A categorical dtype declares labels, and is left alone.
    """
    for j, column in enumerate(schema.columns):
        is_declared = column.categories is not None or column.dtype == "Categorical"
        if is_declared or not any(isinstance(level, str) for level in column.levels):
            continue
        if fault := misread_text(column.levels):
            warn_caller(
                f"Column {schema.name(j)!r} is read as labels, but seems to hold "
                f"{fault}. If they are labels, give it a categorical dtype or list it "
                "in categorical."
            )


def _with_empty_columns(schema: Schema, survey: Survey, allow: bool) -> Schema:
    """Raise for a column that is all missing, or give it a level if it needs one."""
    labels: list[set[Any]] = [set() for _ in schema.columns]
    for j in np.flatnonzero((survey.n_missing == survey.n_rows) & (survey.n_rows > 0)):
        if not allow:
            raise empty_column(schema.name(j))
        if (column := schema.columns[j]).meaning == "label":
            is_flag = column.dtype.lower().startswith("bool")
            labels[j] = {(column.categories or [False if is_flag else "missing"])[0]}
    return schema.with_labels(labels)


def are_identifiers(counts: Ints) -> bool:
    """Whether labels that have these numbers of rows nearly all occur once."""
    n_rows = counts.sum()
    n_once = (counts == 1).sum()
    is_tested = n_rows >= _MIN_ROWS_FOR_IDENTIFIERS
    return bool(is_tested and n_once > _MAX_UNIQUE_FRACTION * n_rows)


def _check_survey(survey: Survey, schema: Schema, first: bool) -> None:
    """Raise for a column with too many levels.

    In the `first` batch, also raise for one that looks like identifiers.
    """
    for j, labels in enumerate(survey.labels):
        name = schema.name(j)
        counts = np.array(list(labels.values()))
        if first and are_identifiers(counts):
            raise ValueError(
                f"Column {name!r} looks like identifiers or free text: "
                f"{(counts == 1).sum()} of its {counts.sum()} labels occur once. Drop "
                "it, or convert it if it holds numbers or times."
            )
        if schema.n_levels[j] > MAX_LEVELS:
            raise ValueError(
                f"Column {name!r} has {schema.n_levels[j]} labels, and the limit is "
                f"{MAX_LEVELS}. Drop it if it holds identifiers, or merge the rare "
                "ones."
            )
