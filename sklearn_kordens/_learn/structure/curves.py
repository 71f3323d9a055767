"""Fit the curve of every numeric column of a network, in its order."""

import numpy as np

from ..._model.mixture.curves import Curve, evaluate
from ..._model.mixture.network import Network
from ..._runtime.arrays import Bools, Floats, Ints
from ..mixture.latent_rows import LatentRows
from .curve_fit import NO_COLUMN, Regressor, fit_curve
from .search import MatchingPursuit


def fit_curves(
    network: Network, rows: LatentRows, folds: Ints, curved: bool
) -> tuple[Curve, ...]:
    """Fit each numeric column's curve, and return one for each.

    A curve holds the effects of labels and datetimes and, if `curved`, of the other
    numeric columns before it.
    """
    n_labels = len(network.labels)
    if not network.kinds or not (curved or n_labels or network.calendars):
        return network.curves
    fitter = _CurveFitter(network, rows, folds, curved)
    return tuple(fitter.fit(j) for j in range(n_labels, len(network.columns)))


class _CurveFitter:
    """Fits the numeric columns' curves in turn, each beside the features before it."""

    def __init__(
        self, network: Network, rows: LatentRows, folds: Ints, curved: bool
    ) -> None:
        self._network = network
        self._rows = rows
        self._folds = folds
        self._search = MatchingPursuit(network, rows, curved)
        self._last_owners = np.array([max(owners) for owners in self._search.owners])
        self._shifting = self._search.shifting_labels(len(network.labels))
        # The features that enter linearly so far, starting from the constant, and the
        # column of each. Earlier curves are among them, so a column that follows the
        # same curve needs none of its own.
        capacity = network.n_features + len(network.kinds) + 2
        self._straight = np.ones((capacity, len(rows)))
        self._owners = [NO_COLUMN]

    def fit(self, j: int) -> Curve:
        """Fit the curve of column j, once those of all earlier columns are fitted."""
        search = self._search
        rows = self._rows
        regressors = self._network.regressors
        features = search.features[j]
        target = features[0] if len(features) == 1 else rows.filled[j]

        # Choose the groups of parents, on the rows of the search.
        searched = slice(len(search.rows))
        residual = search.residual(target[searched])
        used = search.closest(self._straight[: len(self._owners), searched], residual)
        allowed = self._allowed_groups(j)
        untested = self._untested_groups(j, allowed)
        straight = self._straight[used, searched]
        groups = search.pursue(residual, straight, allowed, untested)

        # Fit their terms to all the rows.
        curve: Curve = ()
        if untested:
            target = self._less_earlier_curves(target)
        if groups:
            n_rows = rows.weights.sum()
            curve = fit_curve(
                regressors,
                search.features,
                straight=self._straight[used],
                owners=np.array(self._owners)[used],
                target=target,
                weights=rows.weights * ~rows.missing[j],
                folds=self._folds,
                candidates=[
                    Regressor.of(regressors, search.parents[g], n_rows) for g in groups
                ],
                is_time=self._network.is_time,
                n_untested=len(untested),
            )

        if curve:
            self._add_feature(evaluate(curve, regressors, search.features), NO_COLUMN)
        for feature in features:
            self._add_feature(feature, j)
        return curve

    def _allowed_groups(self, j: int) -> Bools:
        """A mask of the groups of parents that come before column j. A datetime that
        the labels follow is drawn before them, and so can have no parent."""
        network = self._network
        is_drawn_first = j == len(network.labels) and network.labels_follow_time
        return (self._last_owners < j) & (not is_drawn_first)

    def _untested_groups(self, j: int, allowed: Bools) -> list[int]:
        """The labels that get a term in column j without a test.

        A label of L levels that shifts the table has one in the first L − 1 numeric
        columns. Their curves then span all its contrasts, on which every later column
        has slopes, however weak.
        """
        n_contrasts = self._search.freedom[self._shifting].sum()
        if j - len(self._network.labels) >= n_contrasts:
            return []
        return [group for group in self._shifting if allowed[group]]

    def _less_earlier_curves(self, target: Floats) -> Floats:
        """The target's residual on the earlier curves, which makes each contrast of a
        label orthogonal to those before it."""
        is_curve = np.array(self._owners) == NO_COLUMN
        earlier = self._straight[: len(is_curve)][is_curve]
        roots = np.sqrt(self._rows.weights)
        coef, *_ = np.linalg.lstsq((earlier * roots).T, target * roots, rcond=None)
        return target - coef @ earlier

    def _add_feature(self, values: Floats, owner: int) -> None:
        """Offer one more linear feature to the later columns."""
        self._straight[len(self._owners)] = values
        self._owners.append(owner)
