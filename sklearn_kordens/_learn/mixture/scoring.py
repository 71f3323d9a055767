"""The score of held-out rows: log p(x, y) − log p(x), for the target y.

Without a target, y is the whole row and x is nothing. The two terms are kept apart,
since a stack of mixtures is linear in each of them but not in their ratio.
"""

from collections.abc import Callable

import numpy as np

from ..._model.mixture.batch import Batch, by_locality
from ..._model.mixture.mixture import Mixture
from ..._model.mixture.network import Network
from ..._runtime.arrays import Floats
from .latent_rows import LatentRows
from .missing import complete

#: A function that gives the log density of some rows under a mixture.
Scorer = Callable[[Mixture], Floats]


def held_out_scorer(rows: LatentRows, network: Network) -> Scorer:
    """The scorer of log p(x, y) and log p(x), of shape (2, n_rows)."""
    joint = _joint_scorer(rows, network)
    given = _predictor_scorer(rows, network)
    return lambda mixture: np.array([joint(mixture), given(mixture)])


def _joint_scorer(rows: LatentRows, network: Network) -> Scorer:
    """The scorer of whole rows, with their missing values integrated out. Complete rows
    are laid out only once."""
    has_gaps = np.asarray(rows.missing.any(axis=0))
    whole = np.flatnonzero(~has_gaps)
    incomplete = rows[has_gaps]
    whole = whole[by_locality(rows.filled[len(network.labels) :, whole])]
    batch = Batch(network, rows.filled[:, whole]) if len(whole) else None
    latent = np.where(incomplete.missing, np.nan, incomplete.filled)

    def log_density(mixture: Mixture) -> Floats:
        logs = np.empty(len(rows))
        if batch is not None:
            logs[whole] = mixture.log_density_of(batch)
        if has_gaps.any():
            _, logs[has_gaps] = complete(mixture, latent, np.random.default_rng(0))
        return logs

    return log_density


def _predictor_scorer(rows: LatentRows, network: Network) -> Scorer:
    """The scorer of the columns other than the target."""
    if rows.target is None or len(network.columns) == 1:
        return lambda _: np.zeros(len(rows))
    if rows.has_classes(network):
        return _sum_over_classes(rows, network)
    # No column depends on the last one, so it can just be left out.
    shorter = network.without_last_column()
    predictors = LatentRows(rows.filled[:-1], rows.missing[:-1], rows.weights)
    scorer = _joint_scorer(predictors, shorter)

    def log_density(mixture: Mixture) -> Floats:
        slopes = mixture.slopes[:-1, :, : shorter.n_features]
        scales = mixture.scales[:-1]
        return scorer(Mixture(shorter, mixture.weights, slopes, scales, mixture.odds))

    return log_density


def _sum_over_classes(rows: LatentRows, network: Network) -> Scorer:
    """The scorer of Σ_y p(x, y). It lays the rows out for one class at a time."""
    assert rows.target is not None
    n_classes = len(network.labels[rows.target].frequencies)

    def log_density(mixture: Mixture) -> Floats:
        total = np.full(len(rows), -np.inf)
        for code in range(n_classes):
            scorer = _joint_scorer(rows.with_class(code), network)
            total = np.logaddexp(total, scorer(mixture))
        return total

    return log_density
