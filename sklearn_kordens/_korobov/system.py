"""The paper's linear system (K̃ + λK) c = b, which the FFT makes diagonal.

Group the frequencies h by the mode ℓ = h·z mod N. Let k_ℓ and t_ℓ be the sums of
1/r(h) and 1/r(h)² over a group, and B = FFT(b)/N. Then ĉ_ℓ = B_ℓ / (t_ℓ + λ k_ℓ), the
estimate's squared norm is Σ t_ℓ |ĉ_ℓ|², and its mean over fresh rows is Σ ĉ_ℓ E[B_ℓ]*.
On mirrored axes the estimate is averaged over reflections, which leaves that mean as
it is, and can only lower the squared norm. The risk is then an upper bound.
"""

import warnings
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import LinAlgWarning

from .._runtime.arrays import Complexes, Floats
from .._runtime.threads import blocks
from .design import Design, KernelStatistics, fold_noise

#: The user is warned when rounding may reach this fraction of the estimate's norm,
#: where it would show in the third digit.
_ROUNDING_TOLERANCE = 1e-3
#: The relative rounding error that an automatic λ may cause. It is far below
#: `_ROUNDING_TOLERANCE`, so that equal fits agree to many digits.
_AUTO_ROUNDING_TOLERANCE = 1e-7
#: Values of λ tried in each decade. The risk is flat on that scale.
_STEPS_PER_DECADE = 5
#: The largest λ tried, over the largest eigenvalue t/k. It shrinks every mode by at
#: least this factor, and so leaves next to nothing of the data.
_MAX_LAM_PER_EIGENVALUE = 1e4
#: The most values, λs times lattice points, for which risks are computed at once.
_BLOCK_VALUES = 2**18
#: The relative rounding error of double precision.
_EPS = float(np.finfo(float).eps)


class System:
    """The system for one design and one set of rows, to be solved for any λ."""

    def __init__(self, design: Design, statistics: KernelStatistics) -> None:
        if not np.isfinite(statistics.sums).all():
            raise ValueError(
                "The kernel sums overflow double precision. Lower gamma, or scale "
                "sample_weight down."
            )
        self._design = design
        self._statistics = statistics
        b = statistics.mean
        self._largest = max(float(np.abs(b).max()), 1.0)
        self._rounding = 2 * _EPS * self._largest / np.sqrt(design.n_lattice)
        # Where k is below the rounding of B, B is noise, and ĉ would only amplify it.
        self._kept = design.spectrum.kernel > self._rounding
        self._k = design.spectrum.kernel[self._kept]
        self._t = design.spectrum.gram[self._kept]
        self._count = design.multiplicity[self._kept]
        self._modes = self._transform(b)

    def solve(self, lam: float) -> Floats:
        """The coefficients c, of least norm if the matrix is singular."""
        error = self._rounding_error(np.array([lam]))[0]
        if error > _ROUNDING_TOLERANCE:
            warnings.warn(
                f"Double precision cannot serve lam={lam:g} with "
                f"alpha={self._design.alpha:g} and "
                f"n_lattice={self._design.n_lattice}: rounding may change the "
                f"estimate by {min(error, 1):.1%} or more. Raise lam, or lower alpha "
                "or n_lattice.",
                LinAlgWarning,
                stacklevel=2,
            )
        return self._coef(self._modes, lam)

    def solve_without(self, fold: int, lam: float) -> Floats:
        """The coefficients from the other folds, of which one must have weight."""
        return self._coef(self._transform(self._statistics.without(fold).mean), lam)

    def best(self, lam: float | None = None) -> tuple[float, float]:
        """The λ of least cautious risk, or the one given, and that risk.

        The risk is the L2 risk on fresh rows plus one standard error of its estimate,
        so that of two fits which the rows cannot tell apart, the smoother wins. It is
        measured from the risk of the uniform density.
        """
        lams = self._candidates() if lam is None else np.array([lam])
        lam_blocks = blocks(len(lams), max(_BLOCK_VALUES // self._design.n_lattice, 1))
        risks = np.concatenate([self._risks(lams[block]) for block in lam_blocks])
        if lam is None:
            errors = np.concatenate(
                [self._rounding_error(lams[block]) for block in lam_blocks]
            )
            risks[errors > max(_AUTO_ROUNDING_TOLERANCE, errors.min())] = np.inf
        return float(lams[risks.argmin()]), float(risks.min())

    def _candidates(self) -> Floats:
        """The values of λ to try: a falling geometric grid that spans the ratios
        t/k."""
        eigenvalues = self._t / self._k if len(self._k) else np.ones(1)
        highest = np.log10(eigenvalues.max() * _MAX_LAM_PER_EIGENVALUE)
        lowest = np.log10(max(eigenvalues.min() / 100, _EPS))
        first_step = np.ceil(highest * _STEPS_PER_DECADE)
        steps = np.arange(first_step, lowest * _STEPS_PER_DECADE, -1)
        return 10.0 ** (steps / _STEPS_PER_DECADE)

    def _risks(self, lams: Floats) -> Floats:
        """The cautious risk at each λ.

        With g = 1 / (t + λk), it is Σ t g² |B|² − 2 Σ g (|B|² − var B) over the modes,
        plus a standard error. Taking var B away removes the optimism of scoring the
        estimate on its own rows.
        """
        power = np.abs(self._modes) ** 2
        noise = self._noise
        gain = 1 / (self._t + lams[:, None] * self._k)
        norms = (self._t * gain) * (gain * power)
        risks = (norms - 2 * gain * (power - noise)) @ self._count
        # Chance moves |B|² by about its variance, in each independent mode.
        error = np.linalg.norm(gain * noise * self._count, axis=1)
        # Without an intercept the sums include the constant, whose own risk is −1.
        uniform_risk = 0.0 if self._design.intercept else -1.0
        return risks + 2 * error - uniform_risk

    @cached_property
    def _noise(self) -> Floats:
        """The variance of B at each kept mode, from the spread between the folds."""
        sums = self._statistics.sums
        weights = self._statistics.weights
        noise = fold_noise(self._transform(sums, weights[:, None]), weights)
        if noise is None:  # with no measure of it, all but the constant is distrusted
            noise = np.abs(self._modes) ** 2
            if not self._design.intercept:
                is_constant = np.flatnonzero(self._kept) == 0
                noise[is_constant] = 0
        return noise

    def _rounding_error(self, lams: Floats) -> Floats:
        """Roughly, the error from B and from summing c, over the estimate's norm."""
        spectrum = self._design.spectrum
        count = self._design.multiplicity
        gain = 1 / np.maximum(spectrum.gram + lams[:, None] * spectrum.kernel, 1e-300)
        lost = np.minimum(spectrum.kernel, self._rounding) * gain
        from_sums = np.sqrt((np.sqrt(spectrum.gram) * lost) ** 2 @ count)
        sizes = (np.abs(self._modes) * gain[:, self._kept]) ** 2
        coef_norm = np.sqrt(sizes @ self._count / self._design.n_lattice)
        from_coef = _EPS * coef_norm * np.sqrt(1 + spectrum.gram @ count)
        return (from_sums + from_coef) / np.sqrt(1 + (sizes * self._t) @ self._count)

    def _transform(self, b: Floats, weight: Floats | float = 1.0) -> Complexes:
        """B at the kept modes, from kernel sums over rows of this total weight."""
        if self._design.intercept:
            b = b - weight
        modes = fft.rfft(b) / self._design.n_lattice
        return modes[..., self._kept]

    def _coef(self, modes: Complexes, lam: float) -> Floats:
        """The coefficients c, of shape (N,): the inverse FFT of ĉ = B / (t + λk)."""
        solved = np.zeros(len(self._kept), complex)
        solved[self._kept] = modes / (self._t + lam * self._k)
        return fft.irfft(solved, self._design.n_lattice)
