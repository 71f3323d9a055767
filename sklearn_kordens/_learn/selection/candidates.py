"""The candidates for the reference: marginal transforms, and a network on them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._model.marginals.clock import TimeAxis
from ..._model.marginals.transforms import Marginals
from ..._model.mixture.calendar import Calendar
from ..._model.mixture.mixture import Mixture
from ..._model.mixture.network import Network
from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.threads import blocks, in_threads
from ..marginals.fit import MarginalFit, MarginalFits
from ..mixture.latent_rows import LatentRows
from ..mixture.missing import redraw
from ..mixture.path import MIXTURE_FOLDS
from ..mixture.training import Trainer
from ..rows.training_set import TrainingSet
from ..structure.curves import fit_curves
from ..structure.label_fit import fit_labels
from ..structure.search import causal_order

#: Short runs of stochastic EM behind the guess at missing values. Few are needed, since
#: the model has one component and the guess is only a start.
_GUESSING_SWEEPS = 8
#: The most rows that fit the model for that guess, which keeps it cheap.
_MAX_GUESSING_ROWS = 2**11
#: Values that are transformed at once, which bounds the temporary arrays.
_BLOCK_VALUES = 2**17


@dataclass(frozen=True, eq=False)
class Candidate:
    """One choice of marginal transforms and network, with the rows in latent units."""

    fits: list[MarginalFit]
    marginals: Marginals
    columns: Ints  # those of the network, in its order
    network: Network
    rows: LatentRows
    log_jacobian: Floats  # of each row's observed values, or of its target

    @property
    def base(self) -> Mixture:
        """The mixture in which no numeric column depends on another."""
        numeric = self.columns[len(self.network.labels) :]
        return Mixture.standard(
            self.network, np.array([self.fits[j].scale for j in numeric])
        )

    @property
    def is_curved(self) -> bool:
        """Whether some curve has a parent that is neither a label nor a datetime."""
        network = self.network
        parents = {j for curve in network.curves for t in curve for j in t.parents}
        return any(j >= len(network.labels) and not network.is_time[j] for j in parents)

    @property
    def penalty(self) -> float:
        """The optimism of the held-out score, in nats a row, since the transforms and
        curves were fitted to all the rows. It is AIC's penalty of 1/n for each
        parameter of a transform, and for about half of each curve's coefficients.

        A normal column's location and scale are not counted, since each fold fits them
        anew. With a target, only its own transform and curve count.
        """
        network = self.network
        fits = [self.fits[j] for j in self.columns[len(network.labels) :]]
        curves = network.curves
        if self.rows.has_classes(network):
            return 0.0
        if self.rows.target is not None:
            fits = fits[-1:]
            curves = curves[-1:]
        size = sum(term.coef.size for curve in curves for term in curve)
        count = size / 2 - 2 * sum(np.isfinite(fit.scale) for fit in fits)
        return sum(fit.penalty for fit in fits) + count / self.rows.weights.sum()

    @property
    def in_curves(self) -> Bools:
        """A mask of the table's labels, and of the numbers that a curve links to each
        other. The effects of labels count among the slopes."""
        network = self.network
        mask = np.zeros(len(self.fits), bool)
        n_labels = len(network.labels)
        mask[self.columns] = network.is_parent
        mask[self.columns[:n_labels]] = True
        for j, curve in zip(self.columns[n_labels:], network.curves, strict=True):
            mask[j] |= any(term.parents[0] >= n_labels for term in curve)
        return mask

    def slope_gains(self) -> Floats:
        """What the slopes of a single component gain, in nats a row, for each of the
        table's columns: its slopes on others, and theirs on it.

        A slope β on the feature φ gains about β² var φ · I / 2, where I is Fisher's
        information about the column's mean.
        """
        network = self.network
        batches = self.rows.as_complete().batches(self.network)
        trainer = Trainer(Mixture.start(network), batches, seed=0, n_jobs=None)
        trainer.run_em()
        slopes = trainer.mixture.slopes[:, 0]
        information = _information(trainer.mixture.scales, network.periods[:, None])
        gains = slopes**2 * batches[0].features.var(axis=1) * information / 2
        # A column's own features come right after those that it is regressed on.
        places = pairwise([*network.counts, network.n_features])
        by_feature = gains.sum(axis=0) * ~network.is_curve
        as_feature = [by_feature[start:end].sum() for start, end in places]
        column_gains = np.zeros(len(self.fits))
        numeric = self.columns[len(network.labels) :]
        column_gains[numeric] = gains.sum(axis=1) + as_feature
        return column_gains


def _information(scales: Floats, periods: Floats) -> Floats:
    """Fisher's information about the mean of a normal distribution: 1/σ² if it is
    narrow. If it wraps widely, only its first harmonic is left, which has the factor
    2x·exp(−x) of that, for x = (2πσ / period)²."""
    x = (2 * np.pi * scales / periods) ** 2
    return np.where(x > 1, 2 * x * np.exp(-x), 1) / scales**2


def list_candidates(
    data: TrainingSet,
    marginals: MarginalFits,
    columns: Ints,
    with_curves: bool,
    n_jobs: int | None,
) -> list[Candidate]:
    """For each class of transforms, a network that is linear in the numbers; then, if
    asked, those with curves where any are found.

    Non-linear transforms suit skewed and nearly independent columns, but bend straight
    ridges and round clusters.
    """
    classes = [marginals.linear]
    if any(
        marginals.joint[j].transform is not marginals.linear[j].transform
        for j in columns
    ):
        classes.append(marginals.joint)
    linear = _linear(data, classes, columns)
    if len(linear[0].network.kinds) < 2 or not with_curves:
        return linear

    def search(start: Candidate) -> Candidate:
        order = causal_order(start.network, start.rows)
        return _with_curves(start, order, data.folds(MIXTURE_FOLDS))

    curved = in_threads(search, linear, n_jobs, len(data.X) * len(columns) ** 2)
    return linear + [candidate for candidate in curved if candidate.is_curved]


def refit_candidate(candidate: Candidate, data: TrainingSet) -> Candidate:
    """The same transforms and order of columns, with curves fitted to other rows."""
    (linear,) = _linear(data, [candidate.fits], candidate.columns)
    if not candidate.is_curved:
        return linear
    same_order = np.arange(len(linear.columns))
    return _with_curves(linear, same_order, data.folds(MIXTURE_FOLDS))


def _linear(
    data: TrainingSet, choices: list[list[MarginalFit]], columns: Ints
) -> list[Candidate]:
    """Build a candidate that is linear in the numbers for each choice of transforms.

    The candidates share the labels' baselines. Each makes its own guess at the missing
    values, since a normal guess under one transform is an outlier under another.
    """
    n_labels = np.count_nonzero(data.n_levels[columns])
    target = None if data.target is None else columns.tolist().index(data.target)
    labels = None
    candidates: list[Candidate] = []
    for fits in choices:
        marginals = Marginals(data.domain, tuple(fit.transform for fit in fits))
        kinds = tuple(map(marginals.kind, columns[n_labels:].tolist()))
        latent, log_jacobian = _transformed(marginals, data, columns)
        rows = LatentRows(_first_guess(latent), np.isnan(latent), data.weights, target)
        calendars = _calendars(data, marginals, columns)
        if labels is None:
            n_levels = data.n_levels[columns[:n_labels]]
            leading = next(iter(calendars), None)
            labels = fit_labels(rows, n_levels, data.folds(MIXTURE_FOLDS), leading)
        network = Network(labels, kinds, ((),) * len(kinds), calendars=calendars)
        if rows.missing.any():
            rows = replace(rows, filled=_better_guess(network, rows))
        curves = fit_curves(network, rows, data.folds(MIXTURE_FOLDS), curved=False)
        network = replace(network, curves=curves)
        candidates.append(
            Candidate(fits, marginals, columns, network, rows, log_jacobian)
        )
    return candidates


def _calendars(
    data: TrainingSet, marginals: Marginals, columns: Ints
) -> tuple[Calendar, ...]:
    """The calendar of each column that can show a cycle. Those columns come first among
    the numeric ones."""
    calendars = []
    for place, j in enumerate(columns.tolist()):
        transform = marginals.transforms[j]
        periods = data.periods(j)
        if transform and periods:
            timeline = TimeAxis(transform, data.recordings[j])
            calendars.append(Calendar(place, timeline, periods))
    return tuple(calendars)


def _with_curves(linear: Candidate, order: Ints, folds: Ints) -> Candidate:
    """Put a linear candidate's columns in this order, and fit curves to them."""
    labels = linear.network.labels
    rows = linear.rows
    rows = replace(rows, filled=rows.filled[order], missing=rows.missing[order])
    kinds = tuple(linear.network.kinds[j - len(labels)] for j in order[len(labels) :])
    calendars = tuple(
        replace(c, parent=order.tolist().index(c.parent))
        for c in linear.network.calendars
    )
    network = Network(labels, kinds, ((),) * len(kinds), calendars=calendars)
    network = replace(network, curves=fit_curves(network, rows, folds, curved=True))
    return replace(linear, columns=linear.columns[order], network=network, rows=rows)


def _transformed(
    marginals: Marginals, data: TrainingSet, columns: Ints
) -> tuple[Floats, Floats]:
    """The latent values of some columns, and each row's log Jacobian for those, or
    for the target alone. A gap stays NaN, and adds nothing to the Jacobian."""
    X = data.X
    scored = columns if data.target is None else [data.target]
    latent = np.empty((len(columns), len(X)))
    log_jacobian = np.empty(len(X))
    for block in blocks(len(X), _BLOCK_VALUES // X.shape[1]):
        values, logs = marginals.forward(X[block].T)
        latent[:, block] = values[columns]
        log_jacobian[block] = logs[scored].sum(axis=0)
    return latent, log_jacobian


def _first_guess(latent: Floats) -> Floats:
    """Fill each missing latent value with a random observed value of its column."""
    missing = np.isnan(latent)
    rng = np.random.default_rng(0)
    if missing.any():
        latent = latent.copy()
        for values, gaps in zip(latent, missing, strict=True):
            values[gaps] = rng.choice(values[~gaps], gaps.sum())
    return latent


def _better_guess(network: Network, rows: LatentRows) -> Floats:
    """Redraw the missing latent values from one component, fitted to the first rows."""
    batches = rows[:_MAX_GUESSING_ROWS].batches(network)
    trainer = Trainer(Mixture.start(network), batches, seed=0, n_jobs=None)
    for _ in range(_GUESSING_SWEEPS):
        trainer.run_em(3)
    return redraw(trainer.mixture, rows.filled, rows.missing, np.random.default_rng(0))
