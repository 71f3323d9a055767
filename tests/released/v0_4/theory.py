import numpy as np

from sklearn_kordens.kernels import KorobovKernel, PODWeights

weights = PODWeights(orders=[1, 0.5], gamma=[1, 0.5, 0.1])  # no three-way term
kernel = KorobovKernel(alpha=2.5, gamma=weights)
X = np.random.default_rng(0).random((4, 3))
print(kernel(X))
print(kernel.l2_gram())  # ∫ K(x, t) K(t, y) dt: smoothness 2α, weights γ_u²

from sklearn_kordens.lattice import approximation_criterion, cbc, lattice_points

z = cbc(127, 3, alpha=2.5, gamma=weights)
points = lattice_points(127, z)
print(z, approximation_criterion(127, z, alpha=2.5, gamma=weights))

from sklearn_kordens.datasets import PaperDensity, VonMisesMixture

mixture = VonMisesMixture(2)
samples = mixture.sample(500, random_state=0)
print(mixture.pdf(samples[:3]), mixture.korobov_norm(KorobovKernel(2)))

from sklearn_kordens.theory import mise_bound

gamma = np.arange(1.0, 7) ** -4
bound = mise_bound(PaperDensity(6), 10**6, lam=0.01, alpha=4, gamma=gamma, n_lattice=11)
print(bound, bound.total)

from sklearn_kordens.theory import parameter_rule

print(parameter_rule(10**6, alpha=4))

from sklearn_kordens.theory import limit_estimate

limit = limit_estimate(samples, samples[:3], lam=0.01, alpha=4, gamma=1.0, tol=1e-6)
print(limit.values, limit.error, limit.n_frequencies)
