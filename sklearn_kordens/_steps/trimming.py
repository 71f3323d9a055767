"""A robust start for the outlier detector: which rows to leave out of its fit.

A density learns whatever it is shown, gross errors too. So the rows that lie furthest
out are found first, by methods that a tenth of the rows cannot bend.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.special import chdtri, ndtri

from .._io.saving import saved_as
from .._runtime.arrays import Bools, Floats, Ints
from .._utils.weights import weighted_quantile

#: The greatest share of the rows that is left out. With half this share, errors in 3%
#: of the rows competed with the tails of ordinary ones, and more of them stayed in.
TRIMMED_SHARE = 0.1
#: The normal scores of the quantiles at 95% and at 90%.
_OUTER_Z = ndtri(1 - TRIMMED_SHARE / 2)
_INNER_Z = ndtri(1 - TRIMMED_SHARE)
#: The least edge scale, over the distance from the median. A heap would make it tiny.
_MIN_EDGE_SCALE = 0.1
#: No row is left out that lies inside the ellipsoid which holds 1 − this of a normal
#: distribution.
_NORMAL_TAIL = 0.01
#: A score is tapered past the |z| that a normal row exceeds, in any column, with this
#: probability. With a lower |z|, ordinary tails scored worse than wrong labels.
_TAPERED_TAIL = 1e-4
#: Steps of the minimum covariance determinant, each of which costs one covariance.
_CONCENTRATION_STEPS = 10
#: Added to the variances of the z-scores, for columns that are functions of others.
_RIDGE = 0.01
#: The limits of a column's skew r. At 1 its formula is 0/0, and past 10 the median has
#: merely fallen on the edge of a cluster.
_SKEW_LIMITS = 1.01, 10.0
#: A shifted log-normal column has a least value, where its z would be −∞. So log t is
#: replaced by asinh(t / this), with t = 0 at that value and 1 at the nearer quantile.
_POLE_WIDTH = 0.25
#: z-scores are held within this, so that their squares add up without overflow.
_MAX_Z = 1e100


@saved_as("robust scales")
@dataclass(frozen=True, eq=False)
class RobustScales:
    """Where most rows lie in some columns: each one alone, and given the others."""

    columns: Ints
    quantiles: Floats  # (3, n_columns): at 5%, 50% and 95%
    scales: Floats
    mean: Floats  # of the `_outer_z`
    precision: Floats  # the inverse of their covariance
    #: The distance for one z, past the nearer outer quantile. Saved formats up to 4
    #: have none, and go on as the log-normal distribution does.
    edge_scales: Floats | None = None
    #: What the z-scores of `_alone_and_given` are divided by: (2, 1, n_columns).
    stretches: Floats | float = 1.0

    def log_taper(self, X: Floats) -> Floats:
        """−max(z² − limit², 0) / 2, with z the row's largest z-score. That is 0 for an
        ordinary row, and falls as a normal log density does for a gross error."""
        z = (self._alone_and_given(X) / self.stretches).max(axis=(0, 2), initial=0)
        return -np.maximum(z**2 - self._limit**2, 0) / 2

    def stretched_over(self, X: Floats, weights: Floats) -> "RobustScales":
        """The scales under which no z-score tapers over a twentieth of these rows.

        So many are no errors, but the tail of a column such as debts, which are mostly
        zero. They would push the threshold down past every other kind of outlier.
        """
        level = 1 - TRIMMED_SHARE / 2
        reaches = [
            [_quantile(z, weights, level) for z in by_row.T]
            for by_row in self._alone_and_given(X)
        ]
        stretches = np.maximum(np.array(reaches) / self._limit, 1)
        return replace(self, stretches=stretches[:, None])

    @property
    def _limit(self) -> float:
        """The |z| past which a score is tapered. It follows Bonferroni's rule, for two
        z-scores of each column and their two tails."""
        return -ndtri(_TAPERED_TAIL / (4 * max(len(self.columns), 1)))

    def _alone_and_given(self, X: Floats) -> Floats:
        """Each value's |z| alone, and given the others: (2, n_rows, n_columns).

        Given the others, column j has the z-score (P (z − mean))_j / √P_jj, where P is
        the `precision`.
        """
        z = self._outer_z(X)
        residuals = _filled(z - self.mean, self.precision) @ self.precision
        given = residuals / np.sqrt(np.diag(self.precision))
        return np.abs(np.nan_to_num([z, given]))

    def _outer_z(self, X: Floats) -> Floats:
        """Whichever of the two z-scores is further out. The linear one finds a value
        that is ten times too large, and the unskewed one finds −999 among incomes."""
        linear, unskewed = self._z_scores(X)
        return np.where(np.abs(linear) > np.abs(unskewed), linear, unskewed)

    def _z_scores(self, X: Floats) -> tuple[Floats, Floats]:
        """The linear z-scores, (x − median) / scale, and the unskewed ones.

        The latter invert Tukey's g distribution, a shifted log-normal one, through the
        `quantiles` (Hoaglin 1985). If the outer two are a and r·a from the median, then

            z = z_p · log(1 + (1 − 1/r) u / a) / log r,

        where u is the distance from the median towards the long tail, and z_p is the
        normal score of the outer quantiles.

        That z is infinite just past the nearer quantile, where ordinary rows lie if the
        skew is really a second mode. So there it goes on straight, by `edge_scales`.
        """
        low, median, high = self.quantiles
        near, far = np.sort([median - low, high - median], axis=0)
        has_skew = near > 0
        towards = np.where(high - median < median - low, -1, 1)
        near = np.where(has_skew, near, self.scales)
        r = np.clip(far / near, *_SKEW_LIMITS)
        with np.errstate(over="ignore"):
            offsets = X[:, self.columns] - median
            linear = np.clip(offsets / self.scales, -_MAX_Z, _MAX_Z)
            shifted = np.clip(r + (r - 1) * towards * offsets / near, -_MAX_Z, _MAX_Z)
        logs = np.arcsinh(shifted / _POLE_WIDTH) - np.arcsinh(r / _POLE_WIDTH)
        unskewed = _OUTER_Z * logs / np.log(r)
        if self.edge_scales is not None:
            with np.errstate(over="ignore"):
                past = np.minimum(
                    (-towards * offsets - near) / self.edge_scales, _MAX_Z
                )
            unskewed = np.where(past > 0, -_OUTER_Z - past, unskewed)
        return linear, np.where(has_skew, towards * unskewed, linear)


def trim(X: Floats, weights: Floats, columns: Ints) -> tuple[RobustScales, Bools]:
    """The robust scales of these columns of X, and a mask of the rows to keep."""
    scales = _column_by_column(X, weights, columns)
    if not len(scales.columns):
        return scales, np.ones(len(X), bool)
    kept = _are_central(_without_floors(X, scales), weights, scales.columns)
    mean, precision, _ = _robust_normal(scales._outer_z(X), weights)
    scales = replace(scales, mean=mean, precision=precision)
    return scales.stretched_over(X, weights), kept


def _without_floors(X: Floats, scales: RobustScales) -> Floats:
    """X with a gap for each value that is both its column's median and one end.

    That is the zero of debts, or a cap that most rows reach. It says nothing of how far
    the other values may lie, so those are judged among themselves.
    """
    low, median, high = scales.quantiles
    has_floor = (low == median) != (high == median)
    values = X[:, scales.columns]
    X = X.copy()
    X[:, scales.columns] = np.where(has_floor & (values == median), np.nan, values)
    return X


def _are_central(X: Floats, weights: Floats, columns: Ints) -> Bools:
    """Which rows to keep. They are judged by their unskewed z-scores, so that an
    ordinary long tail stays."""
    scales = _column_by_column(X, weights, columns)
    n_columns = len(scales.columns)
    if not n_columns:
        return np.ones(len(X), bool)
    _, unskewed = scales._z_scores(X)
    _, _, squares = _robust_normal(unskewed, weights)
    # Under a normal distribution, the squares would be a multiple of a χ² variable.
    ratio = chdtri(n_columns, _NORMAL_TAIL) / chdtri(n_columns, 0.5)
    cutoff = _quantile(squares, weights, 1 - TRIMMED_SHARE)
    return squares <= max(cutoff, ratio * _quantile(squares, weights, 0.5))


def _robust_normal(z: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """A mean, a precision matrix, and each row's squared Mahalanobis distance.

    The method is the minimum covariance determinant (Rousseeuw and Van Driessen 1999).
    Each step fits a normal distribution to the rows that were nearest under the last.
    A gap counts by its expectation, as in EM: it adds 1 to its row's square, and its
    conditional variance 1 / P_jj to its column's, where P is the precision.
    """
    gaps = np.isnan(z)
    mean = np.zeros(z.shape[1])
    precision = np.eye(z.shape[1])
    for _ in range(_CONCENTRATION_STEPS):
        centred = _filled(z - mean, precision)
        squares = (centred @ precision * centred).sum(axis=1) + gaps.sum(axis=1)
        shares = weights * (squares <= _quantile(squares, weights, 1 - TRIMMED_SHARE))
        shares /= shares.sum()
        step = shares @ centred
        covariance = ((centred - step).T * shares) @ (centred - step)
        covariance += np.diag(shares @ gaps / np.diag(precision))
        # The second term keeps the matrix invertible beside a huge variance.
        covariance += np.diag(_RIDGE + 1e-9 * np.diag(covariance))
        root = linalg.cho_factor(covariance)
        mean = mean + step
        precision = linalg.cho_solve(root, np.eye(len(mean)))
    return mean, precision, squares


def _column_by_column(X: Floats, weights: Floats, columns: Ints) -> RobustScales:
    """The scales of independent columns. Those with under three values are left out."""
    columns = np.array([j for j in columns if _n_values(X[:, j]) > 2], np.int64)
    share = TRIMMED_SHARE
    count = len(columns)
    levels = np.array([share / 2, 0.5, 1 - share / 2, share, 1 - share])
    quantiles = np.empty((3, count))
    scales = np.empty(count)
    edge_scales = np.empty(count)
    for i, column in enumerate(X.T[columns]):
        x = column[~np.isnan(column)]
        x_weights = weights[~np.isnan(column)]
        found = weighted_quantile(x, x_weights, levels + 1e-9)
        outer_low, median, outer_high, low, high = found
        quantiles[:, i] = outer_low, median, outer_high
        # Where nearly all values are equal, only the others can give a scale.
        deviations = (x - median) / np.ptp(x)
        spread = np.ptp(x) * np.sqrt(np.average(deviations**2, weights=x_weights))
        scales[i] = (high - low) / (2 * _INNER_Z) or spread
        if median - outer_low <= outer_high - median:
            edge_scales[i] = _edge_scale(x, outer_low, low, median)
        else:
            edge_scales[i] = _edge_scale(-x, -outer_high, -high, -median)
    mean = np.zeros(count)
    return RobustScales(columns, quantiles, scales, mean, np.eye(count), edge_scales)


def _edge_scale(x: Floats, outer: float, inner: float, median: float) -> float:
    """How fast the rows thin out at the low end, from their quantiles at 5% and 10%. In
    a rounded column those count as at least a step apart."""
    next_value = x[x > outer].min(initial=outer + np.ptp(x))
    distance = max(inner, next_value) - outer
    return max(distance / (_OUTER_Z - _INNER_Z), _MIN_EDGE_SCALE * (median - outer))


def _filled(centred: Floats, precision: Floats) -> Floats:
    """The rows with each NaN near its conditional mean, by one Gauss-Seidel sweep."""
    gaps = np.isnan(centred)
    filled = np.nan_to_num(centred)
    for j in np.flatnonzero(gaps.any(axis=0)):
        filled[gaps[:, j], j] -= filled[gaps[:, j]] @ precision[j] / precision[j, j]
    return filled


def _quantile(values: Floats, weights: Floats, level: float) -> float:
    """A weighted quantile of positive values, with margins against rounding."""
    quantile = float(weighted_quantile(values, weights, np.array(level - 1e-9)))
    return quantile * (1 + 1e-9)


def _n_values(x: Floats) -> int:
    """The number of distinct values, apart from NaN."""
    return len(np.unique(x[~np.isnan(x)]))
