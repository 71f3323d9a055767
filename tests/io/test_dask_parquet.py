"""Dask frames from parquet files, whose metadata is vague and whose partitions fuse."""

import datetime
import itertools
import uuid
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_kordens import KernelDensity, KorobovDensity
from sklearn_kordens._learn import fitting
from tests.tables import FIXED, PAPER

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")
pytest.importorskip("pyarrow")

pytestmark = pytest.mark.xdist_group("cluster")
N_ROWS, N_FILES = 96, 8


@pytest.fixture(scope="module")
def client():
    """Two workers that are threads, but get their tasks pickled, over the loopback."""
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(N_ROWS, 8)), columns=list("xyabcefh"))
    frame.loc[5::9, "y"] = np.nan
    days = rng.integers(999, size=N_ROWS).tolist()
    return frame.assign(
        rank=pd.Categorical.from_codes(
            np.resize([0, 0, 0, 1, 2, -1], N_ROWS), ["low", "mid", "high"], ordered=True
        ),
        day=[datetime.date(2020, 1, 1) + datetime.timedelta(n) for n in days],
        fee=[Decimal(n).scaleb(-2) for n in days[::-1]],
        flag=[True, False, None] * (N_ROWS // 3),
    ).rename_axis("row")


@pytest.fixture(scope="module")
def folder(frame, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    for i, rows in enumerate(np.split(np.arange(N_ROWS), N_FILES)):
        frame.iloc[rows].to_parquet(folder / f"{i}.parquet", index=True)
    return str(folder)


@pytest.fixture(params=["fsspec", "arrow"])
def lazy(request, folder, client):
    """The files by each of Dask's readers: the default one is run on the cluster."""
    scheduler = client if request.param == "fsspec" else "sync"
    with dask.config.set(scheduler=scheduler):
        yield dd.read_parquet(
            folder, calculate_divisions=True, filesystem=request.param
        )


def korobov():
    return KorobovDensity(lam=np.inf)


def test_an_ordered_category_keeps_its_order(lazy):
    density = korobov().fit(lazy[["rank"]])
    below = density.cdf(pd.DataFrame({"rank": ["low", "mid", "high"]}))
    # Give or take one row's worth of smoothing for each of the 3 levels, in 80 rows.
    assert_allclose(below, [0.6, 0.8, 1], atol=3 / 80)
    assert list(density.sample(2, 0)["rank"].cat.categories) == ["low", "mid", "high"]


def test_dates_and_decimals_are_read_as_in_memory(lazy, frame):
    names = ["day", "fee"]
    density, rows = korobov().fit(lazy[names]), frame[names]
    assert list(density.feature_kinds_) == ["datetime", "continuous"]
    assert_allclose(
        density.score_samples(rows), korobov().fit(rows).score_samples(rows)
    )


def test_selected_columns_take_arrays_of_weights_and_groups(lazy, frame):
    X, rows = lazy[["x", "a"]], frame[["x", "a"]]
    weights, groups = 1.0 * (rows.x > 0).to_numpy(), np.arange(N_ROWS) // 4
    ours, expected = (korobov().fit(f, None, weights, groups=groups) for f in (X, rows))
    assert ours.score(X, None, weights) == pytest.approx(
        expected.score(rows[rows.x > 0])
    )
    assert_allclose(
        KernelDensity().fit(X, None, weights).pdf(rows),
        KernelDensity().fit(rows[rows.x > 0]).pdf(rows),
    )


def test_scores_of_selected_columns_can_be_assigned(folder, frame):
    whole = dd.read_parquet(folder, calculate_divisions=True)
    X, rows = whole[["x", "a"]], frame[["x", "a"]]
    density = KernelDensity().fit(rows)
    for target, shift in (whole, 1), (X, 0):
        scores = density.score_samples(X + shift if shift else X)
        found = target.assign(s=scores).compute()
        assert_allclose(found.s, density.score_samples(rows + shift))


@pytest.mark.parametrize("names", [["x", "y"], ["rank", "flag"]])
def test_impute_of_selected_columns(lazy, frame, names):
    density = korobov().fit(frame[names])
    filled, expected = density.impute(lazy[names]), density.impute(frame[names])
    found = filled.compute()
    assert found.astype(object).equals(expected.astype(object))
    assert list(map(str, found.dtypes)) == list(map(str, filled.dtypes))
    assert len(filled.loc[12:35].compute()) == 24


def test_impute_of_selected_columns_and_rows(lazy, frame):
    X, rows = lazy[["x", "y"]], frame[["x", "y"]]
    density = korobov().fit(rows)
    assert_allclose(
        density.impute(X[X.x > 0]).compute(), density.impute(rows[rows.x > 0])
    )


def test_impute_reads_nothing_and_declares_true_categories():
    frame = pd.DataFrame({"k": ["a", "a", "a", "b", None, "b"] * 2})
    density, calls = korobov().fit(frame), []

    def note(chunk):
        calls.append(len(chunk))
        return chunk

    lazy = dd.from_pandas(frame[3:6], npartitions=3)
    with dask.config.set(scheduler="sync"):
        unknown = lazy.astype("category")
        filled = density.impute(unknown.map_partitions(note, meta=unknown._meta))
        assert not calls and not filled.k.cat.known
        assert list(filled.compute().k) == ["b", "a", "b"]
        filled = density.impute(lazy.astype(pd.CategoricalDtype(["b"])))
        for part in filled.partitions:
            assert list(part.compute().k.cat.categories) == ["b", "a"]
        assert list(filled.k.cat.categories) == ["b", "a"]
        filled = density.impute(lazy.assign(k=np.nan))
        assert filled.k.dtype == filled.compute().k.dtype != float


def test_object_columns_are_typed_by_their_rows(frame):
    rows = frame[["day", "fee"]].copy()
    rows.iloc[:40, 0] = None  # all of the first partition
    with dask.config.set({"dataframe.convert-string": False, "scheduler": "sync"}):
        lazy = dd.from_pandas(rows, npartitions=3)
        density = korobov().fit(lazy)
        filled = density.impute(lazy).compute()
    assert list(density.feature_kinds_) == ["datetime", "continuous"]
    assert set(map(type, filled.day)) == {datetime.date}


def test_integer_names_are_checked_before_anything_is_computed(frame):
    rows = frame[["x", "a"]].set_axis([1, 2], axis=1)
    lazy = dd.from_pandas(rows, npartitions=2)
    with pytest.raises(ValueError, match="in that order"):
        KernelDensity().fit(lazy).score_samples(lazy[[2, 1]])


def changing(make):
    """A frame whose one partition is ``make(n)`` when it is computed the nth time."""
    counter = itertools.count()
    chunk = dask.delayed(lambda: make(next(counter)), name=uuid.uuid4().hex)()
    return dd.from_delayed([chunk], meta=make(0))


@pytest.mark.parametrize(
    ("make", "weights"),
    [
        (lambda n: pd.DataFrame({"k": ["a", f"b{n}"] * 9}), None),
        (lambda n: pd.DataFrame({"x": np.arange(20.0 + n)}), np.ones(20)),
    ],
    ids=["labels", "lengths"],
)
def test_rows_that_change_are_named(make, weights):
    with dask.config.set(scheduler="sync"), pytest.raises(ValueError, match="persist"):
        korobov().fit(changing(make), sample_weight=weights)


@pytest.mark.parametrize("later", [0.5, 2.0], ids=["other", "outside"])
def test_values_that_change_after_the_sample_are_named(later, monkeypatch, rng):
    monkeypatch.setattr(fitting, "sample_size", lambda settings: 50)
    x = rng.random(200)
    density = KorobovDensity(**FIXED, **PAPER | {"periodic": False})
    X = changing(lambda n: pd.DataFrame({"x": x * later if n else x}))
    with dask.config.set(scheduler="sync"):
        with pytest.raises(ValueError, match="persist"):
            density.fit(X)
        # Another order of the same rows is no change.
        density.fit(changing(lambda n: pd.DataFrame({"x": np.roll(x, n)})))
    rows = pd.DataFrame({"x": x})
    assert_allclose(density.raw_pdf(rows), clone(density).fit(rows).raw_pdf(rows))
