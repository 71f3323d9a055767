"""`mise_curve` and its display, and SciPy's distributions as the truth."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_kordens import KernelDensity, KorobovDensity
from sklearn_kordens.datasets import PaperDensity
from sklearn_kordens.kernels import KorobovKernel
from sklearn_kordens.mise import MISEDisplay, MISEResult, _stopping, mise, mise_curve
from tests.test_mise import ONCE, SURE, Guess, holds


@pytest.fixture
def pyplot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    yield pyplot
    pyplot.close("all")


def scott(n_samples):
    return KernelDensity(bandwidth=n_samples**-0.2)


def exact_mise(n_samples):
    """That of `scott` on a standard normal (Marron and Wand 1992)."""
    h = n_samples**-0.2
    terms = 1 / (n_samples * h) + (1 - 1 / n_samples) / np.hypot(1, h) + 1
    return (terms - 2**1.5 / np.sqrt(2 + h**2)) / (2 * np.sqrt(np.pi))


def test_a_curve_holds_the_exact_mise_at_each_size():
    curve = mise_curve(scott, stats.norm(), [30, 3e2], rtol=0.4, n_points=128, **SURE)
    for result, n_samples in zip(curve, [30, 300], strict=True):
        assert result.converged and holds(result, exact_mise(n_samples))


def test_one_pool_gives_each_size_what_mise_gives_it():
    options = {"rtol": 0.5, "n_points": 64, "random_state": 1}
    kde = KernelDensity(bandwidth=0.6)
    with mock.patch.object(_stopping, "Parallel", wraps=_stopping.Parallel) as pool:
        curve = mise_curve(kde, stats.norm(), [500, 10], n_jobs=2, **options)
    assert pool.call_count == 1
    assert curve == [mise(kde, stats.norm(), n, **options) for n in (500, 10)]
    assert curve[0].n_replications < curve[1].n_replications


# Each truth with its ∫f², which is the error of the estimate 0.
TRUTHS = [
    (stats.norm(100, 0.01), 100 / (2 * np.sqrt(np.pi))),
    (stats.expon(3), 1 / 2),
    (stats.beta(2, 2), 6 / 5),
    (stats.vonmises(2, loc=3), np.i0(4) / (2 * np.pi * np.i0(2) ** 2)),
    (stats.multivariate_normal([1, 2], [[1, 0.6], [0.6, 1]]), 1 / (3.2 * np.pi)),
    (stats.multivariate_normal([0]), 1 / (2 * np.sqrt(np.pi))),
    (stats.rv_histogram(([1, 3], [0, 1, 2]), density=True), 10 / 16),
]
if hasattr(stats, "Uniform"):
    TRUTHS.append((stats.Uniform(a=1, b=5), 1 / 4))


@pytest.mark.parametrize(("truth", "squared_norm"), TRUTHS)
def test_a_distribution_of_scipys_is_a_truth(truth, squared_norm):
    nothing = Guess(lambda X: np.full(X.shape, -np.inf))
    result = mise(nothing, truth, 1, rtol=0.1, n_points=256, **SURE)
    assert result.mise == pytest.approx(squared_norm, rel=0.05)


@pytest.mark.parametrize(
    ("truth", "sizes", "message"),
    [
        (stats.poisson(3), [10], "density must be an instance with pdf"),
        (stats.norm([0, 1]), [10], "many distributions"),
        (stats.norm(), 10, "list of sample sizes"),
        (stats.norm(), [], "list of sample sizes"),
        (stats.norm(), [0.1, 0.5], "whole numbers"),
        (stats.norm(), [10, np.nan], "whole numbers"),
    ],
)
def test_bad_input_is_named(truth, sizes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mise_curve(KernelDensity(), truth, sizes)


def test_the_display_draws_the_results_that_it_is_given(pyplot):
    sizes = np.array([1000, 10, 100])
    errors = 3 * sizes**-0.7
    results = [MISEResult(e, (e / 2, 2 * e), 0, e, 16, True) for e in errors]
    display = MISEDisplay(n_samples=sizes, results=results)
    display.plot(name="ours", rate=1, line_kw={"c": "red"})
    axes = display.ax_
    assert display.slope_ == pytest.approx(-0.7)
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert_allclose(display.line_.get_xydata(), np.c_[sizes, errors][[1, 2, 0]])
    band = display.fill_between_.get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [errors.min() / 2, 2 * errors.max()])
    assert_allclose(
        display.rate_line_.get_ydata(), errors[1] * np.array([1, 0.1, 0.01])
    )
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legend == ["ours, slope −0.70", "rate 1"]
    assert display.line_.get_color() == "red"


@pytest.mark.parametrize("given", [{"alpha": 4}, {"kernel": KorobovKernel(4, 0.1)}])
def test_the_theorys_rate_comes_from_alpha(given, pyplot):
    paper = KorobovDensity.paper(lam=1e-4, n_lattice=5, **given)
    _, axes = pyplot.subplots()
    display = MISEDisplay.from_estimator(
        paper, PaperDensity(1), [10, 1000], rate="theory", ax=axes, raw=True, **ONCE
    )
    start, end = display.rate_line_.get_ydata()
    assert end / start == pytest.approx(100**-0.8)
    assert display.ax_ is axes and display.slope_ < -0.5
    with pytest.raises(ValueError, match="given alpha"):
        MISEDisplay.from_estimator(KorobovDensity(), stats.norm(), [10], rate="theory")
