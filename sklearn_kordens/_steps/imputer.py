"""A transformer that fills gaps."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags

from .._estimators.callbacks import fit_task, with_callbacks
from .._estimators.korobov import KorobovDensity
from .._io.frames import in_pandas
from .._io.frames.schema import appended, library_of, read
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
    add_indicator : bool, default=False
        If True, each column that has gaps in `fit` adds a column to the output. It is 1
        where the value was missing, and else 0.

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
    #: The columns that get an indicator.
    _indicated: tuple[int, ...] = ()

    def __init__(
        self,
        density: KorobovDensity | None = None,
        *,
        sample_posterior: bool = False,
        random_state: Seed = None,
        add_indicator: bool = False,
    ) -> None:
        self.density = density
        self.sample_posterior = sample_posterior
        self.random_state = random_state
        self.add_indicator = add_indicator

    @with_callbacks
    def fit(
        self,
        X: Any,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> "DensityImputer":
        """Fit the density. The arguments are those of `KorobovDensity.fit`."""
        for name in "sample_posterior", "add_indicator":
            value = getattr(self, name)
            if not isinstance(value, bool | np.bool_):
                raise ValueError(f"{name} must be True or False; got {value!r}.")
        with (
            fit_task(self, X, y, sample_weight, max_subtasks=1) as context,
            self._all_or_nothing(),
        ):
            # With no seed, NumPy's global state is left alone.
            seed = self.random_state
            self._rng = None if seed is None else as_generator(seed)
            self._fit_density(self._new_density(X), X, sample_weight, groups, context)
            self._indicated = ()
            if self.add_indicator:
                has_gaps = np.isnan(self._rows(X)).any(axis=0)
                self._indicated = tuple(np.flatnonzero(has_gaps).tolist())
        return self

    def transform(self, X: Any) -> Any:
        """Fill the gaps with values that their columns could have recorded.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows. They are not changed.

        Returns
        -------
        array or data frame of shape (n_samples, n_features_out)
            A copy of X in its own type, with no missing value, and then any indicators.
        """
        rows = self._rows(X)
        rng = (self._rng or as_generator(None)) if self.sample_posterior else None
        filled = self.density_._filled(self._without_empty(rows), rng)
        X = self.density_._schema.fill(X, rows, filled)
        names = self.get_feature_names_out()[self.n_features_in_ :]
        for j, name in zip(self._indicated, names, strict=True):
            X = appended(X, np.isnan(rows[:, j]).astype(np.int8), name)
        # For `set_output`: polars takes any table, but pandas misreads those of others.
        chosen = getattr(self, "_sklearn_output_config", {})
        wanted = chosen.get("transform", get_config()["transform_output"])
        if wanted == "pandas" and library_of(X) in ("polars", "pyarrow"):
            return in_pandas.from_columns(read(X))
        return X

    def get_feature_names_out(self, input_features: Any = None) -> NDArray:
        """Return the names of the output's columns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the input's columns. If there were names in `fit`, they must be
            those.

        Returns
        -------
        ndarray of shape (n_features_out,)
            Those names, and then ``missingindicator_<name>`` for each indicator.
        """
        names = super().get_feature_names_out(input_features)
        added = [f"missingindicator_{names[j]}" for j in self._indicated]
        return np.array([*names, *added], object)

    def __getstate__(self) -> dict[str, Any]:
        # A generator's own pickle does not open under another major version of NumPy.
        state = super().__getstate__()
        if state.get("_rng") is not None:
            state["_rng"] = state["_rng"].bit_generator.state
        return state

    def __setstate__(self, saved: dict[str, Any]) -> None:
        super().__setstate__(saved)
        state = vars(self).get("_rng")
        if isinstance(state, dict):  # saved formats up to 4 hold the generator itself
            bits = getattr(np.random, state["bit_generator"])()
            bits.state = state
            self._rng = np.random.Generator(bits)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
