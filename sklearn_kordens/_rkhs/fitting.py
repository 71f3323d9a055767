"""The steps of a fit: a bounded sample makes the choices, and all the rows make b."""

import operator
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._io.domain import Domain
from .._io.rows import Rows, Sample
from .._io.sources.source import ArraySource
from .._korobov.design import KERNEL_FOLDS, CubeRows, KernelStatistics
from .._korobov.positivity import (
    CHOOSING_POINTS,
    PositivePart,
    choose_positive_part,
    out_of_fold,
)
from .._learn.rows.jitter import prepare_block, prepare_sample
from .._learn.rows.preparation import plan_preparation
from .._runtime.arrays import Floats
from .._runtime.blas import one_blas_thread
from .._runtime.threads import in_threads
from .basis import Basis, Kernel
from .gram import Gram, gram
from .measures import Measure, NodeMeasure, ProductMeasure
from .model import RKHSModel
from .system import DenseSystem

#: At most this many rows choose the kernel's width: a few seconds' work with 256
#: centres.
_MAX_SAMPLE_ROWS = 2**15
#: The Gaussian kernel's candidate widths, relative to the typical distance under μ.
#: Each is half the last, from a nearly flat kernel to one that is narrower than the
#: spacing of the centres.
_RELATIVE_WIDTHS = 2.0 ** np.arange(0.5, -7, -1)
#: The search for a width ends when this many widths in succession have not lowered the
#: risk. One alone may fail by chance.
_PATIENCE = 2
#: Up to this many centres, BLAS runs on one thread. More threads gain little there, and
#: slow a fit when the cores are busy.
_MAX_ONE_THREAD_CENTERS = 1024

Prepare = Callable[[Rows, list[int]], CubeRows]


@dataclass(frozen=True, eq=False)
class Settings:
    """The parameters, checked and resolved for some columns. None stands for "auto"."""

    domain: Domain
    kernel: Kernel | None
    centers: Floats | int
    nodes: NodeMeasure | None
    lam: float | None
    n_jobs: int | None


class _Space(NamedTuple):
    """A basis, with its Gram matrix and its linear system under one measure."""

    basis: Basis
    gram: Gram
    system: DenseSystem

    @classmethod
    def of(cls, kernel: Kernel, centers: Floats, measure: Measure) -> "_Space":
        """Integrate the basis under the measure, and set up its system."""
        basis = Basis(kernel, centers)
        values = basis.at_centers()
        integrals = gram(basis, measure)
        system = DenseSystem(measure.total * integrals.matrix, values)
        return cls(basis, integrals, system)


def fit_rkhs(source: ArraySource, settings: Settings) -> RKHSModel:
    """Fit the density to a table, on one BLAS thread unless the centres are many."""
    centers = settings.centers
    count = centers if isinstance(centers, int) else len(centers)
    with one_blas_thread() if count <= _MAX_ONE_THREAD_CENTERS else nullcontext():
        return _fit(source, settings)


def _fit(source: ArraySource, settings: Settings) -> RKHSModel:
    """Choose the basis, sum b over the rows, solve for c, and make it a density."""
    is_fixed = settings.kernel is not None and settings.lam is not None
    sample = source.sample(CHOOSING_POINTS if is_fixed else _MAX_SAMPLE_ROWS)
    rows, prepare = _prepared(sample, settings, undo_rounding=not is_fixed)
    measure: Measure | None = settings.nodes
    if measure is None:
        measure = ProductMeasure.around(settings.domain, rows.values, rows.weights)
    centers = settings.centers
    if isinstance(centers, int):
        centers = measure.design_points(centers)
    if settings.kernel is None:
        space = _best_gaussian(centers, measure, rows, settings.lam)
    else:
        space = _Space.of(settings.kernel, centers, measure)

    with np.errstate(over="ignore", invalid="ignore"):
        if sample.is_everything:
            statistics = space.basis.statistics(rows)
        else:
            statistics = _add_up(source, prepare, space.basis, settings.n_jobs)
    if not np.isfinite(statistics.sums).all():
        raise ValueError(
            "The kernel sums overflow double precision. Scale kernel or sample_weight "
            "down."
        )
    lam = settings.lam
    if lam is None:
        lam, _ = space.system.best(statistics)
    coef, *without_folds = space.system.solve(lam, _right_sides(statistics))
    ratio_coef = measure.total * coef
    mean_square = max(float(ratio_coef @ space.gram.matrix @ ratio_coef), 0.0)
    linear = RKHSModel(space.basis, measure, lam, coef.copy(), mean_square)
    means = space.gram.means
    raw_mass = None if means is None else float(means @ ratio_coef)
    return _made_positive(
        linear, raw_mass, rows, statistics, without_folds, settings.n_jobs
    )


def _prepared(
    sample: Sample, settings: Settings, undo_rounding: bool
) -> tuple[CubeRows, Prepare]:
    """Return the sample in folds, and a function that prepares other blocks alike."""

    def as_they_are(block: Rows, key: list[int]) -> CubeRows:
        settings.domain.check(block.X)
        folds = np.random.default_rng(key).permutation(len(block)) % KERNEL_FOLDS
        return CubeRows(block.X, block.weights, folds)

    # Nodes may stand for a discrete measure. Equal values then do not come from
    # rounding, so the rows get no jitter.
    if settings.nodes is not None:
        return as_they_are(sample.rows, [0]), as_they_are
    settings.domain.check(sample.X)
    no_labels = np.zeros(sample.X.shape[1], np.int64)
    zones = (None,) * len(no_labels) if undo_rounding else None
    preparation = plan_preparation(
        sample, settings.domain, no_labels, declarations=None, zones=zones
    )

    def prepare(block: Rows, key: list[int]) -> CubeRows:
        rows = prepare_block(preparation, block, key)
        return CubeRows.of(rows, rows.X)

    rows = prepare_sample(preparation, sample)
    return CubeRows.of(rows, rows.X), prepare


def _best_gaussian(
    centers: Floats, measure: Measure, rows: CubeRows, lam: float | None
) -> _Space:
    """Return the space of the RBF kernel whose width has the least risk on the rows.

    Widths are tried from wide to narrow, each at its best λ unless `lam` is given.
    """
    from sklearn.gaussian_process.kernels import RBF

    distances = measure.scale * np.sqrt(centers.shape[1])
    best_risk = np.inf
    failures = 0
    for width in _RELATIVE_WIDTHS:
        space = _Space.of(RBF(width * distances), centers, measure)
        _, risk = space.system.best(space.basis.statistics(rows), lam)
        failures += 1
        if width == _RELATIVE_WIDTHS[0] or risk < best_risk:
            best = space
            best_risk = risk
            failures = 0
        if failures == _PATIENCE:
            break
    return best


def _add_up(
    source: ArraySource, prepare: Prepare, basis: Basis, n_jobs: int | None
) -> KernelStatistics:
    """Return the kernel statistics of the whole table, summed block by block."""
    parts = in_threads(
        lambda block: basis.statistics(prepare(source.read(block), [block.start])),
        source.blocks(),
        n_jobs,
    )
    return reduce(operator.add, parts)


def _right_sides(statistics: KernelStatistics) -> Floats:
    """Return b from all the rows, and then without each fold, as rows of a matrix.

    If only one fold has weight, nothing can be held out, and the matrix has one row.
    """
    if np.count_nonzero(statistics.weights) == 1:
        return statistics.mean[None]
    without_each_fold = map(statistics.without, range(KERNEL_FOLDS))
    return np.array([part.mean for part in (statistics, *without_each_fold)])


def _made_positive(
    linear: RKHSModel,
    raw_mass: float | None,
    rows: CubeRows,
    statistics: KernelStatistics,
    without_folds: list[Floats],
    n_jobs: int | None,
) -> RKHSModel:
    """Return the model with a positive part, chosen on held-out rows, and its mass.

    `raw_mass` is the linear estimate's integral, if it is known. `without_folds` holds
    the coefficients that were fitted without each fold.
    """
    measure = linear.measure
    held_out, weights = out_of_fold(
        rows,
        statistics,
        lambda fold, X: replace(linear, coef=without_folds[fold]).ratio(X, n_jobs),
    )
    nodes, node_weights = measure.rule(CHOOSING_POINTS)
    on_nodes = linear.ratio(nodes, n_jobs)
    if raw_mass is not None and raw_mass <= 0:
        raw_mass = None  # the terms of the mass below would cancel
    positive = choose_positive_part(
        held_out,
        weights,
        on_nodes,
        node_weights,
        float(node_weights @ on_nodes) if raw_mass is None else raw_mass,
        PositivePart(),
    )

    # With the raw mass known, only what the positive part adds is left to quadrature:
    # mass = raw_mass − shift + ∫ excess. Otherwise all of the positive part is.
    def log_integrand(X: Floats) -> Floats:
        part = positive if raw_mass is None else positive.excess
        with np.errstate(divide="ignore"):
            return np.log(part(linear.ratio(X, n_jobs)))

    if raw_mass is None:
        mass = np.exp(measure.log_mean(log_integrand, rtol=linear.tolerance, atol=0))
    else:
        atol = linear.tolerance * positive.mass(on_nodes, node_weights, raw_mass)
        excess = np.exp(measure.log_mean(log_integrand, rtol=0, atol=atol))
        mass = raw_mass - positive.shift + excess
    return replace(linear, positive=positive, mass=float(mass))
