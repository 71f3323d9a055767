"""One view of any fitted density, for the functions that search it.

It works in the columns z of the last step, whose bounds and periods are known. If a
pipeline's steps lead from x to z, the density that the user asks about is

    f(x) = g(z) / |det ∂x/∂z|.
"""

from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.stats import iqr
from sklearn import neighbors
from sklearn.utils.validation import check_is_fitted

from .._estimators.foreign import as_our_kde, seeded_draws
from .._estimators.wrappers import Chain, numbers
from .._io.columns import column_positions
from .._io.domain import Domain
from .._io.frames.schema import Schema
from .._io.names import fitted_names
from .._runtime.arrays import Floats, Ints
from ._steps import Change

#: Why a kind of column has no modes or intervals, and what to do instead.
_REFUSALS = {
    "categorical": "holds labels, which have no order. Use marginal_pdf",
    "discrete": "is discrete, so it has no density. Use marginal_pdf or quantile",
    "mixed": "has point masses, so it has no density. Use marginal_pdf or quantile",
    "datetime": "holds times. Convert them to numbers, or use quantile",
    "timedelta": "holds times. Convert them to numbers, or use quantile",
}


def last_density(chain: Chain) -> Any:
    """The chain's last step. scikit-learn's KDE becomes ours, which has marginals, and
    draws from every kernel."""
    final = chain.final
    return as_our_kde(final) if type(final) is neighbors.KernelDensity else final


def marginal_pdf(density: Any, values: Any, features: Ints) -> Floats:
    """The density of some columns, whose `values` are given."""
    if hasattr(density, "marginal_pdf"):
        return density.marginal_pdf(values, features.tolist())
    if np.array_equal(features, np.arange(density.n_features_in_)):
        return np.exp(density.score_samples(values))
    raise TypeError(
        f"{type(density).__name__} has no marginal_pdf. Fit it to just the columns "
        "that you ask about."
    )


@dataclass(frozen=True, eq=False)
class View:
    """The continuous columns `features` of a fitted density, and some draws of them."""

    density: Any  # the last step
    features: Ints
    draws: Floats  # (n_draws, n_features), in the columns of the last step
    change: Change | None  # from those to the user's, if a pipeline has steps

    @classmethod
    def of(cls, estimator: Any, features: Any, n_draws: int, seed: int) -> "View":
        """Check a fitted estimator, and draw from it. None stands for all columns."""
        chain = Chain.of(estimator)
        if not (
            hasattr(chain.final, "score_samples") and hasattr(chain.final, "sample")
        ):
            raise TypeError(
                "density must be a fitted estimator with score_samples and sample, "
                f"which {type(chain.final).__name__} lacks."
            )
        check_is_fitted(chain.final)
        density = last_density(chain)
        n_columns = density.n_features_in_
        names = fitted_names((*chain.steps, density)[0])
        positions = np.arange(n_columns)
        if features is not None:
            positions = column_positions("feature", features, n_columns, names)
        kinds = getattr(density, "feature_kinds_", ["continuous"] * n_columns)
        for j in positions.tolist():
            if kinds[j] in _REFUSALS:
                name = names[j] if names else j
                raise ValueError(f"Column {name!r} {_REFUSALS[kinds[j]]}.")

        table = seeded_draws(density, n_draws, seed)
        if isinstance(table, np.ndarray) and table.dtype != object:
            table = _named(density, table)
        change = None
        if chain.steps:
            change = Change.of_columns(chain.inverse_transform, table, positions)
        draws = numbers(table)[0][:, positions]
        return cls(density, positions, draws, change)

    @cached_property
    def domain(self) -> Domain:
        """The bounds and the periods. A density without `quantile` has none."""
        far = np.full(len(self.features), np.inf)
        if not hasattr(self.density, "quantile"):
            return Domain(-far, far, np.zeros(len(far), bool))
        ends = [self.density.quantile([0, 1], j) for j in self.features.tolist()]
        low, high = np.transpose(ends)
        return Domain(
            low, high, self.density.feature_kinds_[self.features] == "periodic"
        )

    @cached_property
    def scales(self) -> Floats:
        """The interquartile range of each column's draws."""
        return iqr(self.draws, axis=0)

    def log_density(self, Z: Floats) -> Floats:
        """log g, in the units of the last step."""
        if len(self.features) == self.density.n_features_in_:
            return self.density.score_samples(_named(self.density, Z))
        with np.errstate(divide="ignore"):
            return np.log(marginal_pdf(self.density, Z, self.features))

    def log_stretch(self, Z: Floats) -> Floats:
        """log |det ∂x/∂z|. It is taken as infinite where no x has that z to itself,
        because the inverse steps are flat or undefined there."""
        if self.change is None:
            return np.zeros(len(Z))
        # A central row goes along, since steps that are flat at every row are an error.
        rows = np.vstack([np.median(self.draws, axis=0), self.domain.wrap(Z)])
        logs = self.change.log_jacobian(rows, self.scales, self.domain)[1:]
        return np.where(np.isneginf(logs), np.inf, logs)

    def in_user_units(self, Z: Floats) -> Floats:
        """The rows x that the steps take to Z."""
        return Z if self.change is None else self.change.transform(Z)


def _named(density: Any, Z: Floats) -> Any:
    """The rows as a frame, if the density was fitted to one with names."""
    names = getattr(density, "feature_names_in_", None)
    if names is None:
        return Z
    schema = Schema(Schema.numeric(len(names)).columns, tuple(names))
    return schema.decode(Z, next(filter(find_spec, ["pandas", "polars", "pyarrow"])))
