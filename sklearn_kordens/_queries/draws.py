"""Independent draws from f, by rejection from the reference."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._reference.mixture.sampling import Evidence
from .._runtime.arrays import Floats
from .._runtime.threads import map_rows
from .density import Density

# Sampling is refused if it would test more candidates than this for each draw.
_MOST_CANDIDATES_A_DRAW = 1e7
# Candidates given some columns: those that find the ceiling on their weights, and the
# most times the mean weight that it may be. The user is told if so much mass is above.
_PILOT, _HIGHEST_CEILING, _TOLERATED_EXCESS = 2**12, 300, 0.01
# The most values drawn at once.
_BLOCK_VALUES = 2**20


def sample(
    density: Density, n_samples: int, rng: np.random.Generator, n_jobs: int | None
) -> Floats:
    """A draw from the reference is kept with probability v over a proven bound on v."""
    warp, estimate = density.warp, density.estimate
    ceiling = 1.0 if estimate.is_constant else estimate.ceiling
    if ceiling > _MOST_CANDIDATES_A_DRAW:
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
        levels = _uniform(rng, size, warp.n_uniforms)
        X = map_rows(lambda some: warp.sample(some.T), levels, n_jobs)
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
    """Rejection under the largest importance weight so far (Caffo, Booth and Davison
    2002). Under a closed form the weights are equal, and every candidate stays."""
    warp, conditional = density.warp, density.warp.condition(known)
    kept, priorities = np.empty((0, len(known.low))), np.empty(0)
    log_weights, size = np.empty(0), _PILOT
    while True:
        levels = _uniform(rng, size, warp.n_uniforms).T
        X, logs = conditional.draw(np.zeros(size, np.int64), levels)
        logs += density.log_ratio(X, n_jobs)
        log_weights = np.append(log_weights, logs)[:_BLOCK_VALUES]
        top = max(log_weights.max(), logs.max())
        weights = np.exp(log_weights - top)
        ceiling = min(_HIGHEST_CEILING * weights.mean(), 1)
        kept = np.vstack([kept, X])
        priorities = np.append(priorities, logs + rng.exponential(size=size))
        accepted = priorities >= top + np.log(ceiling)
        kept, priorities = kept[accepted], priorities[accepted]
        if len(kept) >= n_samples:
            break
        wanted = 1.1 * (n_samples - len(kept)) * ceiling / weights.mean()
        size = min(int(wanted) + 16, _BLOCK_VALUES // warp.n_uniforms)
    excess = np.maximum(weights - ceiling, 0).sum() / weights.sum()
    if excess > _TOLERATED_EXCESS:
        warnings.warn(
            f"These draws are only approximate: about {excess:.0%} of the conditional "
            "distribution is hard to reach. This happens far in the tails, and when "
            "the given columns fix others through a sharp curve.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return density.domain.wrap(kept[:n_samples])


def _uniform(rng: np.random.Generator, *shape: int) -> Floats:
    """Never 0, whose normal score is infinite."""
    return np.maximum(rng.random(shape), 2.0**-54)
