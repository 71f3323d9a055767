"""An outlier detector."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OutlierMixin

from .._estimators.base import reports_compiling
from .._estimators.callbacks import fit_task, with_callbacks
from .._estimators.korobov import KorobovDensity
from .._io.checks import is_word
from .._io.hashing import hash_rows
from .._io.rows import Rows
from .._io.sources.source import ArraySource
from .._learn.fitting import fit_model
from .._learn.rows.copies import merge_equal_rows
from .._learn.rows.tally import Tally
from .._learn.rows.ties import MAX_HISTOGRAM_VALUES
from .._learn.settings import Settings
from .._model.model import Model
from .._model.queries.draws import complete
from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.caller import warn_caller
from .._utils.validation import check_real
from .._utils.weights import weighted_quantile
from .base import DensityStep
from .held_out import held_out_scores, with_every_column
from .time_shift import TimeShift
from .trimming import RobustScales, trim

#: n whole numbers are identifiers if none repeats, though uniform draws from their m
#: possible values would give n(n − 1)/(2m) equal pairs, and that is more than this.
#: Such draws have no repeat with a chance below e^−10, or one in 20,000.
_MIN_EXPECTED_PAIRS = 10
#: New values come up often if they do in more than this share of the rows, which is the
#: default contamination. Flagging them would leave no room for other outliers.
_MAX_NEW_SHARE = 0.01


class DensityOutlierDetector(OutlierMixin, DensityStep):
    """Flag the rows of lowest density.

    Rows that lie far out, up to a tenth of all, are left out of the fit, so that gross
    errors cannot bend it. A training row is scored by a fit that has not seen it, which
    takes two further fits. A datetime counts only by its hour, weekday and season.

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
        The density of the rows that were kept, with no trend in time.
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
    # A detector of a saved format up to 3 has neither of these.
    _scales: RobustScales | None = None
    _time_shift: TimeShift | None = None

    def __init__(
        self, density: KorobovDensity | None = None, *, contamination: float = 0.01
    ) -> None:
        self.density = density
        self.contamination = contamination

    @with_callbacks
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
        with (
            fit_task(self, X, y, sample_weight, max_subtasks=1) as context,
            self._all_or_nothing(),
        ):
            self._fit_density(self._new_density(X), X, sample_weight, groups, context)
        return self

    def _fit_model(self, source: ArraySource, settings: Settings) -> Model:
        """Fit the rows that are not trimmed, and set the training rows' scores."""
        training = source.read()
        X = training.X
        weights = training.weights
        settings.domain.check(X)
        on_real_line = (settings.n_levels == 0) & ~settings.domain.periodic
        _warn_of_identifiers(X, on_real_line, settings)

        # 1. Take the trend out of time.
        shift = TimeShift.fit(X, weights, settings.zones, settings.domain)
        self._time_shift = shift
        settings = _for_scoring(settings, training, is_shifted=shift is not None)
        centred = X
        time_blocks = None
        if shift is not None:
            centred = shift.centred(X)
            time_blocks = shift.blocks(X)
            training = replace(training, X=shift.shuffled(X))

        # 2. Trim the rows, and fit the rest.
        self._scales, kept = trim(centred, weights, np.flatnonzero(on_real_line))
        fit_weights = with_every_column(X, weights * kept, weights)
        trimmed = ArraySource.of(replace(training, weights=fit_weights))
        model = fit_model(trimmed, settings)

        # 3. Score the training rows. `score_samples` recognises each by its hash, and
        # equal rows share their mean score.
        def score(half: Model, rows: Bools) -> Floats:
            return self._score(half, centred[rows], settings.n_jobs)

        scores = held_out_scores(
            model, training, fit_weights > 0, time_blocks, settings.quiet, score
        )
        self._hashes, which = np.unique(hash_rows(X), return_inverse=True)
        totals = np.bincount(which, weights).astype(np.float64)
        self._scores = np.bincount(which, weights * scores) / totals
        # The lowest score that is not flagged. The margin is for rounding.
        share = np.array(self.contamination + 1e-9)
        self.offset_ = float(weighted_quantile(self._scores, totals, share))
        return model

    @reports_compiling
    def score_samples(self, X: Any) -> Floats:
        """Compute each row's log density, where low means unusual.

        Where a value lies over about five robust standard deviations out, the score
        also falls as a normal density does. The density's own heavy tails would excuse
        an error.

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
        rows = self._without_empty(self._rows(X))
        hashes = hash_rows(rows)
        places = np.minimum(self._hashes.searchsorted(hashes), len(self._hashes) - 1)
        scores = self._scores[places]
        is_new = self._hashes[places] != hashes
        if is_new.any():
            rows = rows[is_new]
            density = self.density_
            rows = self._time_shift.centred(rows) if self._time_shift else rows
            scores[is_new] = self._score(density._fitted, rows, density.n_jobs)
        return scores

    def decision_function(self, X: Any) -> Floats:
        """Compute `score_samples` less `offset_`, which is negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Ints:
        """Return −1 for each outlier, and 1 for each other row."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def _score(self, model: Model, rows: Floats, n_jobs: int | None) -> Floats:
        """The log density plus `RobustScales.log_taper`. Each row's gaps are first
        filled by a draw whose seed is the row's hash."""
        gaps = np.isnan(rows)
        rows = rows.copy()
        to_fill = gaps.any(axis=1) & model.domain.contains(rows)
        seeds = hash_rows(rows[to_fill])
        drawn = complete(model, model.evidence(rows[to_fill]), seeds, n_jobs)
        rows[to_fill] = np.where(gaps[to_fill], model.as_recorded(drawn), rows[to_fill])
        taper = self._scales.log_taper(rows) if self._scales else 0
        return model.log_pdf(rows, n_jobs) + taper


def _for_scoring(settings: Settings, rows: Rows, is_shifted: bool) -> Settings:
    """The settings, without the atoms that would make an ordinary row score low.

    Where new values often come up, one among the others is no anomaly, so "auto" finds
    only point masses there. And how many shifted rows fall on one date is chance.
    """
    if settings.declarations is None:
        return settings
    declarations = list(settings.declarations)
    distinct, _ = merge_equal_rows(rows)
    for j, column in enumerate(distinct.X.T):
        tally = Tally.of(column, np.ones(len(column)))
        new_share = np.count_nonzero(tally.counts == 1) / len(column)  # Good (1953)
        has_many = len(tally.values) > MAX_HISTOGRAM_VALUES
        is_open = has_many and new_share > _MAX_NEW_SHARE
        if settings.zones[j] and is_shifted:
            declarations[j] = None
        elif is_word(declarations[j], "auto") and is_open:
            declarations[j] = "masses"
    return replace(settings, declarations=tuple(declarations))


def _warn_of_identifiers(X: Floats, on_real_line: Bools, settings: Settings) -> None:
    """Warn of each column that seems to number the rows."""
    is_datetime = np.array([zone is not None for zone in settings.zones])
    for j in np.flatnonzero(on_real_line & ~is_datetime):
        x = X[~np.isnan(X[:, j]), j]
        is_dense = len(x) * (len(x) - 1) / 2 > _MIN_EXPECTED_PAIRS * (np.ptp(x) + 1)
        if is_dense and (x == np.rint(x)).all() and len(np.unique(x)) == len(x):
            warn_caller(
                f"Column {settings.names[j]!r} looks like a running identifier: it "
                "holds whole numbers, and none repeats. Later rows would be flagged "
                "for their higher numbers. Drop it, or convert it if it holds times."
            )
