"""What is done to training rows before the warp: merging, jitter, and folds."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.domain import Domain
from .._data.hashing import GOLDEN, RowHash, mix, to_unit
from .._data.rows import Rows, Sample
from .._runtime.arrays import Bools, Floats, Ints, Words
from .._runtime.saving import saved_as
from .._utils.weights import are_counts, effective_size
from .marginals.grid import Grid
from .marginals.recording import Recording
from .marginals.ties import (
    GRID_SLACK,
    Declaration,
    Tally,
    with_atoms,
    with_resolution,
    with_values,
)

#: Equal rows are ties (separate observations) if independent columns would give a row
#: at least this many equal ones on average. They are then no sign of duplicates.
_MIN_EXPECTED_TIES = 0.25
#: A row's repeats are ties if its count is at least this many times the 95th percentile
#: of the counts. Copying a whole table would not single one row out.
_TIED_COUNT_RATIO = 10
#: Ties are expanded to about this many rows at most, or to as many as were given. It
#: bounds the memory that large whole-number weights take.
_MAX_COPIES = 2**18
#: Groups are dealt evenly into this many parts. It is a multiple of the kernel's and
#: the mixture's numbers of folds, so both get even folds.
_GROUP_PARTS = 48


@saved_as("preparation")
@dataclass(frozen=True, eq=False)
class Preparation:
    """The fitted rules by which training rows are jittered and dealt into folds."""

    domain: Domain
    row_hash: RowHash
    all_ties: bool  # whether all equal rows are separate observations, not duplicates
    group_edges: Floats  # quantiles of the groups' hashes, if there are two groups
    recordings: tuple[Recording, ...]

    @property
    def resolutions(self) -> Floats:
        """The width over which each column's values are jittered, or 0."""
        return np.array([recording.resolution for recording in self.recordings])

    def apply(self, rows: Rows, seed: list[int]) -> Rows:
        """Prepare a block of rows. Equal rows cannot be counted across blocks, so each
        tie gets a random copy number."""
        self.domain.check(rows.X)
        X = self.domain.wrap(rows.X)
        hashes, are_ties = self.row_hash(X), self.are_ties(X)
        copy_numbers = np.zeros(len(X), np.uint64)
        if are_ties.any():
            rng = np.random.default_rng([1, *seed])
            copy_numbers = rng.integers(2**32, size=len(X), dtype=np.uint64) * are_ties
        return self._prepared(replace(rows, X=X), hashes, copy_numbers)

    def apply_to_sample(self, sample: Sample) -> Rows:
        """Prepare a whole sample, and shuffle it whatever the order it came in."""
        self.domain.check(sample.X)
        rows, counts = _merge(replace(sample.rows, X=self.domain.wrap(sample.X)))
        counts = np.where(self.are_ties(rows.X), counts, 1)
        n_copies = np.ceil(
            counts * min(max(_MAX_COPIES, len(sample.X)) / counts.sum(), 1)
        )
        rows = replace(rows, weights=rows.weights / n_copies)

        # Rows with one hash get the copy numbers 0, 1, …, in an order that no label's
        # name affects.
        hashes, labels = self.row_hash(rows.X), np.isinf(self.row_hash.widths)
        rarity = [
            _rarity(column, rows.weights * n_copies) for column in rows.X.T[labels]
        ]
        order = np.lexsort([*rarity, hashes])
        order = np.repeat(order, n_copies[order].astype(np.int64))
        hashes, places = hashes[order], np.arange(len(order))
        starts = np.maximum.accumulate(
            places * np.append(True, hashes[1:] != hashes[:-1])
        )
        copy_numbers = (places - starts).astype(np.uint64)
        shuffle = np.argsort(mix(~hashes - copy_numbers), kind="stable")
        return self._prepared(
            rows[order[shuffle]], hashes[shuffle], copy_numbers[shuffle]
        )

    def snap(self, j: int, x: Floats) -> Floats:
        """Round values of column j to those that it could have recorded."""
        recording = self.recordings[j]
        wrapped = self.domain.select([j]).wrap(x[:, None])[:, 0]
        # An angle's atoms lie between the fit's cut points, so they are matched to
        # wrapped values. The grid takes x itself, as its step may not divide a period.
        is_atom = ~np.isnan(recording.atom_near(wrapped))
        return recording.snap(np.where(is_atom, wrapped, x))

    def as_recorded(self, X: Floats) -> Floats:
        """`snap` each column of some rows."""
        return np.column_stack([self.snap(j, x) for j, x in enumerate(X.T)])

    def admitting(self, X: Floats) -> "Preparation":
        """Forget how a column is recorded, if the new rows X break its rule."""
        recorded, X = self.domain.wrap(self.as_recorded(X)), self.domain.wrap(X)
        kept = (np.isclose(recorded, X, 1e-14, 0) | np.isnan(X)).all(axis=0)
        pairs = zip(self.recordings, kept, strict=True)
        recordings = tuple(
            recording if ok else recording.without_rules() for recording, ok in pairs
        )
        return replace(self, recordings=recordings)

    def _prepared(self, rows: Rows, hashes: Words, copy_numbers: Words) -> Rows:
        """Jitter the rounded values, and spread the groups evenly over the folds.

        `copy_numbers` tells apart the rows that share a hash. They get evenly spread
        jitter. If the user gave no groups, each row becomes one.
        """
        X, words = rows.X, hashes + copy_numbers * GOLDEN
        if any(
            recording.resolution or len(recording.atoms)
            for recording in self.recordings
        ):
            X = X.copy()
            multipliers = mix(np.arange(1, X.shape[1] + 1, dtype=np.uint64))
            for j, recording in enumerate(self.recordings):
                if not (recording.resolution or len(recording.atoms)):
                    continue
                # Beside atoms a bound is infinitely far out on the latent axis, so a
                # value on it moves inside.
                bounds = self.domain.low[j], self.domain.high[j]
                width = recording.resolution or recording.bin_width * np.isin(
                    X[:, j], bounds
                )
                jitter = to_unit(words * (multipliers[j] | np.uint64(1))) - 0.5
                X[:, j] += jitter * width * ~recording.is_atom(X[:, j])
            X = self.domain.fold(X)
        if rows.groups is None or not len(self.group_edges):
            return Rows(X, rows.weights, mix(words))
        # The top bits of a hash decide the fold, so they are set to the group's part.
        groups = mix(rows.groups)
        parts = self.group_edges.searchsorted(to_unit(groups)).astype(np.uint64)
        size = np.uint64(2**64 // _GROUP_PARTS)
        return Rows(X, rows.weights, parts * size + groups // np.uint64(_GROUP_PARTS))

    def are_ties(self, X: Floats) -> Bools:
        """A mask of the rows whose repeats are ties and not duplicates: all rows if
        `all_ties`, and else those in which every number is an atom or a gap."""
        are_ties = np.ones(len(X), bool)
        numeric = np.flatnonzero(np.isfinite(self.row_hash.widths))
        for j in [] if self.all_ties else numeric.tolist():
            are_ties &= self.recordings[j].is_atom(X[:, j]) | np.isnan(X[:, j])
            if not are_ties.any():
                break
        return are_ties


def plan_preparation(
    sample: Sample,
    domain: Domain,
    n_levels: Ints,
    declarations: tuple[Declaration, ...] | None,
    zones: tuple[str | None, ...] | None,
) -> Preparation:
    """Find how a sample's columns were recorded, its row hash and its parts for groups.

    `zones` names the time zone of each column of datetimes. With none at all, rounded
    values stay as they are. `declarations` is given when the rows will choose a warp.
    Only then may columns have atoms.
    """
    rows, counts = _merge(replace(sample.rows, X=domain.wrap(sample.X)))
    X, numeric = rows.X, n_levels == 0
    # A warp is fitted again when rows come. Without one, any number more may follow.
    n_rows = len(X) * sample.n_all_rows / len(sample.X) if declarations else 2**24
    row_hash = RowHash.fit(X, n_rows, domain, numeric)
    recordings, all_ties = [Recording()] * len(numeric), False
    if zones is not None:
        for j in np.flatnonzero(numeric):
            low, high, values = domain.low[j], domain.high[j], sample.X[:, j]
            first, last = (-np.inf, np.inf) if domain.periodic[j] else (low, high)
            values = np.unique(values[~np.isnan(values)])
            recording = Recording.of(values, first, last, zones[j])
            distinct = Tally.of(X[:, j], np.ones(len(X)))
            recordings[j] = with_resolution(
                recording, distinct, counts.sum(), high - low
            )

        all_discrete = [
            isinstance(d, str) and d == "all" for d in declarations or [None]
        ]
        is_coarse = (
            ~numeric
            | all_discrete
            | [recording.resolution > 0 for recording in recordings]
        )
        all_ties = bool(is_coarse.all()) and _ties_are_likely(X, counts)
        stands_out = counts >= _TIED_COUNT_RATIO * np.quantile(
            counts, 0.95, method="lower"
        )
        observations = np.where(all_ties | stands_out, counts, 1)
        for j in np.flatnonzero(numeric):
            recording, tally = recordings[j], Tally.of(X[:, j], observations)
            if declarations:
                recording = with_atoms(
                    recording, tally, declarations[j], domain.periodic[j]
                )
            recordings[j] = (
                recording if domain.periodic[j] else with_values(recording, tally)
            )
    edges = np.empty(0)
    if rows.groups is not None and np.ptp(rows.groups):
        places = to_unit(mix(np.unique(rows.groups)))
        edges = np.quantile(places, np.arange(1, _GROUP_PARTS) / _GROUP_PARTS)
    return Preparation(domain, row_hash, all_ties, edges, tuple(recordings))


def revise_preparation(
    old: Preparation,
    n_old_rows: int,
    batch: Sample,
    zones: tuple[str | None, ...] | None,
) -> Preparation:
    """The preparation for the next batch of a stream that keeps no rows.

    The first rows may have been too few to tell how the columns are rounded. So a batch
    that is larger than all before it decides anew, and any other batch does so for each
    column in which it leaves the old grid.
    """
    steps, recordings = old.resolutions, list(old.recordings)
    if batch.n_all_rows <= n_old_rows and not steps.any():
        return old
    no_labels = np.zeros(len(steps), np.int64)
    new = plan_preparation(batch, old.domain, no_labels, None, zones)
    if batch.n_all_rows > n_old_rows:
        return new
    for j in np.flatnonzero(steps):
        x, grid = batch.X[:, j], Grid(old.row_hash.recorded_values[j], steps[j])
        if np.abs(x - grid.snap(x)).max() > GRID_SLACK * steps[j]:
            resolution = new.recordings[j].resolution
            recordings[j] = replace(
                recordings[j].without_rules(), resolution=resolution
            )
    all_ties = old.all_ties and all(recording.resolution for recording in recordings)
    return replace(old, recordings=tuple(recordings), all_ties=all_ties)


def _ties_are_likely(X: Floats, counts: Floats) -> bool:
    """Whether independent columns with these values would often give equal rows.

    Two of the n rows agree in column j with probability q_j = Σ p², over the shares p
    of its values. So a row expects about n Π q_j equal ones.
    """
    sizes = [effective_size(Tally.of(column, counts).counts) for column in X.T]
    return bool(np.log(counts.sum() / _MIN_EXPECTED_TIES) >= np.log(sizes).sum())


def _merge(rows: Rows) -> tuple[Rows, Floats]:
    """The distinct rows in lexicographic order, and the number of copies of each.
    Whole-number weights count as copies."""
    X, weights, groups = rows.X, rows.weights, rows.groups
    keys = [*([] if groups is None else [groups]), *X.T[::-1]]
    order = np.argsort(X[:, 0], kind="stable")
    if not (np.diff(X[order, 0]) > 0).all():
        order = np.lexsort(keys)
    differs = np.zeros(len(X) - 1, bool)
    for key in keys:
        before, after = key[order[:-1]], key[order[1:]]
        differs |= (before != after) & ((before == before) | (after == after))
    starts = np.flatnonzero(np.append(True, differs))
    totals = np.add.reduceat(weights[order], starts)
    n_equal = np.diff(starts, append=len(X)).astype(float)
    counts = totals if are_counts(weights) else n_equal
    return replace(rows[order[starts]], weights=totals), counts


def _rarity(labels: Floats, weights: Floats) -> Floats:
    """Minus the total weight of each row's level: a sort key that ignores its code."""
    which = np.unique(labels, return_inverse=True)[1]
    return -np.bincount(which, weights).astype(np.float64)[which]
