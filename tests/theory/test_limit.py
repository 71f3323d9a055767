import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_kordens.datasets import VonMisesMixture
from sklearn_kordens.kernels import (
    KorobovKernel,
    OrderDependentWeights,
    PODWeights,
    SubsetWeights,
)
from sklearn_kordens.kernels._weights import as_weights
from sklearn_kordens.lattice import cbc, lattice_points
from sklearn_kordens.theory import limit_estimate
from sklearn_kordens.theory._frequencies import hyperbolic_cross
from tests.reference import (
    WEIGHT_KINDS,
    dense_solve,
    fourier_weights,
    frequency_box,
    kernel_matrix,
)

each_kind = pytest.mark.parametrize("gamma", WEIGHT_KINDS.values(), ids=WEIGHT_KINDS)


@pytest.mark.parametrize(
    "gamma", [*WEIGHT_KINDS.values(), 3.0, PODWeights([0, 5], [1, 0, 2, 1e-3]), 0.0]
)
def test_frequencies_and_their_tail_match_a_box(gamma):
    box = frequency_box(4, 4)
    box = box[box.any(axis=1)]
    beta = fourier_weights(box, 8, gamma)
    kept = hyperbolic_cross(7e-4, 8.0, as_weights(gamma, 4), 4)
    both_signs = sorted(map(tuple, np.r_[kept.h, -kept.h]))
    assert both_signs == sorted(map(tuple, box[beta >= 7e-4]))
    assert_allclose(kept.beta, fourier_weights(kept.h, 8, gamma), rtol=1e-14)
    total = KorobovKernel(8, gamma).l2_gram().diag(np.zeros((1, 4)))[0]
    expected = total - 1 - np.sum(beta[beta >= 7e-4] ** 2)
    assert kept.tail == pytest.approx(expected, rel=0, abs=1e-14 * total)


@pytest.mark.parametrize(("lam", "tol"), [(1, 1e-2), (0.1, 1e-6), (1e-3, 1e-8)])
def test_error_is_true_and_sharp_against_a_closed_form(lam, tol):
    # Σ_h a² cos(2πht) / (a² + h²) = πa cosh(πa(1 − 2t)) / sinh(πa), with a² = γ/λ.
    t, a = np.linspace(0, 1, 21), np.sqrt(0.5 / lam)
    series = np.pi * a * np.cosh(np.pi * a * (1 - 2 * t)) / np.sinh(np.pi * a)
    limit = limit_estimate([[0]], t[:, None], lam=lam, alpha=2, gamma=0.5, tol=tol)
    worst = np.abs(limit.values - (series - 1 + 1 / (1 + lam))).max()
    assert limit.error / 2 < worst <= limit.error <= tol


@each_kind
def test_matches_the_plain_series(gamma):
    rng, box, lam = np.random.default_rng(0), frequency_box(4, 4), 0.01
    samples, X = rng.random((7, 4)), rng.random((5, 4))
    beta = fourier_weights(box, 11, gamma)
    waves = np.cos(2 * np.pi * (X[:, None] - samples) @ box.T).mean(axis=1)
    outside = (KorobovKernel(11, gamma).diag(X)[0] - beta.sum()) / lam
    limit = limit_estimate(samples, X, lam=lam, alpha=11, gamma=gamma, tol=1e-4)
    expected = waves @ (beta / (beta + lam))
    assert_allclose(limit.values, expected, rtol=0, atol=limit.error + outside)


@pytest.mark.parametrize(
    "gamma",
    [
        [1, 0.3],
        OrderDependentWeights([0.5, 0.1]),
        PODWeights([1, 2], [0.5, 0.2]),
        SubsetWeights({(0,): 1, (0, 1): 0.2}),
    ],
    ids=repr,
)
def test_the_lattice_estimate_converges_to_it(gamma):
    density = VonMisesMixture(2)
    samples, X = density.sample(100, random_state=0), density.sample(50, random_state=1)
    limit = limit_estimate(samples, X, lam=0.01, alpha=4, gamma=gamma, tol=1e-8)
    gaps = []
    for n in (31, 127, 509):
        points = lattice_points(n, cbc(n, 2, alpha=4, gamma=gamma))
        coefficients = dense_solve(samples, points, 4, gamma, 0.01)
        values = kernel_matrix(X, points, 4, gamma) @ coefficients
        gaps.append(np.abs(values - limit.values).max())
    # Interpolation converges at least like N^(−α/4), and N grows fourfold.
    assert gaps[0] > 4 * gaps[1] > 16 * gaps[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": [[0.5]]}, "X must have 30"),
        ({"lam": -1}, "lam"),
        ({"tol": 1e-20}, "rounding"),
        ({"gamma": 0.1, "lam": 1e-8, "tol": 1}, "more frequencies"),
    ],
)
def test_bad_input(arguments, message):
    row = np.zeros((1, 30))
    valid = {"X": row, "lam": 0.1, "alpha": 2, "gamma": 0.01}
    with pytest.raises(ValueError, match=message):
        limit_estimate(row, **{**valid, **arguments})


@pytest.mark.parametrize("alpha", [1000, 1e300])
def test_a_huge_alpha_leaves_one_cosine(alpha):
    limit = limit_estimate([[0.1]], [[0.3]], lam=0.1, alpha=alpha, gamma=0.5)
    exact = 1 / 1.1 + 2 * 0.5 / 0.6 * np.cos(0.4 * np.pi)
    assert abs(limit.values[0] - exact) <= limit.error < 1e-12
    assert limit.n_frequencies == 3
