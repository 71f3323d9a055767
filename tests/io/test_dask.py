"""Dask input, on a real cluster of two worker processes on the loopback address."""

import os
import pickle
import threading
import time

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sklearn_kordens import KernelDensity, KorobovDensity, RKHSDensity, neg_l2_risk
from sklearn_kordens._learn import fitting
from sklearn_kordens._runtime.threads import count_threads
from sklearn_kordens.datasets import PaperDensity
from sklearn_kordens.mise import mise
from tests.tables import FIXED, PAPER, mixed_table, ring, table

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pandas = pytest.importorskip("pandas")

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 1,
    }
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("weights_as", [np.asarray, lambda w: da.from_array(w, 777)])
def test_sums_of_chunks_equal_one_sum(client, weights_as, rng):
    X, weights = rng.beta(2, 3, (20_000, 2)), rng.random(20_000)
    weights[:3000] = 0  # a whole chunk without weight
    density = KorobovDensity(**FIXED, **PAPER)
    expected = density.fit(X, sample_weight=weights).raw_pdf(X[:50])
    density.fit(da.from_array(X, (3000, 1)), sample_weight=weights_as(weights))
    assert_allclose(density.raw_pdf(X[:50]), expected, atol=1e-10, rtol=0)


def test_a_filtered_frame_with_names_and_weights(client, rng):
    frame = pandas.DataFrame(table(["angle", "level"], 900)[0], columns=["a", "b"])
    frame["w"] = rng.random(900)
    frame = frame.sort_values("b", ignore_index=True)
    lazy = dd.from_pandas(frame, npartitions=5)
    lazy, frame = lazy[lazy.b > 90], frame[frame.b > 90]  # leaves a partition empty
    parameters = {"periodic": ["a"], "bounds": {"a": (0, 360)}}
    ours, expected = (
        KorobovDensity(**parameters).fit(f[["a", "b"]], sample_weight=f.w)
        for f in (lazy, frame)
    )
    scores = ours.score_samples(lazy[["a", "b"]])
    assert_allclose(
        scores.compute(), expected.score_samples(frame[["a", "b"]]), atol=1e-8
    )
    assert ours.score(lazy[["a", "b"]], sample_weight=lazy.w) == pytest.approx(
        expected.score(frame[["a", "b"]], sample_weight=frame.w)
    )
    with pytest.raises(ValueError, match="feature names"):
        ours.score_samples(lazy[["b", "a"]])


def test_a_frame_with_labels_times_and_gaps(client, rng):
    frame = mixed_table(600)
    lazy = dd.from_pandas(frame, npartitions=4)
    ours, expected = (KorobovDensity(discrete="auto").fit(f) for f in (lazy, frame))
    scores = expected.score_samples(frame[:60])
    assert_allclose(ours.score_samples(lazy).compute()[:60], scores, atol=0.05)
    assert list(ours.sample(3, 0).dtypes) == list(lazy.dtypes)
    filled = ours.impute(lazy).compute()
    assert filled.shape == frame.shape and not filled.isna().any().any()


def test_groups_on_the_cluster(client, rng):
    X = np.repeat(rng.normal(size=(40, 2)), 10, axis=0) + rng.normal(0, 0.05, (400, 2))
    groups = np.arange(400) // 10
    ours = KorobovDensity().fit(da.from_array(X, 75), groups=da.from_array(groups, 130))
    assert_allclose(ours.pdf(X), KorobovDensity().fit(X, groups=groups).pdf(X))


@pytest.mark.usefixtures("mixture_wins")
def test_workers_teach_the_mixture_as_blocks_in_memory_do(client, monkeypatch, rng):
    monkeypatch.setattr(fitting, "_MAX_MIXTURE_ROWS", 4200)
    X, test = ring(60_000, rng)[0], ring(20_000, rng)[0]
    X = X[np.argsort(X[:, 1])]
    few, in_memory, ours = (
        KorobovDensity(lam=1e30).fit(rows).score(test) / len(test)
        for rows in (X[::14], X, da.from_array(X, (9000, 2)))
    )
    assert abs(ours - in_memory) < (in_memory - few) / 3


def test_memory_tells_one_lazy_table_from_another(client, tmp_path, rng):
    X = rng.normal(size=(400, 1))
    for shift in 0, 5, 0:
        density = KorobovDensity(memory=tmp_path).fit(da.from_array(X + shift, 100))
        assert density.quantile(0.5) == pytest.approx(shift, abs=0.2)


SHUFFLES = {
    "set_index": lambda f: f.set_index("g"),
    "sort": lambda f: f.sort_values("g"),
    "shuffle": lambda f: f.shuffle("g"),
    "merge": lambda f: f.merge(f[["g"]].drop_duplicates(), on="g", broadcast=False),
}


@pytest.mark.parametrize("estimator", [KorobovDensity, KernelDensity, RKHSDensity])
@pytest.mark.parametrize("name", SHUFFLES)
def test_weights_stay_on_their_rows_through_a_shuffle(name, estimator, rng):
    frame = pandas.DataFrame(
        {"x": rng.normal(0, 20, 800), "g": rng.integers(9, size=800)}
    )
    frame["w"] = 1.0 * (frame.x > 0)
    with dask.config.set({"scheduler": "threads", "dataframe.shuffle.method": "disk"}):
        lazy = SHUFFLES[name](dd.from_pandas(frame, npartitions=8))
        density = estimator().fit(lazy[["x"]], sample_weight=lazy.w)
        score = density.score(lazy[["x"]], sample_weight=lazy.w)
    below, above = density.pdf(pandas.DataFrame({"x": [-15, 15]}))
    assert below < above / 5
    assert list(density.feature_names_in_) == ["x"]
    assert score == pytest.approx(density.score(frame.loc[frame.x > 0, ["x"]]))


@pytest.mark.parametrize("estimator", [KorobovDensity, KernelDensity, RKHSDensity])
def test_bad_lazy_tables_are_named(estimator, client, rng):
    frame = dd.from_pandas(pandas.DataFrame({"z": rng.random(20) + 1j}), npartitions=2)
    with pytest.raises(ValueError, match="omplex"):
        estimator().fit(frame)
    X = da.ones((20, 3))
    with pytest.raises(ValueError, match="unknown number of columns"):
        estimator().fit(X[:, X[0] > 0])


def test_what_does_not_match_the_rows_is_named(client):
    X = da.ones((20, 2), chunks=7)
    for rows, weights, message in [
        (X[:, 0], None, "X must be 2-D"),
        (X, X, "sample_weight must be 1-D"),
        (X, np.ones(19), "sample_weight has 19 entries, but X has 20 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            KorobovDensity().fit(rows, sample_weight=weights)


def test_unknown_categories_and_a_series_of_another_frame(client, rng):
    frame = pandas.DataFrame({"x": rng.normal(size=300)})
    frame["k"], weights = np.where(frame.x > 0, "a", "b"), 1 + (frame.x > 1)
    lazy = dd.from_pandas(frame, npartitions=3).astype({"k": "category"})
    lazy_weights = dd.from_pandas(weights, npartitions=4)
    ours = KorobovDensity().fit(lazy, sample_weight=lazy_weights)
    expected = KorobovDensity().fit(frame, sample_weight=weights)
    assert_allclose(ours.score_samples(frame), expected.score_samples(frame))


def test_raw_pdf_and_impute_of_an_array_are_lazy(client):
    X, _ = table(["level", "wait"], 300)
    density = KorobovDensity(**FIXED).fit(X)
    assert_allclose(density.raw_pdf(da.from_array(X, 99)).compute(), density.raw_pdf(X))
    X[::50, 1] = np.nan
    assert_allclose(density.impute(da.from_array(X, 99)).compute(), density.impute(X))


def test_scores_stay_lazy_and_keep_their_model(client, rng):
    X = rng.normal(size=(400, 1))
    density = KernelDensity(bandwidth="scott").fit(da.from_array(X, 100))
    expected, lazy = density.pdf(X), density.pdf(da.from_array(X, 100))
    assert isinstance(lazy, da.Array) and lazy.chunks == ((100,) * 4,)
    broken = density.score_samples(da.full((9, 1), np.nan))  # not looked at yet
    density.fit(X + 5)
    assert_array_equal(lazy.compute(), expected)
    with pytest.raises(ValueError, match="NaN"):
        broken.compute()


def test_a_bad_chunk_changes_nothing(client, rng):
    X = rng.random((400, 2))
    density = KorobovDensity(**FIXED, **PAPER).fit(X)
    before, X[399] = pickle.dumps(density), np.nan
    for call in density.fit, density.partial_fit:
        with pytest.raises(ValueError, match="NaN"):
            call(da.from_array(X, 100))
    with pytest.raises(ValueError, match="sample_weight is zero"):
        density.fit(da.ones((9, 2)), sample_weight=da.zeros(9))
    assert pickle.dumps(density) == before


def test_joblibs_dask_backend(client, rng):
    X, estimator = rng.beta(4, 4, (400, 2)), KorobovDensity(**FIXED, **PAPER)

    def run():
        search = GridSearchCV(
            estimator, {"lam": [0.01, 1]}, scoring=neg_l2_risk, n_jobs=2
        )
        error = mise(estimator, PaperDensity(2), 500, random_state=0, n_jobs=2)
        return [*search.fit(X).cv_results_["mean_test_score"], error.mise]

    with joblib.parallel_config(backend="dask"):
        on_cluster = run()
    with joblib.parallel_config(backend="sequential"):
        assert_allclose(on_cluster, run(), rtol=1e-12)


def test_a_restarted_worker_changes_nothing(client, tmp_path):
    """Eight chunks, ordered by their mean, of more rows than the sample holds."""
    caller = os.getpid()

    def rows(hold_once):
        def chunk(block_id=None):
            assert os.getpid() != caller, "the rows were gathered"
            if hold_once and block_id[0] == 5:
                calls = len(list(tmp_path.iterdir()))
                (tmp_path / f"call-{calls}").write_text(
                    distributed.get_worker().address
                )
                if calls == 1:  # the second pass, which makes the sums
                    time.sleep(60)
            noise = np.random.default_rng(block_id[0]).normal(size=(20_000, 1))
            return noise + block_id[0] / 2

        return da.map_blocks(chunk, chunks=((20_000,) * 8, (1,)), meta=np.empty((0, 0)))

    def restart_the_held_worker():
        marker, deadline = tmp_path / "call-1", time.monotonic() + 120
        while (
            not (marker.exists() and marker.read_text()) and time.monotonic() < deadline
        ):
            time.sleep(0.05)
        client.restart_workers([marker.read_text()])

    calm, workers = (
        KorobovDensity(warp="marginal").fit(rows(False)),
        set(client.nthreads()),
    )
    restarter = threading.Thread(target=restart_the_held_worker)
    restarter.start()
    disturbed = KorobovDensity(warp="marginal").fit(rows(True))
    restarter.join()
    assert (tmp_path / "call-2").exists() and set(client.nthreads()) != workers
    assert_array_equal(disturbed.coef_, calm.coef_)
    assert_array_equal(disturbed.pdf([[0], [3]]), calm.pdf([[0], [3]]))
    assert calm.cdf([[1.75]])[0] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(("n_jobs", "expected"), [(None, 1), (1, 1), (3, 3)])
def test_threads_are_not_counted_by_the_cluster(client, n_jobs, expected):
    with joblib.parallel_config(backend="dask"):
        in_tasks = joblib.Parallel()([joblib.delayed(count_threads)(n_jobs)] * 2)
        assert [count_threads(n_jobs), *in_tasks] == [expected] * 3
    with joblib.parallel_config(n_jobs=5):
        assert count_threads(n_jobs) == (n_jobs or 5)


def test_other_queries_are_lazy_or_say_to_compute(client, rng):
    frame = pandas.DataFrame(rng.normal(size=(100, 2)), columns=["a", "b"])
    density, lazy = KorobovDensity().fit(frame), dd.from_pandas(frame[:8], 2)
    assert_allclose(density.cdf(lazy).compute(), density.cdf(frame[:8]))
    with pytest.raises(TypeError, match="Call compute"):
        density.marginal_pdf(lazy[["a"]], "a")
    with pytest.raises(TypeError, match="Call compute"):
        density.conditional_pdf(lazy, "a")


def test_a_pass_over_many_chunks_reports_once(rng, capsys):
    X = da.from_array(rng.random((20_000, 2)), (1000, 2))
    with dask.config.set(scheduler="threads"):
        KorobovDensity(**FIXED, **PAPER, verbose=1).fit(X)
    counts = [line for line in capsys.readouterr().out.splitlines() if "rows" in line]
    assert len(counts) == 1 and counts[0].endswith("20,000 of 20,000")
