"""The size that a user sets, reports of progress, and when Numba is called on."""

import pickle

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from sklearn_kordens import KorobovDensity
from tests.tables import mixed_rows, ring


def blobs(n_rows, seed=0):
    """Twelve clusters in four columns, which only a mixture fits."""
    centres = np.random.default_rng(9).normal(0, 6, (12, 4))
    rng = np.random.default_rng(seed)
    return centres[rng.integers(12, size=n_rows)] + rng.normal(size=(n_rows, 4))


@pytest.mark.slow_without_numba
def test_max_components_bounds_the_model_and_more_fit_better():
    X, test = blobs(1500), blobs(1000, seed=1)
    fits = [KorobovDensity(max_components=limit).fit(X) for limit in (2, 12, 32, 300)]
    assert all(1 <= fit.n_components_ <= fit.max_components for fit in fits)
    scores = [fit.score(test) for fit in fits]
    assert scores[0] < scores[1] < min(scores[2:])  # twelve components are enough
    assert len(pickle.dumps(fits[1])) < len(pickle.dumps(fits[3]))


def test_a_single_component_keeps_the_correlation(rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 500)
    draws = KorobovDensity(max_components=1).fit(X).sample(2000, random_state=0)
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(0.9, abs=0.03)


@pytest.mark.filterwarnings("ignore:.*bandwidth")
@pytest.mark.parametrize("limit", [1, 6])
@pytest.mark.slow_without_numba
def test_max_components_holds_for_labels_streams_and_a_bandwidth(rng, limit):
    stream = KorobovDensity(categorical=[0], max_components=limit)
    for seed in range(2):
        assert stream.partial_fit(mixed_rows(150, seed)).n_components_ <= limit
    smooth = KorobovDensity(bandwidth=0.5, max_components=limit)
    assert smooth.fit(rng.normal(size=(100, 1))).n_components_ == limit


@pytest.mark.parametrize(
    ("limit", "error"), [(0, ValueError), (2.5, TypeError), ("auto", TypeError)]
)
def test_max_components_is_checked(limit, error):
    with pytest.raises(error, match="max_components must be"):
        KorobovDensity(max_components=limit).fit([[0.0], [1.0]])


def test_verbose_tells_how_far_the_mixture_has_come(capsys):
    KorobovDensity(verbose=1, max_components=64).fit(blobs(2000))
    assert "size 16, of at most 64" in capsys.readouterr().out


class Recorder:
    """The hooks of a callback. scikit-learn 1.10 also wants its base class."""

    def __init__(self):
        self.events = []

    def setup(self, estimator, context):
        self.events.append("setup")

    def teardown(self, estimator, context):
        self.events.append("teardown")

    def on_fit_task_begin(self, estimator, context):
        self.events.append(f"+{context.task_name}")

    def on_fit_task_end(self, estimator, context):
        self.events.append(f"-{context.task_name}")


def test_callbacks_see_nested_tasks_and_are_torn_down_after_a_failure():
    base = pytest.importorskip("sklearn.callback").FitCallback
    recorder = type("Callback", (Recorder, base), {})()
    X = blobs(200)
    density = KorobovDensity().set_callbacks(recorder).fit(X)
    first, *tasks, last = recorder.events
    assert (first, tasks[0], tasks[-1], last) == ("setup", "+fit", "-fit", "teardown")
    under_way = []
    for event in tasks:
        if event[0] == "+":
            under_way.append(event[1:])
        else:
            assert under_way.pop() == event[1:]
    assert {"+reference", "+mixture", "+linear estimate"} <= set(tasks)
    scores = KorobovDensity().fit(X).score_samples(X)
    with pytest.raises(ValueError, match="infinity"):
        density.fit(X + np.inf)
    assert recorder.events[-1] == "teardown"
    np.testing.assert_array_equal(density.score_samples(X), scores)


def test_a_progress_bar_in_a_search(rng, capsys):
    callback = pytest.importorskip("sklearn.callback")
    pytest.importorskip("rich")
    search = GridSearchCV(KorobovDensity(), {"max_components": [2, 4]}, cv=2)
    search.set_callbacks(callback.ProgressBar()).fit(ring(100, rng)[0])
    assert "KorobovDensity" in capsys.readouterr().out
    assert pickle.loads(pickle.dumps(search.best_estimator_)).n_components_ <= 4
