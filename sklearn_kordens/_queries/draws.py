"""Independent draws from f, by rejection from the reference."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._data.hashing import GOLDEN, mix, to_unit
from .._reference.mixture.sampling import Evidence
from .._runtime.arrays import Floats, Ints, Words
from .._runtime.threads import in_threads, map_rows
from .density import Density
from .given_rest import alike

#: Sampling is refused if a draw would take more candidates than this on average, since
#: the call would seem to hang.
_MAX_CANDIDATES_PER_DRAW = 1e7
#: The size of the first batch of conditional candidates. It sets the ceiling on their
#: weights, so it is large even if few draws are wanted.
_PILOT_CANDIDATES = 2**12
#: The ceiling is at most this multiple of the mean weight, which bounds the expected
#: number of candidates for each conditional draw.
_MAX_CEILING_RATIO = 300
#: Warn if more than this fraction of the conditional mass lies above the ceiling. The
#: draws miss that mass, so it bounds their error in total variation.
_MAX_EXCESS_MASS = 0.01
#: The most values drawn at once, which take 8 MB.
_BLOCK_VALUES = 2**20
#: The candidates from which one row's gaps are drawn. The bias of resampling falls as
#: one over their number.
_CANDIDATES_PER_ROW = 2**7


def sample(
    density: Density, n_samples: int, rng: np.random.Generator, n_jobs: int | None
) -> Floats:
    """Draw rows from f, of shape (n_samples, n_columns).

    A draw from the reference is kept with probability v / ceiling, where the ceiling is
    a proven bound on v.
    """
    warp, estimate = density.warp, density.estimate
    ceiling = 1.0 if estimate.is_constant else estimate.ceiling
    if ceiling > _MAX_CANDIDATES_PER_DRAW:
        raise ValueError(
            f"This fit is too rough to sample: a draw would take {ceiling:.1e} tries. "
            "Fit with a larger lam or a smaller gamma."
        )
    draws, done = np.empty((n_samples, len(density.domain.low))), 0
    while done < n_samples:
        size = min(
            int(1.05 * (n_samples - done) * ceiling) + 16,
            _BLOCK_VALUES // warp.n_uniforms,
        )
        uniforms = _uniform(rng, size, warp.n_uniforms)
        X = map_rows(lambda some: warp.sample(some.T), uniforms, n_jobs)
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
    Davison 2002). Under a closed form the weights are equal, and every candidate stays.
    """
    warp, conditional = density.warp, density.warp.condition(known)
    kept, priorities = np.empty((0, len(known.low))), np.empty(0)
    log_weights, size = np.empty(0), _PILOT_CANDIDATES
    while True:
        uniforms = _uniform(rng, size, warp.n_uniforms).T
        X, logs = conditional.draw(np.zeros(size, np.int64), uniforms)
        logs += density.log_ratio(X, n_jobs)
        log_weights = np.append(log_weights, logs)[:_BLOCK_VALUES]
        top = max(log_weights.max(), logs.max())
        weights = np.exp(log_weights - top)
        ceiling = min(_MAX_CEILING_RATIO * weights.mean(), 1)
        kept = np.vstack([kept, X])
        priorities = np.append(priorities, logs + rng.exponential(size=size))
        accepted = priorities >= top + np.log(ceiling)
        kept, priorities = kept[accepted], priorities[accepted]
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

    The draw is resampled from weighted candidates (Rubin 1987), and depends only on the
    row and on its word of `seeds`.
    """
    size = density.warp.n_uniforms + 1
    steps = np.arange(1, size * _CANDIDATES_PER_ROW + 1, dtype=np.uint64) * GOLDEN

    def block(rows: Ints) -> Floats:
        uniforms = to_unit(mix(mix(seeds[rows, None] + steps))).reshape(-1, size).T
        uniforms = np.maximum(uniforms, 2.0**-54)
        conditional = density.warp.condition(known.at(..., rows), roughly=True)
        owners = np.repeat(np.arange(len(rows)), _CANDIDATES_PER_ROW)
        X, logs = conditional.draw(owners, uniforms[1:])
        # With Gumbel noise, the greatest log weight wins in proportion to its weight.
        logs = logs + density.log_ratio(X) - np.log(-np.log(uniforms[0]))
        best = logs.reshape(len(rows), -1).argmax(axis=1)
        return X[np.arange(len(rows)) * _CANDIDATES_PER_ROW + best]

    parts, filled = alike(density, known, roughly=True), known.low.T.copy()
    for rows, found in zip(parts, in_threads(block, parts, n_jobs), strict=True):
        filled[rows] = found
    return density.domain.wrap(filled)


def _uniform(rng: np.random.Generator, *shape: int) -> Floats:
    """Draw uniform variates that are never 0, whose normal score is infinite."""
    return np.maximum(rng.random(shape), 2.0**-54)
