"""Independent draws from f, by rejection from the reference, and draws for gaps."""

import warnings
from functools import partial

import numpy as np
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from ..._io.hashing import GOLDEN, mix, to_unit
from ..._loops.network.conditioning import Points
from ..._runtime.arrays import Floats, Ints, Words
from ..._runtime.threads import blocks, in_threads, map_rows
from ..conditioning.conditional import Conditional
from ..density import Density
from ..mixture.kinds.base import choose_piece
from ..mixture.sampling import Evidence
from .integrals import row_blocks

#: Sampling is refused if a draw would take more proposals than this on average, since
#: the call would seem to hang.
_MAX_PROPOSALS_PER_DRAW = 1e7
#: The size of the first batch of conditional proposals. It sets the ceiling on their
#: weights, so it is large even if few draws are wanted.
_PILOT_PROPOSALS = 2**12
#: The ceiling is at most this multiple of the mean weight, which bounds the expected
#: number of proposals for each conditional draw.
_MAX_CEILING_RATIO = 300
#: Warn if more than this fraction of the conditional mass lies above the ceiling. The
#: draws miss that mass, so it bounds their error in total variation.
_MAX_EXCESS_MASS = 0.01
#: The most values drawn at once, which take 8 MB.
_BLOCK_VALUES = 2**20
#: The proposals from which one row's gaps are drawn. The bias of resampling falls as
#: one over their number.
_PROPOSALS_PER_ROW = 2**7
#: Stands in for a uniform variate of 0. It is half of the step between variates.
_MIN_UNIFORM = 2.0**-54


def sample(
    density: Density, n_samples: int, rng: np.random.Generator, n_jobs: int | None
) -> Floats:
    """Draw rows from f, of shape (n_samples, n_columns).

    A draw from the reference is kept with probability v / ceiling, where the ceiling is
    a proven bound on v.
    """
    warp = density.warp
    estimate = density.estimate
    ceiling = 1.0 if estimate.is_constant else estimate.ceiling
    if ceiling > _MAX_PROPOSALS_PER_DRAW:
        raise ValueError(
            f"This fit is too rough to sample: a draw would take {ceiling:.1e} tries. "
            "Fit with a larger lam or a smaller gamma."
        )
    draws = np.empty((n_samples, len(density.domain.low)))
    done = 0
    while done < n_samples:
        wanted = 1.05 * (n_samples - done) * ceiling
        size = _batch_size(wanted, warp.n_uniforms)
        uniforms = _uniform(rng, size, warp.n_uniforms)
        X = map_rows(lambda block: warp.sample(block.T), uniforms, n_jobs)
        accepted = rng.random(size) * ceiling < np.exp(density.log_ratio(X, n_jobs))
        X = X[accepted]
        draws[done : done + len(X)] = X[: n_samples - done]
        done += len(X)
    return density.domain.wrap(draws)


def sample_given(
    density: Density,
    known: Evidence,
    n_samples: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Floats:
    """Draw rows from f given one row of evidence, of shape (n_samples, n_columns).

    This is rejection under the largest importance weight so far (Caffo, Booth and
    Davison 2002). Where the conditional has a closed form, the weights are equal and
    every proposal is accepted.
    """
    conditional = Conditional(density.warp, known)
    kept = np.empty((0, len(known.low)))
    priorities = np.empty(0)
    log_weights = np.empty(0)
    size = _PILOT_PROPOSALS
    while True:
        X, logs = _propose(density, conditional, size, rng, n_jobs)
        log_weights = np.append(log_weights, logs)[:_BLOCK_VALUES]
        top = max(log_weights.max(), logs.max())
        weights = np.exp(log_weights - top)
        ceiling = min(_MAX_CEILING_RATIO * weights.mean(), 1)
        kept = np.vstack([kept, X])
        # A proposal is accepted if w/u reaches the ceiling, with u uniform. Its
        # priority, log(w/u), is kept, to test it again when the ceiling changes.
        priorities = np.append(priorities, logs + rng.exponential(size=size))
        accepted = priorities >= top + np.log(ceiling)
        kept = kept[accepted]
        priorities = priorities[accepted]
        if len(kept) >= n_samples:
            break
        wanted = 1.1 * (n_samples - len(kept)) * ceiling / weights.mean()
        size = _batch_size(wanted, density.warp.n_uniforms)
    excess = np.maximum(weights - ceiling, 0).sum() / weights.sum()
    if excess > _MAX_EXCESS_MASS:
        warnings.warn(
            f"These draws are only approximate: about {excess:.0%} of the conditional "
            "distribution is hard to reach. This happens far in the tails, and when "
            "the given columns fix others through a sharp curve.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return density.domain.wrap(kept[:n_samples])


def _propose(
    density: Density,
    conditional: Conditional,
    size: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    """Proposals for one row of evidence (size, n_columns), and their log weights."""
    row = np.zeros(1, np.int64)
    noise = rng.standard_normal((1, conditional.n_dims(row), size))
    picks = np.sort(rng.random((1, size)))
    draws = conditional.draw(row, Points(picks, noise))
    order = rng.permutation(size)  # they come sorted by component
    X = conditional.completed(row, draws)[0, order]
    return X, draws.log_weights[0, order] + density.log_ratio(X, n_jobs)


def _batch_size(wanted: float, n_uniforms: int) -> int:
    """A few more proposals than are `wanted`, as far as they fit in a block."""
    return min(int(wanted) + 16, _BLOCK_VALUES // n_uniforms)


def complete(
    density: Density, known: Evidence, seeds: Words, n_jobs: int | None
) -> Floats:
    """Fill each row's gaps with one joint draw, of shape (n_rows, n_columns).

    The draw is resampled from weighted proposals (Rubin 1987), and depends only on the
    row and on its entry of `seeds`.
    """
    parts = row_blocks(density, known, n_jobs)
    results = in_threads(partial(_complete_block, density, known, seeds), parts, n_jobs)
    filled = known.low.T.copy()
    for part, result in zip(parts, results, strict=True):
        filled[part] = result
    return density.domain.wrap(filled)


def _complete_block(
    density: Density, known: Evidence, seeds: Words, block: Ints
) -> Floats:
    """Fill the gaps of the rows in `block`, a batch of them at a time."""
    conditional = Conditional(density.warp, known.at(..., block))
    n_columns = len(known.low)
    filled = np.empty((len(block), n_columns))
    batch_size = max(_BLOCK_VALUES // _PROPOSALS_PER_ROW // n_columns, 1)
    for batch in blocks(len(block), batch_size):
        rows = np.arange(len(block))[batch]
        points, uniforms = _seeded_points(seeds[block[batch]], conditional.n_dims(rows))
        draws = conditional.draw(rows, points)
        X = conditional.completed(rows, draws)
        logs = draws.log_weights
        logs += density.log_ratio(X.reshape(logs.size, -1)).reshape(logs.shape)
        chosen, _, _ = choose_piece(logs.T, uniforms)
        filled[batch] = X[np.arange(len(rows)), chosen]
    return filled


def _seeded_points(seeds: Words, n_dims: int) -> tuple[Points, Floats]:
    """Hash each row's seed into the points of its proposals, and into a uniform variate
    that chooses among them. The picks are evenly spaced, from a random offset."""
    count = _PROPOSALS_PER_ROW
    n_uniforms = 2 + n_dims * count
    steps = np.arange(1, n_uniforms + 1, dtype=np.uint64) * GOLDEN
    uniforms = to_unit(mix(mix(seeds[:, None] + steps)))
    offsets = uniforms[:, :1]
    for_choice = uniforms[:, 1]
    noise = ndtri(np.maximum(uniforms[:, 2:], _MIN_UNIFORM))
    picks = (np.arange(count) + offsets) / count
    return Points(picks, noise.reshape(len(seeds), -1, count)), for_choice


def _uniform(rng: np.random.Generator, *shape: int) -> Floats:
    """Draw uniform variates that are never 0, whose normal score is infinite."""
    return np.maximum(rng.random(shape), _MIN_UNIFORM)
