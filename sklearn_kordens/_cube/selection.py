"""The automatic choice of α, γ and N, by cross-validated L2 risk on the cube."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Bools, Complexes, Floats, Ints
from .._runtime.progress import Progress
from ..kernels._weights import Weights
from ..lattice import cbc
from ..lattice._primes import next_prime
from .design import CubeRows, Design, KernelStatistics
from .periodogram import find_waves
from .relevance import pair_energy, single_energy
from .system import System
from .waves import Waves, mirror_images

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
#: An automatic N tries this many primes in a row, for a lattice on which the learned
#: frequencies fall in different modes. With few of them, the first nearly always does.
_PRIMES_TRIED = 4
#: The first lattice has at least this many points for each image of a learned
#: frequency, which leaves most modes to the product weights.
_POINTS_PER_IMAGE = 8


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
        """The design with these choices, on the given lattice or else one by CBC."""
        vector = self.generating_vector
        if vector is None:
            n_lattice = next_prime(n_lattice)
            vector = cbc(n_lattice, len(mirrored), alpha=alpha, gamma=gamma)
        no_waves = Waves.none(len(mirrored))
        return Design(
            alpha, gamma, n_lattice, vector, mirrored, self.intercept, no_waves
        )

    def unsearched_design(self, mirrored: Bools, active: Bools) -> Design:
        """The design if there is nothing to choose, or no use in choosing. What is open
        gets its first candidate, and only the `active` columns get weight."""
        gamma = active.astype(np.float64) if self.gamma is None else self.gamma
        n_lattice = self.n_lattice or _FIRST_LATTICES[0]
        return self.design(self.alpha or _ALPHAS[0], gamma, n_lattice, mirrored)


class Axes(NamedTuple):
    """What is known of the cube's columns. Each field has shape (n_columns,)."""

    mirrored: Bools
    active: Bools  # those that may get weight
    dependent: Bools  # those in the mixture, which leaves a dependence too fine to test
    resolution: Floats  # the width below which a column's detail is noise, or 0


class Trial(NamedTuple):
    """A design, the rows' sums under it, its best λ, and the cautious risk at that
    λ."""

    design: Design
    statistics: KernelStatistics
    lam: float
    risk: float


def start_search(
    rows: CubeRows,
    n_all_rows: float,
    axes: Axes,
    settings: KernelSettings,
    n_jobs: int | None,
    progress: Progress,
) -> "KernelSearch":
    """Find the frequencies, the first weights and the first lattice, from a sample."""
    mirrored, active, dependent, resolution = axes
    gamma, waves = settings.gamma, Waves.none(len(active))
    if gamma is None:
        own = CubeRows(rows.values[:, active], rows.weights, rows.folds)
        gamma, mirrored = np.zeros(len(active)), mirrored.copy()
        found, mirrored[active] = find_waves(own, mirrored[active], resolution[active])
        waves = Waves(np.zeros((len(found), len(active)), np.int64), found.weights)
        waves.frequencies[:, active] = found.frequencies
        gamma[active] = _first_weights(own, mirrored[active], dependent[active])
    n_images = len(mirror_images(waves.frequencies, mirrored)[0])
    wanted = max(np.sqrt(n_all_rows), _POINTS_PER_IMAGE * n_images)
    n_lattice = settings.n_lattice or int(np.clip(wanted, *_FIRST_LATTICES))
    return KernelSearch(
        rows, mirrored, waves, gamma, n_lattice, settings, n_jobs, progress
    )


def _first_weights(rows: CubeRows, mirrored: Bools, dependent: Bools) -> Floats:
    """Weights that follow the size of the structure that each column takes part in."""
    arguments = rows.values, rows.weights, mirrored
    energy = single_energy(*arguments) + pair_energy(*arguments).sum(axis=1)
    found = np.sqrt(energy / energy.max()) if energy.any() else energy
    weights = np.maximum(found, np.where(dependent, _DEPENDENT_WEIGHT, _IDLE_WEIGHT))
    # The weights' sum sets how many columns interact: about two, to begin with.
    return weights / max(weights.sum() / 2, weights.max())


@dataclass(frozen=True, eq=False)
class KernelSearch:
    """A search over what is not fixed, from `first_gamma` and `first_lattice`."""

    rows: CubeRows
    mirrored: Bools
    waves: Waves
    first_gamma: Floats | Weights
    first_lattice: int
    settings: KernelSettings
    n_jobs: int | None
    progress: Progress

    def first_trials(self) -> list[Trial]:
        """The starting point, under each α."""
        start = self.first_gamma, self.first_lattice
        return [self.trial(alpha, *start) for alpha in self._alphas]

    def best(self) -> Trial:
        """Scale the weights, grow the lattice, and then tune single columns'
        weights."""
        best = min(map(self.rescale, self.first_trials()), key=lambda t: t.risk)
        if self.settings.n_lattice is None:
            best = self.grow(best)
        return self.tune_columns(best)

    def trial(self, alpha: float, gamma: Floats | Weights, n_lattice: int) -> Trial:
        """Sum the rows under one design, and find its best λ."""
        design, kept = self._with_waves(alpha, gamma, n_lattice)
        statistics = design.statistics(self.rows, self.n_jobs, self._wave_sums[:, kept])
        lam, risk = System(design, statistics).best(self.settings.lam)
        self.progress.say(
            f"kernel: alpha={alpha:g}, N={design.n_lattice}, lam={lam:.2g}: risk "
            f"{risk:.4g}"
        )
        return Trial(design, statistics, lam, risk)

    @property
    def _alphas(self) -> tuple[float, ...]:
        return _ALPHAS if self.settings.alpha is None else (self.settings.alpha,)

    @cached_property
    def _wave_sums(self) -> Complexes:
        """These depend on no choice, so all the trials share them."""
        return self.rows.wave_sums(self.waves.frequencies, self.mirrored)[0]

    def _with_waves(
        self, alpha: float, gamma: Floats | Weights, n_lattice: int
    ) -> tuple[Design, Bools]:
        """A design with the waves that its lattice keeps apart, and which those are."""
        found = []
        for _ in range(1 if self.settings.n_lattice else _PRIMES_TRIED):
            design = self.settings.design(alpha, gamma, n_lattice, self.mirrored)
            kept = replace(design, waves=self.waves).lattice_waves.separated()
            found.append((replace(design, waves=self.waves[kept]), kept))
            if kept.all():
                break
            n_lattice = design.n_lattice + 1
        return max(found, key=lambda pair: pair[0].waves.weights.sum())

    def pays(self, new: Trial, old: Trial, share: float = 0.0) -> bool:
        """Whether the risk falls by a parameter's worth, and a share of the norm."""
        least = max(1 / self.rows.n_effective, share * (1 + abs(old.risk)))
        return new.risk < old.risk - least

    def rescale(self, best: Trial, columns: Bools | bool = True) -> Trial:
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

    def grow(self, best: Trial) -> Trial:
        """Enlarge the lattice until it has twice in a row not paid."""
        n_columns, n_lattice, failures = len(self.mirrored), best.design.n_lattice, 0
        most = min(_LARGEST_LATTICE, _MOST_FACTORS // n_columns, 4 * len(self.rows))
        while failures < 2 and 2 * n_lattice <= most:
            n_lattice = min(_GROWTH * n_lattice, most)
            cheap = n_lattice * n_columns <= _CHEAP_FACTORS
            if not cheap and failures and best.risk > -_NOTICEABLE:
                break
            trial = self.trial(best.design.alpha, best.design.gamma, n_lattice)
            failures += 1
            if self.pays(trial, best, 0 if cheap else _NOTICEABLE):
                others = [
                    self.trial(alpha, trial.design.gamma, n_lattice)
                    for alpha in self._alphas
                    if alpha != trial.design.alpha
                ]
                best = self.rescale(min([trial, *others], key=lambda t: t.risk))
                failures = 0
        return best

    def tune_columns(self, best: Trial) -> Trial:
        """Scale the weights of the heaviest columns, one by one."""
        n_columns, n_active = len(self.mirrored), best.design.columns.sum()
        if self.settings.gamma is not None or n_active == 1 or best.risk > -_NOTICEABLE:
            return best
        order = np.argsort(-np.asarray(best.design.gamma), kind="stable")
        for column in order[: min(_TUNED_COLUMNS, n_active)]:
            best = self.rescale(best, np.arange(n_columns) == column)
        return best
