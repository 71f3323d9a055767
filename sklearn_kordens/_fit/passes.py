"""Passes over all the rows. Blocks, threads and workers each add up their own."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Generic

import numpy as np
from numpy.typing import NDArray

from .._cube.design import CubeRows, Design, KernelStatistics
from .._data.table import Block, Sums, Table
from .._reference.marginals.transforms import Marginals
from .._reference.mixture.em import e_step
from .._reference.mixture.missing import complete
from .._reference.mixture.mixture import Mixture
from .._reference.mixture.network import by_locality
from .._reference.mixture.path import MIXTURE_FOLDS
from .._reference.preparation import Preparation, Rows
from .._reference.warp import Warp
from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.threads import blocks, in_threads, map_rows
from .bandwidth import with_noise
from .settings import Settings

# Rows in one E-step, whose array of label probabilities grows with them.
_E_STEP_ROWS = 2**14


@dataclass(frozen=True, eq=False)
class Accumulator(Generic[Sums]):
    """Takes a table to the sum of `function` over its prepared blocks. It can be sent
    to another process."""

    function: Callable[[Rows], Sums]
    name: str
    preparation: Preparation
    settings: Settings

    def __call__(self, table: Table) -> Sums:
        def one(some: slice) -> Sums:
            block: Block = table.read(some)
            return self.function(
                self.preparation.apply(block, [*table.key, some.start])
            )

        def counted(sums: Sums, some: slice) -> Sums:
            self.settings.progress.count(f"{self.name}: rows", some.stop, len(table))
            return sums

        parts = table.blocks() or [slice(0, 0)]
        results = in_threads(one, parts, self.settings.n_jobs)
        return reduce(operator.add, map(counted, results, parts))


def on_cube(
    warp: Warp, rows: Rows, wanted: Bools, n_jobs: int | None = None
) -> CubeRows:
    """The transforms of the `wanted` columns, once each missing value has been drawn
    given the rest."""
    X = warp.completed(rows.X)
    if len(X):
        X = map_rows(lambda some: warp.to_cube(some, wanted)[0], X, n_jobs)
    return rows.on_cube(X)


def kernel_sums(
    warp: Warp, design: Design, bandwidth: Floats | None, rows: Rows
) -> KernelStatistics:
    rows = with_noise(rows, bandwidth, warp.domain, 0)
    return design.statistics(on_cube(warp, rows, design.columns))


def mixture_statistics(
    marginals: Marginals,
    columns: Ints,
    mixtures: list[Mixture],
    with_first_fold: bool,
    n_rows: float,
    rows: Rows,
) -> NDArray:
    """The E-step for some mixtures on one network, in an array so that they add."""
    rows = rows.take(with_first_fold | (rows.keys * MIXTURE_FOLDS >= 1))
    if not len(rows.X):
        return np.zeros(len(mixtures), object)
    latent, network = marginals.forward(rows.X.T)[0][columns], mixtures[0].network
    if np.isnan(latent).any():
        latent = complete(mixtures[-1], latent, np.random.default_rng(len(rows.X)))[0]
    order = by_locality(latent[len(network.labels) :])
    sums = np.zeros(len(mixtures), object)
    for some in blocks(len(order), _E_STEP_ROWS):
        inputs = network.inputs(latent[:, order[some]], rows.weights[order[some]])
        sums += np.array([e_step(mixture, inputs, n_rows)[0] for mixture in mixtures])
    return sums
