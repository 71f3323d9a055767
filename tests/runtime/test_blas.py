"""The limit on BLAS threads, in uses that nest and overlap."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from threadpoolctl import ThreadpoolController

from sklearn_kordens._runtime import blas
from sklearn_kordens._runtime.blas import one_blas_thread

BLAS = ThreadpoolController().select(user_api="blas")


def counts():
    return {library["num_threads"] for library in BLAS.info()}


@contextmanager
def worker():
    """A function that runs another in a second thread, always the same one."""
    with ThreadPoolExecutor(1) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


def leave(use):
    use.__exit__(None, None, None)


@pytest.fixture
def usual():
    if not BLAS.info() or any(
        (each["internal_api"], each.get("threading_layer")) != ("openblas", "pthreads")
        for each in BLAS.info()
    ):
        pytest.skip("needs a BLAS whose limit is process-wide")
    before = {library: library.num_threads for library in BLAS.lib_controllers}
    for library in before:
        blas._set_threads(library, 2)  # whatever the environment has set
    yield counts()
    for library, count in before.items():
        blas._set_threads(library, count)


def test_the_last_of_two_threads_lifts_the_limit(usual):
    short, long = one_blas_thread(), one_blas_thread()
    with worker() as one, worker() as other:
        one(short.__enter__)
        other(long.__enter__)
        one(leave, short)
        during = other(counts)
        other(leave, long)
        assert (during, counts()) == ({1}, usual)


def test_nests_reaches_workers_and_survives_an_error(usual):
    @one_blas_thread()
    def fit():
        with one_blas_thread():
            pass
        with worker() as run:
            raise KeyError(counts() | run(counts))

    for _ in range(2):
        with pytest.raises(KeyError, match=r"\{1\}"):
            fit()
        assert counts() == usual


def test_works_inside_a_limit_of_the_users(usual):
    long = one_blas_thread()
    with worker() as run:
        with BLAS.limit(limits=max(usual) + 1):
            with one_blas_thread():
                assert counts() == {1}
            assert counts() == {max(usual) + 1}
            with one_blas_thread():
                run(long.__enter__)
        run(leave, long)
    assert counts() == usual


def test_each_thread_lifts_a_limit_that_is_its_own(monkeypatch):
    class PerThread(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library = PerThread()
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    long = one_blas_thread()
    with worker() as run:
        with one_blas_thread():
            run(long.__enter__)
        assert (library.num_threads, run(lambda: library.num_threads)) == (4, 1)
        run(leave, long)
        assert run(lambda: library.num_threads) == 4
