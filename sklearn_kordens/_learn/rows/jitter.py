"""Prepare training rows for a fit: merge, jitter, and deal them into folds."""

from dataclasses import replace

import numpy as np

from ..._io.hashing import GOLDEN, mix, to_unit
from ..._io.rows import Rows, Sample
from ..._model.marginals.recording import Recording
from ..._model.preparation import Preparation
from ..._runtime.arrays import Bools, Floats, Words
from .copies import count_observations, merge_equal_rows

#: Ties are expanded to about this many rows at most, or to as many as were given. It
#: bounds the memory that large whole-number weights take.
_MAX_COPIES = 2**18
#: Groups are dealt evenly into this many parts. It is a multiple of the kernel's and
#: the mixture's numbers of folds, so both get even folds.
GROUP_PARTS = 48


def prepare_block(preparation: Preparation, rows: Rows, seed: list[int]) -> Rows:
    """Prepare a block of rows. Equal rows cannot be counted across blocks, so each
    tie gets a random copy number."""
    preparation.domain.check(rows.X)
    X = preparation.domain.wrap(rows.X)
    hashes = preparation.row_hash(X)
    is_tie = are_ties(preparation, X)
    copy_numbers = np.zeros(len(X), np.uint64)
    if is_tie.any():
        rng = np.random.default_rng([1, *seed])
        copy_numbers = rng.integers(2**32, size=len(X), dtype=np.uint64) * is_tie
    return _prepared(preparation, replace(rows, X=X), hashes, copy_numbers)


def prepare_sample(preparation: Preparation, sample: Sample) -> Rows:
    """Prepare a whole sample, and shuffle it whatever the order it came in."""
    preparation.domain.check(sample.X)
    rows, counts = merge_equal_rows(
        replace(sample.rows, X=preparation.domain.wrap(sample.X))
    )
    labels = np.isinf(preparation.row_hash.widths)
    is_tie = are_ties(preparation, rows.X)
    if is_tie.any():
        counts = count_observations(rows.X, counts, labels)
    counts = np.where(is_tie, counts, 1)
    n_copies = np.ceil(counts * min(max(_MAX_COPIES, len(sample.X)) / counts.sum(), 1))
    rows = replace(rows, weights=rows.weights / n_copies)

    # Rows with one hash get the copy numbers 0, 1, …, in an order that no label's
    # name affects.
    hashes = preparation.row_hash(rows.X)
    rarity = [_rarity(column, rows.weights * n_copies) for column in rows.X.T[labels]]
    order = np.lexsort([*rarity, hashes])
    order = np.repeat(order, n_copies[order].astype(np.int64))
    hashes = hashes[order]
    places = np.arange(len(order))
    starts = np.maximum.accumulate(places * np.append(True, hashes[1:] != hashes[:-1]))
    copy_numbers = (places - starts).astype(np.uint64)
    shuffle = np.argsort(mix(~hashes - copy_numbers), kind="stable")
    return _prepared(
        preparation, rows[order[shuffle]], hashes[shuffle], copy_numbers[shuffle]
    )


def _prepared(
    preparation: Preparation, rows: Rows, hashes: Words, copy_numbers: Words
) -> Rows:
    """Jitter the rounded values, and spread the groups evenly over the folds.

    `copy_numbers` tells apart the rows that share a hash. They get evenly spread
    jitter. If the user gave no groups, each row becomes one.
    """
    words = hashes + copy_numbers * GOLDEN
    X = _jitter(preparation, rows.X, words)
    if rows.groups is None or not len(preparation.group_edges):
        return Rows(X, rows.weights, mix(words))
    # The top bits of a hash decide the fold, so they are set to the group's part.
    groups = mix(rows.groups)
    parts = preparation.group_edges.searchsorted(to_unit(groups)).astype(np.uint64)
    size = np.uint64(2**64 // GROUP_PARTS)
    return Rows(X, rows.weights, parts * size + groups // np.uint64(GROUP_PARTS))


def _jitter(preparation: Preparation, X: Floats, words: Words) -> Floats:
    """Spread each rounded value over its step, by a random word for each row."""
    domain = preparation.domain
    recordings = preparation.recordings
    columns = [j for j, r in enumerate(recordings) if r.blur or len(r.atoms)]
    if not columns:
        return X
    X = X.copy()
    multipliers = mix(np.arange(1, X.shape[1] + 1, dtype=np.uint64)) | np.uint64(1)
    for j in columns:
        recording = recordings[j]
        width = np.array(recording.resolution)
        if not recording.resolution:
            # Beside atoms a bound is infinitely far out on the latent axis, so a value
            # on it moves inside.
            is_on_bound = np.isin(X[:, j], [domain.low[j], domain.high[j]])
            width = recording.bin_width * is_on_bound
        is_atom = recording.is_atom(X[:, j])
        is_heap = np.isin(X[:, j], recording.heaps) & ~is_atom
        offsets = to_unit(words * multipliers[j]) - 0.5
        X[:, j] += offsets * np.where(is_heap, recording.heap_step, width) * ~is_atom
        if is_heap.any() and not domain.periodic[j]:
            X[is_heap, j] = _within_reach(X[is_heap, j], recording)
    return domain.fold(X)


def _within_reach(x: Floats, recording: Recording) -> Floats:
    """Reflect spread heaps at a zero or a cap, and where they would change sign. Their
    step may be far wider than the distance to those."""
    extremes = recording.extremes
    low, high = np.where(recording.is_atom(extremes), extremes, recording.limits)
    return x + 2 * (np.clip(x, low, high) - x)


def are_ties(preparation: Preparation, X: Floats) -> Bools:
    """A mask of the rows whose repeats are ties and not duplicates: all rows if
    `all_ties`, and else those in which every number is an atom or a gap."""
    is_tie = np.ones(len(X), bool)
    numeric = np.flatnonzero(np.isfinite(preparation.row_hash.widths))
    for j in [] if preparation.all_ties else numeric.tolist():
        is_tie &= preparation.recordings[j].is_atom(X[:, j]) | np.isnan(X[:, j])
        if not is_tie.any():
            break
    return is_tie


def _rarity(labels: Floats, weights: Floats) -> Floats:
    """Minus the total weight of each row's level: a sort key that ignores its code."""
    which = np.unique(labels, return_inverse=True)[1]
    return -np.bincount(which, weights).astype(np.float64)[which]
