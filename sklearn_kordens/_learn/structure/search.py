"""Which columns explain which others, and so in what order they go."""

from itertools import combinations
from math import prod

import numpy as np
from scipy.special import chdtri

from ..._model.mixture.curves import features_of
from ..._model.mixture.kinds import Kind
from ..._model.mixture.network import Network
from ..._runtime.arrays import Bools, Floats, Ints
from ..._utils.weights import min_improvement
from ..mixture.latent_rows import LatentRows
from ..mixture.shrinkage import MAX_FEATURES
from .curve_fit import Regressor

#: The search's basis functions for one parent. They only have to detect a curve, which
#: `fit_curve` then fits in a basis that grows with the rows.
_SINGLE_BASIS_SIZE = 12
#: The basis functions for each parent of a pair. Their 9 products cost about as much as
#: a single parent.
_PAIR_BASIS_SIZE = 3
#: Pairs are tried only with at most this many numeric columns, since their number grows
#: as the square.
_MAX_PAIRED_COLUMNS = 12
#: The most values of the bases that the search holds, which take 32 MB. This limits the
#: rows that it uses.
_MAX_BASIS_VALUES = 2**22
#: The most terms that are tried for one column. Each costs a further regression.
_MAX_TERMS_PER_COLUMN = 6
#: A curve's regression has at most n_rows / this linear features beside it. With more,
#: least squares would leave the curve nothing to explain.
_ROWS_PER_FEATURE = 10
#: The chance that noise alone offers a column a term: the customary level of a test,
#: divided among the groups of parents by Bonferroni's rule.
_FALSE_ALARM_RATE = 0.05


class MatchingPursuit:
    """Matching pursuit: how much of a residual each group of parents would explain."""

    def __init__(self, network: Network, rows: LatentRows, curved: bool) -> None:
        columns = network.regressors
        is_numeric = np.array([isinstance(kind, Kind) for kind in columns])
        # A datetime's trend and cycles count even where other columns stay straight.
        numeric = np.flatnonzero(is_numeric & (curved | network.is_time)).tolist()
        groups = [Regressor((j,), (_SINGLE_BASIS_SIZE,)) for j in numeric]
        if len(numeric) <= _MAX_PAIRED_COLUMNS:
            groups += [
                Regressor(p, (_PAIR_BASIS_SIZE,) * 2) for p in combinations(numeric, 2)
            ]
        labels = np.flatnonzero(~is_numeric).tolist()
        groups += [Regressor.of(columns, (j,), 0) for j in labels]
        #: The columns that each group reads.
        self.owners = [network.owners[list(group.parents)] for group in groups]
        self.parents = [group.parents for group in groups]
        #: The features of all the rows. The search itself takes only the first ones.
        self.features = features_of(columns, network.with_readings(rows.filled))
        first = slice(_MAX_BASIS_VALUES // sum(prod(group.shape) for group in groups))
        rows = rows[first]
        self.rows = rows
        self.roots = np.sqrt(rows.weights / rows.weights.sum())
        self.n_rows = rows.weights.sum()
        self._bases = [
            self.span(group.design(columns, self.features, first)) for group in groups
        ]
        self.freedom = np.array([len(basis) for basis in self._bases])
        self._all = np.vstack(self._bases)
        self._bases = np.split(self._all, np.cumsum(self.freedom)[:-1])
        self._groups = np.repeat(np.arange(len(groups)), self.freedom)
        false_alarms = _FALSE_ALARM_RATE / len(groups)
        self._critical = chdtri(np.maximum(self.freedom, 1), false_alarms)

    def span(self, design: Floats) -> Floats:
        """Orthonormal rows that span the centred design, under the rows' weights."""
        centred = (design - (design @ self.roots**2)[:, None]) * self.roots
        values, vectors = np.linalg.eigh(centred @ centred.T)
        kept = values > 1e-9 * max(values[-1], 1e-9)
        return (vectors[:, kept] / np.sqrt(values[kept])).T @ centred

    def residual(self, y: Floats) -> Floats:
        """Return y centred and times the root weights: its residual before any term."""
        return (y - y @ self.roots**2) * self.roots

    def closest(self, features: Floats, residual: Floats) -> Ints:
        """The constant, which is the first feature, and as many others as least squares
        can take: those that correlate most with `residual`."""
        centred = (features - (features @ self.roots**2)[:, None]) * self.roots
        sizes = np.abs(centred @ residual) / (np.linalg.norm(centred, axis=1) + 1e-9)
        sizes[0] = np.inf
        count = int(min(MAX_FEATURES, self.n_rows / _ROWS_PER_FEATURE))
        return np.sort(np.argsort(-sizes.round(9), kind="stable")[: 1 + count])

    def gains(self, residual: Floats) -> Floats:
        """Compute each group's gain from explaining `residual`, in nats a row.

        For n rows and f degrees of freedom it is −½ log(1 − R²) − f / n, or 0 if n·R²
        is below the critical value of a χ² test.
        """
        r_squared = np.minimum(self._r_squared(residual), 1 - 1e-9)
        gains = -np.log1p(-r_squared) / 2 - self.freedom / self.n_rows
        return gains * (r_squared * self.n_rows > self._critical)

    def pursue(
        self, residual: Floats, straight: Floats, allowed: Bools, untested: list[int]
    ) -> list[int]:
        """The `untested` groups, and then those `allowed` ones that gain the most in
        turn, beside the `straight` features."""
        linear = self.span(straight)
        groups = list(untested)
        unused = allowed.copy()
        for group in untested:
            residual = self.remove(group, residual)
            unused[group] = False
        for _ in range(_MAX_TERMS_PER_COLUMN):
            residual = residual - linear.T @ (linear @ residual)
            gains = self.gains(residual) * unused
            if gains.max() <= 0:
                break
            group = int(np.argmax(gains))
            groups.append(group)
            residual = self.remove(group, residual)
            unused[group] = False
        return groups

    def shifting_labels(self, n_labels: int) -> list[int]:
        """The groups of those labels that shift the numeric columns as a whole, by the
        sum of the columns' χ² statistics. No single shift need be significant."""
        if not n_labels:
            return []
        numbers = self.rows.filled[n_labels:]
        total = self.n_rows * sum(self._r_squared(self.residual(y)) for y in numbers)
        freedom = np.maximum(self.freedom, 1) * len(numbers)
        passed = np.flatnonzero(total > chdtri(freedom, _FALSE_ALARM_RATE / n_labels))
        return [group for group in passed.tolist() if self.parents[group][0] < n_labels]

    def _r_squared(self, residual: Floats) -> Floats:
        """The share of `residual` that each group explains."""
        squares = np.bincount(self._groups, (self._all @ residual) ** 2, len(self))
        return squares / (residual @ residual + 1e-12)

    def __len__(self) -> int:
        return len(self._bases)

    def remove(self, group: int, residual: Floats) -> Floats:
        """Return `residual` less its projection on the basis of one group."""
        return residual - self._bases[group].T @ (self._bases[group] @ residual)


def causal_order(network: Network, rows: LatentRows) -> Ints:
    """An order of the columns in which each follows those that explain it best.

    Edges join a graph greedily by their gain, unless they would close a cycle
    (Bühlmann, Peters and Ernest 2014). Columns that no edge constrains keep their
    order.
    """
    columns = network.columns
    first = len(network.labels)
    if network.calendars:  # a datetime that leads the numbers stays there
        first += 1
    search = MatchingPursuit(network, rows, curved=True)
    residuals = [search.residual(y) for y in search.rows.filled]
    gains = np.array([search.gains(r) * (j >= first) for j, r in enumerate(residuals)])
    members = np.zeros((len(search), len(columns)), bool)
    for mask, owners in zip(members, search.owners, strict=True):
        mask[owners] = True
    leads_to = np.eye(len(columns), dtype=bool)
    if rows.target == len(columns) - 1:  # it stays last
        leads_to[:, -1] = True
    for _ in range(_MAX_TERMS_PER_COLUMN * len(columns)):
        allowed = gains * (leads_to @ members.T.astype(float) == 0)
        # Take the first of gains within 1e-9, so that rounding does not break a tie.
        best = np.argmax(allowed >= allowed.max() - 1e-9)
        child, group = np.unravel_index(best, gains.shape)
        if allowed[child, group] <= min_improvement(search.n_rows):
            break
        leads_to |= np.outer(leads_to[:, members[group]].any(axis=1), leads_to[child])
        residuals[child] = search.remove(int(group), residuals[child])
        gains[child] = search.gains(residuals[child])

    order: list[int] = []
    waiting = np.ones(len(columns), bool)
    while waiting.any():
        order.append(int(np.argmax(waiting & (leads_to[waiting].sum(axis=0) == 1))))
        waiting[order[-1]] = False
    return np.array(order)
