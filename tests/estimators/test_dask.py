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

from sklearn_kordens import KernelDensity, KorobovDensity, neg_l2_risk
from sklearn_kordens.datasets import PaperDensity
from sklearn_kordens.mise import mise
from tests.tables import FIXED, PAPER, table

distributed = pytest.importorskip("distributed")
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

    calm, workers = KorobovDensity().fit(rows(False)), set(client.nthreads())
    restarter = threading.Thread(target=restart_the_held_worker)
    restarter.start()
    disturbed = KorobovDensity().fit(rows(True))
    restarter.join()
    assert (tmp_path / "call-2").exists() and set(client.nthreads()) != workers
    assert_array_equal(disturbed.coef_, calm.coef_)
    assert_array_equal(disturbed.pdf([[0], [3]]), calm.pdf([[0], [3]]))
    assert calm.cdf([[1.75]])[0] == pytest.approx(0.5, abs=0.01)
