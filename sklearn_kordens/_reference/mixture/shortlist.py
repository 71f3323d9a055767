"""A few components for each incomplete row, to stand in for a large mixture.

If every column were normal and linear, the standardised residuals would be e + Aδ for
changes δ to a first guess at the missing values. Integrating δ out leaves

    log p_k ≈ log peak − (|e|² − bᵀΛ⁻¹b)/2 − log|Λ|/2,   Λ = AᵀA,   b = Aᵀe.

That costs a few matrix products, and is good enough to draw the components by.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from ..._runtime.arrays import Floats, Ints
from ..._runtime.threads import blocks
from .kinds.base import NO_PERIOD
from .linearization import cholesky
from .mixture import Mixture

#: The fraction of a shortlist that is drawn from a flattened approximation, in case the
#: approximation errs.
_TEMPERED_FRACTION = 0.25
#: The power of the approximate likelihood in those draws. At 0 they would follow the
#: prior weights, and at 1 the approximation itself.
_TEMPERING_POWER = 0.3
#: A cell counts as a value at its near end. This standard deviation of further noise
#: stands for the cell's width.
_CELL_NOISE = 0.2
#: The most residuals held at once, which take 2 MB.
_BLOCK_VALUES = 2**18


def shortlist(mixture: Mixture, latent: Floats, size: int) -> tuple[Ints, Floats]:
    """Choose components (n_rows, size) for each row, by systematic sampling.

    Also returns the log of a factor on each one's weight that makes sums over them
    unbiased.
    """
    n_rows = latent.shape[1]
    if len(mixture) <= size:
        return np.tile(np.arange(len(mixture)), (n_rows, 1)), np.zeros((n_rows, 1))
    components = np.empty((n_rows, size), np.int64)
    log_factors = np.empty((n_rows, size))
    for rows, logs in _log_marginals(mixture, latent):
        tempered = _TEMPERING_POWER * logs + (1 - _TEMPERING_POWER) * np.log(
            mixture.weights
        )
        probabilities = (1 - _TEMPERED_FRACTION) * softmax(logs, axis=1)
        probabilities += _TEMPERED_FRACTION * softmax(tempered, axis=1)
        starts = np.arange(len(rows))[:, None]
        positions = starts + (np.arange(size) + 0.5) / size
        chosen = np.minimum(
            probabilities.cumsum().searchsorted(positions),
            (starts + 1) * len(mixture) - 1,
        )
        components[rows] = chosen - starts * len(mixture)
        log_factors[rows] = -np.log(size * probabilities.flat[chosen])
    return components, log_factors


def _log_marginals(mixture: Mixture, latent: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Yield blocks of row indices with one pattern of gaps, and their log p_k.

    That is the approximation above, of shape (n_block_rows, n_components).
    """
    network, first, missing = mixture.network, len(mixture.odds), np.isnan(latent)
    guess = np.where(missing, 0, latent)
    for j, label in enumerate(network.labels):
        guess[j, missing[j]] = label.frequencies.argmax()
    inputs, (period, _, _, censored) = network.inputs(guess), network.axes.T
    values = guess[first:].copy()
    for j in np.flatnonzero(censored).tolist():
        values[j] = network.kinds[j].features(values[j])[0]
    scales = np.hypot(mixture.scales, _CELL_NOISE * censored[:, None])

    # The residuals' derivatives, with the axes component, linear column and residual.
    slopes = np.pad(mixture.slopes, ((0, 0), (0, 0), (0, 1)))[:, :, network.counts]
    slopes *= [kind.n_features == 1 for kind in network.kinds]
    derivatives = (
        (np.eye(len(scales))[:, None] - slopes) / scales[:, :, None]
    ).transpose(1, 2, 0)
    log_peaks = np.log(mixture.weights) - np.log(scales).sum(axis=0)

    patterns, which = np.unique(missing, axis=1, return_inverse=True)
    for number, pattern in enumerate(patterns.T):
        response = derivatives[:, pattern[first:]]
        root, inverse = cholesky(response @ response.swapaxes(1, 2), 1e-6)
        projection = inverse @ response
        constant = log_peaks - np.log(np.einsum("kaa->ka", root)).sum(axis=1)
        members = np.flatnonzero(which.ravel() == number)
        for some in blocks(
            len(members), _BLOCK_VALUES // max(scales.size, len(mixture)) + 1
        ):
            rows = members[some]
            gaps = values[:, None, rows] - mixture.slopes @ inputs.features[:, rows]
            for j in np.flatnonzero(censored * ~pattern[first:]).tolist():
                mean = values[j, rows] - gaps[j]
                nearest = np.clip(mean, inputs.lower[j, rows], inputs.upper[j, rows])
                gaps[j] = nearest - mean
            for j in np.flatnonzero(period < NO_PERIOD).tolist():
                gaps[j] -= np.rint(gaps[j] / period[j]) * period[j]
            residuals = (gaps / scales[:, :, None]).swapaxes(0, 1)
            explained = projection @ residuals
            squares = np.einsum("kjn,kjn->kn", residuals, residuals)
            squares -= np.einsum("kan,kan->kn", explained, explained)
            logs = constant[:, None] - squares / 2
            for j in np.flatnonzero(~pattern[:first]).tolist():
                column, labels = (
                    network.labels[j],
                    inputs.labels.codes[:, rows],
                )
                logs += column.log_probabilities(
                    labels[j], column.baseline(labels), mixture.odds[j]
                )
            yield rows, logs.T
