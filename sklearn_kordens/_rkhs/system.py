"""The paper's linear system (G + λK) c = b, as dense matrices.

G is the Gram matrix of the basis in L2, and K holds the kernel's values between the
centres. In the basis where K is the identity and G is diagonal, with entries t, the
solution is B / (t + λ), so the held-out risk of any λ costs O(N).
"""

import numpy as np

from .._korobov.design import KernelStatistics, fold_noise
from .._runtime.arrays import Floats

#: The relative spacing of doubles, which is the unit of rounding error.
_EPS = float(np.finfo(float).eps)
#: The choice of λ leaves out K's eigenvalues below this fraction of the largest.
#: Whitening by them would amplify the rounding of G beyond the t that they stand for.
_MIN_RELATIVE_EIGENVALUE = _EPS**0.5
#: The candidates for λ, relative to the largest t, five to a decade. They run from a
#: fit that keeps next to nothing of the data, down to about ten times the rounding that
#: whitening leaves in t.
_RELATIVE_LAMS = np.logspace(2, -7, 46)
#: K is refused if its asymmetry or a negative eigenvalue reaches this fraction of its
#: largest eigenvalue. No rounding does that, even in single precision.
_MAX_RELATIVE_DEFECT = 1e-5


class DenseSystem:
    """The system for one basis and one measure, to be solved for any rows and λ."""

    def __init__(self, gram: Floats, kernel: Floats) -> None:
        self._gram = gram
        self._kernel = kernel
        self._eigenvalues, self._eigenvectors = np.linalg.eigh(kernel)
        defect = max(np.abs(kernel - kernel.T).max(), -self._eigenvalues[0])
        if defect >= _MAX_RELATIVE_DEFECT * self._eigenvalues[-1]:
            raise ValueError(
                "kernel must be symmetric, positive definite and not zero, and on "
                "these centers it is not. Pass a similarity, such as RBF, rather "
                "than a distance."
            )
        if not (np.isfinite(gram).all() and np.trace(gram) > 0):
            raise ValueError(
                "kernel is zero or overflows wherever the reference measure has mass. "
                "Move centers inside the bounds, or rescale the kernel."
            )

    def solve(self, lam: float, b: Floats) -> Floats:
        """Return the c of least norm with (G + λK) c = b, for each row of b.

        Eigenvalues that are lost in rounding count as 0.
        """
        values, vectors = np.linalg.eigh(self._gram + lam * self._kernel)
        kept = values > max(len(values) * _EPS * values[-1], -2 * values[0])
        return (b @ vectors[:, kept] / values[kept]) @ vectors[:, kept].T

    def best(
        self, statistics: KernelStatistics, lam: float | None = None
    ) -> tuple[float, float]:
        """Return the λ with the least upper bound on the held-out risk, and that bound.

        A given λ is kept. With each mode's right-hand side B and its variance σ², the
        L2 risk on fresh rows is estimated by

            Σ t B² / (t + λ)² − 2 Σ (B² − σ²) / (t + λ),

        and the bound adds one standard error, 2 √(2 Σ σ⁴ / (t + λ)²).
        """
        kept = self._eigenvalues > _MIN_RELATIVE_EIGENVALUE * self._eigenvalues[-1]
        whiten = self._eigenvectors[:, kept] / np.sqrt(self._eigenvalues[kept])
        t, rotation = np.linalg.eigh(whiten.T @ self._gram @ whiten)
        t = np.maximum(t, 0)
        to_modes = whiten @ rotation
        power = (statistics.mean @ to_modes) ** 2
        noise = fold_noise(statistics.sums @ to_modes, statistics.weights)
        # One fold gives no estimate of σ², so all of B² then counts as noise.
        noise = power if noise is None else noise
        lams = t[-1] * _RELATIVE_LAMS if lam is None else np.array([lam])
        resolvent = 1 / (t + lams[:, None])
        risks = (t * resolvent * resolvent) @ power - 2 * resolvent @ (power - noise)
        # The modes are real. If B ~ N(0, σ²), B² has the standard deviation √2 σ².
        risks += 2 * np.sqrt(2 * ((resolvent * noise) ** 2).sum(axis=1))
        return float(lams[risks.argmin()]), float(risks.min())
