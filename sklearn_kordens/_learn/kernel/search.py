"""The automatic choice of α, γ and N, by cross-validated L2 risk on the cube."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._korobov.design import CubeRows, Design, KernelStatistics
from ..._korobov.system import System
from ..._korobov.waves import Waves, reflections
from ..._runtime.arrays import Bools, Complexes, Floats, Ints
from ..._runtime.progress import Progress
from ...kernels._weights import Weights
from ...lattice import cbc
from ...lattice._primes import next_prime
from .periodogram import find_waves
from .relevance import pair_energy, single_energy

#: The paper's two smoothnesses. Both have polynomial kernels, which are the fastest.
_ALPHAS = (4.0, 2.0)
#: The smallest N to start from: a prime that leaves 15 modes beside the constant.
#: Between the two limits, N starts near the root of the number of rows.
_MIN_FIRST_LATTICE = 31
#: The largest N to start from, also a prime. It keeps the first trials cheap.
_MAX_FIRST_LATTICE = 509
#: N grows by this factor, so the earlier sizes together cost half as much as the last.
_LATTICE_GROWTH = 3
#: Beyond this many kernel factors N·d, a query costs more than the warp, so a larger
#: lattice must gain `_NOTICEABLE_GAIN`.
_MAX_CHEAP_FACTORS = 4096
#: The smallest fall in risk that a user would notice, as a fraction of the estimate's
#: squared norm.
_NOTICEABLE_GAIN = 0.01
#: The most kernel factors N·d for an automatic N. It bounds the cost of a query.
_MAX_FACTORS = 2**17
#: The largest automatic N, before it is raised to a prime. It bounds the cost of
#: building and solving each trial.
_MAX_LATTICE = 2**15
#: The relative weight of a column with no sign of structure. It adds little noise, and
#: is not 0, so the estimate may still depend on the column.
_IDLE_WEIGHT = 0.003
#: The least relative weight of a column in the mixture. It is large because the mixture
#: may leave a dependence too fine for the tests to see.
_DEPENDENT_WEIGHT = 0.3
#: An automatic N tries this many primes in a row, for a lattice on which the learned
#: frequencies fall in different modes. With few of them, the first nearly always does.
_PRIMES_TRIED = 4
#: The first lattice has at least this many points for each reflection of a learned
#: frequency, up to `_MAX_FIRST_LATTICE`. That leaves most modes to the product weights.
_POINTS_PER_REFLECTION = 8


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
        """Whether α, γ and N are all given, so that no design needs to be searched
        for."""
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
        n_lattice = self.n_lattice or _MIN_FIRST_LATTICE
        return self.design(self.alpha or _ALPHAS[0], gamma, n_lattice, mirrored)


class Axes(NamedTuple):
    """What is known of the cube's columns. Each field has shape (n_columns,)."""

    mirrored: Bools
    active: Bools  # those that may get weight
    dependent: Bools  # those in the mixture, which leaves a dependence too fine to test
    resolution: Floats  # the width below which a column's detail is noise, or 0


class Trial(NamedTuple):
    """A design, the rows' sums under it, its best λ, and the cautious risk there."""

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
    """Find the frequencies, the weights and the first lattice, from a sample."""
    mirrored, active, dependent, resolution = axes
    gamma = settings.gamma
    waves = Waves.none(len(active))
    in_pairs = np.zeros(len(active))
    if gamma is None:
        active_rows = CubeRows(rows.values[:, active], rows.weights, rows.folds)
        gamma = np.zeros(len(active))
        mirrored = mirrored.copy()
        active_waves, mirrored[active] = find_waves(
            active_rows, mirrored[active], resolution[active]
        )
        frequencies = np.zeros((len(active_waves), len(active)), np.int64)
        frequencies[:, active] = active_waves.frequencies
        waves = Waves(frequencies, active_waves.weights)
        values = active_rows.values
        alone = single_energy(values, rows.weights, mirrored[active])
        in_pairs[active] = pair_energy(values, rows.weights, mirrored[active]).sum(1)
        gamma[active] = _column_weights(alone + in_pairs[active], dependent[active])
    reflected, *_ = reflections(waves.frequencies, mirrored)
    wanted = max(np.sqrt(n_all_rows), _POINTS_PER_REFLECTION * len(reflected))
    automatic = int(np.clip(wanted, _MIN_FIRST_LATTICE, _MAX_FIRST_LATTICE))
    n_lattice = settings.n_lattice or automatic
    return KernelSearch(
        rows, mirrored, waves, in_pairs, gamma, n_lattice, settings, n_jobs, progress
    )


def _column_weights(energy: Floats, dependent: Bools) -> Floats:
    """The weights γ_j ∝ √E_j, with a floor. The `energy` E_j is column j's squared L2
    distance from uniform, plus those of its pairs from independence."""
    relative = np.sqrt(energy / energy.max()) if energy.any() else energy
    weights = np.maximum(relative, np.where(dependent, _DEPENDENT_WEIGHT, _IDLE_WEIGHT))
    # The weights' sum sets how many columns interact: about two.
    weights /= max(weights.sum() / 2, weights.max())
    # The lattice takes the columns in their order, and rounding must not break ties.
    return weights.round(9)


@dataclass(frozen=True, eq=False)
class KernelSearch:
    """A search for α and N, unless they are fixed. N starts at `first_lattice`."""

    rows: CubeRows
    mirrored: Bools
    waves: Waves
    in_pairs: Floats  # each column's squared L2 distances from independence, added up
    gamma: Floats | Weights
    first_lattice: int
    settings: KernelSettings
    n_jobs: int | None
    progress: Progress

    @property
    def dependence(self) -> float:
        """The most that any column's dependence on others is worth, in nats a row.

        That is half of a squared L2 distance. The tests of pairs measure it at low
        frequencies. The waves do at any, each with its power over the number of rows.
        """
        in_wave = self.waves.frequencies != 0
        is_joint = in_wave.sum(axis=1) > 1
        by_wave = is_joint * self.waves.weights**2 / self.rows.n_effective
        return float(np.maximum(self.in_pairs / 2, by_wave @ in_wave).max())

    def first_trials(self) -> list[Trial]:
        """Try the first lattice under each α."""
        return [self.trial(alpha, self.first_lattice) for alpha in self._alphas]

    def best(self) -> Trial:
        """Find the best α on the first lattice, and then grow an automatic N."""
        best = min(self.first_trials(), key=lambda t: t.risk)
        return best if self.settings.n_lattice else self.grow(best)

    def trial(self, alpha: float, n_lattice: int) -> Trial:
        """Sum the rows under one design, and find its best λ."""
        design, kept = self._with_waves(alpha, n_lattice)
        statistics = design.statistics(self.rows, self.n_jobs, self._wave_sums[:, kept])
        lam, risk = System(design, statistics).best(self.settings.lam)
        self.progress.say(
            f"kernel: alpha={alpha:g}, N={design.n_lattice}, lam={lam:.2g}: risk "
            f"{risk:.4g}"
        )
        return Trial(design, statistics, lam, risk)

    @property
    def _alphas(self) -> tuple[float, ...]:
        """The values of α to try: the user's, or else `_ALPHAS`."""
        return _ALPHAS if self.settings.alpha is None else (self.settings.alpha,)

    @cached_property
    def _wave_sums(self) -> Complexes:
        """Each fold's sum of each wave, of shape (n_folds, n_waves). The sums depend on
        none of α, γ and N, so all the trials share them."""
        sums, _ = self.rows.wave_sums(self.waves.frequencies, self.mirrored)
        return sums

    def _with_waves(self, alpha: float, n_lattice: int) -> tuple[Design, Bools]:
        """A design with the waves that its lattice keeps apart, and which those are."""
        options = []
        for _ in range(1 if self.settings.n_lattice else _PRIMES_TRIED):
            design = self.settings.design(alpha, self.gamma, n_lattice, self.mirrored)
            kept = replace(design, waves=self.waves).lattice_waves.separated()
            options.append((replace(design, waves=self.waves[kept]), kept))
            if kept.all():
                break
            n_lattice = design.n_lattice + 1
        return max(options, key=lambda pair: pair[0].waves.weights.sum())

    def improves_enough(self, new: Trial, old: Trial, share: float = 0.0) -> bool:
        """Whether the risk falls by more than 1/n, which is one parameter's worth, and
        by more than `share` of the squared norm, which is about 1 + |risk|."""
        min_gain = max(1 / self.rows.n_effective, share * (1 + abs(old.risk)))
        return new.risk < old.risk - min_gain

    def grow(self, best: Trial) -> Trial:
        """Enlarge the lattice until the risk twice in a row fails to fall enough."""
        n_columns = len(self.mirrored)
        n_lattice = best.design.n_lattice
        failures = 0
        max_lattice = min(_MAX_LATTICE, _MAX_FACTORS // n_columns, 4 * len(self.rows))
        while failures < 2 and 2 * n_lattice <= max_lattice:
            n_lattice = min(_LATTICE_GROWTH * n_lattice, max_lattice)
            cheap = n_lattice * n_columns <= _MAX_CHEAP_FACTORS
            if not cheap and failures and best.risk > -_NOTICEABLE_GAIN:
                break
            trial = self.trial(best.design.alpha, n_lattice)
            failures += 1
            if self.improves_enough(trial, best, 0 if cheap else _NOTICEABLE_GAIN):
                other_alphas = [
                    self.trial(alpha, n_lattice)
                    for alpha in self._alphas
                    if alpha != trial.design.alpha
                ]
                best = min([trial, *other_alphas], key=lambda t: t.risk)
                failures = 0
        return best
