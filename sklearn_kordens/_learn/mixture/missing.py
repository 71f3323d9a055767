"""Missing values, for stochastic EM (Celeux and Diebolt 1985): NaN marks them."""

import numpy as np

from ..._loops.network.conditioning import Draws, Points
from ..._model.conditioning.posterior import Posterior, noise_dims
from ..._model.mixture.batch import Batch
from ..._model.mixture.kinds.base import choose_piece
from ..._model.mixture.mixture import Mixture
from ..._model.mixture.sampling import Evidence
from ..._model.warp import MixtureWarp, UniformWarp, Warp
from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.threads import blocks
from .em import responsibilities
from .moderation import MIN_SCALE

#: The importance draws for each row. They are few because EM draws the missing values
#: again as it goes on. But one must be a defensive draw from the prior, since all the
#: others may fall outside a bound and get no weight.
_PROPOSALS_PER_ROW = 8
#: The most values in an array with an entry for each component or draw of some rows.
_BLOCK_VALUES = 2**20


def completed(warp: Warp, X: Floats) -> Floats:
    """Return the rows with a draw from the reference for each gap, given the rest.

    Where a column is a function of others, it also gets the noise that the mixture
    assumes. The linear estimate would otherwise go on to sharpen that ridge.
    """
    gaps = np.isnan(X)
    blurred = _degenerate_columns(warp)
    if not (gaps.any() or blurred.any()):
        return X
    rng = np.random.default_rng(len(X))
    if isinstance(warp, UniformWarp):
        return np.where(gaps, warp.sample(rng.random(X.T.shape)), X)
    latent = warp.marginals.forward(X.T)[0]
    for factor in warp.factors:
        latent[factor.columns], _ = complete(
            factor.mixture, latent[factor.columns], rng
        )
    latent[blurred] += rng.normal(0, MIN_SCALE, latent[blurred].shape)
    return np.where(gaps | blurred, warp.marginals.inverse(latent).T, X)


def _degenerate_columns(warp: Warp) -> Bools:
    """A mask of the continuous columns that some component fixes, given the others."""
    mask = np.zeros(len(warp.continuous), bool)
    if isinstance(warp, MixtureWarp):
        factor = warp.main_factor
        numeric = factor.columns[len(factor.mixture.odds) :]
        mask[numeric] = factor.mixture.scales.min(axis=1, initial=1) < 2 * MIN_SCALE
    return mask & warp.continuous


def complete(
    mixture: Mixture, latent: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Replace each NaN in `latent` (n_columns, n_rows) by a draw from its posterior.

    Also returns the log density of each row's observed values.
    """
    filled = latent.copy()
    logs = np.empty(latent.shape[1])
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
        filled[:, rows], _ = _resample(mixture, latent, components, rng)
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
    evidence = Evidence(latent, latent)
    rows = np.arange(latent.shape[1])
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
