"""Independent draws from f, by rejection from the reference."""

import warnings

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
        size = min(
            int(1.05 * (n_samples - done) * ceiling) + 16,
            _BLOCK_VALUES // warp.n_uniforms,
        )
        uniforms = _uniform(rng, size, warp.n_uniforms)
        X = map_rows(lambda block: warp.sample(block.T), uniforms, n_jobs)
        X = X[rng.random(size) * ceiling < np.exp(density.log_ratio(X, n_jobs))]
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
    warp = density.warp
    conditional = Conditional(density.warp, known)
    row = np.zeros(1, np.int64)
    kept = np.empty((0, len(known.low)))
    priorities = np.empty(0)
    log_weights = np.empty(0)
    size = _PILOT_PROPOSALS
    while True:
        noise = rng.standard_normal((1, conditional.n_dims(row), size))
        draws = conditional.draw(row, Points(np.sort(rng.random((1, size))), noise))
        order = rng.permutation(size)  # they come sorted by component
        X = conditional.completed(row, draws)[0, order]
        logs = draws.log_weights[0, order]
        logs += density.log_ratio(X, n_jobs)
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
        size = min(int(wanted) + 16, _BLOCK_VALUES // warp.n_uniforms)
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


def complete(
    density: Density, known: Evidence, seeds: Words, n_jobs: int | None
) -> Floats:
    """Fill each row's gaps with one joint draw, of shape (n_rows, n_columns).

    The draw is resampled from weighted proposals (Rubin 1987), and depends only on the
    row and on its entry of `seeds`.
    """
    count = _PROPOSALS_PER_ROW
    filled = known.low.T.copy()

    def block(part: Ints) -> None:
        conditional = Conditional(density.warp, known.at(..., part))
        for batch in blocks(
            len(part), max(_BLOCK_VALUES // count // len(known.low), 1)
        ):
            rows = np.arange(len(part))[batch]
            size = 2 + conditional.n_dims(rows) * count
            steps = np.arange(1, size + 1, dtype=np.uint64) * GOLDEN
            uniforms = to_unit(mix(mix(seeds[part[batch], None] + steps)))
            noise = ndtri(np.maximum(uniforms[:, 2:], 2.0**-54))
            picks = (np.arange(count) + uniforms[:, :1]) / count
            points = Points(picks, noise.reshape(len(rows), -1, count))
            draws = conditional.draw(rows, points)
            X = conditional.completed(rows, draws)
            logs = draws.log_weights
            logs += density.log_ratio(X.reshape(logs.size, -1)).reshape(logs.shape)
            chosen = choose_piece(logs.T, uniforms[:, 1])[0]
            filled[part[batch]] = X[np.arange(len(rows)), chosen]

    list(in_threads(block, row_blocks(density, known, n_jobs), n_jobs))
    return density.domain.wrap(filled)


def _uniform(rng: np.random.Generator, *shape: int) -> Floats:
    """Draw uniform variates that are never 0, whose normal score is infinite."""
    return np.maximum(rng.random(shape), 2.0**-54)
