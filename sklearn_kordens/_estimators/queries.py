"""Draws, marginals, boxes and gradients, for the estimators that have them."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_array

from .._io.checks import check_computed, is_dask
from .._io.columns import column_positions
from .._io.domain import Domain
from .._io.frames.schema import column_names
from .._io.names import are_default, are_strings, as_floats
from .._runtime.arrays import Floats, Ints
from .._runtime.seeds import Seed, as_generator
from .._utils.validation import check_draws, check_probabilities
from .base import BaseDensity, Fitted, reports_compiling


class Joint(Fitted, Protocol):
    """A fitted density that can be drawn from and integrated."""

    @property
    def domain(self) -> Domain:
        """The bounds of the columns, and which of them are periodic."""

    def sample(
        self, n_samples: int, rng: np.random.Generator, n_jobs: int | None
    ) -> Floats:
        """Draw independent rows, of shape (n_samples, n_columns)."""

    def log_marginal(self, X: Floats, features: Ints, n_jobs: int | None) -> Floats:
        """The log density of the columns `features`, whose values X holds."""

    def log_gradient(self, X: Floats, n_jobs: int | None) -> Floats:
        """The gradient of the log density at each row, shaped like X."""

    def score_threshold(self, masses: Floats, n_jobs: int | None) -> Floats:
        """The log density above which each of these probabilities lies."""

    def box_probabilities(
        self, low: Floats, high: Floats, n_jobs: int | None
    ) -> Floats:
        """The probability of each box, given corners (n_boxes, n_columns)."""


JointModel = TypeVar("JointModel", bound=Joint)


class JointDensity(BaseDensity[JointModel]):
    """A base for estimators with draws, marginals, conditionals and boxes."""

    @reports_compiling
    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Floats:
        """Draw independent rows from `pdf`.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, RandomState, Generator or None, default=None
            An int gives the same draws each time.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The draws, inside the bounds.
        """
        model = self._fitted
        count = check_draws(n_samples, self.n_features_in_)
        return model.sample(count, as_generator(random_state), self._n_jobs)

    @reports_compiling
    def marginal_pdf(self, X: ArrayLike, features: Any) -> Floats:
        """Compute the density of some columns, with the others integrated out.

        Parameters
        ----------
        X : array-like of shape (n_samples, len(features))
            Values of just those columns.
        features : int, str, or list of them
            The columns, by position or name.

        Returns
        -------
        ndarray of shape (n_samples,)
            The marginal density. See the Notes of the class for its error.
        """
        model = self._fitted
        positions = self._positions("features", features)
        check_computed(X, "marginal_pdf")
        shape = X.shape if hasattr(X, "shape") else np.shape(np.array(X, object))
        if len(shape) == 2 and shape[1] != len(positions):
            raise ValueError(
                f"X has {shape[1]} columns, but features lists {len(positions)}. Pass "
                "just those columns."
            )
        positions = self._in_order_of(column_names(X), positions)
        values = self._check_columns(X, positions)
        return np.exp(model.log_marginal(values, positions, self._n_jobs))

    @reports_compiling
    def conditional_pdf(self, X: ArrayLike, given: Any) -> Floats:
        """Compute the density of the other columns, given some.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Values of all the columns.
        given : int, str, or list of them
            The columns to condition on, by position or name.

        Returns
        -------
        ndarray of shape (n_samples,)
            `pdf` over the `marginal_pdf` of the given columns.
        """
        model = self._fitted
        positions = self._positions("given", given)
        check_computed(X, "conditional_pdf")
        rows = self._check_queries(X)
        if not len(positions):
            return np.exp(model.log_pdf(rows, self._n_jobs))
        # As bytes, since NaN equals nothing.
        keys = np.ascontiguousarray(rows[:, positions]).view(f"V{8 * len(positions)}")
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        distinct = rows[first][:, positions]
        marginals = model.log_marginal(distinct, positions, self._n_jobs)
        if np.isinf(marginals).any():
            raise ValueError(
                "X has given values of density 0, such as outside the bounds, where no "
                "conditional density exists. Drop such rows."
            )
        return np.exp(model.log_pdf(rows, self._n_jobs) - marginals[which.ravel()])

    @reports_compiling
    def integrate_box(self, low: Any, high: Any) -> float:
        """Compute the probability of a box under `pdf`.

        Parameters
        ----------
        low, high : float, array-like of shape (n_features,), or dict
            The corners, which may be infinite. A dict gives ends by column name or
            position, and leaves the others open. A periodic side runs upward from
            `low`, so that from 350 to 10 degrees it crosses the cut point. Both ends
            belong to the box, so equal ends pick one label or discrete value.

        Returns
        -------
        float
            The probability. See the Notes of the class for its error.
        """
        model = self._fitted
        lows = self._corner("low", low, -np.inf)
        highs = self._corner("high", high, np.inf)
        for j in np.flatnonzero((lows > highs) & ~model.domain.periodic):
            raise ValueError(
                f"low is above high in column {j}, which is not periodic. Swap them."
            )
        return float(model.box_probabilities(lows[None], highs[None], self._n_jobs)[0])

    @reports_compiling
    def cdf(self, X: ArrayLike) -> Floats:
        """Compute the probability that no column exceeds the row's value.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. A periodic column counts from the low end of its bounds.

        Returns
        -------
        ndarray of shape (n_samples,)
            The probabilities. See the Notes of the class for their error.
        """
        if is_dask(X):
            return self._lazily("cdf", X)
        model = self._fitted
        rows = self._check_queries(X)
        rows = self._as_upper_corners(rows)
        return model.box_probabilities(np.full(rows.shape, -np.inf), rows, self._n_jobs)

    @reports_compiling
    def score_threshold(self, mass: ArrayLike) -> Any:
        """Compute the log density above which some share of the probability lies.

        The rows that score above it form the smallest region of that probability. So it
        gives contour levels, and a cut-off for outliers.

        Parameters
        ----------
        mass : float or array-like
            Probabilities, from 0 to 1.

        Returns
        -------
        float or ndarray of the shape of `mass`
            Thresholds for the `score_samples` of complete rows.
        """
        model = self._fitted
        masses = check_probabilities(mass, "mass")
        return model.score_threshold(masses, self._n_jobs)[()]

    @reports_compiling
    def score_gradient(self, X: ArrayLike) -> Floats:
        """Compute the gradient of `score_samples`, as samplers and optimisers need it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Complete rows, at which the density is above 0. No column may hold labels,
            or be declared discrete.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The derivatives of the log density, per unit of each column, and per second
            of a time. At a bound they are taken from the inside.

        Notes
        -----
        `KernelDensity` has a closed form under the Euclidean metric. Other gradients
        are central differences, which are good to about five digits.
        """
        model = self._fitted
        check_computed(X, "score_gradient")
        rows = self._check_queries(X)
        self._check_differentiable(rows)
        gradients = model.log_gradient(rows, self._n_jobs)
        for i in np.flatnonzero(~np.isfinite(gradients).all(axis=1)).tolist():
            raise ValueError(
                f"The density is 0 at or next to row {i} of X, so its log has no "
                "gradient there. Keep to rows that have a finite score."
            )
        return gradients

    def _check_differentiable(self, rows: Floats) -> None:
        """Raise unless the log density has a gradient at these rows: here, it has."""

    def _check_columns(self, X: Any, positions: Ints) -> Floats:
        """Validate X, which holds just the columns `positions`, and return floats."""
        return check_array(as_floats(X), dtype=np.float64, input_name="X")

    def _check_value(self, j: int, value: Any) -> float:
        """Convert one value of column j to a float, and None to NaN."""
        return np.nan if value is None else float(value)

    def _as_upper_corners(self, rows: Floats) -> Floats:
        """Return the upper corners of the boxes of `cdf`: here, the rows themselves."""
        return rows

    def _positions(self, argument: str, columns: Any) -> Ints:
        """Resolve names or positions among the fitted columns to positions from 0."""
        return column_positions(argument, columns, self.n_features_in_, self._names)

    def _in_order_of(self, columns: tuple[Any, ...] | None, positions: Ints) -> Ints:
        """Put `positions` in the order of a frame's `columns`, if those name them.

        Raises if they name other columns. The default names 0, 1, … name none.
        """
        names = self._names
        if names is None or columns is None or are_default(columns):
            return positions
        wanted = [names[j] for j in positions]
        if set(columns) == set(wanted):
            order = [wanted.index(column) for column in columns]
            return positions if list(columns) == wanted else positions[order]
        all_strings = are_strings(names) and are_strings(columns)
        if all_strings or (set(columns) <= set(names) and not are_default(names)):
            raise ValueError(
                f"X has the columns {list(columns)}, but features asks for {wanted}."
            )
        return positions

    def _corner(self, argument: str, ends: Any, open_end: float) -> Floats:
        """Validate one corner of a box, and return it with shape (n_columns,).

        Columns that a dict leaves out get `open_end`.
        """
        corner = np.full(self.n_features_in_, open_end)
        if hasattr(ends, "iloc"):  # a pandas Series, which may be labelled by column
            by_name = ends.to_dict()
            names = self._names or ()
            if are_strings(list(by_name)):
                ends = by_name
            elif by_name.keys() == set(names):
                ends = [by_name[name] for name in names]
        elif getattr(ends, "ndim", 0) and not hasattr(ends, "to_list"):
            ends = np.asarray(ends)  # an xarray would iterate over arrays
        try:
            if isinstance(ends, Mapping):
                places = self._positions(argument, list(ends))
                values = list(ends.values())
            else:
                shape = np.shape(np.array(ends, object))
                if shape not in ((), corner.shape):
                    raise ValueError(f"its shape is {shape}.")
                places = np.arange(len(corner))
                values = ends if shape else [ends] * len(corner)
            for j, value in zip(places, values, strict=True):
                corner[j] = self._check_value(j, value)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{argument} must be a number, one for each of the {len(corner)} "
                f"columns, or a dict by column: {error}"
            ) from error
        if np.isnan(corner).any():
            raise ValueError(
                f"{argument} contains NaN. Use an infinite end for an open side."
            )
        return corner
