"""The reference density given some evidence, in the data's units."""

import numpy as np
from scipy.special import ndtr

from ..._loops.network.conditioning import Draws, Points
from ..._runtime.arrays import Floats, Ints
from ..mixture.sampling import Evidence
from ..warp import MixtureWarp, Warp
from .posterior import Posterior, noise_dims


class _UniformPosterior:
    """What `Posterior` is to a mixture, for the uniform density on a unit cube that is
    centred on 0."""

    def __init__(self, evidence: Evidence, dims: Ints) -> None:
        self.exact = np.ones(dims.shape[1], bool)
        self._dims = dims
        self._starts = np.where(evidence.free, -0.5, evidence.low)
        self._sides = np.where(evidence.confined, evidence.high - evidence.low, 1)

    def log_marginals(self, rows: Ints) -> Floats:
        """The log volume of these rows' intervals."""
        return np.log(self._sides[:, rows]).sum(axis=0)

    def draw(self, rows: Ints, points: Points, out: Draws) -> None:
        """Add the log weights of these rows' draws to `out`, and put their values
        there. An interval may run past a cut point."""
        out.log_weights[:] += self.log_marginals(rows)[:, None]
        j, positions = np.nonzero(self._dims[:, rows] >= 0)
        entries = j, rows[positions]  # of the values that are not given
        dims = self._dims[entries]
        uniforms = ndtr(points.noise[positions % len(points.noise), dims])
        y = self._starts[entries][:, None] + uniforms * self._sides[entries][:, None]
        out.latent[positions, dims] = np.where(y > 0.5, y - 1, y)


class Conditional:
    """The reference given each row of evidence, which must lie in the warp's domain."""

    def __init__(self, warp: Warp, known: Evidence) -> None:
        self._known = known
        self._marginals = warp.marginals
        evidence, self._log_jacobians = warp.marginals.evidence(known)
        self._latent = evidence.low
        #: Where `Draws.latent` has each value (n_columns, n_rows); −1 if it is given.
        self.dims = np.empty(known.low.shape, np.int64)
        self._factors: list[Posterior | _UniformPosterior]
        if isinstance(warp, MixtureWarp):
            order = np.concatenate([factor.columns for factor in warp.factors])
            self.dims[order] = noise_dims(evidence.at(order))
            self._factors = [
                Posterior(f.mixture, evidence.at(f.columns), self.dims[f.columns])
                for f in warp.factors
            ]
        else:
            self.dims[:] = noise_dims(evidence)
            self._factors = [_UniformPosterior(evidence, self.dims)]
        #: A mask of the rows whose `log_marginals` are exact.
        self.exact = np.all([factor.exact for factor in self._factors], axis=0)

    def n_dims(self, rows: Ints) -> int:
        """The dimensions of noise that these rows' draws need."""
        return int(self.dims[:, rows].max(initial=0)) + 1

    def log_marginals(self, rows: Ints) -> Floats:
        """The log density of these rows' evidence, or an approximation to it."""
        logs = (factor.log_marginals(rows) for factor in self._factors)
        return sum(logs, self._log_jacobians[rows])

    def draw(self, rows: Ints, points: Points, with_values: bool = True) -> Draws:
        """A weighted draw at each of the points, for each of these rows."""
        n_points = points.picks.shape[1]
        n_dims = self.n_dims(rows) if with_values else 0
        log_weights = np.repeat(self._log_jacobians[rows, None], n_points, axis=1)
        out = Draws(log_weights, np.empty((len(rows), n_dims, n_points)))
        main, *independent = self._factors
        main.draw(rows, points, out)
        for factor in independent:
            if with_values:
                factor.draw(rows, points, out)
            else:
                log_weights += factor.log_marginals(rows)[:, None]
        return out

    def completed(self, rows: Ints, draws: Draws) -> Floats:
        """The draws as rows in the data's units: (n_rows, n_points, n_columns)."""
        dims = self.dims[:, rows]
        given = self._known.at(..., rows, None)
        latent = draws.latent[np.arange(len(rows)), dims]
        latent = np.where(dims[:, :, None] < 0, self._latent[:, rows, None], latent)
        x = self._marginals.inverse(latent.reshape(len(dims), -1)).reshape(latent.shape)
        return np.where(given.given, given.low, x).transpose(1, 2, 0)
