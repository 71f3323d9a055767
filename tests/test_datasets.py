import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens.datasets import PaperDensity, VonMisesMixture
from sklearn_kordens.kernels import (
    KorobovKernel,
    OrderDependentWeights,
    PODWeights,
    SubsetWeights,
)
from tests.reference import fourier_weights, frequency_box

MIXTURE = VonMisesMixture(
    2, means=[[0.1, 0.9], [0.6, 0.3]], concentration=3, weights=[3, 1]
)
each_density = pytest.mark.parametrize(
    "density",
    [PaperDensity(2), VonMisesMixture(2), MIXTURE],
    ids=["paper", "default mixture", "own mixture"],
)


def on_grid(density, n):
    """Return the density at the centres of n × n cells."""
    axis = (np.arange(n) + 0.5) / n
    X = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    return density.pdf(X.reshape(-1, 2)).reshape(n, n)


def test_paper_pdf_is_the_bernoulli_product():
    X = np.random.default_rng(0).random((50, 15))
    b4 = X**4 - 2 * X**3 + X**2 - 1 / 30
    expected = np.prod(1 + b4 / np.arange(1, 16) ** 4, axis=1)
    assert_allclose(PaperDensity(15).pdf(X), expected, rtol=1e-14)
    assert_allclose(PaperDensity(15).pdf(X - 3), expected, rtol=1e-14)


def test_mixture_pdf_matches_scipy():
    X = np.random.default_rng(0).random((50, 2))
    first, second = (
        np.prod(2 * np.pi * stats.vonmises.pdf(2 * np.pi * (X - mean), 3), axis=1)
        for mean in ([0.1, 0.9], [0.6, 0.3])
    )
    assert_allclose(MIXTURE.pdf(X), 0.75 * first + 0.25 * second, rtol=1e-13)


@each_density
def test_mass_is_one(density):
    # The midpoint rule errs by the Fourier coefficient at 300, of order 300^−4.
    assert on_grid(density, 300).mean() == pytest.approx(1, abs=1e-10)


@each_density
def test_samples_follow_the_pdf(density):
    X = density.sample(10**6, random_state=0)
    assert X.min() >= 0 and X.max() < 1
    counts = np.histogram2d(*X.T, bins=8, range=[density.bounds] * 2)[0]
    shares = on_grid(density, 640).reshape(8, 80, 8, 80).sum(axis=(1, 3))
    expected = shares / shares.sum() * len(X)
    assert stats.chisquare(counts.ravel(), expected.ravel()).pvalue > 1e-3


def test_paper_samples_have_each_columns_first_fourier_coefficient():
    # The second column's is 3.8 standard errors from 0, and the first's 60.
    X = PaperDensity(2).sample(8 * 10**6, random_state=1)
    expected = -24 / (2 * np.pi * np.array([1, 2])) ** 4
    error = np.sqrt(0.5 / len(X))
    assert_allclose(
        np.cos(2 * np.pi * X).mean(axis=0), expected, rtol=0, atol=3 * error
    )


def test_default_mixture_is_dependent():
    joint = on_grid(VonMisesMixture(2), 64)
    assert np.abs(joint - np.outer(joint.mean(1), joint.mean(0))).mean() > 0.5


@each_density
@pytest.mark.parametrize("seed", [int, np.random.RandomState, np.random.default_rng])
def test_seeds(density, seed):
    assert_array_equal(density.sample(9, seed(1)), density.sample(9, seed(1)))
    assert not np.array_equal(density.sample(9, seed(1)), density.sample(9, seed(2)))
    assert density.sample().shape == (1, 2)
    assert density.sample(0).shape == (0, 2)


@each_density
@pytest.mark.parametrize(
    "gamma",
    [
        [1, 0.1],
        OrderDependentWeights([0.5, 0.1, 0]),
        PODWeights([1, 2], [0.3, 0.2]),
        SubsetWeights({(0,): 1, (1,): 0.2, (0, 1): 0.01}),
    ],
    ids=repr,
)
def test_norm_is_the_sum_over_fourier_coefficients(density, gamma):
    # The paper's terms fall like h^−6, so those beyond 25 hold 25^−5/5 = 2e-8.
    h = frequency_box(2, 25)
    sizes = np.abs(np.fft.fft2(on_grid(density, 256)))[h[:, 0], h[:, 1]] / 256**2
    expected = np.sum(sizes**2 / fourier_weights(h, 2, gamma)) - 1
    norm = density.korobov_norm(KorobovKernel(2, gamma))
    assert norm**2 - 1 == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "kernel",
    [
        KorobovKernel(7),
        KorobovKernel(2, [1, 0]),
        KorobovKernel(2, OrderDependentWeights([1])),
        KorobovKernel(2, SubsetWeights({(0,): 1, (0, 1): 1})),
    ],
    ids=repr,
)
def test_norm_is_infinite_outside_the_space(kernel):
    assert PaperDensity(2).korobov_norm(kernel) == np.inf


@pytest.mark.parametrize(
    ("call", "error", "name"),
    [
        (lambda: PaperDensity(0), ValueError, "n_features"),
        (lambda: PaperDensity(2).pdf([[0.5]]), ValueError, "X must have 2"),
        (lambda: PaperDensity(1).pdf([[np.nan]]), ValueError, "NaN"),
        (lambda: PaperDensity(1).sample(1e3), TypeError, "n_samples"),
        (lambda: PaperDensity(1).sample(1, "seed"), TypeError, "random_state"),
        (lambda: PaperDensity(1).korobov_norm(2), TypeError, "kernel"),
        (lambda: VonMisesMixture(2, means=[[0.5]]), ValueError, "means"),
        (lambda: VonMisesMixture(2, concentration=0), ValueError, "concentration"),
        (lambda: VonMisesMixture(2, weights=[1, 1]), ValueError, "weights"),
    ],
)
def test_bad_input(call, error, name):
    with pytest.raises(error, match=name):
        call()


def test_the_norm_is_finite_for_as_long_as_a_double_holds_it():
    mpmath = pytest.importorskip("mpmath")
    bump = VonMisesMixture(1, means=[[0.5]], concentration=0.01)
    terms = (h**260 * mpmath.besseli(h, 0.01) ** 2 for h in range(1, 100))
    exact = mpmath.sqrt(1 + 2 * sum(terms) / mpmath.besseli(0, 0.01) ** 2)
    assert bump.korobov_norm(KorobovKernel(260)) == pytest.approx(float(exact))
    assert bump.korobov_norm(KorobovKernel(1e300)) == np.inf


def test_too_many_draws_are_refused():
    with pytest.raises(ValueError, match=r"n_samples.*limit"):
        PaperDensity(2).sample(10**12)


def test_rejection_sampling_is_exact_where_rejections_are_common(monkeypatch):
    monkeypatch.setattr(PaperDensity, "_amplitudes", np.array([25.0]))
    x = PaperDensity(1).sample(50_000, random_state=0)[:, 0]
    cdf = np.polynomial.Polynomial([1 - 25 / 30, 0, 25, -50, 25]).integ()
    assert stats.kstest(x, cdf).pvalue > 1e-3
