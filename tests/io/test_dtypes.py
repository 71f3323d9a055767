"""Each dtype of each library: how it is read, drawn and filled. Nothing is fitted."""

import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_kordens._io.frames.column import Column
from sklearn_kordens._io.frames.schema import Schema, library_of, read

pd, pl, pa = map(pytest.importorskip, ["pandas", "polars", "pyarrow"])

DAY = 86400.0
PARIS = ZoneInfo("Europe/Paris")
DAYS = [datetime.date(1970, 1, 2), datetime.date(1970, 1, 4)]
NAIVE = [datetime.datetime(1970, 1, 2), datetime.datetime(1970, 1, 4)]
AWARE = [time.replace(hour=1, tzinfo=PARIS) for time in NAIVE]
WAITS = [datetime.timedelta(1), datetime.timedelta(3)]
CENTS = [Decimal("0.10"), Decimal("2.25")]

# Two values, what they mean, and the floats that stand for them.
KINDS = {
    "ints": ([3, 7], "number", [3, 7]),
    "floats": ([0.5, 2.25], "number", [0.5, 2.25]),
    "decimals": (CENTS, "number", [0.1, 2.25]),
    "bools": ([False, True], "label", [0, 1]),
    "words": (["high", "low"], "label", [0, 1]),
    "ranks": (["high", "low"], "label", [1, 0]),
    "clock": ([datetime.time(1), datetime.time(2)], "label", [0, 1]),
    "days": (DAYS, "datetime", [DAY, 3 * DAY]),
    "naive": (NAIVE, "datetime", [DAY, 3 * DAY]),
    "aware": (AWARE, "datetime", [DAY, 3 * DAY]),
    "stamps": (list(map(pd.Timestamp, AWARE)), "datetime", [DAY, 3 * DAY]),
    "waits": (WAITS, "timedelta", [DAY, 3 * DAY]),
    "months": ([pd.Period("1970-01"), pd.Period("1970-02")], "datetime", [0, 31 * DAY]),
}
RANKS = ["low", "middle", "high"]
ARROW = [
    ("ints", pa.int8()),
    ("ints", pa.uint64()),
    ("floats", pa.float32()),
    ("decimals", pa.decimal128(5, 2)),
    ("decimals", pa.decimal256(50, 3)),
    ("bools", pa.bool_()),
    ("words", pa.string()),
    ("words", pa.large_string()),
    ("words", pa.dictionary(pa.int16(), pa.string())),
    ("ranks", pa.dictionary(pa.int8(), pa.string(), ordered=True)),
    ("clock", pa.time32("s")),
    ("days", pa.date32()),
    ("days", pa.date64()),
    ("naive", pa.timestamp("s")),
    ("aware", pa.timestamp("ns", "Europe/Paris")),
    ("aware", pa.timestamp("ms", "+05:30")),
    ("waits", pa.duration("s")),
]
CASES = [
    *((library, *case) for library in ("arrow", "arrow in pandas") for case in ARROW),
    *(("batch", *case) for case in ARROW[::4]),
    *(
        (library, kind, object)
        for library in ("numpy", "pandas")
        for kind in KINDS
        if kind != "ranks" and (library, kind) != ("numpy", "floats")
    ),
    ("pandas", "ints", "UInt8"),
    ("pandas", "floats", "float32"),
    ("pandas", "floats", "Float32"),
    ("pandas", "floats", pd.SparseDtype(float)),
    ("pandas", "bools", "boolean"),
    ("pandas", "words", "string[python]"),
    ("pandas", "words", "string[pyarrow]"),
    ("pandas", "ranks", pd.CategoricalDtype(RANKS, ordered=True)),
    ("pandas", "naive", "datetime64[ms]"),
    ("pandas", "aware", pd.DatetimeTZDtype("ns", PARIS)),
    ("pandas", "waits", "timedelta64[ns]"),
    ("pandas", "months", "period[M]"),
    ("polars", "ints", pl.Int16),
    ("polars", "ints", pl.Int128),
    ("polars", "floats", pl.Float32),
    ("polars", "decimals", pl.Decimal(5, 2)),
    ("polars", "bools", pl.Boolean),
    ("polars", "words", pl.String),
    ("polars", "words", pl.Categorical),
    ("polars", "ranks", pl.Enum(RANKS)),
    ("polars", "clock", pl.Time),
    ("polars", "days", pl.Date),
    ("polars", "days", pl.Object),
    ("polars", "aware", pl.Datetime("ms", "Europe/Paris")),
    ("polars", "waits", pl.Duration("ns")),
]


def table(library, values, dtype):
    """A table of one column, made by its library alone."""
    if library == "numpy":
        return np.array(values, object)[:, None]
    if library == "pandas":
        values = [np.nan if v is None and "Sparse" in str(dtype) else v for v in values]
        return pd.DataFrame({"a": pd.Series(values, dtype=dtype)})
    if library == "polars":
        return pl.DataFrame({"a": pl.Series(values, dtype=dtype)})
    if getattr(dtype, "ordered", False):
        codes = pa.array([v and RANKS.index(v) for v in values], dtype.index_type)
        array = pa.DictionaryArray.from_arrays(codes, RANKS, ordered=True)
    else:
        array = pa.array(values, dtype)
    if library == "arrow in pandas":
        return pd.DataFrame({"a": pd.arrays.ArrowExtensionArray(array)})
    return (pa.table if library == "arrow" else pa.record_batch)([array], names=["a"])


def contents(X):
    """The dtype of the first column, and the values with their types and offsets."""
    if isinstance(X, np.ndarray):
        dtype, values = X.dtype, list(X[:, 0])
    elif isinstance(X, pd.DataFrame | pl.DataFrame):
        dtype, values = X["a"].dtype, X["a"].to_list()
    else:
        dtype, values = X.schema.types[0], X["a"].to_pylist()
    offsets = [v.utcoffset() for v in values if getattr(v, "tzinfo", None)]
    return dtype, values, list(map(type, values)), offsets


def schema_of(X):
    (found,) = read(X)
    labels = found.labels if found.column.meaning == "label" else set()
    return Schema((found.column,), ("a",), library_of(X)).with_labels([labels])


def fill(schema, X, value):
    encoded = schema.encode(read(X))
    return schema.fill(X, encoded, np.nan_to_num(encoded, nan=value))


@pytest.mark.parametrize(("library", "kind", "dtype"), CASES, ids=str)
def test_a_dtype_is_read_drawn_and_filled(library, kind, dtype):
    (first, second), meaning, floats = KINDS[kind]
    X = table(library, [first, None, second], dtype)
    schema, before = schema_of(X), str(contents(X))
    assert schema.columns[0].meaning == meaning
    assert schema.columns[0].ordered == (kind == "ranks")
    assert_array_equal(schema.encode(read(X))[:, 0], [floats[0], np.nan, floats[1]])
    assert schema.encode_value(0, second) == floats[1]

    drawn = schema.decode(np.array(floats, float)[:, None], schema.library)
    assert type(drawn) is (pa.Table if library == "batch" else type(X))
    assert contents(drawn) == contents(table(library, [first, second], dtype))
    assert len(schema.decode(np.empty((0, 1)), schema.library)) == 0

    filled = fill(schema, X, floats[1])
    assert type(filled) is type(X) and str(contents(X)) == before
    assert contents(filled) == contents(table(library, [first, second, second], dtype))
    nothing = fill(schema, table(library, [None], dtype), floats[1])
    assert contents(nothing)[1] == [second]


@pytest.mark.parametrize(
    ("library", "dtype"), [("arrow", pa.decimal128(3, 2)), ("polars", pl.Decimal(3, 2))]
)
def test_decimals_stay_within_their_digits(library, dtype):
    schema = schema_of(table(library, CENTS, dtype))
    drawn = schema.decode(np.array([[-50], [1.236], [50]]), schema.library)
    assert contents(drawn)[1] == list(map(Decimal, ["-9.99", "1.24", "9.99"]))


def test_a_time_between_periods_goes_to_the_nearest_start():
    schema = schema_of(table("pandas", KINDS["months"][0], "period[M]"))
    drawn = schema.decode(DAY * np.array([[-1], [15], [16], [30]]), "pandas")
    assert list(drawn["a"].dt.month) == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("library", "dtype", "known"),
    [
        ("polars", pl.Int128, 2**100 + 1),
        ("arrow", pa.int64(), 2**62 + 1),
        ("pandas", "Int64", 2**62 + 1),
        ("pandas", object, 2**62 + 1),
    ],
)
def test_filling_keeps_the_digits_that_a_float_lacks(library, dtype, known):
    X = table(library, [known, None], dtype)
    assert contents(fill(schema_of(X), X, 2.6))[1] == [known, 3]


def test_ints_in_a_column_of_floats_do_not_round_its_gaps():
    filled = fill(Schema.numeric(1), [[2], [None]], 2.5)
    assert contents(filled)[1:3] == ([2.0, 2.5], [float, float])


@pytest.mark.parametrize(
    ("values", "dtype", "expected"),
    [(["1.5", None], pl.String, "0.25"), ([True, None], pl.Boolean, False)],
)
def test_text_and_bools_that_count_as_numbers_keep_their_type(values, dtype, expected):
    filled = fill(Schema.numeric(1), table("polars", values, dtype), 0.25)
    assert contents(filled)[:2] == (dtype, [values[0], expected])


@pytest.mark.parametrize(
    ("library", "dtype"),
    [
        ("pandas", "category"),
        ("polars", pl.Enum(["low"])),
        ("arrow", pa.dictionary(pa.int8(), pa.string())),
    ],
)
def test_categories_gain_a_label_that_fills_a_gap(library, dtype):
    schema = Schema((Column("label", levels=("high", "low")),))
    filled = fill(schema, table(library, ["low", None], dtype), 0)
    assert contents(filled)[1] == ["low", "high"]


@pytest.mark.parametrize(
    ("library", "dtype"), [("pandas", float), ("polars", pl.Null), ("arrow", pa.null())]
)
@pytest.mark.parametrize("kind", ["ranks", "days", "aware", "waits"])
def test_a_column_of_gaps_is_filled_whichever_library_was_fitted(library, dtype, kind):
    values, _, floats = KINDS[kind]
    for source, _, own in (case for case in CASES if case[1] == kind):
        schema = schema_of(table(source, values, own))
        filled = fill(schema, table(library, [None], dtype), floats[1])
        assert schema.encode(read(filled)) == floats[1]


def test_arrow_dictionaries_in_chunks_and_with_a_null_entry():
    def ranks(*labels):
        codes = list(range(len(labels)))
        return pa.DictionaryArray.from_arrays(codes, list(labels), ordered=True)

    X = pa.table({"a": pa.chunked_array([ranks("low", "high"), ranks(*RANKS)])})
    assert schema_of(X).columns[0].levels == tuple(RANKS)
    X = pa.table({"a": pa.chunked_array([ranks("low", "high"), ranks("high", "low")])})
    with pytest.raises(ValueError, match="column 'a' have different ordered categ"):
        read(X)
    X = pa.table({"a": pa.array(["b", None]).dictionary_encode("encode")})
    assert read(X)[0].missing.tolist() == [False, True]


def test_a_label_that_is_a_time_is_the_same_in_any_type():
    stamps = pd.to_datetime(NAIVE).as_unit("ns")
    schema = schema_of(pd.DataFrame({"a": pd.Categorical(stamps)}))
    for X in pd.DataFrame({"a": stamps}), pl.DataFrame({"a": DAYS}):
        assert schema.encode(read(X))[:, 0].tolist() == [0, 1]
        assert schema.with_labels([read(X)[0].labels]).n_levels == 2
    assert schema.encode_value(0, stamps[1]) == 1
    assert list(fill(schema, pd.DataFrame({"a": [stamps[0], None]}), 1)["a"]) == NAIVE


@pytest.mark.parametrize(
    ("library", "column", "dtype"),
    [
        ("polars", Column("number", "Decimal"), pl.Float64),
        ("polars", Column("number", "UInt8"), pl.UInt8),
        ("polars", Column("datetime", "Date", "D"), pl.Date),
        (
            "polars",
            Column("datetime", "Datetime", "ms", "UTC"),
            pl.Datetime("ms", "UTC"),
        ),
        (
            "polars",
            Column("label", "Enum", categories=("x",), levels=("x",)),
            pl.Enum(["x"]),
        ),
        ("pandas", Column("number", "object"), object),
        ("pandas", Column("number", "Int16"), "Int16"),
        ("pandas", Column("number", "double[pyarrow]"), "double[pyarrow]"),
        ("pandas", Column("datetime", "datetime64[D]", "D"), "datetime64[s]"),
        ("pandas", Column("label", "string", levels=("x",)), "string"),
        ("pandas", Column("label", "utf8[pyarrow]", levels=("x",)), "utf8[pyarrow]"),
        (
            "pandas",
            Column("label", "period[M]", levels=(pd.Period("2020-01"),)),
            "period[M]",
        ),
    ],
)
def test_the_dtype_names_that_release_0_2_saved(library, column, dtype):
    schema = Schema((column,), ("a",), library)
    drawn = schema.decode(np.zeros((1, 1)), library)
    assert drawn["a"].dtype == dtype and schema.encode(read(drawn)) == 0
