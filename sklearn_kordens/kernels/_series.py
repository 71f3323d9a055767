"""ω on [0, 1/2] to nearly full precision, by series that are too slow for hot loops.

With θ = 2πt, the real part of the polylogarithm's expansion about 0 (NIST Digital
Library of Mathematical Functions, equation 25.12.12) is

    ω/2 = π θ^(α−1) / (2 Γ(α) cos(πα/2)) + Σ_k (−1)^k ζ(α−2k) θ^(2k) / (2k)!.

At α = 2m + 1 the first term and the term k = m have poles that cancel.
"""

import math

import numpy as np
from scipy import special

from .._runtime.arrays import Floats

#: From this α on, the Fourier series is summed directly, as it needs at most 29 terms.
_MIN_FOURIER_ALPHA = 12.0
#: The Fourier series stops where its tail is below this, the rounding error of ω.
_FOURIER_TAIL = 1e-16
#: The terms kept of the expansion about 0. For θ ≤ π they fall like 4^−k, so the rest
#: are of the order of 1e-17.
_N_TERMS = 28
#: Within this distance of an odd α, the two poles are cancelled analytically. Further
#: away, subtracting them loses under two digits.
_NEAR_ODD = 1 / 32
#: The highest power of α − (2m + 1) that is kept within `_NEAR_ODD` of an odd α, where
#: 32^−11 is 3e-17.
_N_POLE_TERMS = 11
#: The Stieltjes constants γ_n in ζ(1+ε) = 1/ε + Σ_n γ_n (−ε)^n / n!. The next would add
#: 3e-16 at ε = `_NEAR_ODD`.
_STIELTJES = (
    0.5772156649015329,
    -0.07281584548367673,
    -0.00969036319287232,
    0.002053834420303346,
    0.0023253700654673,
    0.0007933238173010627,
)


def horner(coefficients: Floats, x: Floats) -> Floats:
    """Evaluate a polynomial of degree at least 1, given lowest power first."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    total += coefficients[0]
    return total


def omega_series(t: Floats, alpha: float) -> Floats:
    """Return ω_α(t) for an array of t in [0, 1/2]."""
    if alpha >= _MIN_FOURIER_ALPHA:
        n_terms = math.ceil(_FOURIER_TAIL ** (1 / (1 - alpha)))
        total = np.zeros_like(t)
        for h in range(n_terms, 0, -1):
            total += h**-alpha * np.cos(2 * np.pi * h * t)
        return 2 * total
    positive = t > 0
    values = _expansion(np.where(positive, t, 0.5), alpha)
    return np.where(positive, values, 2 * special.zeta(alpha))


def _expansion(t: Floats, alpha: float) -> Floats:
    """Return ω_α(t) by the module's expansion about 0, for t in (0, 1/2]."""
    m = round((alpha - 1) / 2)
    offset = alpha - (2 * m + 1)
    k = np.arange(_N_TERMS)
    zetas = special.zeta(alpha - 2 * k)
    taylor = (-1.0) ** k / special.gamma(2 * k + 1)
    square = (2 * np.pi * t) ** 2
    # The product 2πt would round a subnormal t.
    log_theta = np.log(t) + math.log(2 * math.pi)
    if abs(offset) < _NEAR_ODD:
        zetas[m] = 0.0
        cusp = taylor[m] * square**m * _paired_poles(log_theta, m, offset)
    else:
        cosine = (-1) ** (m + 1) * math.sin(math.pi * offset / 2)
        scale = math.pi / (2 * math.gamma(alpha) * cosine)
        cusp = scale * np.exp((alpha - 1) * log_theta)
    return 2 * (cusp + horner(zetas * taylor, square))


def _paired_poles(log_theta: Floats, m: int, offset: float) -> Floats:
    """Return ζ(1+ε) − exp(εL)/ε at ε = `offset`, without forming either pole.

    Here εL = ε log θ + log((πε/2) / sin(πε/2)) − log(Γ(2m+1+ε) / Γ(2m+1)).
    """
    k = np.arange(2, _N_POLE_TERMS + 1)
    log_sine = np.where(k % 2 == 0, 2.0 ** (1 - k) * special.zeta(k), 0.0)
    log_gamma = (-1.0) ** k * special.zeta(k, 2 * m + 1)
    shift = np.sum((log_sine - log_gamma) * offset ** (k - 1) / k)
    rate = log_theta + shift - special.digamma(2 * m + 1)
    regular_zeta = sum(
        constant * (-offset) ** n / math.factorial(n)
        for n, constant in enumerate(_STIELTJES)
    )
    return regular_zeta - (np.expm1(offset * rate) / offset if offset else rate)
