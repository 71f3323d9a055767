"""Pipelines, searches and frozen estimators; and marks with a style for each row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import trapezoid
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_kordens import DensityDisplay, KernelDensity, KorobovDensity

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
show = DensityDisplay.from_estimator


@pytest.mark.parametrize("library", ["numpy", "pandas", "polars"])
def test_a_pipeline_that_rescales_has_area_1(rng, library):
    x, module = rng.normal(0, 100, 300), pytest.importorskip(library)
    X = x[:, None] if library == "numpy" else module.DataFrame({"x": x})
    pipeline = make_pipeline(StandardScaler(), KernelDensity(bandwidth=0.2)).fit(X)
    grid, y = show(pipeline, X).ax_.lines[0].get_data()
    assert_allclose(y, stats.norm.pdf(grid[:, None], x, 0.2 * x.std()).mean(1), 1e-6)
    assert trapezoid(y, grid) == pytest.approx(1, abs=0.01)  # the central 99%


def test_a_pipeline_that_takes_logarithms_is_lognormal(rng):
    X = rng.lognormal(size=(300, 1))
    pipeline = make_pipeline(FunctionTransformer(np.log), GaussianMixture(reg_covar=0))
    x, y = show(pipeline.fit(X), X).ax_.lines[0].get_data()
    law = stats.lognorm(np.log(X).std(), scale=np.exp(np.log(X).mean()))
    assert_allclose(y, law.pdf(x), rtol=1e-3)  # a one-sided difference at each end


def test_a_pipeline_that_rotates_is_the_same_normal(rng):
    X = rng.normal(size=(300, 2)) @ [[30, 10], [0, 5]]
    normal = GaussianMixture(reg_covar=0)
    plain = show(normal.fit(X), X, features=[1, 0]).densities[0, 1]
    rotated = show(make_pipeline(PCA(whiten=True), normal).fit(X), X, features=[1, 0])
    assert_allclose(rotated.densities[0, 1], plain, rtol=1e-6)


def test_pipelines_that_have_no_curve_of_area_1(rng):
    X = rng.normal(size=(100, 2))
    with pytest.warns(UserWarning, match="not one-to-one.*last step's density"):
        show(make_pipeline(PCA(1), GaussianMixture()).fit(X), X)
    counts = rng.poisson(2, (100, 1))
    pipeline = make_pipeline(StandardScaler(), KorobovDensity(discrete=[0])).fit(counts)
    with pytest.raises(ValueError, match="Plot its last step"):
        show(pipeline, counts)


@pytest.mark.parametrize("wrapped", ["density", "pipeline", "search"])
def test_a_frozen_estimator_is_the_thing_inside(rng, wrapped):
    X = rng.normal(0, 40, (100, 1)) % 360
    inner = KorobovDensity(periodic=True, bounds=(0, 360), warp=False)
    if wrapped == "pipeline":
        inner = make_pipeline(StandardScaler(), KernelDensity())
    outer = GridSearchCV(inner, {"n_jobs": [1]}, cv=2) if wrapped == "search" else inner
    frozen, plain = show(FrozenEstimator(outer.fit(X)), X), show(inner.fit(X), X)
    assert frozen.ax_.name == plain.ax_.name
    assert_array_equal(frozen.densities[0,], plain.densities[0,])


@pytest.mark.parametrize("estimator", [KernelDensity(), GaussianMixture()])
def test_rows_may_lack_values_for_any_estimator(rng, estimator):
    X = rng.normal(size=(50, 2))
    estimator.fit(X)
    X[:5, 0] = np.nan
    ax = show(estimator, X, show_data=True).ax_
    assert_array_equal(np.ma.compress_rows(ax.collections[-1].get_offsets()), X[5:])
    assert ax.get_xlim()[1] > np.nanquantile(X[:, 0], 0.99)


@pytest.mark.parametrize("n_columns", [1, 2, 3])
def test_a_style_for_each_row_follows_its_row(rng, n_columns):
    X = rng.random((2500, n_columns))
    x = X[:, 0]
    display = show(KernelDensity().fit(X[:20]), X, n_samples=500, grid_resolution=20)
    style = {"c": x, "s": list(9 * x), "linewidths": tuple(x), "marker": "o"}
    style["edgecolors"] = np.outer(x, [1, 0, 0])
    marks = display.plot(show_data=True, scatter_kw=style).axes_[-1, 0].collections[-1]
    drawn = marks.get_offsets()[:, 0]
    assert len(drawn) == 2000
    assert_allclose(marks.get_array(), drawn)
    assert_allclose(marks.get_sizes(), 9 * drawn)
    assert_allclose(marks.get_linewidths(), drawn)
    assert_allclose(marks.get_edgecolors()[:, 0], drawn)
