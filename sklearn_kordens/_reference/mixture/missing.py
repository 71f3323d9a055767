"""Missing values, for stochastic EM (Celeux and Diebolt 1985): NaN marks them."""

import numpy as np
from scipy.special import logsumexp

from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.threads import blocks
from .conditioning import Posterior, condition, condition_roughly, rows_at_once
from .em import responsibilities
from .kinds.base import choose_piece
from .mixture import Mixture
from .sampling import Evidence

#: The importance draws for each row whose posterior has no closed form. They are few
#: because EM draws the missing values again as it goes on.
_PROPOSALS_PER_ROW = 3


def complete(
    mixture: Mixture, latent: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Replace each NaN in `latent` (n_columns, n_rows) by a draw from its posterior.

    Also returns the log density of each row's observed values.
    """
    missing, filled, logs = np.isnan(latent), latent.copy(), np.empty(latent.shape[1])
    gaps = missing.any(axis=0)
    if not gaps.all():
        logs[~gaps] = mixture.log_density(latent[:, ~gaps])
    for rows in _alike(missing, rows_at_once(mixture, roughly=True)):
        posterior = condition_roughly(
            mixture, Evidence(latent[:, rows], latent[:, rows])
        )
        filled[:, rows], logs[rows] = _resample(posterior, rng)
    return filled, logs


def redraw(
    mixture: Mixture, filled: Floats, missing: Bools, rng: np.random.Generator
) -> Floats:
    """Draw the `missing` values of `filled` again, by one sweep of Gibbs's sampler.

    Each row draws a component as it is filled, and then new values from that component
    alone. That costs about as much as an E-step.
    """
    filled = filled.copy()
    for rows in _alike(missing, 2**20 // max(len(mixture), len(filled) ** 2)):
        resp = responsibilities(mixture, mixture.network.inputs(filled[:, rows]))
        ends = np.cumsum(resp[:-1], axis=0)
        components = (ends < rng.random(len(rows))).sum(axis=0)[:, None]
        latent = np.where(missing[:, rows], np.nan, filled[:, rows])
        posterior = condition(mixture, Evidence(latent, latent), components)
        filled[:, rows] = _resample(posterior, rng)[0]
    return filled


def _alike(missing: Bools, size: int) -> list[Ints]:
    """Split the incomplete rows' indices into blocks with similar missing columns."""
    counts = missing.sum(axis=0)
    rows = np.lexsort([*missing, counts])[np.count_nonzero(counts == 0) :]
    return [rows[some] for some in blocks(len(rows), min(size, len(rows) // 2 + 256))]


def _resample(posterior: Posterior, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw one latent row from each posterior, and return the log mean weights too.

    The method is sampling-importance-resampling (Rubin 1987).
    """
    n_columns, n_rows = posterior.evidence.low.shape
    count = 1 if posterior.exact.all() else _PROPOSALS_PER_ROW
    strata = rng.permuted(np.indices((1 + n_columns, count, n_rows))[1], axis=1)
    uniforms = np.clip((strata + rng.random(strata.shape)) / count, 1e-12, 1 - 1e-12)
    rows = np.tile(np.arange(n_rows), count)
    latent, log_weights = posterior.draw(rows, uniforms.reshape(1 + n_columns, -1))
    log_weights = log_weights.reshape(count, n_rows)
    chosen = choose_piece(log_weights, rng.random((n_rows,)))[0]
    log_mean = logsumexp(log_weights, axis=0) - np.log(count)
    return latent[:, chosen * n_rows + np.arange(n_rows)], log_mean
