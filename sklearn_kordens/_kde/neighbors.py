"""Kernel sums by scikit-learn's trees and distances: any metric, and no extras.

The tree's own `kernel_density` subtracts bounds from one another, which leaves it wrong
by many nats in the tails. So it is asked only for loose tolerances. Otherwise the sum
runs over the neighbours that matter, or over all rows where a search would save little.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.threads import blocks
from .dense import dense_log_sums
from .kernels import COMPACT, log_profile, reach
from .metric import Metric
from .tolerance import FINEST_RTOL, Tolerance

#: A block of queries would hold this many neighbours if every row were a neighbour of
#: every query. That bounds the memory.
_MAX_NEIGHBORS = 2**20
#: A block has at least this many queries, since a call to the tree costs as much as
#: tens of queries.
_MIN_BLOCK_QUERIES = 64
#: A row that a search meets costs about this many rows of the dense sum.
_SEARCH_COST = 4
#: Up to this many of the rows serve as trial queries, to estimate how many rows a
#: search meets. A rough estimate is enough to choose a method.
_MAX_PILOT_QUERIES = 8
#: The absolute error of `kernel_density`, with a margin for thousands of roundings.
_TREE_ROUNDING = 1e-12
#: A radius is widened by this factor, to cover the rounding of the powers of distances
#: that the tree compares.
_RADIUS_MARGIN = 1 + 1e-12


class _Pilot(NamedTuple):
    """The fractions of the rows that a trial search finds, and that it measures.

    To measure a row is to compute its distance. A node that lies wholly within the
    radius is found without being measured.
    """

    found: float
    measured: float


@dataclass(frozen=True, eq=False)
class NeighborSum:
    """The sum S(y) = Σ wᵢ k(distance(y, xᵢ) / h), by scikit-learn's routines."""

    rows: Floats
    weights: Floats  # positive, with sum 1
    kernel: str
    h: float
    metric: Metric

    def log_sums(self, queries: Floats, tolerance: Tolerance) -> Floats:
        """Return log S at each query, by the cheapest method within the tolerance."""
        if not self.metric.is_triangular:
            return self._over_all_rows(queries)
        countable = self.kernel == "tophat" and self._unweighted
        may_use_whole_nodes = countable or tolerance != Tolerance()
        if not (may_use_whole_nodes and self._whole_nodes_save_time):
            return self._exactly(queries)
        if countable:
            logs = self._by_counting(queries)
        else:
            logs = self._by_bounds(queries, tolerance)
        undone = np.isnan(logs)
        if undone.any():
            logs[undone] = self._exactly(queries[undone])
        return logs

    @cached_property
    def _unweighted(self) -> bool:
        """Whether all rows have the same weight."""
        return bool(self.weights.min() == self.weights.max())

    @cached_property
    def tree(self) -> Any:
        """The scikit-learn tree over the rows."""
        metric = self.metric
        if "w" in metric.parameters:  # a k-d tree's bounds ignore columns' weights
            metric = replace(metric, algorithm="ball_tree")
        return metric.tree(self.rows, None if self._unweighted else self.weights)

    @cached_property
    def _pilot(self) -> _Pilot:
        """The outcome of a trial search around a few of the rows."""
        n_rows = len(self.rows)
        tree = self.tree
        trials = self.rows[:: n_rows // _MAX_PILOT_QUERIES + 1]
        radius = self.h * reach(self.kernel, np.zeros(1), FINEST_RTOL / n_rows)[0]
        tree.reset_n_calls()
        n_within = tree.query_radius(trials, radius, count_only=True).mean()
        n_measured = tree.get_n_calls() / len(trials)
        return _Pilot(found=n_within / n_rows, measured=n_measured / n_rows)

    @property
    def _is_small(self) -> bool:
        """Whether a pilot search would cost more than it could save."""
        return len(self.rows) <= _SEARCH_COST * self.metric.leaf_size

    @property
    def _search_cost(self) -> float:
        """The cost of summing over neighbours, over that of summing over all rows."""
        fraction_met = self._pilot.found
        if self.kernel not in COMPACT:  # a search for the nearest row comes first
            fraction_met += self._pilot.measured
        return _SEARCH_COST * fraction_met

    @property
    def _search_is_cheaper(self) -> bool:
        """Whether summing over neighbours costs less than summing over all rows."""
        if self._is_small:
            return self.kernel in COMPACT
        return self._search_cost < 1

    @property
    def terms_per_query(self) -> float:
        """The work of one query, in rows of the dense sum."""
        if self._is_small:
            return len(self.rows)
        return len(self.rows) * min(self._search_cost, 1)

    @property
    def _whole_nodes_save_time(self) -> bool:
        """Whether it saves time to let the tree count or bound whole nodes.

        A compact kernel gains only if whole nodes lie within its reach.
        """
        if self._is_small:
            return False
        return self.kernel not in COMPACT or self._pilot.found > self._pilot.measured

    def _exactly(self, queries: Floats) -> Floats:
        """Return log S to `FINEST_RTOL`, over the neighbours or over all rows."""
        if not self._search_is_cheaper:
            return self._over_all_rows(queries)
        size = max(_MAX_NEIGHBORS // len(self.rows), _MIN_BLOCK_QUERIES)
        parts = blocks(len(queries), size)
        return np.concatenate([self._over_neighbors(queries[part]) for part in parts])

    def _over_all_rows(self, queries: Floats) -> Floats:
        """Return log S from the distance between every query and every row."""
        distances = self.metric.pairwise()
        return dense_log_sums(
            lambda y: log_profile(self.kernel, distances(y, self.rows) / self.h),
            queries,
            self.weights,
        )

    def _over_neighbors(self, queries: Floats) -> Floats:
        """Return log S from the rows within a radius of each query.

        The rows beyond it add at most `FINEST_RTOL` times the nearest row's term.
        """
        radii = np.ones(len(queries))
        tops = np.zeros(len(queries))
        with np.errstate(over="ignore", divide="ignore"):
            if self.kernel not in COMPACT:
                distances, nearest = self.tree.query(queries)
                r = distances.ravel() / self.h
                nearest_weights = self.weights[nearest.ravel()]
                radii = reach(self.kernel, r, FINEST_RTOL * nearest_weights)
                tops = np.nan_to_num(log_profile(self.kernel, r), neginf=0.0)
            neighbors, distances = self.tree.query_radius(
                queries, radii * (self.h * _RADIUS_MARGIN), return_distance=True
            )
            counts = [len(rows) for rows in neighbors]
            query_of = np.repeat(np.arange(len(neighbors)), counts)
            logs = log_profile(self.kernel, np.concatenate(distances) / self.h)
            terms = np.exp(logs - tops[query_of])
            terms *= self.weights[np.concatenate(neighbors)]
            return tops + np.log(np.bincount(query_of, terms, len(queries)))

    def _by_counting(self, queries: Floats) -> Floats:
        """Return an unweighted tophat's log S, or NaN where a row lies on its edge."""
        inner_radius = self.h / _RADIUS_MARGIN
        outer_radius = self.h * _RADIUS_MARGIN
        inner_count = self.tree.query_radius(queries, inner_radius, count_only=True)
        outer_count = self.tree.query_radius(queries, outer_radius, count_only=True)
        with np.errstate(divide="ignore"):
            logs = np.log(outer_count * self.weights[0])
        return np.where(inner_count == outer_count, logs, np.nan)

    def _by_bounds(self, queries: Floats, tolerance: Tolerance) -> Floats:
        """Return the tree's log S, or NaN where rounding may exceed the tolerance."""
        origin = np.zeros((1, self.rows.shape[1]))
        one_row_tree = Metric().tree(origin)
        # What the tree multiplies S by. It is NaN for some cosine kernels.
        (log_factor,) = one_row_tree.kernel_density(
            origin, h=self.h, kernel=self.kernel, return_log=True
        )
        log_factor += math.log(self.tree.sum_weight)
        if not log_factor < np.log(np.finfo(float).max):
            return np.full(len(queries), np.nan)
        atol = tolerance.atol
        rtol = tolerance.rtol
        logs = self.tree.kernel_density(
            queries,
            h=self.h,
            kernel=self.kernel,
            atol=atol * math.exp(log_factor),
            rtol=rtol,
            return_log=True,
        )
        logs -= log_factor
        # The tree answers midway between bounds, so it uses half of the tolerance.
        return np.where(atol + rtol * np.exp(logs) > 2 * _TREE_ROUNDING, logs, np.nan)
