"""`mise` against errors that are known exactly."""

import pickle
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_kordens import KorobovDensity, RKHSDensity
from sklearn_kordens._korobov.design import Design
from sklearn_kordens.datasets import PaperDensity, VonMisesMixture
from sklearn_kordens.kernels import KorobovKernel
from sklearn_kordens.mise import _evaluation, _study, mise, mise_path

# Wide enough that all the intervals in this file hold together 99 times in 100.
SURE = {"confidence": 0.9995, "random_state": 0}
# Stops after the first round.
ONCE = {"rtol": 1e3, "n_points": 256, "random_state": 0}


def paper(alpha=2, n_features=2, **changes):
    gamma = np.arange(1.0, n_features + 1) ** -alpha
    settings = {"lam": 0.01, "alpha": alpha, "gamma": gamma, "n_lattice": 11}
    return KorobovDensity.paper(**settings | changes)


def known(law, n_features=1, bounds=None):
    return SimpleNamespace(
        n_features=n_features,
        bounds=bounds,
        pdf=lambda X: law.pdf(X).prod(axis=1),
        sample=lambda n, random_state: law.rvs((n, n_features), random_state),
    )


class Guess(BaseEstimator):
    """Ignores the data."""

    def __init__(self, log_pdf):
        self.log_pdf = log_pdf

    def fit(self, X, y=None):
        return self

    def score_samples(self, X):
        return self.log_pdf(X).sum(axis=1)


def holds(result, exact):
    return result.interval[0] <= exact <= result.interval[1]


@pytest.mark.parametrize(
    ("alpha", "n_samples", "exact"),
    [
        (2, 10**4, {1: 4.2238e-1, 0.1: 3.0166e-2, 0.01: 7.1488e-3, 1e-4: 7.0204e-3}),
        (4, 10**4, {1: 2.5166e-1, 0.1: 8.6065e-3, 0.01: 8.3621e-4, 1e-4: 9.9946e-4}),
        (2, 10**3, {0.01: 1.4387e-2}),
        (4, 10**3, {0.01: 7.4405e-3}),
    ],
)
@pytest.mark.slow_without_numba
def test_agrees_with_the_exact_mise_of_the_paper(alpha, n_samples, exact):
    estimator, truth = paper(alpha, 6, lam=1), PaperDensity(6)
    path = mise_path(estimator, truth, n_samples, list(exact), rtol=0.4, **SURE)
    for result, value in zip(path, exact.values(), strict=True):
        assert holds(result, value)
        assert result.converged and np.ptp(result.interval) <= 0.4 * result.mise


@pytest.mark.parametrize("n_features", [1, 2])
def test_bias_and_variance_of_a_gaussian_kde(n_features):
    width, n_samples = 0.6, 40

    def overlap(variance):  # of two centred normal laws whose variances sum to this
        return (2 * np.pi * variance) ** (-n_features / 2)

    bias = overlap(2 + 2 * width**2) - 2 * overlap(2 + width**2) + overlap(2)
    variance = (overlap(2 * width**2) - overlap(2 + 2 * width**2)) / n_samples
    truth, estimator = known(stats.norm(), n_features), KernelDensity(bandwidth=width)
    result = mise(estimator, truth, n_samples, rtol=0.3, n_points=128, **SURE)
    assert holds(result, bias + variance)
    # Either part has about the spread of the whole.
    assert result.squared_bias == pytest.approx(bias, abs=np.ptp(result.interval) / 2)
    assert result.variance == pytest.approx(variance, abs=np.ptp(result.interval) / 2)


@pytest.mark.parametrize(
    ("truth", "guess", "exact"),
    [
        (known(stats.norm()), stats.norm(12), 1 / np.sqrt(np.pi)),
        (known(stats.expon(), bounds=(0, None)), stats.laplace(), 1 / 8),
        (known(stats.beta(2, 1, 1, 2), bounds=(1, 3)), stats.uniform(1, 2), 1 / 6),
    ],
    ids=["mass where the truth has none", "a half line", "a box"],
)
def test_integrates_over_all_the_bounds(truth, guess, exact):
    result = mise(Guess(guess.logpdf), truth, 1, **SURE)
    assert holds(result, exact)
    assert result.variance == 0


def test_a_pipeline_is_measured_in_the_data_units():
    truth, mixture = known(stats.norm(5, 30), 2), GaussianMixture(reg_covar=0)
    plain = mise(mixture, truth, 50, **ONCE).mise
    piped = make_pipeline(
        StandardScaler(), "passthrough", make_pipeline(PCA(), mixture)
    )
    search = GridSearchCV(piped, {"standardscaler__with_mean": [True]}, cv=2)
    assert mise(search, truth, 50, **ONCE).mise == pytest.approx(plain, rel=1e-7)

    logged = make_pipeline(
        FunctionTransformer(np.log), Guess(stats.norm(0, 0.3).logpdf)
    )
    truth = known(stats.lognorm(0.3), bounds=(1e-3, None))
    assert mise(logged, truth, 1, **ONCE).mise < 1e-15


def test_a_frozen_estimator_is_measured_as_it_stands():
    steps = StandardScaler(), KernelDensity(bandwidth=1.0)
    frozen = FrozenEstimator(make_pipeline(*steps).fit([[-3.0], [3.0]]))

    def squared_error(x):
        return (stats.norm.pdf(x, [-3, 3], 3).mean() - stats.norm.pdf(x)) ** 2

    result = mise(frozen, known(stats.norm()), 10, **SURE)
    assert holds(result, integrate.quad(squared_error, -30, 30)[0])
    assert result.variance == 0


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize(
    "changes",
    [{}, {"fit_intercept": True, "alpha": 2.5}, {"n_lattice": 12, "lattice": [1, 5]}],
)
def test_the_fft_equals_plain_evaluation(changes, raw, monkeypatch):
    def measure():
        estimator = paper(bounds=(1, 3), **changes)
        truth = known(stats.beta(4, 4, 1, 2), 2, (1, 3))
        return mise(estimator, truth, 100, raw=raw, max_replications=4, **ONCE)

    sizes, evaluate = [], Design.evaluate

    def counting(design, rows, *arguments):
        sizes.append(len(rows))
        return evaluate(design, rows, *arguments)

    monkeypatch.setattr(Design, "evaluate", counting)
    fast, calls = measure(), len(sizes)
    monkeypatch.setattr(_evaluation, "_same_lattice", lambda *_: False)
    assert measure().mise == pytest.approx(fast.mise, rel=1e-9)
    assert len(sizes) == 2 * calls + 4


def test_shifted_lattices_and_importance_weights_agree():
    points = paper().fit([[0, 0]]).lattice_points_
    kernel = KorobovKernel(2, [1, 0.25])
    general = RKHSDensity(kernel=kernel, centers=points, lam=0.01, bounds=(0, 1))
    one, other = (
        mise(estimator, VonMisesMixture(2), 200, raw=True, **SURE)
        for estimator in (paper(), general)
    )
    assert one.interval[0] < other.interval[1] and other.interval[0] < one.interval[1]


@pytest.mark.parametrize("periodic", [True, False])
def test_a_path_equals_refits_and_fits_once(periodic, monkeypatch):
    truth, lams, sums, add_up = PaperDensity(2), [1, 1e-3], [], Design.statistics
    refits = [
        mise(paper(lam=lam, periodic=periodic), truth, 200, raw=True, **ONCE).mise
        for lam in lams
    ]
    monkeypatch.setattr(Design, "statistics", lambda *a: sums.append(1) or add_up(*a))
    path = mise_path(paper(periodic=periodic), truth, 200, lams, **ONCE)
    assert [result.mise for result in path] == pytest.approx(refits, rel=1e-10)
    assert len(sums) == path[0].n_replications


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.slow_without_numba
def test_workers_change_nothing(backend):
    def measure(n_jobs):
        options = {"rtol": 0.3, "n_points": 256, "random_state": 3, "n_jobs": n_jobs}
        return mise(paper(4), PaperDensity(2), 200, **options)

    with joblib.parallel_config(backend=backend):
        result = measure(2)
    assert result.n_replications > 16
    assert result == measure(1) == pickle.loads(pickle.dumps(result))


def test_a_random_estimator_is_seeded():
    estimator = make_pipeline(GaussianMixture(3, init_params="random_from_data"))
    one, same, other = (
        mise(estimator, VonMisesMixture(1), 30, max_replications=4, **ONCE | seed)
        for seed in ({}, {}, {"random_state": 1})
    )
    assert one == same != other
    assert estimator[-1].random_state is None


def test_says_when_the_cap_is_reached(capsys):
    with pytest.warns(ConvergenceWarning, match="cap of 20 .*max_replications"):
        result = mise(
            paper(4),
            PaperDensity(2),
            50,
            max_replications=21,
            random_state=0,
            verbose=1,
        )
    assert (result.converged, result.n_replications) == (False, 20)
    assert "replications: 20 of 20" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimator": StandardScaler()}, "estimator must.*score_samples"),
        ({"estimator": KernelDensity}, "estimator must be an instance"),
        ({"estimator": make_pipeline(PCA(1), KernelDensity())}, "one-to-one"),
        ({"estimator": Guess(lambda X: np.nan * X)}, "estimator gave.*NaN"),
        ({"density": stats.poisson(1)}, "density must.*sample"),
        ({"density": known(stats.norm(), bounds=(0, 1))}, "density.bounds"),
        ({"density": known(stats.norm(), bounds=(1, 0))}, "bounds must"),
        ({"raw": True}, "raw=True needs"),
        ({"raw": "yes"}, "raw must"),
        ({"n_samples": 0}, "n_samples"),
        ({"n_points": 0.5}, "n_points"),
        ({"rtol": 0}, "rtol"),
        ({"confidence": 95}, "confidence"),
        ({"max_replications": 3}, "max_replications"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"estimator": KernelDensity(), "density": PaperDensity(2), "n_samples": 9}
    with pytest.raises((ValueError, TypeError), match=message):
        mise(**good | change)


def test_bad_paths_are_named():
    with pytest.raises(TypeError, match="must be a KorobovDensity"):
        mise_path(KernelDensity(), PaperDensity(2), 9, [1])
    for lams in [], [1, 0], [-1], 0.1:
        with pytest.raises(ValueError, match="lams must"):
            mise_path(paper(), PaperDensity(2), 9, lams)


def test_the_interval_is_students(monkeypatch):
    parts = np.random.default_rng(0).random((8, 1, 2))
    monkeypatch.setattr(_study, "run_pair", lambda _, number: parts[number])
    result = mise(KernelDensity(), PaperDensity(1), 9, confidence=0.9, **ONCE)
    expected = stats.ttest_1samp(parts.sum(axis=(1, 2)), 0).confidence_interval(0.9)
    assert result.interval == pytest.approx(tuple(expected))
