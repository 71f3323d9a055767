"""Missing values, for stochastic EM (Celeux and Diebolt 1985): NaN marks them."""

import numpy as np

from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.threads import blocks
from .batch import Batch
from .conditioning.posterior import Posterior, noise_dims
from .conditioning.tasks import Draws, Points
from .em import responsibilities
from .kinds.base import choose_piece
from .mixture import Mixture
from .sampling import Evidence

#: The importance draws for each row. They are few because EM draws the missing values
#: again as it goes on. But one must be a defensive draw from the prior, since all the
#: others may fall outside a bound and get no weight.
_PROPOSALS_PER_ROW = 8
#: The most values in an array with an entry for each component or draw of some rows.
_BLOCK_VALUES = 2**20


def complete(
    mixture: Mixture, latent: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Replace each NaN in `latent` (n_columns, n_rows) by a draw from its posterior.

    Also returns the log density of each row's observed values.
    """
    filled, logs = latent.copy(), np.empty(latent.shape[1])
    has_gaps = np.isnan(latent).any(axis=0)
    if not has_gaps.all():
        logs[~has_gaps] = mixture.log_density(latent[:, ~has_gaps])
    for rows in _in_blocks(mixture, np.isnan(latent)):
        filled[:, rows], logs[rows] = _resample(mixture, latent[:, rows], None, rng)
    return filled, logs


def redraw(
    mixture: Mixture, filled: Floats, missing: Bools, rng: np.random.Generator
) -> Floats:
    """Draw the `missing` values of `filled` again, by one sweep of Gibbs's sampler.

    Each row draws a component given its present filled values, and then new values from
    that component alone. That costs about as much as an E-step.
    """
    filled = filled.copy()
    for rows in _in_blocks(mixture, missing):
        components = np.zeros(len(rows), np.int64)
        if len(mixture) > 1:
            batch = Batch(mixture.network, filled[:, rows])
            resp = responsibilities(mixture, batch)
            ends = np.cumsum(resp[:-1], axis=0)
            components = (ends < rng.random(len(rows))).sum(axis=0)
        latent = np.where(missing[:, rows], np.nan, filled[:, rows])
        filled[:, rows] = _resample(mixture, latent, components, rng)[0]
    return filled


def _in_blocks(mixture: Mixture, missing: Bools) -> list[Ints]:
    """The indices of the incomplete rows, in blocks."""
    rows = np.flatnonzero(missing.any(axis=0))
    width = max(len(mixture), _PROPOSALS_PER_ROW * len(mixture.network.columns))
    return [rows[block] for block in blocks(len(rows), _BLOCK_VALUES // width)]


def _resample(
    mixture: Mixture, latent: Floats, components: Ints | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Fill each row's gaps by sampling-importance-resampling (Rubin 1987).

    Also returns the log of each row's mean importance weight. Without `components`,
    that estimates the log density of its observed values.
    """
    evidence, rows = Evidence(latent, latent), np.arange(latent.shape[1])
    dims = noise_dims(evidence)
    posterior = Posterior(mixture, evidence, dims, components, sums_labels=False)
    count = 1 if posterior.exact.all() else _PROPOSALS_PER_ROW
    picks = (np.arange(count) + rng.random((len(rows), 1))) / count
    noise = rng.standard_normal((len(rows), dims.max() + 1, count))
    out = Draws(np.zeros(picks.shape), np.empty(noise.shape))
    posterior.draw(rows, Points(picks, noise), out)
    chosen, _, logs = choose_piece(out.log_weights.T, rng.random(len(rows)))
    drawn = out.latent[rows, dims, chosen]
    return np.where(dims < 0, latent, drawn), logs - np.log(count)
