"""What a stream saves beside its model, so that `partial_fit` can carry on."""

from dataclasses import dataclass

import numpy as np

from .._io.rows import Sample
from .._io.saving import saved_as
from .._runtime.arrays import Floats, Ints


@saved_as("sufficient statistics")
@dataclass(frozen=True, eq=False)
class Statistics:
    """Sums over rows, weighted by the responsibilities. Those of parts simply add.

    φ are the features, and w is a column's hidden normal variable.
    """

    grams: Floats  # Σ φ φᵀ: (n_components, n_features, n_features)
    crosses: Floats  # Σ E[w] φ: (n_numeric, n_components, n_features)
    squares: Floats  # Σ E[w²]: (n_numeric, n_components)
    observed: Floats  # Σ 1[label = l]: (n_components, all the levels)
    expected: Floats  # Σ P(l) / θ_l, of the same shape

    @property
    def sizes(self) -> Floats:
        """The weighted number of rows in each component, n_k = Σ_i r_ik."""
        return self.grams[:, 0, 0]

    def __add__(self, other: "Statistics | int") -> "Statistics":
        if not isinstance(other, Statistics):  # the 0 of an empty sum
            return self
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Statistics(*(left + right for left, right in pairs))

    def __radd__(self, zero: int) -> "Statistics":
        return self

    def __mul__(self, factor: float) -> "Statistics":
        return Statistics(*(sums * factor for sums in vars(self).values()))

    def take(self, components: Ints) -> "Statistics":
        """Return the statistics of the given components."""
        return Statistics(
            grams=self.grams[components],
            crosses=self.crosses[:, components],
            squares=self.squares[:, components],
            observed=self.observed[components],
            expected=self.expected[components],
        )

    def residual_squares(self, slopes: Floats) -> Floats:
        """Σ E[(w − β·φ)²] for the given slopes β."""
        fitted = (slopes.swapaxes(0, 1) @ self.grams).swapaxes(0, 1)
        change = np.einsum("jka,jka->jk", slopes, fitted - 2 * self.crosses)
        return self.squares + change


@saved_as("stream")
@dataclass(frozen=True, eq=False)
class Stream:
    """What is kept beside the model."""

    sample: Sample
    n_fitted: int  # the rows at the last fit or M-step
    stale: bool = False  # whether the model must be fitted again before it is used
    # Of all the rows for each member of the mixture, once they outnumber the sample.
    statistics: tuple[Statistics, ...] = ()
    histograms: Floats | None = None  # of the rows since the last fit
