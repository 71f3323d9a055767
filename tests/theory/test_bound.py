import numpy as np
import pytest
from scipy import optimize, special

from sklearn_kordens.datasets import PaperDensity, VonMisesMixture
from sklearn_kordens.kernels import KorobovKernel, PODWeights, SubsetWeights
from sklearn_kordens.lattice import cbc, lattice_points
from sklearn_kordens.theory import mise_bound, parameter_rule
from tests.reference import fourier_weights, frequency_box, kernel_matrix

# The exact MISE at d = 6, N = 11, γ_j = j^−α, by Fourier series and Gauss quadrature.
SETTINGS = [
    (1, 10**4),
    (0.1, 10**4),
    (0.01, 10**3),
    (0.01, 10**4),
    (0.01, 10**6),
    (1e-4, 10**4),
]
EXACT = {
    2: [4.2238e-1, 3.0166e-2, 1.4387e-2, 7.1488e-3, 6.3525e-3, 7.0204e-3],
    4: [2.5166e-1, 8.6065e-3, 7.4405e-3, 8.3621e-4, 1.0974e-4, 9.9946e-4],
}


def measure(density, n_samples, lam, alpha, gamma, points):
    """Return the projection error, squared bias and variance by dense algebra."""
    axis = (np.arange(64) + 0.5) / 64
    nodes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    f, basis = density.pdf(nodes), kernel_matrix(nodes, points, alpha, gamma)
    kernel = kernel_matrix(points, points, alpha, gamma)
    gram = kernel_matrix(points, points, alpha, gamma, power=2)
    interpolant = basis @ np.linalg.solve(kernel, density.pdf(points))
    # Row i holds the coefficients that a single sample at node i would give.
    single = np.linalg.solve(gram + lam * kernel, basis.T).T
    mean = f @ single / len(f)
    spread = np.sum((single - mean) @ gram * (single - mean), axis=1)
    return (
        np.mean((interpolant - f) ** 2),
        np.mean((basis @ mean - f) ** 2),
        np.mean(f * spread) / n_samples,
    )


@pytest.mark.parametrize(("alpha", "smooth"), [(2, False), (2, True), (4, False)])
def test_lies_above_the_exact_mise_of_the_papers_experiment(alpha, smooth):
    fixed = {"alpha": alpha, "gamma": np.arange(1.0, 7) ** -alpha, "n_lattice": 11}
    for (lam, m), exact in zip(SETTINGS, EXACT[alpha], strict=True):
        bound = mise_bound(PaperDensity(6), m, lam=lam, smooth=smooth, **fixed)
        assert bound.total > exact


@pytest.mark.parametrize(
    "density",
    [PaperDensity(2), VonMisesMixture(2, concentration=1)],
    ids=["paper", "mixture"],
)
@pytest.mark.parametrize(
    ("alpha", "gamma", "smooth"),
    [
        (2, [1, 0.25], False),
        (4, PODWeights([1, 2], [0.5, 0.1]), False),
        (3, SubsetWeights({(0,): 1, (1,): 0.1, (0, 1): 0.5}), True),
    ],
)
@pytest.mark.parametrize(("n", "lam"), [(7, 1e-6), (31, 1e-3), (61, 0.5)])
def test_each_term_lies_above_its_measured_part(density, alpha, gamma, smooth, n, lam):
    bound = mise_bound(
        density, 1000, lam=lam, alpha=alpha, gamma=gamma, n_lattice=n, smooth=smooth
    )
    points = lattice_points(n, cbc(n, 2, alpha=alpha, gamma=gamma))
    projection, bias, variance = measure(density, 1000, lam, alpha, gamma, points)
    assert (3 if smooth else 1) * projection < bound.projection
    assert bias < bound.projection + bound.regularization
    assert variance < bound.variance


@pytest.mark.parametrize("n", [10, 11])
def test_terms_are_the_stated_formulas(n):
    # Frequencies beyond 30 hold 30^−4/4 = 3e-7 of the slowest sum, at ατ = 5.
    density, gamma, z = VonMisesMixture(2, concentration=1), [1, 0.3], [1, 3]
    fixed = {"alpha": 6, "gamma": gamma, "n_lattice": n, "generating_vector": z}
    bound = mise_bound(density, 50, lam=0.01, tau=5 / 6, **fixed)
    h, kernel = frequency_box(2, 30), KorobovKernel(6, gamma)
    beta, square = fourier_weights(h, 6, gamma), density.korobov_norm(kernel) ** 2
    k, t = np.bincount(h @ z % n, beta), np.bincount(h @ z % n, beta**2)
    points = lattice_points(n, z)
    values = density.pdf(points)
    residual = square - values @ np.linalg.solve(kernel(points), values)
    assert bound.projection == pytest.approx(residual * max(k - t / k), rel=2e-6)
    assert bound.regularization == pytest.approx(0.01 * square)
    trace = np.sum((beta / 0.01) ** (5 / 6))
    assert bound.variance == pytest.approx(trace / 50, rel=2e-6)
    improved = mise_bound(density, 50, lam=0.01, smooth=True, **fixed)
    assert improved.variance < bound.variance
    assert improved.projection == 3 * bound.projection
    norm = density.korobov_norm(kernel.l2_gram())
    assert improved.regularization == pytest.approx(8e-4 * norm**2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"smooth": True}, "no finite norm"),
        ({"tau": 0.24}, "tau"),
        ({"lam": 0}, "lam"),
        ({"generating_vector": [1]}, "generating_vector"),
    ],
)
def test_bad_input(arguments, message):
    valid = {"lam": 0.1, "alpha": 4, "gamma": 1.0, "n_lattice": 11}
    with pytest.raises(ValueError, match=message):
        mise_bound(PaperDensity(2), 100, **{**valid, **arguments})


@pytest.mark.parametrize("alpha", [2, 1.4, 3.3, 6.125])
@pytest.mark.parametrize("share", [0, 1e-16, 0.5, 1])
def test_takes_the_tau_of_any_rule(alpha, share):
    rule = parameter_rule(1000, alpha=alpha, epsilon=share * (1 - 1 / alpha))
    fixed = {"lam": rule.lam, "alpha": alpha, "gamma": 0.5, "n_lattice": 11}
    bound = mise_bound(PaperDensity(2), 1000, tau=rule.tau, **fixed)
    trace = (1 + 2 * special.zeta(alpha * bound.tau) * 0.5**bound.tau) ** 2
    assert alpha * bound.tau > 1
    assert bound.variance == pytest.approx(trace / rule.lam**bound.tau / 1000)
    if share == 0:
        assert bound == mise_bound(PaperDensity(2), 1000, **fixed)
    elif share >= 0.5:
        assert bound.tau == rule.tau


def test_the_chosen_tau_is_nearly_the_best():
    fixed = {"lam": 1e-4, "alpha": 4, "gamma": 0.5, "n_lattice": 11}
    best = optimize.minimize_scalar(
        lambda tau: (1 + 2 * special.zeta(4 * tau) * 0.5**tau) ** 2 / 1e-4**tau,
        bounds=(0.26, 1),
    )
    # Half a step of the grid is 0.004, and the logarithm's curvature about 100.
    variance = mise_bound(PaperDensity(2), 1, **fixed).variance
    assert variance == pytest.approx(best.fun, rel=1e-3)
