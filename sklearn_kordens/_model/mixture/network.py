"""What all components share: the columns' order and kinds, and their regressors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._io.saving import saved_as
from ..._loops.axis import Axis
from ..._runtime.arrays import Bools, Floats, Ints
from .calendar import Calendar
from .curves import Curve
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
        n = np.array([kind.n_features for kind in self.kinds], np.int64)
        return 1 + np.cumsum(n + [bool(c) for c in self.curves], dtype=np.int64) - n

    @cached_property
    def n_features(self) -> int:
        """The length of the longest φ, which is the last numeric column's."""
        return int(self.counts.max(initial=1))

    @cached_property
    def is_curve(self) -> Bools:
        """A mask of the features that are the value of a curve."""
        has_curve = np.array(list(map(bool, self.curves)), bool)
        return np.isin(np.arange(self.n_features), self.counts[has_curve] - 1)

    @cached_property
    def axes(self) -> Floats:
        """The `Axis` of each numeric column as a row of floats: (n_numeric, 4)."""
        return np.array([kind.axis for kind in self.kinds], float).reshape(-1, 4)

    @cached_property
    def is_gaussian(self) -> Bools:
        """A mask of the numeric columns with no period, bound or cells."""
        return np.asarray((self.axes == Axis()).all(axis=1))

    @cached_property
    def has_preimages(self) -> bool:
        """Whether any numeric column has a period or a bound."""
        return bool((self.axes[:, :3] != Axis()[:3]).any())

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
        first = len(self.labels)
        parents = [min(t.parent, first) for c in self.labels for t in c.tables]
        parents += [p for curve in self.curves for term in curve for p in term.parents]
        return np.isin(np.arange(len(self.columns)), self.owners[parents])

    @cached_property
    def calendar_parents(self) -> Ints:
        """The columns whose calendar a table of odds or a curve reads."""
        read = [p for curve in self.curves for term in curve for p in term.parents]
        owners = self.owners[[p for p in read if p >= len(self.columns)]]
        return np.union1d(owners, [len(self.labels)] * self.labels_follow_time).astype(
            int
        )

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
        first = len(self.labels)
        if not self.labels_follow_time:
            return latent[:first]
        return np.vstack([latent[:first], *self.time_labels(latent[first])])

    def features(self, values: Sequence[Floats] | Floats) -> Iterator[list[Floats]]:
        """Yield each numeric column's φ in turn.

        A column's value is read only after its φ has been yielded, so `values` may be a
        list that grows.
        """
        first = len(self.labels)
        n_columns = len(self.columns)
        earlier = {j: [values[j]] for j in range(first)}
        phi: list[Floats] = [np.ones(())]
        for j, (kind, curve) in enumerate(
            zip(self.kinds, self.curves, strict=True), first
        ):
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
        places = np.flatnonzero(self.owners == j)[1:].tolist()
        return {
            place: kind.features(x)
            if isinstance(kind := self.regressors[place], Kind)
            else [x]
            for place, x in zip(places, readings, strict=True)
        }

    def phi(self, latent: Floats) -> Floats:
        """The features of complete rows: (n_features, n_rows)."""
        features = np.ones((self.n_features, latent.shape[1]))
        *_, last = [], *self.features(latent)
        for row, feature in zip(features, last, strict=False):
            row[:] = feature
        return features
