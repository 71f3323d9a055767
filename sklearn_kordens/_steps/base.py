"""What the steps share: a `density` that is cloned and fitted, and its input."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.checks import is_dask
from .._data.frames.in_numpy import as_array
from .._data.frames.schema import library_of, read
from .._data.names import validate_table
from .._estimators.base import SafeEstimator
from .._estimators.korobov import KorobovDensity
from .._runtime.arrays import Floats


class DensityStep(SafeEstimator):
    """An estimator that clones its `density` into `density_`."""

    # Unrequested, so that a routed search may hand its groups to the splitter alone.
    __metadata_request__fit: ClassVar = {"groups": False}
    #: The parameters of the density that None stands for.
    _default_density: ClassVar[dict[str, Any]] = {}
    density: KorobovDensity | None
    density_: KorobovDensity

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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        density = (
            self.density
            if isinstance(self.density, KorobovDensity)
            else KorobovDensity()
        )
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

    def _rows(self, X: Any) -> Floats:
        """Validate query rows, and return them as floats in the density's codes."""
        check_is_fitted(self)
        found = read(X := in_memory(X))
        validate_table(self, X, reset=False, skip_check_array=True)
        return self.density_._check_columns(X, np.arange(self.n_features_in_), found)


def in_memory(X: Any) -> Any:
    """Return a frame as it is, and anything else as a validated 2-D array."""
    if is_dask(X):
        raise TypeError(
            "This estimator takes rows in memory. Call compute() on X, or use "
            "KorobovDensity, which takes Dask."
        )
    return as_array(X) if library_of(X) == "numpy" else X
