"""A classifier and a regressor: one joint density of X and y, conditioned on X."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, column_or_1d

from .._estimators.base import reports_compiling
from .._estimators.callbacks import fit_task, with_callbacks
from .._estimators.korobov import KorobovDensity
from .._estimators.reading import MAX_LEVELS, are_identifiers, warn_of_text
from .._estimators.table_queries import check_inside
from .._io.checks import check_sample_weight, is_word
from .._io.columns import MAX_COLUMNS, column_mask, is_pair
from .._io.frames.in_numpy import ColumnList, from_numpy
from .._io.frames.schema import appended, column_names, library_of, read
from .._io.sources.source import ArraySource
from .._learn.fitting import fit_model
from .._learn.settings import Settings
from .._model.mixture.sampling import Evidence
from .._model.model import Model
from .._model.queries.quantiles import means, quantiles_about_mean
from .._model.queries.quantiles import quantiles as column_quantiles
from .._runtime.arrays import Floats, Ints
from .._runtime.blas import one_blas_thread
from .._runtime.threads import blocks
from .._utils.validation import check_probabilities
from .base import DensityStep, in_memory
from .indicators import informative_columns, settings_with_indicators, with_indicators

#: The most rows, times classes, that are scored at once.
_BLOCK_CASES = 2**14
#: What y gets in a parameter that lists an entry for each column of X.
_ENTRIES_FOR_Y = {
    "periodic": False,
    "categorical": False,
    "discrete": False,
    "bounds": None,
}


class _Supervised(DensityStep):
    """A step whose density has y as its last column."""

    #: The columns whose gaps depend on y, and the model with an indicator for each.
    _indicated: Ints = np.empty(0, np.int64)
    _with_indicators: Model | None = None

    def __init__(self, density: KorobovDensity | None = None) -> None:
        self.density = density

    def _target(self, y: Any, dtype: Any) -> NDArray:
        """Validate y, and return it as a 1-D array."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        y = column_or_1d(y, warn=True)
        return check_array(y, ensure_2d=False, dtype=dtype, input_name="y")

    def _joint(self, X: Any, y: NDArray) -> tuple[KorobovDensity, Any]:
        """An unfitted density whose parameters cover y too, and X with y appended."""
        density = self._new_density(X)
        X = in_memory(X)
        check_consistent_length(X, y)
        columns = read(X)
        n_columns = len(columns)
        if n_columns >= MAX_COLUMNS:
            raise ValueError(
                f"X has {n_columns} columns, and the limit is {MAX_COLUMNS - 1}, since "
                "y is fitted as one more. Reduce them first, for example with PCA."
            )
        for name, for_y in _ENTRIES_FOR_Y.items():
            entries = _by_column(name, getattr(density, name))
            if entries is None:
                continue
            if len(entries) == n_columns:
                setattr(density, name, [*entries, for_y])
            elif len(entries) != n_columns + 1:
                raise ValueError(
                    f"{name} has {len(entries)} entries, but X has {n_columns} "
                    "columns. Give one for each, and a last one for y if you like."
                )
        if library_of(X) == "numpy":
            return density, ColumnList([*columns, from_numpy(y)])
        return density, appended(X, y)

    def _fit_model(self, source: ArraySource, settings: Settings) -> Model:
        """Fit X and y; and then again with indicators, if some gaps depend on y."""
        settings = replace(settings, target=self.n_features_in_)
        model = fit_model(source, settings)
        rows = source.read()
        self._indicated = np.empty(0, np.int64)
        self._with_indicators = None
        if settings.declarations is not None:  # or else there can be no labels
            self._indicated = informative_columns(rows, settings.n_levels > 0)
        if len(self._indicated):
            X = with_indicators(rows.X, self._indicated)
            wider = ArraySource(X, rows.weights, rows.groups)
            settings = settings_with_indicators(settings.quiet, len(self._indicated))
            self._with_indicators = fit_model(wider, settings)
        return model

    @property
    def _predictor(self) -> Model:
        """The model that predicts. Its column `n_features_in_` is y."""
        return self._with_indicators or self.density_._fitted

    def _evidence(self, X: Any) -> Evidence:
        """The rows of X as evidence for the `_predictor`, with y free."""
        rows = self._without_empty(self._rows(X))
        rows = np.column_stack([rows, np.full(len(rows), np.nan)])
        check_inside(self.density_._fitted, rows, "X")
        return self._predictor.evidence(with_indicators(rows, self._indicated))


class DensityClassifier(ClassifierMixin, _Supervised):
    """Classify by Bayes's rule, from one density of X with y as a label.

    The density is chosen by how well it predicts held-out classes. Logistic regression
    is always among the candidates.

    Parameters
    ----------
    density : KorobovDensity, default=None
        It is cloned, and fitted to X with y as a last column. None stands for
        ``KorobovDensity(discrete="auto")``.

    Attributes
    ----------
    density_ : KorobovDensity
        The joint density. Its last column holds the places of the classes in
        `classes_`.
    classes_ : ndarray of shape (n_classes,)
        The classes, sorted.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had names that are all strings.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_kordens import DensityClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> DensityClassifier().fit(X, y).predict([[5.0, 3.4, 1.5, float("nan")]])
    array([0])
    """

    __module__ = "sklearn_kordens"
    _default_density: ClassVar = {"discrete": "auto"}

    @with_callbacks
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> "DensityClassifier":
        """Fit the density to X and the classes y. The other arguments are those of
        `KorobovDensity.fit`."""
        with (
            fit_task(self, X, y, sample_weight, max_subtasks=1) as context,
            self._all_or_nothing(),
        ):
            y = self._target(y, dtype=None)
            check_classification_targets(y)
            self.classes_, codes = np.unique(y, return_inverse=True)
            density, table = self._joint(X, codes)
            _check_classes(codes, check_sample_weight(sample_weight, len(codes)))
            chosen = density.categorical
            columns = read(table)
            by_dtype = is_word(chosen, "from_dtype")
            if by_dtype:
                chosen = [given.column.meaning == "label" for given in columns]
            elif chosen is None:
                chosen = []
            mask = column_mask("categorical", chosen, len(columns), column_names(table))
            density.categorical = [*mask[:-1].tolist(), True]
            self._fit_density(density, table, sample_weight, groups, context)
            if by_dtype:
                warn_of_text(density._schema)
        return self

    @reports_compiling
    def predict_log_proba(self, X: Any) -> Floats:
        """Compute the log probability of each class.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows. Gaps are integrated out.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The log probabilities, in the order of `classes_`.
        """
        rows = self._evidence(X).low.T
        density = self.density_
        # A class whose rows all had the weight 0 is not among the levels.
        levels = np.array(density._schema.columns[-1].levels, int)
        logs = np.full((len(rows), len(self.classes_)), -np.inf)
        for block in blocks(len(rows), max(_BLOCK_CASES // len(levels), 1)):
            cases = np.repeat(rows[block], len(levels), axis=0)
            cases[:, self.n_features_in_] = np.arange(len(cases)) % len(levels)
            log_joint = self._predictor.log_pdf(cases, density.n_jobs)
            by_class = log_joint.reshape(-1, len(levels))
            logs[block, levels] = log_softmax(by_class, axis=1)
        return logs

    def predict_proba(self, X: Any) -> Floats:
        """Compute the probability of each class: the exponential of
        `predict_log_proba`."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> NDArray:
        """Return each row's most probable class."""
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]


class DensityRegressor(RegressorMixin, _Supervised):
    """Predict the distribution of y, from one density of X and y.

    The density is chosen by how well it predicts held-out values of y. Linear
    regression is always among the candidates.

    Parameters
    ----------
    density : KorobovDensity, default=None
        It is cloned, and fitted to X with y as a last column, which its parameters may
        describe at the position −1. None stands for ``KorobovDensity()``.

    Attributes
    ----------
    density_ : KorobovDensity
        The joint density.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kordens import DensityRegressor
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 2000))
    >>> model = DensityRegressor().fit(x[:, None], 3 * x + noise)
    >>> model.predict_quantiles([[1.0]], [0.16, 0.5, 0.84]).round()
    array([[2., 3., 4.]])
    """

    __module__ = "sklearn_kordens"

    @with_callbacks
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> "DensityRegressor":
        """Fit the density to X and the numbers y. The other arguments are those of
        `KorobovDensity.fit`."""
        with (
            fit_task(self, X, y, sample_weight, max_subtasks=1) as context,
            self._all_or_nothing(),
        ):
            y = self._target(y, np.float64)
            density, table = self._joint(X, y)
            self._extremes = np.array([y.min(), y.max()])
            self._fit_density(density, table, sample_weight, groups, context)
            if density.feature_kinds_[-1] == "categorical":
                raise ValueError(
                    "categorical lists y, the last column. Use DensityClassifier."
                )
        return self

    @reports_compiling
    def predict(self, X: Any) -> Floats:
        """Compute the mean of y given each row, or its mean direction if y is
        periodic."""
        known = self._evidence(X)
        density = self.density_
        last = self.n_features_in_
        with one_blas_thread():
            return means(self._predictor, known, last, self._extremes, density.n_jobs)

    @reports_compiling
    def predict_quantiles(self, X: Any, quantiles: ArrayLike) -> Floats:
        """Compute quantiles of y given each row.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows. Gaps are integrated out.
        quantiles : float or array-like of shape (n_quantiles,)
            Probabilities from 0 to 1. Those two give the bounds of y. One within
            0.004 of them takes further draws, and costs many times as much.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
            The quantiles, as values that y could take. They never cross. Those of an
            angle count from the point opposite its mean, so an interval may wrap.
        """
        levels = check_probabilities(quantiles, "quantiles").ravel()
        known = self._evidence(X)
        model = self._predictor
        j = self.n_features_in_
        is_angle = self.density_.feature_kinds_[-1] == "periodic"
        find = quantiles_about_mean if is_angle else column_quantiles
        with one_blas_thread():
            values = find(model, known, j, levels, self.density_.n_jobs)
        snapped = model.preparation.snap(j, values.ravel())[:, None]
        snapped = model.domain.select([j]).wrap(snapped).reshape(values.shape)
        if is_angle:
            return snapped
        values = np.where((levels > 0) & (levels < 1), snapped, values)
        # `snap` moves a value of the wrong sign to the most extreme one that was seen,
        # perhaps past other quantiles. So they are sorted again.
        values[:, np.argsort(levels)] = np.sort(values, axis=1)
        return values

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Compute R² of `predict`. If y is periodic, its errors and its deviations from
        its mean direction go the short way round.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows.
        y : array-like of shape (n_samples,)
            Their true values.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights for both sums of squares.

        Returns
        -------
        float
            1 for perfect predictions, and 0 for those as good as the mean of y.
        """
        predicted = self.predict(X)
        domain = self._predictor.domain
        j = self.n_features_in_
        if not domain.periodic[j]:
            return r2_score(y, predicted, sample_weight=sample_weight)
        y = self._target(y, np.float64)
        radius = (domain.high - domain.low)[j] / 2 / np.pi
        check_consistent_length(predicted, y)
        points = np.exp(1j * y / radius)
        predictions = np.exp(1j * predicted / radius)
        weights = check_sample_weight(sample_weight, len(y))
        mean = np.average(points, weights=weights)
        # R² = 1 − mean d(y, prediction)² / mean d(y, mean)², with d the angle between.
        errors = _mean_squared_angle(points, predictions, weights)
        spread = _mean_squared_angle(points, mean, weights)
        return float(1 - errors / spread) if spread else float(not errors)

    @reports_compiling
    def predict_log_density(self, X: Any, y: ArrayLike) -> Floats:
        """Compute the log density of each y, given its row.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows. Gaps are integrated out.
        y : array-like of shape (n_samples,)
            The values at which to take the density.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log densities; log probabilities where y is declared discrete.
        """
        rows = self._evidence(X).low.T.copy()
        y = self._target(y, np.float64)
        check_consistent_length(rows, y)
        model = self._predictor
        n_jobs = self.density_.n_jobs
        marginals = model.log_pdf(rows, n_jobs)
        rows[:, self.n_features_in_] = y
        return model.log_pdf(rows, n_jobs) - marginals


def _mean_squared_angle(
    points: NDArray, centres: ArrayLike, weights: Floats | None
) -> float:
    """The mean squared angle between complex `points` and their `centres`."""
    angles = np.angle(points * np.conj(centres))
    return np.average(angles**2, weights=weights)


def _by_column(name: str, value: Any) -> list[Any] | None:
    """A parameter's entries, if it lists one for each column, and else None."""
    if not np.iterable(value) or isinstance(value, str | Mapping):
        return None
    entries = list(value)
    if name == "bounds":
        return None if is_pair(entries) else entries
    are_flags = entries and all(isinstance(entry, bool | np.bool_) for entry in entries)
    return entries if are_flags else None


def _check_classes(codes: Ints, weights: Floats | None) -> None:
    """Raise if the classes are more than a column of labels may have."""
    present = codes if weights is None else codes[weights > 0]
    _, counts = np.unique(present, return_counts=True)
    cure = "Merge the rare ones, or use DensityRegressor if y is a quantity."
    if len(counts) > MAX_LEVELS:
        raise ValueError(
            f"y has {len(counts)} classes, and the limit is {MAX_LEVELS}. {cure}"
        )
    if are_identifiers(counts):
        raise ValueError(f"Nearly every row has a class of its own in y. {cure}")
