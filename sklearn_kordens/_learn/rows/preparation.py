"""Find how a sample's rows were recorded, and so how a fit must prepare them."""

from dataclasses import replace

import numpy as np

from ..._io.checks import is_word
from ..._io.domain import Domain
from ..._io.hashing import RowHash, mix, to_unit
from ..._io.rows import Rows, Sample
from ..._model.marginals.grid import Grid
from ..._model.marginals.recording import Recording
from ..._model.preparation import Preparation
from ..._runtime.arrays import Floats, Ints
from ..._utils.weights import effective_size
from .copies import count_observations, merge_equal_rows
from .heaps import with_heaps
from .jitter import GROUP_PARTS
from .tally import Tally
from .ties import (
    GRID_SLACK,
    Declaration,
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


def plan_preparation(
    sample: Sample,
    domain: Domain,
    n_levels: Ints,
    declarations: tuple[Declaration, ...] | None,
    zones: tuple[str | None, ...] | None,
    has_warp: bool = True,
) -> Preparation:
    """Find how a sample's columns were recorded, its row hash and its parts for groups.

    `zones` names the time zone of each column of datetimes. With none at all, rounded
    values stay as they are. `declarations` is given when the rows will choose a warp.
    Only then may columns have atoms. `has_warp` is false under a uniform reference.
    """
    rows, copies = merge_equal_rows(replace(sample.rows, X=domain.wrap(sample.X)))
    X = rows.X
    is_numeric = n_levels == 0
    # A warp is fitted again when rows come. Without one, any number more may follow.
    n_rows = len(X) * sample.n_all_rows / len(sample.X) if has_warp else 2**24
    row_hash = RowHash.fit(X, n_rows, domain, is_numeric)
    recordings = [Recording()] * len(n_levels)
    if zones is None:
        return Preparation(
            domain, row_hash, False, _group_edges(rows), tuple(recordings)
        )

    counts = count_observations(X, copies, ~is_numeric)
    numeric = np.flatnonzero(is_numeric).tolist()
    declared = declarations or [None] * len(n_levels)
    for j in numeric:
        recording = _recording(sample.X[:, j], domain, j, zones[j])
        distinct = Tally.of(X[:, j], np.ones(len(X)))
        span = domain.high[j] - domain.low[j]
        recordings[j] = with_resolution(recording, distinct, copies.sum(), span)
        wants_values = is_word(declared[j], "auto") or is_word(declared[j], "all")
        if not wants_values:
            recordings[j] = with_heaps(
                recordings[j], Tally.of(X[:, j], counts), Tally.of(X[:, j], copies)
            )

    are_coarse = all(_is_coarse(recordings[j], declared[j]) for j in numeric)
    all_ties = are_coarse and _ties_are_likely(X, counts)
    observations = counts if all_ties else _observations(counts)
    for j in numeric:
        tally = Tally.of(X[:, j], observations)
        is_periodic = domain.periodic[j]
        if declarations:
            recordings[j] = with_atoms(recordings[j], tally, declared[j], is_periodic)
        if not is_periodic:
            recordings[j] = with_values(recordings[j], tally)
    return Preparation(
        domain, row_hash, all_ties, _group_edges(rows), tuple(recordings)
    )


def _recording(column: Floats, domain: Domain, j: int, zone: str | None) -> Recording:
    """The grid and the sign of column j's values, as they were given."""
    values = np.unique(column[~np.isnan(column)])
    if domain.periodic[j]:
        return Recording.of(values, -np.inf, np.inf, zone)
    return Recording.of(values, domain.low[j], domain.high[j], zone)


def _observations(counts: Floats) -> Floats:
    """How many separate observations each distinct row stands for, if most repeats are
    duplicates: one, unless its count stands out."""
    usual_count = np.quantile(counts, 0.95, method="lower")
    return np.where(counts >= _TIED_COUNT_RATIO * usual_count, counts, 1)


def _is_coarse(recording: Recording, declared: Declaration) -> bool:
    """Whether a numeric column is rounded or discrete, so that its values can recur."""
    return recording.blur > 0 or (isinstance(declared, str) and declared == "all")


def _group_edges(rows: Rows) -> Floats:
    """The quantiles of the groups' hashes; or none, with fewer than two groups."""
    if rows.groups is None or not np.ptp(rows.groups):
        return np.empty(0)
    places = to_unit(mix(np.unique(rows.groups)))
    return np.quantile(places, np.arange(1, GROUP_PARTS) / GROUP_PARTS)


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
    steps = np.array([recording.resolution for recording in old.recordings])
    recordings = list(old.recordings)
    if batch.n_all_rows <= n_old_rows and not steps.any():
        return old
    no_labels = np.zeros(len(steps), np.int64)
    new = plan_preparation(batch, old.domain, no_labels, None, zones, has_warp=False)
    if batch.n_all_rows > n_old_rows:
        return new
    for j in np.flatnonzero(steps):
        x = batch.X[:, j]
        grid = Grid(old.row_hash.recorded_values[j], steps[j])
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


def admitting(preparation: Preparation, X: Floats) -> Preparation:
    """Forget how a column is recorded, if the new rows X break its rule."""
    recorded = preparation.domain.wrap(preparation.as_recorded(X))
    X = preparation.domain.wrap(X)
    kept = (np.isclose(recorded, X, 1e-14, 0) | np.isnan(X)).all(axis=0)
    pairs = zip(preparation.recordings, kept, strict=True)
    recordings = tuple(
        recording if ok else recording.without_rules() for recording, ok in pairs
    )
    return replace(preparation, recordings=recordings)
