"""What the estimators share: scoring, failing safely, and saving."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted

from .._io import saving
from .._io.checks import check_sample_weight, is_dask
from .._io.formats.format_1 import from_format_1
from .._io.formats.format_2 import from_format_2
from .._io.formats.format_3 import from_format_3
from .._io.formats.format_4 import from_format_4
from .._io.names import fitted_names, validate_table
from .._runtime.arrays import Floats
from .._runtime.progress import Progress
from ..kernels._value import with_nested_set

#: The largest |log ∫f²| that `l2_risk` accepts. e^690 is about 1e300, near the end of
#: double precision.
_MAX_LOG_NORM = 690.0


class Fitted(Protocol):
    """A fitted density. Its class is registered with `saving.saved_as`."""

    def log_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """The log density at each row, of shape (n_rows,)."""

    def raw_pdf(self, X: Floats, n_jobs: int | None = None) -> Floats:
        """The linear estimate at each row, which may be negative."""

    def log_squared_norm(self, raw: bool, n_jobs: int | None = None) -> float:
        """log ∫f², where f is the linear estimate if `raw`, and else the density."""


FittedModel = TypeVar("FittedModel", bound=Fitted)
SomeDensity = TypeVar("SomeDensity", bound="BaseDensity")

Method = TypeVar("Method", bound=Callable[..., Any])


def reports_compiling(method: Method) -> Method:
    """Make a verbose estimator say so if a compile begins within this method."""

    @wraps(method)
    def reporting(self: "SafeEstimator", /, *args: Any, **kwargs: Any) -> Any:
        if not self._verbose:
            return method(self, *args, **kwargs)
        with Progress(type(self).__name__, verbose=1).listening():
            return method(self, *args, **kwargs)

    return cast(Method, reporting)


class SafeEstimator(BaseEstimator):
    """An estimator that a failed fit leaves as it was, and that is saved with a
    format."""

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: saving.pack(value) if _is_packed(name) else value
            for name, value in vars(self).items()
        }
        return state | {"format_version": saving.FORMAT_VERSION}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        version = saved["format_version"]
        saving.check_format(version)
        state = from_format_1(saved) if version == 1 else dict(saved)
        if version <= 2:
            state = from_format_2(state)
        if version <= 3:
            state = from_format_3(state)
        if version <= 4:
            state = from_format_4(state)
        state.pop("format_version", None)
        for name, value in state.items():
            setattr(self, name, saving.unpack(value) if _is_packed(name) else value)

    @property
    def _verbose(self) -> int:
        """The `verbose` parameter, or 0 for an estimator that lacks it."""
        return getattr(self, "verbose", 0)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Put the estimator back as it was if the block fails or is interrupted."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise


class BaseDensity(DensityMixin, SafeEstimator, Generic[FittedModel]):
    """A density estimator whose whole fitted state is one frozen object, `_model`."""

    _model: FittedModel

    def set_params(self: SomeDensity, **params: Any) -> SomeDensity:
        """Set the parameters.

        A nested one, such as ``kernel__alpha``, is set on a copy of the kernel or of
        the weights, so the object that you gave stays as it was.

        Parameters
        ----------
        **params : dict
            The new values, by name.

        Returns
        -------
        estimator
            This estimator.
        """
        present = self.get_params(deep=False)
        if all(name.partition("__")[0] in present for name in params):
            params = with_nested_set(present, params)
        return super().set_params(**params)  # which rejects an unknown name

    @reports_compiling
    def score_samples(self, X: ArrayLike) -> Floats:
        """Compute the log of `pdf` at each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. A Dask array or frame gives a lazy Dask array.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log density: ``-inf`` outside the bounds, or beyond a compact kernel.
        """
        if is_dask(X):
            return self._lazily("score_samples", X)
        return self._fitted.log_pdf(self._check_queries(X), self._n_jobs)

    def pdf(self, X: ArrayLike) -> Floats:
        """Compute the density, which has mass 1.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The density in the data's units.
        """
        return np.exp(self.score_samples(X))

    @reports_compiling
    def raw_pdf(self, X: ArrayLike) -> Floats:
        """Compute the paper's linear estimate, which may be negative.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The estimate in the data's units.
        """
        if is_dask(X):
            return self._lazily("raw_pdf", X)
        return self._fitted.raw_pdf(self._check_queries(X), self._n_jobs)

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Compute the summed log density of the rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            A factor for each row's log density.

        Returns
        -------
        float
            The log likelihood. Higher is better.
        """
        scores, weights = self._with_weights("score_samples", X, sample_weight)
        return float(weights @ scores)

    @reports_compiling
    def l2_risk(
        self, X: ArrayLike, sample_weight: ArrayLike | None = None, *, raw: bool = False
    ) -> float:
        """Compute ∫f² − 2·mean f(X), in the data's units.

        On held-out rows this estimates the integrated squared error, less a constant
        that is the same for every estimate. ∫f² is exact or found by quadrature, which
        aims at a standard error of 0.02% up to three columns and of 0.5% above, and
        warns if that stays five times larger, and above 1/√n for a fit to n rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows that were not used to fit. Those with a missing value are left out.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights for the mean.
        raw : bool, default=False
            Whether f is `raw_pdf`, rather than `pdf`.

        Returns
        -------
        float
            The risk. Lower is better.

        Raises
        ------
        ValueError
            If the risk is too large or too small for double precision.
        """
        method = "_whole_rows_raw_pdf" if raw else "_whole_rows_pdf"
        with np.errstate(over="ignore"):
            values, weights = self._with_weights(method, X, sample_weight)
        whole = ~np.isnan(values)
        values = values[whole]
        weights = weights[whole]
        if not len(values):
            raise ValueError(
                "Every row of X has a missing value, and the L2 risk compares "
                "densities of whole rows. Compare by score."
            )
        log_norm = self._log_squared_norm(bool(raw))
        if abs(log_norm) > _MAX_LOG_NORM or not np.isfinite(values).all():
            raise ValueError(
                f"l2_risk is about 1e{log_norm / np.log(10):.0f} in the units of X, "
                "which is outside floating-point range. Rescale the columns, or "
                "compare by score."
            )
        return float(np.exp(log_norm) - 2 * (weights / weights.sum()) @ values)

    def _log_squared_norm(self, raw: bool) -> float:
        """log ∫f² of the fitted model, where f is `raw_pdf` if `raw`, and else
        `pdf`."""
        return self._fitted.log_squared_norm(raw, self._n_jobs)

    def _whole_rows_pdf(self, X: Any, raw: bool = False) -> Floats:
        """`pdf` or `raw_pdf`, and NaN for the rows that lack a value."""
        model = self._fitted
        rows = self._check_queries(X)
        values = np.full(len(rows), np.nan)
        whole = ~np.isnan(rows).any(axis=1)
        if whole.any() and raw:
            values[whole] = model.raw_pdf(rows[whole], self._n_jobs)
        elif whole.any():
            values[whole] = np.exp(model.log_pdf(rows[whole], self._n_jobs))
        return values

    def _whole_rows_raw_pdf(self, X: Any) -> Floats:
        """`_whole_rows_pdf` of the raw estimate, as a method that Dask can call."""
        return self._whole_rows_pdf(X, raw=True)

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    @property
    def _fitted(self) -> FittedModel:
        """The fitted model. Raises `NotFittedError` if there is none."""
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._model

    @property
    def _n_jobs(self) -> int | None:
        """The `n_jobs` parameter, or None for an estimator that lacks it."""
        return getattr(self, "n_jobs", None)

    @property
    def _is_numeric(self) -> bool:
        """Whether all columns hold numbers, so that a float array needs no encoding."""
        return True

    @property
    def _names(self) -> tuple[Any, ...] | None:
        """The column names seen in the fit, of any type, or None."""
        return fitted_names(self)

    def _check_queries(self, X: Any) -> Floats:
        """Validate query rows, and return them as floats of shape (n_rows,
        n_features)."""
        # scikit-learn's check takes longer than scoring a row, so a finite float64
        # array of the right shape skips it.
        if (
            type(X) is np.ndarray
            and X.dtype == np.float64
            and X.shape[1:] == (self.n_features_in_,)
            and len(X)
            and not hasattr(self, "feature_names_in_")
            and self._is_numeric
            and np.isfinite(X).all()
        ):
            return X
        return self._read_queries(X)

    def _read_queries(self, X: Any) -> Floats:
        """Validate and convert the queries that miss `_check_queries`' fast path."""
        return validate_table(self, X, dtype=np.float64, reset=False)

    def _lazily(self, method: str, X: Any) -> Any:
        """Apply the named method to Dask rows, and return a lazy Dask array."""
        from .._io.sources.distributed import query_lazily

        check_is_fitted(self)
        return query_lazily(self, method, X)

    def _with_weights(
        self, method: str, X: Any, sample_weight: Any
    ) -> tuple[Floats, Floats]:
        """A method's values at the rows that have weight, and their weights."""
        if is_dask(X):
            from .._io.sources.distributed import query_with_weights

            check_is_fitted(self)
            values, sample_weight = query_with_weights(self, method, X, sample_weight)
        else:
            values = getattr(self, method)(X)
        weights = check_sample_weight(sample_weight, len(values))
        if weights is None:
            return values, np.ones(len(values))
        return values[weights > 0], weights[weights > 0]


def _is_packed(attribute: str) -> bool:
    """Whether an attribute is saved by `saving.pack`.

    Parameters are not, nor is a fit's copy of them: they must come back untouched.
    """
    return attribute.startswith("_") and attribute != "_fitted_with"
