"""What the steps share: a `density` that is cloned and fitted, and its input."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import SafeEstimator
from .._estimators.callbacks import CallbackSupportMixin, subtask_of
from .._estimators.korobov import KorobovDensity
from .._io.checks import is_dask
from .._io.frames.in_numpy import as_array, from_numpy
from .._io.frames.schema import library_of, read
from .._io.names import validate_table
from .._io.sources.source import ArraySource
from .._learn.fitting import fit_model
from .._learn.settings import Settings
from .._model.model import Model
from .._runtime.arrays import Floats
from .._runtime.caller import warn_caller


class DensityStep(CallbackSupportMixin, SafeEstimator):
    """An estimator that clones its `density` into `density_`."""

    # Metadata routing: `groups` is not requested, so that a search may pass its groups
    # to the splitter alone.
    __metadata_request__fit: ClassVar = {"groups": False}
    #: The parameters of the density that None stands for.
    _default_density: ClassVar[dict[str, Any]] = {}
    density: KorobovDensity | None
    density_: KorobovDensity
    #: The constant put in each column that was empty in the fit; NaN for the others.
    _constants: Floats | None = None

    @property
    def _verbose(self) -> int:
        """The `verbose` parameter of the step's `density`."""
        return getattr(self.density, "verbose", 0)

    def set_params(self, **params: Any) -> "DensityStep":
        """Set the parameters. ``density__…`` works on the default density too.

        Parameters
        ----------
        **params : dict
            The new values, by name.

        Returns
        -------
        estimator
            This estimator.
        """
        is_nested = any(name.startswith("density__") for name in params)
        if is_nested and params.get("density", self.density) is None:
            params["density"] = KorobovDensity(**self._default_density)
        return super().set_params(**params)

    def get_metadata_routing(self) -> Any:
        """Return this estimator's requests for metadata, with those of `density`.

        Returns
        -------
        MetadataRequest or MetadataRouter
            Its `fit` asks for whatever the `fit` of `density` asks for. From
            scikit-learn 1.10 on it is a router, which also serves the callbacks.
        """
        request = BaseEstimator.get_metadata_routing(self)
        if isinstance(self.density, KorobovDensity):
            inner = BaseEstimator.get_metadata_routing(self.density)
            for name, alias in inner.fit.requests.items():
                if alias and not request.fit.requests[name]:
                    request.fit.add_request(param=name, alias=alias)
        routing = super().get_metadata_routing()
        if isinstance(routing, MetadataRouter):
            return routing.add_self_request(request)
        return request

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        density = self.density
        if not isinstance(density, KorobovDensity):
            density = KorobovDensity()
        tags.input_tags = density.__sklearn_tags__().input_tags
        return tags

    def _new_density(self, X: Any) -> KorobovDensity:
        """Take the names and the width of training rows, and return an unfitted
        density."""
        if not (self.density is None or isinstance(self.density, KorobovDensity)):
            raise TypeError(
                f"density must be a KorobovDensity or None; got {self.density!r}."
            )
        validate_table(self, in_memory(X), reset=True, skip_check_array=True)
        if self.density is None:
            return KorobovDensity(**self._default_density)
        return clone(self.density)

    def _fit_density(
        self,
        density: KorobovDensity,
        X: Any,
        sample_weight: Any,
        groups: Any,
        context: Any,
    ) -> None:
        """Set `density_`. An empty column is fitted as a constant, and so ignored.

        `context` is that of `fit_task`.
        """

        def step(source: ArraySource, settings: Settings) -> Model:
            is_empty = np.isnan(source.sample(1).X).all(axis=0)
            self._constants = None
            if is_empty.any():
                names = [settings.names[j] for j in np.flatnonzero(is_empty)]
                warn_caller(
                    f"The columns {names} are empty in the training rows, so their "
                    "values are ignored."
                )
                zeros = settings.domain.clip(np.zeros(len(settings.names)))
                self._constants = np.where(is_empty, zeros, np.nan)
                rows = source.read()
                source = ArraySource.of(replace(rows, X=self._without_empty(rows.X)))
            return self._fit_model(source, settings)

        with subtask_of(context, self, density):
            self.density_ = density._fit(X, None, sample_weight, groups, step)

    def _fit_model(self, source: ArraySource, settings: Settings) -> Model:
        """Return the model for `density_`, and fit whatever else the step needs."""
        return fit_model(source, settings)

    def _without_empty(self, rows: Floats) -> Floats:
        """The rows, with constants in the columns that were empty in the fit."""
        if self._constants is None:
            return rows
        constants = self._constants[: rows.shape[1]]
        return np.where(np.isnan(constants), rows, constants)

    def _rows(self, X: Any) -> Floats:
        """Validate query rows, and return them as floats in the density's codes."""
        check_is_fitted(self)
        X = in_memory(X)
        columns = read(X)
        validate_table(self, X, reset=False, skip_check_array=True)
        if self._constants is not None:
            # An empty column showed no type, so it may now hold anything.
            for j in np.flatnonzero(~np.isnan(self._constants)):
                zeros = from_numpy(np.zeros(len(columns[j].missing)))
                columns[j] = zeros._replace(missing=columns[j].missing)
        return self.density_._check_columns(X, np.arange(self.n_features_in_), columns)


def in_memory(X: Any) -> Any:
    """Return a frame as it is, and anything else as a validated 2-D array."""
    if is_dask(X):
        raise TypeError(
            "This estimator takes rows in memory. Call compute() on X, or use "
            "KorobovDensity, which takes Dask."
        )
    return as_array(X) if library_of(X) == "numpy" else X
