"""Confidence bands, against the exact variance of estimators that are sample means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context, neighbors
from sklearn.frozen import FrozenEstimator
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_kordens import DensityDisplay, KernelDensity, KorobovDensity
from sklearn_kordens.inference import confidence_band

POINTS = np.array([[-1.0], [0.0], [0.5]])
#: With this many halves a width has a standard error of 3.5%.
MANY = {"n_resamples": 400, "random_state": 0}


def standard_errors(band):
    return (band.high - band.low) / 2 / 1.96


def kde_errors(x, bandwidth):
    """The standard error of a KDE, which is a mean of independent kernels."""
    return stats.norm.pdf(POINTS, x, bandwidth).std(axis=1) / np.sqrt(len(x))


@pytest.mark.parametrize("kde", [KernelDensity, neighbors.KernelDensity])
@pytest.mark.slow_without_numba
def test_a_kde_gets_its_exact_standard_error(kde, rng):
    X = rng.normal(size=(1000, 1))
    estimator = kde(bandwidth=0.3)
    band = confidence_band(estimator, X, POINTS, **MANY)
    assert not hasattr(estimator, "n_features_in_")
    assert_allclose(np.log(band.pdf), estimator.fit(X).score_samples(POINTS))
    assert_allclose(standard_errors(band), kde_errors(X[:, 0], 0.3), rtol=0.15)


@pytest.mark.slow_without_numba
def test_the_papers_estimator_gets_its_exact_standard_error(rng):
    """It is linear in the rows, so it is the mean of the fits to each one alone. Here
    40 values recur, as a table of counts."""
    values = (np.arange(40)[:, None] + 0.5) / 40
    counts = rng.poisson(50 + 20 * np.cos(2 * np.pi * values[:, 0]))
    paper = KorobovDensity.paper(lam=1e-3, alpha=4, gamma=1, n_lattice=11)
    points = [[0.1], [0.5]]
    each = np.array([paper.fit([value]).raw_pdf(points) for value in values])
    exact = np.repeat(each, counts, axis=0).std(axis=0) / np.sqrt(counts.sum())
    band = confidence_band(paper, values, points, sample_weight=counts, **MANY)
    assert_allclose(standard_errors(band), exact, rtol=0.15)


@pytest.mark.slow_without_numba
def test_groups_and_survey_weights_add_no_certainty(rng):
    x = rng.normal(size=300)
    kde = KernelDensity(bandwidth=0.5)
    copies = np.repeat(x, 5)[:, None]
    grouped = confidence_band(kde, copies, POINTS, groups=np.arange(1500) // 5, **MANY)
    weights = np.full(300, 1000)
    weighted = confidence_band(kde, x[:, None], POINTS, sample_weight=weights, **MANY)
    for band in grouped, weighted:
        assert_allclose(standard_errors(band), kde_errors(x, 0.5), rtol=0.15)


@pytest.mark.slow_without_numba
def test_a_band_of_the_default_fit_mostly_holds_the_truth(rng):
    """One band covers 95% only in the mean, so eight are pooled."""
    law = stats.gamma(4)
    points = law.ppf(np.linspace(0.02, 0.98, 25))
    covered = []
    widths = []
    for _ in range(8):
        X = law.rvs((300, 1), random_state=rng)
        band = confidence_band(
            KorobovDensity(), X, points[:, None], n_resamples=10, random_state=rng
        )
        covered.append((band.low <= law.pdf(points)) & (law.pdf(points) <= band.high))
        widths.append(band.high / band.low)
    assert np.mean(covered) > 0.8
    assert np.median(widths) < 2


def test_a_pipeline_and_a_marginal_are_in_the_units_of_x(rng):
    X = rng.normal([0, 100], [1, 20], (400, 2))
    pipeline = make_pipeline(StandardScaler(), neighbors.KernelDensity(bandwidth=0.4))
    alone = KernelDensity(bandwidth=0.4 * X[:, 1].std()).fit(X[:, 1:])
    points = 100 + 20 * POINTS
    marginal = confidence_band(pipeline, X, points, features=1, random_state=0)
    joint = confidence_band(pipeline, X[:, 1:], points, random_state=0)
    assert_allclose(marginal.pdf, alone.pdf(points), rtol=1e-5)
    for end in "pdf", "low", "high":
        assert_allclose(marginal[end], joint[end], rtol=1e-5)


@pytest.mark.parametrize("routing", [False, True])
def test_weights_and_groups_reach_a_search_over_a_pipeline(routing, rng):
    X = rng.normal(size=(200, 1))
    metadata = {"sample_weight": 0.1 + (X[:, 0] > 0), "groups": np.arange(200) // 4}
    with config_context(enable_metadata_routing=routing):
        kde = KernelDensity(bandwidth=0.3)
        scaler = StandardScaler(with_std=False)
        pipeline = make_pipeline(scaler, kde)
        if routing:
            kde.set_fit_request(sample_weight=True)
            kde.set_score_request(sample_weight=True)
            scaler.set_fit_request(sample_weight=False)
            pipeline.set_score_request(sample_weight=True)  # scikit-learn 1.6 asks
        search = GridSearchCV(pipeline, {}, cv=GroupKFold(2), error_score="raise")
        band = confidence_band(search, X, POINTS, n_resamples=2, **metadata)
    expected = kde.fit(X, sample_weight=metadata["sample_weight"]).pdf(POINTS)
    assert_allclose(band.pdf, expected, rtol=1e-5)


@pytest.mark.slow_without_numba
def test_a_frame_with_labels_and_groups(rng):
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(
        {"kind": rng.choice(["a", "b"], 200), "x": rng.normal(size=200)}
    )
    groups = [f"site {i % 20}" for i in range(200)]
    band = confidence_band(
        KorobovDensity(),
        table,
        [["a"], ["b"]],
        features="kind",
        groups=groups,
        n_resamples=5,
    )
    fitted = KorobovDensity().fit(table, groups=groups)
    assert_allclose(band.pdf, fitted.marginal_pdf([["a"], ["b"]], "kind"))
    assert (band.low < band.pdf).all() and (band.pdf < band.high).all()


@pytest.mark.slow_without_numba
def test_a_seed_repeats_in_parallel_and_progress_is_shown(rng, capsys):
    X = rng.normal(size=(200, 1))
    frozen = FrozenEstimator(GaussianMixture(2).fit(X))
    first = confidence_band(frozen, X, POINTS, random_state=3)
    assert not capsys.readouterr().out
    second = confidence_band(frozen, X, POINTS, random_state=3, n_jobs=2, verbose=1)
    assert "20 of 20" in capsys.readouterr().out
    assert_allclose(first.high, second.high)
    assert (first.low < first.high).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"level": 95}, "level must be above 0"),
        ({"n_resamples": 1}, "n_resamples"),
        ({"groups": np.arange(50) % 3}, "at least 4 groups"),
        ({"groups": [1, 2]}, "groups"),
        ({"sample_weight": np.ones(50)}, "takes no sample_weight"),
        ({"features": 3}, "features"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message, rng):
    with pytest.raises(ValueError, match=message):
        confidence_band(
            GaussianMixture(), rng.normal(size=(50, 1)), POINTS, **arguments
        )


@pytest.mark.parametrize("kind", ["curve", "polar"])
@pytest.mark.slow_without_numba
def test_a_display_draws_the_band_about_its_curve(kind, rng, request):
    pytest.importorskip("matplotlib")
    request.getfixturevalue("scratch_folder")
    hours = rng.normal(12, 3, (200, 1)) % 24
    density = KorobovDensity(periodic=True, bounds=(0, 24)).fit(hours)
    points = np.array([[18.0], [6.0], [12.0]])
    band = confidence_band(density, hours, points, n_resamples=3, random_state=0)
    display = DensityDisplay.from_estimator(density, hours, band=band, kind=kind)
    (shape,) = display.ax_.collections
    x, y = shape.get_paths()[0].vertices.T
    rate = 2 * np.pi / 24 if kind == "polar" else 1
    assert_allclose(np.unique(x), np.array([6, 12, 18]) * rate)
    assert_array_equal(np.unique(y), np.sort([*band.low, *band.high]))

    both = KernelDensity().fit(np.hstack([hours, hours]))
    with pytest.raises(ValueError, match="curve of one continuous column"):
        DensityDisplay.from_estimator(both, band=band, grid_resolution=5)
