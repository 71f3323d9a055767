"""A column with evidence as a linear function of the free columns' noise ε."""

from dataclasses import dataclass

import numpy as np

from ..._runtime.arrays import Floats
from .kinds import Kind
from .sampling import Evidence

#: The step of the divided differences, which matches a normal variable's fourth moment.
STEP = 3**0.5


@dataclass(frozen=True, eq=False)
class Linearized:
    """The column is normal about ``mean + slopes · ε``. Axes: rows, components."""

    kind: Kind
    known: Evidence
    mean: Floats
    slopes: Floats  # the entries of ε come last
    scale: Floats  # its own, widened by what is not linear

    @classmethod
    def of(
        cls, kind: Kind, known: Evidence, scale: Floats, means: Floats, size: int
    ) -> "Linearized":
        """Linearise a column from its `means` at steps along the `size` entries of ε.

        `means` holds the mean at ε = 0, then after a `STEP` up in each entry and,
        unless the column is linear, after a step down. With slopes b and curvatures c
        by divided differences, the mean gains Σc/2 and the variance Σc²/2 (Nørgaard,
        Poulsen and Ravn 2000).
        """
        mean, up, down = means[0], means[1 : 1 + size], means[1 + size :]
        slopes = (up - mean) / STEP
        if len(down):
            slopes = (up - down) / (2 * STEP)
            curvatures = (up + down - 2 * mean) / STEP**2
            mean = mean + curvatures.sum(axis=0) / 2
            scale = np.sqrt(scale**2 + (curvatures**2).sum(axis=0) / 2)
        if known.confined.any():  # which only says that ε is somewhere near
            spread = np.sqrt(scale**2 + (slopes**2).sum(axis=0))
            scale = np.where(known.confined, spread, scale)
        return cls(kind, known, mean, np.moveaxis(slopes, 0, -1), scale)

    def observation(self) -> tuple[Floats, Floats]:
        """Return the column's row of B and entry of e, as `conditioning` defines them.

        They are its slopes and its residual, each over its noise. A cell is like a
        value with more noise. An interval that misses the mean is like a value twice as
        far off, which draws the mean to its near end.
        """
        known, given = self.known, self.known.given
        y = np.where(given, known.low, 0)
        lower, upper = self.kind.cell(y)
        noise = self.scale
        if upper is not lower:
            noise = np.hypot(noise, given * (upper - lower) / 12**0.5)
        informative = given[:1] if given.all() else given
        residual = self.kind.residual(y, self.mean)
        if known.confined.any():
            low, high = (np.where(known.confined, end, 0) for end in known)
            gap = self.kind.residual((low + high) / 2, self.mean)
            if upper is not lower:
                gap = (low + high) / 2 - self.mean
            outside = np.maximum(np.abs(gap) - (high - low) / 2, 0) * known.confined
            informative = given | (outside > 0)
            residual = np.where(given, residual, 2 * np.copysign(outside, gap))
        precision = informative / noise
        return self.slopes * precision[..., None], residual * precision

    def log_likelihood(self, eps: Floats) -> Floats:
        """Compute the log likelihood of the column's evidence at ε = `eps`."""
        mean = self.mean + np.einsum("...a,...a->...", self.slopes, eps)
        given, confined, logs = self.known.given, self.known.confined, np.zeros(())
        if given.any():
            y = np.where(given, self.known.low, 0)
            logs = np.where(given, self.kind.log_density(y, mean, self.scale), 0)
        if confined.any():
            low, high = (np.where(confined, end, 0) for end in self.known)
            log_mass = self.kind.draw_between(
                low, high, mean, self.scale, np.array(0.5)
            )[1]
            logs = np.where(confined, log_mass, logs)
        return logs


def solve(columns: list[Linearized], size: int) -> tuple[Floats, Floats, Floats]:
    """Return the posterior mean Λ⁻¹Bᵀe of ε, the R with RRᵀ = Λ = I + BᵀB, and R⁻¹."""
    if not size:
        return np.zeros((1, 1, 0)), np.zeros((1, 1, 0, 0)), np.zeros((1, 1, 0, 0))
    rows, entries = zip(*(column.observation() for column in columns), strict=True)
    response, residual = (
        np.stack(np.broadcast_arrays(*a), -1) for a in (rows, entries)
    )
    root, inverse = cholesky(np.einsum("...aj,...bj->...ab", response, response), 1)
    mean = np.einsum("...aj,...j->...a", response, residual)
    mean = np.einsum("...ab,...b->...a", inverse, mean)
    return np.einsum("...ba,...b->...a", inverse, mean), root, inverse


def cholesky(gram: Floats, ridge: float) -> tuple[Floats, Floats]:
    """Return the lower triangular R with RRᵀ = gram + ridge · I, and its inverse.

    No pivot falls below √ridge, whatever rounding does to `gram`. The matrices are many
    and small, so the loop runs over their columns.
    """
    root, inverse = np.zeros((2, *gram.shape))
    for a in range(gram.shape[-1]):
        done = root[..., a, :a]
        column = gram[..., a:, a] - np.einsum(
            "...bc,...c->...b", root[..., a:, :a], done
        )
        pivot = np.sqrt(ridge + np.maximum(column[..., :1], 0))
        root[..., a:, a], root[..., a, a] = column / pivot, pivot[..., 0]
        row = np.einsum("...b,...bc->...c", done, inverse[..., :a, :a])
        inverse[..., a, :a], inverse[..., a, a] = -row / pivot, 1 / pivot[..., 0]
    return root, inverse
