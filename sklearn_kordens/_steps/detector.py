"""An outlier detector."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OutlierMixin

from .._data.checks import check_sample_weight, hash_groups
from .._data.hashing import hash_rows
from .._data.table import Block, take
from .._estimators.korobov import KorobovDensity
from .._fit.held_out import held_out_scores
from .._queries.draws import complete
from .._queries.model import Model
from .._runtime.arrays import Floats, Ints
from .._utils.validation import check_real
from .._utils.weights import weighted_quantile
from .base import DensityStep


class DensityOutlierDetector(OutlierMixin, DensityStep):
    """Flag the rows of lowest density.

    A training row is scored by one of five further fits, which has not seen it. So it
    cannot hide in a component of its own, and the threshold suits fresh rows too.

    Parameters
    ----------
    density : KorobovDensity, default=None
        It is cloned and fitted. None stands for ``KorobovDensity(discrete="auto")``,
        under which a value that many rows share does not become a peak.
    contamination : float, default=0.01
        The share of the training rows to flag, above 0 and at most 0.5.

    Attributes
    ----------
    density_ : KorobovDensity
        The density, fitted to all the rows.
    offset_ : float
        The score below which a row is an outlier.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kordens import DensityOutlierDetector
    >>> X = np.random.default_rng(0).normal(size=(200, 2))
    >>> DensityOutlierDetector().fit(X).predict([[0, 0], [0, 6]])
    array([ 1, -1])
    """

    __module__ = "sklearn_kordens"
    _default_density: ClassVar = {"discrete": "auto"}

    def __init__(
        self, density: KorobovDensity | None = None, *, contamination: float = 0.01
    ) -> None:
        self.density = density
        self.contamination = contamination

    def fit(
        self,
        X: Any,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> "DensityOutlierDetector":
        """Fit the density and the threshold. The arguments are those of
        `KorobovDensity.fit`, and groups are held out whole."""
        if not 0 < check_real(self.contamination, "contamination") <= 0.5:
            raise ValueError(
                "contamination must be above 0 and at most 0.5; got "
                f"{self.contamination}."
            )
        with self._all_or_nothing():
            density = self._new_density(X).fit(X, None, sample_weight, groups=groups)
            self.density_, rows = density, density._check_queries(X)
            weights = check_sample_weight(
                1 if sample_weight is None else sample_weight, len(rows)
            )
            assert weights is not None
            block = take(
                Block(rows, weights, hash_groups(groups, len(rows))), weights > 0
            )
            score = partial(_score, n_jobs=density.n_jobs)
            scores = held_out_scores(
                density._model, block, density._stream_settings(), score
            )
            # A training row is known again by its hash. Equal rows share their mean
            # score.
            self._hashes, which = np.unique(hash_rows(block.X), return_inverse=True)
            totals = np.bincount(which, block.weights).astype(np.float64)
            self._scores = np.bincount(which, block.weights * scores) / totals
            # The lowest score that is not flagged. The margin is for rounding.
            share = np.array(self.contamination + 1e-9)
            self.offset_ = float(weighted_quantile(self._scores, totals, share))
        return self

    def score_samples(self, X: Any) -> Floats:
        """Compute each row's log density, where low means unusual.

        A row's gaps are first filled by a draw, which is the same each time. So its
        score is on the scale of complete rows, and as often low by chance.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The scores. Those of training rows come from fits that have not seen them.
        """
        rows = self._rows(X)
        hashes = hash_rows(rows)
        places = np.minimum(self._hashes.searchsorted(hashes), len(self._hashes) - 1)
        scores, is_new = self._scores[places], self._hashes[places] != hashes
        if is_new.any():
            scores[is_new] = _score(
                self.density_._fitted, rows[is_new], self.density_.n_jobs
            )
        return scores

    def decision_function(self, X: Any) -> Floats:
        """Compute `score_samples` less `offset_`, which is negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Ints:
        """Return −1 for each outlier, and 1 for each other row."""
        return np.where(self.decision_function(X) < 0, -1, 1)


def _score(model: Model, rows: Floats, n_jobs: int | None) -> Floats:
    """The log density of the rows, once their gaps are filled by draws that they
    seed."""
    gaps, rows = np.isnan(rows), rows.copy()
    some = gaps.any(axis=1) & model.domain.contains(rows)
    drawn = complete(model, model.evidence(rows[some]), hash_rows(rows[some]), n_jobs)
    rows[some] = np.where(gaps[some], model.as_recorded(drawn), rows[some])
    return model.log_pdf(rows, n_jobs)
