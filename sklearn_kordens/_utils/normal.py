"""The standard normal distribution: intervals far in its tails, and its bandwidths."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from .._runtime.arrays import Floats

#: log √(2π), the log of the standard normal density's normalising constant.
LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)
#: Below this score Φ is under 1e-268 and nears underflow, so its slower logarithm is
#: used.
_UNDERFLOW_SCORE = -35.0


def log_normal_density(z: Floats) -> Floats:
    """Return log φ(z), the log of the standard normal density."""
    return -(z**2) / 2 - LOG_ROOT_TWO_PI


def log_normal_mass(low: Floats, high: Floats) -> Floats:
    """Return log(Φ(high) − Φ(low)), which is −∞ for an empty interval."""
    # Mirrored if need be, since Φ is precise below 0.
    low, high = np.asarray(np.minimum(low, -high)), np.asarray(np.minimum(high, -low))
    with np.errstate(divide="ignore"):
        logs = np.asarray(np.log(np.maximum(ndtr(high) - ndtr(low), 0)))
        far = high < _UNDERFLOW_SCORE
        if far.any():
            upper = log_ndtr(high[far])
            lower = log_ndtr(low[far])
            logs[far] = upper + np.log(-np.expm1(np.minimum(lower - upper, 0)))
    return logs


def truncated_normal_moments(
    low: Floats, high: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the log mass Z of an interval, and the mean and variance within it.

    The mean is (φ(low) − φ(high)) / Z, and the second moment is
    1 + (low φ(low) − high φ(high)) / Z.
    """
    logs = log_normal_mass(low, high)
    at_low = np.exp(log_normal_density(low) - logs)
    at_high = np.exp(log_normal_density(high) - logs)
    mean = np.clip(at_low - at_high, low, high)
    variance = np.clip(1 + low * at_low - high * at_high - mean**2, 0, 1)
    return logs, mean, variance


def truncated_normal_quantile(low: Floats, high: Floats, level: Floats) -> Floats:
    """Return the z with Φ(z) = (1 − level) Φ(low) + level Φ(high)."""
    sign = np.where(low + high > 0, -1, 1)  # Φ is precise in the lower tail
    with np.errstate(divide="ignore"):
        log_cdf = np.logaddexp(
            np.log1p(-level) + log_ndtr(sign * low),
            np.log(level) + log_ndtr(sign * high),
        )
    return np.clip(sign * ndtri_exp(np.minimum(log_cdf, 0)), low, high)


def rule_of_thumb(rule: str, n_rows: float, d: int) -> float:
    """Return Scott's or Silverman's bandwidth, for d columns of unit variance.

    For n rows, they are n^(−1/(d+4)) and (n (d + 2) / 4)^(−1/(d+4)).
    """
    size = n_rows if rule == "scott" else n_rows * (d + 2) / 4
    return size ** (-1 / (d + 4))
