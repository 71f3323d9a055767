"""The exact MISE of the paper's estimator on the paper's density, with no sampling.

The coefficients are linear in b, a mean over independent rows, so the MISE needs only
the first two moments of K(x_n, Y). Kernel and density are products over the columns,
and between multiples of 1/N each factor is a polynomial, which Gauss's rule integrates
exactly. Nothing here comes from the package.
"""

import numpy as np

# Exact to degree 15; two kernels and the density have degree 12 at most.
_NODES_A_PIECE = 8


def bernoulli_4(t):
    return (t * (1 - t)) ** 2 - 1 / 30


OMEGA = {
    2: lambda t: 2 * np.pi**2 * (1 / 6 - t * (1 - t)),
    4: lambda t: -2 / 3 * np.pi**4 * bernoulli_4(t),
}


def exact_mise(alpha, n_lattice, generating_vector, n_samples, lams, scale=1):
    """The MISE for each λ, with the weights γ_j = scale · j^−α."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_A_PIECE)
    y = (np.arange(n_lattice)[:, None] + (nodes + 1) / 2).ravel() / n_lattice
    dy = np.tile(weights / 2, n_lattice) / n_lattice
    kernel = gram = mean = moment = norm = 1.0
    for j, step in enumerate(generating_vector, start=1):
        x = np.arange(n_lattice) * step % n_lattice / n_lattice
        factor = 1 + scale * OMEGA[alpha]((x[:, None] - y) % 1) / j**alpha
        density = 1 + bernoulli_4(y) / j**4
        kernel *= 1 + scale * OMEGA[alpha]((x[:, None] - x) % 1) / j**alpha
        gram *= (factor * dy) @ factor.T
        mean *= factor @ (density * dy)
        moment *= (factor * density * dy) @ factor.T
        norm *= density**2 @ dy
    covariance = (moment - np.outer(mean, mean)) / n_samples

    def error(lam):
        inverse = np.linalg.inv(gram + lam * kernel)
        coef = inverse @ mean
        squared_bias = coef @ gram @ coef - 2 * coef @ mean + norm
        return squared_bias + np.trace(inverse @ gram @ inverse @ covariance)

    return np.array([error(lam) for lam in lams])
