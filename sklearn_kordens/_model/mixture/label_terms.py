"""The labels' part of the E-step, as look-ups in one small table.

In component k, a label has the log probability

    log θ_kl + log q_cl − log Z_kc,   Z_kc = Σ_l θ_kl q_cl,

where l is its level, and c its *context*: the levels of its parents. Many rows share a
level or a context. So the table holds log θ for each level and −log Z for each context
that occurs, and a row adds up two entries for each label.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints, lane_indices
from .kinds import Categorical


class LabelTerms(NamedTuple):
    """The labels of some rows, as entries of the table.

    The table has each column's levels and then its contexts, column after column.
    """

    codes: Floats  # (n_label_parents, n_rows): the labels, and any from a calendar
    entries: Ints  # (n_rows, 2 · n_labels)
    baselines: list[Floats]  # q, for each column: (n_contexts, n_levels)
    log_baseline: Floats  # (n_rows,): Σ log q, which no component changes

    @classmethod
    def of(cls, columns: Sequence[Categorical], codes: Floats) -> "LabelTerms":
        """Find each row's levels and contexts."""
        n_rows = codes.shape[1]
        levels = codes.astype(np.int64)
        entries = np.empty((n_rows, 2 * len(columns)), np.int64)
        baselines = []
        log_baseline = np.zeros(n_rows)
        start = 0
        for j, column in enumerate(columns):
            rows, contexts = _contexts(column, levels)
            baseline = np.atleast_2d(column.baseline(codes[:, rows]))
            n_contexts, n_levels = baseline.shape
            entries[:, 2 * j] = start + levels[j]
            entries[:, 2 * j + 1] = start + n_levels + contexts
            baselines.append(baseline)
            log_baseline += np.log(baseline[contexts, levels[j]])
            start += n_levels + n_contexts
        return cls(codes, entries, baselines, log_baseline)

    def table(self, odds: Sequence[Floats]) -> Floats:
        """The table for some components' odds: (n_groups, n_entries, WIDTH), with one
        component in each lane of a group. Copies of the last one fill the lanes."""
        if not odds:
            return np.empty((0, 0, WIDTH))
        lanes = lane_indices(len(odds[0]))
        n_entries = sum(sum(baseline.shape) for baseline in self.baselines)
        table = np.empty((len(lanes), n_entries, WIDTH))
        start = 0
        for theta, baseline in zip(odds, self.baselines, strict=True):
            n_contexts, n_levels = baseline.shape
            middle = start + n_levels
            end = middle + n_contexts
            in_lanes = theta[lanes].swapaxes(1, 2)
            table[:, start:middle] = 1 / in_lanes
            in_lanes = np.ascontiguousarray(in_lanes)
            np.matmul(baseline, in_lanes, out=table[:, middle:end])
            start = end
        # The table holds 1/θ and Z, so that one pass gives log θ and −log Z.
        return np.negative(np.log(table, out=table), out=table)

    def counts(self, odds: Sequence[Floats], tallies: Floats) -> tuple[Floats, Floats]:
        """The observed and the expected counts of `Statistics`, from the weight that
        each component has in each entry: (n_components, n_entries)."""
        if not odds:
            return tallies, tallies
        observed = []
        expected = []
        start = 0
        for theta, baseline in zip(odds, self.baselines, strict=True):
            n_contexts, n_levels = baseline.shape
            middle = start + n_levels
            end = middle + n_contexts
            observed.append(tallies[:, start:middle])
            expected.append(tallies[:, middle:end] / (theta @ baseline.T) @ baseline)
            start = end
        return np.hstack(observed), np.hstack(expected)


def _contexts(column: Categorical, levels: Ints) -> tuple[Ints, Ints]:
    """One row for each of a column's contexts that occurs, and each row's context."""
    keys = np.zeros(levels.shape[1], np.int64)
    if not column.tables:
        return np.zeros(1, np.int64), keys
    for table in column.tables:
        keys = keys * len(table.odds) + levels[table.parent]
    _, rows, contexts = np.unique(keys, return_index=True, return_inverse=True)
    return rows, contexts
