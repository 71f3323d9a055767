"""A transformer that fills gaps."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags

from .._estimators.korobov import KorobovDensity
from .._runtime.seeds import Seed, as_generator
from .base import DensityStep


class DensityImputer(OneToOneFeatureMixin, TransformerMixin, DensityStep):
    """Fill each missing value from a density, given the rest of its row.

    Parameters
    ----------
    density : KorobovDensity, default=None
        It is cloned and fitted. None stands for ``KorobovDensity()``.
    sample_posterior : bool, default=False
        If False, each gap gets its conditional median, as in `KorobovDensity.impute`.
        If True, a row's gaps get one joint draw, for multiple imputation.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the draws in `fit`. Each call of `transform` then draws anew.

    Attributes
    ----------
    density_ : KorobovDensity
        The fitted density.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had names that are all strings.

    Examples
    --------
    >>> from sklearn_kordens import DensityImputer
    >>> X = [[size, 2 * size + 1] for size in range(100)]
    >>> DensityImputer().fit(X).transform([[20, float("nan")]])
    array([[20., 41.]])
    """

    __module__ = "sklearn_kordens"

    def __init__(
        self,
        density: KorobovDensity | None = None,
        *,
        sample_posterior: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.density = density
        self.sample_posterior = sample_posterior
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> "DensityImputer":
        """Fit the density. The arguments are those of `KorobovDensity.fit`."""
        if not isinstance(self.sample_posterior, bool | np.bool_):
            raise ValueError(
                "sample_posterior must be True or False; got "
                f"{self.sample_posterior!r}."
            )
        with self._all_or_nothing():
            is_unseeded = (
                self.random_state is None
            )  # then NumPy's global state is left alone
            self._rng = None if is_unseeded else as_generator(self.random_state)
            self.density_ = self._new_density(X).fit(
                X, None, sample_weight, groups=groups
            )
        return self

    def transform(self, X: Any) -> Any:
        """Fill the gaps with values that their columns could have recorded.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows. They are not changed.

        Returns
        -------
        array or data frame of shape (n_samples, n_features)
            A copy of X in its own type, with no missing value.
        """
        rows = self._rows(X)
        rng = (self._rng or as_generator(None)) if self.sample_posterior else None
        return self.density_._filled(X, rows, rng)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
