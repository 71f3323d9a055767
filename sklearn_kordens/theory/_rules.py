"""The λ and N that balance the terms of the MISE bound."""

import math
from dataclasses import dataclass

from .._utils.validation import check_alpha, check_count, check_real
from ..lattice._points import MAX_POINTS
from ..lattice._primes import next_prime

#: Subtracted from log N, so that an N that should be a whole number is not rounded up
#: past it.
_LOG_ROUNDING = 1e-12


@dataclass(frozen=True)
class ParameterRule:
    """The result of `parameter_rule`.

    Attributes
    ----------
    lam : float
        λ*.
    n_lattice : int
        The first prime at or above N*.
    tau : float
        The exponent of λ in the variance term.
    rate : float
        The MISE falls like M^−rate.
    """

    lam: float
    n_lattice: int
    tau: float
    rate: float


def parameter_rule(
    n_samples: int,
    *,
    alpha: float,
    smooth: bool = False,
    epsilon: float = 0.0,
    delta: float = 0.0,
) -> ParameterRule:
    """Return the λ and N of the paper's corollary, with its unknown constants as 1.

    Parameters
    ----------
    n_samples : int
        The sample size M.
    alpha : float
        The kernel's smoothness α > 1.
    smooth : bool, default=False
        Whether the density also has a finite norm at smoothness 2α.
    epsilon : float, default=0.0
        The slack in the rate: at most 1 − 1/α, or half of that if `smooth`.
    delta : float, default=0.0
        The slack in the projection error's rate, below α/4. The proof needs both
        slacks positive; 0 gives the limiting exponents.

    Returns
    -------
    ParameterRule

    Notes
    -----
    Up to constants the MISE is at most N^−(α/2 − 2δ) + λ^p + 1/(Mλ^τ), where p is 2
    if `smooth` and otherwise 1, and τ = 1/α + pε. The last two terms are equal at
    λ = M^(−1/(p+τ)), which gives the rate p/(p+τ). The first joins them at
    N = M^(rate / (α/2 − 2δ)).

    The paper prints smaller exponents for N. It has δ/2 for 2δ in both cases, and
    in the smooth case a summand 1 where this balance gives 1/4.

    Examples
    --------
    >>> from sklearn_kordens.theory import parameter_rule
    >>> rule = parameter_rule(1000, alpha=2)
    >>> round(rule.lam, 6), rule.n_lattice, round(rule.rate, 3)
    (0.01, 101, 0.667)
    """
    n_samples = check_count(n_samples, "n_samples")
    alpha = check_alpha(alpha)
    p = 2 if smooth else 1
    max_epsilon = (1 - 1 / alpha) / p
    if not 0 <= check_real(epsilon, "epsilon") <= max_epsilon:
        raise ValueError(f"epsilon must be from 0 to {max_epsilon:.6g}; got {epsilon}.")
    if not 0 <= check_real(delta, "delta") < alpha / 4:
        raise ValueError(f"delta must be at least 0 and below alpha/4; got {delta}.")
    tau = min(1 / alpha + p * epsilon, 1.0)  # the sum may round up
    rate = p / (p + tau)
    log_n = math.log(n_samples) * rate / (alpha / 2 - 2 * delta)
    if log_n > math.log(MAX_POINTS):
        raise ValueError(
            f"The rule asks for more than {MAX_POINTS} lattice points; use a smaller "
            "delta or a larger alpha."
        )
    n_lattice = next_prime(math.ceil(math.exp(log_n - _LOG_ROUNDING)))
    return ParameterRule(n_samples ** (-1 / (p + tau)), n_lattice, tau, rate)
