"""The candidates for the reference: marginal transforms, and a network on them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._cube.relevance import pair_energy
from .._mixture.label_fit import fit_labels
from .._mixture.missing import redraw
from .._mixture.mixture import Mixture
from .._mixture.network import Network
from .._mixture.structure import causal_order, fit_curves
from .._mixture.training import LatentRows, Trainer
from .._runtime.arrays import Floats, Ints
from .._utils.weights import uniform_scores
from .marginal_fit import MarginalFit, TrainingRows
from .marginals import Marginals

#: The most numeric columns in the mixture; its cost grows with their square.
MOST_DEPENDENT = 128
# Up to this many columns, all are kept if no pair shows dependence: three may still.
_FEW_COLUMNS = 6
# The most values that the tests of dependence read.
_TESTED_VALUES = 2**20
# Sweeps that take the first guess at missing values to draws from one component.
_SWEEPS = 8


@dataclass(frozen=True, eq=False)
class Candidate:
    fits: list[MarginalFit]
    marginals: Marginals
    columns: Ints  # those of the network, in its order
    network: Network
    rows: LatentRows
    log_jacobian: Floats

    @property
    def base(self) -> Mixture:
        """The mixture in which no numeric column depends on another."""
        numeric = self.columns[len(self.network.labels) :]
        return Mixture.standard(
            self.network, np.array([self.fits[j].scale for j in numeric])
        )

    @property
    def is_curved(self) -> bool:
        terms = (term for curve in self.network.curves for term in curve)
        return any(term.parents[0] >= len(self.network.labels) for term in terms)

    @property
    def cost(self) -> float:
        """What held-out rows overstate, in nats a row, as the transforms and curves have
        seen them: Akaike's charge, for about half of each curve's coefficients."""
        size = sum(term.coef.size for curve in self.network.curves for term in curve)
        return (
            sum(self.fits[j].cost for j in self.columns)
            + size / 2 / self.rows.weights.sum()
        )


def dependent_columns(data: TrainingRows) -> Ints:
    """The labels, then the angles and the other columns whose ranks depend on another's.
    The rest would only add noise to every component."""
    some = slice(_TESTED_VALUES // data.X.shape[1])
    X, weights, is_label = data.X[some], data.weights[some], data.n_levels > 0
    numbers, rng = np.flatnonzero(~is_label), np.random.default_rng(0)
    ranks = rng.random((len(X), len(numbers)))  # what is missing says nothing
    for rank, column in zip(ranks.T, X.T[numbers], strict=True):
        seen = ~np.isnan(column)
        rank[seen] = uniform_scores(column[seen], weights[seen])
    keep = np.ones(len(numbers), bool)
    if len(numbers):
        energy = pair_energy(ranks, weights, keep).sum(axis=1)
        # Any column may follow the labels, which have no ranks to test.
        if not is_label.any() and (
            energy.any() or not 1 < len(numbers) <= _FEW_COLUMNS
        ):
            keep = energy > 0
        keep[np.argsort(-energy, kind="stable")[MOST_DEPENDENT:]] = False
    angles_first = np.argsort(~data.domain.periodic[numbers[keep]], kind="stable")
    return np.append(np.flatnonzero(is_label), numbers[keep][angles_first])


def candidates_on(
    data: TrainingRows, fits: list[MarginalFit], columns: Ints, folds: Ints
) -> Iterator[Candidate]:
    """A network that is linear in the numbers, and one with curves if there are any."""
    marginals = Marginals(data.domain, tuple(fit.transform for fit in fits))
    latent, log_jacobian = np.empty((len(columns), len(folds))), np.empty(len(folds))
    for start in range(0, len(folds), step := _TESTED_VALUES // 8 // len(fits)):
        some = slice(start, start + step)
        values, logs = marginals.forward(data.X[some].T)
        latent[:, some], log_jacobian[some] = values[columns], logs[columns].sum(axis=0)
    rows = _first_guess(latent, data.weights)

    first = np.count_nonzero(data.n_levels)
    labels = fit_labels(rows, data.n_levels[columns[:first]], folds)
    kinds = tuple(map(marginals.kind, columns[first:]))
    network = Network(labels, kinds, ((),) * len(kinds))
    if rows.missing.any():
        rows = _better_guess(network, rows)
    curves = fit_curves(network, rows, folds, curved=False)
    linear = Candidate(
        fits, marginals, columns, replace(network, curves=curves), rows, log_jacobian
    )
    yield linear

    if len(kinds) > 1:
        order = causal_order(network, rows)
        rows = LatentRows(rows.filled[order], rows.missing[order], rows.weights)
        network = replace(network, kinds=tuple(kinds[j - first] for j in order[first:]))
        curves = fit_curves(network, rows, folds, curved=True)
        network = replace(network, curves=curves)
        curved = replace(linear, columns=columns[order], network=network, rows=rows)
        if curved.is_curved:
            yield curved


def _first_guess(latent: Floats, weights: Floats) -> LatentRows:
    """Each missing value is one of its column's own, drawn at random."""
    missing, rng = np.isnan(latent), np.random.default_rng(0)
    for values, gaps in zip(latent, missing, strict=True):
        if gaps.any():
            values[gaps] = rng.choice(values[~gaps], gaps.sum())
    return LatentRows(latent, missing, weights)


def _better_guess(network: Network, rows: LatentRows) -> LatentRows:
    start = Mixture.standard(network, np.ones(len(network.kinds)))
    trainer, rng = (
        Trainer(start, rows.batches(network), 0, None),
        np.random.default_rng(0),
    )
    for _ in range(_SWEEPS):
        trainer.run_em(4)
    return replace(rows, filled=redraw(trainer.mixture, rows.filled, rows.missing, rng))
