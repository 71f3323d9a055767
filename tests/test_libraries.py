"""What other versions of our libraries do differently, and other platforms."""

import pickle
import pickletools
import sys
from unittest import mock

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import neighbors
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_html_repr

from sklearn_kordens import DensityImputer, KernelDensity, KorobovDensity
from sklearn_kordens._estimators import korobov
from sklearn_kordens._korobov import spectrum
from sklearn_kordens.datasets import PaperDensity
from sklearn_kordens.lattice import approximation_criterion, cbc
from sklearn_kordens.theory import mise_bound
from tests.steps.test_protocol import each_step, output, quick, rows

HAS_ROUTED_CALLBACKS = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 10)


@each_step
def test_a_pipeline_routes_weights_to_a_step_whose_density_asks(step, rng):
    X, y = rows(rng)
    weights = rng.random(len(X))
    with sklearn.config_context(enable_metadata_routing=True):
        model = step(quick().set_fit_request(sample_weight=True))
        pipeline = make_pipeline(FunctionTransformer(), model)
        pipeline.fit(X, y, sample_weight=weights)
    expected = step(quick()).fit(X, y, sample_weight=weights)
    assert_array_equal(output(pipeline[-1], X), output(expected, X))


@pytest.mark.skipif(not HAS_ROUTED_CALLBACKS, reason="needs scikit-learn 1.10")
@pytest.mark.parametrize("routing", [False, True])
def test_a_scoring_monitor_logs_the_weighted_score(routing, rng):
    from sklearn.callback import ScoringMonitor
    from sklearn.metrics import get_scorer

    from sklearn_kordens import DensityRegressor

    X, y = rows(rng)
    weights = rng.random(len(X))
    with sklearn.config_context(enable_metadata_routing=routing):
        scorer = get_scorer("r2")
        if routing:
            scorer.set_score_request(sample_weight=True)
        monitor = ScoringMonitor(scoring_train=scorer)
        model = DensityRegressor(quick()).set_callbacks(monitor)
        model.fit(X, y, sample_weight=weights)
    logged = [row["score"] for row in monitor.get_logs().train_scores]
    assert logged[-1] == pytest.approx(model.score(X, y, weights))


@pytest.mark.skipif(not HAS_ROUTED_CALLBACKS, reason="needs scikit-learn 1.10")
def test_it_does_for_a_density_too(rng):
    from sklearn.callback import ScoringMonitor

    from sklearn_kordens import neg_l2_risk

    X = rng.normal(size=(100, 1))
    weights = rng.random(100)
    monitor = ScoringMonitor(scoring_train=neg_l2_risk)
    density = KorobovDensity().set_callbacks(monitor).fit(X, sample_weight=weights)
    logged = [row["score"] for row in monitor.get_logs().train_scores]
    assert logged[-1] == pytest.approx(-density.l2_risk(X, weights))


@pytest.mark.slow_without_numba
def test_large_lattices_where_whole_numbers_have_32_bits(rng, monkeypatch):
    """As on Windows with NumPy 1.26. Products of two numbers near N then overflow."""
    X = rng.random((50, 2))

    def results():
        spectrum._aliases.cache_clear()
        settings = {"alpha": 2, "gamma": [1, 0.5]}
        paper = KorobovDensity.paper(lam=0.01, n_lattice=131071, **settings).fit(X)
        z = cbc(65537, 2, **settings)
        bound = mise_bound(PaperDensity(2), 100, lam=0.01, n_lattice=65537, **settings)
        criterion = approximation_criterion(65537, z, **settings)
        return [*paper.raw_pdf(X[:3]), *z, criterion, bound.total]

    def short_arange(*arguments, arange=np.arange, **options):
        found = arange(*arguments, **options)
        is_default = found.dtype == np.int64 and "dtype" not in options
        return found.astype(np.int32) if is_default else found

    expected = results()
    monkeypatch.setattr(np, "arange", short_arange)
    assert_allclose(results(), expected, rtol=1e-9)


def test_a_column_in_a_zone_of_pytz_is_drawn_without_that_package(rng, monkeypatch):
    pandas = pytest.importorskip("pandas", minversion="3")
    zone = pytest.importorskip("pytz").timezone("Asia/Tokyo")
    table = pandas.DataFrame({"when": pandas.date_range("2024", periods=50, tz=zone)})
    saved = pickle.dumps(KorobovDensity().fit(table))
    monkeypatch.setitem(sys.modules, "pytz", None)
    draws = pickle.loads(saved).sample(3, random_state=0)
    assert str(draws.when.dt.tz) == "Asia/Tokyo"


def test_a_saved_imputer_holds_no_generator_and_draws_on(rng):
    X = rng.normal(size=(100, 2))
    imputer = DensityImputer(sample_posterior=True, random_state=0).fit(X)
    imputer.transform([[0, np.nan]])
    saved = pickle.dumps(imputer)
    assert not any(
        "numpy.random" in str(text) for _, text, _ in pickletools.genops(saved)
    )
    twin = pickle.loads(saved)
    assert_array_equal(twin.transform([[0, np.nan]]), imputer.transform([[0, np.nan]]))


def test_showing_a_stream_fits_nothing(rng):
    density = KorobovDensity().partial_fit(rng.normal(size=(50, 1)))
    density.partial_fit(rng.normal(size=(200, 1)))
    with mock.patch.object(korobov, "refit", wraps=korobov.refit) as refit:
        assert "KorobovDensity" in estimator_html_repr(make_pipeline(density))
        assert "KorobovDensity" in density._repr_mimebundle_()["text/html"]
        assert "score_samples" in dir(density) and not refit.called
        assert density.n_components_ and refit.called
    assert "n_components_" in dir(density)


@pytest.mark.parametrize("warp", ["marginal", False])
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_limit_on_components_that_nothing_uses_is_named(warp, method, rng):
    density = KorobovDensity(warp=warp, max_components=3, bounds=(0, 1))
    with pytest.warns(UserWarning, match="max_components has no effect with warp="):
        getattr(density, method)(rng.random((50, 1)))


@pytest.mark.parametrize("metric", ["haversine", "manhattan"])
def test_draws_that_ignore_the_metric_say_so(metric, rng):
    X = rng.random((20, 2))
    with pytest.warns(UserWarning, match=f"sample ignores metric='{metric}'"):
        draws = KernelDensity(metric=metric).fit(X).sample(5, random_state=0)
    theirs = neighbors.KernelDensity(metric=metric).fit(X).sample(5, random_state=0)
    assert_allclose(draws, theirs)
