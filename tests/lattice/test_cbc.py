from fractions import Fraction

import numpy as np
import pytest
from scipy.special import zeta

from sklearn_kordens._korobov.spectrum import lattice_spectrum
from sklearn_kordens.kernels import OrderDependentWeights, PODWeights, omega
from sklearn_kordens.kernels._weights import as_weights
from sklearn_kordens.lattice import approximation_criterion, cbc, lattice_points
from tests.reference import WEIGHT_KINDS, kernel_matrix, subset_weights

FALLING = {
    "product": [1, 3, 0, 2],
    "order": [0, 1, 2, 3],
    "pod": [1, 3, 0, 2],
    "subset": [0, 1, 3, 2],
}


def partial_criterion(n, chosen, alpha, gamma):
    """Return mean_k ∫ K², with the columns not in {column: z} integrated out."""
    factors = {j: omega(np.arange(n) * z / n, alpha) for j, z in chosen.items()}
    by_rest = {}
    for u, weight in subset_weights(gamma, 4).items():
        rest = tuple(j for j in u if j not in chosen)
        term = weight * np.prod([factors[j] for j in u if j in chosen], axis=0)
        by_rest[rest] = by_rest.get(rest, 0) + term
    return sum(
        (2 * zeta(2 * alpha)) ** len(rest) * np.mean(total**2)
        for rest, total in by_rest.items()
    )


@pytest.mark.parametrize(
    ("n", "alpha", "z", "criterion"),
    [
        (11, 2, [1, 4, 3, 4, 5, 3], 19.8758672301),
        (127, 4, [1, 35, 50, 10, 61, 19], 9.172900431078e-5),
        (11, 4, [1, 4, 3, 4, 4, 4], None),
    ],
)
def test_values_from_50_digit_brute_force(n, alpha, z, criterion):
    gamma = np.arange(1.0, 7) ** -alpha
    assert cbc(n, 6, alpha=alpha, gamma=gamma).tolist() == z
    if criterion:
        value = approximation_criterion(n, z, alpha=alpha, gamma=gamma)
        assert value == pytest.approx(criterion, rel=3e-12, abs=1e-14)


@pytest.mark.parametrize("kind", WEIGHT_KINDS)
@pytest.mark.parametrize(("n", "alpha"), [(5, 2), (31, 2), (61, 1.5), (101, 4)])
def test_each_component_is_the_best_by_brute_force(kind, n, alpha):
    gamma = WEIGHT_KINDS[kind]
    z, chosen = cbc(n, 4, alpha=alpha, gamma=gamma), {}
    assert z[FALLING[kind][0]] == 1
    for j in FALLING[kind]:
        scores = [
            partial_criterion(n, {**chosen, j: candidate}, alpha, gamma)
            for candidate in range(1, n)
        ]
        assert scores[z[j] - 1] <= min(scores) * (1 + 1e-9)  # ω is good to 1e-10
        chosen[j] = z[j]


@pytest.mark.parametrize("gamma", WEIGHT_KINDS.values(), ids=WEIGHT_KINDS)
def test_criterion_is_its_definition(gamma):
    z, origin = [1, 7, 12, 9], np.zeros((1, 4))
    squares = kernel_matrix(lattice_points(30, z), origin, 2, gamma) ** 2
    expected = squares.mean() - kernel_matrix(origin, origin, 2, gamma, power=2).item()
    value = approximation_criterion(30, z, alpha=2, gamma=gamma)
    assert value == pytest.approx(expected, rel=1e-12)


def test_criterion_warns_when_it_is_rounding_error():
    with pytest.warns(UserWarning, match="lost in rounding"):
        assert approximation_criterion(1021, [1], alpha=8, gamma=1.0) >= 0


@pytest.mark.parametrize("n", [13, 127, 1021, 4093])
def test_exact_ties_go_to_the_smallest_whatever_the_rounding(n):
    # With equal weights, z and its inverse give the same lattice, mirrored.
    nudged = [0.7 * (1 + i * 2.0**-52) for i in range(8)]
    (z,) = {int(cbc(n, 2, alpha=2, gamma=gamma)[1]) for gamma in nudged}
    inverse = pow(z, -1, n)
    assert z <= min(inverse, n - inverse)


@pytest.mark.parametrize("gamma", [1e-30, 0.3, 1e30])
def test_pod_weights_of_product_form_give_the_same_vector(gamma):
    gammas = gamma * 0.8 ** np.arange(12)
    pod = cbc(251, 12, alpha=2, gamma=PODWeights(np.ones(12), gammas))
    assert pod.tolist() == cbc(251, 12, alpha=2, gamma=gammas).tolist()


@pytest.mark.parametrize(
    ("n", "alpha", "gamma"),
    [
        (65537, 4, 1.0),
        (4093, 8, 1.0),
        (4093, 100, 1.0),
        (4093, 8, OrderDependentWeights([1, 0.5])),
    ],
)
def test_beats_random_vectors_where_the_criterion_is_rounding_error(n, alpha, gamma):
    # Judged by S at α = 2 and γ = 1, which double precision resolves.
    others = np.random.default_rng(0).integers(1, n, size=(15, 3))
    found, *random = (
        approximation_criterion(n, z, alpha=2, gamma=1.0)
        for z in [cbc(n, 3, alpha=alpha, gamma=gamma), *others]
    )
    assert found < np.median(random)


@pytest.mark.parametrize(
    "gamma", [[1e-40] * 3, [1, 1e-18, 1e-19], [1e-9, 1e-20, 1e-30]]
)
def test_tiny_weights_find_the_optimum_of_exact_arithmetic(gamma):
    n = 61
    t = np.array([Fraction(k, n) for k in range(n)])
    grid = 2 * Fraction(np.pi) ** 2 * (t * t - t + Fraction(1, 6))
    product = 1
    for weight, z in zip(gamma, cbc(n, 3, alpha=2, gamma=gamma), strict=True):
        factor = (1 + Fraction(weight) * grid) ** 2
        products = [
            product * factor[np.arange(n) * c % n] for c in range(1, n // 2 + 1)
        ]
        scores = [candidate.sum() for candidate in products]
        # Candidates may tie in the leading order of the weights, but no worse.
        assert scores[z - 1] - min(scores) <= (max(scores) - min(scores)) / 10**12
        product = products[z - 1]


def test_smooth_kernels_keep_low_frequencies_apart():
    # The least alias of 0 on a good plane lattice has |h₁h₂| of the order of N.
    n, alpha = 16381, 8
    z = cbc(n, 2, alpha=alpha, gamma=1.0)
    aliases = lattice_spectrum(alpha, as_weights(1.0, 2), n, z).kernel[0]
    assert aliases < (n / 10) ** -alpha


@pytest.mark.parametrize(
    "gamma", [1.0, 1e300, 0.01, OrderDependentWeights([1e200, 1e300])], ids=repr
)
def test_a_thousand_columns_do_not_overflow(gamma):
    assert len(set(cbc(101, 1000, alpha=2, gamma=gamma))) > 10


def test_edge_cases():
    for n in (2, 3):
        assert cbc(n, 3, alpha=2, gamma=1.0).tolist() == [1, 1, 1]
    for nothing in (0.0, OrderDependentWeights([0])):
        assert cbc(31, 2, alpha=2, gamma=nothing).tolist() == [1, 1]
    first, second = cbc(31, 2, alpha=2, gamma=[1, 0.5])
    assert cbc(31, 3, alpha=2, gamma=[0.5, 0, 1]).tolist() == [second, 1, first]


def test_the_cache_cannot_be_spoiled():
    cbc(31, 2, alpha=2, gamma=1.0)[:] = 0
    assert cbc(31, 2, alpha=2, gamma=1.0).all()


def test_bad_input():
    with pytest.raises(ValueError, match=r"n_lattice must be prime.*101"):
        cbc(100, 2, alpha=2, gamma=1.0)
    with pytest.raises(ValueError, match="n_features"):
        cbc(11, 0, alpha=2, gamma=1.0)
    with pytest.raises(ValueError, match="gamma is too large"):
        approximation_criterion(11, [1] * 300, alpha=2, gamma=1.0)
