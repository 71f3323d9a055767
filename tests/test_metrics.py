"""`neg_l2_risk` through wrappers, against risks worked out in the units of X."""

import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import (
    Binarizer,
    FunctionTransformer,
    MinMaxScaler,
    OneHotEncoder,
    PowerTransformer,
    QuantileTransformer,
    StandardScaler,
)

from sklearn_kordens import KorobovDensity, RKHSDensity, neg_l2_risk
from sklearn_kordens._estimators import wrappers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Normal(BaseEstimator):
    """A normal density with its exact risk. It is fitted alike in any linear units."""

    def fit(self, X, y=None):
        X = np.asarray(X, float)
        self.normal_ = stats.multivariate_normal(X.mean(axis=0), np.cov(X.T))
        return self

    def score_samples(self, X):
        return np.atleast_1d(self.normal_.logpdf(np.asarray(X, float)))

    def sample(self, n_samples, random_state):
        return self.normal_.rvs(n_samples, random_state).reshape(n_samples, -1)

    def l2_risk(self, X, sample_weight):
        square = np.linalg.det(4 * np.pi * self.normal_.cov) ** -0.5
        values = np.exp(self.score_samples(X))
        return square - 2 * np.average(values, weights=sample_weight)


@pytest.fixture
def X(rng):
    return rng.normal(size=(90, 2)) @ [[30, 1], [5, 0.2]] + [100, -4]


def test_a_search_over_scalers_does_not_rank_by_units(X):
    scalers = ["passthrough", StandardScaler(), MinMaxScaler(), PCA(whiten=True)]
    pipeline = Pipeline([("scale", None), ("density", Normal())])
    search = GridSearchCV(pipeline, {"scale": scalers}, scoring=neg_l2_risk, cv=2)
    plain, *scaled = search.fit(X).cv_results_["mean_test_score"]
    assert scaled == pytest.approx([plain] * 3, rel=1e-8)


def test_wrappers_nest_in_any_order(X, rng, monkeypatch):
    monkeypatch.setattr(wrappers, "_BLOCK_VALUES", 100)
    weights = rng.random(len(X))
    bare = Normal().fit(X)
    first = FrozenEstimator(make_pipeline(StandardScaler(), PCA()).fit(X))
    inner = make_pipeline(MinMaxScaler(), Normal())
    search = GridSearchCV(inner, {}, scoring=neg_l2_risk, cv=2)
    nested = FrozenEstimator(FrozenEstimator(make_pipeline(first, search).fit(X)))
    for wrapped in FrozenEstimator(bare), nested:
        score = neg_l2_risk(wrapped, X.tolist(), sample_weight=weights)
        assert score == pytest.approx(-bare.l2_risk(X, weights), rel=1e-8)


@pytest.mark.parametrize("n_rows", [1, 50])
def test_a_logarithm_gives_the_risk_of_the_lognormal(n_rows, rng):
    X, weights = rng.lognormal(3, 0.5, (50, 1)), rng.random(n_rows)
    fitted = make_pipeline(FunctionTransformer(np.log, np.exp), Normal()).fit(X)
    pdf = stats.lognorm(np.log(X).std(ddof=1), scale=np.exp(np.log(X).mean())).pdf
    square = integrate.quad(lambda x: pdf(x) ** 2, 0, 500)[0]
    exact = 2 * np.average(pdf(X[:n_rows, 0]), weights=weights) - square
    # The draws find ∫f² with a standard error of 0.25%.
    score = neg_l2_risk(fitted, X[:n_rows], sample_weight=weights)
    assert score == pytest.approx(exact, abs=0.01 * square)


def test_draws_beyond_the_range_of_a_step_count_for_nothing():
    pandas = pytest.importorskip("pandas")
    X = pandas.DataFrame({"x": stats.lomax.ppf((np.arange(200) + 0.5) / 200, 1)})
    power = PowerTransformer(standardize=False).set_output(transform="pandas")
    fitted = make_pipeline(power, Normal()).fit(X)
    (p,), normal = power.lambdas_, fitted[-1].normal_
    assert 1 - normal.cdf(-1 / p) > 0.01  # no x leads above −1/p

    def pdf(x):
        slope = (1 + x) ** (p - 1) if x >= 0 else (1 - x) ** (1 - p)
        return normal.pdf(stats.yeojohnson(np.array([x]), p)) * slope

    square = integrate.quad(lambda x: pdf(x) ** 2, -10, 200, points=[0])[0]
    exact = 2 * np.mean([pdf(x) for x in X.x]) - square
    assert neg_l2_risk(fitted, X) == pytest.approx(exact, abs=0.02 * square)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_labels_counts_and_gaps_take_no_part_in_the_units(library, rng):
    x = np.where(np.arange(80) % 9, rng.normal(0, 50, 80), np.nan)
    columns = {"kind": ["a", "b"] * 40, "x": x, "count": rng.integers(3, size=80)}
    X = pytest.importorskip(library).DataFrame(columns)
    scale = make_column_transformer(
        (StandardScaler(), ["x", "count"]), remainder="passthrough"
    ).set_output(transform=library)
    density = KorobovDensity(lam=1, alpha=2, gamma=0, n_lattice=2, discrete=[1])
    fitted = make_pipeline(scale, density).fit(X)
    rows, unit = scale.transform(X), np.nanstd(x)
    g = density.pdf(rows)[~np.isnan(x)]
    square = (density.l2_risk(rows) + 2 * g.mean()) / unit
    exact = 2 * g.mean() / unit - square
    assert neg_l2_risk(fitted, X) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        (PCA(1), "not one-to-one"),
        (make_pipeline(PCA(), Binarizer()), "flat"),
        (FunctionTransformer(np.cbrt), "does not invert"),
        (make_column_transformer((PowerTransformer(), [0, 1])), "inverse_transform"),
    ],
)
def test_warns_if_the_steps_give_no_density(step, reason, X):
    fitted = make_pipeline(step, Normal()).fit(X)
    with pytest.warns(UserWarning, match=f"units of X.*{reason}"):
        score = neg_l2_risk(fitted, X)
    assert score == -fitted[-1].l2_risk(step.transform(X), None)


def test_warns_of_imputing_encoding_and_a_measure_of_nodes(X):
    gaps = X.copy()
    gaps[0, 0] = np.nan
    encode = make_column_transformer(
        (OneHotEncoder(drop="first"), [0]), remainder="passthrough"
    )
    on_nodes = RKHSDensity(nodes=X[:9] / 50, centers=4)
    for rows, steps, reason in [
        (gaps, (SimpleImputer(), Normal()), "1 continuous values of a row into 2"),
        (np.c_[X[:, 0] > 100, X[:, 1]], (encode, Normal()), "small change in column 0"),
        (X, (StandardScaler(), on_nodes), "nodes"),
    ]:
        with pytest.warns(UserWarning, match=reason):
            neg_l2_risk(make_pipeline(*steps).fit(rows), rows)


def test_warns_if_the_jacobian_is_too_uneven_to_average(rng):
    X = rng.normal(size=(500, 2))
    fitted = make_pipeline(QuantileTransformer(n_quantiles=500), Normal()).fit(X)
    with pytest.warns(ConvergenceWarning, match="uneven"):
        neg_l2_risk(fitted, X)


def test_bad_input_is_named(X):
    with pytest.raises(TypeError, match="l2_risk, which PCA lacks"):
        neg_l2_risk(FrozenEstimator(make_pipeline(PCA()).fit(X)), X)
    tiny = 1e-200 * X
    enlarge = FunctionTransformer(lambda rows: 1e200 * rows)
    with pytest.raises(ValueError, match="floating-point range"):
        neg_l2_risk(make_pipeline(enlarge, Normal()).fit(tiny), tiny)


def exact_risk(weights, means, covariances, rows):
    """The L2 risk of a mixture of normal densities."""
    parts = list(zip(weights, means, covariances, strict=True))
    normal = stats.multivariate_normal.pdf
    square = sum(v * w * normal(a, b, A + B) for v, a, A in parts for w, b, B in parts)
    return square - 2 * sum(w * normal(rows, a, A) for w, a, A in parts).mean()


@pytest.mark.parametrize("scaler", ["passthrough", StandardScaler()])
def test_a_gaussian_mixture_is_scored_by_its_own_draws(scaler, X):
    mixture = GaussianMixture(2, init_params="k-means++")
    pipeline = make_pipeline(scaler, mixture).fit(X)
    scale = getattr(scaler, "scale_", 1.0)
    risk = exact_risk(
        mixture.weights_,
        mixture.means_ * scale + getattr(scaler, "mean_", 0),
        mixture.covariances_ * np.outer(scale, scale),
        X,
    )
    score = neg_l2_risk(pipeline, X)
    assert score == pytest.approx(-risk, rel=5 * 0.002)  # five standard errors
    assert neg_l2_risk(pipeline, X) == score and mixture.random_state is None


def test_scikit_learns_kde_is_scored_with_its_weights(X, rng):
    weights = rng.random(20)
    kde = KernelDensity(bandwidth=9).fit(X[:20], sample_weight=weights)
    risk = exact_risk(weights / weights.sum(), X[:20], [81 * np.eye(2)] * 20, X[20:])
    assert neg_l2_risk(kde, X[20:]) == pytest.approx(-risk, rel=1e-6)


def test_a_kde_that_cannot_draw_is_scored_too(X):
    kde = KernelDensity(kernel="epanechnikov", bandwidth=20).fit(X[:, :1])
    grid = np.linspace(-100, 300, 4001)
    square = integrate.trapezoid(np.exp(2 * kde.score_samples(grid[:, None])), grid)
    risk = square - 2 * np.exp(kde.score_samples(X[:, :1])).mean()
    assert neg_l2_risk(kde, X[:, :1]) == pytest.approx(-risk, rel=2e-3)


def test_peers_stand_in_one_search_on_a_frame(rng):
    pd = pytest.importorskip("pandas")
    X = pd.DataFrame({"wait": rng.exponential(size=600)})
    densities = [
        GaussianMixture(),
        KernelDensity(bandwidth=0.5),
        KorobovDensity(bounds=(0, np.inf)),
    ]
    pipeline = Pipeline([("density", KorobovDensity())])
    search = GridSearchCV(pipeline, {"density": densities}, scoring=neg_l2_risk, cv=2)
    assert search.fit(X).cv_results_["rank_test_score"].tolist() == [3, 2, 1]


def test_draws_that_cannot_give_the_norm_are_warned_of(rng):
    X = rng.normal(size=(300, 60))
    with pytest.warns(ConvergenceWarning, match="draws give ∫f²"):
        neg_l2_risk(GaussianMixture(covariance_type="diag").fit(X), X)
