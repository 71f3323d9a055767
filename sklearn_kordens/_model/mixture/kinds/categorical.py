"""A column of labels, coded 0, 1, …"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...._io.saving import saved_as
from ...._runtime.arrays import Floats, Ints


@saved_as("label effects")
@dataclass(frozen=True, eq=False)
class OddsTable:
    """How each level of an earlier column multiplies the odds of this one's levels.

    A parent that is read from a calendar has one more level, which changes nothing. Its
    code is −1, and stands for a time that is not known.
    """

    parent: int
    odds: Floats  # (n_parent_levels, n_levels)


@saved_as("categorical")
@dataclass(frozen=True, eq=False)
class Categorical:
    """A multinomial logit. In component k, P(l) ∝ θ_kl · q_l.

    The odds θ belong to the component. All components share the baseline q, which is
    the product of `frequencies` and of one row from each of the `tables`.
    """

    frequencies: Floats
    tables: tuple[OddsTable, ...] = ()

    def baseline(self, values: Sequence[Floats] | Floats) -> Floats:
        """Compute q, with the levels last, from the earlier columns' values."""
        product = self.frequencies
        for table in self.tables:
            levels = values[table.parent].astype(int)
            product = product * table.odds.take(levels, axis=0)
        return product

    def log_probability(
        self, label: Floats, baseline: Floats, odds: Floats, components: Ints
    ) -> Floats:
        """Compute log P(label) = log(θ_label · q_label / Σ_l θ_l · q_l).

        θ is ``odds[components]``. It and the `baseline` q have the levels last, and
        otherwise broadcast.
        """
        index = label.astype(int)
        rows = np.indices(baseline.shape[:-1], sparse=True)
        q = baseline[(*rows, index)]
        total = np.einsum("...l,...l->...", baseline, odds.take(components, axis=0))
        return np.log(q * odds[components, index] / total)

    def draw_between(
        self, low: Floats, high: Floats, baseline: Floats, odds: Floats, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """Draw a label with a code from `low` to `high`, for the variate `uniform`.

        Also returns the log probability of that range.
        """
        codes = np.arange(len(self.frequencies))
        masses = baseline * odds
        allowed = (low[..., None] <= codes) & (codes <= high[..., None])
        ends = np.cumsum(masses * allowed, axis=-1)
        places = np.maximum(uniform * ends[..., -1], np.finfo(float).tiny)
        label = np.minimum(_sum_levels(ends < places[..., None]), codes[-1])
        with np.errstate(divide="ignore"):
            return label, np.log(ends[..., -1] / _sum_levels(masses))


def _sum_levels(values: NDArray) -> Floats:
    """Sum over the last axis, which NumPy's own `sum` does slowly if it is short."""
    return np.einsum("...l->...", values.astype(float, copy=False))
