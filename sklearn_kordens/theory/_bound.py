"""The three terms of the bound on the mean integrated squared error."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from .._korobov.spectrum import lattice_spectrum
from .._runtime.arrays import Floats, Ints
from .._utils.validation import check_count, check_positive, check_real
from ..kernels._korobov import KorobovKernel
from ..kernels._weights import Weights
from ..lattice import cbc, lattice_points
from ..lattice._points import check_lattice

#: The number of values of τ that are tried. Any τ gives a valid bound, and the bound is
#: flat near the best.
_N_TAUS = 100
#: The spectrum's relative accuracy. It is added to differences of nearly equal numbers,
#: so that rounding cannot lower the bound.
_SPECTRUM_RTOL = 1e-9
#: An FFT's error, relative to the largest value transformed, with a safety margin.
_FFT_ROUNDING = 1e-14


class _Density(Protocol):
    """What `mise_bound` needs of a known density."""

    n_features: int

    def pdf(self, X: ArrayLike) -> Floats:
        """Return the density at each row of X."""

    def korobov_norm(self, kernel: KorobovKernel) -> float:
        """Return the density's norm in the kernel's Hilbert space."""


@dataclass(frozen=True)
class MISEBound:
    """The result of `mise_bound`.

    Attributes
    ----------
    projection, regularization : float
        Their sum bounds the squared bias.
    variance : float
        Bounds the integrated variance.
    tau : float
        The τ used in `variance`.
    """

    projection: float
    regularization: float
    variance: float
    tau: float

    @property
    def total(self) -> float:
        """The bound on the MISE: the sum of the three terms."""
        return self.projection + self.regularization + self.variance


def mise_bound(
    density: _Density,
    n_samples: int,
    *,
    lam: float,
    alpha: float,
    gamma: ArrayLike | Weights,
    n_lattice: int,
    generating_vector: ArrayLike | None = None,
    smooth: bool = False,
    tau: float | None = None,
) -> MISEBound:
    """Bound the MISE of the paper's estimator for a known density.

    Parameters
    ----------
    density : object
        Has `n_features`, `pdf(X)` and `korobov_norm(kernel)`, as those in
        `sklearn_kordens.datasets` do.
    n_samples : int
        The sample size M.
    lam : float
        λ > 0.
    alpha, gamma
        The kernel's smoothness and weights, as for `KorobovKernel`.
    n_lattice : int
        N, which must be prime unless `generating_vector` is given.
    generating_vector : array-like of int, of shape (n_features,), default=None
        None takes it from `cbc`.
    smooth : bool, default=False
        Use the bound that is quadratic in λ. The density must then have a finite
        norm at smoothness 2α.
    tau : float, default=None
        From 1/α to 1. None takes the best of a fine grid. So does 1/α, which is the
        limit that `parameter_rule` gives by default: the series diverges there.

    Returns
    -------
    MISEBound

    Notes
    -----
    With P the projection onto the span of the kernel at the lattice points, the
    paper's theorem is

        MISE ≤ ‖Pf − f‖² + λ ‖f‖²_K + Σ_h r(h)^−τ / (M λ^τ).

    If `smooth`, the first term is tripled and the second is 8λ² times the squared
    norm under the L2 Gram kernel. The last two terms are evaluated exactly.

    For the first, f − Pf vanishes on the lattice, and such a function has a squared
    L2 norm of at most max_ℓ (k_ℓ − t_ℓ/k_ℓ) times its squared K-norm. Here k_ℓ and
    t_ℓ sum 1/r(h) and 1/r(h)² over h·z ≡ ℓ mod N. That K-norm is ‖f‖²_K − ‖Pf‖²_K,
    which needs f only on the lattice.

    Examples
    --------
    >>> from sklearn_kordens.datasets import PaperDensity
    >>> from sklearn_kordens.theory import mise_bound
    >>> bound = mise_bound(
    ...     PaperDensity(2), 10**6, lam=1e-3, alpha=4, gamma=[1, 1 / 16], n_lattice=31
    ... )
    >>> bound.projection < bound.variance < bound.regularization < bound.total < 2e-3
    True
    """
    if not hasattr(density, "korobov_norm"):
        raise TypeError(
            "density needs n_features, pdf(X) and korobov_norm(kernel), as "
            f"datasets.PaperDensity has; got {density!r}."
        )
    n_samples = check_count(n_samples, "n_samples")
    lam = check_positive(lam, "lam")
    kernel = KorobovKernel(alpha, gamma)
    d = density.n_features
    if generating_vector is None:
        generating_vector = cbc(n_lattice, d, alpha=alpha, gamma=gamma)
    n, z = check_lattice(n_lattice, generating_vector)
    if len(z) != d:
        raise ValueError(f"generating_vector must have {d} entries; got {len(z)}.")
    if tau is not None and not 1 / alpha <= check_real(tau, "tau") <= 1:
        raise ValueError(f"tau must be from 1/alpha to 1; got {tau}.")

    square = _squared_norm(density, kernel)
    projection = _projection(density, kernel, square, n, z)
    regularization = lam * square
    if smooth:
        projection *= 3
        regularization = 8 * lam**2 * _squared_norm(density, kernel.l2_gram())
    if tau is None or tau == 1 / alpha or alpha * tau <= 1:
        taus = np.linspace(1, 1 / alpha, _N_TAUS, endpoint=False).tolist()
    else:
        taus = [tau]
    variances = [_trace(kernel, d, t) / lam**t / n_samples for t in taus]
    variance, tau = min(zip(variances, taus, strict=True))
    return MISEBound(projection, regularization, float(variance), float(tau))


def _squared_norm(density: _Density, kernel: KorobovKernel) -> float:
    """Return ‖f‖²_K, or raise a ValueError if it is infinite."""
    norm = density.korobov_norm(kernel)
    if not math.isfinite(norm):
        raise ValueError(
            f"density has no finite norm under {kernel!r}, so the bound does not "
            "apply. Use a smaller alpha, smooth=False, or a gamma without zeros."
        )
    return norm**2


def _projection(
    density: _Density, kernel: KorobovKernel, squared_norm: float, n: int, z: Ints
) -> float:
    """Bound ‖Pf − f‖², the squared L2 distance from the density to its interpolant.

    The bound is (‖f‖²_K − ‖Pf‖²_K) max_ℓ (k_ℓ − t_ℓ/k_ℓ), as in `mise_bound`. Here
    ‖Pf‖²_K = Σ_ℓ |F_ℓ|² / k_ℓ, where F is the DFT of f on the lattice, over N.
    """
    spectrum = lattice_spectrum(kernel.alpha, kernel.weights(len(z)), n, z)
    ell = np.arange(n // 2 + 1)
    k = spectrum.kernel + (ell == 0)
    t = spectrum.gram + (ell == 0)
    values = density.pdf(lattice_points(n, z))
    sizes = np.maximum(np.abs(fft.rfft(values)) / n - _FFT_ROUNDING * values.max(), 0)
    # Each ℓ but 0 and N/2 stands for −ℓ as well.
    energies = np.where(2 * ell % n, 2, 1) * sizes**2
    positive = k > 0
    k = k[positive]
    t = t[positive]
    projected = np.sum(energies[positive] / k)  # ‖Pf‖²_K
    residual = max(squared_norm - projected, 0) + _SPECTRUM_RTOL * squared_norm
    return float(residual * np.max(k - t / k + _SPECTRUM_RTOL * k))


def _trace(kernel: KorobovKernel, n_features: int, tau: float) -> float:
    """Return Σ_h r(h)^−τ, or infinity if it overflows."""
    terms = np.full(n_features, 2 * special.zeta(kernel.alpha * tau))
    with np.errstate(over="ignore", invalid="ignore"):
        total = 1 + float(kernel.weights(n_features).power(tau).combine(terms))
    return total if math.isfinite(total) else math.inf
