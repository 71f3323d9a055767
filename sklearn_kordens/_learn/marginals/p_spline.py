"""A smooth density of one column: a penalised spline (Eilers and Marx 1996).

The log density f is a sum of cubic B-splines. For n rows with the weights w, its
coefficients θ maximise

    n Σ w f(x) − n ∫ exp f − ½ Σ λ_j d_j²,

where d_j is the third difference of f on piece j. The integral makes exp f a density
(Silverman 1982). A normal density has no third differences, so that is what few rows
give. One λ for all the pieces is chosen first, by Laplace's approximation to the
evidence. It then adapts from place to place, so a sharp peak leaves a flat tail smooth.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import lapack

from ..._runtime.arrays import Bools, Floats
from .sorted_column import SortedColumn

#: The fewest pieces. The penalty does the smoothing, so more would change little.
_MIN_PIECES = 32
#: Where the rows are dense, the pieces follow this many times ∛n of their quantiles.
_QUANTILES_PER_CUBE_ROOT = 2
#: And at most this many, which bounds the time of a fit.
_MAX_QUANTILES = 96
#: A piece is at most about this fraction longer than its neighbour.
_GROWTH = 0.4
#: The shortest piece, as a fraction of the range. Equal values would ask for none.
_MIN_LENGTH = 1e-6
#: This much of a row is shared among the pieces, so that f stays finite in a gap.
_PRIOR_ROWS = 0.1
#: The first λ, over the number of rows. It leaves next to nothing but a normal density.
_FIRST_PENALTY = 1e3
#: The least λ. It lets f change by tens of nats from one piece to the next.
_LAST_PENALTY = 1e-3
#: The search divides λ by this at each step. The evidence is flat on that scale.
_PENALTY_STEP = 10.0
#: It ends this many nats past the best evidence. Fine detail may lie beyond a dip.
_EVIDENCE_DROP = 6.0
#: The rounds in which λ adapts. Each may change it by a few times.
_ADAPTING_ROUNDS = 6
#: A piece's λ follows the differences of about this many pieces on either side.
_NEIGHBOURS = 2.0
#: Newton's method stops after a step that promised less than this, in nats.
_TOLERANCE = 0.05
#: Its most steps. From the fit at the last λ, two or three are enough.
_MAX_STEPS = 50
#: The finished density is integrated and tabulated on this many parts of each piece.
#: A transform that is cubic on those follows it to about 0.1%.
_PARTS_OF_A_PIECE = 3
#: Lobatto's rule on (−1, 1), which integrates exp f over one piece. It has nodes at the
#: ends, where f could otherwise run away unseen.
_NODES = np.array([-1, -(0.2**0.5), 0.2**0.5, 1])
_NODE_WEIGHTS = np.array([1, 5, 5, 1]) / 6


class PSpline(NamedTuple):
    """A fitted log density."""

    log_pdf: BSpline
    breaks: Floats  # the ends of its pieces
    edf: float  # its effective degrees of freedom, less one for its mass

    def pdf(self, x: Floats) -> Floats:
        """The density, with a floor that keeps its CDF rising in floating point."""
        return np.exp(self.log_pdf(x)) + 1e-9 / (self.breaks[-1] - self.breaks[0])


def quadrature(points: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights (n_intervals, 4), for the intervals between sorted points."""
    halves = np.diff(points)[:, None] / 2
    return points[:-1, None] + halves * (1 + _NODES), halves * _NODE_WEIGHTS


def subdivided(breaks: Floats) -> Floats:
    """The breaks, with even steps between them."""
    n_pieces = len(breaks) - 1
    places = np.arange(n_pieces * _PARTS_OF_A_PIECE + 1) / _PARTS_OF_A_PIECE
    return np.interp(places, np.arange(len(breaks)), breaks)


def fit_p_spline(column: SortedColumn, is_open: Bools, periodic: bool) -> PSpline:
    """Fit a density on the interval from the column's `low` to its `high`.

    `is_open` marks each of those ends that is no true bound, but lies past the rows.
    """
    breaks = _place_breaks(column, is_open)
    problem = _Problem(column, breaks, periodic)
    fit = problem.with_best_penalty()
    for _ in range(_ADAPTING_ROUNDS):
        fit = problem.solve(problem.adapted_penalties(fit), fit.theta)
    edf = len(fit.theta) - 1 - problem.shrinkage(fit).sum()
    basis = problem.basis
    log_pdf = BSpline.construct_fast(basis.t, basis.c @ fit.theta, 3)
    nodes, weights = quadrature(subdivided(breaks))
    log_pdf.c -= np.log(np.sum(weights * np.exp(log_pdf(nodes))))
    return PSpline(log_pdf, breaks, edf)


def _place_breaks(column: SortedColumn, is_open: Bools) -> Floats:
    """The ends of the pieces: closer where the rows are dense, or stop abruptly."""
    span = column.high - column.low
    count = min(_QUANTILES_PER_CUBE_ROOT * column.n_rows ** (1 / 3), _MAX_QUANTILES)
    even = np.linspace(0, 1, int(count) + 1)
    # Towards an open end they crowd as Chebyshev's nodes do, to find an edge there.
    is_crowded = np.where(even < 0.5, *is_open)
    crowded = np.sin(np.pi / 2 * even) ** 2
    quantiles = column.quantiles(np.where(is_crowded, crowded, even))
    lengths = np.maximum(np.diff(quantiles), _MIN_LENGTH * span)
    centres = (quantiles[1:] + quantiles[:-1]) / 2

    breaks = [column.low]
    while breaks[-1] < column.high:
        wanted = (lengths + _GROWTH * np.abs(centres - breaks[-1])).min()
        breaks.append(breaks[-1] + min(wanted, span / _MIN_PIECES))
    # The last piece overshoots, so all of them shrink a little.
    places = np.arange(len(breaks))
    last = np.interp(column.high, breaks, places)
    shrunk = np.interp(np.linspace(0, last, round(last) + 1), places, breaks)
    return np.append(shrunk[:-1], column.high)


def _b_splines(breaks: Floats, periodic: bool) -> BSpline:
    """All the cubic B-splines on these pieces, as one function with many values."""
    n_pieces = len(breaks) - 1
    places = np.arange(-3, n_pieces + 4)
    if not periodic:
        knots = breaks.take(places, mode="clip")
        return BSpline.construct_fast(knots, np.eye(n_pieces + 3), 3)
    knots = breaks[places % n_pieces] + places // n_pieces * (breaks[-1] - breaks[0])
    copies = np.eye(n_pieces)[np.arange(n_pieces + 3) % n_pieces]
    return BSpline.construct_fast(knots, copies, 3)


def _shared_nodes(breaks: Floats) -> tuple[Floats, Floats]:
    """The quadrature of the whole interval, with one node where two pieces meet."""
    nodes, weights = quadrature(breaks)
    weights[1:, 0] += weights[:-1, -1]
    return np.append(nodes[:, :-1], breaks[-1]), np.append(
        weights[:, :-1], weights[-1, -1]
    )


def _binned(column: SortedColumn, nodes: Floats) -> Floats:
    """The rows at each node, with every row shared between the two around it.

    The fit is then a Poisson regression on the nodes. With the rows left between them,
    f could gain without limit from a peak that the quadrature does not see.
    """
    places = np.interp(column.values, nodes, np.arange(len(nodes)))
    left = np.minimum(places.astype(np.int64), len(nodes) - 2)
    rows = column.n_rows * column.weights
    to_right = rows * (places - left)
    counts = np.zeros(len(nodes))
    np.add.at(counts, left, rows - to_right)
    np.add.at(counts, left + 1, to_right)
    return counts


class _Fit(NamedTuple):
    """The best coefficients under some penalties."""

    penalties: Floats  # λ for each piece
    theta: Floats
    objective: float
    cholesky: Floats  # of the objective's negative Hessian


class _Problem:
    """The penalised likelihood of one column, on given pieces."""

    def __init__(self, column: SortedColumn, breaks: Floats, periodic: bool) -> None:
        self.basis = _b_splines(breaks, periodic)
        self._n_rows = column.n_rows
        self._span = breaks[-1] - breaks[0]
        nodes, weights = _shared_nodes(breaks)
        self._at_nodes = self.basis(nodes)
        self._node_weights = column.n_rows * weights
        counts = _binned(column, nodes) + _PRIOR_ROWS / len(nodes)
        self._sums = counts @ self._at_nodes
        # A piece of length h has the third difference h³ f‴.
        lengths = np.diff(breaks)
        third = self.basis(breaks[:-1] + lengths / 2, nu=3)
        self._differences = lengths[:, None] ** 3 * third
        self._rank = len(lengths) - periodic

    def with_best_penalty(self) -> _Fit:
        """Lower one λ for all the pieces, and return the fit of the best evidence.

        Up to a constant, the log evidence is the objective + (rank · log λ − log det H)
        / 2.
        """
        n_pieces, n_coefficients = self._differences.shape
        penalty = _FIRST_PENALTY * self._n_rows
        theta = np.full(n_coefficients, -np.log(self._span))
        best_evidence = -np.inf
        while penalty > _LAST_PENALTY:
            fit = self.solve(np.full(n_pieces, penalty), theta)
            log_root = np.log(np.diag(fit.cholesky)).sum()
            evidence = fit.objective + self._rank * np.log(penalty) / 2 - log_root
            if evidence > best_evidence:
                best = fit
                best_evidence = evidence
            if evidence < best_evidence - _EVIDENCE_DROP:
                break
            theta = fit.theta
            penalty /= _PENALTY_STEP
        return best

    def adapted_penalties(self, fit: _Fit) -> Floats:
        """MacKay's (1992) update λ ← γ / d², with both averaged over nearby pieces.

        γ is the share of a difference that the rows determine. One more difference, of
        the size that λ expects, keeps λ as it is where the rows say nothing.
        """
        places = np.arange(len(fit.penalties))
        nearby = np.exp(-((np.subtract.outer(places, places) / _NEIGHBOURS) ** 2) / 2)
        determined = np.maximum(1 - self.shrinkage(fit), 0)
        squares = fit.penalties * (self._differences @ fit.theta) ** 2
        return fit.penalties * (nearby @ determined + 1) / (nearby @ squares + 1)

    def shrinkage(self, fit: _Fit) -> Floats:
        """For each piece, λ times the posterior variance of its difference. It is 1 if
        the penalty alone sets that difference."""
        solved, _ = lapack.dpotrs(fit.cholesky, self._differences.T)
        return fit.penalties * (self._differences * solved.T).sum(axis=1)

    def solve(self, penalties: Floats, theta: Floats) -> _Fit:
        """Maximise the objective, which is concave, by Newton's method from `theta`."""
        basis = self._at_nodes
        precision = (self._differences.T * penalties) @ self._differences
        objective, expected = self._evaluate(theta, penalties)
        for _ in range(_MAX_STEPS):
            gradient = self._sums - expected @ basis - precision @ theta
            hessian = (basis.T * expected) @ basis + precision
            hessian.flat[:: len(theta) + 1] *= 1 + 1e-12  # above the penalty's rounding
            cholesky, step, _ = lapack.dposv(hessian, gradient)
            promised = gradient @ step / 2
            before = objective
            objective, expected = self._evaluate(theta + step, penalties)
            while objective < before - _TOLERANCE:
                step /= 2
                objective, expected = self._evaluate(theta + step, penalties)
            theta = theta + step
            if promised < _TOLERANCE:
                break
        return _Fit(penalties, theta, objective, cholesky)

    def _evaluate(self, theta: Floats, penalties: Floats) -> tuple[float, Floats]:
        """The objective, and the rows that each node of the quadrature expects."""
        # The limit only keeps a step that is far too long from overflowing.
        expected = self._node_weights * np.exp(np.minimum(self._at_nodes @ theta, 300))
        roughness = penalties @ (self._differences @ theta) ** 2
        return self._sums @ theta - expected.sum() - roughness / 2, expected
