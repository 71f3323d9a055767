"""The mixture given each of some rows of evidence: its density, and weighted draws.

A missing label that other columns follow is summed over. Each combination of such
labels is a *case* of its row, and `approximation` conditions on one case at a time.
"""

import numpy as np
from scipy.special import logsumexp

from ..._loops.catalog import CONDITIONING
from ..._loops.network.conditioning import (
    TEMPERING_POWER,
    Cases,
    Draws,
    Known,
    Points,
    Tasks,
)
from ..._runtime.arrays import Bools, Floats, Ints
from ..mixture.kinds import Line
from ..mixture.layout import known_values, structure
from ..mixture.mixture import Mixture
from ..mixture.network import Network
from ..mixture.sampling import Evidence
from . import approximation
from .approximation import hidden_values, precedes

#: Where the approximation is not exact, this fraction of the draws ignores it and comes
#: from the prior. That bounds the weights (Hesterberg 1995). Without them, scores
#: with a missing angle erred up to three times as much, and at 0.05 up to twice.
_DEFENSIVE_FRACTION = 0.2
#: The fraction for a row that lacks a datetime whose calendar other columns follow. A
#: linear approximation cannot follow a column that rises and falls every day.
_UNDATED_DEFENSIVE_FRACTION = 0.8
#: A row's missing labels are summed over while they have at most this many
#: combinations, and the first one in any case. The others are drawn, which costs less.
#: With none summed, one row in thirty of a large mixed table erred by up to 0.3 nats.
_MAX_CASES = 16
#: Filtering a row in one component takes NumPy about as long as this many draws.
_DRAWS_PER_FILTER = 4


class Posterior:
    """The mixture given `evidence` (n_columns, n_rows). No row depends on another.

    `dims` has the shape of the evidence, and is as in `Cases`. With `components`, each
    row is known to come from that one. Without `sums_labels`, all labels are drawn.
    """

    def __init__(
        self,
        mixture: Mixture,
        evidence: Evidence,
        dims: Ints,
        components: Ints | None = None,
        sums_labels: bool = True,
    ) -> None:
        network = mixture.network
        n_labels = len(network.labels)
        n_rows = dims.shape[1]
        self._mixture = mixture
        self._evidence = evidence
        if sums_labels:
            sizes = _summed_levels(network, evidence)
        else:
            sizes = np.ones((n_labels, n_rows), np.int64)
        # Each row's number of cases, and the place of its first one.
        self._counts = sizes.prod(axis=0)
        self._starts = np.cumsum(self._counts) - self._counts
        owners, index = _members(self._counts)
        labels = _case_labels(sizes[:, owners], index, evidence.low[:n_labels, owners])

        # Within a case a summed label is given, and any level will do to say so.
        is_summed = sizes > 1
        in_cases = Evidence(evidence.low.copy(), evidence.high.copy())
        in_cases.low[:n_labels][is_summed] = 0
        in_cases.high[:n_labels][is_summed] = 0
        #: A mask of the rows whose `log_marginals` are exact.
        self.exact = _is_exact(network, in_cases)
        is_dated = evidence.given[network.calendar_parents].all(axis=0)
        fraction = np.where(is_dated, _DEFENSIVE_FRACTION, _UNDATED_DEFENSIVE_FRACTION)
        self._cases = Cases(
            owners=owners,
            labels=labels.T.copy(),
            dims=dims.T.copy(),
            defensive=np.where(self.exact, 0.0, fraction),
            components=np.full(n_rows, -1) if components is None else components,
        )
        self._may_compile = np.asarray(is_dated & ~evidence.confined.any(axis=0))
        self._known: Known | None = None
        self._case_logs = np.full(len(owners), np.nan)

    def log_marginals(self, rows: Ints) -> Floats:
        """The log density of these rows' evidence, by the normal approximation."""
        return logsumexp(self._logs_by_case(rows), axis=1)

    def draw(self, rows: Ints, points: Points, out: Draws) -> None:
        """Add the log weights of these rows' draws to `out`, and put their values there
        if it has dimensions for them."""
        ends = self._pick_intervals(rows)
        groups, index = _members(self._counts[rows])
        tasks = Tasks(
            cases=self._starts[rows][groups] + index,
            rows=groups,
            low=ends[groups, index],
            high=ends[groups, index + 1],
        )
        if len(points.picks) == 1:  # most cases have no point
            first, stop = points.picks[0].searchsorted([tasks.low, tasks.high])
            tasks = tasks.take(first < stop)
        self._run(tasks, points, out)

    def _pick_intervals(self, rows: Ints) -> Floats:
        """Divide the picks from 0 to 1 among each row's cases. Case i takes those
        between entries i and i + 1 of its row of the result.

        A row's cases share its points in proportion to their approximate densities. The
        defensive fraction goes by those densities to the `TEMPERING_POWER`.
        """
        counts = self._counts[rows]
        ends = np.ones((len(rows), counts.max(initial=1) + 1))
        ends[:, 0] = 0
        several = counts > 1
        if several.any():
            logs = np.maximum(self._logs_by_case(rows[several]), -1e300)
            logs -= logs.max(axis=1, keepdims=True)
            posterior = _cumulative_shares(logs)
            tempered = _cumulative_shares(TEMPERING_POWER * logs)
            defensive = self._cases.defensive[rows[several], None]
            ends[several, 1:] = posterior + defensive * (tempered - posterior)
            ends[np.arange(len(rows)), counts] = 1
        return ends

    def _logs_by_case(self, rows: Ints) -> Floats:
        """The approximate log density of each row's cases, and −∞ past the last one."""
        groups, index = _members(self._counts[rows])
        cases = self._starts[rows][groups] + index
        new = cases[np.isnan(self._case_logs[cases])]
        if len(new):
            self._case_logs[new] = self._filter(new)
        table = np.full((len(rows), index.max(initial=0) + 1), -np.inf)
        table[groups, index] = self._case_logs[cases]
        return table

    def _filter(self, cases: Ints) -> Floats:
        """The approximate log density of these cases, with no draws."""
        tasks = Tasks(
            cases=cases,
            rows=np.zeros_like(cases),
            low=np.zeros(len(cases)),
            high=np.ones(len(cases)),
        )
        no_points = Points(np.empty((1, 0)), np.empty((1, 0, 0)))
        no_draws = Draws(np.empty((1, 0)), np.empty((1, 0, 0)))
        return self._run(tasks, no_points, no_draws)

    def _run(self, tasks: Tasks, points: Points, out: Draws) -> Floats:
        """Hand each task to the compiled loop if it can take it, and else to NumPy."""
        mixture = self._mixture
        logs = np.empty(len(tasks.cases))
        is_compiled = self._may_compile[self._cases.owners[tasks.cases]]
        if is_compiled.any():
            is_compiled &= CONDITIONING.is_chosen(self._count_terms(tasks, out))
        if is_compiled.any():
            logs[is_compiled] = self._run_compiled(tasks.take(is_compiled), points, out)
        if not is_compiled.all():
            others = tasks.take(~is_compiled)
            logs[~is_compiled] = approximation.run(
                mixture, self._evidence, self._cases, others, points, out
            )
        return logs

    def _count_terms(self, tasks: Tasks, out: Draws) -> int:
        """NumPy's work on these tasks, in terms of one column of one draw."""
        n_components = 1 if self._cases.components[0] >= 0 else len(self._mixture)
        n_filtered = len(tasks.cases) * n_components
        n_draws = _DRAWS_PER_FILTER * n_filtered + out.log_weights.size
        return n_draws * len(self._evidence.low)

    def _run_compiled(self, tasks: Tasks, points: Points, out: Draws) -> Floats:
        """Do what `approximation.run` does, by the compiled loop."""
        mixture = self._mixture
        if self._known is None:
            self._known = known_values(mixture.network, self._evidence.low)
        return CONDITIONING(
            structure(mixture.network),
            mixture.in_lanes,
            len(mixture),
            min(int(self._cases.dims.max()) + 1, len(mixture.scales)),
            self._known,
            self._cases,
            tasks,
            points,
            out,
        )


def noise_dims(evidence: Evidence) -> Ints:
    """Deal the dimensions of the noise to the values that are not given, in order.
    Sobol' points are most even in their leading ones."""
    return np.where(evidence.given, 0, np.cumsum(~evidence.given, axis=0)) - 1


def _members(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes, each member's group and its place in that."""
    groups = np.repeat(np.arange(len(counts)), counts)
    return groups, np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]


def _cumulative_shares(logs: Floats) -> Floats:
    """The running sums of exp(logs) along each row, over their total."""
    sums = np.exp(logs).cumsum(axis=1)
    return sums / sums[:, -1:]


def _case_labels(sizes: Ints, index: Ints, known: Floats) -> Floats:
    """The labels (n_labels, n_cases) of the cases that have this `index` in their rows.

    The summed labels are the digits of the index, in the mixed radix of their `sizes`.
    The others keep their `known` values.
    """
    place_values = sizes.cumprod(axis=0) // sizes
    return np.where(sizes > 1, index // place_values % sizes, known)


def _summed_levels(network: Network, evidence: Evidence) -> Ints:
    """The number of levels of each label that is summed over, and 1 for the others."""
    n_labels = len(network.labels)
    wanted = (evidence.free & precedes(~evidence.free))[:n_labels]
    wanted &= network.is_parent[:n_labels, None]
    sizes = np.ones(wanted.shape, np.int64)
    product = np.ones(wanted.shape[1], np.int64)
    for j in np.flatnonzero(wanted.any(axis=1)).tolist():
        size = len(network.labels[j].frequencies)
        has_room = (product == 1) | (product * size <= _MAX_CASES)
        sizes[j, wanted[j] & has_room] = size
        product *= sizes[j]
    return sizes


def _is_exact(network: Network, evidence: Evidence) -> Bools:
    """A mask of the rows for which the filter is exact.

    Whatever is not given before the last evidence must be normal, and feed no curve. So
    must the evidence that follows it, except for the last.
    """
    if network.independent:
        return np.ones(evidence.low.shape[1], bool)
    n_labels = len(network.labels)
    given = evidence.given
    numeric = np.arange(len(network.columns))[:, None] >= n_labels
    normal = np.array([[isinstance(column, Line)] for column in network.columns])
    is_parent = network.is_parent[:, None]
    follows_hidden = np.cumsum(hidden_values(network, evidence), axis=0) > 0
    inexact = ~given & (is_parent | (numeric & (evidence.confined | ~normal)))
    inexact |= given & ~normal & follows_hidden
    inexact &= precedes(~evidence.free)
    if network.labels_follow_time:
        inexact[:n_labels] |= ~evidence.free[:n_labels] & ~given[n_labels]
    return np.asarray(~inexact.any(axis=0))
