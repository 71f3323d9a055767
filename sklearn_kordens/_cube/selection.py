"""The automatic choice of α, γ and N, by cross-validated L2 risk on the cube."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.progress import Progress
from ..kernels._weights import Weights
from ..lattice import cbc
from ..lattice._primes import next_prime
from .design import CubeRows, Design
from .relevance import pair_energy, single_energy
from .system import System

# The paper's two smoothnesses. Both have polynomial kernels, which are the fastest.
_ALPHAS = (4.0, 2.0)
# N starts near the root of the number of rows, within these, and grows by this factor.
_FIRST_LATTICES, _GROWTH = (31, 509), 3
# Beyond this many factors N·d, a query costs more than the warp, so growth must also
# lower the risk by a share of the squared norm that a user would notice.
_CHEAP_FACTORS, _NOTICEABLE = 4096, 0.01
_MOST_FACTORS, _LARGEST_LATTICE = 2**17, 2**15
# Relative weights for columns with no sign of structure, and those in the mixture.
_IDLE_WEIGHT, _DEPENDENT_WEIGHT = 0.003, 0.3
# The weights are searched in steps of this factor, this far at the most.
_STEP, _MOST_STEPS = 4.0, 6
# Columns whose weights are tuned one by one, the heaviest first.
_TUNED_COLUMNS = 8
# Costly lattices and finer weights are taken to multiply a noticeable gain by less than
# this. They are not tried where even so it could not clear the bar.
_MOST_REFINEMENT = 8


@dataclass(frozen=True, eq=False)
class KernelSettings:
    """What the user has fixed. None stands for "auto", or for a CBC lattice."""

    lam: float | None = None
    alpha: float | None = None
    gamma: Floats | Weights | None = None
    n_lattice: int | None = None
    generating_vector: Ints | None = None
    intercept: bool = True

    @property
    def fixes_design(self) -> bool:
        return all(v is not None for v in (self.alpha, self.gamma, self.n_lattice))

    def design(
        self, alpha: float, gamma: Floats | Weights, n_lattice: int, mirrored: Bools
    ) -> Design:
        vector = self.generating_vector
        if vector is None:
            n_lattice = next_prime(n_lattice)
            vector = cbc(n_lattice, len(mirrored), alpha=alpha, gamma=gamma)
        return Design(alpha, gamma, n_lattice, vector, mirrored, self.intercept)


class _Trial(NamedTuple):
    risk: float
    design: Design


def choose_design(
    rows: CubeRows,
    n_all_rows: float,
    mirrored: Bools,
    active: Bools,
    dependent: Bools,
    settings: KernelSettings,
    bar: float,
    n_jobs: int | None,
    progress: Progress,
) -> Design:
    """Fill in what `settings` leave open, from a sample of the rows.

    Only the `active` columns reach the cube, and the others get the weight 0.
    `dependent` marks the columns that the warp found dependent. What it has left of
    that dependence is too fine for the tests of relevance to see. An automatic λ
    will keep the estimate only if it gains `bar` nats a row, or twice that in risk.
    """
    search = _Search(rows, mirrored, settings, bar, n_jobs, progress)
    first = int(np.clip(np.sqrt(n_all_rows), *_FIRST_LATTICES))
    n_lattice = settings.n_lattice or first
    alphas = _ALPHAS if settings.alpha is None else (settings.alpha,)
    gamma = settings.gamma
    if gamma is None:
        gamma = np.zeros(len(active))
        if active.any():
            own = CubeRows(rows.values[:, active], rows.weights, rows.folds)
            gamma[active] = _first_weights(own, mirrored[active], dependent[active])
    elif not isinstance(gamma, Weights):
        gamma = gamma * active
    if settings.fixes_design or not active.any():
        return settings.design(alphas[0], gamma, n_lattice, mirrored)

    starts = [search.rescale(search.trial(alpha, gamma, n_lattice)) for alpha in alphas]
    best = min(starts, key=lambda trial: trial.risk)
    if settings.n_lattice is None:
        best = search.grow(best, alphas)
    return search.tune_columns(best).design


def _first_weights(rows: CubeRows, mirrored: Bools, dependent: Bools) -> Floats:
    """Weights that follow the size of the structure that each column takes part in."""
    arguments = rows.values, rows.weights, mirrored
    energy = single_energy(*arguments) + pair_energy(*arguments).sum(axis=1)
    found = np.sqrt(energy / energy.max()) if energy.any() else energy
    weights = np.maximum(found, np.where(dependent, _DEPENDENT_WEIGHT, _IDLE_WEIGHT))
    # The weights' sum sets how many columns interact: about two, to begin with.
    return weights / max(weights.sum() / 2, weights.max())


@dataclass(frozen=True, eq=False)
class _Search:
    rows: CubeRows
    mirrored: Bools
    settings: KernelSettings
    bar: float
    n_jobs: int | None
    progress: Progress

    def trial(self, alpha: float, gamma: Floats | Weights, n_lattice: int) -> _Trial:
        design = self.settings.design(alpha, gamma, n_lattice, self.mirrored)
        system = System(design, design.statistics(self.rows, self.n_jobs))
        lam, risk = system.best(self.settings.lam)
        self.progress.say(
            f"kernel: alpha={alpha:g}, N={design.n_lattice}, lam={lam:.2g}: risk "
            f"{risk:.4g}"
        )
        return _Trial(risk, design)

    def pays(self, new: _Trial, old: _Trial, share: float = 0.0) -> bool:
        """Whether the risk falls by a parameter's worth, and a share of the norm."""
        least = max(1 / self.rows.n_effective, share * (1 + abs(old.risk)))
        return new.risk < old.risk - least

    def hopeless(self, best: _Trial) -> bool:
        """Whether an automatic λ would drop the estimate, however it is refined."""
        gain = max(-best.risk, _NOTICEABLE)
        return self.settings.lam is None and gain * _MOST_REFINEMENT < 2 * self.bar

    def rescale(self, best: _Trial, columns: Bools | bool = True) -> _Trial:
        """Multiply some columns' weights, up or down, for as long as that pays."""
        if self.settings.gamma is not None:
            return best
        start = best
        for factor in _STEP, 1 / _STEP:
            for _ in range(_MOST_STEPS):
                design = best.design
                gamma = np.asarray(design.gamma) * np.where(columns, factor, 1)
                # Past this, K(x, x)² would leave the range of double precision.
                if np.log1p(4 * gamma).sum() > 150:
                    break
                trial = self.trial(design.alpha, gamma, design.n_lattice)
                if not self.pays(trial, best, _NOTICEABLE * min(abs(best.risk), 0.2)):
                    break
                best = trial
            if best is not start:
                break
        return best

    def grow(self, best: _Trial, alphas: tuple[float, ...]) -> _Trial:
        """Enlarge the lattice until it has twice in a row not paid."""
        n_columns, n_lattice, failures = len(self.mirrored), best.design.n_lattice, 0
        most = min(_LARGEST_LATTICE, _MOST_FACTORS // n_columns, 4 * len(self.rows))
        while failures < 2 and (n_lattice := n_lattice * _GROWTH) <= most:
            cheap = n_lattice * n_columns <= _CHEAP_FACTORS
            stalled = failures and best.risk > -_NOTICEABLE
            if not cheap and (stalled or self.hopeless(best)):
                break
            trial = self.trial(best.design.alpha, best.design.gamma, n_lattice)
            failures += 1
            if self.pays(trial, best, 0 if cheap else _NOTICEABLE):
                others = [
                    self.trial(alpha, trial.design.gamma, n_lattice)
                    for alpha in alphas
                    if alpha != trial.design.alpha
                ]
                best = self.rescale(min([trial, *others], key=lambda t: t.risk))
                failures = 0
        return best

    def tune_columns(self, best: _Trial) -> _Trial:
        n_columns = len(self.mirrored)
        if (
            self.settings.gamma is not None
            or n_columns == 1
            or best.risk > -_NOTICEABLE
            or self.hopeless(best)
        ):
            return best
        order = np.argsort(-np.asarray(best.design.gamma), kind="stable")
        for column in order[:_TUNED_COLUMNS]:
            best = self.rescale(best, np.arange(n_columns) == column)
        return best
