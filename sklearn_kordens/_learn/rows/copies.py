"""How many separate observations the copies of a row stand for.

A count of 500 may be 500 people, or one person with a survey weight. The rows that lie
alone tell which. True counts fall to 1 before they fall to 0, so a row among empty
cells has mostly been seen once. Under weights it has a whole weight.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..._io.hashing import hash_rows, mix
from ..._io.rows import Rows
from ..._runtime.arrays import Bools, Floats, Words
from ..._utils.weights import are_counts
from .ties import MAX_HISTOGRAM_VALUES

#: The standard errors by which single rows must outnumber double ones. Even weights
#: pass that once in 700 tables.
_STANDARD_ERRORS = 3
#: Fewer rows than this that lie alone may all be codes, such as 99 for "unknown".
_MIN_LONE_ROWS = 5
#: One observation has as many copies as this quantile of the lone rows' counts. It is
#: high, since a row that is taken for two ends up in two folds, and is learnt by heart.
_COPIES_QUANTILE = 0.9
#: The spacings that show how wide a cell is. In a sparse tail, fewer would all be gaps.
_NEARBY_SPACINGS = 9


def merge_equal_rows(rows: Rows) -> tuple[Rows, Floats]:
    """The distinct rows in lexicographic order, and the number of copies of each.
    Whole-number weights count as copies."""
    X = rows.X
    weights = rows.weights
    groups = rows.groups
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


def count_observations(X: Floats, copies: Floats, is_label: Bools) -> Floats:
    """The most observations that each row of X may stand for, given its copies."""
    return np.maximum(copies // _copies_per_observation(X, copies, is_label), 1)


def effective_observations(rows: Rows, is_label: Bools) -> float:
    """Kish's (Σw)²/Σw², where each row's weight is shared among its observations."""
    merged, copies = merge_equal_rows(rows)
    shares = merged.weights / merged.weights.sum()
    observations = count_observations(merged.X, copies, is_label)
    return float(1 / (shares @ (shares / observations)))


def _copies_per_observation(X: Floats, copies: Floats, is_label: Bools) -> float:
    """1 for true counts, and else a large count among the rows that lie alone.

    Counts are true if single rows clearly outnumber double ones, as they do in any long
    tail (Good 1953), or if they outnumber the lone rows that are repeated.
    """
    if np.median(copies) == 1:
        return 1.0
    # Equal rows of different groups share a cell.
    _, firsts, cells = np.unique(hash_rows(X), return_index=True, return_inverse=True)
    counts = np.bincount(cells, copies)
    n_single = np.count_nonzero(counts == 1)
    n_double = np.count_nonzero(counts == 2)
    if n_single - n_double > _STANDARD_ERRORS * np.sqrt(n_single + n_double):
        return 1.0
    lone_counts = counts[_lie_alone(X[firsts], is_label)]
    n_repeated = np.count_nonzero(lone_counts > 1)
    if n_repeated < n_single or n_repeated < _MIN_LONE_ROWS:
        return 1.0
    return float(np.quantile(lone_counts, _COPIES_QUANTILE, method="higher"))


def _lie_alone(X: Floats, is_label: Bools) -> Bools:
    """A mask of the distinct rows X that have an empty neighbouring cell along every
    column, and mostly empty ones in all.

    A neighbouring cell differs in one column: by a step, or in any level of a label. A
    cell's key is Σ_j place_j · stride_j mod 2⁶⁴, with random strides, so a step along
    column j adds stride_j to it.
    """
    places = [_places(x, label) for x, label in zip(X.T, is_label, strict=True)]
    strides = mix(np.arange(1, len(places) + 1, dtype=np.uint64))
    keys = strides @ np.array(places)

    # A column that the others determine, as a state does its region, leaves cells empty
    # however many rows there are. It is left out.
    free = []
    for j in np.argsort([len(np.unique(p)) for p in places], kind="stable"):
        without = keys - strides[j] * places[j]
        if len(np.unique(without)) == len(X):
            keys = without
        else:
            free.append(j)
    if not free:  # a single row
        return np.zeros(len(X), bool)

    filled = np.array(
        [_filled_share(keys, places[j], strides[j], is_label[j]) for j in free]
    )
    return (filled.max(axis=0) < 1) & (filled.mean(axis=0) < 0.5)


def _places(x: Floats, is_label: bool) -> Words:
    """Number a column's values from 0 up, leaving a place out at each empty cell.

    A cell is as wide as the least spacing nearby, since steps may widen, as those of
    squared ages do. Between the few values of a histogram no cell counts as empty.
    Missing values come last.
    """
    values, ranks = np.unique(x, return_inverse=True)
    if is_label or len(values) <= MAX_HISTOGRAM_VALUES:
        return ranks.astype(np.uint64)
    spacings = np.nan_to_num(np.diff(values), nan=np.inf)
    widths = minimum_filter1d(spacings, _NEARBY_SPACINGS)
    has_gap_before = np.append(False, spacings / 1.5 > widths)
    return (ranks + np.cumsum(has_gap_before)[ranks]).astype(np.uint64)


def _filled_share(
    keys: Words, places: Words, stride: np.uint64, is_label: bool
) -> Floats:
    """The share of each cell's neighbours along one column that hold a row."""
    if is_label:
        others = keys - stride * places
        _, lines, sizes = np.unique(others, return_inverse=True, return_counts=True)
        return (sizes[lines] - 1) / places.max()
    n_filled = 1.0 * np.isin(keys - stride, keys) + np.isin(keys + stride, keys)
    return n_filled / min(places.max(), 2)  # a flag has one neighbour
