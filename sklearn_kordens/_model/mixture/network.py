"""What all components share: the columns' order and kinds, and their regressors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._io.saving import saved_as
from ..._loops.axis import NO_PERIOD, Axis
from ..._runtime.arrays import Bools, Floats, Ints
from .calendar import Calendar
from .curves import Curve, Term
from .kinds import Categorical, Kind


@saved_as("network")
@dataclass(frozen=True, eq=False)
class Network:
    """A Bayesian network: the columns of `labels`, then the numeric ones of `kinds`.

    A numeric column is regressed on the features φ that precede it. They are 1 and
    then, column by column, the value of its curve, if any, and its kind's features.
    Latent rows have shape (n_columns, n_rows), in this order of columns.

    The readings of the `calendars` may be a curve's parents too, and are numbered after
    the columns. If the first numeric column is a datetime, then the labels may follow
    its calendar. It is then drawn before them, and has no curve.
    """

    labels: tuple[Categorical, ...]
    kinds: tuple[Kind, ...]
    curves: tuple[Curve, ...]
    independent: bool = False  # then φ is 1 alone
    calendars: tuple[Calendar, ...] = ()

    @cached_property
    def columns(self) -> tuple[Kind | Categorical, ...]:
        """Every column in order: the labels, and then the numeric kinds."""
        return (*self.labels, *self.kinds)

    @cached_property
    def counts(self) -> Ints:
        """How many features each numeric column is regressed on."""
        if self.independent:
            return np.ones(len(self.kinds), np.int64)
        own = np.array([kind.n_features for kind in self.kinds], np.int64)
        from_earlier_columns = np.cumsum(own) - own
        from_curves = np.cumsum(self._has_curve, dtype=np.int64)
        return 1 + from_earlier_columns + from_curves

    @cached_property
    def _has_curve(self) -> Bools:
        """A mask of the numeric columns that have a curve."""
        return np.array([len(curve) > 0 for curve in self.curves], bool)

    @cached_property
    def n_features(self) -> int:
        """The length of the longest φ, which is the last numeric column's."""
        return int(self.counts.max(initial=1))

    @cached_property
    def n_curve_coefficients(self) -> int:
        """The number of coefficients in all the curves together."""
        return sum(term.coef.size for curve in self.curves for term in curve)

    @cached_property
    def is_curve(self) -> Bools:
        """A mask of the features that are the value of a curve."""
        return np.isin(np.arange(self.n_features), self.counts[self._has_curve] - 1)

    @cached_property
    def axes(self) -> Floats:
        """The `Axis` of each numeric column as a row of floats: (n_numeric, 4)."""
        return np.array([kind.axis for kind in self.kinds], float).reshape(-1, 4)

    @cached_property
    def periods(self) -> Floats:
        """The period of each numeric column's `Axis`, or `NO_PERIOD`."""
        return np.array([kind.axis.period for kind in self.kinds], float)

    @cached_property
    def sides(self) -> Floats:
        """For each numeric column, 1 if it lies above the bound of its `Axis`, −1 if
        below, and 0 if it has none."""
        return np.array([kind.axis.side for kind in self.kinds], float)

    @cached_property
    def is_censored(self) -> Bools:
        """A mask of the numeric columns that have cells."""
        return np.array([kind.axis.censored for kind in self.kinds], bool)

    @cached_property
    def is_gaussian(self) -> Bools:
        """A mask of the numeric columns with no period, bound or cells."""
        return np.asarray((self.axes == Axis()).all(axis=1))

    @cached_property
    def has_preimages(self) -> bool:
        """Whether any numeric column has a period or a bound."""
        return bool((self.periods != NO_PERIOD).any() or self.sides.any())

    @cached_property
    def packed_places(self) -> Ints:
        """The flat indices that `Components.packed` keeps, of an array in which each
        column has −1/2σ² and then `n_features` slopes. Column j uses `counts[j]`."""
        return np.flatnonzero(np.arange(1 + self.n_features) <= self.counts[:, None])

    @cached_property
    def in_grams(self) -> Bools:
        """A mask of the `is_gaussian` columns that are a feature of later columns.

        Their sufficient statistics are already entries of the Gram matrix Σ φφᵀ.
        """
        return self.is_gaussian & (self.counts < self.n_features)

    @cached_property
    def regressors(self) -> tuple[Kind | Categorical, ...]:
        """What a curve may read: the columns, and then the calendars' readings."""
        return (*self.columns, *(k for c in self.calendars for k in c.kinds))

    @cached_property
    def owners(self) -> Ints:
        """The column that each of the `regressors` is, or is read from."""
        read = [c.parent for c in self.calendars for _ in c.kinds]
        return np.array([*range(len(self.columns)), *read], np.int64)

    @cached_property
    def is_time(self) -> Bools:
        """A mask of the `regressors` that have a calendar, or are read from one."""
        return np.isin(self.owners, [calendar.parent for calendar in self.calendars])

    @cached_property
    def labels_follow_time(self) -> bool:
        """Whether a table of odds reads the calendar of the first numeric column."""
        tables = (table for column in self.labels for table in column.tables)
        return any(table.parent >= len(self.labels) for table in tables)

    @cached_property
    def is_parent(self) -> Bools:
        """A mask of the columns that a table of odds or a curve reads."""
        # A table's parent past the labels is read from the first numeric column.
        first_numeric = len(self.labels)
        tables = (table for column in self.labels for table in column.tables)
        parents = [min(table.parent, first_numeric) for table in tables]
        parents += self._curve_parents
        return np.isin(np.arange(len(self.columns)), self.owners[parents])

    @cached_property
    def calendar_parents(self) -> Ints:
        """The columns whose calendar a table of odds or a curve reads."""
        readings = [p for p in self._curve_parents if p >= len(self.columns)]
        parents = self.owners[readings]
        if self.labels_follow_time:
            parents = np.append(parents, len(self.labels))
        return np.unique(parents)

    @property
    def _curve_parents(self) -> list[int]:
        """The `regressors` that the curves read, perhaps with repeats."""
        return [p for curve in self.curves for term in curve for p in term.parents]

    def without_last_column(self) -> "Network":
        """The network of the other columns. The last must be a number with no calendar.

        The calendars' readings are numbered after the columns, so each one's number
        falls by one in the curves that read it.
        """
        last = len(self.columns) - 1

        def renumbered(term: Term) -> Term:
            parents = tuple(p - 1 if p > last else p for p in term.parents)
            return replace(term, parents=parents)

        curves = tuple(tuple(map(renumbered, curve)) for curve in self.curves[:-1])
        return replace(self, kinds=self.kinds[:-1], curves=curves)

    def with_readings(self, latent: Floats) -> Floats:
        """The values of all the `regressors`, for complete latent rows."""
        readings = [r for c in self.calendars for r in c.readings(latent[c.parent])]
        return np.vstack([latent, *readings]) if readings else latent

    def time_labels(self, y: Floats) -> list[Floats]:
        """The hour, weekday and month of the first numeric column, for those cycles
        that its calendar has. Tables of odds number them after the labels."""
        calendar = self.calendars[0]
        return calendar.readings(y)[: len(calendar.periods)]

    def label_parents(self, latent: Floats) -> Floats:
        """What the tables of odds may read, for complete latent rows."""
        n_labels = len(self.labels)
        if not self.labels_follow_time:
            return latent[:n_labels]
        return np.vstack([latent[:n_labels], *self.time_labels(latent[n_labels])])

    def features(self, values: Sequence[Floats] | Floats) -> Iterator[list[Floats]]:
        """Yield each numeric column's φ in turn.

        A column's value is read only after its φ has been yielded, so `values` may be a
        list that grows.
        """
        n_labels = len(self.labels)
        n_columns = len(self.columns)
        earlier = {j: [values[j]] for j in range(n_labels)}
        phi: list[Floats] = [np.ones(())]
        numeric = zip(self.kinds, self.curves, strict=True)
        for j, (kind, curve) in enumerate(numeric, n_labels):
            if curve:
                terms = [term(self.regressors, earlier) for term in curve]
                phi.append(sum(terms[1:], terms[0]))
            yield phi
            if not self.independent and j + 1 < n_columns:
                earlier[j] = kind.features(values[j])
                phi += earlier[j]
                if self.calendars and j in self.calendar_parents:
                    earlier |= self._calendar_features(j, values[j])

    def _calendar_features(self, j: int, y: Floats) -> dict[int, list[Floats]]:
        """The features of the readings of column j, by their place in `regressors`."""
        readings = [r for c in self.calendars if c.parent == j for r in c.readings(y)]
        _, *places = np.flatnonzero(self.owners == j).tolist()  # the column comes first
        features = {}
        for place, x in zip(places, readings, strict=True):
            kind = self.regressors[place]
            features[place] = kind.features(x) if isinstance(kind, Kind) else [x]
        return features

    def phi(self, latent: Floats) -> Floats:
        """The features of complete rows: (n_features, n_rows)."""
        features = np.ones((self.n_features, latent.shape[1]))
        if self.kinds:
            *_, longest = self.features(latent)
            for row, feature in zip(features, longest, strict=False):
                row[:] = feature
        return features
