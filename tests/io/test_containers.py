"""Fits to each container and to awkward dtypes. They are quick without Numba too."""

import datetime
import io
import warnings
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_kordens import KernelDensity, KorobovDensity, RKHSDensity, neg_l2_risk
from sklearn_kordens._io.text import misread_text

pd, pl, pa = map(pytest.importorskip, ["pandas", "polars", "pyarrow"])

N_ROWS = 24
NOISE = np.random.default_rng(0).normal(size=N_ROWS)
START = datetime.datetime(2020, 1, 1)


def korobov(**parameters):
    """The reference alone, which is the quickest fit."""
    return KorobovDensity(lam=np.inf, **parameters)


def with_gap(values, row):
    return [None if i == row else value for i, value in enumerate(values)]


def test_an_arrow_table_is_read_as_in_pandas():
    times = [START + datetime.timedelta(seconds=int(9999 * z)) for z in NOISE]
    columns = {
        "kind": with_gap(list("aab" * 8), 1),
        "flag": with_gap([True, False] * 12, 2),
        "at": with_gap(times, 3),
    }
    frame, table = pd.DataFrame(columns), pa.table(columns)
    table = table.set_column(0, "kind", table["kind"].dictionary_encode())
    density, expected = korobov().fit(table), korobov().fit(frame)
    assert list(density.feature_kinds_) == ["categorical", "categorical", "datetime"]
    assert_allclose(density.score_samples(table), expected.score_samples(frame))
    filled = density.impute(table)
    assert filled.schema == density.sample(2, 0).schema == table.schema
    assert filled["kind"].to_pylist() == list(expected.impute(frame)["kind"])
    assert not any(column.null_count for column in filled.columns)


@pytest.mark.parametrize(
    "convert",
    [int, lambda n: Decimal(n) / 100, lambda n: START.date() + datetime.timedelta(n)],
    ids=["int", "Decimal", "date"],
)
def test_draws_and_filled_gaps_of_objects_keep_their_type(convert):
    values = with_gap([convert(int(1000 * z)) for z in NOISE], 5)
    X = pd.DataFrame({"a": pd.Series(values, dtype=object)})
    density = korobov().fit(X)
    for made in density.impute(X)["a"], density.sample(9, 0, as_frame=True)["a"]:
        assert set(map(type, made)) == {type(values[0])}
    assert type(density.impute(X.iloc[[5]])["a"].item()) is type(values[0])


def test_periods_are_times_unless_they_are_declared_labels():
    X = pd.DataFrame({"m": pd.period_range("2020-01", periods=6, freq="M").repeat(4)})
    bounds = {"m": (pd.Period("2019-01"), None)}
    for density, kind in [
        (korobov(bounds=bounds), "datetime"),
        (korobov(categorical=["m"]), "categorical"),
    ]:
        assert list(density.fit(X).feature_kinds_) == [kind]
        assert density.sample(3, 0).dtypes.equals(X.dtypes)
    assert density.integrate_box(X.m[0], X.m[0]) == pytest.approx(1 / 6)


@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_a_point_mass_and_a_bound_mean_the_value_that_a_short_float_holds(dtype):
    # In both dtypes 0.9 is rounded down, and so lies below a bound at 0.9.
    X = np.append(np.full(N_ROWS, 0.9), 1 + NOISE**2).astype(dtype)[:, None]
    density = korobov(discrete={0: [0.9]}, bounds=(0.9, None)).fit(X)
    # Half the rows, give or take one row's worth of smoothing.
    assert_allclose(density.pdf(X[:1]), 0.5, atol=1 / len(X))
    if dtype is np.float32:
        assert density.pdf([[0.9]]) == density.pdf(X[:1])
    assert RKHSDensity(centers=4, bounds=(0.9, 20)).fit(X).pdf(X[:1]) > 0


@pytest.mark.parametrize("estimator", [KernelDensity, RKHSDensity])
def test_estimators_of_numbers_read_any_numeric_dtype_and_see_its_nulls(estimator):
    counts = list(range(N_ROWS))
    expected = estimator().fit(np.c_[counts]).pdf(np.c_[counts])
    for X in [
        pl.DataFrame({"a": pl.Series(counts, dtype=pl.Int128)}),
        pa.table({"a": pa.array(counts, pa.decimal128(4, 1))}),
    ]:
        assert_allclose(estimator().fit(X).pdf(X), expected)
    with pytest.raises(ValueError, match="NaN"):
        estimator().fit(pa.table({"a": pa.array([1, None, 2]).dictionary_encode()}))
    with pytest.raises(ValueError, match="Column 'a' must hold numbers"):
        estimator().fit(pl.DataFrame({"a": ["x", "y"]}))


def test_nulls_among_arrow_groups_and_weights_are_refused():
    codes = pa.chunked_array([pa.array(with_gap([1, 2] * 12, 4)).dictionary_encode()])
    with pytest.raises(ValueError, match="groups has missing values"):
        korobov().fit(NOISE[:, None], groups=codes)
    with pytest.raises(ValueError, match="sample_weight contains NaN"):
        korobov().fit(NOISE[:, None], sample_weight=codes)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_pipeline_is_scored_in_the_units_of_any_table(make):
    def double(X):
        return make({"a": 2 * np.asarray(X["a"])})

    X = make({"a": NOISE})
    pipeline = make_pipeline(FunctionTransformer(double), KernelDensity()).fit(X)
    gaps = NOISE[:, None] - NOISE
    risk = (
        stats.norm.pdf(gaps, 0, 0.5**0.5).mean()
        - 2 * stats.norm.pdf(gaps, 0, 0.5).mean()
    )
    assert neg_l2_risk(pipeline, X) == pytest.approx(-risk)


@pytest.mark.parametrize("make", [korobov, KernelDensity, RKHSDensity])
@pytest.mark.parametrize("is_lazy", [False, True])
def test_an_xarray_is_an_array(make, is_lazy):
    xarray, X = pytest.importorskip("xarray"), NOISE[:, None]
    rows, weights = xarray.DataArray(X), xarray.DataArray(1 + np.arange(N_ROWS) % 2)
    if is_lazy:
        pytest.importorskip("dask.array")
        rows, weights = rows.chunk(), weights.chunk()
    density, expected = (
        make().fit(rows, None, weights),
        make().fit(X, None, weights.values),
    )
    assert_array_equal(density.pdf(rows), expected.pdf(X))
    assert density.score(rows, None, weights) == expected.score(X, None, weights.values)
    if hasattr(density, "integrate_box"):
        assert density.integrate_box(rows[0], 9) == expected.integrate_box(X[0], 9)


@pytest.mark.parametrize(
    ("cells", "cause_and_cure"),
    [
        (["1.5", "?", "3"], r"numbers as text.*'\?'.*na_values"),
        (["1,5", "2,25", "3"], "numbers as text.*'1,5'.*decimal"),
        (["2020-01-31", "2020-02-01", ""], "dates as text.*'2020-01-31'.*parse_dates"),
    ],
)
@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_text_that_a_parser_gave_up_on_is_named(library, cells, cause_and_cure):
    lines = "size;other\n" + "".join(f"{cell};a\n" for cell in cells * 4)
    separator = {"sep" if library is pd else "separator": ";"}
    X = library.read_csv(io.StringIO(lines), **separator)
    with pytest.warns(UserWarning, match=f"Column 'size'.*{cause_and_cure}") as caught:
        density = korobov().fit(X)
    assert [warning.filename for warning in caught] == [__file__]
    declared = X.astype("category") if library is pd else X.cast(pl.Categorical)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        density.partial_fit(X)
        korobov().fit(declared)
        korobov(categorical=["size", "other"]).fit(X)


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        (["1", "2", "n/a"], "numbers"),
        ([1.5, 2.5, "-"], "numbers"),
        (["$1,200.50", "$3"], "numbers"),
        (["12%", "7.5%"], "numbers"),
        ([*map(str, range(20)), "1O"], "numbers"),
        (["2020-01-31T09:30:00+01:00"], "dates"),
        (["31/01/2020", "1/2/2020", "?"], "dates"),
        (["2020-01", "2020-02"], "dates"),
        (["01234", "90210"], None),
        (["1", "2", "3", "4+"], None),
        (["1.2.3", "1.2.4"], None),
        (["18-24", "25-34"], None),
        (["+", "-"], None),
        (["yes", "no", "?"], None),
    ],
)
def test_which_text_looks_misread(labels, kind):
    fault = misread_text(labels)
    assert (fault and fault.split()[0]) == kind
