"""The density on the unit cube: the linear estimate, made positive, with mass 1."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from .._io.saving import saved_as
from .._runtime.arrays import Floats, Ints
from .._utils.quadrature import log_means, sobol_points
from .design import CubeRows, Design, KernelStatistics
from .positivity import (
    CHOOSING_POINTS,
    PositivePart,
    choose_positive_part,
    mass_tolerance,
    out_of_fold,
)
from .system import System


@saved_as("estimate")
@dataclass(frozen=True, eq=False)
class Estimate:
    """A density on the cube: `positive(raw) / mass`, where raw has coefficients
    `coef`."""

    design: Design
    lam: float
    coef: Floats
    positive: PositivePart
    mass: float  # of the positive part, before it is normalised

    @classmethod
    def at_infinity(cls, design: Design) -> "Estimate":
        """The limit as λ grows: no coefficients, and the uniform density."""
        positive = PositivePart()
        mass = float(positive(np.array(float(design.intercept))))
        coef = np.zeros(design.n_lattice)
        return cls(design, lam=np.inf, coef=coef, positive=positive, mass=mass)

    def raw(self, rows: Floats, n_jobs: int | None = None) -> Floats:
        """The linear estimate at each row, which may be negative."""
        return self.design.evaluate(rows, self.coef, n_jobs)

    def pdf(self, rows: Floats, n_jobs: int | None = None) -> Floats:
        """The density at each row: the linear estimate's positive part, normalised."""
        return self.positive(self.raw(rows, n_jobs)) / self.mass

    @cached_property
    def _mode_sizes(self) -> Floats:
        """The moduli |ĉ_ℓ| of the coefficients' real FFT, of shape (N // 2 + 1,)."""
        return np.abs(fft.rfft(self.coef))

    @property
    def raw_squared_norm(self) -> float:
        """∫ raw² = intercept + Σ t_ℓ |ĉ_ℓ|², if no axis is mirrored."""
        design = self.design
        squares = design.spectrum.gram * self._mode_sizes**2
        return float(design.intercept + design.multiplicity @ squares)

    def squared_norm(
        self, rtol: float, min_points: int, max_points: int, n_jobs: int | None
    ) -> float:
        """∫ pdf², if no axis is mirrored. Only what the positive part adds to the
        exact ∫ (raw − shift)² is left to quadrature, and that has no peaks."""
        shift = self.positive.shift
        knee = self.positive.knee
        raw_mass = 1.0 if self.design.intercept else self.coef.sum()
        exact = self.raw_squared_norm - 2 * shift * raw_mass + shift**2

        def log_deficit(_: Ints, points: Floats) -> Floats:
            raw = np.minimum(self.raw(points, n_jobs), shift + knee)
            # The positive part is below the knee wherever it differs, so this is > 0.
            return np.log((raw - shift) ** 2 - self.positive(raw) ** 2 + knee**2)

        (log_mean,), _ = log_means(
            log_deficit,
            n_integrals=1,
            n_columns=len(self.design.mirrored),
            min_points=min_points,
            max_points=max_points,
            rtol=0,
            atol=rtol * exact,
        )
        return float(exact - np.exp(log_mean) + knee**2) / self.mass**2

    @property
    def raw_reach(self) -> float:
        """A bound on |raw − intercept|: the sum of its Fourier coefficients' sizes."""
        sizes = self.design.spectrum.kernel * self._mode_sizes
        return float(self.design.multiplicity @ sizes)

    @cached_property
    def is_constant(self) -> bool:
        """Whether `pdf` is 1 to twelve digits. Queries then need no cube."""
        return self.design.intercept and self.raw_reach < 1e-12

    @property
    def ceiling(self) -> float:
        """An upper bound on `pdf` over the whole cube, from `raw_reach`."""
        highest = np.array(self.design.intercept + self.raw_reach)
        return max(float(self.positive(highest)) / self.mass, 1.0)


def held_out_log_pdf(design: Design, rows: CubeRows, lam: float) -> Floats:
    """The log density of each row, under the estimate that leaves its fold out.

    This is for comparing models, so the positive part is the default one, and its mass
    is only roughly measured. The design must have an intercept.
    """
    system = System(design, design.statistics(rows))
    positive = PositivePart()
    raw = np.ones(len(rows))
    for fold in np.unique(rows.folds):
        in_fold = rows.folds == fold
        coef = system.solve_without(fold, lam)
        raw[in_fold] = design.evaluate(rows.values[in_fold], coef)
    nodes = sobol_points(len(design.mirrored), CHOOSING_POINTS)
    mass = 1 + positive.excess(design.evaluate(nodes, system.solve(lam))).mean()
    return np.log(positive(raw) / mass)


def fit_estimate(
    design: Design,
    statistics: KernelStatistics,
    rows: CubeRows,
    lam: float | None,
    positive: PositivePart,
    min_improvement: float,
    n_jobs: int | None,
) -> Estimate:
    """Solve, then make the solution a density.

    `rows` are a sample of those in `statistics`. They may change the positive part from
    the one given, each being scored by the estimate that leaves its fold out. An
    automatic λ leaves the estimate at 1 unless it gains `min_improvement` nats a row.
    """
    if lam == np.inf:
        return Estimate.at_infinity(design)
    system = System(design, statistics)
    if lam is None:
        lam, risk = system.best()
        # Near the uniform density, a gain in nats is half of one in L2 risk.
        if design.intercept and risk > -2 * min_improvement:
            return Estimate.at_infinity(design)
    coef = system.solve(lam)
    raw_mass = 1.0 if design.intercept else float(coef.sum())
    linear = Estimate(design, lam, coef, PositivePart(), raw_mass)
    if design.intercept and 1 - linear.raw_reach >= linear.positive.knee:
        return linear

    held_out, weights = out_of_fold(
        rows,
        statistics,
        lambda fold, X: design.evaluate(X, system.solve_without(fold, lam)),
    )
    return _make_positive(linear, held_out, weights, positive, n_jobs)


def _make_positive(
    linear: Estimate,
    held_out: Floats,
    weights: Floats,
    present: PositivePart,
    n_jobs: int | None,
) -> Estimate:
    """Choose the positive part of a `linear` estimate, and measure its mass.

    `held_out` is the raw estimate at rows that it has not seen, which have `weights`.
    The mass is ∫ raw − shift + ∫ excess, and only the last term needs quadrature.
    """
    raw_mass = linear.mass
    n_columns = len(linear.design.mirrored)
    on_nodes = linear.raw(sobol_points(n_columns, CHOOSING_POINTS), n_jobs)
    node_weights = np.full(len(on_nodes), 1 / len(on_nodes))
    positive = choose_positive_part(
        held_out, weights, on_nodes, node_weights, raw_mass, present
    )

    def log_excess(_: Ints, points: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(positive.excess(linear.raw(points, n_jobs)))

    rough_mass = positive.mass(on_nodes, node_weights, raw_mass)
    (log_mean,), _ = log_means(
        log_excess,
        n_integrals=1,
        n_columns=n_columns,
        min_points=2**12,
        max_points=2**22,
        rtol=0,
        atol=mass_tolerance(n_columns) * rough_mass,
    )
    mass = raw_mass - positive.shift + float(np.exp(log_mean))
    return replace(linear, positive=positive, mass=mass)
