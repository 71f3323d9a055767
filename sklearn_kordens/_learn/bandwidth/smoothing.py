"""A bandwidth: its Gaussian KDE, and how closely a fit follows that."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, ndtri

from ..._io.domain import Domain, constant_width
from ..._io.rows import Rows, Sample
from ..._runtime.arrays import Floats
from ..._runtime.threads import blocks
from ..._utils.normal import LOG_ROOT_TWO_PI, rule_of_thumb
from ..._utils.quadrature import sobol_points
from ..rows.copies import effective_observations

#: The linear estimate is fitted to at least this many draws from the KDE, so that it
#: follows the KDE and not the noise of a few draws.
MIN_DRAWS = 2**15
#: The user is warned beyond this total variation distance between the fit and the KDE.
#: It is about ten times the error with which the distance is measured.
_MAX_DISTANCE = 0.1
#: Points at which the fit and the KDE are compared, which puts their distance within
#: about 0.01.
_N_PROBES = 512


def bandwidths_by_rule(rule: str, sample: Sample, domain: Domain) -> Floats:
    """Scott's or Silverman's bandwidth for each column."""
    X = domain.wrap(sample.X)
    weights = sample.rows.weights
    no_labels = np.zeros(X.shape[1], bool)
    size = effective_observations(Rows(X, weights, None), no_labels)
    size *= sample.n_all_rows / len(X)
    centred = X - np.average(X, axis=0, weights=weights)
    deviations = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    for j in np.flatnonzero(np.ptp(X, axis=0) == 0):
        deviations[j] = constant_width(X[0, j], domain.high[j] - domain.low[j])
    # The last bits depend on the order of the rows, and would break ties in the choice
    # of the k-d tree's leaves. So they are rounded off.
    digits, exponents = np.frexp(rule_of_thumb(rule, size, X.shape[1]) * deviations)
    return np.ldexp(digits.round(11), exponents)


def with_noise(
    rows: Rows, bandwidth: Floats | None, domain: Domain, min_draws: int
) -> Rows:
    """Draw from the rows' KDE, by adding Gaussian noise to copies of each row.

    There are enough copies to give `min_draws` draws. Their number is a power of two,
    so that each row's noise is a balanced set of points. With no bandwidth, the rows
    are returned as they are.
    """
    if bandwidth is None or not len(rows.X):
        return rows
    copies = 2 ** int(np.ceil(np.log2(max(min_draws / len(rows.X), 1))))
    size = copies * len(rows.X)
    rng = np.random.default_rng(0)
    noise = ndtri(sobol_points(len(bandwidth), size)) * bandwidth
    X = domain.fold(np.repeat(rows.X, copies, axis=0) + noise)
    order = rng.permutation(size)
    weights = np.repeat(rows.weights / copies, copies)
    return Rows(
        X[order], weights[order], rng.integers(2**64, size=size, dtype=np.uint64)
    )


def warn_if_far(
    log_pdf: Callable[[Floats], Floats], rows: Rows, bandwidth: Floats, domain: Domain
) -> None:
    """Warn if the fit is far from the KDE in total variation.

    That distance is the mean of (1 − pdf/KDE)₊ over draws from the KDE.
    """
    normalized_weights = rows.weights / rows.weights.sum()
    chosen = np.random.default_rng(0).choice(
        len(normalized_weights), _N_PROBES, p=normalized_weights
    )
    noise = ndtri(sobol_points(len(bandwidth), _N_PROBES)) * bandwidth
    probes = domain.fold(rows.X[chosen] + noise)
    log_ratios = log_pdf(probes) - _log_kde(
        probes, rows.X, normalized_weights, bandwidth, domain
    )
    distance = np.mean(1 - np.exp(np.minimum(log_ratios, 0)))
    if distance > _MAX_DISTANCE:
        warnings.warn(
            "The fit cannot follow a KDE of this bandwidth: it is smoother, and about "
            f"{distance:.2f} away in total variation. Widen the bandwidth, or leave it "
            "out. For that very KDE, use KernelDensity.",
            UserWarning,
            stacklevel=6,
        )


def _log_kde(
    queries: Floats,
    X: Floats,
    normalized_weights: Floats,
    bandwidth: Floats,
    domain: Domain,
) -> Floats:
    """The log of the Gaussian KDE of X at each query. It ignores the mass that bounds
    reflect, and on a periodic column takes only the shorter way round."""
    periods = np.where(domain.periodic, domain.high - domain.low, 0)
    logs = []
    for block in blocks(len(queries), 2**16 // len(X) + 1):
        squares = np.zeros((block.stop - block.start, len(X)))
        for j, period in enumerate(periods):
            differences = queries[block, j, None] - X[:, j]
            if period:
                differences -= np.rint(differences / period) * period
            squares += (differences / bandwidth[j]) ** 2
        logs.append(logsumexp(-squares / 2, b=normalized_weights, axis=1))
    return np.concatenate(logs) - (np.log(bandwidth) + LOG_ROOT_TWO_PI).sum()
